"""Reads a run's tables a column at a time, which is several times as fast as `Run.rows`."""

import contextlib
import csv
import io
import json
import re
from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcfc.arrays import Floats
from rtcfc.events.layout import PairLayout
from rtcfc.run_folder.files import csv_line
from rtcfc.run_folder.reader import Run
from rtcfc_streams.text import read_text

_PIECE_BYTES = 2_000_000
_NO_TRIGGER = re.compile(rb'\n(?!{"type": "trigger")([^\n]+)(?=\n)')


def read_columns(run: Run, table: str, numbers: list[str], texts: list[str]) -> dict[str, NDArray[Any]]:
    """The times and the named columns. One that the table lacks is NaN, or empty text."""
    path = run.path / f"{table}.csv"
    text = read_text(path) if path.exists() and path.stat().st_size else ""
    try:
        header, cells = _cells(text[: text.rfind("\n") + 1] or "time_s\n")
        blank = [""] * (len(cells) // len(header))
        found = {
            name: cells[header.index(name) :: len(header)]
            for name in {"time_s", *numbers, *texts} & set(header)
        }
        columns = {name: _numbers(found.get(name, blank)) for name in ["time_s", *numbers]}
        if not (abs(columns["time_s"]) < 1e9).all():
            raise ValueError("not a time")
    except (ValueError, csv.Error):
        list(run.rows(table))  # Names the line.
        raise
    return columns | {name: np.array(found.get(name, blank), str) for name in texts}


def mi_in_pieces(run: Run, channel: str) -> Iterator[tuple[PairLayout, Floats, Floats]]:
    """A channel's times and MI for each pair, a piece of the run at a time."""
    return _mi_of_compact(run, channel) if run.is_compact else _mi_of_table(run, channel)


def _mi_of_compact(run: Run, channel: str) -> Iterator[tuple[PairLayout, Floats, Floats]]:
    for record in run.compact_records(with_histogram=False):
        if record.numbers is not None and channel in record.pair.channels:
            row = record.numbers[record.pair.channels.index(channel)]
            yield record.pair, np.array([record.time_s]), row[:1]


def _mi_of_table(run: Run, channel: str) -> Iterator[tuple[PairLayout, Floats, Floats]]:
    path = run.path / "coupling.csv"
    patterns = {}
    for pair in run.layout.pairs if run.layout else ():
        if channel in pair.channels:
            names = csv_line([None, channel, pair.phase_channels[pair.channels.index(channel)], pair.name])
            patterns[pair] = re.compile(
                rb"\n([\d.]++)" + re.escape(names[:-1].encode(errors="replace")) + rb",([-+\d.e]*+),"
            )
    for piece in _pieces(path):
        for pair, pattern in patterns.items():
            if found := pattern.findall(piece):
                times_s, mi = zip(*found, strict=True)
                yield pair, _numbers(times_s), _numbers(mi)


def events_but_triggers(run: Run) -> list[dict[str, Any]]:
    """In a closed loop, nearly all events are triggers, and those have a table of their own."""
    lines = [line for piece in _pieces(run.path / "events.jsonl") for line in _NO_TRIGGER.findall(piece)]
    with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
        events: list[dict[str, Any]] = json.loads(b"[" + b",".join(lines) + b"]")
        if all(isinstance(each["type"], str) and abs(each["time_s"]) < 1e9 for each in events):
            return events + run.added_events()
    return [event for event in run.events() if event["type"] != "trigger"]  # Names a damaged line.


def _pieces(path: Path) -> Iterator[bytes]:
    """Whole lines, each after a newline."""
    if path.exists():
        with path.open("rb") as file:
            while piece := file.read(_PIECE_BYTES):
                yield b"\n" + piece + file.readline()


def _cells(text: str) -> tuple[list[str], list[str]]:
    """The header, and all other cells in one list."""
    lines = list(filter(None, text.split("\n")))
    header = "".join(lines[:1]).split(",")
    if '"' in text:
        rows = list(filter(None, csv.reader(io.StringIO(text))))
        header = rows[0]
        widths = set(map(len, rows))
        cells = list(chain.from_iterable(rows))
    else:
        widths = {n + 1 for n in set(map(str.count, lines, repeat(",")))}
        cells = ",".join(lines).split(",")
    if widths != {len(header)}:
        raise ValueError("rows of different lengths")
    return header, cells[len(header) :]


def _numbers(cells: Sequence[Any]) -> Floats:
    return np.array([float(cell) if cell else np.nan for cell in cells], float)
