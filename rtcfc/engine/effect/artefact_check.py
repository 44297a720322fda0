"""Finds how long a stimulus's artefact lasts, by comparing the signal after real and after sham stimuli.

The shams show what the signal does by itself, so this sees far smaller artefacts than `rules.artefacts`.
An artefact is a sharp waveform that each real stimulus repeats, and the slow tail that follows on from it.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import special

from rtcfc.arrays import Bools, Floats
from rtcfc.engine.dsp.history import History
from rtcfc.trigger.detector import sharpness_lag

MIN_STIMULI = 12
"""Of each kind, before anything can be said."""
_EARLY_S = 0.015
"""The search begins this long before the logged time."""
_N_PAST_BINS, _PAST_BIN_S = 5, 0.008
"""The signal before that forecasts the slow waves, which takes out most of their variance."""
_SHARP_P_VALUE = 1e-8
"""For each sample. Hundreds are tested on each channel, after each pair of blocks."""
_LEAST_SHARP_SD = 0.25
"""Of the second difference. Less adds under 1% to a fast band's power."""
_TAIL_ERRORS = 4.0
_TAIL_END_ERRORS = 2.0
"""A tail must stand out by the first number of standard errors, and ends where it sinks to the second."""
_LEAST_TAIL_SD = 0.05
_DECAYING_SHARE = 0.8
_LARGE_TAIL_SD = 0.5
"""A tail begins near its largest, or is large. A change in theta gives a small wave that grows instead."""
_TAIL_MARGIN = 1.3
"""A tail goes on for a while after it has sunk into the noise."""
_SPARE_S = 0.5
_N_TERMS = 2 + _N_PAST_BINS
"""Of the regression: a constant, whether the stimulus was real, and the past."""


class Extent(NamedTuple):
    """For each channel, in seconds from the stimulus. Both are 0 where there is no artefact."""

    start_s: Floats
    stop_s: Floats


class _Stimulus(NamedTuple):
    time_s: float
    is_real: bool


class ArtefactCheck:
    """Sees the signal before it is blanked. An epoch ends early where the next stimulus comes."""

    def __init__(self, rate_hz: float, n_channels: int, length_s: float) -> None:
        self._rate_hz = rate_hz
        self._lag = sharpness_lag(rate_hz)
        self._n_early = math.ceil(_EARLY_S * rate_hz)
        self._n_past = _N_PAST_BINS * math.ceil(_PAST_BIN_S * rate_hz)
        self._n_searched = n_searched = self._n_early + math.ceil(length_s * rate_hz)
        self._n_kept = self._n_past + n_searched + math.ceil(_SPARE_S * rate_hz)
        self._signal = History(self._n_kept, n_channels)
        self._waiting: deque[_Stimulus] = deque()
        self._term_products = np.zeros((n_searched, n_channels, _N_TERMS, _N_TERMS))
        # On the last axis of these two are the signal's level and its second difference.
        self._cross_products = np.zeros((n_searched, n_channels, _N_TERMS, 2))
        self._squares = np.zeros((n_searched, n_channels, 2))

    @property
    def is_ready(self) -> Bools:
        """For each channel, whether there have been enough stimuli to judge by."""
        return np.asarray(self._has_enough()[self._n_early])

    def add_stimulus(self, time_s: float, *, is_real: bool) -> None:
        self._waiting.append(_Stimulus(time_s, is_real))

    def add_signal(self, samples: Floats, start_sample: int) -> None:
        if start_sample != self._signal.stop:
            self._signal.restart(start_sample)
        self._signal.append(samples)
        while self._waiting:
            start = self._search_start(self._waiting[0])
            stop = start + self._n_searched
            if stop + self._lag + self._n_early > self._signal.stop:
                return
            stimulus = self._waiting.popleft()
            if self._waiting:
                stop = min(stop, self._search_start(self._waiting[0]))
            first = start - self._n_past
            if stop > start and first >= max(self._signal.begins, self._signal.stop - self._n_kept):
                self._add_epoch(self._signal.read(first, stop + self._lag), is_real=stimulus.is_real)

    def extent(self) -> Extent:
        differences, errors, sds = self._real_minus_sham()
        n_free = np.maximum(self._term_products[..., 0, 0] - _N_TERMS, 1)
        least_sharp = np.maximum(
            -special.stdtrit(n_free, _SHARP_P_VALUE / 2) * errors[..., 1], _LEAST_SHARP_SD * sds[..., 1]
        )
        is_sharp = self._has_enough() & (np.abs(differences[..., 1]) > least_sharp)
        levels = differences[..., 0]
        level_errors = errors[..., 0]
        level_sds = sds[..., 0].max(axis=0)

        extent = Extent(*np.zeros((2, is_sharp.shape[1])))
        for channel in np.flatnonzero(is_sharp.any(axis=0)):
            first, last = np.flatnonzero(is_sharp[:, channel])[[0, -1]]
            n_tail = _count_tail(levels[last:, channel], level_errors[last:, channel], level_sds[channel])
            # The second difference shows an edge for one lag on each side of it.
            extent.start_s[channel] = self._time_s(first + self._lag)
            extent.stop_s[channel] = self._time_s(last + 1 - self._lag)
            if n_tail:
                extent.stop_s[channel] = _TAIL_MARGIN * self._time_s(last + n_tail)
        return extent

    def _search_start(self, stimulus: _Stimulus) -> int:
        return round(stimulus.time_s * self._rate_hz) - self._n_early

    def _time_s(self, index: int) -> float:
        return (index - self._n_early) / self._rate_hz

    def _has_enough(self) -> Bools:
        n_all, n_real = self._term_products[..., 0, 0], self._term_products[..., 0, 1]
        has_enough: Bools = np.minimum(n_real, n_all - n_real) >= MIN_STIMULI
        return has_enough

    def _add_epoch(self, epoch: Floats, *, is_real: bool) -> None:
        n_past, lag = self._n_past, self._lag
        is_whole = np.isfinite(epoch).all(axis=0)
        epoch = np.where(is_whole, epoch, 0).astype(float)
        # The oldest bin is the zero, so that the channel's offset drops out.
        past = epoch[:n_past].reshape(_N_PAST_BINS, -1, epoch.shape[1]).mean(axis=1)
        levels = epoch[n_past:-lag] - past[0]
        sharpness = epoch[n_past + lag :] - 2 * epoch[n_past:-lag] + epoch[n_past - lag : -2 * lag]
        values = np.stack([levels, sharpness], axis=-1)
        recent = np.vstack([past[1:], epoch[n_past - 1]]) - past[0]
        terms = np.vstack([is_whole, is_whole & is_real, recent]).T
        self._term_products[: len(values)] += terms[:, :, None] * terms[:, None, :]
        self._cross_products[: len(values)] += terms[:, :, None] * values[:, :, None, :]
        self._squares[: len(values)] += values**2

    def _real_minus_sham(self) -> tuple[Floats, Floats, Floats]:
        """The difference, its standard error and the SD of one epoch, each shaped (samples, channels, 2)."""
        # A tiny ridge keeps a flat channel, or a sample that no epoch has reached, from being singular.
        ridge = (1e-9 * self._term_products + 1e-60) * np.eye(_N_TERMS)
        inverse = np.linalg.inv(self._term_products + ridge)
        weights = inverse @ self._cross_products
        residuals = np.maximum(self._squares - (weights * self._cross_products).sum(axis=2), 0)
        sds = np.sqrt(residuals / np.maximum(self._term_products[..., :1, 0] - _N_TERMS, 1))
        return weights[:, :, 1], sds * np.sqrt(np.abs(inverse[..., 1, 1:2])), sds


def _count_tail(differences: Floats, errors: Floats, sd: float) -> int:
    """For how many samples a slow tail follows on from the sharp part, which ends at the first of these."""
    sizes = np.sign(differences[0]) * differences
    is_over = sizes <= np.maximum(_TAIL_END_ERRORS * errors, _LEAST_TAIL_SD * sd)
    tail = sizes[: np.append(is_over, True).argmax()]
    if not (tail > _TAIL_ERRORS * errors[: len(tail)]).any():
        return 0
    return len(tail) if tail[0] >= _DECAYING_SHARE * tail.max() or tail.max() > _LARGE_TAIL_SD * sd else 0
