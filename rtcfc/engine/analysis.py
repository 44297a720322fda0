"""The analysis of one animal: chunks in, events and permits out. A stream and a file share this code."""

import math
from collections.abc import Iterable
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from rtcfc.config import Config
from rtcfc.engine.derived_trust import DerivedTrust
from rtcfc.engine.dsp.blocks import BlockCutter
from rtcfc.engine.dsp.conditioner import Block, BlockVerdict, Conditioner
from rtcfc.engine.dsp.history import edge, index_at
from rtcfc.engine.measures import Measures
from rtcfc.engine.planning import plan
from rtcfc.engine.rules.rulebook import RuleBook
from rtcfc.events import Event, Notice, Started
from rtcfc.events.layout import Layout
from rtcfc.sampling.decimation import Decimator
from rtcfc.trigger.messages import RuleReport
from rtcfc_streams import Chunk, Marker, StreamInfo
from rtcfc_streams.derived import Montage

if TYPE_CHECKING:
    from rtcfc.engine.states.model import StateModel

_FILTER_CYCLES = 6
"""A band's filter spans so many cycles of its low edge."""
_SPARE_S = 2.7
"""Kept beyond the longest filter: a second of new blocks, a step of a second, and the lag of the mains."""


class Analysis:
    """It has no I/O, clock, thread or mode. How the samples are cut into chunks changes no event."""

    def __init__(self, info: StreamInfo, config: Config, model: "StateModel | None" = None) -> None:
        self.layout, notes = plan(info, config)
        layout = self.layout
        n_channels = len(layout.channels)
        self.next_sample = 0
        """Of the stream."""
        self._montage = Montage(layout.leads(layout.channels))
        self._decimator = Decimator(layout.decimation, n_channels)
        self._blocks = BlockCutter(layout.rate_hz, n_channels, is_decimated=layout.decimation > 1)
        self._conditioner = Conditioner(layout, config, _samples_to_keep(layout, config))
        self._derived_trust = DerivedTrust(layout)
        self._measures = Measures(layout, config, self._conditioner, model)
        self.rules = RuleBook(layout, config, self._conditioner, self._decimator.half_length / info.rate_hz)
        self._opening: list[Event] = [Started(0.0, layout), *notes]
        self._markers: list[Marker] = []
        self._is_stopped = True

    @property
    def time_s(self) -> float:
        """The end of the newest sample."""
        return self.next_sample / self.layout.source.rate_hz

    def begin(self) -> list[Event]:
        """The first events of the run, if they have not been given yet."""
        events, self._opening = self._opening, []
        return events

    def process(self, chunk: Chunk) -> list[Event]:
        """Take the next samples, however many. The rules' permits then wait in `rules`."""
        events = self.begin()
        if len(chunk.samples) and chunk.start_sample > self.next_sample:
            events += self._skip_to(chunk.start_sample)
        self._markers += chunk.markers
        self.rules.mark(chunk.markers)
        if not len(chunk.samples):
            return events
        if self._is_stopped:
            self._restart()
        self.next_sample += len(chunk.samples)
        # The samples may hold NaN and infinity. The conditioner masks them.
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            blocks = self._blocks.cut(*self._decimator.process(self._montage.apply(chunk.samples)))
            for _, of_one_second in groupby(blocks, self._second_of):
                events += self._analyse(list(of_one_second))
        return events

    def note(self, reports: Iterable[RuleReport]) -> list[Event]:
        """Take what the trigger side has done, before the samples in which it shows."""
        return [event for report in reports for event in self.rules.note(report)]

    def interrupt(self, reason: str) -> list[Event]:
        """The signal has stopped: the state becomes unknown, and no window will reach across this instant."""
        return [*self._stop(is_end=False), *self._measures.interrupt(self.time_s, reason)]

    def invalidate(self, reason: str | None) -> list[Event]:
        """Give no values from now on, although samples keep coming. None ends that."""
        self._conditioner.is_invalid = reason is not None
        if reason is None:
            return []
        return self.rules.interrupt() + self._measures.invalidate(self.time_s, reason)

    def abandon(self, reason: str) -> list[Event]:
        """After `process` has failed: give up what is in the filters, and restart with the next chunk."""
        self._is_stopped = True
        self.rules.take_permits()
        self._conditioner.flush()
        return self.interrupt(reason)

    def finish(self) -> list[Event]:
        """Return what is still held back, after the last chunk."""
        self.rules.end_holds(self.time_s)
        return self._stop(is_end=True)

    def _second_of(self, block: Block) -> int:
        return index_at(block.start, self.layout.rate_hz, per_second=1)

    def _analyse(self, raw_blocks: list[Block]) -> list[Event]:
        blocks = [self.rules.blank(block) for block in raw_blocks]
        verdicts = self._judge(blocks)
        measured = self._measures.advance(verdicts)
        events: list[Event] = []
        for raw, block, verdict, found in zip(raw_blocks, blocks, verdicts, measured, strict=True):
            events += self._markers_before(block.stop / self.layout.rate_hz)
            events += found
            events += self.rules.observe(raw, block, verdict, found)
        return events

    def _judge(self, blocks: list[Block]) -> list[BlockVerdict]:
        return [self._derived_trust.apply(verdict) for verdict in self._conditioner.push(blocks)]

    def _restart(self) -> None:
        self._is_stopped = False
        next_sample = self._decimator.restart(self.next_sample)
        self._blocks.restart(next_sample)
        self._conditioner.restart(next_sample)
        self._measures.restart(next_sample)

    def _stop(self, *, is_end: bool) -> list[Event]:
        events = self.begin()
        if not self._is_stopped:
            self._is_stopped = True
            with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
                # The rules do not get this last part of a block, since it must lead to no permit.
                if rest := self._blocks.take():
                    events += self._markers_before(rest.stop / self.layout.rate_hz)
                    events += self._measures.advance(self._judge([self.rules.blank(rest)]))[0]
                events += self._measures.flush(self._derived_trust.apply(self._conditioner.flush()), is_end)
        return events + self.rules.interrupt() + self._markers_before(math.inf)

    def _skip_to(self, next_sample: int) -> list[Event]:
        n_missing = next_sample - self.next_sample
        duration_s = n_missing / self.layout.source.rate_hz
        details = {"duration_s": duration_s, "samples": n_missing}
        gap = Notice(self.time_s, "gap", f"{duration_s:.3f} s of signal is missing.", details)
        events = [*self.interrupt("a gap in the signal"), gap]
        self.next_sample = next_sample
        return events

    def _markers_before(self, time_s: float) -> list[Event]:
        due = [marker for marker in self._markers if marker.time_s < time_s]
        self._markers = [marker for marker in self._markers if marker.time_s >= time_s]
        return [Notice(marker.time_s, "marker", marker.text, {"text": marker.text}) for marker in due]


class BlockEnds:
    """Tells at which samples of the stream an analysis completes its blocks, and so can give permits."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._decimator = Decimator(layout.decimation, 0)

    def after(self, next_sample: int) -> int:
        """What `Analysis.next_sample` must reach from here, for one more block."""
        rate_hz = self._layout.rate_hz
        next_output = max(0, math.ceil((next_sample - self._decimator.half_length) / self._layout.decimation))
        block_stop = edge(index_at(next_output, rate_hz) + 1, rate_hz)
        return self._decimator.newest_input(block_stop - 1) + 1


def _samples_to_keep(layout: Layout, config: Config) -> int:
    lowest_hz = [pair.phase_hz[0] for pair in layout.pairs]
    if layout.sites:
        lowest_hz.append(config.synchrony.band_hz[0])
    filter_s = max(1, _FILTER_CYCLES / min(lowest_hz, default=math.inf))
    return math.ceil((filter_s + _SPARE_S) * layout.rate_hz)
