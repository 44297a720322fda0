"""A run's coupling pooled by its chosen scoring, from the logs alone and in constant memory."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, islice

import numpy as np

from rtcfc.arrays import Ints
from rtcfc.events import STATES
from rtcfc.events.histogram import BIN_CENTRES_DEG, N_BINS, PhaseHistogram
from rtcfc.events.layout import Layout, PairLayout
from rtcfc.report.analyses.blocks import Blocks, Pooled, judge_pools
from rtcfc.report.logs import ALL, Logs, read_logs
from rtcfc.run_folder import Run

ByState = dict[tuple[str, str, str], Pooled]
"""By channel, pair and state."""
_BATCH_SIZE = 500
_Stretch = tuple[int, int, PairLayout, PhaseHistogram]
"""A first second, the second after the last, and the histogram of each of a pair's channels."""


def coupling_by_state(run: Run, logs: Logs | None = None) -> ByState:
    """For every channel and pair, in each state that it was measured in, and in `ALL`."""
    logs = logs or read_logs(run)
    stand_ins = [during.astype(int) for during in logs.stand_ins.values()]
    whole, by_state, *by_stand_in = pool_by(
        run, logs, [np.zeros(logs.duration_s, int), logs.states, *stand_ins]
    )
    pools = {(channel, pair, ALL): each for (channel, pair, _), each in whole.items()}
    pools |= {(channel, pair, STATES[state]): each for (channel, pair, state), each in by_state.items()}
    for name, pooled in zip(logs.stand_ins, by_stand_in, strict=True):
        pools |= {(channel, pair, name): each for (channel, pair, is_in), each in pooled.items() if is_in}
    for row in [] if run.has_histograms else run.summary():
        key = str(row.get("channel")), str(row.get("pair")), str(row.get("state"))
        if key[2] == ALL or not logs.is_rescored:
            pools[key] = _as_summarised(pools.get(key, Pooled()), row)
    others = set(run.layout.of_other_animals if run.layout else ())
    return {key: each for key, each in pools.items() if key[2] == ALL or key[0] not in others}


def pool_by(
    run: Run, logs: Logs, labellings: Sequence[Ints], channels: Collection[str] | None = None
) -> list[dict[tuple[str, str, int], Pooled]]:
    """For each way of labelling the run's seconds, the coupling by channel, pair and label."""
    if run.layout is None or not logs.duration_s:
        return [{} for _ in labellings]
    places = {
        pair.name: [place for place, name in enumerate(pair.channels) if channels is None or name in channels]
        for pair in run.layout.pairs
    }
    blocks: dict[tuple[int, str, int], Blocks] = defaultdict(Blocks)
    unnoticed = _unnoticed_faults(logs)
    names = {pair.name: [pair.channels[place] for place in places[pair.name]] for pair in run.layout.pairs}
    stretches = _seconds(run) if run.has_histograms else _windows(run, run.layout)
    for starts, stops, pair, batch in _batches(each for each in stretches if each[0] >= logs.void_until_s):
        for row, span in enumerate(zip(starts.tolist(), stops.tolist(), strict=True)):
            if spoilt := {name for second in range(*span) for name in unnoticed.get(second, ())}:
                is_spoilt = [
                    bool(spoilt & {*ends}) for ends in zip(pair.channels, pair.phase_channels, strict=True)
                ]
                for totals in batch.arrays:
                    totals[row, is_spoilt] = 0
        _clear_spoilt_bands(batch, starts, stops, pair, logs)
        chosen = batch[:, places[pair.name]]
        for way, labels in enumerate(labellings):
            # The part of a second at the run's end goes with the one before it.
            within = labels.take(starts[:, None] + np.arange(stops[0] - starts[0]), mode="clip")
            has_one_label = (within == within[:, :1]).all(axis=1)
            for label in np.unique(within[has_one_label, 0]).tolist():
                blocks[way, pair.name, label].add(chosen[has_one_label & (within[:, 0] == label)])
    pools: list[dict[tuple[str, str, int], Pooled]] = [{} for _ in labellings]
    for (way, name, label), each in sorted(blocks.items()):
        if each.n_seconds:
            judged = judge_pools(each.all, run.layout.rate_hz, run.config.seed)
            keys = ((channel, name, label) for channel in names[name])
            pools[way].update(zip(keys, judged, strict=True))
    return pools


def _batches(stretches: Iterator[_Stretch]) -> Iterator[tuple[Ints, Ints, PairLayout, PhaseHistogram]]:
    """Stacks each pair's stretches, since pooling a day one second at a time would be slow."""
    while batch := list(islice(stretches, _BATCH_SIZE)):
        by_pair = defaultdict(list)
        for stretch in batch:
            by_pair[stretch[2].name].append(stretch)
        for own in by_pair.values():
            starts, stops, pairs, histograms = zip(*own, strict=True)
            # The powers are left out unless every second has them.
            stacked = map(np.stack, zip(*(each.arrays for each in histograms), strict=False))
            yield np.array(starts), np.array(stops), pairs[0], PhaseHistogram(*stacked)


def _clear_spoilt_bands(
    batch: PhaseHistogram, starts: Ints, stops: Ints, pair: PairLayout, logs: Logs
) -> None:
    """The log still holds the seconds in which a tone or mirror images had not been recognised yet."""
    for place, channel in enumerate(pair.channels):
        for band in logs.spoilt_bands.get(channel, ()):
            if pair.name in band.pairs:
                for totals in batch.arrays:
                    totals[band.touches(starts, stops), place] = 0


def _unnoticed_faults(logs: Logs) -> dict[int, set[str]]:
    """By second, the channels that the monitor still measured although a fault may have begun."""
    channels: dict[int, set[str]] = defaultdict(set)
    for channel, spans in (logs.untrusted or {}).items():
        for start_s, _, fault in spans:
            if fault.unnoticed_s:
                for second in range(math.floor(start_s - fault.unnoticed_s), math.ceil(start_s)):
                    channels[second].add(channel)
    return channels


def _seconds(run: Run) -> Iterator[_Stretch]:
    for time_s, pair, histogram in run.histograms():
        yield math.ceil(time_s) - 1, math.ceil(time_s), pair, histogram


def _windows(run: Run, layout: Layout) -> Iterator[_Stretch]:
    """For a run that logged no histograms: windows end to end, each as the cosine that its row describes."""
    window_s = math.ceil(run.config.window_s)
    pairs = {pair.name: pair for pair in layout.pairs}
    rows = (row for row in run.rows("coupling") if row["time_s"] % window_s == 0 < row["time_s"])
    fields = "mi", "mean_vector_length", "preferred_phase_deg", "valid_fraction"
    for (time_s, name), group in groupby(rows, lambda row: (row["time_s"], row.get("pair"))):
        by_channel = {row.get("channel"): row for row in group}
        if (pair := pairs.get(str(name))) is None:
            continue
        table = [list(map(by_channel.get(channel, {}).get, fields)) for channel in pair.channels]
        mi, length, phase_deg, valid = np.array(table, float).T[..., None]
        depth = np.minimum(2 * np.fmin(length, np.sqrt(mi * np.log(N_BINS))), 1)
        shape = np.nan_to_num(1 + depth * np.cos(np.deg2rad(BIN_CENTRES_DEG - phase_deg)))
        counts = np.nan_to_num(valid) * shape.any(axis=1, keepdims=True) * np.ones(N_BINS)
        counts *= run.config.window_s * layout.rate_hz / N_BINS
        yield int(time_s) - window_s, int(time_s), pair, PhaseHistogram(shape * counts, counts)


def _as_summarised(estimate: Pooled, row: dict[str, object]) -> Pooled:
    """The exact MI of summary.json, with the bias and the chance level that the windows give."""
    mi, phase_deg, seconds = (
        float(value) if isinstance(value := row.get(key), int | float) else math.nan
        for key in ("mi", "preferred_phase_deg", "seconds")
    )
    # What the cosines leave out is coupling if they show any, and otherwise noise.
    scale = mi / estimate.mi if estimate.mi else math.nan
    return replace(
        estimate,
        mi=mi,
        preferred_phase_deg=phase_deg,
        seconds=seconds,
        corrected_mi=estimate.corrected_mi * (scale if estimate.is_real else 1),
        error=estimate.error * (scale if estimate.is_real else 1),
        chance_mi=estimate.chance_mi * scale,
    )
