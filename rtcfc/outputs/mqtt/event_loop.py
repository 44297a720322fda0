"""The event loop that aiomqtt and the embedded broker run on."""

import asyncio
import logging
import selectors
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from rtcfc.outputs.leeway import LEEWAY
from rtcfc_streams.threads import Background

# The libraries' complaints would scribble over the terminal view. Ours say the same, once.
LOGGER = logging.getLogger(__name__)
LOGGER.addHandler(logging.NullHandler())


class _YieldingSelector(selectors.DefaultSelector):
    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout != 0:
            LEEWAY.pass_on()
        ready = super().select(timeout)
        LEEWAY.wait()
        return ready


class QuietLoop(asyncio.SelectorEventLoop):
    """A selector loop, which aiomqtt needs on Windows too, that holds up neither a trigger nor the exit."""

    def __init__(self) -> None:
        super().__init__(_YieldingSelector())

    def run_in_executor(self, executor: Any, func: Callable[..., Any], *args: Any) -> asyncio.Future[Any]:  # type: ignore[override]
        # Python waits for a pool's threads at exit, and connecting to a dead host blocks one for seconds.
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()

        Background("mqtt-connect", lambda: future.set_result(func(*args)), future.set_exception).start()
        return asyncio.wrap_future(future, loop=self)

    def default_exception_handler(self, context: dict[str, Any]) -> None:
        LOGGER.debug("%s", context["message"], exc_info=context.get("exception"))
