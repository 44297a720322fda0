"""Follows one LSL signal stream through outages and restarts, into a backlog."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Sequence

from rtcfc_streams.backlog import Backlog
from rtcfc_streams.lsl.discovery import FoundStream, Scan, StreamScanner
from rtcfc_streams.lsl.identity import Identity
from rtcfc_streams.lsl.inlet import Inlet
from rtcfc_streams.receiver import POLL_S, SILENCE_S, Receiver
from rtcfc_streams.source import SourceNotice
from rtcfc_streams.timing import Timeline

_REOPEN_S = 10.0
"""After a cable has been out, a connection can be dead without either end knowing."""


class LslReceiver(Receiver):
    """`run` belongs on a thread of its own. `before_open` is called before samples start to flow.

    Samples are pulled as soon as they come, since liblsl drops those that wait when a stream closes.
    """

    def __init__(
        self,
        inlet: Inlet,
        scanner: StreamScanner,
        backlog: Backlog,
        notify: Callable[[SourceNotice], None],
        before_open: Callable[[Inlet], None] = lambda inlet: None,
    ) -> None:
        found, description = inlet.found, inlet.description
        self.description = description
        timeline = Timeline(found.rate_hz, description.speed, exact=description.is_replay)
        super().__init__(found.name, timeline, backlog, notify)
        self._identity = Identity(found, description)
        self._scanner, self._before_open = scanner, before_open
        self._buffer_s = inlet.wanted_s
        self._scan: Scan | None = None
        self._heard_at = -math.inf
        backlog.allocate(
            round(inlet.buffer_s * found.rate_hz), description.gains, found.format, found.rate_hz
        )
        self._inlet: Inlet | None = None
        self._open(inlet)

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            if self._inlet:
                self._pull(self._inlet)
            else:
                stop.wait(POLL_S)
            if (scan := self._scanner.latest) and scan is not self._scan:
                if self._lost:
                    self._look_for_return(scan.streams, self._scan.streams if self._scan else ())
                    self._scan = scan
                elif self._heard_at > scan.ended_at:
                    self._identity.note_twins(scan.streams)
                    self._scan = scan
        self._inlet = None

    def _open(self, inlet: Inlet) -> None:
        self._before_open(inlet)
        inlet.open()
        self._inlet, self._silent_s, self._corrected = inlet, 0.0, False

    def _pull(self, inlet: Inlet) -> None:
        try:
            samples, stamps = inlet.pull(POLL_S)
        except ConnectionError:
            self._lose("has closed")
            self._inlet = None
            return
        now = time.perf_counter()
        if len(stamps):
            self.backlog.store(samples)
            self._deliver(self.timeline.add(stamps, now))
            self._silent_s, self._heard_at = 0.0, now
        else:
            self._count_silence()
        if not self._corrected and (correction_s := inlet.clock_correction_s()) is not None:
            self.timeline.correct(correction_s)
            self._corrected = True

    def _look_for_return(self, streams: Sequence[FoundStream], before: Sequence[FoundStream]) -> None:
        if self._inlet and self._silent_s < SILENCE_S:
            return  # Newly opened, or its first samples are being placed.
        identity = self._identity
        if len(lookalikes := identity.lookalikes(streams)) > 1:
            if len(lookalikes.intersection(before)) < 2:
                return  # One scan can catch a stream both before and after a restart.
            identity.note_twins(streams)
        for found in identity.namesakes(streams):
            with contextlib.suppress(ConnectionError):
                if not (objection := identity.objection(found) or self._switch_to(found)):
                    return
                identity.dismiss(found)
                message = (
                    f"A stream named '{found.name}' is in reach but is not used: {objection}. "
                    "Restore the first stream, or start a new run for this one."
                )
                self._notify(SourceNotice("stream_refused", message, {"source_id": found.source_id}))
        if identity.found in streams and (not self._inlet or self._silent_s > _REOPEN_S):
            with contextlib.suppress(ConnectionError):
                self._open(Inlet(identity.found, self._buffer_s))

    def _switch_to(self, found: FoundStream) -> str | None:
        """Carry on with a restarted source, or say what stands against it."""
        inlet = Inlet(found, self._buffer_s)
        if objection := self._identity.objection_to_description(inlet.description):
            return objection
        self._open(inlet)
        self._deliver(self.timeline.restart())
        self._identity.adopt(found)
        self._return_note = " It was restarted."
        if self._identity.is_anonymous:
            self._return_note += (
                " Having no source id, it was known by its name, computer, rate and channels."
            )
        return None
