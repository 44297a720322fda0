"""What every plot panel has in common."""

import html
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtGui import QFontMetrics
from PySide6.QtWidgets import QGraphicsTextItem, QGraphicsWidget, QHBoxLayout, QVBoxLayout, QWidget

from rtcfc.arrays import Floats
from rtcfc.events import Event
from rtcfc.ui.window.session import Session
from rtcfc.ui.window.style import BORDER, MUTED, Label, coloured

LEFT_AXIS_PX = 80
RIGHT_MARGIN_PX = 76
_ROUND_LIMITS = (1, 1.2, 1.6, 2, 2.4, 3, 4, 5, 6, 8, 10)


class Panel(QWidget):
    """Some plots. The window calls `build` and `draw` only while they can be seen."""

    interval_s = 0.25

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.canvas = pg.GraphicsLayoutWidget()
        self.canvas.ci.setContentsMargins(4, 2, 4, 2)
        self.canvas.ci.setSpacing(2)
        self.box = QVBoxLayout(self)
        self.box.setContentsMargins(0, 0, 0, 0)
        self.box.setSpacing(0)
        self.box.addWidget(self.canvas, 1)
        self.drawn_at = -math.inf
        self._built_for: object = None

    def note(self, event: Event) -> None:
        """Sees every event, even while hidden."""

    def selection(self) -> object:
        """The panel is built anew when this changes."""
        return self.session.channel, self.session.pairs

    def build(self) -> None:
        raise NotImplementedError

    def draw(self) -> None:
        raise NotImplementedError

    def release(self) -> None:
        """End whatever works in the background."""

    def forget(self) -> None:
        """Have the next `refresh` build anew."""
        self._built_for = None

    def refresh(self) -> None:
        if (selection := self.selection()) != self._built_for:
            self._built_for = selection
            for item in list(self.canvas.ci.items):
                self.canvas.removeItem(item)
                item.deleteLater()
            self.build()
            self.canvas.resizeEvent(None)  # An empty layout shrinks, and does not grow back by itself.
        self.draw()
        for item in self.canvas.ci.items:
            if isinstance(item, Heading):
                item.fit()

    def add_controls(self, *controls: tuple[str, QWidget]) -> None:
        """A row of named controls above the plots."""
        row = QHBoxLayout()
        row.setContentsMargins(6, 6, 6, 4)
        row.setSpacing(6)
        for name, control in controls:
            row.addWidget(Label(name, MUTED))
            row.addWidget(control)
            row.addSpacing(12)
        row.addStretch()
        self.box.insertLayout(0, row)

    def add_heading(self, row: int, column: int = 0, markup: str = "", **placing: int) -> "Heading":
        heading = Heading(markup)
        self.canvas.addItem(heading, row, column, **placing)
        return heading

    def add_plot(
        self, row: int, column: int = 0, left: str = "", bottom: str = "", left_px: int = LEFT_AXIS_PX
    ) -> Any:
        """Add a plot that the mouse cannot move, other than through a `TimeView`."""
        plot = self.canvas.addPlot(row, column, enableMenu=False)
        plot.setMouseEnabled(False, False)
        plot.hideButtons()
        plot.setPreferredHeight(100)
        plot.disableAutoRange()
        plot.vb.setDefaultPadding(0)
        for side, label in [("left", left), ("bottom", bottom)]:
            axis = plot.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setPen(BORDER)
            axis.setTextPen(MUTED)
            axis.setStyle(maxTickLevel=1, tickLength=4)
            if label:
                axis.setLabel(html.escape(label), color=MUTED)
        plot.getAxis("left").setWidth(left_px)
        return plot

    def add_margin(self, row: int, plot: Any, width_px: int = RIGHT_MARGIN_PX) -> Any:
        """A place for text to the right of `plot`, at its heights."""
        self.canvas.ci.layout.setColumnFixedWidth(1, width_px)
        margin = self.canvas.addViewBox(row, 1, enableMouse=False, enableMenu=False)
        margin.setRange(xRange=(0, 1), yRange=(-1, 0), padding=0)
        margin.setYLink(plot)
        return margin


class Heading(QGraphicsWidget):
    """A line above a plot. However long it is, it never widens the layout: it wraps, once."""

    def __init__(self, markup: str) -> None:
        super().__init__()
        self.setFlag(self.GraphicsItemFlag.ItemClipsChildrenToShape)
        self._item = QGraphicsTextItem(self)
        self._item.setCacheMode(self.CacheMode.DeviceCoordinateCache)
        self._item.document().setDocumentMargin(2)
        self._line_px = QFontMetrics(self._item.font()).height()
        self.markup = ""
        self.say(markup)
        self.fit()

    @property
    def is_whole(self) -> bool:
        return self._item.document().size().height() <= self.size().height() + 1

    def fit(self) -> None:
        if self._item.textWidth() != (width_px := self.size().width() or -1):
            self._item.setTextWidth(width_px)
        is_wrapped = self._item.document().size().height() > 1.5 * self._line_px + 4
        n_lines = 2 if is_wrapped else 1
        self.setMinimumHeight(n_lines * self._line_px + 6)
        self.setMaximumHeight(n_lines * self._line_px + 6)

    def say(self, markup: str) -> None:
        if markup != self.markup:
            self.markup = markup
            self._item.setHtml(markup)
            self._item.update()  # At a fixed width, Qt would leave the cached picture blank.


def legend(title: str, entries: Sequence[tuple[str, str]], symbol: str = "■", note: str = "") -> str:
    """A heading with a coloured key and a note after it."""
    keys = [f"{coloured(symbol, colour)}&nbsp;{coloured(_unbroken(name), MUTED)}" for name, colour in entries]
    parts = [f"<b>{coloured(title)}</b>", *keys] if title else keys
    if note:
        parts.append(coloured(note, MUTED))
    return "".join(f"{part}&nbsp;&nbsp;&nbsp; " for part in parts)


def _unbroken(text: str) -> str:
    return text.replace(" ", "\N{NO-BREAK SPACE}")


class Limit:
    """The top of an axis: a round number that holds still until the values outgrow it or shrink a lot."""

    def __init__(self) -> None:
        self.value = 1.0
        self._is_set = False

    def fit(self, values: Floats) -> float:
        peak = float(np.abs(values[np.isfinite(values)]).max(initial=0))
        if peak > 0 and not (self._is_set and self.value / 2 < peak <= self.value):
            decade = 10.0 ** math.floor(math.log10(peak * 1.1))
            self.value = next(step * decade for step in _ROUND_LIMITS if step * decade >= peak * 1.09)
            self._is_set = True
        return self.value


class Extent:
    """Both ends of an axis, which hold still in the same way."""

    def __init__(self) -> None:
        self._ends = (0.0, 1.0)
        self._is_set = False

    def fit(self, values: Floats) -> tuple[float, float]:
        if len(values := values[np.isfinite(values)]):
            low, high = float(values.min()), float(values.max())
            room = max(0.12 * (high - low), 0.5)
            holds = self._ends[0] <= low and high <= self._ends[1] < self._ends[0] + 2 * (high - low + room)
            if not (self._is_set and holds):
                self._ends = (low - room, high + room)
                self._is_set = True
        return self._ends


def set_ticks(axis: Any, ticks: Sequence[tuple[float, str]]) -> None:
    """Set the ticks of an axis, but only if they have changed: an axis is slow to redraw."""
    if axis.property("ticks") != repr(ticks):
        axis.setProperty("ticks", repr(ticks))
        axis.setTicks([list(ticks)])
