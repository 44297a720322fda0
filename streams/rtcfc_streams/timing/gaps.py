"""Tells lost samples from late ones.

A stamp can be late by any amount but not early, so the least lateness traces the true sample times. A loss
raises it for good. After jitter or a hiccup it comes back down.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rtcfc_streams.timing.clock import Stamps
from rtcfc_streams.timing.rate import scatter_s

MIN_GAP_S = 0.015
"""A shorter loss cannot be told from jitter on Windows, whose timer ticks about this often."""
_MIN_HOLD_S = 0.3
"""How long late samples wait, to see whether the stamps catch up."""
_MAX_CATCH_UP_S = 3.0
_FLOOR_S = 1.0
_FLOOR_CHUNKS = 8
"""The least lateness is taken over so many seconds or pushes, whichever is longer."""
_N_RECENT = 50
_N_LEVEL = 11
"""The present level of lateness is the median of this many pulls."""
_MAX_PUSH_S = 3.0
_BURST_SPEED = 10
"""The parts of one push arrive at least this many times faster than they were sampled."""


class Pull(NamedTuple):
    """Samples that arrived together and follow one another."""

    start_sample: int
    stamps: Stamps
    arrived_at: float

    @property
    def last_sample(self) -> int:
        return self.start_sample + len(self.stamps) - 1


class Pushes:
    """Finds the sender's pushes again, which the network may have cut into several pulls.

    Within a push, LSL derives the stamps from the declared rate, and the parts arrive in a burst.
    """

    def __init__(self, declared_period_s: float) -> None:
        self._period_s = declared_period_s
        self._sizes: deque[int] = deque(maxlen=11)
        self._began_at = self._last_stamp = -math.inf

    @property
    def usual_size(self) -> int:
        return sorted(self._sizes)[(len(self._sizes) - 1) // 2] if self._sizes else 0

    def add(self, stamps: Stamps, arrived_at: float) -> bool:
        """Whether these samples begin a new push."""
        follows_on = abs(stamps[0] - self._last_stamp - self._period_s) < self._period_s / 100
        self._last_stamp = float(stamps[-1])
        if follows_on:
            duration_s = (self._sizes[-1] + len(stamps)) * self._period_s
            if (arrived_at - self._began_at) * _BURST_SPEED < duration_s <= _MAX_PUSH_S:
                self._sizes[-1] += len(stamps)
                return False
        self._sizes.append(len(stamps))
        self._began_at = arrived_at
        return True


class LossDetector:
    """Gives each sample its position. Samples with late stamps are held until the cause is clear."""

    def __init__(self, period_s: float, exact: bool) -> None:
        self.period_s = period_s
        self.chunk_s = 0.0
        """The usual length of a push."""
        self.pushes = Pushes(period_s)
        self._exact = exact
        self._next = 0
        self._must_break = False
        self._held: list[tuple[Stamps, float]] = []
        self._recent: deque[tuple[int, float]] = deque(maxlen=_N_RECENT)
        self._floor: deque[tuple[int, float]] = deque()
        """A sliding minimum: the least late point first."""

    @property
    def hold_s(self) -> float:
        return max(_MIN_HOLD_S, 3 * self.chunk_s)

    def stamp_at(self, position: int) -> float:
        """The stamp that this sample would have if it were not late."""
        known_position, stamp = self._floor[0]
        return stamp + (position - known_position) * self.period_s

    def expect_gap(self) -> None:
        self._must_break = bool(self._floor)

    def add(self, stamps: Stamps, arrived_at: float) -> list[Pull]:
        self.pushes.add(stamps, arrived_at)
        self.chunk_s = self.pushes.usual_size * self.period_s
        if not self._floor:
            first = 0 if self._exact else len(stamps) - 1
            self._floor.append((first, float(stamps[first])))
        self._held.append((stamps, arrived_at))
        lateness_s = stamps[-1] - self.stamp_at(self._next + len(stamps) - 1)
        if len(self._held) == 1 and lateness_s <= self._least_gap_s and not self._must_break:
            return self._release(len(stamps))
        return self.decide(patient=not self._exact)

    def decide(self, patient: bool) -> list[Pull]:
        """Place the held samples: all of them, or if `patient` only those whose place is clear."""
        blocks: list[Pull] = []
        while self._held:
            stamps = np.concatenate([stamps for stamps, _ in self._held])
            lateness_s = stamps - self.stamp_at(self._next) - np.arange(len(stamps)) * self.period_s
            timely = np.flatnonzero(lateness_s <= self._tolerance_s())
            if len(timely) and not self._must_break:
                blocks += self._release(int(timely[-1]) + 1)
                continue
            if patient and self._may_catch_up(lateness_s):
                break
            if patient and self._is_slow(lateness_s) and not self._must_break:
                blocks += self._release(len(stamps))
                self._floor = deque([self._floor[-1]])
                continue
            promptest = int(lateness_s.argmin())
            self._next += max(1, round(lateness_s[promptest] / self.period_s))
            self._floor = deque([(self._next + promptest, float(stamps[promptest]))])
            self._must_break = False
            blocks += self._release(promptest + 1)
        return blocks

    @property
    def _least_gap_s(self) -> float:
        return self.period_s / 2 if self._exact else max(MIN_GAP_S, self.period_s / 2)

    def _tolerance_s(self) -> float:
        """The lateness that this stream's jitter explains."""
        if self._exact:
            return self._least_gap_s
        if len(self._recent) < _N_LEVEL:
            return max(self._least_gap_s, 2.5 * self.chunk_s)
        lateness_s = np.array([stamp - self.stamp_at(position) for position, stamp in self._recent])
        level_s = float(np.sort(lateness_s[-_N_LEVEL:])[_N_LEVEL // 2])
        return max(0.0, level_s) + max(self._least_gap_s, 2 * scatter_s(lateness_s))

    @property
    def _n_to_hold(self) -> int:
        return max(3, math.ceil(self.hold_s / self.period_s - 1e-6))

    def _may_catch_up(self, lateness_s: Stamps) -> bool:
        if len(lateness_s) < self._n_to_hold:
            return True
        newest = self._n_to_hold // 2
        gaining = lateness_s[-newest:].min() < lateness_s[:-newest].min() - MIN_GAP_S / 2
        return bool(gaining and self._held[-1][1] - self._held[0][1] < self.hold_s + _MAX_CATCH_UP_S)

    def _is_slow(self, lateness_s: Stamps) -> bool:
        """Whether lateness climbs steadily, as at a rate lower than expected, and not in one step."""
        floors_s = lateness_s[: self._n_to_hold // 3 * 3].reshape(3, -1).min(axis=1)
        return bool(np.diff(floors_s).min() > floors_s[0] / 12)

    def _release(self, n_samples: int) -> list[Pull]:
        blocks = []
        while n_samples:
            stamps, arrived_at = self._held.pop(0)
            if len(stamps) > n_samples:
                self._held.insert(0, (stamps[n_samples:], arrived_at))
                stamps = stamps[:n_samples]
            blocks.append(Pull(self._next, stamps, arrived_at))
            n_samples -= len(stamps)
            self._next += len(stamps)
            self._note(self._next - 1, float(stamps[-1]))
        return blocks

    def _note(self, position: int, stamp: float) -> None:
        self._recent.append((position, stamp))
        floor = self._floor
        while floor and stamp - floor[-1][1] <= (position - floor[-1][0]) * self.period_s:
            floor.pop()
        floor.append((position, stamp))
        while (position - floor[0][0]) * self.period_s > max(_FLOOR_S, _FLOOR_CHUNKS * self.chunk_s):
            floor.popleft()
