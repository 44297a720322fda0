"""The session that the live panels draw from, filled from a stored run, and the stretch that is selected."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, cast

import numpy as np
from PySide6.QtCore import Qt

from rtcfc.arrays import Floats
from rtcfc.events import STATES, Fault, Outcome, TriggerResult
from rtcfc.events.layout import PairLayout
from rtcfc.events.state_names import FEATURES
from rtcfc.run_folder.columns import mi_in_pieces
from rtcfc.run_folder.markers import added_markers
from rtcfc.scoring.doubts import doubts
from rtcfc.scoring.editing import Editor
from rtcfc.ui.latest import Latest
from rtcfc.ui.window.review.logs import RunLogs
from rtcfc.ui.window.review.stored import StoredHistory, StoredSignal, StoredSpectra, frame_budget
from rtcfc.ui.window.session import Session
from rtcfc.ui.window.time_view import TimeView
from rtcfc.ui.wording import one_line
from rtcfc_streams.threads import Background

_TRACES_S = 20.0
_N_SIZE_SAMPLES = 40
_PEAK_TO_RMS = 3.5


@dataclass
class Shown:
    """What a scorer may hide, so as not to be swayed by it. It stays the same from run to run."""

    mi: bool = True
    triggers: bool = True


class HeldView(TimeView):
    """A view that stays put. A click selects an epoch, a double click a bout, a Shift-drag a stretch."""

    def __init__(self, session: "ReviewSession", span_s: float, spans_s: tuple[float, float]) -> None:
        super().__init__(span_s, spans_s, lambda: (0, session.logs.n_seconds))
        self._session = session
        self.range_s = 0.0, span_s

    @property
    def stop_s(self) -> float:
        return self.range_s[1]

    def show(self, start_s: float, stop_s: float) -> None:
        self.span_s = min(max(stop_s - start_s, self._spans_s[0]), self._spans_s[1])
        start_s = max(min(start_s, self._session.logs.n_seconds - self.span_s), 0)
        self.range_s = start_s, start_s + self.span_s
        self.n_moves += 1

    def centre_on(self, time_s: float, span_s: float | None = None) -> None:
        span_s = min(max(span_s or self.span_s, self._spans_s[0]), self._spans_s[1])
        self.show(time_s - span_s / 2, time_s + span_s / 2)

    def steer_with(self, view_box: Any, shown_s: Callable[[], tuple[float, float]]) -> None:
        super().steer_with(view_box, shown_s)
        session, pan = self._session, view_box.mouseDragEvent

        def time_at(position: Any) -> float:
            return float(view_box.mapToView(position).x())

        def is_shifted(event: Any) -> bool:
            return bool(event.modifiers() & Qt.KeyboardModifier.ShiftModifier)

        def drag(event: Any, axis: object = None) -> None:
            if is_shifted(event):
                session.select_epochs(time_at(event.buttonDownPos()), time_at(event.pos()), self)
                event.accept()
            else:
                pan(event)

        def click(event: Any) -> None:
            time_s = time_at(event.pos())
            if event.double():
                # The first of its two clicks has selected an epoch in the bout.
                session.select(*session.bout_at(time_s), self)
            else:
                session.select_epochs(session.anchor_s if is_shifted(event) else time_s, time_s, self)
            event.accept()

        view_box.mouseDragEvent, view_box.mouseClickEvent = drag, click


class ReviewSession(Session):
    history: HeldView
    traces: HeldView
    signal: StoredSignal
    spectra: StoredSpectra

    def __init__(self, logs: RunLogs, editor: Editor, epoch_s: int, shown: Shown) -> None:
        super().__init__(Latest(logs.run.config), logs.layout)
        self.logs, self.editor, self.epoch_s = logs, editor, epoch_s
        self.shown = shown
        self.history = HeldView(self, logs.n_seconds, (min(_TRACES_S, logs.n_seconds), logs.n_seconds))
        self.traces = HeldView(self, _TRACES_S, (0.25, 60))
        self.features = StoredHistory(logs.features)
        self.feature_keys = tuple(
            key for key, values in zip(FEATURES, logs.features.T, strict=True) if np.isfinite(values).any()
        )
        self.follow_markers()
        self.chance_mi = {}
        self.selected_s = (0, min(epoch_s, logs.n_seconds))
        self.anchor_s = 0.0
        self.cursor_s = 0.0
        self.shows_bands, self.gain = False, 1.0
        self.has_signal, self.signal_message = False, "Opening the signal…"
        self.sizes: dict[str, float] = {}
        """A scale for each channel that holds for the whole run, so that states can be told by size."""
        self.signal = StoredSignal(self.layout, None)
        self.spectra = StoredSpectra(self.signal, logs.n_seconds)
        self._opened: StoredSignal | str | None = None
        # Some formats must be unpacked first, which can take minutes.
        self.opening = Background("open signal", self._open_signal, self._on_opening_failed)
        self.opening.start()
        self.pick_channel(logs.state_channel)
        self._is_recorded = self.faults != Fault.MISSING
        self.follow_scoring()

    @property
    def time_range_s(self) -> tuple[float, float]:
        return self.history.range_s

    @property
    def trace_range_s(self) -> tuple[float, float]:
        return self.traces.range_s

    @property
    def is_loaded(self) -> bool:
        is_opening = self.opening.is_running or self._opened is not None
        return self._loading is None and not is_opening and self.spectra.is_whole

    def moment(self, time_s: float) -> datetime | None:
        began_at = self.logs.run.began_at
        return began_at + timedelta(seconds=time_s) if began_at else None

    def follow_markers(self) -> None:
        added = [(marker.time_s, one_line(marker.text)) for marker in added_markers(self.logs.run.path)]
        self.markers = deque([*self.logs.live_markers, *added])

    def pick_channel(self, channel: str) -> None:
        self.channel = channel
        self.faults = self.logs.faults(channel)
        self.masked = StoredHistory((self.faults > 0).astype(np.float32))
        self._mi = {
            pair.name: StoredHistory(np.full(self.logs.n_seconds, np.nan, np.float32))
            for pair in self.layout.pairs
        }
        self.mi = dict(self._mi)
        self._loading: Iterator[tuple[PairLayout, Floats, Floats]] | None = mi_in_pieces(
            self.logs.run, channel
        )

    def load_more(self) -> None:
        """A little in each frame, so that the window answers from the start."""
        has_time = frame_budget()
        while self._loading and has_time():
            if piece := next(self._loading, None):
                pair, times_s, values = piece
                self.logs.spread(times_s, values, self._mi[pair.name].values)
                self._mi[pair.name].forget()
            else:
                self._loading = None
        if isinstance(opened := self._opened, StoredSignal):
            self.has_signal, self.signal, self.signal_message = True, opened, ""
            self.spectra = StoredSpectra(opened, self.logs.n_seconds)
            opened.is_trusted = lambda times_s: self.faults.take(times_s.astype(int), mode="clip") == 0
        elif opened:
            self.signal_message = opened
        self._opened = None if opened else self._opened

    def follow_scoring(self) -> None:
        scoring = self.editor.scoring
        self.states = StoredHistory(
            np.column_stack([scoring.states == state for state in STATES]).astype(np.float32)
        )
        self.doubts = doubts(scoring, self.logs.live, self.logs.confidence) * self._is_recorded
        self.checks = StoredHistory(
            np.column_stack([self.doubts > 0, scoring.origins == "edited"]).astype(np.float32)
        )
        self.description = scoring.description

    def prepare_traces(self) -> None:
        start_s, stop_s = self.trace_range_s
        self.signal.stop = round(stop_s * self.signal.rate_hz)
        times_s, outcomes = self.logs.triggers["time_s"], self.logs.triggers["outcome"]
        (rows,) = np.nonzero((times_s >= start_s) & (times_s <= stop_s) & self.shown.triggers)
        self.triggers = deque(
            TriggerResult(times_s[row], int(row), "", None, None, cast(Outcome, outcomes[row]))
            for row in rows
        )

    def size_of(self, channel: str) -> float:
        if channel not in self.sizes:
            n = round(self.signal.rate_hz)
            starts = np.linspace(0, self.logs.n_seconds - 1, _N_SIZE_SAMPLES).astype(int) * n
            rms = np.array(
                [self.signal.read(start, start + n, self.column(channel)).std() for start in starts]
            )
            rms = rms[np.isfinite(rms)]
            self.sizes[channel] = _PEAK_TO_RMS * float(np.percentile(rms, 90)) if len(rms) else 0.0
        return self.sizes[channel] / self.gain

    def select_epochs(self, anchor_s: float, cursor_s: float, held: HeldView | None = None) -> None:
        """The epochs at both times and all between."""
        anchor_s, cursor_s = (min(max(each, 0), self.logs.n_seconds - 0.5) for each in (anchor_s, cursor_s))
        first, last = sorted(int(each // self.epoch_s) for each in (anchor_s, cursor_s))
        self.selected_s = first * self.epoch_s, min((last + 1) * self.epoch_s, self.logs.n_seconds)
        self.anchor_s, self.cursor_s = anchor_s, cursor_s
        self._bring_into_view((cursor_s // self.epoch_s + 0.5) * self.epoch_s, held)

    def select(self, start_s: int, stop_s: int, held: HeldView | None = None) -> None:
        self.selected_s = (start_s, stop_s)
        self.anchor_s = start_s
        self.cursor_s = stop_s - 0.5
        self._bring_into_view(min((start_s + stop_s) / 2, start_s + self.traces.span_s / 4), held)

    def bout_at(self, time_s: float) -> tuple[int, int]:
        states = self.editor.scoring.states
        edges = np.r_[0, np.flatnonzero(states[1:] != states[:-1]) + 1, len(states)]
        after = int(np.clip(edges.searchsorted(time_s, "right"), 1, len(edges) - 1))
        return int(edges[after - 1]), int(edges[after])

    def _bring_into_view(self, time_s: float, held: HeldView | None) -> None:
        """The view that is under the mouse must not move."""
        if held is not self.traces:
            self.traces.centre_on(time_s)
        start_s, stop_s = self.history.range_s
        margin_s = self.history.span_s / 20
        if held is not self.history and not start_s + margin_s <= time_s <= stop_s - margin_s:
            self.history.centre_on(time_s)

    def _on_opening_failed(self, error: Exception) -> None:
        self._opened = f"The signal cannot be shown. {error}"

    def _open_signal(self) -> None:
        recording = self.logs.run.recording()
        if recording is None:
            is_moved = "file" in self.logs.run.description["source"]
            self._opened = (
                "The recording has moved or changed. Put it beside the run folder to see its traces."
                if is_moved
                else "This run has no traces. Start the monitor with --record to keep them."
            )
        else:
            self._opened = StoredSignal(self.layout, recording)
