"""Notices a preferred phase that has moved far from where it was, as when leads are swapped.

Each window keeps its MI then, but the windows cancel in a pooled MI, and a rule's trough becomes the peak.
"""

import math

import numpy as np

from rtcfc.arrays import Bools
from rtcfc.engine.trust import thresholds as limit
from rtcfc.engine.trust.segment import run_length
from rtcfc.events import Coupling

_SIGNIFICANT = 0.01
_KNOWN_WINDOWS = 4
"""A preferred phase is known once so many significant windows agree."""
_LASTING_WINDOWS = 3
_ABRUPT_WINDOWS = 6


class PhaseWatch:
    """For the channels of one pair. It takes windows that overlap by half."""

    def __init__(self, n_channels: int, window_s: float) -> None:
        self._every_s = math.ceil(window_s / 2)
        self._sums = np.zeros(n_channels, complex)
        self._n_learnt, self._n_moved, self._n_back, self._n_since_usual = np.zeros((4, n_channels), int)
        self._power_db = np.zeros(n_channels)
        self.shift_deg = np.zeros(n_channels)
        self.since_s = np.zeros(n_channels)
        self.has_moved = np.zeros(n_channels, bool)
        self.is_inverted = np.zeros(n_channels, bool)
        """It has moved by half a cycle in the midst of coupling, which a new state does not do."""

    def update(self, window: Coupling) -> Bools | None:
        """The channels whose `has_moved` has just changed, or None if there are none."""
        if window.p_value is None or round(window.time_s) % self._every_s:
            return None
        is_coupled = window.p_value <= _SIGNIFICANT
        self._n_since_usual += np.isfinite(window.p_value)
        if not is_coupled.any():
            return None
        directions = np.where(is_coupled, np.exp(1j * np.deg2rad(window.preferred_phase_deg)), 0)
        agreement = np.abs(self._sums) / np.maximum(self._n_learnt, 1)
        is_known = (self._n_learnt >= _KNOWN_WINDOWS) & limit.KNOWN_PHASE.exceeded_by(agreement)
        shift_deg = np.abs(np.angle(directions * self._sums.conj(), deg=True))
        is_far = is_known & is_coupled & limit.PHASE_SHIFT.exceeded_by(shift_deg * is_known)
        power_db = 10 * np.log10(np.where(is_coupled, window.fast_power, 1))
        is_new = (
            is_far
            & ~self.has_moved
            & limit.NEW_OSCILLATION.exceeded_by(np.abs(power_db - self._power_db) * is_far)
        )
        self._sums[is_new] = self._n_learnt[is_new] = 0
        is_far &= ~is_new
        self._n_moved = run_length(self._n_moved, is_far, is_coupled)
        self._n_back = run_length(self._n_back, ~is_far, is_coupled)
        self.since_s[is_far & (self._n_moved == 1)] = window.time_s - 2 * self._every_s
        self.shift_deg[is_far] = shift_deg[is_far]
        is_usual = is_coupled & ~is_far
        self._sums += directions * is_usual
        self._n_learnt += is_usual
        self._n_since_usual[is_usual] = 0
        self._power_db[is_usual] = power_db[is_usual]

        had_moved = self.has_moved
        self.has_moved = np.where(
            had_moved, self._n_back < _LASTING_WINDOWS, self._n_moved >= _LASTING_WINDOWS
        )
        is_abrupt = (self._n_since_usual <= _ABRUPT_WINDOWS) & limit.INVERSION.exceeded_by(self.shift_deg)
        self.is_inverted = self.has_moved & np.where(had_moved, self.is_inverted, is_abrupt)
        changed: Bools = self.has_moved != had_moved
        return changed if changed.any() else None
