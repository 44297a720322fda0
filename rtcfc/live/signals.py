"""Turns Ctrl-C and a closing console into a request, so that neither can strike in the middle of a write."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_CONSOLE_ENDINGS = (2, 5, 6)  # It is closed, the user logs off, the computer shuts down.
_CONSOLE_PATIENCE_S = 20.0


@contextlib.contextmanager
def stop_on_signals(stop: Callable[[], None], halt: Callable[[], object] = lambda: None) -> Iterator[None]:
    """`stop` must be safe in a signal handler. `halt` comes too if the process has only moments left."""
    numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    # Under nohup a hang-up is ignored, and must stay so.
    numbers = [n for n in numbers if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, lambda *_: stop()) for number in numbers}
    try:
        with _holding_the_console(stop, halt):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    _Handler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
    _handlers: list[object] = []  # Windows may still be inside one after it has been removed.

    @contextlib.contextmanager
    def _holding_the_console(stop: Callable[[], None], halt: Callable[[], object]) -> Iterator[None]:
        """Windows ends the process as soon as the handler returns, so the handler waits for the clean-up."""
        is_clean = threading.Event()

        def handle(event: int) -> bool:
            if event not in _CONSOLE_ENDINGS:
                return False
            halt()
            stop()
            is_clean.wait(_CONSOLE_PATIENCE_S)
            return True

        _handlers.append(handler := _Handler(handle))
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            is_clean.set()
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)

else:

    @contextlib.contextmanager
    def _holding_the_console(stop: Callable[[], None], halt: Callable[[], object]) -> Iterator[None]:
        """Elsewhere a closing terminal sends SIGHUP."""
        yield
