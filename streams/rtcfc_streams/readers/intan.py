"""Intan .rhd and .rhs: whole files, or info.rhd with .dat files beside it. neo parses the headers."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio.intanrawio import read_rhd, read_rhs
from numpy.typing import NDArray

from rtcfc_streams.clock_text import datetime_in_name
from rtcfc_streams.model import Gap
from rtcfc_streams.readers.arrays import FlatArray, read_items
from rtcfc_streams.readers.contents import Contents, NoSignal, Part, ReadRows, SeparateRecordings, joined
from rtcfc_streams.readers.digital_inputs import add_edges
from rtcfc_streams.readers.gaps import GapFinder
from rtcfc_streams.readers.request import Request, files_in

_READ_HEADER = {0xC6912702: read_rhd, 0xD69127AC: read_rhs}
# By Intan's signal type: the stream, the file for all of its channels, and the prefix of a file for one.
_STREAMS = {
    0: ("amplifier", "amplifier.dat", "amp"),
    1: ("auxiliary", "auxiliary.dat", "aux"),
    3: ("analog", "analogin.dat", "board"),
}
_DIGITAL_INPUT = re.compile(r"(?:DIGITAL-IN|DIN)-(\d+)")
_DIGITAL_FIELD = re.compile(r"digital.in", re.IGNORECASE)


def load(request: Request) -> Contents:
    path = request.path
    if path.is_dir():
        headers = files_in(path, "info.rhd info.rhs") or files_in(path, "*.rhd *.rhs")
    else:
        headers = files_in(path.parent, "info.rhd info.rhs") if path.suffix.lower() == ".dat" else [path]
    files = [_File(header, request) for header in headers]
    names = list(files[0].streams)
    parts = []
    for name in request.choose_several(names, names[:1]):
        pieces = [file.streams[name] for file in files if name in file.streams]
        if len(pieces) < len(files) or not (part := joined(pieces)):
            raise SeparateRecordings(headers)
        parts.append(part)
    if len(headers) > 1:
        request.note(f"{len(headers)} files were joined by their time stamps.")
    # RHX puts the start time into the name of the file, or of the folder that holds info.rhd.
    first = min(files, key=lambda file: file.timing.start_s).header.resolve()
    is_split = first.stem == "info"
    contents = Contents("Intan", parts, name=first.parent.name if path.stem == "info" else None)
    contents.set_start(datetime_in_name(first.parent.name if is_split else first.name))
    _add_digital_inputs(contents, files, request)
    return contents


class _File:
    """One header, and the samples that follow it or lie in .dat files beside it."""

    def __init__(self, header: Path, request: Request) -> None:
        read_header = _READ_HEADER.get(int(read_items(header, "<u4", 0, 1)[0]))
        if read_header is None:
            raise ValueError(f"{header.name} does not begin with an Intan header")
        info, self.channels, fields, header_bytes, self._per_block, _ = read_header(header, "header-attached")
        self.header, self._request = header, request
        self._n_blocks = request.count_whole(header, header_bytes, np.dtype(fields).itemsize)
        self._blocks = FlatArray(header, np.dtype(fields), (self._n_blocks,), header_bytes)
        self.timing = self._timing(float(info["sampling_rate"]))
        """A part with no channels."""
        self.streams = {
            name: part
            for signal_type, (name, _, _) in _STREAMS.items()
            if (part := self._stream(signal_type)) is not None
        }
        if not self.streams:
            raise NoSignal(f"{header} is a header without samples. Keep its .dat files beside it.")

    def digital_words(self, lines: dict[int, str]) -> Iterator[NDArray[np.uint16]]:
        """One for each sample. `lines` gives the native name of each bit."""
        shared_file = self.header.with_name("digitalin.dat")
        own_files = [self.header.with_name(f"board-{native}.dat") for native in lines.values()]
        if self._n_blocks:
            field = next(filter(_DIGITAL_FIELD.search, self._blocks.dtype.names or ()))
            yield from (block[field].ravel() for block in self._blocks.blocks())
        elif shared_file.is_file():
            yield from _words(shared_file).blocks()
        elif all(file.is_file() for file in own_files):
            for levels in zip(*(_words(file).blocks() for file in own_files), strict=False):
                n_samples = min(map(len, levels))
                bits = [(level[:n_samples] > 0) << bit for level, bit in zip(levels, lines, strict=True)]
                yield np.sum(bits, axis=0, dtype=np.uint16)
        else:
            self._request.note("The digital inputs were left out: their .dat files are missing.")

    def _timing(self, rate_hz: float) -> Part:
        def read_stamps(start: int, stop: int) -> NDArray[Any]:
            return self._blocks.read_field(["timestamp"], start, stop)[:, 0]

        finder = GapFinder(self._request)
        if self._n_blocks:
            finder.add_counter(read_stamps, self._n_blocks * self._per_block)
        elif (times := self.header.with_name("time.dat")).is_file():
            n_stamps = times.stat().st_size // 4
            finder.add_counter(FlatArray(times, np.dtype("<i4"), (n_stamps,)).read, n_stamps)
        start_s = finder.first_tick / rate_hz
        return Part([], rate_hz, finder.n_samples, read_stamps, gaps=finder.gaps, start_s=start_s)

    def _stream(self, signal_type: int) -> Part | None:
        channels = [channel for channel in self.channels if channel["signal_type"] == signal_type]
        if not channels:
            return None
        self._request.check_channel_count(len(channels))
        natives = [channel["native_channel_name"] for channel in channels]
        part = replace(
            self.timing,
            labels=[channel["custom_channel_name"] for channel in channels],
            read=partial(self._blocks.read_field, natives),
            units=channels[0]["units"],
            gains=channels[0]["gain"],
            offsets=channels[0]["offset"],
        )
        if self._n_blocks:
            return _slower(part, self._per_block // self._blocks.dtype[natives[0]].shape[0])

        name, shared_name, prefix = _STREAMS[signal_type]
        files = [self.header.with_name(shared_name)]
        if not files[0].is_file():
            files = [self.header.with_name(f"{prefix}-{native}.dat") for native in natives]
        if not all(file.is_file() for file in files):
            return None
        # In .dat files every signal is at the full rate, and the amplifiers' samples are signed.
        if name == "amplifier":
            part.offsets = 0.0
        dtype = "<i2" if name == "amplifier" else "<u2"
        part.n_samples, part.read = _dat_files(files, len(channels), dtype, self._request)
        if part.n_samples < self.timing.n_samples:
            self._request.note(f"The {name} samples may be cut short: they end before time.dat does.")
        part.gaps = [gap for gap in part.gaps if gap.index < part.n_samples]
        return part


def _add_digital_inputs(contents: Contents, files: list[_File], request: Request) -> None:
    inputs = {
        int(channel["native_order"]): found
        for channel in files[0].channels
        if (found := _DIGITAL_INPUT.fullmatch(channel["native_channel_name"]))
    }
    timing = joined([file.timing for file in files])
    if inputs and timing:
        natives = {bit: found[0] for bit, found in inputs.items()}
        in_order = sorted(files, key=lambda file: file.timing.start_s)
        words = chain.from_iterable(file.digital_words(natives) for file in in_order)
        add_edges(
            contents, request, timing, words, {bit: f"TTL{int(found[1])}" for bit, found in inputs.items()}
        )


def _words(file: Path) -> FlatArray:
    return FlatArray(file, np.dtype("<u2"), (file.stat().st_size // 2,))


def _slower(part: Part, divisor: int) -> Part:
    gaps = [Gap(gap.index // divisor, max(1, round(gap.n_missing / divisor))) for gap in part.gaps]
    return replace(
        part, rate_hz=(part.rate_hz or 0) / divisor, n_samples=part.n_samples // divisor, gaps=gaps
    )


def _dat_files(files: list[Path], n_channels: int, dtype: str, request: Request) -> tuple[int, ReadRows]:
    width = n_channels // len(files)
    n_samples = min(request.count_whole(file, 0, 2 * width) for file in files)
    arrays = [FlatArray(file, np.dtype(dtype), (n_samples, width)) for file in files]

    def read(start: int, stop: int) -> NDArray[Any]:
        return np.hstack([array[start:stop] for array in arrays])

    return n_samples, read
