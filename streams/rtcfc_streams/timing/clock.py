"""Relates a source's timestamps to this computer's clock, through drift, leaps and restarts."""

import math

import numpy as np
from numpy.typing import NDArray

Stamps = NDArray[np.float64]

MAX_LATENCY_S = 60.0
"""Stamps that seem older than this on arrival are taken to come from some other clock."""
_BLOCK_S = 2.0
_LEARNING_BLOCKS = 5
_MAX_SLEW_S = 0.002
"""Per block: 0.1%, which follows any crystal but hides no backlog."""
_DEAD_BAND_S = 0.0005
_SAME_CLOCK_S = 0.05
_IMPROVEMENT_S = 0.005


class StampClock:
    """Acquisition time = stamp + `offset_s`.

    LSL's time correction sets the offset once. From then on the promptest arrivals keep it true, which also
    works for sources that stamp by counting samples or by a clock of their own.
    """

    def __init__(self) -> None:
        self.offset_s = math.inf
        self.latency_s = 0.0
        """From acquisition to arrival, at best."""
        self.shift_s = 0.0
        """Added to the source's stamps to make them continuous across leaps and restarts."""
        self._n_blocks = 0
        self._block_end = -math.inf
        self._least_age_s = math.inf
        self._unsettled: list[tuple[Stamps, float]] | None = None
        self._best_shift_s = self._improved_at = math.inf

    @property
    def is_settled(self) -> bool:
        return self._unsettled is None

    def observe(self, stamp: float, arrived_at: float) -> None:
        self.offset_s = min(self.offset_s, arrived_at - stamp)  # Nothing arrives before it is acquired.
        self._least_age_s = min(self._least_age_s, arrived_at - stamp - self.offset_s)
        if arrived_at < self._block_end:
            return
        if self._n_blocks < _LEARNING_BLOCKS:
            self.latency_s = min(self.latency_s, self._least_age_s)
        excess_s = self._least_age_s - self.latency_s
        self.offset_s += math.copysign(min(max(abs(excess_s) - _DEAD_BAND_S, 0), _MAX_SLEW_S), excess_s)
        self._n_blocks += 1
        self._block_end = arrived_at + _BLOCK_S
        self._least_age_s = math.inf

    def correct(self, correction_s: float) -> None:
        """Take what LSL says must be added to the source's clock, if the stamps can be from that clock."""
        arrival_offset_s = self.offset_s + self.latency_s
        latency_s = arrival_offset_s - (correction_s - self.shift_s)
        self.latency_s = latency_s if 0 <= latency_s <= MAX_LATENCY_S else 0.0
        self.offset_s = arrival_offset_s - self.latency_s
        self._n_blocks, self._least_age_s = 0, math.inf

    def doubt(self) -> None:
        """The stamps from here on may be on another clock. Their arrival times will tell."""
        if self.is_settled and self.offset_s < math.inf:
            self._unsettled, self._best_shift_s = [], math.inf

    def convert(self, stamps: Stamps, arrived_at: float, settle_s: float) -> list[tuple[Stamps, float]]:
        """Continuous stamps, with their arrival times. In doubt, they wait until no backlog is draining."""
        if self._unsettled is None:
            return [(stamps + self.shift_s, arrived_at)]
        self._unsettled.append((stamps, arrived_at))
        shift_s = arrived_at - self.latency_s - self.offset_s - float(stamps[-1])
        if shift_s < self._best_shift_s - _IMPROVEMENT_S:
            self._improved_at = arrived_at
        self._best_shift_s = min(self._best_shift_s, shift_s)
        waited_s = arrived_at - self._unsettled[0][1]
        return self.settle() if arrived_at - self._improved_at >= settle_s or waited_s > MAX_LATENCY_S else []

    def settle(self) -> list[tuple[Stamps, float]]:
        """End the doubt with what is known by now."""
        if not self._unsettled:
            return []
        if abs(self._best_shift_s - self.shift_s) > _SAME_CLOCK_S:
            self.shift_s = self._best_shift_s
        blocks, self._unsettled = self._unsettled, None
        return [(stamps + self.shift_s, arrived_at) for stamps, arrived_at in blocks]
