"""How the sizes of two rhythms go together: across bands with a lag, and across sites."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from rtcfc.arrays import Band, Complexes, Floats
from rtcfc.engine.dsp.filters import lowest_rate_hz
from rtcfc.report.analyses.trace import GAMMA_HZ, HFO_HZ, Sums, Trace, margin_s, pieces, pooled, ratio

MAX_LAG_S = 0.06
"""Half a theta cycle. Further out, the next cycle's peak would be taken for the lag."""
PEAK_STANDARD_ERRORS = 5
_INDEPENDENT_PER_S = 40
_POWER_STEP_S = 0.01
_HALF_WIDTH = 1.15


@dataclass(frozen=True, eq=False)
class EnvelopeLag(Sums):
    summed = ("seconds", "moments")
    lags_s: Floats
    """Positive where the second envelope follows the first."""
    seconds: float
    moments: Floats

    @property
    def correlation(self) -> Floats:
        return pearson(self.moments)

    @property
    def lag_s(self) -> float:
        """Where the correlation peaks. NaN if that is at an end, or no more than noise gives."""
        r = np.nan_to_num(self.correlation)
        peak = int(r.argmax())
        height = min(r[peak], np.ptp(r)) * np.sqrt(self.seconds * _INDEPENDENT_PER_S)
        return float(self.lags_s[peak]) if 0 < peak < len(r) - 1 and height > PEAK_STANDARD_ERRORS else np.nan


@dataclass(frozen=True, eq=False)
class PowerCorrelation(Sums):
    summed = ("moments",)
    frequencies_hz: Floats
    moments: Floats

    @property
    def plain(self) -> Floats:
        """Pearson's r of the two log powers. One source that reaches both sites raises it."""
        return pearson(self.moments[0])

    @property
    def orthogonalised(self) -> Floats:
        """The same without what the sites share at zero lag, averaged over both directions."""
        return (pearson(self.moments[1]) + pearson(self.moments[2])) / 2


def envelope_lag(
    samples: ArrayLike,
    rate_hz: float,
    first_hz: Band = GAMMA_HZ,
    second_hz: Band = HFO_HZ,
    *,
    second_from: ArrayLike | None = None,
    keep: ArrayLike | None = None,
) -> EnvelopeLag:
    """Cross-correlates two bands' envelopes (Scheffer-Teixeira 2012). `second_from` is another site."""
    signals = [samples, samples if second_from is None else second_from]
    cuts = pieces(signals, rate_hz, margin_s(rate_hz, [first_hz, second_hz], MAX_LAG_S), keep)
    return pooled(lambda first, second: envelope_lag_of(first, second, first_hz, second_hz), cuts)


def power_correlation(
    first: ArrayLike, second: ArrayLike, rate_hz: float, *, keep: ArrayLike | None = None
) -> PowerCorrelation:
    """The correlation of two sites' power by frequency, plain and orthogonalised (von Nicolai 2014)."""
    cuts = pieces([first, second], rate_hz, margin_s(rate_hz, _power_bands(rate_hz)), keep)
    return pooled(power_correlation_of, cuts)


def envelope_lag_of(first: Trace, second: Trace, first_hz: Band, second_hz: Band) -> EnvelopeLag:
    half = round(MAX_LAG_S * first.rate_hz)
    used = (first.usable(first_hz) & second.clear(second_hz, extra=half))[first.own].astype(float)
    x = np.abs(first.analytic(first_hz)[first.own]) * used
    y = np.abs(second.analytic(second_hz)[first.own.start - half : first.own.stop + half]).astype(float)
    y_sum, y_squares, products = (
        signal.correlate(*each, mode="valid", method="fft") for each in [(y, used), (y * y, used), (y, x)]
    )
    moments = np.array(np.broadcast_arrays(used.sum(), x.sum(), x @ x, y_sum, y_squares, products))
    return EnvelopeLag(np.arange(-half, half + 1) / first.rate_hz, used.sum() / first.rate_hz, moments)


def power_correlation_of(first: Trace, second: Trace) -> PowerCorrelation:
    bands = _power_bands(first.rate_hz)
    at = np.flatnonzero(first.usable(*bands) & second.clear(*bands))[:: round(_POWER_STEP_S * first.rate_hz)]
    x, y = (trace.whitened(bands)[:, at].astype(complex) for trace in (first, second))
    log_x = _log_size(x)
    log_y = _log_size(y)
    log_apart = _log_size((y * x.conj()).imag)
    terms = [(log_x, log_y), (log_x, log_apart - log_x), (log_y, log_apart - log_y)]
    moments = [[each.sum(axis=1) for each in (np.ones(a.shape), a, a * a, b, b * b, a * b)] for a, b in terms]
    return PowerCorrelation(np.sqrt(np.prod(bands, axis=1)), np.array(moments))


def _log_size(values: Floats | Complexes) -> Floats:
    return np.log(np.maximum(np.abs(values), 1e-30))


def _power_bands(rate_hz: float) -> list[Band]:
    """Half an octave apart, from 4 to 181 Hz."""
    bands = [(hz / _HALF_WIDTH, hz * _HALF_WIDTH) for hz in (2 ** (step / 2) for step in range(4, 16))]
    return [band for band in bands if lowest_rate_hz(band) < rate_hz]


def pearson(moments: Floats) -> Floats:
    """From the count, and the sums of x, x², y, y² and xy."""
    n, x, xx, y, yy, xy = moments
    return ratio(n * xy - x * y, np.sqrt(np.maximum((n * xx - x * x) * (n * yy - y * y), 0)))
