"""Sums up each animal's day, so that silence from the monitor need not be taken on trust."""

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence

from rtcfc.config.times import next_occurrence
from rtcfc.events import Alert, Event, StateEstimate, Status, TriggerResult
from rtcfc.outputs.notify.rate_limiter import UNWELL, WELL, Notification

_STALE_S = 15.0
"""The monitor reports twice a second, so this long without a report means that it has stalled."""
_LEAST_DISK_H = 24


class DailySummary:
    """`names` says how the message names each animal. Only one thread at a time may use it."""

    def __init__(self, time_of_day: str, names: Mapping[str, str]) -> None:
        self._time_of_day, self._names = time_of_day, names
        self._since_unix_s = time.time()
        self._due_unix_s = next_occurrence(time_of_day, self._since_unix_s)
        self._animals = {animal: _AnimalsDay() for animal in names}

    def note(self, events: Sequence[Event], animal: str) -> None:
        for event in events:
            self._animals[animal].note(event)

    def take(self) -> list[Notification]:
        """A notification for each animal if the time has come, and else none."""
        now_unix_s = time.time()
        if now_unix_s < self._due_unix_s:
            return []
        since = time.strftime("%a %H:%M", time.localtime(self._since_unix_s))
        self._since_unix_s = now_unix_s
        self._due_unix_s = next_occurrence(self._time_of_day, now_unix_s)
        notifications = []
        for animal, day in self._animals.items():
            troubles = day.troubles()
            text = " ".join([*troubles, f"Since {since}: {day.counts()}."])
            label = UNWELL if troubles else WELL
            notifications.append(Notification(self._names[animal], text, False, time.monotonic(), label))
            day.reset_counts()
        return notifications


class _AnimalsDay:
    def __init__(self) -> None:
        self._status: Status | None = None
        self._status_at_s = -math.inf
        self._has_disarmed_itself = False
        self.reset_counts()

    def reset_counts(self) -> None:
        self._seconds: Counter[str] = Counter()
        self._triggers: Counter[str] = Counter()
        self._n_alarms = 0

    def note(self, event: Event) -> None:
        match event:
            case StateEstimate():
                self._seconds[event.state] += 1
            case TriggerResult():
                self._triggers[event.outcome] += 1
            case Alert(severity="alarm"):
                self._n_alarms += 1
                self._has_disarmed_itself |= event.kind == "disarmed"
            case Alert(ends="disarmed"):
                self._has_disarmed_itself = False
            case Status():
                self._status = event
                self._status_at_s = time.monotonic()

    def troubles(self) -> list[str]:
        """What is wrong just now, in whole sentences."""
        status = self._status
        if status is None or time.monotonic() - self._status_at_s > _STALE_S:
            return ["The monitor has stalled."]
        troubles = []
        if status.status != "running" or status.message:
            troubles.append(f"{status.message.rstrip('.') or 'There is no signal'}.")
        if status.untrusted:
            troubles.append(f"Untrusted channels: {len(status.untrusted)}.")
        troubles += [f"{name}: {link.rstrip('.')}." for name, link in status.links.items() if link != "ok"]
        hours_left = status.storage.hours_left if status.storage else None
        if hours_left is not None and hours_left < _LEAST_DISK_H:
            troubles.append(f"The disk is full in {hours_left:.0f} h.")
        if self._has_disarmed_itself:
            troubles.append("The rig has disarmed itself.")
        return troubles

    def counts(self) -> str:
        seconds, triggers = self._seconds, self._triggers
        awake_s = seconds["active_wake"] + seconds["quiet_wake"]
        phrases = [
            f"awake {_time(awake_s)}",
            f"NREM {_time(seconds['nrem'])}",
            f"REM {_time(seconds['rem'])}",
        ]
        if seconds["unknown"]:
            phrases.append(f"unscored {_time(seconds['unknown'])}")
        # Sent and sham are one number, so that the message unblinds nobody.
        numbers = {
            "triggers": triggers["sent"] + triggers["sham"],
            "dry runs": triggers["dry_run"],
            "expired triggers": triggers["expired"],
            "alarms": self._n_alarms,
        }
        phrases += [f"{name} {number:,}" for name, number in numbers.items() if number or name == "triggers"]
        if self._status and self._status.armed:
            phrases.append("armed")
        return ", ".join(phrases)


def _time(seconds: int) -> str:
    return f"{seconds / 3600:.1f} h" if seconds >= 7200 else f"{seconds / 60:.0f} min"
