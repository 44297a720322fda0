"""The clocks of an XDF file: takes out their leaps, and turns LSL time into the time of the main stream."""

from dataclasses import replace
from itertools import pairwise
from math import nan

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.model import Gap
from rtcfc_streams.readers.contents import Part
from rtcfc_streams.readers.request import Request
from rtcfc_streams.readers.stamps import Stamps

_LEAP_S = 0.1
"""A smaller step back is jitter."""
_SAME_LEAP_S = 1.0
"""A step back undoes a step forward if their sizes agree this well."""
_AVERAGED_S = 5.0
"""Long enough to average out jitter, and short enough to follow a pace that wanders."""


class Leaps:
    """Takes the leaps out of a stream's stamps. A leap, unlike a pause, loses no samples.

    A step back is a leap, as is the step forward that it undoes, or one longer than `longest_pause_s`.
    """

    def __init__(self, stamps: Stamps, n_samples: int, longest_pause_s: float, request: Request) -> None:
        raw_s = np.array(stamps.pauses_s)
        # NaN is a break of unknown length: a leap that is never undone may hide a restart.
        pauses_s = np.where((raw_s < -_LEAP_S) | (raw_s > longest_pause_s), nan, raw_s)
        for back in np.flatnonzero(raw_s < -_LEAP_S):
            misses_s = np.where((raw_s > _LEAP_S) & (pauses_s != 0), abs(raw_s + raw_s[back]), np.inf)
            if misses_s.min() < min(_SAME_LEAP_S, -raw_s[back] / 10):
                pauses_s[[back, misses_s.argmin()]] = 0
        leaps_s = raw_s - np.nan_to_num(pauses_s)
        if leaps_s.any():
            request.note(
                f"A clock leapt by {', '.join(f'{leap_s:+,.1f} s' for leap_s in leaps_s[leaps_s != 0][:6])}. "
                "No time was taken to have passed, so later times differ from the file's."
            )
        firsts = np.array(stamps.firsts)
        self._shifts_s = -np.cumsum(np.r_[0, leaps_s])
        self._starts_s = np.array(stamps.starts_s)
        self._ends_s = self._starts_s + np.diff(firsts, append=n_samples) / stamps.measured_hz

        def read(start: int, stop: int) -> NDArray[np.float64]:
            times_s = stamps.read(start, stop)
            runs = firsts.searchsorted(np.arange(start, start + len(times_s)), "right") - 1
            return np.asarray(times_s + self._shifts_s[runs])

        is_kept = np.r_[True, pauses_s != 0]
        self.stamps = replace(
            stamps,
            firsts=firsts[is_kept].tolist(),
            starts_s=(self._starts_s + self._shifts_s)[is_kept].tolist(),
            pauses_s=pauses_s[pauses_s != 0].tolist(),
            read=read if leaps_s.any() else stamps.read,
        )

    def remove_from(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """For another stream's times, in order. A time that the clock passed twice follows the one before."""
        if not self._shifts_s.any():
            return times_s
        steady_s = [-np.inf]
        for time_s in times_s:
            distances_s = np.maximum(np.maximum(self._starts_s - time_s, time_s - self._ends_s), 0)
            readings_s = time_s + self._shifts_s[distances_s == distances_s.min()]
            steady_s.append(next((each for each in readings_s if each >= steady_s[-1]), readings_s[-1]))
        return np.array(steady_s[1:])


class StreamClock:
    """Maps LSL time to the time of the main stream, which counts its samples at their declared rate."""

    def __init__(self, main: Part, leaps: Leaps) -> None:
        self._leaps, stamps = leaps, leaps.stamps
        rate_hz = main.rate_hz or stamps.rate_hz
        self._pace = stamps.measured_hz / rate_hz
        firsts, ticks = main.runs()
        knots = []
        for (first, last), tick in zip(pairwise([*firsts, main.n_samples]), ticks, strict=True):
            n_blocks = max(1, int((last - first) / max(1, _AVERAGED_S * rate_hz)))
            edges = np.linspace(first, last, n_blocks + 1).astype(int)
            middles = [((a + b - 1) / 2, stamps.read(a, b).mean()) for a, b in pairwise(edges)]
            (first_middle, first_s), (last_middle, last_s) = middles[0], middles[-1]
            start = first, first_s + (first - first_middle) / stamps.measured_hz
            end = last - 1, last_s + (last - 1 - last_middle) / stamps.measured_hz
            knots += [(time_s, (tick + at - first) / rate_hz) for at, time_s in [start, *middles, end]]
        lsl_s, own_s = np.transpose(knots)
        self._lsl_s = np.maximum.accumulate(lsl_s)
        self._corrections_s = own_s - self._lsl_s

    def __call__(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._own_s(self._leaps.remove_from(times_s))

    def _own_s(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(times_s + np.interp(times_s, self._lsl_s, self._corrections_s))

    def place(self, part: Part, stamps: Stamps, nominal_hz: float) -> None:
        """Give another stream its rate, start and gaps on this clock."""
        relative_hz = stamps.measured_hz / self._pace
        drift_samples = abs(relative_hz / nominal_hz - 1) * part.n_samples
        part.rate_hz = nominal_hz if drift_samples < 0.5 else relative_hz
        lsl_s = np.array(stamps.starts_s)
        starts_s = self._own_s(lsl_s + self._leaps.remove_from(lsl_s[:1]) - lsl_s[0])
        part.start_s = float(starts_s[0])
        lost = np.diff(np.rint((starts_s - starts_s[0]) * part.rate_hz) - stamps.firsts)
        part.gaps = [Gap(index, max(1, int(n))) for index, n in zip(stamps.firsts[1:], lost, strict=True)]
