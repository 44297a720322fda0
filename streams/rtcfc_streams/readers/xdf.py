"""XDF from LabRecorder. pyxdf decodes it and aligns the clocks; the samples go to a temporary file."""

import contextlib
import logging
from array import array
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np
import pyxdf
from numpy.typing import NDArray

from rtcfc_streams.clock_text import DAY_S, datetimes_in
from rtcfc_streams.errors import InputError
from rtcfc_streams.model import EVENT_CODE, Marker, unique_names, unit_of_channel
from rtcfc_streams.readers.arrays import FlatArray, Spool
from rtcfc_streams.readers.contents import Contents, Part
from rtcfc_streams.readers.digital_inputs import add_codes
from rtcfc_streams.readers.request import NEURAL, Request, is_emg
from rtcfc_streams.readers.stamps import Stamps, analyze_stamps
from rtcfc_streams.readers.xdf_clock import Leaps, StreamClock

_ANCHOR_EVERY_S = 5.0
_LEAP_S = 1.0
_SAMPLES, _BOUNDARY = 3, 5
"""The tags of two kinds of chunk."""
_EMPTY_CHUNK_BYTES = 11
_BOUNDARY_EVERY_S = 10
_NOTED_RATE_ERROR, _REFUSED_RATE_ERROR = 0.01, 0.2


class _Stream:
    """Takes a stream's chunks from pyxdf, and leaves it only a few time stamps to put on the common clock."""

    def __init__(self) -> None:
        self.values, self._times = Spool(), Spool()
        self.n_samples = 0
        self.dtype: np.dtype[Any] = np.dtype(float)
        self._anchors, self._anchor_times = array("q"), array("d")
        self._last_time = np.nan
        self._nothing = np.empty(0)

    def take(self, values: NDArray[Any], times: NDArray[np.float64]) -> NDArray[np.float64]:
        if not len(times):
            return self._nothing
        self.values.append(values.tobytes())
        self._times.append(times.tobytes())
        self.dtype = values.dtype
        # Position 0 is the sample before this chunk. A clock may be reset wherever the stamps leap.
        times = np.concatenate([[self._last_time], times])
        (leaps,) = np.nonzero(np.abs(np.diff(times)) > _LEAP_S)
        is_due = not self._anchors or abs(times[1] - self._anchor_times[-1]) > _ANCHOR_EVERY_S
        wanted = sorted({*leaps.tolist(), *(leaps + 1).tolist(), *([1] if is_due else [])})
        wanted = [at for at in wanted if not self._anchors or self.n_samples + at - 1 > self._anchors[-1]]
        self._anchors.extend(self.n_samples + at - 1 for at in wanted)
        self._anchor_times.extend(times[wanted])
        self.n_samples += len(values)
        self._last_time = times[-1]
        return times[wanted] if wanted else self._nothing

    def stamps(self, aligned_anchors: NDArray[np.float64], request: Request) -> Stamps:
        corrections = aligned_anchors - np.array(self._anchor_times)[: len(aligned_anchors)]
        anchors = np.array(self._anchors)[: len(aligned_anchors)]
        raw = FlatArray(self._times, np.dtype(float), (self.n_samples,))

        def read(start: int, stop: int) -> NDArray[Any]:
            return np.asarray(raw[start:stop] + np.interp(np.arange(start, stop), anchors, corrections))

        return analyze_stamps(read, self.n_samples, request)


def load(request: Request) -> Contents:
    with request.path.open("rb") as file:
        if not file.read(4).startswith((b"XDF:", b"\x1f\x8b")):
            raise ValueError("it does not begin with an XDF header")
    headers, filled, longest_pause_s = _scan(request)
    by_name = _choose_signals(request, headers, filled)
    chosen = list(by_name)
    streams = {by_name[name]["stream_id"]: _Stream() for name in chosen}
    marker_ids = [
        each["stream_id"]
        for each in headers
        if each["channel_format"] == "string"
        or (each["nominal_srate"] == 0 and "marker" in (each["type"] or "").lower())
    ]
    loaded, created_at = _load(request, streams, marker_ids)

    contents = Contents("XDF", [], name=chosen[0], first_part_leads=True, clock_zero=created_at)
    clock: StreamClock | None = None
    for name, (stream_id, stream) in zip(chosen, streams.items(), strict=True):
        if stream.n_samples < 2:
            if clock is None:
                raise InputError(
                    f"The stream '{name}' in {request.path} is empty. Pick another with --stream."
                )
            request.note(f"The stream '{name}' is empty.")
            continue
        stamps = stream.stamps(loaded[stream_id]["time_stamps"], request)
        leaps = Leaps(stamps, stream.n_samples, longest_pause_s, request)
        stamps, nominal_hz = leaps.stamps, by_name[name]["nominal_srate"]
        part = _part(stream, loaded[stream_id]["info"], name if clock else None)
        if clock is None:
            part.rate_hz = nominal_hz
            part.gaps = stamps.gaps(nominal_hz, request)
            clock = StreamClock(part, leaps)
        else:
            clock.place(part, stamps, nominal_hz)
        _check_rate(name, nominal_hz, stamps.measured_hz, request)
        contents.parts.append(part)
        for column in np.flatnonzero(np.array(part.units) == EVENT_CODE).tolist():
            samples = FlatArray(stream.values, stream.dtype, (stream.n_samples, len(part.labels)))
            codes = (block[:, column] for block in samples.blocks())
            add_codes(contents, request, part, part.labels[column] or f"ch{column}", codes)
    assert clock
    for stream_id in marker_ids:
        times_s = clock(loaded[stream_id]["time_stamps"])
        rows = loaded[stream_id]["time_series"]
        for time_s, cells in zip(times_s, rows, strict=False):
            texts = (cell if isinstance(cell, str) else f"{cell:.12g}" for cell in cells)
            contents.markers.append(Marker(float(time_s), " ".join(texts)))
    return contents


def _choose_signals(
    request: Request, headers: list[dict[str, Any]], filled: set[int]
) -> dict[str, dict[str, Any]]:
    """The headers of the streams that are to be read, by name. The first one sets the clock."""
    signals = [each for each in headers if each["channel_format"] != "string" and each["nominal_srate"] > 0]
    by_name = dict(zip(unique_names([each["name"] for each in signals], len(signals)), signals, strict=True))
    if request.stream is None and filled & {each["stream_id"] for each in signals}:
        for name in [name for name, each in by_name.items() if each["stream_id"] not in filled]:
            request.note(f"The stream '{name}' is empty.")
            del by_name[name]
    described = {name: f"{name} {each['type']}" for name, each in by_name.items()}
    neural = [name for name in by_name if NEURAL.search(described[name])]
    emg = [
        name
        for name in by_name
        if is_emg(by_name[name]["type"] or "") or (is_emg(name) and not NEURAL.search(name))
    ]
    chosen = request.choose_with_emg(list(by_name), neural, emg)
    request.check_channel_count(sum(by_name[name]["channel_count"] for name in chosen))
    return {name: by_name[name] for name in chosen}


def _scan(request: Request) -> tuple[list[dict[str, Any]], set[int], float]:
    """The streams' headers, those that have samples, and the longest pause that there was time for."""
    chunks = pyxdf.pyxdf.parse_xdf(request.path)
    filled = {
        each["stream_id"]
        for each in chunks
        if each["tag"] == _SAMPLES and each["nbytes"] > _EMPTY_CHUNK_BYTES
    }
    # LabRecorder writes a boundary every few seconds by its own clock, whatever the streams do.
    n_boundaries = sum(each["tag"] == _BOUNDARY for each in chunks)
    longest_pause_s = 2 * _BOUNDARY_EVERY_S * (n_boundaries + 2) if n_boundaries else DAY_S
    return pyxdf.pyxdf.parse_chunks(chunks), filled, longest_pause_s


def _check_rate(name: str, nominal_hz: float, measured_hz: float, request: Request) -> None:
    error = abs(measured_hz / nominal_hz - 1)
    problem = f"'{name}' declares {nominal_hz:g} Hz, but its time stamps give {measured_hz:g} Hz."
    if error > _REFUSED_RATE_ERROR and not request.rate_hz:
        raise InputError(f"In {request.path}, {problem} Give the true rate with --rate HZ.")
    if error > _NOTED_RATE_ERROR:
        request.note(f"{problem} If they are right, give that with --rate, or every frequency will be off.")


def _load(
    request: Request, streams: dict[int, _Stream], marker_ids: list[int]
) -> tuple[dict[int, Any], datetime | None]:
    """The streams by their ids, and when LabRecorder began to record."""
    failures: list[InputError] = []
    no_values = np.empty((0, 0))

    def on_chunk(values: Any, times: Any, header: Any, stream_id: int) -> tuple[Any, Any, Any]:
        if stream_id not in streams:
            return values, times, header
        try:
            return no_values, streams[stream_id].take(values, times), header
        except InputError as error:
            # pyxdf would take this for a damaged chunk, and go on.
            failures.append(error)
            return no_values, np.empty(0), header

    with _noting_damage(request):
        wanted = [*streams, *marker_ids]
        loaded, header = pyxdf.load_xdf(request.path, wanted, on_chunk=on_chunk, dejitter_timestamps=False)
    if failures:
        raise failures[0]
    created_at = datetimes_in(_first(header and header["info"], "datetime") or "")
    return {each["info"]["stream_id"]: each for each in loaded}, next(iter(created_at), None)


@contextlib.contextmanager
def _noting_damage(request: Request) -> Iterator[None]:
    """pyxdf logs what it skips, and would print that."""

    def divert(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            request.note("The file is damaged or cut short. What could be decoded was read.")
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(divert)
    try:
        yield
    finally:
        logger.removeFilter(divert)


def _first(node: Any, key: str) -> Any:
    """The first child of this name in pyxdf's form of XML, or None."""
    return node[key][0] if isinstance(node, dict) and node.get(key) else None


def _part(stream: _Stream, info: Any, prefix: str | None) -> Part:
    n_channels = int(info["channel_count"][0])
    described = _first(_first(info, "desc"), "channels")
    channels = described.get("channel", [])[:n_channels] if isinstance(described, dict) else []
    channels += [None] * (n_channels - len(channels))
    labels = [_first(channel, "label") for channel in channels]
    if prefix:
        labels = [
            label or (f"{prefix}_{index}" if n_channels > 1 else prefix) for index, label in enumerate(labels)
        ]
    units = [unit_of_channel(_first(each, "unit") or "", _first(each, "type") or "") for each in channels]
    samples = FlatArray(stream.values, stream.dtype, (stream.n_samples, n_channels))
    return Part(labels, None, stream.n_samples, samples.read, units)
