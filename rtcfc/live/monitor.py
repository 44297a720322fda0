"""One animal's part of a live run: samples through its analysis, to its outputs."""

import math
import queue
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import count
from typing import Protocol

from rtcfc.config import Config
from rtcfc.engine.analysis import Analysis
from rtcfc.engine.states.model import StateModel
from rtcfc.events import Alert, Event, Fault, Notice, StateChange, Status, TriggerResult, numbered
from rtcfc.events.base import Severity
from rtcfc.events.untrusted import untrusted_after
from rtcfc.live.messages import (
    FAILURE_ALERT_S,
    STATUS_S,
    Item,
    Markers,
    OutputStatus,
    Permits,
    internal_error,
)
from rtcfc.outputs.base import Command, Output
from rtcfc.outputs.mqtt.output import MqttOutput
from rtcfc.outputs.run_folder import RunFolderOutput
from rtcfc.run_folder.blinding import blinded
from rtcfc.trigger.messages import Arming, OutputFailure, Report
from rtcfc_streams import Chunk, Marker
from rtcfc_streams.source import Source, SourceNotice

_LAGGING_S = 3.0
_CAUGHT_UP_S = 1.0
_UNHEARD_S = 3.0
"""A broker or a listener may take a moment to connect."""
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


class TriggerLink(Protocol):
    """The way from the monitors to the trigger side and its outputs."""

    @property
    def lead_s(self) -> float:
        """How far ahead a phase must be predicted."""

    def send(self, message: Command | Permits | Markers) -> None:
        """From any thread."""

    def status(self, animal: str) -> OutputStatus: ...


class Monitor:
    """Add `outputs`, then give it to `run_loop`. Other threads reach it through `post`."""

    def __init__(
        self, animal: str, config: Config, source: Source, link: TriggerLink, model: StateModel | None = None
    ) -> None:
        self.animal = animal
        self.config = config
        self.outputs: list[Output] = []
        self.is_armed = False
        self._source = source
        self._link = link
        self.model = model
        self._analysis: Analysis | None = None
        self._inbox: queue.SimpleQueue[Command | Event | Report] = queue.SimpleQueue()
        self._alert_ids = count(1)
        self._failed_outputs: dict[str, str] = {}
        self._untrusted: dict[str, Fault] = {}
        self._status_due_s = self._failure_due_s = self._unheard_due_s = 0.0
        self._is_lagging = self._has_disarmed_itself = False
        self._silence = "Looking for the stream."
        self._invalidity = ""

    @property
    def has_started(self) -> bool:
        return self._analysis is not None

    @property
    def next_sample(self) -> int:
        return self._analysis.next_sample if self._analysis else 0

    @property
    def time_s(self) -> float:
        return self._analysis.time_s if self._analysis else 0.0

    @property
    def folder(self) -> RunFolderOutput | None:
        return next((each for each in self.outputs if isinstance(each, RunFolderOutput)), None)

    def post(self, message: Command | Event | Report) -> None:
        """Safe from any thread."""
        if isinstance(message, Command) and message.action != "mark":
            # At once, whatever the loop is busy with.
            self._link.send(replace(message, animal=self.animal))
        else:
            self._inbox.put(message)

    def attend(self) -> None:
        """See to what has been posted, and give the status if it is due."""
        # Only what is there by now: a flood of commands must not keep the loop from the signal.
        for _ in range(self._inbox.qsize()):
            self._send(self._on_message(self._inbox.get()))
        if time.monotonic() >= self._status_due_s:
            self._status_due_s = time.monotonic() + STATUS_S
            self._update_rules()
            self._send(self._health())

    def take(self, item: Item) -> None:
        self._send(self._on_chunk(item) if isinstance(item, Chunk) else self._on_notice(item))

    def finish(self) -> None:
        """After the trigger side has stopped, so that every trigger gets its result."""
        self.attend()
        if self._analysis:
            self._send(self._analysis.finish())
        self._status_due_s = 0.0
        self.attend()

    def _on_chunk(self, chunk: Chunk) -> list[Event]:
        analysis = self._analysis
        assert analysis, "a source says `connected` before its first chunk"
        events = self._guarded(lambda: analysis.process(chunk))
        if permits := analysis.rules.take_permits():
            self._link.send(Permits(self.animal, permits))
        return events

    def _guarded(self, step: Callable[[], list[Event]]) -> list[Event]:
        """A fault of ours costs a chunk and the arming, not the night."""
        assert self._analysis
        try:
            return step()
        except Exception as error:
            self.post(Command("disarm", "an internal error", is_automatic=True))
            events = self._analysis.abandon("an internal error")
            if time.monotonic() >= self._failure_due_s:
                self._failure_due_s = time.monotonic() + FAILURE_ALERT_S
                events.append(replace(internal_error(error), time_s=self.time_s))
            return events

    def _on_notice(self, notice: SourceNotice) -> list[Event]:
        self._status_due_s = 0.0
        events = self._follow_source(notice)
        alert = Alert(self.time_s, notice.kind, notice.message, notice.details)
        if notice.kind in _ALERTS:
            return [*events, replace(alert, severity=_ALERTS[notice.kind])]
        type = "connection" if notice.kind in _CONNECTION else notice.kind
        events.append(Notice(self.time_s, type, notice.message, {"kind": notice.kind, **notice.details}))
        if notice.kind in _RECOVERIES:
            events.append(replace(alert, severity="info", ends=_RECOVERIES[notice.kind]))
        return events

    def _follow_source(self, notice: SourceNotice) -> list[Event]:
        match notice.kind:
            case "connected":
                assert self._source.info
                self._analysis = Analysis(self._source.info, self.config, self.model)
                self._silence = ""
                self._unheard_due_s = time.monotonic() + _UNHEARD_S
                self._update_rules()
                return self._analysis.begin()
            case "signal_restored":
                self._silence = ""
            case "waiting":
                self._silence = notice.message
            case "stream_refused" if self._silence:
                self._silence = notice.message
            case "signal_lost" if self._analysis:
                self._silence = notice.message
                return self._analysis.interrupt("no signal")
            case "rate_mismatch" if self._analysis:
                self._invalidity = notice.message
                return self._analysis.invalidate("the sampling rate is wrong")
            case "rate_restored" if self._analysis:
                self._invalidity = ""
                return self._analysis.invalidate(None)
            case "ended":
                self.post(Command("stop", "the end of the recording"))
        return []

    def _on_message(self, message: Command | Event | Report) -> list[Event]:
        match message:
            case Command():
                return self._mark(message)
            case Alert() | Notice():
                return [replace(message, time_s=self.time_s)]
            case Event():
                return [message]
            case Arming():
                return self._on_arming(message)
            case OutputFailure():
                text = f"The {message.output} output failed ({message.error}), so the rig is disarmed."
                return [Alert(self.time_s, "output_failed", text, severity="alarm")]
        analysis = self._analysis
        assert analysis, "no trigger comes before the first chunk"
        return self._guarded(lambda: analysis.note([message]))

    def _mark(self, command: Command) -> list[Event]:
        time_s = self.time_s
        if self._silence and time_s:
            # The signal is paused, as for an injection. Its time goes on, and the pause will be a gap.
            time_s = round(time_s + self._lag_s() * self._source.speed, 3)
        if self._analysis:
            self._analysis.rules.mark([Marker(time_s, command.text)])
        return [Notice(time_s, "marker", command.text, {"text": command.text, "origin": command.origin})]

    def _on_arming(self, arming: Arming) -> list[Event]:
        if arming.is_armed == self.is_armed:
            return []
        self.is_armed = arming.is_armed
        self._status_due_s = 0.0
        if not arming.origin:
            return []
        message = f"{'Armed' if arming.is_armed else 'Disarmed'} by {arming.origin}."
        details = {"armed": arming.is_armed, "origin": arming.origin}
        events: list[Event] = [Notice(self.time_s, "arming", message, details)]
        if arming.is_automatic:
            message = f"The rig was disarmed by {arming.origin}, and sends no trigger until it is armed."
            events.append(Alert(self.time_s, "disarmed", message, severity="alarm"))
        elif self._has_disarmed_itself:
            events.append(Alert(self.time_s, "armed_again", message, severity="info", ends="disarmed"))
        self._has_disarmed_itself = arming.is_automatic
        return events

    def _update_rules(self) -> None:
        """Give the rules what only a live run knows."""
        if self._analysis and not self._silence:
            now = datetime.now()
            midnight = now.replace(hour=0, minute=0, second=0, microsecond=0)
            self._analysis.rules.set_time_of_day(self.time_s, (now - midnight).total_seconds())
            self._analysis.rules.automatic_lead_s = self._link.lead_s

    def _lag_s(self) -> float:
        return max(0.0, time.perf_counter() - self._source.clock_at(self.time_s))

    def _health(self) -> list[Event]:
        lag_s = round(self._lag_s(), 4) if self.time_s and not self._silence else None
        triggers = self._link.status(self.animal)
        problems = dict(triggers.problems)
        dropped = {"input": self._source.dropped_samples, **triggers.dropped}
        for output in self.outputs:
            problems[output.name] = output.problem or problems.get(output.name, "")
            dropped[output.name] = output.dropped + dropped.get(output.name, 0)
            if isinstance(output, MqttOutput):
                output.note_triggers(triggers.n_mqtt_triggers, triggers.problems.get("mqtt", ""))
        status = Status(
            self.time_s,
            "no_signal" if self._silence else "running",
            armed=self.is_armed,
            lag_s=lag_s,
            speed=self._source.speed,
            dropped=dropped,
            links={name: problem or "ok" for name, problem in problems.items()} | self._failed_outputs,
            message=self._silence or self._invalidity,
            destinations=triggers.destinations,
            storage=self.folder.storage if self.folder else None,
            untrusted={
                name: {"cause": fault.cause, "reason": fault.reason}
                for name, fault in self._untrusted.items()
            },
        )
        return [*self._check_lag(lag_s), *self._check_destinations(status), status]

    def _check_lag(self, lag_s: float | None) -> list[Event]:
        if lag_s is None:
            return []
        was_lagging = self._is_lagging
        self._is_lagging = lag_s > (_CAUGHT_UP_S if was_lagging else _LAGGING_S)
        if was_lagging or not self._is_lagging:
            return []
        message = f"The monitor is {lag_s:.0f} s behind the signal, and is catching up."
        return [Alert(self.time_s, "lagging", message, {"lag_s": lag_s})]

    def _check_destinations(self, status: Status) -> list[Event]:
        if status.destinations or not status.armed or self._silence:
            self._unheard_due_s = time.monotonic() + _UNHEARD_S
        if time.monotonic() <= self._unheard_due_s:
            return []
        self._unheard_due_s = math.inf
        message = (
            "The rig is armed, but triggers go nowhere: no stimulator, broker or listener is there. "
            "Connect one, or choose an output with `rtcfc setup`."
        )
        return [Alert(self.time_s, "triggers_unheard", message)]

    def _send(self, events: Sequence[Event]) -> None:
        if not events:
            return
        for event in events:
            self._untrusted = untrusted_after(event, self._untrusted)
        events = numbered(events, self._alert_ids)
        if markers := list(filter(_is_marked_on_lsl, events)):
            self._link.send(Markers(self.animal, markers))
        shown = blinded(events, self.config)
        for output in self.outputs:
            try:
                output.send(events if isinstance(output, RunFolderOutput) else shown)
            except Exception as error:  # One broken output must not end the night's recording.
                if output.name not in self._failed_outputs:
                    self._failed_outputs[output.name] = f"failed: {error}"
                    self.post(Alert(0, "output_failed", f"The {output.name} output failed: {error!r}."))


def _is_marked_on_lsl(event: Event) -> bool:
    return isinstance(event, StateChange) or (isinstance(event, TriggerResult) and event.outcome == "sham")
