"""The last seconds of every channel, so that a newly picked channel shows at once."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from rtcfc.arrays import Band, Complexes, Floats
from rtcfc.events import Fault, Signal
from rtcfc.events.layout import Layout

if TYPE_CHECKING:
    from rtcfc.engine.dsp.filters import AnalyticFilter

MAX_BYTES = 64_000_000
SHORTEST_S, LONGEST_S = 16.0, 75.0
"""The comodulogram's slowest filter needs 13 s, and its longer window a minute more."""


class RecentSignal:
    """A ring buffer, addressed by sample number. What never came, or is no longer kept, reads as NaN."""

    def __init__(self, layout: Layout) -> None:
        n_channels = len(layout.channels)
        kept_s = min(max(MAX_BYTES / (4 * n_channels * layout.rate_hz), SHORTEST_S), LONGEST_S)
        self.rate_hz = layout.rate_hz
        self.stop = 0
        self._ring = np.full((round(kept_s * layout.rate_hz), n_channels), np.nan, np.float32)
        self._is_faulty = np.zeros(self._ring.shape, bool)

    @property
    def start(self) -> int:
        return max(self.stop - len(self._ring), 0)

    def add(self, signal: Signal) -> None:
        size = len(self._ring)
        stop = signal.start_sample + len(signal.samples)
        self._ring[np.arange(max(self.stop, signal.start_sample - size), signal.start_sample) % size] = np.nan
        rows = np.arange(signal.start_sample, stop) % size
        self._ring[rows], self._is_faulty[rows] = signal.samples, signal.faults != Fault.NONE
        self.stop = stop

    def read(self, start: int, stop: int, column: int | slice, masked: bool = False) -> Floats:
        """With `masked`, what the engine keeps out of the MI is NaN too."""
        samples = np.arange(start, stop)
        values: Floats = self._ring[samples % len(self._ring), column]
        values[(samples < self.start) | (samples >= self.stop)] = np.nan
        if masked:
            values[self._is_faulty[samples % len(self._ring), column]] = np.nan
        return values


@lru_cache(maxsize=64)
def band_filter(rate_hz: float, band: Band) -> "AnalyticFilter":
    from rtcfc.engine.dsp.filters import AnalyticFilter  # SciPy takes a second to load.

    return AnalyticFilter(rate_hz, band, conditioned=True)


def band_signal(signal: RecentSignal, column: int, band: Band, start: int) -> Complexes:
    """The analytic signal from `start` to the newest sample. NaN where the filter reaches a gap."""
    band_pass = band_filter(signal.rate_hz, band)
    half = band_pass.half_length
    samples = signal.read(start - half, signal.stop + half, column)
    is_missing = ~np.isfinite(samples)
    real, imaginary = band_pass.apply(np.where(is_missing, 0, samples)[:, None])[:, :, 0]
    n_missing = np.concatenate([[0], np.cumsum(is_missing)])
    is_whole = n_missing[2 * half + 1 :] == n_missing[: -2 * half - 1]
    return np.where(is_whole, real + 1j * imaginary, np.nan)
