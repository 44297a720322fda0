"""One pass over the sampled signal, a piece at a time, that feeds every analysis."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import ndimage

from rtcfc.arrays import Bools, Floats
from rtcfc.engine.coupling.modulation import FASTEST_PHASE_HZ, Profiler
from rtcfc.engine.dsp.filters import lowest_rate_hz
from rtcfc.events.modulation import SEGMENT_S, ModulationProfile
from rtcfc.events.state_names import SCORED_STATES
from rtcfc.report.analyses import bursts, envelopes, fast_peak, locked, prediction, spectra
from rtcfc.report.analyses.blocks import MAX_BLOCKS, Blocks
from rtcfc.report.analyses.comodulograms import FilteredPiece, comodulogram_seconds, whole_seconds
from rtcfc.report.analyses.event_maps import MIN_MAP_TRIALS, N_WINDOWS, EventMapPool
from rtcfc.report.analyses.seconds import ROW, Seconds, seconds_of
from rtcfc.report.analyses.trace import S, Trace, margin_s
from rtcfc.report.analyses.trials import SPAN_S, TrialPool, window_spectra
from rtcfc.report.logs import ALL, Logs
from rtcfc.report.sampling import Sample
from rtcfc.report.scope import OTHER_STATES, THETA_STATES, Contrast, Measured, Scope
from rtcfc.report.signal import SETTLING_S, RunSignal
from rtcfc.report.timeline import Timeline, spectra_over_time

Key = TypeVar("Key", bound=Hashable)
Site = tuple[str, str]
Side = tuple[Contrast, str]
"""A contrast, and "before" or "after"."""
SIDES = ("before", "after")
BURST_GROUPS = {"theta": THETA_STATES, "other": OTHER_STATES}
MAX_SUCCESSIVE_KINDS = 3
"""The commonest markers get comodulograms of successive windows. The others get only the event's own."""


class Survey:
    """The results of `read`. Their size does not grow with the run, because the sample does not.

    The sums behind the maps are large, so the section that judges them also removes them.
    """

    def __init__(self, signal: RunSignal, scope: Scope, logs: Logs, seed: int) -> None:
        self.signal, self._scope, self._logs = signal, scope, logs
        self.sample = sample = Sample(logs.duration_s)
        self.during: dict[str | Side, Bools] = {
            state: sample.of(logs.during(state)) for state in (ALL, *SCORED_STATES, *scope.states)
        }
        """The sampled seconds of each state, and of each side of each contrast."""
        for contrast in scope.contrasts:
            self.during |= {(contrast, side): sample.of(getattr(contrast, side)) for side in SIDES}
        self.is_sampled: Bools = np.any([*self.during.values()], axis=0)
        self._focus = self._during_any(*scope.focus)
        self._events = {kind: sample.trials(times_s) for kind, times_s in scope.events.items()}
        self._rows: dict[Hashable, list[np.ndarray]] = defaultdict(list)

        self.spectra: dict[tuple[str, str | Side], spectra.Spectrum] = {}
        self.comodulograms = {
            (channel, part): self._new_blocks(part) for channel in scope.channels for part in self.during
        }
        """These two by channel, and by state or side."""
        self.shifted_comodulograms: dict[tuple[str, str], Blocks] = defaultdict(self._new_blocks)
        self.modulations: dict[tuple[Measured, str], ModulationProfile] = {}
        """These two by state."""
        self.troughs: dict[str, locked.TroughLocked] = {}
        self.peaks: dict[Measured, locked.Average] = {}
        self.lags: dict[tuple[str, str], envelopes.EnvelopeLag] = {}
        """By gamma channel and HFO channel."""
        self.bursts: dict[tuple[str, str], bursts.Bursts] = {}
        self.trials = {
            (kind, each): TrialPool(times_s, each.pair.phase_hz, each.pair.amplitude_hz, seed)
            for kind, times_s in self._events.items()
            for each in scope.measured
        }
        self.event_maps = {
            (kind, channel): EventMapPool(
                times_s, scope.grid_for(channel), seed, N_WINDOWS if rank < MAX_SUCCESSIVE_KINDS else 1
            )
            for rank, (kind, times_s) in enumerate(self._events.items())
            for channel in scope.channels
            if len(times_s) >= MIN_MAP_TRIALS and scope.grid_for(channel).amplitude_hz
        }
        self.event_spectra: dict[tuple[str, str], list[Floats]] = defaultdict(list)
        """Each trial's, by marker and channel."""
        self.site_comodulograms: dict[Site, Blocks] = defaultdict(self._new_blocks)
        """By phase channel and amplitude channel."""
        self.cross_spectra: dict[Site, spectra.CrossSpectrum] = {}
        self.power_correlations: dict[Site, envelopes.PowerCorrelation] = {}
        self.trough_coherences: dict[Site, locked.TroughCoherence] = {}

    def read(self) -> Iterator[int]:
        """Yields how many seconds of the run are done."""
        names = self._scope.needed_channels
        margin = self._margin_s()
        is_used = self.is_sampled.copy()
        for times_s in self._events.values():
            is_used.put(times_s.astype(int), True, mode="clip")
        is_read = ndimage.maximum_filter1d(
            is_used, 2 * margin + 1 + SETTLING_S, origin=-math.ceil(SETTLING_S / 2)
        )
        for piece in self.signal.traces(names, is_read, margin):
            traces = dict(zip(names, piece, strict=True))
            self._add_events(traces)
            if _at(self.is_sampled, piece[0].seconds).any():
                for channel in self._scope.channels:
                    self._add_spectra(channel, traces[channel])
                    self._add_comodulograms(channel, traces[channel])
                    self._add_waveforms(channel, traces)
                self._add_pairs(traces)
                self._add_sites(traces)
            yield int(piece[0].seconds[-1]) + 1

    @cached_property
    def spectra_over_time(self) -> dict[str, Timeline]:
        """Of the first channel, or of all if there is a marker to follow."""
        channels = self._scope.channels if self._scope.contrasts else self._scope.channels[:1]
        return spectra_over_time(self.signal, self._logs, channels)

    def seconds(self, measured: Measured, *states: str | Side) -> Seconds:
        return Seconds(self._rows_during(measured, ROW, *states))

    def fast_spectra(self, channel: str, state: str) -> np.ndarray:
        """Kept only for a run with a covariate."""
        return self._rows_during(channel, fast_peak.SPECTRUM_ROW, state)

    def links(self, site: Site) -> np.ndarray:
        return np.concatenate([np.empty(0, prediction.LINK_ROW), *self._rows[site]])

    def _rows_during(self, key: Hashable, row: np.dtype, *states: str | Side) -> np.ndarray:
        rows = np.concatenate([np.empty(0, row), *self._rows[key]])
        return rows[_at(self._during_any(*states), rows["second"])]

    def _during_any(self, *states: str | Side) -> Bools:
        is_during: Bools = np.any([self.during[state] for state in states], axis=0)
        return is_during

    def _new_blocks(self, part: str | Side = ALL) -> Blocks:
        """Maps take most of the memory, so those of a sample get half as many blocks.

        The sides of a contrast share one length of block. If they are uneven, the shorter needs them all.
        """
        sides_s = [1] if isinstance(part, str) else [self.during[part[0], side].sum() for side in SIDES]
        is_even = max(sides_s) <= 2 * min(sides_s)
        return Blocks(MAX_BLOCKS // 2 if is_even and not self.sample.is_whole else MAX_BLOCKS)

    def _margin_s(self) -> int:
        scope, rate_hz = self._scope, self._scope.layout.rate_hz
        slow_bands = [scope.slow_hz, *(pair.phase_hz for pair in scope.pairs)]
        return max(
            margin_s(rate_hz, scope.grid.phase_bands, SPAN_S if self.event_maps else 0),
            margin_s(rate_hz, slow_bands, max(SPAN_S, spectra.SPECTRUM_SEGMENT_S / 2)),
            *(locked.locked_margin_s(rate_hz, band) for band in slow_bands),
        )

    def _add_events(self, traces: dict[str, Trace]) -> None:
        for (_, each), trial_pool in self.trials.items():
            trial_pool.add(traces[each.phase_channel], traces[each.channel])
        for (_, channel), map_pool in self.event_maps.items():
            map_pool.add(traces[channel], traces[channel])
        for kind, times_s in self._events.items():
            for channel in self._scope.channels:
                self.event_spectra[kind, channel].extend(window_spectra(traces[channel], times_s))

    def _add_spectra(self, channel: str, trace: Trace) -> None:
        for part, during in self.during.items():
            if (kept := trace.during(during)) is not None:
                _pool(self.spectra, (channel, part), spectra.spectrum_of(kept))
        if self._scope.covariate is not None:
            self._rows[channel].append(
                fast_peak.spectra_of(trace, self._scope.layout.usable_rate_hz(channel))
            )

    def _add_comodulograms(self, channel: str, trace: Trace) -> None:
        if not (grid := self._scope.grid_for(channel)).amplitude_hz:
            return
        filtered = FilteredPiece(trace, trace, grid)
        seconds = filtered.seconds()
        for part, during in self.during.items():
            chosen = seconds[_at(during, trace.seconds)]
            self.comodulograms[channel, part].add(chosen if isinstance(part, str) else whole_seconds(chosen))
        if found := filtered.shifted_seconds():
            places, shifted = found
            for state in ALL, *self._scope.states:
                is_in_state = _at(self.during[state], trace.seconds[places])
                self.shifted_comodulograms[channel, state].add(shifted[is_in_state])
        if any(channel in site for site in self._scope.sites):
            self.site_comodulograms[channel, channel].add(seconds[_at(self._focus, trace.seconds)])

    def _add_waveforms(self, channel: str, traces: dict[str, Trace]) -> None:
        trace = traces[channel]
        slow = traces[self._scope.slow_channel(channel)]
        if (kept := slow.during(self._focus)) is not None:
            _pool(self.troughs, channel, locked.trough_locked_of(kept, trace, self._scope.slow_hz))
        if self._scope.states and self._scope.layout.usable_rate_hz(channel) > lowest_rate_hz(
            bursts.BURST_HZ
        ):
            for group, states in BURST_GROUPS.items():
                if (kept := trace.during(self._during_any(*states))) is not None:
                    _pool(self.bursts, (channel, group), bursts.bursts_of(kept))

    def _add_pairs(self, traces: dict[str, Trace]) -> None:
        for each in self._scope.measured:
            slow, fast = traces[each.phase_channel], traces[each.channel]
            bands = each.pair.phase_hz, each.pair.amplitude_hz
            self._rows[each].append(seconds_of(slow, fast, *bands).rows)
            self._add_modulation(each, slow, fast)
            if (kept := fast.during(self._focus)) is not None:
                _pool(self.peaks, each, locked.peak_locked_of(kept, *bands))
        for gamma, hfo in self._scope.envelope_pairs:
            if (kept := traces[gamma.channel].during(self._focus)) is not None:
                bands = gamma.pair.amplitude_hz, hfo.pair.amplitude_hz
                lag = envelopes.envelope_lag_of(kept, traces[hfo.channel], *bands)
                _pool(self.lags, (gamma.channel, hfo.channel), lag)

    def _add_modulation(self, each: Measured, slow: Trace, fast: Trace) -> None:
        if each.pair.phase_hz[0] >= FASTEST_PHASE_HZ:
            return
        profiler = Profiler(slow.rate_hz, each.pair.phase_hz)
        segments = slow.edges[:-1:SEGMENT_S, None] + np.arange(profiler.n_samples)
        is_clear = (np.minimum(slow.clearance, fast.clearance)[segments] > 0).all(axis=1)
        # A tone anywhere would cut a dip into the profile, and make a peak beside it.
        starts_s = fast.seconds[::SEGMENT_S]
        for spoilt in fast.spoilt_bands:
            is_clear &= ~spoilt.touches(starts_s, starts_s + SEGMENT_S)
        usable_rate_hz = np.array(self._scope.layout.usable_rate_hz(each.channel))
        profiles = profiler.profiles(slow.samples[segments], fast.samples[segments], usable_rate_hz)
        for state in ALL, *self._scope.states:
            is_in_state = _at(self.during[state], slow.seconds).reshape(-1, SEGMENT_S).all(axis=1)
            earlier = self.modulations.get((each, state), ModulationProfile.empty(1))
            self.modulations[each, state] = earlier + profiles.pooled(is_clear & is_in_state)

    def _add_sites(self, traces: dict[str, Trace]) -> None:
        scope = self._scope
        for site in scope.sites:
            first, second = (traces[channel].during(self._focus) for channel in site)
            if first is None or second is None:
                return
            _pool(self.cross_spectra, site, spectra.cross_spectrum_of(first, second))
            _pool(self.power_correlations, site, envelopes.power_correlation_of(first, second))
            _pool(self.trough_coherences, site, locked.trough_coherence_of(first, second, scope.slow_hz))
            if ends := scope.links.get(site):
                pair = ends[0].pair
                self._rows[site].append(prediction.links_of(first, second, pair.phase_hz, pair.amplitude_hz))
            for way, slow, fast in (site, first, second), (site[::-1], second, first):
                if (grid := scope.grid_for(way[1])).amplitude_hz:
                    self.site_comodulograms[way].add(comodulogram_seconds(slow, fast, grid))


def _at(during: Bools, seconds: np.ndarray) -> Bools:
    """The part of a second at the run's end goes with the one before it."""
    return during.take(seconds, mode="clip")


def _pool(pools: dict[Key, S], key: Key, part: S) -> None:
    pools[key] = pools[key] + part if key in pools else part
