"""The preferred phase over a comodulogram, and its shift between conditions (López-Azcárate 2013)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rtcfc.arrays import Bools, Complexes, Floats
from rtcfc.engine.coupling.comodulogram import Grid
from rtcfc.events.histogram import BIN_CENTRES_DEG
from rtcfc.report.analyses.blocks import Blocks
from rtcfc.report.analyses.comodulograms import (
    TOO_LITTLE_TO_COMPARE,
    blocks_of,
    equal_blocks,
    fit_grid,
    judge_blocks,
    shuffled_sides,
)
from rtcfc.report.analyses.trace import ratio
from rtcfc_streams import InputError


@dataclass(frozen=True, eq=False)
class PhaseShift:
    """Arrays are shaped (phase frequencies, amplitude frequencies), with NaN where coupling may be chance."""

    grid: Grid
    before_deg: Floats
    after_deg: Floats
    p_value: Floats
    """Of the shift, corrected for the whole map."""

    @property
    def shift_deg(self) -> Floats:
        """Positive where the fast rhythm comes later in the slow cycle."""
        return (self.after_deg - self.before_deg + 180) % 360 - 180


def phase_shift(before: ArrayLike, after: ArrayLike, rate_hz: float, *, grid: str = "theta") -> PhaseShift:
    """Maps of the preferred phase in two signals, and a test of the shift between them."""
    fitted = fit_grid(grid, rate_hz)
    sides = [blocks_of(side, side, rate_hz, fitted, None, whole_only=True) for side in (before, after)]
    if (result := phase_shift_of(sides[0], sides[1], fitted)) is None:
        raise InputError(TOO_LITTLE_TO_COMPARE)
    return result


def phase_shift_of(before: Blocks, after: Blocks, grid: Grid, seed: int = 0) -> PhaseShift | None:
    maps = judge_blocks(before, grid, seed), judge_blocks(after, grid, seed)
    if (sides := equal_blocks(before, after)) is None or maps[0] is None or maps[1] is None:
        return None
    before_deg, after_deg = maps[0].preferred_phase_deg, maps[1].preferred_phase_deg
    p_value = np.full(before_deg.shape, np.nan)
    if (is_coupled := np.isfinite(before_deg + after_deg)).any():
        distributions = np.concatenate([side.whole.distribution[:, is_coupled] for side in sides])
        vectors = distributions @ np.exp(1j * np.deg2rad(BIN_CENTRES_DEG))
        is_after = shuffled_sides(*sides, seed)
        (one, one_variance), (other, other_variance) = (
            _direction(vectors, each) for each in (~is_after, is_after)
        )
        z = np.nan_to_num(ratio(np.abs(np.angle(other / one)), np.sqrt(one_variance + other_variance)))
        p_value[is_coupled] = np.mean(z.max(axis=1) >= z[0, :, None] * (1 - 1e-6), axis=1)
    return PhaseShift(grid, before_deg, after_deg, p_value)


def _direction(vectors: Complexes, chosen: Bools) -> tuple[Complexes, Floats]:
    """For each choice of blocks and each cell: the unit vector of their mean, and its angle's variance."""
    n_blocks = int(chosen[0].sum())
    weights = chosen.astype(float)
    mean = weights @ vectors / n_blocks
    unit = np.exp(1j * np.angle(mean))
    across = (weights @ np.abs(vectors) ** 2 - (weights @ vectors**2 / unit**2).real) / 2
    return unit, ratio(np.maximum(across, 0), n_blocks * (n_blocks - 1) * np.abs(mean) ** 2)
