"""The bounded queues of what a monitor has yet to publish."""

import threading
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from rtcfc.events import Coupling
from rtcfc.outputs.mqtt.messages import encode


class Delivery(NamedTuple):
    qos: int
    is_retained: bool
    max_waiting: int


# In order of urgency. The status follows the rest, so that `offline` is the last word.
DELIVERY = {
    "alert": Delivery(1, False, 1000),
    "state": Delivery(1, True, 100),
    "coupling": Delivery(0, False, 30),
    "stimulation": Delivery(0, False, 30),
    "status": Delivery(1, True, 10),
}


class Outgoing(NamedTuple):
    """A message. It is encoded only when it is sent, on the link's thread."""

    leaf: str
    """The last level of its topic."""
    time_s: float
    unix_s: float
    fields: dict[str, Any]
    windows: Sequence[Coupling] = ()

    def payload(self) -> bytes:
        fields = self.fields
        if self.windows:
            fields = fields | {"values": [row for window in self.windows for row in window.rows()]}
        return encode(self.time_s, self.unix_s, fields)


class Outbox:
    """One queue for each topic. Any thread may use it."""

    def __init__(self) -> None:
        self.dropped = 0
        self.retained: dict[str, Outgoing] = {}
        """The latest message of each retained topic."""
        self._lock = threading.Lock()
        self._queues: dict[str, deque[Outgoing]] = {leaf: deque() for leaf in DELIVERY}
        self._is_down = False

    def put(self, message: Outgoing) -> None:
        delivery = DELIVERY[message.leaf]
        with self._lock:
            queue = self._queues[message.leaf]
            queue.append(message)
            if delivery.is_retained:
                self.retained[message.leaf] = message
            # Only alerts are worth hearing late.
            room = 0 if self._is_down and message.leaf != "alert" else delivery.max_waiting
            while len(queue) > room:
                queue.popleft()
                if message.leaf != "status":  # The next status says all that this one did.
                    self.dropped += 1

    def take(self) -> Outgoing | None:
        """The most urgent message."""
        with self._lock:
            return next((queue.popleft() for queue in self._queues.values() if queue), None)

    def put_back(self, message: Outgoing) -> None:
        with self._lock:
            self._queues[message.leaf].appendleft(message)

    def set_down(self, is_down: bool) -> bool:
        """Note whether the broker is out of reach. Returns whether it was until now."""
        with self._lock:
            was_down, self._is_down = self._is_down, is_down
            if was_down and not is_down:
                # A restarted broker has forgotten these, and one that lost us has published the will.
                self._queues |= {leaf: deque([message]) for leaf, message in self.retained.items()}
            return was_down
