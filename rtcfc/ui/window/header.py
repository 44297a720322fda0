"""The top line: the animal, the source, a box for markers, and the arm switch."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QShortcut
from PySide6.QtWidgets import QHBoxLayout, QLabel, QLineEdit, QPushButton, QWidget

from rtcfc.outputs.base import Command, Post
from rtcfc.ui.latest import Latest
from rtcfc.ui.window.style import DANGER, MUTED, WARNING, Label, font
from rtcfc.ui.wording import run_title, source_text

MAX_MARKER_LENGTH = 200


def _chip(text: str, colour: str, ink: str) -> QLabel:
    chip = QLabel(text)
    chip.setStyleSheet(
        f"background: {colour}; color: {ink}; font-weight: bold; padding: 2px 10px; border-radius: 4px"
    )
    return chip


class Header(QWidget):
    def __init__(self, latest: Latest, post: Post) -> None:
        super().__init__()
        self._latest, self._post = latest, post
        self.title = Label(run_title(latest.config))
        self.source = Label(colour=MUTED)
        self.title.setFont(font(15, bold=True))
        self.simulated = _chip("SIMULATED: not a real animal", WARNING, "black")
        self.marker = QLineEdit(placeholderText="Type a marker, then Enter", maxLength=MAX_MARKER_LENGTH)
        self.marker.setFixedWidth(200)
        self.marker.returnPressed.connect(self._mark)
        self.armed = _chip("ARMED", DANGER, "white")
        self.unarmed = Label("Not armed: dry run", MUTED)
        # Two buttons that never move or take the keyboard: a double click or a stray key cannot arm.
        self.arm, self.disarm = QPushButton("Arm"), QPushButton("Disarm (Esc)")
        self.arm.clicked.connect(lambda: post(Command("arm", "window")))
        self.disarm.clicked.connect(lambda: post(Command("disarm", "window")))
        QShortcut(Qt.Key.Key_Escape, self).activated.connect(self.disarm.click)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(10)
        widget: QWidget
        for widget in (self.title, self.simulated, self.source):
            row.addWidget(widget)
        row.addStretch()
        for widget in (self.armed, self.unarmed, self.arm, self.disarm, self.marker):
            row.addWidget(widget)
        for button in (self.arm, self.disarm):
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.draw()

    def draw(self) -> None:
        latest, layout = self._latest, self._latest.layout
        has_rules = bool(latest.config.rules)
        self.source.say(source_text(layout) if layout else "")
        self.simulated.setVisible(bool(layout and layout.source.simulated))
        self.marker.setEnabled(layout is not None)
        self.armed.setVisible(latest.is_armed)
        is_heard = bool(latest.status and latest.status.destinations)
        self.armed.setText("ARMED: triggers are sent" if is_heard else "ARMED, but triggers go nowhere")
        self.unarmed.setVisible(has_rules and not latest.is_armed)
        self.arm.setEnabled(not latest.is_armed)
        self.arm.setVisible(has_rules)
        self.disarm.setVisible(has_rules)

    def _mark(self) -> None:
        if text := self.marker.text().strip():
            self._post(Command("mark", "window", text))
        self.marker.clear()
