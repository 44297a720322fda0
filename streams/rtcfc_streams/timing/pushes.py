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
