"""Measures each pair's modulation and powers in the signal between the blanks."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtcfc.arrays import Band, Bools, Floats
from rtcfc.engine.dsp.band import squared_envelope
from rtcfc.engine.dsp.conditioner import BlockVerdict
from rtcfc.engine.dsp.filters import AnalyticFilter, analytic_kernel
from rtcfc.engine.dsp.history import History
from rtcfc.events import Fault, Signal
from rtcfc.events.layout import Layout, PairLayout
from rtcfc.trigger.detector import find_abnormal, sharpness_lag

BLANK_SLACK_S = 0.002
"""Each blank is widened by this at both ends, since a stimulus's time is known no better."""
_LEAST_GUARD_S = 0.006
_GUARD_ENERGY = 0.02
"""The guard beside a blank is so wide that only this share of the fast filter's energy reaches the blank."""
_LEAST_PHASE_SPREAD = 0.1
"""The least variance of the measured phases' unit vectors along any axis. A whole cycle has 0.5."""
_SPARE_S = 2.0
"""Kept beyond the filters' length: the second that is measured, and the wait for it."""


class Blank(NamedTuple):
    start_s: float
    lengths_s: Floats
    """For each of the meter's channels."""


class BlockValues(NamedTuple):
    """Shaped (channels,), and NaN where the block cannot be measured."""

    modulation: Floats
    """The fast envelope's swing with the cosine and the sine of the phase, over its mean: (channels, 2)."""
    slow_power: Floats
    fast_power: Floats


@dataclass
class BlockSums:
    """One pair's sums over some samples, with channels on the first axis. Adding pools them."""

    products: Floats
    """Of 1 and the phase's cosine and sine, with these three, the fast envelope and its square: (3, 5)."""
    slow_power: Floats
    n_sound: Floats
    """The samples without a fault, blanked or not."""

    def __add__(self, other: "BlockSums") -> "BlockSums":
        return BlockSums(
            self.products + other.products, self.slow_power + other.slow_power, self.n_sound + other.n_sound
        )

    @property
    def n_measured(self) -> Floats:
        return self.products[:, 0, 0]

    def values(self, least_samples: float) -> BlockValues:
        """By regression on the phase, so that it does not matter which phases the blanks have thinned out."""
        means = self.products / np.maximum(self.n_measured, 1)[:, None, None]
        covariance = means[:, 1:3, 1:3] - means[:, 1:3, :1] * means[:, :1, 1:3]
        is_known = np.linalg.eigvalsh(covariance)[:, 0] >= _LEAST_PHASE_SPREAD
        is_known &= self.n_measured >= least_samples
        fits = np.full((len(means), 3, 2), np.nan)
        fits[is_known] = np.linalg.solve(means[is_known, :, :3], means[is_known, :, 3:])
        fits[~(fits[:, 0] > 0).all(axis=1)] = np.nan
        return BlockValues(
            modulation=fits[:, 1:, 0] / fits[:, :1, 0],
            slow_power=self.slow_power / np.maximum(self.n_sound, 1),
            fast_power=fits[:, 0, 1] / 2,
        )


class BlockMeter:
    """Keeps the conditioned signal of some channels. It bridges each blank with a straight line.

    The engine's own blank holds the level, and so ends in a step that would ring in the fast bands.
    """

    def __init__(self, layout: Layout, pairs: Sequence[PairLayout], input_delay_s: float) -> None:
        """`input_delay_s` is how far the anti-alias filter spreads an artefact, each way."""
        names = dict.fromkeys(name for pair in pairs for name in (*pair.channels, *pair.phase_channels))
        self.channels = list(names)
        self.columns = [layout.channels.index(name) for name in names]
        self.slack_s = BLANK_SLACK_S + input_delay_s
        self._pairs = pairs
        self._rate_hz = rate_hz = layout.rate_hz
        bands = {band for pair in pairs for band in (pair.phase_hz, pair.amplitude_hz)}
        self._filters = {band: AnalyticFilter(rate_hz, band, conditioned=True) for band in bands}
        self._reach = max(each.half_length for each in self._filters.values())
        self._guards_s = {pair.name: _guard_s(rate_hz, pair.amplitude_hz) for pair in pairs}
        n_kept = 2 * self._reach + math.ceil(_SPARE_S * rate_hz)
        self._signal = History(n_kept, len(names))
        self._is_faulty = History(n_kept, len(names))
        self._blanks: deque[Blank] = deque()

    @property
    def ready_until(self) -> int:
        return self._signal.stop - self._reach

    def hidden_s(self, pair: PairLayout, blank_s: float) -> float:
        """How much of a pair's signal is lost to one stimulus."""
        return blank_s + 2 * (self.slack_s + self._guards_s[pair.name])

    def add_blank(self, blank: Blank) -> None:
        self._blanks.append(blank)

    def add_signal(self, signal: Signal) -> None:
        if signal.start_sample != self._signal.stop:
            self._signal.restart(signal.start_sample)
            self._is_faulty.restart(signal.start_sample)
        samples = signal.samples[:, self.columns]
        faults = signal.faults[self.columns]
        has_fault = (faults != Fault.NONE) & (faults != Fault.BLANKED)
        is_missing = ~np.isfinite(samples)
        self._signal.append(np.where(is_missing, 0, samples))
        self._is_faulty.append((is_missing | has_fault).astype(np.float32))
        oldest_s = (self._signal.stop - 2 * self._reach) / self._rate_hz - _SPARE_S
        while self._blanks and self._blanks[0].start_s + self._blanks[0].lengths_s.max() < oldest_s:
            self._blanks.popleft()

    def measure(self, start: int, stop: int, verdict: BlockVerdict) -> list[BlockSums] | None:
        """For each pair, over at most the last second that is ready. None beside a gap."""
        start = max(start, self._signal.begins + self._reach)
        if start >= stop:
            return None
        first, last = start - self._reach, stop + self._reach
        samples = _bridged(self._signal.read(first, last), self._in_blank(first, last, self.slack_s))
        is_faulty = (self._is_faulty.read(first, last) > 0) | self._find_abnormal(samples, verdict)
        analytic = {
            band: each.apply(self._within(samples, each.half_length)) for band, each in self._filters.items()
        }
        is_sound = {
            band: _has_none(self._within(is_faulty, each.half_length), each.half_length)
            for band, each in self._filters.items()
        }
        sums = []
        for pair in self._pairs:
            fast = [self.channels.index(name) for name in pair.channels]
            slow = [self.channels.index(name) for name in pair.phase_channels]
            is_hidden = self._in_blank(start, stop, self.slack_s + self._guards_s[pair.name])
            is_usable = is_sound[pair.phase_hz][:, slow] & is_sound[pair.amplitude_hz][:, fast]
            if (is_spoilt := verdict.spoilt_bands.get(pair.amplitude_hz)) is not None:
                is_usable &= ~is_spoilt[self.columns][fast]
            sums.append(
                _sum_up(
                    analytic[pair.phase_hz][..., slow],
                    analytic[pair.amplitude_hz][..., fast],
                    is_usable,
                    is_hidden[:, fast],
                )
            )
        return sums

    def _within(self, rows: np.ndarray, half_length: int) -> np.ndarray:
        """Of the rows that the longest filter needs, those that a shorter one does."""
        n_spare = self._reach - half_length
        return rows[n_spare : len(rows) - n_spare]

    def _in_blank(self, start: int, stop: int, margin_s: float) -> Bools:
        times_s = np.arange(start, stop)[:, None] / self._rate_hz
        is_inside = np.zeros((stop - start, len(self.channels)), bool)
        for start_s, lengths_s in self._blanks:
            is_inside |= (start_s - margin_s <= times_s) & (times_s <= start_s + lengths_s + margin_s)
        return is_inside

    def _find_abnormal(self, samples: Floats, verdict: BlockVerdict) -> Bools:
        """The conditioner does not look for artefacts in a tenth of a second that holds a blank."""
        lag = sharpness_lag(self._rate_hz)
        limits = np.column_stack([np.zeros_like(verdict.max_size), verdict.max_size, verdict.max_sharpness])
        return np.pad(find_abnormal(samples.T, limits[self.columns], lag).T, [(2 * lag, 0), (0, 0)])


def _guard_s(rate_hz: float, band: Band) -> float:
    energy = np.abs(analytic_kernel(rate_hz, band)) ** 2
    n_outside = np.searchsorted(np.cumsum(energy), _GUARD_ENERGY * energy.sum())
    return max(_LEAST_GUARD_S, float(len(energy) // 2 - n_outside) / rate_hz)


def _bridged(samples: Floats, is_blank: Bools) -> Floats:
    """With a straight line across each blank."""
    n_samples = len(samples)
    rows = np.arange(n_samples)[:, None]
    before = np.maximum.accumulate(np.where(is_blank, 0, rows))
    after = np.minimum.accumulate(np.where(is_blank, n_samples - 1, rows)[::-1])[::-1]
    left = np.take_along_axis(samples, before, 0)
    right = np.take_along_axis(samples, after, 0)
    share = (rows - before) / np.maximum(after - before, 1)
    bridged: Floats = (left + share * (right - left)).astype(np.float32)
    return bridged


def _has_none(is_faulty: Bools, reach: int) -> Bools:
    """For all but the `reach` rows at each end: whether no fault is within reach."""
    n_faults = np.cumsum(np.pad(is_faulty, [(1, 0), (0, 0)]), axis=0)
    has_none: Bools = n_faults[2 * reach + 1 :] == n_faults[: -2 * reach - 1]
    return has_none


def _sum_up(slow: Floats, fast: Floats, is_sound: Bools, is_hidden: Bools) -> BlockSums:
    """`slow` and `fast` are analytic signals, shaped (2, samples, channels)."""
    slow_squares = squared_envelope(slow.astype(float))
    fast_squares = squared_envelope(fast.astype(float))
    cosine, sine = slow / np.maximum(np.sqrt(slow_squares), 1e-30)
    terms = np.array([np.ones_like(cosine), cosine, sine, np.sqrt(fast_squares), fast_squares])
    products = np.einsum("isc,jsc->cij", terms[:3] * (is_sound & ~is_hidden), terms)
    # The slow band is read across the blanks too, since leaving them out would leave out its strong cycles.
    return BlockSums(products, (slow_squares * is_sound).sum(axis=0) / 2, is_sound.sum(axis=0, dtype=float))
