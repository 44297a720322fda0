"""One animal's part of a live run: samples through its engine, to its outputs."""

import math
import queue
import time
import traceback
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace
from itertools import count

from rtcfc.config import Config
from rtcfc.engine import Engine
from rtcfc.engine.states.model import StateModel
from rtcfc.events import Alert, Event, Fault, Notice, Status, numbered
from rtcfc.events.base import Severity
from rtcfc.events.untrusted import untrusted_after
from rtcfc.live.destinations import destinations
from rtcfc.live.dispatcher import Dispatcher, TriggerOutput
from rtcfc.live.worker import Urgency, Worker
from rtcfc.outputs.base import Command, Output
from rtcfc.outputs.leeway import LEEWAY, staggered
from rtcfc.outputs.lsl import LslOutput
from rtcfc.outputs.run_folder import RunFolderOutput
from rtcfc_streams import Chunk, Marker
from rtcfc_streams.source import Source, SourceNotice

_STATUS_S = 0.5
_FAILURE_ALERT_S = 300.0
_LAGGING_S = 3.0
_CAUGHT_UP_S = 1.0
_UNHEARD_S = 3.0
_ALERTS: dict[str, Severity] = {
    "signal_lost": "alarm",
    "rate_mismatch": "alarm",
    "stream_refused": "warning",
    "overrun": "warning",
    "channels_changed": "warning",
    "coarse_blocks": "warning",
}
_RECOVERIES = {"signal_restored": "signal_lost", "rate_restored": "rate_mismatch"}
_CONNECTION = {"waiting", "connected", "signal_restored", "side_stream", "ended"}


class Monitor:
    """Add `outputs`, then give it to `run_loop`. Other threads reach it through `post`."""

    def __init__(self, source: Source, config: Config, model: StateModel | None = None) -> None:
        self.outputs: list[Output] = []
        self.source = source
        self.config = config
        self._model = model
        self._engine: Engine | None = None
        self._dispatcher: Dispatcher | None = None
        self._working: Future[list[Event]] | None = None
        self._inbox: queue.SimpleQueue[Command | Event] = queue.SimpleQueue()
        self._alert_ids = count(1)
        self._failed: dict[str, str] = {}
        self.is_running = True
        self.is_urgent = False
        """A phase rule on a real animal cannot wait for a block to be measured."""
        self.worker: Worker | None = None
        """With one, `catch_up` only begins the work, and `collect` must follow."""
        self.is_watched = True
        """By a view or through a broker."""
        self._failure_due = self._unheard_due = 0.0
        self._is_lagging = False
        self._untrusted: dict[str, Fault] = {}
        self._is_logged_as_armed = self._has_disarmed_itself = False
        self._silence = "Looking for the stream."
        self._invalidity = ""
        self._status_due = 0.0

    def route_triggers(self, outputs: Mapping[str, TriggerOutput]) -> None:
        """Without this, every trigger is a dry run."""
        self._dispatcher = Dispatcher(self.config, self.source, outputs, self.post)

    def post(self, message: Command | Event) -> None:
        """Safe from any thread. All but `disarm` is safe from a signal handler too."""
        self._inbox.put(message)
        # At once, whatever the loop is busy with. An `arm` that waited for it could undo a later `disarm`.
        if isinstance(message, Command) and self._dispatcher:
            if message.action == "arm":
                self._dispatcher.arm()
            elif message.action == "disarm":
                self._dispatcher.disarm()

    def take(self, item: Chunk | SourceNotice) -> None:
        while self._working and not (isinstance(item, Chunk) and self._engine and self._engine.fits(item)):
            self.collect()
        self._send(self._on_chunk(item) if isinstance(item, Chunk) else self._on_notice(item))

    def catch_up(self) -> None:
        """The slow part of a chunk's work."""
        if self._engine and not self._working and (work := self._engine.slow_work()):
            if self.worker:
                self._working = self.worker.submit(work, *self._urgencies)
            else:
                self._conclude(lambda: work()())

    @property
    def _urgencies(self) -> tuple[Urgency, Urgency]:
        """Of the verdict and of the measures. A rule without a phase is decided on the measures."""
        if not (rules := self.config.rules):
            return Urgency.NONE, Urgency.NONE
        are_phase_locked = all(rule.phase_deg is not None for rule in rules)
        return Urgency.DECIDES, Urgency.HOLDS_UP if are_phase_locked else Urgency.DECIDES

    @property
    def is_working(self) -> bool:
        return self._working is not None

    @property
    def has_results(self) -> bool:
        return self._working is not None and self._working.done()

    def collect(self) -> None:
        working, self._working = self._working, None
        if working:
            if not working.done():
                LEEWAY.release()
            self._conclude(working.result)
            self.catch_up()

    def _collect_all(self) -> None:
        while self._working:
            self.collect()

    def _conclude(self, measured: Callable[[], list[Event]]) -> None:
        assert self._engine
        try:
            events = self._engine.conclude(measured())
        except Exception as error:
            events = self._on_failure(self._engine, error)
        if self._dispatcher and events:
            self._dispatcher.take_more(events)
        self._send(events)

    @property
    def can_wait(self) -> bool:
        """Whether no person, rule or program waits for the next hop."""
        if self.is_watched or self.config.rules or self._silence or not self._inbox.empty():
            return False
        return not any(isinstance(each, LslOutput) and each.has_any_listener for each in self.outputs)

    @property
    def is_recording(self) -> bool:
        return bool(self._folder and self._folder.storage.is_recording)

    def save(self) -> None:
        """Have what is waiting for the disk written now. It does not wait for that."""
        if self._folder:
            self._folder.hurry()

    @property
    def _folder(self) -> RunFolderOutput | None:
        return next((each for each in self.outputs if isinstance(each, RunFolderOutput)), None)

    @property
    def busy_from_s(self) -> float:
        return self._dispatcher.busy_from_s if self._dispatcher else math.inf

    @property
    def next_decision_s(self) -> float:
        return self._engine.rules.next_decision_s if self._engine else math.inf

    def stop_triggers(self) -> None:
        if self._dispatcher:
            self._dispatcher.close()

    def finish(self) -> None:
        """After `stop_triggers`, so that every trigger gets its result."""
        self._collect_all()
        if self._engine:
            self._send(self._engine.finish())
        self.attend()
        self.report()

    @property
    def has_started(self) -> bool:
        return self._engine is not None

    @property
    def time_s(self) -> float:
        return self._engine.time_s if self._engine else 0.0

    def _on_chunk(self, chunk: Chunk) -> list[Event]:
        assert self._engine, "a source says `connected` before its first chunk"
        if not self.worker:
            self._engine.measures.give_every_hop(not self.can_wait)
        try:
            events = self._engine.process(chunk)
        except Exception as error:  # a fault of ours costs a chunk, not the night
            self._collect_all()
            return self._on_failure(self._engine, error)
        if self._dispatcher and len(chunk.samples):
            self._dispatcher.take(
                events, chunk.start_sample / self._engine.layout.source.rate_hz, self.time_s
            )
        return events

    def _on_failure(self, engine: Engine, error: Exception) -> list[Event]:
        self.post(Command("disarm", "an internal error", is_automatic=True))
        events = engine.abandon("an internal error")
        if time.monotonic() >= self._failure_due:
            self._failure_due = time.monotonic() + _FAILURE_ALERT_S
            message = f"rtcfc met an internal error ({error!r}) and has started afresh. Please report it."
            details = {"trace": traceback.format_exc()}
            events.append(Alert(self.time_s, "internal_error", message, details, severity="alarm"))
        return events

    def _on_notice(self, notice: SourceNotice) -> list[Event]:
        self._status_due = 0.0
        events: list[Event] = []
        match notice.kind:
            case "connected":
                assert self.source.info
                self._engine = Engine(self.source.info, self.config, self._model)
                self._engine.is_hurried = True
                self._engine.may_run_ahead = self.worker is not None
                if self._dispatcher:
                    self._dispatcher.attach(self._engine.rules)
                events += self._engine.process([])
                self._silence = ""
            case "signal_restored":
                self._silence = ""
            case "waiting":
                self._silence = notice.message
            case "stream_refused" if self._silence:
                self._silence = notice.message
            case "signal_lost" if self._engine:
                self._silence = notice.message
                events += self._engine.interrupt("no signal")
            case "rate_mismatch" | "rate_restored" if self._engine:
                self._invalidity = notice.message if notice.kind == "rate_mismatch" else ""
                events += self._engine.invalidate("the sampling rate is wrong" if self._invalidity else None)
            case "ended":
                self.is_running = False
        alert = Alert(self.time_s, notice.kind, notice.message, notice.details)
        if notice.kind in _ALERTS:
            return [*events, replace(alert, severity=_ALERTS[notice.kind])]
        type = "connection" if notice.kind in _CONNECTION else notice.kind
        events.append(Notice(self.time_s, type, notice.message, {"kind": notice.kind, **notice.details}))
        if notice.kind in _RECOVERIES:
            events.append(replace(alert, severity="info", ends=_RECOVERIES[notice.kind]))
        return events

    def attend(self) -> None:
        """See to commands, and to what the outputs have posted."""
        # Only what is there by now: a flood of commands must not keep the loop from the signal.
        for _ in range(self._inbox.qsize()):
            message = self._inbox.get()
            if isinstance(message, Command):
                self._obey(message)
            else:
                is_dated_here = isinstance(message, Alert | Notice)
                self._send([replace(message, time_s=self.time_s) if is_dated_here else message])

    @property
    def is_status_due(self) -> bool:
        return time.monotonic() >= self._status_due

    def report(self) -> None:
        if self.is_status_due:
            self._status_due = time.monotonic() + (staggered(_STATUS_S) if self.worker else _STATUS_S)
            self._send(self._health())

    def _obey(self, command: Command) -> None:
        if command.action == "stop":
            self.is_running = False
        elif command.action == "mark":
            details: dict[str, object] = {"text": command.text, "origin": command.origin}
            self._send([Notice(self.time_s, "marker", command.text, details)])
            if self._engine:
                self._engine.rules.mark([Marker(self.time_s, command.text)])
        elif self.config.rules and (is_armed := command.action == "arm") != self._is_logged_as_armed:
            self._is_logged_as_armed, self._status_due = is_armed, 0.0
            message = f"{'Armed' if is_armed else 'Disarmed'} by {command.origin}."
            details = {"armed": is_armed, "origin": command.origin}
            self._send([Notice(self.time_s, "arming", message, details)])
            if command.is_automatic:
                message = f"The rig was disarmed by {command.origin}, and sends no trigger until it is armed."
                self._send([Alert(self.time_s, "disarmed", message, severity="alarm")])
            elif self._has_disarmed_itself:
                self._send([Alert(self.time_s, "armed_again", message, severity="info", ends="disarmed")])
            self._has_disarmed_itself = command.is_automatic

    def _health(self) -> list[Event]:
        events: list[Event] = []
        lag_s = None
        if not self._silence and self.time_s:
            lag_s = round(max(0.0, time.perf_counter() - self.source.clock_at(self.time_s)), 4)
            if lag_s > _LAGGING_S and not self._is_lagging:
                message = f"The monitor is {lag_s:.0f} s behind the signal, and is catching up."
                events.append(Alert(self.time_s, "lagging", message, {"lag_s": lag_s}))
            self._is_lagging = lag_s > (_CAUGHT_UP_S if self._is_lagging else _LAGGING_S)
        missed = self._dispatcher.missed if self._dispatcher else Counter()
        status = Status(
            self.time_s,
            "no_signal" if self._silence else "running",
            armed=bool(self._dispatcher and self._dispatcher.is_armed),
            lag_s=lag_s,
            speed=self.source.speed,
            dropped={
                "input": self.source.dropped_samples,
                **{each.name: each.dropped + missed[each.name] for each in self.outputs},
            },
            links={each.name: each.problem or "ok" for each in self.outputs} | self._failed,
            message=self._silence or self._invalidity,
            destinations=destinations(self.config, self.outputs) if self._dispatcher else (),
            storage=self._folder.storage if self._folder else None,
            untrusted={
                name: {"cause": fault.cause, "reason": fault.reason}
                for name, fault in self._untrusted.items()
            },
        )
        if status.destinations or not status.armed or self._silence:
            self._unheard_due = time.monotonic() + _UNHEARD_S
        elif time.monotonic() > self._unheard_due:
            self._unheard_due = math.inf
            message = (
                "The rig is armed, but triggers go nowhere: no stimulator, broker or listener is there. "
                "Connect one, or choose an output with `rtcfc setup`."
            )
            events.append(Alert(self.time_s, "triggers_unheard", message))
        return [*events, status]

    def _send(self, events: Sequence[Event]) -> None:
        for event in events:
            self._untrusted = untrusted_after(event, self._untrusted)
        if not events:
            return
        events = numbered(events, self._alert_ids)
        for output in self.outputs:
            try:
                output.send(events)
            except Exception as error:  # one broken output must not end the night's recording
                if output.name not in self._failed:
                    self._failed[output.name] = f"failed: {error}"
                    self.post(Alert(0, "output_failed", f"The {output.name} output failed: {error!r}."))
