"""Adds to a run the last events that its writer did not live to write."""

import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from rtcfc.events import Alert, Event, Notice, TriggerResult
from rtcfc.run_folder.daily import shifted
from rtcfc.run_folder.files import csv_line
from rtcfc.run_folder.writer import event_line, message_line


def complete_run(path: Path, events: Iterable[Event]) -> None:
    """A trigger or a hold that the run already has is left out. An alert gets the next id."""
    trigger_lines = _whole_lines(path / "triggers.csv")
    logged = [json.loads(line) for line in _whole_lines(path / "events.jsonl")]
    columns = trigger_lines[0].split(",")
    in_table = {line.partition(",")[0] for line in trigger_lines}
    in_log = {(each["type"], each.get("id")) for each in logged}
    n_alerts = sum(each["type"] == "alert" for each in logged)
    offset_s = json.loads((path / "run.json").read_bytes()).get("offset_s", 0)
    # What came before a later day of `new_folder_at` is in the folder of the day before.
    of_this_day = [event for event in events if event.time_s >= offset_s or isinstance(event, Alert)]
    new_rows, new_lines = [], []
    for event in (shifted(each, offset_s) for each in of_this_day):
        if isinstance(event, TriggerResult):
            fields = {name: getattr(event, name) for name in columns}
            if str(event.id) not in in_table:
                new_rows.append(csv_line(fields.values()))
            if ("trigger", event.id) not in in_log:
                new_lines.append(event_line("trigger", event, fields))
        elif isinstance(event, Alert):
            n_alerts += 1
            new_lines.append(message_line(replace(event, id=n_alerts)))
        elif isinstance(event, Notice) and (event.type, event.details.get("id")) not in in_log:
            new_lines.append(message_line(event))
    for name, lines in ("triggers.csv", new_rows), ("events.jsonl", new_lines):
        with (path / name).open("ab") as file:
            file.write("".join(lines).encode(errors="replace"))


def _whole_lines(path: Path) -> list[str]:
    """Cuts off a last line that was only partly written."""
    with path.open("r+b") as file:
        content = file.read()
        n_whole = content.rfind(b"\n") + 1
        file.truncate(n_whole)
    return content[:n_whole].decode(errors="replace").split("\n")[:-1]
