"""Values over a run of any length, in a fixed number of steps."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtcfc.arrays import Floats
from rtcfc.engine.dsp.spectrum import frequencies, periodogram
from rtcfc.report.analyses.spectra import SPECTRUM_SEGMENT_S
from rtcfc.report.analyses.trace import ratio
from rtcfc.report.logs import Logs
from rtcfc.report.signal import RunSignal

SPECTRUM_HZ = np.arange(1, 220.5, 0.5)
MAX_READ_S = 12
"""Of each step, for its spectrum. Up to 100 minutes, that is all of the run."""
_MAX_POINTS = 600
_MAINS_REACH_HZ = 2


class Timeline:
    """The means of some series in each step."""

    def __init__(self, duration_s: int, n_series: int, min_step_s: int = 1) -> None:
        self.step_s = max(min_step_s, math.ceil(duration_s / _MAX_POINTS))
        self.times_s = np.minimum(
            np.arange(1, math.ceil(duration_s / self.step_s) + 1) * self.step_s, duration_s
        )
        """When each step ends."""
        self.totals = np.zeros((n_series, len(self.times_s)))
        self._counts = np.zeros(self.totals.shape)

    def add(self, series: int | slice, time_s: float, value: float | Floats | None) -> None:
        if value is not None and 0 <= (step := math.ceil(time_s / self.step_s) - 1) < len(self.times_s):
            self.totals[series, step] += value
            self._counts[series, step] += 1

    @property
    def middles_s(self) -> Floats:
        return self.step_s * (np.arange(len(self.times_s)) + 0.5)

    @property
    def means(self) -> Floats:
        return ratio(self.totals, self._counts)


def spectra_over_time(signal: RunSignal, logs: Logs, channels: Sequence[str]) -> dict[str, Timeline]:
    """Each channel's power density at `SPECTRUM_HZ`.

    Conditioning a whole day would take minutes. So this takes the signal as sampled, and bridges the mains.
    """
    rate_hz = signal.recording.info.rate_hz
    hop_s = round(SPECTRUM_SEGMENT_S / 2)
    timelines = {channel: Timeline(logs.duration_s, len(SPECTRUM_HZ), hop_s) for channel in channels}
    steps = timelines[channels[0]]
    length = math.floor(SPECTRUM_SEGMENT_S * rate_hz)
    hop = math.floor(hop_s * rate_hz)
    hz = frequencies(length, rate_hz, SPECTRUM_HZ[-1] + 1)
    is_kept = np.abs(hz[:, None] - logs.mains_hz).min(axis=1, initial=np.inf) > _MAINS_REACH_HZ
    read_s = min(steps.step_s + hop_s, MAX_READ_S)
    for end_s in steps.times_s.tolist():
        start_s = end_s - (steps.step_s + read_s) // 2
        samples = signal.as_sampled(channels, start_s, start_s + read_s).T
        segments = sliding_window_view(samples, length, axis=1)[:, ::hop]
        densities = periodogram(segments, rate_hz, n_bins=len(hz))
        for timeline, own in zip(timelines.values(), densities, strict=True):
            if (is_usable := np.isfinite(own[:, 0])).any():
                # Each value stands for the half hertz around it.
                density = np.convolve(own[is_usable].mean(axis=0), [0.25, 0.5, 0.25], "same")
                timeline.add(slice(None), end_s, np.interp(SPECTRUM_HZ, hz[is_kept], density[is_kept]))
    return timelines
