"""Collects markers from the marker streams in reach."""

import contextlib
import math
import re
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rtcfc_streams.lsl.description import MARKER_ID_PREFIX
from rtcfc_streams.lsl.discovery import FoundStream, StreamScanner
from rtcfc_streams.lsl.inlet import CONNECT_TIMEOUT_S, Inlet, clock_correction_s
from rtcfc_streams.lsl.library import new_inlet
from rtcfc_streams.model import Marker
from rtcfc_streams.source import SourceNotice
from rtcfc_streams.threads import Background
from rtcfc_streams.timing import Line

_POLL_S = 0.2
_MAX_PULL = 200
_MAX_TEXT = 1000
_MAX_WAITING = 100_000
_MAX_AGE_S = 600.0
_FLOOD_MARKERS, _FLOOD_S = 1000, 10.0
_MARKER_TYPE = re.compile("marker|event|trigger|ttl|stim", re.IGNORECASE)


class _Received(NamedTuple):
    text: str
    stamp: float
    arrived_at: float
    inlet: "_MarkerInlet"


class _MarkerInlet:
    """One marker stream. Its methods raise RuntimeError once the stream has closed."""

    def __init__(self, found: FoundStream) -> None:
        self.found = found
        self.is_replay = found.source_id.startswith(MARKER_ID_PREFIX)
        self._inlet = new_inlet(found.handle)
        self._inlet.open_stream(CONNECT_TIMEOUT_S)
        self._recent: deque[float] = deque(maxlen=_FLOOD_MARKERS)
        self._correction_s: float | None = None
        self.has_closed = False

    @property
    def floods(self) -> bool:
        return len(self._recent) == _FLOOD_MARKERS and self._recent[-1] - self._recent[0] < _FLOOD_S

    def pull(self, timeout_s: float, max_markers: int) -> list[_Received]:
        self._correction_s = clock_correction_s(self._inlet, self.found) or self._correction_s
        samples, stamps = self._inlet.pull_chunk(timeout_s, max_markers, as_numpy=True)
        now = time.perf_counter()
        self._recent.extend(stamps)
        return [
            _Received(", ".join(map(_as_text, values))[:_MAX_TEXT], float(stamp), now, self)
            for values, stamp in zip(samples, stamps, strict=True)
        ]

    def clock_of(self, marker: _Received, signal: Line) -> float | None:
        """When the marker happened, or None while that is being measured."""
        if self.is_replay:
            return marker.stamp + signal.stamp_offset_s
        is_measuring = self._correction_s is None and not self.has_closed
        if is_measuring and time.perf_counter() < marker.arrived_at + CONNECT_TIMEOUT_S:
            return None
        # A stamp that is not on LSL's clock may be on the signal's own. Failing that, there is the arrival.
        times_s = [marker.stamp + (self._correction_s or math.nan), marker.stamp + signal.stamp_offset_s]
        return next((at for at in times_s if abs(at - marker.arrived_at) < _MAX_AGE_S), marker.arrived_at)


class MarkerListener:
    """Listens to the marker streams in `names`, or to all in reach. `run` belongs on a thread of its own."""

    def __init__(
        self, names: Sequence[str] | None, scanner: StreamScanner, notify: Callable[[SourceNotice], None]
    ) -> None:
        self._names, self._scanner, self._notify = names, scanner, notify
        self._received: deque[_Received] = deque(maxlen=_MAX_WAITING)
        self._listeners: dict[str, Background] = {}
        self._ignored: set[str] = set()
        self._replay_marker_id = ""

    def join_replay(self, signal: Inlet) -> None:
        """A replay starts when its signal is opened, so its markers must be opened first."""
        marker_id = signal.description.marker_source_id
        for found in self._scanner.latest.streams if marker_id and self._scanner.latest else ():
            if found.source_id == marker_id and self._is_wanted(found):
                self._open(found)
        self._replay_marker_id = marker_id

    def take(self, signal: Line, rate_hz: float) -> tuple[Marker, ...]:
        """The markers since the last call, in signal time. For the thread that uses the samples."""
        markers = []
        while self._received:
            marker = self._received[0]
            if (at := marker.inlet.clock_of(marker, signal)) is None:
                break
            markers.append(Marker(max(0.0, signal.position_at(at) / rate_hz), marker.text))
            self._received.popleft()
        return tuple(markers)

    def run(self) -> None:
        for streams in self._scanner.scans():
            for found in streams:
                is_replay = found.source_id.startswith(MARKER_ID_PREFIX)
                if self._is_wanted(found) and (not is_replay or found.source_id == self._replay_marker_id):
                    self._open(found)
        for listener in list(self._listeners.values()):
            listener.stop(2 * _POLL_S)

    def _is_wanted(self, found: FoundStream) -> bool:
        if found.is_result or found.uid in self._listeners or found.uid in self._ignored:
            return False
        if found.format == "undefined" or (found.rate_hz and found.format != "string"):
            return False
        if self._names is not None:
            return any(map(found.answers_to, self._names))
        return found.format == "string" or found.n_channels == 1 or bool(_MARKER_TYPE.search(found.type))

    def _open(self, found: FoundStream) -> None:
        def fail(error: Exception) -> None:
            self._ignored.add(found.uid)
            self._close(found, f"The markers of '{found.name}' cannot be read ({error!r}).")

        with contextlib.suppress(RuntimeError):
            thread = Background("lsl-marker-stream", partial(self._listen, _MarkerInlet(found)), fail)
            self._listeners[found.uid] = thread
            self._say(found, f"Taking markers from '{found.name}' on {found.host}.")
            thread.start()

    def _listen(self, inlet: _MarkerInlet) -> None:
        """Always waiting in a pull, because liblsl discards what an inlet holds when its stream closes."""
        found = inlet.found
        while not (inlet.floods and self._names is None and not inlet.is_replay):
            if self._scanner.stop.is_set():
                return None
            try:
                self._received.extend(inlet.pull(_POLL_S, 1))
                self._received.extend(inlet.pull(0.0, _MAX_PULL))
            except RuntimeError:
                inlet.has_closed = True
                return self._close(found, f"The marker stream '{found.name}' has closed.")
        self._ignored.add(found.uid)
        return self._close(
            found, f"'{found.name}' sends too often for markers. To keep it, name it in marker_streams."
        )

    def _close(self, found: FoundStream, message: str) -> None:
        del self._listeners[found.uid]
        self._say(found, message)

    def _say(self, found: FoundStream, message: str) -> None:
        self._notify(SourceNotice("side_stream", message, {"role": "markers", "stream": found.name}))


def _as_text(value: bytes | np.number[Any]) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value).removesuffix(".0")
