"""The state and the selected channel's MI, large enough to read across the room."""

import math
import time

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QHBoxLayout, QSizePolicy, QVBoxLayout, QWidget

from rtcfc.events.layout import PairLayout
from rtcfc.palette import STATE_COLOURS, STATE_NAMES, pair_name, text_colour_on
from rtcfc.ui.latest import Latest, Reading
from rtcfc.ui.window.session import Session
from rtcfc.ui.window.style import DANGER, MUTED, SURFACE, WARNING, Label, font
from rtcfc.ui.wording import duration, mi_text, sentence

HEIGHT_PX = 84
MAX_READOUTS = 4
READOUT_PX = 216
_STATE_PX = 900
_WIDE_PX = 1150
_ALARM_GROUNDS = (DANGER, "#8E0F12")


class Card(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._colour = SURFACE

    def fill(self, colour: str) -> None:
        if colour != self._colour:
            self._colour = colour
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(self._colour))
            painter.drawRoundedRect(self.rect(), 6, 6)


class Readout(Card):
    def __init__(self) -> None:
        super().__init__()
        self.setFixedWidth(READOUT_PX)
        self.name = Label(colour=MUTED, n_lines=2)
        self.detail = Label(colour=MUTED, n_lines=3)
        self.value = Label()
        self.value.setFont(font(32, bold=True))
        lines = QVBoxLayout(self)
        lines.setContentsMargins(12, 5, 8, 5)
        lines.setSpacing(0)
        for label in (self.name, self.value, self.detail):
            lines.addWidget(label)


class Banner(QWidget):
    def __init__(self, latest: Latest) -> None:
        super().__init__()
        self._latest = latest
        self.setMinimumHeight(HEIGHT_PX)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self._card = Card()
        self.state = Label()
        self.summary = Label()
        self.reason = Label(n_lines=4)
        self.summary.setFont(font(18))
        self.reason.setFont(font(13, bold=True))
        remarks = QVBoxLayout()
        remarks.setSpacing(2)
        remarks.addStretch()
        remarks.addWidget(self.summary)
        remarks.addWidget(self.reason)
        remarks.addStretch()
        inside = QHBoxLayout(self._card)
        inside.setContentsMargins(20, 0, 12, 0)
        inside.setSpacing(24)
        inside.addWidget(self.state)
        inside.addLayout(remarks, 1)
        self.readouts = [Readout() for _ in range(MAX_READOUTS)]
        self.row = QHBoxLayout(self)
        self.row.setContentsMargins(0, 0, 0, 0)
        self.row.addWidget(self._card, 1)
        for readout in self.readouts:
            self.row.addWidget(readout)
            readout.hide()

    def draw(self, session: Session | None) -> None:
        latest, state = self._latest, self._latest.state
        title = STATE_NAMES[state].upper() if latest.has_signal else "NO SIGNAL"
        ground = STATE_COLOURS[state]
        colour = text_colour_on(state)
        summary, reason = latest.state_summary, latest.state_reason
        if loss := latest.loss:
            title = "NO SIGNAL"
            summary = f"for {duration(loss.lasted_s)}"
            reason = loss.cause
            # It pulses, so that it is not taken for the steady red of an armed rig.
            ground, colour = _ALARM_GROUNDS[int(time.monotonic()) % 2], "#FFFFFF"
        size = (1.7 if loss else 1) * (1 if self.width() >= _WIDE_PX else 0.6)
        self._card.fill(ground)
        self.state.say(title, colour)
        self.state.setFont(font(round(56 * size), bold=True))
        self.state.setMinimumWidth(self.state.sizeHint().width())
        self.summary.setFont(font(round(30 * size), bold=True) if loss else font(18))
        for label, text in [(self.summary, summary), (self.reason, reason)]:
            label.say(text, colour)
            label.setVisible(bool(text))
        n_fitting = max((self.width() - _STATE_PX) // READOUT_PX, 2)
        pairs = session.pairs[:n_fitting] if session and not loss else []
        for index, readout in enumerate(self.readouts):
            readout.setVisible(index < len(pairs))
            if session and index < len(pairs):
                name = pairs[index].name
                reading = latest.reading(name, session.channel)
                readout.name.say(f"{pair_name(name)} MI, {session.channel}")
                readout.value.say(
                    mi_text(reading.mi), MUTED if math.isnan(reading.mi) else session.colours[name]
                )
                readout.detail.say(*_detail(reading, session, pairs[index]))


def _detail(reading: Reading, session: Session, pair: PairLayout) -> tuple[str, str]:
    """What stands under an MI, and its colour."""
    if reading.reason:
        return sentence(reading.reason), MUTED
    doubts = session.modulation(pair).doubts
    unit = session.unit(session.channel)
    powers = f"Slow {_power_text(reading.slow_power)}, fast {_power_text(reading.fast_power)} {unit}²"
    remarks = ", ".join(filter(None, [*doubts, reading.remarks]))
    return f"{powers}\n{remarks}", WARNING if doubts or reading.has_sharp_edges else MUTED


def _power_text(power: float) -> str:
    """Three digits, with no exponent for the sizes that µV² come in."""
    return f"{float(f'{power:.3g}'):,.0f}" if 100 <= power < 1e6 else f"{power:.3g}"
