"""The depth of modulation against the fast frequency, which tells a rhythm from a flank or a plateau.

A significant MI in a band does not show that the band holds a rhythm. It may lie on the flank of a slower
one, or on the plateau that spikes give. A rhythm shows as a peak (Scheffer-Teixeira 2012, figure 1C).
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rtcfc.arrays import Band, Bools, Complexes, Floats, Ints
from rtcfc.events.base import Event

SEGMENT_S = 2
_STEP_HZ = 10
FAST_HZ = np.arange(30.0, 401, _STEP_HZ)
"""The centres of the fast bands."""
FAST_WIDTH_HZ = 30
"""Wide enough for the side bands that carry modulation at theta frequency."""
SLOW_HZ = np.arange(1, 81) / SEGMENT_S
"""The frequencies of the slow spectrum."""
MIN_SEGMENTS = 10
"""Fewer give too rough an error."""

_PEAK_REACH, _DIP_REACH = 2, 6
"""In bands. A peak is the highest point within the first, and has a dip on each side within the second."""
_LEAST_DROP = 0.3
"""From a peak to each dip, as a share of the peak. The least of real rhythms is 0.36, for the gamma of
lfpHFO, and the most of a plateau is 0.26."""
_STANDARD_ERRORS = 3
_CLEAR_COUPLING = 5
"""In standard errors. With less depth than this, noise could hide the least drop."""
_LEAST_SLOW_PEAK_DB = 1.0
"""Above the dips on both sides, in a spectrum from which a 1/f slope has been taken out."""
_LOWEST_SLOW_PEAK_HZ = 2
"""A segment is too short to show the dip below a slower peak."""
_BELOW_BAND = 0.85
"""The phase filter passes a peak down to this share of the band's low edge."""
_SLOW_SEGMENT_SD_DB = 5.6
"""Of one segment's periodogram, for any Gaussian signal."""


@dataclass(frozen=True, eq=False)
class ModulationProfile:
    """Sums over segments of signal, shaped (rows, frequencies). Adding two pools their segments.

    A row is a channel, or whatever else is pooled apart, such as a state.
    """

    n_segments: Ints
    vectors: Complexes
    """For each of `FAST_HZ`, the depth as a length and the preferred phase as an angle. NaN for a band
    that the sampling rate cannot carry."""
    squared_lengths: Floats
    slow_db: Floats
    """The spectrum of the phase signal, at `SLOW_HZ`."""

    @classmethod
    def empty(cls, n_rows: int) -> Self:
        fast, slow = (n_rows, len(FAST_HZ)), (n_rows, len(SLOW_HZ))
        return cls(np.zeros(n_rows, int), np.zeros(fast, complex), np.zeros(fast), np.zeros(slow))

    @property
    def _arrays(self) -> tuple[Any, ...]:
        return self.n_segments, self.vectors, self.squared_lengths, self.slow_db

    def __add__(self, other: "ModulationProfile") -> "ModulationProfile":
        return ModulationProfile(*map(np.add, self._arrays, other._arrays))

    def add_at(self, rows: Ints, other: "ModulationProfile") -> None:
        """Pool each row of `other` into the given row of this one. No row may be given twice."""
        for own, new in zip(self._arrays, other._arrays, strict=True):
            own[rows] += new

    def pooled(self, is_chosen: Bools) -> "ModulationProfile":
        """One row that holds all the chosen rows."""
        return ModulationProfile(*(each[is_chosen].sum(axis=0, keepdims=True) for each in self._arrays))

    @property
    def depth(self) -> Floats:
        """How far each band's amplitude swings with the slow phase, as a share of its mean."""
        return self._mean(np.abs(self.vectors))

    @property
    def error(self) -> Floats:
        """The standard error of `depth`, from the scatter between segments."""
        variance = np.maximum(self._mean(self.squared_lengths) - self.depth**2, 0)
        # Half of the scatter is along the mean vector.
        error: Floats = np.sqrt(variance / (2 * np.maximum(self.n_segments - 1, 1))[..., None])
        return error

    def is_rhythm(self, band_hz: Band) -> list[bool | None]:
        """For each row, whether the depth has a peak in the band. None where that cannot be told.

        That is so with too little time, too low a rate, or no clear coupling in the band.
        """
        low_hz, high_hz = band_hz
        middle_hz = (low_hz + high_hz) / 2
        tops = np.flatnonzero(abs(FAST_HZ - middle_hz) <= max(high_hz - low_hz, _STEP_HZ) / 2)
        depth, error = self.depth, self.error
        top_depth, top_error = depth[:, tops], error[:, tops]
        looks_like_peak = np.ones(top_depth.shape, bool)
        is_clear_peak = np.ones(top_depth.shape, bool)
        for direction in -1, 1:
            side = tops[:, None] + direction * np.arange(1, _DIP_REACH + 1)
            side_depth, side_error = _take(depth, side), _take(error, side)
            dip = np.nan_to_num(side_depth, nan=np.inf).argmin(axis=-1, keepdims=True)
            drop = top_depth - np.take_along_axis(side_depth, dip, -1)[..., 0]
            drop_error = np.hypot(top_error, np.take_along_axis(side_error, dip, -1)[..., 0])
            is_highest = top_depth >= np.fmax.reduce(side_depth[..., :_PEAK_REACH], axis=-1)
            looks_like_peak &= is_highest & (drop > _LEAST_DROP * top_depth)
            is_clear_peak &= looks_like_peak & (drop > _STANDARD_ERRORS * drop_error)

        needed_hz = high_hz + _PEAK_REACH * _STEP_HZ
        is_in_view = np.isfinite(depth[:, needed_hz <= FAST_HZ]).any(axis=1) & (middle_hz > FAST_HZ[0])
        is_coupled = (top_depth > _CLEAR_COUPLING * top_error).any(axis=1)
        is_peak = np.asarray(is_clear_peak.any(axis=1))
        return self._answers(is_peak, is_in_view & is_coupled & ~looks_like_peak.any(axis=1))

    def has_slow_peak(self, band_hz: Band) -> list[bool | None]:
        """For each row, whether the spectrum has a peak in the phase band. None where that cannot be told."""
        low_hz, high_hz = band_hz
        if low_hz < _LOWEST_SLOW_PEAK_HZ or high_hz > SLOW_HZ[-1] / 2:
            return [None] * len(self.n_segments)
        level_db = self._mean(self.slow_db) + 10 * np.log10(SLOW_HZ)
        level_db = (level_db[:, :-2] + 2 * level_db[:, 1:-1] + level_db[:, 2:]) / 4
        hz = SLOW_HZ[1:-1]
        tops = np.flatnonzero((hz >= _BELOW_BAND * low_hz) & (hz <= high_hz))
        octaves = np.log2(hz / hz[tops, None])
        sides = (octaves >= -1) & (octaves < 0), (octaves > 0) & (octaves <= 1)
        below_db, above_db = (np.where(side, level_db[:, None], np.inf).min(axis=-1) for side in sides)
        is_maximum = level_db[:, tops] >= np.maximum(level_db[:, tops - 1], level_db[:, tops + 1])
        rises_db = np.where(is_maximum, level_db[:, tops] - np.maximum(below_db, above_db), 0)
        rise_db = rises_db.max(axis=1, initial=0)
        error_db = _SLOW_SEGMENT_SD_DB / np.sqrt(np.maximum(self.n_segments, 1))
        is_peak = rise_db > np.maximum(_LEAST_SLOW_PEAK_DB, _STANDARD_ERRORS * error_db)
        return self._answers(is_peak, rise_db < _LEAST_SLOW_PEAK_DB)

    def _answers(self, is_yes: Bools, is_no: Bools) -> list[bool | None]:
        is_known = (is_yes | is_no) & (self.n_segments >= MIN_SEGMENTS)
        return [yes if known else None for yes, known in zip(is_yes.tolist(), is_known, strict=True)]

    def _mean(self, sums: Floats) -> Floats:
        means: Floats = sums / np.where(self.n_segments > 0, self.n_segments, np.nan)[:, None]
        return means


def _take(by_band: Floats, bands: Ints) -> Floats:
    """NaN for a band beyond either end."""
    is_there = (bands >= 0) & (bands < len(FAST_HZ))
    return np.where(is_there, by_band.take(bands, axis=1, mode="clip"), np.nan)


def doubts(is_rhythm: bool | None, has_slow_peak: bool | None, phase_hz: Band) -> list[str]:
    """What to say beside an MI that may not be what its name suggests."""
    phrases = []
    if is_rhythm is False:
        phrases.append("not a distinct rhythm")
    if has_slow_peak is False:
        is_theta = phase_hz[0] <= 7 <= phase_hz[1]
        phrases.append("no theta peak" if is_theta else f"no peak at {phase_hz[0]:g}-{phase_hz[1]:g} Hz")
    return phrases


@dataclass(frozen=True, eq=False)
class Modulation(Event):
    """The profile of the segment that ends at `time_s`, on the few channels whose turn it was."""

    pairs: tuple[str, ...]
    """They share their phase signal and their channels."""
    places: Ints
    """Of the profile's rows, among `PairLayout.channels`."""
    profile: ModulationProfile
