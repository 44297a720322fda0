"""Amplitude by phase bin, and the measures read from it (Tort et al. 2008)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from rtcfc.arrays import Floats, Ints

N_BINS = 18
BIN_CENTRES_DEG = -180 + (np.arange(N_BINS) + 0.5) * 360 / N_BINS
_COSINES, _SINES = np.cos(np.deg2rad(BIN_CENTRES_DEG)), np.sin(np.deg2rad(BIN_CENTRES_DEG))
_BINNING_LOSS = np.sinc(1 / N_BINS)
"""Moving each sample to its bin's centre shortens a mean vector by this factor."""
_EDGE_COTANGENTS = (1 / np.tan(2 * np.pi / N_BINS * np.arange(1, N_BINS // 2))).astype(np.float32)
N_POWER_SUMS = 4
_POWER_WEIGHTS = np.float32(0.5) * np.column_stack([np.ones(N_BINS), _COSINES, _SINES]).astype(np.float32)
"""A band's power is half of its squared envelope."""


@dataclass(frozen=True, eq=False)
class PhaseHistogram:
    """Amplitude sums and sample counts with phase bins on the last axis. Adding two pools their samples.

    Every measure is NaN where a bin is empty. The first bin starts at -180°, and 0° is the slow wave's peak.
    """

    sums: Floats
    counts: Floats
    power_sums: Floats | None = None
    """On the last axis, sums over the same samples: the slow band's power, the fast band's, and the fast
    band's times the cosine and the sine of the phase. Without them, as in old runs, the powers are NaN."""

    @classmethod
    def empty(cls, *shape: int) -> Self:
        return cls(np.zeros((*shape, N_BINS)), np.zeros((*shape, N_BINS)), np.zeros((*shape, N_POWER_SUMS)))

    def __add__(self, other: "PhaseHistogram") -> "PhaseHistogram":
        power_sums = None
        if self.power_sums is not None and other.power_sums is not None:
            power_sums = self.power_sums + other.power_sums
        return PhaseHistogram(self.sums + other.sums, self.counts + other.counts, power_sums)

    def __getitem__(self, index: Any) -> "PhaseHistogram":
        """`index` picks from the axes before the bins."""
        return self.map(lambda totals: totals[index])

    @property
    def arrays(self) -> list[Floats]:
        """The fields that are there, in their order."""
        return [each for each in (self.sums, self.counts, self.power_sums) if each is not None]

    def map(self, change: Callable[[Floats], Floats]) -> "PhaseHistogram":
        """With the same change to each array, such as a weighting. It must leave the last axis alone."""
        return PhaseHistogram(*map(change, self.arrays))

    @property
    def mean_amplitude(self) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.sums / self.counts

    @property
    def distribution(self) -> Floats:
        """The mean amplitudes, scaled to sum to 1."""
        return self._relative_means / N_BINS

    @property
    def mi(self) -> Floats:
        """1 - entropy / ln 18, as the distance from uniform so that small values keep their digits."""
        relative = self._relative_means
        logs = np.maximum(relative, 1e-30)
        divergence = np.einsum("...i,...i->...", relative, np.log(logs, out=logs))
        mi: Floats = np.maximum(divergence, 0) / float(N_BINS * np.log(N_BINS))
        return mi

    @property
    def preferred_phase_deg(self) -> Floats:
        means = self._relative_means
        phase_deg: Floats = np.rad2deg(np.arctan2(means @ _SINES, means @ _COSINES))
        return phase_deg

    @property
    def mean_vector_length(self) -> Floats:
        """Canolty's |mean(amplitude × exp(i phase))|, over the mean amplitude so that gain drops out."""
        total = np.where((self.counts > 0).all(axis=-1), self.sums.sum(axis=-1), np.nan)
        resultant = np.hypot(self.sums @ _COSINES, self.sums @ _SINES)
        length: Floats = resultant / np.where(total > 0, total, np.nan) / _BINNING_LOSS
        return length

    @property
    def slow_power(self) -> Floats:
        """The mean square of the phase band, in the signal's unit squared."""
        return self._mean_powers[..., 0]

    @property
    def fast_power(self) -> Floats:
        """The mean square of the amplitude band."""
        return self._mean_powers[..., 1]

    @property
    def locked_power(self) -> Floats:
        """How far the fast power swings above and below its mean with the slow phase.

        It is the first Fourier coefficient of the fast power by phase. Uncoupled noise lowers the MI, but
        leaves this alone.
        """
        _, fast, by_cosine, by_sine = np.moveaxis(self._mean_powers, -1, 0)
        n_samples = np.maximum(self.counts.sum(axis=-1), 1)
        # A skewed slow wave dwells in some phases. Even a steady power would then seem to prefer those.
        by_cosine = by_cosine - fast * (self.counts @ _COSINES) / n_samples
        by_sine = by_sine - fast * (self.counts @ _SINES) / n_samples
        swing: Floats = 2 * np.hypot(by_cosine, by_sine) / _BINNING_LOSS
        return swing

    @property
    def _mean_powers(self) -> Floats:
        if self.power_sums is None:
            return np.full((*self.sums.shape[:-1], N_POWER_SUMS), np.nan)
        n_samples = np.where((self.counts > 0).all(axis=-1), self.counts.sum(axis=-1), np.nan)
        means: Floats = self.power_sums / n_samples[..., None]
        return means

    @property
    def _relative_means(self) -> Floats:
        """Scaled to average 1."""
        with np.errstate(invalid="ignore", divide="ignore"):
            means = self.sums / self.counts
            means *= N_BINS / np.einsum("...i->...", means)[..., None]
        return means


def phase_bins(real: Floats, imaginary: Floats) -> Ints:
    """The bin of each sample of an analytic signal. Comparing cotangents is far cheaper than `arctan2`."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        cotangent = real / np.abs(imaginary)
    is_beyond = np.greater.outer(_EDGE_COTANGENTS, cotangent)
    from_peak: Ints = np.add.reduce(is_beyond.view(np.int8), dtype=np.int8)
    # Below the real axis the bins count down from the middle: flipping the bits of n gives -1 - n.
    from_peak ^= -(imaginary < 0).view(np.int8)
    from_peak += N_BINS // 2
    return from_peak


def bin_totals(bins: Ints, values: Sequence[Floats], lengths: tuple[int, ...]) -> Floats:
    """The sample counts and then the sums of each of `values`, shaped (pieces, 1 + values, columns, bins).

    The inputs are shaped (samples, columns), and `lengths` cuts them into pieces. After the first of
    `values`, an input may have one column, which then serves all. So may `bins`.
    """
    n_columns = values[0].shape[1]
    # Adding small integers and then widening them is twice as fast as adding mixed types.
    cells = (_first_cells(lengths, n_columns) + bins).astype(np.intp).ravel()
    # A piece is so short that float32 holds its sums well. It is half as fast again as `bincount`.
    totals = np.zeros((1 + len(values), len(lengths) * n_columns * N_BINS), values[0].dtype)
    np.add.at(totals[0], cells, totals.dtype.type(1))
    for row, each in enumerate(values, 1):
        in_full = each if each.shape[1] == n_columns else each.repeat(n_columns, axis=1)
        np.add.at(totals[row], cells, in_full.ravel())
    return totals.reshape(len(totals), len(lengths), n_columns, N_BINS).swapaxes(0, 1)


@lru_cache(maxsize=64)
def _first_cells(lengths: tuple[int, ...], n_columns: int) -> Ints:
    """For each sample and column, where its piece's histogram begins among all of them."""
    n_cells = len(lengths) * n_columns * N_BINS
    by_piece = np.arange(0, n_cells, N_BINS, dtype=np.min_scalar_type(-n_cells)).reshape(-1, n_columns)
    return by_piece.repeat(lengths, axis=0)


def power_moments(squares_by_bin: Floats) -> Floats:
    """From a squared envelope's sums by bin: its power's sum, and that times the cosine and the sine."""
    return squares_by_bin @ _POWER_WEIGHTS
