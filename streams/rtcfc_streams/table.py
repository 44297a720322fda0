"""Reads delimited text as spreadsheets save it, a row at a time."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice, pairwise
from math import nan
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from rtcfc_streams.errors import InputError
from rtcfc_streams.numerals import decimal_mark_of, is_ambiguous, is_missing, parse_number
from rtcfc_streams.text import open_text

_SAMPLE_LINES = 1000
_SAMPLE_CHARACTERS = 200_000
_MAX_LINE_CHARACTERS = 2_000_000
_VOTING_ROWS = 50
_MAX_TITLE_ROWS = 20
_NO_NAME = re.compile(r"#[A-Z/0]+[!?]|[-+(]?\d[\d.,]*[-)]?")
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)


class Row(NamedTuple):
    line: int
    """Counted from 1, as an editor does."""
    cells: list[str]
    """Trimmed, and without the empty cells at the end."""
    n_written: int
    """How many cells there were, empty ones included."""

    def cell(self, column: int) -> str:
        """Empty beyond the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


class Table:
    """Finds the delimiter, the decimal mark, the titles and the header from the start of a file.

    The data begin at the first row that has values where the later rows have them. `is_value` says what
    a value is, for tables that hold words. Unless it `may_be_one_column` of fractions, `12,5` is two cells.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        is_value: Callable[[str], bool] = is_number,
        *,
        may_be_one_column: bool = True,
    ) -> None:
        self.path = Path(path)
        self._is_value, self._may_be_one_column = is_value, may_be_one_column
        lines = self._first_lines()
        declared = _SEP_LINE.fullmatch(next((line for line in lines if line.strip()), ""))
        self.delimiter = declared[1] if declared else self._guess_delimiter(lines)
        """A space stands for any run of blanks. A table of one column has a tab."""
        rows = list(self._split(iter(lines), self.delimiter))
        if not rows:
            raise InputError(f"{self.path} is empty. Save the table again.")
        self.value_columns = self._value_columns(rows)
        """The columns in which most cells are values."""
        n_above = self._count_above_data(rows)
        self.first_rows = rows[n_above:]
        """The data that the guesses were made from."""
        above = [row.cells for row in rows[:n_above]]
        has_header = bool(above) and self._is_header(above[-1])
        self.header: list[str] | None = above.pop() if has_header else None
        self.titles = above
        """The rows above the header."""
        self.decimal_mark = decimal_mark_of(
            (cell for row in self.first_rows for cell in row.cells), self.delimiter
        )

    def rows(self, from_line: int = 0) -> Iterator[Row]:
        """Every row of data that is not empty. Each call starts again."""
        n_skipped = max(from_line, self.first_rows[0].line) - 1
        return self._split(islice(self.lines(), n_skipped, None), self.delimiter, n_skipped)

    def all_rows(self) -> Iterator[Row]:
        """The titles and the header too, for a layout that a program gives its files."""
        return self._split(self.lines(), self.delimiter)

    def number(self, row: Row, column: int) -> float:
        """NaN for an empty cell. What is not a number, or could be two, is refused."""
        cell = row.cell(column)
        if is_missing(cell):
            return nan
        value = parse_number(cell, self.decimal_mark)
        if value is not None:
            return value
        place = f"Line {row.line} of {self.path} has '{cell[:40]}' in column {column + 1}"
        if is_ambiguous(cell):
            raise InputError(
                f"{place}, where the mark could stand for thousands or for decimals. Save the table with "
                "commas between the columns, decimal points and no thousands separators."
            )
        raise InputError(f"{place}, where a number should be. Correct the cell, or remove the row.")

    def lines(self) -> Iterator[str]:
        """The text as it is, titles included."""
        with open_text(self.path) as file:
            while line := file.readline(_MAX_LINE_CHARACTERS):
                if len(line) == _MAX_LINE_CHARACTERS:
                    raise InputError(f"{self.path} has a line that is too long. Save one sample in each row.")
                yield line.lstrip("\ufeff").rstrip("\x1a")

    def _first_lines(self) -> list[str]:
        lines: list[str] = []
        n_characters = 0
        for line in islice(self.lines(), _SAMPLE_LINES):
            lines.append(line)
            n_characters += len(line)
            if n_characters > _SAMPLE_CHARACTERS and len(lines) > 20:
                break
        return lines

    def _split(self, lines: Iterator[str], delimiter: str, n_skipped: int = 0) -> Iterator[Row]:
        if delimiter == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            line = n_skipped + 1
            for written in reader:
                cells = list(map(str.strip, written))
                while cells and not cells[-1]:
                    cells.pop()
                if cells and not (line <= 2 and cells[0].lower().startswith("sep=")):
                    yield Row(line, cells, len(written))
                line = n_skipped + reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"Line {line} of {self.path} cannot be read ({error}). "
                "Look for a quotation mark that is never closed."
            ) from None

    def _guess_delimiter(self, lines: list[str]) -> str:
        for delimiter in "\t;|, ":
            rows = list(self._split(iter(lines), delimiter))
            written = [row.cells + [""] * (row.n_written - len(row.cells)) for row in rows]
            # Blanks at the end of a line are no sign of a column.
            later = ([row.cells for row in rows] if delimiter.isspace() else written)[len(rows) // 2 :]
            if sum(len(cells) > 1 for cells in later) > len(later) / 2:
                if delimiter == "," and self._may_be_one_column and self._is_one_column_with_commas(written):
                    break
                if delimiter == " " and all(self._is_value(" ".join(cells)) for cells in later):
                    break
                return delimiter
        return "\t"

    def _is_one_column_with_commas(self, rows: list[list[str]]) -> bool:
        """`12,5` is two whole numbers, or one number with a decimal comma."""
        fits = [re.fullmatch(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?|NaN|nan", ",".join(row)) for row in rows]
        n_above = next((index for index, fit in enumerate(fits) if fit), len(rows))
        data = rows[n_above:]
        if not data or not all(fits[n_above:]) or (n_above and len(rows[n_above - 1]) > 1):
            return False
        if any(len(row) == 1 or row[0] == "-0" or re.fullmatch(r"0\d+|.*[eE].*", row[1]) for row in data):
            return True
        steps = {
            int(after[0].replace("−", "-")) - int(row[0].replace("−", "-")) for row, after in pairwise(data)
        }
        if len(steps) == 1 and min(steps) > 0:
            return False
        if n_above:
            return True
        raise InputError(
            f"In {self.path}, '{','.join(data[0])}' could be two columns, or one with a decimal comma. "
            "Add a first row that names the columns."
        )

    def _value_columns(self, rows: list[Row]) -> list[int]:
        """By a vote of the last rows, in which a value counts twice as much as a word."""
        votes: Counter[int] = Counter()
        for row in rows[len(rows) // 2 :][-_VOTING_ROWS:]:
            for column, cell in enumerate(row.cells):
                if self._is_value(cell):
                    votes[column] += 2
                elif not is_missing(cell):
                    votes[column] -= 1
        columns = sorted(column for column, count in votes.items() if count > 0)
        if not columns:
            last = rows[-1]
            raise InputError(
                f"{self.path} holds no column of values that can be read. Line {last.line} is "
                f"'{self.delimiter.join(last.cells)[:60]}'. Check the file, and save it as CSV."
            )
        return columns

    def _count_above_data(self, rows: list[Row]) -> int:
        """How many rows are titles or the header."""

        def tally(row: Row) -> tuple[int, int]:
            """How many of the cells that should hold values do, and how many hold something else."""
            cells = [row.cells[column] for column in self.value_columns if column < len(row.cells)]
            n_values = sum(map(self._is_value, cells))
            return n_values, sum(not (self._is_value(cell) or is_missing(cell)) for cell in cells)

        def is_data(row: Row) -> bool:
            n_values, n_wrong = tally(row)
            return not n_wrong and (n_values > 0 or all(map(is_missing, row.cells)))

        first = next((index for index, row in enumerate(rows) if is_data(row)), len(rows) - 1)
        # Numbers in the titles ("1000") and mistyped rows under the header must not move the start.
        for index in reversed(range(min(first + _MAX_TITLE_ROWS, len(rows) // 2 + 1, len(rows) - 1))):
            cells = rows[index].cells
            is_full = len(cells) > self.value_columns[-1] and sum(map(bool, cells)) > 1
            is_first = index < first or all(len(row.cells) < len(cells) for row in rows[:index])
            is_names = is_full and is_first and not tally(rows[index])[0] and not is_data(rows[index])
            if is_names and all(tally(row)[0] for row in rows[index + 1 : first]):
                first = index + 1
                break
        while first and self._is_mistyped_data(rows[first - 1].cells):
            first -= 1
        return first

    def _is_mistyped_data(self, row: list[str]) -> bool:
        """A header may number its columns, but it holds no fractions, negatives or spreadsheet errors."""
        if len(row) != self.value_columns[-1] + 1 or any(cell.endswith((":", "=")) for cell in row):
            return False
        cells = [row[column] for column in self.value_columns]
        return any(_NO_NAME.fullmatch(cell) and not cell.isdigit() for cell in cells)

    def _is_header(self, cells: list[str]) -> bool:
        width = max(self.value_columns[-1] + 1, min(len(row.cells) for row in self.first_rows))
        return len(cells) >= width
