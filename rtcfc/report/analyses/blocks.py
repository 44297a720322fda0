"""Pools seconds into a few long blocks. How far the blocks agree tells coupling from chance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.engine.coupling.significance import Rotations, draw_shifts, judge
from rtcfc.events.histogram import N_BINS, PhaseHistogram
from rtcfc.report.analyses.trace import ratio

SIGNIFICANT_P = 0.01
MAX_BLOCKS = 64
JACKKNIFE_PARTS = 10
_MIN_BLOCKS = 4
POWERS = ("slow_power", "fast_power", "locked_power")


class Blocks:
    """Pools seconds in order into equally long blocks, which double in length when there are too many."""

    def __init__(self, max_blocks: int = MAX_BLOCKS) -> None:
        self._max_blocks = max_blocks
        self.block_s = 1
        self.n_seconds = 0
        self._blocks = PhaseHistogram.empty(0)

    def add(self, seconds: PhaseHistogram) -> None:
        has_signal = seconds.counts.any(axis=tuple(range(1, seconds.counts.ndim)))
        if not (n_new := int(has_signal.sum())):
            return
        if not self.n_seconds:
            self._blocks = seconds.map(lambda each: np.zeros((self._max_blocks, *each.shape[1:]), np.float32))
        self.lengthen(-(-(self.n_seconds + n_new) // self._max_blocks))
        places = np.arange(self.n_seconds, self.n_seconds + n_new) // self.block_s
        for place in range(places[0], places[-1] + 1):
            own = np.flatnonzero(has_signal)[places == place]
            for blocks, new in zip(self._blocks.arrays, seconds.arrays, strict=True):
                blocks[place] += new[own].sum(axis=0, dtype=np.float32)
        self.n_seconds += n_new

    def lengthen(self, block_s: int) -> None:
        while self.block_s < block_s:
            for totals in self._blocks.arrays:
                totals[: len(totals) // 2] = totals[::2] + totals[1::2]
                totals[len(totals) // 2 :] = 0
            self.block_s *= 2

    @property
    def whole(self) -> PhaseHistogram:
        return self._blocks[: self.n_seconds // self.block_s]

    @property
    def all(self) -> PhaseHistogram:
        return self._blocks[: -(-self.n_seconds // self.block_s)]


@dataclass(frozen=True)
class Pooled:
    """The coupling over some stretch of time. NaN where there is too little of it."""

    mi: float = np.nan
    """The published MI. Chance alone gives one above zero, and more so the shorter the time."""
    preferred_phase_deg: float = np.nan
    seconds: float = np.nan
    corrected_mi: float = np.nan
    """Less what chance adds, so that times of any length compare. Without coupling it scatters about zero."""
    error: float = np.nan
    """The standard error of both."""
    chance_mi: float = np.nan
    """A larger `mi` has p ≤ 0.01."""
    p_value: float = np.nan
    slow_power: float = np.nan
    """Of the phase band, in the signal's unit squared. Runs of earlier releases have no powers."""
    fast_power: float = np.nan
    locked_power: float = np.nan
    """How far the fast power swings with the slow phase. Uncoupled noise lowers the MI, but not this."""
    slow_power_error: float = np.nan
    fast_power_error: float = np.nan
    locked_power_error: float = np.nan
    distribution: tuple[float, ...] = ()
    """The mean amplitude in each phase bin, scaled to sum to 1."""

    @property
    def is_real(self) -> bool:
        return self.p_value <= SIGNIFICANT_P and self.corrected_mi > 0


def total(blocks: PhaseHistogram) -> PhaseHistogram:
    return blocks.map(lambda each: each.sum(0, float))


def rotated(blocks: PhaseHistogram, seed: int) -> PhaseHistogram:
    """The pool of all blocks, then 200 surrogates in which each block's phase bins are rotated."""
    return Rotations(draw_shifts(np.random.default_rng(seed), len(blocks.sums))).pools(blocks)


def judge_pools(blocks: PhaseHistogram, rate_hz: float, seed: int = 0) -> list[Pooled]:
    """One for each channel of `blocks`, which is shaped (blocks, channels, bins)."""
    pool = total(blocks)
    bias, error = _bias_and_error(blocks)
    p_value, chance_mi = judge(rotated(blocks, seed).mi).only(np.isfinite(bias))
    values: dict[str, Any] = {
        "mi": pool.mi,
        "preferred_phase_deg": pool.preferred_phase_deg,
        "seconds": pool.counts.sum(axis=-1) / rate_hz,
        "corrected_mi": pool.mi - bias,
        "error": error,
        "chance_mi": chance_mi,
        "p_value": p_value,
    }
    for name, error in _power_errors(blocks).items():
        values |= {name: getattr(pool, name), f"{name}_error": error}
    rows = np.array(list(values.values())).T.tolist()
    return [
        Pooled(**dict(zip(values, row, strict=True)), distribution=tuple(distribution))
        for row, distribution in zip(rows, pool.distribution.tolist(), strict=True)
    ]


def _power_errors(blocks: PhaseHistogram) -> dict[str, Floats]:
    """The standard error of each of the pool's powers, from leaving out each long part in turn."""
    n_parts = min(len(blocks.sums), JACKKNIFE_PARTS)
    starts = np.arange(n_parts) * len(blocks.sums) // n_parts
    parts = blocks.map(lambda each: np.add.reduceat(each, starts, dtype=float))
    without_each = parts.map(lambda each: each.sum(axis=0) - each)
    scale = np.sqrt(n_parts - 1) if n_parts >= _MIN_BLOCKS else np.nan
    return {name: scale * getattr(without_each, name).std(axis=0) for name in POWERS}


def corrected_mi(blocks: PhaseHistogram) -> Floats:
    """As in `judge_pools`, without the cost of its surrogates."""
    mi: Floats = total(blocks).mi - _bias_and_error(blocks)[0]
    return mi


def _bias_and_error(blocks: PhaseHistogram) -> tuple[Floats, Floats]:
    """Of the pool's MI, from how far each block pulls its distribution: a linearised jackknife."""
    pool = total(blocks)
    means = pool.mean_amplitude
    relative = N_BINS * pool.distribution
    pulls = ratio(blocks.sums - means * blocks.counts, pool.counts * means.mean(axis=-1, keepdims=True))
    pulls -= relative * pulls.mean(axis=-1, keepdims=True)
    shares = ratio(blocks.counts.sum(axis=-1), pool.counts.sum(axis=-1))
    freedom = 1 - (shares**2).sum(axis=0)
    freedom[freedom < 1 - 1 / _MIN_BLOCKS] = np.nan
    relative = np.maximum(relative, 1e-6)
    bias = (pulls**2 / relative).mean(axis=-1).sum(axis=0) / (2 * np.log(N_BINS) * freedom)

    # Longer parts for the error, since the strength of coupling drifts.
    parts = np.nan_to_num((shares.cumsum(axis=0) - shares / 2) * JACKKNIFE_PARTS).astype(int)
    is_in = parts == np.arange(JACKKNIFE_PARTS)[:, None, None]
    on_mi = (is_in * (pulls * np.log(relative)).mean(axis=-1)).sum(axis=1) / np.log(N_BINS)
    variance = ratio((on_mi**2).sum(axis=0), 1 - ((is_in * shares).sum(axis=1) ** 2).sum(axis=0))
    return bias, np.where(np.isfinite(bias), np.sqrt(variance), np.nan)
