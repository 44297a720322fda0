"""MATLAB's values in one form, whichever version stored them and whether or not they are still on disk."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.readers.arrays import Matrix

Struct = dict[str, Any]


def texts_in(value: Any) -> list[str] | None:
    """None unless it is text, or a cell array of nothing else."""
    if isinstance(value, str):
        return [value.strip()]
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        value = value.ravel().tolist()
    if isinstance(value, list) and value:
        cells = [texts_in(cell) for cell in value]
        return None if None in cells else [text for cell in cells for text in cell or []]
    return None


def text_of(value: Any) -> str:
    """A word, or a number that stands for one."""
    return " ".join(texts_in(value) or (f"{number:g}" for number in numbers_of(value)))


def numbers_of(value: Any) -> NDArray[np.float64]:
    """All of them, in MATLAB's order: column after column. Empty for what holds none."""
    if isinstance(value, list):
        return np.concatenate([np.empty(0), *map(numbers_of, value)])
    if isinstance(value, np.ndarray | np.number | int | float):
        value = np.atleast_1d(value).T
    is_real = hasattr(value, "dtype") and value.dtype.kind in "iufb"
    return np.asarray(value[:], float).ravel() if is_real else np.empty(0)


def number_of(value: Any, default: float = np.nan) -> float:
    numbers = numbers_of(value)
    return float(numbers[0]) if len(numbers) else default


def cells_of(value: Any) -> list[Any]:
    """A cell array, or one field of a struct array. With only one item, it arrives as that item."""
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def channels_by_time(value: Any) -> Matrix:
    """A matrix that has a row for each channel. One that is on disk lies there transposed."""
    is_loaded_matrix = isinstance(value, np.ndarray) and value.ndim == 2
    matrix = Matrix.of(value, time_axis=1 if is_loaded_matrix else 0)
    if matrix is None:
        raise ValueError("its signal is no matrix of real numbers")
    return matrix


def structs_with(fields: str, variables: Struct) -> dict[str, Struct]:
    """The structs that have all of these fields. The file itself counts as one, with no name."""
    candidates = {"": variables, **variables}
    return {
        name: value
        for name, value in candidates.items()
        if isinstance(value, dict) and set(fields.split()) <= set(value)
    }
