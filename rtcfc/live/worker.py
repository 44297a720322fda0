"""The thread that judges and measures blocks while a phase rule goes on deciding."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from enum import IntEnum
from itertools import count
from queue import PriorityQueue

from rtcfc.engine.core import Judging
from rtcfc.events import Event
from rtcfc.outputs.leeway import LEEWAY


class Urgency(IntEnum):
    DECIDES = 0
    """It may start or stop a trigger."""
    HOLDS_UP = 1
    """The next verdict for a rule waits behind it."""
    NONE = 2


class Worker:
    """Takes the most urgent step first, and of those the oldest."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "measures")
        self._steps: PriorityQueue[tuple[Urgency, int, Callable[[], None], Future[list[Event]]]]
        self._steps, self._order = PriorityQueue(), count()

    def submit(self, work: Judging, verdict: Urgency, measures: Urgency) -> Future[list[Event]]:
        result: Future[list[Event]] = Future()

        def judge() -> None:
            rest = LEEWAY.run(work)
            self._add(measures, lambda: result.set_result(LEEWAY.run(rest)), result)

        self._add(verdict, judge, result)
        return result

    def close(self) -> None:
        self._thread.shutdown()

    def _add(self, urgency: Urgency, step: Callable[[], None], result: Future[list[Event]]) -> None:
        self._steps.put((urgency, next(self._order), step, result))
        self._thread.submit(self._take_step)

    def _take_step(self) -> None:
        *_, step, result = self._steps.get()
        try:
            step()
        except Exception as error:
            result.set_exception(error)
