"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import zipfile
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from rtcfc_streams.errors import InputError
from rtcfc_streams.readers.arrays import FlatArray, Matrix, Spool, read_items
from rtcfc_streams.readers.contents import Contents, Part
from rtcfc_streams.readers.naming import split_off_times
from rtcfc_streams.readers.request import Request
from rtcfc_streams.readers.variables import contents_of
from rtcfc_streams.text import decode


def load(request: Request) -> Contents:
    if request.path.suffix.lower() == ".npz":
        return contents_of(_members(request.path), "NumPy", request)
    request.choose([request.path.stem])
    array = open_npy(request.path)
    matrix = Matrix.of(array)
    if matrix is None:
        raise InputError(
            f"{request.path} holds {array.dtype.name} values shaped {array.shape}. "
            "Save the signal as a vector or a matrix of real numbers, shaped (samples, channels)."
        )
    request.check_channel_count(matrix.n_channels)
    part = Part([None] * matrix.n_channels, None, matrix.n_samples, matrix.read)
    split_off_times(part, request)
    return Contents("NumPy", [part])


def open_npy(source: Path | Spool, offset_bytes: int = 0) -> FlatArray:
    """The array without its axes of length one, and transposed if it was saved in Fortran order."""
    with source.open("rb") as file:
        file.seek(offset_bytes)
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(file)
        offset_bytes = file.tell()
        size_bytes = file.seek(0, 2)
    if not dtype.hasobject and offset_bytes + prod(shape) * dtype.itemsize > size_bytes:
        raise EOFError("it is shorter than its header says")
    shape = tuple(length for length in shape if length != 1) or (1,)
    return FlatArray(source, dtype, shape[::-1] if is_fortran else shape, offset_bytes)


def _members(path: Path) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                array = _open_member(path, archive, member)
                variables[member.filename[:-4]] = texts_of(array) if array.dtype.kind in "SU" else array
    return variables


def texts_of(array: FlatArray) -> list[str]:
    items = np.ravel(array[:]).tolist() if array.shape[0] and array.dtype.itemsize else []
    return [decode(item) if isinstance(item, bytes) else item for item in items]


def _open_member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> FlatArray:
    if member.compress_type == zipfile.ZIP_STORED:
        # A member's header has 30 fixed bytes, of which the last four give the lengths of two more fields.
        lengths = read_items(path, "<u2", member.header_offset + 26, 2)
        return open_npy(path, member.header_offset + 30 + int(lengths.sum()))
    spool = Spool()
    with archive.open(member) as file:
        while block := file.read(1 << 20):
            spool.append(block)
    return open_npy(spool)
