"""Looks at each new sample of every rule's channel, in one set of array operations.

Arrays are shaped (rules, samples). The samples are decimated and blanked just as the analysis does it.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtcfc.arrays import Bools, Complexes, Floats
from rtcfc.sampling.blanking import Blanker
from rtcfc.sampling.decimation import Decimator
from rtcfc.trigger.messages import Permit, RulePlan

BEND_LAG_S = 0.005
"""The lag of the second difference, which is then blind to theta and sensitive to a knock."""
_FLAT_SAMPLES = 5
"""So many equal samples in a row are taken for a dead or saturated input."""
_LARGEST_PHASE_STEP = math.pi / 2
"""A larger step in one sample is a slip of the phase, or a passage of the opposite phase."""


class Hit(NamedTuple):
    """The predicted phase has reached its target."""

    sample: int
    """The newest sample of the stream that went into the prediction."""
    time_s: float
    """When the real phase will reach it."""


def bend_lag(rate_hz: float) -> int:
    return max(1, round(BEND_LAG_S * rate_hz))


def find_abnormal(samples: Floats, normal: Floats, lag: int) -> Bools:
    """Which samples, after the first `2 * lag`, are missing or beyond `Permit.normal`, shaped (rules, 3)."""
    newest = samples[:, 2 * lag :]
    bends = newest - 2 * samples[:, lag:-lag] + samples[:, : -2 * lag]
    excess = np.abs(newest - normal[:, :1]) / normal[:, 1:2] + np.abs(bends) / normal[:, 2:]
    is_normal: Bools = excess <= 1
    return ~is_normal


class Detector:
    """For rules that have the same decimation. After `feed`, ask for `doubts` and then for `first_hit`."""

    def __init__(self, plans: Sequence[RulePlan], stream_rate_hz: float) -> None:
        n_rules = len(plans)
        self._factor = plans[0].decimation
        self._rate_hz = stream_rate_hz / self._factor
        self._lag = bend_lag(self._rate_hz)
        gated = [plan for plan in plans if plan.input_column is not None]
        self._gated_rows = [plans.index(plan) for plan in gated]
        self._input_thresholds = np.array([[plan.input_threshold] for plan in gated])
        self._columns = np.array([plan.column for plan in plans] + [plan.input_column for plan in gated])
        self._decimator = Decimator(self._factor, len(self._columns))
        self._blanker = Blanker(self._rate_hz, self._decimator.half_length / stream_rate_hz)

        n_taps = max(plan.n_taps for plan in plans)
        self._history: Floats = np.zeros((n_rules, max(n_taps, 2 * self._lag, _FLAT_SAMPLES)))
        self._taps: Floats = np.zeros((n_rules, 1, 2, n_taps))
        """The real and the imaginary taps, oldest sample first."""
        self._horizons = [0] * n_rules
        self._min_amplitudes = np.full((n_rules, 1), np.inf)
        self._rotations = np.ones((n_rules, 1), complex)
        self._normal = np.full((n_rules, 3), np.nan)

        self.next_sample = self._first_sample = 0
        """At the decimated rate."""
        self._estimates: Complexes = np.zeros((n_rules, 1), complex)
        """Begins with the sample before the newest ones."""
        self._is_strong: Bools = np.zeros((n_rules, 0), bool)
        self._is_doubtful: Bools = np.zeros((n_rules, 0), bool)

    def restart(self, next_input: int) -> None:
        self.next_sample = self._decimator.restart(next_input)
        self._blanker.interrupt()

    def follow(self, row: int, permit: Permit) -> None:
        self._normal[row] = permit.normal
        if permit.search is None:
            self._min_amplitudes[row] = np.inf
            return
        taps = permit.search.taps[::-1]
        self._taps[row, 0, :, -len(taps) :] = taps.real, taps.imag
        self._horizons[row] = permit.search.horizon
        self._min_amplitudes[row] = permit.search.min_amplitude

    def aim(self, row: int, phase_deg: float) -> None:
        self._rotations[row] = cmath.rect(1, -math.radians(phase_deg))

    def blank(self, row: int, time_s: float, length_s: float) -> None:
        self._blanker.add(time_s, length_s, np.arange(len(self._history)) == row)

    def feed(self, stream_samples: Floats) -> None:
        """Take the stream's next samples, shaped (samples, channels)."""
        n_rules, n_kept = self._history.shape
        decimated, _ = self._decimator.process(stream_samples[:, self._columns])
        samples, is_blanked = self._blanker.apply(decimated[:, :n_rules], self.next_sample)
        n_new = len(samples)
        self._first_sample = self.next_sample
        self.next_sample += n_new
        recent = np.concatenate([self._history, samples.T], axis=1)
        self._history = recent[:, n_new:]

        self._is_doubtful = find_abnormal(recent[:, n_kept - 2 * self._lag :], self._normal, self._lag)
        is_flat = _find_flat(recent[:, n_kept + 1 - _FLAT_SAMPLES :])
        self._is_doubtful |= is_flat if is_blanked is None else is_flat & ~is_blanked.T
        if self._gated_rows:
            self._is_doubtful[self._gated_rows] |= ~(self._input_thresholds < decimated[:, n_rules:].T)
        if self._is_doubtful.any():
            # One missing sample would otherwise spoil the estimates for as long as the longest taps.
            recent[~np.isfinite(recent)] = 0

        n_taps = self._taps.shape[-1]
        windows = sliding_window_view(recent[:, n_kept - n_taps :], n_taps, axis=1)
        parts = np.vecdot(windows[:, :, None], self._taps)
        self._estimates = parts[..., 0] + 1j * parts[..., 1]
        self._is_strong = np.abs(self._estimates[:, 1:]) > self._min_amplitudes
        if is_blanked is not None:
            self._is_strong &= ~is_blanked.T

    def doubts(self) -> list[tuple[int, int]]:
        """The first and the last doubtful one of the newest samples, as (row, sample of the stream)."""
        doubts = []
        for row in np.flatnonzero(self._is_doubtful.any(axis=1)).tolist():
            first, last = np.flatnonzero(self._is_doubtful[row])[[0, -1]].tolist()
            doubts += [(row, self._stream_sample(first)), (row, self._stream_sample(last))]
        return doubts

    def rows_to_search(self) -> list[int]:
        """The few rows in which `first_hit` may find something."""
        rows: list[int] = np.flatnonzero(self._crossings(slice(None)).any(axis=1)).tolist()
        return rows

    def first_hit(self, row: int, after_sample: int) -> Hit | None:
        """Among the newest samples, after this sample of the stream."""
        for index in np.flatnonzero(self._crossings(slice(row, row + 1))).tolist():
            turned = self._estimates[row, index : index + 2] * self._rotations[row]
            before, after = map(cmath.phase, turned.tolist())
            if self._stream_sample(index) > after_sample and 0 < after - before < _LARGEST_PHASE_STEP:
                overshoot = after / (after - before)
                sample = self._first_sample + index + self._horizons[row] - overshoot
                return Hit(self._stream_sample(index), sample / self._rate_hz)
        return None

    def _crossings(self, rows: slice) -> Bools:
        is_past = (self._estimates[rows] * self._rotations[rows]).imag >= 0
        crossings: Bools = (is_past[:, 1:] > is_past[:, :-1]) & self._is_strong[rows]
        return crossings

    def _stream_sample(self, index: int) -> int:
        return self._decimator.newest_input(self._first_sample + index)


def _find_flat(samples: Floats) -> Bools:
    """Which samples, after the first few, end a run of `_FLAT_SAMPLES` equal ones."""
    n_steps = _FLAT_SAMPLES - 1
    n_changes = np.cumsum(samples[:, 1:] != samples[:, :-1], axis=1)
    is_flat: Bools = n_changes[:, n_steps - 1 :] == 0
    is_flat[:, 1:] = n_changes[:, n_steps:] == n_changes[:, :-n_steps]
    return is_flat
