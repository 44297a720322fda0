"""The trigger process's end of the analysis process. Nothing here keeps a trigger waiting."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from rtcfc.live.messages import (
    HEARTBEAT_S,
    Batch,
    End,
    Finished,
    Markers,
    Permits,
    Progress,
    Setup,
    join_chunks,
)
from rtcfc.outputs.base import Command
from rtcfc.processes import Child
from rtcfc_streams import Chunk
from rtcfc_streams.threads import Background

ANALYSIS_MODULE = "rtcfc.live.analysis_process"
_CLOSING_S = 30.0
"""The analysis may have two seconds of signal left, and gives a slow disk ten."""
_EXITING_S = 5.0
_MAX_WAITING = 4
"""Batches that the socket has not taken yet. Beyond that, the trigger loop makes the next one larger."""


class AnalysisLink:
    """Starts the process. One thread writes to it, and another reads, and calls `on_message`."""

    def __init__(self, setup: Setup, on_message: Callable[[Command | Permits | Markers], None]) -> None:
        self.folders: dict[str, str] = {}
        """By animal, where its run is being written."""
        self.finished: Finished | None = None
        self.is_open = threading.Event()
        """Set once its run is, or once it has ended."""
        self.has_ended = threading.Event()
        self.silent_s = 0.0
        self._on_message = on_message
        self._checked_s = time.monotonic()
        self._next_sample = 0
        """How far the analysis has got."""
        self._unanalysed: deque[Chunk] = deque()
        self._n_unanalysed = 0
        self._waiting: queue.Queue[Setup | Batch | End] = queue.Queue()
        self._waiting.put(setup)
        self._child = Child(ANALYSIS_MODULE, has_terminal=True)
        self._threads = [
            Background("to the analysis", self._write, lambda _: None),  # The reader finds it gone too.
            Background("from the analysis", self._read, self._on_end),
        ]
        for thread in self._threads:
            thread.start()

    @property
    def has_room(self) -> bool:
        return self._waiting.qsize() < _MAX_WAITING

    def count_unanalysed(self) -> int:
        """How many of the samples that were sent the analysis has still to take."""
        while self._unanalysed and self._unanalysed[0].start_sample < self._next_sample:
            self._n_unanalysed -= len(self._unanalysed.popleft().samples)
        return self._n_unanalysed

    def unanalysed(self) -> list[Chunk]:
        """Those samples, for an analysis that takes over."""
        self.count_unanalysed()
        return list(self._unanalysed)

    def send(self, batch: Batch) -> None:
        chunks = [item for item in batch.items if isinstance(item, Chunk)]
        self._unanalysed.extend(chunks)
        self._n_unanalysed += sum(len(chunk.samples) for chunk in chunks)
        self._waiting.put(batch)

    def count_silence(self) -> None:
        """Call it often. A long time between two calls was a stall of this process, and counts little."""
        now_s = time.monotonic()
        self.silent_s += min(now_s - self._checked_s, HEARTBEAT_S)
        self._checked_s = now_s

    def close(self, end: End, *, waits: bool = True) -> None:
        """When it returns, the process is gone. Unless it `waits`, the run is not closed first."""
        self._waiting.put(end)
        if waits:
            self.has_ended.wait(_CLOSING_S)
        self._child.end(_EXITING_S if self.finished else 0)
        for thread in self._threads:
            thread.stop(_EXITING_S)

    def _write(self) -> None:
        while True:
            message = self._waiting.get()
            if isinstance(message, Batch):
                message = replace(message, items=join_chunks(message.items))
            self._child.send(message)
            if isinstance(message, End):
                return

    def _read(self) -> None:
        while not isinstance(message := self._child.receive(), Finished):
            self.silent_s = 0.0
            if isinstance(message, Progress):
                self._next_sample = message.next_sample
                self.folders = message.folders or self.folders
                self.is_open.set()
            else:
                self._on_message(message)
        self.finished = message
        self._on_end()

    def _on_end(self, error: Exception | None = None) -> None:
        self.has_ended.set()
        self.is_open.set()
