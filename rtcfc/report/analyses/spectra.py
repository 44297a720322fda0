"""Welch spectra of one site and between two, from the segments that hold no masked sample."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from rtcfc.arrays import Band, Floats
from rtcfc.engine.coupling.synchrony import CrossSums
from rtcfc.engine.dsp.spectrum import frequencies, periodogram, tapered_transform
from rtcfc.report.analyses.trace import Sums, Trace, decibels, margin_s, pieces, pooled, ratio

SPECTRUM_SEGMENT_S = 4.0
COHERENCE_SEGMENT_S = 2.0
_PEAK_PROMINENCE_DB = 1.5
_PEAK_STANDARD_ERRORS = 6
_DB_PER_NEPER = 10 / np.log(10)


@dataclass(frozen=True, eq=False)
class Spectrum(Sums):
    summed = ("n_segments", "total")
    frequencies_hz: Floats
    n_segments: int
    total: Floats

    @property
    def density(self) -> Floats:
        """In the signal's unit squared per Hz."""
        return ratio(self.total, self.n_segments)

    def band_power(self, band_hz: Band) -> float:
        """The integral of the density over the band."""
        return float(band_power(self.frequencies_hz, self.density, band_hz))

    def peak_hz(self, band_hz: Band = (4, 12)) -> float:
        """The highest peak in the band. NaN if none stands out from the slope and the noise."""
        if not self.n_segments:
            return np.nan
        low_hz, high_hz = band_hz
        near = (self.frequencies_hz >= low_hz / 2) & (self.frequencies_hz <= 1.5 * high_hz)
        hz = self.frequencies_hz[near]
        level_db = decibels(self.density[near])
        noise_db = _PEAK_STANDARD_ERRORS * _DB_PER_NEPER / np.sqrt(self.n_segments)
        peaks, _ = signal.find_peaks(level_db, prominence=max(_PEAK_PROMINENCE_DB, noise_db))
        peaks = peaks[(hz[peaks] >= low_hz) & (hz[peaks] <= high_hz)]
        return float(hz[peaks[level_db[peaks].argmax()]]) if len(peaks) else np.nan


@dataclass(frozen=True, eq=False)
class CrossSpectrum(Sums):
    summed = ("sums",)
    frequencies_hz: Floats
    sums: CrossSums

    @property
    def n_segments(self) -> int:
        return int(self.sums.totals[0, 0])

    @property
    def coherence(self) -> Floats:
        """The size of the coherency. SciPy's `coherence` is its square."""
        return np.abs(self.sums.coherency)

    @property
    def imaginary_coherence(self) -> Floats:
        """Positive where the first site leads."""
        return self.sums.coherency.imag

    @property
    def plv(self) -> Floats:
        return self.sums.plv

    @property
    def chance_coherence(self) -> float:
        """What unrelated signals exceed at 1% of frequencies. Overlapping Hann segments count 18/19 each."""
        n_independent = self.n_segments * 18 / 19
        return float(np.sqrt(1 - 0.01 ** (1 / (n_independent - 1)))) if n_independent > 1 else 1.0


def spectrum(
    samples: ArrayLike,
    rate_hz: float,
    *,
    segment_s: float = SPECTRUM_SEGMENT_S,
    keep: ArrayLike | None = None,
) -> Spectrum:
    """Welch's power spectrum, with Hann segments that overlap by half."""
    cuts = pieces([samples], rate_hz, margin_s(rate_hz, [], segment_s / 2), keep)
    return pooled(lambda trace: spectrum_of(trace, segment_s), cuts)


def cross_spectrum(
    first: ArrayLike,
    second: ArrayLike,
    rate_hz: float,
    *,
    segment_s: float = COHERENCE_SEGMENT_S,
    keep: ArrayLike | None = None,
) -> CrossSpectrum:
    """Coherence, imaginary coherence and phase locking by frequency (von Nicolai 2014)."""
    cuts = pieces([first, second], rate_hz, margin_s(rate_hz, [], segment_s / 2), keep)
    return pooled(lambda one, other: cross_spectrum_of(one, other, segment_s), cuts)


def spectrum_of(trace: Trace, segment_s: float = SPECTRUM_SEGMENT_S) -> Spectrum:
    (segments,) = _segments([trace], segment_s)
    frequencies_hz = frequencies(segments.shape[-1], trace.rate_hz)
    total = periodogram(segments, trace.rate_hz).sum(axis=0)
    # The two ends have no negative frequency to count twice.
    total[(frequencies_hz == 0) | np.isclose(frequencies_hz, trace.rate_hz / 2)] /= 2
    return Spectrum(frequencies_hz, len(segments), total)


def band_power(frequencies_hz: Floats, densities: Floats, band_hz: Band) -> Floats:
    """The integral of each density over the band. Frequency is the last axis."""
    within = (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
    return ratio(densities[..., within].sum(axis=-1), within.sum()) * (band_hz[1] - band_hz[0])


def cross_spectrum_of(first: Trace, second: Trace, segment_s: float = COHERENCE_SEGMENT_S) -> CrossSpectrum:
    segments = _segments([first, second], segment_s)
    one, other = tapered_transform(segments, first.rate_hz)
    return CrossSpectrum(frequencies(segments.shape[-1], first.rate_hz), CrossSums.of(one, other))


def _segments(traces: list[Trace], segment_s: float) -> Floats:
    """The wholly kept segments whose centres the piece owns, shaped (traces, segments, samples)."""
    first = traces[0]
    length = round(segment_s * first.rate_hz)
    step = length - length // 2
    starts = np.arange(-first.start_sample % step, len(first.samples) - length + 1, step)
    starts = starts[(starts + length // 2 >= first.own.start) & (starts + length // 2 < first.own.stop)]
    index = starts[:, None] + np.arange(length)
    is_good = np.logical_and.reduce([trace.clear() & trace.kept for trace in traces])
    index = index[is_good[index].all(axis=1)]
    return np.array([trace.samples[index] for trace in traces], float)
