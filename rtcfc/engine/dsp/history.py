"""Recent samples, addressed by their place in the signal."""

import numpy as np

from rtcfc.arrays import Floats

BLOCKS_PER_SECOND = 10


def edge(index: int, rate_hz: float, per_second: int = BLOCKS_PER_SECOND) -> int:
    """The first sample of a block or hop. Each is rounded on its own, so fractional rates do not drift."""
    return round(index * rate_hz / per_second)


def index_at(sample: int, rate_hz: float, per_second: int = BLOCKS_PER_SECOND) -> int:
    """The block or hop that holds `sample`."""
    index = int(sample * per_second / rate_hz) + 1
    while edge(index, rate_hz, per_second) > sample:
        index -= 1
    return index


class History:
    """Keeps at least the last `n_kept` samples in one piece, so that reading them copies nothing."""

    def __init__(self, n_kept: int, n_channels: int) -> None:
        self._n_kept = n_kept
        self._samples = np.zeros((3 * n_kept, n_channels), np.float32)
        self.restart(0)

    def restart(self, next_sample: int) -> None:
        self._first = self.begins = self.stop = next_sample

    def append(self, samples: Floats) -> None:
        end = self.stop - self._first
        if end + len(samples) > len(self._samples):
            self._samples[: self._n_kept] = self._samples[end - self._n_kept : end]
            self._first = self.stop - self._n_kept
            end = self._n_kept
        self._samples[end : end + len(samples)] = samples
        self.stop += len(samples)

    def read(self, start: int, stop: int) -> Floats:
        """A view, good until the next `append`. Past its ends the signal is mirrored, as `filtfilt` does."""
        n_before, n_after = max(self.begins - start, 0), max(stop - self.stop, 0)
        assert start + n_before >= self._first
        samples = self._samples[start + n_before - self._first : stop - n_after - self._first]
        if n_before or n_after:
            return np.pad(samples, [(n_before, n_after), (0, 0)], mode="reflect", reflect_type="odd")
        return samples
