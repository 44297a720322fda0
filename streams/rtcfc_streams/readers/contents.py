"""What a reader hands back."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtcfc_streams.clock_text import LEAST_UNIX_S, later_by
from rtcfc_streams.errors import InputError
from rtcfc_streams.model import Gap, Marker
from rtcfc_streams.readers.request import Request

MAX_EVENTS = 20_000
"""A line with more events than this is a clock or a camera, not something to replay as markers."""

ReadRows = Callable[[int, int], NDArray[Any]]
"""Returns stored samples from `start` up to `stop`, shaped (samples, channels)."""


@dataclass
class Part:
    """Channels that were sampled together. A value is `stored * gains + offsets`, in `units`."""

    labels: Sequence[str | None]
    rate_hz: float | None
    n_samples: int
    read: ReadRows
    units: Sequence[str] | str = ""
    gains: ArrayLike = 1.0
    offsets: ArrayLike = 0.0
    gaps: Sequence[Gap] = ()
    start_s: float = 0.0
    """When the first sample was taken, on the file's own clock."""

    @property
    def end_s(self) -> float:
        n_missing = sum(gap.n_missing for gap in self.gaps)
        return self.start_s + (self.n_samples + n_missing) / (self.rate_hz or 1.0)

    def runs(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Where each stretch without a gap begins: among the stored samples, and counting the lost ones."""
        firsts = np.array([0, *(gap.index for gap in self.gaps)], np.int64)
        return firsts, firsts + np.cumsum([0, *(gap.n_missing for gap in self.gaps)])

    def times_at(self, indices: ArrayLike, rate_hz: float) -> NDArray[np.float64]:
        """The seconds from the first sample to each of these stored ones, gaps included."""
        firsts, ticks = self.runs()
        at = np.asarray(indices, float)
        n_lost = (ticks - firsts)[np.maximum(firsts.searchsorted(at, "right") - 1, 0)]
        return np.asarray((at + n_lost) / rate_hz)


@dataclass
class Contents:
    """One recording as its file describes it. Markers are timed on the file's own clock."""

    format_name: str
    parts: list[Part]
    markers: list[Marker] = field(default_factory=list)
    name: str | None = None
    first_part_leads: bool = False
    """Whether the recording lasts as long as its first part, rather than its longest."""
    simulated: bool = False
    native_rates_hz: tuple[float, ...] = ()
    """Only for samples that were resampled before they were saved."""
    clock_zero: datetime | None = None
    """The date and time at which the file's own clock read 0 s."""
    is_date_ambiguous: bool = False
    """Whether the day and the month of `clock_zero` may be the other way round."""
    depth_order: Sequence[int] = ()
    """The channels' indices from the top of a probe to its tip, if the file states them."""

    def set_start(self, began_at: datetime | None) -> None:
        """Say when the earliest sample was taken."""
        self.clock_zero = later_by(began_at, -min((part.start_s for part in self.parts), default=0))

    def set_session_start(self, stated: datetime | None) -> None:
        """Say what the file's times should count from. Some count from 1970 all the same."""
        if any(part.start_s > LEAST_UNIX_S for part in self.parts):
            self.set_start(stated)
        else:
            self.clock_zero = stated

    def add_events(self, request: Request, line: str, times_s: ArrayLike, texts: ArrayLike) -> None:
        """Make markers of those events of one input line that fall within the recording."""
        times_s = np.asarray(times_s, float)
        start_s = min((part.start_s for part in self.parts), default=0)
        end_s = max((part.end_s for part in self.parts), default=0)
        (inside,) = np.nonzero((times_s >= start_s) & (times_s <= end_s))
        if len(inside) > MAX_EVENTS:
            request.note(f"The events of {line} were left out: there are more than {MAX_EVENTS:,}.")
        else:
            texts = np.broadcast_to(np.asarray(texts, object), times_s.shape)
            self.markers += [Marker(float(times_s[index]), str(texts[index])) for index in inside]


class SeparateRecordings(Exception):
    """The files' own clocks do not run on from one to the next. Their start times may still join them."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = paths


class NoSignal(InputError):
    """The file is sound, but holds only annotations or a header."""


def chosen_by_rate(parts: list[Part], request: Request) -> list[Part]:
    """All of the parts, unless the user names rates ("1000 Hz") as the streams to read."""
    names = [f"{part.rate_hz:g} Hz" for part in parts]
    chosen = request.choose_several(list(dict.fromkeys(names)))
    return [part for part, name in zip(parts, names, strict=True) if name in chosen]


def joined(parts: list[Part]) -> Part | None:
    """Consecutive files of the same channels as one, with pauses as gaps. None if they are not that."""
    parts = sorted([part for part in parts if part.n_samples] or parts[:1], key=lambda part: part.start_s)
    edges = [0, *accumulate(part.n_samples for part in parts)]
    gaps = list(parts[0].gaps)
    for (before, part), edge in zip(pairwise(parts), edges[1:], strict=False):
        n_missing = round((part.start_s - before.end_s) * (part.rate_hz or 1.0))
        alike = (part.labels, part.rate_hz, part.units) == (before.labels, before.rate_hz, before.units)
        if n_missing < 0 or not alike or not np.array_equal(part.gains, before.gains):
            return None
        gaps += [Gap(edge, n_missing, n_missing)] if n_missing else []
        gaps += [replace(gap, index=edge + gap.index) for gap in part.gaps]

    def read(start: int, stop: int) -> NDArray[Any]:
        return read_across(edges, lambda index, first, last: parts[index].read(first, last), start, stop)

    return replace(parts[0], n_samples=edges[-1], read=read, gaps=gaps)


def read_across(
    edges: Sequence[int], read_piece: Callable[[int, int, int], NDArray[Any]], start: int, stop: int
) -> NDArray[Any]:
    """Reads from pieces that lie end to end. `read_piece` gets a piece's number and a range within it."""
    pieces = []
    while start < stop:
        index = bisect_right(edges, start) - 1
        end = min(stop, edges[index + 1])
        pieces.append(read_piece(index, start - edges[index], end - edges[index]))
        start = end
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
