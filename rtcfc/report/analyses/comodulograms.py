"""Comodulograms with their significance, and the comparison of two."""

from copy import deepcopy
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, stats

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.engine.coupling.comodulogram import GRIDS, Comodulator, Grid, pool_cells
from rtcfc.engine.coupling.significance import judge
from rtcfc.events.histogram import N_BINS, PhaseHistogram
from rtcfc.report.analyses.blocks import SIGNIFICANT_P, Blocks, rotated, total
from rtcfc.report.analyses.time_shift import MIN_SHIFTED_S, SHIFT_S
from rtcfc.report.analyses.trace import Trace, margin_s, pieces, ratio, reach
from rtcfc_streams import InputError
from rtcfc_streams.text import nearest

MIN_MAP_S = 5
"""Fewer seconds have too few rotations to tell coupling from chance."""
N_PERMUTATIONS = 1000
CLUSTER_FORMING_P = 0.01
MIN_COMPARED_BLOCKS = 6
MIN_COMPARED_BLOCK_S = 4
_PERMUTATIONS_AT_ONCE = 25
_SHIFTED_RATE_HZ = 330
"""Envelopes are so smooth that their surrogates need no more samples than this."""
TOO_LITTLE_TO_COMPARE = (
    "Too little signal is left to compare. Give at least 30 s of each, and of one at most five times as much "
    "as of the other."
)


@dataclass(frozen=True, eq=False)
class Comodulogram:
    """Arrays are shaped (phase frequencies, amplitude frequencies)."""

    grid: Grid
    mi: Floats
    p_value: Floats
    """Against 200 surrogates of rotated blocks, for each cell on its own."""
    seconds: int
    peak_p_value: float
    """Of the largest MI, against each surrogate map's largest. So it is corrected for the whole map."""
    chance_mi: float
    """A cell with a larger MI has p ≤ 0.01, corrected in the same way."""
    preferred_phase_deg: Floats = field(default_factory=lambda: np.empty(0))
    """NaN for a cell whose MI is below `chance_mi`."""

    @property
    def peak(self) -> tuple[int, int]:
        """The cell with the largest MI."""
        row, column = np.unravel_index(np.nan_to_num(self.mi).argmax(), self.mi.shape)
        return int(row), int(column)

    @property
    def peak_hz(self) -> tuple[float, float]:
        """Its phase frequency and its amplitude frequency."""
        return self.grid.phase_hz[self.peak[0]], self.grid.amplitude_hz[self.peak[1]]


@dataclass(frozen=True, eq=False)
class Comparison:
    """Arrays are shaped (phase frequencies, amplitude frequencies)."""

    grid: Grid
    mi_before: Floats
    mi_after: Floats
    z: Floats
    """The change against its spread over the permutations. Positive where the MI rose."""
    cluster: Ints
    """Numbered from 1; 0 outside any."""
    p_value: Floats
    """Of the cell's cluster, corrected for the whole map. NaN outside any."""
    block_s: int
    n_blocks: tuple[int, int]


def comodulogram(
    samples: ArrayLike,
    rate_hz: float,
    *,
    phase_from: ArrayLike | None = None,
    grid: str = "theta",
    keep: ArrayLike | None = None,
) -> Comodulogram:
    """The MI of each phase band with each amplitude band (Tort 2008). `phase_from` is another site."""
    fitted = fit_grid(grid, rate_hz)
    blocks = blocks_of(samples if phase_from is None else phase_from, samples, rate_hz, fitted, keep)
    if (result := judge_blocks(blocks, fitted)) is None:
        raise InputError(f"Too little signal is left for a comodulogram. Give {MIN_MAP_S} usable seconds.")
    return result


def compare_comodulograms(
    before: ArrayLike, after: ArrayLike, rate_hz: float, *, grid: str = "theta"
) -> Comparison:
    """A cluster-based permutation test (von Nicolai 2014) that shuffles blocks between two signals."""
    fitted = fit_grid(grid, rate_hz)
    sides = [blocks_of(side, side, rate_hz, fitted, None, whole_only=True) for side in (before, after)]
    if (result := compare_blocks(sides[0], sides[1], fitted)) is None:
        raise InputError(TOO_LITTLE_TO_COMPARE)
    return result


def fit_grid(name: str, rate_hz: float) -> Grid:
    if name not in GRIDS:
        raise InputError(f"There is no grid {name!r}. {nearest(name, list(GRIDS))}")
    return GRIDS[name].within(rate_hz)


class FilteredPiece:
    """The phase bins and the amplitudes of a piece's own seconds, in every band of a grid."""

    def __init__(self, slow: Trace, fast: Trace, grid: Grid) -> None:
        comodulator = _comodulator(slow.rate_hz, grid, slow.conditioned)
        span = slice(slow.own.start - comodulator.reach, slow.own.stop + comodulator.reach)
        self._bins = comodulator.bins(slow.samples[span])
        self._amplitudes = comodulator.amplitudes(fast.samples[span])
        self._rate_hz = slow.rate_hz
        self._starts = slow.edges[:-1] - slow.own.start
        clearance = np.minimum.reduceat(slow.clearance[slow.own], self._starts)
        lasting = [spoilt for spoilt in fast.spoilt_bands if spoilt.is_lasting]
        bands = [band for band in grid.amplitude_bands if not any(each.overlaps(band) for each in lasting)]
        # With no amplitude, a cell has no MI.
        self._amplitudes[:, [band not in bands for band in grid.amplitude_bands]] = 0
        is_usable = (slow.kept & fast.clear(*bands))[slow.own]
        clearance[~np.logical_and.reduceat(is_usable, self._starts)] = 0
        self._is_spoilt = clearance[:, None] <= [reach(slow.rate_hz, band) for band in grid.phase_bands]

    def seconds(self) -> PhaseHistogram:
        """A histogram per second and cell. It is empty where a masked sample reaches that cell's filters."""
        seconds = pool_cells(self._bins, self._amplitudes, len(self._starts))
        seconds.sums[self._is_spoilt] = seconds.counts[self._is_spoilt] = 0
        return seconds

    def shifted_seconds(self) -> tuple[Ints, PhaseHistogram] | None:
        """Which seconds every cell can use, and their histograms with the amplitude shifted among them."""
        usable = np.flatnonzero(~self._is_spoilt.any(axis=1))
        if len(usable) < MIN_SHIFTED_S:
            return None
        offsets = np.arange(0, int(self._rate_hz), max(1, int(self._rate_hz / _SHIFTED_RATE_HZ)))
        samples = self._starts[usable, None] + offsets
        amplitudes = self._amplitudes[np.roll(samples, SHIFT_S, axis=0).ravel()]
        return usable, pool_cells(self._bins[:, samples.ravel()], amplitudes, len(usable))


def comodulogram_seconds(slow: Trace, fast: Trace, grid: Grid) -> PhaseHistogram:
    return FilteredPiece(slow, fast, grid).seconds()


def whole_seconds(seconds: PhaseHistogram) -> PhaseHistogram:
    """Those that every phase band can use. Blocks of them all have the same bias, so they can be shuffled."""
    return seconds[(seconds.counts.sum(axis=(2, 3)) > 0).all(axis=1)]


def judge_blocks(blocks: Blocks, grid: Grid, seed: int = 0) -> Comodulogram | None:
    if blocks.n_seconds < MIN_MAP_S:
        return None
    if np.isnan((pool := total(blocks.all)).mi).all():
        return None
    return rank_map(pool, rotated(blocks.all, seed), grid, blocks.n_seconds)


def rank_map(pool: PhaseHistogram, pools: PhaseHistogram, grid: Grid, seconds: int) -> Comodulogram:
    """`pools` holds `pool` again, and then its surrogates."""
    mi = pool.mi
    # A surrogate with an empty bin counts against significance.
    largest = np.fmin(pools.mi[:, np.isfinite(mi)], 1).max(axis=1, initial=0)
    p_value = np.where(np.isfinite(mi), judge(pools.mi).p_value, np.nan)
    peak_p_value = float(np.mean(largest >= largest[0]))
    chance_mi = float(np.sort(largest[1:])[-2])
    phase_deg = np.where((mi > chance_mi) & (peak_p_value <= SIGNIFICANT_P), pool.preferred_phase_deg, np.nan)
    return Comodulogram(grid, mi, p_value, seconds, peak_p_value, chance_mi, phase_deg)


def equal_blocks(before: Blocks, after: Blocks) -> tuple[Blocks, Blocks] | None:
    """Copies whose blocks are equally long, and long enough to shuffle. None if a side has too few."""
    sides = deepcopy(before), deepcopy(after)
    for side in sides:
        side.lengthen(max(before.block_s, after.block_s, MIN_COMPARED_BLOCK_S))
    return sides if min(len(side.whole.sums) for side in sides) >= MIN_COMPARED_BLOCKS else None


def shuffled_sides(before: Blocks, after: Blocks, seed: int) -> Bools:
    """Which whole blocks are "after": as they really are, and then in each permutation."""
    is_after = np.repeat([False, True], [len(before.whole.sums), len(after.whole.sums)])
    shuffled = np.random.default_rng(seed).permuted(np.tile(is_after, (N_PERMUTATIONS, 1)), axis=1)
    return np.vstack([is_after, shuffled])


def compare_blocks(before: Blocks, after: Blocks, grid: Grid, seed: int = 0) -> Comparison | None:
    if (sides := equal_blocks(before, after)) is None:
        return None
    before, after = sides
    block_s = before.block_s
    n_before = len(before.whole.sums)
    n_after = len(after.whole.sums)
    orders = shuffled_sides(before, after, seed)
    changes = _changes(before.whole, after.whole, orders)
    z = ratio(changes - changes.mean(axis=0), changes.std(axis=0))
    threshold = stats.norm.isf(CLUSTER_FORMING_P)
    largest = np.array([_clusters(each, threshold)[1].max() for each in z])
    cluster, masses = _clusters(z[0], threshold)
    p_values = np.mean(largest >= masses[:, None] * (1 - 1e-6), axis=1)
    p_values[0] = np.nan
    mi_before, mi_after = total(before.whole).mi, total(after.whole).mi
    return Comparison(
        grid, mi_before, mi_after, z[0], cluster, p_values[cluster], block_s, (n_before, n_after)
    )


def _changes(before: PhaseHistogram, after: PhaseHistogram, orders: Bools) -> Floats:
    """The change in coupling, for each way of calling blocks "after".

    A small MI is proportional to the squared distance of the distribution from uniform. Taking products
    between different blocks only leaves that without the MI's bias, which grows with a burstier fast band
    even where there is no coupling.
    """
    deviations = np.concatenate([before.distribution, after.distribution]) - 1 / N_BINS
    squares = (deviations**2).sum(axis=-1)

    def coupling(chosen: Bools) -> Floats:
        n_blocks = int(chosen[0].sum())
        weights = chosen.astype(np.float32)
        products = (np.tensordot(weights, deviations, 1) ** 2).sum(axis=-1) - np.tensordot(
            weights, squares, 1
        )
        mean: Floats = products / (n_blocks * (n_blocks - 1))
        return mean

    batches = np.array_split(orders, len(orders) // _PERMUTATIONS_AT_ONCE)
    return np.concatenate([coupling(batch) - coupling(~batch) for batch in batches])


def _clusters(z: Floats, threshold: float) -> tuple[Ints, Floats]:
    """The cluster of each cell, and each cluster's sum of |z|. Rises and falls form separate clusters."""
    rises, n_rises = ndimage.label(z > threshold)
    falls, _ = ndimage.label(z < -threshold)
    cluster = np.where(falls > 0, falls + n_rises, rises)
    masses = np.bincount(cluster.ravel(), np.where(cluster > 0, np.abs(z), 0).ravel())
    return cluster, masses.astype(float)


def blocks_of(
    slow: ArrayLike,
    fast: ArrayLike,
    rate_hz: float,
    grid: Grid,
    keep: ArrayLike | None,
    *,
    whole_only: bool = False,
) -> Blocks:
    blocks = Blocks()
    for for_phase, for_amplitude in pieces([slow, fast], rate_hz, margin_s(rate_hz, grid.phase_bands), keep):
        seconds = comodulogram_seconds(for_phase, for_amplitude, grid)
        blocks.add(whole_seconds(seconds) if whole_only else seconds)
    return blocks


@lru_cache(maxsize=4)
def _comodulator(rate_hz: float, grid: Grid, conditioned: bool) -> Comodulator:
    return Comodulator(rate_hz, grid, conditioned=conditioned)
