"""Neuralynx .ncs files, one for each channel, and the .nev events beside them."""

import re
from collections import defaultdict
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.clock_text import datetimes_in
from rtcfc_streams.errors import InputError
from rtcfc_streams.readers.arrays import FlatArray
from rtcfc_streams.readers.contents import Contents, Part, chosen_by_rate, joined, read_across
from rtcfc_streams.readers.gaps import GapFinder
from rtcfc_streams.readers.request import Request, files_in
from rtcfc_streams.text import decode, listed

_HEADER_BYTES = 16_384
_PER_RECORD = 512
_RECORD = np.dtype(
    [
        ("time_us", "<u8"),
        ("channel", "<u4"),
        ("rate", "<u4"),
        ("n_valid", "<u4"),
        ("samples", "<i2", _PER_RECORD),
    ]
)
_EVENT = np.dtype({"names": ["time_us", "text"], "formats": ["<u8", "S128"], "offsets": [6, 56]})
_JITTER_S = 1e-4
_UNIX_ZERO = datetime(1970, 1, 1)
_OLD_TIME = re.compile(r"## Time Opened:? \(m/d/y\): (\d+)/(\d+)/(\d+)\D+(\d+):(\d+):(\d+)\S*")


def load(request: Request) -> Contents:
    folder = request.path if request.path.is_dir() else request.path.parent
    files = files_in(folder, "*.ncs")
    if request.path.is_file():
        if len(files) > 1:
            request.note("This file is one channel. Give its folder to read all of them.")
        files = [request.path]
    request.check_channel_count(len(files))
    by_channel = defaultdict(list)
    empty = []
    for file in files:
        if part := _channel(file, request):
            by_channel[part.labels[0]].append(part)
        else:
            empty.append(file.name)
    if not by_channel:
        raise InputError(f"{request.path} holds a header and no samples. Give a channel that was recorded.")
    if empty:
        request.note(f"Left out, as empty: {listed(empty)}.")
    parts = []
    for pieces in by_channel.values():
        # A long recording continues in CSC1_0001.ncs.
        whole = joined(pieces)
        parts += [whole] if whole else pieces
    contents = Contents("Neuralynx", chosen_by_rate(parts, request), name=request.path.resolve().stem)
    contents.set_start(_began_at(files[0], min(part.start_s for part in contents.parts), request))
    for file in files_in(folder, "*.nev"):
        n_events = max(0, file.stat().st_size - _HEADER_BYTES) // _EVENT.itemsize
        times_s = defaultdict(list)
        for events in FlatArray(file, _EVENT, (n_events,), _HEADER_BYTES).blocks():
            for time_us, text in events.tolist():
                times_s[decode(text.partition(b"\0")[0]).strip()].append(time_us / 1e6)
        for text, times in times_s.items():
            contents.add_events(request, f"'{text}'", times, text)
    return contents


def _header(file: Path) -> dict[str, str]:
    with file.open("rb") as opened:
        text = opened.read(_HEADER_BYTES).decode("latin-1")
    if not text.startswith("########"):
        raise ValueError(f"{file.name} does not begin with a Neuralynx header")
    text = re.sub(r"DspFilterDelay_\S+", "DspFilterDelay_us", text)  # Its µ comes in several encodings.
    text = _OLD_TIME.sub(
        lambda old: "-TimeCreated {2}/{0}/{1} {3}:{4:0>2}:{5:0>2}".format(*old.groups()), text
    )
    return dict(re.findall(r"^\s*-(\w+)[ \t]+([^\r\n\0]*?)[ \t]*(?=[\r\n\0])", text, re.MULTILINE))


def _began_at(file: Path, start_s: float, request: Request) -> datetime | None:
    """Newer systems stamp their records with the local date and time. Older ones count from power-on."""
    header = _header(file)
    created = datetimes_in(header.get("TimeCreated", ""))
    closed = datetimes_in(header.get("TimeClosed", ""))
    if not created:
        return None
    created_s = (created[0] - _UNIX_ZERO).total_seconds()
    closed_s = (closed[0] - _UNIX_ZERO).total_seconds() if closed else created_s
    if created_s - 1 <= start_s <= closed_s + 1:
        return _UNIX_ZERO + timedelta(seconds=start_s)
    request.note("The start time is that at which the file was created, which may be before recording began.")
    return created[0]


def _filter_delay_s(header: dict[str, str]) -> float:
    """By how much the rig's filters have delayed the samples, where it has not allowed for that itself."""
    if header.get("DspDelayCompensation", "").lower() != "disabled":
        return 0.0
    if all(header.get(f"DSP{edge}CutFilterEnabled", "").lower() == "false" for edge in ("Low", "High")):
        return 0.0
    return float(header.get("DspFilterDelay_us") or 0) / 1e6


def _channel(file: Path, request: Request) -> Part | None:
    header = _header(file)
    n_records = request.count_whole(file, _HEADER_BYTES, _RECORD.itemsize)
    if not n_records:
        return None
    records = FlatArray(file, _RECORD, (n_records,), _HEADER_BYTES)
    rate_hz = _rate_hz(records, float(header.get("SamplingFrequency") or records[:1]["rate"][0]), request)

    finder = GapFinder(request, max(0.6, _JITTER_S * rate_hz))
    # A stretch of full records ends with each record that is not full.
    first_records, edges, n_seen = [0], [0], 0
    for block in records.blocks():
        n_valid = block["n_valid"].astype(np.int64)
        if n_valid.max() > _PER_RECORD:
            raise ValueError(f"{file.name} has a damaged record near number {n_seen + n_valid.argmax()}")
        (short,) = np.nonzero(n_valid < _PER_RECORD)
        first_records += (n_seen + short + 1).tolist()
        edges += (finder.n_samples + np.cumsum(n_valid)[short]).tolist()
        finder.add(block["time_us"] * (rate_hz / 1e6), n_valid)
        n_seen += len(block)
    edges.append(finder.n_samples)

    def read_stretch(index: int, start: int, stop: int) -> NDArray[Any]:
        skipped = first_records[index] * _PER_RECORD
        return records.read_field(["samples"], skipped + start, skipped + stop)

    if delay_s := _filter_delay_s(header):
        request.note(f"The header's filter delay of {1000 * delay_s:g} ms was taken out, where it is stated.")
    volts = header.get("ADBitVolts", "").split()
    sign = -1 if header.get("InputInverted", "").lower() == "true" else 1
    return Part(
        [header.get("AcqEntName", "").strip('"') or file.stem],
        rate_hz,
        finder.n_samples,
        lambda start, stop: read_across(edges, read_stretch, start, stop),
        "V" if volts else "",
        sign * float(volts[0] if volts else 1),
        gaps=finder.gaps,
        start_s=finder.first_tick / rate_hz - delay_s,
    )


def _rate_hz(records: FlatArray, stated_hz: float, request: Request) -> float:
    """Older systems state the rate that was asked for, while their clock could only come near it."""
    head = records[:1000]
    steps_us = np.diff(head["time_us"].astype(float))[head["n_valid"][:-1] == _PER_RECORD]
    usual_us = float(np.median(steps_us)) if len(steps_us) >= 10 else 0.0
    if usual_us <= 0 or abs(usual_us - _PER_RECORD * 1e6 / stated_hz) <= 1:
        return stated_hz
    steady_us = steps_us[np.abs(steps_us - usual_us) <= _JITTER_S * 1e6]
    measured_hz = float(f"{_PER_RECORD * 1e6 / steady_us.mean():.7g}") if len(steady_us) else stated_hz
    if not 1e-5 < abs(measured_hz / stated_hz - 1) < 0.05:
        return stated_hz
    request.note(
        f"The header says {stated_hz:g} Hz, but the time stamps give {measured_hz:g} Hz, which is used."
    )
    return measured_hz
