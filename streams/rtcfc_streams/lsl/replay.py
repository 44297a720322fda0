"""Publishes a recording as an LSL stream."""

import hashlib
import threading
import time
import uuid
from typing import Any, Self

import numpy as np

from rtcfc_streams.errors import InputError
from rtcfc_streams.lsl.description import MARKER_ID_PREFIX, write_description
from rtcfc_streams.lsl.inlet import affordable_s
from rtcfc_streams.lsl.library import load_pylsl, lsl_clock_offset_s
from rtcfc_streams.model import Chunk
from rtcfc_streams.pacing import CHUNK_S, PacedRecording
from rtcfc_streams.recording import Recording
from rtcfc_streams.threads import Background

WAIT_S = 30.0

_POLL_S = 0.05
_STOP_S = 1.0
_BUFFER_S = 360.0
"""As much as liblsl keeps by default."""
_LINGER_S = 2.0
"""LSL gives no receipt, and closing an outlet discards what its listeners have not pulled."""


class Replay:
    """A context manager that publishes from its own thread, starting when the first listener connects.

    If none has come after `wait_s`, it plays anyway. Every sample is stamped with the time at which it is
    due. The default `source_id` depends on the recording, so a monitor can tell a restart from another file.
    """

    def __init__(
        self,
        recording: Recording,
        *,
        name: str,
        speed: float = 1.0,
        loop: bool = False,
        wait_s: float = WAIT_S,
        chunk_s: float = CHUNK_S,
        source_id: str | None = None,
    ) -> None:
        if not name.strip():
            raise InputError("A stream needs a name. Give one with --name.")
        self.name = name
        self.played_s = 0.0
        """Seconds of signal sent so far, gaps included."""
        self.started = threading.Event()
        self._paced = PacedRecording(recording, speed=speed, loop=loop, chunk_s=chunk_s)
        self._has_markers = bool(recording.markers)
        first_samples = recording.read(0, 256)
        self._format = "float64" if first_samples.dtype == np.float64 else "float32"
        fingerprint = hashlib.sha256(repr((name, recording.info)).encode() + first_samples.tobytes())
        self._source_id = f"rtcfc-replay:{fingerprint.hexdigest()[:8]}" if source_id is None else source_id
        self._wait_s = wait_s
        self._error: Exception | None = None
        self._thread = Background("lsl-replay", self._run, self._fail)
        self._stop = self._thread.stopping
        self._finished = threading.Event()

    def __enter__(self) -> Self:
        self._signal, self._markers = self._open_outlets()
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._thread.stop(_STOP_S)

    def wait(self, timeout_s: float) -> bool:
        """Whether the replay has ended. Raises whatever ended it early."""
        finished = self._finished.wait(timeout_s)
        if self._error:
            raise self._error
        return finished

    def _open_outlets(self) -> tuple[Any, Any]:
        pylsl = load_pylsl()
        info = self._paced.info
        speed = self._paced.speed
        lsl_format = pylsl.cf_double64 if self._format == "float64" else pylsl.cf_float32
        described = pylsl.StreamInfo(
            self.name, "EEG", info.n_channels, info.rate_hz, lsl_format, self._source_id
        )
        marker_id = MARKER_ID_PREFIX + uuid.uuid4().hex
        write_description(described, info, speed, marker_id)
        buffer_s = affordable_s(_BUFFER_S * max(1.0, speed), info.rate_hz, info.n_channels, self._format)
        marker_info = pylsl.StreamInfo(f"{self.name}-markers", "Markers", 1, 0, "string", marker_id)
        try:
            # The markers come first, so that whoever finds the signal finds them too.
            markers = pylsl.StreamOutlet(marker_info) if self._has_markers else None
            return pylsl.StreamOutlet(described, max_buffered=buffer_s), markers
        except RuntimeError as error:
            raise InputError(
                "LSL could not open a port for the stream. Close other streams, or check the firewall."
            ) from error

    def _run(self) -> None:
        try:
            self._wait_until_listened_to(True, self._wait_s)
            self.started.set()
            self._play()
            self._wait_until_listened_to(False, _LINGER_S)
        finally:
            self._signal = self._markers = None  # Dropping an outlet is what closes it.
        self._finished.set()

    def _fail(self, error: Exception) -> None:
        self._error = error
        self._finished.set()

    def _wait_until_listened_to(self, wanted: bool, timeout_s: float) -> None:
        deadline = time.perf_counter() + timeout_s
        while self._signal.have_consumers() != wanted and time.perf_counter() < deadline:
            if self._stop.wait(_POLL_S):
                return

    def _play(self) -> None:
        offset_s = lsl_clock_offset_s()
        while not self._stop.is_set():
            for item in self._paced.read(_POLL_S):
                if isinstance(item, Chunk):
                    self._push(item, self._paced.clock_at(0) - offset_s)
                elif item.kind == "ended":
                    return

    def _push(self, chunk: Chunk, first_stamp: float) -> None:
        rate_hz, speed = self._paced.info.rate_hz, self._paced.speed
        for marker in chunk.markers:
            self._markers.push_sample([marker.text], first_stamp + marker.time_s / speed)
        stop = chunk.start_sample + len(chunk.samples)
        stamps = first_stamp + np.arange(chunk.start_sample, stop) / (rate_hz * speed)
        self._signal.push_chunk(chunk.samples, stamps.tolist())
        self.played_s = stop / rate_hz
