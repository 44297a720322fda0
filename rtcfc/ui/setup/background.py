"""Work that must not hold up the window."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from rtcfc_streams.threads import Background

_Result = TypeVar("_Result")


def in_background(work: Callable[[], _Result]) -> Future[_Result]:
    """Do `work` on a thread which, unlike an executor's, never keeps the program from ending."""
    future: Future[_Result] = Future()
    Background("setup", lambda: future.set_result(work()), future.set_exception).start()
    return future
