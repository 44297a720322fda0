"""One rule in the analysis: it follows its conditions, and after each block gives a permit."""

import math
from collections.abc import Sequence

from rtcfc.config import Config
from rtcfc.config.rules import RuleSettings
from rtcfc.engine.dsp.conditioner import Block, BlockVerdict, Conditioner
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND
from rtcfc.engine.dsp.predictor import PhasePredictor
from rtcfc.engine.effect.schedule import BlockSchedule
from rtcfc.engine.rules.bursts import MIN_BASELINE_S, BurstBaseline
from rtcfc.engine.rules.delay import DelayedControl
from rtcfc.engine.rules.holding import Hold, Holder
from rtcfc.engine.rules.placement import place, plan_rule
from rtcfc.engine.rules.site import Site
from rtcfc.engine.rules.truth import RuleConditions, rule_notice
from rtcfc.events import Alert, Event
from rtcfc.events.layout import Layout
from rtcfc.trigger.limits import Limits
from rtcfc.trigger.messages import BurstSearch, Delivery, Permit, PhaseSearch, Request
from rtcfc.trigger.side import random_draws

MAX_AUTOMATIC_LEAD_S = 0.05
"""Predicting further ahead scatters triggers over most of a theta cycle."""
LONGEST_DOUBT_S = 30.0
"""A bout outlives an artefact or a gap, but not one that is longer than this."""
GRACE_S = 4.0
"""Stimulation that is under way outlives an artefact, which hides the state for some seconds."""
LOCKING_PATIENCE_S = 30.0
"""A predictor locks within about 12 s, so after this long the user is told why nothing fires."""
_BLOCK_S = 1 / BLOCKS_PER_SECOND
_ROUNDING_S = 1e-6


class Rule:
    def __init__(
        self,
        settings: RuleSettings,
        layout: Layout,
        config: Config,
        signal: Conditioner,
        input_delay_s: float,
    ) -> None:
        """`input_delay_s` is how far the decimator looks ahead."""
        self.settings = settings
        self._placement = placement = place(settings, layout, config)
        self._layout = layout
        self._input_delay_s = input_delay_s
        self._device_delay_s = config.triggers.device_delay_ms / 1000
        self._predictor = PhasePredictor(
            layout.rate_hz, placement.phase_hz, settings.min_amplitude_percentile
        )
        columns = [layout.channels.index(name) for name in (placement.phase_channel, placement.channel)]
        self._bursts = None
        if settings.burst_hz:
            veto_columns = [layout.channels.index(placement.veto_channel)] if placement.veto_channel else []
            self._bursts = BurstBaseline(settings, [columns[0], *veto_columns], layout.rate_hz)
            columns += veto_columns
        self._leader = config.yoked_to
        self.site = Site(
            columns, layout.rate_hz, placement.phase_hz, self._predictor, self._horizon(math.inf)
        )
        self.conditions = RuleConditions(settings, placement, layout, config, signal)

        # The trigger side enforces the limits. These only keep the rule from asking for what it would refuse.
        self._spacing = Limits(settings, placement.phase_hz[1])
        self._delay = None if settings.after_bout_s is None else DelayedControl(settings.after_bout_s)
        self._holder = Holder(settings.max_hold_s)
        self._requested_hold: Hold | None = None
        self._sham_draws, _ = random_draws(plan_rule(settings, layout, config))
        self._bout_is_sham: bool | None = None
        self.blocks: BlockSchedule | None = None
        if settings.sham_per == "block" and not self._leader:
            self.blocks = BlockSchedule(settings, config.triggers.device_delay_ms, self._sham_draws)

        self._last_true_s = self._last_in_bout_s = self._last_sure_s = self._last_outside_s = -math.inf
        self._last_fired_s: float | None = None
        """None until the first trigger since the rule became true."""
        self._has_alerted = False
        self._unlocked_since_s = math.inf
        self._was_clean = self._was_locked = self._has_recorded = False

    def restart(self, next_sample: int) -> None:
        self.site.restart(next_sample)
        self.conditions.restart(next_sample)

    def interrupt(self) -> None:
        """The signal breaks off here: nothing that was true is known to be so any longer."""
        self.conditions.forget()
        if self.blocks:
            self.blocks.interrupt()
        self._last_outside_s = -math.inf
        self._holder.follow(self._soonest_s, "the signal broke off")
        if self._requested_hold:
            self._requested_hold.end(self._soonest_s, "the signal broke off")

    def observe(
        self, block: Block, verdict: BlockVerdict, events: Sequence[Event], lead_s: float
    ) -> list[Event]:
        """Take the next block and its events. `lead_s` is what the stream and the outputs need."""
        now_s = block.stop / self._layout.rate_hz
        if (since_s := self.site.add(block, verdict)) is not None:
            self.conditions.discard_since(since_s, now_s)
            if self._bursts:
                self._bursts.discard()
        notices = self.conditions.update(events, verdict, now_s, self._newest_s)
        if self.blocks:
            self.blocks.step(now_s, is_true=bool(self.conditions.is_true))
        if self.conditions.is_met and self.site.is_clean:
            self._last_sure_s = now_s
        self._was_clean |= self._may_fire
        self._was_locked |= self._may_fire and self._is_locked
        self._holder.follow(self._soonest_s, self._hold_objection(now_s))
        self._follow_bouts(now_s)
        if self.settings.phase_deg is not None:
            self.site.train(self._horizon(lead_s))
            notices += self._explain_silence(now_s)
        if self._bursts:
            is_undisturbed = self.site.is_clean and not block.is_stimulated
            self._bursts.add(block.samples, is_undisturbed=is_undisturbed, counts=self._is_in_state)
        return notices

    def permit(self, blank_s: dict[str, float]) -> tuple[Permit, list[Event]]:
        """After `observe`: what the rule may do until the next block, and any alert of a delayed control."""
        now_s = self.site.stop / self._layout.rate_hz
        sample = round(self._newest_s * self._layout.source.rate_hz)
        if self._leader:
            # A yoked control gets its leader's stimuli whatever its own signal shows.
            return Permit(
                self.settings.name, sample, may_send=True, normal=self.site.normal, blank_s=blank_s
            ), []
        search = self._search()
        requests = self._requests()
        sham_chance = self._sham_chance() if search or requests else 0.0
        alerts: list[Event] = []
        if self._delay:
            alerts = [alert for request in requests for alert in self._record(request)]
            if self._holder.hold:
                self.conditions.stimuli.add(now_s, now_s + _BLOCK_S)
            requests, sham_chance = self._replay(self._delay, now_s)
        elif requests:
            self._requested_hold = self._holder.hold
        hold = self._requested_hold
        permit = Permit(
            rule=self.settings.name,
            sample=sample,
            may_send=self.site.is_clean and not (self.conditions.is_shut or self.conditions.is_state_unknown),
            normal=self.site.normal,
            search=search,
            requests=tuple(requests),
            sham_chance=sham_chance,
            hold_objection=hold.why if hold else "",
            blank_s=blank_s,
        )
        return permit, alerts

    def note_delivery(self, delivery: Delivery) -> list[Event]:
        if delivery.outcome == "expired":
            self.note_hold_end(delivery, delivery.time_s, "it expired")
        return [] if self._delay else self._alert(delivery.trigger.decided_s)

    def note_hold_end(self, start: Delivery, time_s: float, why: str) -> None:
        hold = self._requested_hold
        if hold and abs(hold.start_s - start.trigger.time_s) < _ROUNDING_S:
            hold.end(time_s, why)

    def note_crossing(self, time_s: float) -> list[Event]:
        """A delayed control would have fired at this phase or burst."""
        return self._record(Request(time_s)) if self._spacing.take(time_s) else []

    def why_never(self) -> str:
        """For a rule that has given no trigger."""
        if self._leader:
            return f"it is yoked to {self._leader}, whose stimuli it gets only in a live run"
        if reason := self.conditions.why_never():
            return reason
        if self._has_recorded:
            return "the signal ended before its delayed stimulation was due"
        if not self._was_clean:
            return f"the signal on {self._placement.channel} could not be trusted while the rule was true"
        if self._bursts and self._bursts.search:
            return f"no burst was burst_sd = {self.settings.burst_sd:g} above the usual level for long enough"
        if self._bursts:
            return f"it was not true for the {MIN_BASELINE_S} s in which it learns the band's usual level"
        return "it was never true at a strong cycle" if self._was_locked else self._unpredictable

    @property
    def _may_fire(self) -> bool:
        if self.blocks and not self.blocks.current:
            return False
        return bool(self.conditions.is_true) and self.site.is_clean

    @property
    def _is_in_state(self) -> bool:
        return not self.settings.state or bool(self.conditions.is_in_bout)

    @property
    def _is_locked(self) -> bool:
        return self._predictor.error_deg <= self.settings.max_error_deg

    @property
    def _newest_s(self) -> float:
        """The time of the newest sample of the stream that went into the last block."""
        return (self.site.stop - 1) / self._layout.rate_hz + self._input_delay_s

    @property
    def _soonest_s(self) -> float:
        """When a stimulus could come that is asked for now."""
        return self._newest_s + self._device_delay_s

    def _horizon(self, automatic_lead_s: float) -> int:
        lead_ms = self.settings.lead_ms
        lead_s = min(automatic_lead_s, MAX_AUTOMATIC_LEAD_S) if lead_ms is None else lead_ms / 1000
        ahead_s = lead_s + self._device_delay_s + self._input_delay_s
        # One sample more, because a crossing shows only in the sample after it.
        return math.ceil(ahead_s * self._layout.rate_hz - 1e-9) + 1

    def _search(self) -> PhaseSearch | BurstSearch | None:
        if self._bursts:
            return self._bursts.search if self._may_fire else None
        phase_deg, predictor = self.settings.phases[0], self._predictor
        if self.blocks and self.blocks.current:
            phase_deg = self.blocks.current.phase_deg
        if phase_deg is None or not (self._may_fire and self._is_locked):
            return None
        target_deg = None if phase_deg == "random" else phase_deg
        return PhaseSearch(predictor.taps, predictor.horizon, predictor.min_amplitude, target_deg)

    def _requests(self) -> list[Request]:
        """For a rule that goes by the clock: its next trigger, if that is due before the next block ends."""
        if self.settings.needs_every_sample or not self._may_fire:
            return []
        due_s = self._due_s()
        if due_s is None or not self._spacing.take(due_s):
            return []
        self._last_fired_s = due_s
        return [Request(due_s, self._holder.start(due_s).longest_s if self.settings.hold else None)]

    def _due_s(self) -> float | None:
        soonest_s = self._soonest_s
        if self.settings.hold:
            return soonest_s if self._holder.can_start(soonest_s) else None
        if self._last_fired_s is None:
            return soonest_s
        due_s = self._last_fired_s + (self.settings.every_s or math.inf)
        # Blocks differ in length by a sample, and the next must not find this one due in the past.
        next_soonest_s = soonest_s + _BLOCK_S - 1.5 / self._layout.rate_hz
        return max(due_s, soonest_s) if due_s < next_soonest_s else None

    def _sham_chance(self) -> float:
        settings = self.settings
        if self.blocks and self.blocks.current:
            return float(self.blocks.current.is_sham)
        if settings.sham_per == "trigger" and not (settings.hold or self._delay):
            return settings.sham_fraction
        if self._bout_is_sham is None:
            self._bout_is_sham = bool(self._sham_draws.random() < settings.sham_fraction)
        return float(self._bout_is_sham)

    def _hold_objection(self, now_s: float) -> str:
        """Why a hold must not go on, or ""."""
        if self.conditions.is_met is False:
            return "the rule is no longer true"
        if self.conditions.is_paused:
            return "the MI or the power must be measured anew"
        if now_s - self._last_sure_s > GRACE_S:
            return "the signal or the state is in doubt"
        return ""

    def _record(self, request: Request) -> list[Event]:
        """Note down what a delayed control would have sent."""
        assert self._delay
        self._has_recorded = True
        self._delay.record(None if request.hold_s else request.time_s, bool(self._bout_is_sham))
        # So that it pauses to measure the MI, as the real thing would.
        self.conditions.stimuli.add(request.time_s, request.time_s + _BLOCK_S)
        return self._alert(round(self._newest_s, 6))

    def _replay(self, delay: DelayedControl, now_s: float) -> tuple[list[Request], float]:
        """What a delayed control sends now, and its chance of being sham.

        It must not fall into the next bout, so it waits there, and where that cannot be told.
        """
        if self.conditions.is_in_bout or self.conditions.is_shut:
            self._last_outside_s = -math.inf
        elif self.conditions.is_in_bout is False and self.site.is_clean:
            self._last_outside_s = now_s
        if not (replay := delay.due(now_s)):
            return [], 0.0
        time_s = self._soonest_s
        may_go_on = now_s - self._last_outside_s <= GRACE_S
        replay.holder.follow(time_s, "" if may_go_on else "the control has to wait")
        if self._last_outside_s < now_s:
            return [], 0.0
        if replay.holder.can_start(time_s):
            self._requested_hold = replay.holder.start(time_s)
            return [Request(time_s, self._requested_hold.longest_s)], float(replay.is_sham)
        return [Request(time_s + wait_s) for wait_s in replay.advance(_BLOCK_S)], float(replay.is_sham)

    def _alert(self, time_s: float) -> list[Event]:
        """The rule's own alert, at the first trigger each time that it becomes true."""
        settings = self.settings
        if self._has_alerted or not settings.alert:
            return []
        self._has_alerted = True
        details = {"rule": settings.name}
        return [
            Alert(time_s, "rule", settings.alert, details, severity="alarm" if settings.notify else "info")
        ]

    def _follow_bouts(self, now_s: float) -> None:
        conditions = self.conditions
        if conditions.is_true is False or now_s - self._last_true_s > LONGEST_DOUBT_S:
            self._last_fired_s = None
            self._has_alerted = False
        if conditions.is_in_bout is False or now_s - self._last_in_bout_s > LONGEST_DOUBT_S:
            if self._delay:
                self._delay.end_bout(self._last_in_bout_s + _BLOCK_S, self._holder.spent_s)
            self._bout_is_sham = None
            self._holder.spent_s = 0.0
        if conditions.is_true or (conditions.is_paused and conditions.is_met):
            self._last_true_s = now_s
        if conditions.is_in_bout:
            self._last_in_bout_s = now_s

    def _explain_silence(self, now_s: float) -> list[Event]:
        if self._is_locked or not self.conditions.is_true:
            self._unlocked_since_s = math.inf
            return []
        self._unlocked_since_s = min(self._unlocked_since_s, now_s)
        if not LOCKING_PATIENCE_S < now_s - self._unlocked_since_s < math.inf:
            return []
        self._unlocked_since_s = -math.inf  # Once is enough.
        return [rule_notice(self.settings.name, now_s, f"is silent: {self._unpredictable}.")]

    @property
    def _unpredictable(self) -> str:
        return (
            f"the phase on {self._placement.phase_channel} cannot be predicted to within "
            f"max_error_deg = {self.settings.max_error_deg:g}. Try a clearer channel, or less lead"
        )
