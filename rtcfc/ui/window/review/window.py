"""The window, its keys and its menus."""

import signal
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtCore import QSize, Qt, QTimer
from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import (
    QHBoxLayout,
    QInputDialog,
    QMenuBar,
    QPushButton,
    QScrollBar,
    QSplitter,
    QVBoxLayout,
    QWidget,
)

from rtcfc.events import STATES, Fault
from rtcfc.palette import STATE_NAMES
from rtcfc.run_folder import Run, open_run
from rtcfc.run_folder.markers import add_marker, added_markers, remove_markers
from rtcfc.scoring.doubts import REASONS, stretches
from rtcfc.scoring.editing import Editor
from rtcfc.ui.window.controls import picker
from rtcfc.ui.window.review.logs import RunLogs
from rtcfc.ui.window.review.panels import OverviewPanel, StoredTracePanel
from rtcfc.ui.window.review.session import ReviewSession, Shown
from rtcfc.ui.window.style import MUTED, TEXT, WARNING, Label, application
from rtcfc.ui.wording import clock, duration, one_line
from rtcfc_streams import InputError, Marker

_FRAME_MS = 15
_QUICK_OPENING_S = 0.3
_STATE_KEYS = dict(zip(STATES, ["A 1", "Q 2", "N 3", "R 4", "U 0"], strict=True))
_HINT = (
    "Score: A active, Q quiet, N NREM, R REM, U unknown, Enter confirms, Ctrl+Z undoes.   "
    "D next doubt.   M marker.   ← → move, with Shift select.   Wheel zooms, drag scrolls."
)


SaveFigure = Callable[[Run, str, float, float], Path]
"""Takes a channel and two times. The command supplies it, since figures belong to a layer above this."""


class ReviewWindow(QWidget):
    """One run, with the keys that score it."""

    def __init__(
        self,
        logs: RunLogs,
        editor: Editor,
        epoch_s: int,
        save_figure: SaveFigure | None = None,
        shown: Shown | None = None,
    ) -> None:
        super().__init__()
        self._save_figure = save_figure
        self.setWindowTitle(f"rtcfc review: {one_line(logs.run.path.resolve().name)}")
        self.session = session = ReviewSession(logs, editor, epoch_s, shown or Shown())
        self.overview = OverviewPanel(session)
        self.traces = StoredTracePanel(session)
        self.scoring = Label()
        self.selected = Label()
        self.hint = Label(_HINT, MUTED)
        self._signal_message = Label("", MUTED)
        self._drawn: object = None
        self._trouble, self._hint = "", _HINT

        channels = picker(list(session.layout.neural), 12)
        channels.setCurrentText(session.channel)
        channels.currentIndexChanged.connect(lambda index: session.pick_channel(session.layout.neural[index]))
        self._scroll = QScrollBar(Qt.Orientation.Horizontal)
        self._scroll.valueChanged.connect(
            lambda at_s: session.history.show(at_s, at_s + session.history.span_s)
        )
        for widget in channels, self.overview.canvas, self.traces.canvas:
            widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)

        top = QHBoxLayout()
        top.addWidget(self._menus())
        top.addSpacing(16)
        top.addWidget(self.scoring, 1)
        top.addWidget(Label("Channel", MUTED))
        top.addWidget(channels)
        self.overview.box.addWidget(self._scroll)
        self.overview.box.addSpacing(4)
        self.overview.box.addWidget(self.selected)
        body = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        body.addWidget(self.overview)
        body.addWidget(self.traces)
        body.setSizes([6400, 3600])
        column = QVBoxLayout(self)
        column.setContentsMargins(10, 4, 10, 6)
        column.setSpacing(4)
        column.addLayout(top)
        column.addWidget(body, 1)
        column.addWidget(self._signal_message)
        column.addWidget(self.hint)
        session.opening.wait(_QUICK_OPENING_S)

    def draw(self) -> None:
        """Call it once a frame. It costs nothing unless something has changed."""
        session = self.session
        moves = session.history.n_moves, session.traces.n_moves, session.selected_s, self.overview.size()
        shown = moves, session.editor.scoring, self.traces.selection(), self._trouble, self._hint
        shown_notes = session.shows_clock, len(session.markers)
        if (shown, shown_notes) == self._drawn and session.is_loaded:
            return
        self._drawn = shown, shown_notes
        session.load_more()
        self.traces.setVisible(session.has_signal)
        self._signal_message.setVisible(not session.has_signal)
        self._signal_message.say(session.signal_message)
        try:
            self.overview.refresh()
            if session.has_signal:
                self.traces.refresh()
        except InputError as error:
            session.has_signal, session.signal_message = False, f"The signal cannot be shown. {error}"
            session.spectra.forget()
            self._drawn = None
        self._scroll.blockSignals(True)
        self._scroll.setRange(0, round(session.logs.n_seconds - session.history.span_s))
        self._scroll.setPageStep(round(session.history.span_s))
        self._scroll.setSingleStep(max(round(session.history.span_s / 10), 1))
        self._scroll.setValue(round(session.history.range_s[0]))
        self._scroll.blockSignals(False)
        n_doubts = len(stretches(session.doubts > 0)[0])
        self.scoring.say(f"This is {session.description}. Doubtful stretches: {n_doubts:,}.")
        self.selected.say(self._describe_selection())
        self.hint.say(self._trouble or self._hint, WARNING if self._trouble else MUTED)

    def _menus(self) -> QMenuBar:
        session = self.session
        scores = [
            (STATE_NAMES[state], keys, partial(self._rescore, state)) for state, keys in _STATE_KEYS.items()
        ]
        menus: dict[str, list[tuple[str, str, Callable[[], object]]]] = {
            "&Score": [
                *scores,
                ("Waking, split as it was live", "W", partial(self._rescore, "wake")),
                ("Confirm as it is", "Return Enter", partial(self._rescore, None)),
                ("Undo", "Ctrl+Z Z", partial(self._take_back, session.editor.undo)),
                ("Redo", "Ctrl+Shift+Z Ctrl+Y", partial(self._take_back, session.editor.redo)),
            ],
            "&Markers": [
                ("Add a marker at the last click", "M", self._add_marker),
                ("Remove the added markers in the selection", "Shift+M", self._remove_markers),
            ],
            "&Go": [
                ("Next doubtful stretch", "D", partial(self._go_to_doubt, 1)),
                ("Previous doubtful stretch", "Shift+D", partial(self._go_to_doubt, -1)),
                ("Next epoch", "Right", partial(self._step, 1)),
                ("Previous epoch", "Left", partial(self._step, -1)),
                ("Select an epoch later", "Shift+Right", partial(self._extend, 1)),
                ("Select an epoch earlier", "Shift+Left", partial(self._extend, -1)),
                ("Next bout", "Ctrl+Right", lambda: session.select(*session.bout_at(session.selected_s[1]))),
                (
                    "Previous bout",
                    "Ctrl+Left",
                    lambda: session.select(*session.bout_at(session.selected_s[0] - 1)),
                ),
                ("Next page", "PgDown", partial(self._turn_page, 1)),
                ("Previous page", "PgUp", partial(self._turn_page, -1)),
            ],
            "&View": [
                ("Zoom in", "+ =", partial(self._zoom, 0.5)),
                ("Zoom out", "-", partial(self._zoom, 2)),
                ("Whole run", "Home", lambda: session.history.show(0, session.logs.n_seconds)),
                ("Larger traces", "Up", lambda: setattr(session, "gain", min(session.gain * 1.5, 100))),
                ("Smaller traces", "Down", lambda: setattr(session, "gain", max(session.gain / 1.5, 0.01))),
                ("Filtered traces", "B", lambda: setattr(session, "shows_bands", not session.shows_bands)),
                ("MI", "I", lambda: setattr(session.shown, "mi", not session.shown.mi)),
                ("Triggers", "G", lambda: setattr(session.shown, "triggers", not session.shown.triggers)),
                ("Time of day", "T", self._switch_clock),
                ("Save the traces on screen as a figure", "F", self._save_traces),
            ],
        }
        bar = QMenuBar(nativeMenuBar=False)
        bar.setStyleSheet(f"QMenuBar {{ color: {TEXT}; background: transparent; }}")
        for title, entries in menus.items():
            menu = bar.addMenu(title)
            for name, keys, act in entries:
                action = menu.addAction(name)
                action.setShortcuts([QKeySequence(key) for key in keys.split()])
                action.triggered.connect(partial(self._act, act))
        return bar

    def _act(self, act: Callable[[], object], *_: object) -> None:
        self._trouble, self._hint = "", _HINT
        before = self.session.editor.scoring
        try:
            act()
        except InputError as error:
            self._trouble = f"That edit was not made. {error}"
        if self.session.editor.scoring is not before:
            self.session.follow_scoring()

    def _rescore(self, state: str | None) -> None:
        self.session.editor.rescore(*self.session.selected_s, state)
        self._step(1)

    def _take_back(self, step: Callable[[], tuple[int, int] | None]) -> None:
        if changed_s := step():
            self.session.select(*changed_s)
        else:
            self._trouble = "There is no such edit since this window opened."

    def _step(self, direction: int) -> None:
        """To the epoch beside the selection, or to the rest of the one in which that ends."""
        session = self.session
        start_s, stop_s = session.selected_s
        time_s = stop_s if direction > 0 else start_s - 1
        session.select_epochs(time_s, time_s)
        if direction > 0 and stop_s < session.selected_s[1]:
            session.selected_s = stop_s, session.selected_s[1]

    def _extend(self, direction: int) -> None:
        session = self.session
        session.select_epochs(session.anchor_s, session.cursor_s + direction * session.epoch_s)

    def _turn_page(self, direction: int) -> None:
        session = self.session
        time_s = session.cursor_s + direction * max(session.traces.span_s, session.epoch_s)
        session.select_epochs(time_s, time_s)

    def _zoom(self, factor: float) -> None:
        self.session.history.centre_on(sum(self.session.selected_s) / 2, factor * self.session.history.span_s)

    def _go_to_doubt(self, direction: int) -> None:
        session = self.session
        starts_s, stops_s = stretches(session.doubts > 0)
        found = list(zip(starts_s.tolist(), stops_s.tolist(), strict=True))[::direction]
        if not found:
            self._trouble = "No doubtful stretch is left."
            return
        start_s, _ = session.selected_s
        ahead = (
            each for each in found if each != session.selected_s and (each[0] >= start_s) == (direction > 0)
        )
        session.select(*next(ahead, found[0]))

    def _describe_selection(self) -> str:
        session, (start_s, stop_s) = self.session, self.session.selected_s
        here = slice(start_s, stop_s)

        def names(states: np.ndarray) -> str:
            return ", ".join(STATE_NAMES[state] for state in STATES if state in states[here])

        scored = names(session.editor.scoring.states)
        live = names(session.logs.live.states)
        phrases = [
            f"{clock(start_s)}{self._time_of_day(start_s)}, for {duration(stop_s - start_s)}: {scored}"
        ]
        if live != scored:
            phrases.append(f"Live: {live}")
        phrases += [f"In doubt, as {REASONS[reason]}" for reason in np.unique(session.doubts[here]) if reason]
        phrases += [
            f"{session.channel} {Fault(each).reason}" for each in np.unique(session.faults[here]) if each
        ]
        return ".   ".join(phrases) + "."

    def _time_of_day(self, time_s: float) -> str:
        moment = self.session.moment(time_s)
        return f" ({moment:%a %H:%M:%S})" if moment else ""

    def _switch_clock(self) -> None:
        if self.session.moment(0) is None:
            self._trouble = "This run does not know the time of day at which it began."
        else:
            self.session.shows_clock = not self.session.shows_clock

    def _save_traces(self) -> None:
        session = self.session
        if self._save_figure is None or not session.has_signal:
            self._trouble = "There are no traces to save."
            return
        try:
            path = self._save_figure(session.logs.run, session.channel, *session.trace_range_s)
        except (InputError, OSError) as error:
            self._trouble = one_line(f"The figure was not saved. {error}")
        else:
            self._hint = one_line(f"Saved as PDF, SVG and PNG: {path}")

    def _add_marker(self) -> None:
        time_s = round(self.session.cursor_s, 1)
        question = f"The marker at {clock(time_s)}{self._time_of_day(time_s)}:"
        text, is_given = QInputDialog.getText(self, "Add a marker", question)
        if is_given and text.strip():
            add_marker(self.session.logs.run.path, Marker(time_s, text.strip()))
            self.session.follow_markers()

    def _remove_markers(self) -> None:
        run_path = self.session.logs.run.path
        start_s, stop_s = self.session.selected_s
        selected = [marker for marker in added_markers(run_path) if start_s <= marker.time_s < stop_s]
        if not selected:
            self._trouble = "No marker was added in the selection. Those of the live run stay."
            return
        remove_markers(run_path, selected)
        self.session.follow_markers()


class RunBrowser(QWidget):
    """Shows one run at a time. With several, a list at the top picks among them."""

    def __init__(
        self,
        runs: dict[str, Path],
        first: RunLogs,
        epoch_s: int,
        save_figure: SaveFigure | None = None,
        shown: Shown | None = None,
    ) -> None:
        super().__init__()
        self._paths = list(runs.values())
        self._epoch_s = epoch_s
        self._save_figure = save_figure
        self._shown = shown or Shown()
        self.editors: dict[Path, Editor] = {}
        """Of each run that has been shown."""
        self.picker = picker([one_line(name) for name in runs], 24)
        self.picker.setCurrentIndex(self._paths.index(first.run.path))
        self.picker.currentIndexChanged.connect(self._pick)
        self.next = QPushButton("Next run")
        self.next.clicked.connect(self._pick_next)
        self.trouble = Label(colour=WARNING)
        top = QWidget()
        row = QHBoxLayout(top)
        row.setContentsMargins(10, 4, 10, 0)
        row.addWidget(Label("Run", MUTED))
        for widget in self.picker, self.next:
            widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            row.addWidget(widget)
        row.addWidget(self.trouble, 1)
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.setSpacing(0)
        self._column.addWidget(top)
        top.setVisible(len(runs) > 1)
        self.page = self._add_page(first)
        self.resize(self.screen().availableSize().boundedTo(QSize(1600, 900)))

    def _add_page(self, logs: RunLogs) -> ReviewWindow:
        self.editors[logs.run.path] = editor = Editor(logs.run, logs.live)
        page = ReviewWindow(logs, editor, self._epoch_s, self._save_figure, self._shown)
        self.setWindowTitle(page.windowTitle())
        self._column.addWidget(page, 1)
        return page

    def _pick_next(self) -> None:
        self.picker.setCurrentIndex((self.picker.currentIndex() + 1) % len(self._paths))

    def _pick(self, index: int) -> None:
        self.page.hide()
        try:
            page = self._add_page(RunLogs(open_run(self._paths[index])))
        except InputError as error:
            self.trouble.say(one_line(str(error)))
            return
        self.trouble.say("")
        self.page.deleteLater()
        self.page = page


def review(
    runs: dict[str, Path],
    first: RunLogs,
    epoch_s: int,
    save_figure: SaveFigure | None = None,
    shown: Shown | None = None,
) -> dict[Path, Editor]:
    """Show the runs until the window is closed, or Ctrl+C. Returns the editors of those that were shown."""
    app = application()
    browser = RunBrowser(runs, first, epoch_s, save_figure, shown)
    browser.show()
    timer = QTimer(interval=_FRAME_MS)
    timer.timeout.connect(lambda: browser.page.draw())
    timer.start()
    signal.signal(signal.SIGINT, lambda *_: app.quit())
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, lambda *_: app.quit())
    app.exec()
    return browser.editors
