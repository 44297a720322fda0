"""Is a change in the MI only a change in the background? The ratios of the powers tell.

Uncoupled fast power, such as muscle, lowers the MI. It does not lower the power that is locked to the phase.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from rtcfc.report.analyses.blocks import JACKKNIFE_PARTS, POWERS, Pooled
from rtcfc.report.analyses.dependence import Ratio, ratio_of
from rtcfc.report.analyses.trace import ratio

SAME_LOCKED_POWER = 1.1
"""Within this factor it counts as unchanged, however small its error. Added noise moves it by up to 8%."""


class Ratios(NamedTuple):
    """Of one stretch of time over another."""

    mi: Ratio
    slow_power: Ratio
    fast_power: Ratio
    locked_power: Ratio

    @property
    def is_background(self) -> bool:
        """Whether the MI changed, and uncoupled power in the fast band explains that.

        The fast power must have moved the other way. The locked power must not have followed the MI, and
        must be known well enough to tell: real coupling would move it by the root of the MI's ratio.
        """
        mi, _, fast, locked = self
        if mi.low > 1:
            expected = np.sqrt(np.fmax(mi.ratio, mi.low))
            return bool(fast.high < 1 and locked.low <= SAME_LOCKED_POWER and locked.high < expected)
        if mi.high < 1:
            expected = np.sqrt(mi.ratio)
            return bool(fast.low > 1 and locked.high >= 1 / SAME_LOCKED_POWER and locked.low > expected)
        return False


def ratios_of(top: Pooled, bottom: Pooled) -> Ratios:
    mi = ratio_of(top, bottom)
    slow, fast, locked = (_power_ratio(top, bottom, name, mi.seconds) for name in POWERS)
    if not (top.is_real and bottom.is_real):
        locked = Ratio(np.nan, np.nan, np.nan, mi.seconds)  # Without coupling, it is only noise.
    return Ratios(mi, slow, fast, locked)


def _power_ratio(top: Pooled, bottom: Pooled, name: str, seconds: float) -> Ratio:
    """The interval is taken on the logarithm."""
    powers = [getattr(side, name) for side in (top, bottom)]
    relative_errors = ratio([getattr(side, f"{name}_error") for side in (top, bottom)], powers)
    t_95 = stats.t.isf(0.025, JACKKNIFE_PARTS - 1)
    spread = t_95 * np.hypot(*relative_errors)
    value = float(ratio(*powers))
    return Ratio(value, float(value * np.exp(-spread)), float(value * np.exp(spread)), seconds)
