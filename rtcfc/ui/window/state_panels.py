"""The hypnogram above the features, the state space, and the evidence for the present state."""

import numpy as np
import pyqtgraph as pg

from rtcfc.events import STATES
from rtcfc.events.state_names import FEATURES, state_space
from rtcfc.palette import STATE_COLOURS, STATE_NAMES
from rtcfc.ui.window.panel import Extent, Panel, legend, set_ticks
from rtcfc.ui.window.style import BORDER, MUTED, TEXT
from rtcfc.ui.window.timeline import TIME_LABEL, Timeline, show_series, state_pixels

TRAIL_S = 20
MAX_EVIDENCE = 10
_COLUMNS = {key: column for column, key in enumerate(FEATURES)}


def _label(key: str) -> str:
    return f"{FEATURES[key].label} ({FEATURES[key].unit})"


class _StatePanel(Panel):
    interval_s = 0.5

    def selection(self) -> object:
        return self.session.feature_keys


class HypnogramPanel(_StatePanel):
    """The states over time, above the features that they were read from."""

    def build(self) -> None:
        self.add_heading(0, markup=legend("Hypnogram", []), colspan=2)
        self._hypnogram = Timeline(self, 1, "")
        self._hypnogram.plot.setYRange(0.5 - len(STATES), 0.5, padding=0)
        set_ticks(self._hypnogram.plot.getAxis("left"), [(-i, STATE_NAMES[s]) for i, s in enumerate(STATES)])
        self.bouts = self._hypnogram.add_image()
        keys = self.session.feature_keys
        self.add_heading(2, markup=legend("Features", [], note="each scaled to its range in view"), colspan=2)
        self._features = Timeline(self, 3, "", TIME_LABEL, has_marker_text=False)
        self._features.plot.setYRange(0.5 - max(len(keys), 1), 0.5, padding=0)
        names = [_label(key).replace(" (", "\n(").replace(" power", "") for key in keys]
        set_ticks(self._features.plot.getAxis("left"), [(-row, name) for row, name in enumerate(names)])
        self._shade = self._features.add_image(opacity=0.16)
        self._curves = {key: pg.PlotCurveItem(pen=TEXT, antialias=True) for key in keys}
        for curve in self._curves.values():
            self._features.plot.addItem(curve)
        for timeline in (self._hypnogram, self._features):
            timeline.plot.getAxis("left").setWidth(104)
        self.canvas.ci.layout.setColumnFixedWidth(1, 8)
        self.canvas.ci.layout.setRowStretchFactor(3, 3)

    def draw(self) -> None:
        times = self._hypnogram.advance()
        self._features.advance()
        states = self.session.states.between(*times)
        colours = state_pixels(states)
        is_own_row = np.arange(len(STATES))[::-1, None] == np.nan_to_num(states.values).argmax(axis=1)
        show_series(self.bouts, states, colours * is_own_row[..., None], 0.5 - len(STATES), 0.5)
        show_series(self._shade, states, colours, 0.5 - max(len(self._curves), 1), 0.5)
        features = self.session.features.between(*times)
        for row, (key, curve) in enumerate(self._curves.items()):
            values = features.values[:, _COLUMNS[key]]
            low, high = Extent().fit(values)
            curve.setData(features.times_s, (values - low) / (high - low) - 0.5 - row, connect="finite")


class StateSpacePanel(_StatePanel):
    """Each second as a point in the plane of two features."""

    def build(self) -> None:
        keys = state_space(self.session.feature_keys)
        self._columns = [_COLUMNS[key] for key in keys]
        self.add_heading(0, markup=legend("State space", [], note=f"the trail is the last {TRAIL_S} s"))
        self._plot = self.add_plot(1, left=_label(keys[1]), bottom=_label(keys[0]), left_px=52)
        self.clouds = [pg.ScatterPlotItem(size=5, pen=None, brush=STATE_COLOURS[s] + "B0") for s in STATES]
        self.trail = pg.PlotCurveItem(pen=TEXT, antialias=True)
        self.head = pg.ScatterPlotItem(size=14, pen=pg.mkPen(TEXT, width=2))
        for item in (*self.clouds, self.trail, self.head):
            self._plot.addItem(item)
        self._extents = Extent(), Extent()

    def draw(self) -> None:
        session, now_s = self.session, self.session.latest.time_s
        points = session.features.between(*session.time_range_s).values[:, self._columns]
        states = np.nan_to_num(session.states.between(*session.time_range_s).values).argmax(axis=1)
        for index, cloud in enumerate(self.clouds):
            cloud.setData(*points[(states == index) & np.isfinite(points).all(axis=1)].T)
        trail = session.features.between(now_s - TRAIL_S, now_s).values[:, self._columns]
        self.trail.setData(*trail.T, connect="finite")
        head = trail[-1:] if session.latest.state != "unknown" else trail[:0]
        self.head.setData(*head[np.isfinite(head).all(axis=1)].T, brush=STATE_COLOURS[session.latest.state])
        x, y = (extent.fit(v) for extent, v in zip(self._extents, np.vstack([points, trail]).T, strict=True))
        self._plot.setRange(xRange=x, yRange=y, padding=0)


class EvidencePanel(_StatePanel):
    """How far each feature favours the present state."""

    def build(self) -> None:
        keys = self.session.feature_keys
        self.heading = self.add_heading(0)
        self._plot = self.add_plot(1, bottom="Evidence (log likelihood ratio)", left_px=178)
        self._plot.setRange(xRange=(-MAX_EVIDENCE, MAX_EVIDENCE), yRange=(0.4 - len(keys), 0.6), padding=0)
        self._plot.addLine(x=0, pen=BORDER)
        self.bars = pg.BarGraphItem(x0=0, y=[0], height=0.6, width=[0], pen=pg.mkPen(None))
        self._plot.addItem(self.bars)

    def draw(self) -> None:
        latest, keys = self.session.latest, self.session.feature_keys
        estimate = latest.estimate if latest.state != "unknown" else None
        self.bars.setVisible(bool(estimate and keys))
        if estimate is None or not keys:
            self.heading.say(legend("No state", [], note="the banner says why"))
            set_ticks(self._plot.getAxis("left"), [])
            return
        self.heading.say(
            legend(f"Why {STATE_NAMES[latest.state]}", [], note="against the next likeliest state")
        )
        evidence = np.clip([estimate.evidence.get(key, 0.0) for key in keys], -MAX_EVIDENCE, MAX_EVIDENCE)
        brushes = [STATE_COLOURS[latest.state] if value > 0 else MUTED for value in evidence]
        self.bars.setOpts(y=-np.arange(len(keys)), width=evidence, brushes=brushes)
        ticks = []
        for row, key in enumerate(keys):
            value = estimate.features.get(key)
            amount = "no value" if value is None else f"{value:.1f} {FEATURES[key].unit}"
            ticks.append((-row, f"{FEATURES[key].label}  {amount}"))
        set_ticks(self._plot.getAxis("left"), ticks)
