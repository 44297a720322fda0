"""Plants bursts in real signal, and scores a rule's triggers against them."""

import numpy as np
from scipy import signal


def plant_bursts(x, rate_hz, band_hz, length_s, size_sd, every_s=1.3, from_s=15):
    """The signal with bursts under a Hann window, and their starts.

    At its peak, a burst's envelope is `size_sd` standard deviations of the band-passed signal.
    """
    band = signal.sosfiltfilt(signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos"), x)
    rng, planted = np.random.default_rng(0), np.array(x, float)
    starts_s = np.arange(from_s, len(x) / rate_hz - length_s - 1, every_s)
    times_s = np.arange(round(length_s * rate_hz)) / rate_hz
    for start_s in starts_s:
        frequency_hz = np.interp(rng.random(), [-0.2, 1.2], band_hz)
        carrier = np.cos(2 * np.pi * (frequency_hz * times_s + rng.random()))
        planted[round(start_s * rate_hz) :][: len(times_s)] += (
            size_sd * band.std() * np.hanning(len(times_s)) * carrier
        )
    return planted, starts_s


def delays_s(starts_s, length_s, trigger_times_s):
    """From each burst's start to its first trigger; NaN if none came before it ended."""
    since_s = np.subtract.outer(np.append(trigger_times_s, np.inf), starts_s)
    first_s = np.where(since_s >= 0, since_s, np.inf).min(axis=0)
    return np.where(first_s < length_s, first_s, np.nan)
