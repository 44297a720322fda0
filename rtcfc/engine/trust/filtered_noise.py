"""Tells a brain from noise behind any rig's filters, which can give it a brain's slope.

Whatever the filters, the bands of noise scatter only by chance, follow a power law below 19 Hz, and never
rise above that. A brain departs from one of these within seconds, or within two minutes in a quiet EEG.
"""

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.engine.trust import thresholds as limit
from rtcfc.engine.trust.segment import SEGMENT_S, Grid, Segment, power_law_misfit

_N_SEGMENTS = 120 // SEGMENT_S
"""Two minutes. In one, the steadiest real EEG could still pass for noise."""
_MEAN_DB_VARIANCE = 34.0
"""Measured on noise: the mean of a band's dB varies by this many dB² over its number of bins."""
_LARGEST_SQUARE = 9
"""Three standard deviations. One knock then adds about 3 standard errors to two minutes."""
_HYSTERESIS = 2
"""Overturning a verdict takes this many times the evidence, which one knock cannot give."""
_FILTER_ERRORS_DB = np.array([1, 0.2, 0.2, 0.2, 0.2])
"""How far a rig's filters may bend each band below 19 Hz. A high-pass at 1 Hz takes 1 dB from the first."""
_N_SLOW = len(_FILTER_ERRORS_DB)
_RIPPLE_DB = 0.3
"""Chosen: how far a filter's pass band may rise from one fast band to the next."""
_MEAN_DB_SHORTFALL = 10 * np.euler_gamma / np.log(10)
"""In noise, the mean of the dB lies this far below the dB of the mean."""


class FilteredNoiseCheck:
    def __init__(self, grid: Grid, n_channels: int) -> None:
        self._fast_band_means = grid.band_means[:, _N_SLOW:]
        fast_variances_db = _MEAN_DB_VARIANCE / grid.n_bins[_N_SLOW:]
        self._variances_db = np.concatenate([grid.variances_db[:_N_SLOW], fast_variances_db])
        self._slow_log_hz = np.log(grid.centres_hz[:_N_SLOW])
        self._levels_db = np.zeros((n_channels, _N_SEGMENTS, len(grid.n_bins)))
        self._n_added = np.zeros(n_channels, int)

        self.is_ruled_out = np.zeros(n_channels, bool)
        """Whether a channel has shown more than noise would."""
        self.is_noise = np.zeros(n_channels, bool)
        """Whether it has failed to, for two minutes."""

    def update(self, segment: Segment, counts: Bools) -> None:
        # The dB of a band's mean would scatter more where a filter's edge lies within the band.
        fast_db = 10 * np.log10(segment.power) @ self._fast_band_means
        fast_db += segment.scale_db + _MEAN_DB_SHORTFALL
        levels_db = np.hstack([segment.levels_db[:, :_N_SLOW], fast_db])
        rows = np.flatnonzero(counts)
        self._levels_db[rows, self._n_added[rows] % _N_SEGMENTS] = levels_db[rows]
        self._n_added += counts

        history_db = self._levels_db[rows]
        n_segments = np.minimum(self._n_added[rows], _N_SEGMENTS)
        # A run's first segment is partly mirrored, which doubles its scatter.
        unsteadiness = self._unsteadiness(history_db[:, 1:], np.maximum(n_segments - 1, 1))
        evidence = np.maximum(unsteadiness, self._peak(history_db, n_segments))
        is_full = n_segments == _N_SEGMENTS
        hysteresis = np.where(self.is_noise[rows] & is_full, _HYSTERESIS, 1)
        is_more = limit.MORE_THAN_NOISE.exceeded_by(evidence / hysteresis)
        is_no_more = limit.ONLY_NOISE.undercut_by(evidence) & is_full
        self.is_ruled_out[rows] = (self.is_ruled_out[rows] | is_more) & ~is_no_more
        self.is_noise[rows] = (self.is_noise[rows] | is_no_more) & ~is_more

    def start_afresh(self, has_new_level: Bools) -> None:
        """Another source may be on these inputs, and the step between the two is no evidence."""
        self._n_added[has_new_level] = 0
        self.is_ruled_out[has_new_level] = False

    def _unsteadiness(self, history_db: Floats, n_segments: Ints) -> Floats:
        """How far the bands scatter beyond chance, each alone or all together. In standard errors."""
        is_filled = _is_filled(history_db, n_segments)
        mean_db = history_db.mean(axis=1, where=is_filled, keepdims=True)
        deviations = (history_db - mean_db) * is_filled / np.sqrt(self._variances_db)
        n_bands = len(self._variances_db)
        shared_deviations = deviations.sum(axis=2) / np.sqrt(n_bands)
        alone = np.minimum(np.square(deviations), _LARGEST_SQUARE).sum(axis=(1, 2))
        together = np.minimum(np.square(shared_deviations), _LARGEST_SQUARE).sum(axis=1)
        n_free = np.maximum(n_segments - 1, 1)
        errors: Floats = np.maximum(
            _standard_errors(alone, n_bands * n_free), _standard_errors(together, n_free)
        )
        return errors

    def _peak(self, history_db: Floats, n_segments: Ints) -> Floats:
        """How far the slow bands lie from a power law, or a fast band rises. In standard errors."""
        mean_db = history_db.mean(axis=1, where=_is_filled(history_db, n_segments))
        variances_db = self._variances_db / n_segments[:, None]
        slow_variances_db = variances_db[:, :_N_SLOW] + _FILTER_ERRORS_DB**2
        misfit = power_law_misfit(mean_db[:, :_N_SLOW], self._slow_log_hz, slow_variances_db)

        fast, below = slice(_N_SLOW, None), slice(_N_SLOW - 1, -1)
        rise_errors_db = np.sqrt(variances_db[:, fast] + variances_db[:, below] + _RIPPLE_DB**2)
        rises = (mean_db[:, fast] - mean_db[:, below]) / rise_errors_db
        errors: Floats = np.maximum(_standard_errors(misfit, _N_SLOW - 2), rises.max(axis=1))
        return errors


def _is_filled(history_db: Floats, n_segments: Ints) -> Bools:
    """For a history that is shaped (channels, segments, bands)."""
    return (np.arange(history_db.shape[1]) < n_segments[:, None])[..., None]


def _standard_errors(chi_square: Floats, degrees_of_freedom: Ints | int) -> Floats:
    """How far a chi-square lies above chance, by the approximation of Wilson and Hilferty (1931)."""
    variance = 2 / (9 * degrees_of_freedom)
    errors: Floats = (np.cbrt(chi_square / degrees_of_freedom) - 1 + variance) / np.sqrt(variance)
    return errors
