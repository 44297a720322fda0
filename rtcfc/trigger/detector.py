"""Looks at each new sample of every rule's channel, in one set of array operations.

The samples are decimated and blanked just as the analysis does it. Arrays are shaped (rows, samples), with a
row for each rule, and after those one for each veto channel.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtcfc.arrays import Bools, Complexes, Floats, Ints
from rtcfc.sampling.blanking import Blanker
from rtcfc.sampling.decimation import Decimator
from rtcfc.trigger.messages import BurstSearch, Permit, PhaseSearch, RulePlan
from rtcfc_streams.derived import Montage

SHARPNESS_LAG_S = 0.005
"""The lag of the second difference, which is then blind to theta and sensitive to an artefact."""
_FLAT_SAMPLES = 5
"""So many equal samples in a row are taken for a dead or saturated input."""
_LARGEST_PHASE_STEP = math.pi / 2
"""A larger step in one sample is a slip of the phase, or a passage of the opposite phase."""


class Hit(NamedTuple):
    """The predicted phase has reached its target, or a burst has lasted long enough."""

    sample: int
    """The newest sample of the stream that went into it."""
    time_s: float
    """When the stimulus should show."""


def sharpness_lag(rate_hz: float) -> int:
    return max(1, round(SHARPNESS_LAG_S * rate_hz))


def find_abnormal(samples: Floats, normal: Floats, lag: int) -> Bools:
    """Which samples, after the first `2 * lag`, are missing or beyond `Permit.normal`, shaped (rules, 3)."""
    newest = samples[:, 2 * lag :]
    sharpness = newest - 2 * samples[:, lag:-lag] + samples[:, : -2 * lag]
    excess = np.abs(newest - normal[:, :1]) / normal[:, 1:2] + np.abs(sharpness) / normal[:, 2:]
    is_normal: Bools = excess <= 1
    return ~is_normal


class _RunLengths:
    """Counts, for each row, how many samples in a row something has been true."""

    def __init__(self, n_rows: int) -> None:
        self._so_far = np.zeros((n_rows, 1), int)

    def count(self, is_true: Bools) -> Ints:
        """The length of the run at each of the next samples."""
        places = np.arange(1, is_true.shape[1] + 1)
        last_false = np.maximum.accumulate(np.where(is_true, -self._so_far, places), axis=1)
        lengths: Ints = places - last_false
        self._so_far = lengths[:, -1:]
        return lengths


class Detector:
    """For rules that have the same decimation. After `feed`, ask for `doubts` and then for `first_hit`."""

    def __init__(self, plans: Sequence[RulePlan], stream_rate_hz: float) -> None:
        self._plans = plans
        self._stream_rate_hz = stream_rate_hz
        self._rate_hz = stream_rate_hz / plans[0].decimation
        self._lag = sharpness_lag(self._rate_hz)
        leads = [plan.lead for plan in plans]
        self._veto_rows: dict[int, int] = {}
        for row, plan in enumerate(plans):
            if plan.veto_lead is not None:
                self._veto_rows[row] = len(leads)
                leads.append(plan.veto_lead)
        n_rows = len(leads)
        self._gated_rows = [row for row, plan in enumerate(plans) if plan.input_lead is not None]
        self._input_thresholds = np.array([[plans[row].input_threshold] for row in self._gated_rows])
        leads += [plan.input_lead for plan in plans if plan.input_lead is not None]
        self._montage = Montage(leads)
        self._decimator = Decimator(plans[0].decimation, len(leads))
        self._blanker = Blanker(self._rate_hz, self._decimator.half_length / stream_rate_hz)

        n_taps = max(plan.n_taps for plan in plans)
        self._history: Floats = np.zeros((n_rows, max(n_taps, 2 * self._lag)))
        self._taps: Floats = np.zeros((n_rows, 1, 2, n_taps))
        """The real and the imaginary taps, oldest sample first."""
        self._searches: list[PhaseSearch | BurstSearch | None] = [None] * len(plans)
        self._min_amplitudes = np.full((n_rows, 1), np.inf)
        self._rotations = np.zeros((n_rows, 1), complex)
        """They turn the target phase to 0. A row without one has 0, and so never crosses it."""
        self._normal = np.full((len(plans), 3), np.nan)
        self._repeats = _RunLengths(len(plans))
        has_bursts = any(plan.settings.burst_hz for plan in plans)
        self._bursts = _Bursts(n_rows, self._veto_rows) if has_bursts else None

        self._first_sample = self._next_sample = 0
        """At the decimated rate."""
        self._estimates: Complexes = np.zeros((n_rows, 1), complex)
        """It begins with the sample before the newest ones."""
        self._is_strong: Bools = np.zeros((n_rows, 0), bool)
        self._is_burst: Bools = np.zeros((n_rows, 0), bool)
        self._is_doubtful: Bools = np.zeros((len(plans), 0), bool)

    def restart(self, next_input: int) -> None:
        self._next_sample = self._decimator.restart(next_input)
        self._blanker.interrupt()

    def follow(self, row: int, permit: Permit) -> None:
        self._normal[row] = permit.normal
        self._searches[row] = search = permit.search
        self._min_amplitudes[row] = np.inf
        if isinstance(search, PhaseSearch):
            self._set_filter(row, search.taps, search.min_amplitude)
        elif search and self._bursts:
            self._set_filter(row, search.taps, search.threshold)
            if row in self._veto_rows:
                self._set_filter(self._veto_rows[row], search.taps, search.veto_threshold)
            self._bursts.follow(row, search)

    def aim(self, row: int, phase_deg: float) -> None:
        self._rotations[row] = cmath.rect(1, -math.radians(phase_deg))

    def blank(self, row: int, time_s: float, length_s: float) -> None:
        self._blanker.add(time_s, length_s, np.arange(len(self._history)) == row)

    def feed(self, stream_samples: Floats) -> bool:
        """Take the stream's next samples, shaped (samples, channels). Returns whether any came of them."""
        n_rows, n_kept = self._history.shape
        decimated, _ = self._decimator.process(self._montage.apply(stream_samples))
        if not len(decimated):
            return False
        samples, is_blanked = self._blanker.apply(decimated[:, :n_rows], self._next_sample)
        is_unblanked = np.ones(samples.T.shape, bool) if is_blanked is None else ~is_blanked.T
        self._first_sample = self._next_sample
        self._next_sample += len(samples)
        recent = np.concatenate([self._history, samples.T], axis=1)
        self._history = recent[:, -n_kept:]

        self._find_doubts(recent[: len(self._plans), n_kept - 2 * self._lag :], is_unblanked)
        if self._gated_rows:
            self._is_doubtful[self._gated_rows] |= ~(self._input_thresholds < decimated[:, n_rows:].T)
        # One missing sample would otherwise spoil the estimates for as long as the longest taps.
        recent[~np.isfinite(recent)] = 0

        n_taps = self._taps.shape[-1]
        windows = sliding_window_view(recent[:, n_kept - n_taps :], n_taps, axis=1)
        parts = np.vecdot(windows[:, :, None], self._taps)
        self._estimates = parts[..., 0] + 1j * parts[..., 1]
        is_large = np.abs(self._estimates[:, 1:]) > self._min_amplitudes
        self._is_strong = is_large & is_unblanked
        self._is_burst = (
            self._bursts.find(is_large, is_unblanked) if self._bursts else np.zeros_like(is_large)
        )
        return True

    def doubts(self) -> list[tuple[int, int]]:
        """The first and the last doubtful one of the newest samples, as (row, sample of the stream)."""
        doubts = []
        for row in np.flatnonzero(self._is_doubtful.any(axis=1)).tolist():
            first, last = np.flatnonzero(self._is_doubtful[row])[[0, -1]].tolist()
            doubts += [(row, self._stream_sample(first)), (row, self._stream_sample(last))]
        return doubts

    def rows_to_search(self) -> list[int]:
        """The few rows in which `first_hit` may find something."""
        rows: list[int] = np.flatnonzero(self._candidates(slice(None)).any(axis=1)).tolist()
        return rows

    def first_hit(self, row: int, after_sample: int) -> Hit | None:
        """Among the newest samples, after this sample of the stream."""
        search = self._searches[row]
        for index in np.flatnonzero(self._candidates(slice(row, row + 1))).tolist():
            sample = self._stream_sample(index)
            if sample <= after_sample:
                continue
            if not isinstance(search, PhaseSearch):
                return Hit(sample, sample / self._stream_rate_hz + self._plans[row].device_delay_s)
            turned = self._estimates[row, index : index + 2] * self._rotations[row]
            before, after = map(cmath.phase, turned.tolist())
            if 0 < after - before < _LARGEST_PHASE_STEP:
                overshoot = after / (after - before)
                return Hit(sample, (self._first_sample + index + search.horizon - overshoot) / self._rate_hz)
        return None

    def _set_filter(self, row: int, taps: Complexes, min_amplitude: float) -> None:
        self._taps[row, 0, :, -len(taps) :] = taps[::-1].real, taps[::-1].imag
        self._min_amplitudes[row] = min_amplitude

    def _find_doubts(self, samples: Floats, is_unblanked: Bools) -> None:
        """`samples` are the rules' newest, after `2 * lag` earlier ones."""
        newest = 2 * self._lag
        is_repeat = (samples[:, newest:] == samples[:, newest - 1 : -1]) & is_unblanked[: len(samples)]
        is_flat = self._repeats.count(is_repeat) >= _FLAT_SAMPLES - 1
        self._is_doubtful = find_abnormal(samples, self._normal, self._lag) | is_flat

    def _candidates(self, rows: slice) -> Bools:
        is_past = (self._estimates[rows] * self._rotations[rows]).imag >= 0
        is_crossing = (is_past[:, 1:] > is_past[:, :-1]) & self._is_strong[rows]
        candidates: Bools = is_crossing | self._is_burst[rows]
        return candidates

    def _stream_sample(self, index: int) -> int:
        return self._decimator.newest_input(self._first_sample + index)


class _Bursts:
    """Finds the one sample of each burst at which it has lasted long enough."""

    def __init__(self, n_rows: int, veto_rows: dict[int, int]) -> None:
        self._vetoed_rows = list(veto_rows)
        self._veto_rows = list(veto_rows.values())
        self._n_needed = np.full((n_rows, 1), -1)
        self._n_taps = np.zeros((n_rows, 1), int)
        self._above = _RunLengths(n_rows)
        self._below = _RunLengths(n_rows)
        self._unblanked = _RunLengths(n_rows)

    def follow(self, row: int, search: BurstSearch) -> None:
        self._n_needed[row] = search.n_samples
        self._n_taps[row] = len(search.taps)

    def find(self, is_large: Bools, is_unblanked: Bools) -> Bools:
        is_burst: Bools = self._above.count(is_large) == self._n_needed
        # The end of a blank is a step, which rings in the filter as a burst would.
        is_burst &= self._unblanked.count(is_unblanked) >= self._n_taps
        n_quiet = self._below.count(~is_large)[self._veto_rows]
        is_burst[self._vetoed_rows] &= n_quiet >= self._n_needed[self._vetoed_rows]
        return is_burst
