"""A small MQTT broker inside this process, for the demo and for trying things out."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Awaitable, Iterator

from rtcfc.outputs.mqtt.event_loop import LOGGER, QuietLoop
from rtcfc.outputs.mqtt.link import CLOSE_TIMEOUT_S
from rtcfc_streams import InputError
from rtcfc_streams.threads import Background

HOST = "127.0.0.1"
LAST_WORDS_S = 0.05
"""Lets subscribers hear that the monitor went offline."""


@contextlib.contextmanager
def embedded_broker() -> Iterator[str]:
    """Run a broker on a free loopback port, and yield its URL."""
    try:
        from amqtt.broker import Broker
    except ImportError:
        raise InputError(
            'The embedded broker needs the demo extra. Run pip install ".[demo]" in the rtcfc folder '
            "(or pip install amqtt), or name another broker with --mqtt mqtt://host:1883"
        ) from None
    for library in ("amqtt", "transitions"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    with socket.create_server((HOST, 0)) as probe:
        address = f"{HOST}:{probe.getsockname()[1]}"
    config = {
        "listeners": {"default": {"type": "tcp", "bind": address}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    loop = QuietLoop()

    async def start() -> Broker:
        # From Python 3.14 it can only be built in a running loop.
        broker = Broker(config, loop)
        await broker.start()
        return broker

    # A monitor that uses the broker notices its failure, and raises `broker_lost`.
    thread = Background(
        "broker", loop.run_forever, lambda error: LOGGER.error("The embedded broker failed: %r", error)
    )
    thread.start()
    try:
        broker = asyncio.run_coroutine_threadsafe(start(), loop).result()
        try:
            yield f"mqtt://{address}"
        finally:
            with contextlib.suppress(Exception):  # nothing of value is in it
                asyncio.run_coroutine_threadsafe(_shut_down(broker.shutdown()), loop).result(CLOSE_TIMEOUT_S)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.stop(CLOSE_TIMEOUT_S)
        if not loop.is_running():
            loop.close()


async def _shut_down(shutdown: Awaitable[None]) -> None:
    await asyncio.sleep(LAST_WORDS_S)
    await shutdown
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)
