"""The run folder as an output of the live monitor, which never waits for the disk."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from rtcfc.events import Alert, Coupling, Event, Notice, Signal, Status
from rtcfc.events.base import Storage
from rtcfc.outputs.base import Post, report_crash
from rtcfc.outputs.disk_gauge import DiskGauge
from rtcfc.run_folder.daily import DailyWriter
from rtcfc.run_folder.trust import SHORTEST_TRUST_S
from rtcfc.run_folder.writer import RunWriter
from rtcfc_streams.growing_file import is_full
from rtcfc_streams.threads import Background

_FLUSH_S = 0.5
_SYNC_S = 10.0
_MAX_WAITING_BYTES = 256_000_000
_EVENT_BYTES = 1000
"""Roughly, without its arrays."""
_CLOSING_S = 10.0
_FREE_SPACE = "Free some space on that disk."
_BRING_BACK = "Before you end the run, connect the drive again or put the folder back."


class RunFolderOutput:
    """Queues events, which a thread writes twice a second."""

    name = "disk"

    def __init__(self, writer: RunWriter | DailyWriter, post: Post, gauge: DiskGauge) -> None:
        self.problem = ""
        self.storage = Storage(str(writer.path.absolute()), writer.is_recording)
        self._writer = writer
        self._gauge = gauge
        self._faulty_s = -1.0
        self._post = post
        self._waiting: deque[Event] = deque()
        # Each counter has one writing thread, so neither needs a lock.
        self._bytes_in = self._bytes_out = self._n_refused = 0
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

    def close(self) -> None:
        self._thread.stop(_CLOSING_S)

    def _is_kept(self, event: Event) -> bool:
        if isinstance(event, Signal):
            if event.faults.any():
                self._faulty_s = event.time_s
            return self._writer.is_recording or event.time_s < self._faulty_s + 2 * SHORTEST_TRUST_S
        return event.is_logged if isinstance(event, Coupling) else not isinstance(event, Status)

    def _run(self) -> None:
        synced_s = time.monotonic()
        while not self._thread.stopping.wait(_FLUSH_S):
            is_sync_due = time.monotonic() - synced_s > _SYNC_S
            if not (self._waiting or self.problem or is_sync_due):
                continue
            is_written = self._write_waiting(self._writer.flush)
            folder = str(self._writer.path.absolute())
            self.storage = replace(self.storage, folder=folder, hours_left=self._gauge.hours_left())
            if is_written and is_sync_due:
                self._writer.sync()
                synced_s = time.monotonic()
        self._write_waiting(self._writer.close)

    def _write_waiting(self, commit: Callable[[], None]) -> bool:
        """Whether the disk took it. If not, the writer keeps it for the next try."""
        events = [self._waiting.popleft() for _ in range(len(self._waiting))]
        self._bytes_out += sum(map(_size, events))
        self._writer.add(events)
        try:
            commit()
        except OSError as error:
            self._report(error.strerror or str(error), _FREE_SPACE if is_full(error) else _BRING_BACK)
            return False
        if self.problem:
            self.problem = ""
            message = "The run folder is being written again."
            details = {"dropped": self.dropped}
            self._post(Notice(0, "disk", message, details))
            self._post(Alert(0, "disk_restored", message, details, severity="info", ends="disk"))
        return True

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
        return _EVENT_BYTES + event.samples.nbytes
    if isinstance(event, Coupling):
        # It has sums and counts, of its window and of its last second.
        return _EVENT_BYTES + 4 * event.histogram.sums.nbytes
    return _EVENT_BYTES
