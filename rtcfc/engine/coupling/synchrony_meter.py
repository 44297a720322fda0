"""Keeps the synchrony of chosen pairs of sites up to date, second by second."""

from collections.abc import Sequence

import numpy as np

from rtcfc.config import Config
from rtcfc.engine.coupling.sliding import Hop, HopClock, SlidingSum
from rtcfc.engine.coupling.synchrony import CrossSums
from rtcfc.engine.dsp.band import BandReader
from rtcfc.engine.dsp.conditioner import BlockVerdict, Conditioner
from rtcfc.events import Event, Synchrony
from rtcfc.events.layout import Layout


class SynchronyMeter:
    def __init__(self, layout: Layout, config: Config, signal: Conditioner) -> None:
        self._sites = layout.sites
        channels = sorted({channel for site in layout.sites for channel in site}, key=layout.channels.index)
        self._first, self._second = np.array(
            [[channels.index(name) for name in site] for site in layout.sites]
        ).T
        self._band = BandReader(signal, layout, config.synchrony.band_hz, channels, for_phase=True)
        self._clock = HopClock(layout.rate_hz, 1, self._band.filter.half_length)
        self._window = SlidingSum(config.whole_window_s)
        self._window_samples = config.whole_window_s * layout.rate_hz
        self._min_valid_fraction = config.min_valid_fraction

    def restart(self, next_sample: int) -> None:
        self._clock.restart(next_sample)
        self.forget_window()

    def forget_window(self) -> None:
        self._window.clear()

    def advance(self, verdicts: Sequence[BlockVerdict]) -> list[list[Event]]:
        return [self._advance(verdict) for verdict in verdicts]

    def _advance(self, verdict: BlockVerdict) -> list[Event]:
        seconds = self._clock.hops_until(self._band.ready_until(verdict))
        return [self._measure(second, verdict) for second in seconds]

    def flush(self, verdict: BlockVerdict, *, is_end: bool) -> list[Event]:
        return []

    def _measure(self, second: Hop, verdict: BlockVerdict) -> Synchrony:
        real, imaginary = self._band.analytic(second.start, second.stop)
        analytic, trusted = real + 1j * imaginary, self._band.is_trusted(second.start, verdict)
        totals = CrossSums.of(analytic[:, self._first], analytic[:, self._second]).totals
        totals[:, ~(trusted[self._first] & trusted[self._second])] = 0
        if second.is_warm:
            self._window.push(totals)
        window = self._window.total if second.is_warm else 0 * totals
        is_condemned = self._band.is_condemned(second.stop - self._window_samples, verdict)
        window[:, is_condemned[self._first] | is_condemned[self._second]] = 0
        valid_fraction = np.minimum(window[0] / self._window_samples, 1)
        sums = CrossSums(window * ((valid_fraction >= self._min_valid_fraction) & self._window.is_full))
        coherency = sums.coherency
        lag_deg = np.angle(coherency, deg=True)
        return Synchrony(
            second.time_s, self._sites, np.abs(coherency), coherency.imag, sums.plv, lag_deg, valid_fraction
        )
