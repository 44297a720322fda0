"""Spike2's .smr files. neo's tables decode the headers; its reader would keep the file in memory."""

import re
from array import array
from collections.abc import Iterator
from itertools import accumulate
from typing import IO, Any

import numpy as np
from neo.rawio import spike2rawio as son
from numpy.typing import NDArray

from rtcfc_streams.clock_text import valid_datetime
from rtcfc_streams.errors import InputError
from rtcfc_streams.model import microvolts_per, unique_names
from rtcfc_streams.readers.arrays import items_at, read_items
from rtcfc_streams.readers.contents import MAX_EVENTS, Contents, Part, read_across
from rtcfc_streams.readers.gaps import GapFinder
from rtcfc_streams.readers.request import Request, is_emg
from rtcfc_streams.text import decode

_INTEGER_WAVE, _REAL_WAVE = 1, 9
_EVENTS, _MARKER, _TEXT_MARKER = (2, 3, 4), 5, 8
_WAVE_HEADER = [("scale", "<f4"), ("offset", "<f4"), ("unit", "S6"), ("divide", "<u2")]
_WANTED = re.compile("emg|lfp|eeg|ecog|speed", re.IGNORECASE)
_MAX_CHANNELS = 451
_FILE_HEADER_BYTES, _CHANNEL_HEADER_BYTES = 512, 140
_STEPS_PER_UNIT = 6553.6
"""At a scale of 1, the 16 bits span 10 units."""
_START_BYTE = 52
_START = np.dtype("u1, u1, u1, u1, u1, u1, <u2")
"""From hundredths of a second up to the year."""
_BLOCK_HEADER = np.dtype(
    [
        ("before", "<i4"),
        ("next", "<i4"),
        ("start", "<i4"),
        ("end", "<i4"),
        ("channel", "<u2"),
        ("n_items", "<u2"),
    ]
)


def load(request: Request) -> Contents:
    if request.path.suffix.lower() == ".smrx":
        raise InputError(
            f"{request.path} is a 64-bit Spike2 file, which only CED's own library reads. "
            "Export it from Spike2 as a 32-bit .smr file or a MATLAB file."
        )
    with request.path.open("rb") as file:
        header = {key: _plain(value) for key, value in son.read_as_dict(file, son.headerDescription).items()}
        is_known_version = 1 <= header["system_id"] <= 9
        if not (is_known_version and 0 < header["channels"] <= _MAX_CHANNELS and header["us_per_time"] > 0):
            raise ValueError("it does not begin with a Spike2 header")
        if header["system_id"] < 6:
            header["dtime_base"] = 1e-6
        channels = [_channel_header(file, index) for index in range(header["channels"])]
        waves = [
            each
            for each in channels
            if each["kind"] in (_INTEGER_WAVE, _REAL_WAVE) and each["firstblock"] > 0
        ]
        by_name = dict(zip(unique_names([each["title"] for each in waves], len(waves)), waves, strict=True))
        names = request.choose_several(
            list(by_name), default_channels({name: each["unit"] for name, each in by_name.items()})
        )
        contents = Contents("Spike2", [_wave(file, header, by_name[name], request) for name in names])
        align_starts(contents.parts)
        hundredths, *date = items_at(file, _START, _START_BYTE, 1)[0].tolist()
        contents.clock_zero = valid_datetime(*reversed(date), 10_000 * hundredths)
        for channel in channels:
            if channel["kind"] in (*_EVENTS, _MARKER, _TEXT_MARKER):
                _add_events(contents, file, header, channel, request)
    return contents


def _plain(value: Any) -> Any:
    """NumPy's 16-bit integers would overflow in arithmetic."""
    return value.item() if isinstance(value, np.generic) else value


def _channel_header(file: IO[bytes], index: int) -> dict[str, Any]:
    file.seek(_FILE_HEADER_BYTES + _CHANNEL_HEADER_BYTES * index)
    fields = son.read_as_dict(file, [*son.channelHeaderDesciption1, *_WAVE_HEADER])
    return {key: _plain(value) for key, value in fields.items()}


def _blocks(
    file: IO[bytes], header: dict[str, Any], channel: dict[str, Any], item_bytes: int
) -> Iterator[tuple[int, int, int]]:
    """Follows a channel's chain of blocks: where the items lie, the tick of the first, and how many."""
    size = file.seek(0, 2)
    unit_bytes = 512 if header["system_id"] == 9 else 1
    place, last_tick = channel["firstblock"], -1
    while place > 0:
        block = items_at(file, _BLOCK_HEADER, place * unit_bytes, 1)[0]
        offset = place * unit_bytes + _BLOCK_HEADER.itemsize
        tick, n_items = int(block["start"]), int(block["n_items"])
        if offset + n_items * item_bytes > size or tick <= last_tick:
            raise ValueError(f"a block of the channel '{channel['title']}' is missing or out of order")
        yield offset, tick, n_items
        place = int(block["next"])
        last_tick = tick


def _wave(file: IO[bytes], header: dict[str, Any], channel: dict[str, Any], request: Request) -> Part:
    is_real = channel["kind"] == _REAL_WAVE
    dtype = np.dtype("<f4" if is_real else "<i2")
    offsets = array("q")
    ticks = array("q")
    counts = array("q")
    for block in _blocks(file, header, channel, dtype.itemsize):
        for column, value in zip((offsets, ticks, counts), block, strict=True):
            column.append(value)
    edges = array("q", accumulate(counts, initial=0))
    interval_s = son.get_sample_interval(header, channel)
    finder = GapFinder(request)
    finder.add(np.array(ticks) * (header["us_per_time"] * header["dtime_base"] / interval_s), counts)

    def read_block(index: int, start: int, stop: int) -> NDArray[Any]:
        return read_items(request.path, dtype, offsets[index] + start * dtype.itemsize, stop - start)

    return Part(
        [channel["title"]],
        float(f"{1 / interval_s:.12g}"),
        finder.n_samples,
        lambda start, stop: read_across(edges, read_block, start, stop)[:, None],
        channel["unit"],
        1.0 if is_real else channel["scale"] / _STEPS_PER_UNIT,
        0.0 if is_real else channel["offset"],
        finder.gaps,
        finder.first_tick * interval_s,
    )


def _add_events(
    contents: Contents, file: IO[bytes], header: dict[str, Any], channel: dict[str, Any], request: Request
) -> None:
    dtype = son.get_channel_dtype(channel)
    title = channel["title"].strip() or "event"
    events: list[Any] = []
    for offset, _, n_items in _blocks(file, header, channel, dtype.itemsize):
        if len(events) <= 2 * MAX_EVENTS:
            events += items_at(file, dtype, offset, n_items).tolist()
    texts = [title] * len(events)
    if channel["kind"] == _TEXT_MARKER:
        texts = [decode(event[2].partition(b"\0")[0]) or title for event in events]
    elif channel["kind"] == _MARKER:
        texts = [marker_text(title, event[1] & 255) for event in events]
    tick_s = header["us_per_time"] * header["dtime_base"]
    contents.add_events(request, title, [event[0] * tick_s for event in events], texts)


def default_channels(units: dict[str, str]) -> list[str]:
    """Those to read. Where some are calibrated in mV or µV, those left in volts are other sensors."""
    amplified = [name for name, unit in units.items() if (microvolts_per(unit) or 1e6) < 1e6]
    if all(map(is_emg, amplified)):
        return list(units)
    return [name for name in units if name in amplified or _WANTED.search(name)]


def align_starts(parts: list[Part]) -> None:
    """Give the fastest channels one start. One converter takes them in turn, within a sample."""
    start_s = min(part.start_s for part in parts)
    fastest_hz = max(part.rate_hz or 0 for part in parts)
    for part in parts:
        if part.rate_hz == fastest_hz and (part.start_s - start_s) * fastest_hz < 1:
            part.start_s = start_s


def marker_text(title: str, code: int) -> str:
    return f"{title} {chr(code) if title == 'Keyboard' and 32 < code < 127 else code}"
