"""Publishes triggers, states and the MI over LSL, so that LabRecorder stores them beside the signal."""

import json
import time
import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtcfc.config import Config
from rtcfc.events import Coupling, Event, Started, StateChange, Status, Trigger, TriggerResult
from rtcfc.events.layout import Layout
from rtcfc.outputs.base import Post
from rtcfc.outputs.lsl_twins import TwinLookout, stream_name
from rtcfc_streams.lsl.discovery import RESULT_ID_PREFIX
from rtcfc_streams.lsl.library import load_pylsl, lsl_clock_offset_s
from rtcfc_streams.source import Source

BUFFER_S = 60


class LslOutput:
    name = "lsl"

    def __init__(self, config: Config, source: Source | None, post: Post | None = None) -> None:
        """With no `source` it carries triggers only. `post` is told of a monitor of the same name."""
        self._twins = TwinLookout(config.rig, post, source) if post else None
        self._source_ids: set[str] = set()
        self.problem = ""
        self.dropped = 0
        self._config = config
        self._clock_at = source.clock_at if source else lambda time_s: time.perf_counter()
        self._markers: Any = None
        self._coupling: Any = None
        self._columns: dict[str, slice] = {}
        self._mi = np.empty(0, np.float32)
        self._newest_s = 0.0
        if config.lsl.markers:
            self._markers = self._open("markers", "Markers", 0, "string", ["event"])

    @property
    def has_listener(self) -> bool:
        return self._markers is not None and bool(self._markers.have_consumers())

    @property
    def has_any_listener(self) -> bool:
        return self.has_listener or (self._coupling is not None and bool(self._coupling.have_consumers()))

    def send(self, events: Sequence[Event]) -> None:
        windows = []
        for event in events:
            if isinstance(event, Coupling):
                windows.append(event)
            elif isinstance(event, Status) and self._twins:
                self._twins.look(self._source_ids)
            elif isinstance(event, Started) and self._config.lsl.coupling:
                self._open_coupling(event.layout)
            elif isinstance(event, StateChange):
                self._mark(self._clock_at(event.time_s), type="state", state=event.state, time_s=event.time_s)
            elif isinstance(event, TriggerResult) and event.outcome == "sham":
                # Half a second late, and without the rule's name, so that no listener takes it for a trigger.
                self._mark(self._clock_at(event.time_s), type="sham", id=event.id, time_s=event.time_s)
        if windows and self._coupling is not None:
            self._push_coupling(windows)

    def fire(self, trigger: Trigger, deadline_s: float) -> float | None:
        now_s = time.perf_counter()
        if self._markers is None or now_s > deadline_s:
            return None
        self._mark(now_s, type="trigger", id=trigger.id, rule=trigger.rule, time_s=trigger.time_s)
        return now_s

    def halt(self) -> None:
        """A marker has no length."""

    def close(self) -> None:
        self._markers = self._coupling = self._twins = None

    def _open(self, leaf: str, kind: str, rate_hz: float, dtype: str, labels: Sequence[str]) -> Any:
        pylsl = load_pylsl()
        source_id = f"{RESULT_ID_PREFIX}{uuid.uuid4().hex}"
        self._source_ids.add(source_id)
        info = pylsl.StreamInfo(
            stream_name(self._config.rig, leaf), kind, len(labels), rate_hz, dtype, source_id
        )
        info.set_channel_labels(list(labels))
        try:
            return pylsl.StreamOutlet(info, max_buffered=BUFFER_S)
        except RuntimeError as error:
            self.problem = f"Cannot publish the LSL stream of {leaf} ({error})."
            return None

    def _open_coupling(self, layout: Layout) -> None:
        labels: list[str] = []
        for pair in layout.pairs:
            self._columns[pair.name] = slice(len(labels), len(labels) + len(pair.channels))
            labels += [f"{pair.name}:{channel}" for channel in pair.channels]
        if labels:
            self._mi = np.full(len(labels), np.nan, np.float32)
            self._coupling = self._open("mi", "Coupling", self._config.hops_per_second, "float32", labels)

    def _mark(self, clock_s: float, **fields: object) -> None:
        if self._markers is not None:
            self._markers.push_sample([json.dumps(fields)], clock_s - lsl_clock_offset_s())

    def _push_coupling(self, windows: list[Coupling]) -> None:
        """One sample for each new hop, in which a slower pair has its latest value."""
        if not self._coupling.have_consumers():
            self._mi[:] = np.nan
            return
        for time_s in sorted({window.time_s for window in windows}):
            if time_s - self._newest_s > 1.5 * self._config.hop_s:
                self._mi[:] = np.nan
            for window in windows:
                if window.time_s == time_s:
                    self._mi[self._columns[window.pair]] = window.mi
            if time_s > self._newest_s:
                self._newest_s = time_s
                self._coupling.push_chunk(self._mi[None], self._clock_at(time_s) - lsl_clock_offset_s())
