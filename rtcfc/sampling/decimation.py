"""Brings wideband input down to a rate near 1 kHz without letting spikes alias into the fast bands."""

import math

import numpy as np
from scipy import signal

from rtcfc.arrays import Floats

MIN_RATE_HZ = 1000.0
PASS_EDGE = 0.35
"""The response is flat up to this fraction of the output rate."""
_STOP_EDGE = 0.6
_ATTENUATION_DB = 70
_BLOCK_SAMPLES = 20


def decimation_factor(rate_hz: float, highest_hz: float) -> int:
    """The largest whole factor that leaves at least 1 kHz and passes `highest_hz`."""
    return max(1, math.floor(rate_hz / max(MIN_RATE_HZ, highest_hz / PASS_EDGE)))


class Decimator:
    """Output sample `m` describes the instant of input sample `m * factor`, so the delay shifts no time."""

    def __init__(self, factor: int, n_channels: int) -> None:
        self._factor = factor
        n_taps, beta = signal.kaiserord(_ATTENUATION_DB, 2 * (_STOP_EDGE - PASS_EDGE) / factor)
        self.half_length = n_taps // 2 if factor > 1 else 0
        cutoff = (PASS_EDGE + _STOP_EDGE) / max(factor, 2)
        taps = signal.firwin(2 * self.half_length + 1, cutoff, window=("kaiser", beta))
        self._matrix = np.zeros((_BLOCK_SAMPLES, self._span(_BLOCK_SAMPLES)), np.float32)
        for row in range(_BLOCK_SAMPLES):
            self._matrix[row, row * factor :][: len(taps)] = taps
        self._pending: Floats = np.empty((0, n_channels), np.float32)
        self._n_to_skip = 0

    def restart(self, next_input: int) -> int:
        """Start again after a gap, and return the index of the first sample that will come out."""
        first_output = -(-(next_input + self.half_length) // self._factor)
        self._n_to_skip = first_output * self._factor - self.half_length - next_input
        self._pending = self._pending[:0]
        return first_output

    def newest_input(self, output: int) -> int:
        """The last input sample that goes into this output sample."""
        return output * self._factor + self.half_length

    def process(self, samples: Floats) -> tuple[Floats, Floats]:
        """The filtered samples, and the unfiltered ones at the same instants, where clipping shows."""
        if self._factor == 1:
            return samples, samples
        n_skipped = min(self._n_to_skip, len(samples))
        self._n_to_skip -= n_skipped
        pending = np.concatenate([self._pending, samples[n_skipped:]], dtype=np.float32)
        n_out = max(0, (len(pending) - self._span(1)) // self._factor + 1)
        out = np.empty((n_out, pending.shape[1]), np.float32)
        for start in range(0, n_out, _BLOCK_SAMPLES):
            n = min(_BLOCK_SAMPLES, n_out - start)
            out[start : start + n] = self._filter(pending[start * self._factor :][: self._span(n)], n)
        self._pending = pending[n_out * self._factor :]
        return out, pending[self.half_length :: self._factor][:n_out]

    def _span(self, n_out: int) -> int:
        return (n_out - 1) * self._factor + 2 * self.half_length + 1

    def _filter(self, piece: Floats, n_out: int) -> Floats:
        matrix = self._matrix[:n_out, : len(piece)]
        out: Floats = matrix @ piece
        if not np.isfinite(out).all():
            # The matrix's zeros would carry NaN to outputs that the missing samples do not touch.
            missing = ~np.isfinite(piece)
            out = matrix @ np.where(missing, 0, piece)
            out[np.abs(matrix) @ missing.astype(np.float32) > 0] = np.nan
        return out
