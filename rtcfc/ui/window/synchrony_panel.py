"""Coherence, imaginary coherence and phase locking between two sites, over time."""

import math

import numpy as np
import pyqtgraph as pg

from rtcfc.events import Event, Synchrony
from rtcfc.palette import SERIES_COLOURS, band_name
from rtcfc.ui.window.controls import picker
from rtcfc.ui.window.history import History
from rtcfc.ui.window.panel import Panel, legend, set_ticks
from rtcfc.ui.window.session import Session
from rtcfc.ui.window.style import BORDER
from rtcfc.ui.window.timeline import TIME_LABEL, Timeline, show_series, state_pixels
from rtcfc.ui.wording import NO_VALUE

_MEASURES = ("Coherence", "Phase-locking value", "Imaginary coherence")


class SynchronyPanel(Panel):
    interval_s = 0.5

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._histories = [History(len(session.layout.sites), 1.0) for _ in _MEASURES]
        self._newest: Synchrony | None = None
        self.sites = picker([f"{first} and {second}" for first, second in session.layout.sites], 28)
        self.add_controls(("Sites", self.sites))

    def note(self, event: Event) -> None:
        if isinstance(event, Synchrony):
            self._newest = event
            for history, values in zip(self._histories, _measures(event), strict=True):
                history.add(event.time_s, values)

    def selection(self) -> object:
        return ()

    def build(self) -> None:
        self.headings = [self.add_heading(row, colspan=2) for row in (0, 2)]
        self._timelines = [
            Timeline(self, 1, "Coherence and locking"),
            Timeline(self, 3, "Imaginary coherence", TIME_LABEL, has_marker_text=False),
        ]
        for row in (1, 3):
            self.canvas.ci.layout.setRowStretchFactor(row, 1)
        self._shades = [timeline.add_image(opacity=0.16) for timeline in self._timelines]
        for timeline, ticks in zip(self._timelines, [(0, 0.5, 1), (-1, -0.5, 0, 0.5, 1)], strict=True):
            timeline.plot.setYRange(ticks[0], 1, padding=0.02)
            set_ticks(timeline.plot.getAxis("left"), [(y, f"{y:g}") for y in ticks])
        self._timelines[1].plot.addLine(y=0, pen=BORDER)
        self.curves = [pg.PlotCurveItem(pen=pg.mkPen(c, width=2), antialias=True) for c in SERIES_COLOURS[:3]]
        for curve, plot in zip(self.curves, (0, 0, 1), strict=True):
            curve.setSegmentedLineMode("on")
            self._timelines[plot].plot.addItem(curve)

    def draw(self) -> None:
        session = self.session
        site = self.sites.currentIndex()
        for timeline, shade in zip(self._timelines, self._shades, strict=True):
            states = session.states.between(*timeline.advance())
            show_series(shade, states, state_pixels(states), -1, 1)
        for curve, history in zip(self.curves, self._histories, strict=True):
            series = history.between(*session.time_range_s, site)
            curve.setData(series.times_s, series.values, connect="finite")

        newest = self._newest if session.latest.has_signal else None
        values = _measures(newest)[:, site] if newest else np.full(len(_MEASURES), np.nan)
        texts = [f"{value:.2f}" if math.isfinite(value) else NO_VALUE for value in values]
        key = [(f"{n}: {text}", c) for n, text, c in zip(_MEASURES, texts, SERIES_COLOURS, strict=False)]
        first = session.layout.sites[site][0]
        lead_deg = newest.lead_deg[site] if newest else math.nan
        lead = ""
        if math.isfinite(lead_deg):
            lead = f"{first} {'leads' if lead_deg >= 0 else 'lags'} by {abs(lead_deg):.0f}°"
        self.headings[0].say(legend(band_name(session.config.synchrony.band_hz), key[:2], "━", lead))
        note = f"positive when {first} leads; a signal that reaches both sites at once cannot raise it"
        self.headings[1].say(legend("", key[2:], "━", note))


def _measures(event: Synchrony) -> np.ndarray:
    return np.array([event.coherence, event.plv, event.imaginary_coherence])
