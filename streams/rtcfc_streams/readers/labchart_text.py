"""LabChart's text export: blocks of rows, each under a header of `Name=` lines."""

import re
from datetime import datetime
from itertools import groupby, islice
from math import nan

import numpy as np

from rtcfc_streams.clock_text import DAY_S
from rtcfc_streams.errors import InputError
from rtcfc_streams.model import MICROVOLTS, Marker, microvolts_per
from rtcfc_streams.numerals import parse_number
from rtcfc_streams.readers.arrays import FlatArray, Spool
from rtcfc_streams.readers.blocks import joined_blocks
from rtcfc_streams.readers.columns import numbers_in
from rtcfc_streams.readers.contents import Contents, Part
from rtcfc_streams.readers.naming import SECONDS_PER_UNIT
from rtcfc_streams.readers.request import Request
from rtcfc_streams.table import Row, Table

_BLOCK_ROWS = 5000
_EXCEL_ZERO = datetime(1899, 12, 30)
_COMMENT = re.compile(r"#(?:\*|\d+)\s")


def fits(table: Table) -> bool:
    """Whether the table begins with LabChart's header."""
    return {"interval=", "channeltitle="} <= {row.cells[0].lower() for row in islice(table.all_rows(), 20)}


def load(table: Table, request: Request) -> Contents:
    spool = Spool()
    blocks = []
    header = dict[str, list[str]]()
    for is_header, rows in groupby(table.all_rows(), lambda row: row.cells[0].endswith("=")):
        if is_header:
            header |= {row.cells[0][:-1].lower(): row.cells[1:] for row in rows}
        elif {"interval", "channeltitle"} <= set(header):
            block = _Block(table, header, spool)
            while some := list(islice(rows, _BLOCK_ROWS)):
                block.add(some)
            blocks.append(Contents("LabChart text", [block.part()], block.markers, clock_zero=_EXCEL_ZERO))
            header = {}
    return joined_blocks(blocks, request)


class _Block:
    """One stretch of rows under a header, whose values are gathered in the spool."""

    def __init__(self, table: Table, header: dict[str, list[str]], spool: Spool) -> None:
        self.markers: list[Marker] = []
        self._table, self._spool, self._offset_bytes = table, spool, spool.n_bytes
        self._labels = header["channeltitle"]
        self._units = [_unit(header, index) for index in range(len(self._labels))]
        number, unit = re.split(r"\s*(?=[^\d.,eE+-])", header["interval"][0].strip() + " ", maxsplit=1)
        interval_s = float(number.replace(",", ".")) * SECONDS_PER_UNIT[unit.strip().lower() or "s"]
        self._rate_hz = float(f"{1 / interval_s:.12g}")
        self._start_s = _start_s(header.get("exceldatetime", []))
        self._n_samples = self._width = 0

    def add(self, rows: list[Row]) -> None:
        # Before the channels there may be a date and a time, and after them comments.
        self._width = width = self._width or max(map(_n_values, rows))
        for index, row in enumerate(rows, self._n_samples):
            if row.n_written < width or width < len(self._labels):
                raise InputError(
                    f"Line {row.line} of {self._table.path} has too few columns. Correct it or remove it. "
                    "If it is the last line, the file may be cut short."
                )
            if len(row.cells) > width:
                texts = filter(None, map(str.strip, _COMMENT.split(" ".join(row.cells[width:]))))
                self.markers += [Marker(index / self._rate_hz, text) for text in texts]
        values = numbers_in(self._table, rows, list(range(width - len(self._labels), width)))
        # A channel's range, and so its unit, may change from block to block.
        self._spool.append((values * [microvolts_per(unit) or 1.0 for unit in self._units]).tobytes())
        self._n_samples += len(rows)

    def part(self) -> Part:
        shape = self._n_samples, len(self._labels)
        array = FlatArray(self._spool, np.dtype(float), shape, self._offset_bytes)
        units = [MICROVOLTS if microvolts_per(unit) else unit for unit in self._units]
        return Part(self._labels, self._rate_hz, shape[0], array.read, units, start_s=self._start_s)


def _n_values(row: Row) -> int:
    return next((at for at, cell in enumerate(row.cells) if _COMMENT.match(cell)), len(row.cells))


def _unit(header: dict[str, list[str]], index: int) -> str:
    """A channel's unit. A star, or no line of names, means that it is the unit of the range."""

    def cell(key: str) -> str:
        cells = header.get(key, [])
        return cells[index] if index < len(cells) else ""

    if "unitname" in header and cell("unitname") != "*":
        return cell("unitname")
    return cell("range").lstrip("0123456789.,+-± ")


def _start_s(cells: list[str]) -> float:
    """A spreadsheet may have cut the day's number to three digits, which say nothing."""
    days = parse_number(cells[0], ".") if cells and sum(map(str.isdigit, cells[0])) >= 9 else None
    return nan if days is None else days * DAY_S
