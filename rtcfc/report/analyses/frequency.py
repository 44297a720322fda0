"""The frequency of a rhythm, read from its peak above the falling background.

A band's mean frequency would not do. It mixes the rhythm with the background, so it moves whenever the
rhythm merely grows.
"""

import numpy as np
from scipy import fft

from rtcfc.arrays import Band, Floats
from rtcfc.engine.dsp.filters import TRANSITION
from rtcfc.engine.dsp.spectrum import frequencies, periodogram
from rtcfc.report.analyses.trace import Trace, ratio, reach

STANDS_OUT = 6
"""Times the background's power. One second of noise reaches that about once in fifty."""
_PADDING = 4


def peak_hz_by_second(trace: Trace, band_hz: Band) -> Floats:
    """For each of the piece's own seconds, from the span that the band's filter sees at its middle."""
    low_hz, high_hz = band_hz
    middles = (trace.edges[1:] + trace.edges[:-1]) // 2
    half = reach(trace.rate_hz, band_hz)
    peaks_hz = np.full(len(middles), np.nan)
    if not (is_used := trace.usable(band_hz)[middles]).any():
        return peaks_hz
    segments = trace.samples[middles[is_used, None] + np.arange(-half, half + 1)]
    n_fft = fft.next_fast_len(_PADDING * segments.shape[1], real=True)
    hz = frequencies(n_fft, trace.rate_hz, 2.5 * high_hz)[1:]
    power = periodogram(segments, trace.rate_hz, n_fft, 1 + len(hz))[:, 1:].astype(float)

    mean = np.maximum(power.mean(axis=0), 1e-30)
    flanks = (hz >= low_hz / 3) & (hz <= low_hz / 2), hz >= min(2 * high_hz, 0.9 * hz[-1])
    at, level = ([np.log(each[flank]).mean() for flank in flanks] for each in (hz, mean))
    background = np.exp(np.polyval(np.polyfit(at, level, 1), np.log(hz)))

    excess = power - background
    below, here, above = excess[:, :-2], excess[:, 1:-1], excess[:, 2:]
    is_peak = (here > below) & (here >= above) & (here > (STANDS_OUT - 1) * background[1:-1])
    is_peak &= (hz[1:-1] >= (1 - TRANSITION) * low_hz) & (hz[1:-1] <= high_hz)
    tops_hz = hz[1:-1] + (hz[1] - hz[0]) * ratio(above - below, 2 * (2 * here - below - above))
    highest = np.where(is_peak, here, 0).argmax(axis=1)
    peaks_hz[is_used] = np.where(is_peak, tops_hz, np.nan)[np.arange(len(power)), highest]
    return peaks_hz
