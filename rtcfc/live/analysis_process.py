"""The child process of a run with rules. It analyses, records and shows what the trigger process sends."""

import contextlib
import gc
import queue
import time
from collections import deque

from rtcfc.events import Alert
from rtcfc.live.messages import (
    HEARTBEAT_S,
    STALLED_S,
    Batch,
    End,
    Finished,
    Item,
    Markers,
    OutputStatus,
    Permits,
    Progress,
    Setup,
    TriggerProcessError,
    join_chunks,
)
from rtcfc.live.monitors import Monitors
from rtcfc.live.signals import stop_on_signals
from rtcfc.outputs.base import Command
from rtcfc.outputs.serial_ttl import switch_off
from rtcfc.processes import Connection
from rtcfc.trigger.messages import Arming
from rtcfc.trigger.permission import LEASE_S
from rtcfc_streams import InputError, StreamInfo
from rtcfc_streams.threads import Background

_MAX_BATCHES = 100
"""The trigger process waits for the analysis long before so many have piled up."""


class TriggerProcess:
    """The parent process, as the monitors' `Source` and `TriggerLink`. It watches that the parent lives."""

    def __init__(self, connection: Connection, setup: Setup) -> None:
        self.info: StreamInfo | None = None
        self.speed = 1.0
        self.dropped_samples = 0
        self.lead_s = 0.0
        self.wants_to_stop = False
        """A signal handler may set this."""
        self._connection = connection
        self._clock = (0.0, time.perf_counter())
        self._statuses: dict[str, OutputStatus] = {}
        self._folders: dict[str, str] = {}
        self._batches: queue.Queue[Batch | End | None] = queue.Queue(_MAX_BATCHES)
        """None says that the parent has gone."""
        self._taken: deque[Batch | End | None] = deque()
        self._is_over = False
        self._n_silences = 0
        self._monitors = Monitors(setup, self, self)
        self._receiver = Background("trigger process", self._receive, lambda _: self._batches.put(None))

    def run(self) -> Finished:
        self._receiver.start()
        return Finished(self._monitors.run(self._goes_on))

    def read(self, timeout_s: float) -> list[Item]:
        """All the signal that has come, so that an analysis which is behind takes more in each call."""
        if not self._taken:
            try:
                self._taken.append(self._batches.get(timeout=timeout_s))
            except queue.Empty:
                self._on_silence()
                return []
            self._taken.extend(self._batches.get() for _ in range(self._batches.qsize()))
        if not isinstance(self._taken[0], Batch):
            self._end(self._taken[0])
            return []
        self._on_life()
        items: list[Item] = []
        while self._taken and isinstance(batch := self._taken[0], Batch):
            self._taken.popleft()
            items += self._unpack(batch)
        return join_chunks(items)

    def clock_at(self, time_s: float) -> float:
        known_s, wall_s = self._clock
        return wall_s + (time_s - known_s) / self.speed

    def close(self) -> None:
        """The connection outlives the run, for its last message."""

    def send(self, message: Command | Permits | Markers | Progress) -> None:
        # If the parent has gone, `read` says so.
        with contextlib.suppress(OSError):
            self._connection.send(message)

    def status(self, animal: str) -> OutputStatus:
        return self._statuses.get(animal, OutputStatus())

    def _receive(self) -> None:
        while True:
            self._batches.put(self._connection.receive())

    def _goes_on(self) -> bool:
        """The parent ends the run, once it has switched the outputs off."""
        if self.wants_to_stop:
            self.send(Command("stop", "signal"))
        monitors = self._monitors.by_animal
        folders = {name: each.folder.storage.folder for name, each in monitors.items() if each.folder}
        next_sample = min(monitor.next_sample for monitor in monitors.values())
        self.send(Progress(next_sample, {} if folders == self._folders else folders))
        self._folders = folders
        return not self._is_over

    def _unpack(self, batch: Batch) -> list[Item]:
        self.info = self.info or batch.info
        self.speed = batch.speed
        self.dropped_samples = batch.dropped_samples
        self.lead_s = batch.lead_s
        self._clock = batch.clock
        self._statuses |= batch.statuses
        for animal, report in batch.reports:
            self._monitors.by_animal[animal].post(report)
        return batch.items

    def _end(self, end: End | None) -> None:
        self._is_over = True
        if end is None:
            self._switch_off()
            self._disarm("the death of the trigger process")
            raise TriggerProcessError("rtcfc's trigger process has died, or was killed")
        if end.error:
            raise InputError(end.error) if end.is_refusal else TriggerProcessError(end.error)

    def _on_silence(self) -> None:
        # Counting waits, not the clock, keeps a stall of this process from being blamed on the other.
        self._n_silences += 1
        if self._n_silences == round(LEASE_S / HEARTBEAT_S):
            self._switch_off()
        if self._n_silences == round(STALLED_S / HEARTBEAT_S):
            self._disarm("a stall of the trigger process")
            message = "rtcfc's trigger process does not answer, so no signal is read and no trigger is sent."
            self._monitors.post(Alert(0.0, "process_stalled", message, severity="alarm"))

    def _on_life(self) -> None:
        if self._n_silences >= round(STALLED_S / HEARTBEAT_S):
            message = "rtcfc's trigger process answers again."
            self._monitors.post(
                Alert(0.0, "process_resumed", message, severity="info", ends="process_stalled")
            )
        self._n_silences = 0

    def _switch_off(self) -> None:
        """The parent cannot do it, and not every stimulator does it by itself."""
        for monitor in self._monitors.by_animal.values():
            if monitor.is_armed:
                switch_off(monitor.config)

    def _disarm(self, origin: str) -> None:
        """A parent that comes back finds the command before it can send a trigger."""
        self._monitors.post(Command("disarm", origin, is_automatic=True))
        for monitor in self._monitors.by_animal.values():
            monitor.post(Arming(False, origin, is_automatic=True))


def main(parent: Connection) -> None:
    with contextlib.suppress(EOFError, ConnectionError):
        setup = parent.receive()
        # The garbage collector would otherwise now and then hold up a permit, to go through all the imports.
        gc.freeze()
        parent.send(_run(parent, setup))


def _run(parent: Connection, setup: Setup) -> Finished:
    try:
        process = TriggerProcess(parent, setup)
        with stop_on_signals(lambda: setattr(process, "wants_to_stop", True)):
            return process.run()
    except InputError as error:
        return Finished([], str(error), is_refusal=True)
    except Exception as error:
        return Finished([], repr(error))
