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
        self._window = SlidingSum(config.whole_window_s, (CrossSums.N_TERMS, len(layout.sites)))
        self._window_samples = config.whole_window_s * layout.rate_hz
        self._min_valid_fraction = config.min_valid_fraction

    def restart(self, next_sample: int) -> None:
        self._clock.restart(next_sample)
        self.forget_window()

    def forget_window(self) -> None:
        self._window.clear()

    def advance(self, verdicts: Sequence[BlockVerdict]) -> list[list[Event]]:
        by_block: list[list[Event]] = [[] for _ in verdicts]
        for second in self._clock.take([self._band.ready_until(verdict) for verdict in verdicts]):
            by_block[second.block].append(self._measure(second, verdicts[second.block]))
        return by_block

    def flush(self, verdict: BlockVerdict, *, is_end: bool) -> list[Event]:
        return []

    def _measure(self, second: Hop, verdict: BlockVerdict) -> Synchrony:
        real, imaginary = self._band.analytic([second.start, second.stop])
        analytic = real + 1j * imaginary
        totals = CrossSums.of(analytic[:, self._first], analytic[:, self._second]).totals
        is_masked = self._band.trusted_from([verdict])[0] > second.start
        totals[:, is_masked[self._first] | is_masked[self._second]] = 0
        window = np.zeros(totals.shape)
        if second.is_warm:
            self._window.push(totals, window)
        is_spoilt = verdict.found_at[self._band.columns] > second.stop - self._window_samples
        window[:, is_spoilt[self._first] | is_spoilt[self._second]] = 0
        valid_fraction = np.minimum(window[0] / self._window_samples, 1)
        has_value = (valid_fraction >= self._min_valid_fraction) & self._window.is_full
        window[:, ~has_value] = 0
        sums = CrossSums(window)
        coherency = sums.coherency
        lag_deg = np.angle(coherency, deg=True)
        return Synchrony(
            second.time_s, self._sites, np.abs(coherency), coherency.imag, sums.plv, lag_deg, valid_fraction
        )
