"""Measures the true sample period from times that are late by varying amounts."""

import math
from bisect import bisect
from collections import deque
from itertools import pairwise
from operator import itemgetter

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
            self._measure(due_s)

    def forget(self) -> None:
        self._points.clear()

    def _measure(self, due_s: list[float]) -> None:
        """In plain Python, which for so few points is much quicker than NumPy. A trigger may be waiting."""
        points = list(self._points)
        for window_s in due_s:
            first = bisect(points, points[-1][1] - window_s, key=itemgetter(1)) - 1
            if first < 0:
                return
            if period_s := self._fit(points[first:], _LEAST_DRIFT_S[window_s]):
                if abs(period_s / self.period_s - 1) > _NEW_REGIME:
                    self.forget()
                self.period_s = period_s
                return

    def _fit(self, points: list[tuple[int, float]], least_drift_s: float) -> float | None:
        n_points = len(points) // 4 * 4
        if n_points < _MIN_POINTS:
            return None
        points = points[-n_points:]
        n_each = n_points // 4
        (first, first_s), (last, last_s) = points[0], points[-1]
        rough_s = (last_s - first_s) / (last - first)
        lateness_s = [time_s - (position - first) * rough_s for position, time_s in points]
        quarters = [
            (sum(map(itemgetter(0), points[at : at + n_each])) / n_each, min(lateness_s[at : at + n_each]))
            for at in range(0, n_points, n_each)
        ]
        steps = [
            (then - before, then_s - before_s) for (before, before_s), (then, then_s) in pairwise(quarters)
        ]
        errors_s = [rough_s - self.period_s + step_s / n_samples for n_samples, step_s in steps]
        sizes_s = sorted(map(abs, errors_s))
        if min(errors_s) * max(errors_s) <= 0 or sizes_s[0] < _AGREEMENT * sizes_s[-1]:
            return None
        drift_s = min(
            abs(error_s) * n_samples for error_s, (n_samples, _) in zip(errors_s, steps, strict=True)
        )
        if drift_s <= least_drift_s:
            return None
        chance_s = scatter_s(np.array(lateness_s)) * (1 + _MIN_POINTS / n_points) ** 2
        return self.period_s + sorted(errors_s)[1] if drift_s > least_drift_s + chance_s else None
