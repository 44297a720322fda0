"""The comodulogram of the last seconds, and one for each state."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtWidgets import QPushButton

from rtcfc.engine.coupling.comodulogram import GRIDS, Grid
from rtcfc.events import Event, Signal, State
from rtcfc.palette import STATE_NAMES
from rtcfc.ui.window.comodulation import RECENT, Comodulation, Comodulogram, MapSettings
from rtcfc.ui.window.controls import picker
from rtcfc.ui.window.panel import Limit, Panel, legend
from rtcfc.ui.window.session import Session
from rtcfc.ui.window.style import MUTED, Label
from rtcfc.ui.window.timeline import COLOUR_MAP, add_colour_bar
from rtcfc.ui.wording import duration, mi_text

MAX_P_VALUE = 0.01
LONGER_S = 60
_FEW_CELLS = 4 * MAX_P_VALUE  # Chance alone lights some, and neighbouring cells go together.
_DIMMED_OPACITY = 70
_PLACES: dict[State, tuple[int, int]] = {
    "active_wake": (0, 0),
    "rem": (0, 1),
    "quiet_wake": (2, 0),
    "nrem": (2, 1),
}


class _Map:
    """One comodulogram under its heading."""

    def __init__(self, panel: Panel, row: int, column: int, grid: Grid) -> None:
        self._grid = grid
        self.heading = panel.add_heading(row, column)
        plot = panel.add_plot(row + 1, column, "Amplitude frequency (Hz)", "Phase frequency (Hz)", left_px=52)
        self.image = pg.ImageItem()
        plot.addItem(self.image)
        (left, right), (bottom, top) = _edges(grid.phase_hz), _edges(grid.amplitude_hz)
        self._area = QRectF(left, bottom, right - left, top - bottom)
        plot.setRange(self._area, padding=0)
        self._shown: object = None

    def show(self, title: str, comodulogram: Comodulogram | None, top_mi: float, otherwise: str) -> None:
        self.heading.say(legend(title, [], note=self._summary(comodulogram) if comodulogram else otherwise))
        self.image.setVisible(comodulogram is not None)
        if comodulogram and (comodulogram, top_mi) != self._shown:
            self._shown = comodulogram, top_mi
            pixels = pg.colormap.get(COLOUR_MAP).map(np.nan_to_num(comodulogram.mi.T) / top_mi)
            pixels[..., 3] = np.where(
                comodulogram.p_value <= MAX_P_VALUE, 255, _DIMMED_OPACITY * np.isfinite(comodulogram.mi)
            ).T
            self.image.setImage(pixels, levels=(0, 255))
            self.image.setRect(self._area)

    def _summary(self, comodulogram: Comodulogram) -> str:
        significant = np.where(comodulogram.p_value <= MAX_P_VALUE, comodulogram.mi, 0)
        if np.mean(significant > 0) <= _FEW_CELLS:
            return f"{duration(comodulogram.seconds)}; no clear peak"
        phase, amplitude = np.unravel_index(significant.argmax(), significant.shape)
        place = f"{self._grid.phase_hz[phase]:g} × {self._grid.amplitude_hz[amplitude]:g} Hz"
        return f"{duration(comodulogram.seconds)}; peak {mi_text(significant.max())} at {place}"


def _edges(centres_hz: tuple[float, ...]) -> tuple[float, float]:
    half_step_hz = (centres_hz[1] - centres_hz[0]) / 2
    return centres_hz[0] - half_step_hz, centres_hz[-1] + half_step_hz


class _MapPanel(Panel):
    """Maps that share one colour scale."""

    interval_s = 0.5

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.job: Comodulation | None = None

    def release(self) -> None:
        if self.job:
            self.job.stop()
        self.job = None

    def add_scale(self, column: int, n_rows: int) -> None:
        self._bar: Any = add_colour_bar(self, 1, column, "MI", n_rows)
        self._limit = Limit()

    def fit_scale(self, comodulograms: dict[str, Comodulogram]) -> float:
        top_mi = self._limit.fit(np.array([comodulogram.mi for comodulogram in comodulograms.values()]))
        if self._bar.levels() != (0, top_mi):
            self._bar.setLevels((0, top_mi))
        self._bar.setOpacity(bool(comodulograms))
        return top_mi


class RecentComodulogramPanel(_MapPanel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._lengths_s = sorted({min(session.config.whole_window_s, LONGER_S), LONGER_S})
        self.grid = picker([grid.title for grid in GRIDS.values()], 24)
        self.length = picker([f"{length_s} s" for length_s in self._lengths_s], 4)
        self.phase_from = picker(["The same channel", *session.layout.neural], 14)
        self.add_controls(("Phase from", self.phase_from), ("Over the last", self.length))
        self.add_controls(("Grid", self.grid))

    def selection(self) -> MapSettings:
        layout, channel = self.session.layout, self.session.channel
        grid = list(GRIDS.values())[self.grid.currentIndex()].within(layout.usable_rate_hz(channel))
        phase_channel = (channel, *layout.neural)[self.phase_from.currentIndex()]
        return MapSettings(grid, channel, phase_channel, self._lengths_s[self.length.currentIndex()])

    def build(self) -> None:
        self.release()
        settings = self.selection()
        if len(settings.grid.amplitude_hz) < 2:
            self.add_heading(0, markup=legend("", [], note="This channel is sampled too slowly"))
            return
        self.job = Comodulation(self.session, settings)
        self.map = _Map(self, 0, 0, settings.grid)
        self.add_scale(1, 1)
        self.add_heading(2, markup=legend("", [], note=f"Cells with p > {MAX_P_VALUE:g} are dimmed"))

    def hideEvent(self, event: object) -> None:
        """Start afresh when shown again, so that an old comodulogram is never taken for the present."""
        self.release()
        self.forget()

    def draw(self) -> None:
        if job := self.job:
            job.feed()
            job.ask()
            has_signal = self.session.latest.has_signal
            comodulograms = job.comodulograms if has_signal else {}
            why_not = "waiting for enough clean signal" if job.is_ready else "designing the filters"
            top_mi = self.fit_scale(comodulograms)
            self.map.show(
                job.settings.channel,
                comodulograms.get(RECENT),
                top_mi,
                why_not if has_signal else "no signal",
            )


class StateComodulogramPanel(_MapPanel):
    """Once started it keeps its channel and goes on while hidden, so that looking around loses nothing."""

    def __init__(self, session: Session, recent: RecentComodulogramPanel) -> None:
        super().__init__(session)
        self._recent = recent
        self.button = QPushButton()
        self._about = Label(colour=MUTED)
        self.button.clicked.connect(self._start_or_discard)
        self.add_controls(("By state", self.button), ("", self._about))

    def _start_or_discard(self) -> None:
        if self.job:
            self.release()
        elif len((settings := self._recent.selection()).grid.amplitude_hz) > 1:
            self.job = Comodulation(
                self.session, MapSettings(settings.grid, settings.channel, settings.phase_channel, None)
            )
        self.refresh()

    def note(self, event: Event) -> None:
        if self.job and isinstance(event, Signal):
            self.job.feed()

    def selection(self) -> Grid:
        return self.job.settings.grid if self.job else GRIDS["theta"]

    def build(self) -> None:
        self.maps = {state: _Map(self, *place, self.selection()) for state, place in _PLACES.items()}
        self.add_scale(2, 3)

    def draw(self) -> None:
        job = self.job
        self.button.setText("Stop and discard" if job else "Start accumulating")
        if job:
            job.feed()
            job.ask()
            self._about.say(_describe(job))
        else:
            self._about.say("Uses the channel and grid on the left, and goes on while this tab is hidden")
        comodulograms = job.comodulograms if job else {}
        top_mi = self.fit_scale(comodulograms)
        for state, each in self.maps.items():
            each.show(STATE_NAMES[state], comodulograms.get(state), top_mi, "none yet" if job else "")


def _describe(job: Comodulation) -> str:
    settings = job.settings
    text = settings.channel
    if settings.phase_channel != settings.channel:
        text += f", phase from {settings.phase_channel}"
    text += f": {settings.grid.title}"
    if job.n_skipped:
        text += f"; {job.n_skipped} s skipped for want of time"
    return text
