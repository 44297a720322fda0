"""Spikes and ripples along a probe, which mark the cell layer (Scheffer-Teixeira 2012)."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from rtcfc.arrays import Band, Bools, Floats
from rtcfc.engine.dsp.filters import lowest_rate_hz
from rtcfc.events.histogram import N_BINS, PhaseHistogram, phase_bins
from rtcfc.report.analyses.blocks import Blocks, judge_pools
from rtcfc.report.analyses.bursts import BURST_HZ, fast_bursts
from rtcfc.report.analyses.trace import THETA_HZ, margin_s, pieces, ratio
from rtcfc_streams import InputError

MIN_SPIKE_RATE_HZ = 5000
"""The lowest sampling rate that shows spikes."""
SPIKE_HZ = 500, 5000
THRESHOLD_SDS = 4.5
_DEAD_S = 0.001
_RINGING_S = 0.005
_FEW_SPIKES_PER_S = 2
_MIN_RIPPLES = 5
STANDS_OUT = 2
"""Times the median site."""


@dataclass(frozen=True, eq=False)
class MultiUnit:
    per_s: float
    per_s_by_phase: Floats
    """In 18 bins, of which the first starts at -180°."""
    preferred_phase_deg: float
    """NaN if the locking may be chance."""
    p_value: float


@dataclass(frozen=True, eq=False)
class Layers:
    """A value per site. NaN where the rate is too low, or there is no signal."""

    spikes_per_s: Floats
    ripples_per_minute: Floats
    ripple_amplitude: Floats
    """The median peak. Zero for a site with fewer than 5 ripples."""
    burst_amplitude: Floats
    """The same however few there are, and with none, the size that would have been noticed."""

    @property
    def cell_layer(self) -> int | None:
        """The index of its site, if one stands out."""
        for values, unseen in (
            (self.spikes_per_s, _FEW_SPIKES_PER_S),
            (self.ripple_amplitude, self.burst_amplitude),
        ):
            if np.isfinite(values).any() and np.nanmax(values) > STANDS_OUT * np.nanmedian(
                np.maximum(values, unseen)
            ):
                return int(np.nanargmax(values))
        return None


def cell_layer(samples: ArrayLike, rate_hz: float) -> Layers:
    """`samples` is shaped (samples, sites), as recorded. Ripples need time outside theta."""
    probe = np.asarray(samples)
    if probe.ndim != 2 or not 1 < probe.shape[1] < len(probe):
        raise InputError(f"The array is shaped {probe.shape}. Give (samples, sites), with two sites or more.")
    margin_s(rate_hz, [BURST_HZ] if rate_hz < MIN_SPIKE_RATE_HZ else [])
    slow, step = _decimated(probe, rate_hz)
    spikes = spike_rates(_by_second(probe, rate_hz), rate_hz) if rate_hz >= MIN_SPIKE_RATE_HZ else np.nan
    return Layers(np.full(probe.shape[1], spikes), *ripples_by_site(slow, rate_hz / step))


def multi_unit_activity(
    samples: ArrayLike, rate_hz: float, phase_hz: Band = THETA_HZ, *, phase_from: ArrayLike | None = None
) -> MultiUnit:
    """Spikes by the slow wave's phase. Give the signal as recorded, at 5 kHz or more."""
    wide, for_phase = (
        np.asarray(each).squeeze() for each in (samples, samples if phase_from is None else phase_from)
    )
    if not MIN_SPIKE_RATE_HZ <= rate_hz < np.inf:
        raise InputError(
            f"A rate of {rate_hz:g} Hz shows no spikes. They need {MIN_SPIKE_RATE_HZ} Hz or more."
        )
    if wide.ndim != 1 or wide.shape != for_phase.shape or len(wide) < rate_hz:
        raise InputError("Give vectors of one length, a channel each, that last a second or more.")
    slow, step = _decimated(for_phase, rate_hz)
    found = [_spikes(second, rate_hz) for second in _by_second(wide[:, None], rate_hz)]
    # Both per sample of the slow signal.
    spikes, watched = (
        np.add.reduceat(np.concatenate(each)[:, 0], np.arange(0, len(wide), step), dtype=float)
        for each in zip(*found, strict=True)
    )
    blocks = Blocks()
    for (trace,) in pieces([slow], rate_hz / step, margin_s(rate_hz / step, [phase_hz])):
        at = np.flatnonzero(trace.usable(phase_hz))
        analytic = trace.analytic(phase_hz)[at]
        second = np.searchsorted(trace.edges, at, side="right") - 1
        cells = second * N_BINS + phase_bins(analytic.real, analytic.imag)
        totals = (
            np.bincount(cells, each[at + trace.start_sample], len(trace.seconds) * N_BINS)
            for each in (spikes, watched)
        )
        blocks.add(PhaseHistogram(*(each.reshape(-1, 1, N_BINS).astype(float) for each in totals)))
    if not blocks.n_seconds:
        return MultiUnit(np.nan, np.full(N_BINS, np.nan), np.nan, np.nan)
    (pooled,), (sums, counts) = (
        judge_pools(blocks.all, rate_hz),
        (each.sum(axis=(0, 1)) for each in (blocks.all.sums, blocks.all.counts)),
    )
    phase_deg = pooled.preferred_phase_deg if pooled.is_real else np.nan
    return MultiUnit(
        float(rate_hz * sums.sum() / counts.sum()), rate_hz * ratio(sums, counts), phase_deg, pooled.p_value
    )


def spike_rates(seconds: Iterable[Floats], rate_hz: float) -> Floats:
    """For each site, per second. Each piece is shaped (samples, sites), with NaN for what is masked."""
    spikes, watched = np.sum([np.sum(_spikes(second, rate_hz), axis=1) for second in seconds], axis=0)
    return rate_hz * ratio(spikes, watched)


def ripples_by_site(samples: Floats, rate_hz: float) -> Floats:
    """The three ripple measures of `Layers`. `samples` is shaped (samples, sites)."""
    measures = np.full((3, samples.shape[1]), np.nan)
    for site in np.flatnonzero(np.isfinite(samples).any(axis=0) & (rate_hz > lowest_rate_hz(BURST_HZ))):
        if (bursts := fast_bursts(samples[:, site], rate_hz)).seconds:
            amplitude = bursts.median("peak_amplitude") if bursts.n else bursts.threshold
            measures[:, site] = bursts.per_minute, amplitude * (bursts.n >= _MIN_RIPPLES), amplitude
    return measures


def _spikes(samples: Floats, rate_hz: float) -> tuple[Bools, Bools]:
    """Where a spike has its trough, and where one could have been seen. Both are shaped like `samples`."""
    is_signal = np.isfinite(samples).T
    ringing = round(_RINGING_S * rate_hz)
    watched = ndimage.minimum_filter1d(is_signal, 2 * ringing + 1, mode="constant")
    spikes = np.zeros(watched.shape, bool)
    band = signal.butter(2, (SPIKE_HZ[0], min(SPIKE_HZ[1], 0.45 * rate_hz)), "band", fs=rate_hz, output="sos")
    for site in np.flatnonzero(watched.any(axis=1)):
        passed = signal.sosfiltfilt(band, np.where(is_signal[site], samples[:, site], 0))
        deviation = np.median(np.abs(passed[watched[site]])) / 0.6745
        troughs, _ = signal.find_peaks(-passed, THRESHOLD_SDS * deviation, distance=_DEAD_S * rate_hz)
        spikes[site, troughs] = True
        watched[site] &= np.ptp(samples[is_signal[site], site]) > 0
    return (spikes & watched).T, watched.T


def _by_second(samples: Floats, rate_hz: float) -> Iterator[Floats]:
    return (samples[at : at + round(rate_hz)].astype(float) for at in range(0, len(samples), round(rate_hz)))


def _decimated(samples: Floats, rate_hz: float) -> tuple[Floats, int]:
    """To about 1 kHz, with the factor."""
    step = max(1, int(rate_hz / 1000))
    return signal.resample_poly(samples.astype(np.float32), 1, step, padtype="edge"), step
