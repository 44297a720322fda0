"""Measures the true sample period from times that are late by varying amounts."""

import math
from collections import deque
from itertools import islice

import numpy as np
from numpy.typing import NDArray

_SPACING_S = 0.04
_INTERVAL_S = 0.5
_MIN_POINTS = 8
_LEAST_DRIFT_S = {1.0: 0.025, 2.0: 0.015, 4.0: 0.004, 8.0: 0.002, 16.0: 0.001, 32.0: 0.001}
"""For each window, the drift per quarter that a busy computer does not explain."""
_AGREEMENT = 0.85
_NEW_REGIME = 0.005


def scatter_s(lateness_s: NDArray[np.float64]) -> float:
    """How much lateness varies from one point to the next, whatever its trend and its rare steps."""
    steps = np.sort(np.diff(lateness_s))
    deviations = np.sort(np.abs(steps - steps[len(steps) // 2]))
    return float(deviations[int(0.9 * (len(deviations) - 1))])


class RateMeter:
    """`period_s` moves only when all four quarters of a window agree, so no gap, burst or hiccup moves it."""

    def __init__(self, period_s: float, shortest_window_s: float = 1.0) -> None:
        self.period_s = period_s
        self._measured_at = {each: -math.inf for each in _LEAST_DRIFT_S if each >= shortest_window_s}
        self._points: deque[tuple[int, float]] = deque(maxlen=int(max(_LEAST_DRIFT_S) / _SPACING_S) + 2)

    def add(self, position: int, time_s: float) -> None:
        if self._points and time_s - self._points[-1][1] < _SPACING_S:
            return
        self._points.append((position, time_s))
        due_s = [each for each, at in self._measured_at.items() if time_s - at >= max(_INTERVAL_S, each / 4)]
        if due_s and len(self._points) >= _MIN_POINTS:
            self._measured_at |= dict.fromkeys(due_s, time_s)
            if self._strays(due_s[-1]):
                self._measure(due_s)

    def forget(self) -> None:
        self._points.clear()

    def _strays(self, window_s: float) -> bool:
        """Nearly always the lateness stays within less than a drift would take, and then no fit is needed."""
        position, time_s = self._points[-1]
        lateness_s = []
        for earlier, earlier_s in reversed(self._points):
            lateness_s.append(earlier_s - time_s - (earlier - position) * self.period_s)
            if earlier_s <= time_s - window_s:
                break
        return max(lateness_s) - min(lateness_s) > _LEAST_DRIFT_S[window_s] / 2

    def _measure(self, due_s: list[float]) -> None:
        newest = islice(reversed(self._points), int(due_s[-1] / _SPACING_S) + 2)
        positions, times_s = np.array(list(newest))[::-1].T
        for window_s in due_s:
            first = int(np.searchsorted(times_s, times_s[-1] - window_s, "right")) - 1
            if first < 0:
                return
            if period_s := self._fit(positions[first:], times_s[first:], _LEAST_DRIFT_S[window_s]):
                if abs(period_s / self.period_s - 1) > _NEW_REGIME:
                    self.forget()
                self.period_s = period_s
                return

    def _fit(
        self, positions: NDArray[np.float64], times_s: NDArray[np.float64], least_drift_s: float
    ) -> float | None:
        n_points = len(positions) // 4 * 4
        if n_points < _MIN_POINTS:
            return None
        positions, times_s = positions[-n_points:], times_s[-n_points:]
        rough_s = (times_s[-1] - times_s[0]) / (positions[-1] - positions[0])
        lateness_s = times_s - (positions - positions[0]) * rough_s
        quarter_samples = np.diff(positions.reshape(4, -1).mean(axis=1))
        errors_s = rough_s - self.period_s + np.diff(lateness_s.reshape(4, -1).min(axis=1)) / quarter_samples
        if errors_s.min() * errors_s.max() <= 0:
            return None
        sizes_s = np.abs(errors_s)
        agree = sizes_s.min() >= _AGREEMENT * sizes_s.max()
        chance_s = scatter_s(lateness_s) * (1 + _MIN_POINTS / n_points) ** 2
        if agree and (sizes_s * quarter_samples).min() > least_drift_s + chance_s:
            return self.period_s + float(np.median(errors_s))
        return None
