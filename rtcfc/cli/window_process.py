"""Shows the window of `rtcfc setup` or `rtcfc gui` in a process of its own.

So the night's run has no Qt in it, and a Qt that cannot start gives a message in place of a crash.
"""

import contextlib
import os
import signal
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from rtcfc.processes import Child, Connection
from rtcfc.ui import has_display, qt_failure
from rtcfc_streams import InputError
from rtcfc_streams.threads import Background

if TYPE_CHECKING:
    from rtcfc.run_folder import Run
    from rtcfc.ui.home.window import HomeWindow
    from rtcfc.ui.setup.window import SetupWindow

_FRAME_MS = 100
_CLOSING_S = 60.0
_OPENED, _INTERRUPTED = "opened", "interrupted"
_WITHOUT_A_WINDOW = "`rtcfc init` writes a configuration to edit, and `rtcfc --help` lists the commands."


@dataclass(frozen=True)
class WindowRequest:
    config_path: str
    has_runs_tab: bool
    is_local: bool
    is_simulated: bool = False
    stream: str | None = None
    file: str | None = None
    rate_hz: float | None = None


def require_display() -> None:
    if not has_display():
        raise InputError(f"There is no display to open a window on. {_WITHOUT_A_WINDOW}")


def show_window(request: WindowRequest) -> list[str] | None:
    """Returns once the window has closed, with the command that the user asked to start, if any."""
    with tempfile.TemporaryFile() as errors:
        child = Child(__name__, has_terminal=True, stderr=errors, environment=qt_failure.ENVIRONMENT)
        has_opened = False
        try:
            child.send(request)
            has_opened = child.receive() == _OPENED
            arguments: list[str] | None = child.receive()
        except KeyboardInterrupt:
            with contextlib.suppress(OSError):
                child.send(_INTERRUPTED)
            raise
        except (EOFError, OSError):
            status = child.process.wait()
            errors.seek(0)
            said = errors.read().decode(errors="replace")
            why = qt_failure.explain_failure(said, status, has_opened=has_opened)
            what = "has crashed" if has_opened else "could not open"
            raise InputError(f"The window {what}. {why} {_WITHOUT_A_WINDOW}") from None
        finally:
            child.end(_CLOSING_S)
    return arguments


class _Parent:
    """Listens, in the window's process, for the end of the command that started it."""

    def __init__(self, connection: Connection) -> None:
        self.has_ended = self.was_interrupted = False
        Background("parent", lambda: self._listen(connection), self._on_error).start()

    def _on_error(self, error: Exception) -> None:
        qt_failure.end_on_error(*sys.exc_info())

    def _listen(self, connection: Connection) -> None:
        with contextlib.suppress(EOFError):
            self.was_interrupted = connection.receive() == _INTERRUPTED
        self.has_ended = True


def main(connection: Connection) -> None:
    """Runs in the window's process."""
    sys.excepthook = qt_failure.end_on_error
    # A handler that does nothing, since the commands that the window starts would inherit an ignored signal.
    signal.signal(signal.SIGINT, lambda *_: None)
    request: WindowRequest = connection.receive()
    parent = _Parent(connection)

    from PySide6.QtCore import QTimer

    from rtcfc.ui.setup.window import SetupWindow
    from rtcfc.ui.window.style import application

    app = application()
    window = _make_window(request)
    answer: list[str] | None = None

    def start(arguments: list[str]) -> None:
        nonlocal answer
        answer = arguments
        window.close()

    def frame() -> None:
        if parent.has_ended:
            window.close()
        else:
            window.draw()

    if isinstance(window, SetupWindow):
        window.started.connect(start)
    window.closing.connect(lambda: app.exit())
    timer = QTimer(interval=_FRAME_MS)
    timer.timeout.connect(frame)
    timer.start()
    window.show()
    connection.send(_OPENED)
    app.exec()
    window.hide()
    app.processEvents()
    if not isinstance(window, SetupWindow):
        _wait_for_monitor(window, parent)
    with contextlib.suppress(OSError):
        connection.send(answer)
    os._exit(0)  # Tearing Qt down takes time, and can crash.


def _make_window(request: WindowRequest) -> "HomeWindow | SetupWindow":
    from rtcfc.live.output_check import check_output
    from rtcfc.ui.home.window import HomeWindow
    from rtcfc.ui.setup.document import Document
    from rtcfc.ui.setup.signals import SIMULATED, SignalChoice
    from rtcfc.ui.setup.window import SetupWindow
    from rtcfc_streams.lsl import keep_local

    if request.is_local:
        keep_local()
    first = None
    if request.is_simulated:
        first = SIMULATED
    elif request.file:
        first = SignalChoice(Path(request.file).name, request.stream, Path(request.file), request.rate_hz)
    elif request.stream:
        first = SignalChoice(request.stream, request.stream)
    if request.has_runs_tab:
        options = ["--local"] if request.is_local else []
        return HomeWindow(Path(request.config_path), first, options, check_output, _warnings_of)
    return SetupWindow(Document(Path(request.config_path)), first, check_output)


def _warnings_of(run: "Run") -> list[str]:
    from rtcfc.report.measures.caveats import cut_short, warnings_of

    warnings = warnings_of(run, run.layout.channels if run.layout else ())
    if incomplete := cut_short(run, round(run.duration_s)):
        warnings.insert(0, incomplete)
    return warnings


def _wait_for_monitor(window: "HomeWindow", parent: _Parent) -> None:
    """The command lasts as long as its monitor, so that Ctrl-C can still end the run."""
    if (monitor := window.monitor) is None:
        return
    if not parent.has_ended:
        print("The monitor goes on in its own window. Ctrl-C ends it.", flush=True)
    while monitor.poll() is None and not parent.has_ended:
        time.sleep(_FRAME_MS / 1000)
    if parent.was_interrupted:
        monitor.interrupt()
        while monitor.poll() is None:
            time.sleep(_FRAME_MS / 1000)
