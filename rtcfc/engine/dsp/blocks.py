"""Cuts a stream into blocks on a fixed grid, so that the size of its chunks cannot change a result."""

import numpy as np

from rtcfc.arrays import Bools, Floats
from rtcfc.engine.dsp.conditioner import Block
from rtcfc.engine.dsp.history import edge, index_at


class BlockCutter:
    def __init__(self, rate_hz: float, n_channels: int, *, is_decimated: bool) -> None:
        self._rate_hz, self._n_channels, self._is_decimated = rate_hz, n_channels, is_decimated
        self.restart(0)

    def restart(self, next_sample: int) -> None:
        self._index = index_at(next_sample, self._rate_hz)
        self._start = self.next_sample = next_sample
        self._stop = edge(self._index + 1, self._rate_hz)
        arrays = np.empty((1 + self._is_decimated, self._stop - next_sample, self._n_channels), np.float32)
        self._samples, self._unfiltered = arrays[0], arrays[-1]
        self._blanked: Bools | None = None

    @property
    def room(self) -> int:
        """How many more samples complete the present block."""
        return self._stop - self.next_sample

    def add(self, samples: Floats, unfiltered: Floats, *, blanked: Bools | None = None) -> None:
        """Take no more than `room` samples."""
        rows = slice(self.next_sample - self._start, self.next_sample - self._start + len(samples))
        self._samples[rows] = samples
        if self._is_decimated:
            self._unfiltered[rows] = unfiltered
        self.next_sample += len(samples)
        if blanked is not None:
            self._blanked = blanked if self._blanked is None else blanked | self._blanked

    def take(self) -> Block | None:
        """The present block as far as it goes."""
        n_samples = self.next_sample - self._start
        if not n_samples:
            return None
        is_whole = self.room == 0 and self._start == edge(self._index, self._rate_hz)
        block = Block(
            self._start, self._samples[:n_samples], self._unfiltered[:n_samples], is_whole, self._blanked
        )
        self.restart(self.next_sample)
        return block
