"""Started by `WindowOutput`: events arrive on standard input, and commands leave on standard output."""

import contextlib
import os
import queue
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from rtcfc import wire
from rtcfc.events import Event
from rtcfc.outputs.base import Command
from rtcfc.run_folder.writer import animal_path

FRAME_MS = 30
_TAKING_S = 0.1
_HEARTBEAT_S = 1.0
_STALLED_S = 5.0
_LAST_PICTURE_S = 10.0


class Parent:
    """The pipes to the monitor. This process never outlives them for long, even if Qt hangs."""

    def __init__(self) -> None:
        self.has_gone = threading.Event()
        self._inbox: queue.Queue[tuple[str, Event]] = queue.Queue(maxsize=200)
        self._writing = threading.Lock()
        self._out = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # A stray print must not land among the commands.
        pipe = os.fdopen(os.dup(0), "rb")
        self.config, self.picture = wire.read(pipe)
        threading.Thread(target=self._read, args=(pipe,), daemon=True).start()

    def post(self, message: Command | Event | str | None) -> None:
        with self._writing:
            try:
                wire.write(self._out, message)
            except OSError:
                self.has_gone.set()

    def take(self) -> tuple[str, Event] | None:
        """The next event, after the name of its animal."""
        with contextlib.suppress(queue.Empty):
            return self._inbox.get_nowait()
        return None

    def _read(self, pipe: IO[bytes]) -> None:
        try:
            while not self.has_gone.is_set():
                self._hand_over(wire.read(pipe))
        except (EOFError, OSError):
            self.has_gone.set()
        time.sleep(_LAST_PICTURE_S)
        os._exit(1)

    def _hand_over(self, addressed: tuple[str, Event]) -> None:
        while not self.has_gone.is_set():
            with contextlib.suppress(queue.Full):
                return self._inbox.put(addressed, timeout=_HEARTBEAT_S)
            self.post(None)  # Fails if the monitor died while this thread was not reading.
        return None


def _fail(*exception: Any) -> None:
    """A window that has stopped updating must not stay up and look alive."""
    sys.__excepthook__(*exception)
    sys.stderr.flush()
    os._exit(1)


def main() -> None:
    sys.excepthook = _fail
    threading.excepthook = lambda failure: _fail(*failure[:3])
    if sys.platform != "win32":
        os.nice(5)  # The engine goes first when the cores are full.
    parent = Parent()

    from PySide6.QtCore import Qt, QTimer

    from rtcfc.ui.window.board import Board
    from rtcfc.ui.window.main_window import MainWindow
    from rtcfc.ui.window.style import application

    app = application()
    window: Board | MainWindow
    (first, config), *others = parent.config.by_animal().items()
    if others:
        window = Board(parent.config, parent.post)
        pages = window.pages
    else:
        window = MainWindow(config, parent.post)
        pages = {first: window}
    window.show()
    heartbeat_due, heard_at = 0.0, time.monotonic()

    def frame() -> None:
        nonlocal heartbeat_due, heard_at
        is_last = parent.has_gone.is_set()
        deadline = time.monotonic() + _TAKING_S
        while (is_last or time.monotonic() < deadline) and (addressed := parent.take()):
            animal, event = addressed
            pages[animal].note(event)
            heard_at = time.monotonic()
        for page in pages.values() if time.monotonic() - heard_at > _STALLED_S else ():
            if status := page.latest.status:
                page.note(replace(status, status="no_signal", lag_s=None, message="The monitor is stalled."))
        if is_last:
            window.close_guard.is_waived = True
            window.close()
            return
        window.draw()
        if time.monotonic() >= heartbeat_due:
            heartbeat_due = time.monotonic() + _HEARTBEAT_S
            parent.post(wire.HEARTBEAT)

    def finish() -> None:
        timer.stop()
        for animal, page in pages.items() if parent.picture else ():
            if isinstance(window, Board):
                window.open(animal)
                app.processEvents()
            path = Path(parent.picture)
            page.save_picture(animal_path(path.parent, animal) / path.name)
        os._exit(0)  # Tearing Qt down takes time, and can crash.

    window.closing.connect(finish)
    timer = QTimer(timerType=Qt.TimerType.PreciseTimer, interval=FRAME_MS)
    timer.timeout.connect(frame)
    timer.start()
    app.exec()


if __name__ == "__main__":
    main()
