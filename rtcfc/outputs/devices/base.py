"""What the stimulators have in common."""

import math
import os
import sys
import time
from dataclasses import dataclass

import serial

from rtcfc.config.outputs import SerialSettings

ANSWER_S = 2.0
"""A device that has been asked something, and is silent for this long, is lost."""
SHORTEST_PULSE_MS = 0.1
_MAX_ANSWER_BYTES = 256


class DeviceError(Exception):
    """The port works, but what hangs on it does not do as it should. The message is a whole sentence."""


@dataclass(eq=False)
class Line:
    """One output of a device. Times are by `time.perf_counter`."""

    pin: int
    trains: list[SerialSettings]
    """One for each rule that drives it. They differ only in their pulses."""
    busy_until_s: float = -math.inf
    leased_until_s: float = -math.inf

    @property
    def settings(self) -> SerialSettings:
        return self.trains[0]

    @property
    def names(self) -> set[str]:
        """What no other animal may use as well."""
        settings = self.settings
        if settings.device != "plain":
            return {f"pin {self.pin}"}
        if settings.line == "byte":
            return {f"byte {settings.high_byte}", f"byte {settings.low_byte}"}
        return {settings.line.upper()}


class Device:
    """A stimulator on an open port.

    Making one greets it, which may take seconds. After `prepare`, nothing waits for an answer.
    """

    def __init__(self, port: serial.Serial) -> None:
        self.port = port
        self.n_refused = 0
        self._asked_s = math.inf

    def prepare(self, line: Line) -> None:
        """Set the line up, low. Raises if the device cannot play one of its trains."""
        raise NotImplementedError

    def fire(self, line: Line, train: SerialSettings, now_s: float) -> None:
        raise NotImplementedError

    def hold(self, line: Line, pulses: SerialSettings | None, now_s: float, longest_s: float) -> None:
        """Keep the line pulsing, or without `pulses` high, for as long as its lease lasts."""
        raise NotImplementedError

    def renew(self, line: Line) -> None:
        """`line.leased_until_s` has moved on."""

    def stop(self, line: Line) -> None:
        """Bring the line low at once, and set `line.busy_until_s` to when it can be used again."""
        raise NotImplementedError

    def check(self) -> None:
        """Several times a second. Raises if the device has gone."""
        raise NotImplementedError

    @property
    def due_s(self) -> float:
        """When `step` must be called."""
        return math.inf

    def step(self) -> None:
        raise NotImplementedError

    def sign_off(self) -> None:
        """Before the port is closed."""

    def _write(self, data: bytes) -> None:
        """Hand over the bytes at once and in one piece, or raise."""
        if sys.platform != "win32" and isinstance(self.port, serial.Serial):
            # Here pyserial times its write by the wall clock, so a busy computer would pass for a bad port.
            n_written: int | None = os.write(self.port.fileno(), data)
        else:
            n_written = self.port.write(data)
        if n_written != len(data):
            raise DeviceError("It takes no more bytes.")

    def _ask(self, question: bytes) -> None:
        self._write(question)
        self._asked_s = min(self._asked_s, time.perf_counter())

    def _answers(self) -> bytes:
        """What has come by now."""
        is_overdue = time.perf_counter() - self._asked_s > ANSWER_S
        answers = b""
        # A port behind a URL tells only whether bytes are waiting, not how many.
        while len(answers) < _MAX_ANSWER_BYTES and (n_waiting := self.port.in_waiting):
            answers += self.port.read(n_waiting)
        if answers:
            self._asked_s = math.inf
        elif is_overdue:
            raise DeviceError("It has stopped answering.")
        return answers


def check_pulse(settings: SerialSettings, longest_ms: float) -> None:
    if not SHORTEST_PULSE_MS <= settings.pulse_ms <= longest_ms:
        raise DeviceError(f"It makes pulses of {SHORTEST_PULSE_MS:g} to {longest_ms:g} ms. Change pulse_ms.")
