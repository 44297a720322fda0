"""The terminal's table of several animals. Users' text goes in as `Text`, and so is never markup."""

from collections.abc import Mapping

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from rtcfc.palette import STATE_COLOURS, text_colour_on
from rtcfc.ui.latest import Latest
from rtcfc.ui.status_summary import arming, highest_mi, shared_conditions, state_name, trust
from rtcfc.ui.wording import clock, one_line


def board(rig: str, animals: Mapping[str, Latest], keys: str) -> RenderableType:
    has_rules = any(latest.config.rules for latest in animals.values())
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in "Animal", "State", "Highest MI", "Signal":
        table.add_column(heading, overflow="fold", no_wrap=heading == "State")
    if has_rules:
        table.add_column("Triggers", overflow="fold")
    for name, latest in animals.items():
        state, (verdict, is_trusted) = latest.state, trust(latest)
        cells = [
            Text(one_line(name), "bold"),
            Text(f" {state_name(latest)} ", f"{text_colour_on(state)} on {STATE_COLOURS[state]}"),
            Text(one_line(", ".join(f"{pair} {mi}" for pair, mi in highest_mi(latest).items()))),
            Text(one_line(verdict), "" if is_trusted else "bold red"),
        ]
        if has_rules:
            cells.append(Text(one_line(arming(latest)), "bold white on red" if latest.is_armed else ""))
        table.add_row(*cells)
    time_s = max(latest.time_s for latest in animals.values())
    phrases = [Text(one_line(text), "" if well else "bold red") for text, well in shared_conditions(animals)]
    return Group(
        Text(f"\nrtcfc  {one_line(rig)}  {clock(time_s)}  {len(animals)} animals", "bold"),
        table,
        Text(" | ").join(phrases),
        Text(keys),
    )
