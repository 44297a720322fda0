"""Finds mains lines, follows their drift, and says what to subtract. Where there is no line, nothing changes.

Each line of each channel is demodulated once a block and fitted on its own: deriving the harmonics from the
fundamental would multiply its noise. Over the last three seconds a line has one size and a quadratic phase.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import signal

from rtcfc.arrays import Bools, Complexes, Floats, Ints
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND, History

HIGHEST_SHARE = 0.47
"""Of the sampling rate: no higher line is cancelled."""
_HIGHEST_HZ = 420
_FIT_BLOCKS = 30
_REFIT_BLOCKS = 2
_MIN_BLOCKS = 4
_DRIFT_HZ = 0.15
"""How far the fundamental may be from its nominal frequency."""
_OFFSETS_HZ = np.linspace(-1.2, 1.2, 49)
_AGES_S = np.arange(1 - _FIT_BLOCKS, 1) / BLOCKS_PER_SECOND
_UNWINDING = np.exp(-2j * np.pi * np.outer(_OFFSETS_HZ, _AGES_S)).astype(np.complex64)

# Prominence is a line's power over that of its background in a third of a hertz.
_OBVIOUS = 30.0
_ON, _OFF = 2.9, 1.4
"""Above what noise alone gives. Averaged, that has a standard deviation of 0.35."""
_COARSE = slice(None, None, 3)
_MEMORY_CHECKS = 20
_OVERLAP_GAIN = 4 / 3


class _Fit(NamedTuple):
    """Each array but `used` has an entry for each line of each channel that is cancelled."""

    cells: Ints
    """Places in a table of the `used` lines by all channels."""
    used: Ints
    size: Floats
    phase: Floats
    """The coefficients of a quadratic in the seconds since the sample `centre`."""
    centre: float


class MainsCanceller:
    def __init__(self, rate_hz: float, n_channels: int, fundamentals_hz: tuple[int, ...]) -> None:
        drifts_hz = {
            fundamental_hz * harmonic: _DRIFT_HZ * harmonic
            for fundamental_hz in fundamentals_hz
            for harmonic in range(1, int(min(_HIGHEST_HZ, HIGHEST_SHARE * rate_hz) / fundamental_hz) + 1)
        }
        self.lines_hz = np.array(sorted(drifts_hz))
        self._rate_hz = rate_hz
        self._in_reach = np.abs(_OFFSETS_HZ)[:, None] <= [drifts_hz[line] + 1e-6 for line in self.lines_hz]
        # The largest of n noisy powers, since a high harmonic is looked for more widely.
        self._chance = np.euler_gamma + np.log(self._in_reach[_COARSE].sum(axis=0))
        self._radians = 2 * np.pi * self.lines_hz / rate_hz
        self._n_window = round(2 * rate_hz / BLOCKS_PER_SECOND)
        taper = signal.windows.hann(self._n_window + 2)[1:-1]
        waves = (
            np.exp(-1j * np.outer(np.arange(self._n_window), self._radians))
            * (2 * taper / taper.sum())[:, None]
        )
        self._demodulator = waves.astype(np.complex64).view(np.float32)
        self._recent = History(_FIT_BLOCKS, n_channels * len(self.lines_hz) * 2)
        self._weights = History(_FIT_BLOCKS, n_channels)
        self._newest_centre = 0.0
        self._fit: _Fit | None = None

        shape = (n_channels, len(self.lines_hz))
        self._prominence = np.zeros(shape, np.float32)
        self._n_checks = np.zeros((n_channels, 1))
        self._is_cancelled = np.zeros(shape, bool)
        self.is_established: Bools = np.zeros(shape, bool)
        """By channel and line: seen for long enough to tell the user."""

    def restart(self) -> None:
        self._recent.restart(0)
        self._weights.restart(0)
        self._fit = None

    def observe(self, centred: History, unclipped_from: Ints) -> None:
        """Once for each block that has been appended. Clipping cuts the hum too, so it must not be fitted."""
        start = centred.stop - self._n_window
        if start < centred.begins:
            return
        weights = np.maximum(centred.trusted_from, unclipped_from) <= start
        lines = (centred.read(start, centred.stop).T @ self._demodulator).view(np.complex64)
        lines *= np.exp(-1j * start * self._radians).astype(np.complex64)
        if not weights.all():
            lines[~weights] = 0
        self._recent.append(lines.view(np.float32).reshape(1, -1))
        self._weights.append(weights[None].astype(np.float32))
        self._newest_centre = start + (self._n_window - 1) / 2
        n_blocks = self._recent.stop
        if n_blocks < _FIT_BLOCKS or n_blocks % _REFIT_BLOCKS == 0:
            self._fit = None
        if n_blocks % BLOCKS_PER_SECOND == 0 or _MIN_BLOCKS - 1 <= n_blocks < BLOCKS_PER_SECOND:
            self._detect()

    def hum(self, start: int, stop: int) -> Floats | None:
        """The mains in a recent block, shaped (samples, channels); None if there is none."""
        if not (self._recent.stop and self._is_cancelled.any()):
            return None
        if self._fit is None:
            self._fit = self._fitted()
        cells, used, size, (constant, slope, curve), centre = self._fit
        age_s = ((start + stop - 1) / 2 - centre) / self._rate_hz
        radians = self._radians[used]
        phase = constant + slope * age_s + curve * age_s**2
        phase += ((radians * start) % (2 * np.pi)).astype(np.float32)[cells // len(self._is_cancelled)]
        real, imaginary, speed = size * np.cos(phase), size * np.sin(phase), slope + 2 * curve * age_s
        parts = np.zeros((4, len(used) * len(self._is_cancelled)), np.float32)
        for row, values in zip(parts, [real, imaginary, speed * real, speed * imaginary], strict=True):
            row[cells] = values
        basis = _line_basis(tuple(radians), stop - start, self._rate_hz)
        hum: Floats = basis @ parts.reshape(basis.shape[1], -1)
        return hum

    def _fitted(self) -> _Fit:
        cancelled, used = np.flatnonzero(self._is_cancelled), np.flatnonzero(self._is_cancelled.any(axis=0))
        channels, lines = np.divmod(cancelled, len(self.lines_hz))
        recent, weights = self._window()
        n_blocks = len(recent)
        cells = recent.reshape(n_blocks, -1).take(cancelled, axis=1)
        tried = np.flatnonzero(self._in_reach[:, used].any(axis=1))
        unwinding = _UNWINDING[tried, -n_blocks:]
        sums = cells.T @ unwinding.T
        best = (np.abs(sums) * self._in_reach[tried].T.take(lines, axis=0)).argmax(axis=1)
        mean_phase = np.angle(sums[np.arange(len(best)), best])
        cells *= unwinding.T.take(best, axis=1)
        cells *= np.cos(mean_phase) - 1j * np.sin(mean_phase)
        # What is left of the phase is small, so it needs no unwrapping, which noise would trip up.
        # Nor an arc tangent: 3 sin / (2 + cos) is within 1% of the angle up to a radian.
        sizes, real, imaginary = np.abs(cells), cells.real.copy(), cells.imag.copy()
        wobble = np.add(sizes, sizes)
        wobble += real
        wobble += 1e-30
        np.divide(sizes, wobble, out=wobble)
        wobble *= imaginary
        powers, fitter = _quadratic(n_blocks)
        coefficients = fitter @ wobble * (3 / np.maximum(sizes.mean(axis=0), 1e-30))
        fitted = powers @ coefficients
        size = np.einsum("ij,ij->j", real, np.cos(fitted, out=wobble))
        size += np.einsum("ij,ij->j", imaginary, np.sin(fitted, out=wobble))
        size /= np.maximum(weights.sum(axis=0)[channels], 1)
        coefficients[0] += mean_phase
        coefficients[1] += 2 * np.pi * _OFFSETS_HZ[tried[best]]
        places = used.searchsorted(lines) * len(self._is_cancelled) + channels
        return _Fit(places, used, size, coefficients, self._newest_centre)

    def _window(self) -> tuple[Complexes, Floats]:
        """The demodulated lines, shaped (blocks, channels, lines), and which blocks of each channel count."""
        stop = self._recent.stop
        start = max(stop - _FIT_BLOCKS, 0)
        recent = self._recent.read(start, stop).view(np.complex64).reshape(-1, *self._is_cancelled.shape)
        return recent, self._weights.read(start, stop)

    def _detect(self) -> None:
        recent, weights = self._window()
        n_good = weights.sum(axis=0)[:, None]
        sums = np.abs(np.tensordot(_UNWINDING[_COARSE, -len(recent) :], recent, 1))
        line_power = (sums * self._in_reach[_COARSE, None]).max(axis=0) ** 2 / np.maximum(n_good, 1)
        parts = recent.view(np.float32)
        squares = np.einsum("bcl,bcl->cl", parts, parts)
        rest = np.maximum(squares[:, ::2] + squares[:, 1::2] - line_power, 1e-30 + 1e-6 * line_power)
        prominence = line_power / rest * (n_good - 1) / _OVERLAP_GAIN

        counts = n_good >= BLOCKS_PER_SECOND
        self._n_checks += counts
        step = counts / np.clip(self._n_checks, 1, _MEMORY_CHECKS)
        self._prominence += step * (np.minimum(prominence, _OBVIOUS) - self._prominence)
        # An average of few checks must be higher to convince.
        on = _ON + _OBVIOUS / np.maximum(self._n_checks, 1)
        self.is_established = self._prominence - self._chance > np.where(self.is_established, _OFF, on)
        is_obvious = np.where(n_good >= _MIN_BLOCKS - 1, prominence > _OBVIOUS, self._is_cancelled)
        self._is_cancelled = self.is_established | is_obvious


@lru_cache
def _line_basis(radians: tuple[float, ...], n_samples: int, rate_hz: float) -> Floats:
    """Each line's cosine and minus its sine over a block, and then how a change of speed adds to those."""
    waves = np.exp(1j * np.outer(np.arange(n_samples), radians))
    from_middle_s = (np.arange(n_samples)[:, None] - (n_samples - 1) / 2) / rate_hz
    parts = [waves.real, -waves.imag, -waves.imag * from_middle_s, -waves.real * from_middle_s]
    return np.hstack(parts).astype(np.float32)


@lru_cache
def _quadratic(n_blocks: int) -> tuple[Floats, Floats]:
    """The powers of each block's age, and the matrix that fits them. Few blocks get fewer terms."""
    powers = np.vander(_AGES_S[-n_blocks:], 3, increasing=True)
    powers[:, 1 + (n_blocks >= 8) + (n_blocks >= 20) :] = 0
    return powers.astype(np.float32), np.linalg.pinv(powers).astype(np.float32)
