"""What the terminal view prints. Users' text goes in as `Text`, so that it is never read as markup."""

import math

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from rtcfc.events import Alert, Event, Notice, Started, StateChange, Status
from rtcfc.events.layout import Layout
from rtcfc.palette import STATE_COLOURS, STATE_NAMES, pair_name, text_colour_on
from rtcfc.ui.latest import Latest, Reading
from rtcfc.ui.wording import NO_VALUE, clock, mi_text, one_line, run_title, source_text

MAX_CHANNELS_PER_LINE = 4
MAX_ROWS = 16
NO_KEYS = "Ctrl-C ends the run"
_ROWS_AROUND_TABLE = 9
_NOTICES_SHOWN = {"channels", "states", "state_channel", "model", "mains", "gap", "arming", "rule", "hold"}


def line_for(event: Event, before: Latest) -> str:
    """The line that an event deserves in the scrolling log, if any."""
    said_before = before.status and before.status.message, before.last_alert
    match event:
        case Alert():
            text = f"{'ALARM' if event.severity == 'alarm' else 'Alert'}: {event.message}"
        case StateChange():
            text = f"State: {STATE_NAMES[event.state]}"
        case Notice(type="marker"):
            text = f"Marker: {event.details.get('text', event.message)}"
        case Started():
            text = f"Monitoring {_source(event.layout)}"
        case Notice() if event.type in _NOTICES_SHOWN:
            text = event.message
        case Status() if event.message and event.message not in said_before:
            text = event.message
        case _:
            return ""
    return f"{clock(event.time_s)}  {one_line(text)}"


def is_trouble(event: Event) -> bool:
    """Whether an event can tell of a fault or of its end, or of a model that the user did not name."""
    if isinstance(event, Alert):
        return event.severity != "info" or bool(event.ends)
    return isinstance(event, Status) or (isinstance(event, Notice) and event.type == "model")


def coupling_line(latest: Latest) -> str:
    if latest.layout is None or not latest.couplings:
        return ""
    parts = [STATE_NAMES[latest.state]]
    for pair in latest.layout.pairs:
        shown = pair.channels[:MAX_CHANNELS_PER_LINE]
        values = [f"{channel} {mi_text(latest.reading(pair.name, channel).mi)}" for channel in shown]
        if hidden := len(pair.channels) - len(shown):
            values.append(f"{hidden} more")
        parts.append(f"MI {pair.name}: {', '.join(values)}")
    return f"{clock(latest.time_s)}  {one_line(' | '.join(parts))}"


def screen(latest: Latest, height: int, keys: str = NO_KEYS) -> RenderableType:
    layout, state = latest.layout, latest.state
    title = Text(f"\nrtcfc  {one_line(run_title(latest.config))}  {clock(latest.time_s)}", "bold")
    if layout:
        title.append(f"  {one_line(_source(layout))}", "not bold")
    badge = f"bold {text_colour_on(state)} on {STATE_COLOURS[state]}"
    parts: list[RenderableType] = [
        title,
        Text.assemble((f"  {STATE_NAMES[state].upper()}  ", badge), f"  {latest.state_summary}"),
        Text(one_line(latest.state_reason), "yellow"),
    ]
    if latest.is_armed:
        parts.append(Text("  ARMED: triggers are sent  ", "bold white on red"))
    elif latest.tallies:
        parts.append(Text("Not armed: dry run"))
    for rule, tally in latest.tallies.items():
        parts.append(Text(f"{one_line(rule)}: {tally.counts_text}  {tally.phase_text}"))
    if layout and layout.pairs:
        n_rows = height - _ROWS_AROUND_TABLE - len(parts)
        parts.append(_table(latest, layout, min(max(n_rows, 1), MAX_ROWS)))
    phrases = [
        Text(one_line(text), "" if well else "bold red")
        for text, well in [*latest.conditions, *latest.whereabouts]
    ]
    parts.append(Text(" | ").join(phrases))
    parts.append(Text(keys))
    return Group(*parts)


def _source(layout: Layout) -> str:
    text = source_text(layout)
    return f"{text} (SIMULATED)" if layout.source.simulated else text


def _table(latest: Latest, layout: Layout, n_rows: int) -> Table:
    table = Table("Channel", box=box.SIMPLE_HEAD, caption_justify="left")
    for pair in layout.pairs:
        table.add_column(Text(f"{one_line(pair_name(pair.name))} MI"), min_width=18)
    for channel in layout.neural[:n_rows]:
        cells = [_cell(latest.reading(pair.name, channel)) for pair in layout.pairs]
        table.add_row(Text(one_line(channel)), *cells)
    if len(layout.neural) > n_rows:
        table.caption = f"  {len(layout.neural) - n_rows} more channels are in coupling.csv"
    return table


def _cell(reading: Reading) -> Text:
    if math.isnan(reading.mi):
        return Text(f"{NO_VALUE}: {one_line(reading.reason)}", "dim")
    return Text(f"{mi_text(reading.mi):7} at {reading.preferred_phase_deg % 360:3.0f}°  {reading.remarks}")
