"""The numbered cards beside the channels: what they share, the animals and the output."""

from functools import partial

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import (
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QGridLayout,
    QHBoxLayout,
    QLineEdit,
    QMessageBox,
    QPushButton,
    QSpinBox,
    QVBoxLayout,
)

from rtcfc.config import Config
from rtcfc.config.animals import MAX_ANIMALS, MAX_NAME_LENGTH
from rtcfc.ui.setup.choices import Animal, Grouping, Outputs, Stimulator
from rtcfc.ui.setup.recipes import Recipe
from rtcfc.ui.window.banner import Card
from rtcfc.ui.window.controls import picker
from rtcfc.ui.window.style import ACCENT, MUTED, Label, font

N_TEST_PULSES = 5
_NAMES_ACROSS = 4
_TEST_QUESTION = "The pulses are real. Is the stimulator off the animal, and any laser safe to fire?"
_DEVICES = {
    "Arduino with rtcfc's sketch": ("arduino", "byte"),
    "Pulse Pal": ("pulse_pal", "byte"),
    "Serial port: a byte": ("plain", "byte"),
    "Serial port: the RTS line": ("plain", "rts"),
    "Serial port: the DTR line": ("plain", "dtr"),
}


class Step(Card):
    changed = Signal()

    def __init__(self, number: int, title: str) -> None:
        super().__init__()
        self.heading, self.column = QHBoxLayout(), QVBoxLayout(self)
        for label in Label(str(number), ACCENT), Label(title):
            label.setFont(font(15, bold=True))
            label.setFixedWidth(label.sizeHint().width())
            self.heading.addWidget(label)
        self.heading.setSpacing(8)
        self.column.setContentsMargins(12, 10, 12, 10)
        self.column.setSpacing(7)
        self.column.addLayout(self.heading)


class _ShortSpinBox(QDoubleSpinBox):
    def textFromValue(self, value: float) -> str:
        return f"{value:g}".replace(".", self.locale().decimalPoint())


class AnimalsStep(Step):
    def __init__(self, number: int) -> None:
        super().__init__(number, "Animals")
        self._grouping: Grouping | None = None
        self.count = QSpinBox(minimum=1, maximum=MAX_ANIMALS)
        self.count.setKeyboardTracking(False)
        self.count.setMinimumSize(64, 26)
        self.count.valueChanged.connect(self._deal)
        self.heading.addStretch()
        self.heading.addWidget(Label("How many?", MUTED))
        self.heading.addWidget(self.count)
        self.names: list[QLineEdit] = []
        self._grid = QGridLayout()
        self._grid.setSpacing(4)
        self.column.addLayout(self._grid)
        self.column.addWidget(Label("Use real IDs: what is learnt of an animal is kept by name.", MUTED, 2))

    def show_animals(self, grouping: Grouping | None) -> None:
        self._grouping = None
        self.count.setValue(len(grouping.animals) if grouping else 1)
        self._grouping = grouping
        self.setEnabled(grouping is not None)
        for box in self.names:
            self._grid.removeWidget(box)
            box.hide()
            box.deleteLater()
        self.names = []
        for at, animal in enumerate(grouping.animals if grouping else [Animal()]):
            box = QLineEdit(animal.name, placeholderText="Name, such as m09", maxLength=MAX_NAME_LENGTH)
            box.setAccessibleName(f"Animal {at + 1}")
            box.textChanged.connect(partial(self._rename, animal))
            self._grid.addWidget(box, *divmod(at, _NAMES_ACROSS))
            self.names.append(box)

    def _deal(self, n_animals: int) -> None:
        if self._grouping:
            self._grouping.deal(n_animals)
            self.show_animals(self._grouping)
            self.changed.emit()

    def _rename(self, animal: Animal, name: str) -> None:
        animal.name = name.strip()
        self.changed.emit()


class OutputStep(Step):
    def __init__(self, number: int, outputs: Outputs) -> None:
        super().__init__(number, "Output")
        self._outputs = outputs
        self.test = QPushButton(f"Send {N_TEST_PULSES} test pulses")
        self.heading.addStretch()
        self.heading.addWidget(self.test)
        question = QMessageBox(QMessageBox.Icon.Warning, "Send test pulses?", _TEST_QUESTION, parent=self)
        self.agree = question.addButton("Send them", QMessageBox.ButtonRole.AcceptRole)
        question.setDefaultButton(question.addButton(QMessageBox.StandardButton.Cancel))
        self.test.clicked.connect(question.show)
        self.device = picker(["None: markers on LSL only", *_DEVICES], 12)
        self.device.setAccessibleName("Stimulator")
        self.port = QComboBox(editable=True, minimumContentsLength=8)
        self.port.setAccessibleName("Port")
        self.port.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.pulse = _ShortSpinBox(minimum=0.001, maximum=60_000, decimals=3, value=5, suffix=" ms")
        self.mqtt = QLineEdit(outputs.mqtt_url, placeholderText="Optional, as mqtt://host:1883")
        self.result = Label(colour=MUTED, n_lines=4)
        if stimulator := outputs.stimulator:
            self.device.setCurrentIndex(1 + list(_DEVICES.values()).index(stimulator[:2]))
            self.port.setCurrentText(stimulator.port)
            self.pulse.setValue(stimulator.pulse_ms)
        self._is_pulse_chosen = stimulator is not None
        row = QHBoxLayout()
        row.addWidget(self.port, 1)
        row.addWidget(Label("Pulse"))
        row.addWidget(self.pulse)
        form = QFormLayout()
        form.setVerticalSpacing(7)
        form.addRow("Stimulator", self.device)
        form.addRow("Port", row)
        form.addRow("MQTT broker", self.mqtt)
        self.column.addLayout(form)
        self.column.addWidget(self.result)
        self.look_for_ports()
        self._read()
        self.pulse.editingFinished.connect(lambda: setattr(self, "_is_pulse_chosen", True))
        for signal in self.device.activated, self.port.currentTextChanged, self.pulse.valueChanged:
            signal.connect(self._read)
        self.mqtt.textChanged.connect(self._read)

    def look_for_ports(self) -> None:
        from serial.tools.list_ports import comports

        # A port with a vendor is on USB, where stimulators are.
        ports = sorted(comports(), key=lambda port: (port.vid is None, port.device))
        chosen = self.port.currentText() or next((port.device for port in ports if port.vid), "")
        self.port.clear()
        for at, port in enumerate(ports):
            self.port.addItem(port.device)
            self.port.setItemData(at, port.description, Qt.ItemDataRole.ToolTipRole)
        self.port.setCurrentText(chosen)

    def follow_recipe(self, recipe: Recipe) -> None:
        """A length that the user chose stays: a shaker's half second would be too long for a laser."""
        if recipe.pulse_ms and not self._is_pulse_chosen:
            self.pulse.setValue(recipe.pulse_ms)

    def say_wiring(self, configs: dict[str, Config]) -> None:
        pins = []
        for name, config in configs.items():
            if config.serial and config.serial.device != "plain":
                pin = f"pin {config.serial.pin_for(None)}"
                pins.append(f"{pin} for {name}" if name else pin)
        self.result.say(f"Wire the stimulator to {', '.join(pins)}." if pins else "", MUTED)

    def _read(self) -> None:
        kind = _DEVICES.get(self.device.currentText())
        port = self.port.currentText().strip()
        self._outputs.stimulator = Stimulator(*kind, port, self.pulse.value()) if kind else None
        self._outputs.mqtt_url = self.mqtt.text()
        for widget in self.port, self.pulse:
            widget.setEnabled(kind is not None)
        self.changed.emit()
