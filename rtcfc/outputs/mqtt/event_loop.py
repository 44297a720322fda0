"""The event loop that aiomqtt and the embedded broker run on."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from rtcfc_streams.threads import Background

# The libraries' complaints would scribble over the terminal view. Ours say the same, once.
LOGGER = logging.getLogger(__name__)
LOGGER.addHandler(logging.NullHandler())


class QuietLoop(asyncio.SelectorEventLoop):
    """A selector loop, which aiomqtt needs on Windows too. It prints nothing, and holds up no exit."""

    def run_in_executor(self, executor: Any, func: Callable[..., Any], *args: Any) -> asyncio.Future[Any]:  # type: ignore[override]
        # Python waits for a pool's threads at exit, and connecting to a dead host blocks one for seconds.
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()

        Background("mqtt-connect", lambda: future.set_result(func(*args)), future.set_exception).start()
        return asyncio.wrap_future(future, loop=self)

    def default_exception_handler(self, context: dict[str, Any]) -> None:
        LOGGER.debug("%s", context["message"], exc_info=context.get("exception"))
