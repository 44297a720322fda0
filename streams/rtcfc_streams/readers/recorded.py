"""The signal that `--record` saves in a run folder: its writer and its reader. See docs/files.md."""

import contextlib
import json
import math
import os
from collections import deque
from datetime import datetime, timedelta, timezone
from os import PathLike
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np

from rtcfc_streams.errors import InputError
from rtcfc_streams.growing_file import GrowingFile
from rtcfc_streams.model import Chunk, Gap, Marker, StreamInfo
from rtcfc_streams.readers.arrays import FlatArray
from rtcfc_streams.readers.contents import Contents, Part
from rtcfc_streams.readers.request import Request

FORMAT_NAME = "rtcfc recording"
FORMAT_VERSION = 1

_HEADER, _SAMPLES, _TIMING = "signal.json", "samples.f32", "timing.jsonl"
_DTYPE = np.dtype("<f4")
_MAX_WAITING_MARKERS = 10_000


class SignalWriter:
    """Appends chunks to a folder that can be read at any instant.

    When the disk is full, `append` raises OSError and drops the chunk's samples. Keep appending: once there
    is room, the recording goes on after a gap of the right length.
    """

    def __init__(self, folder: str | PathLike[str], info: StreamInfo) -> None:
        self._folder = Path(folder)
        if (self._folder / _HEADER).exists() or (self._folder / _SAMPLES).exists():
            raise InputError(f"{folder} already holds a recorded signal. Choose a new folder.")
        self._info = info
        self._samples = GrowingFile(self._folder / _SAMPLES, filler=np.array(np.nan, _DTYPE).tobytes())
        # All of it is kept, since one lost line would give every later row a wrong time.
        self._timing = GrowingFile(self._folder / _TIMING, memory_s=math.inf)
        self._markers: deque[Marker] = deque(maxlen=_MAX_WAITING_MARKERS)
        self._has_header = False
        self._n_rows = 0
        self._next_sample = 0
        """The time, in samples, that the files give to the next row."""
        # If the disk is full already, `append` tries again and reports it.
        with contextlib.suppress(OSError):
            self._prepare()

    def append(self, chunk: Chunk) -> None:
        n_rows = len(chunk.samples)
        if n_rows and chunk.samples.shape[1:] != (self._info.n_channels,):
            raise ValueError(f"A chunk shaped {chunk.samples.shape} is not {self._info.n_channels} channels.")
        if n_rows and chunk.start_sample < self._next_sample:
            raise ValueError(f"Sample {chunk.start_sample} has already been passed.")
        self._markers.extend(chunk.markers)
        self._prepare()
        entries: list[dict[str, object]] = [
            {"time_s": float(marker.time_s), "marker": marker.text} for marker in self._markers
        ]
        if n_rows and chunk.start_sample != self._next_sample:
            entries.append({"row": self._n_rows, "start_sample": int(chunk.start_sample)})
        # The time of a row is on disk before the row is, so that no row is ever read with a wrong time.
        self._timing.append("".join(json.dumps(entry) + "\n" for entry in entries).encode())
        self._markers.clear()
        if n_rows:
            self._next_sample = chunk.start_sample
            self._samples.append(np.ascontiguousarray(chunk.samples, _DTYPE).tobytes())
            self._n_rows += n_rows
            self._next_sample += n_rows

    def check(self, *, is_last: bool = False) -> None:
        """Raise OSError while the files are not where they belong, and take them up again once they are."""
        if self._has_header and not (self._folder / _HEADER).exists() and self._folder.parent.is_dir():
            self._has_header = False
            self._folder.mkdir(exist_ok=True)
        self._samples.check(is_last=is_last)
        self._timing.check(is_last=is_last)

    def flush(self) -> None:
        """Make what was appended survive a power cut as well. It may take as long as the disk needs."""
        self._timing.sync()
        self._samples.sync()

    def close(self) -> None:
        with contextlib.closing(self._timing), contextlib.closing(self._samples):
            self.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        self.close()

    def _prepare(self) -> None:
        if not self._has_header:
            self._folder.mkdir(parents=not self._n_rows, exist_ok=True)
        self._samples.append(b"")
        self._timing.append(b"")
        if self._has_header:
            return
        info = self._info
        header = {
            "format_version": FORMAT_VERSION,
            "name": info.name,
            "rate_hz": float(info.rate_hz),
            "channel_names": info.channel_names,
            "units": info.units,
            "native_rates_hz": [float(rate_hz) for rate_hz in info.native_rates_hz],
            "simulated": info.simulated,
        }
        draft = self._folder / f"{_HEADER}.part"
        with draft.open("w", encoding="utf-8") as file:
            json.dump(header, file, indent=2)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._folder / _HEADER)
        self._has_header = True


def load(request: Request) -> Contents:
    folder = request.path if request.path.is_dir() else request.path.parent
    if not (folder / _HEADER).exists():
        if not (folder / "signal").exists():
            raise InputError(
                f"{folder} holds no signal: this run was made without --record. Give the recording itself."
            )
        folder /= "signal"
    header = json.loads((folder / _HEADER).read_bytes())
    if header["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{folder} was recorded in format {header['format_version']}. Update rtcfc to read it."
        )
    request.choose([header["name"]])
    n_channels = len(header["channel_names"])
    request.check_channel_count(n_channels)
    n_rows = (folder / _SAMPLES).stat().st_size // (n_channels * _DTYPE.itemsize)
    gaps, markers = _timing(folder / _TIMING, n_rows)
    samples = FlatArray(folder / _SAMPLES, _DTYPE, (n_rows, n_channels))
    labels = [str(name) for name in header["channel_names"]]
    units = header["units"]
    if len(units) != n_channels or len(header["native_rates_hz"]) != n_channels:
        raise ValueError(f"{_HEADER} does not describe every channel")
    return Contents(
        FORMAT_NAME,
        [Part(labels, float(header["rate_hz"]), n_rows, samples.read, units, gaps=gaps)],
        markers,
        str(header["name"]),
        simulated=bool(header["simulated"]),
        native_rates_hz=tuple(map(float, header["native_rates_hz"])),
        clock_zero=run_began_at(_description(folder.parent / "run.json")),
    )


def run_began_at(description: dict[str, Any]) -> datetime | None:
    """When the first sample of a run was taken, from its run.json. In the rig's zone, if that is known."""
    with contextlib.suppress(LookupError, AttributeError, ValueError, TypeError, OverflowError, OSError):
        if description["source"].get("file"):
            stated = datetime.fromisoformat(description["source"]["began_at"])
            return stated if stated.tzinfo else stated.astimezone()
        offset_s = description.get("utc_offset_s")
        zone = None if offset_s is None else timezone(timedelta(seconds=offset_s))
        return datetime.fromisoformat(description["start_time"]).astimezone(zone)
    return None


def _description(path: Path) -> Any:
    with contextlib.suppress(OSError, ValueError):
        return json.loads(path.read_bytes())
    return {}


def _timing(path: Path, n_rows: int) -> tuple[list[Gap], list[Marker]]:
    starts: dict[int, int] = {}
    markers = []
    with path.open("rb") as file:
        for entry in (json.loads(line) for line in file if line.endswith(b"\n")):
            if "marker" in entry:
                markers.append(Marker(float(entry["time_s"]), str(entry["marker"])))
            elif "row" in entry:
                starts[int(entry["row"])] = int(entry["start_sample"])
    gaps, n_lost = [], 0
    for row, start_sample in sorted(starts.items()):
        if row < 0 or start_sample - row < n_lost:
            raise ValueError(f"the times in {_TIMING} run backwards")
        if row < n_rows and start_sample - row > n_lost:
            gaps.append(Gap(row, start_sample - row - n_lost))
            n_lost = start_sample - row
    return gaps, markers
