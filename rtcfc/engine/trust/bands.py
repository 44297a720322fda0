"""Asks whether each band that is measured holds the animal's own signal.

It does not if a steady tone makes up much of it, or if it lies above what the channel was first sampled at,
where an export that raised the rate leaves only mirror images of the slower rhythms.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from rtcfc.arrays import Band, Bools, Floats
from rtcfc.engine.dsp.filters import analytic_kernel
from rtcfc.engine.trust import thresholds as limit
from rtcfc.engine.trust.segment import TINY, Grid, Segment, mean_product, row_means, run_length

SLOW_HZ = (3, 20)
"""Here a rhythm of the brain can be as narrow as a tone, but it does not keep time."""
_PACE = 0.25
_FIRST_SEGMENTS = _TIMED_SEGMENTS = 6
_FLANK_BINS, _FLANK_REACH_BINS = 5, 6
_SIDE_BANDS_HZ, _BEYOND_SIDE_BANDS_HZ = (3, 13), (14, 24)
_HYSTERESIS = 1.5
_LOCKING_HYSTERESIS = 0.1
_IMAGED_HZ = (2, 42)
_LOWEST_FIRST_RATE_HZ = 90
_FIRST_IMAGE_SEGMENTS, _IMAGE_TURNS = 3, 30
"""Images are made by the export, so after the start it is enough to look once in so many segments."""


class FastTones:
    """Finds narrow lines in the amplitude bands."""

    def __init__(self, grid: Grid, n_channels: int, bands_hz: Sequence[Band]) -> None:
        self._grid = grid
        highest_hz = max((high_hz for _, high_hz in bands_hz), default=0)
        self._bins = grid.bins((0, 1.15 * highest_hz + _BEYOND_SIDE_BANDS_HZ[1]))
        self._hz = grid.hz[self._bins]
        self._members = np.zeros((len(self._hz), len(bands_hz)), np.float32)
        """The share of each bin's power that each band's filter passes."""
        for index, band_hz in enumerate(bands_hz):
            gains = np.abs(fft.fft(analytic_kernel(grid.rate_hz, band_hz), grid.n_samples))
            self._members[:, index] = np.square(gains[self._bins] / gains.max())
        self._may_be_line = ~grid.is_mains[self._bins] & (self._hz > SLOW_HZ[1])
        self._members[grid.is_mains[self._bins]] = 0
        self._mean_db = np.zeros((n_channels, len(self._hz)), np.float32)
        self._n_seen = np.zeros(n_channels, int)
        self.tone_hz = np.zeros((len(bands_hz), n_channels))
        """By band and channel, the strongest line that spoils it, or 0."""

    def update(self, segment: Segment, counts: Bools) -> None:
        self._n_seen += counts
        pace = (counts * np.maximum(1 / np.maximum(self._n_seen, 1), _PACE)).astype(np.float32)
        # In a mean of logarithms a line that stays put survives, and a passing burst hardly shows.
        power_db = 10 * np.log10(segment.power[:, self._bins])
        power_db -= row_means(power_db)[:, None]
        self._mean_db += pace[:, None] * (power_db - self._mean_db)
        flanks_db = _higher_flank(ndimage.uniform_filter1d(self._mean_db, _FLANK_BINS), _FLANK_REACH_BINS)
        is_line = limit.LINE_HEIGHT.exceeded_by(self._mean_db - flanks_db) & self._may_be_line
        power = np.exp(self._mean_db * np.float32(np.log(10) / 10))
        # A line spreads over its neighbouring bins, and the mean of the logarithm of noise falls short.
        is_line[:, 1:-1] |= is_line[:, 2:] | is_line[:, :-2]
        lines = power * is_line
        share = lines @ self._members / ((power - lines) @ self._members * np.exp(np.euler_gamma) + TINY)
        is_spoilt = limit.LINE_SHARE.exceeded_by(share.T * np.where(self.tone_hz, _HYSTERESIS, 1))
        is_spoilt &= self._n_seen >= _FIRST_SEGMENTS
        self.tone_hz = np.zeros_like(self.tone_hz)
        for band, row in zip(*np.nonzero(is_spoilt), strict=True):
            line_hz = self._hz[np.argmax(lines[row] * self._members[:, band])]
            self.tone_hz[band, row] = 0 if self._is_modulated(power[row], line_hz) else line_hz

    def _is_modulated(self, power: Floats, line_hz: float) -> bool:
        """Whether the line is a carrier with side bands, as in a simulation of coupling."""

        def power_beside(offsets_hz: Band, side: int) -> float:
            low_hz, high_hz = sorted(line_hz + side * offset_hz for offset_hz in offsets_hz)
            return float(power[self._grid.bins((low_hz, high_hz))].sum())

        ratios = [
            power_beside(_SIDE_BANDS_HZ, side) / (power_beside(_BEYOND_SIDE_BANDS_HZ, side) + TINY)
            for side in (-1, 1)
        ]
        return bool(limit.SIDE_BANDS.exceeded_by(10 * np.log10(min(ratios) + TINY)))


def _higher_flank(levels_db: Floats, reach: int) -> Floats:
    flanks_db = np.full_like(levels_db, np.inf)
    flanks_db[:, reach:-reach] = np.maximum(levels_db[:, 2 * reach :], levels_db[:, : -2 * reach])
    return flanks_db


class SlowTones:
    """Finds a sine among the slow rhythms: its phase advances by the same angle in every segment."""

    def __init__(self, grid: Grid, n_channels: int) -> None:
        self._bins = grid.bins(SLOW_HZ)
        self._hz = grid.hz[self._bins]
        self._recent = np.full((2 * _TIMED_SEGMENTS, n_channels, len(self._hz)), np.nan, complex)
        self._n_calm = np.zeros(n_channels, int)
        self._new_peaks = np.full(n_channels, np.inf)
        """The bin of the last tone that appeared."""
        self.has_tone = np.zeros(n_channels, bool)
        """Whether the strongest slow rhythm is a tone."""
        self.is_new = np.zeros(n_channels, bool)
        """Whether it appeared at once during the run. One that was always there may be a test signal."""

    def update(self, segment: Segment, is_calm: Bools) -> None:
        """Artefacts that keep time have harmonics, so only `is_calm` channels can show a new tone."""
        self._n_calm = run_length(self._n_calm, is_calm, np.ones_like(is_calm))
        self._recent[:-1] = self._recent[1:]
        self._recent[-1] = segment.bins[:, self._bins] * segment.scales[:, None]
        peaks = segment.power[:, self._bins].argmax(axis=1)
        at_peaks = self._recent[:, np.arange(len(peaks)), peaks]
        earlier = at_peaks[: _TIMED_SEGMENTS // 2]
        latest = at_peaks[_TIMED_SEGMENTS:]
        power = np.square(np.abs(latest))
        locking = np.abs((latest[1:] * latest[:-1].conj()).sum(axis=0))
        locking /= (power[1:] + power[:-1]).sum(axis=0) / 2 + 1e-90
        self.has_tone = limit.STEADY_TONE.exceeded_by(locking + _LOCKING_HYSTERESIS * self.has_tone)
        self.is_new &= self.has_tone
        if self.has_tone.any():
            rise_db = 10 * np.log10(power.mean(axis=0) / np.square(np.abs(earlier)).mean(axis=0))
            has_appeared = limit.NEW_TONE.exceeded_by(rise_db) & (self._n_calm >= _TIMED_SEGMENTS // 2)
            # A tone that muscle has drowned for a while is still the one that appeared.
            has_returned = np.abs(peaks - self._new_peaks) <= 1
            self.is_new |= self.has_tone & (has_appeared | has_returned)
            self._new_peaks[self.is_new] = peaks[self.is_new]


class Images:
    """Finds the rate that a channel had before it was raised. Its slow waves come again just above that."""

    def __init__(self, grid: Grid, n_channels: int) -> None:
        self._grid = grid
        self._slow = grid.bins(_IMAGED_HZ)
        self._shifts = grid.bins((_LOWEST_FIRST_RATE_HZ, grid.hz[-1] - _IMAGED_HZ[1]))
        self._seen_hz = np.zeros(n_channels)
        self._n_segments = 0
        self.first_rate_hz = np.zeros(n_channels)
        """0 for a channel without images."""

    def reach(self, band_hz: Band) -> Bools:
        """For each channel, whether most of this band lies above half of its first rate."""
        return (self.first_rate_hz > 0) & (self.first_rate_hz < sum(band_hz))

    def update(self, segment: Segment, counts: Bools) -> None:
        self._n_segments += 1
        is_due = self._n_segments <= _FIRST_IMAGE_SEGMENTS or self._n_segments % _IMAGE_TURNS == 0
        rows = np.flatnonzero(counts & (is_due | (self._seen_hz != self.first_rate_hz)))
        if not len(rows) or self._shifts.start >= self._shifts.stop:
            return
        phases = segment.bins[rows] / (np.abs(segment.bins[rows]) + TINY)
        slow = np.zeros_like(phases)
        slow[:, self._slow] = phases[:, self._slow]
        n_fft = fft.next_fast_len(phases.shape[1])
        products = fft.ifft(fft.fft(phases, n_fft) * fft.fft(slow, n_fft).conj())
        likeness = np.abs(products[:, self._shifts]) / (self._slow.stop - self._slow.start)
        is_image = limit.MIRROR_IMAGE.exceeded_by(likeness)
        # One artefact, or a train of pulses, is like itself at many shifts.
        is_lone = mean_product(likeness, likeness) < (limit.MIRROR_IMAGE.value / 3) ** 2
        seen_hz = self._grid.hz[self._shifts][is_image.argmax(axis=1)] * (is_image.any(axis=1) & is_lone)
        is_confirmed = np.abs(seen_hz - self._seen_hz[rows]) <= 1
        self._seen_hz[rows] = seen_hz
        self.first_rate_hz[rows[is_confirmed]] = seen_hz[is_confirmed]
