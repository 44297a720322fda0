"""A live LSL stream as a `Source`."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rtcfc_streams.backlog import Backlog
from rtcfc_streams.digital import CodeChannels
from rtcfc_streams.errors import InputError
from rtcfc_streams.lsl.discovery import FoundStream, StreamScanner, choose_signal, waiting_message
from rtcfc_streams.lsl.emg import EmgChannel, with_emg
from rtcfc_streams.lsl.inlet import Inlet
from rtcfc_streams.lsl.library import load_pylsl
from rtcfc_streams.lsl.markers import MarkerListener
from rtcfc_streams.lsl.receiver import LslReceiver
from rtcfc_streams.model import EVENT_CODE, Chunk, Samples, StreamInfo
from rtcfc_streams.receiver import Receiver
from rtcfc_streams.source import SourceNotice
from rtcfc_streams.threads import Background
from rtcfc_streams.timing import Line

_CLOSE_S = 0.4


class LiveStream:
    """Finds a stream and receives it in the background, from the first `read` until `close`.

    A stream is named by its name, its source id, `name@host` or its uid. With no `name`, the only signal
    stream is taken. `emg_stream` adds a last channel. `marker_streams` of None means all that are in reach.
    """

    def __init__(
        self,
        name: str | None = None,
        *,
        emg_stream: str | None = None,
        marker_streams: Sequence[str] | None = None,
        buffer_s: float = 60.0,
    ) -> None:
        if emg_stream and emg_stream == name:
            raise InputError(
                f"'{name}' is named as both signal and EMG stream. For a channel of it, use --emg."
            )
        load_pylsl()
        self.info: StreamInfo | None = None
        self.speed = 1.0
        self._name, self._emg_name, self._buffer_s = name, emg_stream, buffer_s
        self._stop = threading.Event()
        self._threads: list[Background] = []
        self._backlog = Backlog()
        self._scanner = StreamScanner(self._stop)
        self._markers = MarkerListener(marker_streams, self._scanner, self._backlog.post)
        self._main: Receiver | None = None
        self._emg: EmgChannel | None = None
        self._codes: CodeChannels | None = None
        self._marker_streams = marker_streams or ()
        self._next_sample = 0

    @property
    def dropped_samples(self) -> int:
        return self._backlog.dropped_samples

    def read(self, timeout_s: float) -> list[Chunk | SourceNotice]:
        if not self._threads:
            # Not sooner, or samples would pile up while the reader is still getting ready.
            self._start("lsl-scanner", self._scanner.run)
            self._start("lsl-signal", self._receive_signal)
        items = self._backlog.read(timeout_s)
        if self.info is None or (line := self._line) is None:
            return items
        if items and isinstance(chunk := items[-1], Chunk):
            self._next_sample = chunk.start_sample + len(chunk.samples)
            chunk = self._completed(chunk)
            samples = self._with_emg(chunk, line) if self._emg_name else chunk.samples
            markers = chunk.markers + self._markers.take(line, self.info.rate_hz)
            assert self._main
            items[-1:] = self._main.timeline.alignments(self._next_sample, time.time() - time.perf_counter())
            items.append(Chunk(samples, chunk.start_sample, markers))
        elif not items and (markers := self._markers.take(line, self.info.rate_hz)):
            items.append(Chunk(np.empty((0, self.info.n_channels), np.float32), self._next_sample, markers))
        return items

    def streams_in_reach(self) -> Sequence[FoundStream]:
        """As of the last scan. Does not wait."""
        return scan.streams if (scan := self._scanner.latest) else ()

    def clock_at(self, time_s: float) -> float:
        if self.info is None or (line := self._line) is None:
            return time.perf_counter() + time_s / self.speed
        return line.clock_at(time_s * self.info.rate_hz)

    def close(self) -> None:
        self._stop.set()
        deadline = time.monotonic() + _CLOSE_S
        for thread in self._threads:
            thread.wait(max(0.0, deadline - time.monotonic()))

    @property
    def _line(self) -> Line | None:
        return self._main.timeline.line if self._main else None

    def _completed(self, chunk: Chunk) -> Chunk:
        """For a source that has more to add to what it has put in the backlog."""
        return replace(chunk, markers=self._codes.markers_in(chunk)) if self._codes else chunk

    def _with_emg(self, chunk: Chunk, line: Line) -> Samples:
        first_at = line.clock_at(chunk.start_sample)
        n_samples = len(chunk.samples)
        emg = self._emg.at(first_at, line.period_s, n_samples) if self._emg else np.full(n_samples, np.nan)
        return np.concatenate([chunk.samples, emg[:, None]], axis=1, dtype=chunk.samples.dtype)

    def _start(self, name: str, work: Callable[[], None]) -> None:
        thread = Background(name, work, self._backlog.post)
        thread.start()
        self._threads.append(thread)

    def _receive_signal(self) -> None:
        said = ""
        for streams in self._scanner.scans():
            emg = choose_signal(streams, self._emg_name, "--emg-stream") if self._emg_name else None
            if found := choose_signal([stream for stream in streams if stream != emg], self._name):
                with contextlib.suppress(ConnectionError):
                    self._connect(found, emg)
            if isinstance(self._main, LslReceiver):
                return self._main.run(self._stop)
            if (message := waiting_message(streams, self._name)) != said:
                self._backlog.post(SourceNotice("waiting", said := message))
        return None

    def _connect(self, found: FoundStream, emg: FoundStream | None) -> None:
        inlet = Inlet(found, self._buffer_s)
        info = inlet.description.info
        if EVENT_CODE in info.units and not inlet.description.is_replay:  # A replay sends its markers.
            self._codes = CodeChannels(info, self._marker_streams, self._backlog.post)
        if self._emg_name:
            info = with_emg(info, Inlet(emg, self._buffer_s).description.info if emg else None)
        self._main = LslReceiver(
            inlet, self._scanner, self._backlog, self._backlog.post, self._markers.join_replay
        )
        self.speed = inlet.description.speed
        details = {"stream": found.name, "source_id": found.source_id, "host": found.host}
        self._begin(info, SourceNotice("connected", f"Connected to {found}.", details))

    def _begin(self, info: StreamInfo, connected: SourceNotice) -> None:
        self.info = info
        self._backlog.post(connected)
        self._start("lsl-markers", self._markers.run)
        if self._emg_name:
            self._start("lsl-emg", self._receive_emg)

    def _receive_emg(self) -> None:
        said = ""
        for streams in self._scanner.scans():
            message = f"Waiting for the stream '{self._emg_name}'."
            try:
                if found := choose_signal(streams, self._emg_name, "--emg-stream"):
                    receiver = LslReceiver(
                        Inlet(found, self._buffer_s), self._scanner, Backlog(), self._tell_of_emg
                    )
                    self._emg = EmgChannel(receiver)
                    self._tell_of_emg(SourceNotice("connected", f"Connected to {found}."))
                    return receiver.run(self._stop)
            except (InputError, ConnectionError) as error:
                message = str(error)
            if message != said:
                self._tell_of_emg(SourceNotice("waiting", said := message))
        return None

    def _tell_of_emg(self, notice: SourceNotice) -> None:
        details = notice.details | {"role": "emg", "stream": self._emg_name, "event": notice.kind}
        self._backlog.post(SourceNotice("side_stream", f"EMG: {notice.message}", details))
