"""Publishes triggers on a connection of their own, written to by the caller's thread.

So a trigger waits neither for another thread nor behind a long message. What is written to a frozen broker
cannot be taken back, and comes out when the broker resumes. So a near broker must answer a ping just before
each trigger. A far one, whose answer would come too late, must answer one afterwards.
"""

import contextlib
import math
import select
import socket
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterator

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from rtcfc.config.outputs import MqttSettings
from rtcfc.events import Trigger
from rtcfc.outputs.base import Post, report_crash
from rtcfc.outputs.mqtt.endpoint import (
    ANSWER_TIMEOUT_S,
    KEEPALIVE_S,
    MQTT_5_TIMEOUT_S,
    VERSION_REFUSED_CODE,
    Endpoint,
    RetryDelay,
)
from rtcfc.outputs.mqtt.messages import ROOT, encode_trigger, topic
from rtcfc_streams.threads import Background

NEAR_ROUND_TRIP_S = 0.002
"""A broker that has ever answered so fast is near."""
LONGEST_WAIT_S = 0.002
"""For an answer or for the lock. The caller has other animals to serve."""
FRESH_S = 0.005
"""An answer vouches for the broker for this long: a few of the caller's polls."""
FROZEN_AFTER_S = 0.1
"""A broker whose answer is this much later than its quickest is taken to be frozen."""
IDLE_PING_S = 0.5
_N_FIRST_PINGS = 5
_EXPIRY_S = 1
"""Counted from when the broker reads a trigger, so it helps only where one waits for a slow subscriber."""


class MqttTriggers:
    """The output. A thread connects, pings and reconnects. No method waits longer than `LONGEST_WAIT_S`."""

    name = "mqtt"
    dropped = 0

    def __init__(self, settings: MqttSettings, rig: str, post: Post = lambda _: None) -> None:
        """`post` is told only if the thread crashes, since `MqttOutput` reports on the broker."""
        self._endpoint = Endpoint(settings)
        self.problem = "Connecting to the MQTT broker."
        self._topic = topic(rig, "trigger")
        self._post = post
        # One name for every attempt, so that the broker drops a dead connection before serving the next.
        self._client_id = f"rtcfc{uuid.uuid4().hex[:16]}t"
        self._lock = threading.Lock()
        self._connection: _Connection | None = None
        self._thread = Background("mqtt-triggers", self._stay_connected, self._on_crash)
        self._thread.start()

    def is_ready(self) -> bool:
        """Whether to call `fire` now. False while a near broker has yet to answer."""
        if not self._lock.acquire(timeout=LONGEST_WAIT_S):
            return False
        try:
            with self._watching_for_loss():
                if connection := self._responsive_connection():
                    return not connection.is_near or connection.has_just_answered()
            return True
        finally:
            self._lock.release()

    def fire(self, trigger: Trigger, deadline_s: float) -> float | None:
        if not self._lock.acquire(timeout=LONGEST_WAIT_S):
            return None
        try:
            with self._watching_for_loss():
                if connection := self._responsive_connection():
                    return connection.publish(self._topic, encode_trigger(trigger, deadline_s), deadline_s)
            return None
        finally:
            self._lock.release()

    def halt(self) -> None:
        """A message has no length."""

    def close(self) -> None:
        self._thread.stop(patience_s=0)
        with self._lock:
            self._disconnect("The connection to the MQTT broker is closed.")

    def _responsive_connection(self) -> "_Connection | None":
        """The connection, unless the broker is down or frozen. Brings `problem` up to date."""
        if self._connection is None:
            return None
        self._connection.read_answers()
        if self._connection.overdue_s > FROZEN_AFTER_S:
            self.problem = self._endpoint.stalled_text
            return None
        self.problem = ""
        return self._connection

    @contextlib.contextmanager
    def _watching_for_loss(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError):  # `select` raises ValueError for a closed socket.
            self._disconnect(self._endpoint.lost_text)

    def _disconnect(self, problem: str) -> None:
        self.problem = problem
        if self._connection:
            self._connection.close()
        self._connection = None

    def _stay_connected(self) -> None:
        retry_delay = RetryDelay()
        while not self._thread.stopping.is_set():
            began_s = time.perf_counter()
            try:
                connection = self._connect()
            except OSError as error:
                reason_code = error.reason_code if isinstance(error, _RefusedError) else None
                self.problem = self._endpoint.explain(error, reason_code)
            else:
                self._keep_alive(connection)
            self._thread.stopping.wait(retry_delay.after(time.perf_counter() - began_s))

    def _connect(self) -> "_Connection":
        try:
            return _Connection(self._endpoint, self._client_id, paho.MQTTv5, MQTT_5_TIMEOUT_S)
        except _RefusedError as error:
            if error.reason_code not in (None, VERSION_REFUSED_CODE):
                raise
        return _Connection(self._endpoint, self._client_id, paho.MQTTv311, ANSWER_TIMEOUT_S)

    def _keep_alive(self, connection: "_Connection") -> None:
        """Put the connection to use, and ping until it is lost or closed."""
        with self._lock:
            self._connection = connection
        while self._connection and not self._thread.stopping.is_set():
            with self._lock, self._watching_for_loss():
                if self._responsive_connection():
                    connection.ping()
                elif connection.overdue_s > ANSWER_TIMEOUT_S:
                    raise TimeoutError
            self._thread.stopping.wait(IDLE_PING_S)
        with self._lock:
            self._disconnect(self._endpoint.lost_text)

    def _on_crash(self, error: Exception) -> None:
        with self._lock:
            self._disconnect(report_crash(self._post, self.name, error, carries_triggers=True))


class _RefusedError(ConnectionError):
    """The broker did not accept the login. Without a reason code, it hung up or stayed silent."""

    def __init__(self, reason_code: ReasonCode | None) -> None:
        super().__init__(str(reason_code or "it does not answer"))
        self.reason_code = reason_code


class _Connection:
    """A paho client that has logged in, for one thread at a time. Methods raise `OSError` once it is lost."""

    def __init__(
        self, endpoint: Endpoint, client_id: str, protocol: MQTTProtocolVersion, timeout_s: float
    ) -> None:
        self._pinged_s: deque[float] = deque()
        """When each unanswered ping was sent."""
        self._polled_s = -math.inf
        """When the socket was last found empty. An answer that is read next has come since."""
        self._answered_s = -math.inf
        """The latest answer came at this time or later."""
        self._round_trip_s = math.inf
        self._reason_code: ReasonCode | None = None
        self._properties = None
        if protocol == paho.MQTTv5:
            self._properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            self._properties.MessageExpiryInterval = _EXPIRY_S
        self._client = paho.Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False
        )
        self._client.on_connect = self._on_connect
        self._client.on_unsubscribe = self._on_answer
        if endpoint.username:
            self._client.username_pw_set(endpoint.username, endpoint.password)
        if endpoint.tls_context:
            self._client.tls_set_context(endpoint.tls_context)
        self._client.connect(endpoint.address.host, endpoint.address.port, KEEPALIVE_S)
        link = self._client.socket()
        if not isinstance(link, socket.socket):
            raise _RefusedError(None)
        self._socket = link
        try:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._await_login(time.perf_counter() + timeout_s)
            for _ in range(_N_FIRST_PINGS):
                self.ping()
                self.read_answers(until_s=time.perf_counter() + ANSWER_TIMEOUT_S)
                if self._pinged_s:
                    raise TimeoutError("it does not answer")
        except BaseException:
            self._socket.close()
            raise

    @property
    def is_near(self) -> bool:
        return self._round_trip_s <= NEAR_ROUND_TRIP_S

    @property
    def overdue_s(self) -> float:
        """How late the oldest unanswered ping was when the socket was last read."""
        if not self._pinged_s:
            return 0.0
        return self._polled_s - self._pinged_s[0] - self._round_trip_s

    def has_just_answered(self) -> bool:
        """Pings if need be. Only the call that pings waits for the answer."""
        if not self._pinged_s and time.perf_counter() - self._answered_s > FRESH_S:
            self.ping()
            self.read_answers(until_s=time.perf_counter() + LONGEST_WAIT_S)
        return time.perf_counter() - self._answered_s <= FRESH_S

    def publish(self, topic: str, payload: bytes, deadline_s: float) -> float | None:
        """At QoS 0. Returns when it left, or None if it is too late."""
        left_s = time.perf_counter()
        if left_s > deadline_s:
            return None
        self._check_written(self._client.publish(topic, payload, properties=self._properties).rc)
        if not self.is_near:
            with contextlib.suppress(OSError):  # The trigger has left, and the next call finds the fault.
                self.ping()
        return left_s

    def ping(self) -> None:
        """An unsubscribe is the one request that needs no permission, changes nothing and is answered."""
        now_s = time.perf_counter()
        if not self._pinged_s:
            self._polled_s = now_s
        self._pinged_s.append(now_s)
        error_code, _ = self._client.unsubscribe(f"{ROOT}/ping")
        self._check_written(error_code)

    def read_answers(self, until_s: float = 0.0) -> None:
        """Take the answers that have come, and wait until `until_s` for the others."""
        while self._pinged_s:
            now_s = time.perf_counter()
            n_unanswered = len(self._pinged_s)
            self._read()
            if len(self._pinged_s) == n_unanswered:
                self._polled_s = now_s
                if not self._wait_for_bytes(until_s):
                    return

    def close(self) -> None:
        if not self._client.want_write():  # A goodbye would push out what is stuck.
            self._client.disconnect()
        self._socket.close()

    def _await_login(self, until_s: float) -> None:
        with contextlib.suppress(OSError):
            while self._reason_code is None and self._wait_for_bytes(until_s):
                self._read()
        if self._reason_code is None or self._reason_code.is_failure:
            raise _RefusedError(self._reason_code)

    def _wait_for_bytes(self, until_s: float) -> bool:
        left_s = until_s - time.perf_counter()
        return left_s > 0 and bool(select.select([self._socket], [], [], left_s)[0])

    def _read(self) -> None:
        if self._client.loop_read() or self._client.socket() is None:
            raise ConnectionError("it has closed the connection")

    def _check_written(self, error_code: int) -> None:
        # Paho keeps what the socket did not take, and would send it late.
        if error_code or self._client.want_write():
            raise ConnectionError("it takes no more bytes")

    def _on_connect(
        self, _client: object, _data: object, _flags: object, code: ReasonCode, _: object
    ) -> None:
        self._reason_code = code

    def _on_answer(self, *_: object) -> None:
        if self._pinged_s:
            pinged_s = self._pinged_s.popleft()
            self._answered_s = max(pinged_s, self._polled_s)
            self._round_trip_s = min(self._round_trip_s, time.perf_counter() - pinged_s)
