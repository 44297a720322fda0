"""markers.csv: the markers that were added after the run. Those of the live run stay in events.jsonl."""

import csv
import io
import math
from collections.abc import Iterable
from pathlib import Path

from rtcfc.run_folder.files import cell_text, csv_line, replace_text
from rtcfc_streams import InputError, Marker
from rtcfc_streams.text import read_text

MARKERS_FILE = "markers.csv"
ADDED_ORIGIN = "afterwards"
"""The `origin` of such a marker among a run's events."""
_FIELDS = ["time_s", "text"]


def added_markers(run_path: Path) -> list[Marker]:
    """The markers in order of time. The file may have been saved by a spreadsheet."""
    path = run_path / MARKERS_FILE
    if not path.exists() or not path.stat().st_size:
        return []
    text = read_text(path)
    delimiter = ";" if ";" in text.partition("\n")[0] else ","
    rows = csv.reader(io.StringIO(text), delimiter=delimiter)
    try:
        filled_rows = (row for row in rows if any(row))
        if next(filled_rows, _FIELDS)[:2] != _FIELDS:
            raise ValueError("no header")
        markers = [_marker(row) for row in filled_rows]
    except (ValueError, IndexError, csv.Error):
        raise InputError(
            f"Line {rows.line_num} of {path} is not understood. The first line is time_s,text, and each "
            "other line has a time in seconds and a text."
        ) from None
    return sorted(markers, key=lambda marker: marker.time_s)


def add_marker(run_path: Path, marker: Marker) -> None:
    """Add a marker, unless that very one is there already."""
    markers = added_markers(run_path)
    if marker not in markers:
        _save(run_path, [*markers, marker])


def remove_markers(run_path: Path, unwanted: Iterable[Marker]) -> None:
    removed = list(unwanted)
    _save(run_path, [marker for marker in added_markers(run_path) if marker not in removed])


def _marker(row: list[str]) -> Marker:
    time_s = float(row[0].replace(",", "."))
    if not (math.isfinite(time_s) and 0 <= time_s < 1e9):
        raise ValueError("not a time")
    return Marker(time_s, cell_text(row[1]))


def _save(run_path: Path, markers: list[Marker]) -> None:
    path = run_path / MARKERS_FILE
    rows = sorted((float(marker.time_s), marker.text) for marker in markers)
    try:
        replace_text(path, csv_line(_FIELDS) + "".join(map(csv_line, rows)))
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. If a spreadsheet has it open, close it there."
        ) from None
