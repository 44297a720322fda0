"""Decides which alerts are worth a message, and when. It has no clock of its own."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from rtcfc.events import Alert
from rtcfc_streams.text import listed

GATHER_S = 1.0
"""One fault raises several alarms, for several animals. They share a message."""
SETTLE_S = 20.0
"""How long a fault must stay away before its end is sent. For one that has come back, it is longer."""
SETTLE_PER_ABSENCE = 3
LONGEST_SETTLE_S = 1800.0
REPEAT_S = 600.0
"""An alarm that has had no end, such as a rule's, is sent again after this long."""
BURST_MESSAGES, BURST_S, PACE_S = 6, 600.0, 120.0
"""After so many messages in so long, notifications are collected and sent at this pace."""
MAX_KINDS = MAX_PENDING = 10_000
"""`rtcfc watch` takes alerts from anywhere. Beyond these, the oldest are forgotten."""


WELL, UNWELL = "All is well", "Needs a look"


class Notification(NamedTuple):
    who: str
    message: str
    is_alarm: bool
    at_s: float
    verdict: str = ""
    """`WELL` or `UNWELL` for a daily summary, and empty for an alarm or a recovery."""


@dataclass
class _Fault:
    told_s: float = -math.inf
    """When a person was told of it; never, once they have been told that it is over."""
    ended_s: float = -math.inf
    recovery: Notification | None = None
    """Waits until the fault has stayed away for `settle_s`."""
    settle_s: float = SETTLE_S

    @property
    def is_active(self) -> bool:
        """Whether a person has been told of it, and it has not ended since."""
        return self.told_s > -math.inf and not self.recovery

    def begin(self, now_s: float) -> bool:
        """Note an alarm. Returns whether to send it."""
        is_relapse = bool(self.recovery)
        absence_s = now_s - self.ended_s
        if absence_s > LONGEST_SETTLE_S:
            self.settle_s = SETTLE_S
        elif not self.is_active:
            self.settle_s = min(max(self.settle_s, SETTLE_PER_ABSENCE * absence_s), LONGEST_SETTLE_S)
        self.recovery = None
        if is_relapse or now_s - self.told_s < REPEAT_S:
            return False
        self.told_s = now_s
        return True


class RateLimiter:
    def __init__(self) -> None:
        self.dropped = 0
        self._faults: dict[tuple[str, str], dict[str, _Fault]] = {}
        """By who has it and its kind, and then by its subject."""
        self._pending: deque[Notification] = deque(maxlen=MAX_PENDING)
        self._sent_s: deque[float] = deque(maxlen=BURST_MESSAGES)

    def note(self, who: str, alert: Alert, now_s: float) -> None:
        if alert.ends:
            self._note_recovery(who, alert, now_s)
        if alert.severity == "alarm":
            self._note_alarm(who, alert, now_s)

    def take(self, now_s: float, *, is_last: bool = False) -> list[Notification]:
        """What to send now, as one message."""
        for faults in self._faults.values():
            self._queue_settled(faults, math.inf if is_last else now_s)
        if not self._pending or not (is_last or now_s >= self._next_message_s(now_s)):
            return []
        notifications = list(dict.fromkeys(self._pending))
        self._pending.clear()
        self._sent_s.append(now_s)
        return notifications

    def _note_alarm(self, who: str, alert: Alert, now_s: float) -> None:
        faults = self._faults.setdefault((who, alert.kind), {})
        if len(self._faults) > MAX_KINDS:
            del self._faults[next(iter(self._faults))]
        are_new = [faults.setdefault(subject, _Fault()).begin(now_s) for subject in _subjects(alert)]
        if any(are_new):
            self._queue(Notification(who, alert.message, True, now_s))

    def _note_recovery(self, who: str, alert: Alert, now_s: float) -> None:
        subjects = _subjects(alert)
        for subject, fault in self._faults.get((who, alert.ends), {}).items():
            if fault.is_active and (subject in subjects or subjects == [""]):
                fault.recovery = Notification(who, alert.message, False, now_s)
                fault.ended_s = now_s

    def _queue_settled(self, faults: dict[str, _Fault], now_s: float) -> None:
        recoveries = []
        for fault in faults.values():
            if fault.recovery and now_s >= fault.ended_s + fault.settle_s:
                recoveries.append(fault.recovery)
                fault.recovery = None
                fault.told_s = -math.inf
        if not recoveries:
            return
        # A recovery may name a channel that has failed again since.
        failing = [subject for subject, fault in faults.items() if fault.is_active]
        remark = f" Still failing: {listed(failing)}." if failing else ""
        for recovery in recoveries:
            self._queue(recovery._replace(message=recovery.message + remark))

    def _queue(self, notification: Notification) -> None:
        if len(self._pending) == MAX_PENDING:
            self.dropped += 1
        self._pending.append(notification)

    def _next_message_s(self, now_s: float) -> float:
        is_busy = len(self._sent_s) == BURST_MESSAGES and now_s - self._sent_s[0] < BURST_S
        return self._sent_s[-1] + PACE_S if is_busy else self._pending[0].at_s + GATHER_S


def _subjects(alert: Alert) -> list[str]:
    """What an alert is about, so that one channel's recovery does not end another's fault."""
    if isinstance(channels := alert.details.get("channels"), list | tuple) and channels:
        return [str(channel) for channel in channels]
    return [str(alert.details.get("rule", ""))]
