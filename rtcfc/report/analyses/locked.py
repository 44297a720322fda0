"""Averages locked to the slow wave's troughs and to the fast wave's peaks."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from rtcfc.arrays import Band, Bools, Complexes, Floats, Ints
from rtcfc.engine.coupling.comodulogram import Grid
from rtcfc.engine.coupling.significance import N_SURROGATES
from rtcfc.engine.coupling.synchrony import CrossSums
from rtcfc.report.analyses.trace import GAMMA_HZ, THETA_HZ, Sums, Trace, margin_s, pieces, pooled, ratio

FAST_GRID = Grid("Fast bands", (), 0, tuple(map(float, range(20, 201, 10))), 10)
_CYCLES_TO_EACH_SIDE = 1.25
_LAGS_TO_EACH_SIDE = 35
SLOT_S = 2
N_SLOTS = 32


def _no_slots() -> Floats:
    return np.zeros((N_SLOTS, 1, 1))


@dataclass(frozen=True, eq=False)
class Average(Sums):
    """The raw signal around some instants."""

    summed = ("n", "total")
    lags_s: Floats
    n: int
    total: Floats

    @property
    def mean(self) -> Floats:
        return ratio(self.total, self.n)


@dataclass(frozen=True, eq=False)
class TroughLocked(Sums):
    """Powers are shaped (frequencies, lags), as shares of each frequency's mean power in the window.

    The p-values are shaped alike, and corrected for the whole map.
    """

    summed = ("raw", "analytic_total", "power_total", "analytic_slots", "power_slots", "phase_slots")
    frequencies_hz: Floats
    raw: Average
    analytic_total: Complexes
    power_total: Floats
    analytic_slots: Complexes | Floats = field(default_factory=_no_slots)
    power_slots: Floats = field(default_factory=_no_slots)
    phase_slots: Complexes | Floats = field(default_factory=_no_slots)

    @property
    def power(self) -> Floats:
        return ratio(self.power_total, self.power_total.mean(axis=1, keepdims=True))

    @property
    def evoked(self) -> Floats:
        """The power of the average: what has the same phase at every trough, as a sharp edge has."""
        scale = self.raw.n * self.power_total.mean(axis=1, keepdims=True)
        return ratio(np.abs(self.analytic_total) ** 2, scale)

    @property
    def induced(self) -> Floats:
        """The rest: what swells at every trough, but with a phase of its own."""
        return self.power - self.evoked

    @property
    def itc(self) -> Floats:
        """Inter-trial coherence: from 0 to 1, how alike the fast phase is at every trough."""
        return ratio(np.abs(self.phase_slots.sum(axis=0)), self.raw.n)

    @cached_property
    def power_p_value(self) -> Floats:
        """Against the same power at every lag."""
        return _flip_test(self.power_slots - self.power_slots.mean(axis=-1, keepdims=True))

    @cached_property
    def evoked_p_value(self) -> Floats:
        return _flip_test(self.analytic_slots)

    @cached_property
    def itc_p_value(self) -> Floats:
        return _flip_test(self.phase_slots)


@dataclass(frozen=True, eq=False)
class TroughCoherence(Sums):
    summed = ("sums", "phase_slots")
    frequencies_hz: Floats
    lags_s: Floats
    sums: CrossSums
    phase_slots: Complexes | Floats = field(default_factory=_no_slots)

    @property
    def coherence(self) -> Floats:
        """Over troughs, shaped (frequencies, lags)."""
        return np.abs(self.sums.coherency)

    @property
    def plv(self) -> Floats:
        return self.sums.plv

    @cached_property
    def p_value(self) -> Floats:
        """Against the same phase locking at every lag, corrected for the whole map."""
        return _flip_test(self.phase_slots - self.phase_slots.mean(axis=-1, keepdims=True))


def trough_locked_power(
    samples: ArrayLike,
    rate_hz: float,
    phase_hz: Band = THETA_HZ,
    *,
    phase_from: ArrayLike | None = None,
    keep: ArrayLike | None = None,
) -> TroughLocked:
    """Total, evoked and induced power around the slow troughs (Tort 2008, López-Azcárate 2013)."""
    signals = [samples if phase_from is None else phase_from, samples]
    cuts = pieces(signals, rate_hz, locked_margin_s(rate_hz, phase_hz), keep)
    return pooled(lambda slow, fast: trough_locked_of(slow, fast, phase_hz), cuts)


def trough_locked_coherence(
    first: ArrayLike,
    second: ArrayLike,
    rate_hz: float,
    phase_hz: Band = THETA_HZ,
    *,
    keep: ArrayLike | None = None,
) -> TroughCoherence:
    """Coherence of two sites' fast bands around the first site's troughs (López-Azcárate 2013)."""
    cuts = pieces([first, second], rate_hz, locked_margin_s(rate_hz, phase_hz), keep)
    return pooled(lambda one, other: trough_coherence_of(one, other, phase_hz), cuts)


def peak_locked_average(
    samples: ArrayLike,
    rate_hz: float,
    phase_hz: Band = THETA_HZ,
    amplitude_hz: Band = GAMMA_HZ,
    *,
    keep: ArrayLike | None = None,
) -> Average:
    """The raw signal averaged on the fast band's largest peaks, at most one per slow cycle (Tort 2008)."""
    cuts = pieces([samples], rate_hz, locked_margin_s(rate_hz, phase_hz, amplitude_hz), keep)
    return pooled(lambda trace: peak_locked_of(trace, phase_hz, amplitude_hz), cuts)


def locked_margin_s(rate_hz: float, phase_hz: Band, *other_bands: Band) -> int:
    return margin_s(rate_hz, [phase_hz, *other_bands], 2 * _CYCLES_TO_EACH_SIDE / phase_hz[0])


def trough_locked_of(slow: Trace, fast: Trace, phase_hz: Band) -> TroughLocked:
    grid = FAST_GRID.within(slow.rate_hz)
    lags = _lags(slow.rate_hz, phase_hz)
    index = _troughs(slow, phase_hz, fast.clear(*grid.amplitude_bands, extra=lags[-1]))[:, None] + lags
    analytic = fast.whitened(grid.amplitude_bands)[:, index]
    raw = Average(lags / slow.rate_hz, len(index), slow.samples[index].sum(axis=0, dtype=float))
    size = np.abs(analytic)
    slotted = _slots_of(slow, index[:, 0])
    vectors = slotted(analytic)
    power = slotted(size * size)
    phases = slotted(analytic * _inverse(size))
    totals = vectors.sum(axis=0, dtype=complex), power.sum(axis=0, dtype=float)
    return TroughLocked(np.array(grid.amplitude_hz), raw, *totals, vectors, power, phases)


def trough_coherence_of(first: Trace, second: Trace, phase_hz: Band) -> TroughCoherence:
    grid = FAST_GRID.within(first.rate_hz)
    lags = _lags(first.rate_hz, phase_hz)
    index = _troughs(first, phase_hz, second.clear(*grid.amplitude_bands, extra=lags[-1]))[:, None] + lags
    one, other = (trace.whitened(grid.amplitude_bands)[:, index] for trace in (first, second))
    cross = one * other.conj()
    phases = _slots_of(first, index[:, 0])(cross * _inverse(np.abs(cross)))
    sums = CrossSums.of(one, other, axis=1)
    return TroughCoherence(np.array(grid.amplitude_hz), lags / first.rate_hz, sums, phases)


def peak_locked_of(trace: Trace, phase_hz: Band, amplitude_hz: Band) -> Average:
    half = _lags(trace.rate_hz, phase_hz)[-1]
    lags = np.arange(-half, half + 1)
    peaks, _ = signal.find_peaks(trace.analytic(amplitude_hz).real, distance=_cycle(trace.rate_hz, phase_hz))
    peaks = peaks[trace.usable(amplitude_hz, extra=half)[peaks]]
    total = trace.samples[peaks[:, None] + lags].sum(axis=0, dtype=float)
    return Average(lags / trace.rate_hz, len(peaks), total)


def _inverse(size: Floats) -> Floats:
    return 1 / np.maximum(size, 1e-30)


def _slots_of(trace: Trace, troughs: Ints) -> Callable[[np.ndarray], np.ndarray]:
    """Sums (frequencies, troughs, lags) into (slots, frequencies, lags). Neighbours share a slot."""
    slots = (trace.start_sample + troughs) // round(SLOT_S * trace.rate_hz) % N_SLOTS
    membership = (slots == np.arange(N_SLOTS)[:, None]).astype(np.float32)

    def slotted(values: np.ndarray) -> np.ndarray:
        parts = np.ascontiguousarray(values).view(np.float32)
        sums: np.ndarray = (membership @ parts).view(values.dtype).swapaxes(0, 1)
        return sums

    return slotted


def _flip_test(slots: Complexes | Floats) -> Floats:
    """Is the sum over slots more than chance? Each frequency counts by a scale that no sign changes."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (1 + N_SURROGATES, len(slots)))
    signs[0] = 1
    scale = np.sqrt((np.abs(slots).astype(float) ** 2).mean(axis=(0, 2)))[:, None]
    sizes = np.nan_to_num(ratio(np.abs(np.tensordot(signs, slots, 1)), scale))
    largest = sizes.max(axis=(1, 2), initial=0)
    p_value: Floats = np.mean(largest >= sizes[0, ..., None] * (1 - 1e-6), axis=-1)
    return p_value


def _cycle(rate_hz: float, band: Band) -> float:
    return 2 * rate_hz / (band[0] + band[1])


def _lags(rate_hz: float, phase_hz: Band) -> Ints:
    half = round(_CYCLES_TO_EACH_SIDE * _cycle(rate_hz, phase_hz))
    step = max(1, round(half / _LAGS_TO_EACH_SIDE))
    return np.arange(-(half // step), half // step + 1) * step


def _troughs(slow: Trace, phase_hz: Band, allowed: Bools) -> Ints:
    analytic = slow.analytic(phase_hz)
    is_trough = (analytic.real < 0) & (analytic.imag < 0) & (np.roll(analytic.imag, 1) >= 0)
    return np.flatnonzero(
        is_trough & allowed & slow.usable(phase_hz, extra=_lags(slow.rate_hz, phase_hz)[-1])
    )
