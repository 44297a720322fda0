"""Finds a rig that sends one buffer again and again. No living signal repeats a tenth of a second exactly.

A few remembered stretches are looked for in each new block, so the cost does not grow with the buffer.
"""

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints

_KEPT_BLOCKS = (3, 16, 110)
"""How long each stretch is looked for. The longest buffer that is found is the last of these."""
_MIN_SAMPLES = 12
_KEY_REACH = 6
_MIN_CHANGES = 8
"""A stretch with fewer could recur by chance in a coarsely digitised signal."""


class RepeatDetector:
    def __init__(self, n_block_samples: int, n_channels: int) -> None:
        self._length = max(n_block_samples, _MIN_SAMPLES)
        self._recent = np.full((self._length, n_channels), np.nan, np.float32)
        self._stretches = [self._recent] * len(_KEPT_BLOCKS)
        self._keys = np.full((len(_KEPT_BLOCKS), n_channels), np.nan, np.float32)
        self._seen_at = np.zeros((len(_KEPT_BLOCKS), n_channels), int)
        self._until = np.zeros(n_channels, int)
        self._n_blocks = 0

    def check(self, block: Floats) -> Bools:
        """Which channels repeat, given the next block of unfiltered samples."""
        self._n_blocks += 1
        before, recent = self._recent, np.concatenate([self._recent[-_KEY_REACH:], block])
        self._recent = (
            recent if len(recent) >= self._length else np.concatenate([before, block])[-self._length :]
        )
        # Whole numbers often match by chance, and a mixture of three seldom does.
        keys = recent[_KEY_REACH // 2 : -_KEY_REACH // 2] * np.float32(0.618034)
        keys += recent[:-_KEY_REACH]
        keys *= np.float32(0.414214)
        keys += block
        is_match = keys == self._keys[:, None]
        has_match = is_match.any()
        for index, n_kept in enumerate(_KEPT_BLOCKS):
            if has_match and len(matches := np.flatnonzero(is_match[index])):
                self._confirm(index, before, block, *np.divmod(matches, block.shape[1]))
            if self._n_blocks % n_kept == 0 or self._n_blocks == _KEPT_BLOCKS[0]:
                self._stretches[index], self._seen_at[index] = self._recent[-self._length :], self._n_blocks
                self._keys[index] = np.where(keys[-1] == keys[max(len(keys) - 2, 0)], np.nan, keys[-1])
        repeats: Bools = self._n_blocks <= self._until
        return repeats

    def _confirm(self, index: int, before: Floats, block: Floats, rows: Ints, channels: Ints) -> None:
        stretch = self._stretches[index]
        at = rows + np.arange(1 - self._length, 1)[:, None]
        earlier = np.where(at < 0, before[np.minimum(at, -1), channels], block[np.maximum(at, 0), channels])
        channels = channels[(earlier == stretch[:, channels]).all(axis=0)]
        if not len(channels):
            return
        channels = channels[(np.diff(stretch[:, channels], axis=0) != 0).sum(axis=0) >= _MIN_CHANGES]
        # The next match is due within a buffer's length, or two if the stretch has just been replaced.
        due = self._n_blocks + 2 * (self._n_blocks - self._seen_at[index, channels]) + 2
        self._until[channels] = np.maximum(self._until[channels], due)
        self._seen_at[index, channels] = self._n_blocks
