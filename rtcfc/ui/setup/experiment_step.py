"""The card of the experiment: whose it is, a preset, and one sentence on what it will do."""

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QHBoxLayout, QPushButton

from rtcfc.config import Config
from rtcfc.ui.setup.choices import Animal
from rtcfc.ui.setup.experiments import Experiments
from rtcfc.ui.setup.recipes import RECIPES, Recipe
from rtcfc.ui.setup.sentence import describe
from rtcfc.ui.setup.steps import Step
from rtcfc.ui.window.controls import picker
from rtcfc.ui.window.style import MUTED, TEXT, Label
from rtcfc.ui.wording import one_line

_SENTENCE_LINES = 5
_YOKED = "Yoked control: the stimuli of another animal"
_DIFFERENT = "The animals have different experiments. Pick an animal above to see its own."


class ExperimentStep(Step):
    """`changed` says that the form should show something else: another animal, or another preset."""

    preset_for_all = Signal(Recipe)

    def __init__(self, number: int) -> None:
        super().__init__(number, "Experiment")
        self._experiments: Experiments | None = None
        self._animals: list[Animal | None] = [None]
        self.whose = picker(["For all animals"], 14)
        self.whose.setAccessibleName("Whose experiment")
        self.whose.activated.connect(self.changed)
        self.heading.addStretch()
        self.heading.addWidget(self.whose)
        self.preset = picker([], 20)
        self.preset.setAccessibleName("Preset")
        self.preset.setPlaceholderText("Your own values")
        self.preset.activated.connect(self._pick)
        self.sentence = Label(n_lines=_SENTENCE_LINES)
        # As high as the longest, so that what is below holds still.
        self.sentence.setFixedHeight(_SENTENCE_LINES * self.fontMetrics().height())
        self.sentence.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.edit = QPushButton("Change the values")
        self.rehearse = QPushButton("Rehearse")
        self.edit.setCheckable(True)
        buttons = QHBoxLayout()
        buttons.addWidget(self.edit)
        buttons.addWidget(self.rehearse)
        self.column.addWidget(self.preset)
        self.column.addWidget(self.sentence)
        self.column.addLayout(buttons)

    @property
    def animal(self) -> Animal | None:
        """The animal whose experiment is shown, or None for all."""
        return self._animals[self.whose.currentIndex()]

    def show_animals(self, experiments: Experiments | None) -> None:
        self._experiments, chosen = experiments, self.animal
        self.setEnabled(experiments is not None)
        animals = experiments.grouping.monitored if experiments else []
        self._animals = [None, *animals] if len(animals) > 1 else [None]
        self.whose.clear()
        self.whose.addItems(
            [f"For {one_line(each.name) if each else 'all animals'}" for each in self._animals]
        )
        self.whose.setCurrentIndex(self._animals.index(chosen) if chosen in self._animals else 0)
        self.whose.setVisible(len(animals) > 1)
        self.preset.clear()
        self.preset.addItems([recipe.title for recipe in RECIPES])
        if self.animal:
            self.preset.addItem(_YOKED)

    def describe(self, configs: dict[str, Config] | None) -> None:
        """Say what each animal's configuration will do. None stands for a draft that is refused."""
        self._show_preset()
        if configs is None:
            self.sentence.say("", MUTED)
        elif self.animal:
            self.sentence.say(describe(configs[self.animal.name]), TEXT)
        elif len(configs) == 1:
            self.sentence.say(describe(*configs.values()), TEXT)
        elif len(sentences := {describe(_on_no_channel(each)) for each in configs.values()}) == 1:
            self.sentence.say(sentences.pop(), TEXT)
        else:
            self.sentence.say(_DIFFERENT, MUTED)

    def _show_preset(self) -> None:
        """The list names a preset only while every value is that preset's."""
        if (experiments := self._experiments) is None:
            return
        animals = [self.animal] if self.animal else experiments.grouping.monitored
        fits = [all(experiments.follows(animal, recipe) for animal in animals) for recipe in RECIPES]
        fits.append(self.animal is not None and experiments.is_yoked(self.animal))
        self.preset.setCurrentIndex(fits.index(True) if any(fits) else -1)

    def _pick(self, index: int) -> None:
        assert self._experiments
        if self.animal and self.preset.itemText(index) == _YOKED:
            self._experiments.yoke(self.animal)
        else:
            self._experiments.apply(self.animal, RECIPES[index])
        if self.animal is None:
            self.preset_for_all.emit(RECIPES[index])
        self.changed.emit()


def _on_no_channel(config: Config) -> Config:
    rules = tuple(rule.model_copy(update={"channel": None}) for rule in config.rules)
    return config.model_copy(update={"rules": rules})
