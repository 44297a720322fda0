"""The form of an experiment. It has a field for each key of `schema`, so a new key needs no new widget."""

import html
import re
from functools import partial
from typing import Any

from PySide6.QtCore import QTimer, Signal
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFormLayout,
    QGridLayout,
    QHBoxLayout,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from rtcfc.config.rules import MAX_RULES, NAMED_PHASES_DEG
from rtcfc.palette import STATE_NAMES
from rtcfc.ui.setup.choices import Animal
from rtcfc.ui.setup.experiments import Experiments
from rtcfc.ui.setup.labels import PAGES, label_of, section_of
from rtcfc.ui.setup.schema import RULE, Key, form_keys
from rtcfc.ui.window.controls import picker
from rtcfc.ui.window.style import ACCENT, MUTED, SURFACE, TEXT, Label, font, scrolling

_LABEL_PX = 190
_BOXES_ACROSS = 2


class Field(QWidget):
    """Edits the value of one key. `edited` carries the new value, which is None for "not set"."""

    edited = Signal(object)

    def __init__(self, key: Key) -> None:
        super().__init__()
        self.key = key
        self.grid = QGridLayout(self)
        self.grid.setContentsMargins(0, 0, 0, 0)
        self.grid.setSpacing(3)

    def show_value(self, value: Any, suggestions: list[str]) -> None:
        raise NotImplementedError


class _Switch(Field):
    def __init__(self, key: Key) -> None:
        super().__init__(key)
        self.box = QCheckBox()
        self.box.setAccessibleName(key.name)
        self.box.clicked.connect(lambda: self.edited.emit(self.box.isChecked()))
        self.grid.addWidget(self.box)

    def show_value(self, value: Any, suggestions: list[str]) -> None:
        self.box.setChecked(bool(self.key.default if value is None else value))


class _Ticks(Field):
    """A box for each option. An empty list is not the same as no value, so it has a box of its own."""

    def __init__(self, key: Key) -> None:
        super().__init__(key)
        self.boxes = {option: QCheckBox(STATE_NAMES.get(option, option)) for option in key.options}
        self.none = QCheckBox("none at all")
        self._ticked: list[str] = []
        for option, box in self.boxes.items():
            box.clicked.connect(partial(self._toggle, option))
        self.none.clicked.connect(self._toggle_none)
        shown = [*self.boxes.values(), self.none] if key.may_be_empty else self.boxes.values()
        for place, box in enumerate(shown):
            self.grid.addWidget(box, *divmod(place, _BOXES_ACROSS))

    def show_value(self, value: Any, suggestions: list[str]) -> None:
        self._ticked = [value] if isinstance(value, str) else list(value or ())
        for option, box in self.boxes.items():
            box.setChecked(option in self._ticked)
        self.none.setChecked(value is not None and not self._ticked)

    def _toggle(self, option: str, *_: object) -> None:
        # The order of ticking is kept, because the first of a rule's outputs leads.
        ticked = [each for each in self._ticked if each != option]
        if self.boxes[option].isChecked():
            ticked.append(option)
        self._set(ticked or None)

    def _toggle_none(self) -> None:
        self._set([] if self.none.isChecked() else None)

    def _set(self, value: list[str] | None) -> None:
        self.show_value(value, [])
        self.edited.emit(value)


class _Combo(QComboBox):
    def wheelEvent(self, event: QWheelEvent) -> None:
        """Scrolling the form must not change the value that passes under the mouse."""
        event.ignore()


class _Text(Field):
    """A line to type in, a list to pick from, or both."""

    def __init__(self, key: Key) -> None:
        super().__init__(key)
        self.box: QLineEdit | _Combo
        default = key.text_of(key.default)
        if key.options or _suggests(key):
            self.box = _Combo(editable=key.kind == "text", minimumContentsLength=6)
            self.box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            self.box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            self.box.currentTextChanged.connect(self._read)
            if line := self.box.lineEdit():
                line.setPlaceholderText(default)
        else:
            self.box = QLineEdit(placeholderText=default or ("low-high" if key.is_band else ""))
            self.box.textChanged.connect(self._read)
        self.box.setAccessibleName(key.name)
        self.grid.addWidget(self.box)

    def show_value(self, value: Any, suggestions: list[str]) -> None:
        key = self.key
        self.box.blockSignals(True)
        if isinstance(self.box, QLineEdit):
            self.box.setText("" if value == key.default else key.text_of(value))
        else:
            unset = [""] if key.default is None else []
            self.box.clear()
            self.box.addItems([*unset, *suggestions, *map(key.text_of, key.options)])
            self.box.setCurrentText(key.text_of(key.default if value is None else value))
        self.box.blockSignals(False)

    def _read(self, text: str) -> None:
        options = {self.key.text_of(option): option for option in self.key.options}
        self.edited.emit(options[text] if text in options else self.key.value_of(text))


_FIELDS: dict[str, type[Field]] = {"switch": _Switch, "some_of": _Ticks, "one_of": _Text, "text": _Text}


def _suggests(key: Key) -> str | None:
    """What the key names, if that is something that the window can list."""
    found = re.search(r"(channel|pair|yoked_to|phase_deg)$", key.name)
    return found[1] if found else None


class ExperimentForm(QTabWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._experiments: Experiments | None = None
        self._animal: Animal | None = None
        self._has_stimulator = False
        self.fields = {key.name: _FIELDS[key.kind](key) for key in form_keys()}
        self._labels: dict[str, Label] = {}
        for name, field in self.fields.items():
            field.edited.connect(partial(self._set, name))
        for title, columns in PAGES.items():
            self.addTab(self._page(columns), title)
        self.rule_picker = picker([], 14)
        self.add, self.remove = QPushButton("Add a rule"), QPushButton("Remove")
        self.rule_picker.activated.connect(self._fill)
        self.add.clicked.connect(self._add_rule)
        self.remove.clicked.connect(self._remove_rule)
        row = QHBoxLayout(corner := QWidget())
        row.setContentsMargins(0, 0, 0, 3)
        for widget in self.rule_picker, self.add, self.remove:
            row.addWidget(widget)
        self.setCornerWidget(corner)

    def show_experiment(self, experiments: Experiments | None, animal: Animal | None, index: int = 0) -> None:
        """Show the rule at `index` of one animal, or with None that of all."""
        self._experiments, self._animal = experiments, animal
        self.setEnabled(experiments is not None)
        n_rules = len(experiments.rules(animal)) if experiments else 0
        self.rule_picker.clear()
        self.rule_picker.addItems([f"Rule {number} of {n_rules}" for number in range(1, n_rules + 1)])
        self.rule_picker.setCurrentIndex(min(index, n_rules - 1))
        self.rule_picker.setVisible(n_rules > 1)
        self.add.setEnabled(n_rules < MAX_RULES)
        self.remove.setEnabled(n_rules > 0)
        self._fill()

    def follow_stimulator(self, has_stimulator: bool) -> None:
        self._has_stimulator = has_stimulator
        self._enable_fields()

    def _page(self, columns: tuple[tuple[str, ...], ...]) -> QScrollArea:
        row = QHBoxLayout(sheet := QWidget())
        row.setSpacing(28)
        for sections in columns:
            row.addLayout(column := QVBoxLayout(), 1)
            column.setSpacing(4)
            for section in sections:
                self._add_section(column, section)
            column.addStretch()
        sheet.setObjectName("sheet")
        sheet.setStyleSheet(f"#sheet {{ background: {SURFACE} }}")
        return scrolling(sheet)

    def _add_section(self, column: QVBoxLayout, section: str) -> None:
        fields = [field for field in self.fields.values() if section_of(field.key.name) == section]
        if not fields:
            return
        heading = Label(section, ACCENT)
        heading.setFont(font(13, bold=True))
        column.addWidget(heading)
        column.addLayout(form := QFormLayout())
        column.addSpacing(6)
        form.setVerticalSpacing(4)
        for field in fields:
            key = field.key
            self._labels[key.name] = label = Label(label_of(key.name))
            label.setFixedWidth(_LABEL_PX)
            hint = f"<p><b>{key.name.removeprefix(RULE)}</b><br>{html.escape(key.explanation)}</p>"
            label.setToolTip(hint)
            field.setToolTip(hint)
            form.addRow(label, field)

    def _fill(self) -> None:
        if (experiments := self._experiments) is None:
            return
        rules = experiments.rules(self._animal)
        rule = rules[self.rule_picker.currentIndex()] if rules else {}
        for name, field in self.fields.items():
            if name.startswith(RULE):
                value = rule.get(name.removeprefix(RULE))
            else:
                value = experiments.setting(self._animal, name)
            field.show_value(value, self._suggestions(experiments, field.key))
        self._enable_fields()

    def _enable_fields(self) -> None:
        for name, field in self.fields.items():
            if name == f"{RULE}channel":
                is_usable = self.rule_picker.currentIndex() > 0  # The Rule column sets the first rule's.
            elif name.startswith(RULE):
                is_usable = self.rule_picker.count() > 0
            elif name == "yoked_to":
                is_usable = self._animal is not None
            else:
                is_usable = self._has_stimulator or not name.startswith("serial.")
            field.setEnabled(is_usable)
            self._labels[name].say(label_of(name), TEXT if is_usable else MUTED)

    def _suggestions(self, experiments: Experiments, key: Key) -> list[str]:
        grouping = experiments.grouping
        animal = self._animal or grouping.monitored[0]
        lists = {
            "channel": grouping.brain(animal),
            "pair": list(experiments.config.pairs),
            "yoked_to": [other.name for other in grouping.monitored if other is not animal],
            "phase_deg": list(NAMED_PHASES_DEG),
        }
        return lists.get(_suggests(key) or "", [])

    def _set(self, name: str, value: Any) -> None:
        assert self._experiments
        if name.startswith(RULE):
            index = self.rule_picker.currentIndex()
            self._experiments.set_rule_key(self._animal, index, name.removeprefix(RULE), value)
        else:
            self._experiments.set_setting(self._animal, name, value)
        if len(self._experiments.rules(self._animal)) != self.rule_picker.count():
            # A yoked control has no rules. Later, because the field that is being typed in is filled too.
            QTimer.singleShot(0, self, partial(self.show_experiment, self._experiments, self._animal))
        self.changed.emit()

    def _add_rule(self) -> None:
        assert self._experiments
        self._experiments.add_rule(self._animal)
        self.show_experiment(self._experiments, self._animal, self.rule_picker.count())
        self.changed.emit()

    def _remove_rule(self) -> None:
        assert self._experiments
        self._experiments.remove_rule(self._animal, self.rule_picker.currentIndex())
        self.show_experiment(self._experiments, self._animal)
        self.changed.emit()
