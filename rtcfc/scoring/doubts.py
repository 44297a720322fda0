"""The stretches of a scoring that a person should look at first."""

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.scoring.chosen import WAKING, Scoring

REASONS = (
    "",
    "it has no state",
    "the classifier was unsure",
    "the live scoring said otherwise",
    "this REM is very short",
    "this REM follows waking",
)
_LEAST_S = 4
_SURE = 0.7
_LIVE_DELAY_S = 15
"""The live scoring follows each change of state by up to this long, which is no disagreement."""
_SHORT_REM_S = 10
_AROUSAL_S = 8


def doubts(scoring: Scoring, live: Scoring, confidence: Floats) -> Ints:
    """For each second, an index into `REASONS`. What a person has edited or confirmed is not in doubt."""
    states, live_states = (
        np.where(np.isin(each.states, WAKING), "wake", each.states) for each in (scoring, live)
    )
    is_rem, is_known = states == "rem", live_states != "unknown"
    starts, stops = stretches(is_rem)
    is_awake = _lasting(states == "wake", _AROUSAL_S)
    after_waking = np.zeros(len(states), bool)
    for start, stop in zip(starts, stops, strict=True):
        after_waking[start:stop] = start > 0 and is_awake[start - 1]
    tests = [
        _lasting(states == "unknown", _LEAST_S),
        _lasting((confidence < _SURE) & (scoring.origins != "labels"), _LEAST_S),
        _lasting((states != live_states) & is_known, _LIVE_DELAY_S),
        is_rem & ~_lasting(is_rem, _SHORT_REM_S),
        after_waking,
    ]
    # Where several tests hold, the last gives the reason.
    reasons = np.select(tests[::-1], list(range(len(tests), 0, -1)), 0)
    return np.where(scoring.origins == "edited", 0, reasons)


def stretches(inside: Bools) -> tuple[Ints, Ints]:
    """Where each starts, and where it stops."""
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _lasting(inside: Bools, least_s: int) -> Bools:
    starts, stops = stretches(inside)
    lasting = np.zeros(len(inside), bool)
    lasting[inside] = np.repeat(stops - starts >= least_s, stops - starts)
    return lasting
