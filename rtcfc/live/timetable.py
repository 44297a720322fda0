"""While a phase rule runs, everything else is fitted in between the chunks and the triggers."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence

from rtcfc.live.monitor import Monitor
from rtcfc.outputs.leeway import LEEWAY
from rtcfc_streams import Chunk
from rtcfc_streams.source import Source, SourceNotice

_MEMORY_CHUNKS = 21
_GUARD_S = 0.0003
"""About the longest step that slow work takes between two places where it can pause."""
_OVERDUE_S = 0.02
"""Nothing is put off for longer, whether for a chunk that does not come or because no gap is long enough."""
_CHORE_S = 0.002
_POLL_S, _TRIGGER_S = 0.005, 0.001


class Arrivals:
    """Foresees when the next chunk will come, by `time.perf_counter`."""

    def __init__(self) -> None:
        self.period_s = 0.0
        """The usual length of a chunk."""
        self.next_s = math.inf
        """If it is as prompt as the promptest of late."""
        self._lengths_s: deque[float] = deque(maxlen=_MEMORY_CHUNKS)
        self._delays_s: deque[float] = deque(maxlen=_MEMORY_CHUNKS)

    def add(self, start_s: float, stop_s: float, arrived_s: float) -> None:
        """A chunk of the signal from `start_s` to `stop_s`."""
        self._lengths_s.append(stop_s - start_s)
        self._delays_s.append(arrived_s - stop_s)
        self.period_s = sorted(self._lengths_s)[len(self._lengths_s) // 2]
        self.next_s = stop_s + self.period_s + min(self._delays_s)


class Timetable:
    """Stands between the loop and its source."""

    def __init__(self, source: Source, monitors: Sequence[Monitor]) -> None:
        self._source, self._monitors = source, monitors
        self._arrivals = Arrivals()
        self._newest: tuple[Chunk | SourceNotice, float] | None = None
        self._put_off_at_s = math.inf

    def read(self, timeout_s: float) -> list[Chunk | SourceNotice]:
        """First does one chore, if there is time for it, or else leaves the wait to the other threads."""
        self._note_arrival()
        now_s, arrivals, chore = time.perf_counter(), self._arrivals, self._next_chore()
        trigger_s = min(monitor.busy_from_s for monitor in self._monitors)
        chunk_s = arrivals.next_s if now_s < arrivals.next_s + _OVERDUE_S else math.inf
        free_until_s = min(chunk_s, trigger_s) - _GUARD_S
        has_time = free_until_s - now_s > min(_CHORE_S, arrivals.period_s / 3)
        self._put_off_at_s = min(self._put_off_at_s, now_s) if chore and not has_time else math.inf
        if chore and (has_time or now_s > self._put_off_at_s + _OVERDUE_S):
            chore()
            timeout_s = 0
        else:
            LEEWAY.grant(free_until_s)
            if chore or any(monitor.is_working for monitor in self._monitors):
                timeout_s = min(timeout_s, _POLL_S, max(trigger_s - now_s, 0) + _TRIGGER_S)
        items = self._source.read(timeout_s)
        LEEWAY.withdraw()
        self._newest = (items[-1], time.perf_counter()) if items else None
        return items

    def _note_arrival(self) -> None:
        """Only once the chunk has been served."""
        match self._newest, self._source.info:
            case (Chunk() as chunk, arrived_s), info if info and len(chunk.samples):
                start_s = chunk.start_sample / info.rate_hz
                self._arrivals.add(start_s, start_s + len(chunk.samples) / info.rate_hz, arrived_s)

    def _next_chore(self) -> Callable[[], None] | None:
        for monitor in self._monitors:
            if monitor.has_results:
                return monitor.collect
        return next((monitor.report for monitor in self._monitors if monitor.is_status_due), None)
