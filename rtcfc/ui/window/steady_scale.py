"""A scale for the EMG that never shrinks, so that atonia stays small beside waking."""

from collections import deque

import numpy as np

from rtcfc.arrays import Floats

_N_BLOCKS = 30
_FIRST_HEADROOM = 10
"""Over the first rms seen, since the animal may be asleep."""
_PEAK_TO_RMS = 3


class SteadyScale:
    def __init__(self) -> None:
        self.size = 0.0
        self._recent_rms: deque[float] = deque(maxlen=_N_BLOCKS)

    def add(self, trusted_block: Floats) -> None:
        self._recent_rms.append(float(trusted_block.std()))
        if len(self._recent_rms) == _N_BLOCKS:
            # The median, so that a transient does not flatten the trace for the night.
            rms = float(np.median(self._recent_rms))
            self.size = max(self.size or _FIRST_HEADROOM * rms, _PEAK_TO_RMS * rms)
