"""The last seconds of the selected channel: conditioned, and through the engine's filters."""

import time
from dataclasses import dataclass

import numpy as np
import pyqtgraph as pg

from rtcfc.arrays import Band, Floats
from rtcfc.palette import OUTCOME_COLOURS, band_name
from rtcfc.run_folder.blinding import outcome_names
from rtcfc.ui.window.panel import Limit, Panel, legend, set_ticks
from rtcfc.ui.window.recent_signal import band_signal
from rtcfc.ui.window.session import Session
from rtcfc.ui.window.style import MUTED, SLOW_WAVE, TEXT, font

MAX_SCROLLING_SPEED = 2.0
STILL_S = 0.5
_N_STRETCHES = 12
_MAX_PEAK_TO_MEDIAN = 1.6
_MAX_BEHIND_S = 0.25


@dataclass
class Trace:
    """One row of the plot: a channel, as it is or through a band's filter."""

    channel: str
    band: Band | None
    colour: str

    def __post_init__(self) -> None:
        self.curve = pg.PlotCurveItem(pen=pg.mkPen(self.colour))
        self.scale = pg.TextItem(color=MUTED, anchor=(0, 0.5))
        self.limit = Limit()


class TracePanel(Panel):
    """One plot with a row for each trace. Its axes hold still, so a frame redraws only the curves."""

    interval_s = 0.0

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._playhead = self._moved_at = self._origin_s = 0.0
        self._fetched_stop = self._n_moves = 0

    def build(self) -> None:
        session = self.session
        self.traces = self.choose_traces()
        if heading := self.heading():
            self.add_heading(0, markup=heading, colspan=2)
        self.plot = plot = self.add_plot(1, bottom="Time (s)")
        plot.setYRange(0.5 - len(self.traces), 0.5, padding=0)
        session.traces.steer_with(plot.vb, lambda: session.trace_range_s)
        plot.getAxis("left").setStyle(tickFont=font(11), hideOverlappingLabels=False)
        set_ticks(
            plot.getAxis("left"), [(-row, self.name_of(trace)) for row, trace in enumerate(self.traces)]
        )
        scales = self.add_margin(1, plot)
        self.masked = pg.BarGraphItem(
            x0=[], x1=[], y0=-len(self.traces), y1=1, brush=TEXT + "38", pen=pg.mkPen(None)
        )
        self.triggers = {o: pg.PlotCurveItem(pen=c, connect="pairs") for o, c in OUTCOME_COLOURS.items()}
        self._moving = [self.masked, *self.triggers.values(), *(trace.curve for trace in self.traces)]
        for item in self._moving:
            plot.addItem(item)
        for row, trace in enumerate(self.traces):
            scales.addItem(trace.scale)
            trace.scale.setFont(font(11))
            trace.scale.setPos(0, -row)
        self._fetched: object = None
        self._drawn_stop = -1

    def heading(self) -> str:
        config = self.session.config
        key = [(name, OUTCOME_COLOURS[o]) for o, name in outcome_names(config.blind).items() if config.rules]
        note = "a filtered trace ends early by its filter's delay; masked time is shaded"
        return legend(self.session.channel, key, "┃", note)

    def choose_traces(self) -> list[Trace]:
        return _traces_of(self.session)

    def steady_size(self, trace: Trace) -> float:
        """The fixed scale of a trace, or zero if its scale follows what is in view."""
        return self.session.emg_scale.size if trace.channel == self.session.layout.emg else 0.0

    def draw(self) -> None:
        signal, view = self.session.signal, self.session.traces
        start_s, stop_s = self.session.trace_range_s
        is_held = view.stop_s is not None
        stop = round(stop_s * signal.rate_hz) if is_held else self._advance()
        wanted = stop if is_held else signal.stop, view.n_moves
        if wanted != self._fetched and (stop != self._drawn_stop or self._n_moves != view.n_moves):
            self._fetched, self._n_moves, self._fetched_stop = wanted, view.n_moves, wanted[0]
            spare_s = _MAX_BEHIND_S * MAX_SCROLLING_SPEED
            self._fetch(round((start_s - spare_s) * signal.rate_hz), self._fetched_stop)
            # A held trace is labelled with the run's own time, and a live one with its age.
            self._origin_s = stop_s if is_held else 0.0
            self.plot.setXRange(self._origin_s - view.span_s, self._origin_s, padding=0)
        elif stop == self._drawn_stop:
            return
        self._drawn_stop = stop
        for item in self._moving:
            item.setPos(self._origin_s + (self._fetched_stop - stop) / signal.rate_hz, 0)

    def _advance(self) -> int:
        """The sample at the right edge. It glides between blocks of samples; a fast replay shows stills."""
        signal = self.session.signal
        status = self.session.latest.status
        now = time.monotonic()
        speed = status.speed if status else 1.0
        if speed > MAX_SCROLLING_SPEED:
            if now - self._moved_at > STILL_S or self._drawn_stop < 0:
                self._playhead, self._moved_at = signal.stop, now
        else:
            behind = signal.stop - self._playhead - (now - self._moved_at) * speed * signal.rate_hz
            self._playhead = signal.stop - min(max(behind, 0), _MAX_BEHIND_S * speed * signal.rate_hz)
            self._moved_at = now
        return round(self._playhead)

    def _fetch(self, start: int, stop: int) -> None:
        session, signal = self.session, self.session.signal
        times_s = (np.arange(start, stop) - stop) / signal.rate_hz
        for row, trace in enumerate(self.traces):
            column = session.column(trace.channel)
            if trace.band:
                values = band_signal(signal, column, trace.band, start).real[: stop - start]
            else:
                values = signal.read(start, stop, column)
            steady_size = self.steady_size(trace)
            limit = trace.limit.fit(np.array([steady_size]) if steady_size else _without_outliers(values))
            trace.curve.setData(times_s, np.clip(values / limit, -2, 2) * 0.5 - row, connect="finite")
            scale = f"±{limit:g} {session.unit(trace.channel)}" if np.isfinite(values).any() else "no signal"
            if scale != trace.scale.toPlainText():
                trace.scale.setText(scale)
        self._fetch_masked(start, stop)
        self._fetch_triggers(start, stop)

    def _fetch_masked(self, start: int, stop: int) -> None:
        signal = self.session.signal
        is_masked = np.isnan(signal.read(start, stop, self.session.column(self.session.channel), masked=True))
        is_masked[: max(-start, 0)] = False
        edges = np.flatnonzero(np.diff(is_masked, prepend=False, append=False))
        edges_s = (edges + start - stop) / signal.rate_hz
        self.masked.setOpts(x0=edges_s[::2], x1=edges_s[1::2])

    def _fetch_triggers(self, start: int, stop: int) -> None:
        signal = self.session.signal
        recent = [t for t in self.session.triggers if t.time_s * signal.rate_hz >= start]
        for outcome, lines in self.triggers.items():
            times_s = [t.time_s for t in recent if t.outcome == outcome]
            x = np.repeat(times_s, 2) - stop / signal.rate_hz
            lines.setData(x, np.tile([-len(self.traces), 1.0], len(times_s)), connect="pairs")

    def name_of(self, trace: Trace) -> str:
        if trace.band is None:
            return "Conditioned" if trace.channel == self.session.channel else "EMG"
        site = "" if trace.channel == self.session.channel else f"\n{trace.channel[:10]}"
        return band_name(trace.band) + site


def _traces_of(session: Session) -> list[Trace]:
    channel = session.channel
    slow = {(p.phase_channels[p.channels.index(channel)], p.phase_hz): SLOW_WAVE for p in session.pairs}
    fast = {(channel, pair.amplitude_hz): session.colours[pair.name] for pair in reversed(session.pairs)}
    slow, fast = (dict(sorted(traces.items(), key=lambda trace: trace[0][1])) for traces in (slow, fast))
    traces = [
        Trace(channel, None, TEXT),
        *(Trace(*source, colour) for source, colour in (slow | fast).items()),
    ]
    return [*traces, Trace(session.layout.emg, None, MUTED)] if session.layout.emg else traces


def _without_outliers(values: Floats) -> Floats:
    """The peaks of a trace, capped so that one transient does not flatten the rest."""
    sizes = np.abs(values[np.isfinite(values)])
    if len(sizes) < _N_STRETCHES:
        return sizes
    peaks = sizes[: len(sizes) - len(sizes) % _N_STRETCHES].reshape(_N_STRETCHES, -1).max(axis=1)
    ordinary: Floats = np.minimum(peaks, _MAX_PEAK_TO_MEDIAN * np.median(peaks))
    return ordinary
