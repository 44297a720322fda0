"""The frame around the panels: source, banner, alert log and health."""

import contextlib
import time
from pathlib import Path

from PySide6.QtCore import QByteArray, QSettings, QSize, Qt, Signal
from PySide6.QtGui import QCloseEvent, QColor, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QLabel, QStackedWidget, QVBoxLayout, QWidget

from rtcfc.config import Config
from rtcfc.events import Event, Started
from rtcfc.events.layout import Layout
from rtcfc.outputs.base import Command, Post
from rtcfc.ui.latest import Latest
from rtcfc.ui.window.banner import Banner
from rtcfc.ui.window.close_guard import CloseGuard
from rtcfc.ui.window.header import Header
from rtcfc.ui.window.log import AlertLog, PhraseBar
from rtcfc.ui.window.session import Session
from rtcfc.ui.window.style import DANGER, font
from rtcfc.ui.window.workspace import DOWN, Workspace, split
from rtcfc.ui.wording import clock, run_title

_TEXT_INTERVAL_S = 0.2
_FRAME_PX = 5


class MainWindow(QWidget):
    """Give it events with `note`, and call `draw` once a frame."""

    closing = Signal()

    def __init__(self, config: Config, post: Post) -> None:
        super().__init__()
        self.setWindowTitle(f"rtcfc: {run_title(config)}")
        self.latest = Latest(config)
        self.workspace: Workspace | None = None
        self.banner = Banner(self.latest)
        self.log = AlertLog()
        self.health = PhraseBar()
        self.whereabouts, self.close_guard = PhraseBar(), CloseGuard(self)
        self.header = Header(self.latest, post)
        self._is_framed = False
        self._post = post
        self._text_drawn_at = 0.0
        self._settings = QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "rtcfc", "window")

        self.waiting = QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=True, margin=40)
        self.waiting.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.waiting.setFont(font(20))
        self._pages = QStackedWidget()
        self._pages.addWidget(self.waiting)
        body = split("log", DOWN, (self._pages, 91), (self.log, 9))
        column = QVBoxLayout(self)
        column.setContentsMargins(10, 7, 10, 6)
        column.setSpacing(5)
        column.addWidget(self.header)
        column.addWidget(self.banner)
        column.addWidget(self.whereabouts)
        column.addWidget(body, 1)
        column.addWidget(self.health)
        self.resize(self.screen().availableSize().boundedTo(QSize(1600, 900)))
        if isinstance(geometry := self._settings.value("geometry"), QByteArray):
            self.restoreGeometry(geometry)

    def note(self, event: Event) -> None:
        self.latest.note(event)
        self.log.note(event)
        if isinstance(event, Started):
            self._start(event.layout)
        elif self.workspace:
            self.workspace.note(event)

    def draw(self, everything: bool = False) -> None:
        if self.isMinimized() and not everything:
            return
        if everything or time.monotonic() - self._text_drawn_at >= _TEXT_INTERVAL_S:
            self._text_drawn_at = time.monotonic()
            self.banner.draw(self.workspace.session if self.workspace else None)
            self.header.draw()
            self.whereabouts.say(self.latest.whereabouts)
            self.health.say([(clock(self.latest.time_s), True), *self.latest.conditions])
            if self._is_framed != self.latest.is_armed:
                self._is_framed = self.latest.is_armed
                self.update()
            if self.workspace is None:
                self.waiting.setText(self.latest.state_reason)
        if self.workspace:
            self.workspace.draw(everything)

    def save_picture(self, path: Path) -> None:
        """Leave a picture in a run folder, unless no run ever started or the disk will not take it."""
        if self.workspace and not path.exists():
            self.draw(everything=True)
            unfinished = path.with_suffix(".tmp")
            with contextlib.suppress(OSError):
                if self.grab().save(str(unfinished), "PNG"):
                    unfinished.replace(path)
                unfinished.unlink(missing_ok=True)

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self.close_guard.allows_closing([self.latest]):
            event.ignore()
            return
        self._post(Command("stop", "window"))
        self._settings.setValue("geometry", self.saveGeometry())
        if self.workspace:
            self.workspace.remember(self._settings)
        self._settings.sync()
        self.closing.emit()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self._is_framed:
            with QPainter(self) as painter:
                painter.setPen(QPen(QColor(DANGER), 2 * _FRAME_PX))
                painter.drawRect(self.rect())

    def _start(self, layout: Layout) -> None:
        if self.workspace:
            self.workspace.remember(self._settings)
            self.workspace.release()
            self._pages.removeWidget(self.workspace)
            self.workspace.deleteLater()
        self.workspace = Workspace(Session(self.latest, layout))
        self.workspace.restore(self._settings)
        self._pages.setCurrentIndex(self._pages.addWidget(self.workspace))
