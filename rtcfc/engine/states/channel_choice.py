"""Which channel shows theta most clearly, judged on all the signal that has been seen so far."""

import numpy as np

from rtcfc.arrays import Bools, Floats

_UNTRUSTED_PENALTY_DB = 6
"""For a channel that is hardly ever trusted. It is about what sets a hippocampus above an accumbens."""
_LEAST_LEAD_DB = 1.5
"""A change of channel starts the learning afresh, so a small lead is not worth it."""
_NOISY_LEAD_DB = 6
"""About twice the SD of the difference between two sites in one segment. It shrinks with more segments."""


class ChannelRanking:
    """Each candidate's mean theta clarity. Means are taken in dB, so that a few loud seconds do not count."""

    def __init__(self, n_candidates: int) -> None:
        self.n_segments = 0
        self._n_trusted = np.zeros(n_candidates, int)
        self._sums_db = np.zeros(n_candidates)
        self._is_trusted_now: Bools = np.zeros(n_candidates, bool)

    def add(self, clarity_db: Floats) -> None:
        """One segment, with NaN for a candidate that was not trusted in it."""
        self.n_segments += 1
        self._is_trusted_now = np.isfinite(clarity_db)
        self._n_trusted += self._is_trusted_now
        self._sums_db += np.where(self._is_trusted_now, clarity_db, 0)

    def best(self, but: int | None = None) -> int | None:
        """Among those that are trusted now."""
        scores_db = np.where(self._is_trusted_now, self._scores_db, -np.inf)
        if but is not None:
            scores_db[but] = -np.inf
        return int(scores_db.argmax()) if np.isfinite(scores_db).any() else None

    def is_clearly_better(self, rival: int, current: int) -> bool:
        n_segments = self._n_trusted[[rival, current]].min()
        needed_db = _LEAST_LEAD_DB + _NOISY_LEAD_DB / np.sqrt(max(n_segments, 1))
        return bool(self._scores_db[rival] - self._scores_db[current] > needed_db)

    @property
    def _scores_db(self) -> Floats:
        untrusted_share = 1 - self._n_trusted / self.n_segments
        scores_db: Floats = self._sums_db / np.maximum(self._n_trusted, 1)
        return scores_db - _UNTRUSTED_PENALTY_DB * untrusted_share
