"""aiomqtt's client, with the event loop and the TLS settings that it runs on."""

import asyncio
import logging
import selectors
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Self

import aiomqtt

from rtcfc.outputs.leeway import LEEWAY

# The libraries' complaints would scribble over the terminal view. Ours say the same, once.
LOGGER = logging.getLogger(__name__)
LOGGER.addHandler(logging.NullHandler())


class Client(aiomqtt.Client):
    was_refused = False
    """Whether the broker refused the message that it last acknowledged. Only MQTT 5 tells."""

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except aiomqtt.MqttError:
            # Left open, the connection could be accepted late, and its end would set off the last will.
            self._client.disconnect()
            raise

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        # aiomqtt drops the reason code, and takes a refusal for a delivery.
        if mid in client._out_messages:  # not at QoS 0, which is never acknowledged
            self.was_refused = reason_code.is_failure
        super()._on_publish(client, userdata, mid, reason_code, properties)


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

        def call() -> None:
            try:
                future.set_result(func(*args))
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=call, name="mqtt-connect", daemon=True).start()
        return asyncio.wrap_future(future, loop=self)

    def default_exception_handler(self, context: dict[str, Any]) -> None:
        LOGGER.debug("%s", context["message"], exc_info=context.get("exception"))
