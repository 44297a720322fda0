"""Signal quality, gaps, and what the monitor reported."""

from collections import Counter, defaultdict
from typing import Any

import matplotlib as mpl
import numpy as np

from rtcfc.events import Fault
from rtcfc.report import drawing
from rtcfc.report.analyses.trace import ratio
from rtcfc.report.logs import Logs
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.subject import Subject
from rtcfc.report.tables import Column, Row, Table, duration, long_rows
from rtcfc.report.timeline import Timeline
from rtcfc.run_folder import Run
from rtcfc.run_folder.columns import events_but_triggers
from rtcfc_streams.text import listed

_MAX_NAMED = 16
_MAX_MESSAGES = 12
_POOR_SHARE = 0.5
_ROUTINE = {"marker", "artefact", "rem_start", "rem_end", "active_wake_start", "active_wake_end", "alignment"}
"""Types and kinds of event that only the file lists."""
_REASON_COLUMNS = (
    Column("reason", "Reason", "It {}".format),
    Column("channels", "Channels", listed),
    Column("seconds", "Time", duration),
    Column("share", "Of the run", "{:.1%}".format),
    Column("advice", "What to check"),
    Column("is_fault"),
)
_MESSAGE_COLUMNS = (
    Column("time_s", "First at", duration),
    Column("times", "Times"),
    Column("message", "Message"),
)


def add(page: Page, subject: Subject) -> None:
    run, logs, channels = subject.run, subject.logs, subject.scope.layout.neural
    valid = Timeline(logs.duration_s, len(channels))
    places = {channel: place for place, channel in enumerate(channels)}
    for row in run.rows("coupling"):
        # The first window is still filling.
        if row.get("channel") in places and row["time_s"] > run.config.window_s + 1:
            valid.add(places[row["channel"]], row["time_s"], row.get("valid_fraction"))
    shares = ratio(np.nansum(valid.means, axis=1), np.isfinite(valid.means).sum(axis=1))
    page.add(
        "run/quality",
        usable=_draw(page, subject, valid) if np.isfinite(shares).any() else None,
        poor=[name for name, share in zip(channels, shares, strict=True) if share < _POOR_SHARE],
        reasons=_reasons(page, logs),
        gaps_s=[_length_s(event) or 0 for event in events_but_triggers(run) if event["type"] == "gap"],
    )
    add_messages(page, run)


def _draw(page: Page, subject: Subject, valid: Timeline) -> SavedFigure:
    channels = subject.scope.layout.neural
    scale_s, time_label = drawing.time_unit(subject.logs.duration_s)
    figure, (axes,) = drawing.strips([min(0.4 + 0.13 * len(channels), 2.2)])
    colours = mpl.colormaps["RdYlBu"].with_extremes(bad=drawing.SHADE)
    content = valid.middles_s / scale_s, range(len(channels)), 100 * valid.means
    drawing.maps([axes], [content], "Usable (%)", cmap=colours, vmin=0, vmax=100, interpolation="none")
    named = range(0, len(channels), -(-len(channels) // _MAX_NAMED))
    axes.set_yticks(named, [drawing.label(channels[index]) for index in named])
    axes.set(xlabel=time_label, ylim=(len(channels) - 0.5, -0.5))
    rows = long_rows((), np.array(channels, object)[:, None], valid.times_s, valid.means)
    return page.figure("quality", figure, page.csv("quality", "channel,time_s,valid_fraction", rows))


def _reasons(page: Page, logs: Logs) -> Table | None:
    spans = [(channel, *span) for channel, own in (logs.untrusted or {}).items() for span in own]
    if not spans:
        return None
    seconds: dict[Fault, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for channel, start_s, stop_s, fault in spans:
        seconds[fault][channel] += stop_s - start_s
    rows = []
    for fault, by_channel in sorted(seconds.items(), key=lambda item: -max(item[1].values())):
        names = sorted(by_channel, key=lambda name: -by_channel[name])
        longest_s = by_channel[names[0]]
        rows.append(
            (
                fault.reason,
                names,
                longest_s,
                longest_s / logs.duration_s,
                fault.advice,
                fault != Fault.BLANKED,
            )
        )
    file = page.csv(
        "untrusted", "channel,start_s,end_s,cause", ((*cells, fault.cause) for *cells, fault in spans)
    )
    return Table.of(file, _REASON_COLUMNS, rows)


def add_messages(page: Page, run: Run) -> None:
    """The page has each of the first messages once. The file has every event."""
    times: Counter[str] = Counter()
    first_s: dict[str, float] = {}
    rows: list[Row] = []
    for event in events_but_triggers(run):
        if event["type"] != "state":
            kind, message = str(event.get("kind", "")), str(event.get("message", ""))
            rows.append((event["time_s"], event["type"], kind, _length_s(event), message))
            if not _ROUTINE & {event["type"], kind}:
                first_s.setdefault(message or event["type"], event["time_s"])
                times[message or event["type"]] += 1
    if rows:
        file = page.csv("events", "time_s,type,kind,duration_s,message", rows)
        firsts = [(time_s, times[message], message) for message, time_s in first_s.items()]
        page.add("run/messages", messages=Table.of(file, _MESSAGE_COLUMNS, firsts[:_MAX_MESSAGES]))


def _length_s(event: dict[str, Any]) -> float | None:
    length_s = event.get("duration_s")
    return float(length_s) if isinstance(length_s, int | float) else None
