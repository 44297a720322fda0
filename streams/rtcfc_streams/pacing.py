"""Plays a recording at its own pace, or at a multiple of it."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

from rtcfc_streams.errors import InputError
from rtcfc_streams.model import Chunk, StreamInfo
from rtcfc_streams.recording import Recording
from rtcfc_streams.source import SourceNotice

CHUNK_S = 0.02
"""Wall-clock time between chunks."""
_SEAM_SAMPLES = 1
"""The gap between two passes, which keeps filters and windows from running across the seam."""
_LONG_GAP_S = 1.5
_MAX_CHUNK_VALUES = 2_000_000


class PacedRecording:
    """A `Source` that plays a file. The clock starts at the first `read`, and nothing is ever dropped.

    A chunk is due at a fixed time from the start, so delays do not add up.
    """

    dropped_samples = 0

    def __init__(
        self, recording: Recording, *, speed: float = 1.0, loop: bool = False, chunk_s: float = CHUNK_S
    ) -> None:
        if not 0 < speed < math.inf:
            raise InputError(f"A speed of {speed:g} cannot be played. Give a positive number, such as 10.")
        if not recording.n_samples:
            raise InputError(f"{recording.info.name} holds no samples, so there is nothing to play.")
        self.info: StreamInfo = recording.info
        self.speed = speed
        longest = min(self.info.rate_hz, _MAX_CHUNK_VALUES / self.info.n_channels)
        chunk_samples = max(1, round(min(chunk_s * speed * self.info.rate_hz, longest)))
        self._script = self._with_notices(_passes(recording, chunk_samples, loop))
        self._next: tuple[float, Chunk | SourceNotice] | None = None
        self._started_at: float | None = None

    def read(self, timeout_s: float) -> list[Chunk | SourceNotice]:
        now = time.perf_counter()
        if self._started_at is None:
            self._started_at = now
            return [SourceNotice("connected", f"Playing {self.info.name} at {self.speed:g} times its pace.")]
        self._next = self._next or next(self._script, None)
        wait_s = self.clock_at(self._next[0]) - time.perf_counter() if self._next else math.inf
        if wait_s > 0:
            time.sleep(min(wait_s, timeout_s))
        if self._next is None or wait_s > timeout_s:
            return []
        item, self._next = self._next[1], None
        return [item]

    def clock_at(self, time_s: float) -> float:
        return (self._started_at or time.perf_counter()) + time_s / self.speed

    def close(self) -> None:
        self._script = iter(())
        self._next = None

    def _with_notices(self, chunks: Iterator[Chunk]) -> Iterator[tuple[float, Chunk | SourceNotice]]:
        """Everything to deliver, with the signal time at which it is due."""
        end_s = 0.0
        for chunk in chunks:
            gap_s = chunk.start_sample / self.info.rate_hz - end_s
            if gap_s > _LONG_GAP_S * self.speed:
                yield end_s, SourceNotice("signal_lost", f"The recording has a gap of {gap_s:.1f} s.")
                yield end_s + gap_s, SourceNotice("signal_restored", "The recording goes on after its gap.")
            end_s = (chunk.start_sample + len(chunk.samples) - 1) / self.info.rate_hz
            yield end_s, chunk
        yield end_s, SourceNotice("ended", f"{self.info.name} has been played to its end.")


def _passes(recording: Recording, chunk_samples: int, loop: bool) -> Iterator[Chunk]:
    first_sample = 0
    while True:
        shift_s = first_sample / recording.info.rate_hz
        for chunk in recording.chunks(chunk_samples):
            markers = tuple(replace(marker, time_s=marker.time_s + shift_s) for marker in chunk.markers)
            yield Chunk(chunk.samples, first_sample + chunk.start_sample, markers)
        if not loop:
            return
        first_sample += round(recording.duration_s * recording.info.rate_hz) + _SEAM_SAMPLES
