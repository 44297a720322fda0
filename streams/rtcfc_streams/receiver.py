"""What every live source shares: samples into the backlog, their place in time, and word of outages."""

from collections.abc import Callable

from rtcfc_streams.backlog import Backlog
from rtcfc_streams.source import SourceNotice
from rtcfc_streams.timing import Run, Timeline

POLL_S = 0.05
SILENCE_S = 1.35
_SILENCE_CHUNKS = 1.35


class Receiver:
    """A subclass stores what it pulls in `backlog`, and hands what `timeline` makes of it to `_deliver`."""

    def __init__(
        self, name: str, timeline: Timeline, backlog: Backlog, notify: Callable[[SourceNotice], None]
    ) -> None:
        self.timeline, self.backlog = timeline, backlog
        self._name, self._notify = name, notify
        self._silent_s = 0.0
        self._lost = False
        self._return_note = ""

    def _deliver(self, items: list[Run | SourceNotice]) -> None:
        for item in items:
            if isinstance(item, SourceNotice):
                self._notify(item)
                continue
            if self._lost:
                message = f"The stream '{self._name}' is sending.{self._return_note}"
                self._notify(SourceNotice("signal_restored", message))
                self._lost, self._return_note = False, ""
            self._release(item)

    def _release(self, run: Run) -> None:
        self.backlog.release(*run)

    def _count_silence(self, cure: str = "Waiting for it.") -> None:
        """After each pull that has waited in vain."""
        self._silent_s += POLL_S  # Not the time that passed: this process may have been stalled.
        if self._silent_s >= max(SILENCE_S, _SILENCE_CHUNKS * self.timeline.chunk_s):
            self._lose("sends no samples", cure)

    def _lose(self, how: str, cure: str = "Waiting for it.") -> None:
        self._deliver(self.timeline.pause())
        if not self._lost:
            self._lost = True
            self._notify(SourceNotice("signal_lost", f"The stream '{self._name}' {how}. {cure}"))
