"""Publishes a monitor's events under `rtcfc/<rig>/`, and listens for its commands."""

import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import aiomqtt

from rtcfc.config.outputs import MqttSettings
from rtcfc.events import Alert, Coupling, Event, Notice, StateChange, Status
from rtcfc.events.base import Severity
from rtcfc.events.effect import StimulusEffect
from rtcfc.outputs.base import Command, Post, report_crash
from rtcfc.outputs.mqtt.access import Access
from rtcfc.outputs.mqtt.link import BrokerLink
from rtcfc.outputs.mqtt.messages import decode, encode, parse_command, topic
from rtcfc.outputs.mqtt.outbox import DELIVERY, Outbox, Outgoing

CHECK_INTERVAL_S = 60.0
TRIGGERS_LOST_AFTER_S = 4.0
"""The two connections retry independently, so that for triggers may come back a few seconds later."""
_SUBSCRIPTIONS = {"command": 1, "status": 1, "state": 0, "alert": 0, "trigger": 0}
"""The QoS by topic. Besides commands, these bring the echoes that `Access` listens for."""


class MqttOutput:
    """Everything but the triggers, which `MqttTriggers` publishes."""

    name = "mqtt"

    def __init__(
        self,
        settings: MqttSettings,
        rig: str,
        post: Post,
        *,
        animal: str | None = None,
        has_rules: bool = False,
        leads_to_stimulator: bool = False,
    ) -> None:
        self._severity: Severity = "alarm" if leads_to_stimulator else "warning"
        self._link_problem = "Connecting to the MQTT broker."
        self._access = Access(topic(rig, "#"), post, self._severity)
        self._animal = animal
        self._rig = rig
        self._post = post
        self._allow_arm = settings.allow_arm
        self._topics = {leaf: topic(rig, leaf) for leaf in [*DELIVERY, "trigger", "command"]}
        self._outbox = Outbox()
        self._is_closed = False
        self._complaints: set[str] = set()
        self._late_windows: list[Coupling] = []
        self._newest_window_s = 0.0
        self._status = Status(0.0, "no_signal")
        self._link = BrokerLink(
            settings,
            {self._topics[leaf]: qos for leaf, qos in _SUBSCRIPTIONS.items()},
            on_message=self._on_message,
            on_change=self._on_change,
            on_crash=self._on_crash,
            flush=self._flush,
            will=self._will,
        )
        # With nothing to disarm and no login, the command topic is spared the check.
        self._checks_commands = has_rules or bool(self._link.username)
        self._check_due_s = 0.0
        self._triggers_excused_s = time.monotonic()
        self._are_triggers_lost = False
        # Replaces whatever an earlier run left on the broker.
        self._queue("state", 0.0, {"state": "unknown", "previous": "unknown", "confidence": None})
        self._link.start()

    @property
    def problem(self) -> str:
        return self._link_problem or self._access.problem

    @property
    def dropped(self) -> int:
        return self._outbox.dropped

    def send(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, Status):
                self._status = event
                self._queue("status", event.time_s, self._status_fields(event))
            elif isinstance(event, StateChange):
                self._queue("state", event.time_s, asdict(event))
            elif isinstance(event, StimulusEffect):
                self._queue("stimulation", event.time_s, asdict(event) | {"message": event.sentence()})
            elif isinstance(event, Alert):
                self._queue("alert", event.time_s, asdict(event))
        if windows := [event for event in events if isinstance(event, Coupling) and event.is_logged]:
            self._queue_windows(windows)

    def note_triggers(self, n_sent: int, problem: str = "") -> None:
        """`MqttTriggers` has carried `n_sent` so far, which should all come back, and has this `problem`.

        It raises no alerts itself. So this does, where only its connection is down.
        """
        self._access.note_triggers(n_sent)
        if self._link_problem or not problem:
            if self._are_triggers_lost and not self._link_problem:
                message = "Triggers reach the MQTT broker again."
                self._post(Alert(0.0, "broker_restored", message, severity="info", ends="broker_lost"))
            self._triggers_excused_s = time.monotonic()
            self._are_triggers_lost = False
        elif (
            not self._are_triggers_lost
            and time.monotonic() - self._triggers_excused_s > TRIGGERS_LOST_AFTER_S
        ):
            self._are_triggers_lost = True
            message = f"Triggers need a second connection to the MQTT broker, which has failed. {problem}"
            self._post(Alert(0.0, "broker_lost", message, severity=self._severity))

    def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        if self._late_windows:
            self._queue("coupling", self._late_windows[-1].time_s, {}, self._late_windows)
        # A retained "rem" would go on driving whatever listens for it.
        last = self._outbox.retained["state"]
        if (state := last.fields["state"]) != "unknown":
            fields = {"state": "unknown", "previous": state, "confidence": None}
            self._queue("state", max(last.time_s, self._status.time_s), fields)
        if self._status.status != "offline":
            self.send([self._offline(self._status.message)])
        self._link.close()

    def _queue_windows(self, windows: list[Coupling]) -> None:
        """One message for each new second. A slow band's rows, which come later, ride along with the next."""
        for time_s in sorted({window.time_s for window in windows}):
            self._late_windows += [window for window in windows if window.time_s == time_s]
            if time_s > self._newest_window_s:
                self._queue("coupling", time_s, {}, self._late_windows)
                self._newest_window_s, self._late_windows = time_s, []

    def _queue(
        self, leaf: str, time_s: float, fields: dict[str, Any], windows: Sequence[Coupling] = ()
    ) -> None:
        self._outbox.put(Outgoing(leaf, time_s, time.time(), fields, windows))
        self._link.wake()

    async def _flush(self) -> None:
        if self._checks_commands and time.monotonic() >= self._check_due_s:
            await self._check_commands()
        while outgoing := self._outbox.take():
            qos, is_retained, _ = DELIVERY[outgoing.leaf]
            payload = outgoing.payload()
            sent_s = time.monotonic()
            if outgoing.leaf in _SUBSCRIPTIONS:
                self._access.expect(outgoing.leaf)
            try:
                await self._link.publish(self._topics[outgoing.leaf], payload, qos, is_retained)
            except BaseException:
                self._outbox.put_back(outgoing)
                raise
            if qos:
                self._access.acknowledged(sent_s)

    async def _check_commands(self) -> None:
        """Send the monitor a command that does nothing, to see whether it arrives."""
        self._check_due_s = time.monotonic() + CHECK_INTERVAL_S
        fields = {"command": "check", "monitor_id": self._link.identifier}
        self._access.expect("command")
        await self._link.publish(self._topics["command"], encode(self._status.time_s, time.time(), fields), 1)

    def _status_fields(self, status: Status) -> dict[str, Any]:
        return asdict(status) | {"monitor_id": self._link.identifier, "animal": self._animal}

    def _offline(self, message: str) -> Status:
        return replace(self._status, status="offline", armed=False, lag_s=None, links={}, message=message)

    def _will(self) -> aiomqtt.Will:
        status = self._offline("The monitor vanished without closing.")
        # The broker keeps this from the start, so it cannot say whether the rig was armed at the end.
        payload = encode(status.time_s, time.time(), self._status_fields(status) | {"armed": None})
        return aiomqtt.Will(self._topics["status"], payload, qos=1, retain=True)

    def _on_change(self, problem: str) -> None:
        was_down = self._outbox.set_down(bool(problem))
        self._link_problem = problem
        self._check_due_s = 0.0
        self._access.reset()
        if not problem and self._topics["command"] in self._link.refused_subscriptions:
            self._access.subscription_refused()
        if self._is_closed or (was_down and problem):
            return
        message = problem or f"Connected to the MQTT broker at {self._link.address}."
        self._post(Notice(0.0, "connection", message, {"output": self.name, "connected": not problem}))
        if problem:
            self._post(Alert(0.0, "broker_lost", problem, severity=self._severity))
        elif was_down:
            self._post(Alert(0.0, "broker_restored", message, severity="info", ends="broker_lost"))

    def _on_crash(self, error: Exception) -> None:
        self._outbox.set_down(True)
        self._link_problem = report_crash(self._post, self.name, error)

    def _on_message(self, message: aiomqtt.Message) -> None:
        leaf = message.topic.value.rpartition("/")[2]
        if not message.retain:  # A retained message is an earlier run's.
            self._access.heard(leaf)
        if leaf == "command":
            self._on_command(message)
        elif leaf == "status":
            self._on_status(message)

    def _on_status(self, message: aiomqtt.Message) -> None:
        status = decode(message.payload)
        is_another = status.get("monitor_id") not in (None, self._link.identifier)
        if is_another and not message.retain and status.get("status") != "offline":
            self._complain(
                "rig_name_shared",
                f"Another monitor on this broker is also called {self._rig!r}, so their messages are mixed. "
                "Give each its own `rig` in the configuration.",
            )

    def _on_command(self, message: aiomqtt.Message) -> None:
        if not message.payload:  # That is how a retained message is deleted.
            return
        action = parse_command(message.payload)
        if action is None and decode(message.payload).get("command") == "check":
            return
        if action is None:
            self._complain("command_refused", "Ignored an MQTT command that is neither arm nor disarm.")
        elif action == "arm" and message.retain:
            self._complain("command_refused", "Ignored an old `arm` that the MQTT broker had retained.")
        elif action == "arm" and not self._allow_arm:
            self._complain("command_refused", "Ignored `arm` from MQTT. Set allow_arm = true under [mqtt].")
        else:
            self._post(Command(action, self.name))

    def _complain(self, kind: str, message: str) -> None:
        """Once per run, since the cause is outside our control and may repeat without end."""
        if message not in self._complaints:
            self._complaints.add(message)
            self._post(Alert(0.0, kind, message))
