"""Simulated faults for real signal at any rate and gain.

Each takes a clean channel, its rate, a strength and a random generator, and returns the channel with the
fault throughout. Strengths are in standard deviations of the channel unless said otherwise.
"""

import numpy as np
from scipy import signal

_FINE = 8
"""Sharp shapes are drawn this many times as finely as the signal, and filtered as a rig would."""


def plant(fault, x, rate_hz, strength, start_s=0.0, stop_s=np.inf, seed=0):
    times_s = np.arange(len(x)) / rate_hz
    spoilt = fault(x, rate_hz, strength, np.random.default_rng(seed))
    return np.where((times_s >= start_s) & (times_s < stop_s), spoilt, x)


def dead(x, rate_hz, level, random):
    return np.full(len(x), level * x.std())


def white_noise(x, rate_hz, size, random):
    return x.mean() + size * x.std() * random.standard_normal(len(x))


def pink_noise(x, rate_hz, size, random):
    hz = np.fft.rfftfreq(len(x), 1 / rate_hz)
    noise = np.fft.irfft(np.fft.rfft(random.standard_normal(len(x))) * np.sqrt(hz) / (0.3 + hz), len(x))
    return x.mean() + size * x.std() * noise / noise.std()


def filtered_noise(x, rate_hz, size, random):
    """Noise behind a rig's band-pass."""
    noise = _filtered(random.standard_normal(len(x)), rate_hz, (0.5, min(100, rate_hz / 4)))
    return x.mean() + size * x.std() * noise / noise.std()


def rig_noise(x, rate_hz, size, random):
    """Noise from white to 1/f², behind a high-pass of up to 1 Hz and a low-pass from 25 Hz, on a floor."""
    hz = np.fft.rfftfreq(len(x), 1 / rate_hz)
    gains = np.maximum(hz, 0.2) ** -random.uniform(0, 1)
    noise = np.fft.irfft(np.fft.rfft(random.standard_normal(len(x))) * gains, len(x))
    noise = _filtered(noise, rate_hz, (random.uniform(0.1, 1), random.choice([25, 40, 70, 100])))
    return x.mean() + size * x.std() * (noise / noise.std() + random.standard_normal(len(x)) / 300)


def only_hum(x, rate_hz, size, random):
    """Drifting mains with harmonics, over a fiftieth as much noise."""
    times_s = np.arange(len(x)) / rate_hz
    mains_hz = 50 if rate_hz < 150 else random.choice([50, 60])
    phase = 2 * np.pi * np.cumsum(mains_hz + 0.03 * np.sin(times_s / 9)) / rate_hz
    hum = sum(np.sin(n * phase + n) / n**2 for n in range(1, 6) if n * mains_hz < rate_hz / 2)
    return x.mean() + size * x.std() * (np.sqrt(2) * hum + random.standard_normal(len(x)) / 50)


def repeating(x, rate_hz, buffer_s, random):
    return np.resize(x[: round(buffer_s * rate_hz)], len(x))


def chewing(x, rate_hz, size, random):
    """A jaw wave of 4.5 to 7 Hz, with a burst of muscle on each stroke."""
    jaw = np.cos(_wandering_phase(len(x), rate_hz, random.uniform(4.5, 7), 0.04, random))
    return x + size * x.std() * (jaw + 0.7 * np.maximum(jaw, 0) ** 2 * _muscle(len(x), rate_hz, random))


def tense_muscle(x, rate_hz, size, random):
    return x + size * x.std() * _muscle(len(x), rate_hz, random)


def heartbeat(x, rate_hz, size, random):
    """R waves of this height, 6 to 12 a second, with 3% of jitter."""
    period_s = 1 / random.uniform(6, 12)
    times_s = np.cumsum(random.normal(period_s, 0.03 * period_s, int(len(x) / rate_hz / period_s)))
    t = np.arange(-0.04, 0.04, 1 / rate_hz / _FINE) / 0.003
    shape = (1 - t**2) * np.exp(-(t**2) / 2) + 0.25 * np.exp(-(((t - 4) / 2.7) ** 2))
    return x + size * x.std() * _train(times_s, shape, len(x), rate_hz)


def pulse_train(x, rate_hz, size, random):
    """Pulses of 2 to 10 ms at 2 to 40 Hz."""
    times_s = np.arange(0.1, len(x) / rate_hz, 1 / random.choice([2, 5, 8, 10, 13, 20, 25, 40]))
    shape = np.ones(round(random.choice([0.002, 0.005, 0.01]) * rate_hz * _FINE))
    return x + size * x.std() * _train(times_s, shape, len(x), rate_hz)


def random_pulses(x, rate_hz, size, random):
    """Pulses of 5 ms at no fixed rate, about six a second."""
    times_s = np.cumsum(0.05 + random.exponential(0.12, int(8 * len(x) / rate_hz)))
    return x + size * x.std() * _train(times_s, np.ones(round(0.005 * rate_hz * _FINE)), len(x), rate_hz)


def saturation(x, rate_hz, rail, random):
    return x.mean() + np.clip(x - x.mean(), -rail * x.std(), rail * x.std())


def filtered_saturation(x, rate_hz, rail, random):
    clipped = saturation(x, rate_hz, rail, random) - x.mean()
    band_hz = (random.choice([0.1, 0.5, 1]), min(300, 0.4 * rate_hz))
    return x.mean() + _filtered(clipped, rate_hz, band_hz)


def spike_wave(x, rate_hz, size, random):
    """Spikes of this height at 6 to 9 Hz, each with a slower wave after it."""
    phase = _wandering_phase(len(x), rate_hz, random.uniform(6, 9), 0.05, random)
    spike = np.exp(random.uniform(6, 25) * (np.cos(phase) - 1))
    wave = np.exp(1.5 * (np.cos(phase - 2.2) - 1))
    shape = random.choice([-1, 1]) * (spike - 0.4 * wave)
    return x + size * x.std() * (shape - shape.mean())


def sharp_troughs(x, rate_hz, depth, random):
    """A notch of 6 ms in each trough of the channel's own theta, as deep as this share of its size."""
    theta = signal.hilbert(signal.sosfiltfilt(signal.butter(2, (5, 13), "band", fs=rate_hz, output="sos"), x))
    return x - depth * np.abs(theta) * np.exp(60 * (np.cos(np.angle(-theta)) - 1))


def _filtered(x, rate_hz, band_hz):
    high_pass = signal.butter(1, band_hz[0], "high", fs=rate_hz, output="sos")
    return signal.sosfilt(np.vstack([high_pass, signal.butter(4, band_hz[1], fs=rate_hz, output="sos")]), x)


def _muscle(n_samples, rate_hz, random):
    sections = signal.butter(2, (40, min(500, 0.45 * rate_hz)), "band", fs=rate_hz, output="sos")
    noise = signal.sosfilt(sections, random.standard_normal(n_samples))
    return noise / noise.std()


def _wandering_phase(n_samples, rate_hz, mean_hz, spread, random):
    knots_s = np.arange(0, n_samples / rate_hz + 1, 0.4)
    hz = np.interp(np.arange(n_samples) / rate_hz, knots_s, random.normal(1, spread, len(knots_s)))
    return 2 * np.pi * mean_hz * np.cumsum(hz) / rate_hz


def _train(times_s, shape, n_samples, rate_hz):
    onsets = np.zeros(n_samples * _FINE)
    at = np.rint(times_s * rate_hz * _FINE).astype(int)
    onsets[at[at < len(onsets)]] = 1
    return signal.resample_poly(signal.oaconvolve(onsets, shape, "same"), 1, _FINE)
