"""The periodogram. Averaging it over overlapping segments is Welch's method."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from rtcfc.arrays import Complexes, Floats


def frequencies(n_fft: int, rate_hz: float, top_hz: float = math.inf) -> Floats:
    """Those of a periodogram, in Hz."""
    hz: Floats = fft.rfftfreq(n_fft, 1 / rate_hz)
    return hz[hz <= top_hz]


def periodogram(
    segments: Floats, rate_hz: float, n_fft: int | None = None, n_bins: int | None = None
) -> Floats:
    """The one-sided power density of each segment on the last axis, in the signal's unit squared per Hz.

    A segment loses its mean, gets a Hann taper, and is padded to `n_fft`. Only the first `n_bins` are given.
    """
    coefficients = tapered_transform(segments, rate_hz, n_fft)[..., :n_bins]
    density: Floats = coefficients.real**2 + coefficients.imag**2
    return density


def tapered_transform(segments: Floats, rate_hz: float, n_fft: int | None = None) -> Complexes:
    """The Fourier coefficients behind `periodogram`, for cross spectra."""
    n_samples = segments.shape[-1]
    centred = segments - segments.sum(axis=-1, keepdims=True) / n_samples
    centred *= _taper(n_samples, rate_hz)
    coefficients: Complexes = fft.rfft(centred, n_fft, overwrite_x=True)
    return coefficients


@lru_cache(maxsize=64)
def _taper(n_samples: int, rate_hz: float) -> Floats:
    """Hann's, scaled so that the squared coefficients are a density."""
    taper = np.sin(np.pi * np.arange(n_samples) / n_samples) ** 2
    scaled: Floats = (taper * np.sqrt(2 / (rate_hz * taper @ taper))).astype(np.float32)
    return scaled
