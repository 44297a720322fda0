"""Band power and MI in windows locked to events and pooled over trials (Tort 2008)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rtcfc.arrays import Band, Floats, Ints
from rtcfc.engine.coupling.significance import N_SURROGATES, judge
from rtcfc.engine.dsp.spectrum import frequencies, periodogram
from rtcfc.events.histogram import N_BINS, PhaseHistogram, phase_bins
from rtcfc.report.analyses.trace import GAMMA_HZ, THETA_HZ, Trace, decibels, margin_s, pieces, ratio
from rtcfc_streams import InputError

MIN_TRIALS = 6
"""Fewer have too few orders for a p-value of 0.01."""
SPAN_S = 2.5
SHUFFLED_TOGETHER = 40
WINDOW_CENTRES_S = np.arange(-2, 2.25, 0.5)
WINDOW_S = 1.0
WINDOW_SPECTRUM_HZ = np.arange(1.0, 201)
_POWER_STEPS = 20


@dataclass(frozen=True, eq=False)
class EventLocked:
    n_trials: int
    window_s: Floats
    """The centres of the 1 s windows that `mi`, `chance_mi` and `p_value` describe."""
    mi: Floats
    chance_mi: Floats
    """A larger MI has p ≤ 0.01 against 200 pairings of each trial's phase with another's amplitude."""
    p_value: Floats
    power_time_s: Floats
    power_db: Floats
    """Of the slow band and then the fast one, against the first second of the span."""
    power_error_db: Floats
    """The standard error over trials."""


def spaced(times_s: ArrayLike) -> Floats:
    """In order, without any that comes less than a window after the last one kept.

    Samples that two trials share would count twice in the MI, but not in its surrogates.
    """
    kept = [-np.inf]
    for time_s in np.sort(np.asarray(times_s, float).ravel()).tolist():
        if time_s - kept[-1] >= WINDOW_S - 1e-6:
            kept.append(time_s)
    return np.array(kept[1:])


def evenly_chosen(times_s: Floats, most: int) -> Floats:
    places: Ints = np.linspace(0, len(times_s) - 1, min(len(times_s), most)).round().astype(int)
    return times_s[places]


def window_spectra(trace: Trace, times_s: Floats) -> list[Floats]:
    """The density at `WINDOW_SPECTRUM_HZ` in the window around each event that the piece owns, if usable."""
    half = round(WINDOW_S / 2 * trace.rate_hz)
    events = trace.own_samples_at(times_s)
    events = events[trace.clearance[events] > half]
    hz = frequencies(2 * half, trace.rate_hz)
    densities = periodogram(trace.samples[events[:, None] + np.arange(-half, half)], trace.rate_hz)
    return [np.interp(WINDOW_SPECTRUM_HZ, hz, density).astype(np.float32) for density in densities]


class TrialPool:
    """Pools any number of trials in constant memory, by shuffling neighbouring trials among themselves."""

    def __init__(self, times_s: ArrayLike, phase_hz: Band, amplitude_hz: Band, seed: int = 0) -> None:
        self._times_s = spaced(times_s)
        self._bands = phase_hz, amplitude_hz
        self._rng = np.random.default_rng(seed)
        self._waiting: list[tuple[Ints, Floats]] = []
        self._pools = PhaseHistogram.empty(1 + N_SURROGATES, len(WINDOW_CENTRES_S))
        self._power = np.zeros((2, 2, _POWER_STEPS))
        self.n_trials = 0

    def add(self, slow: Trace, fast: Trace) -> None:
        """Takes the trials whose event this piece owns, if all of their span is usable."""
        phase_hz, amplitude_hz = self._bands
        half = round(SPAN_S * slow.rate_hz)
        if not len(events := slow.own_samples_at(self._times_s)):
            return
        usable = slow.usable(phase_hz, extra=half) & fast.clear(amplitude_hz, extra=half)
        steps = np.arange(_POWER_STEPS + 1) * 2 * half // _POWER_STEPS
        for event in events[usable[events]]:
            span = slice(event - half, event + half)
            phase = slow.analytic(phase_hz)[span]
            amplitude = np.abs(fast.analytic(amplitude_hz)[span])
            squares = np.array([np.abs(phase), amplitude], float) ** 2
            power = np.add.reduceat(squares, steps[:-1], axis=1) / np.diff(steps)
            self._power += power, power**2
            self._waiting.append((phase_bins(phase.real, phase.imag), amplitude))
            self.n_trials += 1
            if len(self._waiting) == SHUFFLED_TOGETHER:
                self._shuffle()

    def result(self) -> EventLocked | None:
        if self.n_trials < MIN_TRIALS:
            return None
        self._shuffle()
        p_value, chance_mi = judge(self._pools.mi)
        mean, mean_square = self._power / self.n_trials
        error = np.sqrt(np.maximum(mean_square - mean**2, 0) / (self.n_trials - 1))
        times_s = ((np.arange(_POWER_STEPS) + 0.5) / _POWER_STEPS * 2 - 1) * SPAN_S
        power_db = decibels(ratio(mean, mean[:, times_s < 1 - SPAN_S].mean(axis=1, keepdims=True)))
        mi = self._pools[0].mi
        error_db = decibels(1 + ratio(error, mean))
        return EventLocked(
            self.n_trials, WINDOW_CENTRES_S, mi, chance_mi, p_value, times_s, power_db, error_db
        )

    def _shuffle(self) -> None:
        if not self._waiting:
            return
        bins, amplitudes = (np.array(each) for each in zip(*self._waiting, strict=True))
        self._waiting = []
        trials = np.arange(len(bins))
        partners = np.vstack([trials, self._rng.permuted(np.tile(trials, (N_SURROGATES, 1)), axis=1)])
        samples_per_s = bins.shape[1] / (2 * SPAN_S)
        for window, centre_s in enumerate(WINDOW_CENTRES_S):
            span = slice(
                *(round((SPAN_S + centre_s + side) * samples_per_s) for side in (-WINDOW_S / 2, WINDOW_S / 2))
            )
            membership = (bins[:, None, span] == np.arange(N_BINS)[:, None]).astype(np.float32)
            every_pairing = membership @ amplitudes[:, span].T
            self._pools.sums[:, window] += every_pairing[trials, :, partners].sum(axis=1, dtype=float)
            self._pools.counts[:, window] += membership.sum(axis=(0, 2))


def event_locked(
    samples: ArrayLike,
    rate_hz: float,
    times_s: ArrayLike,
    phase_hz: Band = THETA_HZ,
    amplitude_hz: Band = GAMMA_HZ,
    *,
    phase_from: ArrayLike | None = None,
) -> EventLocked:
    """Band power and MI from 2.5 s before to 2.5 s after the events, against trial-shuffled surrogates.

    An event less than 1 s after the last one used is skipped.
    """
    pool = TrialPool(times_s, phase_hz, amplitude_hz)
    signals = [samples if phase_from is None else phase_from, samples]
    for slow, fast in pieces(signals, rate_hz, margin_s(rate_hz, [phase_hz, amplitude_hz], SPAN_S)):
        pool.add(slow, fast)
    if (result := pool.result()) is None:
        raise InputError(
            f"Only {pool.n_trials} events have {SPAN_S:g} s of usable signal on both sides. "
            f"Give at least {MIN_TRIALS}, {WINDOW_S:g} s apart or more, in seconds from the first sample."
        )
    return result
