"""Keeps the MI of the pairs that share one phase signal up to date, hop by hop."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rtcfc.arrays import Bools, Floats
from rtcfc.config import Config
from rtcfc.engine.coupling.significance import Significance
from rtcfc.engine.coupling.sliding import Hop, HopClock, SlidingSum
from rtcfc.engine.coupling.sliding_significance import WindowTest
from rtcfc.engine.dsp.band import BandReader, squared_envelope
from rtcfc.engine.dsp.conditioner import BlockVerdict, Conditioner
from rtcfc.events import Coupling, Event, Remainder
from rtcfc.events.histogram import (
    N_BINS,
    N_POWER_SUMS,
    PhaseHistogram,
    bin_totals,
    phase_bins,
    power_moments,
)
from rtcfc.events.layout import Layout, PairLayout

WARMING_UP = "the window is filling"
INVALID = "the signal is invalid"
TOO_LITTLE_SIGNAL = "too much of the window is masked"
SPOILT_BAND = "the fast band holds a tone or mirror images"
_VALUES_AT_ONCE = 50_000
"""Samples times channels. Up to about this many, the working arrays stay in the processor's cache."""


class CouplingMeter:
    """Gives a `Coupling` for each pair and hop.

    Totals are shaped (1 + pairs, channels, bins + power sums). The first row has the sample counts, and each
    other row a pair's amplitude sums and then its `PhaseHistogram.power_sums`.
    """

    def __init__(
        self,
        pairs: Sequence[PairLayout],
        layout: Layout,
        config: Config,
        signal: Conditioner,
        leave_out: Callable[[float, float], bool] | None = None,
    ) -> None:
        """`leave_out` is asked about the start and the end, in seconds, of the signal that a hop rests on.

        If it says yes, the hop is masked on all channels and gives no event.
        """
        self._pairs = pairs
        self._config = config
        self._signal = signal
        self._leave_out = leave_out
        self._rate_hz = layout.rate_hz
        self._window_samples = config.window_s * layout.rate_hz
        channels, phase_channels = pairs[0].channels, pairs[0].phase_channels
        if phase_channels != channels:
            phase_channels = phase_channels[:1]
        self._phase = BandReader(signal, layout, pairs[0].phase_hz, phase_channels, for_phase=True)
        self._amplitudes = [
            BandReader(signal, layout, pair.amplitude_hz, channels, for_phase=False) for pair in pairs
        ]
        self._longest_amplitude = max(self._amplitudes, key=lambda band: band.filter.half_length)
        reach = max(self._phase.filter.half_length, self._longest_amplitude.filter.half_length)
        self.reach_s = reach / layout.rate_hz
        """How far the filters look beyond a hop, each way."""
        self._clock = HopClock(layout.rate_hz, config.hops_per_second, reach)
        self._hops_at_once = max(1, int(_VALUES_AT_ONCE / (config.hop_s * layout.rate_hz * len(channels))))
        self._shape = (1 + len(pairs), len(channels), N_BINS + N_POWER_SUMS)
        self._window = SlidingSum(config.hops_per_window, self._shape)
        self._second: Floats = np.zeros(self._shape)
        self._window_test = WindowTest(config.whole_window_s, (*self._shape[:2], N_BINS), config.seed)

    def restart(self, next_sample: int) -> None:
        self._clock.restart(next_sample)
        self.forget_window()

    def forget_window(self) -> None:
        self._window.clear()

    def advance(self, verdicts: Sequence[BlockVerdict]) -> list[list[Event]]:
        phase, amplitude = self._phase, self._longest_amplitude
        hops = self._clock.take([min(phase.ready_until(v), amplitude.ready_until(v)) for v in verdicts])
        by_block: list[list[Event]] = [[] for _ in verdicts]
        for first in range(0, len(hops), self._hops_at_once):
            some = hops[first : first + self._hops_at_once]
            measured = self._measure(some, [verdicts[hop.block] for hop in some])
            for hop, events in zip(some, measured, strict=True):
                if not self._is_left_out(hop):
                    by_block[hop.block] += events
        return by_block

    def flush(self, verdict: BlockVerdict, *, is_end: bool) -> list[Event]:
        """The hops since the last whole second.

        Like the offline method, the pool of a whole run includes its first and last half second, filtered
        against their mirror image. No window does, and nor does the signal beside a gap.
        """
        stop = self._phase.signal_stop
        if is_end:
            for hop in self._clock.take([stop]):
                self._second += self._totals([hop], [verdict])[0]
        rest = self._second
        self._second = np.zeros(self._shape)
        return [
            Remainder(stop / self._rate_hz, pair.name, _histogram(rest, row))
            for row, pair in enumerate(self._pairs, 1)
        ]

    def _is_left_out(self, hop: Hop) -> bool:
        if self._leave_out is None:
            return False
        start_s, stop_s = hop.start / self._rate_hz, hop.stop / self._rate_hz
        return self._leave_out(start_s - self.reach_s, stop_s + self.reach_s)

    def _totals(self, hops: Sequence[Hop], verdicts: Sequence[BlockVerdict]) -> Floats:
        """The totals of each of the consecutive hops, with zeros where a hop is masked."""
        edges = [hops[0].start, *(hop.stop for hop in hops)]
        slow = self._phase.analytic(edges)
        squares = [squared_envelope(band.analytic(edges)) for band in self._amplitudes]
        values = [*map(np.sqrt, squares), squared_envelope(slow), *squares]
        by_bin = bin_totals(phase_bins(*slow), values, tuple(hop.stop - hop.start for hop in hops))

        n_rows = self._shape[0]
        moments = power_moments(by_bin[:, n_rows:])
        totals = np.zeros((len(hops), *self._shape), np.float32)
        totals[..., :N_BINS] = by_bin[:, :n_rows]
        totals[:, 1:, :, N_BINS] = moments[:, :1, :, 0]
        totals[:, 1:, :, N_BINS + 1 :] = moments[:, 1:]

        trusted_from = np.maximum(
            self._phase.trusted_from(verdicts), self._longest_amplitude.trusted_from(verdicts)
        )
        is_masked = trusted_from > np.array(edges[:-1])[:, None]
        if self._leave_out:
            is_masked[[self._is_left_out(hop) for hop in hops]] = True
        _erase(totals, is_masked)
        return totals

    def _measure(self, hops: Sequence[Hop], verdicts: Sequence[BlockVerdict]) -> list[list[Event]]:
        """The events of each hop. `verdicts` has, for each, that of the block which made it ready."""
        totals = self._totals(hops, verdicts)
        windows = np.zeros(totals.shape)
        is_full = []
        for hop, term, window in zip(hops, totals, windows, strict=True):
            if hop.is_warm:
                self._window.push(term, window)
            is_full.append(self._window.is_full)

        # A lasting fault may have begun unnoticed, so it spoils every window that holds its discovery.
        found_at = np.array([verdict.found_at for verdict in verdicts])
        found_at = np.maximum(found_at[:, self._phase.columns], found_at[:, self._longest_amplitude.columns])
        _erase(windows, found_at > np.array([[hop.stop - self._window_samples] for hop in hops]))
        n_samples = np.einsum("hcb->hc", windows[:, 0, :, :N_BINS])
        valid_fraction = np.minimum(n_samples / self._window_samples, 1)
        has_value = (valid_fraction >= self._config.min_valid_fraction) & np.array(is_full)[:, None]
        _erase(windows, ~has_value)

        has_any_value = has_value.any(axis=1).tolist()
        events: list[list[Event]] = []
        for at, hop in enumerate(hops):
            self._second += totals[at]
            reason = "" if has_any_value[at] else self._why_no_value(is_full[at])
            couplings = self._events(hop, windows[at], valid_fraction[at], has_value[at], reason)
            for row, pair in enumerate(self._pairs):
                if (is_spoilt := verdicts[at].spoilt_bands.get(pair.amplitude_hz)) is not None:
                    couplings[row] = _without(couplings[row], is_spoilt[self._longest_amplitude.columns])
            events.append([*couplings])
        return events

    def _why_no_value(self, is_window_full: bool) -> str:
        if self._signal.is_invalid:
            return INVALID
        return TOO_LITTLE_SIGNAL if is_window_full else WARMING_UP

    def _events(
        self, hop: Hop, window: Floats, valid_fraction: Floats, has_value: Bools, reason: str
    ) -> list[Coupling]:
        """One for each pair. The hop that ends a second also closes that second, and tests the window."""
        logged: list[tuple[PhaseHistogram, Floats, Floats] | tuple[()]] = [()] * len(self._pairs)
        if hop.ends_second:
            second = self._second
            self._second = np.zeros(self._shape)
            p_values, chance_mis = self._test(second, hop, has_value)
            seconds = [_histogram(second, row) for row in range(1, len(second))]
            logged = list(zip(seconds, p_values, chance_mis, strict=True))
        return [
            Coupling(
                hop.time_s,
                pair.name,
                pair.channels,
                pair.phase_channels,
                _histogram(window, row),
                valid_fraction,
                reason,
                *logged[row - 1],
            )
            for row, pair in enumerate(self._pairs, 1)
        ]

    def _test(self, second: Floats, hop: Hop, has_value: Bools) -> Significance:
        self._window_test.add(round(hop.time_s), second[..., :N_BINS])
        if not has_value.any():
            return Significance(*np.full((2, len(self._pairs), len(has_value)), np.nan))
        return self._window_test.significance().only(has_value)


def _without(window: Coupling, is_spoilt: Bools) -> Coupling:
    """With no value on the channels where this pair's amplitude band is not the animal's."""

    def emptied(totals: Floats) -> Floats:
        return np.where(is_spoilt[:, None], 0, totals)

    return replace(
        window,
        histogram=window.histogram.map(emptied),
        valid_fraction=np.where(is_spoilt, 0, window.valid_fraction),
        reason=SPOILT_BAND if is_spoilt.all() else window.reason,
        second=window.second and window.second.map(emptied),
        p_value=None if window.p_value is None else np.where(is_spoilt, np.nan, window.p_value),
        chance_mi=None if window.chance_mi is None else np.where(is_spoilt, np.nan, window.chance_mi),
    )


def _erase(totals: Floats, where: Bools) -> None:
    """Zero some of the hops' totals. `where` is shaped (hops, channels)."""
    if where.any():
        totals.swapaxes(1, 2)[where] = 0


def _histogram(totals: Floats, row: int) -> PhaseHistogram:
    return PhaseHistogram(totals[row, :, :N_BINS], totals[0, :, :N_BINS], totals[row, :, N_BINS:])
