"""Windows as sums of hops: the cost does not depend on their length."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.engine.dsp.conditioner import BlockVerdict
from rtcfc.engine.dsp.history import edge, index_at
from rtcfc.events import Event


class Meter(Protocol):
    """A measure that the engine keeps up to date from the conditioner's histories."""

    def restart(self, next_sample: int) -> None:
        """The signal begins here, or carries on after a gap."""

    def forget_window(self) -> None:
        """What was seen so far must not enter another value."""

    def advance(self, verdicts: Sequence[BlockVerdict]) -> list[list[Event]]:
        """For each of the blocks that have just been conditioned: what it allows to be measured."""

    def flush(self, verdict: BlockVerdict, *, is_end: bool) -> list[Event]:
        """The signal breaks off here."""


class SlidingSum:
    """The sum of the last `length` terms.

    New terms are added to one total and old ones leave another, which is thrown away once it is empty.
    So rounding errors never outlive two windows, however long the run.
    """

    def __init__(self, length: int, shape: tuple[int, ...]) -> None:
        self._length, self._shape = length, shape
        self.clear()

    def clear(self) -> None:
        self._terms: deque[Floats] = deque()
        self._n_recent = 0
        self._recent = np.zeros(self._shape)
        self._older = np.zeros(self._shape)

    @property
    def is_full(self) -> bool:
        return len(self._terms) == self._length

    def push(self, term: Floats, total: Floats) -> None:
        """Slide on by one term, and write the new sum into `total`."""
        if self.is_full:
            self._older -= self._terms.popleft()
        self._terms.append(term)
        self._recent += term
        self._n_recent += 1
        if self._n_recent == self._length:
            self._older = self._recent
            self._recent = np.zeros(self._shape)
            self._n_recent = 0
        np.add(self._recent, self._older, out=total)


class Hop(NamedTuple):
    """The step by which a window slides on."""

    start: int
    stop: int
    time_s: float
    """Of its end."""
    ends_second: bool
    is_warm: bool
    """Whether the filters see only samples from after the last gap."""
    block: int
    """The place, among the verdicts of one call, of the block that made it ready."""


class HopClock:
    """Gives each hop once, as soon as the samples that its filters need are there."""

    def __init__(self, rate_hz: float, per_second: int, half_length: int) -> None:
        self._rate_hz = rate_hz
        self._per_second = per_second
        self._half_length = half_length
        self.restart(0)

    def restart(self, next_sample: int) -> None:
        self._index = index_at(next_sample, self._rate_hz, self._per_second)
        self._start = edge(self._index, self._rate_hz, self._per_second)
        self._warm_from = next_sample + self._half_length

    def take(self, ready_until: Sequence[int]) -> list[Hop]:
        """The new hops, given how far the filters could run after each block."""
        hops = []
        for block, ready in enumerate(ready_until):
            while (stop := edge(self._index + 1, self._rate_hz, self._per_second)) <= ready:
                self._index += 1
                time_s = self._index / self._per_second
                ends_second = self._index % self._per_second == 0
                is_warm = self._start >= self._warm_from
                hops.append(Hop(self._start, stop, time_s, ends_second, is_warm, block))
                self._start = stop
        return hops
