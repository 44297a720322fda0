"""Measures two seconds of many channels at once: the features that the slower questions share."""

from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, signal

from rtcfc.arrays import Band, Bools, Complexes, Floats, Ints
from rtcfc.engine.trust import thresholds as limit

SEGMENT_S = 2
WIDE_HZ = 200
"""A spectrum that reaches this far shows the noise above most of the brain's rhythms."""
_TOP_BAND_FROM_HZ = 240
_USABLE_SHARE = 0.45
_EDGES_HZ = (1, 4, 6, 9, 13, 19, 28, 42, 63, 95, 140, 200, 290, 420)
_MAINS_REACH_HZ = 1.6
_DB_VARIANCE = 22.0
"""The variance of a band's level in noise is this many dB² over its number of bins."""
_MODEL_ERROR_DB = 0.2
_WHITENED_HZ = (20, 250)
_DEEPEST_WHITENING_DB = 35
"""What lies further below 19-28 Hz is the stop band of a rig's filter, and is not raised all the way."""
_HIGHEST_LINE = 3.5
"""In whitened signal no bin is larger than this, so that a few tones cannot dominate it."""
SPIKE_SIZE = 1.5
"""In standard deviations of the whitened signal. Only what rises above this counts as a spike."""
SPIKES_FROM_HZ = 18
"""A spike's height is measured above theta and its second harmonic."""
PHASE_BINS = 48
TINY = np.float32(1e-20)


class Grid:
    """The bins and bands of a segment. `usable_rate_hz` is lower for channels that were sampled slowly."""

    def __init__(self, rate_hz: float, usable_rate_hz: float) -> None:
        self.n_samples = 2 * fft.prev_fast_len(round(SEGMENT_S * rate_hz / 2), real=True)
        self.duration_s = self.n_samples / rate_hz
        self.rate_hz = rate_hz
        self.top_hz = min(_USABLE_SHARE * usable_rate_hz, _EDGES_HZ[-1])
        self.is_wide = self.top_hz > WIDE_HZ
        self.has_top_band = self.top_hz > 1.25 * _TOP_BAND_FROM_HZ
        self.taper = signal.windows.tukey(self.n_samples, 0.25).astype(np.float32)
        trends = np.vander(np.linspace(-1, 1, self.n_samples), 3)
        self.trends = np.ascontiguousarray(np.linalg.qr(trends)[0].T, np.float32)
        """An amplifier that settles after an artefact drifts, which must not pass for slow waves."""
        hz = np.fft.rfftfreq(self.n_samples, 1 / rate_hz)
        self.hz = hz = hz[hz <= usable_rate_hz / 2]
        near = [abs((hz + mains / 2) % mains - mains / 2) < _MAINS_REACH_HZ + hz / 500 for mains in (50, 60)]
        self.is_mains: Bools = (near[0] | near[1]) & (hz > 40)

        self.edges_hz = [edge for edge in _EDGES_HZ if edge < self.top_hz / 1.2] + [self.top_hz]
        members = np.digitize(hz, self.edges_hz)[:, None] == np.arange(1, len(self.edges_hz))
        members[self.is_mains] = False
        self.n_bins = members.sum(axis=0)
        self.band_means = (members / self.n_bins).astype(np.float32)
        self.centres_hz = hz @ self.band_means
        self.variances_db = _DB_VARIANCE / self.n_bins

        log_hz, log_centres = np.log(np.maximum(hz, 1)), np.log(self.centres_hz)
        tents = [np.interp(log_hz, log_centres, row) for row in np.eye(len(log_centres))]
        self.between_bands = np.array(tents, np.float32)
        """Interpolates from bands to bins."""
        highest_hz = min(self.top_hz, _WHITENED_HZ[1])
        self.n_whitened = 2 * fft.next_fast_len(round(1.08 * highest_hz * self.duration_s), real=True)
        self.whitened_gains = self.gains(min(_WHITENED_HZ[0], highest_hz / 4), highest_hz)

    def bins(self, band_hz: Band) -> slice:
        return slice(*np.searchsorted(self.hz, band_hz).tolist())

    def resolves(self, band_hz: Band) -> bool:
        return band_hz[1] < self.top_hz and len(self.hz[self.bins(band_hz)]) > 1

    def bands(self, band_hz: Band) -> slice:
        """The bands that are centred in this range."""
        return slice(*np.searchsorted(self.centres_hz, band_hz).tolist())

    def gains(self, low_hz: float, stop_hz: float) -> Floats:
        """A band-pass with soft edges, for the bins below `stop_hz`."""
        gains = np.interp(self.hz, [0.6 * low_hz, low_hz, 0.8 * stop_hz, stop_hz], [0, 1, 1, 0])
        return np.array(gains[self.hz < stop_hz], np.float32)


shared_grid = lru_cache(maxsize=16)(Grid)


class Segment:
    """Each array has a row for each channel."""

    def __init__(self, grid: Grid, clean: Floats, with_hum: Floats) -> None:
        """Both are shaped (samples, channels): the signal with the mains cancelled, and before."""
        self.grid = grid
        # The square of a signal in volts or in counts may not fit a float32.
        self.scales = np.abs(clean[::7]).max(axis=0) + TINY
        self.samples: Floats = np.multiply(clean.T, 1 / self.scales[:, None], order="C")
        self.samples -= self.samples @ grid.trends.T @ grid.trends
        self.bins: Complexes = fft.rfft(self.samples * grid.taper)[:, : len(grid.hz)]
        self.power: Floats = np.square(np.abs(self.bins)) + np.float32(1e-9)
        self._band_power = self.power @ grid.band_means
        self.scale_db: Floats = 20 * np.log10(self.scales)[:, None]
        """Added to the dB of `power`, it gives the signal's own unit."""
        self.levels_db: Floats = 10 * np.log10(self._band_power) + self.scale_db
        """The mean density in each band, without the mains."""
        self._cancelled = (with_hum[::7] - clean[::7]) / self.scales

        lowest = self._band_power[:, grid.bands((19, 28))] * np.float32(10 ** (-_DEEPEST_WHITENING_DB / 10))
        background = np.exp(np.log(np.maximum(self._band_power, lowest)) / 2 @ grid.between_bands)
        background = np.maximum(background, np.sqrt(self.power) / np.float32(_HIGHEST_LINE))
        self.flat_bins: Complexes = self.bins * (1 / background)
        """The bins with every frequency brought to one strength."""
        self.whitened_bins = self.flat_bins[:, : len(grid.whitened_gains)] * grid.whitened_gains
        self.whitened = standardised(fft.irfft(self.whitened_bins, grid.n_whitened))
        """The fast part at one strength, which shows spikes best."""
        squares = self.whitened * self.whitened
        self.skew = mean_product(squares, self.whitened)
        """Spikes point one way. Bursts of an oscillation or of muscle do not."""
        self.kurtosis = mean_product(squares, squares) * _taper_correction(grid)

    @cached_property
    def hum_db(self) -> Floats:
        """The power of the mains over that of everything else."""
        whole = self.grid.n_samples * np.dot(self.grid.taper, self.grid.taper) / 2
        hum = self.power @ self.grid.is_mains.astype(np.float32) / whole
        hum += mean_product(self._cancelled.T, self._cancelled.T)
        hum_db: Floats = 10 * np.log10(hum / (self._band_power @ self.grid.n_bins / whole) + TINY)
        return hum_db

    @cached_property
    def is_low_passed(self) -> Bools:
        """Whether a filter has emptied the top of the spectrum. What is left there is rounding error."""
        beta_db = self.levels_db[:, self.grid.bands((19, 28)).start]
        return limit.STOP_BAND.undercut_by(self.levels_db[:, -1] - beta_db)

    def level_db(self, band_hz: Band) -> Floats:
        """The mean density in any band."""
        level_db: Floats = 10 * np.log10(row_means(self.power[:, self.grid.bins(band_hz)]))
        return level_db + self.scale_db[:, 0]

    @cached_property
    def correlations(self) -> Floats:
        """Between all channels, of the whitened signal at 4-42 Hz. The diagonal is zero."""
        parts = standardised(self.flat_bins[:, self.grid.bins((4, 42))].copy().view(np.float32))
        correlations: Floats = parts @ parts.T / np.float32(parts.shape[1])
        np.fill_diagonal(correlations, 0)
        return correlations

    @cached_property
    def top_envelope(self) -> Floats:
        """The amplitude above the brain's rhythms, ripples included. Only if `Grid.has_top_band`."""
        bins = self.flat_bins[:, self.grid.bins((_TOP_BAND_FROM_HZ, self.grid.top_hz))]
        envelope: Floats = np.abs(fft.ifft(bins, fft.next_fast_len(bins.shape[1])))
        return envelope

    def theta(self, rows: Ints) -> Complexes:
        """The analytic signal at 5-13 Hz, at the instants of `whitened`."""
        gains = self.grid.gains(5.5, 13.5)
        theta: Complexes = fft.ifft(self.bins[rows, : len(gains)] * 2 * gains, self.grid.n_whitened)
        return theta

    def above(self, low_hz: float, rows: Ints) -> Floats:
        """The signal above a frequency, at the instants of `whitened` and on the scale of `theta`."""
        gains = self.grid.gains(low_hz, min(self.grid.top_hz, _WHITENED_HZ[1]))
        fast: Floats = fft.irfft(self.bins[rows, : len(gains)] * gains, self.grid.n_whitened)
        return fast

    def shape_by_phase(self, rows: Ints) -> Floats:
        """The standardised signal above 40 Hz, averaged by theta phase. A real fast rhythm averages out."""
        fast = standardised(self.above(min(45, self.grid.top_hz / 2), rows))
        bins = ((np.angle(self.theta(rows)) + np.pi) * (0.99999 * PHASE_BINS / 2 / np.pi)).astype(np.intp)
        bins += PHASE_BINS * np.arange(len(bins))[:, None]
        sums = np.bincount(bins.ravel(), fast.ravel(), PHASE_BINS * len(bins)).reshape(-1, PHASE_BINS)
        shape: Floats = sums * (PHASE_BINS / fast.shape[1])
        return shape


@lru_cache
def _taper_correction(grid: Grid) -> np.float32:
    """The taper alone makes noise look uneven."""
    return np.float32(np.mean(grid.taper**2) ** 2 / np.mean(grid.taper**4))


def row_means(rows: Floats) -> Floats:
    means: Floats = np.add.reduce(rows, axis=-1) / rows.shape[-1]
    return means


def mean_product(first: Floats, second: Floats) -> Floats:
    """By row."""
    means: Floats = np.einsum("ij,ij->i", first, second) / first.shape[1]
    return means


def standardised(rows: Floats) -> Floats:
    """Scales each row, in place, to a mean square of 1."""
    rows /= np.sqrt(mean_product(rows, rows))[:, None] + TINY
    return rows


def spike_weights(upright: Floats) -> Floats:
    """For averaging on the spikes of whitened signal in which they point up. Each row has a mean of 1."""
    weights: Floats = np.square(np.maximum(upright - np.float32(SPIKE_SIZE), 0))
    weights /= row_means(weights)[:, None] + TINY
    return weights


def power_law_misfit(levels_db: Floats, log_hz: Floats, variances_db: Floats) -> Floats:
    """By row, the chi-square of band levels about their best line against the logarithm of frequency."""
    weights = 1 / variances_db
    shares = weights / weights.sum(axis=-1, keepdims=True)
    x = log_hz - (shares * log_hz).sum(axis=-1, keepdims=True)
    y = levels_db - (shares * levels_db).sum(axis=-1, keepdims=True)
    slope = (shares * x * y).sum(axis=-1, keepdims=True) / (shares * x * x).sum(axis=-1, keepdims=True)
    chi_square: Floats = (weights * np.square(y - slope * x)).sum(axis=-1)
    return chi_square


def run_length(so_far: Ints, goes_on: Bools, counts: Bools) -> Ints:
    """For each channel, for how many segments in a row something has held. Some segments do not count."""
    return np.where(counts, (so_far + 1) * goes_on, so_far)


class RecentSegments:
    """Pools the last 16 s of each channel that count."""

    LENGTH = 8

    def __init__(self, grid: Grid, n_channels: int) -> None:
        self._grid = grid
        self._levels_db = np.zeros((self.LENGTH, n_channels, len(grid.n_bins)))
        self.n_added = np.zeros(n_channels, int)
        self.mean_db: Floats = self._levels_db[0].copy()
        self._fitted = grid.bands((0, min(WIDE_HZ, 0.67 * grid.top_hz)))
        self._log_hz = np.log(grid.centres_hz[self._fitted])
        self._fit_variances_db = grid.variances_db[self._fitted] / self.LENGTH + _MODEL_ERROR_DB**2

    def add(self, segment: Segment, counts: Bools) -> None:
        rows = np.flatnonzero(counts)
        self._levels_db[self.n_added[rows] % self.LENGTH, rows] = segment.levels_db[rows]
        self.n_added += counts
        self.mean_db = (
            self._levels_db.sum(axis=0) / np.minimum(np.maximum(self.n_added, 1), self.LENGTH)[:, None]
        )

    def unsteadiness(self) -> Floats:
        """The variance of the band levels, as a multiple of what noise gives. Infinite for the first 16 s."""
        variances_db = np.square(self._levels_db - self.mean_db).sum(axis=0) / (self.LENGTH - 1)
        return np.where(
            self.n_added >= self.LENGTH, row_means(variances_db / self._grid.variances_db), np.inf
        )

    def misfit(self) -> Floats:
        """The squared distance of the mean spectrum from a power law, as a multiple of what noise gives."""
        chi_square = power_law_misfit(self.mean_db[:, self._fitted], self._log_hz, self._fit_variances_db)
        return chi_square / (len(self._log_hz) - 2)

    def theta_peak_db(self) -> Floats:
        """How far 6-9 or 9-13 Hz stands above both 4-6 and 13-19 Hz."""
        _, below_db, theta_db, upper_db, above_db = self.mean_db[:, :5].T
        peak_db: Floats = np.maximum(theta_db, upper_db) - np.maximum(below_db, above_db)
        return peak_db
