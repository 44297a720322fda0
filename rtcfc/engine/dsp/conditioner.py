"""Turns raw blocks into the signal that everything else measures, with the judge's verdict on each."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.config import Config
from rtcfc.engine.dsp.filters import high_pass_decay
from rtcfc.engine.dsp.history import History, edge
from rtcfc.engine.dsp.mains import HIGHEST_SHARE, MainsCanceller
from rtcfc.engine.dsp.mains_news import MainsNews
from rtcfc.engine.dsp.odd_mains import OddMainsWatch
from rtcfc.engine.trust.blocks import ZEROED
from rtcfc.engine.trust.judge import Damage, Judge
from rtcfc.events import Event, Fault, Signal
from rtcfc.events.layout import Layout

LAG_BLOCKS = 4
"""Mains is subtracted this far back, where the fit is best. The fast bands wait longer for theta anyway."""
_CLIPPED = np.uint8(Fault.CLIPPED)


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
    max_bend: Floats
    """For the trigger side, which judges each new sample at once. A sample is normal while
    `|sample - offset| / max_size + |second difference over 5 ms| / max_bend` is at most 1."""


@dataclass(frozen=True)
class _Waiting:
    start: int
    stop: int
    faults: Ints
    damage: Damage
    auxiliary: Floats


class Conditioner:
    """Keeps two histories.

    `centred` is the signal without its offset, for slow phases. Mains does not reach those, and clipping the
    tip of an ordinary wave hardly moves them. `clean` is `LAG_BLOCKS` behind, without mains, for the rest.
    """

    def __init__(self, layout: Layout, config: Config, n_kept: int) -> None:
        self._rate_hz = layout.rate_hz
        self._n_channels = n_channels = len(layout.neural) + (layout.emg is not None)
        self.centred = History(n_kept, n_channels)
        self.clean = History(n_kept, n_channels)
        self.faults = np.zeros(len(layout.channels), np.uint8)
        """Of the newest block."""
        self.offsets = np.full(n_channels, np.nan, np.float32)
        self.judge = Judge(layout, config)
        self.is_invalid = False
        self._never = np.zeros(n_channels, bool)
        self._unclipped_from = np.zeros(n_channels, np.int64)
        decay = high_pass_decay(layout.rate_hz)
        # Over one block, from rest: what came before is in `offsets`.
        response = -(1 - decay) * decay ** np.arange(edge(1, layout.rate_hz) + 2)
        response[0] = decay
        self._high_pass = np.tril(linalg.toeplitz(response)).astype(np.float32)
        fundamentals_hz = {"auto": (50, 60), "off": (), 50: (50,), 60: (60,)}[config.mains_hz]
        fundamentals_hz = tuple(hz for hz in fundamentals_hz if hz < HIGHEST_SHARE * layout.rate_hz)
        self._mains = MainsCanceller(layout.rate_hz, n_channels, fundamentals_hz) if fundamentals_hz else None
        self._odd_mains = OddMainsWatch(layout)
        self._mains_news = MainsNews(layout.channels[:n_channels])
        self._waiting: deque[_Waiting] = deque()

    def restart(self, next_sample: int) -> None:
        for history in self.centred, self.clean:
            if history.stop:
                history.trusted_from[:] = next_sample
            history.restart(next_sample)
        self.offsets[:] = np.nan
        if self._mains:
            self._mains.restart()

    def push(self, blocks: Sequence[Block]) -> list[BlockVerdict]:
        """Condition consecutive blocks, all from one second. How they are grouped changes no verdict."""
        return [self._verdict(block.start, block.stop, self._condition(block)) for block in blocks]

    def _verdict(self, start: int, stop: int, events: list[Event]) -> BlockVerdict:
        judge = self.judge
        self.newest = BlockVerdict(
            start,
            stop,
            self.clean.stop,
            events,
            self.faults,
            judge.is_wary.copy(),
            np.maximum(self.centred.trusted_from, judge.stood_until),
            np.maximum(self.clean.trusted_from, judge.stood_until),
            judge.found_at.copy(),
            self.offsets.copy(),
            *judge.knocks.sample_limits,
        )
        return self.newest

    def _condition(self, block: Block) -> list[Event]:
        n_channels = self._n_channels
        if block.is_stimulated:
            self.judge.excuse_stimulus(block.stop)
        if block.hidden is not None:
            self.judge.skip(block.hidden[:n_channels], block.stop)
        raw, unfiltered = block.samples[:, :n_channels], block.unfiltered[:, :n_channels]
        blanked = self._never if block.blanked is None else block.blanked[:n_channels]
        damage = self.judge.screen(block.start, raw, unfiltered, is_whole=block.is_whole, blanked=blanked)
        faults = damage.faults
        self.centred.append(self._remove_offset(raw, damage.unusable))
        if block.is_whole and (knocked := self.judge.weigh(block.start, self.centred, faults, blanked)).any():
            # A jump in the offset would otherwise take many seconds to die away.
            self.offsets[knocked] = np.median(raw[:, knocked], axis=0)
        is_unsound = ((faults != 0) & (faults != _CLIPPED)) | blanked | self.is_invalid
        self.centred.trusted_from[is_unsound] = block.stop
        events: list[Event] = []
        if self._mains and block.is_whole:
            self._unclipped_from[faults == _CLIPPED] = block.stop
            self._mains.observe(self.centred, self._unclipped_from)
            events += self._mains_news.update(block.stop / self._rate_hz, self._mains)
            events += self._odd_mains.look(self.centred)
        released = [self._release()] if len(self._waiting) >= LAG_BLOCKS else []

        events += self.judge.conclude(block.start, self.centred, self.clean, faults)
        if self.judge.standing.any():
            # The blocks that are still waiting came before the verdict, but not before its cause.
            for waiting in self._waiting:
                np.copyto(
                    waiting.faults[:n_channels], self.judge.standing, where=waiting.faults[:n_channels] == 0
                )
        if self.is_invalid or blanked.any():
            faults[(blanked & (faults == 0)) | self.is_invalid] = (
                Fault.INVALID if self.is_invalid else Fault.BLANKED
            )
        self.faults = np.zeros(block.samples.shape[1], np.uint8)
        self.faults[:n_channels] = faults
        auxiliary = block.samples[:, n_channels:].copy()
        self._waiting.append(_Waiting(block.start, block.stop, self.faults, damage, auxiliary))
        return [*events, *released]

    def flush(self) -> BlockVerdict:
        """Release what is still waiting, because no more samples will follow on."""
        released: list[Event] = [self._release() for _ in range(len(self._waiting))]
        return self._verdict(self.centred.stop, self.centred.stop, released)

    def _remove_offset(self, raw: Floats, unusable: Bools | None) -> Floats:
        unknown = np.isnan(self.offsets)
        if unknown.any():
            usable = np.ma.masked_array(raw, False if unusable is None else unusable)
            self.offsets[unknown] = usable.mean(axis=0).filled(np.nan)[unknown]
        shifted = raw - self.offsets
        if unusable is not None:
            shifted[unusable] = 0
        centred: Floats = self._high_pass[: len(raw), : len(raw)] @ shifted
        self.offsets += shifted[-1] - centred[-1]
        return centred

    def _release(self) -> Signal:
        block = self._waiting.popleft()
        samples = self.centred.read(block.start, block.stop)
        if self._mains and (hum := self._mains.hum(block.start, block.stop)) is not None:
            if block.faults.any():
                hum[:, block.faults[: self._n_channels] == Fault.FLAT] = 0
            samples = np.subtract(samples, hum, out=hum)
        self.clean.append(samples)
        self.clean.trusted_from[block.faults[: self._n_channels] != 0] = block.stop
        # Faults stay recognisable, so that a recording of this signal is masked as the original was.
        if (rails := block.damage.rails) is not None:
            levels = [np.float32(0), samples.max(axis=0), samples.min(axis=0)]
            samples = np.select([rails == ZEROED, rails > 0, rails < 0], levels, samples)
        if block.damage.missing is not None:
            samples = np.where(block.damage.missing, np.nan, samples)
        samples = np.concatenate([samples, block.auxiliary], axis=1)
        return Signal(block.stop / self._rate_hz, block.start, samples, block.faults)
