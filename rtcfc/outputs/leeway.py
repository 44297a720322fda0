"""Keeps slow work out of a trigger's way.

All threads share one interpreter, and Python has no priorities: a busy thread can keep one that has just been
woken waiting for many milliseconds. So slow work pauses whenever the live loop is about to be needed.
"""

import math
import random
import sys
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import TypeVar

_LONGEST_PAUSE_S = 0.02

_Result = TypeVar("_Result")


class Leeway:
    """Until the first `grant`, and after `release`, nothing pauses.

    Paused threads resume one after another. All at once, they would still be jostling at the next chunk.
    """

    def __init__(self) -> None:
        self._until_s, self._opened_s = math.inf, -math.inf
        self._is_limited = False
        self._turn = threading.Condition()

    def grant(self, until_s: float) -> None:
        """Slow work may run until then, by `time.perf_counter`."""
        self._until_s, self._is_limited = until_s, True
        self.pass_on()

    def withdraw(self) -> None:
        self._until_s = -math.inf

    def release(self) -> None:
        with self._turn:
            self._until_s, self._is_limited = math.inf, False
            self._turn.notify_all()

    def run(self, work: Callable[[], _Result]) -> _Result:
        """Do slow work, which may be paused at any call of a function. Not for the live loop's thread."""
        if self._is_limited and not sys.gettrace():
            sys.settrace(self._on_call)  # for good, since each change of it slows every thread down
        try:
            return work()
        finally:
            self.pass_on()

    def wait(self) -> None:
        """Until slow work may run."""
        with self._turn:
            while time.perf_counter() > self._until_s:
                self._turn.wait(_LONGEST_PAUSE_S)
                # A loop that hangs, or never has time to spare, must not keep results from the disk.
                if time.perf_counter() > self._opened_s + _LONGEST_PAUSE_S:
                    return self.release()
        return None

    def pass_on(self) -> None:
        """The caller has nothing to do for now."""
        with self._turn:
            if (now_s := time.perf_counter()) < self._until_s:
                self._opened_s = now_s
                self._turn.notify()

    def _on_call(self, frame: FrameType, event: str, argument: object) -> None:
        if time.perf_counter() > self._until_s and _may_pause(frame):
            self.wait()


def staggered(interval_s: float) -> float:
    """A little less, at random, so that the threads of several animals do not all wake together."""
    return interval_s * random.uniform(0.8, 1)


def _may_pause(frame: FrameType | None) -> bool:
    """Only within `run`, and not within a library, which may hold a lock that the loop needs."""
    while frame and frame.f_globals is not globals():
        if not frame.f_globals.get("__name__", "").startswith("rtcfc"):
            return False
        frame = frame.f_back
        if frame and frame.f_code is Leeway.run.__code__:
            return True
    return False


LEEWAY = Leeway()
