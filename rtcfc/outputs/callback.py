"""Calls a Python function for each trigger."""

import queue
import time
from collections.abc import Callable

from rtcfc.events import Alert, Trigger
from rtcfc.outputs.base import Command, Post, report_crash
from rtcfc_streams.threads import Background

CLOSE_TIMEOUT_S = 0.5


class CallbackOutput:
    """The function runs on a thread of its own, so a slow one costs triggers but holds up nothing else."""

    name = "callback"

    def __init__(self, function: Callable[[Trigger], object], post: Post) -> None:
        self.problem = ""
        self.dropped = 0
        self._function, self._post = function, post
        self._calls: queue.SimpleQueue[Trigger | None] = queue.SimpleQueue()
        """Holds one trigger at most, since none is taken while busy."""
        self._is_busy = False
        self._thread = Background("callback", self._run, self._on_crash)
        self._thread.start()

    def is_ready(self) -> bool:
        return True

    def fire(self, trigger: Trigger, deadline_s: float) -> float | None:
        now_s = time.perf_counter()
        if self._is_busy or now_s > deadline_s or self._thread.stopping.is_set():
            return None
        self._is_busy = True
        self._calls.put(trigger)
        return now_s

    def halt(self) -> None:
        """A call cannot be taken back."""

    def close(self) -> None:
        self._calls.put(None)
        self._thread.stop(CLOSE_TIMEOUT_S)

    def _run(self) -> None:
        for trigger in iter(self._calls.get, None):
            try:
                self._function(trigger)
                self.problem = ""
            except BaseException as error:  # sys.exit() would end only this thread, unseen.
                self.problem = f"The trigger callback raised {error!r}, so the rig was disarmed."
                self._post(Command("disarm", self.name, is_automatic=True))
                self._post(Alert(0.0, "output_failed", self.problem, severity="alarm"))
            self._is_busy = False

    def _on_crash(self, error: Exception) -> None:
        self.problem = report_crash(self._post, self.name, error, carries_triggers=True)
