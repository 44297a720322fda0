"""Everything that the panels draw from: what has happened, and what the user has picked."""

import math
import time
from collections import deque
from datetime import datetime

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.config import Config
from rtcfc.events import (
    STATES,
    Coupling,
    Event,
    Fault,
    Notice,
    Signal,
    State,
    StateEstimate,
    Status,
    TriggerResult,
)
from rtcfc.events.layout import Layout, PairLayout
from rtcfc.events.state_names import FEATURES
from rtcfc.palette import pair_colours
from rtcfc.ui.latest import Latest
from rtcfc.ui.window.history import SPANS_S, History
from rtcfc.ui.window.modulation import RecentModulation
from rtcfc.ui.window.recent_signal import RecentSignal
from rtcfc.ui.window.spectra import Spectra
from rtcfc.ui.window.time_view import TimeView
from rtcfc.ui.wording import one_line

MAX_PAIRS_SHOWN = 4
TRACES_S = 4.0
MAX_MARKERS = 1000
MAX_RECENT_TRIGGERS = 200
_N_CLOCK_READINGS = 120
"""A minute of status messages: long enough to hold a prompt one, and too short for clocks to drift."""
_SCALE_BLOCKS = 30
"""Chosen: 3 s of signal, whose median a brief transient does not move."""
_FIRST_HEADROOM = 10
"""Over the first rms seen, since the animal may be asleep."""
_PEAK_TO_RMS = 3


class Session:
    """Lasts for one layout. A stream that returns with another layout gets a new session."""

    def __init__(self, latest: Latest, layout: Layout) -> None:
        self.latest = latest
        self.layout = layout
        self.config: Config = latest.config
        self.colours = pair_colours([*dict.fromkeys([*self.config.pairs, *(p.name for p in layout.pairs)])])
        named = [*(rule.channel for rule in self.config.rules), self.config.states.channel]
        self.channel = next((name for name in named if name and name in layout.neural), layout.neural[0])
        self.history = TimeView(SPANS_S[1], (10, SPANS_S[-1]), lambda: (0, latest.time_s))
        self.traces = TimeView(TRACES_S, (0.25, 12), self._signal_range_s)
        self.emg_scale = SteadyScale()
        self.shown_pairs = {pair.name for pair in layout.pairs[:MAX_PAIRS_SHOWN]}
        self.signal = RecentSignal(layout)
        self.spectra = Spectra(self.signal, len(layout.neural))
        self.states = History(len(STATES), 1.0)
        self.features = History(len(FEATURES), 1.0)
        self.feature_keys: tuple[str, ...] = ()
        self.masked = History(len(layout.neural), 1.0)
        self.markers: deque[tuple[float, str]] = deque(maxlen=MAX_MARKERS)
        self.triggers: deque[TriggerResult] = deque(maxlen=MAX_RECENT_TRIGGERS)
        self.probe = layout.depth_order
        self.chance_mi = {pair.name: History(len(pair.channels), 1.0) for pair in layout.pairs}
        self.mi = {pair.name: History(len(pair.channels), self.config.hop_s) for pair in layout.pairs}
        self._modulations: dict[tuple[str, str], RecentModulation] = {}
        self.shows_clock = False
        """Whether the time axes give the time of day, in place of the time since the first sample."""
        self._starts_unix_s = deque([time.time() - latest.time_s], maxlen=_N_CLOCK_READINGS)

    def note(self, event: Event) -> None:
        match event:
            case Signal():
                self.signal.add(event)
                self.spectra.advance()
                is_masked = event.faults[: len(self.layout.neural)] != Fault.NONE
                self.masked.add(math.ceil(event.time_s - 0.01), is_masked.astype(float))
                if self.layout.emg and not event.faults[column := self.column(self.layout.emg)]:
                    self.emg_scale.add(event.samples[:, column])
            case Coupling():
                self.mi[event.pair].add(event.time_s, event.mi)
                if event.chance_mi is not None:
                    self.chance_mi[event.pair].add(event.time_s, event.chance_mi)
            case StateEstimate():
                self.states.add(event.time_s, np.eye(len(STATES))[STATES.index(event.state)])
                self.features.add(
                    event.time_s, np.array([event.features.get(key) for key in FEATURES], float)
                )
                self.feature_keys = tuple(key for key in FEATURES if key in event.features)
            case Notice(type="marker"):
                self.markers.append((event.time_s, one_line(event.details.get("text", event.message))))
            case TriggerResult():
                self.triggers.append(event)
            case Status(status="running", speed=1):
                self._starts_unix_s.append(time.time() - event.time_s - (event.lag_s or 0))

    def modulation(self, pair: PairLayout) -> RecentModulation:
        """Of the selected channel. It is worked out only when it is asked for."""
        key = self.channel, pair.name
        if key not in self._modulations:
            self._modulations = {
                old: each for old, each in self._modulations.items() if old[0] == self.channel
            }
            self._modulations[key] = RecentModulation(self.layout, pair, self.channel)
        self._modulations[key].update(self.signal, self.state_at)
        return self._modulations[key]

    def moment(self, time_s: float) -> datetime | None:
        """The date and time of day at a time of the signal, if that is known."""
        # A message can only come late, so the earliest estimate is the best.
        return datetime.fromtimestamp(min(self._starts_unix_s) + time_s)

    @property
    def pairs(self) -> list[PairLayout]:
        """Those to draw for the selected channel."""
        return [p for p in self.layout.pairs if p.name in self.shown_pairs and self.channel in p.channels]

    @property
    def time_range_s(self) -> tuple[float, float]:
        stop_s = self.history.stop_s or self.latest.time_s
        span_s = self.history.span_s
        return max(stop_s - span_s, 0), max(stop_s, min(span_s, SPANS_S[0]))

    @property
    def trace_range_s(self) -> tuple[float, float]:
        oldest_s, newest_s = self._signal_range_s()
        if self.traces.stop_s is not None and self.traces.stop_s < oldest_s:
            self.traces.go_home()
        stop_s = self.traces.stop_s or newest_s
        return stop_s - self.traces.span_s, stop_s

    def _signal_range_s(self) -> tuple[float, float]:
        return self.signal.start / self.signal.rate_hz, self.signal.stop / self.signal.rate_hz

    def state_at(self, second: int) -> State:
        """The estimate made at a whole second of the last minutes."""
        series = self.states.between(second, second)
        is_there = len(series.values) and series.times_s[0] == second and np.isfinite(series.values[0, 0])
        return STATES[series.values[0].argmax()] if is_there else "unknown"

    def column(self, channel: str) -> int:
        return self.layout.channels.index(channel)

    def unit(self, channel: str) -> str:
        return self.layout.unit(channel) or "a.u."


class SteadyScale:
    """A scale for the EMG that never shrinks, so that atonia stays small beside waking."""

    def __init__(self) -> None:
        self.size = 0.0
        self._recent_rms: deque[float] = deque(maxlen=_SCALE_BLOCKS)

    def add(self, trusted_block: Floats) -> None:
        self._recent_rms.append(float(trusted_block.std()))
        if len(self._recent_rms) == _SCALE_BLOCKS:
            # The median, so that a transient does not flatten the trace for the night.
            rms = float(np.median(self._recent_rms))
            self.size = max(self.size or _FIRST_HEADROOM * rms, _PEAK_TO_RMS * rms)
