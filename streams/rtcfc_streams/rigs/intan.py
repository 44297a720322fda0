"""Intan RHX's remote TCP control.

Each of its ports takes one client and may stop listening when that leaves, so the command port is held for
as long as the run lasts. All that is ever set concerns the TCP output itself.
"""

import contextlib
import math
import re
import select
import time
from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.digital import WordWatcher
from rtcfc_streams.model import ACCELEROMETER, ANALOG_INPUT, MAX_CHANNELS, MICROVOLTS
from rtcfc_streams.rigs.address import Address
from rtcfc_streams.rigs.client import Block, Channel, NotReady, Offer, Refused, Scale, connect, no_answer
from rtcfc_streams.rigs.intan_wire import BLOCK_FRAMES, Commands, Unpacker
from rtcfc_streams.rigs.relay import Relay
from rtcfc_streams.source import SourceNotice

_INTERFACE_BOARD = "controllerrecordusb2"
_MIDDLE = 32768
_AUX_V, _BOARD_ANALOG_V = 37.4e-6, 50.354e-6
_SENT = "tcpdataoutputenabled"
_BLOCKS_PER_WRITE = "tcpnumberdatablocksperwrite"
_REMAINS = "statusonclientdisconnect"
_READ_BYTES = 1 << 20
_GARBLED_S = 1.0
_DISCARD_S = 0.5
_RESELECT_S = 3.0
_CHECK_S, _OLD_CHECK_S = 5.0, 30.0
"""Before 3.5 the window of RHX keeps every command."""
_CHECK_CHANNELS = 8
_NOT_LISTENING = "In RHX, open Network > Remote TCP Control, and press Connect on the Commands tab."
_USED_BEFORE = (
    "RHX has sent data to a program before, and opening its port again can crash it. Restart RHX once its "
    "recording is over. If it has only just been started, remove the channels on the Data Output tab of "
    "Network > Remote TCP Control."
)


class IntanClient:
    dtype = "int16"
    how_to_start = "Press Run or Record in RHX."
    how_to_shorten_blocks = (
        "Stop RHX for three seconds, so that rtcfc can ask for the shortest blocks. Those are 128 samples, "
        "so also choose a sampling rate of 10 kHz or more."
    )
    _commands: Commands

    def __init__(self, address: Address) -> None:
        self.block_samples = 0
        self._address = address
        self._is_connected = self._has_streamed = False
        self._relay: Relay | None = None
        self._words = WordWatcher()

    def describe(self) -> Offer:
        self._close_relay()
        with self._conversation():
            if not self._is_connected:
                self._commands = Commands(connect(self._address))
                self._is_connected, self._has_streamed = True, False
                self._is_new = self._commands.version() >= (3, 5)
                if self._is_new:
                    self._commands.ask([f"set tcpcommandsocket.{_REMAINS} pending"])
            if self._port_status() == "connected":
                raise Refused("Another program is reading RHX's waveform port, which takes one. Close it.")
            kind, rate, synthetic = self._get("type", "sampleratehertz", "synthetic")
            self._is_board = kind == _INTERFACE_BOARD
            if not (channels := self._list_channels()):
                raise Refused("RHX has no enabled channel. Plug in a headstage, and press Rescan Ports.")
            rate_hz = 10_000 / 3 if rate == "3333" else float(rate)
            return Offer(kind, rate_hz, channels, synthetic == "true")

    def select(self, channels: Sequence[Channel]) -> list[Scale]:
        # RHX sends them in its own order, which puts each port's auxiliary inputs after its amplifiers.
        keys = [channel.key for channel in channels]
        sent = [key for key in self._all_keys if key in keys]
        self._order = slice(len(keys)) if sent == keys else [sent.index(key) for key in keys]
        self._first_line = 0 if self._is_board else 1
        with self._conversation():
            digital = f"digital-in-{self._first_line:02}"
            self._has_word = self._commands.get([f"{digital}.{_SENT}"]) != [None]
            self._sent = sent + [digital] * self._has_word
            self._open_port()
            self._has_streamed = True
            self._enable()
        self._checks = cycle(self._sent)
        self._check_at = self._reselect_at = self._discard_until = 0.0
        self._heard_at, self._has_warned = time.monotonic(), False
        return [self._scale(channel) for channel in channels]

    def pull(self, timeout_s: float) -> list[Block | SourceNotice]:
        deadline = time.monotonic() + timeout_s
        items: list[Block | SourceNotice] = []
        with self._conversation():
            while not items and (left_s := deadline - time.monotonic()) > 0:
                data = self._read(left_s)
                if self._discard_until:
                    if time.monotonic() > self._discard_until and len(data) < _READ_BYTES // 16:
                        self._discard_until = 0.0
                elif data:
                    items = self._decode(data)
            return items + self._check_slowly()

    def close(self) -> None:
        self._close_relay()
        self._disconnect()

    def _close_relay(self) -> None:
        if self._relay:
            self._relay.close()
        self._relay = None

    def _disconnect(self) -> None:
        if self._is_connected:
            self._commands.close()
        self._is_connected = False

    @contextlib.contextmanager
    def _conversation(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            self._disconnect()
            raise no_answer(self._address, _NOT_LISTENING, error) from error

    def _get(self, *names: str) -> list[str]:
        return [(value or "").lower() for value in self._commands.get(names)]

    def _port_status(self) -> str:
        new, old = "tcpwaveformdatasocket.status", "tcpwaveformdataoutputconnectionstatus"
        return self._get(new if self._is_new else old)[0]

    def _list_channels(self) -> tuple[Channel, ...]:
        """Those that RHX records: the amplifiers first, so that an index means what it does in a file."""
        possible: list[Channel] = []
        counts = self._get(*(f"{port}.numberamplifierchannels" for port in "abcdefgh"))
        for port, count in zip("abcdefgh", counts, strict=True):
            n_amplifiers = min(int(count or 0), MAX_CHANNELS // 16)
            possible += [Channel(f"{port}-{n:03}", "", MICROVOLTS) for n in range(n_amplifiers)]
            # Two headstages can share a port.
            possible += [Channel(f"{port}-aux{n}", "", ACCELEROMETER, 4) for n in range(1, 7) if n_amplifiers]
        analog = [f"{n:02}" for n in range(8)] if self._is_board else map(str, range(1, 9))
        possible += [Channel(f"analog-in-{n}", "", ANALOG_INPUT) for n in analog]
        names = self._commands.get(f"{each.key}.customchannelname" for each in possible)
        existing = [
            each._replace(name=name or each.key.upper())
            for each, name in zip(possible, names, strict=True)
            if name is not None
        ]
        self._all_keys = [each.key for each in existing]
        flags = self._get(*(f"{key}.enabled" for key in self._all_keys))
        enabled = [each for each, flag in zip(existing, flags, strict=True) if flag != "false"]
        return tuple(sorted(enabled, key=lambda each: each.unit != MICROVOLTS))

    def _scale(self, channel: Channel) -> Scale:
        """For values from which `_MIDDLE` has been taken."""
        if channel.unit == MICROVOLTS:
            return Scale(0.195)
        if channel.unit == ACCELEROMETER:
            return Scale(_AUX_V, _MIDDLE * _AUX_V)
        return Scale(_BOARD_ANALOG_V, _MIDDLE * _BOARD_ANALOG_V) if self._is_board else Scale(1 / 3200)

    def _open_port(self) -> None:
        is_open = self._port_status() == "pending"
        if self._is_new:
            stays_open = is_open and self._get(f"tcpwaveformdatasocket.{_REMAINS}") == ["pending"]
            if not stays_open and (self._has_streamed or self._shows_earlier_use()):
                raise Refused(_USED_BEFORE)
            self._commands.ask([f"set tcpwaveformdatasocket.{_REMAINS} pending"])
        self._commands.ask(["execute clearalldataoutputs"])
        self._shorten_blocks()
        if not is_open:
            new, old = "set tcpwaveformdatasocket.status pending", "execute connecttcpwaveformdataoutput"
            self._commands.ask([new if self._is_new else old])
        port = int(
            self._get("tcpwaveformdatasocket.port" if self._is_new else "tcpwaveformdataoutputport")[0]
        )
        try:
            self._relay = Relay(self._address.ipv4_host, port)
        except OSError as error:
            raise Refused(
                f"RHX takes commands, but its waveform port, {port}, cannot be reached. On the Data Output "
                "tab of Network > Remote TCP Control, give it the same host as the commands have."
            ) from error

    def _shows_earlier_use(self) -> bool:
        amplifiers = [key for key in self._all_keys if re.fullmatch(r".-\d+", key)]
        bands = [f"{key}.{_SENT}{band}" for key in amplifiers for band in ("low", "high", "spike")]
        return "true" in self._get(*(f"{key}.{_SENT}" for key in {*self._all_keys, *self._sent}), *bands)

    def _shorten_blocks(self) -> None:
        if self._get("runmode") == ["stop"]:
            self._commands.ask([f"set {_BLOCKS_PER_WRITE} 1"])
        self.block_samples = BLOCK_FRAMES * int(self._get(_BLOCKS_PER_WRITE)[0] or 1)

    def _enable(self) -> None:
        self._commands.ask(f"set {key}.{_SENT} true" for key in self._sent)
        self._unpacker = Unpacker(len(self._sent))
        self._garbled_at = math.inf
        self._next: int | None = None

    def _read(self, timeout_s: float) -> bytes:
        assert self._relay
        try:
            if not select.select([self._relay.socket], [], [], timeout_s)[0]:
                return b""
            if data := self._relay.socket.recv(_READ_BYTES):
                return data
        except ConnectionError:
            pass
        raise NotReady("RHX has closed its waveform port.")

    def _decode(self, data: bytes) -> list[Block | SourceNotice]:
        now, n_skipped_bytes = time.monotonic(), self._unpacker.n_skipped_bytes
        stretches = self._unpacker.feed(data)
        self._heard_at = now
        if not stretches:
            if self._unpacker.n_skipped_bytes > n_skipped_bytes:
                self._garbled_at = min(self._garbled_at, now)
            return self._reselect() if now > self._garbled_at + _GARBLED_S else []
        # The stream cannot show that one channel was swapped for another while it was broken off.
        is_unbroken = len(stretches) == 1 and stretches[0][0] == self._next
        if not is_unbroken and set(self._get(*(f"{key}.{_SENT}" for key in self._sent))) - {"true"}:
            return self._reselect()
        self._garbled_at, self._has_warned = math.inf, False
        self._next = stretches[-1][0] + len(stretches[-1][1])
        return [self._block(*stretch) for stretch in stretches]

    def _block(self, counter: int, values: NDArray[np.uint16]) -> Block:
        edges = self._words.edges(values[:, -1], counter, self._first_line) if self._has_word else []
        return Block(counter, (values[:, self._order] ^ _MIDDLE).view(np.int16), edges)

    def _check_slowly(self) -> list[Block | SourceNotice]:
        """Without waiting for the answers, which come as slowly as RHX draws."""
        answers, now = self._commands.collect(0), time.monotonic()
        if answers and any(f"{_SENT} false" in answer.lower() for answer in answers):
            return self._reselect()
        is_silent = now > self._heard_at + 2 * _GARBLED_S
        if is_silent and self.block_samples > BLOCK_FRAMES:
            self._heard_at = now
            self._shorten_blocks()
        elif answers is not None and now > self._check_at:
            self._check_at = now + (_CHECK_S if self._is_new else _OLD_CHECK_S)
            keys = [next(self._checks) for _ in self._sent[:_CHECK_CHANNELS]]
            self._commands.send([";".join(f"get {key}.{_SENT}" for key in keys)])
        return []

    def _reselect(self) -> list[Block | SourceNotice]:
        self._next = None
        if time.monotonic() < self._reselect_at:
            self._discard_until = self._reselect_at
            return []
        self._commands.ask(["execute clearalldataoutputs"])
        self._enable()
        # Blocks of the other selection may be on their way, and may be of the same size.
        self._discard_until = time.monotonic() + _DISCARD_S
        self._reselect_at = time.monotonic() + _RESELECT_S
        had_warned, self._has_warned = self._has_warned, True
        message = (
            "The channels on RHX's Data Output tab were changed. rtcfc has selected its own again, after a "
            "gap. Leave that tab alone during a run."
        )
        return [] if had_warned else [SourceNotice("channels_changed", message)]
