"""Finds what shows in the raw samples: missing values, a flat line, lost packets and an amplifier's rails."""

from dataclasses import dataclass

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.events import Fault

ZEROED = 2
"""Marks the zeros that some rigs send in place of lost samples. 1 and -1 mark the upper and lower rail."""
_LARGEST_VALUE = 1e15  # The square of anything much larger overflows float32.
_PLATEAU_SAMPLES = 4
_CORNER_STEPS = np.array([5, 5, 16])[:, None, None]
"""For the upper rail, the lower one and zeros. A coarse signal passes zero often, and may linger there."""
_STEP_FORGETTING = 1.02
_TOLERATED_CLIPPING_S = 0.04
"""A lone brush with the rail hardly moves a window's MI. Clipping that lasts or recurs fakes coupling."""
_CLIPPING_MEMORY_S = 10.0
_COARSE_SHARE = 0.25
"""A channel in which more samples than this equal the one before can rest on one value by chance."""
_COARSE_FLAT_BLOCKS = 10


@dataclass(frozen=True)
class Damage:
    """What is wrong with the samples of one block. All but `faults` are shaped (samples, channels)."""

    faults: Ints
    missing: Bools
    unusable: Bools
    """The samples that hold nothing, not even an offset."""
    rails: Ints


def may_be_damaged(samples: Floats, unfiltered: Floats) -> bool:
    """A quick test of many blocks at once, which nearly all signal passes."""
    if not np.vdot(samples, samples) < _LARGEST_VALUE**2:
        return True
    return bool(_plateau_ends(unfiltered[1:] == unfiltered[:-1]).any())


class SampleCheck:
    def __init__(self, rate_hz: float, n_channels: int) -> None:
        self._rate_hz = rate_hz
        self._finest_steps = np.full(n_channels, np.inf)
        self._clipped_s = np.zeros(n_channels)
        self._clipped_at = 0
        self._is_coarse = np.zeros(n_channels, bool)
        self._flat_since = np.zeros(n_channels, int)
        self._checked_until = 0

    def check(self, start: int, samples: Floats, unfiltered: Floats, ignored: Bools) -> Damage:
        """Examine one block. `ignored` channels may be level without being faulty."""
        faults = np.zeros(samples.shape[1], np.uint8)
        rails = self._find_rails(unfiltered)
        rails[:, ignored] = 0
        is_zeroed = rails == ZEROED
        matters = self._is_clipped_enough(rails, start)
        faults[matters] = np.where(is_zeroed.any(axis=0), Fault.FLAT, Fault.CLIPPED)[matters]
        is_flat = self._find_flat(start, unfiltered) & ~ignored
        faults[is_flat] = Fault.FLAT
        missing = ~(np.abs(samples) < _LARGEST_VALUE)
        faults[missing.any(axis=0)] = Fault.MISSING
        return Damage(faults, missing, missing | is_flat | (is_zeroed & matters), rails)

    def learn(self, unfiltered: Floats, is_trusted: Bools) -> None:
        """Note which channels are coarsely digitised, from a second of their signal."""
        share = np.count_nonzero(unfiltered[1:] == unfiltered[:-1], axis=0) / len(unfiltered)
        is_learnt = is_trusted & (share < 1 - _COARSE_SHARE / 5)
        self._is_coarse[is_learnt] = share[is_learnt] > _COARSE_SHARE

    def _find_flat(self, start: int, block: Floats) -> Bools:
        is_level: Bools = (block == block[0]).all(axis=0) & (len(block) >= _PLATEAU_SAMPLES)
        stop = start + len(block)
        if start != self._checked_until:
            self._flat_since[:] = start
        self._flat_since[~is_level], self._checked_until = stop, stop
        has_lasted = stop - self._flat_since >= _COARSE_FLAT_BLOCKS * len(block)
        return is_level & (has_lasted | ~self._is_coarse)

    def _is_clipped_enough(self, rails: Ints, start: int) -> Bools:
        if not rails.any():
            return np.zeros(rails.shape[1], bool)
        self._clipped_s *= np.exp((self._clipped_at - start) / self._rate_hz / _CLIPPING_MEMORY_S)
        self._clipped_at = start
        clipped_s = np.count_nonzero(rails, axis=0) / self._rate_hz
        self._clipped_s += clipped_s
        is_enough: Bools = (clipped_s > 0) & (self._clipped_s > _TOLERATED_CLIPPING_S)
        return is_enough

    def _find_rails(self, block: Floats) -> Ints:
        """A rail is a plateau at the block's extreme that begins with a corner.

        Coarsely digitised signals have plateaus too, but reach them step by step and repeat other values too.
        """
        rails = np.zeros(block.shape, np.int8)
        repeats = block[1:] == block[:-1]
        plateau_ends = _plateau_ends(repeats)
        columns = np.flatnonzero(plateau_ends.any(axis=0))
        if not len(columns):
            return rails
        samples, repeats, plateau_ends = block[:, columns], repeats[:, columns], plateau_ends[:, columns]
        steps = np.abs(np.diff(samples, axis=0))
        smallest_step = np.where(repeats, np.inf, steps).min(axis=0)
        self._finest_steps[columns] = np.fmin(_STEP_FORGETTING * self._finest_steps[columns], smallest_step)
        highest, lowest = samples.max(axis=0), samples.min(axis=0)
        # Overwhelming hum swings from rail to rail, with hardly a sample between to show how fine a step is.
        is_square = ((samples == highest) | (samples == lowest)).mean(axis=0) > 0.8
        smallest_step = np.where(is_square, self._finest_steps[columns], smallest_step)
        levels = np.stack([highest, lowest, np.zeros_like(lowest)])
        at_level = samples == levels[:, None]
        is_plateau = plateau_ends & at_level[:, _PLATEAU_SAMPLES - 1 :]
        steps = np.pad(steps, [(1, 1), (0, 0)])
        corners = np.maximum(steps[:-_PLATEAU_SAMPLES], steps[_PLATEAU_SAMPLES:])
        is_rail = (is_plateau & (corners > _CORNER_STEPS * smallest_step)).any(axis=1)
        on_rail = (at_level & is_rail[:, None]).any(axis=0)
        on_rail &= 2 * (repeats & on_rail[1:]).sum(axis=0) > repeats.sum(axis=0)
        if on_rail.any():
            rails[:, columns] = on_rail * np.select([samples == 0, samples == highest], [ZEROED, 1], -1)
        return rails


def _plateau_ends(repeats: Bools) -> Bools:
    """Given which samples equal the one before, which of them end a run of `_PLATEAU_SAMPLES`."""
    return repeats[2:] & repeats[1:-1] & repeats[:-2]
