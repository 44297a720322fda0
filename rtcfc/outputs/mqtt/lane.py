"""A second connection to the broker, for triggers alone. The caller's own thread writes to it.

So a trigger waits neither for another thread nor behind a long message. Nothing is subscribed to, so all
that comes back is the answer to a ping.
"""

import contextlib
import math
import select
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable

import paho.mqtt.client as paho

NEAR_ROUND_TRIP_S = 0.002
"""A broker that can answer so fast is asked before each trigger whether it is there."""
UNRESPONSIVE_AFTER_S = 0.1
_FIRST_PINGS = 5
_PING, _ANSWER, _GOODBYE = b"\xc0\x00", b"\xd0\x00", b"\xe0\x00"
# Counted from when the broker reads a message, so it helps only where one waits for a slow subscriber.
_EXPIRES_IN_A_SECOND = b"\x05\x02\x00\x00\x00\x01"


class TriggerLane:
    def __init__(self, client: paho.Client, host: str, port: int, keepalive_s: int, timeout_s: float) -> None:
        """Waits until `client` has logged in, or raises OSError. From then on only its socket is used."""
        deadline_s = time.perf_counter() + timeout_s
        client.connect(host, port, keepalive_s)
        while not client.is_connected():
            if client.loop(0.05) or time.perf_counter() > deadline_s:
                raise ConnectionError("it does not accept a second connection, for triggers")
        connection = client.socket()
        assert isinstance(connection, socket.socket)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client, self._socket, self._timeout_s = client, connection, timeout_s
        self._properties = _EXPIRES_IN_A_SECOND if client.protocol == paho.MQTTv5 else b""
        self._lock = threading.Lock()
        self._asked_s: deque[float] = deque()
        self._heard = b""
        self._round_trip_s = math.inf
        for _ in range(_FIRST_PINGS):
            self._ask()
            self._listen(deadline_s)

    def keep_alive(self) -> bool:
        """Whether the broker is known to answer. Raises OSError once the connection has broken."""
        if not self._lock.acquire(blocking=False):
            return False
        try:
            has_answered = self._listen(0)
            if not has_answered and time.perf_counter() - self._asked_s[0] > self._timeout_s:
                raise TimeoutError("it does not answer on the connection for triggers")
            self._ask()
            return has_answered
        finally:
            self._lock.release()

    def publish(self, topic: str, payload: Callable[[], bytes], deadline_s: float) -> float | None:
        """At QoS 0. Returns when it left, or None if it could not in time.

        What is written to a frozen broker cannot be taken back, and comes out when it resumes. So a near
        broker must answer first. A far one, whose answer would come too late, must answer afterwards.
        """
        with self._lock, contextlib.suppress(OSError, ValueError):  # `keep_alive` reports a broken link
            patience_s = UNRESPONSIVE_AFTER_S + self._round_trip_s
            if not self._listen(0) and time.perf_counter() - self._asked_s[0] > patience_s:
                return None
            if is_near := self._round_trip_s <= NEAR_ROUND_TRIP_S:
                self._ask()
            packet = _publish_packet(topic, self._properties, payload())  # while the answer is on its way
            if (is_near and not self._listen(deadline_s)) or (left_s := time.perf_counter()) > deadline_s:
                return None
            self._socket.sendall(packet)
            if not is_near:
                with contextlib.suppress(OSError):
                    self._ask()
            return left_s
        return None

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.sendall(_GOODBYE)
        self._socket.close()

    def _ask(self) -> None:
        self._asked_s.append(time.perf_counter())
        self._socket.sendall(_PING)

    def _listen(self, deadline_s: float) -> bool:
        """Whether every ping has been answered by then."""
        while self._asked_s:
            if not select.select([self._socket], [], [], max(deadline_s - time.perf_counter(), 0))[0]:
                return False
            with contextlib.suppress(ssl.SSLWantReadError):
                self._heard += (more := self._socket.recv(256))
                while self._asked_s and self._heard.startswith(_ANSWER):
                    self._heard = self._heard.removeprefix(_ANSWER)
                    self._round_trip_s = min(
                        self._round_trip_s, time.perf_counter() - self._asked_s.popleft()
                    )
                if not more or not _ANSWER.startswith(self._heard):
                    raise ConnectionError("it has closed the connection for triggers")
        return True


def _publish_packet(topic: str, properties: bytes, payload: bytes) -> bytes:
    name = topic.encode()
    body = len(name).to_bytes(2) + name + properties + payload
    head, rest = bytearray(b"\x30"), len(body)
    while rest > 127:
        rest, digit = divmod(rest, 128)
        head.append(digit + 128)
    return bytes([*head, rest]) + body
