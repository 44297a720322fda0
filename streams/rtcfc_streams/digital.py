"""Digital inputs and event codes, which become markers such as `TTL3 high` and `TRIGGER 5`."""

from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.model import EVENT_CODE, Chunk, Marker, StreamInfo
from rtcfc_streams.source import SourceNotice

_FLOOD_EDGES, _FLOOD_S = 1000, 30.0


class Edge(NamedTuple):
    """A digital line's change of level."""

    counter: int
    """Of the first sample at the new level."""
    line: int
    """As the program numbers it on the screen."""
    is_high: bool

    @property
    def name(self) -> str:
        return f"TTL{self.line}"

    @property
    def text(self) -> str:
        return f"{self.name} {'high' if self.is_high else 'low'}"


def edges_between(old: int, new: int, counter: int, first_line: int) -> Iterator[Edge]:
    """One for each bit in which two words differ. `first_line` is the number of the lowest bit."""
    changed = old ^ new
    for bit in range(changed.bit_length()):
        if changed >> bit & 1:
            yield Edge(counter, first_line + bit, bool(new >> bit & 1))


class WordWatcher:
    """Finds the edges in a sampled word. After a gap, each high line is stated anew."""

    def __init__(self) -> None:
        self._word = self._next = 0

    def edges(self, words: NDArray[Any], counter: int, first_line: int) -> list[Edge]:
        still_high = 0 if counter == self._next else self._word & int(words[0])
        edges = list(edges_between(0, still_high, counter, first_line))
        self._next = counter + len(words)
        previous = np.concatenate([[self._word], words[:-1]])
        for index in np.flatnonzero(words != previous).tolist():
            edges += edges_between(self._word, word := int(words[index]), counter + index, first_line)
            self._word = word
        return edges


class CodeWatcher:
    """Finds where a channel of event codes takes a new value. It starts at 0, and NaN counts as 0."""

    def __init__(self, channel: str) -> None:
        self.channel = channel
        self._code = 0.0

    def changes(self, values: NDArray[Any]) -> list[tuple[int, str]]:
        """Each index with a new code, and its marker's text."""
        # Rounding keeps the noise of a line that is sampled as a voltage from making markers.
        codes = np.concatenate([[self._code], np.rint(np.nan_to_num(values, posinf=0, neginf=0))])
        self._code = codes[-1]
        indices = np.flatnonzero(np.diff(codes)).tolist()
        return [(index, f"{self.channel} {int(codes[index + 1])}") for index in indices]


class FloodGuard:
    """Finds lines that change too often for markers, as a camera's frame clock does.

    The lines in `kept` are never left out.
    """

    def __init__(self, rate_hz: float, kept: Collection[str]) -> None:
        self.flooding: set[str] = set()
        self._span = _FLOOD_S * rate_hz
        self._kept = {name.upper() for name in kept}
        self._recent: dict[str, deque[int]] = defaultdict(lambda: deque(maxlen=_FLOOD_EDGES))

    def count(self, line: str, position: int) -> SourceNotice | None:
        """Take a change at this sample. If the line now joins `flooding`, return what to tell the user."""
        recent = self._recent[line]
        recent.append(position)
        if len(recent) < _FLOOD_EDGES or position - recent[0] > self._span or line.upper() in self._kept:
            return None
        self.flooding.add(line)
        message = f"{line} changes too often for markers. To keep it, name it in marker_streams."
        return SourceNotice("side_stream", message, {"role": "markers", "stream": line})


class CodeChannels:
    """Makes markers of the event codes among a live stream's channels."""

    def __init__(
        self, info: StreamInfo, kept: Collection[str], notify: Callable[[SourceNotice], None]
    ) -> None:
        self._rate_hz, self._notify = info.rate_hz, notify
        self._floods = FloodGuard(info.rate_hz, kept)
        self._watchers = {
            column: CodeWatcher(name)
            for column, (name, unit) in enumerate(zip(info.channel_names, info.units, strict=True))
            if unit == EVENT_CODE
        }

    def markers_in(self, chunk: Chunk) -> tuple[Marker, ...]:
        markers = []
        for column, watcher in list(self._watchers.items()):
            for index, text in watcher.changes(chunk.samples[:, column]):
                position = chunk.start_sample + index
                markers.append(Marker(position / self._rate_hz, text))
                if notice := self._floods.count(watcher.channel, position):
                    self._notify(notice)
                    del self._watchers[column]
                    break
        return tuple(sorted(markers, key=lambda marker: marker.time_s))
