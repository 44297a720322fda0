"""The significance of a sliding window, quickly enough for a whole probe each second.

Pooling 200 surrogates and taking their MI is dear. A small MI is in proportion to the squared distance of its
histogram from flat, which is cheap. So that distance ranks most surrogates, and the MI every close one.
"""

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.engine.coupling.significance import (
    CELLS_AT_ONCE,
    N_SURROGATES,
    Rotations,
    Significance,
    draw_shifts,
    judge,
)
from rtcfc.events.histogram import N_BINS, PhaseHistogram

_BLOCKS_PER_WINDOW = 10
_FEW_HISTOGRAMS = 16
"""Pairs times channels. For so few, the exact MI of every surrogate is cheaper than the short cut."""
_MARGIN = 1.25
"""The distance counts only where it differs by this factor. It strays from the MI by a few percent."""
_PLAINLY_CHANCE_P = 0.1
_MAX_UNEVENNESS = 0.12
"""Of the surrogates' sample counts. Beyond it, as with slow phase bands, the distance is no guide."""
_SMALL_MI = 0.1
"""Up to here, the MI is in proportion to the distance."""
_CENTRING = (np.eye(N_BINS) - 1 / N_BINS).astype(np.float32)
_ROLLED = (np.arange(N_BINS) - np.arange(N_BINS)[:, None]) % N_BINS


class WindowTest:
    """Gives the p value of the window that ends with the newest second.

    A second keeps its shifts while it is in the window, so p does not flicker. A long window is rotated in
    ten blocks, not by the second, so that it costs no more than a short one.
    """

    def __init__(self, window_s: int, shape: tuple[int, ...], seed: int) -> None:
        """`shape` is (1 + pairs, channels, bins), as `bin_totals` gives it."""
        n_blocks = min(window_s, _BLOCKS_PER_WINDOW)
        self._seconds = np.zeros((window_s, *shape), np.float32)
        self._blocks = np.zeros((n_blocks, *shape), np.float32)
        self._shifts = draw_shifts(np.random.default_rng(seed), n_blocks)
        self._rotations = Rotations(self._shifts)

    def add(self, time_s: int, totals: Floats) -> None:
        """Take the second that ends at `time_s`, in place of the one that leaves the window."""
        window_s, n_blocks = len(self._seconds), len(self._blocks)
        self._seconds[time_s % window_s] = totals
        blocks = np.arange(window_s) * n_blocks // window_s
        block = blocks[time_s % window_s]
        self._blocks[block] = self._seconds[blocks == block].sum(axis=0)

    def significance(self) -> Significance:
        """Shaped (pairs, channels)."""
        blocks = PhaseHistogram(self._blocks[:, 1:], self._blocks[:, :1])
        mi = PhaseHistogram(blocks.sums.sum(axis=0), blocks.counts.sum(axis=0)).mi
        if mi.size <= _FEW_HISTOGRAMS:
            return judge(self._rotations.pools(blocks).mi).only(~np.isnan(mi))
        with np.errstate(invalid="ignore", divide="ignore"):
            mis, is_guide = self._by_distance(blocks, mi)
        # Surrogates that the distance puts close to the observed MI get their exact MI.
        is_above = mis > _MARGIN * mi
        is_plainly_chance = is_above.sum(axis=0, dtype=np.uint8) > _PLAINLY_CHANCE_P * N_SURROGATES
        is_close = (mis > mi / _MARGIN) & ~is_above & (is_guide & ~is_plainly_chance)
        is_close[0] = False
        close = np.unravel_index(np.flatnonzero(is_close), mis.shape)
        mis[close] = self._one_by_one(*close).mi
        # Where the distance is no guide, all of them do.
        unguided = np.nonzero(~is_guide & ~np.isnan(mi))
        for start in range(0, len(unguided[0]), CELLS_AT_ONCE):
            pairs, channels = (index[start : start + CELLS_AT_ONCE] for index in unguided)
            some = PhaseHistogram(blocks.sums[:, pairs, channels], blocks.counts[:, 0, channels])
            mis[:, pairs, channels] = self._rotations.pools(some).mi
        return judge(mis).only(~np.isnan(mi))

    def _by_distance(self, blocks: PhaseHistogram, mi: Floats) -> tuple[Floats, Bools]:
        """About each pool's MI, shaped (pools, pairs, channels), and where that is near enough."""
        n_samples = np.einsum("b...i->...", blocks.counts)
        mean_amplitude = np.einsum("b...i->...", blocks.sums) / n_samples
        excess = blocks.sums / mean_amplitude[..., None]
        excess -= blocks.counts
        mis = self._rotations.squared_lengths(excess.reshape(-1, mi.size, N_BINS)).reshape(-1, *mi.shape)
        mis *= mi / mis[0]
        count_excess = (blocks.counts.reshape(-1, N_BINS) @ _CENTRING).reshape(blocks.counts.shape)
        unevenness = np.sqrt(N_BINS * np.einsum("b...i,b...i->...", count_excess, count_excess)) / n_samples
        return mis, (unevenness < _MAX_UNEVENNESS) & (mi < _SMALL_MI) & np.isfinite(mis[0])

    def _one_by_one(self, pools: Ints, pairs: Ints, channels: Ints) -> PhaseHistogram:
        """The exact histograms of single surrogates, gathered from the blocks by flat index."""
        n_blocks, n_rows, n_channels, _ = self._blocks.shape
        cells = np.arange(n_blocks)[:, None] * n_rows * n_channels + channels
        counts_at = _ROLLED[self._shifts[pools].T] + N_BINS * cells[..., None]
        sums_at = counts_at + (N_BINS * n_channels * (1 + pairs))[:, None]
        return PhaseHistogram(*(self._blocks.take(at).sum(axis=0) for at in (sums_at, counts_at)))
