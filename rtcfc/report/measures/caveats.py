"""What a run knew that bears on its numbers: that it was cut short, its warnings, and its untrusted time."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtcfc.arrays import Bools
from rtcfc.events import Fault
from rtcfc.report.logs import Logs
from rtcfc.report.tables import duration
from rtcfc.run_folder import Run
from rtcfc.run_folder.columns import events_but_triggers
from rtcfc_streams.text import listed

_NOTABLE_SHARE = 0.05
_END_TOLERANCE_S = 3
"""The last seconds of a recording get no state, because the filters look ahead."""
_ROUTINE_ALERTS = ("rem_start", "rem_end", "active_wake_start", "active_wake_end", "rule")
"""The first release gave alerts no severity. These are not warnings."""


def cut_short(run: Run, duration_s: int) -> str | None:
    """A warning, if the run holds less than its source or was never closed."""
    source = run.description["source"]
    if run.layout and isinstance(n_samples := source.get("n_samples"), int):
        source_s = source.get("duration_s", n_samples / run.layout.source.rate_hz)
        if duration_s < source_s - _END_TOLERANCE_S:
            return (
                f"The run is incomplete: it holds only the first {duration(duration_s)} of a recording of "
                f"{duration(source_s)}. Its analysis was cut short. Analyze the recording again."
            )
    if run.is_unfinished:
        return (
            f"The run is incomplete: it has {duration(duration_s)} and no end. It is still going, or the "
            "program or its computer was stopped by force."
        )
    return None


def warnings_of(run: Run, channels: Sequence[str]) -> list[str]:
    """Long gaps, and the first warning of each kind that the run raised but for those on other channels."""
    relevant = {*channels, run.layout and run.layout.emg}
    alerts: dict[object, list[dict[str, Any]]] = defaultdict(list)
    gaps_s = []
    for event in events_but_triggers(run):
        if event["type"] == "gap":
            gaps_s.append(event.get("duration_s") or 0)
        is_warning = event["type"] == "alert" and event.get("severity") != "info"
        is_relevant = not event.get("channels") or relevant.intersection(event["channels"])
        if is_warning and is_relevant and event.get("kind") not in _ROUTINE_ALERTS:
            alerts[event.get("kind"), event.get("cause")].append(event)
    texts = []
    if (missing_s := sum(gaps_s)) > _NOTABLE_SHARE * run.duration_s:
        texts.append(f"Gaps, in which no signal arrived, take up {duration(missing_s)}.")
    for first, *repeats in alerts.values():
        when = f"{1 + len(repeats)} times from" if repeats else "At"
        texts.append(f"{when} {duration(first['time_s'])} ({first.get('kind')}): {first.get('message', '')}")
    return texts


def untrusted_time(logs: Logs, channels: Sequence[str], is_chosen: Bools) -> tuple[float, str | None]:
    """The share of the chosen time that the worst channel lost, and a warning if any lost much.

    Blanking a stimulus does not count.
    """
    chosen_so_far_s = np.r_[0, is_chosen.cumsum()]
    shares = np.zeros((len(channels), len(Fault)))
    for row, channel in zip(shares, channels, strict=True):
        if spans := [span for span in (logs.untrusted or {}).get(channel, ()) if span.fault != Fault.BLANKED]:
            ends_s = np.interp([span[:2] for span in spans], np.arange(len(chosen_so_far_s)), chosen_so_far_s)
            lost_s = np.bincount([span.fault for span in spans], ends_s[:, 1] - ends_s[:, 0], len(Fault))
            row[:] = lost_s / max(1, chosen_so_far_s[-1])
    totals = shares.sum(axis=1)
    worst = int(totals.argmax())
    if totals[worst] < _NOTABLE_SHARE:
        return float(totals[worst]), None
    poor = [channels[place] for place in np.argsort(-totals) if totals[place] >= _NOTABLE_SHARE]
    return float(totals[worst]), (
        f"Untrusted time is left out on {listed(poor)}. It is {totals[worst]:.0%} of the time on "
        f"{channels[worst]}, mostly because it {Fault(int(shares[worst].argmax())).reason}."
    )
