"""A closed loop with a simulated clock: each trigger leaves on time, and can change the signal."""

import numpy as np

from rtcfc import Config
from rtcfc.engine.analysis import Analysis
from rtcfc.engine.core import SignalClock
from rtcfc.engine.rules.placement import plan_rule
from rtcfc.trigger.messages import RuleReport
from rtcfc.trigger.side import TriggerSide
from rtcfc_streams import Chunk, StreamInfo

LEAD_MS = 25
"""For rules with a phase, so that a stimulus never falls into the chunk that decided on it."""


def artefact(kind, rate_hz):
    """A shape with a peak of 1."""
    times_s = np.arange(round(0.2 * rate_hz)) / rate_hz
    return {
        "square": -1.0 * (times_s < 0.01),
        "biphasic": 1.0 * (times_s < 0.001) - 1.0 * ((times_s >= 0.001) & (times_s < 0.002)),
        "decay": -np.exp(-times_s / 0.015),
        "rounded": np.exp(-0.5 * ((times_s - 0.012) / 0.004) ** 2),
    }[kind]


class SimulatedLoop:
    """The analysis and the armed trigger side of one animal, on a clock that moves only when it is told to.

    It is its own stimulator, and calls `on_pulse` with each trigger and the time at which it leaves.
    """

    def __init__(self, info, config, on_pulse=lambda trigger, time_s: None):
        self.clock, self.analysis, self.events = SignalClock(), Analysis(info, config), []
        self.side = TriggerSide({"": {"serial": self}}, self.clock)
        self.side.connect(
            [plan_rule(rule, self.analysis.layout, config) for rule in config.rules], info.rate_hz
        )
        self.side.dispatcher.arm("", "a test")
        self._rate_hz, self._on_pulse = info.rate_hz, on_pulse

    def play(self, x, chunk_samples):
        """`on_pulse` may change the samples of `x` that are still to come."""
        for start in range(self.analysis.next_sample, len(x), chunk_samples):
            chunk = Chunk(np.array(x[start : start + chunk_samples], np.float32), start)
            self.clock.time_s = (start + len(chunk.samples)) / self._rate_hz
            self.side.feed(chunk)
            self._pass_reports()
            self.events += self.analysis.process(chunk)
            due_s = self.side.take_permits("", self.analysis.rules.take_permits())
            next_chunk_s = self.clock.time_s + chunk_samples / self._rate_hz
            while self.clock.time_s < due_s < next_chunk_s:
                self.clock.time_s = due_s
                due_s = self.side.dispatcher.step()

    def finish(self):
        self.side.interrupt()
        self._pass_reports()
        return self.events + self.analysis.finish()

    def _pass_reports(self):
        reports = [report for _, report in self.side.take_reports()]
        self.events += self.analysis.note(each for each in reports if isinstance(each, RuleReport))

    def fire(self, trigger, deadline_s):
        self._on_pulse(trigger, self.clock.time_s)
        return self.clock.time_s

    def is_ready(self):
        return True

    def renew(self, trigger):
        return True

    def release(self, trigger):
        pass

    def halt(self):
        pass


def run_closed_loop(x, rate_hz, shape=None, jitter_s=0.0, names=None, chunk_s=LEAD_MS / 1000, **settings):
    """Every event. `shape` is added to the signal from each stimulus on; a 1-D one to the first channel."""
    x, rng = np.array(x, float).reshape(len(x), -1), np.random.default_rng(0)
    info = StreamInfo("loop", rate_hz, names) if names else StreamInfo.unnamed(rate_hz, x.shape[1])

    def add_artefact(trigger, time_s):
        if shape is not None:
            shapes = shape.reshape(len(shape), -1)
            first = int(np.ceil((time_s + jitter_s * rng.random()) * rate_hz - 1e-6))
            spoilt = x[max(first, loop.side.next_sample) :][: len(shape)]
            spoilt[:, : shapes.shape[1]] += shapes[: len(spoilt)]

    loop = SimulatedLoop(info, Config(**settings), add_artefact)
    loop.play(x, round(chunk_s * rate_hz - 0.4))
    return loop.finish()
