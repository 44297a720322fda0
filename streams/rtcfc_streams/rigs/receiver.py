"""Follows one acquisition program through stops and restarts, into a backlog."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from rtcfc_streams.backlog import Backlog
from rtcfc_streams.digital import Edge, FloodGuard
from rtcfc_streams.errors import InputError
from rtcfc_streams.lsl.inlet import affordable_s
from rtcfc_streams.model import Chunk, Marker, StreamInfo
from rtcfc_streams.receiver import POLL_S, Receiver
from rtcfc_streams.rigs.address import Address
from rtcfc_streams.rigs.client import Block, Client, NotReady, Refused, RigInfo
from rtcfc_streams.source import SourceNotice
from rtcfc_streams.text import listed
from rtcfc_streams.timing import CountedTimeline, Run

_RETRY_S = 0.5
_LONGEST_RETRY_S = 30.0
_MAX_MARKERS = 100_000


@dataclass(frozen=True)
class Needs:
    """What a run asks of a rig."""

    channels: Callable[[StreamInfo], Collection[str]] = lambda info: info.channel_names
    """Picks those to fetch from all that the rig has."""
    lines: Collection[str] = ()
    """Digital inputs that give markers however often they change."""
    longest_block_s: float = math.inf
    """The user is told if the rig's blocks are longer."""
    buffer_s: float = 60.0


class Retries:
    """Says each reason for waiting once. A program that had to be refused is asked less and less often."""

    def __init__(self, notify: Callable[[SourceNotice], None]) -> None:
        self._notify = notify
        self._said = ""
        self._wait_s = _RETRY_S

    def wait(self, reason: NotReady, stop: threading.Event) -> None:
        is_refusal = isinstance(reason, Refused)
        if str(reason) != self._said:
            self._said = str(reason)
            self._wait_s = _RETRY_S
            self._notify(SourceNotice("stream_refused" if is_refusal else "waiting", self._said))
        elif is_refusal:
            self._wait_s = min(2 * self._wait_s, _LONGEST_RETRY_S)
        stop.wait(self._wait_s)


class RigReceiver(Receiver):
    """Selects the channels on construction. `run` belongs on the thread that constructed it."""

    timeline: CountedTimeline

    def __init__(
        self,
        client: Client,
        address: Address,
        rig: RigInfo,
        names: Collection[str],
        needs: Needs,
        backlog: Backlog,
    ) -> None:
        super().__init__(str(address), CountedTimeline(rig.rate_hz), backlog, backlog.post)
        self.info = rig.stream_info(address)
        self._client = client
        self._program = address.program
        self._rig = rig
        self._needs = needs
        needed = set(names)
        self._columns = [column for column, name in enumerate(self.info.channel_names) if name in needed]
        if not self._columns:
            raise InputError(f"None of the channels is one of {self._program}'s. Check --channels.")
        self._channels = [rig.channels[column] for column in self._columns]
        self._scales = client.select(self._channels)
        self._offsets = np.array([scale.offset for scale in self._scales], np.float32)
        kept_s = affordable_s(needs.buffer_s, rig.rate_hz, len(self._columns), client.dtype)
        gains = [scale.gain for scale in self._scales]
        backlog.allocate(round(kept_s * rig.rate_hz), gains, client.dtype, rig.rate_hz)
        self._n_stored = self._n_released = 0
        self._was_coarse = False
        self._edges: deque[tuple[int, int, Edge]] = deque()
        """Each with the stored sample that it goes with, and how many lost samples lie between the two."""
        self._markers: deque[Marker] = deque(maxlen=_MAX_MARKERS)
        self._floods = FloodGuard(rig.rate_hz, needs.lines)

    def wait_for_samples(self, stop: threading.Event) -> list[Block | SourceNotice]:
        """The first that come, to be handed to `run`. Raises NotReady."""
        n_polls = 0
        while not stop.is_set():
            items = self._client.pull(POLL_S)
            notices = [item for item in items if isinstance(item, SourceNotice)]
            if len(notices) < len(items):
                return items
            for notice in notices:
                self._notify(notice)
            n_polls += 1
            if n_polls == round(1 / POLL_S):
                message = f"Waiting for {self._program} to send samples. {self._client.advice_on_silence}"
                self._notify(SourceNotice("waiting", message))
        return []

    def run(self, first: Sequence[Block | SourceNotice], stop: threading.Event) -> None:
        self._take(first)
        while not stop.is_set():
            try:
                self._take(self._client.pull(POLL_S))
            except NotReady as reason:
                self._lose("has stopped", str(reason))
                self._deliver(self.timeline.restart())
                self._rejoin(stop)

    def complete(self, chunk: Chunk) -> Chunk:
        """Add the markers, and NaN for the channels that are not fetched. For the thread that reads."""
        samples = chunk.samples
        if self._offsets.any():
            samples += self._offsets
        if len(self._columns) < self.info.n_channels:
            samples = np.full((len(samples), self.info.n_channels), np.nan, np.float32)
            samples[:, self._columns] = chunk.samples
        end_s = (chunk.start_sample + len(samples)) / self.info.rate_hz
        markers = []
        while self._markers and self._markers[0].time_s < end_s:
            markers.append(self._markers.popleft())
        return Chunk(samples, chunk.start_sample, tuple(markers))

    def _take(self, items: Sequence[Block | SourceNotice]) -> None:
        if not items:
            return self._count_silence(self._client.advice_on_silence)
        now = time.perf_counter()
        for item in items:
            if isinstance(item, SourceNotice):
                self._notify(item)
                continue
            for edge in item.edges:
                if edge.name not in self._floods.flooding:
                    offset = edge.counter - item.counter
                    self._edges.append((self._n_stored + max(offset, 0), max(-offset, 0), edge))
            self.backlog.store(item.samples)
            self._n_stored += len(item.samples)
            self._deliver(self.timeline.count(item.counter, len(item.samples), now))
            self._silent_s = 0.0
        return self._warn_of_long_blocks()

    def _release(self, run: Run) -> None:
        while self._edges and self._edges[0][0] < self._n_released + run.n_samples:
            index, n_earlier, edge = self._edges.popleft()
            self._mark(edge, max(0, run.start_sample + index - self._n_released - n_earlier))
        self._n_released += run.n_samples
        super()._release(run)

    def _mark(self, edge: Edge, position: int) -> None:
        if edge.name in self._floods.flooding:
            return
        self._markers.append(Marker(position / self.info.rate_hz, edge.text))
        if notice := self._floods.count(edge.name, position):
            self._notify(notice)

    def _warn_of_long_blocks(self) -> None:
        block_s = self._client.block_samples / self.info.rate_hz
        if block_s > self._needs.longest_block_s and not self._was_coarse:
            self._was_coarse = True
            message = (
                f"{self._program} sends blocks of {1000 * block_s:.0f} ms, and triggers that are locked to a "
                f"phase need {1000 * self._needs.longest_block_s:.0f} ms or less. They will be fewer and "
                f"less exact. {self._client.how_to_shorten_blocks}"
            )
            self._notify(SourceNotice("coarse_blocks", message, {"block_ms": round(1000 * block_s, 1)}))

    def _rejoin(self, stop: threading.Event) -> None:
        retries = Retries(self._notify)
        while not stop.wait(POLL_S):
            try:
                if difference := self._difference(self._client.describe()):
                    raise self._refusal(difference)
                if self._client.select(self._channels) != self._scales:
                    raise self._refusal("the gain of a channel is another")
            except NotReady as reason:
                retries.wait(reason, stop)
            else:
                self._silent_s = 0.0
                return

    def _difference(self, new: RigInfo) -> str | None:
        old = self._rig
        # A probe's rate is calibrated anew now and then.
        if not math.isclose(new.rate_hz, old.rate_hz, rel_tol=1e-4):
            return f"its rate is {new.rate_hz:g} Hz, not {old.rate_hz:g} Hz"
        if (new.stream, new.simulated) != (old.stream, old.simulated):
            return "it sends from another device"
        if missing := [channel.name for channel in self._channels if channel not in new.channels]:
            return f"it no longer has the channel {listed(missing)}"
        return None

    def _refusal(self, difference: str) -> Refused:
        return Refused(
            f"{self._program} is back but is not used: {difference}. Restore its settings, or start a new "
            "run."
        )
