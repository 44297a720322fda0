"""Finds a stimulus's artefact by averaging the signal on the triggers.

Triggers that follow theta average to a theta wave, with its gamma riding on it, so a large average proves
nothing. An artefact is what is much sharper just after the trigger than in the cycle before it.
"""

import math
from typing import NamedTuple

import numpy as np

from rtcfc.arrays import Bools, Floats

BEFORE_S = 0.13
"""An epoch begins one cycle of theta before its trigger."""
MIN_EPOCHS = 5
_BIN_S = 0.01
"""Wider than a stimulus jitters."""
_COLUMNS_AT_ONCE = 32
"""So that the work stays in the processor's cache."""
_EARLY_S = 0.01
"""A stimulus may show this long before its logged time."""
_TINY = 1e-30

# `tools.validate_loop` shows which simulated artefacts these limits find, and counts false findings.
_EDGE_LAG_S = 0.001
_MIN_EDGE_RATIO = 2.2
"""Of a bin's sharpness to that before the trigger."""
_RARE_PERCENTILE = 95
_MIN_RATIO_TO_RARE = 1.3
"""To the sharpest twentieth of the quiet signal, such as heartbeats, which may line up by chance."""
_EDGE_ERRORS = 3.0
_LEAST_EDGE_SD = 0.35
"""Of the logarithm of a bin's peak, in noise. A few epochs may agree better by chance."""

_WAVE_LAG_S = 0.005
_MIN_WAVE_EPOCHS = 16
_WAVE_ERRORS = 7.0
_MIN_WAVE_RATIO = 2.5
_CONTROL_BINS = 7
"""What a wave is compared with. Few, because the stimulus of the cycle before may lie further back."""

_TAIL_ERRORS = 3.0
_MIN_TAIL_SD = 0.75
_MIN_TAIL_SHARE = 0.05
"""A tail is over once it is under all three: in standard errors, of the signal's SD, and of its own peak."""
_TAIL_MARGIN = 1.3
_FORECAST_BINS = 4
_FORECAST_RCOND = 0.05


class Artefact(NamedTuple):
    columns: Bools
    worst: int
    """The column where it stands out most."""
    size: float
    """Of the average there, in the channel's unit."""
    size_sd: float
    end_s: float
    """From the trigger."""


class TriggerAverage:
    """Epochs run from `n_before` samples before a trigger to at most `n_after` samples after it."""

    def __init__(self, rate_hz: float, length_s: float, quiet: Floats) -> None:
        """`quiet` is a finite stretch of the same channels from before the stimuli."""
        self._rate_hz = rate_hz
        self._quiet = quiet
        self._bin = max(2, round(_BIN_S * rate_hz))
        self.n_before = self._in_whole_bins(BEFORE_S)
        self.n_after = self._in_whole_bins(length_s)
        self._first = self.n_before - self._in_whole_bins(_EARLY_S)
        """Where an artefact may begin."""
        self._past = slice(self._first - _FORECAST_BINS * self._bin, self._first)
        n_samples = self.n_before + self.n_after
        n_columns = quiet.shape[1]
        groups = np.array_split(quiet, math.ceil(n_columns / _COLUMNS_AT_ONCE), axis=1)
        quiet_peaks = np.hstack([self._log_peaks(group) for group in groups])
        rare = np.percentile(quiet_peaks, _RARE_PERCENTILE, axis=0)
        self._least_usual = rare + math.log(_MIN_RATIO_TO_RARE / _MIN_EDGE_RATIO)
        self.n_epochs = 0
        self._counts = np.zeros((n_samples, 1))
        # Each of these holds a sum over the epochs, and then a sum of squares.
        self._levels = np.zeros((2, n_samples, n_columns), np.float32)
        self._waves = np.zeros((2, n_samples, n_columns), np.float32)
        self._edges = np.zeros((2, n_samples // self._bin, n_columns), np.float32)

    def add(self, epoch: Floats) -> None:
        epoch = epoch[: len(epoch) // self._bin * self._bin]
        epoch = np.nan_to_num(epoch - epoch[self._past].mean(axis=0), nan=0, posinf=0, neginf=0)
        waves = self._second_difference(epoch, _WAVE_LAG_S)
        edges = self._log_peaks(epoch)
        usual_edge = np.median(edges[: self._first // self._bin], axis=0)
        edges -= np.maximum(usual_edge, self._least_usual)
        for totals, values in (self._levels, epoch), (self._edges, edges), (self._waves, waves):
            totals[0, : len(values)] += values
            totals[1, : len(values)] += values**2
        self._counts[: len(epoch)] += 1
        self.n_epochs += 1

    def artefact(self) -> Artefact | None:
        shows = self._has_edge() | self._has_wave()
        shows[: self._first] = False
        columns = np.asarray(shows.any(axis=0))
        if not columns.any():
            return None
        n_known = int((self._counts >= MIN_EPOCHS).sum())
        mean, spread = _moments(self._levels[:, :n_known], self._counts[:n_known])
        sds = np.maximum(self._quiet.std(axis=0), _TINY)
        peaks_sd = np.abs(mean).max(axis=0) / sds
        worst = int(np.argmax(np.where(columns, peaks_sd, -1)))
        excess = np.abs(mean[:, worst] - self._forecast(mean[:, worst], self._quiet[:, worst]))
        end = int(np.flatnonzero(shows.any(axis=1))[-1]) + 1
        size = float(excess[self._first : end].max())

        # A slow decay has no edge to be found by.
        noise = _TAIL_ERRORS * spread[:, worst] / np.sqrt(self._counts[:n_known, 0])
        least_tail = max(_MIN_TAIL_SD * sds[worst], _MIN_TAIL_SHARE * size)
        is_over = excess < np.maximum(noise, least_tail)
        n_tail = int(np.argmax(np.append(is_over[end:], True)))
        end += round(_TAIL_MARGIN * n_tail)
        end_s = max(end - self.n_before, self._bin) / self._rate_hz
        return Artefact(columns, worst, size, float(size / sds[worst]), end_s)

    def _in_whole_bins(self, time_s: float) -> int:
        """In samples, rounded up."""
        return self._bin * math.ceil(time_s * self._rate_hz / self._bin)

    def _has_edge(self) -> Bools:
        """Sharp edges of either sign, which jitter would cancel in a plain average."""
        counts = self._counts[:: self._bin]
        mean, sd = _moments(self._edges, counts)
        error = np.maximum(sd, _LEAST_EDGE_SD) / np.sqrt(np.maximum(counts, 1))
        has_edge = (counts >= MIN_EPOCHS) & (mean - _EDGE_ERRORS * error > math.log(_MIN_EDGE_RATIO))
        return np.repeat(has_edge, self._bin, axis=0)

    def _has_wave(self) -> Bools:
        """The same deflection each time, although the rig's filter has rounded it."""
        if self.n_epochs < _MIN_WAVE_EPOCHS:
            return np.zeros(self._waves.shape[1:], bool)
        mean, sd = _moments(self._waves, self._counts)
        size = np.abs(mean)
        lately = slice(self._first - _CONTROL_BINS * self._bin, self._first)
        before = np.maximum(_MIN_WAVE_RATIO * size[lately].max(axis=0), sd[lately].mean(axis=0))
        is_sure = size * np.sqrt(self._counts) > _WAVE_ERRORS * sd
        return np.asarray((self._counts >= _MIN_WAVE_EPOCHS) & is_sure & (size > before))

    def _log_peaks(self, samples: Floats) -> Floats:
        """The logarithm of the sharpest edge in each bin."""
        whole_bins = samples[: len(samples) // self._bin * self._bin]
        sharpness = np.abs(self._second_difference(whole_bins, _EDGE_LAG_S))
        peaks = sharpness.reshape(-1, self._bin, samples.shape[1]).max(axis=1)
        # Each bin takes in the one before, so that a stimulus which jitters still falls into one of them.
        peaks[1:] = np.maximum(peaks[1:], peaks[:-1])
        logs: Floats = np.log(np.maximum(peaks, _TINY))
        return logs

    def _second_difference(self, epoch: Floats, lag_s: float) -> Floats:
        """It is blind to slow waves."""
        lag = max(1, round(lag_s * self._rate_hz))
        differences = np.zeros_like(epoch)
        differences[2 * lag :] = epoch[2 * lag :] - 2 * epoch[lag:-lag] + epoch[: -2 * lag]
        return differences

    def _forecast(self, mean: Floats, quiet: Floats) -> Floats:
        """How the average would have gone on by itself, by least squares on the quiet signal."""
        if len(quiet) < 3 * len(mean):
            return np.zeros(len(mean))
        examples = np.lib.stride_tricks.sliding_window_view(quiet, len(mean))[:: self._bin // 2]
        rows = np.vstack([examples - examples[:, self._past].mean(axis=1, keepdims=True), mean])
        past = rows[:, self._past].reshape(len(rows), _FORECAST_BINS, -1).mean(axis=2)
        weights, *_ = np.linalg.lstsq(past[:-1], rows[:-1], rcond=_FORECAST_RCOND)
        forecast: Floats = past[-1] @ weights
        return forecast


def _moments(totals: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The mean and the standard deviation."""
    mean, mean_square = totals / np.maximum(counts, 1)
    return mean, np.sqrt(np.maximum(mean_square - mean**2, 0))
