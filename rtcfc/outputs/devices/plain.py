"""A port with nothing known on it: the computer makes each edge, as a byte or on the RTS or DTR line."""

import math
import time

import serial

from rtcfc.config.outputs import SerialSettings
from rtcfc.outputs.devices.base import Device, Line


class PlainPort(Device):
    def __init__(self, port: serial.Serial) -> None:
        super().__init__(port)
        self._edges: dict[Line, list[tuple[float, bool]]] = {}
        """What is left of each train: when, and to which level."""

    def prepare(self, line: Line) -> None:
        self._drive(line, False)

    def fire(self, line: Line, train: SerialSettings, now_s: float) -> None:
        self._drive(line, True)
        edges = []
        for pulse in range(train.n_pulses):
            start_s = now_s + pulse * train.period_ms / 1000
            edges += [(start_s, True), (start_s + train.pulse_ms / 1000, False)]
        self._edges[line] = edges[1:]
        line.busy_until_s = math.inf

    def stop(self, line: Line) -> None:
        self._edges.pop(line, None)
        line.busy_until_s = -math.inf
        self._drive(line, False)

    def check(self) -> None:
        # On Windows pyserial hides a failure of the reset, but not of this question.
        _ = self.port.in_waiting
        self.port.reset_input_buffer()

    @property
    def due_s(self) -> float:
        return min((edges[0][0] for edges in self._edges.values()), default=math.inf)

    def step(self) -> None:
        line, edges = min(self._edges.items(), key=lambda item: item[1][0])
        _, is_high = edges.pop(0)
        if is_high and time.perf_counter() >= edges[0][0]:
            del edges[0]  # A pulse whose time has passed is left out, not squeezed in.
        else:
            self._drive(line, is_high)
        if not edges:
            del self._edges[line]
            line.busy_until_s = -math.inf

    def _drive(self, line: Line, is_high: bool) -> None:
        settings = line.settings
        if settings.line == "byte":
            self._write(bytes([settings.high_byte if is_high else settings.low_byte]))
        else:
            setattr(self.port, settings.line, is_high)
