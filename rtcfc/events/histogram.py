"""Amplitude by phase bin, and the measures read from it (Tort et al. 2008)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rtcfc.arrays import Floats, Ints

N_BINS = 18
BIN_CENTRES_DEG = -180 + (np.arange(N_BINS) + 0.5) * 360 / N_BINS
_COSINES, _SINES = np.cos(np.deg2rad(BIN_CENTRES_DEG)), np.sin(np.deg2rad(BIN_CENTRES_DEG))
_EDGE_COTANGENTS = (1 / np.tan(2 * np.pi / N_BINS * np.arange(1, N_BINS // 2))).tolist()


@dataclass(frozen=True, eq=False)
class PhaseHistogram:
    """Amplitude sums and sample counts with phase bins on the last axis. Adding two pools their samples.

    Every measure is NaN where a bin is empty. The first bin starts at -180°, and 0° is the slow wave's peak.
    """

    sums: Floats
    counts: Floats

    @classmethod
    def empty(cls, *shape: int) -> Self:
        return cls(np.zeros((*shape, N_BINS)), np.zeros((*shape, N_BINS)))

    def __add__(self, other: "PhaseHistogram") -> "PhaseHistogram":
        return PhaseHistogram(self.sums + other.sums, self.counts + other.counts)

    def __getitem__(self, index: Any) -> "PhaseHistogram":
        return PhaseHistogram(self.sums[index], self.counts[index])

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
        # Moving each sample to its bin's centre shortens the vector by this factor.
        binning_loss = np.sinc(1 / N_BINS)
        resultant = np.hypot(self.sums @ _COSINES, self.sums @ _SINES)
        length: Floats = resultant / np.where(total > 0, total, np.nan) / binning_loss
        return length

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
    from_peak = np.zeros(cotangent.shape, np.int8)
    for edge in _EDGE_COTANGENTS:
        from_peak += (cotangent < edge).view(np.int8)
    # Below the real axis the bins count down from the middle: flipping the bits of n gives -1 - n.
    from_peak ^= -(imaginary < 0).view(np.int8)
    from_peak += N_BINS // 2
    return from_peak


def bin_totals(bins: Ints, amplitudes: list[Floats]) -> Floats:
    """The sample counts and then each amplitude's sums, shaped (1 + amplitudes, columns, bins).

    The inputs are shaped (samples, columns). `bins` may have one column, which then serves all.
    """
    n_columns = amplitudes[0].shape[1]
    n_cells = n_columns * N_BINS
    # Adding small integers and then widening them is twice as fast as adding mixed types.
    cells = (bins + np.arange(0, n_cells, N_BINS, dtype=np.min_scalar_type(-n_cells))).astype(np.intp).ravel()
    # A hop is so short that float32 holds its sums well. It is half as fast again as `bincount`.
    totals = np.zeros((1 + len(amplitudes), n_cells), amplitudes[0].dtype)
    for row, values in zip(totals, [totals.dtype.type(1), *amplitudes], strict=True):
        np.add.at(row, cells, values.ravel() if values.ndim else values)
    return totals.reshape(-1, n_columns, N_BINS)
