"""Tables: the declaration of their columns, their CSV files, and how their values are worded."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rtcfc.run_folder.files import csv_line

Row = Sequence[object]
Result = TypeVar("Result")
NO_VALUE = "–"


def has_value(cell: object) -> bool:
    if isinstance(cell, float | np.floating):
        return math.isfinite(cell)
    return cell is not None and cell != ""


def shown(cell: object) -> str:
    """Words a value for a page. Text stays as it is, and a fraction gets three digits."""
    value = _plain(cell)
    if not has_value(value):
        return NO_VALUE
    if not isinstance(value, float):
        return str(value)
    if abs(value) >= 100:
        digits = f"{value:.0f}"
    else:
        # Adding zero turns -0.0 into 0.0.
        digits = np.format_float_positional(value + 0.0, 3, fractional=False, trim="-")
    return digits.replace("-", "−")


def duration(seconds: float) -> str:
    """Words a length of time, such as "2 h 5 min"."""
    whole_s = round(seconds)
    if whole_s < 120:
        return f"{whole_s} s"
    minutes, rest_s = divmod(whole_s, 60)
    hours, rest_min = divmod(minutes, 60)
    if hours:
        return f"{hours} h {rest_min} min" if rest_min else f"{hours} h"
    return f"{minutes} min {rest_s} s" if rest_s else f"{minutes} min"


def percent(share: float) -> str:
    return f"{share:.0%}"


def per_thousand(mi: float) -> str:
    return shown(1000 * mi)


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {shown(round(p_value, 3))}"


@dataclass(frozen=True)
class Column:
    """One column of a table."""

    field: str
    """Its name in the CSV file."""
    heading: str = ""
    """Its name on the page. A column without one is only in the file."""
    show: Callable[[Any], str] = shown
    """Words a cell for the page. It is never given a missing value."""


@dataclass(frozen=True)
class Table:
    """A table that has been written to its file, for a template to show. It is false if it has no rows."""

    file: str
    columns: Sequence[Column]
    rows: list[dict[str, Any]]

    @classmethod
    def of(cls, file: str, columns: Sequence[Column], rows: Iterable[Row]) -> Self:
        fields = [column.field for column in columns]
        return cls(file, columns, [dict(zip(fields, row, strict=True)) for row in rows])

    def __bool__(self) -> bool:
        return bool(self.rows)

    def where(self, keep: Callable[[dict[str, Any]], object]) -> Self:
        """The same table with fewer rows on the page. The file keeps them all."""
        return replace(self, rows=[row for row in self.rows if keep(row)])

    def has(self, field: str) -> bool:
        """Whether any row has a value in this column. If none has, the page leaves the column out."""
        return any(has_value(row[field]) for row in self.rows)

    @property
    def shown_columns(self) -> list[Column]:
        return [column for column in self.columns if column.heading and self.has(column.field)]

    def shown_rows(self) -> Iterator[list[str]]:
        columns = self.shown_columns
        for row in self.rows:
            yield [each.show(row[each.field]) if has_value(row[each.field]) else NO_VALUE for each in columns]


def long_rows(keys: Row, *values: ArrayLike) -> Iterator[Row]:
    """Turns arrays into rows: `keys`, then an element of each of `values`, which are broadcast together."""
    for cells in np.broadcast(*values):
        yield *keys, *cells


def rows_by_key(results: Mapping[Any, Result], arrays_of: Callable[[Result], Iterable[Any]]) -> Iterator[Row]:
    """The `long_rows` of each result's arrays, after the cell or cells of its key."""
    for key, result in results.items():
        yield from long_rows(key if isinstance(key, tuple) else (key,), *arrays_of(result))


def write_csv(path: Path, fields: str, rows: Iterable[Row]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.write(fields + "\n")
        file.writelines(csv_line(map(_plain, row)) for row in rows)


def _plain(cell: object) -> object:
    if isinstance(cell, np.floating):
        return float(f"{cell:.7g}")
    return cell.item() if isinstance(cell, np.generic) else cell
