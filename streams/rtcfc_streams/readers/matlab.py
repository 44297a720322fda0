"""MATLAB files. Large matrices stay on disk."""

from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from rtcfc_streams.readers.contents import MAX_EVENTS, Contents
from rtcfc_streams.readers.matlab_layouts import LAYOUTS
from rtcfc_streams.readers.matlab_v5 import read_variables
from rtcfc_streams.readers.matlab_values import texts_in
from rtcfc_streams.readers.request import Request
from rtcfc_streams.readers.variables import contents_of

_MAX_DEPTH = 8
_MAX_CELLS = 1024


def load(request: Request) -> Contents:
    if h5py.is_hdf5(request.path):
        version = "v7.3"
        variables = _from_hdf5(h5py.File(request.path, "r", rdcc_nbytes=0), depth=0)
    else:
        version = "v5"
        variables = read_variables(request.path)
    for layout in LAYOUTS:
        if contents := layout(variables, request):
            return contents
    return contents_of(dict(_flatten(variables, "")), f"MATLAB {version}", request)


def _from_hdf5(node: Any, depth: int) -> Any:
    """Structs as dicts, cells as lists and text as str, as pymatreader has them. Numbers stay on disk."""
    if depth > _MAX_DEPTH or node is None or {"MATLAB_object_decode", "MATLAB_sparse"} & set(node.attrs):
        return None
    if isinstance(node, h5py.Group):
        names = [b"".join(letters).decode() for letters in node.attrs.get("MATLAB_fields", [])] or list(node)
        return {name: _from_hdf5(node.get(name), depth + 1) for name in names if not name.startswith("#")}
    is_text = node.attrs.get("MATLAB_class") in (b"char", "char")
    if node.attrs.get("MATLAB_empty"):
        return "" if is_text else None
    if is_text:
        return [
            row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in np.atleast_2d(node[()].T)
        ]
    if h5py.check_dtype(ref=node.dtype):
        cells = node[()].ravel() if node.size <= MAX_EVENTS else []
        return [_from_hdf5(node.file[cell], depth + 1) for cell in cells]
    return node if node.shape else np.atleast_1d(node[()])


def _flatten(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, field in value.items():
            if not key.startswith("__"):
                yield from _flatten(field, f"{name}.{key}" if name else key)
    elif (texts := texts_in(value)) is not None:
        yield name, texts
    elif isinstance(value, list):
        for number, cell in enumerate(value[:_MAX_CELLS], 1):
            # The cell's number goes before the field, so that `trial{2}` finds its `time{2}`.
            scope, _, field = name.rpartition(".")
            yield from _flatten(cell, name if len(value) == 1 else f"{scope or field}{{{number}}}.{field}")
    elif isinstance(value, int | float | np.number) or getattr(value, "shape", None) == ():
        yield name, np.atleast_1d(value)
    else:
        yield name, value
