"""Every two seconds, puts the slower questions to a group of channels that were sampled at one rate."""

import math
from typing import NamedTuple

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.config import Config
from rtcfc.engine.dsp.history import History
from rtcfc.engine.trust import thresholds as limit
from rtcfc.engine.trust.bands import FastTones, Images, SlowTones
from rtcfc.engine.trust.brain import BrainCheck
from rtcfc.engine.trust.changes import GAIN, LOSS, Change, ChangeWatch
from rtcfc.engine.trust.emg import EmgCheck
from rtcfc.engine.trust.segment import RecentSegments, Segment, run_length, shared_grid
from rtcfc.engine.trust.sharp_edges import SharpEdges
from rtcfc.engine.trust.trains import TrainDetector
from rtcfc.events import Fault
from rtcfc.events.layout import Layout
from rtcfc_streams.selection import find_channel

_LOWEST_RATE_HZ = 95
"""A channel that was sampled more slowly has too little spectrum to examine."""
_GROUP_CHANNELS, _MAX_TURNS, _FIRST_SEGMENTS = 48, 5, 7
"""A probe is examined in groups that take turns, once they have been learnt. No rule's channel waits."""
_THETA_HZ = (6.0, 12.0)
_NEW_LEVEL_SEGMENTS = 4
"""After so many segments that are masked throughout but even, their level is the channel's new one."""
_NEW_NOISE_SEGMENTS = 15
"""Fast noise that is not hum may be tense muscle, which is given longer to pass."""
_MOSTLY_MASKED, _WHOLLY_MASKED = 0.5, 0.9
"""Shares of a segment's blocks."""
_HUM_HYSTERESIS_DB = 3
"""A dead input is renamed, from noise to hum or back, only when one is this far past the other."""


class Blocks(NamedTuple):
    """What the blocks of a segment have shown. Each array has a value for each channel."""

    is_broken: Bools
    """Samples are missing, flat or blanked for long."""
    has_artefact: Bools
    is_blanked: Bools
    is_stimulated: Bools
    has_discharge: Bools
    masked_share: Floats
    discharge_db: Floats


class Examiner:
    """Each array has a value for each of `columns`. The EMG, if it is among them, is the last."""

    def __init__(self, columns: Ints, layout: Layout, config: Config, turn: int, n_turns: int) -> None:
        """Unless there is a doubt, it examines one segment in `n_turns`."""
        self._n_segments, self._turn, self._n_turns = 0, turn, n_turns
        n_channels = len(columns)
        names = [layout.channels[column] for column in columns]
        self.columns = columns
        self.grid = grid = shared_grid(layout.rate_hz, layout.usable_rate_hz(names[0]))
        self._span = slice(columns[0], columns[-1] + 1) if columns[-1] - columns[0] < n_channels else columns
        phase_bands = [_THETA_HZ, *(pair.phase_hz for pair in layout.pairs)]
        phase_bands += [rule.phase_hz for rule in config.rules if rule.phase_hz]
        self.slow_hz = [band for band in dict.fromkeys(phase_bands) if grid.resolves(band)]
        self.fast_hz = fast_hz = list(dict.fromkeys(pair.amplitude_hz for pair in layout.pairs))
        has_emg = names[-1] == layout.emg
        crossed = [zip(pair.channels, pair.phase_channels, strict=True) for pair in layout.pairs]
        borrowers = [name for sites in crossed for name, phase_name in sites if name != phase_name]
        self._is_neural = np.arange(n_channels) < n_channels - has_emg
        self._recent = RecentSegments(grid, n_channels)
        self._brain = BrainCheck(grid, self._is_neural, np.isin(names, borrowers))
        self._emg = EmgCheck(grid, n_channels - 1) if has_emg else None
        self._trains = TrainDetector(grid, n_channels)
        self._slow_tones = SlowTones(grid, n_channels)
        self.fast_tones = FastTones(grid, n_channels, fast_hz)
        self.images = Images(grid, n_channels)
        self.changes = ChangeWatch(grid, n_channels, self.slow_hz)
        self._sharp_edges = SharpEdges(grid, n_channels)
        self._n_masked = np.zeros(n_channels, int)

        self.faults: Ints = np.zeros(n_channels, np.uint8)
        self.is_cleared = ~self._is_neural
        """Whether the last segment showed a brain, and nothing doubtful."""
        self.may_be_noise = self._brain.may_be_noise
        self.has_new_level = np.zeros(n_channels, bool)
        """Whether the usual levels no longer hold, and must be learnt afresh."""
        self.new_changes: list[Change] = []
        self.new_sharp_edges: Ints = np.zeros(0, int)

    def is_due(self, is_doubted: Bools) -> bool:
        """Asked once for each segment. Whatever has been glimpsed is followed up at once."""
        self._n_segments += 1
        if (self._n_segments + self._turn) % self._n_turns == 0 or self._n_segments <= _FIRST_SEGMENTS:
            return True
        is_reviving = self._brain.is_reviving & self._is_neural
        return bool((is_doubted | is_reviving | (self._trains.seen != 0) | self.changes.is_pending).any())

    def examine(self, time_s: float, centred: History, clean: History, blocks: Blocks) -> None:
        blocks = Blocks._make(each[self._span] for each in blocks)
        span = clean.stop - self.grid.n_samples, clean.stop
        segment = Segment(self.grid, clean.read(*span)[:, self._span], centred.read(*span)[:, self._span])
        is_whole = ~blocks.is_broken
        is_calm = is_whole & ~(blocks.has_artefact & self._is_neural)
        self._recent.add(segment, is_calm)
        was_dead = self._brain.is_dead
        # Large pulses flatten the spectrum, whatever lies under them.
        is_plain = (self._trains.seen != Fault.PULSES) | was_dead
        self._brain.update(segment, self._recent, is_whole & is_plain, is_calm & is_plain, blocks.is_blanked)
        is_dead = self._brain.is_dead & self._is_neural
        if self._emg:
            if is_whole[-1] and not blocks.is_blanked[-1]:
                self._emg.update(segment, self._recent)
            is_dead[-1] = self._emg.is_dead

        # Our own stimulus is regular, and is dealt with where it is sent.
        is_own = is_whole & self._is_neural & ~(is_dead | blocks.is_stimulated | blocks.is_blanked)
        is_unmasked = blocks.masked_share < _MOSTLY_MASKED
        # A few artefacts are masked one by one, even if they keep time.
        self._trains.update(
            segment, is_own & ~(blocks.has_artefact & is_unmasked), is_unmasked, blocks.discharge_db
        )
        self._slow_tones.update(segment, is_calm)
        faults = self._trains.faults.copy()
        faults[is_own & self._slow_tones.is_new & (faults == 0)] = Fault.TONE
        if is_dead.any():
            was_hum = self.faults == Fault.HUM
            needed_db = np.select([was_hum, was_dead], [-_HUM_HYSTERESIS_DB, _HUM_HYSTERESIS_DB], 0)
            is_hum = segment.hum_db > needed_db
            faults[is_dead] = np.where(is_hum, Fault.HUM, Fault.FLOATING)[is_dead]
        self.faults = faults
        self.is_cleared = ~self._is_neural | (self._brain.looks_alive & (self._trains.seen == 0))

        is_sound = is_own & self.is_cleared & (faults == 0) & is_unmasked
        # If the slow rhythm has been a tone from the start, the fast one is part of the same test signal.
        self.fast_tones.update(segment, is_sound & ~self._slow_tones.has_tone)
        self.images.update(segment, is_sound & is_calm)
        self.new_sharp_edges = self._sharp_edges.update(segment, is_sound & is_calm)
        self.has_new_level = self._has_lasted_evenly(segment, blocks) | (was_dead & ~self._brain.is_dead)
        is_followed = (is_sound & is_calm) | (is_own & (self._n_masked > 0))
        is_disturbed = blocks.is_stimulated | blocks.is_blanked
        is_followed |= is_disturbed & is_calm & self._is_neural & self.is_cleared
        self.new_changes = self.changes.update(time_s, segment, self._recent, is_followed, is_disturbed)
        for change in self.new_changes:
            self.has_new_level[change.row] |= change.measure in (GAIN, LOSS)
        self._brain.noise.start_afresh(self.has_new_level)
        self.may_be_noise = self._brain.may_be_noise

    def spoilt_bands(self) -> Bools:
        """By amplitude band and channel, whether it holds a tone or images."""
        is_spoilt: Bools = self.fast_tones.tone_hz > 0
        if self.images.first_rate_hz.any():
            for row, band_hz in zip(is_spoilt, self.fast_hz, strict=True):
                row |= self.images.reach(band_hz)
        return is_spoilt

    def _has_lasted_evenly(self, segment: Segment, blocks: Blocks) -> Bools:
        """A new gain, new hum or steady noise lasts and is even. Chewing, artefacts and seizures are not."""
        is_dead = self._brain.is_dead
        is_masked = (blocks.masked_share > _WHOLLY_MASKED) & (self._trains.seen == 0)
        is_masked &= is_dead | (self.faults == 0)
        is_even = limit.EVEN.undercut_by(segment.kurtosis)
        is_even &= limit.EVEN_DISCHARGE.undercut_by(segment.kurtosis) | ~blocks.has_discharge
        if is_masked.any():
            is_even &= ~self._trains.has_sharp_rhythm
            is_even |= self._brain.keeps_its_shape()
            is_even |= is_dead & (segment.kurtosis < 2 * limit.EVEN.value)
        self._n_masked = run_length(self._n_masked, is_masked & is_even, ~blocks.is_broken)
        has_lasted: Bools = self._n_masked >= _NEW_LEVEL_SEGMENTS
        if has_lasted.any():
            may_be_muscle = ~(blocks.has_artefact | blocks.has_discharge)
            may_be_muscle &= limit.NEW_HUM.undercut_by(segment.hum_db)
            has_lasted &= ~may_be_muscle | (self._n_masked >= _NEW_NOISE_SEGMENTS)
        # An animal that is plugged into an open input must not be masked for being larger than its noise.
        has_lasted |= is_dead & (self._n_masked >= _NEW_LEVEL_SEGMENTS // 2)
        self._n_masked[has_lasted] = 0
        return has_lasted


def make_examiners(layout: Layout, config: Config, usable_rates_hz: Floats) -> list[Examiner]:
    wanted = [config.states.channel, *(rule.channel for rule in config.rules)]
    wanted += [pair.phase_channel for pair in config.pairs.values() if pair.enabled]
    watched = {find_channel(name, layout.source.channel_names) for name in wanted if name}
    if any(rule.channel is None for rule in config.rules):
        watched |= {layout.neural[0], *(pair.channels[0] for pair in layout.pairs)}
    examiners = []
    for rate_hz in np.unique(usable_rates_hz[usable_rates_hz >= _LOWEST_RATE_HZ]):
        columns = np.flatnonzero(usable_rates_hz == rate_hz)
        groups = np.array_split(columns, math.ceil(len(columns) / _GROUP_CHANNELS))
        for turn, group in enumerate(groups):
            is_watched = any(layout.channels[column] in watched for column in group)
            examiners.append(
                Examiner(group, layout, config, turn, 1 if is_watched else min(len(groups), _MAX_TURNS))
            )
    return examiners
