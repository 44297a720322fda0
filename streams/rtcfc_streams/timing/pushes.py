"""Finds the sender's pushes again, which the network may have cut into several pulls."""

import math
from collections import deque

from rtcfc_streams.timing.clock import Stamps

_MAX_PUSH_S = 3.0
_BURST_SPEED = 10


class Pushes:
    """Within a push, LSL derives the stamps from the declared rate, and the parts arrive in a burst."""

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


def as_if_prompt(stamps: Stamps, n_each: int, since: float, now: float) -> list[tuple[Stamps, float]]:
    """Cuts what was left to pile up into parts, each with the time at which it could have been pulled.

    So gaps and wrong rates show as soon and as finely as without a pause. An even flow gives one estimate and
    the stamps another. The later counts, since too early an arrival would put the source's clock wrong.
    """
    parts = []
    for stop in range(len(stamps) % n_each or n_each, len(stamps) + 1, n_each):
        by_flow_s, by_stamps_s = (now - since) * (1 - stop / len(stamps)), stamps[-1] - stamps[stop - 1]
        parts.append((stamps[max(stop - n_each, 0) : stop], now - float(max(0, min(by_flow_s, by_stamps_s)))))
    return parts
