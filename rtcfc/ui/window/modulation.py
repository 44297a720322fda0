"""The selected channel's depth of modulation against the fast frequency. No other channel costs anything."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from rtcfc.engine.coupling.modulation import FASTEST_PHASE_HZ, Profiler
from rtcfc.events import State
from rtcfc.events.layout import Layout, PairLayout
from rtcfc.events.modulation import SEGMENT_S, ModulationProfile, doubts
from rtcfc.ui.window.recent_signal import RecentSignal

POOLED_S = 300
"""Long enough to show weak coupling, and short enough to follow a drug."""


class RecentModulation:
    """The profile of one pair on one channel, over the recent segments of the present state."""

    def __init__(self, layout: Layout, pair: PairLayout, channel: str) -> None:
        self.profile = ModulationProfile.empty(1)
        self.state: State = "unknown"
        self.is_rhythm: bool | None = None
        self.doubts: list[str] = []
        self._pair = pair
        phase_channel = pair.phase_channels[pair.channels.index(channel)]
        self._columns = layout.channels.index(phase_channel), layout.channels.index(channel)
        self._usable_rate_hz = np.array(layout.usable_rate_hz(channel))
        self._profiler = Profiler(layout.rate_hz, pair.phase_hz)
        self._segments: deque[tuple[int, State, ModulationProfile]] = deque(maxlen=POOLED_S // SEGMENT_S)
        self._next_segment = 0

    def update(self, signal: RecentSignal, state_at: Callable[[int], State]) -> None:
        """Take the segments that have become whole, from as far back as the signal is kept."""
        n_samples = self._profiler.n_samples
        first = max(self._next_segment, math.ceil(signal.start / n_samples))
        self._next_segment = signal.stop // n_samples
        if first >= self._next_segment or self._pair.phase_hz[0] >= FASTEST_PHASE_HZ:
            return
        for index in range(first, self._next_segment):
            start, stop = index * n_samples, (index + 1) * n_samples
            slow, fast = (signal.read(start, stop, column, masked=True)[None] for column in self._columns)
            if np.isfinite(slow + fast).all():
                # The state at the segment's middle is known by now, and that at its end may not be.
                self.state = state_at(round((start + stop) / 2 / signal.rate_hz))
                profile = self._profiler.profiles(slow, fast, self._usable_rate_hz)
                self._segments.append((index, self.state, profile))
        self._pool(self._next_segment - POOLED_S // SEGMENT_S)

    def _pool(self, oldest: int) -> None:
        alike = [each for index, state, each in self._segments if index >= oldest and state == self.state]
        self.profile = sum(alike, ModulationProfile.empty(1))
        [self.is_rhythm] = self.profile.is_rhythm(self._pair.amplitude_hz)
        [has_slow_peak] = self.profile.has_slow_peak(self._pair.phase_hz)
        self.doubts = doubts(self.is_rhythm, has_slow_peak, self._pair.phase_hz)
