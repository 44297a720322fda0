"""What predicts the correlation of two sites' fast amplitudes (von Nicolai 2014)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtcfc.arrays import Band, Complexes, Floats
from rtcfc.report.analyses.dependence import MIN_SECONDS, Trend, level_groups, trend
from rtcfc.report.analyses.envelopes import pearson
from rtcfc.report.analyses.trace import GAMMA_HZ, THETA_HZ, Trace, margin_s, pieces, ratio
from rtcfc_streams import InputError

LINK_ROW = np.dtype(
    [("second", np.int32), ("plv", np.float32), ("local", np.complex64, 2), ("r", np.float32)]
)


class Prediction(NamedTuple):
    """Groups of seconds, from the predictor's lowest level to its highest."""

    level: Floats
    correlation: Floats
    trend: Trend


class Predictors(NamedTuple):
    phase_locking: Prediction
    first_coupling: Prediction
    second_coupling: Prediction


def amplitude_correlation_predictors(
    first: ArrayLike,
    second: ArrayLike,
    rate_hz: float,
    phase_hz: Band = THETA_HZ,
    amplitude_hz: Band = GAMMA_HZ,
    *,
    keep: ArrayLike | None = None,
) -> Predictors:
    """The sites' amplitude correlation against their slow phase locking, and against each one's coupling."""
    cuts = pieces([first, second], rate_hz, margin_s(rate_hz, [phase_hz, amplitude_hz]), keep)
    rows = np.concatenate([links_of(one, other, phase_hz, amplitude_hz) for one, other in cuts])
    if (result := predictors_of(rows)) is None:
        raise InputError(
            f"Too little signal is usable at both sites. Give over {MIN_SECONDS} s of it, unbroken."
        )
    return result


def links_of(first: Trace, second: Trace, phase_hz: Band, amplitude_hz: Band) -> np.ndarray:
    """A `LINK_ROW` for each own second that is wholly usable."""
    own = first.own
    starts = first.edges[:-1] - first.own.start

    def mean(values: np.ndarray) -> np.ndarray:
        means: np.ndarray = np.add.reduceat(values, starts) / np.diff(first.edges)
        return means

    def correlation(x: Floats, y: Floats) -> Floats:
        return pearson(np.array([np.ones(len(starts)), *map(mean, (x, x * x, y, y * y, x * y))]))

    phases = [_unit(trace.analytic(phase_hz)[own]) for trace in (first, second)]
    one, other = (trace.analytic(amplitude_hz)[own] for trace in (first, second))
    sizes = np.abs(one).astype(float), np.abs(other).astype(float)
    apart = np.abs((_unit(one) * _unit(other).conj()).imag)
    rows = np.zeros(len(starts), LINK_ROW)
    rows["second"], rows["plv"] = first.seconds, np.abs(mean(phases[0] * phases[1].conj()))
    for site, (size, phase) in enumerate(zip(sizes, phases, strict=True)):
        rows["local"][:, site] = 2 * (mean(size * phase) * np.nan_to_num(ratio(1, mean(size))) - mean(phase))
    rows["r"] = (correlation(sizes[0], sizes[1] * apart) + correlation(sizes[1], sizes[0] * apart)) / 2
    usable = first.usable(phase_hz, amplitude_hz) & second.clear(phase_hz, amplitude_hz)
    whole: np.ndarray = rows[np.logical_and.reduceat(usable[own], starts) & np.isfinite(rows["r"])]
    return whole


def predictors_of(rows: np.ndarray) -> Predictors | None:
    middle = 1 + np.flatnonzero(rows["second"][2:] - rows["second"][:-2] == 2)
    if len(middle) < MIN_SECONDS:
        return None
    depths = (rows["local"] * _unit(rows["local"].sum(axis=0)).conj()).real

    def predict(values: Floats) -> Prediction:
        around = (values[middle - 1] + values[middle + 1]) / 2
        r = rows["r"][middle]
        level, correlation = np.array(
            [(around[each].mean(), r[each].mean()) for each in level_groups(around)]
        ).T
        return Prediction(level, correlation, trend(around, r))

    return Predictors(predict(rows["plv"]), predict(depths[:, 0]), predict(depths[:, 1]))


def _unit(values: Complexes) -> Complexes:
    unit: Complexes = values * (1 / np.maximum(np.abs(values), 1e-30))
    return unit
