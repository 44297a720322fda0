"""A derived channel is untrusted whenever a channel that it is made from is."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcfc.arrays import Ints
from rtcfc.engine.dsp.conditioner import BlockVerdict
from rtcfc.events import Signal
from rtcfc.events.layout import Layout


class DerivedTrust:
    """Adds the faults of its sources to a derived channel's own verdict.

    Its own signal may hide them: with a dead reference, a bipolar channel looks like any other.
    """

    def __init__(self, layout: Layout) -> None:
        columns = {name: column for column, name in enumerate(layout.neural)}
        derived = [each for each in layout.derived if each.name in columns]
        self._columns = np.array([columns[each.name] for each in derived], int)
        self._source_columns = np.array([columns[name] for each in derived for name in each.sources], int)
        n_sources = np.array([len(each.sources) for each in derived], int)
        self._first_sources = n_sources.cumsum() - n_sources

    def apply(self, verdict: BlockVerdict) -> BlockVerdict:
        if not len(self._columns):
            return verdict
        events = [
            replace(event, faults=self._with_sources_faults(event.faults))
            if isinstance(event, Signal)
            else event
            for event in verdict.events
        ]
        return replace(
            verdict,
            events=events,
            faults=self._with_sources_faults(verdict.faults),
            is_suspect=self._worst(verdict.is_suspect),
            centred_trusted_from=self._worst(verdict.centred_trusted_from),
            clean_trusted_from=self._worst(verdict.clean_trusted_from),
            found_at=self._worst(verdict.found_at),
        )

    def _with_sources_faults(self, faults: Ints) -> Ints:
        return np.where(faults != 0, faults, self._worst(faults))

    def _worst(self, by_channel: NDArray[Any]) -> NDArray[Any]:
        """A copy in which each derived channel has the largest of its own value and its sources'."""
        worst = by_channel.copy()
        of_sources = np.maximum.reduceat(by_channel[self._source_columns], self._first_sources)
        worst[self._columns] = np.maximum(by_channel[self._columns], of_sources)
        return worst
