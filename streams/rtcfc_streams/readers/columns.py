"""Works out which columns of a table are channels, times and markers."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.clock_text import CLOCK
from rtcfc_streams.errors import InputError
from rtcfc_streams.model import microvolts_per
from rtcfc_streams.numerals import is_missing, parse_number
from rtcfc_streams.readers.naming import (
    is_behaviour,
    is_ramp,
    is_unit,
    is_unnamed_time,
    plain,
    split_unit,
    time_unit,
)
from rtcfc_streams.readers.request import Request
from rtcfc_streams.table import Row, Table, is_number
from rtcfc_streams.text import listed

_TIME_WORDS = re.compile(r"time|date|elapsed|zeit|datum|temps|tiempo", re.IGNORECASE)
_COUNTERS = {"index", "sample", "samples", "samplenumber", "sampleindex", "row", "n", "unnamed0"}
_MAX_UNNAMED_COLUMNS = 1000
_DAY_NUMBERS = (30_000, 3_000_000)
"""From a spreadsheet's number for a day in 1982 to beyond today's Julian day."""
_MARKERS = re.compile(r"(?:marker|event|annotation|comment|note)s?")


@dataclass
class Columns:
    """The names and units of all columns, and the indices of those with each role."""

    names: list[str]
    units: list[str]
    channels: list[int]
    time: int | None = None
    time_unit: str = ""
    markers: int | None = None


def _is_numbering(rows: list[Row]) -> bool:
    """Whether the first row is the 0, 1, 2, … that pandas writes for columns without names."""
    cells = [cell for cell in rows[0].cells if cell]
    counts = len(cells) > 1 and cells == [str(number) for number in range(len(cells))]
    return counts and len(rows) > 2 and not any(cell.lstrip("-").isdigit() for cell in rows[1].cells[-2:])


def find_columns(table: Table, request: Request) -> Columns:
    """Give each column its role, from its name and its first values."""
    header, unit_row = _header_and_units(table, request)
    names, units = map(list, zip(*map(split_unit, header), strict=True))
    units = [stated or own for own, stated in zip(units, unit_row, strict=True)]

    def cells(column: int) -> list[str]:
        return [row.cells[column] for row in table.first_rows if column < len(row.cells)]

    found = Columns(names, units, [])
    time_units = {
        column: unit
        for column in table.value_columns
        if (unit := _unit_of_times(table, column, header[column], cells(column))) is not None
    }
    if time_units:
        # Of several, the finest. One that is rounded to seconds, or to a part of a day, hides gaps.
        found.time = max(time_units, key=lambda column: len(set(cells(column))))
        found.time_unit = time_units[found.time] or units[found.time]
        is_named_so = _TIME_WORDS.search(header[found.time]) or time_unit(header[found.time]) is not None
        if not is_named_so and not time_units[found.time]:
            request.note(f"Column {found.time + 1} rises evenly, and was taken as the time.")
    left_out = []
    for column, name in enumerate(header):
        has_values = column in table.value_columns
        is_sparse = not has_values and all(is_missing(cell) or is_number(cell) for cell in cells(column))
        if column == found.time:
            continue
        if _MARKERS.fullmatch(plain(name)) and found.markers is None:
            found.markers = column
        elif column in time_units or (has_values and column == 0 and _is_counter(name, cells(0), table)):
            left_out.append(name or f"column {column + 1}")
        elif has_values or (is_sparse and (name or any(cells(column)))):
            found.channels.append(column)
        elif name or any(cells(column)):
            _refuse_units_in_cells(table, column)
            left_out.append(name or f"column {column + 1}")
    if left_out:
        request.note(f"Left out, as text, times or row numbers: {listed(left_out)}.")
    if not found.channels:
        raise InputError(f"{table.path} has no column of samples. Give a table with LFP or EEG in it.")
    # SleepSign heads each channel with its unit alone.
    if all(microvolts_per(names[column]) for column in found.channels):
        for column in found.channels:
            names[column], units[column] = "", names[column]
    return found


def _header_and_units(table: Table, request: Request) -> tuple[list[str], list[str]]:
    """For each column its heading, and the unit in a row below that. Either may be empty."""
    if table.header is None and _is_numbering(table.first_rows):
        request.note("The first row, which counts the columns, was taken as a header.")
        table.first_rows.pop(0)
        table.header = [""] * (table.value_columns[-1] + 1)
    header = table.header or []
    units = list[str]()
    bare = [cell.strip("()[]- ") for cell in header]
    if table.titles and len(table.titles[-1]) >= len(header) > 0 and all(map(is_unit, filter(None, bare))):
        header, units = table.titles[-1], bare
    width = max(len(header), table.value_columns[-1] + 1)
    if not header and width > max(len(table.first_rows), _MAX_UNNAMED_COLUMNS):
        raise InputError(
            f"{table.path} has {width:,} columns and few rows, so time seems to run across it. "
            "Save it the other way round, with one sample in each row."
        )
    request.check_channel_count(width)
    header = header + [""] * (width - len(header))
    header[0] = header[0].lstrip("#% ")  # NumPy and MATLAB write the header as a comment.
    return header, units + [""] * (width - len(units))


def _refuse_units_in_cells(table: Table, column: int) -> None:
    row = table.first_rows[0]
    cell = row.cell(column)
    if (found := re.fullmatch(r"[-+]?[\d.,]+\s*(.+)", cell)) and is_unit(found[1]):
        raise InputError(
            f"Line {row.line} of {table.path} has '{cell}' in column {column + 1}. "
            "Keep only numbers in the cells, and put the unit in the header, as in 'CA1 (mV)'."
        )


def _is_counter(name: str, cells: list[str], table: Table) -> bool:
    is_named_so = plain(name) in _COUNTERS or (not name and table.header is not None)
    counts = cells[:5] in ([str(n + first) for n in range(len(cells[:5]))] for first in (0, 1))
    return (is_named_so and counts) or _rises_alone(table, 0, is_ramp)


def _unit_of_times(table: Table, column: int, name: str, cells: list[str]) -> str | None:
    """None unless the column holds times, by its name or its values. "" if their unit is not known."""
    if any(map(CLOCK.fullmatch, cells[:5])):
        return "s"
    if (unit := time_unit(name)) is not None:
        return unit
    if is_behaviour(name):
        return None
    values = _first_numbers(table, column)
    never_falls = (np.diff(values) >= 0).all()
    if never_falls and (_TIME_WORDS.search(name) or (column < 2 and _are_day_numbers(values))):
        return ""
    return "" if _rises_alone(table, column, is_unnamed_time) else None


def _are_day_numbers(values: NDArray[np.float64]) -> bool:
    """A spreadsheet's number for a date may be too coarse to rise within the first rows."""
    if len(values) < 20 or not values[0] % 1:
        return False
    return bool(_DAY_NUMBERS[0] < values[0] < _DAY_NUMBERS[1] and np.ptp(values) < 0.01)


def _rises_alone(table: Table, column: int, rises: Callable[[NDArray[np.float64]], bool]) -> bool:
    """A table with nothing but ramps in it is a test signal."""
    others = (abs(_first_numbers(table, other)) for other in table.value_columns if other != column)
    return rises(_first_numbers(table, column)) and not all(map(is_ramp, others))


def _first_numbers(table: Table, column: int) -> NDArray[np.float64]:
    cells = (row.cell(column) for row in table.first_rows)
    return np.array([parse_number(cell, table.decimal_mark) for cell in cells], float)


def numbers_in(table: Table, block: list[Row], columns: list[int]) -> NDArray[np.float64]:
    """The values of these rows and columns: all at once if they are plain, else cell by cell."""
    try:
        text = "\n".join([row.cells[column] for row in block for column in columns])
        # Python reads "1_000" as a number, and the other mark may be one of thousands.
        if not any(mark in text for mark in "_.," if mark != table.decimal_mark):
            return np.array(text.replace(",", ".").split("\n"), float).reshape(len(block), len(columns))
    except (ValueError, IndexError):
        pass
    return np.array([[table.number(row, column) for column in columns] for row in block])
