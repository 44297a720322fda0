"""Times of day and dates, as programs and spreadsheets write them."""

import contextlib
import re
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta, timezone
from math import nan

import numpy as np
from numpy.typing import NDArray

DAY_S = 86_400
HOUR_S = 3600
LEAST_UNIX_S = 1e8
"""Over three years, which no recording lasts. A larger time counts from 1970."""
CLOCK = re.compile(
    r"(?:(?P<date>\d{1,4}[-/. ](?:\d\d?|[^\W\d]{3,9})[-/. ]\d{1,4})\.?(?:T|,?\s+))?"
    # A spreadsheet cuts a time with a date to its minute, and one with a fraction to minutes and seconds.
    r"(?:(?P<h>\d{1,3}):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?)|(?(date)|(?!)))|(?P<short>\d\d:\d\d[.,]\d+))"
    r"\s*(?P<half>[ap]m)?\s*(?:Z|(?P<zone>[-+]\d\d):?(?P<zone_m>\d\d))?",
    re.IGNORECASE,
)
UNKNOWN_DATE = date(1985, 1, 1)
"""What EDF writes for a date that is withheld. It stands for that here too."""
_DATE_ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP_IN_NAME = re.compile(
    r"(?<!\d)(\d{4}|\d\d)[-_]?(\d\d)[-_]?(\d\d)[-_ T](\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)"
)


class ClockReader:
    """Reads a column's cells in order, as seconds since the midnight before the first."""

    def __init__(self) -> None:
        self._date: str | None = None
        self._first_zone_s: int | None = None
        self._base_s = 0
        self._last_s = nan

    def __call__(self, cells: Iterable[str]) -> NDArray[np.float64]:
        """NaN for a cell that is no time."""
        return np.array([self._next_s(CLOCK.search(cell)) for cell in cells], float)

    def _next_s(self, clock: re.Match[str] | None) -> float:
        if not clock:
            return nan
        time_s = _time_of_day_s(clock)
        if clock["zone"]:
            if self._first_zone_s is None:
                self._first_zone_s = _zone_s(clock)
            time_s -= _zone_s(clock) - self._first_zone_s
        period_s = HOUR_S if clock["short"] else DAY_S
        if clock["date"] and self._date:
            if clock["date"] != self._date:
                self._base_s += DAY_S * _days_between(self._date, clock["date"])
        elif time_s < self._last_s - period_s / 2:
            self._base_s += period_s
        self._date, self._last_s = clock["date"], time_s
        return self._base_s + time_s


def _time_of_day_s(clock: re.Match[str]) -> float:
    if clock["short"]:
        hours, minutes, seconds = f"0:{clock['short']}".split(":")
    else:
        hours, minutes, seconds = clock.group("h", "m", "s")
    hour = int(hours)
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].lower() == "pm" else 0)
    return hour * HOUR_S + int(minutes) * 60 + float((seconds or "0").replace(",", "."))


def _zone_s(clock: re.Match[str]) -> int:
    if not clock["zone"]:
        return 0
    sign = clock["zone"][0]
    return int(clock["zone"]) * HOUR_S + int(sign + clock["zone_m"]) * 60


def _days_between(earlier: str, later: str) -> int:
    """Day and month may be either way round. The reading that puts the two dates closest is the right one."""
    spans = []
    for order in _DATE_ORDERS:
        with contextlib.suppress(ValueError):
            spans.append((_date(later, order) - _date(earlier, order)).days)
    return min(spans, key=abs, default=1)


def _date(text: str, order: str) -> date:
    """Raises ValueError unless the fields can be in this order, such as "dmy"."""
    fields = dict(zip(order, re.split("[-/. ]", text), strict=True))
    if len(fields["d"]) > 2:
        raise ValueError(f"{fields['d']} is no day")
    month = int(fields["m"]) if fields["m"].isdigit() else _MONTHS.index(fields["m"][:3].lower()) + 1
    year = int(fields["y"])
    return date(year if year >= 100 else 2000 + year, month, int(fields["d"]))


def datetimes_in(text: str) -> list[datetime]:
    """Each moment that a date with a time of day can mean, the likeliest first. Empty for any other text."""
    clock = CLOCK.fullmatch(text.strip())
    if not clock or not clock["date"]:
        return []
    since_midnight = timedelta(seconds=_time_of_day_s(clock))
    zone = None
    if clock["zone"] or text.strip().upper().endswith("Z"):
        zone = timezone(timedelta(seconds=_zone_s(clock)))
    # AM and PM go with the American order.
    orders = ("mdy", "dmy", "ymd") if clock["half"] else _DATE_ORDERS
    moments = []
    for order in orders:
        with contextlib.suppress(ValueError):
            moments.append(datetime.combine(_date(clock["date"], order), time(), zone) + since_midnight)
    return list(dict.fromkeys(moments))


def datetime_in_name(name: str) -> datetime | None:
    """The date and time in a name such as `m1_2025-03-04_19-00-00` or `m1_250304_190000`."""
    if found := _STAMP_IN_NAME.search(name):
        year, *rest = map(int, found.groups())
        return valid_datetime(year if year >= 100 else 2000 + year, *rest)
    return None


def valid_datetime(*fields: int) -> datetime | None:
    """From the year, month, day, hour and so on in a header. None if they were never filled in."""
    try:
        return datetime(*fields)  # type: ignore[arg-type]
    except (ValueError, OverflowError):
        return None


def later_by(moment: datetime | None, seconds: float) -> datetime | None:
    """None if the moment is unknown, or if the seconds are NaN or beyond the calendar."""
    try:
        return moment and moment + timedelta(seconds=seconds)
    except (ValueError, OverflowError):
        return None


def has_date(moment: datetime) -> bool:
    """False where only the time of day is known."""
    return moment.date() != UNKNOWN_DATE


def seconds_from_midnight(moment: datetime) -> float:
    return (moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()


def is_clock_change(before_s: float, after_s: float, step_s: float, tolerance_s: float) -> bool:
    """Whether times of day that should be `step_s` apart straddle a change to or from daylight saving."""
    hour = (before_s // HOUR_S + 1) % 24
    reaches_the_hour = before_s % HOUR_S + step_s + tolerance_s >= HOUR_S
    return hour <= 4 and reaches_the_hour and abs(abs(after_s - before_s - step_s) - HOUR_S) <= tolerance_s
