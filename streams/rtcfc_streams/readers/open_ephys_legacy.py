"""Open Ephys's first format: a .continuous file for each channel."""

import re
from collections import defaultdict
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.clock_text import datetimes_in
from rtcfc_streams.readers.arrays import FlatArray
from rtcfc_streams.readers.contents import Contents, Part
from rtcfc_streams.readers.gaps import GapFinder
from rtcfc_streams.readers.open_ephys import add_ttl_events
from rtcfc_streams.readers.request import Request, files_in
from rtcfc_streams.text import decode

_HEADER_BYTES = 1024
_PER_RECORD = 1024
_RECORD = np.dtype(
    [("tick", "<i8"), ("n", "<u2"), ("recording", "<u2"), ("samples", ">i2", _PER_RECORD), ("end", "S10")]
)
_RECORD_END = bytes([*range(9), 255])
_EVENT = np.dtype(
    {
        "names": ["tick", "kind", "is_on", "line"],
        "formats": ["<i8", "u1", "u1", "u1"],
        "offsets": [0, 10, 12, 13],
        "itemsize": 16,
    }
)
_TTL = 3
# 100_CH1_2 is a channel of processor 100 in the second experiment. Newer versions add the stream's name.
_RIG_NAME = re.compile(r"(?P<source>\d+(?:_.+?)??)_(?:CH|AUX|ADC)?\d+(?:_(?P<experiment>\d+))?")


def load(request: Request) -> Contents:
    is_channel = request.path.suffix.lower() == ".continuous" and request.path.is_file()
    folder = request.path if request.path.is_dir() else request.path.parent
    files = files_in(folder, "*.continuous record?node*/*.continuous")
    if is_channel and len(files) > 1:
        request.note("This file is one channel. Give its folder to read all of them.")
    streams = defaultdict(list)
    for file in [request.path] if is_channel else files:
        streams[_stream_name(file, folder)].append(file)
    files = streams[request.choose(list(streams))]
    request.check_channel_count(len(files))
    files.sort(key=lambda file: _is_auxiliary(file.stem.rpartition("_")[2]))
    contents = Contents("Open Ephys legacy", [_channel(file, request) for file in files])
    contents.set_start(_created_at(files[0]))
    _add_events(contents, files[0], request)
    return contents


def _header(file: Path) -> dict[str, str]:
    with file.open("rb") as opened:
        return dict(re.findall(r"header\.(\w+) = '?(.*?)'?;", decode(opened.read(_HEADER_BYTES))))


def _created_at(file: Path) -> datetime | None:
    """Early versions leave out leading zeros, as in `1-Nov-2019 12540`. Such a time is unknown."""
    found = re.fullmatch(r"(\S+) (\d\d):?(\d\d):?(\d\d)", _header(file).get("date_created", ""))
    return next(iter(datetimes_in("{} {}:{}:{}".format(*found.groups()))), None) if found else None


def _stream_name(file: Path, folder: Path) -> str:
    named = _RIG_NAME.fullmatch(file.stem)
    name = f"experiment{named['experiment'] or 1}/{named['source']}" if named else "continuous"
    return name if file.parent == folder else f"{file.parent.name}/{name}"


def _is_auxiliary(name: str) -> bool:
    return name.upper().startswith(("AUX", "ADC"))


def _channel(file: Path, request: Request) -> Part:
    header = _header(file)
    if "sampleRate" not in header:
        raise ValueError(f"{file.name} does not begin with an Open Ephys header")
    n_records = request.count_whole(file, _HEADER_BYTES, _RECORD.itemsize)
    records = FlatArray(file, _RECORD, (n_records,), _HEADER_BYTES)

    def whole(start: int, stop: int) -> NDArray[Any]:
        block = records[start:stop]
        if (is_torn := block["end"] != _RECORD_END).any():
            raise ValueError(f"record {start + is_torn.argmax()} of {file.name} is damaged")
        return block

    def read(start: int, stop: int) -> NDArray[Any]:
        samples = whole(start // _PER_RECORD, -(-stop // _PER_RECORD))["samples"].reshape(-1, 1)
        return samples[start % _PER_RECORD :][: stop - start]

    finder = GapFinder(request)
    finder.add_counter(lambda start, stop: whole(start, stop)["tick"], n_records, _PER_RECORD)
    channel = header.get("channel", "")
    rate_hz = float(header["sampleRate"])
    # A file that the user has renamed, to EMG say, goes by that name.
    label = channel if channel and re.match(r"\d+_", file.stem) else file.stem
    unit = "V" if _is_auxiliary(channel) else "uV"
    gain = float(header["bitVolts"])
    start_s = finder.first_tick / rate_hz
    return Part([label], rate_hz, finder.n_samples, read, unit, gain, gaps=finder.gaps, start_s=start_s)


def _add_events(contents: Contents, channel: Path, request: Request) -> None:
    named = _RIG_NAME.fullmatch(channel.stem)
    suffix = f"_{named['experiment']}" if named and named["experiment"] else ""
    source = named["source"] if named else ""
    rate_hz = contents.parts[0].rate_hz or 1.0
    for name in ("all_channels", source):
        if (file := channel.with_name(f"{name}{suffix}.events")).is_file():
            n_events = max(0, file.stat().st_size - _HEADER_BYTES) // _EVENT.itemsize
            events = FlatArray(file, _EVENT, (n_events,), _HEADER_BYTES)[:]
            events = events[events["kind"] == _TTL]
            states = (events["line"] + 1.0) * np.where(events["is_on"], 1, -1)
            add_ttl_events(contents, request, events["tick"] / rate_hz, states)
    if (file := channel.with_name(f"messages{suffix}.events")).is_file():
        lines = re.findall(r"^(\d+),? +([^\0\r\n]+)", decode(file.read_bytes()), re.MULTILINE)
        lines = [line for line in lines if not re.search("start time|software time", line[1], re.IGNORECASE)]
        times_s = [int(tick) / rate_hz for tick, _ in lines]
        contents.add_events(request, file.name, times_s, [text.strip() for _, text in lines])
