"""Plexon's .plx files. neo's tables decode the headers; its reader misses pauses and the last block."""

import re
import struct
from array import array
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np
from neo.rawio import plexonrawio as plx
from numpy.typing import NDArray

from rtcfc_streams.clock_text import valid_datetime
from rtcfc_streams.errors import InputError
from rtcfc_streams.readers.arrays import read_items
from rtcfc_streams.readers.contents import MAX_EVENTS, Contents, Part, read_across
from rtcfc_streams.readers.gaps import GapFinder
from rtcfc_streams.readers.request import Request, is_emg
from rtcfc_streams.text import decode

_MAGIC = 0x58454C50
_SPIKE, _EVENT, _SIGNAL = 1, 4, 5
_STROBED = 257
_BLOCK_HEADER = struct.Struct("<HHIHHHH")
_PAGE_BYTES = 1 << 20
_NOT_LFP = ("SPK", "AI")


def load(request: Request) -> Contents:
    path = request.path
    if path.suffix.lower() == ".pl2":
        raise InputError(
            f"{path} is a PL2 file, which only Plexon's own library reads. Convert it to .plx with PlexUtil."
        )
    if read_items(path, "<u4", 0, 1)[0] != _MAGIC:
        raise ValueError("it does not begin with a Plexon header")
    header = read_items(path, plx.GlobalHeader, 0, 1)[0]
    tables, offset = [], header.nbytes
    for fields, key in [
        (plx.DspChannelHeader, "NumDSPChannels"),
        (plx.EventChannelHeader, "NumEventChannels"),
        (plx.SlowChannelHeader, "NumSlowChannels"),
    ]:
        request.check_channel_count(int(header[key]) or 1)
        tables.append(read_items(path, fields, offset, int(header[key])))
        offset += tables[-1].nbytes
    channels = {int(channel["Channel"]): channel for channel in tables[2]}
    tick_hz = float(header["ADFrequency"])
    pages = _Pages(request, offset, {number: each["ADFreq"] / tick_hz for number, each in channels.items()})

    streams = defaultdict(list)
    for number, channel in channels.items():
        if (finder := pages.finders[number]).n_samples:
            name = _name(channel)
            rate_hz = float(channel["ADFreq"])
            part = Part(
                [name],
                rate_hz,
                finder.n_samples,
                partial(pages.read, number),
                "mV",
                _gain_mv(header, channel),
            )
            part.gaps = finder.gaps
            part.start_s = finder.first_tick / rate_hz
            streams[re.sub(r"[\s_-]*\d+$", "", name) or "AD"].append(part)
    # Channels that the user has named belong with the field potentials.
    default = [name for name in streams if not name.startswith((*_NOT_LFP, "WB"))]
    if all(map(is_emg, default)):
        default = [name for name in streams if not name.startswith(_NOT_LFP)] or list(streams)
    chosen = request.choose_several(list(streams), default)
    contents = Contents("Plexon", [part for name in chosen for part in streams[name]])
    date_fields = ("Year", "Month", "Day", "Hour", "Minute", "Second")
    contents.clock_zero = valid_datetime(*(int(header[field]) for field in date_fields))
    for channel in tables[1]:
        name = _name(channel)
        events = pages.events[int(channel["Channel"])]
        texts = [f"{name} {code}" if channel["Channel"] == _STROBED else name for _, code in events]
        contents.add_events(request, name, [tick / tick_hz for tick, _ in events], texts)
    return contents


def _name(channel: Any) -> str:
    return decode(channel["Name"].partition(b"\0")[0]).strip()


def _gain_mv(header: Any, channel: Any) -> float:
    version = int(header["Version"])
    gain = float(channel["Gain"])
    if version < 103:
        return 5000 / (2048 * gain * (1000 if version < 102 else float(channel["PreampGain"])))
    n_bits = int(header["BitsPerSlowSample"] or header["BitsPerSpikeSample"])
    return float(header["SlowMaxMagnitudeMV"]) / (2.0 ** (n_bits - 1) * gain * float(channel["PreampGain"]))


def _blocks(page: bytes) -> Iterator[tuple[int, int, int, int, int, int]]:
    """The whole blocks in it: kind, channel, tick, code, and where the block's samples begin and end."""
    at = 0
    while at + _BLOCK_HEADER.size <= len(page):
        kind, high, low, channel, code, n_waves, n_words = _BLOCK_HEADER.unpack_from(page, at)
        if kind not in (_SPIKE, _EVENT, _SIGNAL):
            raise ValueError(f"it has a block of the unknown type {kind}")
        first = at + _BLOCK_HEADER.size
        at = first + 2 * n_waves * n_words
        if at <= len(page):
            yield kind, channel, high << 32 | low, code, first, at


class _Pages:
    """Blocks are small and channels are mixed, so the index has one entry for each megabyte."""

    def __init__(self, request: Request, offset: int, samples_per_tick: dict[int, float]) -> None:
        self._path = request.path
        self._offsets = [offset]
        self._edges = {number: array("q", [0]) for number in samples_per_tick}
        self._decoded = lru_cache(maxsize=4)(self._decode)
        self.finders = {number: GapFinder(request, 0.99) for number in samples_per_tick}
        self.events: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        while True:
            stamps = defaultdict(list)
            end = 0
            for kind, channel, tick, code, first, end in _blocks(self._page(len(self._offsets) - 1)):
                if kind == _SIGNAL:
                    stamps[channel].append((tick, (end - first) // 2))
                elif kind == _EVENT and len(self.events[channel]) <= 2 * MAX_EVENTS:
                    self.events[channel].append((tick, code))
            if not end:
                break
            for channel, pairs in stamps.items():
                ticks, counts = np.array(pairs).T
                self.finders[channel].add(ticks * samples_per_tick[channel], counts)
            for channel, edges in self._edges.items():
                edges.append(self.finders[channel].n_samples)
            self._offsets.append(self._offsets[-1] + end)
        if n_spare := self._path.stat().st_size - self._offsets[-1]:
            request.note(f"{self._path.name} is cut short. Its last {n_spare} bytes were left out.")

    def read(self, channel: int, start: int, stop: int) -> NDArray[Any]:
        def from_page(index: int, first: int, last: int) -> NDArray[Any]:
            return np.frombuffer(self._decoded(index)[channel], "<i2")[first:last, None]

        return read_across(self._edges[channel], from_page, start, stop)

    def _page(self, index: int) -> bytes:
        with self._path.open("rb") as file:
            file.seek(self._offsets[index])
            return file.read(_PAGE_BYTES)

    def _decode(self, index: int) -> dict[int, bytearray]:
        page = self._page(index)
        samples = defaultdict[int, bytearray](bytearray)
        for kind, channel, _, _, first, end in _blocks(page):
            if kind == _SIGNAL:
                samples[channel] += page[first:end]
        return samples
