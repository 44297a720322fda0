"""An output that stays on for a while."""

import math
from dataclasses import dataclass

RESTART_S = 1.0
"""The least time between two holds of one rule."""
_SHORTEST_S = 0.05
"""What is left of an allowance is not worth a hold below half a block."""


@dataclass
class Hold:
    """A hold as the rule has asked for it. The trigger side may end it sooner."""

    start_s: float
    longest_s: float
    stop_s: float | None = None
    why: str = ""
    """What ended it."""

    def end(self, time_s: float, why: str) -> None:
        if self.stop_s is not None:
            return
        if self.is_time_up(time_s):
            self.stop_s = self.start_s + self.longest_s
            self.why = "its time was up"
        else:
            self.stop_s = max(time_s, self.start_s)
            self.why = why

    def is_time_up(self, time_s: float) -> bool:
        return time_s >= self.start_s + self.longest_s - 1e-6


class Holder:
    """Spends an allowance of time, in one hold or, if that is cut short, in several."""

    def __init__(self, allowance_s: float) -> None:
        self.allowance_s = allowance_s
        self.spent_s = 0.0
        self.hold: Hold | None = None
        self._rested_s = -math.inf

    @property
    def is_spent(self) -> bool:
        return self.allowance_s - self.spent_s < _SHORTEST_S

    def follow(self, time_s: float, objection: str) -> None:
        """End the hold if there is an objection to it, or if its time is up."""
        if not (hold := self.hold):
            return
        if objection or hold.is_time_up(time_s):
            hold.end(time_s, objection)
        if hold.stop_s is not None:
            self.spent_s += hold.stop_s - hold.start_s
            self.hold = None
            self._rested_s = time_s + RESTART_S

    def can_start(self, time_s: float) -> bool:
        return not self.hold and not self.is_spent and time_s >= self._rested_s

    def start(self, time_s: float) -> Hold:
        self.hold = Hold(time_s, round(self.allowance_s - self.spent_s, 6))
        return self.hold
