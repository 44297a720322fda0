"""Exact permutation tests over animals, and the intervals that come from inverting them.

Flipping some differences raises their mean exactly when the mean of the flipped ones is negative.
Likewise, swapping some animals between two groups raises the difference of means exactly when the swapped
ones differ the other way. So these partial means, the pivots, give both the p value and the interval.
"""

import math
from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from rtcfc.arrays import Floats

ALPHA = 0.05
MAX_ARRANGEMENTS = 2**16
"""All arrangements of up to 16 pairs, or of two groups of 9. Of more, this many are drawn at random."""
_AGREEMENT_DEG = 120
"""With 180, shifts that are widely scattered agree too often by chance: 6.5% had p ≤ 0.05."""
_TIE = 1e-12


class Result(NamedTuple):
    """NaN where there are too few animals. The interval needs as many as it takes to reach `ALPHA`."""

    difference: float
    low: float = math.nan
    high: float = math.nan
    p_value: float = math.nan
    smallest_p: float = math.nan
    """That these animals could give."""


def paired(differences: Floats) -> Result:
    mean = float(differences.mean())
    if len(differences) < 2:
        return Result(mean)
    return _result(mean, _flips(len(differences)) @ differences)


def between(first: Floats, second: Floats) -> Result:
    """Tests `first` less `second`."""
    difference = float(first.mean() - second.mean())
    if min(len(first), len(second)) < 2:
        return Result(difference)
    return _result(difference, _swaps(len(first), len(second)) @ np.concatenate([first, second]))


def paired_angles(differences_deg: Floats) -> Result:
    """Shifts that agree are kept together, so that 170° and -170° do not cancel."""
    together = unwrapped(differences_deg)
    if np.ptp(together) < _AGREEMENT_DEG:
        return paired(together - 360 * round(together.mean() / 360))
    return paired((differences_deg + 180) % 360 - 180)


def between_angles(first_deg: Floats, second_deg: Floats) -> Result:
    """The circle is cut without regard to the groups, so the test stays exact."""
    first, second = np.split(unwrapped(np.concatenate([first_deg, second_deg])), [len(first_deg)])
    return between(first, second)


def unwrapped(angles_deg: Floats) -> Floats:
    """The angles on a line, made by cutting the circle in the widest gap between them."""
    ordered = np.sort(angles_deg % 360)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    cut_deg = ordered[gaps.argmax()] - gaps.max() / 2
    line: Floats = (angles_deg - cut_deg) % 360 + cut_deg
    return line - 360 if line.mean() >= 360 else line


def holm(p_values: Floats) -> Floats:
    """Each p value, corrected for all of them (Holm 1979)."""
    order = np.argsort(p_values)
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1)


def _result(difference: float, pivots: Floats) -> Result:
    n_arrangements = len(pivots) + 1
    n_as_extreme = 1 + int(min((pivots <= _TIE).sum(), (pivots >= -_TIE).sum()))
    low = high = math.nan
    if n_outside := int(ALPHA / 2 * n_arrangements + _TIE):
        ends = [n_outside - 1, len(pivots) - n_outside]
        low, high = np.partition(pivots, ends)[ends].tolist()
    return Result(difference, low, high, min(1.0, 2 * n_as_extreme / n_arrangements), 2 / n_arrangements)


@lru_cache(maxsize=8)
def _flips(n: int) -> Floats:
    """For each arrangement but the observed one, the weights that average the flipped differences."""
    if 2**n <= MAX_ARRANGEMENTS:
        is_flipped = np.array([*product([False, True], repeat=n)][1:])
    else:
        is_flipped = np.random.default_rng(0).random((MAX_ARRANGEMENTS - 1, n)) < 0.5
    weights: Floats = is_flipped / np.maximum(1, is_flipped.sum(axis=1, keepdims=True))
    return weights


@lru_cache(maxsize=8)
def _swaps(n_first: int, n_second: int) -> Floats:
    """Likewise, for the mean of those that leave the first group less the mean of those that join it."""
    animals = np.arange(n_first + n_second)
    was_first = animals < n_first
    if math.comb(len(animals), n_first) <= MAX_ARRANGEMENTS:
        is_first = (np.array([*combinations(animals, n_first)][1:])[..., None] == animals).any(axis=1)
    else:
        is_first = np.random.default_rng(0).permuted(np.tile(was_first, (MAX_ARRANGEMENTS - 1, 1)), axis=1)
    leaves = was_first.astype(float) - is_first
    weights: Floats = leaves / np.maximum(1, (leaves > 0).sum(axis=1, keepdims=True))
    return weights
