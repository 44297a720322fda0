"""Keeps the large matrices of a MATLAB v5 to v7 file on disk. Libraries can only load them whole.

The library is given a copy of the file in which each of them is a short name.
"""

import struct
import tempfile
import uuid
import warnings
import zlib
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np

from rtcfc_streams.errors import InputError
from rtcfc_streams.readers.arrays import FlatArray, Spool, items_at

_HEADER_BYTES = 128
_INT32, _UINT32, _MATRIX, _COMPRESSED, _UTF8 = 5, 6, 14, 15, 16
_CONTAINER_CLASSES, _CHAR_CLASS, _NUMERIC_CLASSES, _COMPLEX_FLAG = (1, 2, 3), 4, range(6, 16), 0x800
_DTYPES = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 7: "<f4", 9: "<f8", 12: "<i8", 13: "<u8"}
_LARGE_VALUES = 1000
_BLOCK_BYTES = 1 << 20
_MOST_LOADED_MB = 500


def read_variables(path: Path) -> dict[str, Any]:
    """As pymatreader gives them, but for each large real matrix a `FlatArray` of its transpose."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if header[-4:] != b"\0\1IM":
            # Version 4, or big-endian.
            _check_size(path, path.stat().st_size)
            return _load(path)
        extractor = _MatrixExtractor(path)
        spool = Spool()
        with tempfile.TemporaryDirectory(prefix="rtcfc-") as folder:
            with Path(folder, "thin.mat").open("wb") as thin:
                thin.write(header[:116] + bytes(8) + header[124:])
                for kind, at, n_bytes in _elements(file, _HEADER_BYTES, path.stat().st_size):
                    if kind != _COMPRESSED:
                        thin.write(extractor.matrix(path, file, at, at + n_bytes, is_variable=True))
                        continue
                    start = spool.n_bytes
                    file.seek(at)
                    for block in _inflated(file, n_bytes):
                        spool.append(block)
                    with spool.open("rb") as unpacked:
                        thin.write(
                            extractor.matrix(spool, unpacked, start + 8, spool.n_bytes, is_variable=True)
                        )
            variables: dict[str, Any] = extractor.restore(_load(Path(thin.name)))
    return variables


class _MatrixExtractor:
    """Copies variables with a key for each large matrix, and later puts a `FlatArray` for each key."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._arrays: dict[str, FlatArray] = {}
        self._n_kept_bytes = 0

    def matrix(
        self, source: Path | Spool, file: IO[bytes], start: int, stop: int, is_variable: bool
    ) -> bytes:
        """A copy of the matrix between two bytes. Its fields are flags, shape, name and content."""
        fields = list(_elements(file, start, stop))
        flags = int(items_at(file, "<u4", fields[0][1], 1)[0]) if fields else 0
        class_number = flags & 0xFF
        is_real = class_number in _NUMERIC_CLASSES and not flags & _COMPLEX_FLAG
        is_wanted = is_real or class_number in (*_CONTAINER_CLASSES, _CHAR_CLASS)
        # Objects, sparse and complex matrices are no signal, and the variable with no name holds objects.
        if not is_wanted or (is_variable and not fields[2][2]):
            return b"" if is_variable else _element(_MATRIX, b"")
        if is_real:
            kind, at, n_bytes = fields[3]
            if kind not in _DTYPES:
                # SciPy would crash on it.
                raise ValueError(f"a variable has the unknown type {kind}")
            lengths = items_at(file, "<i4", fields[1][1], fields[1][2] // 4).tolist()
            if prod(lengths) >= _LARGE_VALUES:
                # MATLAB stores columns first, so a matrix is read here as its transpose.
                shape = tuple(length for length in lengths[::-1] if length != 1)
                key = uuid.uuid4().hex
                if prod(shape) * np.dtype(_DTYPES[kind]).itemsize > n_bytes:
                    raise EOFError("a matrix is smaller than its header says")
                self._arrays[key] = FlatArray(source, np.dtype(_DTYPES[kind]), shape, at)
                head = _element(_UINT32, struct.pack("<II", _CHAR_CLASS, 0))
                head += _element(_INT32, struct.pack("<ii", 1, len(key))) + self._copy(file, *fields[2])
                return _element(_MATRIX, head + _element(_UTF8, key.encode()))
        parts = [
            self.matrix(source, file, at, at + n_bytes, is_variable=False)
            if kind == _MATRIX
            else self._copy(file, kind, at, n_bytes)
            for kind, at, n_bytes in fields
        ]
        return _element(_MATRIX, b"".join(parts))

    def restore(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: self.restore(field) for name, field in value.items()}
        if isinstance(value, list):
            return list(map(self.restore, value))
        return self._arrays.get(value, value) if isinstance(value, str) else value

    def _copy(self, file: IO[bytes], kind: int, at: int, n_bytes: int) -> bytes:
        self._n_kept_bytes += n_bytes + 8
        _check_size(self._path, self._n_kept_bytes)
        return _element(kind, items_at(file, "u1", at, n_bytes).tobytes())


def _load(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    with warnings.catch_warnings():
        # It warns of every class that it cannot unpack, and none of those is a signal.
        warnings.simplefilter("ignore")
        return dict(read_mat(path))


def _check_size(path: Path, n_bytes: int) -> None:
    if n_bytes > _MOST_LOADED_MB * 1e6:
        raise InputError(
            f"{path} holds over {_MOST_LOADED_MB} MB that could only be loaded whole. In MATLAB, save the "
            "signal and its rate to a file of their own, as in save('lfp.mat', 'lfp', 'fs', '-v7.3')."
        )


def _elements(file: IO[bytes], at: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """The type of each, where its bytes begin, and how many. Four bytes or fewer are packed into the tag."""
    while at < stop:
        kind, n_bytes = items_at(file, "<u4", at, 2).tolist()
        if kind >> 16:
            yield kind & 0xFFFF, at + 4, kind >> 16
            n_bytes = 0
        elif at + 8 + n_bytes > stop:
            raise EOFError("it ends within a variable")
        else:
            yield kind, at + 8, n_bytes
        at += 8 + n_bytes + (0 if kind == _COMPRESSED else -n_bytes % 8)


def _element(kind: int, content: bytes) -> bytes:
    if 0 < len(content) <= 4:
        return struct.pack("<HH4s", kind, len(content), content)
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def _inflated(file: IO[bytes], n_bytes: int) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for done in range(0, n_bytes, _BLOCK_BYTES):
        packed = file.read(min(_BLOCK_BYTES, n_bytes - done))
        while block := inflater.decompress(packed, _BLOCK_BYTES):
            yield block
            packed = inflater.unconsumed_tail
