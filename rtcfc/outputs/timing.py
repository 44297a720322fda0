"""Doing things on time, to within a fraction of a millisecond, or not at all."""

import threading
import time

# On Windows a wait on a lock is only good to 16 ms, whereas `time.sleep` is precise.
COARSE_MARGIN_S = 0.02
STEP_S = 0.001
LEASE_S = 1.0
"""A held output drops this long after it was last renewed."""


def wait_until(clock_s: float, changed: threading.Condition) -> bool:
    """Whether `time.perf_counter` has reached `clock_s`. If not, waits some of the way without the lock,
    after which the caller looks at its plans again."""
    remaining_s = clock_s - time.perf_counter()
    if remaining_s > COARSE_MARGIN_S:
        changed.wait(remaining_s - COARSE_MARGIN_S)
    elif remaining_s > 0:
        changed.release()
        try:
            time.sleep(min(remaining_s, STEP_S))
        finally:
            changed.acquire()
    return remaining_s <= 0
