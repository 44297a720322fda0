"""Finds coupling that is the shape of the slow wave, not a fast oscillation (Scheffzük 2011).

An edge has the same fast waveform in every cycle, so it survives averaging by phase. Spikes that come
at less exact phases do not, but they all point one way.
"""

import numpy as np

from rtcfc.arrays import Bools, Ints
from rtcfc.engine.dsp.filters import lowest_rate_hz
from rtcfc.engine.trust import thresholds as limit
from rtcfc.engine.trust.segment import (
    PHASE_BINS,
    SPIKES_FROM_HZ,
    TINY,
    Grid,
    Segment,
    mean_product,
    row_means,
    spike_weights,
)

_POOLED_SEGMENTS = 4
_LASTING_PACE = 0.25
"""The weight of the newest share in its running mean."""
_N_LOW_HARMONICS = 7
_TURNS = 8
"""A channel that shows no hint of an edge is examined in one segment of so many."""


class SharpEdges:
    def __init__(self, grid: Grid, n_channels: int) -> None:
        self._is_fast_enough = grid.top_hz > 0.45 * lowest_rate_hz((120, 160))
        self._gamma, self._beta = grid.bands((63, 95)), grid.bands((13, 28))
        self._shapes = np.zeros((n_channels, _POOLED_SEGMENTS, PHASE_BINS))
        self._is_spiky = np.zeros((n_channels, _POOLED_SEGMENTS), bool)
        self._lasting_share = np.zeros(n_channels)
        self._n_examined = np.zeros(n_channels, int)
        self._is_hinted, self._is_found = np.zeros((2, n_channels), bool)
        self._n_segments = 0

    def update(self, segment: Segment, counts: Bools) -> Ints:
        """The channels in which sharp edges are found for the first time."""
        self._n_segments += 1
        is_due = self._is_hinted | limit.SPIKY.exceeded_by(segment.kurtosis)
        is_due |= limit.HINT_OF_SPIKES.exceeded_by(np.abs(segment.skew))
        is_due |= self._n_segments <= _POOLED_SEGMENTS or self._n_segments % _TURNS == 0
        rows = np.flatnonzero(is_due & counts & ~self._is_found & self._is_fast_enough)
        if len(rows):
            # Behind a low-pass, all that is left up there is the skirt of the slow wave.
            levels_db = segment.levels_db[rows]
            gamma_db = row_means(levels_db[:, self._gamma]) - row_means(levels_db[:, self._beta])
            rows = rows[limit.GAMMA_FILTERED.exceeded_by(gamma_db)]
        if not len(rows):
            return rows
        turn = self._n_examined[rows] % _POOLED_SEGMENTS
        self._n_examined[rows] += 1
        self._shapes[rows, turn] = segment.shape_by_phase(rows)
        self._is_spiky[rows, turn] = _has_locked_spikes(segment, rows)
        shapes = self._shapes[rows]
        total = shapes.sum(axis=1)
        # Products of different segments alone, so that what is left of the noise in each counts for nothing.
        share = row_means(total**2) - row_means(shapes**2).sum(axis=1)
        share /= _POOLED_SEGMENTS * (_POOLED_SEGMENTS - 1)
        self._lasting_share[rows] += _LASTING_PACE * (share - self._lasting_share[rows])
        self._is_hinted[rows] = limit.HINT_OF_EDGE.exceeded_by(share)
        is_edge = limit.EDGE.exceeded_by(share) | limit.LASTING_EDGE.exceeded_by(self._lasting_share[rows])
        # An edge holds every harmonic. A test tone that is locked to the wave holds only its own.
        harmonics = np.abs(np.fft.rfft(total)) ** 2
        low_share = harmonics[:, :_N_LOW_HARMONICS].sum(axis=1) / (harmonics.sum(axis=1) + TINY)
        is_edge &= limit.LOW_HARMONICS.exceeded_by(low_share)
        found: Ints = rows[is_edge | self._is_spiky[rows].all(axis=1)]
        self._is_found[found] = True
        return found


def _has_locked_spikes(segment: Segment, rows: Ints) -> Bools:
    is_spiky = limit.ONE_WAY_SPIKES.exceeded_by(np.abs(segment.skew[rows]))
    if is_spiky.any():
        upright = segment.whitened[rows] * np.sign(segment.skew[rows])[:, None]
        weights = spike_weights(upright)
        theta = segment.theta(rows)
        wave = np.abs((weights * theta).mean(axis=1))
        height = np.abs(mean_product(weights, segment.above(SPIKES_FROM_HZ, rows)))
        is_spiky &= limit.LOCKED_SPIKES.exceeded_by(wave / (mean_product(weights, np.abs(theta)) + TINY))
        is_spiky &= limit.WAVE_UNDER_SPIKES.exceeded_by(wave / (height + TINY))
    return is_spiky
