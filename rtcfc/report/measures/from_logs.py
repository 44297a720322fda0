"""The measures that a run's logs hold: coupling, sleep and the effect of stimulation. All time counts."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from rtcfc.engine.coupling.depth import gamma_and_hfo
from rtcfc.events.histogram import N_BINS
from rtcfc.events.modulation import doubts
from rtcfc.report.analyses.blocks import Pooled
from rtcfc.report.logs import ALL, Logs
from rtcfc.report.measures.periods import OUTSIDE, Labelling, Parts
from rtcfc.report.measures.table import Measurement
from rtcfc.report.pooling import coupling_by_state, pool_by
from rtcfc.run_folder import Run

Pools = dict[tuple[str, str, str, str], Pooled]
"""By period, state, channel and pair."""
_REHEARSED = "a rehearsal with no stimulus"
_STATES_WITH_LATENCY = ("nrem", "rem")
_LOCKED_ERRORS = 2
"""Without coupling, the locked power stays under this many standard errors about six times in seven."""


def pool_coupling(run: Run, logs: Logs, divisions: Sequence[Parts], channels: Collection[str]) -> Pools:
    """The coupling in every part of each division, from one pass over the logs."""
    pools: Pools = {}
    pooled = pool_by(run, logs, [parts.labels for parts in divisions], channels)
    for parts, by_label in zip(divisions, pooled, strict=True):
        for (channel, pair, label), pool in by_label.items():
            if label != OUTSIDE:
                pools[*parts.names[label], channel, pair] = pool
    is_whole = any(parts.names == [(ALL, ALL)] and not parts.labels.any() for parts in divisions)
    if is_whole and not run.has_histograms:
        # The first release's summary is exact, where its windows give only an estimate.
        for (channel, pair, state), pool in coupling_by_state(run, logs).items():
            if channel in channels:
                pools[ALL, state, channel, pair] = pool
    others = run.layout.of_other_animals if run.layout else ()
    return {key: pool for key, pool in pools.items() if key[1] == ALL or key[2] not in others}


def measure_coupling(run: Run, logs: Logs, pools: Pools) -> Iterator[Measurement]:
    """A preferred phase, and the HFO's share, are given only where there is more coupling than chance."""
    pairs = {pair.name: pair for pair in run.layout.pairs} if run.layout else {}
    gamma, hfo = gamma_and_hfo(list(pairs.values())) or (None, None)
    for (period, state, channel, pair), pool in pools.items():
        if not math.isfinite(pool.corrected_mi):
            continue
        place = period, state, (channel,)
        is_rhythm = _summarised(logs, channel, pair, state, "is_rhythm")
        has_slow_peak = _summarised(logs, channel, pair, state, "has_slow_peak")
        remarks = doubts(is_rhythm, has_slow_peak, pairs[pair].phase_hz)
        remarks += [f"warned of {kind}" for kind in _summarised(logs, channel, pair, state, "warnings") or ()]
        remark = "; ".join(remarks)
        bias = pool.mi - pool.corrected_mi
        yield Measurement(*place, f"mi:{pair}", pool.corrected_mi, pool.seconds, bias, remark=remark)
        if is_rhythm is not None:
            yield Measurement(*place, f"is_rhythm:{pair}", float(is_rhythm), pool.seconds)
        if math.isfinite(pool.locked_power):
            chance = _LOCKED_ERRORS * pool.locked_power_error
            yield Measurement(*place, f"locked_power:{pair}", pool.locked_power, pool.seconds, chance)
            yield Measurement(*place, f"fast_power:{pair}", pool.fast_power, pool.seconds)
            yield Measurement(*place, f"slow_power:{pair}", pool.slow_power, pool.seconds)
        if pool.distribution:
            relative = [N_BINS * share for share in pool.distribution]
            yield Measurement(*place, f"amplitude_by_phase:{pair}", relative, pool.seconds)
        if pool.is_real:
            yield Measurement(*place, f"preferred_phase:{pair}", pool.preferred_phase_deg % 360, pool.seconds)
        if gamma and hfo and pair == hfo.name:
            other = pools.get((period, state, channel, gamma.name), Pooled())
            if math.isfinite(other.corrected_mi) and (pool.is_real or other.is_real):
                hfo_mi, gamma_mi = max(pool.corrected_mi, 0), max(other.corrected_mi, 0)
                yield Measurement(*place, "hfo_share", hfo_mi / (hfo_mi + gamma_mi), pool.seconds)


def _summarised(logs: Logs, channel: str, pair: str, state: str, name: str) -> Any:
    """From summary.json, so of the whole run. It is that of the state as scored live, or else of all time."""
    values = (logs.summary.get((channel, pair, each), {}).get(name) for each in (state, ALL))
    return next((value for value in values if value is not None), None)


def measure_sleep(periods: Labelling[str], states: Labelling[str]) -> Iterator[Measurement]:
    """Each state's time, bouts, latency and transitions in each period. A bout counts where it begins."""
    previous = np.r_[OUTSIDE, states.labels[:-1]]
    is_start = states.labels != previous
    bout_numbers = is_start.cumsum()
    known = [label for label, name in enumerate(states.names) if name != "unknown"]
    for period_label, period in enumerate(periods.names):
        seconds = np.flatnonzero(periods.labels == period_label)
        known_s = int(np.isin(states.labels[seconds], known).sum())
        for label, state in enumerate(states.names if len(seconds) else ()):
            own = seconds[states.labels[seconds] == label]
            starts = own[is_start[own]]
            place = period, state, ()
            yield Measurement(*place, "minutes", len(own) / 60, known_s)
            yield Measurement(*place, "bouts", len(starts), known_s)
            if len(starts):
                in_bouts_s = int(np.isin(bout_numbers[own], bout_numbers[starts]).sum())
                yield Measurement(*place, "bout_s", in_bouts_s / len(starts), known_s, count=len(starts))
            if len(own) and state in _STATES_WITH_LATENCY:
                yield Measurement(*place, "latency_s", int(np.searchsorted(seconds, own[0])), known_s)
            for source in known:
                if label in known and source != label:
                    n_transitions = int((previous[starts] == source).sum())
                    measure = f"transitions:to_{state}"
                    yield Measurement(period, states.names[source], (), measure, n_transitions, known_s)


def measure_stimulation(run: Run, window: Labelling[str]) -> Iterator[Measurement]:
    """The last ratio of real over sham in stimulation.csv, with the arm in the place of the state.

    That ratio pools all blocks from the run's start, so a window that leaves some out has none.
    """
    rows = list(run.rows("stimulation"))
    seconds = [math.ceil(row["time_s"]) - 1 for row in rows]
    if not rows or (window.labels.take(seconds, mode="clip") == OUTSIDE).any():
        return
    last = {(row["rule"], row["arm"], row["channel"], row["measure"]): row for row in rows}
    has_one_rule = len({row["rule"] for row in rows}) == 1
    rehearsed = {
        (each["rule"], each["arm"]) for each in run.summary("stimulation") if each.get("is_rehearsal")
    }
    window_s = int((window.labels != OUTSIDE).sum())
    for (rule, arm, channel, measure), row in last.items():
        if row["ratio"] is None:  # The estimate was withdrawn.
            continue
        name = arm if has_one_rule else f"{rule}: {arm}"
        remark = _REHEARSED if (rule, arm) in rehearsed else ""
        n_blocks = int(row["n_blocks"] or 1)
        place = ALL, name, (channel,)
        yield Measurement(
            *place, f"stimulation:{measure}", row["ratio"], window_s, count=n_blocks, remark=remark
        )
