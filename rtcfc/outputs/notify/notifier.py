"""Hands alarms to each service on a thread of its own, so that a dead one holds up nothing."""

import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence

from rtcfc.events import Alert, Event
from rtcfc.outputs.base import Post, report_crash
from rtcfc.outputs.notify.daily import DailySummary
from rtcfc.outputs.notify.message import versions
from rtcfc.outputs.notify.rate_limiter import Notification, RateLimiter
from rtcfc.outputs.notify.services import Service
from rtcfc_streams.threads import Background

FIRST_RETRY_S = 5.0
LONGEST_RETRY_S = 120.0
_MAX_WAITING = 1000
_POLL_S = 0.25
_CLOSING_S = 2.0


def who(rig: str, animal: str | None) -> str:
    return f"{rig} (animal {animal})" if animal else rig


class Notifier:
    """Serves all the animals of a run, as a view does. `names` says how a message names each."""

    name = "notify"

    def __init__(
        self,
        services: Sequence[Service],
        post: Post = lambda _: None,
        names: Mapping[str, str] | None = None,
        daily_at: str | None = None,
    ) -> None:
        """With `daily_at`, a time of day, it also sends a summary of each animal then."""
        self._names = names or {}
        self._daily = DailySummary(daily_at, self._names) if daily_at else None
        self._post = post
        self._crash = ""
        self._limiter = RateLimiter()
        self._lock = threading.Lock()
        self._senders = [_Sender(service, post) for service in services]
        self._thread = Background("notify", self._run, self._on_crash)
        self._thread.start()

    @property
    def problem(self) -> str:
        failing = [sender.service.name for sender in self._senders if sender.is_failing]
        return f"cannot reach {', '.join(failing)}" if failing else self._crash

    @property
    def dropped(self) -> int:
        return self._limiter.dropped + sum(sender.dropped for sender in self._senders)

    def send(self, events: Sequence[Event], animal: str = "") -> None:
        if self._daily:
            with self._lock:
                self._daily.note(events, animal)
        for event in events:
            if isinstance(event, Alert):
                with self._lock:
                    self._limiter.note(self._names.get(animal, animal), event, time.monotonic())

    def close(self) -> None:
        """Waits briefly, and only if there is something to send: the last alarm may say why the run ended."""
        self._thread.stop(_CLOSING_S)
        self._hand_over(is_last=True)
        deadline_s = time.monotonic() + _CLOSING_S
        for sender in self._senders:
            sender.close(max(0, deadline_s - time.monotonic()))

    def _run(self) -> None:
        while not self._thread.stopping.wait(_POLL_S):
            self._hand_over(is_last=False)

    def _hand_over(self, is_last: bool) -> None:
        with self._lock:
            notifications = self._limiter.take(time.monotonic(), is_last=is_last)
            if self._daily:
                notifications += self._daily.take()
            if notifications:
                for sender in self._senders:
                    sender.add(notifications)

    def _on_crash(self, error: Exception) -> None:
        self._crash = report_crash(self._post, self.name, error)


class _Sender:
    """Delivers to one service, and tries again until that works."""

    def __init__(self, service: Service, post: Post) -> None:
        self.service = service
        self.is_failing = False
        self.dropped = 0
        self._post = post
        self._waiting: deque[Notification] = deque()
        self._changed = threading.Condition()
        self._is_closing = False
        self._thread = Background("notify-send", self._run, self._on_crash)
        self._thread.start()

    def add(self, notifications: Sequence[Notification]) -> None:
        with self._changed:
            self._waiting += notifications
            self._drop_oldest()
            self._changed.notify()

    def close(self, patience_s: float) -> None:
        with self._changed:
            self._is_closing = True
            self._changed.notify()
        self._thread.stop(0 if self.is_failing else patience_s)

    def _drop_oldest(self) -> None:
        while len(self._waiting) > _MAX_WAITING:
            self._waiting.popleft()
            self.dropped += 1

    def _run(self) -> None:
        retry_s = FIRST_RETRY_S
        while notifications := self._take():
            # A service does not say whether it is down or dislikes the text, so plainer texts follow.
            messages = versions(notifications, self.service.max_length)
            is_sent = any(self.service.send(*message) for message in messages)
            self._report(is_sent)
            if is_sent:
                retry_s = FIRST_RETRY_S
                continue
            with self._changed:
                self._waiting.extendleft(reversed(notifications))
                self._drop_oldest()
                if self._changed.wait_for(lambda: self._is_closing, retry_s):
                    return
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    def _take(self) -> list[Notification]:
        """Waits for something to send. Empty once closing, with nothing left."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._is_closing)
            notifications = list(self._waiting)
            self._waiting.clear()
            return notifications

    def _report(self, is_sent: bool) -> None:
        was_failing, self.is_failing = self.is_failing, not is_sent
        if is_sent and was_failing:
            message = f"Alarms reach {self.service.name} again."
            self._post(Alert(0.0, "notify_restored", message, severity="info", ends="notify_failed"))
        elif not is_sent and not was_failing:
            message = (
                f"An alarm could not be sent to {self.service.name}. Trying again. "
                "Check the network, and the address with `rtcfc test-alarm`."
            )
            self._post(Alert(0.0, "notify_failed", message))

    def _on_crash(self, error: Exception) -> None:
        self.is_failing = True
        report_crash(self._post, "notify", error)
