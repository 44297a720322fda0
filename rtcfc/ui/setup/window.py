"""The whole of the set-up on one screen, in the order in which it is done."""

import contextlib
import shutil
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

from PySide6.QtCore import QSize, Signal
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QCheckBox, QHBoxLayout, QPushButton, QStackedWidget, QVBoxLayout, QWidget

from rtcfc.config import Config
from rtcfc.engine import Engine
from rtcfc.engine.animals import naming, refuse_shared_channels
from rtcfc.engine.planning import plan
from rtcfc.events import Alert, Event
from rtcfc.events.layout import Layout
from rtcfc.run_folder.size import bytes_per_day
from rtcfc.ui.setup.channel_table import ChannelTable
from rtcfc.ui.setup.choices import Grouping, Outputs
from rtcfc.ui.setup.document import Document
from rtcfc.ui.setup.experiment_step import ExperimentStep
from rtcfc.ui.setup.experiments import Experiments
from rtcfc.ui.setup.form import ExperimentForm
from rtcfc.ui.setup.labels import in_words_of_the_form
from rtcfc.ui.setup.rehearsal import Rehearsal
from rtcfc.ui.setup.signal_step import SignalStep
from rtcfc.ui.setup.signals import SignalChoice, monitor_arguments
from rtcfc.ui.setup.steps import N_TEST_PULSES, AnimalsStep, OutputStep, Step
from rtcfc.ui.window.style import MAIN_BUTTON_STYLE, MUTED, WARNING, WELL, Label, scrolling
from rtcfc.ui.wording import gigabytes, one_line
from rtcfc_streams import InputError
from rtcfc_streams.text import listed
from rtcfc_streams.threads import in_background

OutputCheck = Callable[[Config, Callable[[str], None], int], None]
"""Sends so many pulses, and says what it does. Raises `InputError`."""

_SIDE_PX = 400
_SEVERAL = "These look like the channels of several animals. Say how many there are, or name the one animal."


class SetupWindow(QWidget):
    """Call `draw` about ten times a second. `started` carries the arguments of the command to run."""

    started = Signal(list)
    closing = Signal()

    def __init__(self, document: Document, first: SignalChoice | None, check_output: OutputCheck) -> None:
        super().__init__()
        self.setWindowTitle(f"rtcfc setup: {document.path.name}")
        self._document, self._check_output = document, check_output
        config = document.config()
        self.outputs = Outputs.of(config)
        self.grouping: Grouping | None = None
        self._experiments: Experiments | None = None
        self._misfit = ""
        self._dead: list[str] = []
        self._is_stale = self._can_save = self._has_rules = False
        self._test: Future[None] | None = None
        self._test_messages: list[str] = []

        self.signal = SignalStep(1, config, first)
        self.table = ChannelTable()
        self.animals = AnimalsStep(3)
        self.experiment = ExperimentStep(4)
        self.form = ExperimentForm()
        self.rehearsal = Rehearsal(document.path, self)
        self.output = OutputStep(5, self.outputs)
        self.all, self.none = QPushButton("All"), QPushButton("None")
        self.message, self.disk = Label(n_lines=3), Label(colour=MUTED)
        self.record = QCheckBox("Record the signal")
        self.record.setChecked(True)
        self.save, self.start = QPushButton("Save"), QPushButton("Start")
        self._middle = QStackedWidget()
        self._lay_out()
        self._connect()
        self._forget_channels()

    def draw(self) -> None:
        self.signal.draw()
        preview = self.table.preview = self.signal.preview
        if preview and preview.info and (self.grouping is None or self.grouping.stream != preview.info):
            try:
                self.grouping, self._misfit = Grouping.suggested(self._document.config(), preview.info), ""
            except InputError as error:
                self.grouping = Grouping.suggested(Config(), preview.info)
                self._misfit = f"The file's channels do not fit this signal, so they start afresh. {error}"
            self._show_channels()
        if (dead := self._dead_channels()) != self._dead or self._is_stale:
            self._dead = dead
            self._check_draft()
        self._follow_test()
        self.rehearsal.draw()
        self.table.draw(has_rule=self._has_rules)
        is_ready = self._can_save and self._test is None
        for button in self.save, self.start:
            button.setEnabled(is_ready)
        self.experiment.rehearse.setEnabled(is_ready and self._has_rules and not self.rehearsal.is_busy)
        self.output.test.setEnabled(is_ready and bool(self.outputs.stimulator or self.outputs.mqtt_url))

    def closeEvent(self, event: QCloseEvent) -> None:
        if self._test:
            # Ending in the middle of a pulse could leave the stimulator on.
            self._test.exception()
        self.rehearsal.stop()
        self.signal.release()
        self.closing.emit()

    def _lay_out(self) -> None:
        channels = Step(2, "Channels")
        channels.heading.addWidget(Label("Tick those to monitor, and mark the EMG.", MUTED), 1)
        channels.heading.addWidget(self.all)
        channels.heading.addWidget(self.none)
        channels.column.addWidget(self.table, 1)
        values = Step(4, "The experiment's values")
        values.heading.addWidget(Label("An empty field has its default. Point at a name for help.", MUTED), 1)
        values.heading.addWidget(back := QPushButton("Back to the channels"))
        back.clicked.connect(self.experiment.edit.toggle)
        values.column.addWidget(self.form, 1)
        self._middle.addWidget(channels)
        self._middle.addWidget(values)
        left = QVBoxLayout()
        left.addWidget(self.signal)
        left.addWidget(self._middle, 1)

        right = QVBoxLayout(sheet := QWidget())
        right.setContentsMargins(0, 0, 0, 0)
        for step in self.animals, self.experiment, self.output:
            right.addWidget(step)
        self.output.column.addStretch()
        right.setStretchFactor(self.output, 1)
        side = scrolling(sheet)
        side.setFixedWidth(_SIDE_PX)
        body = QHBoxLayout()
        body.addLayout(left, 1)
        body.addWidget(side)

        recording = QVBoxLayout()
        recording.setSpacing(0)
        recording.addWidget(self.record)
        recording.addWidget(self.disk)
        foot = QHBoxLayout()
        foot.setSpacing(14)
        foot.addWidget(self.message, 1)
        foot.addLayout(recording)
        foot.addWidget(self.save)
        foot.addWidget(self.start)
        self.start.setStyleSheet(MAIN_BUTTON_STYLE)
        self.save.setMinimumHeight(self.start.sizeHint().height())

        column = QVBoxLayout(self)
        column.setSpacing(8)
        column.addLayout(body, 1)
        column.addLayout(foot)
        self.resize(self.screen().availableSize().boundedTo(QSize(1366, 768)))

    def _connect(self) -> None:
        for part in self.form, self.output:
            part.changed.connect(self._outdate)
        for part_with_animals in self.table, self.animals, self.experiment:
            part_with_animals.changed.connect(self._show_experiment)
        self.signal.changed.connect(self._forget_channels)
        self.signal.again.clicked.connect(self.output.look_for_ports)
        self.all.clicked.connect(lambda: self._use_all(True))
        self.none.clicked.connect(lambda: self._use_all(False))
        self.experiment.preset_for_all.connect(self.output.follow_recipe)
        self.experiment.edit.toggled.connect(self._middle.setCurrentIndex)
        self.experiment.rehearse.clicked.connect(self._offer_rehearsal)
        self.output.agree.clicked.connect(self._start_test)
        self.record.toggled.connect(self._outdate)
        self.save.clicked.connect(self._save)
        self.start.clicked.connect(self._start)

    def _forget_channels(self) -> None:
        self.grouping = None
        self._show_channels()

    def _show_channels(self) -> None:
        self.table.show_channels(self.grouping, self.signal.preview)
        self.animals.show_animals(self.grouping)
        self._show_experiment()

    def _show_experiment(self) -> None:
        self._experiments = None
        if self.grouping:
            # If an editor has spoilt the file meanwhile, `_check_draft` says so.
            with contextlib.suppress(InputError):
                self._experiments = Experiments(self._document.config(), self.grouping, self.outputs.changes)
        self.experiment.show_animals(self._experiments)
        self.form.show_experiment(self._experiments, self.experiment.animal)
        self._outdate()

    def _outdate(self) -> None:
        self._is_stale = True

    def _use_all(self, is_used: bool) -> None:
        if grouping := self.grouping:
            # Backwards, so that an animal's first EMG is the one that stays.
            for name in reversed(grouping.voltages if is_used else grouping.info.channel_names):
                grouping.use(name, is_used)
            self._show_experiment()

    def _dead_channels(self) -> list[str]:
        if not (grouping := self.grouping) or not (preview := self.signal.preview):
            return []
        judged = [name for name in grouping.voltages if name in grouping.used]
        faults = {name: preview.verdict_of_all(grouping.source_columns(name))[0] for name in judged}
        return [name for name, fault in faults.items() if fault and fault.is_lost]

    def _draft(self) -> tuple[str, Config]:
        """The text that would be saved, and what it means. Raises `InputError` if it would be refused."""
        assert self.grouping
        assert self.signal.chosen
        text = self._document.render(self.signal.chosen.live_stream, self.grouping, self.outputs)
        config = self._document.config(text)
        refuse_shared_channels(self.grouping.stream, list(config.by_animal().values()))
        return text, config

    def _check_draft(self) -> None:
        """Say what stands in the way of starting, or else what the user should know first."""
        self._is_stale = self._can_save = False
        self.form.follow_stimulator(self.outputs.stimulator is not None)
        if not (grouping := self.grouping) or not self.signal.preview:
            self.message.say("Pick a signal to begin.", MUTED)
            return
        self.signal.preview.emgs = frozenset(animal.emg for animal in grouping.animals if animal.emg)
        self._has_rules = bool(self._experiments and any(map(self._experiments.rules, grouping.monitored)))
        try:
            configs = self._draft()[1].by_animal()
            plans = [plan(grouping.stream, config) for config in configs.values()]
        except InputError as error:
            self.experiment.describe(None)
            self._complain(error)
            return
        self._can_save = True
        self.experiment.describe(configs)
        self.output.say_wiring(configs)
        self._say_disk(list(configs.values()), [layout for layout, _ in plans])
        if doubts := self._doubts(grouping, configs, [event for _, events in plans for event in events]):
            self.message.say(f"⚠ {doubts[0]}", WARNING)
        else:
            disarmed = " It begins disarmed." if self._has_rules else ""
            self.message.say(
                f"Start saves {self._document.path.name} and opens the monitor.{disarmed}", MUTED
            )

    def _doubts(self, grouping: Grouping, configs: dict[str, Config], events: list[Event]) -> list[str]:
        """What does not stand in the way of starting, but may be a mistake. The gravest comes first."""
        doubts = [self._misfit] if self._misfit else []
        if self._dead:
            doubts.append(f"Ticked, but with nothing of the animal in it: {listed(self._dead)}.")
        for event in events:
            if isinstance(event, Alert):
                doubts.append(_SEVERAL if event.kind == "several_animals" else event.message)
        if not all(animal.emg for animal in grouping.monitored):
            doubts.append("Without an EMG, REM is much harder to find.")
        stimulates = any(rule.stimulates for config in configs.values() for rule in config.rules)
        if stimulates and not (self.outputs.stimulator or self.outputs.mqtt_url):
            doubts.append("With no stimulator, the triggers only go out as markers on LSL.")
        return doubts

    def _say_disk(self, configs: list[Config], layouts: list[Layout]) -> None:
        daily_bytes = sum(map(partial(bytes_per_day, is_recording=self.record.isChecked()), layouts, configs))
        folder = next(folder for folder in self._document.path.absolute().parents if folder.exists())
        free_bytes = shutil.disk_usage(folder).free
        text = f"{gigabytes(daily_bytes)} a day, {gigabytes(free_bytes)} free"
        self.disk.say(text, MUTED if free_bytes > daily_bytes else WARNING)

    def _complain(self, error: Exception) -> None:
        complaint = one_line(str(error).removeprefix(f"{self._document.path}: "))
        self.message.say(f"⚠ {in_words_of_the_form(complaint)}", WARNING)

    def _save(self) -> Config | None:
        """Returns what was saved, or None if it was refused."""
        assert self.grouping
        try:
            text, config = self._draft()
            for animal, each in config.by_animal().items():
                with naming(animal):
                    Engine(self.grouping.stream, each)  # It refuses a rule that this signal cannot carry.
            self._document.save(text)
        except (InputError, OSError) as error:
            self._complain(error)
            return None
        if config.animals:
            for each_animal in self.grouping.animals:
                each_animal.table = each_animal.name if each_animal in self.grouping.monitored else None
        self._misfit = ""
        self._show_experiment()
        self._check_draft()
        self.message.say(f"Saved {self._document.path}.", WELL)
        return config

    def _start(self) -> None:
        signal = self.signal.chosen
        record = self.record.isChecked()
        if signal and (config := self._save()):
            self.signal.release()
            self.started.emit(monitor_arguments(signal, self._document.path, config, record=record))

    def _offer_rehearsal(self) -> None:
        assert self.signal.chosen
        try:
            self.rehearsal.offer(*self._draft(), self.signal.chosen)
        except InputError as error:
            self._complain(error)
            return
        button = self.experiment.rehearse
        self.rehearsal.menu.popup(button.mapToGlobal(button.rect().bottomLeft()))

    def _start_test(self) -> None:
        try:
            config = self._draft()[1]
        except InputError as error:
            self._complain(error)
            return
        self._test_messages = ["Testing…"]
        check = partial(self._check_output, config, self._test_messages.append, N_TEST_PULSES)
        self._test = in_background(check)
        self.draw()

    def _follow_test(self) -> None:
        if (test := self._test) is None:
            return
        if not test.done():
            self.output.result.say(one_line(self._test_messages[-1]), MUTED)
            return
        self._test = None
        if error := test.exception():
            self.output.result.say(one_line(f"⚠ {error}"), WARNING)
        else:
            self.output.result.say(one_line(" ".join(self._test_messages[-2:])), WELL)
