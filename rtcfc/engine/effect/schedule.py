"""Cuts the time in which a rule is true into real and sham blocks, and keeps count of what each one got."""

from collections import Counter, deque
from dataclasses import dataclass, field

import numpy as np

from rtcfc.config.rules import Phase, RuleSettings
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND
from rtcfc.trigger.messages import Delivery

SETTLING_S = 0.25
"""Left out at the start of a block: a permit takes up to 0.1 s to act, and theta's filter smears as much."""
_MAX_EXPIRED_SHARE = 0.2
"""A busy computer misses the odd cycle. A block that misses more did not get what was planned."""
_MAX_SPANS = 1000
"""For a stream that is too slow for any pair, whose blocks nothing measures."""


@dataclass(eq=False)
class ArmBlock:
    """`block_s` of the time in which the rule is true. It goes on where it left off after an interruption."""

    phase_deg: Phase
    is_sham: bool
    n_steps_left: int
    partner: "ArmBlock | None" = None
    """For the second block of a pair, the first."""
    outcomes: Counter[str] = field(default_factory=Counter)
    has_stray_trigger: bool = False

    def objection(self, *, is_rehearsal: bool) -> str:
        """Why it cannot stand for its arm, or ""."""
        if self.outcomes["dry_run"] and not is_rehearsal:
            return "nothing is being sent. Arm the rig"
        if self.outcomes["expired"] > _MAX_EXPIRED_SHARE * self.outcomes.total():
            return "triggers expire before they are sent"
        if self.has_stray_trigger:
            return "the monitor is too far behind the signal to keep the blocks apart"
        if not self.outcomes:
            return "blocks pass without a trigger. If that lasts, raise block_s"
        return ""


@dataclass(eq=False)
class Span:
    """An unbroken stretch of one block."""

    block: ArmBlock
    start_s: float
    settled_s: float
    """From here on it is measured."""
    stop_s: float
    ends_block: bool = False


class BlockSchedule:
    """Each phase gets a real and a sham block in a row, so that the two are blanked at the same phase.

    A set has one such pair for each phase. The order of the pairs, and the order in each pair, is random.
    """

    def __init__(self, rule: RuleSettings, device_delay_ms: float, draws: np.random.Generator) -> None:
        self.current: ArmBlock | None = None
        """The block of the next step. None in a pause, and while the rule is not true."""
        self.spans: deque[Span] = deque(maxlen=_MAX_SPANS)
        """In order. The estimator removes those that it has measured."""
        self._phases = rule.phases
        self._draws = draws
        self._n_block_steps = round(rule.block_s * BLOCKS_PER_SECOND)
        self._n_pause_steps = round(rule.block_pause_s * BLOCKS_PER_SECOND)
        self._settling_s = SETTLING_S + (device_delay_ms + (rule.lead_ms or 0)) / 1000
        self._planned: deque[ArmBlock] = deque()
        self._n_pause_steps_left = 0

    def step(self, now_s: float, *, is_true: bool) -> None:
        """Decide on the tenth of a second that begins now."""
        previous, self.current = self.current, None
        if self._n_pause_steps_left:
            self._n_pause_steps_left -= 1
            return
        if not is_true:
            return
        if not self._planned:
            self._plan_set()
        self.current = block = self._planned[0]
        if block is not previous:
            self.spans.append(Span(block, now_s, now_s + self._settling_s, now_s))
        self.spans[-1].stop_s = now_s + 1 / BLOCKS_PER_SECOND
        block.n_steps_left -= 1
        if not block.n_steps_left:
            self.spans[-1].ends_block = True
            self._planned.popleft()
            self._n_pause_steps_left = self._n_pause_steps

    def interrupt(self) -> None:
        self.current = None

    def note(self, delivery: Delivery) -> None:
        """Check what really happened against the block in which it happened."""
        span = next((span for span in reversed(self.spans) if span.start_s <= delivery.time_s), None)
        if span is None:
            return
        # A trigger is decided ahead, so it may lie beyond the steps that have been taken.
        goes_on = span.block is self.current and not span.ends_block
        if delivery.time_s >= span.stop_s and not goes_on:
            return
        block, trigger = span.block, delivery.trigger
        has_its_phase = block.phase_deg in ("random", trigger.target_phase_deg)
        if has_its_phase and trigger.is_sham == block.is_sham:
            block.outcomes[delivery.outcome] += 1
        elif delivery.time_s >= span.settled_s:
            block.has_stray_trigger = True

    def _plan_set(self) -> None:
        for index in self._draws.permutation(len(self._phases)):
            begins_with_sham = bool(self._draws.integers(2))
            first = ArmBlock(self._phases[index], begins_with_sham, self._n_block_steps)
            second = ArmBlock(self._phases[index], not begins_with_sham, self._n_block_steps, partner=first)
            self._planned += [first, second]
