"""Follows whether a rule has anything to work with, and raises an alarm when it has had nothing for long."""

import math
from collections.abc import Sequence

from rtcfc.config.rules import RuleSettings
from rtcfc.engine.dsp.conditioner import BlockVerdict
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND
from rtcfc.engine.rules.placement import Placement
from rtcfc.events import Alert, Coupling, Event, Fault, StateEstimate
from rtcfc.events.layout import Layout

_ALARM_BLOCKS = 300 * BLOCKS_PER_SECOND
"""Five minutes: longer than a meal or a bout of grooming."""
_RECOVERY_PACE = 5
"""A block with something to work with makes up for so many without."""


class IdleWatch:
    def __init__(self, rule: RuleSettings, placement: Placement, layout: Layout) -> None:
        self._rule, self._placement = rule, placement
        self._column = layout.channels.index(placement.phase_channel)
        self._has_state = self._has_mi = True
        self._n_idle = 0
        self._has_alarmed = False
        self.waits_for_band = False
        """Whether the band of its phase is no longer like itself, and the rule is to wait for that."""

    def update(
        self, events: Sequence[Event], block: BlockVerdict, now_s: float, *, is_resting: bool
    ) -> list[Event]:
        """After each block. A rule rests while its gate is shut, or while it pauses to measure the MI."""
        rule, placement = self._rule, self._placement
        for event in events:
            if isinstance(event, StateEstimate) and rule.state:
                self._has_state = event.state != "unknown"
            elif (
                isinstance(event, Coupling)
                and event.is_logged
                and rule.uses_mi
                and placement.pair
                and event.pair == placement.pair.name
            ):
                self._has_mi = math.isfinite(event.mi[event.channels.index(placement.channel)])
        is_changed = block.changed_bands.get(placement.phase_hz)
        self.waits_for_band = (
            rule.wait_if_changed
            and rule.phase_deg is not None
            and is_changed is not None
            and bool(is_changed[self._column])
        )
        lack = "" if is_resting else self._lack(block)
        self._n_idle = min(self._n_idle + 1, _ALARM_BLOCKS) if lack else max(self._n_idle - _RECOVERY_PACE, 0)
        details = {"rule": rule.name}
        if self._n_idle == _ALARM_BLOCKS and not self._has_alarmed:
            self._has_alarmed = True
            message = f"Rule {rule.name} has had almost nothing to work with for five minutes: {lack}."
            return [Alert(now_s, "rule_idle", message, details, severity="alarm")]
        if self._has_alarmed and not self._n_idle and not is_resting:
            self._has_alarmed = False
            message = f"Rule {rule.name} has something to work with again."
            return [Alert(now_s, "rule_resumed", message, details, severity="info", ends="rule_idle")]
        return []

    def _lack(self, block: BlockVerdict) -> str:
        channel = self._placement.phase_channel
        if self.waits_for_band:
            return f"its phase band on {channel} has changed, and wait_if_changed is true"
        if block.faults[self._column] not in (Fault.NONE, Fault.BLANKED) or block.is_suspect[self._column]:
            return f"the signal on {channel} cannot be trusted"
        if not self._has_state:
            return "the state is unknown"
        return "" if self._has_mi else f"there is no MI on {self._placement.channel}"
