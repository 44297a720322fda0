"""One band of some channels, filtered on demand from the conditioner's history."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from rtcfc.arrays import Band, Floats, Ints
from rtcfc.engine.dsp.conditioner import BlockVerdict, Conditioner
from rtcfc.engine.dsp.filters import AnalyticFilter, RunningFilter
from rtcfc.events.layout import Layout
from rtcfc_streams.derived import as_slice_if_possible

_BELOW_MAINS_HZ = 25
"""The filter of a band that ends below this passes no mains, so it need not wait for the cancelling."""
_shared_filter = lru_cache(maxsize=64)(AnalyticFilter)


class BandReader:
    """Gives the analytic signal of one band, and says since when each channel can be trusted."""

    def __init__(
        self, signal: Conditioner, layout: Layout, band: Band, channels: Sequence[str], *, for_phase: bool
    ) -> None:
        self.filter = _shared_filter(layout.rate_hz, band, conditioned=True)
        self.columns = columns_of(channels, layout.channels)
        self._is_below_mains = for_phase and band[1] <= _BELOW_MAINS_HZ
        self._history = signal.centred if self._is_below_mains else signal.clean
        is_slow = for_phase and self.filter.projection is not None
        self._running = RunningFilter(self.filter, len(channels)) if is_slow else None
        self._ran_until: int | None = None

    def ready_until(self, verdict: BlockVerdict) -> int:
        """How far the band could be filtered when that block had been judged."""
        return (verdict.stop if self._is_below_mains else verdict.clean_stop) - self.filter.half_length

    @property
    def signal_stop(self) -> int:
        return self._history.stop

    def trusted_from(self, verdicts: Sequence[BlockVerdict]) -> Ints:
        """The first output sample that no fault has reached, shaped (verdicts, channels)."""
        if self._is_below_mains:
            inputs = np.array([verdict.centred_trusted_from for verdict in verdicts])
        else:
            inputs = np.array([verdict.clean_trusted_from for verdict in verdicts])
        return inputs[:, self.columns] + self.filter.half_length

    def analytic(self, edges: Sequence[int]) -> Floats:
        """The real and imaginary parts from the first edge to the last, shaped (2, samples, channels).

        `edges` bound consecutive hops. A hop's values do not depend on which others are asked for with it.
        """
        block, reach = self.filter.block, self.filter.half_length
        lengths = [stop - start for start, stop in pairwise(edges)]
        n_padded = block * math.ceil(max(lengths) / block)
        if min(lengths) == n_padded:
            parts = self._whole_blocks(edges[0], edges[-1])
            return parts.swapaxes(0, 1).reshape(2, -1, parts.shape[-1])
        # The hops are not made of whole blocks. So each is filtered back from its end, and cut to length.
        inputs = np.array([self._read(stop - n_padded - reach, stop + reach) for stop in edges[1:]])
        parts = self.filter.apply_by_block(inputs)
        by_hop = parts.transpose(0, 2, 1, 3, 4).reshape(len(lengths), 2, n_padded, -1)
        return np.concatenate([hop[:, -n:] for hop, n in zip(by_hop, lengths, strict=True)], axis=1)

    def _whole_blocks(self, start: int, stop: int) -> Floats:
        reach = self.filter.half_length
        is_mirrored = stop + reach > self._history.stop
        if self._running is None or is_mirrored:
            return self.filter.apply_by_block(self._read(start - reach, stop + reach))
        is_afresh = start != self._ran_until
        self._ran_until = stop
        first = start + reach - self._running.lead_in if is_afresh else start + reach
        return self._running.advance(self._read(first, stop + reach), is_afresh=is_afresh)

    def _read(self, start: int, stop: int) -> Floats:
        return self._history.read(start, stop)[:, self.columns]


def squared_envelope(analytic: Floats) -> Floats:
    """Twice the power at each sample, from the real and imaginary parts on the first axis."""
    squares: Floats = np.einsum("p...,p...->...", analytic, analytic)
    return squares


def columns_of(channels: Sequence[str], among: Sequence[str]) -> slice | list[int]:
    """Where `channels` stand; as a slice where possible, since that copies nothing."""
    places = {name: column for column, name in enumerate(among)}
    return as_slice_if_possible([places[name] for name in channels])
