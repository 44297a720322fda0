"""Picks channels by name, index, range or pattern."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

from rtcfc_streams.errors import InputError
from rtcfc_streams.model import Samples
from rtcfc_streams.recording import Recording
from rtcfc_streams.text import nearest

_NUMBERED = re.compile(r"(.*?)(\d{1,8})(\D*)")


def find_channel(wanted: str, names: Sequence[str]) -> str:
    """The channel with this name; failing that, this index; failing that, this name in another case."""
    if wanted in names or (wanted := wanted.strip()) in names:
        return wanted
    if wanted.isdecimal():
        if len(wanted) < 9 and int(wanted) < len(names):
            return names[int(wanted)]
        raise InputError(f"There is no channel {wanted}. Indices run from 0 to {len(names) - 1}.")
    alike = [name for name in names if name.casefold() == wanted.casefold()]
    if len(alike) == 1:
        return alike[0]
    raise InputError(f"There is no channel {wanted!r}. {nearest(wanted, names)}")


def find_channels(wanted: Iterable[str], names: Sequence[str]) -> tuple[str, ...]:
    """As `find_channel`, and also ranges such as `CH1-CH16` or `0-31`, and patterns such as `EEG*`."""
    return tuple(dict.fromkeys(name for entry in wanted for name in _expand(entry, names)))


def fits_pattern(name: str, pattern: str) -> bool:
    """`*` stands for any text and `?` for one character. Letter case does not count."""
    pieces = [re.escape(piece).replace(r"\?", ".") for piece in pattern.strip().split("*")]
    # Atomic groups, so that many stars cannot make the search take for ever.
    expression = pieces[0] + "".join(f"(?>.*?{piece})" for piece in pieces[1:-1])
    if len(pieces) > 1:
        expression += f".*{pieces[-1]}"
    return bool(re.fullmatch(expression, name, re.IGNORECASE | re.DOTALL))


def _expand(entry: str, names: Sequence[str]) -> Sequence[str]:
    try:
        return [find_channel(entry, names)]
    except InputError as error:
        if "*" in entry or "?" in entry:
            if fitting := [name for name in names if fits_pattern(name, entry)]:
                return fitting
            raise InputError(f"No channel fits the pattern {entry!r}. {nearest(entry, names)}") from None
        refusal = error
    # Names may hold hyphens themselves, as in A-000-A-015.
    for dash in re.finditer(r"[-–]", entry):
        first, last = entry[: dash.start()].strip(), entry[dash.end() :].strip()
        with suppress(InputError):
            find_channel(first, names)
            try:
                return _range(first, last, names)
            except InputError as error:
                refusal = InputError(f"The range {entry!r} has no end. {error}")
    raise refusal


def _range(first: str, last: str, names: Sequence[str]) -> Sequence[str]:
    """By number between names that differ in that alone, and otherwise by place in the stream."""
    if first.isdecimal() and last.isdecimal() and not {first, last} <= set(names):
        indices = [str(index) for index in range(len(names))]
        start, stop = (int(find_channel(end, indices)) for end in (first, last))
        return [names[index] for index in _both_ends(start, stop)]
    first = find_channel(first, names)
    stem, number = _stem_and_number(first)
    family = {_stem_and_number(name)[1]: name for name in names if _stem_and_number(name)[0] == stem}
    is_short = last.isdecimal() and number >= 0  # as in CH1-16
    if is_short and _stem_and_number(last)[1] not in family:
        raise InputError(f"The channels like {first!r} run from {min(family)} to {max(family)}.")
    last = family[int(last)] if is_short else find_channel(last, names)
    if number >= 0 and _stem_and_number(last)[0] == stem:
        numbers = _both_ends(number, _stem_and_number(last)[1])
        return [family[at] for at in sorted(family, reverse=numbers.step < 0) if at in numbers]
    return [names[index] for index in _both_ends(names.index(first), names.index(last))]


def _stem_and_number(name: str) -> tuple[tuple[str, str], int]:
    match = _NUMBERED.fullmatch(name)
    return ((match[1], match[3]), int(match[2])) if match else ((name, ""), -1)


def _both_ends(start: int, stop: int) -> range:
    return range(start, stop + 1) if start <= stop else range(start, stop - 1, -1)


class SelectedChannels(Recording):
    """Some channels of a recording, in the order given."""

    def __init__(self, recording: Recording, channels: Sequence[str | int]) -> None:
        self._recording = recording
        whole = recording.info
        names = find_channels(map(str, channels), whole.channel_names)
        self._columns = list(map(whole.channel_names.index, names))
        info = replace(
            whole,
            channel_names=tuple(whole.channel_names[column] for column in self._columns),
            units=tuple(whole.units[column] for column in self._columns),
            native_rates_hz=tuple(whole.native_rates_hz[column] for column in self._columns),
        )
        super().__init__(
            info,
            recording.n_samples,
            format_name=recording.format_name,
            gaps=recording.gaps,
            markers=recording.markers,
            notes=recording.notes,
            began_at=recording.began_at,
        )

    def _read(self, start: int, stop: int) -> Samples:
        return self._recording.read(start, stop)[:, self._columns]
