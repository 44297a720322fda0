"""Sanworks' Pulse Pal, models 1 and 2, as their published firmware describes them.

A trigger that reaches it during a train is remembered, and starts another even after an abort. So none is
ever sent to a busy output, and a hold is a series of short trains, each sent once the last has ended.
"""

import math
import struct
import time
from dataclasses import dataclass
from enum import IntEnum

import serial

from rtcfc.config.outputs import PINS, SerialSettings
from rtcfc.outputs.devices.base import ANSWER_S, Device, DeviceError, Line, check_pulse

HOLD_PIECE_S = 0.5
"""The longest train of a hold, and so the longest that a hold outlasts a dead computer."""
_START = 213
_GREETING, _ACCEPTED = 75, 1
_FIRST_OF_MODEL_2, _NEWEST_KNOWN = 20, 21
_TICK_S = 50e-6
_SHORTEST_GAP_TICKS = 2
_TTL_V = 5.0
_FULL_SCALE_V = 10.0
_LONGEST_MS = 60_000
_TRANSIT_S = 0.003
"""Allowed for a command to reach the device over USB."""
_AWAIT_RENEWAL_S = 0.05
_MAX_STALE_BYTES = 100


class _Command(IntEnum):
    HANDSHAKE = 72
    SET = 74
    FIRE = 77
    ABORT_ALL = 80
    SIGN_OFF = 81
    SET_CONTINUOUS = 82
    SEND_PROGRAM = 92


class _Key(IntEnum):
    """The parameters of an output."""

    BIPHASIC = 1
    VOLTAGE = 2
    WIDTH = 4
    GAP = 7
    BURST = 8
    LENGTH = 10
    DELAY = 11
    TRIGGER_LINK_1 = 12
    TRIGGER_LINK_2 = 13
    CUSTOM_TRAIN = 14
    CUSTOM_TARGET = 15
    RESTING_VOLTAGE = 17


_TIME_KEYS = (_Key.WIDTH, _Key.GAP, _Key.BURST, _Key.LENGTH, _Key.DELAY)
_VOLTAGE_KEYS = (_Key.VOLTAGE, _Key.RESTING_VOLTAGE)
# The custom train comes first, because setting one of the others is what takes the device out of burst mode.
_UNUSED_KEYS = (
    _Key.CUSTOM_TARGET,
    _Key.CUSTOM_TRAIN,
    _Key.TRIGGER_LINK_1,
    _Key.TRIGGER_LINK_2,
    _Key.BIPHASIC,
    _Key.BURST,
    _Key.DELAY,
)

_Program = dict[_Key, float]
"""Times are in ticks, and voltages in volts."""


def _command(command: _Command, *arguments: int) -> bytes:
    return bytes([_START, command, *arguments])


ABORT_ALL = _command(_Command.ABORT_ALL)


@dataclass
class _Hold:
    until_s: float
    pulses: SerialSettings | None
    """None for a steady level."""
    next_s: float


class PulsePal(Device):
    def __init__(self, port: serial.Serial) -> None:
        super().__init__(port)
        self._programs: dict[int, _Program] = {pin: {} for pin in PINS["pulse_pal"]}
        """What each output is known to be set to."""
        self._lines: list[Line] = []
        self._holds: dict[Line, _Hold] = {}
        self._n_unconfirmed = 0
        port.reset_input_buffer()
        self._is_model_2 = self._greet() >= _FIRST_OF_MODEL_2
        # Every way of stopping puts out the stored resting voltage, so that is set first.
        for pin in self._programs:
            self._set(pin, {_Key.RESTING_VOLTAGE: 0})
            self._end_continuous_mode(pin)
            self._await_confirmations()
        self._write(ABORT_ALL)

    def prepare(self, line: Line) -> None:
        """It starts with whatever program it has stored, so everything is set."""
        for train in line.trains:
            check_pulse(train, _LONGEST_MS)
        first = line.trains[0]
        self._set(line.pin, dict.fromkeys(_UNUSED_KEYS, 0) | _pulses(first, first.n_pulses))
        self._await_confirmations()
        self._lines = [other for other in self._lines if other.pin != line.pin] + [line]

    def fire(self, line: Line, train: SerialSettings, now_s: float) -> None:
        self._play(line, _pulses(train, train.n_pulses))

    def hold(self, line: Line, pulses: SerialSettings | None, now_s: float, longest_s: float) -> None:
        self._holds[line] = _Hold(now_s + longest_s, pulses, now_s)
        self._continue_hold(line)

    def stop(self, line: Line) -> None:
        """Brings this output low at once, and leaves the others alone.

        Model 2 ends one output's train with its continuous mode. Model 1 cannot, but setting the resting
        voltage ends its present pulse, and the rest of the train then plays at 0 V.
        """
        self._holds.pop(line, None)
        self._set(line.pin, {_Key.VOLTAGE: 0})
        self._send_setting(line.pin, _Key.RESTING_VOLTAGE, 0)
        self._end_continuous_mode(line.pin)
        now_s = time.perf_counter()
        if not self._holds and not any(self._is_lit(other, now_s) for other in self._lines):
            self._write(ABORT_ALL)
            ended = self._lines
        else:
            ended = [line] if self._is_model_2 else []
        for each in ended:
            each.busy_until_s = min(each.busy_until_s, now_s + _TRANSIT_S)

    def check(self) -> None:
        """Its question also undoes a click on Continuous, after which no train would end."""
        self._count_confirmations(self._answers())
        now_s = time.perf_counter()
        # A command holds up the device's clock, so none is sent without need while an output plays.
        if not self._n_unconfirmed and all(line.busy_until_s < now_s for line in self._lines):
            for line in self._lines:
                self._end_continuous_mode(line.pin)

    @property
    def due_s(self) -> float:
        return min((hold.next_s for hold in self._holds.values()), default=math.inf)

    def step(self) -> None:
        self._continue_hold(min(self._holds, key=lambda line: self._holds[line].next_s))

    def sign_off(self) -> None:
        self._write(_command(_Command.SIGN_OFF))

    def _greet(self) -> int:
        """Returns the firmware's version."""
        self._write(_command(_Command.HANDSHAKE))
        answer = self._read(5)
        # Confirmations that the last connection did not wait for may still be arriving.
        for _ in range(_MAX_STALE_BYTES):
            if answer[:1] != bytes([_ACCEPTED]):
                break
            answer = answer[1:] + self._read(1)
        if len(answer) < 5 or answer[0] != _GREETING:
            raise DeviceError("No Pulse Pal answers there. If its screen asks for it, click its joystick.")
        firmware = int.from_bytes(answer[1:], "little")
        if firmware > _NEWEST_KNOWN:
            raise DeviceError(f"Its firmware is {firmware}, and rtcfc knows up to {_NEWEST_KNOWN} only.")
        if firmware == _NEWEST_KNOWN:
            # A development build has the same number, but swaps the arguments of SET_CONTINUOUS, so that
            # stopping would start an endless train. Unlike the release, it answers SEND_PROGRAM.
            self._write(_command(_Command.SEND_PROGRAM))
            self._write(_command(_Command.HANDSHAKE))
            if self._read(5) != answer:
                raise DeviceError("Its firmware is a development build. Upload the released firmware 2.0.1.")
        return firmware

    def _is_lit(self, line: Line, now_s: float) -> bool:
        return line.busy_until_s > now_s and self._programs[line.pin][_Key.VOLTAGE] > 0

    def _continue_hold(self, line: Line) -> None:
        """Send the next train of a hold, which never reaches beyond the lease."""
        hold = self._holds[line]
        now_s = time.perf_counter()
        left_s = min(hold.until_s, line.leased_until_s) - now_s
        piece_s = min(left_s, HOLD_PIECE_S)
        shortest_s = hold.pulses.pulse_ms / 1000 if hold.pulses else _TRANSIT_S
        if left_s <= 0:
            del self._holds[line]
        elif left_s < shortest_s:
            hold.next_s = now_s + _AWAIT_RENEWAL_S
        elif hold.pulses:
            period_s = hold.pulses.period_ms / 1000
            n_pulses = max(1, int((piece_s - shortest_s) / period_s + 1e-9) + 1)
            self._play(line, _pulses(hold.pulses, n_pulses))
            hold.next_s = max(now_s + n_pulses * period_s, line.busy_until_s)
        else:
            self._play(line, _program(round(piece_s / _TICK_S), _SHORTEST_GAP_TICKS, n_pulses=1))
            hold.next_s = line.busy_until_s

    def _play(self, line: Line, program: _Program) -> None:
        self._set(line.pin, program)
        self._write(_command(_Command.FIRE, 1 << (line.pin - 1)))
        line.busy_until_s = time.perf_counter() + program[_Key.LENGTH] * _TICK_S + _TRANSIT_S

    def _set(self, pin: int, program: _Program) -> None:
        """Send those parameters that differ from what the output has."""
        for key, value in program.items():
            if self._programs[pin].get(key) != value:
                self._send_setting(pin, key, value)

    def _send_setting(self, pin: int, key: _Key, value: float) -> None:
        self._programs[pin][key] = value
        layout = "I" if key in _TIME_KEYS else "B"
        if key in _VOLTAGE_KEYS:
            layout, highest_code = ("H", 65535) if self._is_model_2 else ("B", 255)
            value = math.ceil((value + _FULL_SCALE_V) / (2 * _FULL_SCALE_V) * highest_code)
        self._request(_command(_Command.SET, key, pin) + struct.pack(f"<{layout}", int(value)))

    def _end_continuous_mode(self, pin: int) -> None:
        self._request(_command(_Command.SET_CONTINUOUS, pin, 0))

    def _request(self, command: bytes) -> None:
        self._ask(command)
        self._n_unconfirmed += 1

    def _await_confirmations(self) -> None:
        self._count_confirmations(self._read(self._n_unconfirmed))
        if self._n_unconfirmed:
            raise DeviceError("It does not take its settings. Unplug it, and plug it in again.")

    def _count_confirmations(self, answers: bytes) -> None:
        self._n_unconfirmed = max(self._n_unconfirmed - answers.count(_ACCEPTED), 0)
        if not self._n_unconfirmed:
            self._asked_s = math.inf
        elif answers:
            self._asked_s = time.perf_counter()

    def _read(self, n_bytes: int) -> bytes:
        answer = b""
        deadline_s = time.perf_counter() + ANSWER_S
        while len(answer) < n_bytes and time.perf_counter() < deadline_s:
            answer += self.port.read(n_bytes - len(answer))
        return answer


def _pulses(train: SerialSettings, n_pulses: int) -> _Program:
    width_ticks = round(train.pulse_ms / 1000 / _TICK_S)
    period_ticks = round(train.period_ms / 1000 / _TICK_S)
    return _program(width_ticks, max(period_ticks - width_ticks, _SHORTEST_GAP_TICKS), n_pulses)


def _program(width_ticks: int, gap_ticks: int, n_pulses: int) -> _Program:
    length_ticks = n_pulses * (width_ticks + gap_ticks) - gap_ticks
    return {_Key.WIDTH: width_ticks, _Key.GAP: gap_ticks, _Key.LENGTH: length_ticks, _Key.VOLTAGE: _TTL_V}
