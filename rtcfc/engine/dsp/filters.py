"""The published zero-phase band-pass and Hilbert transform, as one complex FIR filter per band.

Running a filter `h` forwards and backwards is a convolution with `h * h`. The analytic signal of that kernel
gives the same phase and amplitude as the offline method, half a kernel late.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import linalg, signal

from rtcfc.arrays import Band, Complexes, Floats

TRANSITION = 0.15
HIGH_PASS_HZ = 0.1
"""Of the first-order filter that takes the offset out of the conditioned signal."""
_MIN_HALF_LENGTH = 32
_LIVE_TAIL_S = 0.099  # as much as fits into the wait for theta
_CONSTANT_WIDTH_REACH_S = 0.2
"""With Hamming's window, this gives edges that are 8 Hz wide."""
_SLIGHT_LEAK = 1e-3
_MAX_BLOCK_SAMPLES = 200
_LEAST_ORDER_FOR_FFT = 100
_NEGLIGIBLE_GAIN = 1e-4
_ROUNDING = 1e-7
_WELL_POSED_CYCLES = 2.5
"""A transition that is wider, over the filter's length, leaves the taps barely determined."""


def lowest_rate_hz(band: Band) -> float:
    """The sampling rate must be above this to carry `band` with its transition."""
    return 2 * (1 + TRANSITION) * band[1]


def least_squares_taps(rate_hz: float, band: Band, order: int) -> Floats:
    """SciPy's `firls`. Its equations form a Toeplitz system, which is far faster to solve as such."""
    low_hz, high_hz = band
    edges_hz = [0, (1 - TRANSITION) * low_hz, low_hz, high_hz, (1 + TRANSITION) * high_hz, rate_hz / 2]
    taps: Floats
    if order * (edges_hz[4] - high_hz) / rate_hz > _WELL_POSED_CYCLES:
        taps = signal.firls(order + 1, edges_hz, [0, 0, 1, 1, 0, 0], fs=rate_hz)
    else:
        edges = 2 * np.array(edges_hz)[:, None] / rate_hz
        integrals = edges * np.sinc(edges * np.arange(order + 1))
        by_band = integrals[1::2] - integrals[::2]
        taps = linalg.solve_toeplitz(by_band.sum(axis=0), by_band[1, abs(np.arange(order + 1) - order // 2)])
    return taps


@lru_cache(maxsize=512)
def analytic_kernel(rate_hz: float, band: Band, tail_s: float = 0.0) -> Complexes:
    """Odd in length, centred on the instant that it describes, and reaching at least `tail_s` both ways.

    A fast band's short filter lets a little theta through. The Hilbert transform of that leak has long
    tails, and cutting them off would make its amplitude swing with theta, as if it were coupled.
    """
    order = max(15, 3 * math.floor(rate_hz / band[0]))
    order += order % 2
    taps = least_squares_taps(rate_hz, band, order)
    both_ways = np.convolve(taps, taps)
    if abs(both_ways.sum()) > _SLIGHT_LEAK:
        tail_s = max(tail_s, _LIVE_TAIL_S)
    half_length = max(order, _MIN_HALF_LENGTH, int(tail_s * rate_hz))
    lags = np.arange(-half_length - order, half_length + order + 1)
    hilbert = 2 / np.pi * (lags % 2) / np.where(lags, lags, 1)
    convolve = np.convolve if order < _LEAST_ORDER_FOR_FFT else signal.fftconvolve
    kernel: Complexes = 1j * convolve(hilbert, both_ways, mode="valid")
    kernel[half_length - order :][: len(both_ways)] += both_ways
    kernel.flags.writeable = False
    return kernel


def conditioned_kernel(rate_hz: float, band: Band, tail_s: float = 0.0) -> Complexes:
    """For the conditioned signal: it also undoes the high-pass, which would advance theta by 0.7°."""
    kernel = analytic_kernel(rate_hz, band, tail_s)
    decay = high_pass_decay(rate_hz)
    undone: Complexes = signal.lfilter([1, -decay], [decay, -decay], kernel)
    return undone


def constant_width_kernel(rate_hz: float, band: Band) -> Complexes:
    """Like `analytic_kernel`, but it passes just `band`. The published filter widens with frequency."""
    half_length = round(_CONSTANT_WIDTH_REACH_S * rate_hz)
    low_pass = signal.firwin(2 * half_length + 1, (band[1] - band[0]) / 2, fs=rate_hz)
    times_s = np.arange(-half_length, half_length + 1) / rate_hz
    kernel: Complexes = 2 * low_pass * np.exp(2j * np.pi * np.mean(band) * times_s)
    return kernel


def high_pass_decay(rate_hz: float) -> float:
    return math.exp(-2 * math.pi * HIGH_PASS_HZ / rate_hz)


class AnalyticFilter:
    """Filters many channels at once, as matrix products. It keeps no state."""

    def __init__(self, rate_hz: float, band: Band, *, conditioned: bool = False) -> None:
        kernel = (conditioned_kernel if conditioned else analytic_kernel)(rate_hz, band)
        self.half_length = len(kernel) // 2
        self.block = min(math.ceil(rate_hz / 10), _MAX_BLOCK_SAMPLES)
        toeplitz = linalg.convolution_matrix(kernel, self.block + len(kernel) - 1, mode="valid")
        matrix = np.vstack([toeplitz.real, toeplitz.imag])
        # A block of a slow band has few degrees of freedom, so two thin products replace one large one.
        left, gains, right = np.linalg.svd(matrix, full_matrices=False)
        rank = int((gains > _NEGLIGIBLE_GAIN * gains[0]).sum())
        self.projection: Floats | None = None
        if 2 * rank * sum(matrix.shape) < matrix.size:
            self.projection = right[:rank].astype(np.float32)
            matrix = left[:, :rank] * gains[:rank]
        else:
            # Shorter blocks multiply fewer of the matrix's zeros.
            self.block = math.ceil(self.block / 5)
            corner = toeplitz[: self.block, : self.block + len(kernel) - 1]
            matrix = np.vstack([corner.real, corner.imag])
        self.matrix = matrix.astype(np.float32)

    def apply(self, samples: Floats) -> Floats:
        """The real and imaginary parts, shaped (2, samples, channels), less `half_length` at each end.

        `samples` is shaped (samples, channels), and must be finite.
        """
        n_out = max(len(samples) - 2 * self.half_length, 0)
        padded = np.pad(samples, [(0, -n_out % self.block), (0, 0)])
        parts = self.apply_by_block(padded)
        return parts.swapaxes(0, 1).reshape(2, -1, samples.shape[1])[:, :n_out]

    def apply_by_block(self, samples: Floats) -> Floats:
        """Like `apply`, for an output of whole blocks, and shaped (..., blocks, 2, block, channels).

        `samples` is shaped (..., samples, channels). Each block is a product of its own, so its rounding
        does not depend on how many are filtered together.
        """
        inputs = _overlapping(samples, self.block + 2 * self.half_length, self.block)
        if self.projection is not None:
            inputs = self.projection @ inputs
        parts: Floats = np.matmul(self.matrix, inputs, dtype=np.float32)
        return parts.reshape(*parts.shape[:-2], 2, self.block, samples.shape[-1])


def _overlapping(rows: Floats, length: int, step: int) -> Floats:
    """From (..., rows, channels) to (..., pieces, length, channels). `sliding_window_view` is far slower."""
    rows = np.ascontiguousarray(rows)
    *leading, n_rows, n_channels = rows.shape
    n_pieces = max((n_rows - length) // step + 1, 0)
    row_bytes = n_channels * rows.itemsize
    strides = (*rows.strides[:-2], step * row_bytes, row_bytes, rows.itemsize)
    return np.ndarray((*leading, n_pieces, length, n_channels), rows.dtype, rows, strides=strides)


class RunningFilter:
    """A slow `AnalyticFilter` for a signal that moves on by whole blocks.

    Each block of input serves a dozen of output. So it is reduced once to the few numbers that they need.
    """

    def __init__(self, whole: AnalyticFilter, n_channels: int) -> None:
        self._block, self._matrix = whole.block, whole.matrix
        self._reducer, self._combiner = _in_two_stages(whole)
        self._n_kept = self._combiner.shape[1] - len(self._reducer)
        self.lead_in = self._n_kept // len(self._reducer) * self._block
        """How many more samples of input are needed to start afresh."""
        self._reduced: Floats = np.zeros((0, n_channels), np.float32)

    def advance(self, samples: Floats, *, is_afresh: bool) -> Floats:
        """The next blocks, as `apply_by_block` gives them, from as many blocks of new input."""
        n_channels = samples.shape[1]
        reduced = (self._reducer @ samples.reshape(-1, self._block, n_channels)).reshape(-1, n_channels)
        self._reduced = reduced if is_afresh else np.concatenate([self._reduced[-self._n_kept :], reduced])
        inputs = _overlapping(self._reduced, self._combiner.shape[1], len(self._reducer))
        parts: Floats = self._matrix @ (self._combiner @ inputs)
        return parts.reshape(-1, 2, self._block, n_channels)


@lru_cache(maxsize=64)
def _in_two_stages(whole: AnalyticFilter) -> tuple[Floats, Floats]:
    """What reduces a block of input, and what turns a row of those into the filter's projection."""
    assert whole.projection is not None
    rank, length = whole.projection.shape
    by_block = np.pad(whole.projection.astype(float), [(0, 0), (-length % whole.block, 0)])
    by_block = by_block.reshape(-1, whole.block)
    _, gains, right = np.linalg.svd(by_block, full_matrices=False)
    reducer = right[gains > _ROUNDING * gains[0]]
    return reducer.astype(np.float32), (by_block @ reducer.T).reshape(rank, -1).astype(np.float32)
