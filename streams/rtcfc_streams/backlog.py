"""Hands samples and notices, in order, from the thread that acquires them to the one that uses them."""

import math
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rtcfc_streams.model import Chunk
from rtcfc_streams.ring import RingBuffer
from rtcfc_streams.source import SourceNotice

_MAX_READ_VALUES = 2_000_000
_CATCHING_UP_S = 2.0


@dataclass
class _Run:
    """Consecutive samples in the ring."""

    index: int
    start_sample: int
    n_samples: int
    follows_stall: bool

    def advance(self, n_samples: int) -> None:
        self.index += n_samples
        self.start_sample += n_samples
        self.n_samples -= n_samples


class Backlog:
    """Samples are first stored, then released once their place in time is known. The writer never waits."""

    def __init__(self) -> None:
        self.dropped_samples = 0
        self._changed = threading.Condition()
        self._queue: deque[_Run | SourceNotice | Exception] = deque()
        self._n_released = 0
        self._n_unreported = 0
        self._next_sample: int | None = None
        """What the reader gets next if nothing is lost. None after an outage of the source."""
        self._stored_at = math.inf
        self._stall_ended_at = -math.inf

    def allocate(self, capacity: int, gains: Sequence[float], dtype: DTypeLike, rate_hz: float) -> None:
        """Call once, before the first `store`. Each channel is multiplied by its gain as it is read."""
        self._ring = RingBuffer(capacity, len(gains), dtype)
        self._gains = None if set(gains) == {1} else np.array(gains, np.float32)
        self._rate_hz = rate_hz
        self._max_read = max(1, min(round(rate_hz), _MAX_READ_VALUES // len(gains)))

    def store(self, samples: NDArray[Any]) -> None:
        with self._changed:
            self._ring.write(samples)
            now = time.monotonic()
            if now - self._stored_at > self._ring.capacity / self._rate_hz:
                self._stall_ended_at = now
            self._stored_at = now

    def release(self, start_sample: int, n_samples: int) -> None:
        """Make the next `n_samples` stored samples readable."""
        with self._changed:
            last = self._queue[-1] if self._queue else None
            if isinstance(last, _Run) and last.start_sample + last.n_samples == start_sample:
                last.n_samples += n_samples
            else:
                follows_stall = time.monotonic() - self._stall_ended_at < _CATCHING_UP_S
                self._queue.append(_Run(self._n_released, start_sample, n_samples, follows_stall))
            self._n_released += n_samples
            self._changed.notify()

    def post(self, item: SourceNotice | Exception) -> None:
        """An exception is raised to the reader once it has read all that came before."""
        with self._changed:
            self._queue.append(item)
            self._changed.notify()

    def read(self, timeout_s: float) -> list[Chunk | SourceNotice]:
        """Notices and at most one chunk, of at most a second."""
        items: list[Chunk | SourceNotice] = []
        with self._changed:
            self._changed.wait_for(lambda: self._queue, timeout_s)
            while self._queue:
                item = self._queue[0]
                if isinstance(item, Exception):
                    if items:
                        break
                    raise item
                if isinstance(item, SourceNotice):
                    items.append(item)
                    if item.kind in ("signal_lost", "signal_restored"):
                        self._next_sample = None
                elif self._skip_overwritten(item):
                    return items + self._take(item)
                self._queue.popleft()
        return items

    def _skip_overwritten(self, run: _Run) -> int:
        """Return how much of the run is left."""
        if run.index < self._ring.oldest:
            # With half the ring free, a slow reader gets long stretches rather than a train of gaps.
            n_dropped = min(run.n_samples, self._ring.n_written - self._ring.capacity // 2 - run.index)
            run.advance(n_dropped)
            self._n_unreported += n_dropped
        return run.n_samples

    def _take(self, run: _Run) -> list[Chunk | SourceNotice]:
        n_samples = min(run.n_samples, self._max_read)
        chunk = Chunk(self._ring.read(run.index, run.index + n_samples), run.start_sample)
        if self._gains is not None:
            np.multiply(chunk.samples, self._gains, out=chunk.samples)
        run.advance(n_samples)
        if not run.n_samples:
            self._queue.popleft()
        n_dropped, self._n_unreported = self._n_unreported, 0
        if (n_dropped or run.follows_stall) and self._next_sample is not None:
            # While the whole process is stalled, the buffers ahead of this one overflow too.
            n_dropped = chunk.start_sample - self._next_sample
        self._next_sample = run.start_sample
        if not n_dropped:
            return [chunk]
        self.dropped_samples += n_dropped
        message = (
            f"The monitor fell too far behind and dropped {n_dropped / self._rate_hz:.1f} s of signal. "
            "If this repeats, choose fewer channels or close other programs."
        )
        return [SourceNotice("overrun", message, {"dropped_samples": n_dropped}), chunk]
