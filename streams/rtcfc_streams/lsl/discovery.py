"""Finds streams, and tells signals from the rest."""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from rtcfc_streams.errors import InputError
from rtcfc_streams.lsl.library import load_pylsl
from rtcfc_streams.model import MAX_CHANNELS
from rtcfc_streams.text import counted

RESULT_TYPE = "Coupling"
RESULT_ID_PREFIX = "rtcfc-out:"
MAX_RATE_HZ = 1e6

_LISTEN_S = 0.8
"""liblsl asks its known peers half a second after the rest. Every stream must answer, or a twin is missed."""
_FORMATS = {1: "float32", 2: "float64", 3: "string", 4: "int32", 5: "int16", 6: "int8", 7: "int64"}


@dataclass(frozen=True)
class FoundStream:
    """What a stream says of itself before it is opened."""

    name: str
    type: str
    rate_hz: float
    n_channels: int
    format: str
    source_id: str
    host: str
    uid: str
    """New each time that the source starts."""
    handle: Any = field(default=None, compare=False, repr=False)

    @classmethod
    def from_lsl(cls, info: Any) -> Self:
        return cls(
            info.name(),
            info.type(),
            info.nominal_srate(),
            info.channel_count(),
            _FORMATS.get(info.channel_format(), "undefined"),
            info.source_id(),
            info.hostname(),
            info.uid(),
            info,
        )

    @property
    def is_result(self) -> bool:
        return self.type == RESULT_TYPE or self.source_id.startswith(RESULT_ID_PREFIX)

    @property
    def why_not_signal(self) -> str | None:
        if self.is_result:
            return "it carries rtcfc's own results"
        if self.format in ("string", "undefined"):
            return "it carries strings, not numbers"
        if not 0 < self.rate_hz < math.inf:
            return "it declares no regular sampling rate (rate 0)"
        if self.rate_hz > MAX_RATE_HZ:
            return f"its rate is above {MAX_RATE_HZ:.0f} Hz"
        if not 0 < self.n_channels <= MAX_CHANNELS:
            return f"it has {self.n_channels} channels, and 1 to {MAX_CHANNELS} are possible"
        return None

    def answers_to(self, name: str) -> bool:
        return name in (self.name, self.source_id, self.uid, f"{self.name}@{self.host}")

    def __str__(self) -> str:
        channels = counted(self.n_channels, "channel")
        return f"{self.name!r} ({channels} at {self.rate_hz:g} Hz on {repr(self.host)[1:-1]})"


def find_streams(stop: threading.Event | None = None) -> list[FoundStream]:
    """Every stream in reach, by name. Takes under a second, or until `stop` is set."""
    resolver = load_pylsl().ContinuousResolver()  # Unlike `resolve_streams`, it can be cut short.
    (stop or threading.Event()).wait(_LISTEN_S)
    streams = map(FoundStream.from_lsl, resolver.results())
    return sorted(streams, key=lambda found: (found.name, found.host, found.uid))


class Scan(NamedTuple):
    """The streams that answered one search."""

    streams: Sequence[FoundStream]
    ended_at: float


class StreamScanner:
    """Scans the streams in reach over and over, so that a stream that has gone is soon forgotten."""

    def __init__(self, stop: threading.Event) -> None:
        self.latest: Scan | None = None
        self.stop = stop
        self._scanned = threading.Condition()

    def run(self) -> None:
        while not self.stop.is_set():
            self.latest = Scan(find_streams(self.stop), time.perf_counter())
            with self._scanned:
                self._scanned.notify_all()

    def scans(self) -> Iterator[Sequence[FoundStream]]:
        """The latest, and then each new one, until `stop` is set."""
        seen = None
        while not self.stop.is_set():
            with self._scanned:
                if self.latest is seen:
                    self._scanned.wait(2 * _LISTEN_S)
            if (scan := self.latest) and scan is not seen and not self.stop.is_set():
                seen = scan
                yield scan.streams


def selector(stream: FoundStream, among: Sequence[FoundStream]) -> str:
    """The plainest text that picks this stream and no other."""
    for text in (stream.name, stream.source_id, f"{stream.name}@{stream.host}"):
        can_be_typed = text.strip() and text.isprintable() and not set(text) & set('"$`\\')
        if can_be_typed and sum(other.answers_to(text) for other in among) == 1:
            return text
    return stream.uid


def choose_signal(
    streams: Sequence[FoundStream], name: str | None, option: str = "--stream"
) -> FoundStream | None:
    """The one signal stream that is meant, or None if it is not there yet."""
    named = [stream for stream in streams if not name or stream.answers_to(name)]
    usable = [stream for stream in named if not stream.why_not_signal]
    if len(usable) > 1:
        choices = "".join(f'\n  {option} "{selector(stream, streams)}"  for {stream}' for stream in usable)
        which = f"answer to '{name}'" if name else "are in reach"
        raise InputError(f"{len(usable)} signal streams {which}. Choose one:{choices}")
    if name and named and not usable:
        raise InputError(
            f"The stream '{named[0].name}' cannot be used as signal: {named[0].why_not_signal}. "
            "Choose a stream of numbers at a regular rate; `rtcfc list` shows them."
        )
    return usable[0] if usable else None


def waiting_message(streams: Sequence[FoundStream], name: str | None) -> str:
    """What is being waited for, and what is there instead."""
    wanted = f"the LSL stream '{name}'" if name else "an LSL signal stream"
    seen = "; ".join(
        f"'{stream.name}', unusable because {stream.why_not_signal}" if stream.why_not_signal else str(stream)
        for stream in streams
        if not stream.is_result
    )
    return f"Waiting for {wanted}. " + (f"In reach: {seen}." if seen else "No stream is in reach.")
