"""The usual level of a band's envelope, from which a rule's threshold for bursts is set."""

import math
from collections import deque

import numpy as np
from scipy import signal

from rtcfc.arrays import Band, Complexes, Floats
from rtcfc.config.rules import RuleSettings
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND
from rtcfc.trigger.messages import BurstSearch

BASELINE_S = 60
"""Long beside a burst, and short beside a bout of sleep."""
MIN_BASELINE_S = 10
DEFAULT_CYCLES = 2
"""Of the band's low edge. Noise seldom keeps an envelope high for so long."""
_SAMPLES_PER_BLOCK = 10
_QUARTILES_APART_SD = 1.349
"""In a normal distribution, and within 3% for the envelope of noise."""
_FILTER_ORDER = 3
"""It delays a 150-250 Hz ripple by 6 ms, and takes gamma at 80 Hz down by 30 dB."""
_FILTER_CYCLES = 3
"""Of half the bandwidth. The response has died away by then."""


def burst_taps(rate_hz: float, band_hz: Band) -> Complexes:
    """A causal filter whose output's size is the band's envelope: a low-pass, moved to the band's centre."""
    half_width_hz = (band_hz[1] - band_hz[0]) / 2
    centre_hz = (band_hz[1] + band_hz[0]) / 2
    impulse = signal.unit_impulse(math.ceil(_FILTER_CYCLES * rate_hz / half_width_hz))
    low_pass = signal.sosfilt(signal.butter(_FILTER_ORDER, half_width_hz, fs=rate_hz, output="sos"), impulse)
    step = np.exp(2j * np.pi * centre_hz / rate_hz)
    # A difference takes out the offset exactly, and the slow waves, which are far larger than any burst.
    difference = np.array([2, -2]) / abs(1 - 1 / step)
    taps: Complexes = np.convolve(low_pass * step ** np.arange(len(impulse)), difference)
    return taps


class BurstBaseline:
    """Follows the envelope at the rule's channel and, if it has one, at its veto channel."""

    def __init__(self, rule: RuleSettings, columns: list[int], rate_hz: float) -> None:
        assert rule.burst_hz
        self._taps = burst_taps(rate_hz, rule.burst_hz)
        self._columns = columns
        self._n_sd = rule.burst_sd
        length_s = DEFAULT_CYCLES / rule.burst_hz[0] if rule.burst_ms is None else rule.burst_ms / 1000
        self._n_samples = max(1, round(length_s * rate_hz))
        self._history: Floats = np.zeros((len(self._taps) - 1, len(columns)))
        self._n_undisturbed = 0
        self._envelopes: deque[Floats] = deque(maxlen=BASELINE_S * BLOCKS_PER_SECOND)
        """A few samples of each block, shaped (columns, samples)."""
        self._n_added = 0
        self.search: BurstSearch | None = None
        """None until there is a baseline."""

    def add(self, samples: Floats, *, is_undisturbed: bool, counts: bool) -> None:
        """Take a block. One that a fault or a stimulus has disturbed also spoils the filter's next output."""
        recent = np.concatenate([self._history, samples[:, self._columns]])
        self._history = recent[len(samples) :]
        self._n_undisturbed = self._n_undisturbed + len(samples) if is_undisturbed else 0
        if not counts or self._n_undisturbed < len(recent):
            return
        envelope = np.abs([np.convolve(channel, self._taps, "valid") for channel in recent.T])
        if np.isfinite(envelope).all():
            self._envelopes.append(envelope[:, :: math.ceil(len(samples) / _SAMPLES_PER_BLOCK)])
            self._n_added += 1
        if self._n_added % BLOCKS_PER_SECOND == 0 and self._n_added >= MIN_BASELINE_S * BLOCKS_PER_SECOND:
            # Quartiles, since frequent bursts would raise a mean and an SD until they hid themselves.
            lower, median, upper = np.percentile(np.hstack(self._envelopes), [25, 50, 75], axis=1)
            thresholds = median + self._n_sd * (upper - lower) / _QUARTILES_APART_SD
            self.search = BurstSearch(
                self._taps, self._n_samples, float(thresholds[0]), float(thresholds[-1])
            )

    def discard(self) -> None:
        """The recent signal has turned out not to be the animal's alone."""
        self._envelopes.clear()
        self._n_added = 0
        self.search = None
