"""The first card: looks for streams and rigs, and opens files."""

from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path

from PySide6.QtWidgets import QFileDialog, QInputDialog, QPushButton

from rtcfc.config import Config
from rtcfc.ui.setup.preview import Preview
from rtcfc.ui.setup.signals import INTAN, SIMULATED, SignalChoice
from rtcfc.ui.setup.steps import Step
from rtcfc.ui.window.controls import picker
from rtcfc.ui.window.style import MUTED, WARNING, Label
from rtcfc.ui.wording import counted, one_line
from rtcfc_streams import InputError
from rtcfc_streams.finding import FoundSource, find_sources
from rtcfc_streams.threads import in_background

_NOTHING = "Nothing was found. Start the acquisition and press Look again, or pick a file or the simulation."


class SignalStep(Step):
    """`changed` says that `chosen` and `preview` are new."""

    def __init__(self, number: int, config: Config, first: SignalChoice | None) -> None:
        super().__init__(number, "Signal")
        self.chosen: SignalChoice | None = None
        self.preview: Preview | None = None
        self._config = config
        self._offered: list[SignalChoice] = []
        self._found: list[SignalChoice] = []
        self._search: Future[list[FoundSource]] | None = None
        self._advice = ""
        self._has_asked = False
        self.box = picker([], 30)
        self.box.setAccessibleName("Signal")
        self.box.setPlaceholderText("Pick a stream or a rig")
        self.box.activated.connect(lambda at: self.choose(self._offered[at]))
        self.again = QPushButton("Look again")
        self.browse = QPushButton("Open a file…")
        self.again.clicked.connect(self.look)
        self.browse.clicked.connect(self._browse)
        self.browse_folders = QPushButton("Open a folder…")
        self.browse_folders.clicked.connect(self._browse_folders)
        self.status = Label(colour=MUTED, n_lines=3)
        self.heading.addWidget(self.box, 1)
        self.heading.addWidget(self.again)
        self.heading.addWidget(self.browse)
        self.heading.addWidget(self.browse_folders)
        self.column.addWidget(self.status)
        self.look()
        self.choose(first)

    def look(self) -> None:
        self._search = self._search or in_background(find_sources)

    def choose(self, signal: SignalChoice | None) -> None:
        if signal and (signal != self.chosen or (self.preview and self.preview.has_failed)):
            self.release()
            self.chosen = signal
            self.preview = Preview(signal.open)
            self._has_asked = False
            self.changed.emit()
        self._offer()

    def release(self) -> None:
        """Let go of the signal. A rig may serve only one program at a time."""
        if self.preview:
            self.preview.close()

    def reconnect(self) -> None:
        """Take the signal up again after `release`. The choices that were made stay."""
        if self.chosen and self.preview and self.preview.is_closed:
            self.preview = Preview(self.chosen.open)

    def draw(self) -> None:
        if self._search and self._search.done():
            self._take(self._search)
        self.again.setEnabled(self._search is None)
        if (preview := self.preview) is None:
            self.status.say("Looking for streams and rigs…" if self._search else self._advice, MUTED)
        elif preview.message or preview.info is None:
            self.status.say(one_line(preview.message), WARNING)
            if preview.has_failed and not self._has_asked:
                self._has_asked = True
                self._ask_what_the_file_lacks(preview.message)
        else:
            info = preview.info
            text = f"{counted(info.n_channels, 'channel')} at {info.rate_hz:g} Hz"
            if info.simulated:
                self.status.say(f"SIMULATED, not a real animal: {text}", WARNING)
            else:
                self.status.say(text, MUTED)

    def _take(self, search: Future[list[FoundSource]]) -> None:
        self._search = None
        try:
            sources = search.result()
        except (InputError, OSError) as error:
            sources = []
            self._advice = str(error)
        else:
            self._advice = _NOTHING
        # A rig that is not ready says what to click, once it is picked. A marker stream is no signal at all.
        sources = [each for each in sources if not each.problem or "://" in each.selector]
        self._found = [SignalChoice(each.label, each.selector) for each in sources]
        if sources:
            self._advice = f"{len(sources)} signals were found. Pick yours from the list."
        self.choose(self._found[0] if len(sources) == 1 and self.chosen is None else None)

    def _offer(self) -> None:
        choices = [*self._found, *filter(None, [self.chosen]), INTAN, SIMULATED]
        by_place = {(each.stream, each.file): each for each in reversed(choices)}
        self._offered = list(dict.fromkeys(by_place[each.stream, each.file] for each in choices))
        self.box.clear()
        self.box.addItems([one_line(each.label) for each in self._offered])
        chosen = self.chosen and by_place[self.chosen.stream, self.chosen.file]
        self.box.setCurrentIndex(self._offered.index(chosen) if chosen else -1)

    def _browse(self) -> None:
        self._open(QFileDialog.getOpenFileName(self, "Open a recording")[0])

    def _browse_folders(self) -> None:
        self._open(QFileDialog.getExistingDirectory(self, "Open a rig's folder, or one of consecutive files"))

    def _open(self, name: str) -> None:
        if name:
            self.choose(SignalChoice(Path(name).name, self._config.stream, Path(name), self._config.rate_hz))

    def _ask_what_the_file_lacks(self, message: str) -> None:
        """The readers name the option that would supply it."""
        if not (signal := self.chosen) or not signal.file:
            return
        if "--stream" in message:
            stream, is_given = QInputDialog.getText(self, "Which stream?", "The name of the stream to read:")
            self.choose(replace(signal, stream=stream.strip()) if is_given else None)
        elif "--rate" in message:
            question = "The file's sampling rate, in Hz:"
            rate_hz, is_given = QInputDialog.getDouble(self, "Which rate?", question, 1000, 1, 200_000, 3)
            self.choose(replace(signal, rate_hz=rate_hz) if is_given else None)
