"""The phase that a rule's triggers really hit."""

from collections import deque
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF
from PySide6.QtGui import QPolygonF
from PySide6.QtWidgets import QGraphicsPolygonItem

from rtcfc.events import Event, TriggerResult
from rtcfc.palette import OUTCOME_COLOURS
from rtcfc.ui.tally import N_SECTORS, Tally
from rtcfc.ui.window.controls import picker
from rtcfc.ui.window.panel import Panel, legend, set_ticks
from rtcfc.ui.window.session import Session
from rtcfc.ui.window.style import BORDER, MUTED, TEXT, WARNING
from rtcfc.ui.window.timeline import TIME_LABEL, Timeline

MAX_DOTS = 2000
_COMPASS = {0: "0°\npeak", 90: "90° falling", 180: "180°\ntrough", 270: "270° rising"}


def _xy(radius: Any, angle_deg: Any) -> tuple[Any, Any]:
    return radius * np.cos(np.deg2rad(angle_deg)), radius * np.sin(np.deg2rad(angle_deg))


class TriggerPanel(Panel):
    interval_s = 0.5

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._results: dict[str, deque[TriggerResult]] = {
            rule.name: deque(maxlen=MAX_DOTS) for rule in session.config.rules
        }
        self.rule = picker(list(self._results), 20)
        self.add_controls(("Rule", self.rule))

    def note(self, event: Event) -> None:
        if isinstance(event, TriggerResult) and event.achieved_phase_deg is not None:
            self._results[event.rule].append(event)

    def selection(self) -> object:
        return ()

    def build(self) -> None:
        self.heading = self.add_heading(0, 0)
        self._build_rose(self.canvas.addViewBox(1, 0, enableMouse=False, enableMenu=False, lockAspect=True))
        key = legend("", [("mean ± circular SD", TEXT)], "━") + legend("", [("target", WARNING)], "┅")
        self.add_heading(2, 0, key)
        self.canvas.setAntialiasing(True)
        self.counts = self.add_heading(0, 1)
        self._timeline = Timeline(self, 1, "Achieved phase (°)", TIME_LABEL, column=1)
        self._timeline.plot.setYRange(0, 360, padding=0.02)
        set_ticks(self._timeline.plot.getAxis("left"), [(angle, str(angle)) for angle in range(0, 361, 90)])
        self._dots = {o: pg.ScatterPlotItem(size=4, pen=None, brush=c) for o, c in OUTCOME_COLOURS.items()}
        for dots in self._dots.values():
            self._timeline.plot.addItem(dots)
        self.canvas.ci.layout.setColumnFixedWidth(2, 8)
        for column, share in enumerate((2, 3)):
            self.canvas.ci.layout.setColumnStretchFactor(column, share)

    def _build_rose(self, view: Any) -> None:
        view.setRange(xRange=(-1.4, 1.4), yRange=(-1.3, 1.3), padding=0)
        for radius in (0.5, 1):
            view.addItem(pg.PlotCurveItem(*_xy(radius, np.linspace(0, 360, 91)), pen=BORDER, antialias=True))
        for angle_deg, name in _COMPASS.items():
            view.addItem(pg.PlotCurveItem(*_xy(np.array([0, 1]), angle_deg), pen=BORDER))
            label = pg.TextItem(name, MUTED, anchor=(0.5, 0.5))
            label.setPos(*_xy(1.24 if angle_deg % 180 == 0 else 1.16, angle_deg))
            view.addItem(label)
        self.rose = QGraphicsPolygonItem()
        self.rose.setPen(pg.mkPen(None))
        self._target = pg.PlotCurveItem(pen=pg.mkPen(WARNING, width=2, dash=[3, 3]), antialias=True)
        self.mean = pg.PlotCurveItem(pen=pg.mkPen(TEXT, width=2), antialias=True)
        for item in (self.rose, self._target, self.mean):
            view.addItem(item)

    def draw(self) -> None:
        name = list(self._results)[self.rule.currentIndex()]
        tally, results = self.session.latest.tallies[name], self._results[name]
        self._draw_rose(tally, {result.target_phase_deg for result in results})
        start_s, _ = self._timeline.advance()
        key = [(f"{tally.counts[o]:,} {words}", OUTCOME_COLOURS[o]) for o, words in tally.names.items()]
        self.counts.say(legend("Triggers", key, note=f"dots: the last {MAX_DOTS:,}"))
        for outcome, dots in self._dots.items():
            shown = [r for r in results if r.outcome == outcome and r.time_s >= start_s]
            dots.setData(
                [r.time_s for r in shown], np.array([r.achieved_phase_deg for r in shown], float) % 360
            )

    def _draw_rose(self, tally: Tally, targets_deg: set[float | None]) -> None:
        outcome = tally.main_outcome
        angles = tally.achieved[outcome]
        if angles.n:
            summary = f"{angles.n:,} {tally.names[outcome]}: {tally.phase_text}"
        elif self.session.config.blind:
            summary = "hidden while armed, as the run is blind"
        else:
            summary = "none scored yet"
        self.heading.say(legend("Achieved phase", [], note=summary))
        # The root makes a sector's area, which is what the eye reads, proportional to its count.
        radii = np.sqrt(angles.sectors / max(angles.sectors.max(), 1)).repeat(2)
        edges_deg = np.arange(N_SECTORS + 1).repeat(2)[1:-1] * 360 / N_SECTORS
        self.rose.setPolygon(QPolygonF([QPointF(x, y) for x, y in zip(*_xy(radii, edges_deg), strict=True)]))
        self.rose.setBrush(pg.mkBrush(OUTCOME_COLOURS[outcome] + "B0"))
        arc_deg = angles.mean_deg + np.linspace(-1, 1, 31) * min(angles.sd_deg, 180)
        radii = np.r_[0, 1.06, np.nan, np.full(len(arc_deg), 1.06)]
        self.mean.setData(*_xy(radii, np.r_[[angles.mean_deg] * 3, arc_deg]), connect="finite")
        self.mean.setVisible(angles.n > 0)
        has_one_target = len(targets_deg) == 1 and None not in targets_deg
        self._target.setVisible(has_one_target)
        if has_one_target:
            self._target.setData(*_xy(np.array([0, 1.0]), targets_deg.pop()))
