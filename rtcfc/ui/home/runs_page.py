"""The page that lists the runs, with a button for each thing that is done to them afterwards."""

import os
from concurrent.futures import Future
from functools import partial
from pathlib import Path

from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QHBoxLayout, QPlainTextEdit, QPushButton, QVBoxLayout, QWidget

from rtcfc.run_folder.finding import name_within
from rtcfc.ui.home.export_dialog import EXPORTS_FOLDER, ExportDialog
from rtcfc.ui.home.listing import REPORT_FILE, RunLister, RunRow, Warnings
from rtcfc.ui.home.run_table import Column, RunTable
from rtcfc.ui.home.study import conditions_of, write_study
from rtcfc.ui.jobs import JobQueue, Task
from rtcfc.ui.window.controls import picker
from rtcfc.ui.window.job_bar import JobBar
from rtcfc.ui.window.style import MUTED, Label
from rtcfc.ui.wording import counted
from rtcfc_streams import InputError
from rtcfc_streams.threads import in_background

_MAX_LOG_LINES = 2000
_HINT = (
    "Type each run's condition in its cell, or drag over several cells first. Double-click a run to open it."
)
_NO_RUNS = "There is no run in this folder yet."


class RunsPage(QWidget):
    """Call `draw` about ten times a second."""

    def __init__(self, folder: Path, warnings_of: Warnings) -> None:
        super().__init__()
        self._folder = folder
        self._lister = RunLister(folder, warnings_of)
        self._listing: Future[list[RunRow]] | None = None
        self._is_stale = True
        self._n_ticked = 0
        self.table = RunTable(folder)
        self.log = QPlainTextEdit(readOnly=True, maximumBlockCount=_MAX_LOG_LINES)
        self.log.setPlaceholderText("What each command says is shown here. Click a warning to read it whole.")
        self.queue = JobQueue(folder, self._note_output)
        self.job_bar = JobBar(self.queue)
        self.hint = Label(colour=MUTED)
        self.reference = picker([], 10)
        self._chosen_reference = ""
        self.reference.textActivated.connect(partial(setattr, self, "_chosen_reference"))
        self.export_dialog = ExportDialog(self)
        self.export_dialog.accepted.connect(self._export)
        actions = {
            "Rescore": partial(self._do_each, "rescore", "Rescoring"),
            "Review": partial(self._do_each, "review", "Reviewing"),
            "Report": self._report,
            "Export…": self.export_dialog.open,
            "Compare": self._compare,
        }
        self.buttons = {text: QPushButton(text) for text in actions}
        for text, act in actions.items():
            self.buttons[text].setMinimumSize(110, 32)
            self.buttons[text].clicked.connect(lambda _=False, act=act: act())
        self.table.changed.connect(self._follow_ticks)
        self.table.failed.connect(self.log.appendPlainText)
        self.table.cellClicked.connect(self._show_warnings)
        self.table.cellDoubleClicked.connect(self._open_run)
        self._lay_out()

    def refresh(self) -> None:
        self._is_stale = True

    def draw(self) -> None:
        self.job_bar.draw()
        # New rows would take away the cell that is being typed in.
        is_typing = self.table.state() == RunTable.State.EditingState
        if self._listing and self._listing.done() and not is_typing:
            self.table.show_rows(self._listing.result())
            self._listing = None
        if self._is_stale and self._listing is None:
            self._is_stale = False
            self._listing = in_background(self._lister.rows)
        for button in self.buttons.values():
            button.setEnabled(self._n_ticked > 0 and not self.queue.is_busy)

    def _lay_out(self) -> None:
        top = QHBoxLayout()
        top.addWidget(self.hint, 1)
        for text, act in [
            ("Tick all", lambda: self.table.tick_all(True)),
            ("Tick none", lambda: self.table.tick_all(False)),
            ("Refresh", self.refresh),
            ("Open the folder", lambda: _open(self._folder)),
        ]:
            top.addWidget(button := QPushButton(text))
            button.clicked.connect(act)
        *of_each_run, compare = self.buttons.values()
        actions = QHBoxLayout()
        for button in of_each_run:
            actions.addWidget(button)
        actions.addStretch()
        actions.addWidget(Label("Compare the conditions with", MUTED))
        actions.addWidget(self.reference)
        actions.addWidget(compare)
        self.job_bar.setMinimumHeight(28)
        column = QVBoxLayout(self)
        column.addLayout(top)
        column.addWidget(self.table, 3)
        column.addLayout(actions)
        column.addWidget(self.job_bar)
        column.addWidget(self.log, 1)

    def _follow_ticks(self) -> None:
        ticked = self.table.ticked
        self._n_ticked = len(ticked)
        n_runs = self.table.rowCount()
        self.hint.say(f"{len(ticked)} of {counted(n_runs, 'run')} ticked. {_HINT}" if n_runs else _NO_RUNS)
        self.reference.clear()
        self.reference.addItems(conditions_of(ticked))
        self.reference.setCurrentText(self._chosen_reference)

    def _note_output(self, output: str) -> None:
        self.log.appendPlainText(output.replace(f"{self._folder}{os.sep}", ""))
        self.refresh()

    def _show_warnings(self, place: int, column: int) -> None:
        row = self.table.row_at(place)
        if column == Column.WARNINGS and row.warnings:
            self.log.appendPlainText("\n".join([f"▶ Warnings of {self._name(row)}", *row.warnings]))

    def _open_run(self, place: int, column: int) -> None:
        if column == Column.RUN:
            path = self.table.row_at(place).path
            _open(path / REPORT_FILE if (path / REPORT_FILE).exists() else path)

    def _name(self, row: RunRow) -> str:
        return name_within(row.path, self._folder).removeprefix("runs-")

    def _do_each(self, command: str, doing: str) -> None:
        self.queue.start(Task(f"{doing} {self._name(row)}", [command, row.path]) for row in self.table.ticked)

    def _report(self) -> None:
        """One report opens by itself. Several would flood the browser."""
        rows = self.table.ticked
        if len(rows) > 1:
            self._do_each("report", "Reporting")
            return
        show = partial(_open, rows[0].path / REPORT_FILE)
        self.queue.start([Task(f"Reporting {self._name(rows[0])}", ["report", rows[0].path], show)])

    def _export(self) -> None:
        tasks = []
        for row in self.table.ticked:
            target = self._folder / EXPORTS_FOLDER / (self._name(row) + self.export_dialog.suffix)
            options = self.export_dialog.options_for(row)
            tasks.append(Task(f"Exporting {self._name(row)}", ["export", row.path, "--to", target, *options]))
        self.queue.start(tasks)

    def _compare(self) -> None:
        try:
            table = write_study(self._folder, self.table.ticked, self.reference.currentText())
        except (InputError, OSError) as error:
            self.queue.refuse(str(error))
            return
        results = table.with_name(f"{table.stem}-results")
        show = partial(_open, results / "compare.html")
        self.queue.start([Task(f"Comparing {table.stem}", ["compare", table, "--out", results], show)])


def _open(path: Path) -> None:
    """In the browser, or in the system's view of a folder."""
    QDesktopServices.openUrl(QUrl.fromLocalFile(path))
