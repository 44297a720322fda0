"""A TDT block: the .tsq index, and each store's samples in the .tev file or in .sev files of its own.

neo's reader can take one store's .sev file for another's, and calls volts microvolts.
"""

import re
from array import array
from collections import defaultdict
from datetime import UTC, datetime
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.errors import InputError
from rtcfc_streams.readers.arrays import FlatArray, items_at
from rtcfc_streams.readers.contents import Contents, Part, ReadRows, read_across
from rtcfc_streams.readers.gaps import GapFinder
from rtcfc_streams.readers.request import NEURAL, Request, files_in, is_emg
from rtcfc_streams.text import decode, listed

_ENTRY = np.dtype(
    [
        ("n_words", "<i4"),  # of four bytes: those of this entry, and those of its samples
        ("kind", "<i4"),
        ("store", "S4"),
        ("channel", "<u2"),
        ("sort_code", "<u2"),
        ("time_s", "<f8"),
        ("offset_bytes", "<i8"),  # For an event, these bytes hold its value as a float.
        ("format", "<i4"),
        ("rate_hz", "<f4"),
    ]
)
_KIND_MASK, _IN_OWN_FILES = 0xFF0F, 0x10
_STREAM, _MARK = 0x8101, 0x8801
_EVENT_ENDINGS = {0x101: "", 0x102: " off"}
_DTYPES = ("<f4", "<i4", "<i2", "i1", "<f8", "<i8")
_SEV_NAME = re.compile(r".*_(?P<store>.{4})_ch(?P<channel>\d+)(?:-(?P<hour>\d+)h)?", re.IGNORECASE)
_SEV_HEADER_BYTES = 40


def load(request: Request) -> Contents:
    path = _companion(request.path, ".tsq")
    index = FlatArray(path, _ENTRY, (request.count_whole(path, 0, _ENTRY.itemsize),))
    start = index[1:2][0]
    if start["kind"] != _MARK:
        raise ValueError("it does not begin with the start of a block")

    stores: dict[str, bytes] = {}
    for entries in index.blocks():
        is_stream = entries["kind"] & _KIND_MASK == _STREAM
        stores |= {decode(store): store for store in np.unique(entries["store"][is_stream]).tolist()}
    sev_files = _sev_files(path.parent)
    if unlisted := sorted({store for store, _ in sev_files} - set(stores)):
        request.note(f"Left out, as {path.name} does not list them: the .sev files of {listed(unlisted)}.")
    names = list(stores)
    chosen = request.choose_with_emg(names, list(filter(NEURAL.search, names)), list(filter(is_emg, names)))

    contents = Contents("TDT", [], clock_zero=datetime.fromtimestamp(start["time_s"], UTC).astimezone())
    for name in chosen:
        entries = np.concatenate([block[block["store"] == stores[name]] for block in index.blocks()])
        entries["time_s"] -= start["time_s"]
        for channel in np.unique(entries["channel"]).tolist():
            own_entries = entries[entries["channel"] == channel]
            contents.parts.append(_channel(name, own_entries, sev_files[name, channel], request))
    _add_events(contents, index, start["time_s"], request)
    return contents


def _companion(path: Path, suffix: str) -> Path:
    """The block's file with this suffix, in any case."""
    found = (file for file in files_in(path.parent, f"*{suffix}") if file.stem == path.stem)
    return next(found, path.with_suffix(suffix))


def _sev_files(folder: Path) -> dict[tuple[str, int], list[Path]]:
    """By store and channel. A long recording has a file for each hour."""
    files = defaultdict(list)
    named = [(found, file) for file in files_in(folder, "*.sev") if (found := _SEV_NAME.fullmatch(file.stem))]
    for found, file in sorted(named, key=lambda each: int(each[0]["hour"] or 0)):
        files[found["store"], int(found["channel"])].append(file)
    return files


def _channel(store: str, entries: NDArray[Any], sev_files: list[Path], request: Request) -> Part:
    first = entries[0]
    name = f"{store} {first['channel']}"
    rate_hz = float(first["rate_hz"])
    dtype = np.dtype(_DTYPES[first["format"]])
    counts = (4 * entries["n_words"].astype(np.int64) - _ENTRY.itemsize) // dtype.itemsize
    finder = GapFinder(request, tolerance_samples=1.5)
    finder.add(entries["time_s"] * rate_hz, counts)
    if sev_files:
        n_samples, read = _from_sev(sev_files, dtype, request)
        if n_samples < finder.n_samples:
            request.note(f"The .sev files of {store} are cut short. What is there was read.")
    elif first["kind"] & _IN_OWN_FILES:
        raise InputError(
            f"The .sev file of {name} is missing from {request.path.parent}. Copy the whole block."
        )
    else:
        n_samples = finder.n_samples
        read = _from_tev(_companion(request.path, ".tev"), dtype, entries["offset_bytes"].copy(), counts)
    # Floats are volts. Whole numbers were scaled by a factor that the block's index does not hold.
    unit = "V" if dtype.kind == "f" else ""
    gaps = [gap for gap in finder.gaps if gap.index < n_samples]
    return Part([name], rate_hz, n_samples, read, unit, gaps=gaps, start_s=float(first["time_s"]))


def _from_tev(path: Path, dtype: np.dtype[Any], offsets: NDArray[Any], counts: NDArray[Any]) -> ReadRows:
    if offsets[-1] + counts[-1] * dtype.itemsize > path.stat().st_size:
        raise EOFError(f"{path.name} ends before its index does")
    edges = array("q", accumulate(counts.tolist(), initial=0))

    def read(start: int, stop: int) -> NDArray[Any]:
        with path.open("rb") as file:

            def read_piece(index: int, first: int, last: int) -> NDArray[Any]:
                return items_at(file, dtype, int(offsets[index]) + first * dtype.itemsize, last - first)

            return read_across(edges, read_piece, start, stop)[:, None]

    return read


def _from_sev(files: list[Path], dtype: np.dtype[Any], request: Request) -> tuple[int, ReadRows]:
    counts = [request.count_whole(file, _SEV_HEADER_BYTES, dtype.itemsize) for file in files]
    hours = [FlatArray(file, dtype, (n, 1), _SEV_HEADER_BYTES) for file, n in zip(files, counts, strict=True)]
    edges = list(accumulate(counts, initial=0))

    def read(start: int, stop: int) -> NDArray[Any]:
        return read_across(edges, lambda index, first, last: hours[index][first:last], start, stop)

    return edges[-1], read


def _add_events(contents: Contents, index: FlatArray, start_s: float, request: Request) -> None:
    events = np.concatenate([block[np.isin(block["kind"], list(_EVENT_ENDINGS))] for block in index.blocks()])
    for store in np.unique(events["store"]).tolist():
        own = events[events["store"] == store]
        name = decode(store)
        values = own["offset_bytes"].copy().view("<f8")
        texts = [
            f"{name} {value:g}{_EVENT_ENDINGS[kind]}" for value, kind in zip(values, own["kind"], strict=True)
        ]
        contents.add_events(request, name, own["time_s"] - start_s, texts)
