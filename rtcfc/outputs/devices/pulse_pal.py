"""Sanworks' Pulse Pal, models 1 and 2.

A trigger that reaches it during a train is remembered, and starts another even after an abort. So none is
ever sent to a busy output, and a hold is a chain of short trains, each sent once the last has ended.
"""

import math
import struct
import time
from dataclasses import dataclass

import serial

from rtcfc.outputs.devices.base import ANSWER_S, Device, DeviceError, Line, check_pulse

LINK_S = 0.5
"""The longest train of a hold."""
_START, _HANDSHAKE, _SET, _FIRE, _ABORT, _SIGN_OFF = 213, 72, 74, 77, 80, 81
ABORT_ALL = bytes([_START, _ABORT])
_GREETING = 75
_FIRST_OF_MODEL_2, _NEWEST_KNOWN = 20, 21
_BIPHASIC, _VOLTAGE, _WIDTH, _GAP, _BURST, _LENGTH, _DELAY = 1, 2, 4, 7, 8, 10, 11
_TRIGGER_LINKS, _CUSTOM_TRAIN, _RESTING_VOLTAGE = (12, 13), 14, 17
_TICK_S = 50e-6
_TTL_V = 5.0
_LONGEST_MS = 60_000
_TRANSIT_S = 0.003


@dataclass
class _Chain:
    until_s: float
    is_pulsed: bool
    next_s: float


class PulsePal(Device):
    def __init__(self, port: serial.Serial) -> None:
        super().__init__(port)
        port.reset_input_buffer()
        self._write(bytes([_START, _HANDSHAKE]))
        answer = self._read(5)
        if len(answer) < 5 or answer[0] != _GREETING:
            raise DeviceError("No Pulse Pal answers there. If its screen asks for it, click its joystick.")
        self._firmware = int.from_bytes(answer[1:], "little")
        if self._firmware > _NEWEST_KNOWN:
            raise DeviceError(
                f"Its firmware is {self._firmware}, and rtcfc knows up to {_NEWEST_KNOWN} only."
            )
        self._write(ABORT_ALL)
        self._trains: dict[Line, tuple[int, int, int]] = {}
        """As programmed: width, gap and length, in ticks."""
        self._playing_until_s: dict[Line, float] = {}
        self._chains: dict[Line, _Chain] = {}

    def prepare(self, line: Line) -> None:
        """It starts with whatever program it has stored, so everything is set."""
        check_pulse(line.settings, _LONGEST_MS)
        layout, top = ("H", 65535) if self._firmware >= _FIRST_OF_MODEL_2 else ("B", 255)
        self._trains[line] = train = _train(line, line.settings.n_pulses)
        commands = [
            *(_setting(line, key, "B", 0) for key in (*_TRIGGER_LINKS, _BIPHASIC, _CUSTOM_TRAIN)),
            *(_setting(line, key, "I", 0) for key in (_BURST, _DELAY)),
            *(
                _setting(line, key, layout, math.ceil((volts + 10) / 20 * top))
                for key, volts in ((_RESTING_VOLTAGE, 0), (_VOLTAGE, _TTL_V))
            ),
            *_timing(line, train),
        ]
        if self._asked_s < math.inf:
            self._read(5)
            self._asked_s = math.inf
        for command in commands:
            self._write(command)
            if self._read(1) != b"\1":
                raise DeviceError("It does not take its settings. Unplug it, and plug it in again.")

    def fire(self, line: Line, now_s: float) -> None:
        self._play(line, _train(line, line.settings.n_pulses))

    def hold(self, line: Line, now_s: float, longest_s: float, *, is_pulsed: bool) -> None:
        self._chains[line] = _Chain(now_s + longest_s, is_pulsed, now_s)
        self._link(line)

    def stop(self, line: Line) -> None:
        """An abort ends every output's train, so while another plays, a short one is left to end."""
        self._chains.pop(line, None)
        now_s = time.perf_counter()
        left_s = self._playing_until_s.get(line, 0) - now_s
        is_alone = all(until_s < now_s for other, until_s in self._playing_until_s.items() if other != line)
        if left_s > LINK_S + 2 * _TRANSIT_S or (left_s > 0 and is_alone):
            self._write(ABORT_ALL)
            self._playing_until_s[line] = now_s + _TRANSIT_S
        line.busy_until_s = self._playing_until_s.get(line, 0)

    def check(self) -> None:
        self._answers()
        if self._asked_s == math.inf and max(self._playing_until_s.values(), default=0) < time.perf_counter():
            self._ask(bytes([_START, _HANDSHAKE]))

    @property
    def due_s(self) -> float:
        return min((chain.next_s for chain in self._chains.values()), default=math.inf)

    def step(self) -> None:
        self._link(min(self._chains, key=lambda line: self._chains[line].next_s))

    def sign_off(self) -> None:
        self._write(bytes([_START, _SIGN_OFF]))

    def _link(self, line: Line) -> None:
        chain, now_s, settings = self._chains[line], time.perf_counter(), line.settings
        left_s = min(chain.until_s, line.leased_until_s) - now_s
        period_s, width_s = settings.period_ms / 1000, settings.pulse_ms / 1000
        if left_s < (width_s if chain.is_pulsed else _TRANSIT_S):
            chain.next_s = now_s + 0.05  # a renewal may yet come
            if now_s >= min(chain.until_s, line.leased_until_s):
                del self._chains[line]
        elif chain.is_pulsed:
            n_pulses = max(1, int((min(left_s, LINK_S) - width_s) / period_s + 1e-9) + 1)
            self._play(line, _train(line, n_pulses))
            chain.next_s = max(now_s + n_pulses * period_s, line.busy_until_s)
        else:
            n_ticks = round(min(left_s, LINK_S) / _TICK_S)
            self._play(line, (n_ticks, 2, n_ticks))
            chain.next_s = line.busy_until_s

    def _play(self, line: Line, train: tuple[int, int, int]) -> None:
        if train != self._trains[line]:
            self._trains[line] = train
            for command in _timing(line, train):
                self._ask(command)
        self._write(bytes([_START, _FIRE, 1 << line.pin - 1]))
        line.busy_until_s = self._playing_until_s[line] = (
            time.perf_counter() + train[2] * _TICK_S + _TRANSIT_S
        )

    def _read(self, n_bytes: int) -> bytes:
        answer, deadline_s = b"", time.perf_counter() + ANSWER_S
        while len(answer) < n_bytes and time.perf_counter() < deadline_s:
            answer += self.port.read(n_bytes - len(answer))
        return answer


def _train(line: Line, n_pulses: int) -> tuple[int, int, int]:
    width, period = (round(ms / 1000 / _TICK_S) for ms in (line.settings.pulse_ms, line.settings.period_ms))
    gap = max(period - width, 2)
    return width, gap, n_pulses * (width + gap) - gap


def _timing(line: Line, train: tuple[int, int, int]) -> list[bytes]:
    return [
        _setting(line, key, "I", ticks) for key, ticks in zip((_WIDTH, _GAP, _LENGTH), train, strict=True)
    ]


def _setting(line: Line, key: int, layout: str, value: int) -> bytes:
    return struct.pack(f"<4B{layout}", _START, _SET, key, line.pin, value)
