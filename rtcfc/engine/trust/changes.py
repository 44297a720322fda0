"""Asks whether a channel is still like itself: whether a measure has left the range that it has shown.

A drug does this too, so values go on. Only measures that a fault moves and a new state does not are followed:
one slow band while the others stay put, the noise and clicks above the brain's rhythms, the gain, and the
likeness to another site. Gamma and HFO are left alone, since they are what people came to measure.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtcfc.arrays import Band, Bools, Floats
from rtcfc.engine.trust import thresholds as limit
from rtcfc.engine.trust.segment import (
    SEGMENT_S,
    TINY,
    Grid,
    RecentSegments,
    Segment,
    mean_product,
    row_means,
    run_length,
)

FLOOR, CLICKS, GAIN, LOSS, LIKENESS, THETA_PEAK, FIRST_BAND = range(7)
"""The measures, all in dB. `LOSS` is minus `GAIN`, so that each change is a rise."""
_PACE = 0.4
_LASTING_SEGMENTS = 5
_NOISE_LASTING_SEGMENTS = 10
"""Noise and clicks also come with movement, but not for so long without a pause."""
_SETTLING_SEGMENTS = 3
_SNAPSHOT_SEGMENTS = 4
_MAX_AGE_S = 600
"""The range is that of the first half of the run, or up to this long ago, so a creeping change shows."""
_MAX_LIKENESS_DB = 30
_AROUSAL_HZ = 95


class Change(NamedTuple):
    row: int
    measure: int
    has_begun: bool
    """If not, it has ended."""
    size_db: float
    """Over the highest level shown before."""
    since_s: float


class ChangeWatch:
    """Its arrays are shaped (measures, channels)."""

    def __init__(self, grid: Grid, n_channels: int, slow_bands_hz: Sequence[Band]) -> None:
        self._grid, self._bands_hz = grid, slow_bands_hz
        shape = (FIRST_BAND + len(slow_bands_hz), n_channels)
        self._smooth_db, self._since_s = np.zeros((2, *shape))
        self._highest_db = np.full(shape, np.nan)
        self._snapshots = deque([(0.0, self._highest_db.copy())])
        """Earlier values of `_highest_db`, each with its time."""
        self._levels_db, self._levels_before_db = np.zeros((2, n_channels, len(grid.n_bins)))
        self._n_seen = np.zeros(n_channels, int)
        self._n_beyond, self._n_within = np.zeros((2, *shape), int)
        self._needed = np.full((shape[0], 1), _LASTING_SEGMENTS)
        self._needed[[FLOOR, CLICKS]] = _NOISE_LASTING_SEGMENTS
        self._n_segments = 0
        self.is_changed: Bools = np.zeros(shape, bool)

    def update(
        self, time_s: float, segment: Segment, recent: RecentSegments, counts: Bools, is_stimulated: Bools
    ) -> list[Change]:
        measures_db = self._measure(segment, recent)
        # A stimulus of our own moves every measure but the slow bands.
        measures_db[:THETA_PEAK, is_stimulated] = self._smooth_db[:THETA_PEAK, is_stimulated]
        self._n_seen += counts
        pace = counts * np.maximum(1 / np.maximum(self._n_seen, 1), _PACE)
        self._smooth_db += pace * (measures_db - self._smooth_db)
        self._levels_db += pace[:, None] * (segment.levels_db - self._levels_db)
        past_db = self._past_db()
        is_beyond = self._is_beyond(measures_db, past_db)
        is_beyond[FLOOR : CLICKS + 1] &= ~segment.is_low_passed
        changes = []
        if is_beyond.any() or self._n_beyond.any() or self.is_changed.any():
            changes = self._follow(time_s, is_beyond, counts, past_db)
        is_settled = self._n_beyond[FIRST_BAND:].sum(axis=0) == 0
        self._levels_before_db[is_settled] = recent.mean_db[is_settled]
        is_learnt = counts & (self._n_seen >= _SETTLING_SEGMENTS) & ~(self.is_changed | is_beyond)
        np.fmax(self._highest_db, self._smooth_db, out=self._highest_db, where=is_learnt)
        self._n_segments += 1
        if self._n_segments % _SNAPSHOT_SEGMENTS == 0:
            self._snapshots.append((time_s, self._highest_db.copy()))
        age_s = min(self._n_segments * SEGMENT_S / 2, _MAX_AGE_S)
        while len(self._snapshots) > 2 and self._snapshots[1][0] <= time_s - age_s:
            self._snapshots.popleft()
        return changes

    @property
    def is_pending(self) -> Bools:
        """For each channel, whether a change may be beginning."""
        return np.asarray(((self._n_beyond > 1) & (self._n_beyond < self._needed)).any(axis=0))

    def _measure(self, segment: Segment, recent: RecentSegments) -> Floats:
        measures_db = np.zeros_like(self._smooth_db)
        if self._grid.is_wide:
            measures_db[FLOOR] = segment.levels_db[:, -1]
        if self._grid.has_top_band:
            power = np.square(segment.top_envelope)
            measures_db[CLICKS] = 10 * np.log10(
                mean_product(power, power) / (row_means(power) ** 2 + TINY) + TINY
            )
        measures_db[GAIN] = row_means(segment.levels_db)
        measures_db[LOSS] = -measures_db[GAIN]
        if len(segment.levels_db) > 1:
            unshared = 1 - np.square(segment.correlations.max(axis=1))
            measures_db[LIKENESS] = -10 * np.log10(np.maximum(unshared, 10 ** (-_MAX_LIKENESS_DB / 10)))
        measures_db[THETA_PEAK] = recent.theta_peak_db()
        for index, band_hz in enumerate(self._bands_hz, FIRST_BAND):
            measures_db[index] = segment.level_db(band_hz)
        return measures_db

    def _past_db(self) -> Floats:
        """The top of each range. That of a slow band is recent, since theta grows as an animal speeds up."""
        past_db = self._snapshots[0][1].copy()
        past_db[THETA_PEAK:] = self._snapshots[-min(len(self._snapshots), 2)][1][THETA_PEAK:]
        return past_db

    def _is_beyond(self, measures_db: Floats, past_db: Floats) -> Bools:
        # A change that has begun goes on while it keeps half of its threshold.
        excess_db = (measures_db - past_db) * (1 + (self.is_changed | (self._n_beyond > 1)))
        is_beyond = np.zeros_like(self.is_changed)
        is_beyond[GAIN:LIKENESS] = limit.GAIN_CHANGE.exceeded_by(excess_db[GAIN:LIKENESS])
        is_beyond[FLOOR] = limit.FLOOR_RISE.exceeded_by(excess_db[FLOOR]) & ~is_beyond[GAIN]
        is_beyond[CLICKS] = limit.CLICKS_RISE.exceeded_by(excess_db[CLICKS])
        is_beyond[LIKENESS] = limit.LIKENESS_RISE.exceeded_by(excess_db[LIKENESS])
        is_beyond[LIKENESS] &= limit.SHORTED.exceeded_by(measures_db[LIKENESS]) | self.is_changed[LIKENESS]
        is_beyond[FIRST_BAND:] = limit.SLOW_BAND_RISE.exceeded_by(excess_db[FIRST_BAND:])
        return is_beyond

    def _follow(self, time_s: float, is_beyond: Bools, counts: Bools, past_db: Floats) -> list[Change]:
        self._n_beyond = run_length(self._n_beyond, is_beyond, counts)
        self._n_within = run_length(self._n_within, ~is_beyond, counts)
        self._since_s[counts & (self._n_beyond == 1)] = time_s - SEGMENT_S
        excess_db = self._smooth_db - past_db
        begins = (self._n_beyond >= self._needed) & ~self.is_changed
        # One cause should give one warning.
        begins[FLOOR] &= ~self.is_changed[CLICKS]
        begins[CLICKS] &= ~(begins[FLOOR] | self.is_changed[FLOOR])
        if begins[FIRST_BAND:].any():
            is_new_state = np.zeros_like(begins)
            is_new_state[FIRST_BAND:] = begins[FIRST_BAND:] & self._is_new_state(excess_db, past_db)
            begins &= ~is_new_state
            self._n_beyond[is_new_state] = 0
            for highest_db in self._highest_db, *(each for _, each in self._snapshots):
                highest_db[is_new_state] = self._smooth_db[is_new_state]
        ends = self.is_changed & (self._n_within >= _LASTING_SEGMENTS)
        self.is_changed = (self.is_changed | begins) & ~ends
        return [
            Change(
                row, measure, bool(begins[measure, row]), excess_db[measure, row], self._since_s[measure, row]
            )
            for measure, row in np.argwhere(begins | ends).tolist()
        ]

    def _is_new_state(self, excess_db: Floats, past_db: Floats) -> Bools:
        """By slow band and channel, whether a rise may be the animal's first run, REM bout or deep sleep.

        Those move the slower waves, the band's harmonic or gamma. A wave from outside moves nothing else.
        """
        is_first_theta = limit.THETA_PEAK.undercut_by(past_db[THETA_PEAK])
        is_new = is_first_theta & limit.FIRST_THETA_RISE.undercut_by(excess_db[FIRST_BAND:])
        is_new |= limit.SLOW_BAND_RISE.undercut_by(excess_db[FIRST_BAND:])
        moves_db = self._levels_db - self._levels_before_db
        for index, (low_hz, high_hz) in enumerate(self._bands_hz):
            for others in (
                self._grid.bands((0, 0.8 * low_hz)),
                self._grid.bands((1.2 * high_hz, 2.5 * high_hz)),
            ):
                if others.stop > others.start:
                    is_new[index] |= limit.OTHER_BANDS_MOVE.exceeded_by(
                        np.abs(row_means(moves_db[:, others]))
                    )
            faster = self._grid.bands((1.2 * high_hz, _AROUSAL_HZ))
            if faster.stop > faster.start:
                is_new[index] |= limit.AROUSAL.exceeded_by(row_means(moves_db[:, faster]))
        return is_new
