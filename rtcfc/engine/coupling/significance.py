"""Is an MI more than chance? Each block's histogram is rotated by a random number of bins, and pooled again.

That keeps each block's own structure, and breaks only the agreement between blocks.
"""

from typing import NamedTuple

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.events.histogram import N_BINS, PhaseHistogram

N_SURROGATES = 200
CELLS_AT_ONCE = 128
"""So that their surrogates stay in the processor's cache."""
_BLOCKS_AT_ONCE = 128
_NEGLIGIBLE = 0.03
"""Harmonics that together hold less than this share of the squared distance are not rotated."""
_ROUNDING = 3e-7
"""Of an MI in float32. A surrogate that is this close counts as a tie."""


def _harmonics() -> tuple[Floats, Floats]:
    """An orthonormal Fourier basis over the bins, in pairs, and how each shift rotates each pair."""
    angles = 2 * np.pi / N_BINS * np.outer(1 + np.arange(N_BINS // 2), np.arange(N_BINS))
    basis = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    basis[-1, 1] = 1  # The highest harmonic has no sine, so the mean takes its place.
    basis /= np.linalg.norm(basis, axis=-1, keepdims=True)
    rotations = np.stack([basis @ np.roll(basis, shift, axis=-1).swapaxes(1, 2) for shift in range(N_BINS)])
    return basis.reshape(N_BINS, N_BINS).astype(np.float32), rotations.astype(np.float32)


_BASIS, _ROTATIONS = _harmonics()
_LEFT_OUT = np.triu(np.ones((N_BINS // 2 + 1, N_BINS // 2), np.float32))
"""Row n sums all harmonics but the first n."""


def _as_harmonics(totals: Floats) -> Floats:
    """From (blocks, ..., bins) to (pairs of the basis, 2 × blocks, cells)."""
    harmonics: Floats = _BASIS @ totals.reshape(-1, N_BINS).astype(np.float32, copy=False).T
    return harmonics.reshape(N_BINS // 2, 2 * len(totals), -1)


class Significance(NamedTuple):
    """How an MI ranks among its surrogates."""

    p_value: Floats
    """From the rank, so never below 1/201."""
    chance_mi: Floats
    """A larger MI has p ≤ 0.01."""

    def only(self, has_value: Bools) -> "Significance":
        return Significance(
            np.where(has_value, self.p_value, np.nan), np.where(has_value, self.chance_mi, np.nan)
        )


def draw_shifts(rng: np.random.Generator, n_blocks: int) -> Ints:
    """Shaped (1 + surrogates, blocks). The first row shifts nothing, and so gives the observed pool."""
    shifts = np.zeros((n_blocks, 1 + N_SURROGATES), np.intp)
    shifts[:, 1:] = rng.integers(N_BINS, size=(n_blocks, N_SURROGATES))
    return shifts.T


class Rotations:
    """Rotates and pools blocks, once for each row of `shifts`. It works on harmonics, where that is cheap."""

    def __init__(self, shifts: Ints) -> None:
        self._n_pools, n_blocks = shifts.shape
        self._rotations = (
            _ROTATIONS[shifts].transpose(2, 3, 0, 4, 1).reshape(N_BINS // 2, 2 * self._n_pools, 2 * n_blocks)
        )

    def pools(self, blocks: PhaseHistogram) -> PhaseHistogram:
        """From (blocks, ..., bins) to (pools, ..., bins)."""
        return PhaseHistogram(self._pool(blocks.sums), self._pool(blocks.counts))

    def squared_lengths(self, totals: Floats) -> Floats:
        """About each pool's sum of squares over the bins: from (blocks, cells, bins) to (pools, cells).

        The first pool must sum to zero, and is exact. In the others, harmonics that are too weak to
        matter are not rotated, and count with their mean over all rotations.
        """
        harmonics = _as_harmonics(totals)
        first = np.square(harmonics.reshape(N_BINS, *totals.shape[:2]).sum(axis=1)).sum(axis=0)
        harmonics[-1, len(totals) :] = 0  # the blocks' means, which cancel in every pool
        means = np.einsum("hbc,hbc->hc", harmonics, harmonics)
        left_out = _LEFT_OUT @ means
        n_needed = (left_out > _NEGLIGIBLE * np.maximum(first, left_out[0])).sum(axis=0)
        lengths = np.empty((self._n_pools, len(first)), np.float32)
        for start in range(0, len(first), CELLS_AT_ONCE):
            cells = slice(start, start + CELLS_AT_ONCE)
            needed = slice(n_needed[cells].max(initial=1))
            rotated = (self._rotations[needed] @ harmonics[needed, :, cells]).reshape(
                -1, *lengths[:, cells].shape
            )
            lengths[:, cells] = np.einsum("hpc,hpc->pc", rotated, rotated) + left_out[needed.stop, cells]
        lengths[0] = first
        return lengths

    def _pool(self, totals: Floats) -> Floats:
        pools = _BASIS.T @ (self._rotations @ _as_harmonics(totals)).reshape(N_BINS, -1)
        # The bins stay outermost in memory, where summing over them is fastest.
        return pools.reshape(N_BINS, self._n_pools, *totals.shape[1:-1]).transpose(*range(1, totals.ndim), 0)


def judge(mi: Floats) -> Significance:
    """Rank the first pool's MI among the others'."""
    surrogates = np.fmin(mi[1:], 1)  # One with an empty bin counts against significance.
    n_as_large = (surrogates >= mi[0] - _ROUNDING).sum(axis=0, dtype=np.uint8)
    p_value = (1 + n_as_large) / (1 + N_SURROGATES)
    # To have p ≤ 0.01, an MI must exceed the second largest. Two passes find that faster than a sort.
    largest = surrogates.max(axis=0)
    is_smaller = surrogates < largest
    is_tied = is_smaller.sum(axis=0, dtype=np.uint8) < N_SURROGATES - 1
    surrogates *= is_smaller
    second_largest = np.where(is_tied, largest, surrogates.max(axis=0))
    return Significance(p_value, second_largest).only(~np.isnan(mi[0]))


class SurrogatePool:
    """Pools any number of blocks, and their surrogates, in constant memory."""

    def __init__(self, seed: int = 0) -> None:
        self._rng = np.random.default_rng(seed)
        self.n_blocks = 0
        self._observed: PhaseHistogram | None = None
        self._pools: PhaseHistogram | None = None
        self._waiting: list[PhaseHistogram] = []

    def add(self, blocks: PhaseHistogram) -> None:
        """The first axis counts blocks, each a second or longer."""
        for start in range(0, len(blocks.sums), _BLOCKS_AT_ONCE):
            some = blocks[start : start + _BLOCKS_AT_ONCE]
            observed = some.map(lambda each: each.sum(axis=0, dtype=float))
            self._observed = observed if self._observed is None else self._observed + observed
            self.n_blocks += len(some.sums)
            self._waiting.append(some.map(lambda each: each.astype(np.float32, order="C")))
            if sum(len(each.sums) for each in self._waiting) >= _BLOCKS_AT_ONCE:
                self._rotate_waiting()

    @property
    def histogram(self) -> PhaseHistogram:
        assert self._observed is not None, "add a block first"
        return self._observed

    def significance(self) -> Significance:
        self._rotate_waiting()
        assert self._pools is not None, "add a block first"
        return judge(self._pools.mi).only(~np.isnan(self.histogram.mi))

    def _rotate_waiting(self) -> None:
        """Many blocks at once cost little more than a few."""
        if self._waiting:
            sums = np.concatenate([each.sums for each in self._waiting])
            counts = np.concatenate([each.counts for each in self._waiting])
            blocks = PhaseHistogram(sums, counts)
            self._waiting = []
            pools = Rotations(draw_shifts(self._rng, len(blocks.sums))).pools(blocks)
            self._pools = pools if self._pools is None else self._pools + pools
