"""Carries messages between rtcfc's processes: JSON, then the arrays' raw bytes.

Plain values, paths, arrays of numbers, and any dataclass, named tuple or settings table of this project
travel as they are. Anything else travels as its text, and is never constructed.
"""

import dataclasses
import importlib
import json
import struct
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from rtcfc.config.base import Settings

HEARTBEAT = "alive"
_LENGTHS = struct.Struct("<IQ")
_PACKAGES = ("rtcfc", "rtcfc_streams")
_PLAIN = {str, float, int, bool, type(None)}


def encode(message: object) -> bytes:
    arrays: list[np.ndarray] = []
    text = json.dumps(_flatten(message, arrays)).encode("ascii")
    lengths = _LENGTHS.pack(len(text), sum(array.nbytes for array in arrays))
    return b"".join([lengths, text, *(array.tobytes() for array in arrays)])


def read(pipe: IO[bytes]) -> Any:
    """The next message. Raises `EOFError` once the other side has gone."""
    n_text, n_raw = _LENGTHS.unpack(_read_exactly(pipe, _LENGTHS.size))
    text, raw = _read_exactly(pipe, n_text), _read_exactly(pipe, n_raw)
    offset = 0

    def rebuild(node: dict[str, Any]) -> Any:
        nonlocal offset
        if "array" in node:
            array: np.ndarray = np.ndarray(node["shape"], np.dtype(node["array"]), raw, offset)
            offset += array.nbytes
            return array
        if "tuple" in node:
            return tuple(node["tuple"])
        if "path" in node:
            return Path(node["path"])
        items = dict(node["items"])
        return _constructor(node["class"])(**items) if "class" in node else items

    return json.loads(text, object_hook=rebuild)


def _read_exactly(pipe: IO[bytes], size: int) -> bytes:
    data = pipe.read(size)
    if len(data) < size:
        raise EOFError
    return data


def _flatten(value: Any, arrays: list[np.ndarray]) -> Any:
    if value is None or isinstance(value, str | float | int):
        return value
    if isinstance(value, np.generic):
        return _flatten(value.item(), arrays)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        arrays.append(value)
        return {"array": value.dtype.str, "shape": value.shape}
    if (fields := _fields_of(value)) is not None:
        return {"class": f"{type(value).__module__}:{type(value).__name__}", **_flatten(fields, arrays)}
    if isinstance(value, tuple | list):
        # Hundreds of channel names ride on each event.
        items = value if set(map(type, value)) <= _PLAIN else [_flatten(item, arrays) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    if isinstance(value, dict):
        return {"items": [[_flatten(key, arrays), _flatten(item, arrays)] for key, item in value.items()]}
    if isinstance(value, Path):
        return {"path": str(value)}
    return str(value)


def _fields_of(value: Any) -> dict[str, Any] | None:
    kind: type = type(value)
    names = _field_names(kind)
    return None if names is None else {name: getattr(value, name) for name in names}


@cache
def _field_names(kind: type) -> tuple[str, ...] | None:
    """What its constructor takes, if it is one of the classes that travel."""
    if kind.__module__.partition(".")[0] not in _PACKAGES:
        return None
    if issubclass(kind, Settings):
        return tuple(kind.model_fields)
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind) if field.init)
    return getattr(kind, "_fields", None) if issubclass(kind, tuple) else None


@cache
def _constructor(name: str) -> Any:
    module, _, attribute = name.partition(":")
    if module.partition(".")[0] in _PACKAGES:
        kind = getattr(importlib.import_module(module), attribute)
        if isinstance(kind, type) and _field_names(kind) is not None:
            return kind.model_construct if issubclass(kind, Settings) else kind
    raise ValueError(f"{name} is not a message")
