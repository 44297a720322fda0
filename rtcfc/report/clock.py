"""The time of day over a run, and its light and dark phases."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone

import numpy as np

from rtcfc.arrays import Bools, Ints
from rtcfc.config.times import as_time_of_day
from rtcfc.run_folder import Run
from rtcfc_streams import InputError

HOUR_S, DAY_S = 3600, 86_400


@dataclass(frozen=True)
class Clock:
    """Times of day are seconds from midnight. The clock is not reset if daylight saving begins or ends."""

    start_s: int
    """Of the first sample."""
    zone: str = ""
    lights_on_s: int | None = None
    lights_off_s: int | None = None

    def text(self, time_s: float) -> str:
        """The time of day at so many seconds into the run."""
        return as_text(self.start_s + time_s)

    def is_dark(self, duration_s: int) -> Bools | None:
        """For each second of the run. None if the lights' times are not known."""
        if self.lights_on_s is None or self.lights_off_s is None:
            return None
        since_on_s = (self.start_s + np.arange(duration_s) - self.lights_on_s) % DAY_S
        is_dark: Bools = since_on_s >= (self.lights_off_s - self.lights_on_s) % DAY_S
        return is_dark

    def zeitgeber_h(self, time_s: float) -> int | None:
        """Whole hours since the lights came on."""
        if self.lights_on_s is None:
            return None
        return int((self.start_s + time_s - self.lights_on_s) % DAY_S // HOUR_S)


def hours_of(duration_s: int, clock: Clock | None) -> Ints:
    """Each second's hour, from 0. Hours begin with the lights, else with the clock's, else with the run."""
    into_hour_s = (clock.start_s - (clock.lights_on_s or 0)) % HOUR_S if clock else 0
    return (np.arange(duration_s) + into_hour_s) // HOUR_S


def as_text(time_of_day_s: float) -> str:
    return "{:02}:{:02}".format(*divmod(math.floor(time_of_day_s % DAY_S / 60), 60))


def clock_of(run: Run, start: str | None, lights_on: str | None, lights_off: str | None) -> Clock | None:
    """None for a file that does not say when it began, unless `start` does."""
    clock = clock_at(run.began_at, start, lights_on, lights_off)
    # A file seldom states its zone.
    return replace(clock, zone="") if clock and run.description["source"].get("file") else clock


def clock_at(
    began: datetime | None, start: str | None, lights_on: str | None, lights_off: str | None
) -> Clock | None:
    """`start` takes the place of the time that the run or the recording gives."""
    on_s = time_of_day_s(lights_on, "--lights-on")
    off_s = time_of_day_s(lights_off, "--lights-off")
    if on_s is not None and on_s == off_s:
        raise InputError(
            "--lights-on and --lights-off are the same time. Give two different ones, or neither."
        )
    if on_s is not None and off_s is None:
        off_s = (on_s + DAY_S // 2) % DAY_S
    elif off_s is not None and on_s is None:
        on_s = (off_s + DAY_S // 2) % DAY_S
    if (start_s := time_of_day_s(start, "--start")) is not None:
        return Clock(start_s, "", on_s, off_s)
    if began:
        start_s = HOUR_S * began.hour + 60 * began.minute + began.second
        return Clock(start_s, str(timezone(began.utcoffset() or timedelta())), on_s, off_s)
    if on_s is not None:
        raise InputError(
            "This run does not say at what time its recording began, so the lights cannot be placed. "
            "Add the time of the first sample, such as --start 19:30."
        )
    return None


def time_of_day_s(text: str | None, option: str) -> int | None:
    if text is None:
        return None
    try:
        parts = as_time_of_day(f"{text}:00" if text.strip().isdigit() else text).split(":")
    except ValueError as error:
        raise InputError(f"{option}: {error}.") from None
    return sum(int(part) * unit_s for part, unit_s in zip(parts, (HOUR_S, 60, 1), strict=False)) % DAY_S
