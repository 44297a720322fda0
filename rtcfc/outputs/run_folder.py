"""The run folder as an output of the live monitor, which never waits for the disk."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from rtcfc.events import Alert, Coupling, Event, Notice, Signal, Status
from rtcfc.events.base import Storage
from rtcfc.outputs.base import Post, report_crash
from rtcfc.outputs.disk_gauge import DiskGauge
from rtcfc.outputs.leeway import LEEWAY, staggered
from rtcfc.run_folder.trust import SHORTEST_TRUST_S
from rtcfc.run_folder.writer import RunWriter
from rtcfc_streams.growing_file import is_full
from rtcfc_streams.threads import Background

_FLUSH_S = 0.5
_SYNC_S = 10.0
_MAX_WAITING_BYTES = 256_000_000
_CLOSING_S = 10.0
_FREE_SPACE = "Free some space on that disk."
_BRING_BACK = "Before you end the run, connect the drive again or put the folder back."


class RunFolderOutput:
    name = "disk"

    def __init__(self, writer: RunWriter, post: Post) -> None:
        self.problem = ""
        self.storage = Storage(str(writer.path.absolute()), writer.is_recording)
        self._writer = writer
        self._faulty_s = -1.0
        self._post = post
        self._waiting: deque[Event] = deque()
        # Each counter has one writing thread, so neither needs a lock.
        self._bytes_in = self._bytes_out = self._n_refused = 0
        self._woken, self._is_closed = threading.Event(), False
        self._thread = Background("run folder", self._run, self._on_crash)
        self._thread.start()

    @property
    def dropped(self) -> int:
        return self._n_refused + self._writer.dropped

    def send(self, events: Sequence[Event]) -> None:
        for event in events:
            if not self._is_kept(event):
                continue
            if self._bytes_in - self._bytes_out > _MAX_WAITING_BYTES:
                self._n_refused += 1
                self._report(
                    "it is too slow, and results are being lost",
                    "Record fewer channels, or to a faster disk.",
                )
            else:
                self._bytes_in += _size(event)
                self._waiting.append(event)

    def hurry(self) -> None:
        if self._waiting:
            self._woken.set()

    def close(self) -> None:
        self._is_closed = True
        self._woken.set()
        self._thread.stop(_CLOSING_S)

    def _is_kept(self, event: Event) -> bool:
        if isinstance(event, Signal):
            if event.faults.any():
                self._faulty_s = event.time_s
            return self._writer.is_recording or event.time_s < self._faulty_s + 2 * SHORTEST_TRUST_S
        return event.is_logged if isinstance(event, Coupling) else not isinstance(event, Status)

    def _run(self) -> None:
        synced_at = time.monotonic()
        is_last, gauge = False, DiskGauge(self._writer.path)
        while not is_last:
            self._woken.wait(staggered(_FLUSH_S))
            self._woken.clear()
            is_last = self._is_closed
            is_sync_due = time.monotonic() - synced_at > _SYNC_S
            if not (self._waiting or is_last or self.problem or is_sync_due):
                continue
            LEEWAY.wait()
            events = [self._waiting.popleft() for _ in range(len(self._waiting))]
            self._bytes_out += sum(map(_size, events))
            LEEWAY.run(partial(self._writer.add, events))
            self.storage = replace(self.storage, hours_left=gauge.hours_left())
            try:
                LEEWAY.run(self._writer.close if is_last else self._writer.flush)
            except OSError as error:
                self._report(error.strerror or str(error), _FREE_SPACE if is_full(error) else _BRING_BACK)
                continue
            if self.problem:
                self.problem = ""
                message, details = "The run folder is being written again.", {"dropped": self.dropped}
                self._post(Notice(0, "disk", message, details))
                self._post(Alert(0, "disk_restored", message, details, severity="info", ends="disk"))
            if is_sync_due and not is_last:
                self._writer.sync()
                synced_at = time.monotonic()

    def _on_crash(self, error: Exception) -> None:
        self.problem = report_crash(self._post, self.name, error)

    def _report(self, problem: str, cure: str) -> None:
        if not self.problem:
            message = (
                f"Cannot write to {self._writer.path}: {problem}. Monitoring goes on, and recent results "
                f"wait in memory. {cure}"
            )
            self._post(Alert(0, "disk", message, severity="alarm"))
        self.problem = problem


def _size(event: Event) -> int:
    if isinstance(event, Signal):
        return 1000 + event.samples.nbytes
    return 1000 + (4 * event.histogram.sums.nbytes if isinstance(event, Coupling) else 0)
