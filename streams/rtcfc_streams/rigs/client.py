"""What the client of each acquisition program provides."""

import socket
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from rtcfc_streams.digital import Edge
from rtcfc_streams.model import StreamInfo, unique_names
from rtcfc_streams.rigs.address import Address
from rtcfc_streams.source import SourceNotice

CONNECT_TIMEOUT_S = 2.0


class NotReady(Exception):
    """The program cannot be read just now. The message says what the user can do about it."""


class NoAnswer(NotReady):
    """Nothing shows that the program is there."""


class Refused(NotReady):
    """The program answers, but reading it would be wrong or would do harm."""


class Channel(NamedTuple):
    """One of the channels that a program can send."""

    key: Any
    """What the program knows it by."""
    name: str
    unit: str
    slower_by: int = 1
    """How many of the stream's samples pass for each of its own."""


@dataclass(frozen=True)
class RigInfo:
    """All that a program can send."""

    stream: str
    rate_hz: float
    channels: tuple[Channel, ...]
    simulated: bool = False

    def stream_info(self, address: Address) -> StreamInfo:
        return StreamInfo(
            str(address),
            self.rate_hz,
            unique_names([channel.name for channel in self.channels], len(self.channels)),
            tuple(channel.unit for channel in self.channels),
            tuple(self.rate_hz / channel.slower_by for channel in self.channels),
            self.simulated,
        )


class Scale(NamedTuple):
    """A value in the channel's unit is the value sent, times `gain`, plus `offset`."""

    gain: float
    offset: float = 0.0


class Block(NamedTuple):
    """Consecutive samples of the selected channels, as the program sent them."""

    counter: int
    samples: NDArray[Any]
    edges: Sequence[Edge] = ()


class Client(Protocol):
    """For one thread. Its methods raise NotReady, after which `describe` comes next."""

    dtype: str
    how_to_shorten_blocks: str

    @property
    def advice_on_silence(self) -> str:
        """What to do, given that the program is connected and sends nothing."""

    @property
    def block_samples(self) -> int:
        """How many samples the program holds back to send at once, as far as is known by now."""

    def describe(self) -> RigInfo: ...

    def select(self, channels: Sequence[Channel]) -> list[Scale]:
        """Have these sent from now on. They are in the order of `describe`."""

    def pull(self, timeout_s: float) -> list[Block | SourceNotice]:
        """Return as soon as there is something, and with nothing only after `timeout_s`."""

    def close(self) -> None: ...


def connect(address: Address) -> socket.socket:
    """A TCP connection that sends each command at once. Raises OSError."""
    connection = socket.create_connection((address.ipv4_host, address.port), CONNECT_TIMEOUT_S)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def no_answer(address: Address, cure: str, error: Exception | None = None) -> NoAnswer:
    if isinstance(error, socket.gaierror):
        return NoAnswer(
            f"No computer called {address.host} is known. Check the name, or give its IP address."
        )
    return NoAnswer(f"{address.program} does not answer at {address.host}:{address.port}. {cure}")
