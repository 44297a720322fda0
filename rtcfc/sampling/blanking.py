"""Holds channels level across a stimulus, and lets the mains run on.

Chopping hum at the stimuli's pace would spread it over every band, where it could no longer be cancelled,
and would pass for muscle tone or for a living brain.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints

_MAINS_HZ = np.array([50, 60, 100, 120, 150, 180])
_HIGHEST_SHARE = 0.47
"""Of the sampling rate. Nearer to the Nyquist frequency, a sine cannot be fitted."""
_FIT_S = 0.3
"""Long enough to tell 50 Hz from 60 Hz."""
_LEVEL_S = 0.003
"""The level is a mean, since holding single samples would turn noise into slow waves."""


class _Fill(NamedTuple):
    """What takes the place of the samples."""

    first_sample: int
    level: Floats
    mains_weights: Floats


@dataclass
class _Blank:
    start: int
    stop: int
    columns: Bools
    fill: _Fill | None = None


class Blanker:
    def __init__(self, rate_hz: float, spread_s: float = 0.0) -> None:
        """`spread_s` is how far the anti-alias filter spreads an artefact, each way."""
        self._blanks: list[_Blank] = []
        self._rate_hz = rate_hz
        self._spread_s = spread_s
        self._n_fit = round(_FIT_S * rate_hz)
        self._n_level = max(1, round(_LEVEL_S * rate_hz))
        self._radians = 2 * np.pi * _MAINS_HZ[_HIGHEST_SHARE * rate_hz > _MAINS_HZ] / rate_hz
        self._recent: deque[Floats] = deque()
        self._n_recent = 0
        self._sines_before = self._sines(np.arange(-self._n_fit, 0))
        taper = np.sqrt(np.hanning(self._n_fit))  # It keeps slow waves out of the fit.
        self._fitter = (np.linalg.pinv(taper[:, None] * self._sines_before) * taper).astype(np.float32)

    def add(self, time_s: float, length_s: float, columns: Bools) -> None:
        start = math.floor((time_s - self._spread_s) * self._rate_hz)
        stop = math.ceil((time_s + length_s + self._spread_s) * self._rate_hz)
        self._blanks.append(_Blank(start, stop, columns))

    def interrupt(self) -> None:
        self._recent.clear()
        self._n_recent = 0

    def apply(self, samples: Floats, first_sample: int) -> tuple[Floats, Bools | None]:
        """The next samples, shaped (samples, columns), and which were blanked. It keeps what it returns."""
        self._blanks = [blank for blank in self._blanks if blank.stop > first_sample]
        is_blanked = None
        for blank in self._blanks:
            rows = np.arange(max(blank.start - first_sample, 0), min(blank.stop - first_sample, len(samples)))
            if not len(rows):
                continue
            if is_blanked is None:
                samples = samples.astype(np.float32)
                is_blanked = np.zeros(samples.shape, bool)
            columns = np.flatnonzero(blank.columns)
            fill = blank.fill or self._fit(samples[: rows[0]], first_sample + int(rows[0]), columns)
            blank.fill = fill
            hum = self._sines(first_sample + rows - fill.first_sample) @ fill.mains_weights
            samples[rows[:, None], columns] = fill.level + hum
            is_blanked[rows[:, None], columns] = True
        self._keep(samples)
        return samples, is_blanked

    def _keep(self, samples: Floats) -> None:
        self._recent.append(samples)
        self._n_recent += len(samples)
        while self._n_recent - len(self._recent[0]) >= self._n_fit:
            self._n_recent -= len(self._recent.popleft())

    def _fit(self, newest: Floats, first_sample: int, columns: Ints) -> _Fill:
        before = np.concatenate([*self._recent, newest])[-self._n_fit :, columns]
        weights = np.zeros((len(self._fitter), len(columns)), np.float32)
        if len(before) == self._n_fit:
            weights = np.nan_to_num(self._fitter @ (before - before.mean(axis=0)), nan=0, posinf=0, neginf=0)
            before = before[-self._n_level :] - self._sines_before[-self._n_level :] @ weights
        level = before[-self._n_level :].mean(axis=0) if len(before) else np.full(len(columns), np.nan)
        return _Fill(first_sample, level, weights)

    def _sines(self, samples: Ints) -> Floats:
        angles = samples[:, None] * self._radians
        return np.hstack([np.cos(angles), np.sin(angles)]).astype(np.float32)
