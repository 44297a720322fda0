"""The live side of the rules: sends each trigger at its time, or not at all."""

import math
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, Protocol, runtime_checkable

from rtcfc.config import Config
from rtcfc.engine.rules.holding import Hold
from rtcfc.engine.rules.rulebook import RuleBook
from rtcfc.events import Alert, Event, Outcome, Trigger
from rtcfc.outputs.base import Command, Post
from rtcfc.outputs.timing import LEASE_S, wait_until
from rtcfc_streams import InputError
from rtcfc_streams.source import Source

OUTPUT_ORDER = ("serial", "callback", "mqtt", "lsl")
SETTLE_S = 1.0
"""How long the signal must have been fresh, after it was stale."""
LEAD_MEMORY_CHUNKS = 500
LEAD_QUANTILE = 0.9
LEAD_MARGIN_S = 0.001
REFRACTORY_SLACK_S = 0.002
"""So that a rule which fires as often as it may does not fall further behind with each trigger."""
ALERT_INTERVAL_S = 300.0
SWITCH_INTERVAL_S = 0.00005
ON_ITS_WAY_S = 0.001
"""A broker on this computer needs a core for it."""
RENEWAL_S = 0.1


class TriggerOutput(Protocol):
    def fire(self, trigger: Trigger, deadline_s: float) -> float | None:
        """Return when it left, by `time.perf_counter`; None if it cannot by the deadline, and never will."""

    def halt(self) -> None:
        """End whatever is still going on."""


@runtime_checkable
class HoldingOutput(Protocol):
    """Takes a trigger that has a `hold_s` as a lease, which the device drops after `LEASE_S`."""

    @property
    def can_hold(self) -> bool: ...

    def renew(self, trigger: Trigger) -> bool:
        """Whether the output is still held. One that has been dropped stays so."""

    def release(self, trigger: Trigger) -> None: ...


@dataclass
class _Lease:
    trigger: Trigger
    hold: Hold
    output: HoldingOutput | None
    """None for a sham."""
    renewed_s: float
    renewed_at_s: float
    """The same instant in the signal's time."""


class _Scheduled(NamedTuple):
    due_s: float
    deadline_s: float
    trigger: Trigger

    @property
    def is_phase_locked(self) -> bool:
        return self.trigger.target_phase_deg is not None


def outputs_by_rule(config: Config, available: Sequence[str]) -> dict[str, Sequence[str]]:
    """Refuses a rule that names an output which is not set up."""
    for rule in config.rules:
        for name in rule.outputs or ():
            if name not in available:
                raise InputError(
                    f"Rule {rule.name!r} sends to {name}, which is not set up. "
                    f"Set it up, or take it out of the rule's outputs."
                )
    everything = [name for name in OUTPUT_ORDER if name in available]
    return {rule.name: everything if rule.outputs is None else rule.outputs for rule in config.rules}


class Dispatcher:
    """Starts disarmed. Times named `due_s` and `deadline_s` are by `time.perf_counter`."""

    def __init__(
        self, config: Config, source: Source, outputs: Mapping[str, TriggerOutput], post: Post
    ) -> None:
        self.missed: Counter[str] = Counter()
        """By output: the triggers that it could not carry, although they were sent."""
        self._settings, self._source, self._outputs, self._post = config.triggers, source, outputs, post
        self._routes = outputs_by_rule(config, list(outputs))
        for rule in config.rules:
            if rule.hold and rule.stimulates and not getattr(outputs.get("serial"), "can_hold", False):
                raise InputError(
                    f"Rule {rule.name!r} holds its output, which needs a device that lets go by itself if "
                    'the computer hangs. Under [serial], set device = "arduino" or "pulse_pal".'
                )
        self._book: RuleBook
        self._leases: list[_Lease] = []
        self._has_just_armed = False
        self._newest_s = 0.0
        self._changed = threading.Condition()
        self._scheduled: list[_Scheduled] = []
        self._is_armed = self._is_closed = self._is_firing = False
        self._fresh_from_s = self._left_s = -math.inf
        self._rested_at_s = dict.fromkeys(self._routes, -math.inf)
        self._needed_leads_s: deque[float] = deque(maxlen=LEAD_MEMORY_CHUNKS)
        self._output_delays_s: deque[float] = deque([0.0], maxlen=21)
        self._next_lead_update_s = 0.0
        self._recent_expiries: deque[bool] = deque(maxlen=20)
        self._alerted_at_s = dict.fromkeys(self._routes, -math.inf)
        self._switch_interval_s = sys.getswitchinterval()

    def attach(self, book: RuleBook) -> None:
        """Before the engine's first chunk."""
        self._book, book.is_live = book, True
        if self._routes:
            self._set_time_of_day(0.0)
            # By default a busy Python thread keeps the others waiting for 5 ms, which is 15° of theta.
            sys.setswitchinterval(SWITCH_INTERVAL_S)
            threading.Thread(target=self._run, name="triggers", daemon=True).start()

    @property
    def is_armed(self) -> bool:
        return self._is_armed

    def arm(self) -> None:
        self._has_just_armed |= not self._is_armed
        self._is_armed = bool(self._routes) and not self._is_closed

    def disarm(self) -> None:
        """Once this returns nothing more leaves, and a train of pulses has been cut short."""
        self._is_armed = False  # without waiting for the lock, which is held while triggers are due
        with self._changed:
            for waiting in self._scheduled:
                self._book.report(waiting.trigger, "dry_run", waiting.trigger.time_s)
            self._scheduled.clear()
            for output in self._outputs.values():
                output.halt()
            for lease in self._leases.copy():
                self._end(lease, "the rig was disarmed")

    def close(self) -> None:
        """Before the engine's `finish`, so that every trigger gets its result."""
        with self._changed:
            self._is_closed = True
            self.disarm()
            self._changed.notify()
        sys.setswitchinterval(self._switch_interval_s)

    def take(self, events: Sequence[Event], start_s: float, stop_s: float) -> None:
        """Straight after the engine has turned the signal from `start_s` to `stop_s` into `events`."""
        if not self._routes:
            return
        now_s = time.perf_counter()
        if now_s - self._source.clock_at(stop_s) > self._settings.max_lag_ms / 1000:
            self._fresh_from_s = now_s + SETTLE_S
        else:
            self._needed_leads_s.append(now_s - self._source.clock_at(start_s))
        self._newest_s = stop_s
        self.take_more(events)
        if stop_s >= self._next_lead_update_s and self._needed_leads_s:
            self._next_lead_update_s = stop_s + 1
            self._set_time_of_day(stop_s)
            needed_s = _quantile(self._needed_leads_s, LEAD_QUANTILE) + _quantile(self._output_delays_s, 0.5)
            self._book.automatic_lead_s = max(needed_s + LEAD_MARGIN_S, 0) * self._source.speed

    def take_more(self, events: Sequence[Event]) -> None:
        """Further events from the same signal."""
        self._follow_holds(time.perf_counter())
        for event in events:
            if isinstance(event, Trigger):
                self._schedule(event)

    @property
    def busy_from_s(self) -> float:
        """When the next trigger will begin to leave. One that has just left is still on its way."""
        if self._is_firing or time.perf_counter() < self._left_s + ON_ITS_WAY_S:
            return -math.inf
        return min(map(self._start_s, tuple(self._scheduled)), default=math.inf)

    def _set_time_of_day(self, time_s: float) -> None:
        now = datetime.now()
        midnight = now.replace(hour=0, minute=0, second=0, microsecond=0)
        self._book.set_time_of_day(time_s, (now - midnight).total_seconds())

    def _follow_holds(self, now_s: float) -> None:
        """Only fresh signal renews a lease, so a stalled stream or a hung engine puts the light out."""
        if self._has_just_armed:
            self._has_just_armed = False
            self._book.end_dry_holds(self._newest_s)
        if not self._leases:
            return
        with self._changed:
            for lease in self._leases.copy():
                if lease.hold.stop_s is not None or now_s - lease.renewed_s >= LEASE_S:
                    self._end(lease, "")
                elif now_s < self._fresh_from_s:
                    self._end(lease, "the monitor fell behind the signal")
                elif now_s - lease.renewed_s >= RENEWAL_S:
                    if lease.output and not lease.output.renew(lease.trigger):
                        self._end(lease, "the stimulator was lost")
                    lease.renewed_s, lease.renewed_at_s = now_s, self._now_in_signal()

    def _end(self, lease: _Lease, why: str) -> None:
        self._leases.remove(lease)
        time_s, lapse_s = self._now_in_signal(), lease.renewed_at_s + LEASE_S * self._source.speed
        if time_s >= lapse_s:
            time_s, why = lapse_s, "no fresh signal came to renew it"
        else:
            self._book.expect_stimulus(lease.trigger, time_s)
        if lease.output:
            lease.output.release(lease.trigger)
        lease.hold.end(time_s, why)
        # The rule may have ended it earlier than the light could follow.
        lease.hold.stop_s = min(time_s, lease.hold.start_s + lease.hold.longest_s)

    def _now_in_signal(self) -> float:
        """When something that is sent now would show in the signal."""
        due_s = self._source.clock_at(self._newest_s - self._settings.device_delay_ms / 1000)
        return self._newest_s + (time.perf_counter() - due_s) * self._source.speed

    def _schedule(self, trigger: Trigger) -> None:
        settings = self._settings
        due_s = self._source.clock_at(trigger.time_s - settings.device_delay_ms / 1000)
        patience_ms = settings.max_lag_ms if trigger.target_phase_deg is None else settings.max_late_ms
        new = _Scheduled(due_s, due_s + patience_ms / 1000, trigger)
        with self._changed:
            if not (self._is_armed and self._routes[trigger.rule]):
                self._book.report(trigger, "dry_run", trigger.time_s)
            elif new.is_phase_locked and not self._scheduled and self._start_s(new) <= time.perf_counter():
                self._send(new)  # waking the thread would make it later still
            else:
                self._scheduled.append(new)
                self._changed.notify()

    def _run(self) -> None:
        with self._changed:
            while not self._is_closed:
                if not (self._scheduled and self._is_armed):
                    self._changed.wait()
                    continue
                first = min(self._scheduled, key=self._start_s)
                if wait_until(self._start_s(first), self._changed):
                    self._is_firing = True
                    self._scheduled.remove(first)
                    self._send(first)
                    self._is_firing = False

    def _start_s(self, scheduled: _Scheduled) -> float:
        """A rule spaces its decisions, but a long chunk delivers several at once."""
        on_time_s = scheduled.due_s - _quantile(self._output_delays_s, 0.5)
        return max(on_time_s, self._rested_at_s[scheduled.trigger.rule])

    def _send(self, scheduled: _Scheduled) -> None:
        due_s, deadline_s, trigger = scheduled
        now_s = time.perf_counter()
        if now_s < self._fresh_from_s:
            return self._expire(trigger, "the monitor is behind the signal")
        if now_s > deadline_s:
            cure = "Send smaller chunks" + (
                "" if trigger.target_phase_deg is None else ", or raise lead_ms or leave it out"
            )
            return self._expire(trigger, f"they are decided too late. {cure}")
        if self._book.is_withdrawn(trigger):
            return self._expire(trigger, "of artefacts, gaps, an unknown state or a shut gate")
        self._book.expect_stimulus(trigger, self._signal_time(scheduled, now_s))
        if trigger.is_sham:
            return self._finish(scheduled, "sham", max(now_s, due_s))
        first, *others = self._routes[trigger.rule]
        if (left_s := self._fire(first, trigger, deadline_s)) is None:
            return self._expire(trigger, f"the {first} output is down or busy")
        self._left_s = left_s
        self._output_delays_s.append(left_s - now_s)
        self._finish(scheduled, "sent", left_s)
        for name in others:
            if not self._is_armed or self._fire(name, trigger, deadline_s) is None:
                self.missed[name] += 1
        return None

    def _fire(self, name: str, trigger: Trigger, deadline_s: float) -> float | None:
        try:
            return self._outputs[name].fire(trigger, deadline_s)
        except Exception as error:
            message = f"The {name} output failed ({error}), so the rig is disarmed."
            self._post(Alert(0.0, "output_failed", message, severity="alarm"))
            self._post(Command("disarm", name, is_automatic=True))
            self.disarm()
            return None

    def _signal_time(self, scheduled: _Scheduled, clock_s: float) -> float:
        return scheduled.trigger.time_s + (clock_s - scheduled.due_s) * self._source.speed

    def _finish(self, scheduled: _Scheduled, outcome: Outcome, left_s: float) -> None:
        trigger = scheduled.trigger
        rest_s = self._book.refractory_s(trigger) / self._source.speed
        self._rested_at_s[trigger.rule] = left_s + rest_s - REFRACTORY_SLACK_S
        time_s = self._signal_time(scheduled, left_s)
        if hold := self._book.hold_of(trigger):
            output = self._outputs["serial"]
            holding = output if outcome == "sent" and isinstance(output, HoldingOutput) else None
            self._leases.append(_Lease(trigger, hold, holding, left_s, time_s))
        self._book.report(trigger, outcome, time_s)
        self._recent_expiries.append(False)

    def _expire(self, trigger: Trigger, why: str) -> None:
        self._book.report(trigger, "expired", trigger.time_s)
        self._recent_expiries.append(True)
        # A phase-locked rule can spare the odd cycle. Any other trigger may have been the only one.
        matters = trigger.target_phase_deg is None or sum(self._recent_expiries) >= 5
        if matters and time.perf_counter() - self._alerted_at_s[trigger.rule] > ALERT_INTERVAL_S:
            self._alerted_at_s[trigger.rule] = time.perf_counter()
            message = f"Triggers of rule {trigger.rule} are not being sent, because {why}."
            self._post(Alert(0.0, "triggers_expired", message, {"rule": trigger.rule}))


def _quantile(values: deque[float], fraction: float) -> float:
    return sorted(values)[int(fraction * len(values))]
