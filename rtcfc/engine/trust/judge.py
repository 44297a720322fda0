"""The one place where a channel's verdict is made.

Blocks are judged as they come, against what was learnt up to the last whole second. Everything that is learnt
changes only at the end of a second, so it does not matter how the blocks are grouped.
"""

from typing import NamedTuple

import numpy as np

from rtcfc.arrays import Band, Bools, Ints
from rtcfc.config import Config
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND, History
from rtcfc.engine.trust.alerts import FaultAlerts
from rtcfc.engine.trust.changes import FIRST_BAND
from rtcfc.engine.trust.examiner import Blocks, Examiner, make_examiners
from rtcfc.engine.trust.preferred_phase import PhaseWatch
from rtcfc.engine.trust.repeats import RepeatDetector
from rtcfc.engine.trust.segment import SEGMENT_S
from rtcfc.engine.trust.transients import TransientDetector
from rtcfc.engine.trust.warnings import Warnings
from rtcfc.events import Coupling, Event, Fault
from rtcfc.events.layout import Layout

LONG_AGO = np.iinfo(np.int64).min // 2
_SHORTEST_SEGMENT = 0.75
"""The share of a segment that must have come since the start or a gap. The rest is mirrored."""
_IS_LOST = np.array([fault.is_lost for fault in Fault])
_HIDDEN, _ARTEFACT, _BLANKED, _STIMULATED, _DISCHARGE = range(5)
"""The marks that a block can leave on the segments that hold it, in the order of `Blocks`."""
_TOLERATED_LOST_BLOCKS = 4
"""A few lost packets neither add a brain to a segment nor take it away."""


class Stimuli(NamedTuple):
    """What our own stimuli did to some blocks. Each is shaped (blocks, channels), and is as in `Block`."""

    blanked: Bools
    hidden: Bools
    is_stimulated: Bools


class Verdicts(NamedTuple):
    """Each array is shaped (blocks, channels)."""

    faults: Ints
    onsets: Ints | None
    """The faults that also reach back over the blocks that have not been released yet."""
    is_late: Bools | None
    """Whether a fault stands that may have begun unnoticed, and so spoils the windows that lead up to it."""
    is_suspect: Bools
    notices: dict[int, list[Event]]
    """By block."""


class Judge:
    """For the neural channels and the EMG."""

    def __init__(self, layout: Layout, config: Config) -> None:
        self._rate_hz, self._masks = layout.rate_hz, config.mask_artefacts
        channels = layout.channels[: len(layout.neural) + (layout.emg is not None)]
        n_channels = len(channels)
        usable_rates_hz = np.array([layout.usable_rate_hz(name) for name in channels])
        self._is_neural = np.arange(n_channels) < len(layout.neural)
        self.transients = TransientDetector(layout.rate_hz, usable_rates_hz)
        self._repeats = RepeatDetector(layout.rate_hz, n_channels)
        self._examiners = make_examiners(layout, config, usable_rates_hz)
        self._alerts = FaultAlerts(channels, layout.emg, masks=self._masks)
        self._warnings = Warnings(layout, masks=self._masks)
        self._columns = {name: column for column, name in enumerate(channels)}
        self._phases = {
            pair.name: (pair, PhaseWatch(len(pair.channels), config.window_s)) for pair in layout.pairs
        }

        self._marked_until = np.full((_DISCHARGE + 1, n_channels), LONG_AGO)
        """For each kind of mark, the end of the last block that had it."""
        self._n_masked, self._n_lost = np.zeros((2, n_channels), int)
        self._masked_before, self._lost_before = np.zeros((2, n_channels), int)
        self._is_doubted = np.zeros(n_channels, bool)
        """Whether a channel has been unlike itself for a whole second since the last examination."""
        self._next_examination = 0
        self._lasting: Ints = np.zeros(n_channels, np.uint8)
        self._is_repeating = np.zeros(n_channels, bool)
        self._is_examined = np.zeros(n_channels, bool)
        for examiner in self._examiners:
            self._is_examined[examiner.columns] = self._is_neural[examiner.columns]
        self._is_uncleared = self._is_examined.copy()
        self._may_be_noise = self._is_examined.copy()

        self._inverted: dict[str, tuple[Band, list[int]]] = {}
        """By pair, its phase band and the columns whose phase is inverted."""
        self._louder_bands: dict[Band, Bools] = {}
        self.spoilt_bands: dict[Band, Bools] = {}
        """The channels that can give no value in an amplitude band. Only bands that have such a channel."""
        self.changed_bands: dict[Band, Bools] = {}
        """Likewise, the channels on which a phase band is no longer like itself."""

    def judge(
        self, centred: History, unfiltered: History, edges: Ints, damage: Ints, stimuli: Stimuli | None
    ) -> Verdicts:
        """Judge the newest blocks, which lie between `edges`. `damage` holds the faults of their samples."""
        is_judged = ~_IS_LOST[damage] & self._is_neural  # Bursts are what an EMG is for.
        is_blanked = is_hidden = is_stimulated = np.zeros_like(is_judged)
        if stimuli:
            is_blanked, is_hidden = stimuli.blanked, stimuli.hidden
            is_stimulated = stimuli.is_stimulated | stimuli.blanked
            self._mark(_HIDDEN, stimuli.hidden, edges)
            self._mark(_BLANKED, stimuli.blanked, edges)
            self._mark(_STIMULATED, stimuli.is_stimulated, edges)
        found, onsets = damage, None
        is_suspect = np.zeros_like(is_judged) | self._is_uncleared | self._may_be_noise
        if findings := self.transients.check(centred, edges, is_judged, is_blanked, is_stimulated):
            found = np.where(damage == 0, findings.faults, damage)
            onsets = findings.onsets
            is_suspect |= findings.is_suspect & self._is_neural
        repeats = self._repeats.check(unfiltered, edges, is_hidden)
        if repeats is None and not (found.any() or self._lasting.any()):
            self._is_repeating[:] = False
            return Verdicts(found, None, None, is_suspect & self._masks, {})

        self._n_masked += np.count_nonzero(found, axis=0)
        self._n_lost += np.count_nonzero(_IS_LOST[found], axis=0)
        self._mark(_ARTEFACT, (found == Fault.ARTEFACT) | (found == Fault.CLIPPED), edges)
        self._mark(_DISCHARGE, found == Fault.SPIKE_WAVE, edges)
        lasting = np.zeros_like(found) + self._lasting
        if repeats is not None:
            # A buffer that holds only hum is still only hum.
            lasting[repeats & (lasting != Fault.HUM)] = Fault.REPEATING
        self._is_repeating = np.zeros_like(self._is_repeating) if repeats is None else repeats[-1]
        found = np.where((lasting == 0) | _IS_LOST[found], found, lasting)
        notices = self._alerts.add(edges / self._rate_hz, found)
        if not self._masks:
            return Verdicts(damage, None, None, np.zeros_like(is_suspect), notices)
        onsets = lasting if onsets is None else np.where(lasting, lasting, onsets)
        return Verdicts(found, onsets, (lasting != 0) | (found == Fault.SPIKE_WAVE), is_suspect, notices)

    def start_second(self) -> None:
        """Put into force what `end_second` and `watch` have found."""
        self.changed_bands = dict(self._louder_bands)
        for band, columns in self._inverted.values():
            if columns and self._masks:
                is_inverted = np.isin(np.arange(len(self._is_neural)), columns)
                self.changed_bands[band] = is_inverted | self.changed_bands.get(band, False)

    def watch(self, events: list[Event]) -> list[Event]:
        """Follow the preferred phase of the windows among these events. Returns any warnings."""
        warnings: list[Event] = []
        for window in events:
            if isinstance(window, Coupling) and window.p_value is not None:
                pair, watch = self._phases[window.pair]
                if (changed := watch.update(window)) is not None:
                    warnings += self._warnings.of_phase(window.time_s, pair, watch, changed)
                    names = np.compress(watch.is_inverted, pair.phase_channels)
                    self._inverted[pair.name] = pair.phase_hz, [self._columns[name] for name in names]
        return warnings

    def end_second(self, centred: History, clean: History, unfiltered: History) -> list[Event]:
        """Learn from the second that has ended, and examine a segment if one is due."""
        time_s = round(centred.stop / self._rate_hz, 3)
        self._repeats.end_second(unfiltered)
        is_lost = self._n_lost > BLOCKS_PER_SECOND // 2
        is_dead = _IS_LOST[self._lasting] & ~self.transients.is_new
        is_live = ~(is_lost | is_dead | self._is_repeating)
        is_live &= self._marked_until[_HIDDEN] < centred.stop - self._rate_hz / 2
        is_masked = self._n_masked > BLOCKS_PER_SECOND // 2
        self.transients.end_second(is_live, is_masked | (self._lasting != 0))
        is_unearned = self._is_uncleared & (self._lasting == 0)
        self._is_doubted |= is_live & (
            (self._n_masked == BLOCKS_PER_SECOND) | is_unearned | self.transients.has_collapsed
        )
        # What comes back after an input was dead must show a brain again.
        self._is_uncleared |= is_lost & self._is_examined
        events: list[Event] = []
        has_enough = clean.stop - clean.begins >= _SHORTEST_SEGMENT * SEGMENT_S * self._rate_hz
        if has_enough and round(time_s) >= self._next_examination:
            self._next_examination = round(time_s) + SEGMENT_S
            events += self._examine(time_s, centred, clean)
        self._masked_before, self._lost_before = self._n_masked, self._n_lost
        self._n_masked, self._n_lost = np.zeros((2, len(is_lost)), int)
        return events + self._alerts.end_second(time_s, self._is_uncleared)

    def _examine(self, time_s: float, centred: History, clean: History) -> list[Event]:
        is_marked = self._marked_until > clean.stop - SEGMENT_S * self._rate_hz
        is_marked[_HIDDEN] |= self._n_lost + self._lost_before > _TOLERATED_LOST_BLOCKS
        is_marked[_STIMULATED] |= self._is_repeating
        masked_share = (self._n_masked + self._masked_before) / (SEGMENT_S * BLOCKS_PER_SECOND)
        blocks = Blocks._make([*is_marked, masked_share, self.transients.discharge_db])
        events: list[Event] = []
        self.spoilt_bands, self._louder_bands = {}, {}
        for examiner in self._examiners:
            columns = examiner.columns
            if examiner.is_due(self._is_doubted[columns]):
                events += self._take_examination(time_s, examiner, centred, clean, blocks)
            self._note_bands(self.spoilt_bands, examiner.fast_hz, columns, examiner.spoilt_bands())
            self._note_bands(
                self._louder_bands, examiner.slow_hz, columns, examiner.changes.is_changed[FIRST_BAND:]
            )
        self._is_doubted[:] = False
        return events

    def _take_examination(
        self, time_s: float, examiner: Examiner, centred: History, clean: History, blocks: Blocks
    ) -> list[Event]:
        examiner.examine(time_s, centred, clean, blocks)
        columns = examiner.columns
        self._lasting[columns] = examiner.faults
        self._may_be_noise[columns] = examiner.may_be_noise
        is_whole = ~blocks.is_broken[columns]
        self._is_uncleared[columns[is_whole]] = ~examiner.is_cleared[is_whole]
        self.transients.confirm(columns[examiner.is_cleared & is_whole])
        if examiner.has_new_level.any():
            self.transients.relearn(columns[examiner.has_new_level])
        return self._warnings.of_segment(time_s, examiner)

    def _note_bands(self, table: dict[Band, Bools], bands: list[Band], columns: Ints, holds: Bools) -> None:
        if self._masks and holds.any():
            for index in np.flatnonzero(holds.any(axis=1)):
                table.setdefault(bands[index], np.zeros_like(self._is_neural))[columns] = holds[index]

    def _mark(self, mark: int, has_it: Bools, edges: Ints) -> None:
        stops = np.where(has_it, edges[1:, None], LONG_AGO).max(axis=0)
        np.maximum(self._marked_until[mark], stops, out=self._marked_until[mark])
