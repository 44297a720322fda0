"""Keeps comodulograms up to date on a thread of their own, so that the window stays responsive."""

import math
import queue
import sys
import threading
import time
from collections import defaultdict, deque
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.engine.coupling.comodulogram import Comodulator, Grid
from rtcfc.engine.coupling.significance import SurrogatePool
from rtcfc.events.histogram import PhaseHistogram
from rtcfc.ui.window.session import Session
from rtcfc_streams.threads import Background

RECENT = "recent"
MIN_SECONDS_PER_STATE = 5
_MAX_WAITING_SECONDS = 300
_POLL_S = 0.1
_REST_FACTOR = 4
"""The thread then tests significance for a quarter of the time at most."""


@dataclass(frozen=True)
class MapSettings:
    """What a comodulogram is made of."""

    grid: Grid
    channel: str
    phase_channel: str
    recent_s: int | None
    """How far back to pool; None pools each state for as long as it runs."""


@dataclass(frozen=True, eq=False)
class Comodulogram:
    """The MI and its p value, each shaped (phase bands, amplitude bands)."""

    mi: Floats
    p_value: Floats
    seconds: int


@dataclass(frozen=True, eq=False)
class _Second:
    index: int
    state: str
    samples: Floats
    """For the phase, then for the amplitude."""


@lru_cache(maxsize=4)
def _comodulator(rate_hz: float, grid: Grid) -> Comodulator:
    return Comodulator(rate_hz, grid, conditioned=True)


class Comodulation:
    """Computes comodulograms from what `feed` hands it. It tests significance only after `ask`."""

    def __init__(self, session: Session, settings: MapSettings) -> None:
        self.settings = settings
        self.comodulograms: dict[str, Comodulogram] = {}
        """By state, or under `RECENT`."""
        self.is_ready = False
        self.n_skipped = 0
        self._session = session
        self._reach: int | None = None
        self._next_second = 0
        self._waiting: queue.Queue[_Second] = queue.Queue(_MAX_WAITING_SECONDS)
        self._is_wanted = threading.Event()
        self._recent: deque[tuple[int, PhaseHistogram | None]] = deque(maxlen=settings.recent_s)
        self._pools: dict[str, SurrogatePool] = defaultdict(SurrogatePool)
        self._changed: set[str] = set()
        self._thread = Background("comodulogram", self._work, lambda error: sys.excepthook(*sys.exc_info()))
        self._thread.start()

    def feed(self) -> None:
        """Hand over each whole second that the filters can now reach, from as far back as is kept."""
        if self._reach is None:
            return
        session, signal, reach = self._session, self._session.signal, self._reach
        stop = math.floor((signal.stop - reach) / signal.rate_hz)
        first = math.ceil((signal.start + reach) / signal.rate_hz)
        if self.settings.recent_s:
            first = max(first, stop - self.settings.recent_s)
        columns = session.column(self.settings.phase_channel), session.column(self.settings.channel)
        for index in range(max(first, self._next_second), stop):
            start = round(index * signal.rate_hz) - reach
            end = round((index + 1) * signal.rate_hz) + reach
            samples = np.array([signal.read(start, end, column, masked=True) for column in columns])
            try:
                self._waiting.put_nowait(_Second(index, session.state_at(index + 1), samples))
            except queue.Full:
                self.n_skipped += 1
            self._next_second = index + 1

    def ask(self) -> None:
        self._is_wanted.set()

    def stop(self) -> None:
        self._thread.stop(patience_s=0)

    def _work(self) -> None:
        comodulator = _comodulator(self._session.signal.rate_hz, self.settings.grid)
        self._reach = comodulator.reach
        resting_until = 0.0
        while not self._thread.stopping.wait(_POLL_S):
            is_wanted = self._is_wanted.is_set()
            self._add(comodulator, [self._waiting.get() for _ in range(self._waiting.qsize())])
            if is_wanted and self._changed and (began := time.monotonic()) >= resting_until:
                self._is_wanted.clear()
                self._publish()
                # Judging a large grid is slow, and must not take over a core.
                resting_until = began + _REST_FACTOR * (time.monotonic() - began)
            self.is_ready = True

    def _add(self, comodulator: Comodulator, seconds: list[_Second]) -> None:
        by_state = defaultdict(list)
        for second in seconds[-self.settings.recent_s :] if self.settings.recent_s else seconds:
            is_wanted = bool(self.settings.recent_s or second.state != "unknown")
            is_usable = is_wanted and np.isfinite(second.samples).all() and not self._thread.stopping.is_set()
            block = comodulator.histograms(second.samples[0], second.samples[1]) if is_usable else None
            if self.settings.recent_s:
                self._recent.append((second.index, block))
                self._changed.add(RECENT)
            elif block:
                by_state[second.state].append(block)
        for state, blocks in by_state.items():
            self._pools[state].add(_joined(blocks))
            self._changed.add(state)

    def _publish(self) -> None:
        if recent_s := self.settings.recent_s:
            oldest = self._recent[-1][0] - recent_s
            blocks = [block for index, block in self._recent if block and index > oldest]
            fewest = min(recent_s, self._session.config.window_s) * self._session.config.min_valid_fraction
            pool = SurrogatePool()
            if len(blocks) >= fewest:
                pool.add(_joined(blocks))
            self.comodulograms = {RECENT: _comodulogram_of(pool)} if pool.n_blocks else {}
        else:
            enough = [
                state for state in self._changed if self._pools[state].n_blocks >= MIN_SECONDS_PER_STATE
            ]
            self.comodulograms = self.comodulograms | {
                state: _comodulogram_of(self._pools[state]) for state in enough
            }
        self._changed.clear()


def _joined(blocks: list[PhaseHistogram]) -> PhaseHistogram:
    return PhaseHistogram(
        np.concatenate([b.sums for b in blocks]), np.concatenate([b.counts for b in blocks])
    )


def _comodulogram_of(pool: SurrogatePool) -> Comodulogram:
    return Comodulogram(pool.histogram.mi, pool.significance().p_value, pool.n_blocks)
