"""The whole run on one axis, and the traces around the selection."""

import math
from dataclasses import astuple, replace
from typing import Any

import numpy as np
import pyqtgraph as pg

from rtcfc.events import STATES
from rtcfc.events.state_names import FEATURES
from rtcfc.palette import OUTCOME_COLOURS, STATE_COLOURS, STATE_NAMES
from rtcfc.run_folder.blinding import outcome_names
from rtcfc.ui.window.history import Series
from rtcfc.ui.window.history_panel import HistoryPanel
from rtcfc.ui.window.panel import legend, set_ticks
from rtcfc.ui.window.review.session import ReviewSession
from rtcfc.ui.window.style import ACCENT, TEXT, WARNING, font
from rtcfc.ui.window.timeline import Timeline, show_series, state_pixels
from rtcfc.ui.window.trace_panel import Trace, TracePanel
from rtcfc.ui.wording import clock

_STATE_ROWS = [STATE_COLOURS[state] for state in STATES]
_WITHOUT_SIGNAL = "delta_db", "theta_delta_db", "sigma_db", "emg_db"
_FEATURE_NAMES = {"delta_db": "Delta", "theta_delta_db": "Theta/delta", "sigma_db": "Sigma", "emg_db": "EMG"}
_TICK_STEPS_S = 0.05, 0.1, 0.2, 0.5, 1, 2, 4, 10, 20


def _show_rows(image: Any, series: Series, colours: list[str], top: float, faintest: float) -> None:
    """A row for each column of shares. Even a share that is next to nothing can be seen."""
    shares = np.nan_to_num(series.values).T
    pixels = np.empty((*shares.shape, 4), np.uint8)
    pixels[:] = np.array([pg.colorTuple(pg.mkColor(colour)) for colour in colours])[:, None]
    pixels[..., 3] = np.where(shares > 0, 255 * (faintest + (1 - faintest) * shares), 0)
    show_series(image, series, pixels[::-1], top - len(colours), top)


def _add_selection(plot: Any) -> Any:
    region = pg.LinearRegionItem(movable=False, brush=TEXT + "22", pen=pg.mkPen(TEXT))
    region.setZValue(30)
    plot.addItem(region, ignoreBounds=True)
    return region


def _name_rows(plot: Any, names: list[str]) -> None:
    plot.setYRange(0.5 - len(names), 0.5, padding=0)
    plot.getAxis("left").setStyle(tickFont=font(11), hideOverlappingLabels=False)
    set_ticks(plot.getAxis("left"), [(-row, name) for row, name in enumerate(names)])


class OverviewPanel(HistoryPanel):
    """The hypnogram, the features and the MI of the whole run."""

    session: ReviewSession

    def selection(self) -> object:
        return (
            super().selection(),
            self.session.has_signal,
            self.session.shows_clock,
            astuple(self.session.shown),
        )

    def build(self) -> None:
        session, triggers = self.session, self.session.logs.triggers
        self._trigger_times_s = {
            outcome: np.sort(triggers["time_s"][triggers["outcome"] == outcome])
            for outcome in OUTCOME_COLOURS
            if session.shown.triggers and outcome in triggers["outcome"]
        }
        names = outcome_names(session.config.blind)
        key = [(names[outcome], OUTCOME_COLOURS[outcome]) for outcome in self._trigger_times_s]
        checks = legend("", [("Doubtful", WARNING), ("Edited", ACCENT)])
        time_note = "Times of day" if session.shows_clock else "Times count from the first sample"
        self.add_heading(
            0,
            markup=checks
            + legend("Triggers" if key else "", key, "┃")
            + (self.mi_legend() if session.shown.mi else legend("", [], note="The MI is hidden"))
            + legend("", [], note=time_note),
            colspan=2,
        )

        self._hypnogram = Timeline(self, 1, "")
        row_names = [*(STATE_NAMES[state] for state in STATES), "Checks", "Masked"]
        if key:
            row_names.append("Triggers")
        _name_rows(self._hypnogram.plot, row_names)
        self.bouts, self._doubtful, self._edited, self.untrusted = (
            self._hypnogram.add_image() for _ in range(4)
        )
        self.triggers = {
            outcome: pg.PlotCurveItem(pen=OUTCOME_COLOURS[outcome]) for outcome in self._trigger_times_s
        }
        for lines in self.triggers.values():
            self._hypnogram.plot.addItem(lines)

        if session.has_signal:
            self.add_spectrogram(2, bottom="")
        keys = [key for key in _WITHOUT_SIGNAL if key in session.feature_keys]
        if session.has_signal:
            # The spectrogram shows the rest.
            keys = ["emg_db"] if "emg_db" in keys else keys[1:2]
        self._features = Timeline(self, 3, "", has_marker_text=False)
        _name_rows(self._features.plot, [_FEATURE_NAMES[key] for key in keys] or [""])
        self.feature_curves = {}
        for column in map(list(FEATURES).index, keys):
            # One scale for the whole run, so that atonia looks the same wherever it is.
            ends = np.nanpercentile(session.logs.features[:, column], [0.2, 99.8])
            self.feature_curves[column] = pg.PlotCurveItem(pen=TEXT), ends[0], np.ptp(ends) or 1
            self._features.plot.addItem(self.feature_curves[column][0])
        self.add_mi(4, bottom=" ", has_marker_text=False)
        self.mi_timeline.plot.getAxis("bottom").showLabel(False)
        self.mi_timeline.plot.getAxis("left").setStyle(showValues=session.shown.mi)
        for curve in self.curves.values():
            curve.setVisible(session.shown.mi)

        timelines = [self._hypnogram, self._features, self.mi_timeline]
        if session.has_signal:
            timelines.insert(1, self.spectrogram_timeline)
        for timeline in timelines[:-1]:
            timeline.plot.getAxis("bottom").setHeight(4)
        self._selections = [_add_selection(timeline.plot) for timeline in timelines]
        for row, share in enumerate([12, 11 if session.has_signal else 0, 1 + 3 * len(keys), 10], start=1):
            self.canvas.ci.layout.setRowStretchFactor(row, share)
            self.canvas.ci.layout.setRowPreferredHeight(row, 10 * share)
        for timeline in timelines:
            timeline.plot.setPreferredHeight(10)

    def draw(self) -> None:
        session = self.session
        times_s = self._hypnogram.advance()
        _show_rows(self.bouts, session.states.between(*times_s), _STATE_ROWS, 0.5, 0.35)
        for column, (image, colour) in enumerate([(self._doubtful, WARNING), (self._edited, ACCENT)]):
            checks = session.checks.between(*times_s, slice(column, column + 1))
            _show_rows(image, checks, [colour], 0.5 - len(STATES), 0.5)
        masked = session.masked.between(*times_s)
        _show_rows(
            self.untrusted, replace(masked, values=masked.values[:, None]), [TEXT], -0.5 - len(STATES), 0.5
        )
        pixel_s = (times_s[1] - times_s[0]) / max(self._hypnogram.plot.vb.width(), 1)
        for outcome, lines in self.triggers.items():
            shown_s = self._trigger_times_s[outcome][
                slice(*self._trigger_times_s[outcome].searchsorted(times_s))
            ]
            shown_s = shown_s[np.unique(shown_s // pixel_s, return_index=True)[1]]
            heights = np.tile([-1.6, -2.4], len(shown_s)) - len(STATES)
            lines.setData(np.repeat(shown_s, 2), heights, connect="pairs")
        features = session.features.between(*self._features.advance())
        for row, (column, (curve, low, size)) in enumerate(self.feature_curves.items()):
            heights = np.clip((features.values[:, column] - low) / size, 0, 1) * 0.9 - 0.45 - row
            curve.setData(features.times_s - features.bin_s / 2, heights, connect="finite")
        self.draw_mi()
        if session.has_signal:
            self.draw_spectrogram()
        for region in self._selections:
            region.setRegion(session.selected_s)


class StoredTracePanel(TracePanel):
    """The traces around the selection."""

    session: ReviewSession

    def selection(self) -> object:
        return super().selection(), self.session.shows_bands, self.session.gain, astuple(self.session.shown)

    def build(self) -> None:
        super().build()
        self.plot.getAxis("bottom").showLabel(False)
        self.plot.showGrid(x=True, alpha=0.5)
        self._states = pg.ImageItem()
        self.plot.addItem(self._states, ignoreBounds=True)
        self._selected = _add_selection(self.plot)
        self._drawn: object = None

    def heading(self) -> str:
        return ""

    def choose_traces(self) -> list[Trace]:
        return [trace for trace in super().choose_traces() if trace.band is None or self.session.shows_bands]

    def name_of(self, trace: Trace) -> str:
        return super().name_of(trace) if trace.band else trace.channel[:11]

    def steady_size(self, trace: Trace) -> float:
        return 0.0 if trace.band else self.session.size_of(trace.channel)

    def draw(self) -> None:
        session = self.session
        if (shown := (session.traces.n_moves, session.selected_s, session.states)) == self._drawn:
            return
        self._drawn = shown
        session.prepare_traces()
        super().draw()
        start_s, stop_s = session.trace_range_s
        states = session.states.between(start_s, stop_s)
        show_series(self._states, states, state_pixels(states), 0.5 - 0.04 * len(self.traces), 0.5)
        self._selected.setRegion(session.selected_s)
        step_s: float = next(each for each in (session.epoch_s, 60) if (stop_s - start_s) / each <= 15)
        if stop_s - start_s <= 2 * step_s:
            step_s = next((each for each in _TICK_STEPS_S if (stop_s - start_s) / each <= 10), step_s)
        ticks_s = step_s * np.arange(math.ceil(start_s / step_s), stop_s // step_s + 1)
        names = [clock(at_s + 1e-6) + (f"{at_s % 1:.2f}"[1:] if step_s < 1 else "") for at_s in ticks_s]
        set_ticks(self.plot.getAxis("bottom"), list(zip(ticks_s.tolist(), names, strict=True)))
