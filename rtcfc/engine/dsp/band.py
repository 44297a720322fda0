"""One band of some channels, filtered on demand from the conditioner's history."""

from collections.abc import Sequence
from functools import lru_cache

from rtcfc.arrays import Band, Bools, Floats
from rtcfc.engine.dsp.conditioner import BlockVerdict, Conditioner
from rtcfc.engine.dsp.filters import AnalyticFilter, RunningFilter
from rtcfc.events.layout import Layout

_BELOW_MAINS_HZ = 25
_shared_filter = lru_cache(maxsize=64)(AnalyticFilter)


class BandReader:
    def __init__(
        self, signal: Conditioner, layout: Layout, band: Band, channels: Sequence[str], *, for_phase: bool
    ) -> None:
        self.filter = _shared_filter(layout.rate_hz, band, conditioned=True)
        self._is_below_mains = for_phase and band[1] <= _BELOW_MAINS_HZ
        self._history = signal.centred if self._is_below_mains else signal.clean
        self._columns = columns_of(channels, layout.channels)
        is_slow = for_phase and self.filter.projection is not None
        self._running = RunningFilter(self.filter, len(channels)) if is_slow else None
        self._ran_until: int | None = None

    def ready_until(self, verdict: BlockVerdict) -> int:
        """How far the band could be filtered when that block had been judged."""
        return (verdict.stop if self._is_below_mains else verdict.clean_stop) - self.filter.half_length

    @property
    def signal_stop(self) -> int:
        return self._history.stop

    def is_trusted(self, start: int, verdict: BlockVerdict) -> Bools:
        """Per channel, whether no fault has reached the filter's output since `start`."""
        trusted_from = verdict.centred_trusted_from if self._is_below_mains else verdict.clean_trusted_from
        is_trusted: Bools = trusted_from[self._columns] <= start - self.filter.half_length
        return is_trusted

    def is_condemned(self, start: float, verdict: BlockVerdict) -> Bools:
        """Per channel, whether a fault has been found since `start` that may have begun unnoticed before."""
        return verdict.found_at[self._columns] > start

    def analytic(self, start: int, stop: int) -> Floats:
        """The real and imaginary parts, shaped (2, samples, channels)."""
        history, running, end = self._history, self._running, stop + self.filter.half_length
        if running and stop - start == running.block and history.begins + running.span <= end <= history.stop:
            n_new = running.block if start == self._ran_until else running.span
            self._ran_until = stop
            return running.advance(history.read(end - n_new, end)[:, self._columns])
        return self.filter.apply(self._around(start, stop))

    def amplitude(self, start: int, stop: int) -> Floats:
        return self.filter.amplitude(self._around(start, stop))

    def _around(self, start: int, stop: int) -> Floats:
        reach = self.filter.half_length
        return self._history.read(start - reach, stop + reach)[:, self._columns]


def columns_of(channels: Sequence[str], among: Sequence[str]) -> slice | list[int]:
    """Where `channels` stand; as a slice where possible, since that copies nothing."""
    places = {name: column for column, name in enumerate(among)}
    columns = [places[name] for name in channels]
    span = range(columns[0], columns[0] + len(columns))
    return slice(span.start, span.stop) if columns == list(span) else columns
