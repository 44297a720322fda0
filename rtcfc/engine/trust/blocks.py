"""What shows in one tenth of a second: missing, flat, clipped or knocked signal, or a sudden change."""

from functools import lru_cache

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.engine.dsp.history import History

ZEROED = 2
"""Some rigs send zeros in place of the samples that they lost."""
_LARGEST_VALUE = 1e15  # the square of anything much larger overflows float32
_MIN_PLATEAU_SAMPLES = 4
_MIN_CORNER_STEPS = 5
_STEP_FORGETTING = 1.02
_TOLERATED_CLIPPING_S = 0.04
_CLIPPING_MEMORY_S = 10.0

# In multiples of the usual mean absolute value, of the whole signal and of its sharp part. Slow waves are
# large but not sharp, and ripples are sharp but not large, so an artefact is both, or extreme in one.
_LARGE_AND_SHARP = np.array([[11], [14]], np.float32)
_EXTREME = np.array([[40], [30]], np.float32)
_SAMPLE_LIMITS = np.array([[30], [22]], np.float32)
"""Where the straight line through `_LARGE_AND_SHARP` meets the axes, a little inside `_EXTREME`."""
_SHARPNESS_LAG_S = 0.005
_SLOWEST_LEARNING = 0.01
_FIRST_BLOCKS = 10
_NEW_GAIN_BLOCKS = 100
"""An unbroken artefact this long is taken for a change of gain."""

NOTABLE_CHANGE, ALARMING_CHANGE = np.log(1.7), np.log(2.1)
"""The first earns a channel an early look, and the second holds its triggers meanwhile."""
_LARGEST_CHANGE = np.float32(np.log(5))
_HARMONICS_LAG_S = 0.018
_SETTLING = np.float32(0.02)
_UNTIL_EXAMINED_S = 3.0
"""An alarming change does not begin to seem usual until so much unbroken signal has shown what it is."""


def find_missing(block: Floats) -> Bools | None:
    """Which samples are NaN, infinite or absurd, or None if there are none."""
    if np.vdot(block, block) < _LARGEST_VALUE**2:
        return None
    missing: Bools = ~(np.abs(block) < _LARGEST_VALUE)
    return missing if missing.any() else None


def find_flat(block: Floats) -> Bools | None:
    """Which channels hold one value throughout, or None if there are none."""
    if not (block[0] == block[-1]).any():
        return None
    flat: Bools = np.asarray((block == block[0]).all(axis=0))
    return flat if flat.any() else None


def find_rails(block: Floats, finest_steps: Floats) -> Ints | None:
    """1 for samples on an amplifier's upper rail, -1 on its lower one, `ZEROED` in a run of zeros, else 0.

    None if there are none. `finest_steps` is each channel's memory of its resolution, and is updated.

    A rail is a plateau at the block's extreme that begins with a corner. Coarsely digitised signals have
    plateaus too, but approach them step by step and repeat other values as well.
    """
    repeats = block[1:] == block[:-1]
    in_a_row = repeats[2:] & repeats[1:-1] & repeats[:-2]
    if not in_a_row.any():
        return None
    suspects = np.flatnonzero(in_a_row.any(axis=0))
    samples, repeats = block[:, suspects], repeats[:, suspects]
    steps = np.abs(np.diff(samples, axis=0))
    smallest_step = np.where(repeats, np.inf, steps).min(axis=0)
    finest_steps[suspects] = np.fmin(_STEP_FORGETTING * finest_steps[suspects], smallest_step)
    highest, lowest = samples.max(axis=0), samples.min(axis=0)
    # Overwhelming hum swings from rail to rail, with hardly a sample between to show how fine a step can be.
    is_square = ((samples == highest) | (samples == lowest)).mean(axis=0) > 0.8
    smallest_step = np.where(is_square, finest_steps[suspects], smallest_step)
    on_rail = np.zeros(samples.shape, bool)
    for extreme in highest, lowest, 0:
        at_extreme = samples == extreme
        corner = np.where(at_extreme[1:] != at_extreme[:-1], steps, 0).max(axis=0)
        is_plateau = (in_a_row[:, suspects] & at_extreme[_MIN_PLATEAU_SAMPLES - 1 :]).any(axis=0)
        on_rail |= at_extreme & is_plateau & (corner > _MIN_CORNER_STEPS * smallest_step)
    on_rail &= 2 * (repeats & on_rail[1:]).sum(axis=0) > repeats.sum(axis=0)
    if not on_rail.any():
        return None
    rails = np.zeros(block.shape, np.int8)
    rails[:, suspects] = on_rail * np.select([samples == 0, samples == highest], [ZEROED, 1], -1)
    return rails


class ClippingMeter:
    """A lone brush with the rail hardly moves a window's MI. Clipping that lasts or recurs fakes coupling."""

    def __init__(self, rate_hz: float, n_channels: int) -> None:
        self._rate_hz = rate_hz
        self._recent_s = np.zeros(n_channels)
        self._at_sample = 0

    def check(self, rails: Ints, sample: int) -> Bools:
        """Which channels of the block at `sample` are clipped enough to matter."""
        self._recent_s *= np.exp((self._at_sample - sample) / self._rate_hz / _CLIPPING_MEMORY_S)
        self._at_sample = sample
        clipped_s = np.count_nonzero(rails, axis=0) / self._rate_hz
        self._recent_s += clipped_s
        matters: Bools = (clipped_s > 0) & (self._recent_s > _TOLERATED_CLIPPING_S)
        return matters


class KnockDetector:
    """Compares each block's peaks with what its channel usually shows."""

    def __init__(self, rate_hz: float, n_channels: int) -> None:
        self.lag = max(1, round(_SHARPNESS_LAG_S * rate_hz))
        self._usual = np.full((2, n_channels), np.inf, np.float32)
        self._n_learnt = np.zeros(n_channels, np.float32)
        self._n_knocked = np.zeros(n_channels, int)
        self.sharpness: Floats = np.zeros(n_channels, np.float32)
        """The mean size of the sharp part of the newest block."""

    @property
    def sample_limits(self) -> Floats:
        """The largest size and the largest sharp part of a normal sample, shaped (2, channels)."""
        return _SAMPLE_LIMITS * self._usual

    def relearn(self, channels: Bools) -> None:
        self._n_learnt[channels], self._usual[:, channels] = 0, np.inf

    def is_knock(self, peaks: Floats, columns: slice = slice(None)) -> Bools:
        """Judge peaks shaped (2, channels): the largest of what `sizes` measures."""
        ratios = peaks / self._usual[:, columns]
        if ratios.max() <= _LARGE_AND_SHARP[0, 0]:
            return np.zeros(peaks.shape[1], bool)
        return np.asarray((ratios > _LARGE_AND_SHARP).all(axis=0) | (ratios > _EXTREME).any(axis=0))

    def sizes(self, samples: Floats) -> Floats:
        """|signal| and |its sharp part|, shaped (2, samples, channels), less the first `2 * lag` samples."""
        lag = self.lag
        sizes = np.empty((2, len(samples) - 2 * lag, samples.shape[1]), np.float32)
        np.abs(samples[2 * lag :], out=sizes[0])
        slope = samples[lag:] - samples[:-lag]
        np.abs(np.subtract(slope[lag:], slope[:-lag], out=sizes[1]), out=sizes[1])
        return sizes

    def check(self, samples: Floats, is_signal: Bools) -> Bools:
        """Which channels hold an artefact. `samples` is a block with `2 * lag` earlier samples before it."""
        sizes = self.sizes(samples)
        knocked = self.is_knock(sizes.max(axis=1))
        means = np.maximum(_averaging(sizes.shape[1]) @ sizes, 1e-30)
        self.sharpness = means[1]
        self._learn(means, is_signal, knocked)
        return knocked

    def _learn(self, means: Floats, is_signal: Bools, knocked: Bools) -> None:
        """Bounded steps towards each block make a running median, which knocks barely move."""
        self._n_learnt += is_signal
        self._n_knocked *= knocked
        if knocked.any():
            self._n_knocked += knocked
            self._n_learnt[self._n_knocked > _NEW_GAIN_BLOCKS] = 1
        pull = np.minimum(np.maximum(means / self._usual, 1 / 3), 3)
        if self._n_learnt.min() >= 1 / _SLOWEST_LEARNING:
            self._usual *= pull ** (is_signal * np.float32(_SLOWEST_LEARNING))
            return
        steps = is_signal * np.maximum(1 / np.maximum(self._n_learnt, 1), _SLOWEST_LEARNING)
        # A median needs somewhere to start from: the mean of the first second.
        so_far = np.where(self._n_learnt > 1, self._usual, means)
        is_starting = is_signal & (self._n_learnt <= _FIRST_BLOCKS)
        self._usual = np.where(is_starting, so_far + steps * (means - so_far), self._usual * pull**steps)


class ChangeDetector:
    """Nearly every fault changes the fast part of a signal at once, and the animal seldom does."""

    def __init__(self, rate_hz: float, n_channels: int) -> None:
        self._step = max(1, round(_HARMONICS_LAG_S * rate_hz / 3))
        self._lag = round(_HARMONICS_LAG_S * rate_hz / self._step)
        self._n_until_examined = round(_UNTIL_EXAMINED_S * rate_hz)
        self._calm_at = np.zeros(n_channels, int)
        # A block holds few cycles of a slower band, so more of them are needed.
        self._paces = np.minimum([[0.5], [0.5], [0.2]], rate_hz / 800).astype(np.float32)
        self._sizes, self._now, self._usual = np.zeros((3, 3, n_channels), np.float32)
        self._n_blocks = 0

    def check(self, centred: History, start: int, sharpness: Floats, counts: Bools) -> Floats:
        """The logarithm of how many times each channel that counts has grown or shrunk in some band."""
        self._sizes[0] = _mean_bend(centred.read(start, centred.stop), 1)
        self._sizes[1] = sharpness
        first = start - 2 * self._lag * self._step
        self._sizes[2] = _mean_bend(centred.read(first, centred.stop)[:: self._step], self._lag)
        sizes = np.log(self._sizes + np.float32(1e-30))
        self._n_blocks += 1
        if self._n_blocks <= _FIRST_BLOCKS:
            self._usual += (sizes - self._usual) / self._n_blocks
            self._now[:] = self._usual
        # Bounded, so that one knock is soon forgotten.
        sizes = np.minimum(np.maximum(sizes, self._usual - _LARGEST_CHANGE), self._usual + _LARGEST_CHANGE)
        self._now += (sizes - self._now) * self._paces * counts
        change = (self._now - self._usual) * counts
        largest: Floats = np.abs(change).max(axis=0)
        is_alarming = largest > ALARMING_CHANGE
        self._calm_at[~is_alarming] = start
        can_be_examined = start - np.maximum(self._calm_at, centred.begins) > self._n_until_examined
        self._usual += _SETTLING * (can_be_examined | ~is_alarming) * change
        return largest


def _mean_bend(samples: Floats, lag: int) -> Floats:
    slopes = samples[lag:] - samples[:-lag]
    bends = slopes[lag:] - slopes[:-lag]
    return _averaging(len(bends)) @ np.abs(bends, out=bends)


@lru_cache
def _averaging(n_samples: int) -> Floats:
    """A product with this is several times as fast as `mean`."""
    return np.full(n_samples, 1 / n_samples, np.float32)
