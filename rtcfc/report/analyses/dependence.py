"""How the MI depends on the state, on theta power or another quantity, and on the window's length."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal, stats

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.engine.coupling.depth import hfo_share
from rtcfc.events.histogram import N_BINS, PhaseHistogram
from rtcfc.report.analyses.blocks import JACKKNIFE_PARTS, Blocks, Pooled, judge_pools
from rtcfc.report.analyses.seconds import Seconds
from rtcfc.report.analyses.time_shift import TimeShift, judge_by_time_shift
from rtcfc.report.analyses.trace import ratio
from rtcfc_streams import InputError

MIN_SECONDS = 20
MATCHING_STEP_DB = 0.5
WINDOWS_S = (2, 5, 10, 20, 60, 120, 300)
_MAX_GROUPS = 8
_MIN_GROUP_S = 10
_MIN_RHYTHMIC_SHARE = 0.3


class Ratio(NamedTuple):
    ratio: float
    """NaN where the divisor may be chance. If the other MI is real, `low` still bounds the ratio."""
    low: float
    high: float
    """`low` to `high` is the 95% confidence interval."""
    seconds: float
    """Of the shorter side."""


class Trend(NamedTuple):
    rho: float
    """Spearman's."""
    p_value: float
    """Allows for neighbouring seconds being alike."""


class Levels(NamedTuple):
    """Groups of seconds, from the lowest level to the highest."""

    seconds: Ints
    level: Floats
    mi: Floats
    slow_hz: Floats
    """The median. NaN for a group in which the slow rhythm rarely stands out."""
    coupling_trend: Trend
    frequency_trend: Trend


class ByWindow(NamedTuple):
    window_s: Floats
    mi: Floats
    """The median over windows."""
    chance_mi: Floats
    """The same after rotating each second at random."""


def pooled_coupling(seconds: Seconds, seed: int = 0) -> Pooled:
    """The MI of all these seconds, with its chance level, its p value, and its value less chance."""
    return _judged(seconds, np.ones(len(seconds)), seed)


def time_shift_of(seconds: Seconds, pool: Pooled, seed: int = 0) -> TimeShift:
    """For the MI of `pool`, of which `seconds` are all or a sample."""
    shifted = Blocks()
    shifted.add(seconds.whole.shifted)
    return judge_by_time_shift(np.array(pool.mi), pool.seconds, shifted, seed)


def coupling_p_value(seconds: Seconds, seed: int = 0) -> float:
    """Of the pooled MI, against 200 surrogates of rotated blocks."""
    return pooled_coupling(seconds, seed).p_value


def mi_ratio(first: Seconds, second: Seconds, *, match_power: bool = False) -> Ratio:
    """The MI of `first` over that of `second`, each less chance: REM over active wake in Scheffzük 2011.

    `match_power` weights the seconds so that both have the same distribution of slow-band power.
    """
    return ratio_of(*pools_to_compare(first, second, match_power=match_power))


def pools_to_compare(first: Seconds, second: Seconds, *, match_power: bool = False) -> tuple[Pooled, Pooled]:
    """The two sides of `mi_ratio`. Both are empty if one is too short."""
    if match_power:
        first, second = first.whole, second.whole
    if min(len(first), len(second)) < MIN_SECONDS:
        return Pooled(seconds=0), Pooled(seconds=0)
    weights = _matching(first, second) if match_power else [np.ones(len(first)), np.ones(len(second))]
    return _judged(first, weights[0]), _judged(second, weights[1])


def ratio_of(top: Pooled, bottom: Pooled) -> Ratio:
    """Chance MI falls with time, so two plain MIs without coupling would give the ratio of the durations."""
    seconds = float(np.nan_to_num(np.minimum(top.seconds, bottom.seconds)))
    if seconds < MIN_SECONDS or not (top.is_real or bottom.is_real) or np.isnan(top.error + bottom.error):
        return Ratio(np.nan, np.nan, np.nan, seconds)
    # The root of an MI is a depth of modulation, whose error is about normal even near zero.
    a, b = np.sqrt(np.maximum([top.corrected_mi, bottom.corrected_mi], 0))
    spread_a, spread_b = (
        stats.t.isf(0.025, JACKKNIFE_PARTS - 1) * ratio(each.error, 2 * np.sqrt(each.mi))
        for each in (top, bottom)
    )
    sure_a, sure_b = a**2 - spread_a**2, b**2 - spread_b**2
    root = a * b + np.sqrt(np.maximum((a * b) ** 2 - sure_a * sure_b, 0))
    low = float(ratio(max(sure_a, 0), root)) ** 2 if sure_a > 0 else 0.0
    if not bottom.is_real:
        return Ratio(np.nan, low, np.inf, seconds)
    return Ratio(float(a / b) ** 2, low, float(root / sure_b) ** 2 if sure_b > 0 else np.inf, seconds)


def corrected_share(gamma: Sequence[Pooled], hfo: Sequence[Pooled]) -> Floats:
    """For each site, HFO / (gamma + HFO) of the MIs less chance. NaN where both may be chance."""
    has_coupling = [one.is_real or other.is_real for one, other in zip(gamma, hfo, strict=True)]
    gamma_mi, hfo_mi = (np.maximum([each.corrected_mi for each in side], 0) for side in (gamma, hfo))
    return np.where(has_coupling, hfo_share(gamma_mi, hfo_mi), np.nan)


def mi_by_level(seconds: Seconds, level: ArrayLike) -> Levels | None:
    """The MI and the slow frequency against a value per second, such as theta power or running speed.

    The groups are equally large, so that the MI's bias is the same in each, except that equal values stay
    together. None if there are too few seconds, or the value never varies.
    """
    values = np.asarray(level, float)
    if values.shape != (len(seconds),):
        raise InputError(
            f"There are {len(seconds)} usable seconds, but the levels are shaped {values.shape}. "
            "Give one for each, such as speed[seconds.second]."
        )
    seconds = seconds[np.isfinite(values)]
    values = values[np.isfinite(values)]
    if len(seconds) < MIN_SECONDS or not np.ptp(values):
        return None
    groups = level_groups(values)
    slow_hz = seconds.slow_hz.astype(float)
    medians_hz = np.full(len(groups), np.nan)
    for place, group in enumerate(groups):
        # Where a rhythm is that rare, what passes for one is largely noise.
        if (has_rhythm := np.isfinite(slow_hz[group])).mean() >= _MIN_RHYTHMIC_SHARE:
            medians_hz[place] = np.median(slow_hz[group][has_rhythm])
        else:
            slow_hz[group] = np.nan
    return Levels(
        np.array(list(map(len, groups))),
        np.array([values[group].mean() for group in groups]),
        np.array([seconds[group].pooled().mi for group in groups]),
        medians_hz,
        trend(values, seconds.depth),
        trend(values, slow_hz),
    )


def trend(x: ArrayLike, y: ArrayLike) -> Trend:
    """Spearman's correlation of two time series, tested by leaving out a tenth of the time in turn."""
    series = np.array([x, y], float)
    ranks = stats.rankdata(series[:, np.isfinite(series).all(axis=0)], axis=1)
    if ranks.shape[1] < MIN_SECONDS:
        return Trend(np.nan, np.nan)

    def correlation(kept: Bools) -> float:
        one, other = ranks[:, kept] - ranks[:, kept].mean(axis=1, keepdims=True)
        return float(ratio(one @ other, np.sqrt((one @ one) * (other @ other))))

    rho, _, p_value = jackknife(correlation, ranks.shape[1])
    return Trend(rho, float(np.maximum(p_value, drift_p_value(*ranks))))


def drift_p_value(x: Floats, y: Floats) -> float:
    """Of a correlation, from as many independent seconds as the two autocorrelations leave (Bartlett).

    Two series that both drift for longer than a part of the jackknife would often pass that.
    """
    one, other = (ratio(each - each.mean(), np.linalg.norm(each - each.mean())) for each in (x, y))
    if not np.isfinite(r := float(one @ other)):
        return np.nan
    own, others = (signal.correlate(each, each)[len(x) :][: len(x) // 4] for each in (one, other))
    freedom = max(len(x) / max(1 + 2 * float(own @ others), 1) - 2, 1)
    return float(2 * stats.t.sf(abs(r) * np.sqrt(freedom / max(1 - r**2, 1e-12)), freedom))


def mi_by_window(seconds: Seconds, windows_s: Sequence[int] = WINDOWS_S, seed: int = 0) -> ByWindow:
    """Real coupling levels off as the window grows, while chance keeps falling."""
    observed = seconds.whole.histograms
    n_seconds = len(observed.sums)
    shifts = np.random.default_rng(seed).integers(N_BINS, size=(n_seconds, 1), dtype=np.int8)
    turned = (np.arange(N_BINS, dtype=np.int8) + shifts) % N_BINS
    rotated = PhaseHistogram(
        *(np.take_along_axis(each, turned, 1) for each in (observed.sums, observed.counts))
    )

    def median_mi(each: PhaseHistogram, window_s: int) -> float:
        used = each[: n_seconds - n_seconds % window_s]
        totals = (part.reshape(-1, window_s, N_BINS).sum(1, float) for part in (used.sums, used.counts))
        mi = PhaseHistogram(*totals).mi
        return float(np.median(mi[np.isfinite(mi)])) if np.isfinite(mi).any() else np.nan

    fitting = [window_s for window_s in windows_s if window_s <= n_seconds]
    mi, chance_mi = (
        np.array([median_mi(each, length) for length in fitting]) for each in (observed, rotated)
    )
    return ByWindow(np.array(fitting, float), mi, chance_mi)


def level_groups(values: Floats) -> list[Ints]:
    """Each cut shares out what is left, so a long rest at one value does not use up the groups."""
    order = np.argsort(values, kind="stable")
    ordered, cuts = values[order], [0]
    for n_left in range(min(_MAX_GROUPS, len(values) // _MIN_GROUP_S), 1, -1):
        last = cuts[-1] + max(_MIN_GROUP_S, (len(values) - cuts[-1]) // n_left) - 1
        if (cut := int(np.searchsorted(ordered, ordered[last], "right"))) > len(values) - _MIN_GROUP_S:
            break
        cuts.append(cut)
    return np.split(order, cuts[1:])


def _matching(first: Seconds, second: Seconds) -> list[Floats]:
    """Weights that leave, at each power, as many seconds as the side with fewer has."""
    power_db = np.concatenate([first.slow_power_db, second.slow_power_db])
    steps = np.split(((power_db - power_db.min()) / MATCHING_STEP_DB).astype(int), [len(first)])
    counts = [np.bincount(each, minlength=max(map(max, steps)) + 1) for each in steps]
    return [np.minimum(*counts)[each] / count[each] for each, count in zip(steps, counts, strict=True)]


def _judged(seconds: Seconds, weights: Floats, seed: int = 0) -> Pooled:
    blocks = Blocks()
    blocks.add(seconds.histograms.map(lambda each: each * weights[:, None])[:, None])
    if not blocks.n_seconds:
        return Pooled(seconds=0)
    return replace(judge_pools(blocks.all, 1, seed)[0], seconds=float(weights.sum()))


def jackknife(statistic: Callable[[Bools], float], n_seconds: int) -> tuple[float, float, float]:
    """A statistic, its standard error and its p against zero, leaving out a tenth of the time in turn."""
    part = np.arange(n_seconds) * JACKKNIFE_PARTS // n_seconds
    partial = np.array([statistic(part != each) for each in range(JACKKNIFE_PARTS)])
    value = statistic(part >= 0)
    error = float(np.sqrt((JACKKNIFE_PARTS - 1) * partial.var()))
    return value, error, float(2 * stats.t.sf(abs(value) / np.maximum(error, 1e-12), JACKKNIFE_PARTS - 1))
