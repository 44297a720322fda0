"""The window of `rtcfc gui`: a tab that sets up and starts the monitor, and a tab of the runs."""

from pathlib import Path

from PySide6.QtCore import QSize, Qt, Signal
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QHBoxLayout, QMessageBox, QPushButton, QTabWidget, QVBoxLayout, QWidget

from rtcfc.ui.home.listing import Warnings
from rtcfc.ui.home.runs_page import RunsPage
from rtcfc.ui.jobs import Job
from rtcfc.ui.setup.document import Document
from rtcfc.ui.setup.signals import SignalChoice
from rtcfc.ui.setup.window import OutputCheck, SetupWindow
from rtcfc.ui.window.style import MUTED, WARNING, WELL, Label
from rtcfc.ui.wording import one_line
from rtcfc_streams import InputError

_SETUP_TAB, _RUNS_TAB = 0, 1
_MONITORING = "The monitor is running in its own window. Closing this one leaves it running."


class HomeWindow(QTabWidget):
    """Call `draw` about ten times a second."""

    closing = Signal()

    def __init__(
        self,
        config_path: Path,
        first: SignalChoice | None,
        monitor_options: list[str],
        check_output: OutputCheck,
        warnings_of: Warnings,
    ) -> None:
        super().__init__()
        self._folder, self._monitor_options = config_path.parent, monitor_options
        self._config_path, self._first, self._check_output = config_path, first, check_output
        self.setWindowTitle(f"rtcfc: {self._folder}")
        self.monitor: Job | None = None
        self.setup: SetupWindow | None = None
        """Made when its tab is first shown, since it connects to the rig."""
        self._setup_trouble = Label(colour=WARNING, n_lines=6)
        self._setup_trouble.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._setup_tab = QVBoxLayout(page := QWidget())
        self._setup_tab.setContentsMargins(0, 0, 0, 0)
        self._setup_tab.addWidget(self._setup_trouble)
        self.addTab(page, "Set up and start")
        self.runs = RunsPage(self._folder, warnings_of)
        self.addTab(self.runs, "Runs")
        self._add_monitor_line()
        self.setCurrentIndex(_RUNS_TAB if first is None and (self._folder / "runs").is_dir() else _SETUP_TAB)
        self.currentChanged.connect(self._follow_tab)
        self._follow_tab()
        self.resize(self.screen().availableSize().boundedTo(QSize(1366, 768)))

    def draw(self) -> None:
        if self.monitor and (status := self.monitor.poll()) is not None:
            self._finish_monitor(self.monitor, status)
        if self.setup and self.currentIndex() == _SETUP_TAB:
            self.setup.draw()
        self.runs.draw()

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.setup:
            self.setup.close()
        self.runs.queue.stop()
        self.closing.emit()

    def _add_monitor_line(self) -> None:
        self.status = Label(colour=MUTED)
        self.status.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.status.setFixedWidth(640)
        self.end = QPushButton("End the run…")
        self.end.setEnabled(False)
        question = QMessageBox(QMessageBox.Icon.Warning, "End the run?", "It cannot be resumed.", parent=self)
        self.agree = question.addButton("End the run", QMessageBox.ButtonRole.DestructiveRole)
        question.setDefaultButton(question.addButton("Keep running", QMessageBox.ButtonRole.RejectRole))
        self.end.clicked.connect(question.show)
        self.agree.clicked.connect(self._end_monitor)
        row = QHBoxLayout(corner := QWidget())
        row.setContentsMargins(0, 2, 8, 2)
        row.addWidget(self.status)
        row.addWidget(self.end)
        self.setCornerWidget(corner)

    def _follow_tab(self) -> None:
        if self.currentIndex() == _RUNS_TAB:
            self.runs.refresh()
            if self.setup:
                self.setup.signal.release()
        elif self.setup:
            self.setup.signal.reconnect()
        else:
            self._open_setup()

    def _open_setup(self) -> None:
        document = Document(self._config_path)
        try:
            stream = document.config().stream
            first = self._first or (SignalChoice(stream, stream) if stream else None)
            self.setup = SetupWindow(document, first, self._check_output)
        except InputError as error:
            self._setup_trouble.say(f"{one_line(str(error))} Mend the file or move it away, and come back.")
            return
        self._setup_trouble.hide()
        self._setup_tab.addWidget(self.setup)
        self.setup.started.connect(self._start_monitor)

    def _start_monitor(self, arguments: list[str]) -> None:
        self.monitor = Job([*arguments, *self._monitor_options], self._folder)
        self.status.say(_MONITORING, WELL)
        self.end.setEnabled(True)
        self.setCurrentIndex(_RUNS_TAB)
        # A second connection to the rig, or a test pulse, could disturb the run.
        self.setTabEnabled(_SETUP_TAB, False)

    def _end_monitor(self) -> None:
        if self.monitor:
            self.monitor.interrupt()

    def _finish_monitor(self, monitor: Job, status: int) -> None:
        self.monitor = None
        self.runs.log.appendPlainText("\n".join(["▶ Monitoring", *monitor.lines]))
        if status:
            self.status.say(one_line(f"⚠ The monitor has stopped: {monitor.error}"), WARNING)
        else:
            self.status.say("The run has ended.", MUTED)
        self.end.setEnabled(False)
        self.setTabEnabled(_SETUP_TAB, True)
        self.runs.refresh()
