"""How often a rule may fire."""

import math
from collections import deque

from rtcfc.config.rules import RuleSettings

_ROUNDING_S = 1e-9


class Limits:
    """The refractory time and `max_per_minute`, on the times for which triggers are decided."""

    def __init__(self, rule: RuleSettings, fastest_hz: float) -> None:
        """By default there can be a trigger in each cycle of `fastest_hz`."""
        self.refractory_s = 1 / fastest_hz if rule.refractory_s is None else rule.refractory_s
        if rule.phase_deg is not None:
            # A noisy phase can cross its target several times in one go.
            self.refractory_s = max(self.refractory_s, 0.5 / fastest_hz)
        self._max_per_minute = rule.max_per_minute or math.ceil(60 * fastest_hz)
        self._last_minute_s: deque[float] = deque()
        self._last_s = -math.inf

    def take(self, time_s: float) -> bool:
        """Count a trigger at `time_s`, if there is room for it."""
        if time_s - self._last_s < self.refractory_s - _ROUNDING_S:
            return False
        while self._last_minute_s and time_s - self._last_minute_s[0] > 60:
            self._last_minute_s.popleft()
        if len(self._last_minute_s) >= self._max_per_minute:
            return False
        self._last_minute_s.append(time_s)
        self._last_s = time_s
        return True
