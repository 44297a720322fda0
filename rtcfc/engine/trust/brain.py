"""Asks whether a channel shows a brain. Trust needs that evidence at the start, and again to be restored.

A brain's slow rhythms stand above its fast ones, and amplifier noise is flat. A bad contact can give noise
that slopes too. It is known by having faded, by being featureless, or by sharing nothing with other sites.
"""

from collections import deque

import numpy as np

from rtcfc.arrays import Bools, Floats
from rtcfc.engine.trust import thresholds as limit
from rtcfc.engine.trust.filtered_noise import FilteredNoiseCheck
from rtcfc.engine.trust.segment import Grid, RecentSegments, Segment, row_means, run_length

_FULL_SLOPE_DB = 10.0
"""A steeper slope is no better evidence, so that a channel which dies is not trusted for its past."""
_SLOPE_PACE = 0.3
"""The weight of the newest segment in the running mean, which then spans about 6 s."""
_LOW_PASS_ALLOWANCE_DB = 3.5
"""How much of the slope may lie above 28 Hz, where a low-pass could cause it. Half of BRAIN_SLOPE."""
_UNDECIDED_SEGMENTS = 4
"""A channel that has not shown a brain in so many is called dead."""
_RESTORING_SEGMENTS = 3
_FADED_SEGMENTS, _FLAT_AND_FADED_SEGMENTS = 5, 3
"""No window of 10 s that has faded throughout gets a value, and a pause of burst suppression keeps it."""
_YOUNG_SEGMENTS = 12
_BASELINE_STEP_DB = 0.03
"""For each segment, so about 1 dB a minute. A channel that sinks more slowly has not faded, but aged."""
_HYSTERESIS, _HYSTERESIS_DB = 1.5, 3
"""How much better a channel must do to lose a verdict than it had to do to avoid it."""
_MIN_SITES = 4
_CORRELATION_PACE = 0.15


class BrainCheck:
    def __init__(self, grid: Grid, is_neural: Bools, needs_no_phase: Bools) -> None:
        """`needs_no_phase` channels take a pair's phase from another site, and may lack slow waves."""
        n_channels = len(is_neural)
        self._needs_no_phase = needs_no_phase
        self._grid, self._is_neural = grid, is_neural
        self._slow_bands = grid.bands((1, 42))
        self._fast_bands = grid.bands((19, 95))
        self._beta_bands = grid.bands((13, 28))
        self._slope_db = np.zeros(n_channels)
        self._n_seen, self._n_alive, self._n_faded, self._n_humming = np.zeros((4, n_channels), int)
        self._baseline_db = np.zeros((n_channels, len(grid.n_bins)))
        self._changes_db: deque[Floats] = deque(maxlen=_FADED_SEGMENTS + 1)
        self._n_baseline = np.zeros(n_channels, int)
        self._correlations = np.zeros((n_channels, n_channels), np.float32)
        self._n_compared = 0
        self.noise = FilteredNoiseCheck(grid, n_channels)
        self._has_earned, self._is_isolated, self._was_featureless = np.zeros((3, n_channels), bool)

        self.is_dead = np.zeros(n_channels, bool)
        self.looks_alive = np.zeros(n_channels, bool)
        """Whether the last segment that counted showed a brain, on a channel that has earned trust."""

    def update(
        self, segment: Segment, recent: RecentSegments, is_whole: Bools, is_calm: Bools, is_blanked: Bools
    ) -> None:
        """`is_whole` channels have all their samples, and `is_calm` ones no transient either."""
        slope_db = self._slope_of(segment, is_blanked)
        is_flat = limit.NOISE_SLOPE.undercut_by(slope_db)
        # An artefact is no evidence, since it may be flat or steep. Loud noise is masked too, but is even.
        counts = is_calm | (is_whole & is_flat & limit.HOLDS_TRANSIENT.undercut_by(segment.kurtosis))
        self._n_seen += counts
        pace = counts * np.maximum(1 / np.maximum(self._n_seen, 1), _SLOPE_PACE)
        self._slope_db += pace * (np.minimum(slope_db, _FULL_SLOPE_DB) - self._slope_db)

        is_faded = self._is_faded(segment, is_calm)
        is_humming = limit.OVERWHELMING_HUM.exceeded_by(segment.hum_db)
        self._n_humming = run_length(self._n_humming, is_humming, is_whole)
        is_lifeless = self._is_featureless(recent) | self._is_alone(segment, recent, is_calm)
        self.noise.update(segment, is_calm & self._is_neural)
        is_lifeless |= self.noise.is_noise | self._has_faded_for_good(recent) | (self._n_humming >= 2)
        is_lifeless |= is_flat & (self._n_faded >= _FLAT_AND_FADED_SEGMENTS)
        is_alive = ~(is_flat | is_faded | is_humming | is_lifeless)
        self._n_alive = run_length(self._n_alive, is_alive, counts)

        is_convincing = limit.BRAIN_SLOPE.exceeded_by(self._slope_db) & (self._n_alive > 0)
        self._has_earned |= is_convincing
        has_died = limit.NOISE_SLOPE.undercut_by(self._slope_db) & (self._n_seen >= 2)
        has_died |= is_lifeless | (~self._has_earned & (self._n_seen >= _UNDECIDED_SEGMENTS))
        is_restored = is_convincing & (self._n_alive >= _RESTORING_SEGMENTS)
        self.is_dead = has_died | (self.is_dead & ~is_restored)
        is_alive &= self._has_earned & (
            self._slope_db > (limit.BRAIN_SLOPE.value + limit.NOISE_SLOPE.value) / 2
        )
        self.looks_alive = np.where(counts, is_alive, self.looks_alive) & ~self.is_dead
        self._learn_baseline(recent, is_calm & self.looks_alive)

    @property
    def is_reviving(self) -> Bools:
        return self.is_dead & (self._n_alive > 0)

    @property
    def may_be_noise(self) -> Bools:
        """Such a channel gives values until there is a verdict, but no trigger."""
        return self._is_neural & ~self.noise.is_ruled_out

    def keeps_its_shape(self) -> Bools:
        """Whether the last segment differs from the baseline only in its gain."""
        return limit.SAME_SHAPE.undercut_by(self._changes_db[-1].std(axis=1))

    def _slope_of(self, segment: Segment, is_blanked: Bools) -> Floats:
        """How far the stronger of delta and theta stands above the weakest band from 19 to 95 Hz."""
        slow_db = np.maximum(segment.level_db((1, 6)), segment.level_db((5, 11)))
        fast_db = segment.levels_db[:, self._fast_bands]
        # Noise behind a rig's low-pass falls too, but it is Gaussian, and level up to 28 Hz.
        unevenness_db = np.abs(slow_db[:, None] - segment.levels_db[:, self._beta_bands]).max(axis=1)
        unevenness_db[limit.SPIKY.exceeded_by(segment.kurtosis)] = np.inf
        slope_db: Floats = np.minimum(slow_db - fast_db.min(axis=1), unevenness_db + _LOW_PASS_ALLOWANCE_DB)
        if self._needs_no_phase.any():
            around_db = np.maximum(
                segment.levels_db[:, self._beta_bands].max(axis=1), segment.levels_db[:, -1]
            )
            hump_db = segment.levels_db[:, self._beta_bands.stop :].max(axis=1) - around_db
            slope_db = np.maximum(slope_db, (hump_db + _LOW_PASS_ALLOWANCE_DB) * self._needs_no_phase)
        if is_blanked.any():
            is_held_noise = limit.BLANKED_SLOPE.undercut_by(slow_db - segment.levels_db.min(axis=1))
            slope_db[is_blanked & is_held_noise] = 0
        return slope_db

    def _is_faded(self, segment: Segment, counts: Bools) -> Bools:
        """Whether the slow bands lie far below the channel's baseline. A new state spares at least one."""
        self._changes_db.append(segment.levels_db - self._baseline_db)
        change_db = self._changes_db[-1][:, self._slow_bands]
        # A faded channel scatters around the threshold, and must come well back.
        weight = np.where(self._n_faded > 0, _HYSTERESIS, 1)
        is_faded = limit.FADED.undercut_by(row_means(change_db) * weight)
        is_faded &= (change_db.max(axis=1) * weight < limit.FADED.value / 2) & (
            self._n_baseline >= _RESTORING_SEGMENTS
        )
        self._n_faded = run_length(self._n_faded, is_faded, counts)
        if (is_due := self._n_faded == _FADED_SEGMENTS - 1).any():
            # Turning the gain down is abrupt, and lowers the amplifier's noise with the rest.
            before_db, *_, first_db, second_db, third_db = self._changes_db
            after_db = (first_db + second_db + third_db) / 3
            is_new_gain = is_due & limit.SAME_SHAPE.undercut_by(after_db.std(axis=1))
            is_new_gain &= row_means(before_db) > limit.FADED.value / 3
            self._baseline_db[is_new_gain] += after_db[is_new_gain]
            self._n_faded[is_new_gain] = 0
        return is_faded

    def _has_faded_for_good(self, recent: RecentSegments) -> Bools:
        """A run may begin with the animal in hand, so a young baseline gives way to signal that is lively."""
        is_young = self._n_baseline < _YOUNG_SEGMENTS
        if (is_due := is_young & (self._n_faded == recent.LENGTH)).any():
            is_lively = is_due & limit.STEADY.exceeded_by(recent.unsteadiness()) & ~self.is_dead
            self._n_baseline[is_lively] = self._n_faded[is_lively] = 0
        has_lasted: Bools = self._n_faded >= np.where(is_young, recent.LENGTH, _FADED_SEGMENTS)
        return has_lasted

    def _learn_baseline(self, recent: RecentSegments, counts: Bools) -> None:
        self._n_baseline += counts
        change_db = recent.mean_db - self._baseline_db
        step_db = np.minimum(np.maximum(change_db, -_BASELINE_STEP_DB), _BASELINE_STEP_DB)
        is_falling = (self._n_baseline < _YOUNG_SEGMENTS) & (row_means(change_db) < 0)
        is_young = ((self._n_baseline <= recent.LENGTH) | is_falling)[:, None]
        self._baseline_db += counts[:, None] * np.where(is_young, change_db, step_db)

    def _is_featureless(self, recent: RecentSegments) -> Bools:
        """Whether the spectrum is a bare power law that never moves. A narrow one of waking EEG can be so."""
        allowance = np.where(self._was_featureless, _HYSTERESIS, 1)
        is_featureless = limit.POWER_LAW.undercut_by(recent.misfit() / allowance**2) & self._grid.is_wide
        if is_featureless.any():
            is_featureless &= limit.STEADY.undercut_by(recent.unsteadiness() / allowance)
            # An EEG can be featureless for a while, but it keeps its own level.
            distance_db = np.sqrt(row_means(np.square(recent.mean_db - self._baseline_db)))
            is_unlike = limit.SAME_SHAPE.exceeded_by(distance_db / 2) | (recent.n_added <= recent.LENGTH + 2)
            is_featureless &= is_unlike | self._was_featureless
        self._was_featureless = is_featureless
        return is_featureless

    def _is_alone(self, segment: Segment, recent: RecentSegments, counts: Bools) -> Bools:
        """Whether a site is small, has no theta and shares nothing with sites that share with each other."""
        is_site = self._is_neural & (~self.is_dead | self._is_isolated) & (recent.n_added > 0)
        if np.count_nonzero(is_site) < _MIN_SITES:
            return self._is_isolated
        self._n_compared += 1
        pace = np.outer(counts, counts * np.float32(max(1 / self._n_compared, _CORRELATION_PACE)))
        self._correlations += pace * (segment.correlations - self._correlations)
        level_db = row_means(recent.mean_db[:, self._slow_bands])
        level_db -= np.sort(level_db[is_site])[np.count_nonzero(is_site) // 2]
        # A site that has been called dead must do clearly better to come back.
        is_small = limit.SMALL_AMONG_SITES.undercut_by(level_db - _HYSTERESIS_DB * self._is_isolated)
        if not is_small.any() or self._n_compared < _UNDECIDED_SEGMENTS:
            self._is_isolated = np.zeros_like(is_small)
            return self._is_isolated
        is_live = is_site & ~is_small
        likeness = np.abs(self._correlations[:, is_live]).max(axis=1)
        is_alone = is_small & limit.UNRELATED.undercut_by(likeness / (1 + self._is_isolated))
        is_new = limit.THETA_PEAK.undercut_by(recent.theta_peak_db())
        is_new &= limit.RELATED.exceeded_by(np.median(likeness[is_live], keepdims=True))
        self._is_isolated = is_alone & (is_new | self._is_isolated)
        return self._is_isolated
