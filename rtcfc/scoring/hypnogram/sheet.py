"""A hypnogram file as columns of text, whatever its format."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rtcfc.arrays import Floats
from rtcfc_streams import InputError

MAX_COLUMNS = 4
"""Of an array. One with more is taken to have a column for each epoch."""


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: list[str]
    numbers: Floats | None
    """None for a column of words."""

    @property
    def words(self) -> set[str]:
        """The words of its name: `StartTime (s)` has start, time and s."""
        return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name).lower()))


@dataclass(frozen=True, eq=False)
class Sheet:
    """The columns of a hypnogram file, and what the file says about them."""

    path: Path
    columns: list[Column]
    lines: list[int] | None = None
    """In a text file, where each row is."""
    epoch_s: float | None = None
    """If the file states it."""
    notes: list[str] = field(default_factory=list)
    codes: dict[str, str] = field(default_factory=dict)
    """What its numbers mean, if the file says."""
    began_at: datetime | None = None
    """What its times count from, if a header says."""

    @classmethod
    def of(cls, path: Path, states: Sequence[str], lines: list[int] | None, **times_s: ArrayLike) -> "Sheet":
        """For a layout that is known. The times are any of `start_s`, `end_s` and `duration_s`."""
        if not states:
            raise InputError(f"{path} lists no states. Export the scoring again.")
        numbers = {name: np.asarray(values, float) for name, values in times_s.items()}
        columns = [Column(name, list(map(str, values)), values) for name, values in numbers.items()]
        return cls(path, [*columns, Column("state", list(states), None)], lines)

    def name_of(self, column: Column) -> str:
        return f"'{column.name[:40]}'" if column.name else f"column {self.columns.index(column) + 1}"

    def place(self, row: int) -> str:
        if self.lines:
            return f"Line {self.lines[row]} of {self.path}"
        return f"Entry {row + 1} of {self.path}"
