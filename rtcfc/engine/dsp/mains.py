"""Finds mains lines, follows their drift, and says what to subtract. Where there is no line, nothing changes.

Each line of each channel is demodulated once a block and fitted on its own: deriving the harmonics from the
fundamental would multiply its noise. Over the last three seconds a line has one size and a quadratic phase.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import signal

from rtcfc.arrays import Bools, Complexes, Floats, Ints
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND, History
from rtcfc.events import Event, Notice
from rtcfc_streams.text import listed

Span = tuple[int, int]
"""The first sample of a block, and the one after its last."""
HIGHEST_SHARE = 0.47
"""Of the sampling rate: no higher line is cancelled."""
_HIGHEST_HZ = 420
"""The seventh multiple of 60 Hz, and the top of the bands that trust examines."""
_FIT_BLOCKS = 30
"""A fit over 2 to 4 s follows mains that drifts by 0.05 Hz."""
_REFIT_BLOCKS = 2
"""With 5, the fit lags a drifting line enough to double what the line takes from the MI."""
_MIN_BLOCKS = 4
"""One more than the coefficients of a quadratic."""
_DRIFT_HZ = 0.15
"""How far the fundamental may be from its nominal frequency."""
_OFFSETS_HZ = np.linspace(-1.2, 1.2, 49)
"""As far as the eighth multiple of 50 Hz may drift, in steps of 0.05 Hz."""
_AGES_S = np.arange(1 - _FIT_BLOCKS, 1) / BLOCKS_PER_SECOND
_UNWINDING = np.exp(-2j * np.pi * np.outer(_OFFSETS_HZ, _AGES_S)).astype(np.complex64)

# Prominence is a line's power over that of its background in a third of a hertz.
_OBVIOUS = 30.0
"""Chosen: ten times `_ON`. Such a line is cancelled at once, with no averaging."""
_ON, _OFF = 2.9, 1.4
"""Above what noise alone gives. Averaged, that has a standard deviation of 0.35."""
_COARSE = slice(None, None, 3)
"""Steps of 0.15 Hz find a line, since three seconds resolve only a third of a hertz."""
_MEMORY_CHECKS = 20
"""Chosen: the prominence is averaged over about 20 s."""
_OVERLAP_GAIN = 4 / 3
"""The windows of neighbouring blocks overlap, so noise adds up by this much more than if they did not."""
_FIRST_NOTICE_S = 3.0
_BETWEEN_NOTICES_S = 10.0
"""Both are chosen: the fit has time to settle, and a line that comes and goes does not fill the log."""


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
        self._recent = History(_FIT_BLOCKS + BLOCKS_PER_SECOND, n_channels * len(self.lines_hz) * 2)
        self._weights = History(_FIT_BLOCKS + BLOCKS_PER_SECOND, n_channels)
        self._was_sound = np.ones((1, n_channels), bool)
        self._new_starts: list[tuple[int, int]] = []
        """For each window that is new: the place of its block in the call, and its first sample."""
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

    def observe(self, centred: History, stops: Sequence[int], is_sound: Bools) -> None:
        """Demodulate the newest whole blocks, which end at `stops`. `hum` must follow.

        `is_sound` is shaped (blocks, channels). Clipping cuts the hum too, so such a block is not fitted.
        """
        # A window spans two blocks.
        both = np.concatenate([self._was_sound, is_sound])
        self._was_sound = is_sound[-1:]
        starts = [stop - self._n_window for stop in stops if stop - self._n_window >= centred.begins]
        if not starts:
            return
        weights = (both[1:] & both[:-1])[-len(starts) :]
        products = [centred.read(start, start + self._n_window).T @ self._demodulator for start in starts]
        lines = np.array(products).view(np.complex64)
        lines *= np.exp(np.multiply.outer(starts, -1j * self._radians)).astype(np.complex64)[:, None]
        if not weights.all():
            lines[~weights] = 0
        self._recent.append(lines.view(np.float32).reshape(len(starts), -1))
        self._weights.append(weights.astype(np.float32))
        self._new_starts = list(enumerate(starts, len(stops) - len(starts)))

    def hum(self, spans: Sequence[Span | None]) -> list[Floats | None]:
        """The mains in earlier blocks, each shaped (samples, channels), or None where there is none.

        There is one span for each block that `observe` has just been given, and it gets the fit that was
        known at that block. Any spans beyond those get the newest fit.
        """
        hums: list[Floats | None] = []
        starts, self._new_starts = self._new_starts, []
        for n_blocks, (index, start) in enumerate(starts, self._recent.stop - len(starts) + 1):
            if n_blocks < _FIT_BLOCKS or n_blocks % _REFIT_BLOCKS == 0:
                hums += self._synthesise(spans[len(hums) : index])
                if n_blocks % BLOCKS_PER_SECOND == 0 or _MIN_BLOCKS - 1 <= n_blocks < BLOCKS_PER_SECOND:
                    self._detect(n_blocks)
                centre = start + (self._n_window - 1) / 2
                self._fit = self._fitted(n_blocks, centre) if self._is_cancelled.any() else None
        return hums + self._synthesise(spans[len(hums) :])

    def _synthesise(self, spans: Sequence[Span | None]) -> list[Floats | None]:
        wanted = [span for span in spans if span]
        if self._fit is None or not wanted:
            return [None] * len(spans)
        cells, used, size, (constant, slope, curve), centre = self._fit
        n_channels = len(self._is_cancelled)
        radians = self._radians[used]
        starts, stops = np.array(wanted).T[:, :, None]
        age_s = (((starts + stops - 1) / 2 - centre) / self._rate_hz).astype(np.float32)
        phase = constant + (slope + curve * age_s) * age_s
        phase += ((radians * starts) % (2 * np.pi)).astype(np.float32)[:, cells // n_channels]
        real = size * np.cos(phase)
        imaginary = size * np.sin(phase)
        speed = slope + 2 * curve * age_s
        parts = np.zeros((4, len(wanted), len(used) * n_channels), np.float32)
        parts[:, :, cells] = real, imaginary, speed * real, speed * imaginary
        hums = [
            _line_basis(tuple(radians), stop - start, self._rate_hz) @ parts[:, index].reshape(-1, n_channels)
            for index, (start, stop) in enumerate(wanted)
        ]
        return [None] * (len(spans) - len(wanted)) + list(hums)

    def _fitted(self, stop: int, centre: float) -> _Fit:
        cancelled = np.flatnonzero(self._is_cancelled)
        used = np.flatnonzero(self._is_cancelled.any(axis=0))
        channels, lines = np.divmod(cancelled, len(self.lines_hz))
        recent, weights = self._window(stop)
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
        sizes = np.abs(cells)
        real = cells.real.copy()
        imaginary = cells.imag.copy()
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
        return _Fit(places, used, size, coefficients, centre)

    def _window(self, stop: int) -> tuple[Complexes, Floats]:
        """The demodulated lines, shaped (blocks, channels, lines), and which blocks of each channel count."""
        start = max(stop - _FIT_BLOCKS, 0)
        recent = self._recent.read(start, stop).view(np.complex64).reshape(-1, *self._is_cancelled.shape)
        return recent, self._weights.read(start, stop)

    def _detect(self, stop: int) -> None:
        recent, weights = self._window(stop)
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


class MainsNotices:
    """Tells the user which mains lines are being cancelled, whenever that changes."""

    def __init__(self, channels: tuple[str, ...]) -> None:
        self._channels = np.array(channels, object)
        self._lines_hz: list[int] = []
        self._due_s = _FIRST_NOTICE_S

    def update(self, time_s: float, mains: MainsCanceller) -> list[Event]:
        if time_s < self._due_s:
            return []
        self._due_s = time_s + _BETWEEN_NOTICES_S
        lines_hz = mains.lines_hz[mains.is_established.any(axis=0)].tolist()
        if lines_hz == self._lines_hz:
            return []
        self._lines_hz = lines_hz
        names = list(self._channels[mains.is_established.any(axis=1)])
        message = f"Cancelling mains at {', '.join(map(str, lines_hz))} Hz on {listed(names)}."
        details = {"lines_hz": lines_hz, "channels": names}
        return [Notice(time_s, "mains", message if lines_hz else "The mains has gone.", details)]
