"""An Arduino that runs the sketch in `rtcfc_pulses`, where the commands are described."""

import math
import re
import struct
import time
from functools import lru_cache
from pathlib import Path

import serial

from rtcfc.config.outputs import SerialSettings
from rtcfc.outputs.devices.base import Device, DeviceError, Line, check_pulse

SKETCH = Path(__file__).parent / "rtcfc_pulses" / "rtcfc_pulses.ino"
VERSION = 1
STARTING_S = 6.0
"""Opening the port restarts most boards."""
_START = 0xA5
_CRC_POLYNOMIAL = 0x07
_CLOCK_ERROR = 0.01
"""Of a board with a ceramic resonator."""
_TRANSIT_S = 0.002
_UPLOAD = "Save the sketch with `rtcfc test-output --save-sketch FOLDER`, and upload it with the Arduino IDE."


@lru_cache
def frame(letter: str, layout: str = "", *values: int) -> bytes:
    """A command as the sketch reads it. `layout` is that of `struct`."""
    body = letter.encode() + struct.pack(f"<{layout}", *values)
    crc = 0
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1) ^ _CRC_POLYNOMIAL if crc & 0x80 else crc << 1
            crc &= 0xFF
    return bytes([_START, *body, crc])


class Arduino(Device):
    def __init__(self, port: serial.Serial) -> None:
        super().__init__(port)
        self._set_ups: dict[int, bytes] = {}
        """The command that last set each pin's train."""
        heard = b""
        deadline_s = time.perf_counter() + STARTING_S
        while not (identity := re.search(rb"rtcfc-pulses (\d+) (\d+)\n", heard)):
            if time.perf_counter() > deadline_s:
                raise DeviceError(f"No Arduino with rtcfc's sketch answers there. {_UPLOAD}")
            self._write(frame("I"))
            heard += port.read_until(b"\n", 1000)
        if int(identity[1]) != VERSION:
            raise DeviceError(f"The sketch on it is from another version of rtcfc. {_UPLOAD}")
        self._longest_ms = int(identity[2])
        self._confirm(frame("."), b".")  # which also clears away the answers to repeated greetings

    def prepare(self, line: Line) -> None:
        for train in reversed(line.trains):
            check_pulse(train, self._longest_ms)
            if set_up := self._set_up(line, train):
                self._confirm(set_up, b"k")

    def fire(self, line: Line, train: SerialSettings, now_s: float) -> None:
        set_up = self._set_up(line, train)
        self._write(set_up + frame("F", "B", line.pin))
        transit_s = 2 * _TRANSIT_S if set_up else _TRANSIT_S
        line.busy_until_s = now_s + train.train_s * (1 + _CLOCK_ERROR) + transit_s

    def hold(self, line: Line, pulses: SerialSettings | None, now_s: float, longest_s: float) -> None:
        set_up = self._set_up(line, pulses) if pulses else b""
        self._write(set_up + frame("H", "BBI", line.pin, pulses is not None, round(1000 * longest_s)))

    def renew(self, line: Line) -> None:
        self._write(frame("R", "B", line.pin))

    def stop(self, line: Line) -> None:
        line.busy_until_s = -math.inf
        self._write(frame("X", "B", line.pin))

    def check(self) -> None:
        answers = self._answers()
        self.n_refused += answers.count(b"b")
        if b"*" in answers:
            raise DeviceError("The board has restarted.")
        if b"!" in answers:
            raise DeviceError("The board has refused a command.")
        self._ask(frame("."))

    def _set_up(self, line: Line, train: SerialSettings) -> bytes:
        """The command that gives the pin this train, for the caller to send. Empty if the pin has it."""
        width_us = round(1000 * train.pulse_ms)
        period_us = round(1000 * train.period_ms)
        set_up = frame("S", "BIIH", line.pin, width_us, period_us, train.n_pulses)
        if self._set_ups.get(line.pin) == set_up:
            return b""
        self._set_ups[line.pin] = set_up
        return set_up

    def _confirm(self, command: bytes, answer: bytes) -> None:
        self._write(command)
        deadline_s = time.perf_counter() + STARTING_S
        while not self.port.read_until(answer, 1000).endswith(answer):
            if time.perf_counter() > deadline_s:
                raise DeviceError("The board does not take its settings. Check pulse_ms and period_ms.")
