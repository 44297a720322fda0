"""Finds what shows in the raw samples: missing values, a flat line, lost packets and an amplifier's rails."""

from dataclasses import dataclass

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.engine.trust import thresholds as limit
from rtcfc.events import Fault

ZEROED = 2
"""Marks the zeros that some rigs send in place of lost samples. 1 and -1 mark the upper and lower rail."""
_LARGEST_VALUE = 1e15  # The square of anything much larger overflows float32.
_PLATEAU_SAMPLES = 4
_CORNER_STEPS = np.array([5, 5, 16])[:, None, None]
"""For the upper rail, the lower one and zeros. A coarse signal passes zero often, and may linger there."""
_STEP_FORGETTING = 1.02
_CLIPPING_MEMORY_S = 10.0
_COARSE_FLAT_BLOCKS = 10
"""A coarsely digitised channel can rest on one value by chance, but not for so long."""
_FLAT_SHARE = 0.95
"""A second in which more samples equal the one before says nothing of how fine the steps are."""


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
    return not _is_finite(samples) or bool(_plateau_ends(unfiltered[1:] == unfiltered[:-1]).any())


class SampleCheck:
    def __init__(self, rate_hz: float, n_channels: int) -> None:
        self._rate_hz = rate_hz
        self._finest_steps = np.full(n_channels, np.inf)
        self._clipped_s = np.zeros(n_channels)
        self._clipped_at = 0
        self._is_coarse = np.zeros(n_channels, bool)
        self._flat_since, self._flat_until = np.zeros((2, n_channels), int)

    def check(self, start: int, samples: Floats, unfiltered: Floats, ignored: Bools) -> Damage | None:
        """Examine one block, and return None if it is sound. `ignored` channels may be level."""
        columns = _with_plateaus(unfiltered)
        columns = columns[~ignored[columns]]
        if not len(columns) and _is_finite(samples):
            return None
        faults = np.zeros(samples.shape[1], np.uint8)
        rails = np.zeros(samples.shape, np.int8)
        unusable = np.zeros(samples.shape, bool)
        if len(columns):
            own = rails[:, columns] = self._find_rails(unfiltered[:, columns], columns)
            matters = self._is_clipped_enough(own, columns, start)
            is_zeroed = (own == ZEROED) & matters
            faults[columns[matters]] = np.where(is_zeroed.any(axis=0), Fault.FLAT, Fault.CLIPPED)[matters]
            is_flat = self._find_flat(unfiltered[:, columns], columns, start)
            faults[columns[is_flat]] = Fault.FLAT
            unusable[:, columns] = is_zeroed | is_flat
        missing = ~(np.abs(samples) < _LARGEST_VALUE)
        faults[missing.any(axis=0)] = Fault.MISSING
        return Damage(faults, missing, unusable | missing, rails)

    def learn(self, unfiltered: Floats, is_trusted: Bools) -> None:
        """Note which channels are coarsely digitised, from a second of their signal."""
        share = np.count_nonzero(unfiltered[1:] == unfiltered[:-1], axis=0) / len(unfiltered)
        is_learnt = is_trusted & (share < _FLAT_SHARE)
        self._is_coarse[is_learnt] = limit.COARSE.exceeded_by(share[is_learnt])

    def _find_flat(self, block: Floats, columns: Ints, start: int) -> Bools:
        is_level: Bools = (block == block[0]).all(axis=0)
        level = columns[is_level]
        stop = start + len(block)
        self._flat_since[level[self._flat_until[level] != start]] = start
        self._flat_until[level] = stop
        has_lasted = stop - self._flat_since[columns] >= _COARSE_FLAT_BLOCKS * len(block)
        return is_level & (has_lasted | ~self._is_coarse[columns])

    def _is_clipped_enough(self, rails: Ints, columns: Ints, start: int) -> Bools:
        clipped_s = np.count_nonzero(rails, axis=0) / self._rate_hz
        self._clipped_s *= np.exp((self._clipped_at - start) / self._rate_hz / _CLIPPING_MEMORY_S)
        self._clipped_at = start
        self._clipped_s[columns] += clipped_s
        is_enough: Bools = (clipped_s > 0) & limit.LASTING_CLIPPING.exceeded_by(self._clipped_s[columns])
        return is_enough

    def _find_rails(self, samples: Floats, columns: Ints) -> Ints:
        """A rail is a plateau at the block's extreme that begins or ends with a corner.

        Coarsely digitised signals have plateaus too, but reach them step by step and repeat other values too.
        """
        repeats = samples[1:] == samples[:-1]
        steps = np.abs(np.diff(samples, axis=0))
        smallest_step = np.where(repeats, np.inf, steps).min(axis=0)
        self._finest_steps[columns] = np.fmin(_STEP_FORGETTING * self._finest_steps[columns], smallest_step)
        highest, lowest = samples.max(axis=0), samples.min(axis=0)
        # Overwhelming hum swings from rail to rail, with hardly a sample between to show how fine a step is.
        is_extreme = (samples == highest) | (samples == lowest)
        is_square = limit.SQUARE_WAVE.exceeded_by(is_extreme.mean(axis=0))
        smallest_step = np.where(is_square, self._finest_steps[columns], smallest_step)
        levels = np.stack([highest, lowest, np.zeros_like(lowest)])
        at_level = samples == levels[:, None]
        is_plateau = _plateau_ends(repeats) & at_level[:, _PLATEAU_SAMPLES - 1 :]
        steps = np.pad(steps, [(1, 1), (0, 0)])
        corners = np.maximum(steps[:-_PLATEAU_SAMPLES], steps[_PLATEAU_SAMPLES:])
        is_rail = (is_plateau & (corners > _CORNER_STEPS * smallest_step)).any(axis=1)
        on_rail = (at_level & is_rail[:, None]).any(axis=0)
        on_rail &= 2 * (repeats & on_rail[1:]).sum(axis=0) > repeats.sum(axis=0)
        rails: Ints = on_rail * np.where(samples == 0, ZEROED, np.where(samples == highest, 1, -1))
        return rails


def _is_finite(samples: Floats) -> bool:
    return bool(np.vdot(samples, samples) < _LARGEST_VALUE**2)


def _with_plateaus(block: Floats) -> Ints:
    """The channels that rest at zero, or at their highest or lowest value."""
    ends = _plateau_ends(block[1:] == block[:-1])
    columns = np.flatnonzero(ends.any(axis=0))
    if len(columns):
        own = block[:, columns]
        is_extreme = (own == own.max(axis=0)) | (own == own.min(axis=0)) | (own == 0)
        columns = columns[(ends[:, columns] & is_extreme[_PLATEAU_SAMPLES - 1 :]).any(axis=0)]
    return columns


def _plateau_ends(repeats: Bools) -> Bools:
    """Given which samples equal the one before, which of them end a run of `_PLATEAU_SAMPLES`."""
    return repeats[2:] & repeats[1:-1] & repeats[:-2]
