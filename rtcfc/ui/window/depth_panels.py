"""Coupling and theta along the probe, now and over time. Clicking a channel selects it."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg

from rtcfc.arrays import Floats
from rtcfc.engine.coupling.depth import THETA_HZ, in_order
from rtcfc.palette import band_name, pair_name
from rtcfc.ui.window.controls import picker
from rtcfc.ui.window.panel import Extent, Limit, Panel, legend, set_ticks
from rtcfc.ui.window.profiles import hfo_share_profile, mi_profile, theta_profile
from rtcfc.ui.window.session import Session
from rtcfc.ui.window.style import SLOW_WAVE, TEXT
from rtcfc.ui.window.timeline import TIME_LABEL, Timeline, add_colour_bar, show_series

MAX_NAMES = 16
MAX_CHANNELS_WITH_DOTS = 64


class _ProbePanel(Panel):
    """Plots with the probe's channels down the y axis."""

    interval_s = 0.5

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._selected: list[Any] = []
        self.canvas.scene().sigMouseClicked.connect(self._click)

    def build(self) -> None:
        self._selected = []

    def put_channels_on(self, plot: Any, is_named: bool) -> None:
        probe = self.session.probe
        plot.invertY()
        plot.setYRange(-0.5, len(probe) - 0.5, padding=0)
        rows = range(0, len(probe), math.ceil(len(probe) / MAX_NAMES))
        set_ticks(plot.getAxis("left"), [(row, probe[row][:11] if is_named else "") for row in rows])
        self._selected.append(plot.addLine(y=0, pen=pg.mkPen(TEXT + "90", dash=[4, 4])))

    def draw(self) -> None:
        probe, channel = self.session.probe, self.session.channel
        for line in self._selected:
            line.setValue(probe.index(channel) if channel in probe else -10)

    def _click(self, click: Any) -> None:
        probe = self.session.probe
        for view in (line.getViewBox() for line in self._selected):
            if view.sceneBoundingRect().contains(click.scenePos()):
                row = round(view.mapSceneToView(click.scenePos()).y())
                self.session.channel = probe[min(max(row, 0), len(probe) - 1)]
                self.drawn_at = -math.inf


class ProfilePanel(_ProbePanel):
    """The present MI, HFO share and theta of each channel, by depth."""

    def selection(self) -> object:
        return [pair for pair in self.session.layout.pairs if pair.name in self.session.shown_pairs]

    def build(self) -> None:
        super().build()
        session = self.session
        self._pairs = [pair for pair in session.layout.pairs if pair.name in session.shown_pairs]
        self._heading = self.add_heading(0, colspan=4)
        labels = ("MI", "HFO / (gamma + HFO)", "Theta power (dB)", "Theta phase (°)")
        self._plots = [
            self.add_plot(1, column, bottom=label, left_px=16 if column else 80)
            for column, label in enumerate(labels)
        ]
        for column, plot in enumerate(self._plots):
            self.put_channels_on(plot, is_named=column == 0)
            self.canvas.ci.layout.setColumnStretchFactor(column, 2 if column else 3)
        self.mi = {pair.name: self._curve(0, session.colours[pair.name]) for pair in self._pairs}
        self.share, self.power = self._curve(1, TEXT), self._curve(2, SLOW_WAVE)
        # Dots alone, because a line would cross the plot wherever the phase wraps.
        self.phase = self._plots[3].plot(
            pen=None, symbol="o", symbolSize=5, symbolPen=None, symbolBrush=SLOW_WAVE
        )
        for plot, ticks in [(self._plots[1], (0, 0.5, 1)), (self._plots[3], (-180, 0, 180))]:
            plot.setXRange(ticks[0], ticks[-1], padding=0.14)
            plot.getAxis("bottom").setStyle(hideOverlappingLabels=False)
            set_ticks(plot.getAxis("bottom"), [(x, f"{x:g}") for x in ticks])
        self._mi_limit = Limit()
        self._power_extent = Extent()

    def _curve(self, column: int, colour: str) -> Any:
        has_dots = len(self.session.probe) <= MAX_CHANNELS_WITH_DOTS
        dots = {"symbol": "o", "symbolSize": 5, "symbolPen": None, "symbolBrush": colour} if has_dots else {}
        return self._plots[column].plot(pen=colour, antialias=True, connect="finite", **dots)

    def draw(self) -> None:
        super().draw()
        session = self.session
        rows = np.arange(len(self.session.probe))
        key = [(pair_name(pair.name), session.colours[pair.name]) for pair in self._pairs]
        note = f"theta is {band_name(THETA_HZ)}, its phase ahead of {session.channel}"
        self._heading.say(legend("Depth profile", key, "━", note))
        profiles: list[Floats] = [mi_profile(session, pair) for pair in self._pairs]
        curves = [*self.mi.values(), self.share, self.power, self.phase]
        power_db, phase_deg = theta_profile(session)
        for curve, values in zip(
            curves, [*profiles, hfo_share_profile(session), power_db, phase_deg], strict=True
        ):
            curve.setVisible(bool(np.isfinite(values).any()))
            if curve.isVisible():
                curve.setData(values, rows)
        top = self._mi_limit.fit(np.array(profiles))
        self._plots[0].setXRange(-0.04 * top, 1.12 * top, padding=0)
        set_ticks(self._plots[0].getAxis("bottom"), [(x, f"{x:g}") for x in (0, top / 2, top)])
        self._plots[2].setXRange(*self._power_extent.fit(power_db), padding=0)


class ChannelsByTimePanel(_ProbePanel):
    """One pair's MI as an image of channels by time."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.pair = picker([pair_name(pair.name) for pair in session.layout.pairs], 16)
        self.add_controls(("MI of", self.pair))

    def selection(self) -> object:
        return self.pair.currentIndex()

    def build(self) -> None:
        super().build()
        self._timeline = Timeline(self, 0, "", TIME_LABEL)
        self.put_channels_on(self._timeline.plot, is_named=True)
        self.image = self._timeline.add_image()
        self._bar = add_colour_bar(self, 0, 1, "MI")
        self._bar.setImageItem(self.image)
        self._limit = Limit()

    def draw(self) -> None:
        super().draw()
        session = self.session
        pair = session.layout.pairs[self.pair.currentIndex()]
        mi = session.mi[pair.name].between(*self._timeline.advance())
        if (levels := (0, self._limit.fit(mi.values))) != self._bar.levels():
            self._bar.setLevels(levels)
        pixels = in_order(session.probe, pair.channels, mi.values).T
        show_series(self.image, mi, pixels, -0.5, len(session.probe) - 0.5)
