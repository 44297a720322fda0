"""All the conditions of one rule together: whether it is true, and whether a bout is under way."""

from collections.abc import Sequence

from rtcfc.config import Config
from rtcfc.config.rules import RuleSettings
from rtcfc.engine.dsp.conditioner import BlockVerdict, Conditioner
from rtcfc.engine.rules.conditions import (
    CouplingCondition,
    MeasuredCondition,
    PowerCondition,
    StateCondition,
    Truth,
)
from rtcfc.engine.rules.gates import Gates
from rtcfc.engine.rules.idleness import IdleWatch
from rtcfc.engine.rules.placement import Placement
from rtcfc.engine.rules.unstimulated import Intervals, UnstimulatedMeter
from rtcfc.events import Event, Notice, StateEstimate
from rtcfc.events.layout import Layout

_STARVED_WINDOWS = 3
_STARVED_MARGIN_S = 10.0
"""A pause of so many windows and this much more is no longer the rule's own."""


def rule_notice(name: str, now_s: float, message: str, **details: float) -> Notice:
    return Notice(now_s, "rule", f"Rule {name} {message}", {"rule": name, **details})


def _together(truths: Sequence[Truth]) -> Truth:
    return False if False in truths else None if None in truths else True


class RuleConditions:
    """Takes the events of each block, and says in `is_true` whether the rule is."""

    def __init__(
        self, rule: RuleSettings, placement: Placement, layout: Layout, config: Config, signal: Conditioner
    ) -> None:
        self.is_true: Truth = None
        self.is_met: Truth = None
        """Like `is_true`, without asking for how long."""
        self.is_in_bout: Truth = None
        """In the rule's state; without one, whether the rule is true."""
        self.gates = Gates(rule)
        self.stimuli = Intervals()
        """When stimuli were at work that this rule's MI and power must leave out."""
        self._rule = rule
        self._has_own_states = placement.channel not in layout.of_other_animals
        self._state = StateCondition(rule) if rule.state else None
        self._measured: list[MeasuredCondition] = []
        if placement.pair and rule.uses_mi:
            column = placement.pair.channels.index(placement.channel)
            meter = UnstimulatedMeter(placement.pair, column, layout, config, signal, self.stimuli)
            self._measured.append(
                CouplingCondition(rule, placement.pair.name, column, config.window_s, meter)
            )
        if rule.power_hz:
            column = layout.channels.index(placement.channel)
            pause_after_s = rule.pause_after_s or config.window_s
            self._measured.append(PowerCondition(rule, column, layout.rate_hz, pause_after_s, self.stimuli))
        self._conditions: list[StateCondition | MeasuredCondition] = [
            *filter(None, [self._state]),
            *self._measured,
        ]
        self._idleness = IdleWatch(rule, placement, layout)
        self._shut = self._last_shut = ""
        self._opened_s = 0.0
        self._was_open = self._was_true = False
        self._told: set[str] = set()

    @property
    def is_paused(self) -> bool:
        """Whether it is silent in order to measure the MI or the power."""
        return any(condition.paused_s for condition in self._measured)

    @property
    def is_shut(self) -> bool:
        return bool(self._shut)

    @property
    def is_state_unknown(self) -> bool:
        return bool(self._state and self._state.is_met is None)

    def restart(self, next_sample: int) -> None:
        for condition in self._measured:
            if isinstance(condition, CouplingCondition):
                condition.meter.restart(next_sample)

    def forget(self) -> None:
        self.is_true = self.is_met = self.is_in_bout = None
        for condition in self._conditions:
            condition.forget()

    def discard_since(self, since_s: float, now_s: float) -> None:
        for condition in self._measured:
            condition.discard_since(since_s, now_s)

    def update(
        self, events: Sequence[Event], block: BlockVerdict, now_s: float, newest_s: float
    ) -> list[Event]:
        """Take the events of the block that ends at `now_s`, whose last sample came at `newest_s`."""
        state, conditions = self._state, self._conditions
        for event in events:
            if state and self._has_own_states and isinstance(event, StateEstimate):
                state.update(event)
        notices = self._follow_gates(now_s, newest_s)
        for condition in self._measured:
            notices += self._follow_measure(condition, events, block, now_s)
        truths = [each.is_true for each in conditions] or [now_s - self._opened_s >= self._rule.for_s - 1e-6]
        notices += self._idleness.update(events, block, now_s, is_resting=self.is_shut or self.is_paused)
        if self._idleness.waits_for_band:
            truths.append(None)
        self.is_true = _together([not self._shut, *truths])
        self.is_met = _together([not self._shut, *(each.is_met for each in conditions)])
        self.is_in_bout = state.is_met if state else self.is_met if self.is_paused else self.is_true
        self._was_true |= bool(self.is_true)
        self.stimuli.prune(now_s)
        return notices

    def why_never(self) -> str:
        """Why the rule has never been true, or "" if it has."""
        if self._was_true:
            return ""
        if not self._was_open and self._last_shut:
            return f"its gate never opened: it waits {self._last_shut}"
        if self._state and not self._has_own_states:
            return "the states are those of another animal. Give each its own [[animals]] table"
        reasons = [condition.why_never() for condition in self._conditions]
        if not reasons:
            return f"it was never left to run for its for_s = {self._rule.for_s:g} s"
        return next(filter(None, reasons), "each of its conditions was met, but never all at once")

    def _follow_gates(self, now_s: float, newest_s: float) -> list[Event]:
        was_shut = self._shut
        # The trigger side takes a permit to have seen every marker up to its newest sample.
        self._shut = self.gates.shut(max(now_s, newest_s))
        self.gates.settle(now_s)
        self._was_open |= not self._shut
        self._last_shut = self._shut or self._last_shut
        notices = []
        if (self._rule.from_time or self._rule.until_time) and self.gates.midnight_s is None:
            notices = self._once(now_s, "ignores its times of day here, because a rehearsal has no clock.")
        if self._shut == was_shut:
            return notices
        self._opened_s = now_s
        message = f"is off {self._shut}." if self._shut else "may run now: its gate is open."
        return [*notices, rule_notice(self._rule.name, now_s, message)]

    def _follow_measure(
        self, condition: MeasuredCondition, events: Sequence[Event], block: BlockVerdict, now_s: float
    ) -> list[Event]:
        needed_baseline = condition.needs_baseline
        condition.update(events, self._state is None or bool(self._state.is_met), block, now_s)
        if needed_baseline and not condition.needs_baseline:
            words, limits = condition.describe_limits()
            return [
                rule_notice(self._rule.name, now_s, f"has its baseline, and now looks for {words}.", **limits)
            ]
        if condition.paused_s > _STARVED_WINDOWS * condition.window_s + _STARVED_MARGIN_S:
            message = f"is silent, because stimuli leave it no untouched signal for its {condition.name}."
            return self._once(now_s, message)
        if condition.paused_s:
            message = (
                f"pauses after {condition.pause_after_s:g} s of stimulation, here and from now on, "
                f"to measure the {condition.name} on signal that no stimulus has touched."
            )
            return self._once(now_s, message)
        return []

    def _once(self, now_s: float, message: str) -> list[Event]:
        if message in self._told:
            return []
        self._told.add(message)
        return [rule_notice(self._rule.name, now_s, message)]
