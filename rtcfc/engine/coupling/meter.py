"""Keeps the MI of the pairs that share one phase signal up to date, hop by hop."""

from collections.abc import Sequence

import numpy as np

from rtcfc.arrays import Bools, Floats
from rtcfc.config import Config
from rtcfc.engine.coupling.significance import Significance
from rtcfc.engine.coupling.sliding import Hop, HopClock, SlidingSum
from rtcfc.engine.coupling.sliding_significance import WindowTest
from rtcfc.engine.dsp.band import BandReader
from rtcfc.engine.dsp.conditioner import BlockVerdict, Conditioner
from rtcfc.events import Coupling, Event, Remainder
from rtcfc.events.histogram import N_BINS, PhaseHistogram, bin_totals, phase_bins
from rtcfc.events.layout import Layout, PairLayout

WARMING_UP = "the window is filling"
INVALID = "the signal is invalid"
TOO_LITTLE_SIGNAL = "too much of the window is masked"


class CouplingMeter:
    """Totals are shaped (1 + pairs, channels, bins): the sample counts, then each pair's amplitude sums."""

    def __init__(
        self, pairs: Sequence[PairLayout], layout: Layout, config: Config, signal: Conditioner
    ) -> None:
        self.gives_every_hop = True
        self._pairs = pairs
        self._config = config
        self._signal = signal
        self._rate_hz = layout.rate_hz
        self._window_samples = config.window_s * layout.rate_hz
        first = pairs[0]
        phase_channels = (
            first.phase_channels if first.phase_channels == first.channels else first.phase_channels[:1]
        )
        self._phase = BandReader(signal, layout, first.phase_hz, phase_channels, for_phase=True)
        self._amplitudes = [
            BandReader(signal, layout, pair.amplitude_hz, pair.channels, for_phase=False) for pair in pairs
        ]
        self._bands = [self._phase, *self._amplitudes]
        self._widest_amplitude = max(self._amplitudes, key=lambda band: band.filter.half_length)
        self._clock = HopClock(
            layout.rate_hz, config.hops_per_second, max(band.filter.half_length for band in self._bands)
        )
        self._window = SlidingSum(config.hops_per_window)
        self._shape = (1 + len(pairs), len(first.channels), N_BINS)
        self._second: Floats = np.zeros(self._shape)
        self._window_test = WindowTest(config.whole_window_s, self._shape, config.seed)

    def restart(self, next_sample: int) -> None:
        self._clock.restart(next_sample)
        self.forget_window()

    def forget_window(self) -> None:
        self._window.clear()

    def advance(self, verdicts: Sequence[BlockVerdict]) -> list[list[Event]]:
        return [self._advance(verdict) for verdict in verdicts]

    def _advance(self, verdict: BlockVerdict) -> list[Event]:
        ready = min(band.ready_until(verdict) for band in self._bands)
        return [event for hop in self._clock.hops_until(ready) for event in self._measure(hop, verdict)]

    def flush(self, verdict: BlockVerdict, *, is_end: bool) -> list[Event]:
        """The hops since the last whole second.

        Like the offline method, the pool of a whole run includes its first and last half second, filtered
        against their mirror image. No window does, and nor does the signal beside a gap.
        """
        stop = self._phase.signal_stop
        for hop in self._clock.hops_until(stop if is_end else 0):
            self._second += self._bin(hop, verdict)
        rest, self._second = self._second, np.zeros(self._shape)
        return [
            Remainder(stop / self._rate_hz, pair.name, histogram)
            for pair, histogram in zip(self._pairs, _histograms(rest), strict=True)
        ]

    def _bin(self, hop: Hop, verdict: BlockVerdict) -> Floats:
        bins = phase_bins(*self._phase.analytic(hop.start, hop.stop))
        totals = bin_totals(bins, [band.amplitude(hop.start, hop.stop) for band in self._amplitudes])
        trusted = self._phase.is_trusted(hop.start, verdict)
        trusted = trusted & self._widest_amplitude.is_trusted(hop.start, verdict)
        if not trusted.all():
            totals[:, ~trusted] = 0
        return totals

    def _measure(self, hop: Hop, verdict: BlockVerdict) -> list[Event]:
        totals = self._bin(hop, verdict)
        self._second += totals
        if hop.is_warm:
            self._window.push(totals)
        if not (self.gives_every_hop or hop.ends_second):
            return []
        window = self._window.total if hop.is_warm else np.zeros(self._shape)
        began = hop.stop - self._window_samples
        is_condemned = self._widest_amplitude.is_condemned(began, verdict)
        is_condemned = is_condemned | self._phase.is_condemned(began, verdict)
        if is_condemned.any():
            window[:, is_condemned] = 0
        valid_fraction = np.minimum(np.einsum("ci->c", window[0]) / self._window_samples, 1)
        has_value = (valid_fraction >= self._config.min_valid_fraction) & self._window.is_full
        reason = ""
        if not has_value.all():
            window[:, ~has_value] = 0
            if not has_value.any():
                reason = TOO_LITTLE_SIGNAL if self._window.is_full else WARMING_UP
                reason = INVALID if self._signal.is_invalid else reason

        logged: list[tuple[PhaseHistogram, Floats, Floats] | tuple[()]] = [()] * len(self._pairs)
        if hop.ends_second:
            second, self._second = self._second, np.zeros(self._shape)
            p_values, chance_mis = self._test(second, hop, has_value)
            logged = list(zip(_histograms(second), p_values, chance_mis, strict=True))
        return [
            Coupling(
                hop.time_s,
                pair.name,
                pair.channels,
                pair.phase_channels,
                histogram,
                valid_fraction,
                reason,
                *more,
            )
            for pair, histogram, more in zip(self._pairs, _histograms(window), logged, strict=True)
        ]

    def _test(self, second: Floats, hop: Hop, has_value: Bools) -> Significance:
        self._window_test.add(round(hop.time_s), second)
        if not has_value.any():
            return Significance(*np.full((2, *second[1:, :, 0].shape), np.nan))
        return self._window_test.significance().only(has_value)


def _histograms(totals: Floats) -> list[PhaseHistogram]:
    return [PhaseHistogram(sums, totals[0]) for sums in totals[1:]]


def make_meters(layout: Layout, config: Config, signal: Conditioner) -> list[CouplingMeter]:
    """One meter per phase signal, so that a slow phase band holds back no other pair."""
    groups: dict[object, list[PairLayout]] = {}
    for pair in layout.pairs:
        groups.setdefault((pair.phase_hz, pair.channels, pair.phase_channels), []).append(pair)
    return [CouplingMeter(pairs, layout, config, signal) for pairs in groups.values()]
