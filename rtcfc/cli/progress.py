"""Shows how far a command has got: as bars in a terminal, or as lines that `rtcfc gui` reads."""

import contextlib
import os
import sys
from collections.abc import Iterator

from rich.console import Console
from rich.progress import Progress, TaskID

from rtcfc.ui.jobs import JOB_VARIABLE, progress_line
from rtcfc_streams.text import printable


class ProgressBars:
    """One bar for each stage of the work. Nothing is drawn before the first `show`."""

    def __init__(self) -> None:
        self._bars = Progress(console=Console(stderr=True), refresh_per_second=4)
        self._tasks: dict[str, TaskID] = {}
        self._last_line = ""

    def show(self, stage: str, done: float, total: float) -> None:
        if JOB_VARIABLE in os.environ:
            line = progress_line(stage, done / total if total else 0)
            if line != self._last_line:
                self._last_line = line
                print(line, file=sys.stderr, flush=True)
            return
        if stage not in self._tasks:
            self._bars.start()
            self._tasks[stage] = self._bars.add_task(stage)
        self._bars.update(self._tasks[stage], completed=done, total=total)

    def say(self, text: str) -> None:
        """Print a line above the bars."""
        self._bars.console.print(printable(text), markup=False, emoji=False, highlight=False, soft_wrap=True)

    def close(self) -> None:
        if self._tasks:
            self._bars.stop()


@contextlib.contextmanager
def progress_bars() -> Iterator[ProgressBars]:
    with contextlib.closing(ProgressBars()) as bars:
        yield bars
