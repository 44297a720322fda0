"""Follows one LSL signal stream through outages and restarts, into a backlog."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Sequence

from rtcfc_streams.backlog import Backlog
from rtcfc_streams.lsl.discovery import FoundStream, Lookout, Survey
from rtcfc_streams.lsl.identity import Identity
from rtcfc_streams.lsl.inlet import Inlet
from rtcfc_streams.receiver import POLL_S, SILENCE_S, Receiver
from rtcfc_streams.source import SourceNotice
from rtcfc_streams.timing import Timeline

_REOPEN_S = 10.0
"""After a cable has been out, a connection can be dead without either end knowing."""
_NAP_SHARE = 0.85
"""Of a batch. While a pull waits, liblsl wakes it for every single sample."""


class LslReceiver(Receiver):
    """`run` belongs on a thread of its own. `before_open` is called before samples start to flow.

    Waking for a chunk costs more than the chunk does, so samples can be taken `batch_s` at a time.
    """

    def __init__(
        self,
        inlet: Inlet,
        lookout: Lookout,
        backlog: Backlog,
        notify: Callable[[SourceNotice], None],
        before_open: Callable[[Inlet], None] = lambda inlet: None,
        batch_s: float = 0.0,
    ) -> None:
        found, description = inlet.found, inlet.description
        self.description = description
        timeline = Timeline(found.rate_hz, description.speed, exact=description.is_replay)
        super().__init__(found.name, timeline, backlog, notify)
        self._identity = Identity(found, description)
        self._lookout, self._before_open = lookout, before_open
        self._batch_s = batch_s
        self._batch_samples = max(1, round(batch_s * found.rate_hz))
        self._patience_s = POLL_S + 1.5 * batch_s
        self._nap_s = _NAP_SHARE * batch_s / description.speed
        self._n_pulled, self._nap_until = 0, 0.0
        self._buffer_s = inlet.wanted_s
        self._survey: Survey | None = None
        self._heard_at = self._relieved_until = -math.inf
        self._pulling = threading.Lock()
        backlog.allocate(
            round(inlet.buffer_s * found.rate_hz), description.gains, found.format, found.rate_hz
        )
        self._inlet: Inlet | None = None
        self._open(inlet)

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            relieved_s = 0 if self._lost else self._relieved_until - time.perf_counter()
            if self._inlet and relieved_s <= 0:
                with self._pulling:
                    self._pull(self._patience_s)
            else:
                stop.wait(max(relieved_s, POLL_S))
            if (survey := self._lookout.latest) and survey is not self._survey:
                if self._lost:
                    self._look_for_return(survey.streams, self._survey.streams if self._survey else ())
                    self._survey = survey
                elif self._heard_at > survey.ended_at:
                    self._identity.note_twins(survey.streams)
                    self._survey = survey
        self._inlet = None

    def pull_here(self, timeout_s: float) -> bool:
        return self._relieve(0, min(timeout_s, POLL_S))

    def rest(self, duration_s: float) -> None:
        """Samples wait in liblsl, if they will fit one pull, until just before a batch is complete."""
        n_batches = math.ceil(duration_s / self._batch_s) if self._batch_s else 0
        fits = (inlet := self._inlet) and 0 < n_batches * self._batch_samples < 0.8 * inlet.max_samples
        rest_s = (n_batches - 1) * self._batch_s + self._nap_s
        if not (fits and not self._silent_s and self._relieve(rest_s, self._patience_s, n_batches)):
            time.sleep(duration_s)

    def _relieve(self, rest_s: float, timeout_s: float, n_batches: int = 1) -> bool:
        """Rest and pull in place of the receiver's thread, unless that is still busy, or in an outage."""
        self._relieved_until = time.perf_counter() + rest_s + timeout_s + POLL_S
        if not self._pulling.acquire(timeout=rest_s):
            return False
        try:
            if self._lost:
                return False
            self._nap_until = max(self._nap_until, self._heard_at + rest_s)
            self._pull(timeout_s, n_batches)
            self._relieved_until = time.perf_counter() + 2 * POLL_S
            return True
        finally:
            self._pulling.release()

    def _open(self, inlet: Inlet) -> None:
        self._before_open(inlet)
        inlet.open()
        self._inlet, self._silent_s, self._corrected = inlet, 0.0, False

    def _pull(self, timeout_s: float, n_batches: int = 1) -> None:
        if not (inlet := self._inlet):
            return
        if (nap_s := self._nap_until - time.perf_counter()) > 0:
            time.sleep(nap_s)
        try:
            samples, stamps = inlet.pull(
                timeout_s, n_batches * self._batch_samples - self._n_pulled % self._batch_samples
            )
        except ConnectionError:
            self._lose("has closed")
            self._inlet = None
            return
        now = time.perf_counter()
        if len(stamps):
            self._n_pulled += len(stamps)
            # Only after a whole batch and no more: else the rest is due sooner, or there is a backlog.
            self._nap_until = now + self._nap_s * (len(stamps) == n_batches * self._batch_samples)
            self.backlog.store(samples)
            if n_batches > 1:
                self._deliver(self.timeline.add_pile(stamps, now, self._batch_samples))
            else:
                self._deliver(self.timeline.add(stamps, now))
            self._silent_s, self._heard_at = 0.0, now
        else:
            self._count_silence(waited_s=timeout_s)
        if not self._corrected and (correction_s := inlet.clock_correction_s()) is not None:
            self.timeline.correct(correction_s)
            self._corrected = True

    def _look_for_return(self, streams: Sequence[FoundStream], before: Sequence[FoundStream]) -> None:
        if self._inlet and self._silent_s < SILENCE_S:
            return  # Newly opened, or its first samples are being placed.
        identity = self._identity
        if len(lookalikes := identity.lookalikes(streams)) > 1:
            if len(lookalikes.intersection(before)) < 2:
                return  # One survey can catch a stream both before and after a restart.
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
