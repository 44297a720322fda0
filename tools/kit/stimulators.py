"""Stimulators to test with: the real sketch on a simulated Arduino, and a double of a Pulse Pal."""

import contextlib
import itertools
import math
import os
import re
import select
import shutil
import socket
import subprocess
import sys
import threading
import time
import uuid
from pathlib import Path

import numpy as np
import pytest

from rtcfc.outputs.devices.arduino import SKETCH
from tools.kit.support import missing, whole_lines

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
SIMAVR = Path("/usr/include/simavr")


def _terminal():
    if sys.platform == "win32":
        pytest.skip("needs a pseudo-terminal")
    import tty

    far, near = os.openpty()
    tty.setraw(near)
    return far, near


def build_uno(folder, reports_room=True):
    """Compile the sketch and the simulator. Returns the command that runs both.

    Without `reports_room`, `Serial.availableForWrite()` is always 0, as on an Uno R4 WiFi.
    """
    if not (shutil.which("avr-g++") and shutil.which("gcc") and ARDUINO.exists() and SIMAVR.exists()):
        missing("The sketch needs gcc, gcc-avr, avr-libc, arduino-core-avr, libsimavr-dev and libelf-dev.")
    core = ARDUINO / "cores" / "arduino"
    parts = ["wiring.c", "wiring_digital.c", "hooks.c", "main.cpp", "abi.cpp", "Print.cpp"]
    parts += ["HardwareSerial.cpp", "HardwareSerial0.cpp"]
    board = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-DARDUINO=10819", "-Os", "-flto", "-Wl,--gc-sections"]
    board += ["-I", core, "-I", ARDUINO / "variants" / "standard"]
    sketch = ["-x", "c++", "-std=gnu++11", "-Wall", "-Wextra", "-Werror", "-include", "Arduino.h"]
    if not reports_room:
        (folder / "no_room.h").write_text("#define availableForWrite() availableForWrite() * 0\n")
        sketch += ["-include", "no_room.h"]
    for command in (
        ["avr-gcc", *board, "-c", *sketch, SKETCH, "-o", "sketch.o"],
        [
            "avr-gcc",
            *board,
            "-w",
            "-std=gnu++11",
            "sketch.o",
            *(core / part for part in parts),
            "-o",
            "sketch.elf",
        ],
        ["gcc", "-O2", f"-I{SIMAVR}", Path(__file__).with_name("simulated_uno.c"), "-lsimavr", "-o", "uno"],
    ):
        subprocess.run(command, cwd=folder, check=True)
    return [folder / "uno", folder / "sketch.elf"]


class SimulatedUno:
    """Times are the simulated board's own, which falls behind on a busy computer."""

    def __init__(self, command, folder):
        self._command, self._log = command, folder / "edges.txt"
        self._far, self._near = _terminal()
        self.port = os.ttyname(self._near)
        self._log.touch()

    def switch_on(self):
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                [*self._command, str(self._far)], stdout=log, pass_fds=[self._far]
            )

    def switch_off(self):
        self.process.kill()
        self.process.wait()

    def send(self, data):
        os.write(self._near, data)

    def changes(self, pin):
        """(milliseconds, value) of each edge, or for pin -1 of each byte that the board was sent."""
        rows = filter(
            None, (re.fullmatch(r"(-?\d+) (\d+) ([\d.]+)\n", line) for line in whole_lines(self._log))
        )
        return [(float(row[3]) / 1000, int(row[2])) for row in rows if int(row[1]) == pin]

    def pulses(self, pin):
        """(start, width) in ms, of those that have ended."""
        times_ms = [time_ms for time_ms, _ in self.changes(pin)]
        return [(rise, fall - rise) for rise, fall in zip(times_ms[::2], times_ms[1::2], strict=False)]

    def is_high(self, pin):
        return len(self.changes(pin)) % 2 == 1

    def __enter__(self):
        self.switch_on()
        return self

    def __exit__(self, *_):
        self.switch_off()
        os.close(self._far)
        os.close(self._near)


class _PalOutput:
    """One output of a Pulse Pal, whose stored program is wrong in every way."""

    def __init__(self):
        self.program = dict.fromkeys([1, 2, 4, 7, 8, 10, 11, 12, 13, 14, 17], 7) | {15: 1}
        self.is_continuous = self.uses_bursts = True
        self.pulses = []
        """When it is at 5 V: (start_s, stop_s)."""
        self.train_ends_s = -math.inf

    def end_present_pulse(self, now_s):
        self.pulses = [(start, min(stop, now_s) if start < now_s else stop) for start, stop in self.pulses]

    def drop_later_pulses(self, now_s):
        self.pulses = [pulse for pulse in self.pulses if pulse[0] < now_s]


class PulsePalDouble:
    """From the published firmware's protocol. `sins` lists what would have gone wrong on the real one.

    Firmware below 20 is model 1. `port` is a pseudo-terminal, or with `over_socket`, and on Windows, a
    `socket://` URL on loopback. A development build calls itself 21 too, but reads command 82 otherwise.
    """

    _SIZES = dict.fromkeys([1, 12, 13, 14, 15], 1) | dict.fromkeys([4, 7, 8, 10, 11], 4)
    _TICK_S = 50e-6

    def __init__(self, firmware=21, over_socket=sys.platform == "win32", is_development_build=False):
        self.sins, self.has_signed_off, self.is_mute = [], False, False
        self.outputs = {pin: _PalOutput() for pin in range(1, 5)}
        self._firmware, self._is_development_build = firmware, is_development_build
        self._is_model_2 = firmware >= 20
        self._unread, self._is_on = b"", True
        self.late_answers = b""
        """Sent ahead of the next answer, as if left from an earlier connection."""
        self._server = socket.create_server(("127.0.0.1", 0)) if over_socket else None
        if self._server:
            self.port = f"socket://127.0.0.1:{self._server.getsockname()[1]}"
        else:
            self._far, self._near = _terminal()
            self.port = os.ttyname(self._near)
        self._thread = threading.Thread(target=self._serve_sockets if over_socket else self._serve_terminal)

    def pulses(self, pin):
        """(start, width) in ms by `time.perf_counter`, with those still to come."""
        return [(1000 * start_s, 1000 * (stop_s - start_s)) for start_s, stop_s in self.outputs[pin].pulses]

    def is_high(self, pin):
        return any(start_s <= time.perf_counter() < stop_s for start_s, stop_s in self.outputs[pin].pulses)

    def _serve_terminal(self):
        while self._is_on:
            if select.select([self._far], [], [], 0.02)[0]:
                os.write(self._far, self._receive(os.read(self._far, 65536)))
        os.close(self._far)
        os.close(self._near)

    def _serve_sockets(self):
        links = [self._server]
        while self._is_on:
            for link in select.select(links, [], [], 0.02)[0]:
                if link is self._server:
                    links.append(link.accept()[0])
                    links[-1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                elif not self._serve_client(link):
                    links.remove(link)
                    link.close()
        for link in links:
            link.close()

    def _serve_client(self, link):
        """Whether it is still there."""
        try:
            data = link.recv(65536)
        except OSError:
            return False
        answers = self._receive(data)
        with contextlib.suppress(OSError):
            link.sendall(answers)
            # pyserial leaves Nagle's algorithm on, so a delayed acknowledgement would hold up its next write.
            if hasattr(socket, "TCP_QUICKACK"):
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        return bool(data)

    def _receive(self, data):
        """Obey the commands in `data`, and return the answers."""
        self._unread = data
        answers, self.late_answers = self.late_answers, b""
        while self._unread:
            if self._take(1) == 213:
                answers += self._obey(self._take(1), time.perf_counter())
            else:
                self.sins.append("a stray byte")
        return b"" if self.is_mute else answers

    def _take(self, n_bytes):
        data, self._unread = self._unread[:n_bytes], self._unread[n_bytes:]
        if len(data) < n_bytes:
            self.sins.append("a command in pieces")
        return int.from_bytes(data, "little")

    def _obey(self, command, now_s):
        if command == 72:
            return bytes([75]) + self._firmware.to_bytes(4, "little")
        if command == 74:
            self._set(self._take(1), self.outputs[self._take(1)], now_s)
            return b"\1"
        if command == 82:
            output, is_continuous = self.outputs[self._take(1)], self._take(1)
            if is_continuous or self._is_development_build:
                self.sins.append("an endless train")
            output.is_continuous = False
            if self._is_model_2:
                self._end_train(output, now_s)
            return b"\1"
        if command == 92 and self._firmware == 21:
            return bytes(178) if self._is_development_build else b""
        if command == 77:
            mask = self._take(1)
            for pin, output in self.outputs.items():
                if mask & (1 << (pin - 1)):
                    self._fire(output, now_s)
        elif command in (80, 81):
            self.has_signed_off = command == 81
            for output in self.outputs.values():
                self._end_train(output, now_s)
        else:
            self.sins.append(f"command {command}")
        return b""

    def _set(self, key, output, now_s):
        output.program[key] = self._take(self._SIZES.get(key, 2 if self._is_model_2 else 1))
        if key < 14:
            output.uses_bursts = bool(output.program[15] or output.program[8])
        if key == 2 and self._volts(output, 2) == 0:
            output.drop_later_pulses(now_s)
        if key == 17 and not self._is_model_2:
            output.end_present_pulse(now_s)

    def _volts(self, output, key):
        return round(output.program[key] / (65535 if self._is_model_2 else 255) * 20 - 10)

    def _end_train(self, output, now_s):
        if volts := self._volts(output, 17):
            self.sins.append(f"an output left at {volts} V")
        output.drop_later_pulses(now_s)
        output.end_present_pulse(now_s)
        output.train_ends_s = -math.inf

    def _fire(self, output, now_s):
        program = output.program
        volts = [self._volts(output, key) for key in (17, 2)]
        if volts != [0, 5] or output.uses_bursts or any(program[key] for key in (1, 11, 12, 13, 14)):
            self.sins.append(f"a trigger with the program {program}")
        if output.is_continuous:
            self.sins.append("an endless train")
        # This thread may itself have been late to read the trigger before, so only a gross overlap counts.
        if output.train_ends_s > now_s + 0.3:
            self.sins.append("a trigger during a train")
        width, gap, length = program[4], program[7], program[10]
        output.train_ends_s = now_s + length * self._TICK_S
        output.pulses += [
            (now_s + tick * self._TICK_S, now_s + min(tick + width, length) * self._TICK_S)
            for tick in range(0, length, width + gap)
        ]

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._is_on = False
        self._thread.join()


@contextlib.contextmanager
def wired_rig(pal, lfp, delay_s, high=5.0, low=0.0, unit="V"):
    """A plain pylsl outlet at 1 kHz, whose channel ADC1 shows the Pulse Pal's first output `delay_s` late.

    Yields the stream's name, and an event that pulls the wire out.
    """
    import pylsl

    name, is_cut, is_over = uuid.uuid4().hex, threading.Event(), threading.Event()
    info = pylsl.StreamInfo(name, "EEG", 2, 1000, "float32", name)
    info.set_channel_labels(["CA1", "ADC1"])
    info.set_channel_units(["uV", unit])
    outlet = pylsl.StreamOutlet(info)

    def play():
        began_s, stamp_s = time.perf_counter(), pylsl.local_clock()
        for first in itertools.count(0, 10):
            rows = first + np.arange(10)
            if is_over.wait(began_s + rows[-1] / 1000 - time.perf_counter()):
                return
            at_ms, is_high = 1000 * (began_s - delay_s) + rows, np.zeros(10, bool)
            for start_ms, width_ms in () if is_cut.is_set() else pal.pulses(1)[-50:]:
                is_high |= (at_ms >= start_ms) & (at_ms < start_ms + width_ms)
            chunk = np.column_stack([lfp[rows % len(lfp)], np.where(is_high, high, low)])
            outlet.push_chunk(chunk.astype(np.float32), stamp_s + rows[-1] / 1000)

    (thread := threading.Thread(target=play)).start()
    try:
        yield name, is_cut
    finally:
        is_over.set()
        thread.join()
