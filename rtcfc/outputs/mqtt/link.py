"""A connection to an MQTT broker that lives on its own thread and comes back by itself."""

import asyncio
import contextlib
import socket
import uuid
from collections.abc import Awaitable, Callable, Mapping
from typing import TypeVar

import aiomqtt
from aiomqtt import Client, ProtocolVersion

from rtcfc.config.outputs import MqttSettings
from rtcfc.outputs.mqtt.endpoint import (
    ANSWER_TIMEOUT_S,
    KEEPALIVE_S,
    MQTT_5_TIMEOUT_S,
    VERSION_REFUSED_CODE,
    Endpoint,
    RetryDelay,
)
from rtcfc.outputs.mqtt.event_loop import LOGGER, QuietLoop
from rtcfc_streams.threads import Background

STALLED_AFTER_S = 1.0
_RECHECK_S = 0.1
CLOSE_TIMEOUT_S = 0.5
MAX_UNREAD_MESSAGES = 1000
_GOODBYE_S = 0.02
"""To write a goodbye, for which aiomqtt gives no sign unless the login had succeeded."""

_Answer = TypeVar("_Answer")


class BrokerLink:
    """Every callback runs on the link's thread."""

    def __init__(
        self,
        settings: MqttSettings,
        subscriptions: Mapping[str, int],
        *,
        on_message: Callable[[aiomqtt.Message], None],
        on_change: Callable[[str], None],
        on_crash: Callable[[Exception], None],
        flush: Callable[[], Awaitable[None]] | None = None,
        will: Callable[[], aiomqtt.Will] | None = None,
    ) -> None:
        """`subscriptions` gives the QoS by topic. `on_change` gets what is wrong, or "" on connecting.
        `flush` publishes what is waiting: it is called on connecting, after `wake` and before closing."""
        self._endpoint = Endpoint(settings)
        self.address = self._endpoint.address
        self.identifier = f"rtcfc{uuid.uuid4().hex[:16]}"
        self.username = self._endpoint.username
        self.refused_subscriptions: list[str] = []
        self._subscriptions = subscriptions
        self._on_message = on_message
        self._on_change = on_change
        self._flush = flush
        self._will = will
        self._problem: str | None = None
        self._client: Client | None = None
        self._woken, self._closing = asyncio.Event(), asyncio.Event()
        self._loop = QuietLoop()
        self._thread = Background("mqtt", self._run, on_crash)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._call_soon(self._woken.set)

    async def publish(self, topic: str, payload: bytes, qos: int, is_retained: bool = False) -> None:
        """For `flush`. Above QoS 0, it waits for the broker's acknowledgement."""
        client = self._client
        assert client
        sending = client.publish(topic, payload, qos, is_retained)
        await (self._answer(client, sending) if qos else sending)

    def close(self) -> None:
        self._call_soon(self._closing.set)
        self.wake()
        self._thread.stop(CLOSE_TIMEOUT_S)

    def _call_soon(self, callback: Callable[[], None]) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(callback)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._stay_connected())

    async def _stay_connected(self) -> None:
        retry_delay = RetryDelay()
        while True:
            began_s = self._loop.time()
            try:
                client = await self._connect()
            except Exception as error:  # aiomqtt lets more than its own errors through.
                self._report(self._explain(error))
            else:
                await self._use(client)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._closing.wait(), retry_delay.after(self._loop.time() - began_s))
                return

    async def _connect(self) -> Client:
        try:
            return await self._log_in(ProtocolVersion.V5)
        except aiomqtt.MqttError as error:
            if not _may_lack_mqtt_5(error):
                raise
        return await self._log_in(ProtocolVersion.V311)

    async def _log_in(self, protocol: ProtocolVersion) -> Client:
        client = self._new_client(protocol)
        try:
            await client.__aenter__()
        except aiomqtt.MqttError:
            # Left open, the connection could be accepted late, and its end would set off the last will.
            await _hang_up(client, _GOODBYE_S)
            raise
        client.timeout = ANSWER_TIMEOUT_S
        return client

    async def _use(self, client: Client) -> None:
        """Until the connection is lost or closed. Any other error is ours, and ends the thread."""
        try:
            await self._serve(client)
        except* (aiomqtt.MqttError, OSError) as errors:
            self._report(self._explain(errors.exceptions[0]))
        finally:
            self._client = None
            await _hang_up(client, CLOSE_TIMEOUT_S)

    def _new_client(self, protocol: ProtocolVersion) -> Client:
        return Client(
            self.address.host,
            self.address.port,
            # One name for every attempt, so that the broker drops a dead connection before serving the next.
            identifier=self.identifier,
            username=self.username or None,
            password=self._endpoint.password,
            protocol=protocol,
            tls_context=self._endpoint.tls_context,
            will=self._will() if self._will else None,
            keepalive=KEEPALIVE_S,
            timeout=MQTT_5_TIMEOUT_S if protocol == ProtocolVersion.V5 else ANSWER_TIMEOUT_S,
            max_queued_incoming_messages=MAX_UNREAD_MESSAGES,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=LOGGER,
        )

    async def _serve(self, client: Client) -> None:
        codes = await self._answer(client, client.subscribe(list(self._subscriptions.items())))
        granted = zip(self._subscriptions, codes, strict=True)
        self.refused_subscriptions = [topic for topic, code in granted if getattr(code, "is_failure", False)]
        self._client = client
        async with asyncio.TaskGroup() as tasks:
            listening = tasks.create_task(self._listen(client))
            self._report("")
            while True:
                self._woken.clear()
                is_last = self._closing.is_set()
                if self._flush:
                    await self._flush()
                if is_last:
                    break
                await self._woken.wait()
            listening.cancel()

    async def _listen(self, client: Client) -> None:
        async for message in client.messages:
            self._on_message(message)

    async def _answer(self, client: Client, request: Awaitable[_Answer]) -> _Answer:
        """Wait for the broker's answer, and say so if it is long in coming."""

        def suspect() -> None:
            # If it was this process that stalled, the answer is about to be read.
            timers.append(self._loop.call_later(_RECHECK_S, report_stall))

        def report_stall() -> None:
            if client is self._client:
                self._report(self._endpoint.stalled_text)

        timers: list[asyncio.TimerHandle] = [self._loop.call_later(STALLED_AFTER_S, suspect)]
        try:
            answer = await request
        finally:
            for timer in timers:
                timer.cancel()
        if client is self._client:
            self._report("")
        return answer

    def _report(self, problem: str) -> None:
        if problem != self._problem:
            self._problem = problem
            self._on_change(problem)

    def _explain(self, error: Exception) -> str:
        if self._problem == "":
            return self._endpoint.lost_text
        return self._endpoint.explain(error, error.rc if isinstance(error, aiomqtt.MqttCodeError) else None)


async def _hang_up(client: Client, patience_s: float) -> None:
    client.timeout = patience_s
    with contextlib.suppress(aiomqtt.MqttError):
        await client.__aexit__(None, None, None)


def _may_lack_mqtt_5(error: Exception) -> bool:
    """Such a broker either says so or stays silent."""
    if isinstance(error, aiomqtt.MqttCodeError):
        return bool(error.rc == VERSION_REFUSED_CODE)
    return isinstance(error.__context__, TimeoutError)
