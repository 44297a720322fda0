"""The analysis and the trigger side as two plain objects, called in turn: for files, and for programs."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rtcfc.arrays import Floats
from rtcfc.config import Config
from rtcfc.engine.analysis import Analysis, BlockEnds
from rtcfc.engine.rules.placement import plan_rule
from rtcfc.events import Event
from rtcfc.trigger.messages import RuleReport
from rtcfc.trigger.side import TriggerSide
from rtcfc_streams import Chunk, InputError, StreamInfo

if TYPE_CHECKING:
    from rtcfc.engine.states.model import StateModel


class SignalClock:
    """The clock of a rehearsal, in which nothing takes time: the present is the newest sample."""

    speed = 1.0

    def __init__(self) -> None:
        self.time_s = 0.0

    def now_s(self) -> float:
        return self.time_s

    def wall_s(self, time_s: float) -> float:
        return time_s


class Engine:
    """Measures coupling and state, and rehearses the rules. It has no I/O, clock or thread.

    Time is counted in samples, and a permit takes effect with the sample after its block. So cutting the same
    samples into other chunks gives the same events, to float32 rounding.
    """

    def __init__(
        self, info: StreamInfo, config: Config | None = None, model: "StateModel | None" = None
    ) -> None:
        config = config or Config()
        if config.animals:
            raise InputError(
                "An Engine takes one animal. Make one for each of `config.by_animal().values()`."
            )
        self._analysis = Analysis(info, config, model)
        self.layout = self._analysis.layout
        self.rules = self._analysis.rules
        self.rules.rehearse()
        self._has_rules = bool(config.rules)
        self._block_ends = BlockEnds(self.layout)
        self._clock = SignalClock()
        self._side = TriggerSide({"": {}}, self._clock, is_rehearsal=True)
        self._side.connect([plan_rule(rule, self.layout, config) for rule in config.rules], info.rate_hz)

    @property
    def time_s(self) -> float:
        """The end of the newest sample."""
        return self._analysis.time_s

    def process(self, chunk: Chunk | ArrayLike) -> list[Event]:
        """Take the next samples. A bare array shaped (samples, channels) follows on without a gap."""
        chunk = self._checked(chunk)
        if not self._has_rules:
            return self._analysis.process(chunk)
        events = self._analysis.begin()
        if len(chunk.samples) and chunk.start_sample > self._analysis.next_sample:
            events += self._interrupt_triggers()
        for piece in self._cut_at_blocks(chunk):
            if len(piece.samples):
                newest_sample = piece.start_sample + len(piece.samples) - 1
                self._clock.time_s = newest_sample / self.layout.source.rate_hz
            self._side.feed(piece)
            events += self._pass_reports()
            events += self._analysis.process(piece)
            self._side.take_permits("", self.rules.take_permits())
            events += self._pass_reports()
        return events

    def interrupt(self, reason: str) -> list[Event]:
        """The signal has stopped: the state becomes unknown, and no window will reach across this instant."""
        return self._interrupt_triggers() + self._analysis.interrupt(reason)

    def invalidate(self, reason: str | None) -> list[Event]:
        """Give no values from now on, although samples keep coming. None ends that."""
        events = [] if reason is None else self._interrupt_triggers()
        return events + self._analysis.invalidate(reason)

    def abandon(self, reason: str) -> list[Event]:
        """After `process` has failed: give up what is in the filters, and restart with the next chunk."""
        return self._interrupt_triggers() + self._analysis.abandon(reason)

    def finish(self) -> list[Event]:
        """Return what is still held back, after the last chunk."""
        return self._interrupt_triggers() + self._analysis.finish()

    # These four are released names. `process` leaves no work for later, so there is nothing for them to do.

    def slow_work(self) -> None:
        return None

    def catch_up(self) -> list[Event]:
        return []

    def conclude(self, measured: list[Event]) -> list[Event]:
        return measured

    def fits(self, chunk: Chunk) -> bool:
        return chunk.start_sample == self._analysis.next_sample

    def _interrupt_triggers(self) -> list[Event]:
        self._side.interrupt()
        return self._pass_reports()

    def _pass_reports(self) -> list[Event]:
        reports = (report for _, report in self._side.take_reports())
        return self._analysis.note(report for report in reports if isinstance(report, RuleReport))

    def _cut_at_blocks(self, chunk: Chunk) -> Iterator[Chunk]:
        """At least one piece. The first carries the markers."""
        samples, start, markers = chunk.samples, chunk.start_sample, chunk.markers
        while True:
            n_samples = self._block_ends.after(start) - start
            yield Chunk(samples[:n_samples], start, markers)
            samples = samples[n_samples:]
            start = start + n_samples
            markers = ()
            if not len(samples):
                return

    def _checked(self, chunk: Chunk | ArrayLike) -> Chunk:
        next_sample = self._analysis.next_sample
        if not isinstance(chunk, Chunk):
            samples: Floats = np.asarray(chunk, np.float32)
            chunk = Chunk(samples[:, None] if samples.ndim == 1 else samples, next_sample)
        n_channels = len(self.layout.input_names)
        if chunk.samples.size and chunk.samples.shape[1:] != (n_channels,):
            raise InputError(f"A chunk is shaped {chunk.samples.shape}. Give it as (samples, {n_channels}).")
        if chunk.samples.size and chunk.start_sample < next_sample:
            raise InputError(
                f"A chunk starts at sample {chunk.start_sample}, but the engine is at {next_sample}. "
                "Give chunks in order, and use a new Engine for each recording."
            )
        return chunk
