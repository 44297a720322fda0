"""Plots along the run's clock."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter

from rtcfc.events import STATES
from rtcfc.palette import STATE_COLOURS, STATE_NAMES
from rtcfc.ui.window.history import Series
from rtcfc.ui.window.panel import RIGHT_MARGIN_PX, Panel, set_ticks
from rtcfc.ui.window.style import MUTED, SURFACE, TEXT
from rtcfc.ui.wording import clock

STATE_KEY = [(STATE_NAMES[state], STATE_COLOURS[state]) for state in STATES]
COLOUR_MAP = "viridis"
TIME_LABEL = "Time since the first sample (h:mm:ss)"
_CLOCK_LABEL = "Time of day"
_TICK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 28800)
_MANY_MARKERS = 30
_MARKER_TEXT_PX = 160
_STATE_RGBA = np.array([QColor(STATE_COLOURS[state]).getRgb() for state in STATES], np.uint8)


class Timeline:
    """A plot whose x axis follows the span that the user picked."""

    def __init__(
        self,
        panel: Panel,
        row: int,
        left: str,
        bottom: str = "",
        column: int = 0,
        has_marker_text: bool = True,
    ) -> None:
        self._session = panel.session
        self.plot = panel.add_plot(row, column, left, bottom)
        panel.canvas.ci.layout.setColumnFixedWidth(column + 1, RIGHT_MARGIN_PX)
        self._has_times = bool(bottom)
        self._has_title = bottom == TIME_LABEL
        self.markers = _Markers(has_marker_text)
        self.plot.addItem(self.markers)
        self._session.history.steer_with(self.plot.vb, lambda: self._session.time_range_s)

    def advance(self) -> tuple[float, float]:
        start_s, stop_s = self._session.time_range_s
        self.plot.setXRange(start_s, stop_s, padding=0)
        n_ticks = max(self.plot.vb.width() / 100, 3)
        step_s = next((s for s in _TICK_STEPS_S if (stop_s - start_s) / s <= n_ticks), _TICK_STEPS_S[-1])
        ticks, title = self._ticks(start_s, stop_s, step_s)
        axis = self.plot.getAxis("bottom")
        set_ticks(axis, [(time_s, text if self._has_times else "") for time_s, text in ticks])
        if self._has_title and axis.labelText != title:
            axis.setLabel(title, color=MUTED)
        self.markers.show_only([mark for mark in self._session.markers if start_s <= mark[0] <= stop_s + 1])
        return start_s, stop_s

    def add_image(self, opacity: float = 1.0) -> Any:
        image = pg.ImageItem()
        image.setOpacity(opacity)
        image.setZValue(-10)
        self.plot.addItem(image)
        return image

    def _ticks(self, start_s: float, stop_s: float, step_s: int) -> tuple[list[tuple[float, str]], str]:
        """The places and texts of the ticks, which fall on round times, and the title of the axis."""
        session = self._session
        first = session.moment(start_s) if session.shows_clock else None
        if first is None:
            times_s = range(math.ceil(start_s / step_s) * step_s, int(stop_s) + 1, step_s)
            return [(time_s, clock(time_s)) for time_s in times_s], TIME_LABEL
        midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
        first_tick_s = round(start_s + -(first - midnight).total_seconds() % step_s, 1)
        pattern = "%H:%M:%S" if step_s < 60 else "%H:%M"
        places_s = np.arange(first_tick_s, stop_s, step_s).tolist()
        # Half a second later, so that rounding cannot name the second before.
        return [(at_s, f"{session.moment(at_s + 0.5):{pattern}}") for at_s in places_s], _CLOCK_LABEL


class _Markers(pg.GraphicsObject):  # type: ignore[misc]
    """A line for each marker, and its text where there is room. The newest get the room first."""

    def __init__(self, has_text: bool) -> None:
        super().__init__()
        self.setZValue(20)
        self._has_text = has_text
        self._marks: list[tuple[float, str]] = []

    def show_only(self, marks: list[tuple[float, str]]) -> None:
        if marks != self._marks:
            self._marks = marks
            self.update()

    def viewRangeChanged(self) -> None:
        self.prepareGeometryChange()

    def boundingRect(self) -> QRectF:
        return QRectF(self.viewRect() or QRectF())

    def paint(self, painter: QPainter, *_: Any) -> None:
        if not self._marks:
            return
        to_pixels = painter.transform()
        metrics = painter.fontMetrics()
        area = to_pixels.mapRect(self.boundingRect())
        painter.resetTransform()
        texts = {round(to_pixels.map(QPointF(time_s, 0)).x()): text for time_s, text in self._marks}
        painter.setPen(pg.mkColor(TEXT + ("C0" if len(texts) < _MANY_MARKERS else "40")))
        painter.drawLines([QLineF(x, area.top(), x, area.bottom()) for x in texts])
        painter.setPen(QColor(TEXT))
        free_until = area.right()
        for x, text in sorted(texts.items(), reverse=True) if self._has_text else []:
            text = metrics.elidedText(text, Qt.TextElideMode.ElideRight, _MARKER_TEXT_PX)
            width = metrics.horizontalAdvance(text) + 8
            box = QRectF(min(x + 1, area.right() - width), area.top() + 14, width, metrics.height() + 2)
            if box.right() <= free_until:
                painter.fillRect(box, QColor(SURFACE))
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
                free_until = box.left()


def show_series(
    image: Any, series: Series, pixels: np.ndarray, low: float, high: float, **options: Any
) -> None:
    """Stretch `pixels`, with time on their second axis, over `series` and from `low` to `high`."""
    image.setVisible(len(series.values) > 0)
    if len(series.values):
        image.setImage(pixels, autoLevels=False, **options)
        image.setRect(QRectF(series.start_s, low, len(series.values) * series.bin_s, high - low))


def state_pixels(states: Series) -> np.ndarray:
    """One row of colours: the commonest state in each bin, and nothing where there was no estimate."""
    pixels: np.ndarray = _STATE_RGBA[np.nan_to_num(states.values).argmax(axis=1)]
    pixels[np.isnan(states.values[:, 0])] = 0
    return pixels[None]


def add_colour_bar(panel: Panel, row: int, column: int, label: str, n_rows: int = 1) -> Any:
    bar = pg.ColorBarItem(colorMap=COLOUR_MAP, interactive=False, width=10, colorMapMenu=False, values=(0, 1))
    bar.axis.setWidth(RIGHT_MARGIN_PX - 20)
    bar.axis.enableAutoSIPrefix(False)
    bar.axis.setStyle(maxTickLevel=0, maxTextLevel=0)
    bar.axis.setLabel(label)
    bar.getAxis("left").hide()
    bar.layout.setContentsMargins(4, 6, 0, 40)
    panel.canvas.addItem(bar, row, column, rowspan=n_rows)
    return bar
