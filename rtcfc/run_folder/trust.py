"""trust.csv: each change of a channel's verdict."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from rtcfc.events import Fault, Signal
from rtcfc.events.layout import Layout
from rtcfc.run_folder.files import csv_line

TRUST_FILE = "trust.csv"
TRUST_FIELDS = ("time_s", "channel", "verdict", "reason")
TRUSTED = "trusted"
SHORTEST_TRUST_S = 0.5
"""The filters spread a fault further than this, so a shorter pause between two is not logged."""


class TrustLog:
    """Turns blocks of signal into lines. It needs the faulty ones, and those of the second after each."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._logged = np.zeros(len(layout.channels), np.uint8)
        self._faulty_until_s = np.zeros(len(layout.channels))
        self._newest_s = 0.0

    def lines(self, block: Signal) -> str:
        if not (block.faults.any() or self._logged.any()):
            return ""
        start_s = block.start_sample / self._layout.rate_hz
        self._newest_s = block.time_s
        lines = self._trust_again(start_s - SHORTEST_TRUST_S)
        is_faulty = block.faults != Fault.NONE
        for column in np.flatnonzero(is_faulty & (block.faults != self._logged)):
            lines += self._line(start_s, int(column), Fault(block.faults[column]))
        self._faulty_until_s[is_faulty] = block.time_s
        return lines

    def last_lines(self) -> str:
        return self._trust_again(self._newest_s)

    def _trust_again(self, before_s: float) -> str:
        columns = np.flatnonzero((self._logged != Fault.NONE) & (self._faulty_until_s < before_s))
        return "".join(self._line(self._faulty_until_s[each], int(each), Fault.NONE) for each in columns)

    def _line(self, time_s: float, column: int, fault: Fault) -> str:
        self._logged[column] = fault
        verdict, reason = (fault.cause, fault.reason) if fault else (TRUSTED, "")
        return csv_line([round(float(time_s), 3), self._layout.channels[column], verdict, reason])


class Span(NamedTuple):
    start_s: float
    stop_s: float
    fault: Fault


def untrusted_spans(rows: Iterable[dict[str, Any]], end_s: float) -> dict[str, list[Span]]:
    """By channel, from `Run.rows("trust")`."""
    faults = {fault.cause: fault for fault in Fault}
    spans: dict[str, list[Span]] = defaultdict(list)
    for row in rows:
        own, time_s = spans[row["channel"]], row["time_s"]
        if own and own[-1].stop_s > time_s:
            own[-1] = own[-1]._replace(stop_s=time_s)
        if row["verdict"] != TRUSTED:
            fault = faults.get(row["verdict"], Fault.INVALID)  # that of a later release
            own.append(Span(time_s, max(end_s, time_s + 0.1), fault))
    return dict(spans)
