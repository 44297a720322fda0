"""Turns the last few seconds of signal into the features that tell the states apart."""

import math
from collections import deque

import numpy as np
from scipy.ndimage import maximum_filter1d

from rtcfc.arrays import Band, Bools, Floats
from rtcfc.engine.dsp.spectrum import frequencies, periodogram
from rtcfc.events.state_names import DELTA, FEATURES, GAMMA, SIGMA, THETA_DELTA, THETA_PEAK

SEGMENT_S = 2
SEGMENTS_PER_WINDOW = 3
"""Segments start a second apart, so the spectrum covers four seconds."""

DELTA_HZ, THETA_HZ, SIGMA_HZ, GAMMA_HZ = (1, 4), (6, 10), (11, 20), (40, 100)
THETA_PEAK_HZ = (5, 11)
EMG_HZ, SHARED_MUSCLE_HZ, MOVEMENT_HZ = (30, 300), (300, 600), (1, 30)
MIN_RATE_HZ, MIN_GAMMA_RATE_HZ, MIN_SHARED_MUSCLE_RATE_HZ = 50, 150, 900

_USABLE_SHARE_OF_RATE = 0.45
_FLATNESS_WEIGHT = 2
"""This gives white noise a theta clarity of -7 dB. A spectrum that falls as 1/f² has -4 dB."""
_HUM_REACH_HZ = 1.6
"""Three bins each way: the taper's main lobe, and some drift."""
_RAMP_S = 0.06
_PIECES = 8
_BEAT_S, _BEAT_GAP_S = 0.032, 0.06
"""What is left out around a heartbeat, and the least time between two: a mouse's heart stays under 15 Hz."""
_SLOWEST_HEART_HZ, _BEAT_MEDIANS, _BEATING_S = 4, 6, 5
"""A heartbeat is this many peaks a second, of this size (4 SDs of Gaussian noise), for this long."""


def _decibels(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else math.nan


def _bins(hz: Floats, band: Band, usable_rate_hz: float) -> Bools:
    """The bins of `band` that the channel carries, without the harmonics of either mains frequency."""
    from_harmonic_hz = [abs((hz + mains_hz / 2) % mains_hz - mains_hz / 2) for mains_hz in (50, 60)]
    hum = (np.minimum(*from_harmonic_hz) < _HUM_REACH_HZ) & (hz > GAMMA_HZ[0])
    top_hz = min(band[1], _USABLE_SHARE_OF_RATE * usable_rate_hz)
    return np.asarray((hz > band[0] - 0.1) & (hz < top_hz + 0.1) & ~hum)


class Spectrum:
    """The spectral features of one channel, by Welch's method."""

    def __init__(self, rate_hz: float, usable_rate_hz: float) -> None:
        n_samples = round(SEGMENT_S * rate_hz)
        self._rate_hz = rate_hz
        hz = frequencies(n_samples, rate_hz, GAMMA_HZ[1])
        bands = [DELTA_HZ, THETA_HZ, SIGMA_HZ, GAMMA_HZ]
        self._bands = np.array([_bins(hz, band, usable_rate_hz) for band in bands]) * hz[1]
        if usable_rate_hz < MIN_GAMMA_RATE_HZ:
            self._bands[-1] = 0
        self._peak_bins = _bins(hz, THETA_PEAK_HZ, usable_rate_hz)
        self._peak_hz = hz[self._peak_bins]
        self._recent: deque[Floats] = deque(maxlen=SEGMENTS_PER_WINDOW)

    def skip(self) -> None:
        """A second has passed with no usable segment."""
        if self._recent:
            self._recent.popleft()

    def measure(self, segment: Floats) -> Floats:
        """Add the newest segment. Returns a feature vector with the spectral features filled in."""
        self._recent.append(self._power(segment))
        power = np.add.reduce(list(self._recent)) / len(self._recent)
        delta, theta, sigma, gamma = map(_decibels, (self._bands @ power).tolist())
        features = [math.nan] * len(FEATURES)
        features[DELTA], features[THETA_DELTA] = delta, theta - delta
        features[SIGMA], features[GAMMA] = sigma, gamma
        if math.isfinite(theta):
            # A centroid sharpened by squaring is finer and steadier than the highest bin.
            weights = power[self._peak_bins] ** 2
            features[THETA_PEAK] = weights @ self._peak_hz / weights.sum()
        return np.array(features)

    def theta_clarity_db(self, segments: Floats) -> Floats:
        """Per channel, how far theta stands above the bands beside it. NaN for a channel with no signal."""
        powers = self._bands[:3] @ self._power(segments.T).T
        delta, theta, sigma = 10 * np.log10(np.where(powers > 0, powers, np.nan))
        # Flat noise must lose even to a sleeping brain, which has no theta. In noise, sigma is the largest.
        flatness_db = np.maximum(sigma - np.maximum(delta, theta), 0)
        clarity_db: Floats = theta - (delta + sigma) / 2 - _FLATNESS_WEIGHT * flatness_db
        return clarity_db

    def _power(self, segments: Floats) -> Floats:
        return periodogram(segments, self._rate_hz, n_bins=len(self._peak_bins))


class MuscleTone:
    """Tone over one segment, from the middle half of its quarter seconds, so that a twitch does not count."""

    def __init__(self, rate_hz: float, usable_rate_hz: float) -> None:
        self._n_samples = round(SEGMENT_S * rate_hz)
        hz = frequencies(self._n_samples, rate_hz)
        low_hz = min(EMG_HZ[0], usable_rate_hz / 4)
        self._emg_bins = _bins(hz, (low_hz, EMG_HZ[1]), usable_rate_hz)
        self._shared_bins = _bins(hz, SHARED_MUSCLE_HZ, usable_rate_hz)
        self._movement_bins = _bins(hz, MOVEMENT_HZ, usable_rate_hz)
        # A steep filter would spread each heartbeat over the time between them.
        self._gentle_high_pass = (1 - np.exp(-((2 * hz / low_hz) ** 2))) ** 2
        self._beat_spacing = 2 * round(_BEAT_GAP_S * rate_hz) + 1
        self._beat_width = 2 * round(_BEAT_S / 2 * rate_hz) + 1
        self._beating_s = 0
        # Softens the ends, where a slow swing would otherwise turn into a step.
        from_edge_s = np.minimum(np.arange(self._n_samples), np.arange(self._n_samples)[::-1]) / rate_hz
        self._taper = np.sin(np.pi / 2 * np.minimum(from_edge_s / _RAMP_S, 1)) ** 2

    def from_emg(self, segment: Floats, between_beats: bool = True) -> float:
        """With `between_beats`, a heartbeat is looked for, and left out once it has been found."""
        spectrum = np.fft.rfft(segment * self._taper)
        kept = np.ones(self._n_samples, bool)
        if between_beats:
            fast = np.fft.irfft(spectrum * self._gentle_high_pass, self._n_samples)
            size = abs(fast)
            is_peak = size == maximum_filter1d(size, self._beat_spacing)
            # Once found, it is left out for good: going back and forth would look like movement.
            if self._beating_s >= _BEATING_S:
                kept = ~maximum_filter1d(is_peak, self._beat_width)
                spectrum = np.fft.rfft(fast * kept)
            else:
                self._beating_s = self._beating_s + 1 if _shows_heartbeat(size, is_peak) else 0
        muscle = np.fft.irfft(spectrum * self._emg_bins, self._n_samples)
        energies = (_pieces(muscle) ** 2).sum(axis=-1)
        return _decibels(_middle(energies / np.maximum(_pieces(kept).sum(axis=-1), 1)))

    def from_accelerometer(self, segments: Floats) -> float:
        swings = (segments - segments.mean(axis=0)).T * self._taper
        pieces = _pieces(self._filtered(swings, self._movement_bins))
        return _decibels(_middle((pieces**2).mean(axis=-1).sum(axis=0)))

    def from_lfp(self, segments: Floats) -> float:
        """Muscle reaches distant sites alike. With correlation r, (1 + r) / (1 - r) acts as its power."""
        pieces = _pieces(self._filtered(segments.T * self._taper, self._shared_bins))
        pieces /= np.linalg.norm(pieces, axis=-1, keepdims=True) + np.finfo(float).tiny
        n_channels = len(pieces)
        pair_sums = (pieces.sum(axis=0) ** 2).sum(axis=-1) - n_channels
        correlation = min(max(_middle(pair_sums) / (n_channels * (n_channels - 1)), -0.99), 0.99)
        return _decibels((1 + correlation) / (1 - correlation))

    def _filtered(self, segments: Floats, gains: Floats | Bools) -> Floats:
        return np.fft.irfft(np.fft.rfft(segments) * gains, self._n_samples)


def _shows_heartbeat(size: Floats, is_peak: Bools) -> bool:
    """Each peak is judged by its own quarter second, so that a burst of muscle is no beat."""
    sizes = _pieces(size)
    n_samples = sizes.shape[1]
    # `np.median` would take four times as long.
    middles = np.sort(sizes, axis=1)[:, (n_samples - 1) // 2 : n_samples // 2 + 1]
    least_sizes = _BEAT_MEDIANS * (middles[:, :1] + middles[:, -1:]) / 2
    n_beats = (sizes * _pieces(is_peak) > least_sizes).sum()
    return bool(n_beats >= _SLOWEST_HEART_HZ * SEGMENT_S)


def _pieces(segments: Floats | Bools) -> Floats:
    """Cuts the last axis into quarter seconds."""
    newest = np.asarray(segments[..., segments.shape[-1] % _PIECES :], float)
    return newest.reshape(*segments.shape[:-1], _PIECES, -1)


def _middle(values: Floats) -> float:
    """The median, softened: the mean of the middle half."""
    middle: list[float] = sorted(values.tolist())[len(values) // 4 : -len(values) // 4]
    return sum(middle) / len(middle)
