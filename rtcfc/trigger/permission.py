"""Whether a rule's newest permit still counts. Samples are those of the stream."""

import math

from rtcfc.trigger.messages import Permit

PERMIT_S = 0.4
"""How far the signal may run ahead of the analysis: one block, and three more for a busy computer."""
LEASE_S = 1.0
"""How long an output stays on with no new permit. The stimulators' own watchdogs wait as long."""
SETTLING_S = 1.0
"""How long the signal must be fresh again after it was stale, so that a backlog sets nothing off."""

_NO_PERMIT = Permit("", -1, may_send=False, normal=(math.nan, math.nan, math.nan))


class Permission:
    """`speed` is seconds of signal for each real second, since the durations above are real ones."""

    def __init__(self, rate_hz: float, speed: float, max_lag_s: float) -> None:
        self.permit = _NO_PERMIT
        self._speed = speed
        self._max_lag_s = max_lag_s
        self._n_covered = round(PERMIT_S * speed * rate_hz)
        self._doubts: list[int] = []
        self._newest_sample = -1
        self._arrived_s = -math.inf
        self._fresh_from_s = -math.inf
        self._leased_until_s = -math.inf

    def advance(self, newest_sample: int, age_s: float, now_s: float) -> None:
        """New samples have come, and the newest is `age_s` old."""
        self._newest_sample = newest_sample
        self._arrived_s = now_s
        if age_s > self._max_lag_s * self._speed:
            self._fresh_from_s = now_s + SETTLING_S * self._speed

    def doubt(self, sample: int) -> None:
        """From this sample on, only a permit that has seen it counts."""
        self._doubts.append(sample)

    def renew(self, permit: Permit, now_s: float) -> None:
        self.permit = permit
        self._doubts = [sample for sample in self._doubts if sample > permit.sample]
        if self._covers(self._newest_sample) and not self.is_stale(now_s):
            self._leased_until_s = self._arrived_s + LEASE_S * self._speed

    def allows(self, sample: int) -> bool:
        """Whether a trigger may be decided on this sample."""
        return self._covers(sample) and not self._is_void(sample)

    @property
    def is_withdrawn(self) -> bool:
        """Whether the triggers that have not left yet must be given up."""
        # An interruption lies just after the newest sample.
        return self._is_void(self._newest_sample + 1)

    def is_current(self, now_s: float) -> bool:
        """Whether the analysis is keeping up with a signal that is still coming."""
        return self._covers(self._newest_sample) and self.is_leased(now_s)

    def is_leased(self, now_s: float) -> bool:
        return now_s < self._leased_until_s

    def is_stale(self, now_s: float) -> bool:
        return now_s < self._fresh_from_s

    def _covers(self, sample: int) -> bool:
        return 0 <= sample - self.permit.sample <= self._n_covered

    def _is_void(self, sample: int) -> bool:
        return not self.permit.may_send or any(doubt <= sample for doubt in self._doubts)
