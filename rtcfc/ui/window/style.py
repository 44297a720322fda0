"""The look of the window, and labels that show users' text as it is."""

import html

import pyqtgraph as pg
from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QColor, QFont, QPainter, QPaintEvent, QPalette, QResizeEvent
from PySide6.QtWidgets import QApplication, QLabel, QScrollArea, QSizePolicy, QWidget

# Dark, because the animal's lights are off for half of the recording.
BACKGROUND = "#14171C"
SURFACE = "#1E232B"
BORDER = "#39414D"
TEXT = "#E6E9EE"
MUTED = "#A0A9B6"
ACCENT = "#56B4E9"
WARNING = "#FFC857"
WELL = "#5FD0A0"
DANGER = "#D7191C"
SLOW_WAVE = "#DDCC77"

_STYLE_SHEET = f"""
QTabWidget::pane {{ border: 0; border-top: 1px solid {BORDER}; }}
QTabBar::tab {{ padding: 6px 16px; color: {MUTED}; border-bottom: 2px solid transparent; }}
QTabBar::tab:selected {{ color: {TEXT}; border-bottom-color: {ACCENT}; }}
QPlainTextEdit {{ border: 0; background: {SURFACE}; }}
QStatusBar::item {{ border: 0; }}
QSplitter::handle {{ background: {BACKGROUND}; }}
QRadioButton::indicator, QCheckBox::indicator, QTableWidget::indicator {{
    width: 14px; height: 14px; border: 1px solid {MUTED}; border-radius: 3px;
}}
QRadioButton::indicator {{ border-radius: 8px; }}
QRadioButton::indicator:checked, QCheckBox::indicator:checked, QTableWidget::indicator:checked {{
    background: {ACCENT};
}}
"""
MAIN_BUTTON_STYLE = f"""
QPushButton {{ background: #0072B2; color: white; font: bold 16px; border-radius: 5px; padding: 8px 44px }}
QPushButton:hover {{ background: #1585C5 }}
QPushButton:disabled {{ background: {BORDER}; color: {MUTED} }}
"""


def application() -> QApplication:
    if isinstance(running := QApplication.instance(), QApplication):
        return running
    app = QApplication(["rtcfc"])
    app.setStyle("Fusion")
    palette = QPalette(QColor("#2A303A"), QColor(BACKGROUND))
    role = QPalette.ColorRole
    for colour, roles in [
        (TEXT, [role.WindowText, role.Text, role.ButtonText, role.ToolTipText]),
        (SURFACE, [role.Base, role.AlternateBase, role.ToolTipBase]),
        (MUTED, [role.PlaceholderText]),
        ("#0072B2", [role.Highlight]),
    ]:
        for each in roles:
            palette.setColor(each, QColor(colour))
    palette.setColor(QPalette.ColorGroup.Disabled, role.ButtonText, QColor("#6A7380"))
    app.setPalette(palette)
    app.setStyleSheet(_STYLE_SHEET)
    pg.setConfigOptions(background=BACKGROUND, foreground=MUTED, imageAxisOrder="row-major")
    return app


def font(pixels: int, bold: bool = False) -> QFont:
    sized = QFont(QApplication.font())
    sized.setPixelSize(pixels)
    sized.setBold(bold)
    return sized


def scrolling(sheet: QWidget) -> QScrollArea:
    """Lets `sheet` scroll up and down where the screen is too low for it."""
    area = QScrollArea(widgetResizable=True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(sheet)
    return area


def coloured(text: str, colour: str = TEXT) -> str:
    """Markup for pyqtgraph, which reads every title and label as HTML."""
    return f'<span style="color: {colour}">{html.escape(text)}</span>'


class Label(QLabel):
    """Plain text that never widens the window. It wraps over up to `n_lines`, then ends in an ellipsis."""

    def __init__(self, text: str = "", colour: str = TEXT, n_lines: int = 1) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
        self._colour, self._max_lines = colour, n_lines
        self._n_lines = 1
        self.say(text)

    def say(self, text: str, colour: str | None = None) -> None:
        if colour and colour != self._colour:
            self._colour = colour
            self.update()
        if text != self.text():
            self.setText(text)
            self.setToolTip(f"<p>{html.escape(text)}</p>" if len(text) > 30 else "")
            self._count_lines()

    @property
    def shown_text(self) -> str:
        if self._lines_for(self.text()) <= self._max_lines:
            return self.text()
        # Wrapping wastes the end of each line but the last.
        for room in 1 + 0.8 * (self._max_lines - 1), 1:
            room_px = round(room * self.width())
            text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, room_px)
            if self._lines_for(text) <= self._max_lines:
                break
        return text

    def sizeHint(self) -> QSize:
        return QSize(self.fontMetrics().horizontalAdvance(self.text()) + 2, self.minimumSizeHint().height())

    def minimumSizeHint(self) -> QSize:
        return QSize(0, self._n_lines * self.fontMetrics().height())

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._count_lines()

    def paintEvent(self, event: QPaintEvent) -> None:
        wrapping = Qt.TextFlag.TextWordWrap if self._max_lines > 1 else Qt.TextFlag.TextSingleLine
        with QPainter(self) as painter:
            painter.setPen(QColor(self._colour))
            painter.drawText(self.rect(), self.alignment() | wrapping, self.shown_text)

    def _count_lines(self) -> None:
        if (n_lines := min(self._lines_for(self.text()), self._max_lines)) != self._n_lines:
            self._n_lines = n_lines
            self.updateGeometry()

    def _lines_for(self, text: str) -> int:
        metrics = self.fontMetrics()
        box = metrics.boundingRect(0, 0, self.width(), 0, Qt.TextFlag.TextWordWrap, text)
        if box.width() > self.width():
            return self._max_lines + 1  # One word is too long for a line.
        return max(round(box.height() / metrics.height()), 1)
