"""One pair's coupling second by second. Any selection of those seconds can be pooled afterwards."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtcfc.arrays import Band, Floats, Ints
from rtcfc.events.histogram import (
    BIN_CENTRES_DEG,
    N_BINS,
    N_POWER_SUMS,
    PhaseHistogram,
    phase_bins,
    power_moments,
)
from rtcfc.report.analyses.frequency import peak_hz_by_second
from rtcfc.report.analyses.time_shift import MIN_SHIFTED_S, SHIFT_S
from rtcfc.report.analyses.trace import GAMMA_HZ, THETA_HZ, Trace, decibels, margin_s, pieces, ratio

NOISE_BURSTINESS = float(np.sqrt(4 / np.pi - 1))
ROW = np.dtype(
    [
        ("second", np.int32),
        ("sums", np.float32, N_BINS),
        ("counts", np.float32, N_BINS),
        ("power_sums", np.float32, N_POWER_SUMS),
        ("shifted_sums", np.float32, N_BINS),
        ("valid_fraction", np.float32),
        ("slow_power_db", np.float32),
        ("slow_hz", np.float32),
    ]
)
_WHOLE_FRACTION = 0.9


@dataclass(frozen=True, eq=False)
class Seconds:
    """The seconds that hold usable signal. Index it like an array to select some."""

    rows: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> "Seconds":
        return Seconds(self.rows[index])

    @property
    def second(self) -> Ints:
        """When each begins."""
        return self.rows["second"]

    @property
    def slow_power_db(self) -> Floats:
        return self.rows["slow_power_db"]

    @property
    def slow_hz(self) -> Floats:
        """The frequency of the slow rhythm. NaN in a second in which none stands out."""
        return self.rows["slow_hz"]

    @property
    def histograms(self) -> PhaseHistogram:
        return PhaseHistogram(self.rows["sums"], self.rows["counts"], self.rows["power_sums"])

    @property
    def shifted(self) -> PhaseHistogram:
        """With the amplitude shifted in time, for the seconds in which there was room for that."""
        rows = self.rows[self.rows["shifted_sums"].any(axis=1)]
        return PhaseHistogram(rows["shifted_sums"], rows["counts"])

    @property
    def whole(self) -> "Seconds":
        """Without those that are partly masked."""
        return self[self.rows["valid_fraction"] >= _WHOLE_FRACTION]

    def pooled(self, weights: Floats | None = None) -> PhaseHistogram:
        """Amplitude by phase over all of them, with its `mi` and `preferred_phase_deg`."""
        weights = np.ones(len(self)) if weights is None else weights
        return self.histograms.map(lambda each: np.einsum("s,sb->b", weights, each))

    @property
    def depth(self) -> Floats:
        """Each second's modulation towards the common preferred phase. It lacks the MI's upward bias."""
        towards = np.cos(np.deg2rad(BIN_CENTRES_DEG - self.pooled().preferred_phase_deg))
        return 2 * self.histograms.distribution @ towards.astype(np.float32)

    @property
    def burstiness(self) -> float:
        """The envelope's coefficient of variation. Gaussian noise gives `NOISE_BURSTINESS`, 0.52."""
        n, total = (self.rows[key].sum(dtype=float) for key in ("counts", "sums"))
        squares = 2 * self.rows["power_sums"][:, 1].sum(dtype=float)
        return float(np.sqrt(np.maximum(ratio(n * squares, total**2) - 1, 0)))


def coupling_by_second(
    samples: ArrayLike,
    rate_hz: float,
    phase_hz: Band = THETA_HZ,
    amplitude_hz: Band = GAMMA_HZ,
    *,
    phase_from: ArrayLike | None = None,
    keep: ArrayLike | None = None,
) -> Seconds:
    """Filters the whole signal, then bins each second's amplitude by phase."""
    signals = [samples if phase_from is None else phase_from, samples]
    cuts = pieces(signals, rate_hz, margin_s(rate_hz, [phase_hz, amplitude_hz]), keep)
    return Seconds(
        np.concatenate([seconds_of(slow, fast, phase_hz, amplitude_hz).rows for slow, fast in cuts])
    )


def seconds_of(slow: Trace, fast: Trace, phase_hz: Band, amplitude_hz: Band) -> Seconds:
    at = np.flatnonzero(slow.usable(phase_hz) & fast.clear(amplitude_hz))
    now = slow.analytic(phase_hz)[at]
    amplitude = np.abs(fast.analytic(amplitude_hz)[at])
    n_seconds = len(slow.seconds)
    second = np.searchsorted(slow.edges, at, side="right") - 1
    cells = second * N_BINS + phase_bins(now.real, now.imag)

    def by_bin(values: Floats | None) -> Floats:
        return np.bincount(cells, values, n_seconds * N_BINS).reshape(-1, N_BINS).astype(float)

    rows = np.zeros(n_seconds, ROW)
    rows["second"] = slow.seconds
    rows["sums"] = by_bin(amplitude)
    rows["counts"] = by_bin(None)
    slow_sums = np.bincount(second, np.abs(now) ** 2, n_seconds) / 2
    rows["power_sums"] = np.column_stack([slow_sums, power_moments(by_bin(amplitude**2))])
    if len(at) >= MIN_SHIFTED_S * slow.rate_hz:
        rows["shifted_sums"] = by_bin(np.roll(amplitude, round(SHIFT_S * slow.rate_hz)))
    n_samples = rows["counts"].sum(axis=1)
    rows["valid_fraction"] = n_samples / np.diff(slow.edges)
    rows["slow_power_db"] = decibels(ratio(slow_sums, n_samples))
    rows["slow_hz"] = peak_hz_by_second(slow, phase_hz)
    return Seconds(rows[np.isfinite(rows["slow_power_db"])])
