"""Open Ephys's binary format, from version 0.4 on."""

import json
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.clock_text import HOUR_S, datetimes_in
from rtcfc_streams.errors import InputError
from rtcfc_streams.model import Gap, microvolts_per
from rtcfc_streams.readers.arrays import FlatArray
from rtcfc_streams.readers.contents import Contents, Part, SeparateRecordings, joined, read_across
from rtcfc_streams.readers.gaps import GapFinder, gap_at
from rtcfc_streams.readers.numpy_files import open_npy, texts_of
from rtcfc_streams.readers.request import Request, files_in, matching
from rtcfc_streams.text import decode, listed, read_text

_ZONE_STEP_S = HOUR_S // 4
_N_CLOCK_POINTS = 200
"""Enough to follow the drift between two devices' clocks over a day."""
_CHANNEL_COUNT_TOLERANCE = 0.02
"""After a crash, the samples and their numbers end at slightly different times."""
_PADDING_CHECKED = 1000
"""How many samples of a loss must be zeros for it to count as filled in."""


@dataclass(frozen=True)
class _Stream:
    """One stream of one recording folder."""

    recording: Path
    entry: dict[str, Any]
    events: list[dict[str, Any]]
    is_only_stream: bool

    @property
    def name(self) -> str:
        return str(self.entry["folder_name"]).strip("/")

    @property
    def folder(self) -> Path:
        return self.recording / "continuous" / self.name

    @property
    def rate_hz(self) -> float:
        return float(self.entry["sample_rate"])

    @property
    def units(self) -> list[str]:
        """Where no unit is stated, headstages count in µV and analogue inputs in V."""
        return [
            channel.get("units") or ("V" if re.match(r"ADC|AUX|AI\d", channel["channel_name"]) else "uV")
            for channel in self.entry["channels"]
        ]


def load(request: Request) -> Contents:
    streams = _streams(request.path)
    pieces = streams[_choose(streams, request)]
    part = joined([_part(piece, request) for piece in pieces])
    if part is None:
        raise SeparateRecordings([piece.recording for piece in pieces])
    if len(pieces) > 1:
        request.note(f"Joined, with the pauses as gaps: {listed([each.recording.name for each in pieces])}.")
    contents = Contents("Open Ephys binary", [part], name=pieces[0].name)
    contents.set_start(_began_at(pieces[0].recording))
    for piece in pieces:
        _add_events(contents, piece, request)
    return contents


def _streams(path: Path) -> dict[str, list[_Stream]]:
    if path.is_dir():
        headers = files_in(path, " ".join("*/" * depth + "structure.oebin" for depth in range(5)))
    else:
        headers = [path if path.suffix.lower() == ".oebin" else path.resolve().parents[2] / "structure.oebin"]
    places = [header.resolve().parent.parent for header in headers]
    # A stream's name begins with those folders that tell the experiments apart.
    levels = [at for at in range(-4, 0) if len({place.parts[at:][:1] for place in places}) > 1]
    streams = defaultdict(list)
    for header, place in zip(headers, places, strict=True):
        structure = json.loads(read_text(header))
        for entry in structure["continuous"]:
            stream = _Stream(
                header.parent, entry, structure.get("events", []), len(structure["continuous"]) == 1
            )
            is_wanted = path.name != "continuous.dat" or path.resolve().parent.name == stream.name
            if is_wanted and (stream.folder / "continuous.dat").is_file():
                streams["/".join([*(place.parts[at:][0] for at in levels), stream.name])].append(stream)
    return streams


def _choose(streams: dict[str, list[_Stream]], request: Request) -> str:
    names = list(streams)
    matches = matching(names, request.stream or "")
    if len(matches) > 1 and len({re.sub(r"experiment\d+/", "", name) for name in matches}) == 1:
        request.note(f"{matches[0]} was read. --stream can also name {listed(matches[1:])}.")
        request = replace(request, stream=matches[0])
    # The AP band of a probe that also has an LFP band holds nothing below 300 Hz.
    neural = [
        name
        for name in names
        if any(microvolts_per(unit) == 1 for unit in streams[name][0].units)
        and not (name.endswith("-AP") and name.removesuffix("AP") + "LFP" in streams)
    ]
    return request.choose(names, neural)


def _part(stream: _Stream, request: Request) -> Part:
    channels = stream.entry["channels"]
    request.check_channel_count(len(channels))
    file = stream.folder / "continuous.dat"
    ticks = _ticks(stream.folder)
    n_ticks = ticks.shape[0] if ticks else 0
    n_rows = file.stat().st_size // (2 * len(channels))
    finder = GapFinder(replace(request, notes=[]))
    if ticks:
        finder.add_counter(ticks.read, n_ticks)
    # The count from the first sample number to the last. It holds whatever the numbers between them are.
    n_spanned = int(ticks[n_ticks - 1 :][0]) - int(ticks[:1][0]) + 1 if ticks and n_ticks else 0
    if n_rows not in (n_ticks, n_spanned):
        _check_channel_count(file, len(channels), n_ticks, n_spanned)

    samples = FlatArray(
        file, np.dtype("<i2"), (request.count_whole(file, 0, 2 * len(channels)), len(channels))
    )
    part = Part(
        [channel["channel_name"] for channel in channels],
        stream.rate_hz,
        n_rows,
        samples.read,
        stream.units,
        [channel["bit_volts"] for channel in channels],
        start_s=finder.first_tick / stream.rate_hz,
    )
    gaps = finder.gaps
    if gaps and n_rows == n_ticks == n_spanned:
        request.note("Some sample numbers are out of order, but no sample is missing. They were ignored.")
        gaps = []
    elif gaps and n_rows > n_ticks:
        _skip_padding(part, gaps, n_rows - n_ticks, n_rows == n_spanned, request)
    part.gaps = [gap_at(gap.index, gap.clock_step, request) for gap in gaps if gap.index < part.n_samples]
    if part.n_samples > n_ticks:
        request.note(
            f"There are no sample numbers for the last {(part.n_samples - n_ticks) / stream.rate_hz:g} s of "
            f"{file.name}. A loss there would not show, and would put later events out of step."
        )
    elif part.n_samples < n_ticks:
        request.note(
            f"{file.name} has {(n_ticks - part.n_samples) / stream.rate_hz:g} s fewer samples than sample "
            "numbers. It is cut short, or else holds fewer channels than structure.oebin lists."
        )
    return part


def _check_channel_count(file: Path, n_listed: int, n_ticks: int, n_spanned: int) -> None:
    """Refuse a file whose size is that of another number of channels."""
    n_values = file.stat().st_size // 2
    for n_samples in n_ticks, n_spanned:
        per_sample = n_values / n_samples if n_samples > 0 else 0
        n_saved = round(per_sample)
        if n_saved not in (0, n_listed) and abs(per_sample - n_saved) < _CHANNEL_COUNT_TOLERANCE:
            raise InputError(
                f"structure.oebin lists {n_listed} channels, but by its sample numbers {file} holds "
                f"{n_saved} channels. Which is which cannot be told. If the file was not cut "
                "short, make structure.oebin list exactly the channels that were saved."
            )


def _skip_padding(part: Part, gaps: list[Gap], n_surplus: int, is_all_padded: bool, request: Request) -> None:
    """The GUI may fill a loss with zeros that have no sample numbers. They are the gap, and no signal."""
    read_stored = part.read
    edges, n_skipped = [0], [0]
    for gap in gaps:
        row = gap.index + n_skipped[-1]
        if gap.clock_step < 0 or n_skipped[-1] + gap.n_missing > n_surplus:
            continue
        if is_all_padded or not read_stored(row, row + min(gap.n_missing, _PADDING_CHECKED)).any():
            edges.append(gap.index)
            n_skipped.append(n_skipped[-1] + gap.n_missing)
    if not n_skipped[-1]:
        return
    request.note(f"Open Ephys filled in {n_skipped[-1]:,} lost samples. They count as gaps.")
    part.n_samples -= n_skipped[-1]
    edges.append(part.n_samples)

    def read_stretch(index: int, start: int, stop: int) -> NDArray[Any]:
        first_row = edges[index] + n_skipped[index]
        return read_stored(first_row + start, first_row + stop)

    part.read = partial(read_across, edges, read_stretch)


def _began_at(recording: Path) -> datetime | None:
    """The settings give the local time of an experiment's first recording. From 0.6 on, each has its UTC."""
    experiment = recording.resolve().parent
    number = experiment.name.removeprefix("experiment")
    settings = experiment.with_name("settings.xml" if number == "1" else f"settings_{number}.xml")
    local = next(iter(datetimes_in(_found_in(settings, "<DATE>(.*?)</DATE>"))), None)
    utc = _utc_start(recording)
    first_utc = _utc_start(experiment / "recording1")
    if utc is None:
        return local if recording.resolve().name == "recording1" else None
    if local and first_utc:
        offset_s = (local.replace(tzinfo=UTC) - first_utc).total_seconds()
        if abs(offset_s) < 15 * HOUR_S:
            return utc.astimezone(timezone(timedelta(seconds=_ZONE_STEP_S * round(offset_s / _ZONE_STEP_S))))
    return utc.astimezone()


def _utc_start(recording: Path) -> datetime | None:
    milliseconds = _found_in(recording / "sync_messages.txt", r"1970 UTC\): (\d{13})\b")
    return datetime.fromtimestamp(int(milliseconds) / 1000, UTC) if milliseconds else None


def _found_in(file: Path, pattern: str) -> str:
    found = re.search(pattern, decode(file.read_bytes())) if file.is_file() else None
    return found[1] if found else ""


def _ticks(folder: Path) -> FlatArray | None:
    """Sample numbers. Before version 0.6 they were called timestamps."""
    for file in (folder / "sample_numbers.npy", folder / "timestamps.npy"):
        array = _vector(file)
        if array is not None and array.dtype.kind == "i":
            return array
    return None


def _vector(file: Path) -> FlatArray | None:
    """Its length comes from its size, because after a crash the header still says that it is empty."""
    try:
        array = open_npy(file)
    except (FileNotFoundError, EOFError, ValueError):
        return None
    return replace(array, shape=((file.stat().st_size - array.offset_bytes) // max(1, array.dtype.itemsize),))


def _add_events(contents: Contents, stream: _Stream, request: Request) -> None:
    for entry in stream.events:
        folder = stream.recording / "events" / entry["folder_name"]
        ticks = _ticks(folder)
        if ticks is None or not ticks.shape[0]:
            continue
        source = entry["folder_name"].partition("/")[0]
        texts = _vector(folder / "text.npy")
        states = _vector(folder / "states.npy") or _vector(folder / "channel_states.npy")
        prefix = ""
        if source == stream.name or _shares_clock(entry, stream):
            times_s = ticks[:] / stream.rate_hz
        elif (synchronised_s := _synchronised_s(folder, stream)) is not None:
            times_s = synchronised_s
            prefix = f"{entry.get('stream_name') or source} "
        else:
            request.note(f"The events of {source} were left out: they are timed by another clock.")
            continue
        n_markers = len(contents.markers)
        if texts is not None:
            messages = texts_of(texts)[: len(times_s)]
            contents.add_events(request, "the messages", times_s[: len(messages)], messages)
        elif states is not None:
            add_ttl_events(contents, request, times_s[: states.shape[0]], states[: len(times_s)], prefix)
        else:
            request.note(f"The events of {source} were left out: they are neither TTL nor text.")
        if prefix and len(contents.markers) > n_markers:
            request.note(f"The events of {source} are placed as Open Ephys synchronised them.")


def _shares_clock(events: dict[str, Any], stream: _Stream) -> bool:
    """Whether these events are counted in the stream's sample numbers, as a plugin's are."""
    if events.get("sample_rate") != stream.entry["sample_rate"]:
        return False
    if "stream_name" in events:
        return bool(events["stream_name"] == stream.entry.get("stream_name"))
    return stream.is_only_stream  # Before version 0.6, events do not name their stream.


def _synchronised_s(folder: Path, stream: _Stream) -> NDArray[np.float64] | None:
    """Another device's events on this stream's clock, by way of the seconds that the GUI gives to both."""
    events = _vector(folder / "timestamps.npy")
    own = _vector(stream.folder / "timestamps.npy")
    ticks = _ticks(stream.folder)
    if not (events and own and ticks and events.dtype.kind == own.dtype.kind == "f"):
        return None
    n_samples = min(own.shape[0], ticks.shape[0])
    rows = np.unique(np.linspace(0, n_samples - 1, _N_CLOCK_POINTS if n_samples else 0).astype(int))
    points = np.array([(own[row : row + 1][0], ticks[row : row + 1][0]) for row in rows]).reshape(-1, 2)
    # Until a stream has been synchronised, its times are negative.
    common_s, own_ticks = points[points[:, 0] >= 0].T
    events_s = events[:]
    if len(common_s) < 2 or (np.diff(common_s) <= 0).any() or (events_s < 0).all():
        return None
    offsets_s = np.interp(events_s, common_s, own_ticks / stream.rate_hz - common_s)
    return np.where(events_s >= 0, events_s + offsets_s, np.nan)


def add_ttl_events(
    contents: Contents, request: Request, times_s: NDArray[Any], states: NDArray[Any], prefix: str = ""
) -> None:
    """A state is the number of a line, counted from 1, and negative where the line goes low."""
    for state in np.unique(states):
        text = f"{prefix}TTL {abs(int(state))} {'on' if state > 0 else 'off'}"
        contents.add_events(request, f"'{text}'", times_s[states == state], text)
