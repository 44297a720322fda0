"""Turns raw blocks into the signal that everything else measures, with the judge's verdict on each."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtcfc.arrays import Band, Bools, Floats, Ints
from rtcfc.config import Config
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND, History, edge
from rtcfc.engine.dsp.mains import HIGHEST_SHARE, MainsCanceller, MainsNotices, Span
from rtcfc.engine.dsp.odd_mains import OddMainsWatch
from rtcfc.engine.dsp.offset import OffsetRemover
from rtcfc.engine.trust.judge import LONG_AGO, Judge, Stimuli, Verdicts
from rtcfc.engine.trust.samples import ZEROED, Damage, SampleCheck, may_be_damaged
from rtcfc.events import Event, Fault, Signal
from rtcfc.events.layout import Layout

LAG_BLOCKS = 4
"""Mains is subtracted this far back, where the fit is best. The fast bands wait longer for theta anyway."""
_COARSENESS_EVERY_S = 10
_SPOILS_MAINS = np.array([Fault.NONE < fault <= Fault.ARTEFACT for fault in Fault])


@dataclass(frozen=True)
class Block:
    """A tenth of a second at the working rate. It is shorter at the ends of an unbroken stretch."""

    start: int
    samples: Floats
    unfiltered: Floats
    """The input at the same instants, without the anti-alias filter."""
    is_whole: bool
    blanked: Bools | None = None
    """The channels from which a stimulus has been taken out."""
    hidden: Bools | None = None
    """Those of them that are blanked for so long that there is nothing to examine."""
    is_stimulated: bool = False
    """Whether a stimulus of our own may show in it, which is then no fault."""

    @property
    def stop(self) -> int:
        return self.start + len(self.samples)


@dataclass(frozen=True)
class BlockVerdict:
    """What was known when one block had been judged. Each array has a value for each channel."""

    start: int
    stop: int
    clean_stop: int
    """How far `Conditioner.clean` reached."""
    events: list[Event]
    faults: Ints
    is_suspect: Bools
    """Something is amiss, and there is no verdict yet. No trigger may rest on the channel."""
    centred_trusted_from: Ints
    """The first sample of `Conditioner.centred` after its last fault or gap."""
    clean_trusted_from: Ints
    found_at: Ints
    """The sample at which the last lasting fault was found. The signal before it is unsafe."""
    offsets: Floats
    max_size: Floats
    max_sharpness: Floats
    """For the trigger side, which judges each new sample at once. A sample is normal while
    `|sample - offset| / max_size + |second difference over 5 ms| / max_sharpness` is at most 1."""
    spoilt_bands: Mapping[Band, Bools]
    """The channels that can give no value in an amplitude band. Only bands that have such a channel."""
    changed_bands: Mapping[Band, Bools]
    """Likewise, the channels on which a phase band is no longer like itself."""


class _Waiting(NamedTuple):
    block: Block
    faults: Ints
    """Of all channels. A later verdict may add to them."""
    damage: Damage | None


class Conditioner:
    """Keeps two histories.

    `centred` is the signal without its offset, for slow phases. Mains does not reach those, and clipping the
    tip of an ordinary wave hardly moves them. `clean` is `LAG_BLOCKS` behind, without mains, for the rest.
    """

    def __init__(self, layout: Layout, config: Config, n_kept: int) -> None:
        self._rate_hz = layout.rate_hz
        self._n_all = len(layout.channels)
        self._n_channels = n_channels = len(layout.neural) + (layout.emg is not None)
        n_kept = max(n_kept, edge(4 * BLOCKS_PER_SECOND, layout.rate_hz))
        self.centred = History(n_kept, n_channels)
        self.clean = History(n_kept, n_channels)
        self._unfiltered = History(edge(2 * BLOCKS_PER_SECOND, layout.rate_hz), n_channels)
        self._is_decimated = layout.decimation > 1
        self.is_invalid = False
        self.judge = Judge(layout, config)
        self._samples = SampleCheck(layout.rate_hz, n_channels)
        self._offset = OffsetRemover(layout.rate_hz, n_channels)
        fundamentals_hz = {"auto": (50, 60), "off": (), 50: (50,), 60: (60,)}[config.mains_hz]
        fundamentals_hz = tuple(hz for hz in fundamentals_hz if hz < HIGHEST_SHARE * layout.rate_hz)
        self._mains = MainsCanceller(layout.rate_hz, n_channels, fundamentals_hz) if fundamentals_hz else None
        self._odd_mains = OddMainsWatch(layout)
        self._mains_notices = MainsNotices(layout.channels[:n_channels])
        self._waiting: deque[_Waiting] = deque()
        # These arrays are shared with verdicts, so they are replaced and never changed.
        self._centred_from = self._clean_from = self._found_at = np.full(n_channels, LONG_AGO)
        self._faults: Ints = np.zeros(self._n_all, np.uint8)
        self._is_suspect = np.ones(n_channels, bool)
        self._late_until = np.full(n_channels, LONG_AGO)

    def restart(self, next_sample: int) -> None:
        if self.centred.stop:
            self._centred_from = self._clean_from = np.full(self._n_channels, next_sample)
        for history in self.centred, self.clean, self._unfiltered:
            history.restart(next_sample)
        self._offset.restart()
        if self._mains:
            self._mains.restart()

    def push(self, blocks: Sequence[Block]) -> list[BlockVerdict]:
        """Condition consecutive blocks, all from one second. How they are grouped changes no verdict."""
        n_channels = self._n_channels
        edges = np.array([blocks[0].start, *(block.stop for block in blocks)])
        if self._is_whole_second(blocks[0].start):
            self.judge.start_second()
        damages = self._screen(blocks)
        damaged = np.zeros((len(blocks), n_channels), np.uint8)
        offsets = []
        for index, (block, damage) in enumerate(zip(blocks, damages, strict=True)):
            if damage:
                damaged[index] = damage.faults
            self.centred.append(
                self._offset.remove(block.samples[:, :n_channels], damage.unusable if damage else None)
            )
            offsets.append(self._offset.offsets)
        stimuli = _stimuli_of(blocks, n_channels)
        judged = self.judge.judge(self.centred, self._unfiltered, edges, damaged, stimuli)
        found = judged.faults
        faults = np.zeros((len(blocks), self._n_all), np.uint8)
        faults[:, :n_channels] = found
        if stimuli:
            faults[:, :n_channels][stimuli.blanked & (found == 0)] = Fault.BLANKED
        if self.is_invalid:
            faults[:, :n_channels] = Fault.INVALID

        verdicts = []
        has_faults = faults.any()
        for index, (block, hum) in enumerate(zip(blocks, self._hums(blocks, found), strict=True)):
            self._faults, self._is_suspect = faults[index], judged.is_suspect[index]
            if has_faults:
                self._distrust(block.stop, judged, index)
            events = judged.notices.get(index, [])
            if len(self._waiting) >= LAG_BLOCKS:
                events.append(self._release(hum))
            self._waiting.append(_Waiting(block, self._faults.copy(), damages[index]))
            verdicts.append(self._verdict(block.start, block.stop, events, offsets[index]))
        if self._is_whole_second(blocks[-1].stop):
            verdicts[-1].events[:0] = self._end_second(found[-1])
        return verdicts

    def flush(self) -> BlockVerdict:
        """Release what is still waiting, because no more samples will follow on."""
        spans = [(each.block.start, each.block.stop) for each in self._waiting]
        hums = self._mains.hum(spans) if self._mains else [None] * len(spans)
        released: list[Event] = [self._release(hum) for hum in hums]
        return self._verdict(self.centred.stop, self.centred.stop, released, self._offset.offsets)

    def _is_whole_second(self, sample: int) -> bool:
        return sample == edge(BLOCKS_PER_SECOND * round(sample / self._rate_hz), self._rate_hz)

    def _screen(self, blocks: Sequence[Block]) -> list[Damage | None]:
        """What is wrong with the samples of each block, if anything."""
        n_channels = self._n_channels
        samples = unfiltered = _joined([block.samples for block in blocks])[:, :n_channels]
        if self._is_decimated:
            unfiltered = _joined([block.unfiltered for block in blocks])[:, :n_channels]
        self._unfiltered.append(unfiltered)
        if not may_be_damaged(samples, unfiltered):
            return [None] * len(blocks)
        damages = []
        for block in blocks:
            samples, unfiltered = block.samples[:, :n_channels], block.unfiltered[:, :n_channels]
            ignored = np.zeros(n_channels, bool) if block.blanked is None else block.blanked[:n_channels]
            damages.append(self._samples.check(block.start, samples, unfiltered, ignored))
        return damages

    def _hums(self, blocks: Sequence[Block], faults: Ints) -> list[Floats | None]:
        """For each new block, the mains in the earlier one that it releases."""
        if not self._mains:
            return [None] * len(blocks)
        # A part of a block lies at the start, where there is nothing to fit yet, or at the very end.
        n_fitted = len(blocks) - (not blocks[-1].is_whole)
        if n_fitted:
            is_sound = ~(_SPOILS_MAINS[faults[:n_fitted]] | self.is_invalid)
            self._mains.observe(self.centred, [block.stop for block in blocks[:n_fitted]], is_sound)
        spans: list[Span | None] = [None] * (LAG_BLOCKS - len(self._waiting))
        spans += [(block.start, block.stop) for block in [*(each.block for each in self._waiting), *blocks]]
        return self._mains.hum(spans[: len(blocks)])

    def _distrust(self, stop: int, judged: Verdicts, index: int) -> None:
        """Take note of the faults of the block that ends at `stop`."""
        faults = self._faults[: self._n_channels]
        self._centred_from = np.where((faults != 0) & (faults != Fault.CLIPPED), stop, self._centred_from)
        if judged.onsets is None or judged.is_late is None:
            return
        begins = judged.is_late[index] & (self._late_until < self.clean.stop)
        self._found_at = np.where(begins, self.clean.stop, self._found_at)
        self._late_until[judged.is_late[index]] = stop
        if (onsets := judged.onsets[index]).any():
            # The blocks that are still waiting came before the verdict, but not before its cause.
            for waiting in self._waiting:
                earlier = waiting.faults[: self._n_channels]
                np.copyto(earlier, onsets, where=earlier == 0)

    def _end_second(self, faults: Ints) -> list[Event]:
        stop = self.centred.stop
        last_second = max(stop - round(self._rate_hz), self.centred.begins), stop
        if round(stop / self._rate_hz) % _COARSENESS_EVERY_S == 1:
            self._samples.learn(self._unfiltered.read(*last_second), faults == 0)
        if (has_artefact := faults == Fault.ARTEFACT).any():
            max_size = self.judge.transients.sample_limits[0]
            self._offset.follow_jump(self.centred.read(*last_second), has_artefact, max_size)
        events = self.judge.end_second(self.centred, self.clean, self._unfiltered)
        if self._mains:
            events += self._mains_notices.update(stop / self._rate_hz, self._mains)
            events += self._odd_mains.check(self.centred)
        return events

    def _verdict(self, start: int, stop: int, events: list[Event], offsets: Floats) -> BlockVerdict:
        max_size, max_sharpness = self.judge.transients.sample_limits
        return BlockVerdict(
            start,
            stop,
            self.clean.stop,
            events,
            self._faults,
            self._is_suspect,
            self._centred_from,
            self._clean_from,
            self._found_at,
            offsets,
            max_size,
            max_sharpness,
            self.judge.spoilt_bands,
            self.judge.changed_bands,
        )

    def _release(self, hum: Floats | None) -> Signal:
        """The oldest waiting block, without its mains."""
        block, faults, damage = self._waiting.popleft()
        samples = self.centred.read(block.start, block.stop)
        if hum is not None:
            if damage:
                hum[:, damage.faults == Fault.FLAT] = 0
            samples = samples - hum
        self.clean.append(samples)
        if np.count_nonzero(faults):
            self._clean_from = np.where(faults[: self._n_channels], block.stop, self._clean_from)
        if damage:
            # Faults stay recognisable, so that a recording of this signal is masked as the original was.
            if damage.rails.any():
                levels = [np.float32(0), samples.max(axis=0), samples.min(axis=0)]
                samples = np.select(
                    [damage.rails == ZEROED, damage.rails > 0, damage.rails < 0], levels, samples
                )
            samples = np.where(damage.missing, np.float32(np.nan), samples)
        samples = np.concatenate([samples, block.samples[:, self._n_channels :]], axis=1)
        return Signal(block.stop / self._rate_hz, block.start, samples, faults)


def _joined(pieces: list[Floats]) -> Floats:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def _stimuli_of(blocks: Sequence[Block], n_channels: int) -> Stimuli | None:
    if all(block.blanked is None and block.hidden is None and not block.is_stimulated for block in blocks):
        return None
    stimuli = Stimuli(*np.zeros((3, len(blocks), n_channels), bool))
    for index, block in enumerate(blocks):
        if block.blanked is not None:
            stimuli.blanked[index] = block.blanked[:n_channels]
        if block.hidden is not None:
            stimuli.hidden[index] = block.hidden[:n_channels]
        stimuli.is_stimulated[index] = block.is_stimulated
    return stimuli
