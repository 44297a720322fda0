"""Opens a hypnogram file of any format, and reads those that are tables of text."""

import warnings
from pathlib import Path

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.scoring.hypnogram import arrays, programs
from rtcfc.scoring.hypnogram.labels import names_labels, state_of
from rtcfc.scoring.hypnogram.sheet import MAX_COLUMNS, Column, Sheet
from rtcfc_streams import InputError
from rtcfc_streams.clock_text import CLOCK
from rtcfc_streams.table import Row, Table, is_number

_ARRAY_FILES = {".npy": arrays.from_npy, ".npz": arrays.from_npz, ".mat": arrays.from_matlab}


def read_columns(path: Path, codes: dict[str, str]) -> Sheet:
    """The file as a table, by the format that its name gives."""
    if not path.is_file():
        raise InputError(f"There is no hypnogram at {path}. Check the path given with --labels.")
    suffix = path.suffix.lower()
    if suffix in (".xls", ".xlsx", ".ods"):
        raise InputError(f"{path} is a workbook. Save its sheet as CSV, and give that.")
    if suffix not in (*_ARRAY_FILES, ".edf", ".bdf"):
        return _from_text(path, codes)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _ARRAY_FILES[suffix](path) if suffix in _ARRAY_FILES else programs.edf(path, codes)
    except InputError:
        raise
    except Exception as error:  # The libraries raise a dozen kinds for a damaged file.
        raise InputError(
            f"Cannot read {path} as a hypnogram ({error}). Save the labels as a plain array of numbers "
            "or of text, or as CSV."
        ) from error


def _from_text(path: Path, codes: dict[str, str]) -> Sheet:
    def is_state(cell: str) -> bool:
        return state_of(cell, codes) not in (None, "unscored")

    def is_value(cell: str) -> bool:
        return bool(cell) and (is_number(cell) or bool(state_of(cell, codes) or CLOCK.search(cell)))

    table = Table(path, is_value, may_be_one_column=False)
    if known := programs.somnotate(table) or programs.misleep(table):
        return known
    rows = list(table.rows())
    header = _names(table)
    if len(rows) == 1 and len(rows[0].cells) > MAX_COLUMNS and all(map(is_value, rows[0].cells)):
        return Sheet(path, arrays.columns_of(np.array(rows[0].cells)))
    columns = []
    for index in range(max(len(header), *(len(row.cells) for row in rows))):
        cells = [row.cell(index) for row in rows]
        name = header[index] if index < len(header) else ""
        is_mostly_numbers = sum(map(is_number, cells)) > sum(map(bool, cells)) / 2
        if is_mostly_numbers and not any(is_state(cell) for cell in cells if cell.isalpha()):
            columns.append(Column(name, cells, _numbers(table, rows, index, is_named=bool(name))))
        elif any(cells):
            columns.append(Column(name, cells, None))
    sheet = Sheet(path, columns, [row.line for row in rows], codes=programs.legend_of(table))
    if len(columns) == 1 and (n_blank := rows[-1].line - rows[0].line + 1 - len(rows)):
        sheet.notes.append(f"{n_blank} empty rows were skipped. If they stand for epochs, write 'unscored'.")
    if header and (len(columns) == 1 or any(map(is_number, header))) and not any(map(names_labels, header)):
        sheet.notes.append(f"'{' '.join(header)[:40]}' was taken as a header, not as the first epoch.")
    return sheet


def _numbers(table: Table, rows: list[Row], index: int, is_named: bool) -> Floats:
    """A bad cell is refused at once where the column may hold times. Elsewhere it may never be needed."""
    numbers = np.full(len(rows), np.nan)
    refusal = None
    for at, row in enumerate(rows):
        try:
            numbers[at] = table.number(row, index)
        except InputError as error:
            refusal = refusal or error
    if refusal and (not is_named or (np.diff(numbers[np.isfinite(numbers)]) >= 0).all()):
        raise refusal
    return numbers


def _names(table: Table) -> list[str]:
    """The header, which SleepSign puts above a row of units."""
    above = [*table.titles, *filter(None, [table.header])][-2:]
    names_states = [any(map(names_labels, cells)) for cells in above]
    has_units = names_states == [True, False] and len(above[0]) >= len(above[1]) and not all(above[1])
    return above[0] if has_units else table.header or []
