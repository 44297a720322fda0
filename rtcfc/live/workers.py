"""The threads that judge and measure blocks while a phase rule goes on deciding."""

import time
from concurrent.futures import Future, ThreadPoolExecutor

from rtcfc.engine.core import Judging, Measuring
from rtcfc.events import Event
from rtcfc.outputs.timing import LULL

_WAITING_SHARE, _LONGEST_WAIT_S = 0.3, 0.035
_IMPATIENT_S = 10.0


class Workers:
    """What can wait sits out each lull, for a share of the time. So many rules cannot starve it."""

    def __init__(self) -> None:
        self._prompt, self._patient = ThreadPoolExecutor(1, "verdicts"), ThreadPoolExecutor(1, "measures")
        self._spent_until_s = 0.0
        """The right to wait grows from this time on."""

    def submit(self, work: Judging, *, verdict_can_wait: bool, rest_can_wait: bool) -> Future[list[Event]]:
        if not rest_can_wait:
            return self._prompt.submit(lambda: work()())
        judged = work if verdict_can_wait else self._prompt.submit(work).result
        return self._patient.submit(self._measure, judged, verdict_can_wait)

    def hurry(self) -> None:
        """A block is still not measured when the next is due, so there is no time to spare."""
        self._spent_until_s = time.perf_counter() + _IMPATIENT_S
        LULL.switch(False)

    def close(self) -> None:
        self._patient.shutdown()
        self._prompt.shutdown()

    def _measure(self, judged: Judging, verdict_can_wait: bool) -> list[Event]:
        if verdict_can_wait:
            self._sit_out_lull()
        rest: Measuring = judged()
        self._sit_out_lull()
        return rest()

    def _sit_out_lull(self) -> None:
        began_s = time.perf_counter()
        if LULL.is_on and began_s > self._spent_until_s:
            since_s = max(self._spent_until_s, began_s - _LONGEST_WAIT_S / _WAITING_SHARE)
            LULL.sit_out((began_s - since_s) * _WAITING_SHARE)
            since_s += (time.perf_counter() - began_s) / _WAITING_SHARE
            self._spent_until_s = max(self._spent_until_s, since_s)
