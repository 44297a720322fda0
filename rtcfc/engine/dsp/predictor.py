"""The phase of a rhythm now, or a little ahead, from the samples so far.

The exact phase is known half a second late. A least-squares fit from past samples to it, renewed every
second, follows this animal's own waveform, and learns to ignore mains and offset.
"""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from rtcfc.arrays import Band, Bools, Complexes, Floats, Ints

# The inputs are the means of stretches of the past: short ones for the newest samples, long ones further
# back. The edges are in cycles of the band's low edge.
_EDGES_CYCLES = 0.006 * np.r_[0:3, 4:40:4, 40:200:8, 200:409:16]
EXAMPLES_PER_BATCH = 100
MIN_BATCHES = 8
MAX_BATCHES = 60
AMPLITUDE_BATCHES = 30
ERROR_BATCHES = 10
MIN_ERROR_BATCHES = 3
RIDGE = 1e-6


@dataclass
class _Batch:
    """The training examples from one second."""

    inputs: Floats
    samples: Ints
    """Of each row of `inputs`, as an index into `exact`."""
    exact: Complexes
    until: int
    """The end of the signal that went into it."""
    weight: float = field(init=False)
    gram: Floats = field(init=False)
    cross: Complexes = field(init=False)

    def __post_init__(self) -> None:
        # The rhythm's share of the power. Otherwise the large waves of NREM rule the fit well into REM.
        self.weight = float(np.mean(np.abs(self.exact[self.samples]) ** 2) / np.mean(self.inputs**2))
        self.gram = self.weight * (self.inputs.T @ self.inputs)

    def aim(self, horizon: int) -> None:
        target = self.weight * self.exact[self.samples + horizon]
        self.cross = target.real @ self.inputs + 1j * (target.imag @ self.inputs)


def count_taps(rate_hz: float, band_hz: Band) -> int:
    """How many past samples a prediction rests on."""
    return int(_edges(rate_hz, band_hz)[-1])


def _edges(rate_hz: float, band_hz: Band) -> Ints:
    return np.unique(np.round(_EDGES_CYCLES * rate_hz / band_hz[0]).astype(int))


class PhasePredictor:
    """Estimates the analytic signal `horizon` samples after each sample."""

    def __init__(self, rate_hz: float, band_hz: Band, amplitude_percentile: float) -> None:
        self._edges = _edges(rate_hz, band_hz)
        self.n_taps = int(self._edges[-1])
        self.horizon = 0
        self.min_amplitude = math.inf
        """The percentile of the recent estimates' amplitude."""
        self.error_deg = math.inf
        """Circular spread around the exact phase, on recent samples above `min_amplitude` that the fit had
        not seen. Infinite until there are enough."""
        self._percentile = amplitude_percentile
        self._min_error_examples = MIN_ERROR_BATCHES * EXAMPLES_PER_BATCH * (1 - amplitude_percentile / 100)
        self._batches: deque[_Batch] = deque(maxlen=MAX_BATCHES)
        self._amplitudes: deque[Floats] = deque(maxlen=AMPLITUDE_BATCHES)
        self._error_cosines: deque[Floats] = deque(maxlen=ERROR_BATCHES)
        self._weights: Complexes | None = None
        self.taps: Complexes = np.zeros(self.n_taps, complex)
        """Convolved with the signal, they give the estimates. Each fit makes a new array."""

    def forget_errors(self) -> None:
        """Keep the fit, but have it prove itself again."""
        self._error_cosines.clear()
        self.error_deg = math.inf

    def discard_since(self, since: int) -> None:
        """Drop the batches that rest on signal after the sample `since`, and the tests made on them."""
        if not (n_spoilt := sum(batch.until > since for batch in self._batches)):
            return
        for recent in self._batches, self._amplitudes, self._error_cosines:
            for _ in range(min(n_spoilt, len(recent))):
                recent.pop()
        self._judge_errors()
        if len(self._batches) >= MIN_BATCHES and self._amplitudes:
            self._fit()
            self._set_min_amplitude()
        else:
            self._weights = None
            self._amplitudes.clear()
            self.forget_errors()

    def train(self, signal: Floats, exact: Complexes, is_usable: Bools, horizon: int, until: int) -> None:
        """Test the fit on about a second more, and refit.

        `is_usable` covers the last samples of `signal`, before which come `n_taps - 1` more. `exact` starts
        with `is_usable`, and runs on for the longest horizon that will ever be asked for. `until` dates the
        batch, for `discard_since`.
        """
        samples = np.arange(0, len(is_usable), max(1, len(is_usable) // EXAMPLES_PER_BATCH))
        samples = samples[is_usable[samples]]
        inputs = self._inputs(signal, samples + self.n_taps)
        self._test(inputs, exact[samples + self.horizon])
        if not inputs.any():
            return
        self._batches.append(_Batch(inputs, samples, exact, until))
        for batch in self._batches if horizon != self.horizon else [self._batches[-1]]:
            batch.aim(horizon)
        self.horizon = horizon
        if len(self._batches) >= MIN_BATCHES:
            weights = self._fit()
            untested = [self._batches[-1]] if self._amplitudes else self._batches
            self._amplitudes.extend(np.abs(batch.inputs @ weights) for batch in untested)
            self._set_min_amplitude()

    def _set_min_amplitude(self) -> None:
        self.min_amplitude = float(np.percentile(np.concatenate(self._amplitudes), self._percentile))

    def _inputs(self, signal: Floats, stops: Ints) -> Floats:
        sums = np.concatenate([[0.0], np.cumsum(signal - signal[0])])[stops[:, None] - self._edges]
        means: Floats = -np.diff(sums) / np.diff(self._edges) - (sums[:, :1] - sums[:, -1:]) / self.n_taps
        return means

    def _test(self, inputs: Floats, exact: Complexes) -> None:
        if self._weights is None:
            return
        estimates = inputs @ self._weights
        errors = np.angle(estimates * exact.conj())[np.abs(estimates) > self.min_amplitude]
        self._error_cosines.append(np.cos(errors))
        self._judge_errors()

    def _judge_errors(self) -> None:
        cosines = np.concatenate([[], *self._error_cosines])
        is_known = len(cosines) >= self._min_error_examples and cosines.sum() > 0
        self.error_deg = math.degrees(math.sqrt(-2 * math.log(cosines.mean()))) if is_known else math.inf

    def _fit(self) -> Complexes:
        gram = np.sum([batch.gram for batch in self._batches], axis=0)
        cross = np.sum([batch.cross for batch in self._batches], axis=0)
        ridge = RIDGE * np.trace(gram) / len(gram) * np.eye(len(gram))
        self._weights = weights = np.linalg.solve(gram + ridge, cross)
        widths = np.diff(self._edges)
        self.taps = np.repeat(weights / widths, widths) - weights.sum() / self.n_taps
        return weights
