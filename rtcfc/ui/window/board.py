"""The window of several animals: a board of all, and a page that shows each in full."""

import time
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QSize, Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent, QShortcut
from PySide6.QtWidgets import (
    QApplication,
    QHBoxLayout,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QStackedWidget,
    QVBoxLayout,
    QWidget,
)

from rtcfc.config import Config
from rtcfc.events import Event
from rtcfc.outputs.base import Command, Post
from rtcfc.palette import STATE_COLOURS, text_colour_on
from rtcfc.ui.status_summary import shared_conditions, trust
from rtcfc.ui.window import board_row
from rtcfc.ui.window.board_row import Row
from rtcfc.ui.window.close_guard import CloseGuard
from rtcfc.ui.window.header import MAX_MARKER_LENGTH
from rtcfc.ui.window.log import PhraseBar
from rtcfc.ui.window.main_window import MainWindow
from rtcfc.ui.window.style import BACKGROUND, DANGER, MUTED, TEXT, WARNING, Label, font
from rtcfc.ui.wording import clock, duration, source_text

_INTERVAL_S = 0.25
_SPANS_S = (300, 1200, 3600)
_TAB_SHAPE = "border-radius: 5px; padding: 2px"


class Board(QWidget):
    """The window of several animals. Give each of `pages` its events, and call `draw` once a frame."""

    closing = Signal()

    def __init__(self, config: Config, post: Post) -> None:
        super().__init__()
        self.setWindowTitle(f"rtcfc: {config.rig}")
        self._post, self._drawn_at = post, 0.0
        self.close_guard = CloseGuard(self)
        configs = config.by_animal()
        posts = {animal: partial(_post_for, animal, post) for animal in configs}
        self._has_rules = any(each.rules for each in configs.values())
        self.pages = {animal: MainWindow(each, posts[animal]) for animal, each in configs.items()}
        self.rows = {name: Row(name, page, posts[name], self._has_rules) for name, page in self.pages.items()}
        self._latest = {animal: page.latest for animal, page in self.pages.items()}
        self._source = Label(colour=MUTED)
        self._span = Label(colour=MUTED)
        self._health = PhraseBar()
        self._overview = self._build_overview(config.rig)
        self._strip = self._build_strip()
        self._stack = QStackedWidget()
        for widget in self._overview, *self.pages.values():
            self._stack.addWidget(widget)
        for animal, row in self.rows.items():
            row.opened.connect(partial(self.open, animal))
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addWidget(self._strip)
        column.addWidget(self._stack, 1)
        self.resize(self.screen().availableSize().boundedTo(QSize(1600, 900)))
        self.open("")

    @property
    def shown(self) -> str:
        """The animal that is shown in full, or "" on the board."""
        return next((name for name, page in self.pages.items() if page is self._stack.currentWidget()), "")

    def open(self, animal: str) -> None:
        self._stack.setCurrentWidget(self.pages.get(animal, self._overview))
        self._strip.setVisible(bool(animal))
        if animal:
            # The second half of a double click on the board must not land on Arm.
            (arm := self.pages[animal].header.arm).blockSignals(True)
            QTimer.singleShot(QApplication.doubleClickInterval(), arm, lambda: arm.blockSignals(False))
        self._drawn_at = 0.0

    def draw(self, everything: bool = False) -> None:
        if self.isMinimized() and not everything:
            return
        shown = self.shown
        if shown:
            self.pages[shown].draw(everything)
        if everything or time.monotonic() - self._drawn_at >= _INTERVAL_S:
            self._drawn_at = time.monotonic()
            if shown:
                self._draw_strip(shown)
            else:
                self._draw_overview()

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self.close_guard.allows_closing(list(self._latest.values())):
            event.ignore()
            return
        self._post(Command("stop", "window"))
        self.closing.emit()

    def _build_overview(self, rig: str) -> QWidget:
        overview = QWidget()
        title = Label(rig)
        title.setFont(font(15, bold=True))
        self.marker = QLineEdit(placeholderText="A marker for all, then Enter", maxLength=MAX_MARKER_LENGTH)
        self.marker.setFixedWidth(200)
        self.marker.returnPressed.connect(self._mark)
        self.disarm = _button("Disarm all (Esc)")
        self.disarm.clicked.connect(lambda: self._post(Command("disarm", "window")))
        QShortcut(Qt.Key.Key_Escape, overview).activated.connect(self.disarm.click)
        top = QHBoxLayout()
        top.setSpacing(10)
        top.addWidget(title)
        top.addWidget(self._source)
        top.addStretch()
        if self._has_rules:
            top.addWidget(self.disarm)
        top.addWidget(self.marker)

        headings = QHBoxLayout()
        headings.setContentsMargins(board_row.MARGIN_PX, 0, board_row.MARGIN_PX, 0)
        headings.setSpacing(board_row.SPACING_PX)
        headings.addWidget(_heading("Animal", board_row.NAME_PX))
        headings.addWidget(_heading("State", board_row.STATE_PX))
        headings.addWidget(self._span, 1)
        headings.addWidget(_heading("Highest MI", board_row.MI_PX))
        headings.addWidget(_heading("Signal and outputs", board_row.SIGNAL_PX))
        if self._has_rules:
            headings.addWidget(_heading("Triggers", board_row.ARMING_PX))
        rows = QVBoxLayout(sheet := QWidget())
        rows.setContentsMargins(0, 0, 0, 0)
        rows.setSpacing(3)
        rows.addLayout(headings)
        for row in self.rows.values():
            rows.addWidget(row, 100)
        rows.addStretch(1)
        scroller = QScrollArea(widgetResizable=True)
        scroller.setFrameShape(QScrollArea.Shape.NoFrame)
        scroller.setWidget(sheet)

        column = QVBoxLayout(overview)
        column.setContentsMargins(10, 7, 10, 6)
        column.setSpacing(5)
        column.addLayout(top)
        column.addWidget(scroller, 1)
        column.addWidget(self._health)
        return overview

    def _build_strip(self) -> QWidget:
        """A row of tabs above an animal's page, so that the others' trouble stays in sight."""
        row = QHBoxLayout(strip := QWidget())
        row.setContentsMargins(10, 5, 10, 0)
        row.setSpacing(4)
        self.tabs = {"": _button("◀ All animals")} | {animal: _button(animal) for animal in self.pages}
        for animal, button in self.tabs.items():
            button.clicked.connect(partial(self._open_by_tab, animal))
            if animal:
                button.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
                button.setMaximumWidth(160)
            row.addWidget(button, 100 if animal else 0)
        row.addStretch(1)
        return strip

    def _open_by_tab(self, animal: str, _is_checked: bool = False) -> None:
        self.open(animal)

    def _draw_overview(self) -> None:
        first = next(iter(self._latest.values()))
        now_s = max(latest.time_s for latest in self._latest.values())
        span_s = next((span_s for span_s in _SPANS_S if now_s <= span_s), _SPANS_S[-1])
        for row in self.rows.values():
            row.draw(max(now_s - span_s, 0), span_s)
        self._span.say(f"States over {duration(span_s)}. Click an animal to see it in full.")
        is_simulated = bool(first.layout and first.layout.source.simulated)
        source = source_text(first.layout) if first.layout else first.state_reason
        if is_simulated:
            self._source.say(f"{source} (SIMULATED: not real animals)", WARNING)
        else:
            self._source.say(source, MUTED)
        self._health.say([(clock(now_s), True), *shared_conditions(self._latest)])

    def _draw_strip(self, shown: str) -> None:
        for animal, latest in self._latest.items():
            fill = STATE_COLOURS[latest.state]
            ink = text_colour_on(latest.state)
            if latest.loss:
                fill, ink = DANGER, "#FFFFFF"
            outline = DANGER if latest.is_armed else BACKGROUND
            if animal == shown:
                outline = TEXT
            style = f"background: {fill}; color: {ink}; border: 2px solid {outline}; {_TAB_SHAPE}"
            tab = self.tabs[animal]
            _, is_well = trust(latest)
            name = animal.replace("&", "&&")
            tab.setText(name if is_well else f"⚠ {name}")
            if style != tab.styleSheet():
                tab.setStyleSheet(style)

    def _mark(self) -> None:
        if text := self.marker.text().strip():
            self._post(Command("mark", "window", text))
        self.marker.clear()


def _post_for(animal: str, post: Post, message: Command | Event) -> None:
    post(replace(message, animal=animal) if isinstance(message, Command) else message)


def _heading(text: str, width_px: int) -> Label:
    label = Label(text, MUTED)
    label.setFixedWidth(width_px)
    return label


def _button(text: str) -> QPushButton:
    button = QPushButton(text.replace("&", "&&"))
    button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    return button
