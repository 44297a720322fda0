"""Events with known values."""

import time
from itertools import count

import numpy as np

from rtcfc.events import Coupling, Trigger
from rtcfc.events.histogram import PhaseHistogram

IDS = count(1)


def fire(output, within_s=5.0):
    """Send a trigger as the monitor does. Returns its id if it left."""
    trigger = Trigger(5.0, next(IDS), "trough", "CA1", 4.99, 180.0, False)
    deadline_s = time.perf_counter() + within_s
    while not output.is_ready():
        if time.perf_counter() > deadline_s:
            return None
        time.sleep(0.001)
    return output.fire(trigger, deadline_s) and trigger.id


def window(time_s, pair="theta_gamma", is_logged=True):
    """CA1 has all its amplitude in one phase bin, so an MI of 1. The other channel has no value."""
    histogram = PhaseHistogram.empty(2)
    histogram.counts[0] = histogram.sums[0, 0] = 1
    channels = ("CA1", "dead")
    second = histogram if is_logged else None
    return Coupling(time_s, pair, channels, channels, histogram, np.array([1.0, 0.0]), second=second)
