"""Writes the table of a study from the runs that are ticked. No Qt."""

import os
from itertools import count
from pathlib import Path

from rtcfc.config.animals import folder_name
from rtcfc.run_folder.files import csv_line
from rtcfc.ui.home.listing import RunRow
from rtcfc.ui.wording import counted
from rtcfc_streams import InputError

STUDIES_FOLDER = "studies"
_MAX_NAME_LENGTH = 60


def conditions_of(rows: list[RunRow]) -> list[str]:
    """In the order in which they were first run, since a baseline usually comes first."""
    by_date = sorted(rows, key=lambda row: row.began_at.timestamp() if row.began_at else 0)
    return list(dict.fromkeys(row.labels["condition"] for row in by_date if row.labels["condition"]))


def write_study(folder: Path, rows: list[RunRow], reference: str) -> Path:
    """Returns the table. It never replaces one that differs, because the user may have added to that."""
    fields = ["animal", "condition"]
    if any(row.labels["group"] for row in rows):
        fields.append("group")
    for name in fields:
        if lacking := [row for row in rows if not row.labels[name]]:
            raise InputError(f"The {name} is missing for {counted(len(lacking), 'ticked run')}. Type it in.")
    studies = folder / STUDIES_FOLDER
    # The first condition of a table is its reference.
    rows = sorted(rows, key=lambda row: row.labels["condition"] != reference)
    text = csv_line(["path", *fields])
    for row in rows:
        path = Path(os.path.relpath(row.path, studies)).as_posix()
        text += csv_line([path, *(row.labels[name] for name in fields)])
    content = text.encode("utf-8-sig")  # Excel needs the mark to see that it is UTF-8.
    conditions = dict.fromkeys(row.labels["condition"] for row in rows)
    stem = folder_name("-".join(conditions)[:_MAX_NAME_LENGTH])
    tables = (studies / (f"{stem}-{number}.csv" if number > 1 else f"{stem}.csv") for number in count(1))
    table = next(path for path in tables if not path.exists() or path.read_bytes() == content)
    studies.mkdir(exist_ok=True)
    table.write_bytes(content)
    return table
