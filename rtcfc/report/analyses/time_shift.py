"""The papers' chance level: the MI after the amplitude has been shifted in time against the phase.

It is lower than the chance level of `blocks`, whose surrogates keep each block's coupling. The amplitude is
shifted once, which leaves each block with a random preferred phase. So further surrogates can be made from
those blocks by rotating them, which costs far less than shifting the signal 200 times.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from rtcfc.arrays import Floats
from rtcfc.report.analyses.blocks import SIGNIFICANT_P, Blocks, rotated
from rtcfc.report.analyses.trace import ratio

SHIFT_S = 5
"""Far longer than a rhythm keeps its phase, and short enough to stay mostly within one state."""
MIN_SHIFTED_S = 10


class TimeShift(NamedTuple):
    """Both assume that the surrogates' MIs are normal, as Tort 2008 and López-Azcárate 2013 do."""

    threshold: Floats
    """The MI at p = 0.01."""
    z: Floats


def judge_by_time_shift(mi: Floats, seconds: float, shifted: Blocks, seed: int = 0) -> TimeShift:
    """`mi` is of a pool of `seconds`. `shifted` may hold fewer, since the MI of chance goes as 1 / time."""
    if shifted.n_seconds < MIN_SHIFTED_S or not seconds > 0:
        return TimeShift(*np.full((2, *np.shape(mi)), np.nan))
    surrogates = rotated(shifted.all, seed).mi[1:] * shifted.n_seconds / seconds
    mean = surrogates.mean(axis=0)
    sd = surrogates.std(axis=0)
    return TimeShift(mean + stats.norm.isf(SIGNIFICANT_P) * sd, ratio(mi - mean, sd))
