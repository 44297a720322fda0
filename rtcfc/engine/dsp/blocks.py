"""Cuts a stream into blocks on a fixed grid, so that the size of its chunks cannot change a result."""

from collections.abc import Iterator

import numpy as np

from rtcfc.arrays import Floats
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

    def cut(self, samples: Floats, unfiltered: Floats) -> Iterator[Block]:
        """Take the next samples, and give the blocks that they complete."""
        while len(samples):
            n_taken = min(self._stop - self.next_sample, len(samples))
            first = self.next_sample - self._start
            self._samples[first : first + n_taken] = samples[:n_taken]
            if self._is_decimated:
                self._unfiltered[first : first + n_taken] = unfiltered[:n_taken]
            self.next_sample += n_taken
            samples, unfiltered = samples[n_taken:], unfiltered[n_taken:]
            if self.next_sample == self._stop and (block := self.take()):
                yield block

    def take(self) -> Block | None:
        """The present block as far as it goes."""
        n_samples = self.next_sample - self._start
        if not n_samples:
            return None
        is_whole = self.next_sample == self._stop and self._start == edge(self._index, self._rate_hz)
        block = Block(self._start, self._samples[:n_samples], self._unfiltered[:n_samples], is_whole)
        self.restart(self.next_sample)
        return block
