"""The measures of a depth profile that are not the MI itself (Scheffer-Teixeira 2012)."""

from collections.abc import Sequence

import numpy as np

from rtcfc.arrays import Band, Complexes, Floats
from rtcfc.events.layout import PairLayout

THETA_HZ: Band = (6, 12)
_GAMMA_TO_HFO_HZ = 110


def in_order(order: Sequence[str], channels: Sequence[str], values: Floats) -> Floats:
    """Rearrange the last axis from `channels` to `order`, with NaN for a channel that is absent."""
    places = {name: place for place, name in enumerate(channels)}
    padded = np.concatenate([values, np.full((*values.shape[:-1], 1), np.nan, values.dtype)], axis=-1)
    return padded[..., [places.get(name, -1) for name in order]]


def gamma_and_hfo(pairs: Sequence[PairLayout]) -> tuple[PairLayout, PairLayout] | None:
    """The first gamma pair and HFO pair that have the same phase band."""
    gammas = [pair for pair in pairs if sum(pair.amplitude_hz) / 2 < _GAMMA_TO_HFO_HZ]
    hfos = [pair for pair in pairs if pair not in gammas]
    return next(((gamma, hfo) for gamma in gammas for hfo in hfos if gamma.phase_hz == hfo.phase_hz), None)


def hfo_share(gamma_mi: Floats, hfo_mi: Floats) -> Floats:
    """HFO / (gamma + HFO)."""
    total = gamma_mi + hfo_mi
    return hfo_mi / np.where(total > 0, total, np.nan)


def power_and_lead(analytic: Floats, reference: int) -> tuple[Floats, Floats]:
    """Each channel's power in dB, and how many degrees it leads `reference`. NaN for a channel of zeros.

    `analytic` holds the real and imaginary parts, shaped (2, samples, channels).
    """
    power = np.einsum("psc,psc->c", analytic, analytic) / (2 * analytic.shape[1])
    (real, imaginary), (reference_real, reference_imaginary) = analytic, analytic[:, :, reference]
    cosine = reference_real @ real + reference_imaginary @ imaginary
    sine = reference_real @ imaginary - reference_imaginary @ real
    lead_deg = np.where((cosine != 0) | (sine != 0), np.rad2deg(np.arctan2(sine, cosine)), np.nan)
    return 10 * np.log10(np.where(power > 0, power, np.nan)), lead_deg


def source_density(analytic: Floats, reference: int) -> Complexes:
    """The current source density of the slow wave, along evenly spaced sites. Sinks are negative.

    At the phase φ of `reference`, a site's density is the real part of its value times exp(iφ). It is NaN at
    both ends, and at or beside a channel of zeros.
    """
    waves = analytic[0] + 1j * analytic[1]
    phasors = np.exp(-1j * np.angle(waves[:, reference]))
    potentials = np.where(analytic.any(axis=(0, 1)), phasors @ waves / len(waves), np.nan)
    density: Complexes = np.pad(-np.diff(potentials, 2), 1, constant_values=np.nan)
    return density
