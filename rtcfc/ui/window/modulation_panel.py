"""Is it a rhythm? The depth of modulation against the fast frequency (Scheffer-Teixeira 2012, figure 1C)."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtGui import QColor

from rtcfc.events.layout import PairLayout
from rtcfc.events.modulation import FAST_HZ, MIN_SEGMENTS, SEGMENT_S
from rtcfc.palette import STATE_NAMES, pair_name
from rtcfc.ui.window.panel import Limit, Panel, legend
from rtcfc.ui.window.style import TEXT
from rtcfc.ui.wording import duration

_ANSWERS = {True: "yes", False: "no", None: "cannot tell"}
_BAND_OPACITY = 50


class ModulationPanel(Panel):
    """One curve for each phase signal, over the shaded fast bands of the pairs."""

    interval_s = 1.0

    def build(self) -> None:
        session = self.session
        self._heading, self._answers = self.add_heading(0), self.add_heading(1)
        self._plot = self.add_plot(2, left="Depth (%)", bottom="Amplitude frequency (Hz)", left_px=52)
        highest_hz = min(FAST_HZ[-1], session.layout.usable_rate_hz(session.channel) / 2)
        self._plot.setXRange(FAST_HZ[0], highest_hz, padding=0.02)
        self._limit = Limit()
        by_phase: dict[object, PairLayout] = {}
        for pair in session.pairs:
            by_phase.setdefault((pair.phase_hz, pair.phase_channels), pair)
            shade = QColor(session.colours[pair.name])
            shade.setAlpha(_BAND_OPACITY)
            band = pg.LinearRegionItem(pair.amplitude_hz, movable=False, brush=shade, pen=pg.mkPen(None))
            self._plot.addItem(band)
        self.curves = {}
        for pair in by_phase.values():
            colour = TEXT if len(by_phase) == 1 else session.colours[pair.name]
            curve = pg.PlotCurveItem(pen=pg.mkPen(colour, width=2), connect="finite", antialias=True)
            self._plot.addItem(curve)
            self.curves[pair] = curve

    def draw(self) -> None:
        session = self.session
        if not session.pairs:
            self._heading.say(legend("", [], note="No pair is measured on this channel"))
            return
        first = session.modulation(session.pairs[0])
        n_segments = int(first.profile.n_segments[0])
        has_enough = n_segments >= MIN_SEGMENTS and session.latest.has_signal
        depths = [100 * session.modulation(pair).profile.depth[0] for pair in self.curves]
        for curve, depth in zip(self.curves.values(), depths, strict=True):
            curve.setVisible(has_enough)
            if has_enough:
                curve.setData(FAST_HZ, depth)
        if not has_enough:
            note = f"needs {MIN_SEGMENTS * SEGMENT_S} s of clean signal in the present state"
            self._heading.say(legend("Is it a rhythm?", [], note=note))
            self._answers.say("")
            return
        self._plot.setYRange(0, self._limit.fit(np.array(depths)), padding=0)
        answers = [
            (
                f"{pair_name(pair.name)}: {_ANSWERS[session.modulation(pair).is_rhythm]}",
                session.colours[pair.name],
            )
            for pair in session.pairs
        ]
        note = f"{STATE_NAMES[first.state]}, {duration(n_segments * SEGMENT_S)}"
        self._heading.say(legend("Is it a rhythm?", [], note=note))
        self._answers.say(legend("", answers))
