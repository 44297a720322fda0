"""Finds the gaps in a file from the clock of the rig that wrote it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtcfc_streams.model import Gap
from rtcfc_streams.readers.request import Request

ReadTimes = Callable[[int, int], NDArray[Any]]

_BLOCK_SAMPLES = 262_144


class GapFinder:
    """Collects a file's gaps, as it is told where each record starts by the rig's exact count of samples."""

    def __init__(self, request: Request, tolerance_samples: float = 0.5) -> None:
        self.gaps: list[Gap] = []
        self.n_samples = 0
        self.first_tick = 0.0
        self._request = request
        self._tolerance = tolerance_samples
        self._next_tick: float | None = None

    def add(self, ticks: ArrayLike, lengths: ArrayLike) -> None:
        starts, counts = np.broadcast_arrays(np.array(ticks, float, ndmin=1), np.asarray(lengths, np.int64))
        starts, counts = starts[counts > 0], counts[counts > 0]
        if not len(starts):
            return
        if self._next_tick is None:
            self.first_tick = self._next_tick = float(starts[0])
        ends = starts + counts
        late = starts - np.concatenate([[self._next_tick], ends[:-1]])
        indices = self.n_samples + np.cumsum(counts) - counts
        for at in np.flatnonzero(np.abs(late) > self._tolerance):
            self.gaps.append(gap_at(int(indices[at]), late[at], self._request))
        self.n_samples += int(counts.sum())
        self._next_tick = float(ends[-1])

    def add_counter(self, read: ReadTimes, n_stamps: int, samples_per_stamp: int = 1) -> None:
        """For whole-number stamps. A block whose ends are the right distance apart need not be read."""
        block = max(1, _BLOCK_SAMPLES // samples_per_stamp)
        for start in range(0, n_stamps, block):
            stop = min(start + block, n_stamps)
            ticks = np.concatenate([read(start, start + 1), read(stop - 1, stop)])
            lengths = samples_per_stamp
            if int(ticks[1]) - int(ticks[0]) == (stop - 1 - start) * samples_per_stamp:
                ticks = ticks[:1]
                lengths = (stop - start) * samples_per_stamp
            else:
                ticks = read(start, stop)
            self.add(self._unwrapped(ticks), lengths)

    def _unwrapped(self, ticks: NDArray[Any]) -> NDArray[Any]:
        """A 32-bit counter overflows after 20 hours at 30 kHz."""
        if ticks.dtype.itemsize != 4:
            return ticks
        before = ticks[0] if self._next_tick is None else self._next_tick
        return np.unwrap(np.concatenate([[before], ticks]).astype(float), period=2**32)[1:]


def gap_at(index: int, late_samples: float, request: Request) -> Gap:
    """The gap for a step of the clock, of at least a sample. `late_samples` is NaN if it is not known."""
    if late_samples < 0:
        request.note(
            "The time stamps jump backwards. Each jump counts as a gap of one sample, and times after it "
            "differ from the file's."
        )
    return Gap(index, round(late_samples) if late_samples > 1 else 1, float(late_samples))
