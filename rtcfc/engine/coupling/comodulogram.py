"""The MI over a grid of phase and amplitude frequencies, from the filters and histograms of the live path."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import sparse

from rtcfc.arrays import Band, Floats, Ints
from rtcfc.engine.dsp.bank import FilterBank
from rtcfc.engine.dsp.filters import constant_width_kernel, lowest_rate_hz
from rtcfc.events.histogram import N_BINS, PhaseHistogram, phase_bins

_MAX_TAIL_S = 2.9


@dataclass(frozen=True)
class Grid:
    """Band centres and their nominal widths."""

    title: str
    phase_hz: tuple[float, ...]
    phase_width_hz: float
    amplitude_hz: tuple[float, ...]
    amplitude_width_hz: float
    has_constant_width: bool = False
    """Whether the fast filters are as wide as stated. The published ones widen with frequency."""

    @property
    def phase_bands(self) -> list[Band]:
        return [_band(centre_hz, self.phase_width_hz) for centre_hz in self.phase_hz]

    @property
    def amplitude_bands(self) -> list[Band]:
        return [_band(centre_hz, self.amplitude_width_hz) for centre_hz in self.amplitude_hz]

    def within(self, rate_hz: float) -> Self:
        """Without the amplitude bands that `rate_hz` cannot carry."""
        fits = (
            hz for hz in self.amplitude_hz if lowest_rate_hz(_band(hz, self.amplitude_width_hz)) < rate_hz
        )
        return replace(self, amplitude_hz=tuple(fits))


def _band(centre_hz: float, width_hz: float) -> Band:
    return centre_hz - width_hz / 2, centre_hz + width_hz / 2


def _steps(first_hz: float, last_hz: float, step_hz: float) -> tuple[float, ...]:
    return tuple(np.arange(first_hz, last_hz + step_hz / 2, step_hz, dtype=float).tolist())


# On the papers' grids, a fast filter passes about 28% of its centre frequency, whatever its nominal width.
# Below 60 Hz that cuts off the side bands that carry theta modulation, so the last grid is for slow gamma.
GRIDS = {
    "theta": Grid("Theta phase (Scheffzük 2011)", _steps(3, 20, 1), 4, _steps(20, 200, 5), 10),
    "theta_fine": Grid("Theta phase, fine (Tort 2008)", _steps(3, 20, 1), 2, _steps(20, 200, 2), 4),
    "delta": Grid("Delta phase (López-Azcárate 2013)", _steps(1, 12, 0.25), 1, _steps(14, 200, 2), 4),
    "constant": Grid(
        "Theta phase, 30 Hz bands", _steps(3, 14, 1), 4, _steps(30, 350, 10), 30, has_constant_width=True
    ),
}


class Comodulator:
    """Turns samples into histograms shaped (blocks, phase bands, amplitude bands, bins)."""

    def __init__(self, rate_hz: float, grid: Grid, *, conditioned: bool = False) -> None:
        self.grid = grid.within(rate_hz)
        # The slowest band waits three of its cycles anyway. Whole Hilbert tails keep even tiny MIs exact.
        tail_s = _MAX_TAIL_S / max(1, min(self.grid.phase_bands)[0])
        published = partial(FilterBank.published, rate_hz, conditioned=conditioned, tail_s=tail_s)
        self._phases = published(self.grid.phase_bands)
        if grid.has_constant_width:
            self._amplitudes = FilterBank(
                [constant_width_kernel(rate_hz, b) for b in self.grid.amplitude_bands]
            )
        else:
            self._amplitudes = published(self.grid.amplitude_bands)
        self.reach = max(self._phases.half_length, self._amplitudes.half_length)

    def histograms(self, for_phase: Floats, for_amplitude: Floats, n_blocks: int = 1) -> PhaseHistogram:
        """Both signals are finite vectors with `reach` extra samples at each end. Blocks are equally long."""
        return pool_cells(self.bins(for_phase), self.amplitudes(for_amplitude), n_blocks)

    def bins(self, samples: Floats) -> Ints:
        """Shaped (phase bands, samples), less `reach` at each end."""
        slow = self._phases.analytic(samples, self.reach)
        return np.array([phase_bins(band.real, band.imag) for band in slow], np.int8)

    def amplitudes(self, samples: Floats) -> Floats:
        """Shaped (samples, amplitude bands), less `reach` at each end."""
        return np.ascontiguousarray(np.abs(self._amplitudes.analytic(samples, self.reach)).T)


def pool_cells(bins: Ints, amplitudes: Floats, n_blocks: int) -> PhaseHistogram:
    """Every amplitude band by the bins of every phase band, in equally long blocks."""
    n_phases, n_samples = bins.shape
    n_cells = n_blocks * n_phases * N_BINS
    blocks = (np.arange(n_samples) * n_blocks // n_samples).astype(np.int32)
    cells = (blocks * (n_phases * N_BINS))[:, None] + np.arange(0, n_phases * N_BINS, N_BINS, dtype=np.int32)
    cells += bins.T
    # A column per sample, with a one in its bin of each phase band.
    ones = np.ones(cells.size, np.float32)
    columns = np.arange(0, cells.size + 1, n_phases, dtype=np.int32)
    membership = sparse.csc_array((ones, cells.ravel(), columns), (n_cells, n_samples))
    sums = (membership @ amplitudes).reshape(n_blocks, n_phases, N_BINS, -1).swapaxes(-1, -2)
    counts = (membership @ ones[:n_samples]).reshape(n_blocks, n_phases, 1, N_BINS)
    return PhaseHistogram(sums.astype(float), counts.astype(float))
