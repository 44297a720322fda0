"""Tries the experiment on a recording, by running `rtcfc analyze` on a draft of the configuration."""

import contextlib
import re
import tempfile
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import (
    QDialog,
    QFileDialog,
    QHBoxLayout,
    QMenu,
    QPlainTextEdit,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from rtcfc.config import Config
from rtcfc.run_folder import open_run
from rtcfc.run_folder.finding import find_runs, name_within
from rtcfc.run_folder.recorder import SIGNAL_FOLDER
from rtcfc.ui.jobs import JobQueue, Task
from rtcfc.ui.setup.signals import SignalChoice
from rtcfc.ui.window.job_bar import JobBar
from rtcfc.ui.wording import one_line
from rtcfc_streams import InputError

_MAX_RUNS_OFFERED = 16
_WORTH_SHOWING = re.compile(r"(.*: )?Rule |Warning")


class Rehearsal(QDialog):
    """`menu` offers the recordings. Call `offer` before it opens, and `draw` several times a second."""

    def __init__(self, config_path: Path, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Rehearsal: nothing is sent")
        self.menu = QMenu(parent)
        self._folder = config_path.absolute().parent
        self._cleanup = contextlib.ExitStack()
        self._queue = JobQueue(self._folder, self._show_outcome)
        self._bar = JobBar(self._queue)
        self.outcome = QPlainTextEdit(readOnly=True)
        column = QVBoxLayout(self)
        column.addWidget(self.outcome, 1)
        foot = QHBoxLayout()
        foot.addWidget(self._bar, 1)
        foot.addWidget(close := QPushButton("Close"))
        close.clicked.connect(self.reject)
        column.addLayout(foot)
        self.resize(720, 300)
        self.finished.connect(self._queue.cancel)

    @property
    def is_busy(self) -> bool:
        return self._queue.is_busy

    def offer(self, text: str, config: Config, signal: SignalChoice) -> None:
        """Fill the menu, for the configuration `text`, which means `config`."""
        self.menu.clear()
        start = partial(self._start, text, config)
        if signal.file:
            options = ["--stream", signal.stream] if signal.stream else []
            options += ["--rate", str(signal.rate_hz)] if signal.rate_hz else []
            self._add(f"On {signal.file.name}", partial(start, signal.file, options))
        runs = [run for run in find_runs(self._folder / "runs") if (run / SIGNAL_FOLDER).is_dir()]
        for run in reversed(runs[-_MAX_RUNS_OFFERED:]):
            self._add(f"On the run {name_within(run, self._folder / 'runs')}", partial(start, run, []))
        self._add("On another recording…", partial(self._browse, text, config))

    def draw(self) -> None:
        self._bar.draw()
        if not self._queue.is_busy:
            self._cleanup.close()

    def stop(self) -> None:
        self._queue.stop()
        self._cleanup.close()

    def _add(self, title: str, act: partial[None]) -> None:
        self.menu.addAction(one_line(title).replace("&", "&&")).triggered.connect(lambda: act())

    def _browse(self, text: str, config: Config) -> None:
        name, _ = QFileDialog.getOpenFileName(
            self, "Pick a recording, or a run's run.json", str(self._folder)
        )
        if name:
            path = Path(name)
            self._start(text, config, path.parent if path.name == "run.json" else path, [])

    def _start(self, text: str, config: Config, recording: Path, options: list[str]) -> None:
        self.outcome.clear()
        self.show()
        title = f"Rehearsing on {recording.name}"
        try:
            if (recording / "run.json").is_file():
                animal = open_run(recording).config.animal
                if config.animals and animal in config.by_animal():
                    options = [f"--animal={animal}"]  # A run holds the channels of one animal only.
                recording /= SIGNAL_FOLDER
            draft = self._write_draft(text)
        except (InputError, OSError) as error:
            self.outcome.setPlainText(str(error))
            return
        scratch = self._cleanup.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        arguments = ["analyze", str(recording.absolute()), "--config", str(draft), "--out", scratch, *options]
        self._queue.start([Task(title, arguments)])

    def _write_draft(self, text: str) -> Path:
        """Beside the real file, since the paths in it start from its folder."""
        self._folder.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(
            "w", encoding="utf-8", prefix=".rehearsal-", suffix=".toml", dir=self._folder, delete=False
        ) as file:
            file.write(text)
        draft = Path(file.name)
        self._cleanup.callback(draft.unlink, missing_ok=True)
        return draft

    def _show_outcome(self, output: str) -> None:
        self.outcome.setPlainText("\n".join(filter(_WORTH_SHOWING.match, output.splitlines())))
