"""Saves the conditioned signal and the markers, for `--record`."""

from collections import deque
from pathlib import Path

import numpy as np

from rtcfc.events import Event, Notice, Signal, Started
from rtcfc.events.layout import Layout
from rtcfc_streams import Chunk, Marker, StreamInfo
from rtcfc_streams.growing_file import is_full
from rtcfc_streams.readers.recorded import SignalWriter

SIGNAL_FOLDER = "signal"
_MAX_WAITING_BYTES = 512_000_000


class Recorder:
    """Writes the signal folder.

    Signal waits in memory for a disk that has gone, but leaves the room on a full one to the results.
    What is not written is counted in `dropped`, and becomes a gap in the recording.
    """

    def __init__(self, folder: Path) -> None:
        self.dropped = 0
        self._folder = folder
        self._writer: SignalWriter | None = None
        self._waiting: deque[Chunk] = deque()
        self._waiting_bytes = 0
        self._full: OSError | None = None

    def add(self, event: Event) -> None:
        if isinstance(event, Started):
            self._writer = SignalWriter(self._folder, _conditioned_info(event.layout))
        elif isinstance(event, Signal):
            self._append(Chunk(event.samples, event.start_sample))
        elif isinstance(event, Notice) and event.type == "marker":
            self._append(Chunk(np.empty((0, 0)), 0, (Marker(event.time_s, event.message),)))

    def flush(self, *, is_last: bool = False) -> None:
        """Raise if the disk refused the newest signal."""
        if not self._writer:
            return
        self._writer.check(is_last=is_last)
        while self._waiting:
            chunk = self._waiting[0]
            try:
                self._writer.append(chunk)
                self._full = None
            except OSError as error:
                if not (is_full(error) or chunk.markers):  # The writer keeps a marker that it was given.
                    raise
                self._full = error
                self.dropped += not chunk.markers
            self._waiting_bytes -= self._waiting.popleft().samples.nbytes
        if self._full:
            raise self._full.with_traceback(None)

    def sync(self) -> None:
        if self._writer:
            self._writer.flush()

    def close(self) -> None:
        if self._writer:
            try:
                self.flush(is_last=True)
            finally:
                self.dropped += len(self._waiting)
                self._writer.close()

    def _append(self, chunk: Chunk) -> None:
        if self._waiting_bytes > _MAX_WAITING_BYTES and not chunk.markers:
            self.dropped += 1
        elif self._writer:
            self._waiting.append(chunk)
            self._waiting_bytes += chunk.samples.nbytes


def _conditioned_info(layout: Layout) -> StreamInfo:
    source = layout.source
    units = dict(zip(source.channel_names, source.units, strict=True))
    rates_hz = dict(zip(source.channel_names, source.native_rates_hz, strict=True))
    return StreamInfo(
        source.name,
        layout.rate_hz,
        layout.channels,
        tuple(units[channel] for channel in layout.channels),
        tuple(min(rates_hz[channel], layout.rate_hz) for channel in layout.channels),
        source.simulated,
    )
