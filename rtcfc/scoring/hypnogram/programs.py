"""Layouts that mean something other than they seem to, and are known by the marks of their programs."""

import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from rtcfc.scoring.hypnogram.labels import state_of
from rtcfc.scoring.hypnogram.sheet import Sheet
from rtcfc_streams import InputError
from rtcfc_streams.readers.request import Request
from rtcfc_streams.table import Table, is_number
from rtcfc_streams.text import listed

_SOMNOTATE = re.compile(r"'?\*duration", re.IGNORECASE)
_MISLEEP_TIME = re.compile(r"\d+:\d\d:\d\d:\d\d")


def somnotate(table: Table) -> Sheet | None:
    """Somnotate and Visbrain give each state and the time at which it ends."""
    head = islice(table.all_rows(), 10)
    if not (line := next((row.line for row in head if _SOMNOTATE.match(row.cells[0])), 0)):
        return None
    rows = [
        row for row in table.all_rows() if row.line > line and not row.cells[0].lstrip("'").startswith("*")
    ]
    states = [" ".join(row.cells[:-1]) for row in rows]
    ends_s = [table.number(row, len(row.cells) - 1) for row in rows]
    return Sheet.of(table.path, states, [row.line for row in rows], end_s=ends_s)


def misleep(table: Table) -> Sheet | None:
    """MiSleep gives the first and the last second of each bout, below its markers."""
    rows = [
        row
        for row in table.all_rows()
        if len(row.cells) >= 8 and all(_MISLEEP_TIME.fullmatch(row.cells[column]) for column in (0, 3))
    ]
    if not rows:
        return None
    first_s, last_s = (np.array([table.number(row, column) for row in rows]) for column in (1, 4))
    states, lines = [row.cells[7] for row in rows], [row.line for row in rows]
    return Sheet.of(table.path, states, lines, start_s=first_s, end_s=last_s + 1)


def legend_of(table: Table) -> dict[str, str]:
    """Sirenia lists each state and its number above the table."""
    pairs = [cells for cells in table.titles if len(cells) == 2 and cells[1].isdigit()]
    return {
        str(int(code)): state for name, code in pairs if not is_number(name) and (state := state_of(name, {}))
    }


def edf(path: Path, codes: dict[str, str]) -> Sheet:
    """Annotations that name no state are events, such as triggers."""
    from rtcfc_streams.readers.edf import read_annotations

    request = Request(path, None, None)
    began_at, annotations = read_annotations(request)
    # Where stages are marked as such, an arousal or an artefact lies on top of one.
    stages = [each for each in annotations if each.text.lower().startswith("sleep stage")]
    stages = stages or [each for each in annotations if state_of(each.text, codes)]
    stages = [each for each in stages if each.duration_s] or stages
    others = list(dict.fromkeys(each.text[:40] for each in sorted(set(annotations) - set(stages))))
    if not stages:
        raise InputError(
            f"No annotation of {path} names a state (it has: {listed(others) or 'none'}). "
            "Say what they mean, as in --codes 'D=nrem'."
        )
    times_s = {"start_s": [each.time_s for each in stages]}
    if stages[0].duration_s:
        times_s["duration_s"] = [each.duration_s for each in stages]
    sheet = Sheet.of(path, [each.text for each in stages], None, **times_s)
    if others:
        request.note(f"Left out, as no states: {listed(others)}.")
    return replace(sheet, notes=request.notes, began_at=began_at)
