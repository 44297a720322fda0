"""Publishes triggers, states and the MI over LSL, so that LabRecorder stores them beside the signal."""

import json
import time
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rtcfc.config import Config
from rtcfc.events import Coupling, Event, Started, StateChange, Status, Trigger, TriggerResult
from rtcfc.events.layout import Layout
from rtcfc.outputs.base import Post
from rtcfc.outputs.lsl_twins import TwinWatch, source_id_prefix, stream_name
from rtcfc_streams.lsl.library import load_pylsl, lsl_clock_offset_s
from rtcfc_streams.source import Source

BUFFER_S = 60
_LONGEST_STEP_HOPS = 1.5
"""After a longer step from one hop to the next, no earlier MI is carried over."""


class _Stream:
    """An output with one LSL outlet."""

    name = "lsl"
    dropped = 0

    def __init__(self, rig: str, run_id: str) -> None:
        self.problem = ""
        self._rig, self._run_id = rig, run_id
        self._outlet: Any = None

    @property
    def has_listener(self) -> bool:
        return self._outlet is not None and bool(self._outlet.have_consumers())

    def close(self) -> None:
        self._outlet = None

    def _open(self, leaf: str, kind: str, rate_hz: float, dtype: str, labels: Sequence[str]) -> None:
        pylsl = load_pylsl()
        source_id = source_id_prefix(self._run_id) + uuid.uuid4().hex
        info = pylsl.StreamInfo(stream_name(self._rig, leaf), kind, len(labels), rate_hz, dtype, source_id)
        info.set_channel_labels(list(labels))
        try:
            self._outlet = pylsl.StreamOutlet(info, max_buffered=BUFFER_S)
        except RuntimeError as error:
            self.problem = f"Cannot publish the LSL stream of {leaf} ({error})."


class LslMarkers(_Stream):
    """The stream of triggers, shams and states."""

    def __init__(self, rig: str, run_id: str, clock_at: Callable[[float], float]) -> None:
        """`clock_at` turns a time of the signal into one by `time.perf_counter`."""
        super().__init__(rig, run_id)
        self._clock_at = clock_at
        self._open("markers", "Markers", 0, "string", ["event"])

    def send(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, StateChange):
                self._mark(self._clock_at(event.time_s), type="state", state=event.state, time_s=event.time_s)
            elif isinstance(event, TriggerResult) and event.outcome == "sham":
                # Half a second late, and without the rule's name, so that no listener takes it for a trigger.
                self._mark(self._clock_at(event.time_s), type="sham", id=event.id, time_s=event.time_s)

    def is_ready(self) -> bool:
        return True

    def fire(self, trigger: Trigger, deadline_s: float) -> float | None:
        now_s = time.perf_counter()
        if self._outlet is None or now_s > deadline_s:
            return None
        self._mark(now_s, type="trigger", id=trigger.id, rule=trigger.rule, time_s=trigger.time_s)
        return now_s

    def halt(self) -> None:
        """A marker has no length."""

    def _mark(self, clock_s: float, **fields: object) -> None:
        if self._outlet is not None:
            self._outlet.push_sample([json.dumps(fields)], clock_s - lsl_clock_offset_s())


class LslCoupling(_Stream):
    """The stream of the MI, if the configuration asks for it, and the look-out for a rig of the same name."""

    def __init__(self, config: Config, run_id: str, source: Source, post: Post) -> None:
        super().__init__(config.rig, run_id)
        self._config = config
        self._clock_at = source.clock_at
        self._twins: TwinWatch | None = TwinWatch(config.rig, run_id, post, source)
        self._columns: dict[str, slice] = {}
        self._mi = np.empty(0, np.float32)
        self._newest_s = 0.0

    def send(self, events: Sequence[Event]) -> None:
        windows = []
        for event in events:
            if isinstance(event, Coupling):
                windows.append(event)
            elif isinstance(event, Status) and self._twins:
                self._twins.check()
            elif isinstance(event, Started) and self._config.lsl.coupling:
                self._open_for(event.layout)
        if windows:
            self._push(windows)

    def close(self) -> None:
        super().close()
        self._twins = None

    def _open_for(self, layout: Layout) -> None:
        labels: list[str] = []
        for pair in layout.pairs:
            self._columns[pair.name] = slice(len(labels), len(labels) + len(pair.channels))
            labels += [f"{pair.name}:{channel}" for channel in pair.channels]
        if labels:
            self._mi = np.full(len(labels), np.nan, np.float32)
            self._open("mi", "Coupling", self._config.hops_per_second, "float32", labels)

    def _push(self, windows: list[Coupling]) -> None:
        """One sample for each new hop, in which a slower pair has its latest value."""
        if not self.has_listener:
            self._mi[:] = np.nan
            return
        for time_s in sorted({window.time_s for window in windows}):
            if time_s - self._newest_s > _LONGEST_STEP_HOPS * self._config.hop_s:
                self._mi[:] = np.nan
            for window in windows:
                if window.time_s == time_s:
                    self._mi[self._columns[window.pair]] = window.mi
            if time_s > self._newest_s:
                self._newest_s = time_s
                self._outlet.push_chunk(self._mi[None], self._clock_at(time_s) - lsl_clock_offset_s())
