"""What a run logged, for each of its seconds. No Qt."""

import math
from typing import Any

import numpy as np

from rtcfc.arrays import Floats, Ints
from rtcfc.events import Fault
from rtcfc.events.state_names import FEATURES
from rtcfc.run_folder import Run
from rtcfc.run_folder.blinding import is_hidden_marker, shown_outcome
from rtcfc.run_folder.columns import events_but_triggers, read_columns
from rtcfc.run_folder.markers import ADDED_ORIGIN
from rtcfc.run_folder.trust import TRUST_FILE, TRUSTED, Span, untrusted_spans
from rtcfc.scoring.chosen import Scoring, by_second
from rtcfc.ui.wording import one_line
from rtcfc_streams import InputError


class RunLogs:
    """The states, features, triggers, markers and faults of a run, read into memory."""

    def __init__(self, run: Run) -> None:
        states = read_columns(run, "states", ["confidence", *FEATURES], ["state"])
        self.live = Scoring.of(by_second(states["time_s"], states["state"]), "live")
        self.n_seconds = len(self.live.states)
        if run.layout is None or not self.n_seconds:
            raise InputError(f"{run.path} has no states to review. Give a run that had some signal.")
        self.run, self.layout = run, run.layout
        self.confidence = self.spread(states["time_s"], states["confidence"])
        self.features = np.column_stack([self.spread(states["time_s"], states[key]) for key in FEATURES])
        self.triggers = read_columns(run, "triggers", [], ["outcome"])
        outcomes = self.triggers["outcome"]
        outcomes[outcomes == "sham"] = shown_outcome("sham", run.config.blind)
        self.live_markers: list[tuple[float, str]] = []
        self.state_channel = self.layout.state_channels[0]
        self._gaps: list[Span] = []
        events = events_but_triggers(run)
        verdicts = run.rows("trust") if (run.path / TRUST_FILE).exists() else _verdicts_in(events)
        self._untrusted = untrusted_spans(verdicts, self.n_seconds)
        for event in events:
            if event["type"] == "marker" and event.get("origin") != ADDED_ORIGIN:
                if not is_hidden_marker(text := str(event.get("text", "")), run.config):
                    self.live_markers.append((event["time_s"], one_line(text)))
            elif event["type"] == "state_channel" and event.get("channel") in self.layout.neural:
                self.state_channel = event["channel"]
            elif event["type"] == "gap":
                stop_s = event["time_s"] + (event.get("duration_s") or 0)
                self._gaps.append(Span(event["time_s"], stop_s, Fault.MISSING))

    def spread(self, times_s: Floats, values: Floats, into: Floats | None = None) -> Floats:
        """Each value goes to the second that ends at its time."""
        into = np.full(self.n_seconds, np.nan, np.float32) if into is None else into
        seconds = np.ceil(times_s - 0.01).astype(int) - 1
        is_inside = (seconds >= 0) & (seconds < self.n_seconds)
        into[seconds[is_inside]] = values[is_inside]
        return into

    def faults(self, channel: str) -> Ints:
        """For each second, a `Fault`."""
        faults = np.zeros(self.n_seconds, np.uint8)
        for start_s, stop_s, fault in [*self._untrusted.get(channel, ()), *self._gaps]:
            faults[max(int(start_s), 0) : max(math.ceil(stop_s), 0)] = fault
        return faults


def _verdicts_in(events: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """For a run with no trust.csv, whose events tell when a fault began, and when a long one ended."""
    verdicts = []
    bad = set()
    for event in events:
        kind = event.get("kind", event["type"])
        time_s = event["time_s"]
        for channel in event.get("channels") or ():
            row = {"time_s": time_s, "channel": channel, "verdict": event.get("cause", "artefact")}
            if kind == "bad_channel":
                bad.add(channel)
                verdicts.append(row)
            elif kind == "channel_recovered":
                bad.discard(channel)
                verdicts.append(row | {"verdict": TRUSTED})
            elif kind == "artefact" and channel not in bad:
                verdicts += [row, row | {"time_s": time_s + 0.1, "verdict": TRUSTED}]
    return verdicts
