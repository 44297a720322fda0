"""Finds fast bursts the same way in and out of theta, so that HFOs can be set against ripples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rtcfc.arrays import Floats
from rtcfc.report.analyses.trace import Sums, Trace, margin_s, pieces, pooled, ratio

BURST_HZ = (110.0, 250.0)
PEAK_MEDIANS = 3.5
EDGE_MEDIANS = 2.0
MIN_DURATION_S = 0.025
BINS = {
    "frequency_hz": np.arange(100.0, 261, 5),
    "duration_ms": np.arange(25.0, 201, 5),
    "peak_amplitude": np.geomspace(1e-8, 1e8, 16 * 20 + 1),
}
MAX_DURATION_S = 0.5


@dataclass(frozen=True, eq=False)
class Bursts(Sums):
    """Counts by the edges in `BINS`. A burst beyond the edges counts in the nearest bin."""

    summed = ("seconds", "frequency_hz", "duration_ms", "peak_amplitude", "threshold_total")
    seconds: float
    frequency_hz: Floats
    duration_ms: Floats
    peak_amplitude: Floats
    threshold_total: float = 0

    @property
    def threshold(self) -> float:
        """The peak that a burst had to reach, on average."""
        return float(ratio(self.threshold_total, self.seconds))

    @property
    def n(self) -> int:
        return int(self.frequency_hz.sum())

    @property
    def per_minute(self) -> float:
        return float(ratio(60 * self.n, self.seconds))

    def median(self, measure: str) -> float:
        """Of "frequency_hz", "duration_ms" or "peak_amplitude"."""
        below = np.r_[0, getattr(self, measure).cumsum()]
        return float(np.interp(self.n / 2, below, BINS[measure])) if self.n else np.nan


def fast_bursts(samples: ArrayLike, rate_hz: float, *, keep: ArrayLike | None = None) -> Bursts:
    """Stretches of 25 ms or more in which 110-250 Hz stays above 2 times its median size and reaches 3.5."""
    return pooled(bursts_of, pieces([samples], rate_hz, margin_s(rate_hz, [BURST_HZ], MAX_DURATION_S), keep))


def bursts_of(trace: Trace) -> Bursts:
    analytic = trace.analytic(BURST_HZ)
    envelope = np.abs(analytic)
    longest = round(MAX_DURATION_S * trace.rate_hz)
    usable = trace.usable(BURST_HZ, extra=longest)
    typical = np.median(envelope[usable]) if usable.any() else np.inf
    starts, stops = (
        np.flatnonzero(np.diff(envelope > EDGE_MEDIANS * typical, prepend=0, append=0)).reshape(-1, 2).T
    )
    lengths = stops - starts
    fits = usable[starts] & (lengths >= MIN_DURATION_S * trace.rate_hz) & (lengths <= longest)
    edges = np.column_stack([starts, stops])[fits].ravel()
    peaks = np.maximum.reduceat(envelope, edges)[::2]
    turns = np.add.reduceat(analytic[1:] * analytic[:-1].conj(), edges)[::2]
    measures = np.angle(turns) * trace.rate_hz / (2 * np.pi), 1000 * lengths[fits] / trace.rate_hz, peaks
    counts = [
        np.histogram(np.clip(values[peaks > PEAK_MEDIANS * typical], bins[0], bins[-1]), bins)[0].astype(
            float
        )
        for values, bins in zip(measures, BINS.values(), strict=True)
    ]
    seconds = usable.sum() / trace.rate_hz
    return Bursts(seconds, counts[0], counts[1], counts[2], seconds and seconds * PEAK_MEDIANS * typical)
