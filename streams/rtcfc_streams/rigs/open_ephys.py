"""The ZMQ Interface of the Open Ephys GUI.

Nothing is ever sent to the GUI. A message to its HTTP server can stop a recording, and a heartbeat can block
the plugin. A publisher never waits for a subscriber, so listening cannot stall it.
"""

import contextlib
import json
import math
import re
import statistics
import struct
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from rtcfc_streams.digital import Edge, edges_between
from rtcfc_streams.model import ACCELEROMETER, ANALOG_INPUT, MICROVOLTS
from rtcfc_streams.rigs.address import Address
from rtcfc_streams.rigs.client import Block, Channel, NotReady, Refused, RigInfo, Scale, no_answer
from rtcfc_streams.source import SourceNotice
from rtcfc_streams.text import listed

_QUEUE_MESSAGES = 50_000
"""One is a block of one channel: 18 s of 64 channels, and 200 MB at most."""
_LISTEN_S = 0.7
_LONGEST_LISTEN_S = 5.0
_N_SIZES = 11
"""Blocks vary in length, so the usual one is the median of this many."""
_TTL_TYPE = 3
_TTL = struct.Struct("<BBQ")
_NOT_LISTENING = (
    "In the GUI, install ZMQ Interface with Ctrl-P, drag it into the chain before any filter, and press "
    "play. If Network Events is in the chain, first move that to port 5570."
)

Key = tuple[int, str]
"""A channel's number and name. A change of either may be another electrode."""


@dataclass
class _PartialBlock:
    """The messages of one block, one for each channel."""

    counter: int
    stream: tuple[str, float]
    n_samples: int
    is_whole: bool
    """No message is missing since the block before."""
    payloads: dict[Key, bytes] = field(default_factory=dict)
    is_released: bool = False


def _unit(name: str) -> str:
    if re.search(r"(^|_)AUX\d+$", name):
        return ACCELEROMETER
    return ANALOG_INPUT if re.search(r"(^|_)(ADC|AI|AnalogInput)\d+$", name) else MICROVOLTS


def _parse_header(raw: bytes) -> Any:
    """The plugin counts letters and sends bytes, so each letter outside ASCII cuts the end off its JSON.

    What is needed comes first, and ends with the brace that closes `content`.
    """
    try:
        return json.loads(raw)
    except ValueError:
        if raw.isascii():
            raise
    try:
        return json.loads(raw[: raw.rfind(b"}") + 1] + b"}")
    except ValueError:
        raise Refused(
            "Open Ephys garbles its messages when a channel or stream has a long name with letters outside "
            "ASCII. Stop the GUI, and shorten that name or write it in plain letters."
        ) from None


class Assembler:
    """Puts blocks together from messages, which say neither how many channels there are nor which is last."""

    def __init__(self) -> None:
        self.rig: RigInfo | None = None
        self.ready: list[Block | SourceNotice] = []
        self.block_samples = 0
        self._sizes: deque[int] = deque(maxlen=_N_SIZES)
        self._stream = ("", 0.0)
        self._selected: list[Key] = []
        self._present: set[Key] = set()
        """Those of the selected channels that the GUI is sending."""
        self._block: _PartialBlock | None = None
        self._unselected: deque[_PartialBlock] = deque(maxlen=2)
        self._message_number = 0
        self._has_lost = False
        self._words: dict[int, int] = {}
        self._edges: list[Edge] = []

    def forget(self) -> None:
        """The GUI has gone. What comes next is learnt afresh."""
        self.rig = self._block = None
        self._selected, self._message_number = [], 0
        self._unselected.clear()
        self._edges.clear()

    def select(self, keys: Sequence[Key]) -> None:
        self._selected = list(keys)
        self._present = set(keys)
        for block in self._unselected:
            if block.payloads.keys() >= self._present and block.stream == self._stream:
                self._release(block)
        self._unselected.clear()

    def take(self, frames: Sequence[bytes]) -> None:
        header = _parse_header(frames[1])
        if "message_no" in header:
            raise Refused("This ZMQ Interface is older than 0.3. Update the GUI to 0.6 or later.")
        number = header["message_num"]
        if number <= self._message_number or not self._message_number:
            self._start_acquisition()
        if number != self._message_number + 1:
            self._has_lost, self._words = True, {}  # The next event tells which lines are high.
        self._message_number = number
        if header["type"] == "data":
            self._take_samples(header["content"], frames[2])
        elif header["type"] == "event" and header["content"]["type"] == _TTL_TYPE:
            self._take_ttl(header["content"], frames[2])

    def _start_acquisition(self) -> None:
        """The GUI starts with every line low, and sends an event for each that is not."""
        self._edges = list(edges_between(self._word, 0, -1, 1))
        self._words, self._block, self._message_number = {}, None, 0

    @property
    def _word(self) -> int:
        return reduce(or_, self._words.values(), 0)

    def _take_ttl(self, content: dict[str, Any], payload: bytes) -> None:
        line, state, word = _TTL.unpack_from(payload)
        bit = 1 << line
        node = content["source_node"]
        # The word also tells of changes that were never heard. This line was the other way until now.
        before = self._words.get(node, 0)
        self._words[node] = before & ~bit if state else before | bit
        old = self._word
        self._words[node] = word | bit if state else word & ~bit
        self._edges += edges_between(old, self._word, content["sample_num"], 1)

    def _take_samples(self, content: dict[str, Any], payload: bytes) -> None:
        block, number = self._block, content["channel_num"]
        if not payload or len(payload) != 4 * content["num_samples"]:
            return
        if block is None or block.counter != content["sample_num"]:
            if block:
                self._finish(block)
            stream = content["stream"], float(content["sample_rate"])
            block = _PartialBlock(int(content["sample_num"]), stream, len(payload) // 4, not self._has_lost)
            self._block = block
        elif self._has_lost:
            block.is_whole = False
        self._has_lost = False
        if len(payload) == 4 * block.n_samples:
            block.payloads[number, content.get("channel_name") or f"CH{number + 1}"] = payload
        is_ours = self._present and self._selected and block.stream == self._stream
        if is_ours and not block.is_released and block.payloads.keys() >= self._present:
            self._release(block)

    def _finish(self, block: _PartialBlock) -> None:
        self._sizes.append(block.n_samples)
        if len(self._sizes) == self._sizes.maxlen:
            self.block_samples = statistics.median_low(self._sizes)
        is_whole = block.is_whole and not self._has_lost
        if not self._selected:
            self._unselected.append(block)
            if is_whole and 0 < block.stream[1] < math.inf:
                self._stream = block.stream
                channels = (Channel(key, key[1], _unit(key[1])) for key in sorted(block.payloads))
                self.rig = RigInfo(*block.stream, tuple(channels))
        elif is_whole:
            sent = block.payloads.keys() & self._selected if block.stream == self._stream else set()
            if not sent:
                self.forget()
                raise NotReady("In Open Ephys, the ZMQ Interface now sends other channels.")
            if sent != self._present:
                self._present = sent
                self.ready.append(self._change())
            if not block.is_released:
                self._release(block)

    def _change(self) -> SourceNotice:
        missing = [key[1] for key in self._selected if key not in self._present]
        message = "Open Ephys sends every channel again."
        if missing:
            message = (
                f"Open Ephys no longer sends {listed(missing)}, so there are no values from there. "
                "Select them again under Channels in the ZMQ Interface."
            )
        return SourceNotice("channels_changed", message, {"channels": missing})

    def _release(self, block: _PartialBlock) -> None:
        block.is_released = True
        absent = np.full(block.n_samples, np.nan, "<f4").tobytes()
        joined = b"".join(block.payloads[key] if key in self._present else absent for key in self._selected)
        samples = np.frombuffer(joined, "<f4").reshape(-1, block.n_samples).T
        end = block.counter + block.n_samples
        due = [edge for edge in self._edges if edge.counter < end]
        self._edges = [edge for edge in self._edges if edge.counter >= end]
        edges = [edge._replace(counter=block.counter) if edge.counter < 0 else edge for edge in due]
        last = {edge[:2]: edge for edge in edges}  # A line that is high as the GUI starts was never low.
        self.ready.append(Block(block.counter, samples, sorted(last.values())))


class OpenEphysClient:
    """The `Client` of the Open Ephys GUI, which only listens."""

    dtype = "float32"
    advice_on_silence = "Press play in the GUI."
    how_to_shorten_blocks = (
        "Stop the GUI, press the clock button in its top bar, and choose a shorter buffer."
    )

    def __init__(self, address: Address) -> None:
        self._address = address
        self._assembler = Assembler()
        self._is_connected = False
        self._is_behind = False
        """What was heard has been refused, and messages have piled up since."""
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._socket.rcvhwm = _QUEUE_MESSAGES
        # After a cable has been out, a connection can be dead without this end knowing.
        self._socket.tcp_keepalive, self._socket.tcp_keepalive_idle = 1, 5
        self._socket.tcp_keepalive_intvl = 2
        self._socket.subscribe(b"")
        self._events = self._socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
        self._socket.connect(f"tcp://{address.ipv4_host}:{address.port}")

    @property
    def block_samples(self) -> int:
        return self._assembler.block_samples

    def describe(self) -> RigInfo:
        if self._is_behind:
            with contextlib.suppress(zmq.Again):
                while True:
                    self._socket.recv_multipart(zmq.NOBLOCK)
            self._assembler.forget()
        self._is_behind = False
        deadline = time.monotonic() + _LONGEST_LISTEN_S
        while time.monotonic() < deadline and self._socket.poll(round(1000 * _LISTEN_S)):
            self._is_behind = True
            self._receive()
            if rig := self._assembler.rig:
                self._has_disconnected()
                return rig
        self._has_disconnected()
        if self._is_connected:
            raise NotReady(f"Waiting for Open Ephys to send samples. {self.advice_on_silence}")
        raise no_answer(self._address, _NOT_LISTENING)

    def select(self, channels: Sequence[Channel]) -> list[Scale]:
        self._is_behind = False
        self._assembler.select([channel.key for channel in channels])
        return [Scale(1.0)] * len(channels)

    def pull(self, timeout_s: float) -> list[Block | SourceNotice]:
        deadline = time.monotonic() + timeout_s
        while not self._assembler.ready and (left_s := deadline - time.monotonic()) > 0:
            if not self._receive() and not self._socket.poll(math.ceil(1000 * left_s)):
                if self._has_disconnected():
                    self._assembler.forget()
                    raise NotReady("The GUI has been closed, or its ZMQ Interface removed.")
                break
        ready, self._assembler.ready = self._assembler.ready, []
        return ready

    def close(self) -> None:
        self._socket.disable_monitor()
        self._context.destroy(linger=0)

    def _receive(self) -> bool:
        try:
            frames = self._socket.recv_multipart(zmq.NOBLOCK)
        except zmq.Again:
            return False
        # What is not in the plugin's format is skipped. If it was a block, the counter shows the gap.
        with contextlib.suppress(ValueError, LookupError, TypeError, struct.error):
            self._assembler.take(frames)
        return True

    def _has_disconnected(self) -> bool:
        """Since the last call."""
        has_disconnected = False
        while self._events.poll(0):
            self._is_connected = recv_monitor_message(self._events)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED
            has_disconnected |= not self._is_connected
        return has_disconnected
