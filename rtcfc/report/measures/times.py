"""Reads times as people write them: `600`, `10min`, `19:00`, `ZT6`, `ketamine`, `ketamine+10min`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from rtcfc.arrays import Floats
from rtcfc.report.clock import DAY_S, HOUR_S, Clock, time_of_day_s
from rtcfc_streams import InputError
from rtcfc_streams.text import nearest

Window = tuple[tuple[int, int], ...]
"""The first second and the end of each of its stretches."""

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_DURATION = re.compile(rf"{_NUMBER}\s*(s|sec|m|min|h)?", re.IGNORECASE)
_UNITS_S = {"s": 1, "m": 60, "h": HOUR_S}
_ZEITGEBER = re.compile(rf"ZT\s*{_NUMBER}", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"\d?\d:\d\d(:\d\d)?\s*([ap]m)?", re.IGNORECASE)
_OFFSET = re.compile(rf"(.+?)\s*([-+−–])\s*({_DURATION.pattern})", re.IGNORECASE)


@dataclass(frozen=True)
class Timing:
    """What places a written time in one run."""

    duration_s: int
    markers: Mapping[str, Floats]
    clock: Clock | None

    def window(self, start: str, stop: str) -> tuple[Window, int]:
        """The window, and how many of its seconds lie outside the run. An empty end is the run's own.

        A window between two times of day recurs every day, and so has no fixed length.
        """
        start_s = self.second(start) if start else 0
        stop_s = self.second(stop, after_s=start_s) if stop else self.duration_s
        stretches = [(start_s, stop_s)]
        overhang_s = max(0, -start_s) + max(0, stop_s - self.duration_s)
        if self._time_of_day_s(start) is not None and self._time_of_day_s(stop) is not None:
            days_s = range(-DAY_S, self.duration_s, DAY_S)
            stretches = [(start_s + day_s, stop_s + day_s) for day_s in days_s]
            overhang_s = 0
        clipped = [(max(first, 0), min(last, self.duration_s)) for first, last in stretches]
        if not (window := tuple((first, last) for first, last in clipped if first < last)):
            raise InputError(
                f"The window from {start_s} s to {stop_s} s holds none of its {self.duration_s} s. "
                "Check `from` and `to`."
            )
        return window, overhang_s

    def zero_s(self, text: str) -> int:
        """Like `second`, but a time of day is the one nearest to the start, so that runs' days line up."""
        time_s = self.second(text)
        if self._time_of_day_s(text) is not None and time_s > DAY_S // 2:
            return time_s - DAY_S
        return time_s

    def second(self, text: str, after_s: int = -1) -> int:
        """The time from the first sample. Of a time that recurs, it is the first after `after_s`."""
        if _DURATION.fullmatch(text):
            return round(_duration_s(text))
        if self.clock and (of_day_s := self._time_of_day_s(text)) is not None:
            return after_s + 1 + (of_day_s - self.clock.start_s - after_s - 1) % DAY_S
        if _ZEITGEBER.fullmatch(text) or _TIME_OF_DAY.fullmatch(text):
            raise InputError(
                f"It does not say when it began, so {text} cannot be placed. Add a column `start`, with the "
                "time of day of the first sample."
            )
        times_s, offset_s = after_marker(text, self.markers)
        seconds = [round(float(time_s) + offset_s) for time_s in times_s]
        return next((each for each in seconds if after_s < 0 or each > after_s), seconds[0])

    def _time_of_day_s(self, text: str) -> int | None:
        if self.clock and (zeitgeber := _ZEITGEBER.fullmatch(text)):
            if self.clock.lights_on_s is None:
                raise InputError(f"{text} counts from when the lights come on. Add --lights-on 07:00.")
            return self.clock.lights_on_s + round(_duration_s(f"{zeitgeber[1]}h"))
        return time_of_day_s(text, "The time") if _TIME_OF_DAY.fullmatch(text) else None


def after_marker(text: str, markers: Mapping[str, Floats]) -> tuple[Floats, float]:
    """The times of the marker that `text` names, and the offset that it adds, in seconds."""
    by_text = {name.casefold(): times_s for name, times_s in markers.items()} | dict(markers)
    readings = [(text, 0.0)]
    # A marker such as MK-801 only looks as if it had an offset.
    if parts := _OFFSET.fullmatch(text):
        sign = 1 if parts[2] == "+" else -1
        readings.append((parts[1], sign * _duration_s(parts[3])))
    for name, offset_s in readings:
        if (times_s := by_text.get(name, by_text.get(name.casefold()))) is not None:
            return times_s, offset_s
    name = readings[-1][0]
    hint = nearest(name, list(markers)) if markers else "It has none."
    raise InputError(f"It has no marker {name!r}. {hint}")


def _duration_s(text: str) -> float:
    parts = _DURATION.fullmatch(text)
    assert parts
    unit = (parts[2] or "s")[0].lower()
    return float(parts[1].replace(",", ".")) * _UNITS_S[unit]
