"""MI over time on a background coloured by state, above the spectrogram."""

import numpy as np
import pyqtgraph as pg

from rtcfc.palette import pair_name
from rtcfc.ui.window.panel import Limit, Panel, legend, set_ticks
from rtcfc.ui.window.style import MUTED, TEXT
from rtcfc.ui.window.timeline import (
    STATE_KEY,
    TIME_LABEL,
    Timeline,
    add_colour_bar,
    show_series,
    state_pixels,
)

_FREQUENCY_TICKS_HZ = (2, 8, 30, 100)
_STRIP_HEIGHT = 0.06


class HistoryPanel(Panel):
    def build(self) -> None:
        lines = self.mi_legend()
        fills = legend("", STATE_KEY)
        for row, markup in enumerate([lines + fills] if len(self.session.pairs) <= 2 else [lines, fills]):
            self.add_heading(row, markup=markup, colspan=2)
        self.add_mi(2)
        unit = f"power per octave, dB re 1 {self.session.unit(self.session.channel)}²"
        self.add_heading(3, markup=legend("Spectrogram", [], note=unit), colspan=2)
        self.add_spectrogram(4, TIME_LABEL)
        for row, share in [(2, 5), (4, 4)]:
            self.canvas.ci.layout.setRowStretchFactor(row, share)

    def mi_legend(self) -> str:
        session = self.session
        key = [(pair_name(pair.name), session.colours[pair.name]) for pair in session.pairs]
        chance = legend("", [("Chance (p = 0.01)", MUTED)], "┅") if session.chance_mi else ""
        return (
            legend(f"MI, {session.config.window_s:g} s window", key, "━")
            + chance
            + legend("", [("Masked", TEXT)])
        )

    def add_mi(self, row: int, bottom: str = "", has_marker_text: bool = True) -> None:
        session = self.session
        self.mi_timeline = Timeline(self, row, "MI", bottom, has_marker_text=has_marker_text)
        self._shade = self.mi_timeline.add_image(opacity=0.16)
        self._strip = self.mi_timeline.add_image()
        self._limit = Limit()
        self.curves = {
            pair.name: pg.PlotCurveItem(pen=pg.mkPen(session.colours[pair.name], width=2), antialias=True)
            for pair in session.pairs
        }
        self.chance = {
            pair.name: pg.PlotCurveItem(pen=pg.mkPen(session.colours[pair.name], dash=[3, 3]))
            for pair in session.pairs
        }
        self.masked = self.mi_timeline.add_image()
        for curve in (*self.chance.values(), *self.curves.values()):
            curve.setSegmentedLineMode("on")
            self.mi_timeline.plot.addItem(curve)

    def add_spectrogram(self, row: int, bottom: str) -> None:
        session = self.session
        self.spectrogram_timeline = Timeline(self, row, "Hz", bottom, has_marker_text=False)
        self._power = self.spectrogram_timeline.add_image()
        self._bar = add_colour_bar(self, row, 1, "Power (dB)")
        if not bottom:
            self._bar.layout.setContentsMargins(4, 6, 0, 6)
        self._bar.setImageItem(self._power)
        self._octaves = np.log2(session.spectra.edges_hz[[0, -1]])
        self.spectrogram_timeline.plot.setYRange(*self._octaves, padding=0)
        set_ticks(
            self.spectrogram_timeline.plot.getAxis("left"),
            [(np.log2(f), str(f)) for f in _FREQUENCY_TICKS_HZ],
        )

    def draw(self) -> None:
        self.draw_mi()
        self.draw_spectrogram()

    def draw_mi(self) -> None:
        session = self.session
        times = self.mi_timeline.advance()
        drawn: list[np.ndarray] = [np.zeros(1)]
        for pair in session.pairs:
            for curves, histories in [(self.curves, session.mi), (self.chance, session.chance_mi)]:
                if pair.name not in histories:
                    continue
                series = histories[pair.name].between(*times, pair.channels.index(session.channel))
                curves[pair.name].setData(series.times_s, series.values, connect="finite")
                drawn.append(series.values)
        top = self._limit.fit(np.concatenate(drawn))
        strip_top = top * (1 + _STRIP_HEIGHT)
        self.mi_timeline.plot.setYRange(top - strip_top, strip_top, padding=0)
        set_ticks(self.mi_timeline.plot.getAxis("left"), [(y, f"{y:g}") for y in (0, top / 2, top)])
        states = session.states.between(*times)
        pixels = state_pixels(states)
        show_series(self._shade, states, pixels, 0, top)
        show_series(self._strip, states, pixels, top, strip_top)
        masked = session.masked.between(*times, session.column(session.channel))
        # Even one masked block in a long bin must be seen.
        opacity = np.where(masked.values > 0, 180 + 75 * masked.values, 0)
        pixels = np.column_stack([np.tile(pg.colorTuple(pg.mkColor(TEXT))[:3], (len(opacity), 1)), opacity])
        show_series(self.masked, masked, pixels[None].astype(np.uint8), top - strip_top, 0)

    def draw_spectrogram(self) -> None:
        session = self.session
        power = session.spectra.history(session.column(session.channel)).between(
            *self.spectrogram_timeline.advance()
        )
        sample = power.values[:: max(len(power.values) // 60, 1)]
        if len(sample := sample[np.isfinite(sample)]):
            low, high = np.percentile(sample, [3, 99.8])
            if np.abs(np.subtract(self._bar.levels(), (low, high))).max() > 2:
                self._bar.setLevels((np.floor(low), np.ceil(high) + 1e-3))
        show_series(self._power, power, power.values.T, *self._octaves)
