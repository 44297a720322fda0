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
from rtcfc_streams.rigs.client import Block, Channel, NotReady, Refused, RigInfo, Scale, connect, no_answer
from rtcfc_streams.rigs.intan_wire import BLOCK_FRAMES, Commands, Unpacker
from rtcfc_streams.rigs.relay import Relay
from rtcfc_streams.source import SourceNotice

_INTERFACE_BOARD = "controllerrecordusb2"
_MIDDLE = 32768
# The size of one step, from Intan's description of its file format.
_AMPLIFIER_UV = 0.195
_AUX_V = 37.4e-6
_BOARD_ANALOG_V = 50.354e-6
_CONTROLLER_ANALOG_V = 1 / 3200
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
_SILENT_S = 0.6
"""After this long with no data, RHX is asked whether it runs. That is before the monitor raises its alarm."""
_CUT_OFF_S = 3.0
"""RHX has run for this long without sending, even after the channels were selected again."""
_NOT_LISTENING = (
    "In RHX, load your settings first: loading them once rtcfc has connected can crash RHX. Then open "
    "Network > Remote TCP Control, and press Connect on the Commands tab."
)
_USED_BEFORE = (
    "RHX has sent data to a program before, and opening its port again can crash it. Restart RHX once its "
    "recording is over. If it has only just been started, remove the channels on the Data Output tab of "
    "Network > Remote TCP Control."
)
_RESELECTED = (
    "The channels on RHX's Data Output tab were changed. rtcfc has selected its own again, after a gap. "
    "Leave that tab alone during a run."
)
_CUT_OFF = (
    "RHX has stopped sending its signal, as it does after File > Load Settings. It can now crash when a "
    "program disconnects or connects. Until its recording is over, do not stop or restart rtcfc, and do not "
    "press Connect in RHX. Then restart RHX, and load the settings before rtcfc connects."
)


class IntanClient:
    """The `Client` of RHX. Once RHX has cut it off, it leaves both ports as they are until RHX quits."""

    dtype = "int16"
    how_to_shorten_blocks = (
        "Stop RHX for three seconds, so that rtcfc can ask for the shortest blocks. Those are 128 samples, "
        "so also choose a sampling rate of 10 kHz or more."
    )
    _commands: Commands

    def __init__(self, address: Address) -> None:
        self.block_samples, self._block_s = 0, 0.0
        self._address = address
        self._is_connected = self._has_streamed = False
        self._relay: Relay | None = None
        self._words = WordWatcher()
        self._is_cut_off = self._is_port_closed = False
        self._reset_silence()

    @property
    def advice_on_silence(self) -> str:
        if self._is_cut_off or self._runs_silently_since is not None:
            return _CUT_OFF
        return "Press Run or Record in RHX. Do not load settings there while rtcfc is connected."

    def describe(self) -> RigInfo:
        self._close_relay()
        self._reset_silence()
        with self._translating_errors():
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
            self._rate_hz = 10_000 / 3 if rate == "3333" else float(rate)
            return RigInfo(kind, self._rate_hz, channels, synthetic == "true")

    def select(self, channels: Sequence[Channel]) -> list[Scale]:
        # RHX sends them in its own order, which puts each port's auxiliary inputs after its amplifiers.
        keys = [channel.key for channel in channels]
        sent = [key for key in self._all_keys if key in keys]
        self._order = slice(len(keys)) if sent == keys else [sent.index(key) for key in keys]
        self._first_line = 0 if self._is_board else 1
        with self._translating_errors():
            digital = f"digital-in-{self._first_line:02}"
            self._has_word = self._commands.get([f"{digital}.{_SENT}"]) != [None]
            self._sent = [*sent, digital] if self._has_word else sent
            self._open_port()
            self._has_streamed = True
            self._enable()
        self._checks = cycle(self._sent)
        self._check_at = self._reselect_at = self._discard_until = 0.0
        self._has_reselected = False
        self._reset_silence()
        return [self._scale(channel) for channel in channels]

    def pull(self, timeout_s: float) -> list[Block | SourceNotice]:
        deadline = time.monotonic() + timeout_s
        items: list[Block | SourceNotice] = []
        with self._translating_errors():
            while not items and (left_s := deadline - time.monotonic()) > 0:
                data = self._read(left_s)
                if data:
                    self._reset_silence()
                if self._discard_until:
                    if time.monotonic() > self._discard_until and len(data) < _READ_BYTES // 16:
                        self._discard_until = 0.0
                elif data:
                    items = self._decode(data)
            self._check_selection()
            return items or self._check_silence()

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
    def _translating_errors(self) -> Iterator[None]:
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
            return Scale(_AMPLIFIER_UV)
        if channel.unit == ACCELEROMETER:
            return Scale(_AUX_V, _MIDDLE * _AUX_V)
        return (
            Scale(_BOARD_ANALOG_V, _MIDDLE * _BOARD_ANALOG_V)
            if self._is_board
            else Scale(_CONTROLLER_ANALOG_V)
        )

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
        self._block_s = self.block_samples / self._rate_hz

    def _enable(self) -> None:
        self._commands.ask(f"set {key}.{_SENT} true" for key in self._sent)
        self._unpacker = Unpacker(len(self._sent))
        self._garbled_at = math.inf
        self._next: int | None = None

    def _read(self, timeout_s: float) -> bytes:
        assert self._relay
        if self._is_port_closed:
            time.sleep(timeout_s)
            return b""
        try:
            if not select.select([self._relay.socket], [], [], timeout_s)[0]:
                return b""
            if data := self._relay.socket.recv(_READ_BYTES):
                return data
        except ConnectionError:
            pass
        if not self._is_new:
            raise NotReady("RHX has closed its waveform port.")
        self._is_port_closed = True
        return b""

    def _decode(self, data: bytes) -> list[Block | SourceNotice]:
        now = time.monotonic()
        n_skipped_bytes = self._unpacker.n_skipped_bytes
        stretches = self._unpacker.feed(data)
        if not stretches:
            if self._unpacker.n_skipped_bytes > n_skipped_bytes:
                self._garbled_at = min(self._garbled_at, now)
            if now > self._garbled_at + _GARBLED_S:
                self._reselect()
            return []
        # The stream cannot show that one channel was swapped for another while it was broken off.
        is_unbroken = len(stretches) == 1 and stretches[0][0] == self._next
        if not is_unbroken and not self._is_selection_whole():
            self._reselect()
            return []
        self._garbled_at = math.inf
        self._next = stretches[-1][0] + len(stretches[-1][1])
        items: list[Block | SourceNotice] = [self._block(*stretch) for stretch in stretches]
        # Only now is it clear that selecting again has helped.
        if self._has_reselected:
            self._has_reselected = False
            items.insert(0, SourceNotice("channels_changed", _RESELECTED))
        return items

    def _block(self, counter: int, values: NDArray[np.uint16]) -> Block:
        edges = self._words.edges(values[:, -1], counter, self._first_line) if self._has_word else []
        return Block(counter, (values[:, self._order] ^ _MIDDLE).view(np.int16), edges)

    def _is_selection_whole(self) -> bool:
        return set(self._get(*(f"{key}.{_SENT}" for key in self._sent))) == {"true"}

    def _check_selection(self) -> None:
        """Ask about a few channels at a time, and never wait: answers come as slowly as RHX draws.

        Asking also shows when RHX has quit.
        """
        answers = self._commands.collect(0)
        now = time.monotonic()
        if answers is None:
            return
        if not self._is_cut_off and any(f"{_SENT} false" in answer.lower() for answer in answers):
            self._reselect()
        elif now > self._check_at:
            self._check_at = now + (_CHECK_S if self._is_new else _OLD_CHECK_S)
            keys = [next(self._checks) for _ in self._sent[:_CHECK_CHANNELS]]
            self._commands.send([";".join(f"get {key}.{_SENT}" for key in keys)])

    def _reset_silence(self) -> None:
        self._ask_at = time.monotonic() + max(_SILENT_S, 1.1 * self._block_s)
        self._runs_silently_since: float | None = None
        self._is_cut_off = self._is_port_closed = False

    def _check_silence(self) -> list[Block | SourceNotice]:
        """Find out why nothing comes."""
        now = time.monotonic()
        if self._is_cut_off or now < self._ask_at:
            return []
        # An old RHX cannot cut us off, and its window would keep every question.
        if not self._is_new and self.block_samples == BLOCK_FRAMES:
            return []
        self._ask_at = now + _SILENT_S
        if self._get("runmode") == ["stop"]:
            self._runs_silently_since = None
            if self.block_samples > BLOCK_FRAMES:
                self._shorten_blocks()
        elif self._runs_silently_since is None and self._is_new:
            self._runs_silently_since = now
            if not self._is_port_closed and not self._is_selection_whole():
                self._reselect()
        silent_s = now - (self._runs_silently_since or now)
        self._is_cut_off = self._is_port_closed or silent_s > _CUT_OFF_S + self._block_s
        return [SourceNotice("stream_refused", _CUT_OFF)] if self._is_cut_off else []

    def _reselect(self) -> None:
        self._next = None
        if time.monotonic() < self._reselect_at:
            self._discard_until = self._reselect_at
            return
        self._commands.ask(["execute clearalldataoutputs"])
        self._enable()
        # Blocks of the other selection may be on their way, and may be of the same size.
        self._discard_until = time.monotonic() + _DISCARD_S
        self._reselect_at = time.monotonic() + _RESELECT_S
        self._has_reselected = True
