"""Takes the offset out of each channel with a first-order high-pass, and follows a jump in it."""

import numpy as np
from scipy import linalg

from rtcfc.arrays import Bools, Floats
from rtcfc.engine.dsp.filters import high_pass_decay
from rtcfc.engine.dsp.history import edge

_JUMP_SHARE = 0.2
"""Of the largest normal sample. A smaller jump dies away by itself before it could be masked again."""


class OffsetRemover:
    def __init__(self, rate_hz: float, n_channels: int) -> None:
        decay = high_pass_decay(rate_hz)
        # The response over one block, from rest. What came before is in `offsets`.
        response = -(1 - decay) * decay ** np.arange(edge(1, rate_hz) + 2)
        response[0] = decay
        self._high_pass = np.tril(linalg.toeplitz(response)).astype(np.float32)
        self._n_channels = n_channels
        self.restart()

    def restart(self) -> None:
        self.offsets: Floats = np.full(self._n_channels, np.nan, np.float32)
        """NaN until a channel has had a usable sample. The array is replaced, never changed."""
        self._has_unknown = True

    def remove(self, block: Floats, unusable: Bools | None) -> Floats:
        """The block without its offset. Unusable samples count as zero."""
        if self._has_unknown:
            usable = np.ma.masked_array(block, False if unusable is None else unusable)
            means = usable.mean(axis=0).filled(np.nan).astype(np.float32)
            self.offsets = np.where(np.isnan(self.offsets), means, self.offsets)
            self._has_unknown = bool(np.isnan(self.offsets).any())
        shifted = block - self.offsets
        if unusable is not None:
            shifted[unusable] = 0
        centred: Floats = self._high_pass[: len(block), : len(block)] @ shifted
        self.offsets = self.offsets + (shifted[-1] - centred[-1])
        return centred

    def follow_jump(self, centred: Floats, is_masked: Bools, max_size: Floats) -> None:
        """Move to a new level at once, if the masked channel has stayed there for all of this second.

        The filter alone would take many seconds. A spike or a swing that returns must leave no step.
        """
        distance = np.maximum(centred.min(axis=0), -centred.max(axis=0))
        has_jumped = is_masked & (distance > _JUMP_SHARE * max_size)
        level = centred[-max(len(centred) // 20, 1) :].mean(axis=0)
        self.offsets = np.where(has_jumped, self.offsets + level, self.offsets)
