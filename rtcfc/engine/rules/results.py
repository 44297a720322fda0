"""Turns what the trigger side reports into the run's record: each trigger's true phase, and each hold."""

import math
from collections import Counter, deque
from collections.abc import Mapping

from rtcfc.config import Config
from rtcfc.engine.rules.loopback import MARKER_WAIT_S, LoopbackCheck
from rtcfc.engine.rules.rule import Rule
from rtcfc.events import Alert, Event, Notice, TriggerResult
from rtcfc.trigger.messages import Delivery, HoldEnd

ALERT_INTERVAL_S = 300.0
"""How often the user is told that a rule's triggers expire."""
_RECENT_TRIGGERS = 20
_MIN_EXPIRED = 5
"""Of the recent triggers. A rule on a phase or on bursts can spare the odd one."""


class TriggerResults:
    def __init__(self, rules: Mapping[str, Rule], config: Config, rate_hz: float) -> None:
        name = config.triggers.loopback_input
        self.loopback = LoopbackCheck(name, config.triggers) if name else None
        self._rules = rules
        self._config = config
        self._rate_hz = rate_hz
        self._unscored: list[Delivery] = []
        self._hold_notices: list[Event] = []
        self._n_triggers: Counter[tuple[str, bool]] = Counter()
        self._were_expired: deque[bool] = deque(maxlen=_RECENT_TRIGGERS)
        self._alerted_s = dict.fromkeys(rules, -math.inf)

    def add(self, delivery: Delivery) -> list[Event]:
        trigger = delivery.trigger
        self._unscored.append(delivery)
        self._n_triggers[trigger.rule, trigger.is_sham] += 1
        self._were_expired.append(delivery.outcome == "expired")
        is_one_of_many = self._rules[trigger.rule].settings.needs_every_sample
        matters = not is_one_of_many or sum(self._were_expired) >= _MIN_EXPIRED
        is_due = delivery.time_s - self._alerted_s[trigger.rule] > ALERT_INTERVAL_S
        if not (delivery.outcome == "expired" and matters and is_due):
            return []
        self._alerted_s[trigger.rule] = delivery.time_s
        message = f"Triggers of rule {trigger.rule} are not being sent, because {delivery.why}."
        return [Alert(delivery.time_s, "triggers_expired", message, {"rule": trigger.rule})]

    def add_hold(self, end: HoldEnd) -> None:
        self._hold_notices.append(hold_notice(end))

    def take(self, *, is_last_chance: bool = False) -> list[Event]:
        """The results of the triggers whose phase is known by now; with `is_last_chance`, of all."""
        events: list[Event] = []
        unscored, self._unscored = self._unscored, []
        for delivery in unscored:
            if is_last_chance or self._can_score(delivery):
                events += self._score(delivery)
            else:
                self._unscored.append(delivery)
        notices, self._hold_notices = self._hold_notices, []
        return events + notices

    def summary(self) -> list[str]:
        """For each rule, what it has done so far, or why it has done nothing."""
        lines = []
        for name, rule in self._rules.items():
            n_real, n_sham = self._n_triggers[name, False], self._n_triggers[name, True]
            if n_real + n_sham:
                lines.append(
                    f"Rule {name} gave {_counted(n_real, 'trigger')} and {_counted(n_sham, 'sham')}."
                )
            else:
                lines.append(f"Rule {name} never fired: {rule.why_never()}.")
        return lines

    def _can_score(self, delivery: Delivery) -> bool:
        site = self._rules[delivery.trigger.rule].site
        return site.knows_phase_at(delivery.time_s) and (not self.loopback or self._has_edges_of(delivery))

    def _has_edges_of(self, delivery: Delivery) -> bool:
        site = self._rules[delivery.trigger.rule].site
        return delivery.time_s + MARKER_WAIT_S < site.stop / self._rate_hz

    def _score(self, delivery: Delivery) -> list[Event]:
        name, time_s = delivery.trigger.rule, delivery.time_s
        phase_deg = None if delivery.outcome == "expired" else self._rules[name].site.phase_deg_at(time_s)
        edge_s, alerts = self._check_edge(delivery) if delivery.outcome == "sent" else (None, [])
        if delivery.is_last:
            message = f"Rule {name} has reached its max_per_run, and will not fire again."
            alerts.append(Alert(time_s, "rule_used_up", message, {"rule": name}))
        return [result_of(delivery, phase_deg, edge_s), *alerts]

    def _check_edge(self, delivery: Delivery) -> tuple[float | None, list[Event]]:
        """The wire comes from the pin of [serial]. In a gap, an edge could not have been seen."""
        serial, rule = self._config.serial, self._rules[delivery.trigger.rule]
        is_wired = not serial or (
            rule.settings.may_use_serial and serial.pin_for(rule.settings.pin) == serial.pin_for(None)
        )
        if not (self.loopback and is_wired):
            return None, []
        was_watched = self._has_edges_of(delivery) and delivery.time_s > rule.site.began / self._rate_hz
        return self.loopback.check(delivery.time_s, was_watched=was_watched)


def result_of(
    delivery: Delivery, phase_deg: float | None = None, edge_s: float | None = None
) -> TriggerResult:
    trigger = delivery.trigger
    return TriggerResult(
        time_s=round(delivery.time_s, 6),
        id=trigger.id,
        rule=trigger.rule,
        target_phase_deg=trigger.target_phase_deg,
        achieved_phase_deg=None if phase_deg is None else round(phase_deg, 2),
        outcome=delivery.outcome,
        edge_s=edge_s,
    )


def hold_notice(end: HoldEnd) -> Notice:
    start, trigger = end.start, end.start.trigger
    duration_s = round(end.time_s - start.time_s, 3)
    held = f"Rule {trigger.rule} held for {duration_s:.1f} s ({start.outcome})"
    details = {
        "id": trigger.id,
        "rule": trigger.rule,
        "start_s": round(start.time_s, 3),
        "duration_s": duration_s,
        "outcome": start.outcome,
    }
    return Notice(end.time_s, "hold", f"{held}, and stopped because {end.why}.", details)


def _counted(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
