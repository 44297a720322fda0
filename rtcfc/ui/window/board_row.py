"""One animal's line on the board."""

import numpy as np
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QHBoxLayout, QPushButton, QSizePolicy, QVBoxLayout, QWidget

from rtcfc.events import STATES
from rtcfc.outputs.base import Command, Post
from rtcfc.palette import STATE_COLOURS, text_colour_on
from rtcfc.ui.status_summary import highest_mi, state_name, trust
from rtcfc.ui.window.banner import Card
from rtcfc.ui.window.history import Series
from rtcfc.ui.window.main_window import MainWindow
from rtcfc.ui.window.style import ACCENT, BACKGROUND, DANGER, MUTED, SURFACE, TEXT, WARNING, Label, font
from rtcfc.ui.wording import duration, sentence

NAME_PX, STATE_PX, MI_PX, SIGNAL_PX, ARMING_PX = 110, 210, 170, 250, 150
SPACING_PX, MARGIN_PX = 12, 10
_LEVELS = {"active_wake": 0, "quiet_wake": 1, "rem": 2, "nrem": 3}
_MAX_PAIRS = 2
_ARMED_STYLE = f"background: {DANGER}; color: {TEXT}; font-weight: bold; border-radius: 4px; padding: 4px 0"


class Hypnogram(QWidget):
    """A small hypnogram. Waking is at the top and NREM at the bottom, so it needs no colours."""

    def __init__(self) -> None:
        super().__init__()
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self._bouts: list[tuple[float, float, int]] = []

    def show_states(self, series: Series, start_s: float, span_s: float) -> None:
        states = np.where(np.isfinite(series.values[:, 0]), np.nan_to_num(series.values).argmax(axis=1), -1)
        edges = np.flatnonzero(np.diff(states, prepend=-2, append=-2))
        places = ((series.start_s + edges * series.bin_s - start_s) / span_s).tolist()
        bouts = list(zip(places[:-1], places[1:], states[edges[:-1]].tolist(), strict=True))
        if bouts != self._bouts:
            self._bouts = bouts
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        width = self.width()
        level_px = self.height() / len(_LEVELS)
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(BACKGROUND))
            for start, stop, index in self._bouts:
                if index >= 0:
                    level = _LEVELS.get(STATES[index])
                    top, height = (1.85, 0.3) if level is None else (level, 1)
                    bar = QRectF(
                        start * width, top * level_px, max((stop - start) * width, 1), height * level_px
                    )
                    painter.fillRect(bar, QColor(STATE_COLOURS[STATES[index]]))


class Row(QWidget):
    opened = Signal()

    def __init__(self, animal: str, page: MainWindow, post: Post, has_arming: bool) -> None:
        super().__init__()
        self._page, self._outline = page, ""
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setAttribute(Qt.WidgetAttribute.WA_Hover)
        self.setMinimumHeight(36)
        self.setMaximumHeight(110)
        self.name = Label(animal)
        self.state = Label()
        self.lasted = Label()
        self.name.setFont(font(18, bold=True))
        self.state.setFont(font(17, bold=True))
        self._chip = Card()
        self.hypnogram = Hypnogram()
        self.signal = Label(n_lines=2)
        inside = QHBoxLayout(self._chip)
        inside.setContentsMargins(8, 0, 6, 0)
        inside.addWidget(self.state)
        inside.addStretch()
        inside.addWidget(self.lasted)
        readouts = QWidget()
        self.readouts = [Label() for _ in range(_MAX_PAIRS)]
        lines = QVBoxLayout(readouts)
        lines.setContentsMargins(0, 0, 0, 0)
        lines.setSpacing(0)
        lines.addStretch()
        for label in self.readouts:
            label.setFont(font(12))
            lines.addWidget(label)
        lines.addStretch()
        self.signal.setFont(font(12))
        row = QHBoxLayout(self)
        row.setContentsMargins(MARGIN_PX, 3, MARGIN_PX, 3)
        row.setSpacing(SPACING_PX)
        cells = [(self.name, NAME_PX), (self._chip, STATE_PX), (self.hypnogram, 0), (readouts, MI_PX)]
        for widget, width in [*cells, (self.signal, SIGNAL_PX)]:
            row.addWidget(widget)
            if width:
                widget.setFixedWidth(width)
        # Two buttons that never move or take the keyboard: a double click or a stray key cannot arm.
        self.arm, self.disarm = QPushButton("Arm"), QPushButton("Disarm")
        self.arm.clicked.connect(lambda: post(Command("arm", "window")))
        self.disarm.clicked.connect(lambda: post(Command("disarm", "window")))
        for button in (self.arm, self.disarm) if has_arming else ():
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            button.setFixedWidth((ARMING_PX - SPACING_PX) // 2)
            button.setEnabled(bool(page.latest.config.rules))
            row.addWidget(button)

    def draw(self, start_s: float, span_s: float) -> None:
        latest, workspace = self._page.latest, self._page.workspace
        if loss := latest.loss:
            fill, ink, state, lasted = DANGER, "#FFFFFF", "NO SIGNAL", duration(loss.lasted_s)
        else:
            fill = STATE_COLOURS[latest.state]
            ink = text_colour_on(latest.state)
            state = state_name(latest)
            lasted = latest.state_summary.partition(",")[0].removeprefix("for ")
        self._chip.fill(fill)
        self.state.say(state, ink)
        self.lasted.say(lasted, ink)
        if workspace:
            self.hypnogram.show_states(
                workspace.session.states.between(start_s, latest.time_s), start_s, span_s
            )
        texts = [f"{pair}  {mi}" for pair, mi in highest_mi(latest).items()]
        if latest.layout and not texts:
            texts = ["No pair at this rate"]
        for index, label in enumerate(self.readouts):
            label.setVisible(index < len(texts))
            label.say(texts[index] if index < len(texts) else "")
        verdict, is_trusted = trust(latest)
        self.signal.say(verdict if is_trusted else f"⚠ {sentence(verdict)}", MUTED if is_trusted else WARNING)
        outline = DANGER if latest.is_armed else ""
        if outline != self._outline:
            self._outline = outline
            self.arm.setText("ARMED" if latest.is_armed else "Arm")
            self.arm.setEnabled(not latest.is_armed)
            self.arm.setStyleSheet(_ARMED_STYLE if latest.is_armed else "")
            self.update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton and self.rect().contains(event.position().toPoint()):
            self.opened.emit()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor(self._outline or (ACCENT if self.underMouse() else SURFACE)), 2))
            painter.setBrush(QColor(SURFACE))
            painter.drawRoundedRect(self.rect().adjusted(1, 1, -1, -1), 6, 6)
