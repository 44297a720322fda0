"""The event loop that aiomqtt and the embedded broker run on."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from rtcfc_streams.threads import in_background

# The libraries' complaints would scribble over the terminal view. Ours say the same, once.
LOGGER = logging.getLogger(__name__)
LOGGER.addHandler(logging.NullHandler())


class QuietLoop(asyncio.SelectorEventLoop):
    """A selector loop, which aiomqtt needs on Windows too. It prints nothing, and holds up no exit."""

    def run_in_executor(self, executor: Any, func: Callable[..., Any], *args: Any) -> asyncio.Future[Any]:  # type: ignore[override]
        # Python waits for a pool's threads at exit, and connecting to a dead host blocks one for seconds.
        return asyncio.wrap_future(in_background(func, *args), loop=self)

    def default_exception_handler(self, context: dict[str, Any]) -> None:
        LOGGER.debug("%s", context["message"], exc_info=context.get("exception"))
