"""A run's triggers as arrays, with how long each hold lasted."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from rtcfc.arrays import Bools, Floats
from rtcfc.config.rules import RuleSettings
from rtcfc.report.logs import runs_of
from rtcfc.run_folder import Run
from rtcfc.run_folder.columns import events_but_triggers


@dataclass(frozen=True)
class Stimuli:
    """The triggers of one rule that had one outcome, in the order of time."""

    rule: RuleSettings
    outcome: str
    starts_s: Floats
    stops_s: Floats
    """The same as `starts_s`, except for holds."""
    targets_deg: Floats
    achieved_deg: Floats

    @property
    def are_held(self) -> bool:
        return bool((self.stops_s > self.starts_s).any())

    def by_second(self, duration_s: int) -> Floats:
        """How much of each second of the run was held, or else how many triggers it had."""
        if not self.are_held:
            seconds = np.clip(self.starts_s.astype(int), 0, duration_s - 1)
            return np.bincount(seconds, minlength=duration_s).astype(float)
        held_s = np.zeros(duration_s)
        for start_s, stop_s in zip(self.starts_s, self.stops_s, strict=True):
            edges_s = np.arange(int(start_s), min(int(stop_s) + 1, duration_s) + 1)
            held_s[edges_s[:-1]] += np.diff(edges_s.clip(start_s, stop_s))
        return held_s

    def first_in(self, bouts_s: Floats) -> Floats:
        """When the stimulation began in each bout, or NaN if the bout had none."""
        starts_s, stops_s = bouts_s.T
        next_s = np.append(self.starts_s, np.inf)[self.stops_s.searchsorted(starts_s)]
        return np.where(next_s < stops_s, np.maximum(next_s, starts_s), np.nan)


def bouts_of(during: Bools) -> Floats:
    """The start and stop of each stretch of these seconds, shaped (bouts, 2)."""
    starts, stops = runs_of(during)
    return np.column_stack([starts, stops])[during[starts]].astype(float)


def read_stimuli(run: Run, duration_s: int) -> list[Stimuli]:
    rules = {rule.name: rule for rule in run.config.rules}
    events = events_but_triggers(run) if any(rule.hold for rule in rules.values()) else []
    holds = {event.get("id"): event for event in events if event["type"] == "hold"}
    found: dict[tuple[str, str], list[tuple[float | None, ...]]] = defaultdict(list)
    for row in run.rows("triggers"):
        name = row.get("rule", "")
        outcome = row.get("outcome", "")
        start_s = row["time_s"]
        stop_s = start_s
        if hold := holds.pop(row.get("id"), None):
            stop_s += hold["duration_s"]
        elif name in rules and rules[name].hold and outcome != "expired":
            # The run was cut off during this hold.
            stop_s = max(start_s, min(start_s + rules[name].max_hold_s, duration_s))
        found[name, outcome].append(
            (start_s, stop_s, row.get("target_phase_deg"), row.get("achieved_phase_deg"))
        )
    # A hold that began in the folder of the day before has its trigger there.
    for hold in holds.values():
        found[hold["rule"], hold["outcome"]].append((max(hold["start_s"], 0), hold["time_s"], None, None))
    return [
        Stimuli(
            rules.get(name) or RuleSettings(name=name),
            outcome,
            *np.array(sorted(rows, key=lambda row: row[:2]), float).T,
        )
        for (name, outcome), rows in sorted(found.items())
    ]
