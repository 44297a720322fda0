"""The life cycle of every background thread."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

_Result = TypeVar("_Result")


class Background:
    """A thread that runs `work` from `start` until `work` returns, which it should once `stopping` is set.

    It never keeps the program from ending, and never fails unseen: an exception goes to `on_error`.
    """

    def __init__(self, name: str, work: Callable[[], None], on_error: Callable[[Exception], None]) -> None:
        self.stopping = threading.Event()
        self._work = work
        self._on_error = on_error
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> None:
        self._thread.start()

    def stop(self, patience_s: float) -> None:
        """Ask the work to end, and wait up to `patience_s` for that."""
        self.stopping.set()
        self.wait(patience_s)

    def wait(self, patience_s: float) -> None:
        """Wait up to `patience_s` for the work to end by itself."""
        if self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join(patience_s)

    def _run(self) -> None:
        try:
            self._work()
        except Exception as error:
            self._on_error(error)


def in_background(work: Callable[..., _Result], *arguments: Any) -> Future[_Result]:
    """Do `work` on a thread which, unlike an executor's, never keeps the program from ending."""
    future: Future[_Result] = Future()
    future.set_running_or_notify_cancel()
    Background("background", lambda: future.set_result(work(*arguments)), future.set_exception).start()
    return future
