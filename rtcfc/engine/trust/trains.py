"""Finds what is too faint to show in one block but comes again and again, and so fakes or hides coupling.

That is a train of pulses, a heartbeat, the bursts of chewing, or peaks that an amplifier has cut off.
"""

import numpy as np
from scipy import fft

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.engine.trust import thresholds as limit
from rtcfc.engine.trust.segment import (
    SPIKE_SIZE,
    SPIKES_FROM_HZ,
    TINY,
    Grid,
    Segment,
    mean_product,
    row_means,
    spike_weights,
)
from rtcfc.events import Fault

_SHORTEST_LAG_S = 0.45
"""A clock repeats at some lag from this to a second, whatever its period. A burst of a rhythm does not."""
_HEARTBEATS_S = (0.07, 0.22)
"""From a mouse's 850 beats a minute to a resting rat's 270."""
_SPIKE_JITTER_S = 0.004
"""Chosen: about 3% of a heart's period."""
_BELOW_HEART_HZ = 3
"""The slowest heart beats at 4.5 Hz, so what is slower than this is no part of its rhythm."""

_HARMONICS_HZ = (17, 65)
"""Above the second harmonic of theta. The edges are soft, so about 15 to 60 Hz passes."""
_DISCHARGE_LAGS_S = (0.015, 0.085, 0.25)
"""A cycle of the fastest of those harmonics, and then the cycles of a discharge of 12 and of 4 Hz."""
_SHARPNESS_MARGIN = 0.1
"""Chosen: how much better the harmonics must repeat after a whole cycle than at any sooner lag."""

_SLOW_WAVES_HZ = (0, 15)
_SLOW_WAVES_WEIGHT = 0.75
"""Chosen: slow waves repeat fairly well by chance, so their likeness counts for less."""
_EVEN_KURTOSIS = 1.5 * limit.SPIKY.value
"""Chosen: a repeating buffer holds ordinary signal, and a train of pulses is spikier than this."""

_CHEWING_HZ = (3, 13)
"""Rodents chew and lick at about 4 to 10 Hz."""
_LARGEST_BURST = 3
"""Chosen, as a multiple of the mean envelope. One large burst is no rhythm."""

_CELL_S = 0.006
"""Chosen: shorter than the time for which a theta wave rests at a rail."""
_SILENT_DB = (-45, -11)
"""Chosen, against the noise floor. Below this range the samples do not move at all."""
_FEW_SILENT = 0.015
"""Of the cells. With fewer silent ones, the closer look is spared."""
_FLOOR_FORGETTING_DB = 0.01
"""For each segment, so the noise floor may rise by 0.3 dB a minute."""
_PEAK_SIZE = 1.1
"""In standard deviations. A sine that is cut off at any height has its rails above this."""
_PRIOR_CELLS = 10
"""Chosen: added to each count, so that a share of very few cells stays small."""

_HYSTERESIS, _RISE_HYSTERESIS_DB = 1.3, 2
"""Chosen: a sign counts this much more once its verdict stands."""
_FULL_SCORE = 4
"""Twice the segments that a verdict needs."""
_LIKENESS_PACE = 0.35
"""The weight of the newest segment in the running mean, which then spans about 6 s."""
_ENDED_FACTOR = 3
"""Chosen: a train has ended once the newest segment repeats this many times less well than the mean."""


class TrainDetector:
    def __init__(self, grid: Grid, n_channels: int) -> None:
        self._grid = grid
        self._rate_hz = grid.n_whitened / grid.duration_s
        # Twice as finely as the whitened signal, since a period need not be a whole number of samples.
        self._lags = slice(round(2 * _SHORTEST_LAG_S * self._rate_hz), grid.n_whitened + 1)
        self._overlap = (1 - np.arange(2 * grid.n_whitened)[self._lags] / (2 * grid.n_whitened)).astype(
            np.float32
        )
        self._mean_likeness = np.zeros((n_channels, len(self._overlap)), np.float32)
        self._waves = np.zeros(n_channels, complex)
        self._floor_db = np.full(n_channels, np.inf)
        self._score = np.zeros(n_channels, int)
        self.has_sharp_rhythm = np.zeros(n_channels, bool)
        self.seen: Ints = np.zeros(n_channels, np.uint8)
        """What the last segment showed, which may not be a verdict yet."""
        self.faults: Ints = np.zeros(n_channels, np.uint8)

    def update(self, segment: Segment, counts: Bools, is_unmasked: Bools, discharge_db: Floats) -> None:
        """`is_unmasked` channels had few transients. Strong bursts are masked as they come, more exactly."""
        weight = np.where(self._score > 0, np.float32(_HYSTERESIS), np.float32(1))
        seen = np.zeros_like(self.seen)
        if self._grid.is_wide:
            seen[self._has_silent_peaks(segment, weight, counts) & is_unmasked] = Fault.CLIPPED
        if self._grid.has_top_band:
            has_bursts = self._has_bursts(segment, weight)
            seen[has_bursts] = Fault.MUSCLE * is_unmasked[has_bursts]
        likeness, is_exact = self._exactness(segment, weight, counts)
        may_be_train = counts & (is_exact | limit.SPIKY.exceeded_by(segment.kurtosis * weight))
        self._waves[~may_be_train] = 0
        if len(rows := np.flatnonzero(may_be_train)):
            trains = self._trains(segment, rows, likeness[rows], is_exact[rows], weight[rows])
            seen[rows] = np.where(trains, trains, seen[rows])
        self.has_sharp_rhythm = limit.FAINT_DISCHARGE.exceeded_by(
            discharge_db + _RISE_HYSTERESIS_DB * (self._score > 0)
        )
        if len(rows := np.flatnonzero(self.has_sharp_rhythm)):
            self.has_sharp_rhythm[rows] = self._is_sharp_rhythm(segment, rows, weight[rows])
            seen[self.has_sharp_rhythm & is_unmasked & (seen == 0)] = Fault.SPIKE_WAVE
        self.seen = seen * counts
        if self.seen.any() or self._score.any():
            self._decide()

    def _decide(self) -> None:
        """A verdict needs its sign in two segments. Once it has stood a while, it survives one without."""
        self._score = np.where(
            self.seen, np.minimum(self._score + 1, _FULL_SCORE), self._score - _FULL_SCORE // 2
        )
        self._score = np.maximum(self._score, 0)
        self.faults = np.where(self.seen, self.seen, self.faults) * (self._score >= _FULL_SCORE // 2)

    def _exactness(self, segment: Segment, weight: Floats, counts: Bools) -> tuple[Floats, Bools]:
        """How well the whitened signal repeats at each lag, and whether it keeps time like a clock."""
        power = np.square(np.abs(segment.whitened_bins))
        likeness = _autocorrelation(power, 2 * self._grid.n_whitened)[:, self._lags]
        # A faint train shows only in the mean of several segments, which lags when the train ends.
        self._mean_likeness += np.float32(_LIKENESS_PACE) * (likeness * counts[:, None] - self._mean_likeness)
        best = np.arange(len(likeness)), self._mean_likeness.argmax(axis=1)
        lasting = self._mean_likeness[best] * weight
        now = likeness[best]
        error = np.sqrt(_LIKENESS_PACE / (2 - _LIKENESS_PACE) / (2 * power.sum(axis=1) + TINY))
        is_exact = limit.EXACT_PULSES.exceeded_by(lasting / self._overlap[best[1]])
        is_exact &= limit.PULSES_OVER_CHANCE.exceeded_by(lasting / error)
        is_exact &= now > lasting / _ENDED_FACTOR
        return likeness, is_exact

    def _trains(
        self, segment: Segment, rows: Ints, likeness: Floats, is_exact: Bools, weight: Floats
    ) -> Ints:
        """The fault of each of these channels, which are spiky or repeat themselves."""
        trains = np.zeros(len(rows), np.uint8)
        upright = segment.whitened[rows] * np.sign(segment.skew[rows])[:, None]
        # A heart beats all through the segment, and a burst of sharp spindles does not.
        n_quarter = upright.shape[1] // 4
        heights = upright[:, : 4 * n_quarter].reshape(len(rows), 4, n_quarter).max(axis=2)
        is_regular = heights.min(axis=1) > heights.max(axis=1) / 2
        is_regular &= limit.GAUSSIAN_SKEW.exceeded_by(np.abs(segment.skew[rows]))
        if is_regular.any():
            is_regular &= limit.REGULAR_SPIKES.exceeded_by(self._regularity(upright) * weight)
        self._waves[rows[~(is_regular | is_exact)]] = 0
        if not (is_regular | is_exact).any():
            return trains
        is_foreign = limit.WAVE_UNDER_SPIKES.undercut_by(self._wave_under_spikes(segment, rows) / weight)
        # A heart repeats well at some lag in each segment, but not at the same one.
        best_now = np.maximum(likeness.max(axis=1), TINY)
        keeps_time = limit.SAME_LAG.exceeded_by(self._mean_likeness[rows].max(axis=1) / best_now)
        trains[is_regular & is_foreign] = Fault.HEARTBEAT
        trains[is_exact & is_foreign & (keeps_time | ~is_regular)] = Fault.PULSES
        # Behind a filter or some noise, a repeating buffer's samples are not quite the same.
        slow = _autocorrelation(
            segment.power[rows, self._grid.bins(_SLOW_WAVES_HZ)], 2 * self._grid.n_whitened
        )
        both = np.minimum(likeness, _SLOW_WAVES_WEIGHT * slow[:, self._lags]) / self._overlap
        is_even = segment.kurtosis[rows] < _EVEN_KURTOSIS
        has_same_samples = limit.SAME_SAMPLES.exceeded_by(both.max(axis=1) * weight)
        trains[is_exact & is_even & has_same_samples] = Fault.REPEATING
        return trains

    def _is_sharp_rhythm(self, segment: Segment, rows: Ints, weight: Floats) -> Bools:
        """Whether 15-60 Hz is the harmonics of a slower wave with edges.

        They repeat after a cycle of that wave. An oscillation, or one harmonic of theta, repeats sooner too.
        """
        low_hz, high_hz = _HARMONICS_HZ
        gains = self._grid.gains(low_hz, min(self._grid.top_hz, high_hz))
        # Half whitened: a blunt wave has only its first harmonics, and an edge has them all.
        power = np.abs(segment.flat_bins[rows, : len(gains)] * segment.bins[rows, : len(gains)]) * gains**2
        likeness = _autocorrelation(power, self._grid.n_whitened)
        soonest, shortest, longest = (round(lag_s * self._rate_hz) for lag_s in _DISCHARGE_LAGS_S)
        after_cycle = likeness[:, shortest:longest].max(axis=1) * weight
        is_sharp: Bools = (
            after_cycle > likeness[:, soonest : 3 * shortest // 4].max(axis=1) + _SHARPNESS_MARGIN
        )
        return is_sharp & limit.SHARP_RHYTHM.exceeded_by(after_cycle)

    def _regularity(self, upright: Floats) -> Floats:
        """How well the spikes repeat at the pace of a heart, from 0 to 1."""
        spikes = np.maximum(upright - np.float32(SPIKE_SIZE), 0)
        hz = np.arange(self._grid.n_whitened // 2 + 1, dtype=np.float32) / self._grid.duration_s
        blur = np.exp(-((2 * np.pi * _SPIKE_JITTER_S * hz) ** 2)) * (hz > _BELOW_HEART_HZ)
        likeness = _autocorrelation(np.square(np.abs(fft.rfft(spikes))) * blur, self._grid.n_whitened)
        shortest, longest = (round(period_s * self._rate_hz) for period_s in _HEARTBEATS_S)
        regularity: Floats = likeness[:, shortest:longest].max(axis=1)
        return regularity

    def _wave_under_spikes(self, segment: Segment, rows: Ints) -> Floats:
        """The theta wave averaged on the spikes, over their height. The brain's own spikes ride on a wave."""
        weights = spike_weights(np.abs(segment.whitened[rows]))
        height = np.sqrt(mean_product(weights, np.square(segment.above(SPIKES_FROM_HZ, rows))))
        wave = (weights * segment.theta(rows)).mean(axis=1) / (height + TINY)
        # A heart and theta of nearly one rate seem locked within a segment, but not from one to the next.
        self._waves[rows] = np.where(self._waves[rows] == 0, wave, (self._waves[rows] + wave) / 2)
        return np.abs(self._waves[rows])

    def _has_bursts(self, segment: Segment, weight: Floats) -> Bools:
        """Whether the band above the brain's rhythms comes in deep, regular bursts of noise."""
        envelope = segment.top_envelope
        bounded = np.minimum(envelope, _LARGEST_BURST * row_means(envelope)[:, None])
        power = np.square(np.abs(fft.rfft(bounded)[:, : self._grid.bins(_CHEWING_HZ).stop]))
        rhythms = power[:, self._grid.bins(_CHEWING_HZ)]
        nearby = rhythms[:, 2:] + rhythms[:, 1:-1] + rhythms[:, :-2]
        depth = np.sqrt(nearby.max(axis=1) / (power[:, 0] + TINY))
        has_bursts = limit.RHYTHMIC_BURSTS.exceeded_by(depth * weight) & ~segment.is_low_passed
        if has_bursts.any():
            # Spikes of nearby cells and the edges of a sharp wave are bursts too, but have one shape.
            has_bursts &= limit.UNIT_SPIKES.undercut_by(np.abs(segment.skew) * 2)
            rows = np.flatnonzero(has_bursts)
            shaped_share = np.square(segment.shape_by_phase(rows)).mean(axis=1)
            has_bursts[rows] = limit.ONE_SHAPE.undercut_by(shaped_share)
        return has_bursts

    def _has_silent_peaks(self, segment: Segment, weight: Floats, counts: Bools) -> Bools:
        """Whether even the noise stops at the highest or lowest values. No later filter brings it back."""
        n_each = round(_CELL_S * self._grid.n_samples / self._grid.duration_s)
        n_cells = (self._grid.n_samples - 2) // n_each
        slopes = segment.samples[:, 1:] - segment.samples[:, :-1]
        curvature = (slopes[:, 1:] - slopes[:, :-1])[:, : n_cells * n_each]
        energies = np.square(curvature).reshape(-1, n_each) @ np.ones(n_each, np.float32)
        levels_db = 10 * np.log10(energies.reshape(-1, n_cells) + TINY)
        # Strong HFO are silent for part of each cycle too, but never quieter than the channel has been.
        typical_db = row_means(levels_db) + segment.scale_db[:, 0]
        is_learnt = counts & (self._score == 0)
        self._floor_db[is_learnt] = np.minimum(self._floor_db + _FLOOR_FORGETTING_DB, typical_db)[is_learnt]
        floor_db = np.where(np.isfinite(self._floor_db), self._floor_db, typical_db)
        levels_db -= (floor_db[:, None] - segment.scale_db).astype(np.float32)
        # A coarsely digitised signal rests at its peaks too, but then it does not move at all.
        is_silent = (levels_db < _SILENT_DB[1]) & (levels_db > _SILENT_DB[0])
        if np.count_nonzero(is_silent, axis=1).max() < _FEW_SILENT * n_cells:
            return np.zeros(len(is_silent), bool)
        wave = segment.samples[:, 1 + n_each // 2 :: n_each][:, :n_cells]
        height = _PEAK_SIZE * np.sqrt(mean_product(wave, wave))[:, None]
        places = np.array([wave > height, wave < -height, np.abs(wave) < height / 2])
        n_places = places.sum(axis=2) + _PRIOR_CELLS
        shares = (places & is_silent).sum(axis=2) / n_places
        is_cut = limit.SILENT_PEAKS.exceeded_by((shares[:2] - 2 * shares[2]) * weight)
        if is_cut.any():
            # Activity that follows theta is as much louder at the other extreme as it is quieter at this one.
            means_db = (places * (levels_db - row_means(levels_db)[:, None])).sum(axis=2) / n_places
            is_cut &= limit.LOUDER_OPPOSITE.undercut_by(means_db[1::-1] - means_db[2])
        return np.asarray(is_cut.any(axis=0))


def _autocorrelation(power: Floats, n_samples: int) -> Floats:
    products = fft.irfft(power, n_samples)
    likeness: Floats = products / (products[:, :1] + TINY)
    return likeness
