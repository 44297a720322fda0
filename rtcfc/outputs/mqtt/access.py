"""Finds out what the broker's access list keeps from a monitor.

Mosquitto grants every subscription and then withholds the messages, and it drops a forbidden trigger without
a word. So besides the refusals that a broker admits, this listens for the monitor's own messages.
"""

import time

from rtcfc.events import Alert
from rtcfc.events.base import Severity
from rtcfc.outputs.base import Post

ECHO_WITHIN_S = 2.0
_DEAF = "does not pass on commands, so `disarm` from MQTT would not be heard"
_UNCHECKED = "refuses the monitor's check of its commands, so `disarm` from MQTT may not be heard"
_NO_TRIGGERS = "does not pass on triggers"
_REFUSED = "refuses the monitor's messages"


class Access:
    """Topics are named by their last level."""

    def __init__(self, topics: str, post: Post, trigger_severity: Severity) -> None:
        self._cure = f"In its access list, give this user `topic readwrite {topics}`."
        self._post, self._trigger_severity = post, trigger_severity
        self._denied: dict[str, str] = {}
        self._awaited_s: dict[str, float] = {}
        self._heard: set[str] = set()
        self._n_triggers_sent = 0
        self._n_triggers_heard = 0
        self._trigger_excused_s = time.monotonic()
        """When a trigger was last heard, or could not have been."""
        self.problem = ""

    def reset(self) -> None:
        """What was under way when the link broke says nothing about access."""
        self._awaited_s = {}
        self._trigger_excused_s = time.monotonic()

    def subscription_refused(self) -> None:
        self._set("command", _DEAF)

    def published(self, leaf: str, is_accepted: bool) -> None:
        """The broker has acknowledged a message, so it has dealt with all that came before."""
        if leaf != "command":
            self._set(leaf, "" if is_accepted else _REFUSED)
        elif not is_accepted:
            self._awaited_s.pop(leaf, None)
            if leaf not in self._heard and leaf not in self._denied:
                self._set(leaf, _UNCHECKED)
        for awaited, since_s in self._awaited_s.copy().items():
            if time.monotonic() - since_s > ECHO_WITHIN_S and leaf == "status":
                self._set(awaited, _DEAF if awaited == "command" else _NO_TRIGGERS)

    def expect(self, leaf: str) -> None:
        """Before publishing a message that should come back."""
        # A user who may read nothing but commands does no harm, and hears no trigger either way.
        if leaf == "command" or "status" in self._heard:
            self._awaited_s.setdefault(leaf, time.monotonic())

    def note_triggers(self, n_sent: int) -> None:
        """The count comes from another process, so the echo may have come before it."""
        has_risen = n_sent > self._n_triggers_sent
        self._n_triggers_sent = n_sent
        is_quiet = time.monotonic() - self._trigger_excused_s > ECHO_WITHIN_S
        if has_risen and is_quiet and n_sent > self._n_triggers_heard:
            self.expect("trigger")

    def forget(self, leaf: str) -> None:
        self._awaited_s.pop(leaf, None)

    def heard(self, leaf: str) -> None:
        self._heard.add(leaf)
        if leaf == "trigger":
            self._n_triggers_heard += 1
            self._trigger_excused_s = time.monotonic()
        if leaf != "status":
            self.forget(leaf)
            self._set(leaf, "")

    def _set(self, leaf: str, fault: str) -> None:
        before = self._denied.pop(leaf, "")
        is_news = fault not in (before, *self._denied.values())
        if fault:
            self._denied[leaf] = fault
        faults = sorted(set(self._denied.values()))
        self.problem = f"The MQTT broker {', and '.join(faults)}. {self._cure}" if faults else ""
        if fault and is_news:
            severity = self._trigger_severity if leaf == "trigger" else "warning"
            message = f"The MQTT broker {fault}. {self._cure}"
            self._post(Alert(0.0, "broker_denied", message, {"topic": leaf}, severity=severity))
        elif before and not faults:
            message = "The MQTT broker passes on the monitor's messages and commands again."
            self._post(Alert(0.0, "broker_allowed", message, severity="info", ends="broker_denied"))
