"""Asks for the format of an export, and for what NWB needs to know of the animals."""

from PySide6.QtWidgets import QDialog, QDialogButtonBox, QFormLayout, QLineEdit, QWidget

from rtcfc.ui.home.listing import RunRow
from rtcfc.ui.window.controls import picker
from rtcfc.ui.window.style import MUTED, Label

EXPORTS_FOLDER = "exports"
_SUFFIXES = {"EDF+": ".edf", "NWB": ".nwb"}


class ExportDialog(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Export the ticked runs")
        self.format = picker(list(_SUFFIXES), 12)
        self.species = picker(["mouse", "rat"], 12)
        self.species.setEditable(True)
        self.sex = picker(["unknown", "female", "male"], 12)
        self.age = QLineEdit(placeholderText="Such as 12 weeks")
        self.start = QLineEdit(placeholderText="Such as 2025-03-14 19:30")
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.export = buttons.addButton("Write the files", QDialogButtonBox.ButtonRole.AcceptRole)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form = QFormLayout(self)
        form.addRow("Format", self.format)
        form.addRow("Species", self.species)
        form.addRow("Sex", self.sex)
        form.addRow("Age", self.age)
        form.addRow("Start, if a run has none", self.start)
        form.addRow(Label(f"These hold for every ticked run. The files go to “{EXPORTS_FOLDER}”.", MUTED))
        form.addRow(buttons)
        self.format.currentIndexChanged.connect(self._follow_format)
        self._follow_format()

    @property
    def suffix(self) -> str:
        return _SUFFIXES[self.format.currentText()]

    def options_for(self, row: RunRow) -> list[str]:
        """The options of `rtcfc export`."""
        given = {"animal": row.labels["animal"], "start": "" if row.began_at else self.start.text()}
        if self.suffix == ".nwb":
            given |= {"species": self.species.currentText(), "sex": self.sex.currentText()}
            given["age"] = self.age.text()
        return [f"--{name}={text}" for name, text in given.items() if text.strip()]

    def _follow_format(self) -> None:
        for widget in self.species, self.sex, self.age:
            widget.setEnabled(self.suffix == ".nwb")
