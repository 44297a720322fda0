"""Comodulograms in successive windows around an event, pooled over trials (Tort 2008)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from rtcfc.arrays import Floats, Ints
from rtcfc.engine.coupling.comodulogram import Comodulator, Grid, pool_cells
from rtcfc.engine.coupling.significance import N_SURROGATES
from rtcfc.events.histogram import N_BINS, PhaseHistogram
from rtcfc.report.analyses.comodulograms import Comodulogram, fit_grid, rank_map
from rtcfc.report.analyses.trace import Trace, margin_s, pieces
from rtcfc.report.analyses.trials import SPAN_S, WINDOW_S, evenly_chosen, spaced
from rtcfc_streams import InputError

MIN_MAP_TRIALS = 20
"""Fewer have too few swaps for a p-value of 0.01."""
MAX_MAP_TRIALS = 100
N_WINDOWS = round(2 * SPAN_S / WINDOW_S)
_MAX_SWAPS = 25


@dataclass(frozen=True, eq=False)
class EventComodulograms:
    window_s: Floats
    """The centre of each window."""
    maps: list[Comodulogram]
    """One for each window, whose `seconds` is the number of trials."""


class EventMapPool:
    """Takes trials two at a time. Swapping their amplitudes keeps all that the event itself evokes."""

    def __init__(self, times_s: ArrayLike, grid: Grid, seed: int = 0, n_windows: int = N_WINDOWS) -> None:
        self._times_s = evenly_chosen(spaced(times_s), MAX_MAP_TRIALS)
        self._grid, self._seed, self._n_windows = grid, seed, n_windows
        cells = n_windows, len(grid.phase_hz)
        self._own = PhaseHistogram(
            np.zeros((*cells, len(grid.amplitude_hz), N_BINS)), np.zeros((*cells, 1, N_BINS))
        )
        self._swaps = np.zeros((_MAX_SWAPS, *self._own.sums.shape), np.float32)
        """What swapping each pair of trials would add to the sums."""
        self._waiting: tuple[Ints, Floats] | None = None
        self.n_trials = 0

    def add(self, slow: Trace, fast: Trace) -> None:
        half = round(self._n_windows * WINDOW_S / 2 * slow.rate_hz)
        comodulator = _comodulator(slow.rate_hz, self._grid, slow.conditioned, half)
        for event in slow.own_samples_at(self._times_s):
            reach = half + comodulator.reach
            if slow.clearance[event] > reach and fast.clear(*self._grid.amplitude_bands, extra=half)[event]:
                span = slice(event - reach, event + reach)
                self._add_trial(
                    comodulator.bins(slow.samples[span]), comodulator.amplitudes(fast.samples[span])
                )

    def _add_trial(self, bins: Ints, amplitudes: Floats) -> None:
        if self._waiting is None:
            self._waiting = bins, amplitudes
            return
        (other_bins, other_amplitudes), self._waiting = self._waiting, None
        swap = self._swaps[self.n_trials // 2 % _MAX_SWAPS]
        for phases, own, swapped in (
            (bins, amplitudes, other_amplitudes),
            (other_bins, other_amplitudes, amplitudes),
        ):
            both = pool_cells(phases, np.hstack([own, swapped - own]), self._n_windows)
            self._own += PhaseHistogram(both.sums[:, :, : own.shape[1]], both.counts)
            swap += both.sums[:, :, own.shape[1] :]
        self.n_trials += 2

    def result(self) -> EventComodulograms | None:
        if self.n_trials < MIN_MAP_TRIALS:
            return None
        is_swapped = np.random.default_rng(self._seed).integers(2, size=(1 + N_SURROGATES, _MAX_SWAPS))
        is_swapped[0] = 0
        maps = []
        for window in range(self._n_windows):
            own = self._own[window]
            sums = own.sums + np.tensordot(is_swapped.astype(np.float32), self._swaps[:, window], 1)
            maps.append(rank_map(own, PhaseHistogram(sums, own.counts), self._grid, self.n_trials))
        return EventComodulograms((np.arange(self._n_windows) - self._n_windows // 2) * WINDOW_S, maps)


def event_comodulograms(
    samples: ArrayLike,
    rate_hz: float,
    times_s: ArrayLike,
    *,
    phase_from: ArrayLike | None = None,
    grid: str = "theta",
) -> EventComodulograms:
    """A comodulogram for each second from 2.5 s before the events to 2.5 s after, over up to 100 of them."""
    fitted = fit_grid(grid, rate_hz)
    pool = EventMapPool(times_s, fitted)
    signals = [samples if phase_from is None else phase_from, samples]
    for slow, fast in pieces(signals, rate_hz, margin_s(rate_hz, fitted.phase_bands, SPAN_S)):
        pool.add(slow, fast)
    if (result := pool.result()) is None:
        raise InputError(
            f"Only {pool.n_trials} events have enough usable signal on both sides. Give at least "
            f"{MIN_MAP_TRIALS}, {WINDOW_S:g} s apart or more, in seconds from the first sample."
        )
    return result


@lru_cache(maxsize=4)
def _comodulator(rate_hz: float, grid: Grid, conditioned: bool, length: int) -> Comodulator:
    """One for each `length`, since a comodulator keeps its filters' spectra for one length only."""
    return Comodulator(rate_hz, grid, conditioned=conditioned)
