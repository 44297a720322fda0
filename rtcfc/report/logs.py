"""What every section needs from a run's logs, in a few bytes per second."""

import math
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND
from rtcfc.events import STATES
from rtcfc.report.spoilt_bands import SpoiltBand, is_about_bands, spoilt_bands
from rtcfc.run_folder import Run
from rtcfc.run_folder.trust import TRUST_FILE, Span, untrusted_spans
from rtcfc.scoring.chosen import HYPNOGRAM_FILE, Scoring, chosen_scoring

ALL = "all"
UNKNOWN = STATES.index("unknown")
_MISMATCH_SHOWS_WITHIN_S = 60
_STIMULUS_SPREAD_S = 0.01


@dataclass(frozen=True)
class Logs:
    states: Ints
    """For each second of the run, an index into `STATES`, by the chosen scoring."""
    markers: dict[str, Floats]
    """The times of each text."""
    distrusted: Bools
    """For each tenth of a second, whether the monitor blanked a stimulus or knew the rate to be wrong."""
    counts: Counter[str]
    """Of events, by type."""
    summary: dict[tuple[str, str, str], dict[str, Any]]
    """The pooled coupling by channel, pair and state."""
    scoring: str
    """Which one `states` follows. It completes "States follow ..."."""
    scoring_origin: str
    is_rescored: bool
    void_until_s: float
    """A wrong rate that shows at once was wrong from the start, so nothing before this time counts."""
    untrusted: dict[str, list[Span]] | None
    """By channel, as the monitor judged it. None for a run that kept no such log."""
    mains_hz: tuple[float, ...] = ()
    """The lines that the monitor cancelled at some time."""
    spoilt_bands: dict[str, list[SpoiltBand]] = field(default_factory=dict)
    """By channel."""
    stand_ins: dict[str, Bools] = field(default_factory=dict)
    """The seconds of each epoch, or of running and rest, if the report uses those in place of states."""

    @property
    def duration_s(self) -> int:
        return len(self.states)

    def during(self, *states: str) -> Bools:
        """For each second, whether it was spent in one of these states or stand-ins. `ALL` is every state."""
        is_during = np.isin(self.states, [at for at, name in enumerate(STATES) if {name, ALL} & {*states}])
        for name in self.stand_ins.keys() & states:
            is_during |= self.stand_ins[name]
        return is_during

    def middle_of_longest(self, length_s: int, *states: str) -> tuple[int, int]:
        """The start and stop of up to `length_s` from the longest stretch spent in `states`."""
        during = self.during(*states)
        starts, stops = runs_of(during)
        lengths = (stops - starts) * during[starts]
        longest = lengths.argmax()
        start_s = int(starts[longest] + max(lengths[longest] - length_s, 0) // 2)
        return start_s, start_s + min(length_s, int(lengths[longest]))

    def pooled(self, channel: str, pair: str, state: str = ALL, measure: str = "mi") -> float:
        value = self.summary.get((channel, pair, state), {}).get(measure)
        return float(value) if isinstance(value, int | float) else math.nan


def read_logs(run: Run) -> Logs:
    markers: dict[str, array[float]] = defaultdict(lambda: array("d"))
    counts: Counter[str] = Counter()
    wrong_rate: list[list[float]] = []
    mains_hz: set[float] = set()
    band_events = []
    last_s = void_until_s = 0.0
    for event in run.events():
        counts[event["type"]] += 1
        last_s = max(last_s, event["time_s"])
        if event["type"] == "marker":
            markers[str(event.get("text", "")).strip()].append(event["time_s"])
        elif event["type"] == "mains":
            mains_hz.update(event.get("lines_hz") or ())
        elif is_about_bands(event):
            band_events.append(event)
        elif event.get("kind") == "rate_mismatch":
            began_s = 0 if event["time_s"] < _MISMATCH_SHOWS_WITHIN_S else event["time_s"]
            void_until_s = void_until_s if began_s else event["time_s"]
            wrong_rate.append([began_s, math.inf])
        elif event.get("kind") == "rate_restored" and wrong_rate:
            wrong_rate[-1][1] = event["time_s"]

    scoring = chosen_scoring(run)
    states = _state_indices(run, scoring, last_s)
    distrusted = np.zeros(len(states) * BLOCKS_PER_SECOND, bool)
    for spans in wrong_rate, _blanked(run):
        for start_s, stop_s in spans:
            stop = math.ceil(min(stop_s, len(states)) * BLOCKS_PER_SECOND)
            distrusted[int(max(start_s, 0) * BLOCKS_PER_SECOND) : stop] = True
    summary = {
        (str(row.get("channel")), str(row.get("pair")), str(row.get("state"))): row for row in run.summary()
    }
    by_text = {text: np.sort(times_s) for text, times_s in markers.items()}
    is_rescored = (run.path / HYPNOGRAM_FILE).exists()
    return Logs(
        states,
        by_text,
        distrusted,
        counts,
        summary,
        scoring.description,
        scoring.origin,
        is_rescored,
        void_until_s,
        untrusted_spans(run.rows("trust"), len(states)) if (run.path / TRUST_FILE).exists() else None,
        tuple(sorted(mains_hz)),
        spoilt_bands(band_events, len(states)),
    )


def kind_of(text: str, count: int) -> str:
    """Markers that are numbered, as in "trial 1", "trial 2" and so on, are all of the kind "trial #"."""
    return re.sub(r"\d+", "#", text) if count == 1 and any(map(str.isalpha, text)) else text


def marker_kinds(markers: dict[str, Floats], min_count: int) -> dict[str, Floats]:
    """The markers that recur, the commonest first."""
    kinds: dict[str, list[Floats]] = defaultdict(list)
    for text, times_s in markers.items():
        kinds[kind_of(text, len(times_s))].append(times_s)
    merged = {kind: np.sort(np.concatenate(parts)) for kind, parts in kinds.items()}
    by_count = sorted(merged, key=lambda kind: -len(merged[kind]))
    return {kind: merged[kind] for kind in by_count if len(merged[kind]) >= min_count}


def runs_of(values: Ints | Bools) -> tuple[Ints, Ints]:
    """Where each stretch of equal values starts, and where it stops."""
    edges = np.flatnonzero(np.diff(values.astype(np.int8), prepend=-1, append=-1))
    return edges[:-1], edges[1:]


def _state_indices(run: Run, scoring: Scoring, last_event_s: float) -> Ints:
    if not (n_scored := len(scoring.states)):
        last_event_s = max(last_event_s, max((row["time_s"] for row in run.rows("coupling")), default=0))
    states = np.full(max(n_scored, math.ceil(last_event_s)), UNKNOWN, np.uint8)
    for index, state in enumerate(STATES):
        states[:n_scored][scoring.states == state] = index
    return states


def _blanked(run: Run) -> Iterable[list[float]]:
    if blank_s := run.config.triggers.blank_ms / 1000:
        for row in run.rows("triggers"):
            if row.get("outcome") in ("sent", "sham"):
                yield [row["time_s"] - _STIMULUS_SPREAD_S, row["time_s"] + blank_s + _STIMULUS_SPREAD_S]
