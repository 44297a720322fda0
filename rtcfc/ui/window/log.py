"""The alert log, and the lines of phrases about the links and the disk."""

import time
from collections.abc import Sequence

from PySide6.QtGui import QColor, QTextCharFormat, QTextCursor
from PySide6.QtWidgets import QPlainTextEdit, QWidget

from rtcfc.events import Alert, Event, Notice
from rtcfc.ui.window.style import MUTED, TEXT, WARNING, Label
from rtcfc.ui.wording import clock, one_line

MAX_LINES = 2000
_MAX_LINE_LENGTH = 1000
_TOO_FREQUENT = ("alignment", "artefact")


class AlertLog(QPlainTextEdit):
    def __init__(self) -> None:
        super().__init__(readOnly=True, maximumBlockCount=MAX_LINES, placeholderText="No alerts so far")
        self.setMinimumHeight(2 * self.fontMetrics().height())
        self._last_message = ""

    def note(self, event: Event) -> None:
        # A recovery comes both as a notice and as an alert.
        if isinstance(event, Alert) and not (event.ends and event.message == self._last_message):
            self._append(event.time_s, event.message, TEXT if event.severity == "info" else WARNING)
        elif isinstance(event, Notice) and event.type == "marker":
            self._append(event.time_s, f"Marker: {event.message}", TEXT)
        elif isinstance(event, Notice) and event.type not in _TOO_FREQUENT:
            self._append(event.time_s, event.message, MUTED)

    def _append(self, time_s: float, message: str, colour: str) -> None:
        self._last_message = message
        bar = self.verticalScrollBar()
        is_following = bar.value() >= bar.maximum() - 1
        cursor = QTextCursor(self.document())
        cursor.movePosition(QTextCursor.MoveOperation.End)
        if not self.document().isEmpty():
            cursor.insertBlock()
        stamp = f"{clock(time_s)}   {time.strftime('%a %H:%M')}   "
        for text, ink in [(stamp, MUTED), (one_line(message)[:_MAX_LINE_LENGTH], colour)]:
            style = QTextCharFormat()
            style.setForeground(QColor(ink))
            cursor.insertText(text, style)
        if is_following:
            bar.setValue(bar.maximum())


class PhraseBar(QWidget):
    """Short phrases side by side, on as many lines as they need. Those that tell of trouble stand out."""

    _GAP_PX = 22

    def __init__(self) -> None:
        super().__init__()
        self.labels: list[Label] = []

    def say(self, phrases: Sequence[tuple[str, bool]]) -> None:
        while len(self.labels) < len(phrases):
            self.labels.append(Label())
            self.labels[-1].setParent(self)
        x_px = y_px = 0
        line_px = self.fontMetrics().height()
        for label, (text, is_well) in zip(self.labels, phrases, strict=False):
            label.say(text if is_well else f"⚠ {text}", MUTED if is_well else WARNING)
            width_px = min(label.sizeHint().width(), self.width())
            if x_px + width_px > self.width():
                x_px = 0
                y_px = y_px + line_px
            label.setGeometry(x_px, y_px, width_px, line_px)
            x_px += width_px + self._GAP_PX
        for index, label in enumerate(self.labels):
            label.setVisible(index < len(phrases))
        self.setFixedHeight(y_px + line_px if phrases else 0)
