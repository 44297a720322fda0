"""Closing the window ends the run, so it asks first while that would cost something."""

from collections.abc import Iterable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QMessageBox, QWidget

from rtcfc.ui.latest import Latest


class CloseGuard:
    def __init__(self, window: QWidget) -> None:
        self.is_waived = False
        """Set when the run has ended anyway, or the user has agreed."""
        self._window = window
        # Not modal: Disarm stays within reach, and the plots go on.
        self.question = QMessageBox(QMessageBox.Icon.Warning, "End the run?", "", parent=window)
        self.question.setWindowModality(Qt.WindowModality.NonModal)
        self.end = self.question.addButton("End the run", QMessageBox.ButtonRole.DestructiveRole)
        self.keep = self.question.addButton("Keep running", QMessageBox.ButtonRole.RejectRole)
        self.question.setDefaultButton(self.keep)
        self.end.clicked.connect(self._agree)

    def allows_closing(self, animals: Iterable[Latest]) -> bool:
        """Whether the window may close now. If not, this puts the question on the screen."""
        animals = list(animals)
        stakes = []
        if any(latest.is_recording for latest in animals):
            stakes.append("the signal is being recorded")
        if any(latest.is_armed for latest in animals):
            stakes.append("the rig is armed")
        if self.is_waived or not stakes:
            return True
        self.question.setText(f"Closing the window ends the run, and {' and '.join(stakes)}.")
        self.question.show()
        self.question.raise_()
        return False

    def _agree(self) -> None:
        self.is_waived = True
        self._window.close()
