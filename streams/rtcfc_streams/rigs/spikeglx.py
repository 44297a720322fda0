"""The command server of SpikeGLX. It answers each request from its own history, and waits for no client."""

import contextlib
import re
import socket
import time
from collections.abc import Iterator, Sequence
from io import BufferedReader

import numpy as np

from rtcfc_streams.digital import WordWatcher
from rtcfc_streams.model import ANALOG_INPUT, MAX_CHANNELS, MICROVOLTS
from rtcfc_streams.rigs.address import Address
from rtcfc_streams.rigs.client import Block, Channel, NotReady, Refused, RigInfo, Scale, connect, no_answer
from rtcfc_streams.source import SourceNotice

_OLDEST_RELEASE = 20220101
_FIRST_PATIENT_RELEASE = 20230425
"""Before it, a fetch that finds nothing is an error, which pops up SpikeGLX's console."""
_KINDS = {"imec": 2, "obx": 1, "nidq": 0}
"""The number of each kind of stream, in the order of preference."""
_LF_SLOWER_BY = 12
_SYNC_BIT = 1 << 6
"""The other bits of a probe's word are error flags."""
_FETCH_EVERY_S = 0.005
_LONGEST_FETCH_S = 0.1
"""The server makes room for this much of every channel."""
_TIMEOUT_S = 3.0
_MAX_LINE = 4096
_NOT_LISTENING = "In SpikeGLX, tick the box that enables the server under Options > Command Server Settings."


class _ErrorReply(Exception):
    """The server has answered `ERROR`."""


class SpikeGlxClient:
    """The `Client` of SpikeGLX, which polls for samples."""

    dtype = "int16"
    block_samples = 0
    advice_on_silence = "Start a run in SpikeGLX."
    how_to_shorten_blocks = ""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._link: tuple[socket.socket, BufferedReader] | None = None
        self._words = WordWatcher()
        self._fetched_at = 0.0

    def describe(self) -> RigInfo:
        self.close()  # The server hangs up on a client that has been silent for 10 s.
        with self._translating_errors():
            connection = connect(self._address)
            connection.settimeout(_TIMEOUT_S)
            self._link = connection, connection.makefile("rb")
            release = re.search(r"v\.?(\d{8})", self._ask("GETVERSION"))
            if not release or int(release[1]) < _OLDEST_RELEASE:
                raise Refused(f"This SpikeGLX is older than release {_OLDEST_RELEASE}. Update it.")
            self._may_fetch_nothing = int(release[1]) >= _FIRST_PATIENT_RELEASE
            if self._ask("ISRUNNING") != "1":
                raise NotReady(f"Waiting for SpikeGLX to send samples. {self.advice_on_silence}")
            name = self._choose_stream()
            self._rate_hz = float(self._ask(f"GETSTREAMSAMPLERATE {self._stream}"))
            counts = [int(count) for count in self._ask(f"GETSTREAMACQCHANS {self._stream}").split()]
            if not (1 <= self._rate_hz < 1e7 and 0 < sum(counts) <= MAX_CHANNELS):
                raise ValueError
            if not (channels := self._lay_out(name, counts)):
                raise Refused(f"SpikeGLX's stream {name} has no analog channel. Choose another stream.")
            return RigInfo(name, self._rate_hz, tuple(channels))

    def select(self, channels: Sequence[Channel]) -> list[Scale]:
        with self._translating_errors():
            volts = [float(self._ask(f"GETSTREAMI16TOVOLTS {self._stream} {each.key}")) for each in channels]
            self._n_analog = len(channels)
            self._fetched = [*(channel.key for channel in channels), *self._digital]
            self._next = self._count()
        return [
            Scale(step * (1e6 if channel.unit == MICROVOLTS else 1))
            for channel, step in zip(channels, volts, strict=True)
        ]

    def pull(self, timeout_s: float) -> list[Block | SourceNotice]:
        deadline = time.monotonic() + timeout_s
        with self._translating_errors():
            while time.monotonic() < deadline:
                if block := self._fetch():
                    return [block]
                # Asking for samples from a run that has since been restarted looks like silence.
                if self._count() < self._next:
                    raise NotReady(f"SpikeGLX's run has ended. {self.advice_on_silence}")
        return []

    def close(self) -> None:
        for each in self._link or ():
            each.close()
        self._link = None

    @contextlib.contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except _ErrorReply as error:
            raise NotReady(f"SpikeGLX says: {str(error).rstrip('.')}. {self.advice_on_silence}") from error
        except (OSError, ValueError) as error:
            raise no_answer(self._address, _NOT_LISTENING, error) from error

    def _choose_stream(self) -> str:
        streams = {
            f"{kind}{index if number else ''}": f"{number} {index}"
            for kind, number in _KINDS.items()
            for index in range(min(100, int(self._ask(f"GETSTREAMNP {number}"))))
        }
        name = self._address.part or next(iter(streams), "")
        if name not in streams:
            raise Refused(f"This run of SpikeGLX has no stream {name}. It has: {', '.join(streams)}.")
        self._stream = streams[name]
        return name

    def _lay_out(self, stream: str, counts: Sequence[int]) -> list[Channel]:
        def group(position: int, prefix: str, unit: str, slower_by: int = 1) -> list[Channel]:
            first = sum(counts[:position])
            return [Channel(first + n, f"{prefix}{n}", unit, slower_by) for n in range(counts[position])]

        self._mask = -1
        if stream.startswith("imec"):
            n_ap, n_lf, n_sync = counts
            self._digital = [n_ap + n_lf] if n_sync else []
            self._mask = _SYNC_BIT
            # Beside an LF band, the AP band holds nothing below 300 Hz.
            return group(1, "LF", MICROVOLTS, _LF_SLOWER_BY) or group(0, "AP", MICROVOLTS)
        if stream.startswith("obx"):
            n_analog, n_digital, _ = counts
            self._digital = [n_analog] if n_digital else []
            return group(0, "XA", ANALOG_INPUT)
        n_neural, n_multiplexed, n_analog, n_digital = counts
        first = n_neural + n_multiplexed + n_analog
        self._digital = [first, first + 1][:n_digital]
        return group(0, "MN", MICROVOLTS) + group(1, "MA", ANALOG_INPUT) + group(2, "XA", ANALOG_INPUT)

    def _count(self) -> int:
        return int(self._ask(f"GETSTREAMSAMPLECOUNT {self._stream}"))

    def _fetch(self) -> Block | None:
        time.sleep(max(0.0, self._fetched_at + _FETCH_EVERY_S - time.monotonic()))
        most = max(1, round(_LONGEST_FETCH_S * self._rate_hz))
        asked_at = time.monotonic()
        if not self._may_fetch_nothing and self._count() <= self._next:
            self._fetched_at = asked_at
            return None
        channels = "".join(f"{number}#" for number in self._fetched)
        try:
            header = self._request(f"FETCH {self._stream} {self._next} {most} {channels} 1")
        except _ErrorReply as error:
            if "too late" in str(error).lower():
                self._next = self._count()
            elif "no data read" not in str(error).lower():
                raise
            return None
        found = re.fullmatch(r"BINARY_DATA (\d+) (\d+) uint64\((\d+)\)", header)
        n_channels, n_samples, first = map(int, found.groups() if found else ())
        if n_samples > most or (n_samples and n_channels != len(self._fetched)):
            raise ValueError
        assert self._link
        values = np.frombuffer(self._link[1].read(2 * n_channels * n_samples), "<i2")
        if self._line() != "OK":
            raise ValueError
        self._fetched_at = asked_at if n_samples < most else 0.0
        if not n_samples:
            return None
        self._next = first + n_samples
        values = values.reshape(n_samples, n_channels)
        # Two words of 16 lines make one of 32.
        words = values[:, self._n_analog :].view("<u2") @ (1 << 16 * np.arange(len(self._digital)))
        return Block(first, values[:, : self._n_analog], self._words.edges(words & self._mask, first, 0))

    def _ask(self, command: str) -> str:
        result = self._request(command)
        if self._line() != "OK":
            raise ValueError
        return result

    def _request(self, command: str) -> str:
        assert self._link
        self._link[0].sendall(f"{command}\n".encode())
        return self._line()

    def _line(self) -> str:
        assert self._link
        if not (raw := self._link[1].readline(_MAX_LINE)):
            raise ConnectionResetError
        line = raw.decode(errors="replace").strip()
        if line.startswith("ERROR"):
            raise _ErrorReply(line.removeprefix("ERROR").strip())
        return line
