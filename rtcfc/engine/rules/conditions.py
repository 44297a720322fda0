"""The slow conditions of a rule: the state, the strength of coupling, and the power of a band."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.config.rules import RuleSettings
from rtcfc.engine.dsp.conditioner import BlockVerdict
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND
from rtcfc.engine.dsp.spectrum import frequencies, periodogram
from rtcfc.engine.rules.unstimulated import Intervals, UnstimulatedMeter
from rtcfc.events import Coupling, Event, Fault, Signal, StateEstimate

Truth = bool | None
"""None is "cannot tell" or "not for long enough yet": nothing fires, but the bout is not over either."""

POWER_WINDOW_S = 4
"""An epoch of sleep scoring, which holds two cycles of the slowest delta."""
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
        self.is_met = is_met
        self.is_true = None if is_waiting else is_met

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


class MeasuredCondition(_Sustained):
    """A measure must lie between two limits, which may be percentiles of its own baseline.

    It rests on signal that no stimulus has touched. While stimuli leave too little of that, the last value
    stands for `pause_after_s`. Then the rule falls silent, and so the window can fill again.
    """

    name: str
    """What is measured, in messages."""
    pause_after_s: float

    def __init__(
        self,
        rule: RuleSettings,
        for_s: float,
        window_s: float,
        percentiles: tuple[float | None, float | None],
    ) -> None:
        super().__init__(max(for_s, 0 if rule.state else rule.for_s))
        self.low = 0.0
        self.high = math.inf
        self.window_s = window_s
        self.paused_s = 0.0
        """For how long the last value has been too old to act on."""
        self._rule = rule
        self._percentiles = percentiles
        self._baseline: list[tuple[float, float]] = []
        self._baseline_from_s = 0.0
        self._is_within = self._was_within = False
        self._measured_s = math.inf
        self._lowest, self._highest = math.inf, -math.inf

    @property
    def needs_baseline(self) -> bool:
        return self._percentiles != (None, None) and len(self._baseline) < self._rule.baseline_s

    def update(self, events: Sequence[Event], is_in_state: bool, block: BlockVerdict, now_s: float) -> None:
        """After each block, with its events."""
        raise NotImplementedError

    def describe_limits(self) -> tuple[str, dict[str, float]]:
        """In words, and as the details of a notice."""
        raise NotImplementedError

    def forget(self) -> None:
        super().forget()
        self._is_within = False
        self._measured_s = math.inf
        self.paused_s = 0.0

    def discard_since(self, since_s: float, now_s: float) -> None:
        """The signal has turned out to be untrustworthy from `since_s` until now."""
        while self._baseline and self._baseline[-1][0] > since_s - _FILTER_REACH_S:
            self._baseline.pop()
        self._baseline_from_s = now_s + self.window_s
        self.forget()

    def why_never(self) -> str:
        """Why it has never been true, or "" if it has."""
        if self._longest_s >= 0:
            return self._never_long_enough(f"the {self.name} met its conditions")
        if self._baseline and self.needs_baseline:
            return f"its baseline has {len(self._baseline)} of the {self._rule.baseline_s:g} s that it needs"
        if self._highest < 0:
            return f"the {self.name} was never known from trusted signal that no stimulus had touched"
        if self._was_within:
            return f"the coupling was never significant at max_p_value = {self._rule.max_p_value:g}"
        looked_for, _ = self.describe_limits()
        return (
            f"the {self.name} ranged from {self._lowest:.3g} to {self._highest:.3g}, "
            f"and the rule looks for {looked_for}"
        )

    def _take(
        self,
        value: float,
        time_s: float,
        now_s: float,
        *,
        is_for_baseline: bool,
        is_significant: Truth = True,
    ) -> None:
        """The value of the window that ends at `time_s`. At most one a second `is_for_baseline`."""
        if math.isnan(value):
            self.forget()
        elif not self.needs_baseline:
            self._measured_s = now_s
            self._lowest = min(self._lowest, value)
            self._highest = max(self._highest, value)
            slack = self._rule.hysteresis if self._is_within else 0.0
            self._is_within = self.low * (1 - slack) <= value <= self.high * (1 + slack)
            self._was_within |= self._is_within
            self._judge(self._is_within and is_significant, time_s)
        elif is_for_baseline and time_s >= self._baseline_from_s:
            self._add_to_baseline(time_s, value)

    def _pause_if_old(self, now_s: float) -> None:
        self.paused_s = max(now_s - self._measured_s - self.pause_after_s - _ROUNDING_S, 0)
        if self.paused_s:
            self.is_true = None

    def _add_to_baseline(self, time_s: float, value: float) -> None:
        self._baseline.append((time_s, value))
        if self.needs_baseline:
            return
        values = [value for _, value in self._baseline]
        lowest, highest = self._percentiles
        if lowest is not None:
            self.low = float(np.percentile(values, lowest))
        if highest is not None:
            self.high = float(np.percentile(values, highest))


class CouplingCondition(MeasuredCondition):
    name = "MI"

    def __init__(
        self, rule: RuleSettings, pair: str, column: int, window_s: float, meter: UnstimulatedMeter
    ) -> None:
        super().__init__(rule, rule.mi_for_s, window_s, (rule.min_mi_percentile, rule.max_mi_percentile))
        self.low = rule.min_mi or 0.0
        self.high = math.inf if rule.max_mi is None else rule.max_mi
        self.pause_after_s = rule.pause_after_s or window_s
        self.meter = meter
        self._pair = pair
        self._column = column
        self._p_value = math.nan

    def forget(self) -> None:
        super().forget()
        self._p_value = math.nan

    def update(self, events: Sequence[Event], is_in_state: bool, block: BlockVerdict, now_s: float) -> None:
        is_unstimulated = self.meter.is_unstimulated
        for window in events:
            if isinstance(window, Coupling) and window.pair == self._pair and is_unstimulated(window.time_s):
                self._take_window(window, self._column, is_in_state, now_s)
        for own in self.meter.advance([block])[0]:
            if isinstance(own, Coupling) and not is_unstimulated(own.time_s) and not math.isnan(own.mi[0]):
                self._take_window(own, 0, is_in_state, now_s)
        self._pause_if_old(now_s)
        if self.paused_s:
            self._p_value = math.nan

    def describe_limits(self) -> tuple[str, dict[str, float]]:
        high = min(self.high, 1)
        return f"an MI from {self.low:.5f} to {high:.5f}", {"min_mi": self.low, "max_mi": high}

    def _take_window(self, window: Coupling, column: int, is_in_state: bool, now_s: float) -> None:
        if window.p_value is not None and not self.needs_baseline:
            self._p_value = float(window.p_value[column])
        is_significant: Truth = True
        if self._rule.max_p_value is not None:
            is_significant = None if math.isnan(self._p_value) else self._p_value <= self._rule.max_p_value
        mi = float(window.histogram[column].mi)
        is_for_baseline = window.is_logged and is_in_state
        self._take(mi, window.time_s, now_s, is_for_baseline=is_for_baseline, is_significant=is_significant)


class PowerCondition(MeasuredCondition):
    """Takes a band's power each second, from the spectrum of the last `POWER_WINDOW_S`."""

    name = "power"

    def __init__(
        self, rule: RuleSettings, column: int, rate_hz: float, pause_after_s: float, stimuli: Intervals
    ) -> None:
        super().__init__(rule, 0, POWER_WINDOW_S, (rule.min_power_percentile, rule.max_power_percentile))
        self._column = column
        self._rate_hz = rate_hz
        self.pause_after_s = pause_after_s
        self._stimuli = stimuli
        self._blocks: deque[Floats] = deque(maxlen=POWER_WINDOW_S * BLOCKS_PER_SECOND)
        """The newest ones that are trusted and unstimulated, with no break between them."""
        self._next_sample = 0

    def update(self, events: Sequence[Event], is_in_state: bool, block: BlockVerdict, now_s: float) -> None:
        for event in events:
            if isinstance(event, Signal):
                self._add(event, is_in_state, now_s)
        self._pause_if_old(now_s)

    def describe_limits(self) -> tuple[str, dict[str, float]]:
        upper = f"to {self.high:.3g}" if math.isfinite(self.high) else "upwards"
        return f"a power from {self.low:.3g} {upper}", {"min_power": self.low, "max_power": self.high}

    def _add(self, signal: Signal, is_in_state: bool, now_s: float) -> None:
        if signal.start_sample != self._next_sample:
            self._blocks.clear()
        self._next_sample = signal.start_sample + len(signal.samples)
        fault = signal.faults[self._column]
        if fault not in (Fault.NONE, Fault.BLANKED):
            self.forget()
        if fault or self._stimuli.overlap(signal.start_sample / self._rate_hz, signal.time_s):
            self._blocks.clear()
            return
        self._blocks.append(signal.samples[:, self._column])
        ends_second = round(signal.time_s * BLOCKS_PER_SECOND) % BLOCKS_PER_SECOND == 0
        if ends_second and len(self._blocks) == self._blocks.maxlen:
            self._take(self._power(), signal.time_s, now_s, is_for_baseline=is_in_state)

    def _power(self) -> float:
        assert self._rule.power_hz
        low_hz, high_hz = self._rule.power_hz
        samples = np.concatenate(self._blocks).astype(float)
        hz = frequencies(len(samples), self._rate_hz)
        density = periodogram(samples, self._rate_hz)
        return float(density[(hz >= low_hz) & (hz <= high_hz)].sum() * hz[1])
