"""What a monitor needs from anything that delivers samples as time passes."""

from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from rtcfc_streams.model import Chunk, StreamInfo

NoticeKind = Literal[
    "waiting",  # no stream yet
    "connected",  # for the first time: `Source.info` is set from here on
    "signal_lost",  # once per outage
    "signal_restored",  # just before the first chunk after an outage
    "stream_refused",  # a stream came back as a twin, or with another layout or rate
    "channels_changed",  # a rig's selection of channels was changed during the run
    "coarse_blocks",  # a rig's blocks are too long for the triggers that were asked for
    "rate_mismatch",  # results are invalid until `rate_restored`
    "rate_restored",
    "clock_leap",
    "alignment",  # a sample's time in UTC and by the source's own clock; to be logged, not shown
    "overrun",  # samples were dropped on this side; the next chunk follows a gap
    "side_stream",  # an EMG or marker stream came or went
    "ended",  # a file has been played to its end
]


@dataclass(frozen=True)
class SourceNotice:
    """Something that happened to the stream, delivered in order with its chunks."""

    kind: NoticeKind
    message: str
    details: dict[str, Any] = field(default_factory=dict)


class Source(Protocol):
    """An LSL inlet, a rig or a paced file. Times are seconds of signal; the clock is `time.perf_counter`."""

    @property
    def info(self) -> StreamInfo | None: ...

    @property
    def speed(self) -> float:
        """Seconds of signal per second of wall clock: 1 for a rig."""

    @property
    def dropped_samples(self) -> int: ...

    def read(self, timeout_s: float) -> list[Chunk | SourceNotice]:
        """Return as soon as there is something, and no more than about a second of signal.

        Raises InputError if the stream cannot be used at all, which happens only before `connected`.
        """

    def clock_at(self, time_s: float) -> float:
        """When the sample at `time_s` was, or will be, acquired. Lag is the time since then."""

    def close(self) -> None: ...
