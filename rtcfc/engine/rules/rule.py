"""One rule at work: it follows its conditions, and decides when a stimulus is due."""

import cmath
import math
import zlib
from collections.abc import Sequence

import numpy as np

from rtcfc.arrays import Complexes
from rtcfc.config import Config
from rtcfc.config.rules import RuleSettings
from rtcfc.engine.dsp.conditioner import Conditioner
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND
from rtcfc.engine.dsp.predictor import PhasePredictor
from rtcfc.engine.rules.delay import Delay
from rtcfc.engine.rules.holding import Hold, Holder
from rtcfc.engine.rules.limits import Limits
from rtcfc.engine.rules.placement import place
from rtcfc.engine.rules.site import Site
from rtcfc.engine.rules.watch import Watch, rule_notice
from rtcfc.events import Alert, Event, Trigger
from rtcfc.events.layout import Layout
from rtcfc.sampling.blanking import Blanker

MAX_AUTOMATIC_LEAD_S = 0.05
LONGEST_DOUBT_S = 30.0
"""A bout outlives an artefact or a gap, but not one that is longer than this."""
GRACE_S = 4.0
"""Stimulation that is under way outlives a knock, which hides the state for some seconds."""
LOCKING_PATIENCE_S = 30.0
_BLOCK_S = 1 / BLOCKS_PER_SECOND


class Rule:
    def __init__(
        self,
        settings: RuleSettings,
        layout: Layout,
        config: Config,
        conditioner: Conditioner,
        blanker: Blanker,
        input_delay_s: float,
    ) -> None:
        self.settings = settings
        self._placement = placement = place(settings, layout, config)
        self._rate_hz, self._input_delay_s = layout.rate_hz, input_delay_s
        self._device_delay_s = config.triggers.device_delay_ms / 1000
        self._predictor = PhasePredictor(
            layout.rate_hz, placement.phase_hz, settings.min_amplitude_percentile
        )
        columns = [layout.channels.index(name) for name in (placement.phase_channel, placement.channel)]
        self.site = Site(
            conditioner,
            blanker,
            columns,
            layout.rate_hz,
            placement.phase_hz,
            self._predictor,
            self._horizon(math.inf),
        )
        self.watch = Watch(settings, placement, layout, config, conditioner)
        self.limits = Limits(settings, placement.phase_hz[1])
        self.hold: Hold | None = None
        """That of the newest trigger which asked for one."""
        self._delay = None if settings.after_bout_s is None else Delay(settings.after_bout_s)
        # What a delayed control only notes down is spaced as usual, but uses nothing up.
        uncapped = Limits(settings.model_copy(update={"max_per_run": None}), placement.phase_hz[1])
        self._spacing = uncapped if self._delay else self.limits
        self._holder = Holder(settings.max_hold_s)
        # Seeded by name, so that adding a rule does not change the draws of another.
        seeds = np.random.default_rng([config.triggers.seed, zlib.crc32(settings.name.encode())])
        self._sham_draws, self._phase_draws = seeds.spawn(2)
        self._target_deg = self._next_target()
        self._last_true_s = self._last_in_bout_s = self._last_sure_s = self._last_outside_s = -math.inf
        self._last_fired_s: float | None = None
        """None until the first trigger since the rule became true."""
        self._bout_is_sham: bool | None = None
        self._unlocked_since_s = math.inf
        self._newest_estimate = 0j
        self._was_clean = self._was_locked = self._has_decided = False

    def decide_on_phase(self, start_sample: int) -> list[Event]:
        """Look at the samples that the site has just been fed."""
        self._newest_estimate = 0j
        if self._target_deg is None or not (self.watch.verdict and self._is_locked):
            return []
        estimates = self.site.estimates(start_sample - 1)
        self._newest_estimate = estimates.item(-1)
        events: list[Event] = []
        while crossing := self._next_crossing(estimates, start_sample):
            sample, time_s = crossing
            events += self._decide(sample, time_s)
            estimates, start_sample = estimates[sample + 1 - start_sample :], sample + 1
        return events

    @property
    def next_decision_s(self) -> float:
        """About how soon the phase reaches its target. Infinite if the rhythm is far too weak to fire on."""
        if not abs(self._newest_estimate) > self._predictor.min_amplitude / 2:
            return math.inf
        to_go_deg = ((self._target_deg or 0) - math.degrees(cmath.phase(self._newest_estimate))) % 360
        return to_go_deg / 360 / (sum(self._placement.phase_hz) / 2)

    def take_verdict(self) -> None:
        if (since_s := self.site.end_block()) is not None:
            self.watch.unlearn(since_s, self.site.stop / self._rate_hz)

    def observe(self, events: Sequence[Event], automatic_lead_s: float) -> list[Event]:
        """Take the events of the block that has just ended."""
        now_s = self.site.stop / self._rate_hz
        self.take_verdict()
        news = self.watch.update(events, now_s)
        is_clean = bool(self.watch.is_met) and self.site.is_clean(self.site.stop)
        may_fire = is_clean and bool(self.watch.verdict)
        self._was_clean |= may_fire
        self._was_locked |= may_fire and self._is_locked
        if is_clean:
            self._last_sure_s = now_s
        self._holder.follow(self._soonest_s, self._objection(now_s))
        self._follow_bouts(now_s)
        if self._target_deg is not None:
            self.site.teach(self._horizon(automatic_lead_s))
            news += self._explain_silence(now_s)
        elif may_fire and (due_s := self._due_s) is not None and self._spacing.take(due_s):
            news += self._decide(self.site.stop - 1, due_s)
        if self._delay and self._holder.hold:
            self.watch.touches.add(now_s, now_s + _BLOCK_S)
        return news + self._replay(now_s)

    def interrupt(self) -> None:
        self.watch.forget()
        self._last_outside_s = -math.inf
        self._holder.follow(self._soonest_s, "the signal broke off")
        if self.hold:
            self.hold.end(self._soonest_s, "the signal broke off")
        self.site.restart(self.site.stop)

    def why_never(self) -> str:
        """For a rule that has given no trigger."""
        if reason := self.watch.why_never():
            return reason
        if self._has_decided:
            return "the signal ended before its delayed stimulation was due"
        if not self._was_clean:
            return f"the signal on {self._placement.channel} could not be trusted while the rule was true"
        return "it was never true at a strong cycle" if self._was_locked else self._unpredictable

    @property
    def is_in_doubt(self) -> bool:
        """Whether something has come up against a trigger that is still to leave."""
        is_shut = bool(self.watch.gates.shut(self.site.stop / self._rate_hz))
        return is_shut or self.watch.is_state_unknown or not self.site.is_clean(self.site.stop)

    @property
    def _is_locked(self) -> bool:
        return self._predictor.error_deg <= self.settings.max_error_deg

    @property
    def _soonest_s(self) -> float:
        """When a stimulus could come that is decided now."""
        return self._arrival_s(self.site.stop - 1) + self._device_delay_s

    @property
    def _due_s(self) -> float | None:
        """For a rule without a phase: when it fires next, if that is before the next block ends."""
        soonest_s = self._soonest_s
        if self.settings.hold:
            return soonest_s if self._holder.can_start(soonest_s) else None
        if self._last_fired_s is None:
            return soonest_s
        due_s = self._last_fired_s + (self.settings.every_s or math.inf)
        return max(due_s, soonest_s) if due_s < soonest_s + _BLOCK_S - 1.5 / self._rate_hz else None

    def _objection(self, now_s: float) -> str:
        """Why a hold must not go on, or ""."""
        if self.watch.is_met is False:
            return "the rule is no longer true"
        if self.watch.is_paused:
            return "the MI must be measured anew"
        return "the signal or the state is in doubt" * (now_s - self._last_sure_s > GRACE_S)

    def _horizon(self, automatic_lead_s: float) -> int:
        lead_ms = self.settings.lead_ms
        lead_s = min(automatic_lead_s, MAX_AUTOMATIC_LEAD_S) if lead_ms is None else lead_ms / 1000
        # One sample more, because a crossing shows only in the sample after it.
        return math.ceil((lead_s + self._device_delay_s + self._input_delay_s) * self._rate_hz - 1e-9) + 1

    def _arrival_s(self, sample: int) -> float:
        """The time of the newest input that went into a decimated sample."""
        return sample / self._rate_hz + self._input_delay_s

    def _next_crossing(self, estimates: Complexes, start_sample: int) -> tuple[int, float] | None:
        """The deciding sample and the predicted instant. `estimates` begins one sample early."""
        turned = estimates * cmath.rect(1, -math.radians(self._target_deg or 0))
        is_past = turned.imag >= 0
        for index in (is_past[1:] > is_past[:-1]).nonzero()[0].tolist():
            before, after = map(cmath.phase, turned[index : index + 2].tolist())
            if not 0 < after - before < math.pi / 2:
                continue
            sample = start_sample + index
            time_s = (sample + self._predictor.horizon - after / (after - before)) / self._rate_hz
            if (
                abs(estimates[index + 1]) > self._predictor.min_amplitude
                and self.site.is_clean(sample + 1, for_phase=True)
                and not self.watch.gates.shut(sample / self._rate_hz)
                and self._spacing.take(time_s)
            ):
                return sample, time_s
        return None

    def _decide(self, sample: int, time_s: float) -> list[Event]:
        settings = self.settings
        if self._bout_is_sham is None or (settings.sham_per == "trigger" and not settings.hold):
            self._bout_is_sham = bool(self._sham_draws.random() < settings.sham_fraction)
        hold = self._holder.start(time_s) if settings.hold else None
        events: list[Event] = []
        if self._delay:
            self._delay.record(None if hold else time_s, self._bout_is_sham)
            self.watch.touches.add(time_s, time_s + _BLOCK_S)  # so that it pauses as the real thing would
        else:
            events.append(self._trigger(sample, time_s, self._target_deg, self._bout_is_sham, hold))
        if settings.alert and self._last_fired_s is None:
            decided_s, details = round(self._arrival_s(sample), 6), {"rule": settings.name}
            events.append(
                Alert(
                    decided_s,
                    "rule",
                    settings.alert,
                    details,
                    severity="alarm" if settings.notify else "info",
                )
            )
        self._last_fired_s, self._has_decided = time_s, True
        self._target_deg = self._next_target()
        return events

    def _trigger(
        self, sample: int, time_s: float, target_deg: float | None, is_sham: bool, hold: Hold | None
    ) -> Trigger:
        """The rule book gives it its id."""
        self.hold, decided_s = hold, round(self._arrival_s(sample), 6)
        name, channel, hold_s = self.settings.name, self._placement.channel, hold.longest_s if hold else None
        return Trigger(round(time_s, 6), 0, name, channel, decided_s, target_deg, is_sham, hold_s=hold_s)

    def _replay(self, now_s: float) -> list[Event]:
        """A control must not fall into the next bout, so it waits there, and where that cannot be told."""
        if self.watch.is_in_bout or self.watch.gates.shut(now_s):
            self._last_outside_s = -math.inf
        elif self._delay and self.watch.is_in_bout is False and self.site.is_clean(self.site.stop):
            self._last_outside_s = now_s
        if not (self._delay and (replay := self._delay.due(now_s))):
            return []
        may_play, time_s, sample = (
            now_s - self._last_outside_s <= GRACE_S,
            self._soonest_s,
            self.site.stop - 1,
        )
        replay.holder.follow(time_s, "" if may_play else "the control has to wait")
        if self._last_outside_s < now_s:
            return []
        if replay.holder.can_start(time_s) and self.limits.take(time_s):
            return [self._trigger(sample, time_s, None, replay.is_sham, replay.holder.start(time_s))]
        times_s = [time_s + wait_s for wait_s in replay.advance(_BLOCK_S)]
        return [
            self._trigger(sample, at_s, None, replay.is_sham, None)
            for at_s in times_s
            if self.limits.take(at_s)
        ]

    def _next_target(self) -> float | None:
        phase_deg = self.settings.phase_deg
        return round(self._phase_draws.uniform(-180, 180), 1) if phase_deg == "random" else phase_deg

    def _follow_bouts(self, now_s: float) -> None:
        watch = self.watch
        if watch.verdict is False or now_s - self._last_true_s > LONGEST_DOUBT_S:
            self._last_fired_s = None
        if watch.is_in_bout is False or now_s - self._last_in_bout_s > LONGEST_DOUBT_S:
            if self._delay:
                self._delay.end_bout(self._last_in_bout_s + _BLOCK_S, self._holder.spent_s)
            self._bout_is_sham, self._holder.spent_s = None, 0.0
        if watch.verdict or (watch.is_paused and watch.is_met):
            self._last_true_s = now_s
        if watch.is_in_bout:
            self._last_in_bout_s = now_s

    def _explain_silence(self, now_s: float) -> list[Event]:
        if self._is_locked or not self.watch.verdict:
            self._unlocked_since_s = math.inf
            return []
        self._unlocked_since_s = min(self._unlocked_since_s, now_s)
        if not LOCKING_PATIENCE_S < now_s - self._unlocked_since_s < math.inf:
            return []
        self._unlocked_since_s = -math.inf  # once is enough
        return [rule_notice(self.settings.name, now_s, f"is silent: {self._unpredictable}.")]

    @property
    def _unpredictable(self) -> str:
        return (
            f"the phase on {self._placement.phase_channel} cannot be predicted to within "
            f"max_error_deg = {self.settings.max_error_deg:g}. Try a clearer channel, or less lead"
        )
