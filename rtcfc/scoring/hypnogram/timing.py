"""Works out when each row of a hypnogram starts and ends."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtcfc.arrays import Floats, Ints
from rtcfc.scoring.hypnogram.clock import (
    delay_after_signal_s,
    first_moments,
    note_delay,
    without_daylight_saving,
)
from rtcfc.scoring.hypnogram.roles import (
    as_seconds,
    epoch_numbers,
    holds_times_of_day,
    role_by_name,
    rows_are_epochs,
    time_columns,
)
from rtcfc.scoring.hypnogram.sheet import Column, Sheet
from rtcfc_streams import InputError
from rtcfc_streams.clock_text import (
    CLOCK,
    DAY_S,
    HOUR_S,
    LEAST_UNIX_S,
    ClockReader,
    seconds_from_midnight,
)

_USUAL_EPOCHS_S = np.array([1, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30])
_UNIX_ZERO = datetime(1970, 1, 1, tzinfo=UTC)
_SOON_AFTER_S = 600
_LENGTH_TOLERANCE, _LENGTH_TOLERANCE_S = 0.1, 60
"""A scoring that ends further than this from the signal's end gets a note."""
_MAX_OVERLAP_S = 1.001
"""Some programs give a bout's last second as its end, and others the next bout's first."""


@dataclass(frozen=True, eq=False)
class Hypnogram:
    """Scored intervals in order, in seconds from the first sample."""

    start_s: Floats
    end_s: Floats
    states: NDArray[np.str_]
    """`wake` where the scoring does not split waking, and `unscored`."""
    notes: tuple[str, ...] = ()
    """What the reader assumed, for the user to see."""
    origins: NDArray[np.str_] | None = None
    """Who scored each interval, if the file says."""

    def just_before(self, times_s: Floats) -> NDArray[np.str_]:
        """The state of the newest sample at each time."""
        rows = self.rows_just_before(times_s)
        return np.where(rows >= 0, self.states[rows], "unscored")

    def rows_just_before(self, times_s: Floats) -> Ints:
        """-1 where no interval covers the time."""
        rows = np.searchsorted(self.start_s, times_s - 1e-6, side="right") - 1
        return np.where(times_s - 1e-6 < self.end_s[rows], rows, -1)


class _Signal(NamedTuple):
    duration_s: float
    began_at: datetime | None


def place_in_time(
    sheet: Sheet,
    labels: list[str],
    columns: list[Column],
    duration_s: float,
    epoch_s: float | None,
    began_at: datetime | None,
) -> Hypnogram:
    """`columns` are the sheet's others. `duration_s` and `began_at` are those of the signal."""
    epoch_s = sheet.epoch_s if epoch_s is None else epoch_s
    if epoch_s is not None and not 0 < epoch_s < DAY_S:
        raise InputError(f"An epoch cannot last {epoch_s:g} s. Give its length in seconds with --epoch.")
    states = np.array(labels)
    roles = time_columns(sheet, columns, states, duration_s)
    times_s = {role: as_seconds(sheet, column) for role, column in roles.items()}
    if "start" in roles:
        start_s = times_s["start"]
        lengths_s = times_s.get("duration")
        if "end" in times_s:
            lengths_s = times_s["end"] - start_s
            if holds_times_of_day(roles["start"]):
                lengths_s = (lengths_s + HOUR_S) % DAY_S - HOUR_S
        signal = _Signal(duration_s, began_at)
        start_s, lengths_s = _from_first_sample(
            sheet, roles["start"], start_s, lengths_s, states, epoch_s, signal
        )
        end_s = (
            _implied_ends_s(start_s, states, epoch_s, duration_s)
            if lengths_s is None
            else start_s + lengths_s
        )
    elif roles:
        start_s, end_s = _end_to_end(times_s)
    else:
        epochs = epoch_numbers(columns, len(labels))
        epoch_s = epoch_s or _epoch_from_duration(sheet, epochs.max() + 1, duration_s)
        start_s, end_s = epochs * epoch_s, (epochs + 1) * epoch_s
    order = np.argsort(start_s, kind="stable")
    start_s, end_s, states = start_s[order], end_s[order], states[order]
    is_wrong = (end_s < start_s) | np.r_[False, start_s[1:] < end_s[:-1] - _MAX_OVERLAP_S]
    is_contradicted = (start_s[1:] == start_s[:-1]) & (states[1:] != states[:-1])
    is_wrong[1:] |= is_contradicted & (end_s[:-1] > start_s[:-1])
    if is_wrong.any():
        raise InputError(
            f"{sheet.place(int(order[is_wrong.argmax()]))} ends before it starts, or overlaps another. Give "
            "each row its own time, under column names such as start_s, end_s and state."
        )
    if abs(end_s.max() - duration_s) >= _LENGTH_TOLERANCE * duration_s + _LENGTH_TOLERANCE_S:
        sheet.notes.append(
            f"The hypnogram ends at {end_s.max():.0f} s, and the signal at {duration_s:.0f} s."
        )
    origins = [np.char.lower(each.cells)[order] for each in columns if each.words == {"origin"}]
    return Hypnogram(start_s, end_s, states, tuple(sheet.notes), *origins[:1])


def _end_to_end(times_s: dict[str, Floats]) -> tuple[Floats, Floats]:
    """With no starts given, each row begins where the one before it ended."""
    end_s = times_s["end"] if "end" in times_s else times_s["duration"].cumsum()
    return end_s - times_s.get("duration", np.diff(end_s, prepend=0)), end_s


def _epoch_from_duration(sheet: Sheet, n_epochs: float, duration_s: float) -> float:
    fits = abs(_USUAL_EPOCHS_S * n_epochs - duration_s) <= 2 * _USUAL_EPOCHS_S + 1 + duration_s / 500
    if fits.sum() != 1:
        raise InputError(
            f"{sheet.path} has {n_epochs:.0f} labels and no times, and the signal lasts {duration_s:.0f} s. "
            "Give the length of an epoch with --epoch SECONDS."
        )
    epoch_s = float(_USUAL_EPOCHS_S[fits][0])
    sheet.notes.append(
        f"Epochs were taken to last {epoch_s:g} s, which fits the signal. --epoch sets another."
    )
    return epoch_s


def _from_first_sample(
    sheet: Sheet,
    column: Column,
    start_s: Floats,
    lengths_s: Floats | None,
    states: NDArray[np.str_],
    epoch_s: float | None,
    signal: _Signal,
) -> tuple[Floats, Floats | None]:
    """The rows' starts in seconds of signal, whatever clock the column counts by, and their lengths."""
    lost_seconds_epoch_s = None
    if holds_times_of_day(column) and not _is_elapsed_time(column, start_s[0], signal.began_at):
        readings = first_moments(sheet, column, start_s[0])
        first_s = start_s[0]
        if lost_seconds_epoch_s := _epoch_of_minute_stamps_s(sheet, start_s, epoch_s):
            # The first minute is seldom whole, and how many epochs it has shows how late in it they begin.
            into_minute_s = max(0, 60 - np.sum(start_s == first_s) * lost_seconds_epoch_s)
            readings = [reading + timedelta(seconds=into_minute_s) for reading in readings]
            start_s = first_s + lost_seconds_epoch_s * np.arange(len(start_s))
        are_epochs = rows_are_epochs(states)
        start_s, lengths_s = without_daylight_saving(sheet, start_s, lengths_s, are_epochs, signal.duration_s)
        start_s = start_s - first_s
        origin = f"The first row, {column.cells[0][:40]},"
    elif start_s.min() > LEAST_UNIX_S:
        readings = [_UNIX_ZERO + timedelta(seconds=start_s.min())]
        start_s, origin = start_s - start_s.min(), f"The first time, {start_s.min():.0f},"
    elif signal.began_at and (readings := _zero_of_seconds(sheet, start_s[0], signal.began_at)):
        origin = "The start of the scoring"
    else:
        return start_s, lengths_s

    ends_s = start_s if lengths_s is None else start_s + lengths_s
    length_s = max(1.0, ends_s.max())
    delay_s = delay_after_signal_s(sheet, readings, length_s, signal.began_at, signal.duration_s)
    if delay_s is None:
        sheet.notes.append(f"{origin} was taken as the start of the signal.")
        return start_s, lengths_s
    if lost_seconds_epoch_s:
        delay_s = math.ceil(delay_s / lost_seconds_epoch_s) * lost_seconds_epoch_s
    note_delay(sheet, delay_s)
    return start_s + delay_s, lengths_s


def _zero_of_seconds(sheet: Sheet, first_s: float, began_at: datetime) -> list[datetime]:
    """What a column of seconds counts from, by the file's header or by a column of times of day beside it."""
    if sheet.began_at:
        return [sheet.began_at]
    for column in sheet.columns:
        cell = column.cells[0]
        if role_by_name(column) in ("end", "duration") or not CLOCK.fullmatch(cell) or cell.count(":") < 2:
            continue
        clock_s = ClockReader()([cell])[0]
        if abs(clock_s - first_s) > 1 and not _is_elapsed_time(column, clock_s, began_at):
            return [moment - timedelta(seconds=first_s) for moment in first_moments(sheet, column, clock_s)]
    return []


def _is_elapsed_time(column: Column, first_s: float, began_at: datetime | None) -> bool:
    """Whether `00:02:00` counts from the first sample. It is a time of day if the signal began about then."""
    clock = CLOCK.fullmatch(column.cells[0])
    if first_s >= HOUR_S or not clock or clock["date"] or clock["half"]:
        return False
    if began_at is None or first_s == 0:
        return True
    return (first_s - math.floor(seconds_from_midnight(began_at))) % DAY_S > _SOON_AFTER_S


def _epoch_of_minute_stamps_s(sheet: Sheet, start_s: Floats, epoch_s: float | None) -> float | None:
    """The epoch's length if the times have lost their seconds, as they do in a spreadsheet. Else None."""
    minutes_s, counts = np.unique(start_s, return_counts=True)
    if (start_s % 60).any() or len(minutes_s) > len(start_s) / 1.4:
        return None
    whole = counts[1:-1]
    fits = [len(whole) > 1 and (abs(whole - 60 / each) < 1).all() for each in _USUAL_EPOCHS_S]
    usual_s = _USUAL_EPOCHS_S[fits]
    if (np.diff(minutes_s) != 60).any() or not (epoch_s or len(usual_s)):
        raise InputError(
            f"The times in {sheet.path} have lost their seconds, as they do in a spreadsheet. Export the "
            "scoring again, or remove the times and give --epoch SECONDS."
        )
    epoch_s = epoch_s or float(usual_s[abs(usual_s - 60 / whole.mean()).argmin()])
    sheet.notes.append(f"The times have no seconds. Epochs were taken to last {epoch_s:g} s.")
    return epoch_s


def _implied_ends_s(
    start_s: Floats, states: NDArray[np.str_], epoch_s: float | None, duration_s: float
) -> Floats:
    """A change of state lasts until the next. Epochs may leave some out."""
    order = np.argsort(start_s, kind="stable")
    next_s = np.empty_like(start_s)
    next_s[order] = np.r_[start_s[order][1:], max(duration_s, start_s.max())]
    if not rows_are_epochs(states[order]):
        return next_s
    epoch_s = epoch_s or float(np.median(np.diff(start_s[order])))
    # Times that were rounded for display must not open gaps.
    return np.where(next_s - start_s < 1.5 * epoch_s, np.maximum(next_s, start_s), start_s + epoch_s)
