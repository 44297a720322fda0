"""Remembers which seconds a pooled MI must leave out, and during which a warning stood.

Both are known late: a fault may have begun before it was recognised, and a warning says since when it holds.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rtcfc.arrays import Bools, Ints
from rtcfc.events import Alert, Event, Fault, Notice, Signal
from rtcfc.events.layout import Layout
from rtcfc.events.untrusted import WARNING_ENDS

FOUND_WITHIN_S = 32
"""No fault or warning reaches further back than this."""
_ENDS = WARNING_ENDS | {"bad_channel": "channel_restored"}
_KIND_ENDED_BY = {end: kind for kind, end in _ENDS.items()}
_FOR_THE_WHOLE_RUN = ("sharp_edges", "odd_mains")


@dataclass
class _Doubt:
    start_s: float
    stop_s: float
    channels: Bools
    """Over `Layout.channels`."""
    pairs: list[str] | None = None
    """None for all."""
    kind: str = ""
    """Of the alert, if there was one."""
    cause: object = None
    is_left_out: bool = False


class Doubts:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        places = {name: column for column, name in enumerate(layout.channels)}
        self._columns = {
            pair.name: np.array(
                [[places[name] for name in names] for names in (pair.channels, pair.phase_channels)]
            )
            for pair in layout.pairs
        }
        self._faults: Ints = np.zeros(len(layout.channels), np.uint8)
        self._doubts: list[_Doubt] = []

    def add(self, event: Event) -> None:
        if isinstance(event, Signal):
            if event.faults.tobytes() != self._faults.tobytes():
                self._add_faults(event)
        elif isinstance(event, Alert | Notice):
            self._add_warning(event, event.kind if isinstance(event, Alert) else event.type)

    def of_second(self, time_s: float, pair: str) -> tuple[Bools | None, list[tuple[str, Bools]]]:
        """For the second that ends then: which of the pair's channels are unsafe, and their warnings."""
        is_unsafe, warned = None, []
        for doubt in self._doubts:
            if doubt.start_s < time_s and time_s - 1 < doubt.stop_s and pair in (doubt.pairs or [pair]):
                # A doubt about some pairs is about their amplitude, and any other is about the phase too.
                has_it = np.asarray(
                    doubt.channels[self._columns[pair][: 1 if doubt.pairs else 2]].any(axis=0)
                )
                if not doubt.is_left_out:
                    warned.append((doubt.kind, has_it))
                else:
                    is_unsafe = has_it if is_unsafe is None else is_unsafe | has_it
        return is_unsafe, warned

    def forget_before(self, time_s: float) -> None:
        self._doubts = [doubt for doubt in self._doubts if doubt.stop_s > time_s - FOUND_WITHIN_S]

    def _add_faults(self, block: Signal) -> None:
        start_s = block.start_sample / self._layout.rate_hz
        begun = np.where(block.faults == self._faults, Fault.NONE, block.faults)
        self._faults = block.faults
        for fault in map(Fault, np.unique(begun).tolist()):
            if fault.unnoticed_s:
                self._doubts.append(
                    _Doubt(start_s - fault.unnoticed_s, start_s, begun == fault, is_left_out=True)
                )

    def _add_warning(self, event: Alert | Notice, kind: str) -> None:
        if kind not in (*_ENDS, *_KIND_ENDED_BY, *_FOR_THE_WHOLE_RUN):
            return
        details = event.details
        channels = np.isin(self._layout.channels, details.get("channels", self._layout.channels))
        pairs = details.get("pairs")
        start_s = details.get("since_s", event.time_s)
        # Whatever its cause, a channel is restored as a whole.
        cause = (
            (details.get("cause"), details.get("band_hz"), pairs)
            if "since_s" in details or kind in WARNING_ENDS.values()
            else None
        )
        if kind in _KIND_ENDED_BY:
            self._end(_KIND_ENDED_BY[kind], cause, channels, event.time_s)
        elif kind in _FOR_THE_WHOLE_RUN:
            self._doubts.append(_Doubt(0, math.inf, channels, kind=kind))
        else:
            self._doubts.append(
                _Doubt(start_s, math.inf, channels, pairs, kind, cause, details.get("is_masked", False))
            )

    def _end(self, kind: str, cause: object, channels: Bools, time_s: float) -> None:
        for doubt in [
            each for each in self._doubts if (each.kind, each.cause, each.stop_s) == (kind, cause, math.inf)
        ]:
            ended = doubt.channels & channels
            self._doubts.append(replace(doubt, stop_s=time_s, channels=ended))
            doubt.channels = doubt.channels & ~ended
            if not doubt.channels.any():
                doubt.stop_s = -math.inf
