"""Every channel's trace, one above the other, each with its verdict."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHBoxLayout, QScrollBar

from rtcfc.arrays import Floats
from rtcfc.events import Fault
from rtcfc.ui.window.panel import Limit, Panel, legend, set_ticks
from rtcfc.ui.window.session import Session
from rtcfc.ui.window.style import ACCENT, MUTED, TEXT, WARNING, font

MAX_ROWS = 24
_N_POINTS = 500
_VERDICTS_PX = 230


class ChannelsPanel(Panel):
    interval_s = 0.1

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._n_rows = min(len(session.layout.channels), MAX_ROWS)
        self.page = QScrollBar(Qt.Orientation.Vertical)
        self.page.setRange(0, len(session.layout.channels) - self._n_rows)
        self.page.setPageStep(self._n_rows)
        self.page.setVisible(self.page.maximum() > 0)
        row = QHBoxLayout()
        row.addWidget(self.canvas, 1)
        row.addWidget(self.page)
        self.box.addLayout(row, 1)
        self.canvas.scene().sigMouseClicked.connect(self._click)

    def selection(self) -> object:
        return ()

    def build(self) -> None:
        self._heading = self.add_heading(0, colspan=2)
        self._plot = self.add_plot(1, bottom="Time (s)", left_px=120)
        self._plot.setYRange(0.4 - self._n_rows, 0.6, padding=0)
        self._plot.getAxis("left").setStyle(tickFont=font(11), hideOverlappingLabels=False)
        self.session.traces.steer_with(self._plot.vb, lambda: self.session.trace_range_s)
        margin = self.add_margin(1, self._plot, _VERDICTS_PX)
        self.curves = [pg.PlotCurveItem() for _ in range(self._n_rows)]
        self.verdicts = [pg.TextItem(anchor=(0, 0.5)) for _ in range(self._n_rows)]
        for row, (curve, verdict) in enumerate(zip(self.curves, self.verdicts, strict=True)):
            self._plot.addItem(curve)
            margin.addItem(verdict)
            verdict.setFont(font(11))
            verdict.setPos(0, -row)
        self._limit = Limit()

    def draw(self) -> None:
        session = self.session
        layout = self.session.layout
        first = self.page.value()
        names = layout.channels[first : first + self._n_rows]
        start, stop = (round(time_s * layout.rate_hz) for time_s in session.trace_range_s)
        places, traces = outline(session.signal.read(start, stop, slice(first, first + self._n_rows)))
        times_s = (start + places - session.signal.stop) / layout.rate_hz
        self._plot.setXRange(times_s[0], (stop - session.signal.stop) / layout.rate_hz, padding=0)
        set_ticks(self._plot.getAxis("left"), [(-row, name[:16]) for row, name in enumerate(names)])
        sizes = np.nan_to_num(np.abs(traces)).max(axis=0)
        neural_sizes = sizes[: max(len(layout.neural) - first, 0)]
        limit = self._limit.fit(np.median(neural_sizes, keepdims=True) if len(neural_sizes) else neural_sizes)
        note = f"brain channels share one scale, ±{limit:g} {session.unit(layout.neural[0])}. Click to select"
        self._heading.say(legend("All channels", [], note=note))
        for row, name in enumerate(names):
            own_size = session.emg_scale.size if name == layout.emg else 0
            scale = limit if name in layout.neural else own_size or sizes[row] or 1
            fault = session.latest.fault(name)
            colour = ACCENT if name == session.channel else TEXT
            if fault:
                colour = WARNING
            heights = np.clip(traces[:, row] / scale, -2, 2) / 2 - row
            self.curves[row].setData(times_s, heights, pen=colour, connect="finite")
            is_judged = session.latest.has_signal and name in (*layout.neural, layout.emg)
            verdict = fault.reason.removeprefix("is ") if is_judged else ""
            if verdict != self.verdicts[row].toPlainText():
                self.verdicts[row].setText(verdict, MUTED if fault == Fault.NONE else WARNING)

    def _click(self, click: Any) -> None:
        row = round(-self._plot.vb.mapSceneToView(click.scenePos()).y())
        if 0 <= row < self._n_rows and self.page.value() + row < len(self.session.layout.neural):
            self.session.channel = self.session.layout.neural[self.page.value() + row]


def outline(samples: Floats) -> tuple[Floats, Floats]:
    """Places and values that draw as all the samples would: the lowest and highest of each stretch."""
    step = math.ceil(len(samples) / _N_POINTS)
    if step <= 2:
        return np.arange(len(samples), dtype=float), samples
    stretches = samples[: len(samples) // step * step].reshape(-1, step, samples.shape[1])
    extremes = np.stack([stretches.min(axis=1), stretches.max(axis=1)], axis=1).reshape(-1, samples.shape[1])
    return np.arange(len(extremes)) * step / 2, extremes
