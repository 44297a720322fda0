"""Measures `ModulationProfile`s: for a few channels at a time live, and for any signal in the report."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, signal

from rtcfc.arrays import Band, Floats
from rtcfc.engine.coupling.sliding import Hop, HopClock
from rtcfc.engine.dsp.conditioner import BlockVerdict, Conditioner
from rtcfc.engine.dsp.filters import TRANSITION
from rtcfc.events import Event
from rtcfc.events.layout import Layout, PairLayout
from rtcfc.events.modulation import (
    FAST_HZ,
    FAST_WIDTH_HZ,
    SEGMENT_S,
    SLOW_HZ,
    Modulation,
    ModulationProfile,
)

FASTEST_PHASE_HZ = FAST_WIDTH_HZ / 2
"""The fast bands cannot follow a modulation that is faster."""
_SLOPE_HZ = 6
"""The width of a fast band's edges."""
_N_POINTS = 96
"""Of each band's envelope in a segment. A band so narrow needs no more, which makes all of them cheap."""
_N_TAPERED = 6
"""The points at each end that the taper spoils."""
_USABLE_SHARE_OF_RATE = 0.45
_CHANNELS_AT_ONCE = 8
"""Larger probes take turns, so that the cost does not grow with the number of channels."""


class Profiler:
    """Turns segments of `n_samples` into profiles, by cutting each band out of one Fourier transform."""

    def __init__(self, rate_hz: float, phase_hz: Band) -> None:
        self.n_samples = round(SEGMENT_S * rate_hz)
        self._taper = signal.windows.tukey(self.n_samples, 2 * _N_TAPERED / _N_POINTS).astype(np.float32)
        offsets = np.arange(_N_POINTS) - _N_POINTS // 2
        self._fast_gains = _gains(offsets / SEGMENT_S, -FAST_WIDTH_HZ / 2, FAST_WIDTH_HZ / 2, _SLOPE_HZ)
        bins = np.rint(FAST_HZ * SEGMENT_S).astype(int)[:, None] + offsets
        self._fast_bins = np.minimum(bins, self.n_samples // 2)
        low_hz = (1 - TRANSITION / 2) * phase_hz[0]
        high_hz = (1 + TRANSITION / 2) * phase_hz[1]
        self._slow_gains = _gains(np.arange(_N_POINTS) / SEGMENT_S, low_hz, high_hz, 1 / SEGMENT_S)

    def profiles(self, for_phase: Floats, for_amplitude: Floats, usable_rate_hz: Floats) -> ModulationProfile:
        """One for each row of the signals, which are finite. `usable_rate_hz` is for each row, or for all."""
        fast = fft.rfft(for_amplitude * self._taper)
        slow = fast if for_phase is for_amplitude else fft.rfft(for_phase * self._taper)
        kept = slice(_N_TAPERED, -_N_TAPERED)
        envelopes = np.abs(fft.ifft(fast[:, self._fast_bins] * self._fast_gains, overwrite_x=True))[..., kept]
        analytic = fft.ifft(slow[:, :_N_POINTS] * self._slow_gains)[:, kept]

        tiny = np.finfo(np.float32).tiny
        phasors = analytic / (np.abs(analytic) + tiny)
        phasors -= phasors.mean(axis=1, keepdims=True)
        vectors = 2 * (envelopes @ phasors[..., None])[..., 0] / (envelopes.sum(axis=-1) + tiny)
        is_carried = (
            _USABLE_SHARE_OF_RATE * np.reshape(usable_rate_hz, (-1, 1)) >= FAST_HZ + FAST_WIDTH_HZ / 2
        )
        vectors = np.where(is_carried, vectors, np.nan)
        slow_db = 20 * np.log10(np.abs(slow[:, 1 : 1 + len(SLOW_HZ)]) + tiny)
        return ModulationProfile(np.ones(len(vectors), int), vectors, np.abs(vectors) ** 2, slow_db)


def _gains(hz: Floats, low_hz: float, high_hz: float, slope_hz: float) -> Floats:
    """A band with smooth edges, which pass half at `low_hz` and at `high_hz`."""
    inside = np.clip(np.minimum(hz - low_hz, high_hz - hz) / slope_hz + 0.5, 0, 1)
    gains: Floats = (np.sin(np.pi / 2 * inside) ** 2).astype(np.float32)
    return gains


class ModulationMeter:
    """Gives a `Modulation` after each segment, for pairs that share their phase signal and channels."""

    def __init__(self, pairs: Sequence[PairLayout], layout: Layout, signal: Conditioner) -> None:
        self._pairs = tuple(pair.name for pair in pairs)
        self._signal = signal
        self._profiler = Profiler(layout.rate_hz, pairs[0].phase_hz)
        self._clock = HopClock(layout.rate_hz, 1, self._profiler.n_samples // SEGMENT_S)
        columns = {name: column for column, name in enumerate(layout.channels)}
        self._columns = np.array([columns[name] for name in pairs[0].channels])
        self._phase_columns = np.array([columns[name] for name in pairs[0].phase_channels])
        self._has_own_phase = pairs[0].phase_channels == pairs[0].channels
        self._usable_rates_hz = np.array([layout.usable_rate_hz(name) for name in pairs[0].channels])
        self._n_turns = -(-len(self._columns) // _CHANNELS_AT_ONCE)

    def restart(self, next_sample: int) -> None:
        self._clock.restart(next_sample)

    def forget_window(self) -> None:
        pass

    def advance(self, verdicts: Sequence[BlockVerdict]) -> list[list[Event]]:
        by_block: list[list[Event]] = [[] for _ in verdicts]
        for second in self._clock.take([verdict.clean_stop for verdict in verdicts]):
            if second.is_warm and second.time_s % SEGMENT_S == 0:
                by_block[second.block] += self._measure(second, verdicts[second.block])
        return by_block

    def flush(self, verdict: BlockVerdict, *, is_end: bool) -> list[Event]:
        return []

    def _measure(self, last_second: Hop, verdict: BlockVerdict) -> list[Event]:
        start = last_second.stop - self._profiler.n_samples
        turn = round(last_second.time_s / SEGMENT_S) % self._n_turns
        places = np.arange(turn, len(self._columns), self._n_turns)
        is_trusted = verdict.clean_trusted_from <= start
        for is_spoilt in verdict.spoilt_bands.values():
            is_trusted &= ~is_spoilt  # A tone would cut a dip into the profile, and make a peak beside it.
        places = places[is_trusted[self._columns[places]] & is_trusted[self._phase_columns[places]]]
        if not len(places):
            return []
        rows = self._signal.clean.read(start, last_second.stop).T
        fast = rows[self._columns[places]]
        slow = fast if self._has_own_phase else rows[self._phase_columns[places]]
        profile = self._profiler.profiles(slow, fast, self._usable_rates_hz[places])
        return [Modulation(last_second.time_s, self._pairs, places, profile)]
