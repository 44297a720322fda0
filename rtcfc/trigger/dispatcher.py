"""The arm switch and the outputs: sends each trigger at its time, or not at all."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol, TypeVar, cast

from rtcfc.events import Outcome, Trigger
from rtcfc.trigger.limits import Limits
from rtcfc.trigger.messages import Arming, Delivery, HoldEnd, OutputFailure, Report, RulePlan
from rtcfc.trigger.permission import LEASE_S, Permission

OUTPUT_ORDER = ("serial", "callback", "mqtt", "lsl")
REFRACTORY_SLACK_S = 0.002
"""So that a rule which fires as often as it may does not fall further behind with each trigger."""
RENEWAL_S = 0.1
"""How often the stimulator is told to go on holding."""

_NOTICE_S = 0.003
"""An output is asked this early whether it is ready, since a broker takes a moment to say so."""
_HOLD_IS_OVER = "the hold was over before it could begin"

_Answer = TypeVar("_Answer")


class Clock(Protocol):
    @property
    def speed(self) -> float:
        """Seconds of signal for each real second."""

    def now_s(self) -> float:
        """The present, in seconds of signal."""

    def wall_s(self, time_s: float) -> float:
        """The same instant by the outputs' clock."""


class Output(Protocol):
    """No method waits for more than a moment."""

    def is_ready(self) -> bool:
        """If not, it is asked again until the trigger's deadline."""

    def fire(self, trigger: Trigger, deadline_s: float) -> float | None:
        """When the trigger left, or None if it did not and never will."""

    def halt(self) -> None:
        """End whatever is still going on."""


class HoldingOutput(Output, Protocol):
    """Drops a hold by itself, `LEASE_S` after it was last renewed."""

    def renew(self, trigger: Trigger) -> bool:
        """Whether the output is still held."""

    def release(self, trigger: Trigger) -> None: ...


@dataclass(eq=False)
class Rule:
    """What the trigger side keeps for one rule."""

    plan: RulePlan
    permission: Permission
    limits: Limits
    route: tuple[str, ...]
    """Its outputs. The first is taken to be the stimulator."""
    n_counted: int = 0
    """Towards `max_per_run`."""
    rested_s: float = -math.inf
    may_be_on: bool = False
    hold: Delivery | None = None
    hold_renewed_s: float = -math.inf


@dataclass(eq=False)
class _Scheduled:
    rule: Rule
    trigger: Trigger
    due_s: float
    deadline_s: float
    output: str | None = None
    """Set once it has been sent, and only this later output is still to get it."""

    @property
    def start_s(self) -> float:
        # Decisions are spaced already, but a long chunk delivers several at once.
        return self.due_s if self.output else max(self.due_s, self.rule.rested_s)


class Dispatcher:
    """Starts disarmed. `outputs` are by animal and by name, and `report` takes an animal's name first."""

    def __init__(
        self,
        outputs: Mapping[str, Mapping[str, Output]],
        clock: Clock,
        report: Callable[[str, Report], None],
        *,
        counts_dry_runs: bool,
    ) -> None:
        """A rehearsal counts dry runs towards `max_per_run`. Live, watching unarmed uses nothing up."""
        self.rules: list[Rule] = []
        self.armed: set[str] = set()
        self.n_carried: Counter[tuple[str, str]] = Counter()
        self.n_missed: Counter[tuple[str, str]] = Counter()
        """By animal and output: the triggers that it could not carry, although they were sent."""
        self._outputs = outputs
        self._clock = clock
        self._report = report
        self._counts_dry_runs = counts_dry_runs
        self._scheduled: list[_Scheduled] = []

    def arm(self, animal: str, origin: str) -> None:
        if animal in self.armed:
            return
        self.armed.add(animal)
        self._report(animal, Arming(True, origin))
        # So that arming in the middle of a bout begins a real hold.
        self._end_holds({animal}, "the rig was armed")

    def disarm(self, animals: Iterable[str], origin: str, *, is_automatic: bool = False) -> None:
        disarmed = sorted(self.armed.intersection(animals))
        self.armed.difference_update(disarmed)
        for animal in disarmed:
            self._halt(animal)
        while each := next((each for each in self._scheduled if each.rule.plan.animal in disarmed), None):
            self._give_up(each, "dry_run")
        self._end_holds(disarmed, "the rig was disarmed")
        for animal in disarmed:
            self._report(animal, Arming(False, origin, is_automatic))

    def interrupt(self) -> None:
        """The signal has broken off."""
        self._end_holds(self._outputs, "the signal broke off")

    def cancel_hold(self, rule: Rule, why: str) -> None:
        """End it, whether it has begun or not."""
        for each in [each for each in self._scheduled if each.rule is rule]:
            self._give_up(each, "expired", _HOLD_IS_OVER)
        self._end_hold(rule, why)

    def has_room(self, rule: Rule) -> bool:
        """Whether `max_per_run` allows one more trigger."""
        n_waiting = sum(each.rule is rule and not each.output for each in self._scheduled)
        return rule.n_counted + n_waiting < (rule.plan.settings.max_per_run or math.inf)

    def schedule(self, rule: Rule, trigger: Trigger, *, is_dry_run: bool = False) -> None:
        if is_dry_run or rule.plan.animal not in self.armed or not rule.route:
            self._conclude(rule, trigger, "dry_run", trigger.time_s)
            return
        due_s = trigger.time_s - rule.plan.device_delay_s
        deadline_s = due_s + rule.plan.patience_s * self._clock.speed
        self._scheduled.append(_Scheduled(rule, trigger, due_s, deadline_s))

    def step(self) -> float:
        """Do what is due, and return when the next trigger is. Call it at least every `RENEWAL_S`."""
        for rule in self.rules:
            self._switch_off_if_due(rule)
        tried: list[_Scheduled] = []
        while untried := [each for each in self._scheduled if each not in tried]:
            tried.append(first := min(untried, key=lambda each: each.start_s))
            self._try(first)
        return min((each.start_s for each in self._scheduled), default=math.inf)

    def _try(self, each: _Scheduled) -> None:
        rule = each.rule
        now_s = self._clock.now_s()
        if why := self._objection(each, now_s):
            self._give_up(each, "expired", why)
        elif now_s < each.start_s:
            if each.start_s - now_s < _NOTICE_S * self._clock.speed:
                self._call(rule.plan.animal, each.output or rule.route[0], lambda output: output.is_ready())
        elif not rule.permission.is_current(now_s):
            return
        elif each.trigger.is_sham:
            self._scheduled.remove(each)
            self._begin(each, "sham", now_s)
        else:
            self._send(each, each.output or rule.route[0])

    def _objection(self, each: _Scheduled, now_s: float) -> str:
        permission, trigger = each.rule.permission, each.trigger
        if permission.is_stale(now_s):
            return "the monitor is behind the signal"
        if permission.is_withdrawn:
            return "of artefacts, gaps, an unknown state or a shut gate"
        if trigger.hold_s and not each.output and (permission.permit.hold_objection or each.rule.hold):
            return _HOLD_IS_OVER
        if now_s <= each.deadline_s:
            return ""
        if not permission.is_current(now_s):
            return "the analysis is behind the signal"
        if trigger.target_phase_deg is None:
            return "they are decided too late, or the output does not answer. Send smaller chunks"
        return "they are decided too late. Send smaller chunks, or raise lead_ms or leave it out"

    def _send(self, each: _Scheduled, name: str) -> None:
        animal = each.rule.plan.animal
        deadline_s = self._clock.wall_s(each.deadline_s)
        if not self._call(animal, name, lambda output: output.is_ready()):
            return
        now_s = self._clock.now_s()
        left_s = self._call(animal, name, lambda output: output.fire(each.trigger, deadline_s))
        if each not in self._scheduled:  # The output has failed, and its animal is disarmed.
            return
        if left_s is None:
            self._give_up(each, "expired", f"the {name} output is down or busy")
            return
        self._scheduled.remove(each)
        self.n_carried[animal, name] += 1
        each.rule.may_be_on = True
        if not each.output:
            self._begin(each, "sent", now_s)
            for later in each.rule.route[1:]:
                self._scheduled.append(_Scheduled(each.rule, each.trigger, now_s, each.deadline_s, later))

    def _begin(self, each: _Scheduled, outcome: Outcome, now_s: float) -> None:
        rule = each.rule
        rule.rested_s = now_s + rule.limits.refractory_s - REFRACTORY_SLACK_S * self._clock.speed
        rule.hold_renewed_s = now_s
        self._conclude(rule, each.trigger, outcome, now_s + rule.plan.device_delay_s)

    def _give_up(self, each: _Scheduled, outcome: Outcome, why: str = "") -> None:
        self._scheduled.remove(each)
        if each.output:
            self.n_missed[each.rule.plan.animal, each.output] += 1
        else:
            self._conclude(each.rule, each.trigger, outcome, each.trigger.time_s, why)

    def _conclude(self, rule: Rule, trigger: Trigger, outcome: Outcome, time_s: float, why: str = "") -> None:
        does_count = outcome in ("sent", "sham") or self._counts_dry_runs
        rule.n_counted += does_count
        is_last = does_count and rule.n_counted == rule.plan.settings.max_per_run
        delivery = Delivery(trigger, outcome, time_s, why, is_last)
        self._report(rule.plan.animal, delivery)
        if trigger.hold_s and outcome != "expired":
            self._end_hold(rule, "the next one began")
            rule.hold = delivery

    def _switch_off_if_due(self, rule: Rule) -> None:
        if not (rule.hold or rule.may_be_on):
            return
        now_s = self._clock.now_s()
        animal = rule.plan.animal
        if not rule.permission.is_leased(now_s):
            if rule.may_be_on:
                rule.may_be_on = False
                self._halt(animal)
            self._end_hold(rule, "no fresh signal came to renew it")
        if not (hold := rule.hold):
            return
        if objection := rule.permission.permit.hold_objection:
            self._end_hold(rule, objection)
        elif now_s + rule.plan.device_delay_s >= _time_up_s(hold):
            self._end_hold(rule, "its time was up")
        elif hold.outcome == "sent" and now_s - rule.hold_renewed_s >= RENEWAL_S * self._clock.speed:
            if self._call(animal, "serial", lambda output: output.renew(hold.trigger)):
                rule.hold_renewed_s = now_s
            else:
                self._end_hold(rule, "the stimulator was lost")

    def _end_holds(self, animals: Iterable[str], why: str) -> None:
        for rule in self.rules:
            if rule.plan.animal in animals:
                self._end_hold(rule, why)

    def _end_hold(self, rule: Rule, why: str) -> None:
        hold, rule.hold = rule.hold, None
        if hold is None:
            return
        off_s = self._clock.now_s()
        if hold.outcome == "sent":
            # If this process was held up, the stimulator has let go by itself.
            off_s = min(off_s, rule.hold_renewed_s + LEASE_S * self._clock.speed)
            self._call(rule.plan.animal, "serial", lambda output: output.release(hold.trigger))
        time_s = max(off_s + rule.plan.device_delay_s, hold.time_s)
        self._report(rule.plan.animal, HoldEnd(hold, min(time_s, _time_up_s(hold)), why))

    def _halt(self, animal: str) -> None:
        for name in self._outputs[animal]:
            self._call(animal, name, lambda output: output.halt())

    def _call(self, animal: str, name: str, action: Callable[[HoldingOutput], _Answer]) -> _Answer | None:
        """The answer of an output, or None if it has failed."""
        try:
            # Only a rule whose first output can hold is allowed to ask for a hold.
            return action(cast(HoldingOutput, self._outputs[animal][name]))
        except Exception as error:
            self._report(animal, OutputFailure(name, str(error)))
            self.disarm([animal], name, is_automatic=True)
            return None


def _time_up_s(hold: Delivery) -> float:
    return hold.time_s + (hold.trigger.hold_s or 0)
