"""What a reader is asked for: which files, and which of the streams in them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from rtcfc_streams.errors import InputError
from rtcfc_streams.model import MAX_CHANNELS
from rtcfc_streams.text import listed

NEURAL = re.compile("lfp|eeg|ecog|ephys|neur", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """The user's path, --rate and --stream. It also gathers the reader's notes."""

    path: Path
    rate_hz: float | None
    stream: str | None
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Tell the user what was assumed or left out."""
        if text not in self.notes:
            self.notes.append(text)

    def choose(self, names: Sequence[str], neural: Collection[str] = ()) -> str:
        """The stream that was asked for, or else the only neural one."""
        if not names:
            raise InputError(f"{self.path} holds no sampled signal. Give a file with LFP or EEG in it.")
        if self.stream is not None:
            return self._only_match(names, self.stream)
        candidates = [name for name in names if name in neural] or names
        if len(candidates) > 1:
            raise self._refusal("holds several streams", names)
        return candidates[0]

    def choose_several(self, names: Sequence[str], default: Sequence[str] | None = None) -> list[str]:
        """For streams on one clock, of which the user may list several with commas between them."""
        if not names:
            return [self.choose(names)]
        if self.stream is not None:
            wanted = [self.stream] if self.stream in names else self.stream.split(",")
            return list(dict.fromkeys(self._only_match(names, each.strip()) for each in wanted))
        chosen = list(names if default is None else default)
        if others := [name for name in names if name not in chosen]:
            self.note(
                f"Left out: {listed(others)}. --stream takes the ones to read, with commas between them, "
                f'such as "{chosen[0]},{others[0]}".'
            )
        return chosen

    def choose_with_emg(self, names: Sequence[str], neural: Collection[str], emg: Sequence[str]) -> list[str]:
        """By default the only neural stream, and the EMG that was recorded beside it."""
        if self.stream is not None:
            return self.choose_several(names)
        others = [name for name in names if name not in emg]
        main = self.choose(names, [name for name in others if name in neural] or others)
        return self.choose_several(names, [main, *(name for name in emg if name != main)])

    def check_channel_count(self, n_channels: int) -> None:
        if not 0 < n_channels <= MAX_CHANNELS:
            raise InputError(
                f"{self.path} has {n_channels:,} channels, and 1 to {MAX_CHANNELS:,} can be read. "
                "Save the channels that you need to a file of their own."
            )

    def count_whole(self, file: Path, header_bytes: int, record_bytes: int) -> int:
        """How many whole records a file holds. A rig that crashes leaves a part of one at the end."""
        n_records, n_spare = divmod(file.stat().st_size - header_bytes, record_bytes)
        if n_records < 0:
            raise EOFError(f"{file.name} ends within its header")
        if n_spare:
            self.note(f"{file.name} is cut short. Its last {n_spare} bytes were left out.")
        return n_records

    def _only_match(self, names: Sequence[str], wanted: str) -> str:
        matches = matching(names, wanted)
        if len(matches) != 1:
            count = "several streams" if matches else "no stream"
            raise self._refusal(f"has {count} called '{wanted}'", matches or names)
        return matches[0]

    def _refusal(self, problem: str, names: Sequence[str]) -> InputError:
        lines = "".join(f"\n  {name}" for name in names[:100])
        return InputError(f"{self.path} {problem}. Pick one with --stream:{lines}")


def matching(names: Sequence[str], wanted: str) -> list[str]:
    """The names that fit best: exactly, but for their case, word for word, or in part."""
    words = _words(wanted)
    return (
        [name for name in names if name == wanted]
        or [name for name in names if name.casefold() == wanted.casefold()]
        or [name for name in names if words and words <= _words(name)]
        or [name for name in names if wanted and wanted.casefold() in name.casefold()]
    )


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text.casefold()))


def is_emg(name: str) -> bool:
    return "emg" in name.casefold()


def is_named(path: Path, patterns: str) -> bool:
    return any(fnmatchcase(path.name.lower(), pattern) for pattern in patterns.split())


def files_in(folder: Path, patterns: str) -> list[Path]:
    """Files that fit any of the patterns, whatever their case, with CH2 before CH10. None is hidden."""
    found = set()
    for pattern in patterns.split():
        any_case = re.sub("[a-z]", lambda letter: f"[{letter[0]}{letter[0].upper()}]", pattern)
        found |= {file for file in folder.glob(any_case) if file.is_file() and not file.name.startswith(".")}
    return sorted(found, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.as_posix()))
