"""Places a scoring that is timed by the clock: against the signal's start, and across daylight saving."""

from collections.abc import Sequence
from datetime import datetime, time, timedelta

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.scoring.hypnogram.sheet import Column, Sheet
from rtcfc_streams.clock_text import (
    DAY_S,
    HOUR_S,
    UNKNOWN_DATE,
    datetimes_in,
    has_date,
    is_clock_change,
    seconds_from_midnight,
)

_ROUNDING_S = 1.01
_SAME_LENGTH_S = 300


def first_moments(sheet: Sheet, column: Column, time_of_day_s: float) -> list[datetime]:
    """Each moment that a column's first time can mean. Its date may be in another column, or unknown."""
    time_text = column.cells[0]
    for text in time_text, *(f"{other.cells[0]} {time_text}" for other in sheet.columns):
        if moments := datetimes_in(text):
            return moments
    return [datetime.combine(UNKNOWN_DATE, time()) + timedelta(seconds=time_of_day_s % DAY_S)]


def delay_after_signal_s(
    sheet: Sheet, readings: Sequence[datetime], length_s: float, began_at: datetime | None, duration_s: float
) -> float | None:
    """How long after the signal the scoring begins, given each moment that its stated start can mean.

    None if the signal's start is unknown, or if the two would not overlap at all.
    """
    if began_at is None or not readings:
        return None
    delays_s = [delay_s for reading in readings for delay_s in _possible_delays_s(reading, began_at)]
    delays_s = [delay_s for delay_s in delays_s if -length_s < delay_s < duration_s]
    if not delays_s:
        stated = f"{readings[0]:%Y-%m-%d %H:%M:%S}" if has_date(readings[0]) else f"{readings[0]:%H:%M:%S}"
        sheet.notes.append(
            f"The scoring begins at {stated} and the signal at {began_at:%Y-%m-%d %H:%M:%S}, so they do not "
            "overlap. Check that they belong together."
        )
        return None

    def unmatched_s(delay_s: float) -> float:
        overlap_s = min(delay_s + length_s, duration_s) - max(delay_s, 0)
        return round(length_s - overlap_s)

    delay_s = min(delays_s, key=lambda each: (unmatched_s(each), abs(each)))
    if not has_date(readings[0]) and delay_s + DAY_S + length_s <= duration_s + _SAME_LENGTH_S:
        sheet.notes.append("The scoring has no dates, and was placed on the signal's first day.")
    return 0.0 if abs(delay_s) < 1 else delay_s  # Clocks are written to the second.


def _possible_delays_s(reading: datetime, began_at: datetime) -> list[float]:
    if not (has_date(reading) and has_date(began_at)):
        delay_s = (seconds_from_midnight(reading) - seconds_from_midnight(began_at)) % DAY_S
        return [delay_s, delay_s - DAY_S]
    if not (reading.tzinfo and began_at.tzinfo):
        reading = reading.replace(tzinfo=None)
        began_at = began_at.replace(tzinfo=None)
    return [(reading - began_at).total_seconds()]


def note_delay(sheet: Sheet, delay_s: float) -> None:
    if delay_s:
        when = "after" if delay_s > 0 else "before"
        sheet.notes.append(f"By their start times, the scoring begins {abs(delay_s):g} s {when} the signal.")


def without_daylight_saving(
    sheet: Sheet, start_s: Floats, lengths_s: Floats | None, are_epochs: bool, duration_s: float
) -> tuple[Floats, Floats | None]:
    """`start_s` counts from a midnight. The clocks change once at most, on the hour, in the small hours."""
    if len(start_s) < 2:
        return start_s, lengths_s
    steps_s = np.diff(start_s)
    usual_s = np.full(len(start_s), np.median(steps_s)) if lengths_s is None else lengths_s
    excess_s = start_s[-1] + usual_s[-1] - start_s[0] - duration_s
    for row in np.flatnonzero((steps_s <= 0) | (steps_s >= HOUR_S)):
        before_s = start_s[row]
        after_s = start_s[row + 1]
        leap_s = HOUR_S if steps_s[row] > 0 else -HOUR_S
        # An epoch, or a bout with a stated duration, shows the leap. Any other bout takes it in.
        has_length = are_epochs or lengths_s is not None
        shows = has_length and is_clock_change(before_s, after_s, usual_s[row], _ROUNDING_S)
        may_hide = not are_epochs and _spans_clock_change(before_s, after_s - leap_s, leap_s)
        overruns = excess_s > (0 if lengths_s is None else HOUR_S - _SAME_LENGTH_S)
        # An hour that was left unscored looks the same, but then the scoring is as long as the signal.
        if (shows and abs(excess_s) > _SAME_LENGTH_S) or (may_hide and (leap_s < 0 or overruns)):
            sheet.notes.append(
                f"{sheet.place(int(row) + 1)} is an hour {'late' if leap_s > 0 else 'early'} by the clock. "
                "That was taken as daylight saving, and taken out."
            )
            if lengths_s is not None and not shows:
                lengths_s = lengths_s - leap_s * (np.arange(len(start_s)) == row)
            return start_s - leap_s * (np.arange(len(start_s)) > row), lengths_s
    if abs(abs(excess_s) - HOUR_S) < _SAME_LENGTH_S:
        sheet.notes.append(
            "The scoring and the signal differ in length by an hour. If the clocks changed during it, "
            "later labels are an hour off: give their times in seconds."
        )
    return start_s, lengths_s


def _spans_clock_change(start_s: float, end_s: float, leap_s: float) -> bool:
    """Whether an hour at which the clocks can change begins between these times."""
    hours_s = np.arange(start_s // HOUR_S + 1, end_s // HOUR_S + 1) * HOUR_S
    return any(is_clock_change(hour_s - 1, hour_s - 1 + leap_s, 0, _ROUNDING_S) for hour_s in hours_s)
