"""How states follow one another."""

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.events.state_names import NREM

WINDOW_S = 4
"""Features this far apart are independent. Closer ones share their weight."""

# Seconds in the row's state for each change to the column's, in the 148 hypnograms of MSSV (OpenNeuro
# ds006366); to REM, after 32 s of NREM. They do not split waking, whose kinds get a minute each. Waking gets
# the rate to REM of all NREM, as REM is only on offer just after sleep, where a second may well look awake.
RATES_HZ = 1 / np.array(
    [
        [np.inf, 60, 148, 566],
        [60, np.inf, 148, 566],
        [284, 284, np.inf, 431],
        [168, 168, 1353, np.inf],
    ]
)


def transitions(step_s: float, arousal_odds: float = 1) -> Floats:
    rates_hz = RATES_HZ.copy()
    rates_hz[NREM, :NREM] *= arousal_odds
    return np.asarray(rates_hz * step_s + np.diag(1 - rates_hz.sum(axis=1) * step_s))


def weights_of(logs: Floats, step_s: float) -> Floats:
    return np.asarray(np.exp((logs - logs.max(axis=-1, keepdims=True)) * step_s / WINDOW_S))


def smooth(log_likelihoods: Floats, step_s: float, reach: int) -> Floats:
    """Each row's odds for each state, given the `reach` rows before it and after it: forward and backward."""
    weights = weights_of(log_likelihoods, step_s)
    steps = transitions(step_s)
    past, future = np.ones((2, *weights.shape))
    for _ in range(reach):
        past[1:], future[:-1] = (past * weights)[:-1] @ steps, (future * weights)[1:] @ steps.T
        past, future = (each / (each @ np.ones_like(steps)) for each in (past, future))
    return np.asarray(past * weights * future)
