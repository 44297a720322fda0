"""The peak frequency of gamma against a quantity such as running speed (von Nicolai 2014).

One second is too short to show a gamma peak, so seconds are sorted into groups first.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from rtcfc.arrays import Band, Bools, Floats, Ints
from rtcfc.engine.dsp.spectrum import frequencies, periodogram
from rtcfc.report.analyses.dependence import MIN_SECONDS, drift_p_value, jackknife, level_groups
from rtcfc.report.analyses.trace import Trace, margin_s, pieces, ratio
from rtcfc_streams import InputError

PEAK_BAND_HZ: Band = (35, 110)
SPECTRUM_HZ = np.arange(24.0, 131, 2)
SPECTRUM_ROW = np.dtype([("second", np.int32), ("power", np.float32, len(SPECTRUM_HZ))])
SEGMENT_S = 0.25
_SEGMENTS_PER_S = 7
_MIN_PROMINENCE_DB = 1.5
_NOISE_IN_A_SECOND_DB = 10
"""About six standard errors of one second's spectrum."""
_MIN_GROUPS = 3
_PEAK_REACH = 0.3


class FastPeak(NamedTuple):
    """Groups of seconds, from the lowest level to the highest."""

    seconds: Ints
    level: Floats
    peak_hz: Floats
    """NaN where no peak stands out."""
    slope: float
    """In Hz per unit of the level. NaN if fewer than three groups have a peak."""
    p_value: float


def gamma_peak_by_level(
    samples: ArrayLike, rate_hz: float, level: ArrayLike, *, keep: ArrayLike | None = None
) -> FastPeak | None:
    """`level` has a value for each second of the signal. None under 20 s, or if it never varies."""
    values = np.asarray(level, float)
    cuts = pieces([samples], rate_hz, margin_s(rate_hz, []), keep)
    rows = np.concatenate([spectra_of(trace, rate_hz) for (trace,) in cuts])
    if values.ndim != 1 or not rows["second"].max(initial=-1) < len(values) <= np.size(samples) / rate_hz + 1:
        raise InputError(f"The levels are shaped {values.shape}. Give one for each second of the signal.")
    return fast_peak_of(rows, values[rows["second"]])


def spectra_of(trace: Trace, usable_rate_hz: float) -> np.ndarray:
    """A `SPECTRUM_ROW` for each own second that is wholly usable, with NaN above what the rate carries."""
    is_whole = np.logical_and.reduceat(trace.usable()[trace.own], trace.edges[:-1] - trace.own.start)
    length = round(SEGMENT_S * trace.rate_hz)
    offsets = np.linspace(0, int(trace.rate_hz) - length, _SEGMENTS_PER_S).astype(int)
    segments = trace.samples[trace.edges[:-1][is_whole, None, None] + offsets[:, None] + np.arange(length)]
    power = periodogram(segments, trace.rate_hz, 2 * length).mean(axis=1)
    hz = frequencies(2 * length, trace.rate_hz)
    rows = np.zeros(len(power), SPECTRUM_ROW)
    rows["second"] = trace.seconds[is_whole]
    for row, each in zip(rows["power"], power, strict=True):
        row[:] = np.where(0.4 * usable_rate_hz >= SPECTRUM_HZ, np.interp(SPECTRUM_HZ, hz, each), np.nan)
    return rows


def fast_peak_of(rows: np.ndarray, values: Floats) -> FastPeak | None:
    power = rows["power"][np.isfinite(values)]
    values = values[np.isfinite(values)]
    if len(values) < MIN_SECONDS or not np.ptp(values):
        return None
    groups = level_groups(values)
    levels = np.array([values[group].mean() for group in groups])
    peaks_hz = np.array([_peak_hz(power[group], must_stand_out=True) for group in groups])
    peaked = [group for group, hz in zip(groups, peaks_hz, strict=True) if np.isfinite(hz)]

    def slope(kept: Bools) -> float:
        parts = [part for group in peaked if len(part := group[kept[group]])]
        points = np.array(
            [(values[part].mean(), _peak_hz(power[part]), len(part)) for part in parts]
        ).reshape(-1, 3)
        x, y, n = points[np.isfinite(points[:, 1])].T
        x = x - ratio(n @ x, n.sum())
        return float(ratio(n @ (x * y), n @ x**2))

    value = p_value = np.nan
    if len(peaked) >= _MIN_GROUPS:
        value, _, p_value = jackknife(slope, len(values))
        p_value = float(np.maximum(p_value, drift_p_value(values, _leaning(power, np.nanmedian(peaks_hz)))))
    return FastPeak(np.array(list(map(len, groups))), levels, peaks_hz, value, p_value)


def _leaning(seconds: Floats, peak_hz: float) -> Floats:
    """How far each second's power leans to the fast side of the peak."""
    is_near = (np.abs(SPECTRUM_HZ - peak_hz) <= _PEAK_REACH * peak_hz) & (seconds > 0).all(axis=0)
    leaning: Floats = np.log(seconds[:, is_near]) @ (SPECTRUM_HZ[is_near] - SPECTRUM_HZ[is_near].mean())
    return leaning


def _peak_hz(seconds: Floats, *, must_stand_out: bool = False) -> float:
    mean = seconds.mean(axis=0, dtype=float)
    return broad_peak_hz(SPECTRUM_HZ, mean, PEAK_BAND_HZ, len(seconds) if must_stand_out else None)


def broad_peak_hz(frequencies_hz: Floats, density: Floats, band_hz: Band, n_seconds: float | None) -> float:
    """The centre of the highest bump above a spectrum's background. The spectrum has a resolution of 4 Hz.

    NaN if the bump is within the noise of a mean over `n_seconds`. With None, any bump counts.
    """
    hz, power = frequencies_hz[density > 0], density[density > 0]
    if not (is_in_band := (hz >= band_hz[0]) & (hz <= band_hz[1])).any():
        return np.nan
    background = np.exp(_lower_hull(np.log(hz), np.log(power)))
    height_db = 10 * np.log10(power / background)
    top = np.where(is_in_band, height_db, -1).argmax()
    needed_db = max(_MIN_PROMINENCE_DB, _NOISE_IN_A_SECOND_DB / np.sqrt(n_seconds)) if n_seconds else 1e-6
    if height_db[top] < needed_db:
        return np.nan
    humps, _ = ndimage.label(height_db > height_db[top] / 3)
    excess = (power - background) * (humps == humps[top])
    return float(np.average(hz, weights=np.maximum(excess - excess.max() / 2, 0)))


def _lower_hull(x: Floats, y: Floats) -> Floats:
    """A string drawn tight beneath the curve."""
    corners = [0]
    while (last := corners[-1]) < len(x) - 1:
        corners.append(last + 1 + int(((y[last + 1 :] - y[last]) / (x[last + 1 :] - x[last])).argmin()))
    hull: Floats = np.interp(x, x[corners], y[corners])
    return hull
