"""Intervals for a ratio that may be looked at after every pair of blocks: confidence sequences.

For each candidate ratio, a pair gives a difference that averages zero if the candidate is right. The interval
holds the candidates whose sum of differences is within Robbins's normal-mixture boundary. A candidate that
has left may return, so that the interval stays about the average effect when the effect drifts.
"""

from typing import NamedTuple

import numpy as np

from rtcfc.arrays import Bools, Floats

_STEP = 0.01
_LOG_RATIOS = _STEP * np.arange(-460, 461)
"""The candidates: from a hundredth to a hundred, in steps of 1%."""
_MIXTURE_PAIRS = 10
"""Makes the boundary tightest at about a hundred pairs. Any value is valid."""


class Interval(NamedTuple):
    """A value for each channel, which is NaN where it is not known."""

    ratio: Floats
    low: Floats
    high: Floats


class PowerRatio:
    """The difference is (real - ratio × sham) / (real + ratio × sham), so no one block can outweigh many."""

    def __init__(self, n_channels: int) -> None:
        self._sums = np.zeros((n_channels, len(_LOG_RATIOS)))
        self._squares = np.zeros_like(self._sums)

    def add(self, real: Floats, sham: Floats, channels: Bools) -> None:
        log_ratios = np.log(real[channels] / sham[channels])
        differences = np.tanh((log_ratios[:, None] - _LOG_RATIOS) / 2)
        self._sums[channels] += differences
        self._squares[channels] += differences**2

    def clear(self, channels: Bools) -> None:
        self._sums[channels] = self._squares[channels] = 0

    def interval(self, n_pairs: Floats, error_rate: float) -> Interval:
        return _interval(self._sums, self._squares, n_pairs, error_rate)


class MiRatio:
    """The MI goes with the square of the modulation's depth, which is the length of a vector.

    Each arm's vectors are projected on that arm's own mean. So a stimulus that only moves the preferred phase
    is not taken to lower the MI.
    """

    def __init__(self, n_channels: int) -> None:
        self._totals = np.zeros((n_channels, 2, 2))
        """By channel, arm and component."""
        self._products = np.zeros((n_channels, 2, 2, 2, 2))

    def add(self, real: Floats, sham: Floats, channels: Bools) -> None:
        """`real` and `sham` are shaped (channels, 2)."""
        vectors = np.stack([real, sham], axis=1)[channels]
        self._totals[channels] += vectors
        self._products[channels] += np.einsum("cai,cbj->caibj", vectors, vectors)

    def clear(self, channels: Bools) -> None:
        self._totals[channels] = self._products[channels] = 0

    def interval(self, n_pairs: Floats, error_rate: float) -> Interval:
        lengths = np.linalg.norm(self._totals, axis=2)
        directions = self._totals / np.maximum(lengths, 1e-30)[..., None]
        products = np.einsum("cai,caibj,cbj->cab", directions, self._products, directions)
        # The difference is real / scale - sham × scale, and the MI's ratio is the fourth power of that scale.
        scales = np.exp(_LOG_RATIOS / 4)
        weights = np.array([1 / scales, -scales])
        squares = np.einsum("ar,cab,br->cr", weights, products, weights)
        return _interval(lengths @ weights, squares, n_pairs, error_rate)


def _interval(sums: Floats, squares: Floats, n_pairs: Floats, error_rate: float) -> Interval:
    """`sums` and `squares` of the differences are shaped (channels, candidates). The sums fall."""
    n = np.maximum(n_pairs, 1)[:, None]
    boundary = squares * (1 + _MIXTURE_PAIRS / n) * np.log((1 + n / _MIXTURE_PAIRS) / error_rate**2)
    is_kept = sums**2 <= boundary
    best = np.abs(sums).argmin(axis=1)
    is_kept[np.arange(len(best)), best] = True
    first = is_kept.argmax(axis=1)
    last = len(_LOG_RATIOS) - 1 - is_kept[:, ::-1].argmax(axis=1)
    ratio = [np.interp(0, -row, _LOG_RATIOS) for row in sums]
    return Interval(
        np.where(n_pairs > 0, np.exp(ratio), np.nan),
        np.where(is_kept[:, 0], np.nan, np.exp(_LOG_RATIOS[first] - _STEP / 2)),
        np.where(is_kept[:, -1], np.nan, np.exp(_LOG_RATIOS[last] + _STEP / 2)),
    )
