"""Windows as sums of hops: the cost does not depend on their length."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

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

    def __init__(self, length: int) -> None:
        self._length = length
        self.clear()

    def clear(self) -> None:
        self._terms: deque[Floats] = deque()
        self._n_recent = 0
        self._recent: Floats | None = None
        self._older: Floats | None = None

    @property
    def is_full(self) -> bool:
        return len(self._terms) == self._length

    @property
    def total(self) -> Floats:
        """A new array. There must have been a term."""
        first, *rest = (part for part in (self._recent, self._older) if part is not None)
        return first + rest[0] if rest else first.copy()

    def push(self, term: Floats) -> None:
        """Slide on by one term."""
        self._terms.append(term)
        self._n_recent += 1
        if self._recent is None:
            self._recent = term.astype(np.promote_types(term.dtype, float))
        else:
            self._recent += term
        if self._older is not None:
            self._older -= self._terms.popleft()
        if self._n_recent == self._length:
            self._older, self._recent, self._n_recent = self._recent, None, 0


@dataclass(frozen=True)
class Hop:
    start: int
    stop: int
    time_s: float
    """Of its end."""
    ends_second: bool
    is_warm: bool
    """Whether the filters see only samples from after the last gap."""


class HopClock:
    """Yields each hop once, as soon as the samples that its filters need are there."""

    def __init__(self, rate_hz: float, per_second: int, half_length: int) -> None:
        self._rate_hz = rate_hz
        self._per_second = per_second
        self._half_length = half_length
        self.restart(0)

    def restart(self, next_sample: int) -> None:
        self._index = index_at(next_sample, self._rate_hz, self._per_second)
        self._warm_from = next_sample + self._half_length

    def hops_until(self, sample: int) -> Iterator[Hop]:
        while (stop := edge(self._index + 1, self._rate_hz, self._per_second)) <= sample:
            start = edge(self._index, self._rate_hz, self._per_second)
            self._index += 1
            ends_second = self._index % self._per_second == 0
            yield Hop(start, stop, self._index / self._per_second, ends_second, start >= self._warm_from)
