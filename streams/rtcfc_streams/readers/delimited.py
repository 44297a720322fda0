"""CSV and TSV: one sample in each row. The numbers are parsed once, into a temporary file."""

import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.clock_text import CLOCK, HOUR_S, ClockReader, datetimes_in, is_clock_change
from rtcfc_streams.errors import InputError
from rtcfc_streams.model import Marker
from rtcfc_streams.numerals import is_missing, parse_number
from rtcfc_streams.readers import labchart_text
from rtcfc_streams.readers.arrays import FlatArray, Spool
from rtcfc_streams.readers.columns import Columns, find_columns, numbers_in
from rtcfc_streams.readers.contents import MAX_EVENTS, Contents, Part
from rtcfc_streams.readers.naming import RATE, apply_times
from rtcfc_streams.readers.request import Request
from rtcfc_streams.table import Row, Table, is_number

_T = TypeVar("_T")

_BLOCK_CELLS = 20_000
_LEAST_ROWS_WITH_TOTAL = 100
_COARSEST_CLOCK_S = 1.01
_RATE_TITLE = re.compile(rf"\b(?:{RATE})\b(?:\W*hz)?\W*(\d+(?:[.,]\d+)*)\s*(khz)?", re.IGNORECASE)


def load(request: Request) -> Contents:
    table = Table(request.path, lambda cell: is_number(cell) or bool(CLOCK.fullmatch(cell)))
    if labchart_text.fits(table):
        return labchart_text.load(table, request)
    request.choose([request.path.stem])
    columns = find_columns(table, request)
    read_times = None if columns.time is None else _Times(table, columns.time, request)
    values = Spool()
    times = Spool()
    marked = list[tuple[int, str]]()
    n_samples = 0
    last_line = table.first_rows[0].line - 1
    for numbers, n_lines in _plain_blocks(table, columns):
        values.append(numbers[:, columns.channels].tobytes())
        if columns.time is not None:
            times.append(numbers[:, columns.time].tobytes())
        n_samples, last_line = n_samples + len(numbers), last_line + n_lines
    for block in _blocks(table.rows(last_line + 1), max(1, _BLOCK_CELLS // len(columns.names))):
        _check_widths(table, block, columns)
        values.append(numbers_in(table, block, columns.channels).tobytes())
        if read_times:
            times.append(read_times(block).tobytes())
        if columns.markers is not None and len(marked) <= MAX_EVENTS:
            cells = enumerate((row.cell(columns.markers) for row in block), n_samples)
            marked += [(index, text) for index, text in cells if text != "0" and not is_missing(text)]
        n_samples = n_samples + len(block)
        last_line = block[-1].line

    array = FlatArray(values, np.dtype(float), (n_samples, len(columns.channels)))
    names, units = ([each[column] for column in columns.channels] for each in (columns.names, columns.units))
    part = Part(names, _rate_in_titles(table, request), n_samples, array.read, units)
    if columns.time is not None:
        read = FlatArray(times, np.dtype(float), (n_samples,)).read
        apply_times(part, read, columns.names[columns.time] or "column 1", columns.time_unit, request)
        if _ends_with_a_total(part):
            request.note(
                f"Line {last_line} was left out: its time is far from the rest, as that of a total is."
            )
            part.n_samples = n_samples - 1
            part.gaps = part.gaps[:-1]
    elif n_empty := last_line - table.first_rows[0].line + 1 - n_samples:
        request.note(f"{n_empty} empty rows were skipped. If they stand for lost samples, write NaN in them.")
    contents = Contents("CSV", [part], _markers(marked, part, request))
    _add_start(contents, table.first_rows[0].cells, request)
    return contents


def _ends_with_a_total(part: Part) -> bool:
    """Whether the last row's time is so far from the rest that a spreadsheet must have summed the column."""
    if part.n_samples <= _LEAST_ROWS_WITH_TOTAL or not part.gaps:
        return False
    last = part.gaps[-1]
    return last.index == part.n_samples - 1 and abs(last.clock_step) > part.n_samples / 2


def _add_start(contents: Contents, cells: list[str], request: Request) -> None:
    """From a date and a time in the first row, which may share a cell or stand side by side."""
    for text in [*cells, *map(" ".join, pairwise(cells))]:
        # A time that a spreadsheet has cut to its minute is too coarse to place anything.
        if (readings := datetimes_in(text)) and text.count(":") > 1:
            first, *others = readings
            contents.clock_zero = first
            contents.is_date_ambiguous = any(
                (each.day, each.month) == (first.month, first.day) for each in others
            )
            if contents.is_date_ambiguous:
                request.note("The dates do not show whether the day or the month comes first.")
            return


def _plain_blocks(table: Table, columns: Columns) -> Iterator[tuple[NDArray[np.float64], int]]:
    """The quick way, for as long as every cell is a plain number: blocks, and the lines that each took."""
    delimiter = table.delimiter
    width = len(columns.names)
    foreign_marks = {".", ","} - {table.decimal_mark, delimiter}
    if columns.markers is not None or table.decimal_mark == delimiter:
        return
    data_lines = islice(table.lines(), table.first_rows[0].line - 1, None)
    for lines in _blocks(data_lines, 1 + _BLOCK_CELLS // width):
        text = "".join(lines).rstrip()
        if not text or any(mark in text for mark in foreign_marks):
            return
        rows = (text if delimiter == "," else text.replace(",", ".")).split("\n")
        try:
            numbers = np.loadtxt(
                rows, delimiter=None if delimiter == " " else delimiter, comments=None, ndmin=2
            )
        except ValueError:
            return
        if numbers.shape[1] != width:
            return
        yield numbers, len(rows)
        if len(rows) < len(lines):
            return


def _blocks(rows: Iterator[_T], length: int) -> Iterator[list[_T]]:
    while block := list(islice(rows, length)):
        yield block


def _check_widths(table: Table, block: list[Row], columns: Columns) -> None:
    for row in block:
        if len(row.cells) > len(columns.names) and any(map(is_number, row.cells[len(columns.names) :])):
            problem = f"more than the table's {len(columns.names)} columns"
        elif row.n_written <= columns.channels[-1]:
            problem = f"only {row.n_written} of the table's {len(columns.names)} columns"
        else:
            continue
        raise InputError(
            f"Line {row.line} of {table.path} has {problem}. Correct it or remove it. "
            "If it is the last line, the file may be cut short."
        )


class _Times:
    """Reads the time column. Times of day become seconds, without the hour of daylight saving."""

    def __init__(self, table: Table, column: int, request: Request) -> None:
        self._table, self._column, self._request = table, column, request
        is_clock = CLOCK.fullmatch(table.first_rows[0].cell(column))
        self._clock = ClockReader() if is_clock else None
        self._last_s, self._saved_s = np.nan, 0.0

    def __call__(self, block: list[Row]) -> NDArray[np.float64]:
        if self._clock is None:
            return numbers_in(self._table, block, [self._column])
        times_s = self._clock(row.cell(self._column) for row in block)
        if np.isnan(times_s).any():
            line = block[np.isnan(times_s).argmax()].line
            raise InputError(
                f"Line {line} of {self._table.path} has no time of day. Correct it or remove it."
            )
        steps_s = np.diff(times_s, prepend=self._last_s)
        saved_s = np.full(len(block), self._saved_s)
        for at in np.flatnonzero(abs(steps_s) > HOUR_S / 2):
            if is_clock_change(times_s[at] - steps_s[at], times_s[at], 0, _COARSEST_CLOCK_S):
                saved_s[at:] += np.sign(steps_s[at]) * HOUR_S
                self._request.note(
                    f"The clock's leap of an hour in line {block[at].line} was taken as daylight saving."
                )
        self._last_s, self._saved_s = times_s[-1], saved_s[-1]
        return np.asarray(times_s - saved_s)


def _rate_in_titles(table: Table, request: Request) -> float | None:
    for cells in table.titles:
        # A comma may have split "1,250 Hz", which must stay as ambiguous as it was written.
        found = _RATE_TITLE.search(("," if table.delimiter == "," else " ").join(cells))
        if found and (rate := parse_number(found[1], None)):
            request.note(f"The rate was taken from the title '{found[0].strip()}'.")
            return rate * (1000 if found[2] else 1)
    return None


def _markers(marked: list[tuple[int, str]], part: Part, request: Request) -> list[Marker]:
    if len(marked) > MAX_EVENTS:
        request.note(f"The markers were left out: there are more than {MAX_EVENTS:,}.")
        return []
    times_s = part.times_at([at for at, _ in marked], part.rate_hz or request.rate_hz or 1.0)
    return [Marker(float(time_s), text) for time_s, (_, text) in zip(times_s, marked, strict=True)]
