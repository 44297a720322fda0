"""Holds channels level across a stimulus, and lets the mains run on.

Chopping hum at the stimuli's pace would spread it over every band, where it could no longer be cancelled,
and would pass for muscle tone or for a living brain.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints

_MAINS_HZ = np.array([50, 60, 100, 120, 150, 180])
_FIT_S = 0.3
_LEVEL_S = 0.003
"""The level is a mean, since holding single samples would turn noise into slow waves."""


@dataclass
class _Blank:
    start: int
    stop: int
    columns: Bools
    fit: tuple[int, Floats, Floats] | None = None
    """The sample at which it really began, the level, and the weights of the mains' sines."""


class Blanker:
    """`add` may be called from another thread."""

    def __init__(self, rate_hz: float) -> None:
        self._blanks: deque[_Blank] = deque()
        self._rate_hz = rate_hz
        self._n_fit, self._n_level = round(_FIT_S * rate_hz), max(1, round(_LEVEL_S * rate_hz))
        self._radians = 2 * np.pi * _MAINS_HZ[0.47 * rate_hz > _MAINS_HZ] / rate_hz
        self._recent: deque[Floats] = deque()
        self._n_recent = 0
        self._sines_before = self._sines(np.arange(-self._n_fit, 0))
        taper = np.sqrt(np.hanning(self._n_fit))  # keeps slow waves out of the fit
        self._fitter = (np.linalg.pinv(taper[:, None] * self._sines_before) * taper).astype(np.float32)

    def add(self, start: int, stop: int, columns: Bools) -> None:
        self._blanks.append(_Blank(start, stop, columns))

    def interrupt(self) -> None:
        self._recent.clear()
        self._n_recent = 0

    def held_s(self, column: int, stop: int) -> float:
        """For how long a column has been blanked, up to the sample `stop` of the newest piece."""
        since = stop
        for blank in reversed(self._blanks.copy()):
            if blank.columns[column] and blank.start < since <= blank.stop:
                since = blank.start
        return (stop - since) / self._rate_hz

    def apply(self, samples: Floats, unfiltered: Floats, first: int) -> tuple[Floats, Floats, Bools | None]:
        """Both arrays, which begin at sample `first`, and which columns were blanked. Keeps `samples`."""
        while self._blanks and self._blanks[0].stop <= first - self._n_fit:
            self._blanks.popleft()
        blanked = None
        for blank in self._blanks.copy():
            rows = slice(max(blank.start - first, 0), max(blank.stop - first, 0))
            if n_rows := len(samples[rows]):
                which = np.flatnonzero(blank.columns)
                blank.fit = blank.fit or (first + rows.start, *self._fit(samples[: rows.start], which))
                began, level, weights = blank.fit
                samples, unfiltered = np.array(samples, np.float32), np.array(unfiltered, np.float32)
                hum = self._sines(first + rows.start - began + np.arange(n_rows)) @ weights
                samples[rows, which] = unfiltered[rows, which] = level + hum
                blanked = blank.columns if blanked is None else blanked | blank.columns
        self._recent.append(samples)
        self._n_recent += len(samples)
        while self._n_recent - len(self._recent[0]) >= self._n_fit:
            self._n_recent -= len(self._recent.popleft())
        return samples, unfiltered, blanked

    def _fit(self, newest: Floats, which: Ints) -> tuple[Floats, Floats]:
        before = np.concatenate([*self._recent, newest])[-self._n_fit :, which]
        weights = np.zeros((len(self._fitter), len(which)), np.float32)
        if len(before) == self._n_fit:
            weights = np.nan_to_num(self._fitter @ (before - before.mean(axis=0)), nan=0, posinf=0, neginf=0)
            before = before[-self._n_level :] - self._sines_before[-self._n_level :] @ weights
        return before[-self._n_level :].mean(axis=0) if len(before) else np.full(len(which), np.nan), weights

    def _sines(self, samples: Ints) -> Floats:
        angles = samples[:, None] * self._radians
        return np.hstack([np.cos(angles), np.sin(angles)]).astype(np.float32)
