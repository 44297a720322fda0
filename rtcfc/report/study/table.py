"""Reads STUDY.csv, as a spreadsheet saves it."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rtcfc.run_folder.files import cell_text
from rtcfc_streams import InputError
from rtcfc_streams.table import Row, Table

REQUIRED = ("path", "animal", "condition")
_OPTIONAL = ("group", "channel", "site", "emg", "rate_hz", "from", "to", "start", "lights_on")

_SPREADSHEET_ERROR = re.compile(r"#[A-ZÄÖÜ¡¿/0]+[!?]|#N/[AVD]|#NV")

Problem = tuple[int, str]
"""A line of the table, and what is wrong with it."""


@dataclass(frozen=True)
class Entry:
    """One row. What it leaves out is empty, or None."""

    line: int
    written_path: str
    path: Path
    animal: str
    condition: str
    group: str
    channel: str
    site: str
    """What `channel` is called in the study."""
    emg: str
    rate_hz: float | None
    window: tuple[str, str]
    """`from` and `to`, as they were written."""
    start: str
    """The time of day of the first sample."""
    lights_on: str


class Spellings:
    """`Saline`, `saline` and `saline ` are one name, which is spelt as it was first."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}

    def __call__(self, name: str) -> str:
        name = " ".join(unicodedata.normalize("NFC", name).split())
        return self._first.setdefault(name.casefold(), name)


def read_study(path: Path) -> tuple[list[Entry], list[Problem], list[str]]:
    """The rows that are sound, the problems of the others, and the columns that mean nothing here."""
    table = Table(path, is_value=bool)
    rows = list(table.all_rows())
    header = next((row for row in rows if set(REQUIRED) <= set(_column_names(row))), None)
    if header is None:
        nearest = max(rows, key=lambda row: len(set(REQUIRED) & set(_column_names(row))))
        missing = ", ".join(name for name in REQUIRED if name not in _column_names(nearest))
        raise InputError(
            f"{path} has no column called {missing}. Its first row should be: {','.join(REQUIRED)}"
        )
    names = _column_names(header)
    if twice := [name for name in (*REQUIRED, *_OPTIONAL) if names.count(name) > 1]:
        raise InputError(f"{path} has two columns called {twice[0]}. Remove one.")
    rows = [row for row in rows if row.line > header.line and _column_names(row) != names]
    if not rows:
        raise InputError(f"{path} lists no run. Add a row for each run folder or recording.")

    cells = [dict(zip(names, map(cell_text, row.cells), strict=False)) for row in rows]
    needed = [
        *REQUIRED,
        *(name for name in ("group", "channel", "site") if any(each.get(name) for each in cells)),
    ]
    if "site" in needed and "channel" not in needed:
        needed.append("channel")
    spellings = {name: Spellings() for name in ("animal", "condition", "group", "site")}
    entries: list[Entry] = []
    problems: list[Problem] = []
    for row, cell in zip(rows, cells, strict=True):
        cell = dict.fromkeys((*REQUIRED, *_OPTIONAL), "") | cell
        faults = [f"the {name} is empty" for name in needed if not cell[name]]
        faults += [
            f"the {name} is {cell[name]}" for name in needed if _SPREADSHEET_ERROR.fullmatch(cell[name])
        ]
        if len(row.cells) > header.n_written:
            faults.append("it has more cells than the header. Is there a separator in a name?")
        written = cell["path"].strip('"').replace("\\", "/")
        found = _find(path.parent, written)
        if written and found is None:
            faults.append(f"{cell['path']} was not found. A path counts from the table's own folder")
        rate_hz = _rate_hz(table, row, names) if cell["rate_hz"] else None
        if rate_hz is not None and not 0 < rate_hz < math.inf:
            faults.append(f"the rate, {cell['rate_hz']}, is not a number of Hz")
        animal, condition, group, site = (spell(cell[name]) for name, spell in spellings.items())
        problems += [(row.line, fault) for fault in faults]
        if found and not faults:
            entry = Entry(
                row.line,
                written,
                found,
                animal,
                condition,
                group,
                cell["channel"],
                site,
                cell["emg"],
                rate_hz,
                (cell["from"], cell["to"]),
                cell["start"],
                cell["lights_on"],
            )
            entries.append(entry)
    unused = [
        cell for cell, name in zip(header.cells, names, strict=True) if name not in (*REQUIRED, *_OPTIONAL)
    ]
    return entries, problems + _in_two_groups(entries), list(filter(None, unused))


def refusal(path: Path, problems: Sequence[Problem]) -> InputError:
    lines = ""
    for line, text in sorted(problems):
        lines += f"\n  Line {line}: {text}" if text.endswith((".", "?")) else f"\n  Line {line}: {text}."
    return InputError(f"{path} needs correcting, and nothing has been analysed yet:{lines}")


def _column_names(row: Row) -> list[str]:
    names = (re.sub(r"\W+", "_", cell.lower()).strip("_") for cell in row.cells)
    return ["rate_hz" if name == "rate" else name for name in names]


def _find(folder: Path, written: str) -> Path | None:
    try:
        path = (folder / Path(written).expanduser()).resolve()
        if not (written and path.exists()):
            return None
    except (OSError, RuntimeError, ValueError):
        return None
    return path.parent if path.name == "run.json" else path


def _rate_hz(table: Table, row: Row, names: list[str]) -> float:
    try:
        return table.number(row, names.index("rate_hz"))
    except InputError:
        return math.nan


def _in_two_groups(entries: Sequence[Entry]) -> list[Problem]:
    firsts: dict[str, Entry] = {}
    return [
        (
            each.line,
            f"{each.animal} is in the group {each.group} here, and in {first.group} in line {first.line}",
        )
        for each in entries
        if (first := firsts.setdefault(each.animal, each)).group != each.group
    ]
