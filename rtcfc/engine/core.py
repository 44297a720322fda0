"""Chunks in, events out. A live stream and a file go through this same code."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rtcfc.arrays import Floats
from rtcfc.config import Config
from rtcfc.engine.dsp.band import columns_of
from rtcfc.engine.dsp.blocks import BlockCutter
from rtcfc.engine.dsp.conditioner import Block, BlockVerdict, Conditioner
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND, index_at
from rtcfc.engine.measures import Measures
from rtcfc.engine.planning import plan
from rtcfc.engine.rules.rulebook import RuleBook
from rtcfc.events import Event, Notice, Started
from rtcfc.events.layout import Layout
from rtcfc.sampling.decimation import Decimator
from rtcfc_streams import Chunk, InputError, Marker, StreamInfo

if TYPE_CHECKING:
    from rtcfc.engine.states.model import StateModel

Measuring = Callable[[], list[Event]]
Judging = Callable[[], Measuring]
"""A block's slow work: this gives its verdict, and returns the rest."""
_MAX_PUT_OFF = 10


class Engine:
    """Measures coupling and state. It has no I/O, clock or thread, and time is counted in samples.

    Cutting the same samples into other chunks gives the same events, to float32 rounding.
    """

    def __init__(
        self, info: StreamInfo, config: Config | None = None, model: "StateModel | None" = None
    ) -> None:
        config = config or Config()
        if config.animals:
            raise InputError(
                "An Engine takes one animal. Make one for each of `config.by_animal().values()`."
            )
        self.layout, notes = plan(info, config)
        layout = self.layout
        n_channels = len(layout.channels)
        self._columns = columns_of(layout.channels, info.channel_names)
        self._decimator = Decimator(layout.decimation, n_channels)
        self._blocks = BlockCutter(layout.rate_hz, n_channels, is_decimated=layout.decimation > 1)
        self._conditioner = Conditioner(layout, config, _samples_to_keep(layout, config))
        self.measures = Measures(layout, config, self._conditioner, model)
        self.rules = RuleBook(layout, config, self._conditioner, self._decimator.half_length / info.rate_hz)
        self.is_hurried = False
        """If so, `process` returns a chunk's triggers at once, and `catch_up` must follow with the rest."""
        self.may_run_ahead = False
        """If so, a hurried engine decides on a whole chunk before it measures a block that ends inside it."""
        self._shortest_block = math.floor(layout.rate_hz / BLOCKS_PER_SECOND)
        self._put_off: deque[Judging] = deque()
        self._has_verdict = self._is_judging = False
        self._has_rules = bool(config.rules)
        self._opening: list[Event] = [Started(0.0, layout), *notes]
        self._markers: list[Marker] = []
        self._next_input = 0
        self._is_stopped = True

    @property
    def time_s(self) -> float:
        """The end of the newest sample."""
        return self._next_input / self.layout.source.rate_hz

    def process(self, chunk: Chunk | ArrayLike) -> list[Event]:
        """Take the next samples. A bare array shaped (samples, channels) follows on without a gap."""
        chunk = self._checked(chunk)
        events, self._opening = self._opening, []
        if len(chunk.samples) and chunk.start_sample > self._next_input:
            events += self._skip_to(chunk.start_sample)
        self._markers += chunk.markers
        self.rules.mark(chunk.markers)
        if not len(chunk.samples):
            return events
        if self._is_stopped:
            events += self._restart()
        self._next_input += len(chunk.samples)
        # Input may hold NaN and infinity. The conditioner masks them.
        with np.errstate(invalid="ignore", over="ignore"):
            if self._has_verdict:  # no decision waits for the measures to learn of a fault
                self._has_verdict = False
                self.rules.take_verdict()
            samples, unfiltered = self._decimator.process(chunk.samples[:, self._columns])
            while len(samples) and not (self._has_rules or self.is_hurried):
                blocks = []
                while len(samples):
                    n = self._blocks.room
                    self._blocks.add(samples[:n], unfiltered[:n])
                    samples, unfiltered = samples[n:], unfiltered[n:]
                    if not self._blocks.room and (block := self._blocks.take()):
                        blocks.append(block)
                        if index_at(block.stop, self.layout.rate_hz) % BLOCKS_PER_SECOND == 0:
                            break
                if blocks:
                    measured = self.measures.advance(self._conditioner.push(blocks))
                    for block, own in zip(blocks, measured, strict=True):
                        events += self._markers_before(block.stop / self.layout.rate_hz) + own
            while len(samples):
                n, start = self._blocks.room, self._blocks.next_sample
                piece, unfiltered_piece, blanked = self.rules.blank(samples[:n], unfiltered[:n], start)
                events += self.rules.feed(piece, start)
                self._blocks.add(piece, unfiltered_piece, blanked=blanked)
                samples, unfiltered = samples[n:], unfiltered[n:]
                if self.may_run_ahead and not self._blocks.room and len(samples) < self._shortest_block:
                    self._put_block_off()
                elif (len(samples) or not self.is_hurried) and not self._blocks.room:
                    events += self.catch_up()
        return events

    def catch_up(self) -> list[Event]:
        """Measure the newest block, if it is whole and still waits."""
        work = self.slow_work()
        return self.conclude(work()()) if work else []

    def slow_work(self) -> Judging | None:
        """`catch_up` in parts: run this on any thread, then `conclude`. Meanwhile, only chunks that `fit`."""
        if not (self._is_stopped or self._blocks.room):
            self._put_block_off()
        self._is_judging = bool(self._put_off)
        return self._put_off.popleft() if self._put_off else None

    def conclude(self, measured: list[Event]) -> list[Event]:
        self._has_verdict = False
        with np.errstate(invalid="ignore", over="ignore"):
            return measured + self.rules.observe(measured)

    def fits(self, chunk: Chunk) -> bool:
        """Whether it follows on, and can be taken while a block's slow work is under way.

        Whole blocks may wait their turn, but no rule decides while two are without a verdict.
        """
        n_unjudged = len(self._put_off) + self._is_judging
        may_wait = n_unjudged < (1 if self._has_rules else _MAX_PUT_OFF)
        n_samples = math.ceil(len(chunk.samples) / self.layout.decimation)
        room = self._blocks.room + may_wait * (self._shortest_block - 1)
        return chunk.start_sample == self._next_input and n_samples < room

    def interrupt(self, reason: str) -> list[Event]:
        """The signal has stopped: the state becomes unknown, and no window will reach across this instant."""
        return [*self._stop(is_end=False), *self.measures.interrupt(self.time_s, reason)]

    def invalidate(self, reason: str | None) -> list[Event]:
        """Give no values from now on, although samples keep coming. None ends that."""
        self._conditioner.is_invalid = reason is not None
        if reason is None:
            return []
        return self.rules.interrupt() + self.measures.invalidate(self.time_s, reason)

    def abandon(self, reason: str) -> list[Event]:
        """After `process` has failed: give up what is in the filters, and restart with the next chunk."""
        self._is_stopped = True
        self._put_off.clear()
        self._conditioner.flush()
        return self.interrupt(reason)

    def finish(self) -> list[Event]:
        """Return what is still held back, after the last chunk."""
        return self._stop(is_end=True)

    def _stop(self, *, is_end: bool) -> list[Event]:
        events, self._opening = self._opening, []
        events += self.rules.interrupt()
        if not self._is_stopped:
            self._is_stopped = True
            self._put_block_off()
            while self._put_off:
                events += self._put_off.popleft()()()
            with np.errstate(invalid="ignore", over="ignore"):
                events += self.measures.flush(self._conditioner.flush(), is_end)
        return events + self._markers_before(math.inf)

    def _checked(self, chunk: Chunk | ArrayLike) -> Chunk:
        if not isinstance(chunk, Chunk):
            samples: Floats = np.asarray(chunk, np.float32)
            chunk = Chunk(samples[:, None] if samples.ndim == 1 else samples, self._next_input)
        n_channels = self.layout.source.n_channels
        if chunk.samples.size and chunk.samples.shape[1:] != (n_channels,):
            raise InputError(f"A chunk is shaped {chunk.samples.shape}. Give it as (samples, {n_channels}).")
        if chunk.samples.size and chunk.start_sample < self._next_input:
            raise InputError(
                f"A chunk starts at sample {chunk.start_sample}, but the engine is at {self._next_input}. "
                "Give chunks in order, and use a new Engine for each recording."
            )
        return chunk

    def _skip_to(self, next_input: int) -> list[Event]:
        n_missing = next_input - self._next_input
        duration_s = n_missing / self.layout.source.rate_hz
        details = {"duration_s": duration_s, "samples": n_missing}
        gap = Notice(self.time_s, "gap", f"{duration_s:.3f} s of signal is missing.", details)
        events = [*self.interrupt("a gap in the signal"), gap]
        self._next_input = next_input
        return events

    def _restart(self) -> list[Event]:
        self._is_stopped = self._has_verdict = False
        next_sample = self._decimator.restart(self._next_input)
        self._blocks.restart(next_sample)
        self._conditioner.restart(next_sample)
        return self.measures.restart(next_sample)

    def _put_block_off(self) -> None:
        if block := self._blocks.take():
            markers = self._markers_before(block.stop / self.layout.rate_hz)
            self._put_off.append(partial(self._judge, block, markers))

    def _judge(self, block: Block, markers: list[Event]) -> Measuring:
        with np.errstate(invalid="ignore", over="ignore"):
            verdicts = self._conditioner.push([block])
        self._has_verdict, self._is_judging = True, False
        return partial(self._measure, markers, verdicts)

    def _measure(self, markers: list[Event], verdicts: list[BlockVerdict]) -> list[Event]:
        with np.errstate(invalid="ignore", over="ignore"):
            return markers + self.measures.advance(verdicts)[0] + self.rules.find_artefacts()

    def _markers_before(self, time_s: float) -> list[Event]:
        due = [marker for marker in self._markers if marker.time_s < time_s]
        self._markers = [marker for marker in self._markers if marker.time_s >= time_s]
        return [Notice(marker.time_s, "marker", marker.text, {"text": marker.text}) for marker in due]


def _samples_to_keep(layout: Layout, config: Config) -> int:
    """A filter spans six cycles of its low edge. The rest is for two seconds' blocks and the mains' lag."""
    bands = [pair.phase_hz for pair in layout.pairs] + [config.synchrony.band_hz] * bool(layout.sites)
    return math.ceil((6 / min([6, *(low_hz for low_hz, _ in bands)]) + 2.7) * layout.rate_hz)
