"""Turns samples and permits into triggers, for all the animals on one stream."""

import math
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtcfc.config.rules import RuleSettings
from rtcfc.events import Trigger
from rtcfc.trigger.detector import Detector
from rtcfc.trigger.dispatcher import OUTPUT_ORDER, Clock, Dispatcher, Output, Rule
from rtcfc.trigger.limits import Limits
from rtcfc.trigger.messages import Crossing, Delivery, HoldEnd, Permit, PhaseSearch, Report, RulePlan, plain
from rtcfc.trigger.permission import Permission
from rtcfc_streams import Chunk


def route_of(rule: RuleSettings, available: Iterable[str]) -> tuple[str, ...]:
    """The outputs that a rule's triggers go to: by default, all that there are."""
    names = OUTPUT_ORDER if rule.outputs is None else rule.outputs
    return tuple(name for name in names if name in available)


def random_draws(plan: RulePlan) -> tuple[np.random.Generator, np.random.Generator]:
    """For shams and for phases. They are seeded by name, so that adding a rule changes no other's draws."""
    name = zlib.crc32(plan.settings.name.encode())
    shams, phases = np.random.default_rng([plan.triggers.seed, name]).spawn(2)
    return shams, phases


@dataclass(eq=False)
class _Row:
    """A rule, and its place in a detector."""

    rule: Rule
    detector: Detector
    index: int
    sham_draws: np.random.Generator
    phase_draws: np.random.Generator
    target_deg: float | None = None

    def aim(self, phase_deg: float | None) -> None:
        """None draws a random phase."""
        self.target_deg = round(self.phase_draws.uniform(-180, 180), 1) if phase_deg is None else phase_deg
        self.detector.aim(self.index, self.target_deg)


class TriggerSide:
    """`connect` once, then `feed` and `take_permits` in any order. `dispatcher` has the arm switch.

    Each of those two returns when the next trigger is due. Call `dispatcher.step` then, and while waiting.
    """

    def __init__(
        self, outputs: Mapping[str, Mapping[str, Output]], clock: Clock, *, is_rehearsal: bool = False
    ) -> None:
        self.dispatcher = Dispatcher(outputs, clock, self._report, counts_dry_runs=is_rehearsal)
        self.next_sample = 0
        self._outputs = outputs
        self._clock = clock
        self._rate_hz = math.nan
        self._rows: dict[tuple[str, str], _Row] = {}
        self._detectors: dict[Detector, list[_Row]] = {}
        self._n_triggers: Counter[str] = Counter()
        self._reports: list[tuple[str, Report]] = []
        self._is_interrupted = True

    def connect(self, plans: Sequence[RulePlan], rate_hz: float) -> None:
        self._rate_hz = rate_hz
        for decimation in sorted({plan.decimation for plan in plans}):
            alike = [plan for plan in plans if plan.decimation == decimation]
            detector = Detector(alike, rate_hz)
            rows = [self._add(plan, detector, index) for index, plan in enumerate(alike)]
            self._detectors[detector] = rows

    def take_reports(self) -> list[tuple[str, Report]]:
        """What the analysis must be told before it gets more samples. Each comes after an animal's name."""
        reports, self._reports = self._reports, []
        return reports

    def feed(self, chunk: Chunk) -> float:
        if len(chunk.samples) and chunk.start_sample != self.next_sample:
            self.interrupt()
        for marker in chunk.markers:
            sample = max(math.ceil(marker.time_s * self._rate_hz), self.next_sample)
            for rule in self.dispatcher.rules:
                if plain(marker.text) in rule.plan.closing_markers:
                    rule.permission.doubt(sample)
        if len(chunk.samples):
            self._advance(chunk)
            # The samples may hold NaN and infinity, which count as abnormal.
            with np.errstate(all="ignore"):
                self._detect(chunk)
        return self.dispatcher.step()

    def take_permits(self, animal: str, permits: Iterable[Permit]) -> float:
        for permit in permits:
            row = self._rows[animal, permit.rule]
            row.rule.permission.renew(permit, self._clock.now_s())
            row.detector.follow(row.index, permit)
            if isinstance(search := permit.search, PhaseSearch) and (
                row.target_deg is None or search.phase_deg is not None
            ):
                row.aim(search.phase_deg)
            # Before the next permit can hide that this one has ended a hold or withdrawn a trigger.
            self.dispatcher.step()
            for request in permit.requests:
                hold_s = request.hold_s and min(request.hold_s, row.rule.plan.settings.max_hold_s)
                if row.rule.limits.take(request.time_s):
                    self._decide(row, permit.sample, request.time_s, None, hold_s)
        return self.dispatcher.step()

    def interrupt(self) -> None:
        """The signal has broken off, or cannot be believed. Nothing from before counts any longer."""
        self._is_interrupted = True
        for rule in self.dispatcher.rules:
            rule.permission.doubt(self.next_sample)
        self.dispatcher.interrupt()
        self.dispatcher.step()

    def _add(self, plan: RulePlan, detector: Detector, index: int) -> _Row:
        permission = Permission(self._rate_hz, self._clock.speed, plan.triggers.max_lag_ms / 1000)
        route = route_of(plan.settings, self._outputs[plan.animal])
        rule = Rule(plan, permission, Limits(plan.settings, plan.fastest_hz), route)
        self.dispatcher.rules.append(rule)
        row = _Row(rule, detector, index, *random_draws(plan))
        self._rows[plan.animal, plan.settings.name] = row
        return row

    def _advance(self, chunk: Chunk) -> None:
        if self._is_interrupted:
            self._is_interrupted = False
            for detector in self._detectors:
                detector.restart(chunk.start_sample)
        self.next_sample = chunk.start_sample + len(chunk.samples)
        now_s = self._clock.now_s()
        age_s = now_s - self.next_sample / self._rate_hz
        for rule in self.dispatcher.rules:
            rule.permission.advance(self.next_sample - 1, age_s, now_s)

    def _detect(self, chunk: Chunk) -> None:
        decisions = []
        for detector, rows in self._detectors.items():
            if not detector.feed(chunk.samples):
                continue
            for index, sample in detector.doubts():
                # A yoked control's stimuli do not rest on its own signal.
                if rows[index].rule.plan.leader is None:
                    rows[index].rule.permission.doubt(sample)
            for index in detector.rows_to_search():
                decisions += self._search(rows[index])
        # In the order of deciding, which is the same however the samples were cut up.
        for sample, row, time_s, target_deg in sorted(decisions, key=lambda decision: decision[0]):
            self._decide(row, sample, time_s, target_deg, None)

    def _search(self, row: _Row) -> list[tuple[int, _Row, float, float | None]]:
        rule, search = row.rule, row.rule.permission.permit.search
        decisions = []
        sample = -1
        while search and (hit := row.detector.first_hit(row.index, sample)):
            sample = hit.sample
            if not rule.permission.allows(sample):
                break
            if rule.plan.settings.after_bout_s is not None:
                self._report(rule.plan.animal, Crossing(rule.plan.settings.name, hit.time_s))
            elif rule.limits.take(hit.time_s):
                decisions.append((sample, row, hit.time_s, row.target_deg))
            else:
                continue
            if isinstance(search, PhaseSearch):
                row.aim(search.phase_deg)
        return decisions

    def _decide(
        self, row: _Row, sample: int, time_s: float, target_deg: float | None, hold_s: float | None
    ) -> None:
        rule, plan = row.rule, row.rule.plan
        if not self.dispatcher.has_room(rule):
            return
        trigger = Trigger(
            time_s=round(time_s, 6),
            id=self._next_id(plan.animal),
            rule=plan.settings.name,
            channel=plan.channel,
            decided_s=round(sample / self._rate_hz, 6),
            target_phase_deg=target_deg,
            is_sham=bool(row.sham_draws.random() < rule.permission.permit.sham_chance),
            hold_s=hold_s,
        )
        self.dispatcher.schedule(rule, trigger)

    def _report(self, animal: str, report: Report) -> None:
        self._reports.append((animal, report))
        if not isinstance(report, Delivery | HoldEnd):
            return
        delivery = report if isinstance(report, Delivery) else report.start
        if delivery.outcome in ("sent", "sham"):
            self._blank(animal, delivery.trigger.rule, report.time_s)
        for rule in self.dispatcher.rules:
            if (rule.plan.leader, rule.plan.settings.name) == (animal, delivery.trigger.rule):
                self._yoke(rule, report)

    def _yoke(self, rule: Rule, report: Delivery | HoldEnd) -> None:
        """Do for a yoked control what has just been done for its leader."""
        if isinstance(report, HoldEnd):
            self.dispatcher.cancel_hold(rule, f"the hold of {rule.plan.leader} ended")
        elif report.outcome != "expired":
            trigger = replace(
                report.trigger,
                time_s=round(report.time_s, 6),
                id=self._next_id(rule.plan.animal),
                channel=rule.plan.channel,
                target_phase_deg=None,
            )
            self.dispatcher.schedule(rule, trigger, is_dry_run=report.outcome == "dry_run")

    def _next_id(self, animal: str) -> int:
        self._n_triggers[animal] += 1
        return self._n_triggers[animal]

    def _blank(self, animal: str, rule: str, time_s: float) -> None:
        for name, length_s in self._rows[animal, rule].rule.permission.permit.blank_s.items():
            row = self._rows[animal, name]
            row.detector.blank(row.index, time_s, length_s)
