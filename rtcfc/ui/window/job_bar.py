"""A line that shows how far a queue of commands has got, and lets the user cancel it."""

from PySide6.QtWidgets import QHBoxLayout, QProgressBar, QPushButton, QWidget

from rtcfc.ui.jobs import JobQueue
from rtcfc.ui.window.style import MUTED, TEXT, WARNING, WELL, Label
from rtcfc.ui.wording import one_line


class JobBar(QWidget):
    def __init__(self, queue: JobQueue) -> None:
        super().__init__()
        self._queue = queue
        self.status = Label(n_lines=3)
        self.progress = QProgressBar(textVisible=False)
        self.progress.setFixedSize(220, 12)
        self.cancel = QPushButton("Cancel")
        self.cancel.clicked.connect(queue.cancel)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.status, 1)
        row.addWidget(self.progress)
        row.addWidget(self.cancel)
        self.draw()

    def draw(self) -> None:
        """Also moves the queue on."""
        queue = self._queue
        queue.advance()
        self.progress.setVisible(queue.is_busy)
        self.cancel.setVisible(queue.is_busy)
        self.cancel.setEnabled(not queue.was_cancelled)
        if job := queue.job:
            place = f" ({queue.n_done + 1} of {queue.n_tasks})" if queue.n_tasks > 1 else ""
            stage = "Cancelling" if queue.was_cancelled else job.stage
            self.status.say(one_line(f"{queue.title}{place}… {stage}"), TEXT)
            # With a maximum of 0, the bar only shows that work is going on.
            self.progress.setMaximum(0 if job.share is None else 100)
            self.progress.setValue(round(100 * (job.share or 0)))
        elif queue.errors:
            count = f"{len(queue.errors)} of {queue.n_tasks} failed. " if queue.n_tasks > 1 else ""
            self.status.say(one_line(f"⚠ {count}{queue.errors[0]}"), WARNING)
        elif queue.was_cancelled:
            self.status.say("Cancelled.", MUTED)
        elif queue.n_tasks:
            self.status.say("Done.", WELL)
