"""The pickers beside the tabs."""

from functools import partial

from PySide6.QtWidgets import QCheckBox, QComboBox, QHBoxLayout, QMenu, QPushButton, QWidget

from rtcfc.palette import pair_name
from rtcfc.ui.window.history import SPANS_S
from rtcfc.ui.window.session import Session
from rtcfc.ui.window.style import MUTED, WARNING, Label
from rtcfc.ui.wording import duration


def picker(items: list[str], characters: int) -> QComboBox:
    box = QComboBox(maxVisibleItems=20, minimumContentsLength=characters)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setStyleSheet("combobox-popup: 0")  # A list that scrolls, not one as tall as the screen.
    box.addItems(items)
    return box


class Controls(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.channel = picker(list(session.layout.neural), 12)
        self.channel.currentIndexChanged.connect(self._pick_channel)
        self.span = picker([duration(span_s).replace("60 s", "1 min") for span_s in SPANS_S], 6)
        self.span.setCurrentIndex(SPANS_S.index(int(session.history.span_s)))
        self.span.currentIndexChanged.connect(self._pick_span)
        self.clock = QCheckBox("Clock")
        self.clock.setToolTip("Show the time of day on the time axes")
        self.clock.toggled.connect(self._show_clock)
        self.back = QPushButton("Back to live")
        self.back.hide()
        self.back.setStyleSheet(f"background: {WARNING}; color: black; font-weight: bold")
        self.back.clicked.connect(self._go_home)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 3)
        row.addWidget(self.back)
        if len(session.layout.pairs) > 2:
            row.addWidget(self._pair_menu())
        for name, box in [("Channel", self.channel), ("History", self.span)]:
            row.addSpacing(8)
            row.addWidget(Label(name, MUTED))
            row.addWidget(box)
        row.addWidget(self.clock)

    def draw(self) -> None:
        """Follow a channel that was picked by clicking a plot."""
        self.channel.setCurrentIndex(self._session.column(self._session.channel))
        self.back.setVisible(not (self._session.history.is_home and self._session.traces.is_home))

    def _go_home(self) -> None:
        self._session.history.go_home()
        self._session.traces.go_home()

    def _pair_menu(self) -> QPushButton:
        button = QPushButton("Pairs")
        menu = QMenu(button)
        for pair in self._session.layout.pairs:
            action = menu.addAction(pair_name(pair.name).replace("&", "&&"))
            action.setCheckable(True)
            action.setChecked(pair.name in self._session.shown_pairs)
            action.toggled.connect(partial(self._toggle_pair, pair.name))
        button.setMenu(menu)
        return button

    def _toggle_pair(self, name: str, _is_checked: bool) -> None:
        self._session.shown_pairs ^= {name}

    def _pick_channel(self, index: int) -> None:
        self._session.channel = self._session.layout.neural[index]

    def _show_clock(self, is_shown: bool) -> None:
        self._session.shows_clock = is_shown

    def _pick_span(self, index: int) -> None:
        self._session.history.home_span_s = SPANS_S[index]
        self._session.history.go_home()
