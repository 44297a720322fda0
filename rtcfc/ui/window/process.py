"""The window's process, which `WindowOutput` starts. Events arrive from the monitor, and commands go back."""

import contextlib
import os
import queue
import sys
import threading
import time
from dataclasses import replace

from rtcfc import wire
from rtcfc.events import Event
from rtcfc.outputs.base import Command
from rtcfc.processes import Connection
from rtcfc.run_folder.writer import animal_path
from rtcfc.ui.qt_failure import end_on_error
from rtcfc.ui.window_output import LAST_PICTURE_S
from rtcfc_streams.threads import Background

FRAME_MS = 30
_TAKING_S = 0.1
_HEARTBEAT_S = 1.0
_STALLED_S = 5.0
_MAX_UNDRAWN_EVENTS = 200


class Parent:
    """The link to the monitor. This process never outlives it for long, even if Qt hangs."""

    def __init__(self, connection: Connection) -> None:
        self.has_gone = threading.Event()
        self._inbox: queue.Queue[tuple[str, Event]] = queue.Queue(_MAX_UNDRAWN_EVENTS)
        self._connection = connection
        self.config, self.picture = connection.receive()
        Background("parent", self._read, lambda error: end_on_error(*sys.exc_info())).start()

    def post(self, message: Command | Event | str | None) -> None:
        try:
            self._connection.send(message)
        except OSError:
            self.has_gone.set()

    def take(self) -> tuple[str, Event] | None:
        """The next event, after the name of its animal."""
        with contextlib.suppress(queue.Empty):
            return self._inbox.get_nowait()
        return None

    def _read(self) -> None:
        try:
            while not self.has_gone.is_set():
                self._hand_over(self._connection.receive())
        except EOFError:
            self.has_gone.set()
        time.sleep(LAST_PICTURE_S)
        os._exit(1)

    def _hand_over(self, addressed: tuple[str, Event]) -> None:
        while not self.has_gone.is_set():
            with contextlib.suppress(queue.Full):
                return self._inbox.put(addressed, timeout=_HEARTBEAT_S)
            self.post(None)  # Fails if the monitor died while this thread was not reading.
        return None


def main(connection: Connection) -> None:
    sys.excepthook = end_on_error
    if sys.platform != "win32":
        os.nice(5)  # The engine goes first when the cores are full.
    parent = Parent(connection)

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
    heartbeat_due = 0.0
    heard_at = time.monotonic()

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
            path = parent.picture
            page.save_picture(animal_path(path.parent, animal) / path.name)
        os._exit(0)  # Tearing Qt down takes time, and can crash.

    window.closing.connect(finish)
    timer = QTimer(timerType=Qt.TimerType.PreciseTimer, interval=FRAME_MS)
    timer.timeout.connect(frame)
    timer.start()
    app.exec()
