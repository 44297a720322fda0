"""Finds out what the broker's access list keeps from a monitor, by listening for the monitor's own messages.

Mosquitto grants every subscription and then withholds the messages, and it drops a forbidden one without
a word that aiomqtt would pass on.
"""

import math
import time

from rtcfc.events import Alert
from rtcfc.events.base import Severity
from rtcfc.outputs.base import Post

ECHO_WITHIN_S = 2.0
_NO_COMMANDS = "does not pass on commands, so `disarm` from MQTT may not be heard"
_NO_TRIGGERS = "does not pass on triggers"
_NO_MESSAGES = "does not pass on the monitor's messages"
_FAULTS = {"command": _NO_COMMANDS, "trigger": _NO_TRIGGERS}


class Access:
    """Topics are named by their last level, the leaf."""

    def __init__(self, topics: str, post: Post, trigger_severity: Severity) -> None:
        self.problem = ""
        self._cure = f"In its access list, give this user `topic readwrite {topics}`."
        self._post = post
        self._trigger_severity = trigger_severity
        self._faults: dict[str, str] = {}
        self._expected_s: dict[str, float] = {}
        """Since when an echo has been awaited."""
        self._may_read_results = False
        self._has_checked_commands = False
        self._n_triggers_sent = 0
        self._n_triggers_heard = 0
        self._triggers_missed_since_s = time.monotonic()

    def reset(self) -> None:
        """What was under way when the link broke says nothing about access."""
        self._expected_s = {}
        self._triggers_missed_since_s = time.monotonic()

    def subscription_refused(self) -> None:
        self._set_fault("command", _NO_COMMANDS)

    def expect(self, leaf: str) -> None:
        """Call before publishing a message that should come back."""
        if leaf == "command":
            self._has_checked_commands = True
        self._expected_s.setdefault(leaf, time.monotonic())

    def note_triggers(self, n_sent: int) -> None:
        """The count comes from another process, so the echo may have come before it."""
        has_risen = n_sent > self._n_triggers_sent
        self._n_triggers_sent = n_sent
        is_quiet = time.monotonic() - self._triggers_missed_since_s > ECHO_WITHIN_S
        if has_risen and is_quiet and n_sent > self._n_triggers_heard:
            self.expect("trigger")

    def heard(self, leaf: str) -> None:
        if leaf != "command" and not self._may_read_results:
            if time.monotonic() - self._expected_s.get("status", math.inf) > ECHO_WITHIN_S:
                self._expected_s = {}  # Reading has only now been allowed, so no earlier echo could come.
            self._may_read_results = True
        if leaf == "trigger":
            self._n_triggers_heard += 1
            self._triggers_missed_since_s = time.monotonic()
        self._expected_s.pop(leaf, None)
        self._set_fault(leaf, "")

    def acknowledged(self, sent_s: float) -> None:
        """The broker has answered a message of that time, so it has dealt with those well before it."""
        for leaf, since_s in self._expected_s.copy().items():
            if sent_s - since_s > ECHO_WITHIN_S and self._is_echo_needed(leaf):
                self._set_fault(leaf, _FAULTS.get(leaf, _NO_MESSAGES))

    def _is_echo_needed(self, leaf: str) -> bool:
        """A user who may read nothing but commands does no harm, and hears no other echo either way."""
        if leaf == "command" or self._may_read_results:
            return True
        return leaf == "status" and not self._has_checked_commands

    def _set_fault(self, leaf: str, fault: str) -> None:
        """An empty `fault` clears it. Each is announced once, however many topics have it."""
        before = set(self._faults.values())
        if fault:
            self._faults[leaf] = fault
        else:
            self._faults.pop(leaf, None)
        faults = sorted(set(self._faults.values()))
        self.problem = f"The MQTT broker {', and '.join(faults)}. {self._cure}" if faults else ""
        if fault and fault not in before:
            severity = self._trigger_severity if leaf == "trigger" else "warning"
            message = f"The MQTT broker {fault}. {self._cure}"
            self._post(Alert(0.0, "broker_denied", message, {"topic": leaf}, severity=severity))
        elif before and not faults:
            message = "The MQTT broker passes on the monitor's messages and commands again."
            self._post(Alert(0.0, "broker_allowed", message, severity="info", ends="broker_denied"))
