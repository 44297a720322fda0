"""Joins consecutive files, as sleep systems write them, into one recording by their start times."""

import calendar
import contextlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import accumulate, pairwise
from math import isclose
from pathlib import Path
from typing import NamedTuple

from rtcfc_streams.clock_text import DAY_S, HOUR_S, datetime_in_name, has_date
from rtcfc_streams.errors import InputError
from rtcfc_streams.model import Gap, Marker, Samples, StreamInfo
from rtcfc_streams.readers.assembled import MAX_GAP_DAYS, AssembledRecording
from rtcfc_streams.readers.contents import NoSignal, read_across
from rtcfc_streams.recording import Recording
from rtcfc_streams.text import listed

_ROUNDING_S = 1.0
"""Most headers state the start to the whole second."""
_MAX_DRIFT = 1e-4
"""How far an amplifier's crystal and a computer's clock can run apart: about 9 s in a day."""
_MAX_NOTES = 20
_CLOCK_CHANGE_HOURS = (1, 4)
_CLOCK_CHANGE_SUNDAYS = {
    HOUR_S: [(3, 8), (3, 25), (9, 24), (10, 1)],
    -HOUR_S: [(11, 1), (10, 25), (4, 1)],
}
"""By the step of the clock, the month and the earliest day of the Sundays on which it changes in North
America, Europe, New Zealand and Australia."""


class _File(NamedTuple):
    path: Path
    recording: AssembledRecording
    began_at: datetime

    @property
    def ended_at(self) -> datetime:
        return self.began_at + timedelta(seconds=self.recording.duration_s)


def join_files(
    folder: Path, paths: Sequence[Path], open_file: Callable[[Path], AssembledRecording]
) -> Recording:
    """One recording from `paths`, which are in the order of their names. Raises InputError."""
    recordings, empty = {}, []
    for path in paths:
        try:
            recordings[path] = open_file(path)
        except NoSignal:
            empty.append(path.name)
        except InputError as error:
            problem = f"{path.name} cannot be read. {str(error).rstrip('.')}"
            raise _refusal(folder, paths, problem) from error
    if not recordings:
        raise InputError(f"No file in {folder} holds samples. Give the folder with the LFP or EEG in it.")
    notes = [f"Left out, as holding no signal: {listed(empty)}."] if empty else []
    if len(recordings) == 1:
        (recording,) = recordings.values()
        recording.notes += tuple(notes)
        return recording
    return _ConsecutiveFiles(folder, recordings, notes)


class _ConsecutiveFiles(Recording):
    def __init__(self, folder: Path, recordings: dict[Path, AssembledRecording], notes: list[str]) -> None:
        self._folder = folder
        self._paths = list(recordings)
        self._notes = notes
        files = self._with_start_times(recordings)
        for file in files[1:]:
            if difference := _difference(files[0].recording.info, file.recording.info):
                first = self._name(files[0].path)
                raise self._refusal(f"{self._name(file.path)} differs from {first}: {difference}")
        files, pauses = self._in_order(files)
        self._recordings = [file.recording for file in files]
        self._edges = list(accumulate((each.n_samples for each in self._recordings), initial=0))

        info = files[0].recording.info
        gaps, markers, start_s = [], [], 0.0
        for recording, edge, n_missing in zip(self._recordings, self._edges, pauses, strict=False):
            if n_missing:
                gaps.append(Gap(edge, n_missing, n_missing))
            start_s += n_missing / info.rate_hz
            gaps += [Gap(edge + gap.index, gap.n_missing, gap.clock_step) for gap in recording.gaps]
            markers += [Marker(start_s + marker.time_s, marker.text) for marker in recording.markers]
            start_s += recording.duration_s
        names = listed([self._name(file.path) for file in files])
        super().__init__(
            replace(info, name=folder.resolve().name),
            self._edges[-1],
            format_name=files[0].recording.format_name,
            gaps=gaps,
            markers=markers,
            notes=[f"Joined by their start times: {names}.", *notes, *self._own_notes(files)],
            began_at=files[0].began_at,
        )

    def _read(self, start: int, stop: int) -> Samples:
        def read_file(index: int, first: int, last: int) -> Samples:
            return self._recordings[index].read(first, last)

        return read_across(self._edges, read_file, start, stop)

    def _with_start_times(self, recordings: dict[Path, AssembledRecording]) -> list[_File]:
        files = []
        for path, recording in recordings.items():
            began_at = recording.began_at
            if not (began_at and has_date(began_at)) and (named := datetime_in_name(self._name(path))):
                began_at = named
                self._note("Start times were taken from the files' names.")
            if began_at is None:
                raise self._refusal(
                    f"{self._name(path)} does not say when it began, inside or in a name such as "
                    "mouse1_2025-03-04_19-00-00"
                )
            files.append(_File(path, recording, began_at))
        if not all(file.began_at.tzinfo for file in files):
            files = [file._replace(began_at=file.began_at.replace(tzinfo=None)) for file in files]
        files = min(files, list(map(_with_day_and_month_swapped, files)), key=_span_s)
        if not all(has_date(file.began_at) for file in files) and _span_s(files) > DAY_S / 2:
            raise self._refusal("they state times of day but not all state dates, so their order is unknown")
        return files

    def _in_order(self, files: list[_File]) -> tuple[list[_File], list[int]]:
        """The files, and how many samples are missing before each."""
        # When the clocks go back, an hour's start times come twice, and only the names keep the order.
        with contextlib.suppress(InputError):
            return files, self._pauses(files)
        by_time = sorted(files, key=lambda file: file.began_at)
        return by_time, self._pauses(by_time)

    def _pauses(self, files: list[_File]) -> list[int]:
        rate_hz = files[0].recording.info.rate_hz
        are_rounded = not any(file.began_at.microsecond for file in files)
        least_pause_s = _ROUNDING_S if are_rounded else 1 / rate_hz
        pauses = [0]
        # What is too brief to be told from rounding is carried over, so that no error builds up.
        carried_s = 0.0
        for before, file in pairwise(files):
            pause_s = (file.began_at - before.ended_at).total_seconds()
            tolerance_s = _ROUNDING_S + _MAX_DRIFT * before.recording.duration_s
            if step_s := _clock_change_s(before, file, tolerance_s):
                pause_s -= step_s
                self._note(f"The clock's leap before {self._name(file.path)} was taken as daylight saving.")
            pair = f"{self._name(file.path)} begins {abs(pause_s):,.1f} s"
            if pause_s < -tolerance_s:
                raise self._refusal(f"{pair} before {self._name(before.path)} ends, so they overlap")
            if pause_s > MAX_GAP_DAYS * DAY_S:
                raise self._refusal(f"{pair} after {self._name(before.path)} ends, over {MAX_GAP_DAYS} days")
            if pause_s <= -_ROUNDING_S:
                self._note("Some start times are early by as much as clocks drift. No overlap was assumed.")
            carried_s += pause_s
            n_missing = 0
            if pause_s >= least_pause_s:
                n_missing = max(1, round(carried_s * rate_hz))
            elif carried_s >= least_pause_s:
                n_missing = round(carried_s * rate_hz)
            carried_s -= n_missing / rate_hz
            pauses.append(n_missing)
        return pauses

    def _own_notes(self, files: list[_File]) -> list[str]:
        """The files' notes, each once, with the names of the files that it does not hold for all of."""
        names_by_note = defaultdict(list)
        for file in files:
            for note in file.recording.notes:
                names_by_note[note].append(self._name(file.path))
        notes = [
            note if len(names) == len(files) else f"In {listed(names)}: {note}"
            for note, names in names_by_note.items()
        ]
        if len(notes) > _MAX_NOTES:
            notes[_MAX_NOTES:] = ["There are more notes. `rtcfc info` on a file shows its own."]
        return notes

    def _name(self, path: Path) -> str:
        return path.relative_to(self._folder).as_posix()

    def _note(self, text: str) -> None:
        if text not in self._notes:
            self._notes.append(text)

    def _refusal(self, problem: str) -> InputError:
        return _refusal(self._folder, self._paths, problem)


def _refusal(folder: Path, paths: Sequence[Path], problem: str) -> InputError:
    choices = "".join(f"\n  {path}" for path in paths[:20])
    return InputError(
        f"The folder {folder} holds several recordings, which cannot be joined: {problem}.\nMove those that "
        f"do not belong to another folder, or open them singly. Give one of:{choices}"
    )


def _difference(first: StreamInfo, other: StreamInfo) -> str | None:
    if missing := [name for name in first.channel_names if name not in other.channel_names]:
        return f"its channels are {listed(other.channel_names)}, without {listed(missing)}"
    if extra := [name for name in other.channel_names if name not in first.channel_names]:
        return f"its channels also include {listed(extra)}"
    if other.channel_names != first.channel_names:
        return f"its channels are in another order, {listed(other.channel_names)}"
    if not isclose(other.rate_hz, first.rate_hz, rel_tol=1e-6):
        return f"its rate is {other.rate_hz:.10g} Hz, not {first.rate_hz:.10g} Hz"
    for index, name in enumerate(first.channel_names):
        if other.units[index] != first.units[index]:
            return f"its channel {name} is in '{other.units[index]}', not '{first.units[index]}'"
        other_hz, first_hz = other.native_rates_hz[index], first.native_rates_hz[index]
        if not isclose(other_hz, first_hz, rel_tol=1e-6):
            return f"the rate of its channel {name} is {other_hz:.10g} Hz, not {first_hz:.10g} Hz"
    return None


def _with_day_and_month_swapped(file: _File) -> _File:
    began_at = file.began_at
    if not file.recording.is_date_ambiguous:
        return file
    return file._replace(began_at=began_at.replace(month=began_at.day, day=began_at.month))


def _span_s(files: list[_File]) -> float:
    starts = [file.began_at for file in files]
    return (max(starts) - min(starts)).total_seconds()


def _clock_change_s(before: _File, file: _File, tolerance_s: float) -> int:
    """By how much the local time stepped between two files that follow on directly. 0 if it did not."""
    if file.began_at.tzinfo:
        return 0
    pause_s = (file.began_at - before.ended_at).total_seconds()
    year = before.ended_at.year
    for step_s, earliest_days in _CLOCK_CHANGE_SUNDAYS.items():
        if abs(pause_s - step_s) > tolerance_s:
            continue
        for month, day in earliest_days:
            earliest = datetime(year, month, day)
            sunday = earliest + timedelta(days=calendar.SUNDAY - earliest.weekday())
            first, last = (datetime.combine(sunday, time(hour)) for hour in _CLOCK_CHANGE_HOURS)
            if before.began_at <= last and before.ended_at + timedelta(seconds=tolerance_s) >= first:
                return step_s
    return 0
