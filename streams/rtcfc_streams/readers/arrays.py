"""Arrays that stay on disk and are read in pieces.

They are read with plain seeks, because the touched pages of a memory map would stay in memory.
"""

import contextlib
import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rtcfc_streams.errors import InputError
from rtcfc_streams.readers.contents import read_across

_BLOCK_BYTES = 1 << 20
_MAX_CACHED_BYTES = 128 << 20


class Spool:
    """A temporary file for samples that can only be decoded from the start. It goes when nothing uses it."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="rtcfc-")  # noqa: SIM115
        self._lock = threading.Lock()
        self.n_bytes = 0
        weakref.finalize(self, self._file.close)

    def append(self, data: bytes) -> None:
        try:
            with self.open("ab") as file:
                file.write(data)
                file.flush()
            self.n_bytes += len(data)
        except OSError as error:
            raise InputError(
                f"Cannot unpack the recording into {tempfile.gettempdir()}: {error.strerror}. "
                "Make room there, or name another folder in the environment variable TMPDIR."
            ) from error

    @contextlib.contextmanager
    def open(self, mode: str) -> Iterator[IO[bytes]]:
        with self._lock:
            self._file.seek(0, os.SEEK_END if mode == "ab" else os.SEEK_SET)
            yield self._file


def read_items(source: Path | Spool, dtype: DTypeLike, offset_bytes: int, count: int) -> NDArray[Any]:
    """Exactly `count` values. Raises EOFError."""
    with source.open("rb") as file:
        return items_at(file, dtype, offset_bytes, count)


def items_at(file: IO[bytes], dtype: DTypeLike, offset_bytes: int, count: int) -> NDArray[Any]:
    """As `read_items`, from a file that is open."""
    size = count * np.dtype(dtype).itemsize
    file.seek(offset_bytes)
    raw = file.read(size) if count > 0 else b""
    if len(raw) != size:
        raise EOFError(f"it ends before byte {offset_bytes + size}")
    return np.frombuffer(raw, dtype)


@dataclass(frozen=True)
class FlatArray:
    """A vector, or a matrix stored row after row. Like an HDF5 dataset, it is read by slicing."""

    source: Path | Spool
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    offset_bytes: int = 0

    def __getitem__(self, key: slice | tuple[slice, slice]) -> NDArray[Any]:
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        width = self.shape[1] if len(self.shape) > 1 else 1
        first_row, last_row, _ = rows.indices(self.shape[0])
        first, last, _ = columns.indices(width)
        with self.source.open("rb") as file:

            def items(index: int, count: int) -> NDArray[Any]:
                return items_at(file, self.dtype, self.offset_bytes + index * self.dtype.itemsize, count)

            if last - first == width:
                return items(first_row * width, (last_row - first_row) * width).reshape(-1, *self.shape[1:])
            return np.stack([items(row * width + first, last - first) for row in range(first_row, last_row)])

    def read(self, start: int, stop: int) -> NDArray[Any]:
        return self[start:stop]

    def blocks(self) -> Iterator[NDArray[Any]]:
        """All rows, about a megabyte at a time."""
        step = max(1, _BLOCK_BYTES // (self.dtype.itemsize * int(np.prod(self.shape[1:]))))
        return (self[start : start + step] for start in range(0, self.shape[0], step))

    def read_field(self, names: list[str], start: int, stop: int) -> NDArray[Any]:
        """For records that hold the same number of samples of each channel, in a field for each."""
        per_record = self.dtype[names[0]].shape[0]
        records = self[start // per_record : -(-stop // per_record)]
        rows = np.stack([records[name].ravel() for name in names], axis=1)
        return rows[start % per_record :][: stop - start]


class Matrix:
    """Samples from anything that is read by slicing. Time runs along the longer axis, by default."""

    def __init__(self, array: Any, time_axis: int | None = None) -> None:
        self._array = array
        self._time_axis = int(np.argmax(array.shape)) if time_axis is None else time_axis
        self.n_samples = int(array.shape[self._time_axis])
        self.n_channels = int(array.shape[1 - self._time_axis]) if len(array.shape) == 2 else 1
        # HDF5 unpacks a whole compressed chunk for every read that touches it, so the last ones are kept.
        chunks = getattr(array, "compression", None) and array.chunks
        most = _MAX_CACHED_BYTES // max(1, self.n_channels * array.dtype.itemsize)
        self._block = min(chunks[self._time_axis], most) if chunks else 0
        self._cached: tuple[int, NDArray[Any]] = (-1, np.empty(0))

    @classmethod
    def of(cls, value: Any, time_axis: int | None = None) -> Self | None:
        """None for anything but a vector or a matrix of real numbers."""
        is_real = hasattr(value, "dtype") and value.dtype.kind in "iuf"
        is_flat = is_real and len(value.shape or ()) in (1, 2) and 0 not in value.shape
        return cls(value, time_axis) if is_flat else None

    def read(self, start: int, stop: int) -> NDArray[Any]:
        if self._block <= stop - start:
            return self._slice(start, stop)
        return read_across(range(0, stop + self._block, self._block), self._from_block, start, stop)

    def _from_block(self, index: int, first: int, last: int) -> NDArray[Any]:
        cached = self._cached
        if cached[0] != index:
            cached = self._cached = index, self._slice(index * self._block, (index + 1) * self._block)
        return cached[1][first:last]

    def _slice(self, start: int, stop: int) -> NDArray[Any]:
        if self._time_axis == 0:
            return np.asarray(self._array[start:stop]).reshape(-1, self.n_channels)
        return np.asarray(self._array[:, start:stop]).T
