"""Cuts a signal of any length into overlapping pieces, so that it is filtered first and pooled afterwards."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, reduce
from itertools import chain
from operator import add
from typing import ClassVar, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from rtcfc.arrays import Band, Bools, Complexes, Floats, Ints
from rtcfc.engine.dsp.bank import FilterBank
from rtcfc.engine.dsp.filters import analytic_kernel, lowest_rate_hz
from rtcfc.engine.dsp.history import edge
from rtcfc.engine.planning import MAX_FILTER_CYCLE_SAMPLES, MIN_RATE_HZ
from rtcfc.report.spoilt_bands import SpoiltBand
from rtcfc_streams import InputError

PIECE_S = 30
THETA_HZ, GAMMA_HZ, HFO_HZ = (6.0, 12.0), (60.0, 100.0), (120.0, 160.0)
_FAST_FROM_HZ = 15
_THETA_CUT_HZ, _THETA_CUT_S = 13, 0.4
"""This high-pass leaves a hundredth of theta or less, and nearly all from `_FAST_FROM_HZ` up."""

_Form = Literal["signal", "slope", "fast slope"]
Block = tuple[int, Floats]
"""The index of a first sample, and samples shaped (samples, channels) with NaN where they are masked."""


@dataclass(frozen=True, eq=False)
class Trace:
    """A piece of one channel: `PIECE_S` whole seconds that are its own, between two margins."""

    samples: Floats
    """Zero where masked."""
    rate_hz: float
    start_sample: int
    seconds: Ints
    """Its own seconds. Second 0 is the signal's first."""
    edges: Ints
    """Where each of them starts in `samples`, and where the last one ends."""
    clearance: Ints
    """How many samples away the nearest masked one is."""
    kept: Bools
    conditioned: bool
    spoilt_bands: Sequence[SpoiltBand] = ()
    _filtered: dict[tuple[tuple[Band, ...], _Form], Complexes] = field(default_factory=dict)

    @property
    def own(self) -> slice:
        return slice(self.edges[0], self.edges[-1])

    def own_samples_at(self, times_s: Floats) -> Ints:
        """The index in `samples` of each of these times of the signal that is the piece's own."""
        indices: Ints = np.round(times_s * self.rate_hz).astype(int) - self.start_sample
        return indices.compress((indices >= self.own.start) & (indices < self.own.stop))

    def where(self, kept: Bools) -> Self:
        """The same piece, of which only `kept` samples are pooled. The others still feed the filters."""
        return replace(self, kept=kept)

    def during(self, seconds: Bools) -> Self | None:
        """`where`, for a choice among all the signal's seconds. None if it has none of this piece's own."""
        if not seconds.take(self.seconds, mode="clip").any():
            return None
        times_s = (self.start_sample + 0.5 + np.arange(len(self.samples))) / self.rate_hz
        return self.where(seconds.take(times_s.astype(int), mode="clip"))

    def analytic(self, band: Band) -> Complexes:
        analytic: Complexes = self._filter([band], "signal")[0]
        return analytic

    def whitened(self, bands: Sequence[Band]) -> Complexes:
        """Analytic signals of the slope, shaped (bands, samples), for measures that ignore a band's gain.

        The short filters of the fastest bands pass a little of the slow wave. In the signal itself, that
        would look like fast activity which is locked to the troughs and coherent between sites. The
        bands must be in rising order.
        """
        n_slow = sum(low_hz < _FAST_FROM_HZ for low_hz, _ in bands)
        parts: list[tuple[Sequence[Band], _Form]] = [
            (bands[:n_slow], "slope"),
            (bands[n_slow:], "fast slope"),
        ]
        return np.concatenate([self._filter(*part) for part in parts if part[0]])

    def clear(self, *bands: Band, extra: int = 0) -> Bools:
        """Where these bands are not spoilt, and no masked sample comes within `extra` of their filters."""
        is_clear: Bools = self.clearance > reach(self.rate_hz, *bands) + extra
        for spoilt in self.spoilt_bands:
            if any(map(spoilt.overlaps, bands)):
                times_s = (self.start_sample + np.arange(len(self.samples))) / self.rate_hz
                is_clear &= ~spoilt.touches(times_s, times_s + 1 / self.rate_hz)
        return is_clear

    def usable(self, *bands: Band, extra: int = 0) -> Bools:
        """The clear samples that are kept and are this piece's own."""
        usable = self.clear(*bands, extra=extra) & self.kept
        usable[: self.edges[0]] = usable[self.edges[-1] :] = False
        return usable

    def _filter(self, bands: Sequence[Band], form: _Form) -> Complexes:
        """Each set of bands is filtered only once."""
        key = tuple((low_hz, high_hz) for low_hz, high_hz in bands), form
        if key not in self._filtered:
            bank = _bank(self.rate_hz, key[0], self.conditioned)
            samples = self.samples if form == "signal" else np.gradient(self.samples)
            if form == "fast slope":
                n_taps = 2 * round(_THETA_CUT_S / 2 * self.rate_hz) + 1
                taps = signal.firwin(n_taps, _THETA_CUT_HZ, fs=self.rate_hz).astype(np.float32)
                samples = samples - signal.oaconvolve(samples, taps, "same")
            self._filtered[key] = bank.analytic(np.pad(samples, bank.half_length))
        return self._filtered[key]


@dataclass(frozen=True, eq=False)
class Sums:
    """A result that is made of sums over samples. Adding two pools their samples."""

    summed: ClassVar[tuple[str, ...]]

    def __add__(self, other: Self) -> Self:
        return replace(self, **{name: getattr(self, name) + getattr(other, name) for name in self.summed})


S = TypeVar("S", bound=Sums)


def reach(rate_hz: float, *bands: Band) -> int:
    """How many samples to each side the longest of these filters sees."""
    return max((len(analytic_kernel(rate_hz, (low, high))) // 2 for low, high in bands), default=0)


def margin_s(rate_hz: float, bands: Sequence[Band], extra_s: float = 0) -> int:
    """The margin that these filters need, for an analysis that looks `extra_s` to each side."""
    if not MIN_RATE_HZ <= rate_hz < math.inf:
        raise InputError(f"The rate is {rate_hz:g} Hz. Give the sampling rate in Hz, at least {MIN_RATE_HZ}.")
    for low_hz, high_hz in bands:
        if not (0 < low_hz < high_hz and lowest_rate_hz((low_hz, high_hz)) < rate_hz):
            raise InputError(
                f"A rate of {rate_hz:g} Hz cannot carry the band {low_hz:g}-{high_hz:g} Hz. "
                "Give (low, high) in Hz, with high below 0.43 of the rate."
            )
        if rate_hz / low_hz > MAX_FILTER_CYCLE_SAMPLES:
            raise InputError(
                f"A filter from {low_hz:g} Hz is too long at a rate of {rate_hz:g} Hz. Decimate the signal "
                "to about 1000 Hz first, such as with scipy.signal.resample_poly."
            )
    return math.floor(reach(rate_hz, *bands) / rate_hz + extra_s) + 1


def cut(blocks: Iterable[Block], rate_hz: float, margin: int, *, conditioned: bool) -> Iterator[list[Trace]]:
    """A trace per channel for each piece that holds signal. What lies between blocks counts as masked."""
    waiting: list[Block] = []
    first_s = 0
    for block in chain(blocks, [None]):
        waiting += [block] if block else []
        while waiting:
            start = edge(first_s - margin, rate_hz, 1)
            stop = edge(first_s + PIECE_S + margin, rate_hz, 1)
            if block and block[0] + len(block[1]) < stop:
                break
            columns = joined(waiting, start, stop, waiting[0][1].shape[1]).T
            if np.isfinite(columns).any():
                yield [as_trace(column, rate_hz, start, first_s, conditioned) for column in columns]
            first_s += PIECE_S
            needed_from = edge(first_s - margin, rate_hz, 1)
            waiting = [(at, samples) for at, samples in waiting if at + len(samples) > needed_from]


def joined(blocks: Iterable[Block], start: int, stop: int, n_channels: int) -> Floats:
    """The samples from `start` to `stop`, shaped (samples, channels), with NaN where no block has them."""
    whole = np.full((stop - start, n_channels), np.nan, np.float32, order="F")
    for at, samples in blocks:
        part = samples[max(start - at, 0) : max(stop - at, 0)]
        whole[max(at - start, 0) :][: len(part)] = part
    return whole


def pieces(
    signals: Sequence[ArrayLike], rate_hz: float, margin: int, keep: ArrayLike | None = None
) -> Iterator[list[Trace]]:
    """Cuts plain vectors. NaN marks samples to leave out, and `keep` those to pool."""
    vectors = [np.asarray(each).squeeze() for each in (*signals, *([] if keep is None else [keep]))]
    if any(each.ndim != 1 or len(each) != len(vectors[0]) for each in vectors):
        shapes = ", ".join(str(each.shape) for each in vectors)
        raise InputError(f"The arrays are shaped {shapes}. Give vectors of one length, a channel each.")
    if not np.isfinite(vectors[0]).any():
        raise InputError("The signal holds no finite sample. Check how it was loaded.")
    step = math.ceil(PIECE_S * rate_hz)
    blocks = (
        (at, np.column_stack([each[at : at + step] for each in vectors]))
        for at in range(0, len(vectors[0]), step)
    )
    for traces in cut(blocks, rate_hz, margin, conditioned=False):
        kept = traces[0].kept if keep is None else traces.pop().samples != 0
        yield [_centred(trace).where(kept) for trace in traces]


def pooled(measure: Callable[..., S], cuts: Iterable[list[Trace]]) -> S:
    return reduce(add, (measure(*traces) for traces in cuts))


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Floats:
    """NaN where there is nothing to divide by."""
    divisor = np.asarray(denominator)
    quotient: Floats = np.asarray(numerator) / np.where(divisor > 0, divisor, np.nan)
    return quotient


def decibels(power: ArrayLike) -> Floats:
    return 10 * np.log10(np.where(np.asarray(power) > 0, power, np.nan))


def as_trace(samples: Floats, rate_hz: float, start: int, first_s: int, conditioned: bool) -> Trace:
    """`samples` begins at the signal's sample `start`, and the piece's own seconds at `first_s`."""
    masked = ~np.isfinite(samples)
    index = np.arange(len(samples))
    before = np.maximum.accumulate(np.where(masked, index, -1))
    after = np.minimum.accumulate(np.where(masked, index, len(samples))[::-1])[::-1]
    seconds = np.arange(first_s, first_s + PIECE_S)
    edges = np.array([edge(second, rate_hz, 1) for second in range(first_s, first_s + PIECE_S + 1)]) - start
    clearance = np.minimum(index - before, after - index)
    kept = np.ones(len(samples), bool)
    return Trace(np.where(masked, 0, samples), rate_hz, start, seconds, edges, clearance, kept, conditioned)


def _centred(trace: Trace) -> Trace:
    """The filters pass a little of an offset, and plain arrays may have a large one."""
    is_signal = trace.clearance > 0
    offset = np.float32(trace.samples.sum(dtype=float) / max(is_signal.sum(), 1))
    return replace(trace, samples=(trace.samples - offset) * is_signal)


@lru_cache(maxsize=64)
def _bank(rate_hz: float, bands: tuple[Band, ...], conditioned: bool) -> FilterBank:
    return FilterBank.published(rate_hz, bands, conditioned=conditioned)
