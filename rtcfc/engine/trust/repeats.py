"""Finds a rig that sends one buffer again and again. No living signal repeats a tenth of a second exactly.

A few remembered stretches are looked for in the new samples, so the cost does not grow with the buffer.
"""

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND, History

_KEPT_S = (1, 3, 12)
"""How long each stretch is looked for. The last is the longest buffer that is found."""
_MID_SECOND = len(_KEPT_S)
"""The place of one more, taken in the middle of each second. It halves the wait for a short buffer."""
_N_STRETCHES = len(_KEPT_S) + 1
_STRETCH_S, _MIN_STRETCH_SAMPLES = 0.1, 16
_AFTER_GAP_S = 2
"""A stretch that is taken across a gap never recurs, and the next is taken a second later."""
_KEY_LAG = 3
_MIN_CHANGES = 12
"""A stretch in which the value changes less often could recur by chance in a coarsely digitised signal."""


class RepeatDetector:
    def __init__(self, rate_hz: float, n_channels: int) -> None:
        self._length = max(round(_STRETCH_S * rate_hz), _MIN_STRETCH_SAMPLES)
        self._stretches = np.full((_N_STRETCHES, self._length, n_channels), np.nan, np.float32)
        self._keys = np.full((_N_STRETCHES, n_channels), np.nan, np.float32)
        self._seen_at = np.zeros((_N_STRETCHES, n_channels), int)
        self._repeats_until = np.zeros(n_channels, int)
        self._is_hidden = np.zeros(n_channels, bool)
        """Whether the last block that was searched lay in a long blank."""
        self._rate_hz = rate_hz
        self._n_seconds = 0
        self._stop = 0

    def check(self, unfiltered: History, edges: Ints, is_hidden: Bools) -> Bools | None:
        """Which channels repeat in the newest blocks, shaped (blocks, channels). None if none does."""
        places_in_second = np.round(edges[:-1] * BLOCKS_PER_SECOND / self._rate_hz) % BLOCKS_PER_SECOND
        # Just after a gap there is no whole stretch to take.
        has_stretch = edges[:-1] - self._length >= unfiltered.begins
        middles = np.flatnonzero((places_in_second == BLOCKS_PER_SECOND // 2) & has_stretch)
        middle = int(middles[0]) if len(middles) else len(edges) - 1
        repeats = np.zeros((len(edges) - 1, len(self._repeats_until)), bool)
        if middle > 0:
            repeats[:middle] = self._search(unfiltered, edges[: middle + 1])
            self._is_hidden = is_hidden[middle - 1]
        if len(middles):
            self._remember(unfiltered, int(edges[middle]), [_MID_SECOND])
            repeats[middle:] = self._search(unfiltered, edges[middle:])
            self._is_hidden = is_hidden[-1]
        return repeats if repeats.any() else None

    def end_second(self, unfiltered: History) -> None:
        """Replace the stretches that have been looked for long enough."""
        due = [index for index, kept_s in enumerate(_KEPT_S) if self._n_seconds % kept_s == 0]
        self._n_seconds += 1
        self._remember(unfiltered, unfiltered.stop, due)

    def _search(self, unfiltered: History, edges: Ints) -> Bools:
        if edges[0] != self._stop:
            self._skip_gap(int(edges[0]) - self._stop)
        self._stop = int(edges[-1])
        repeats = np.zeros((len(edges) - 1, len(self._repeats_until)), bool)
        is_match = _keys(unfiltered.read(edges[0] - 2 * _KEY_LAG, edges[-1])) == self._keys[:, None]
        if not is_match.any() and self._repeats_until.max() < edges[1]:
            return repeats
        stretches, rows, channels = np.unravel_index(np.flatnonzero(is_match), is_match.shape)
        recent = unfiltered.read(edges[0] + 1 - self._length, edges[-1])
        before_match = recent[rows[:, None] + np.arange(self._length), channels[:, None]]
        is_same = (before_match == self._stretches[stretches, :, channels]).all(axis=1)
        blocks = np.searchsorted(edges, edges[0] + rows, side="right") - 1
        for block, stop in enumerate(edges[1:].tolist()):
            if (here := is_same & (blocks == block)).any():
                found = stretches[here], channels[here]
                # The next match is due within a buffer's length, or two if the stretch is replaced meanwhile.
                due = stop + 2 * (stop - self._seen_at[found]) + 2 * self._length
                np.maximum.at(self._repeats_until, channels[here], due)
                self._seen_at[found] = stop
            repeats[block] = stop <= self._repeats_until
        return repeats

    def _remember(self, unfiltered: History, stop: int, places: list[int]) -> None:
        stretch = unfiltered.read(stop - self._length, stop)
        is_telling = (stretch[1:] != stretch[:-1]).sum(axis=0) >= _MIN_CHANGES
        # A long blank is filled with a fit of the mains, which repeats exactly.
        is_telling &= ~self._is_hidden
        key = np.where(is_telling, _keys(stretch[-2 * _KEY_LAG - 1 :])[0], np.nan)
        self._stretches[places], self._keys[places], self._seen_at[places] = stretch, key, stop

    def _skip_gap(self, n_missing: int) -> None:
        """A gap is no evidence that a buffer has stopped repeating, and no part of its length."""
        was_repeating = self._repeats_until >= max(self._stop, 1)
        self._repeats_until[was_repeating] += n_missing + round(_AFTER_GAP_S * self._rate_hz)
        self._seen_at += n_missing


def _keys(samples: Floats) -> Floats:
    """A mixture of three samples. Whole numbers often match by chance, and this seldom does."""
    keys = samples[_KEY_LAG:-_KEY_LAG] * np.float32(0.618034)
    keys += samples[: -2 * _KEY_LAG]
    keys *= np.float32(0.414214)
    keys += samples[2 * _KEY_LAG :]
    return keys
