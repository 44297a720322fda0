"""The slow conditions of a rule: the state, and the strength of coupling."""

import math

import numpy as np

from rtcfc.config.rules import RuleSettings
from rtcfc.engine.dsp.conditioner import BlockVerdict
from rtcfc.engine.rules.unstimulated import UnstimulatedMeter
from rtcfc.events import Coupling, StateEstimate

Truth = bool | None
"""None is "cannot tell" or "not for long enough yet": nothing fires, but the bout is not over either."""

_ROUNDING_S = 1e-6
_FILTER_REACH_S = 1.0


class _Sustained:
    """A condition that is true only once it has been met for a while."""

    def __init__(self, for_s: float) -> None:
        self.is_true: Truth = None
        self.is_met: Truth = None
        self._for_s = for_s
        self._since_s = 0.0
        self._longest_s = -math.inf

    def forget(self) -> None:
        self.is_true = self.is_met = None

    def _judge(self, is_met: Truth, time_s: float) -> None:
        if not self.is_met:
            self._since_s = time_s
        if is_met:
            self._longest_s = max(self._longest_s, time_s - self._since_s)
        is_waiting = is_met and time_s - self._since_s < self._for_s - _ROUNDING_S
        self.is_met, self.is_true = is_met, None if is_waiting else is_met

    def _never_long_enough(self, what: str) -> str:
        if self._longest_s >= self._for_s - _ROUNDING_S:
            return ""
        return f"{what} for {self._longest_s:.0f} s at most, and the rule asks for {self._for_s:g} s"


class StateCondition(_Sustained):
    def __init__(self, rule: RuleSettings) -> None:
        super().__init__(rule.for_s)
        self._states = rule.state or ()
        self._was_known = self._was_guessed = False

    def update(self, estimate: StateEstimate) -> None:
        is_known = estimate.state != "unknown" and not estimate.is_guess
        self._was_known |= is_known
        self._was_guessed |= estimate.is_guess and estimate.state in self._states
        self._judge(estimate.state in self._states if is_known else None, estimate.time_s)

    def why_never(self) -> str:
        """Why it has never been true, or "" if it has."""
        states = " or ".join(self._states)
        if self._longest_s >= 0:
            return self._never_long_enough(f"the state was {states}")
        if self._was_guessed:
            return f"{states} was only ever a guess. Give the run a model of this animal, and check the EMG"
        return f"the state was never {states}" if self._was_known else "the state was never known"


class CouplingCondition(_Sustained):
    """Rests on signal that no stimulus has touched.

    While stimuli leave too little of it, the last MI stands for `pause_after_s`. Then the rule falls
    silent, and so the window can fill again.
    """

    def __init__(self, rule: RuleSettings, column: int, window_s: float, meter: UnstimulatedMeter) -> None:
        super().__init__(max(rule.mi_for_s, 0 if rule.state else rule.for_s))
        self.low_mi = rule.min_mi or 0.0
        self.high_mi = math.inf if rule.max_mi is None else rule.max_mi
        self.meter = meter
        self.pause_after_s = rule.pause_after_s or window_s
        self.paused_s = 0.0
        """For how long the last MI has been too old to act on."""
        self._rule, self._column, self._window_s = rule, column, window_s
        self._learns_from_s = 0.0
        self._baseline: list[tuple[float, float]] = []
        self._p_value = math.nan
        self._is_within = self._was_within = False
        self._measured_s = math.inf
        self._lowest_mi, self._highest_mi = math.inf, -math.inf

    @property
    def needs_baseline(self) -> bool:
        return self._rule.uses_percentiles and len(self._baseline) < self._rule.baseline_s

    def forget(self) -> None:
        super().forget()
        self._p_value, self._is_within = math.nan, False
        self._measured_s, self.paused_s = math.inf, 0.0

    def discard_since(self, since_s: float, now_s: float) -> None:
        """The signal has turned out to be untrustworthy from `since_s` until now."""
        while self._baseline and self._baseline[-1][0] > since_s - _FILTER_REACH_S:
            self._baseline.pop()
        self._learns_from_s = now_s + self._window_s
        self.forget()

    def update(self, logged: list[Coupling], is_in_state: bool, block: BlockVerdict, now_s: float) -> None:
        """After each block, with the pair's windows that the block has brought."""
        is_unstimulated = self.meter.is_unstimulated
        for window in logged:
            if is_unstimulated(window.time_s):
                self._take(window, self._column, is_in_state, now_s)
        for own in self.meter.advance([block])[0]:
            if isinstance(own, Coupling) and not is_unstimulated(own.time_s) and not math.isnan(own.mi[0]):
                self._take(own, 0, is_in_state, now_s)
        self.paused_s = max(now_s - self._measured_s - self.pause_after_s - _ROUNDING_S, 0)
        if self.paused_s:
            self.is_true, self._p_value = None, math.nan

    def why_never(self) -> str:
        if self._longest_s >= 0:
            return self._never_long_enough("the MI met its conditions")
        if self._baseline and self.needs_baseline:
            return f"its baseline has {len(self._baseline)} of the {self._rule.baseline_s:g} s that it needs"
        if self._highest_mi < 0:
            return "there was never an MI on trusted signal that no stimulus had touched"
        if self._was_within:
            return f"the coupling was never significant at max_p_value = {self._rule.max_p_value:g}"
        return (
            f"the MI ranged from {self._lowest_mi:.5f} to {self._highest_mi:.5f}, and the rule looks for "
            f"{self.low_mi:.5f} to {min(self.high_mi, 1):.5f}"
        )

    def _take(self, window: Coupling, column: int, is_in_state: bool, now_s: float) -> None:
        mi = float(window.histogram[column].mi)
        if math.isnan(mi):
            self.forget()
        elif not self.needs_baseline:
            self._measured_s = now_s
            self._lowest_mi, self._highest_mi = min(self._lowest_mi, mi), max(self._highest_mi, mi)
            if window.p_value is not None:
                self._p_value = float(window.p_value[column])
            slack = self._rule.hysteresis if self._is_within else 0.0
            self._is_within = self.low_mi * (1 - slack) <= mi <= self.high_mi * (1 + slack)
            self._was_within |= self._is_within
            self._judge(self._is_within and self._is_significant(), window.time_s)
        elif window.is_logged and is_in_state and window.time_s >= self._learns_from_s:
            self._add_to_baseline(window.time_s, mi)

    def _is_significant(self) -> Truth:
        if self._rule.max_p_value is None:
            return True
        return None if math.isnan(self._p_value) else self._p_value <= self._rule.max_p_value

    def _add_to_baseline(self, time_s: float, mi: float) -> None:
        self._baseline.append((time_s, mi))
        if self.needs_baseline:
            return
        values = [mi for _, mi in self._baseline]
        if self._rule.min_mi_percentile is not None:
            self.low_mi = float(np.percentile(values, self._rule.min_mi_percentile))
        if self._rule.max_mi_percentile is not None:
            self.high_mi = float(np.percentile(values, self._rule.max_mi_percentile))
