"""The bounded queue between the engine and a view."""

import threading
from collections import deque
from collections.abc import Sequence

from rtcfc.events import Coupling, Event, Signal, Started

MAX_EVENTS = 3000
MAX_BULKY_BYTES = 100_000_000
_BULKY_BYTES_PER_CHANNEL = 500
_Addressed = tuple[str, Event]
"""An event, after the name of its animal."""


class Backlog:
    """Never makes the sender wait. Traces and MI have a queue of their own, so they crowd out no alert."""

    def __init__(self, n_animals: int = 1) -> None:
        self.dropped = 0
        self._max_events = MAX_EVENTS * n_animals
        self._most_channels = 1
        self._started: deque[_Addressed] = deque(maxlen=n_animals)
        self._small: deque[_Addressed] = deque(maxlen=self._max_events)
        self._bulky: deque[_Addressed] = deque(maxlen=self._max_events)
        self._changed = threading.Condition()
        self._closed = False

    def put(self, events: Sequence[Event], animal: str = "") -> None:
        if not events:
            return
        with self._changed:
            for event in events:
                if isinstance(event, Started):
                    self._started.append((animal, event))
                    self._most_channels = max(self._most_channels, len(event.layout.channels))
                    room = MAX_BULKY_BYTES // (_BULKY_BYTES_PER_CHANNEL * self._most_channels)
                    kept = (each for each in self._bulky if each[0] != animal)
                    self._bulky = deque(kept, maxlen=min(room, self._max_events))
                    continue
                queue = self._bulky if isinstance(event, Signal | Coupling) else self._small
                if len(queue) == queue.maxlen:
                    self.dropped += 1
                queue.append((animal, event))
            self._changed.notify()

    def get(self) -> _Addressed | None:
        """Wait for the most urgent event. None once the backlog is closed and empty."""
        with self._changed:
            self._changed.wait_for(lambda: self._started or self._small or self._bulky or self._closed)
            queue = self._started or self._small or self._bulky
            return queue.popleft() if queue else None

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
