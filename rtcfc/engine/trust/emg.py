"""Tells a loose EMG wire from a muscle at rest, which is steady too, and at a low rate can be white.

Steady Gaussian noise is a loose wire if it has no shape of its own over a wide spectrum, if it lies far below
the tone of sleep, or if the heartbeat that the wire carried has gone. Relaxing never takes that away.
"""

import numpy as np

from rtcfc.engine.trust import thresholds as limit
from rtcfc.engine.trust.segment import Grid, RecentSegments, Segment

_RESTED_SEGMENTS = 20
_SKEW_SEGMENTS = 40


class EmgCheck:
    def __init__(self, grid: Grid, row: int) -> None:
        self._row, self._is_wide = row, grid.is_wide
        self._bands = grid.bands((19, 300))
        self._weights = grid.n_bins[self._bands] / grid.n_bins[self._bands].sum()
        self._moments: list[tuple[float, float]] = []
        self._usual_skew, self._n_learnt = 0.0, 0
        self._loudest_db, self._rest_db, self._n_rested = -np.inf, np.inf, 0
        self._noise_db = np.nan
        self._n_humming = self._n_unlike = 0
        self.is_dead = False

    def update(self, segment: Segment, recent: RecentSegments) -> None:
        row = self._row
        self._moments = [*self._moments[1 - recent.LENGTH :], (segment.skew[row], segment.kurtosis[row])]
        self._n_humming = (
            self._n_humming + 1 if limit.OVERWHELMING_HUM.exceeded_by(segment.hum_db[row]) else 0
        )
        if self.is_dead:
            level_db = segment.levels_db[row, self._bands] @ self._weights
            has_moved = limit.SAME_TONE.exceeded_by(np.abs(level_db - self._noise_db))
            is_unlike = has_moved or self._has_spikes(*self._moments[-1])
            self._n_unlike = self._n_unlike + 1 if is_unlike and not self._n_humming else 0
            self.is_dead = self._n_unlike < 2
            return
        tone_db = recent.mean_db[row, self._bands] @ self._weights
        is_steady = bool(limit.STEADY.undercut_by(recent.unsteadiness()[row]))
        if self._n_humming >= 2 or (is_steady and self._is_noise(recent, tone_db)):
            self.is_dead, self._n_unlike = True, 0
            self._noise_db = tone_db if is_steady else segment.levels_db[row, self._bands] @ self._weights
        else:
            self._learn(tone_db, is_steady)

    def _is_noise(self, recent: RecentSegments, tone_db: float) -> bool:
        skew, kurtosis = np.mean(self._moments, axis=0)
        if not (limit.GAUSSIAN_SKEW.undercut_by(abs(skew)) and limit.GAUSSIAN_KURTOSIS.undercut_by(kurtosis)):
            return False
        over_rest_db = np.asarray(tone_db - self._rest_db)
        is_shapeless = self._is_wide and limit.POWER_LAW.undercut_by(recent.misfit()[self._row])
        has_relaxed = limit.RESTED.exceeded_by(np.asarray(self._loudest_db - self._rest_db))
        has_slept = has_relaxed and self._n_rested >= _RESTED_SEGMENTS
        is_too_quiet = has_slept and limit.BELOW_ATONIA.undercut_by(over_rest_db)
        had_beat = limit.HEARTBEAT_IN_EMG.exceeded_by(np.abs(self._usual_skew))
        has_lost_beat = had_beat and limit.SAME_TONE.undercut_by(over_rest_db)
        return bool(is_shapeless or is_too_quiet or has_lost_beat)

    @staticmethod
    def _has_spikes(skew: float, kurtosis: float) -> bool:
        return abs(skew) > 2 * limit.HEARTBEAT_IN_EMG.value or kurtosis > 1.5 * limit.GAUSSIAN_KURTOSIS.value

    def _learn(self, tone_db: float, is_steady: bool) -> None:
        self._n_learnt += 1
        # It starts from nothing, and is soon too slow for a loose wire to move it before it is found.
        skew = min(max(self._moments[-1][0], -1), 1)
        self._usual_skew += (skew - self._usual_skew) / min(self._n_learnt + 2, _SKEW_SEGMENTS)
        self._loudest_db = max(self._loudest_db, tone_db)
        if is_steady and tone_db < self._rest_db + limit.SAME_TONE.value:
            self._n_rested = 1 if tone_db < self._rest_db - limit.SAME_TONE.value else self._n_rested + 1
            self._rest_db = min(self._rest_db, tone_db)
