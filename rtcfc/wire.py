"""Carries messages between rtcfc's processes: JSON, then the arrays' raw bytes.

Any dataclass or settings table of this project travels as it is. Nothing else is ever constructed.
"""

import dataclasses
import importlib
import json
import struct
from functools import cache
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


def write(pipe: IO[bytes], message: object) -> None:
    pipe.write(encode(message))
    pipe.flush()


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
    if isinstance(value, tuple | list):
        # Hundreds of channel names ride on each event.
        items = value if set(map(type, value)) <= _PLAIN else [_flatten(item, arrays) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    if isinstance(value, dict):
        return {"items": [[_flatten(key, arrays), _flatten(item, arrays)] for key, item in value.items()]}
    kind = type(value)
    if isinstance(value, Settings):
        fields = dict(value)
    elif dataclasses.is_dataclass(kind) and kind.__module__.partition(".")[0] in _PACKAGES:
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(kind) if field.init}
    else:
        return str(value)
    return {"class": f"{kind.__module__}:{kind.__name__}", **_flatten(fields, arrays)}


@cache
def _constructor(name: str) -> Any:
    module, _, attribute = name.partition(":")
    if module.partition(".")[0] in _PACKAGES:
        kind = getattr(importlib.import_module(module), attribute)
        if isinstance(kind, type) and issubclass(kind, Settings):
            return kind.model_construct
        if dataclasses.is_dataclass(kind):
            return kind
    raise ValueError(f"{name} is not a message")
