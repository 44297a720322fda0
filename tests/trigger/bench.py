"""The real trigger side, with a clock, outputs and an analysis that a test moves by hand."""

import math

import numpy as np

from rtcfc.config.rules import RuleSettings, TriggerSettings
from rtcfc.trigger.messages import Arming, Delivery, HoldEnd, Permit, PhaseSearch, Request, RulePlan
from rtcfc.trigger.side import TriggerSide
from rtcfc_streams import Chunk
from rtcfc_streams.derived import Lead

RATE_HZ = 200
THETA_HZ = 8
HORIZON = 6
"""30 ms of lead."""
NORMAL = (0.0, 30.0, 10.0)
BLOCK = 20
WALL_OFFSET_S = 1000.0


def theta(start, n_samples):
    """Its peaks lie a quarter of a sample after each multiple of 125 ms."""
    return np.cos(2 * np.pi * THETA_HZ * (start - 0.25 + np.arange(n_samples)) / RATE_HZ)


def search(phase_deg=0.0, min_amplitude=0.5, decimation=1):
    """Two samples of a pure cosine give its phase exactly."""
    step = 2 * math.pi * THETA_HZ * decimation / RATE_HZ
    taps = np.array([1 - 1j / math.tan(step), 1j / math.sin(step)]) * np.exp(1j * step * HORIZON)
    return PhaseSearch(taps, HORIZON, min_amplitude, phase_deg)


def plan(animal="a", column=0, triggers=None, placed=None, **rule):
    settings, triggers = RuleSettings(**{"name": "rule"} | rule), TriggerSettings(**triggers or {})
    patience_ms = triggers.max_late_ms if settings.needs_every_sample else triggers.max_lag_ms
    usual = {"decimation": 1, "n_taps": 2, "fastest_hz": 12, "closing_markers": ("stop",)}
    return RulePlan(
        animal,
        settings,
        triggers,
        "CA1",
        Lead(column),
        patience_s=patience_ms / 1000,
        **usual | (placed or {}),
    )


class FakeOutput:
    """Stays on from each trigger until it is told to stop. `fault` makes it misbehave."""

    def __init__(self, bench):
        self.fault, self.on_fire = None, lambda trigger: None
        self.fired, self.deadlines_s, self.renewed_s, self.asked_s, self.on = [], [], [], [], {}
        self._bench = bench

    @property
    def times_s(self):
        return [time_s for _, time_s in self.fired]

    def is_ready(self):
        self.asked_s.append(self._bench.time_s)
        return self.fault != "not ready"

    def fire(self, trigger, deadline_s):
        self._raise_if_broken()
        if self.fault == "down":
            return None
        self.on_fire(trigger)
        self.fired.append((trigger, self._bench.time_s))
        self.deadlines_s.append(deadline_s - WALL_OFFSET_S)
        self.on[trigger.id] = trigger
        return self._bench.time_s + WALL_OFFSET_S

    def renew(self, trigger):
        self._raise_if_broken()
        self.renewed_s.append(self._bench.time_s)
        return trigger.id in self.on and self.fault != "down"

    def release(self, trigger):
        self.on.pop(trigger.id, None)

    def halt(self):
        self.on.clear()
        self._raise_if_broken()

    def _raise_if_broken(self):
        if self.fault == "raises":
            raise OSError("broken")


class Bench:
    """It is its own clock. A sample is acquired at its time, and the stream has `n_channels` of theta."""

    def __init__(self, *plans, speed=1.0, n_channels=2, is_armed=True, is_rehearsal=False):
        self.plans, self.speed, self.time_s, self.reports = plans, speed, 0.0, []
        self.next_sample, self._n_channels = 0, n_channels
        animals = dict.fromkeys(each.animal for each in plans)
        self.outputs = {animal: {"mqtt": FakeOutput(self), "serial": FakeOutput(self)} for animal in animals}
        self.serial, self.mqtt = (self.outputs[plans[0].animal][name] for name in ("serial", "mqtt"))
        self.side = TriggerSide(self.outputs, self, is_rehearsal=is_rehearsal)
        self.side.connect(plans, RATE_HZ)
        self.dispatcher = self.side.dispatcher
        for animal in animals if is_armed else ():
            self.dispatcher.arm(animal, "test")

    def now_s(self):
        return self.time_s

    def wall_s(self, time_s):
        return time_s + WALL_OFFSET_S

    def wait(self, length_s):
        """As the live loop does: it steps when a trigger is due, and at least every 20 ms."""
        until_s = self.time_s + length_s
        while self.time_s < until_s:
            due_s = self.dispatcher.step()
            self.time_s = min(until_s, due_s if due_s > self.time_s else math.inf, self.time_s + 0.02)
        self.dispatcher.step()

    def feed(self, n_samples=1, *, lag_s=0.0, spoil=None, markers=(), n_missing=0):
        """Wait for the next samples and give them. `spoil` may change them."""
        start = self.next_sample + n_missing
        samples = np.tile(theta(start, n_samples)[:, None], self._n_channels)
        if spoil:
            spoil(samples)
        self.wait((start + n_samples - 1) / RATE_HZ + lag_s - self.time_s)
        self.next_sample = start + n_samples
        return self.side.feed(Chunk(samples, start, tuple(markers)))

    def permit(self, index=0, *, behind=0, may_send=True, **fields):
        each, sample = self.plans[index], self.next_sample - 1 - behind
        permit = Permit(each.settings.name, sample, may_send, NORMAL, **fields)
        return self.side.take_permits(each.animal, [permit])

    def request(self, index=0, *, after_s=0.0, hold_s=None, **fields):
        return self.permit(index, requests=(Request(self.time_s + after_s, hold_s),), **fields)

    def play(self, length_s, *, chunk=2, lag_s=0.0, **fields):
        """Signal, with a permit for each rule after each block."""
        for _ in range(round(length_s * RATE_HZ / BLOCK)):
            for _ in range(BLOCK // chunk):
                self.feed(chunk, lag_s=lag_s)
            for index in range(len(self.plans)):
                self.permit(index, **fields)

    def reported(self, kind, animal=None):
        self.reports += self.side.take_reports()
        return [
            report for name, report in self.reports if isinstance(report, kind) and animal in (None, name)
        ]

    def outcomes(self, animal=None):
        return [each.outcome for each in self.reported(Delivery, animal)]

    def hold_ends(self, animal=None):
        return self.reported(HoldEnd, animal)

    def armings(self):
        return self.reported(Arming)
