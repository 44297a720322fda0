"""One serial port and its device, shared by every animal of this process that names it."""

import contextlib
import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar, Self

import serial

from rtcfc.config.outputs import SerialSettings
from rtcfc.events import Alert, Event, Notice
from rtcfc.outputs.base import Post, report_crash
from rtcfc.outputs.devices.arduino import Arduino
from rtcfc.outputs.devices.base import Device, DeviceError, Line
from rtcfc.outputs.devices.plain import PlainPort
from rtcfc.outputs.devices.pulse_pal import ABORT_ALL, PulsePal
from rtcfc.outputs.timing import wait_until
from rtcfc_streams import InputError
from rtcfc_streams.threads import Background

READ_TIMEOUT_S = 0.5
WRITE_TIMEOUT_S = 0.02
CHECK_INTERVAL_S = 0.2
RETRY_INTERVAL_S = 0.5
CLOSE_TIMEOUT_S = 0.5
_DEVICES: dict[str, type[Device]] = {"plain": PlainPort, "arduino": Arduino, "pulse_pal": PulsePal}
_PORT_ERRORS = Exception  # pyserial lets termios.error and ValueError through, besides OSError


class SharedPort:
    """Its thread makes the edges that are due, notices a pulled cable, and takes the port up again.

    `changed` guards the device and its lines. Once the animals have joined, nothing slow is done under it.
    """

    _by_name: ClassVar[dict[str, Self]] = {}
    _registry = threading.Lock()

    @classmethod
    def join(cls, user: object, settings: SerialSettings, lines: Sequence[Line], post: Post) -> Self:
        with cls._registry:
            name = os.path.normcase(os.path.realpath(settings.port))
            port = cls._by_name.get(name) or cls(name, settings)
            port._add(user, settings, lines, post)
            cls._by_name[name] = port
            return port

    def __init__(self, name: str, settings: SerialSettings) -> None:
        self.problem = ""
        self.changed = threading.Condition()
        self.device: Device | None = None
        self._name, self._settings = name, settings
        self._users: dict[object, tuple[Sequence[Line], Post]] = {}
        self._failed_device: Device | None = None
        """Left for the thread to close, since closing a stuck port can take many seconds."""
        self._failed_lines: list[Line] = []
        self._thread = Background("serial", self._run, self._on_crash)

    def use(self, action: Callable[[Device], object]) -> bool:
        """Whether the device was there, and took it."""
        with self.changed:
            if self.device is None:
                return False
            try:
                action(self.device)
            except _PORT_ERRORS as error:
                self._fail(error)
                return False
            if self.device.due_s < math.inf:
                self.changed.notify()
            return True

    def leave(self, user: object) -> None:
        with self._registry:
            with self.changed:
                if user not in self._users:
                    return
                lines, _ = self._users.pop(user)
                if self.device:
                    _stop_all(self.device, lines)
                if self._users:
                    return
                device, self.device = self.device, None
                self.changed.notify()
            del self._by_name[self._name]
            if device:
                _close(device)
            self._thread.stop(CLOSE_TIMEOUT_S)

    @property
    def _lines(self) -> list[Line]:
        return [line for lines, _ in self._users.values() for line in lines]

    def _add(self, user: object, settings: SerialSettings, lines: Sequence[Line], post: Post) -> None:
        if (settings.device, settings.baud_rate) != (self._settings.device, self._settings.baud_rate):
            raise InputError(
                f"Animals that share {settings.port} must give it the same device and baud_rate."
            )
        taken = {name for line in self._lines for name in line.names}
        if shared := sorted(taken.intersection(name for line in lines for name in line.names)):
            key = "line, or high_byte and low_byte," if settings.device == "plain" else "pin"
            raise InputError(
                f"Two animals would be stimulated through {shared[0]} of {settings.port}. "
                f"Give each its own {key} under [animals.serial]."
            )
        with self.changed:
            try:
                if not self._users:
                    self.device = self._open(lines)
                    self._thread.start()
                elif self.device:
                    for line in lines:
                        self.device.prepare(line)
            except _PORT_ERRORS as error:
                raise InputError(_refusal(settings.port, error)) from None
            self._users[user] = lines, post

    def _open(self, lines: Sequence[Line]) -> Device:
        settings = self._settings
        port = serial.serial_for_url(
            settings.port,
            settings.baud_rate,
            timeout=READ_TIMEOUT_S,
            # pyserial times a socket's write by the wall clock, so a busy computer would pass for a bad port.
            write_timeout=0 if settings.port.lower().startswith("socket://") else WRITE_TIMEOUT_S,
            exclusive=True,
            do_not_open=True,
        )
        if any(line.settings.line != "byte" for line in lines) or settings.line != "byte":
            # Opening would otherwise raise both lines.
            port.rts = port.dtr = False
        port.open()
        try:
            device = _DEVICES[settings.device](port)
            for line in lines:
                device.prepare(line)
        except BaseException:
            port.close()
            raise
        return device

    def _run(self) -> None:
        check_s = time.perf_counter() + CHECK_INTERVAL_S
        with self.changed:
            while self._users or self._failed_device:
                now_s = time.perf_counter()
                if self._failed_device:
                    self._close_failed_device()
                elif now_s >= check_s and self.device:
                    self.use(lambda device: device.check())
                    check_s = time.perf_counter() + CHECK_INTERVAL_S
                elif now_s >= check_s:
                    self._reopen()
                    check_s = time.perf_counter() + RETRY_INTERVAL_S
                elif not self.device or self.device.due_s > check_s + CHECK_INTERVAL_S:
                    self.changed.wait(check_s - now_s)
                elif wait_until(self.device.due_s, self.changed):
                    self.use(lambda device: device.step())

    @contextlib.contextmanager
    def _unlocked(self) -> Iterator[None]:
        """For slow work, which the trigger loop must not wait for."""
        self.changed.release()
        try:
            yield
        finally:
            self.changed.acquire()

    def _reopen(self) -> None:
        lines, device = self._lines, None
        with self._unlocked(), contextlib.suppress(_PORT_ERRORS):  # A board takes seconds to start.
            device = self._open(lines)
        if device and (lines != self._lines or not self._users):
            self._failed_device = device  # An animal has come or gone meanwhile.
        elif device:
            self.device, self.problem = device, ""
            message = f"The serial port {self._settings.port} works again."
            self._tell(Notice(0.0, "connection", message, {"output": "serial", "connected": True}))
            self._tell(Alert(0.0, "serial_restored", message, severity="info", ends="serial_lost"))

    def _fail(self, error: Exception) -> None:
        self._set_device_aside()
        reason = str(error).rstrip(".")
        self.problem = f"The serial port {self._settings.port} failed ({reason}). Trying again."
        self._tell(Alert(0.0, "serial_lost", self.problem, severity="alarm"))

    def _set_device_aside(self) -> None:
        if self.device:
            self._failed_device, self.device = self.device, None
            self._failed_lines = self._lines
            with contextlib.suppress(_PORT_ERRORS):
                self._failed_device.port.reset_output_buffer()  # A byte that is stuck there would leave late.
        for line in self._lines:
            line.busy_until_s = line.leased_until_s = -math.inf
        self.changed.notify()

    def _close_failed_device(self) -> None:
        device, self._failed_device = self._failed_device, None
        if device:
            with self._unlocked():
                _stop_all(device, self._failed_lines)
                _close(device)

    def _on_crash(self, error: Exception) -> None:
        """Without the thread, nothing would end a plain pulse. So the port is not used again."""
        with self.changed:
            self._set_device_aside()
            self._close_failed_device()
            for _, post in self._users.values():
                self.problem = report_crash(post, "serial", error, carries_triggers=True)

    def _tell(self, event: Event) -> None:
        for _, post in self._users.values():
            post(event)


def force_low(settings: SerialSettings) -> None:
    """End the outputs of a port that another process may still have open."""
    if settings.device == "arduino":
        return  # Its own watchdog does it, and opening the port would restart the board.
    port = serial.serial_for_url(
        settings.port, settings.baud_rate, write_timeout=READ_TIMEOUT_S, do_not_open=True
    )
    if settings.device == "plain":
        port.rts = port.dtr = False  # Opening would otherwise raise both, and one may be another animal's.
    port.open()
    with port:
        if settings.device == "pulse_pal":
            port.write(ABORT_ALL)
        elif settings.line == "byte":
            port.write(bytes([settings.low_byte]))


def _stop_all(device: Device, lines: Sequence[Line]) -> None:
    for line in lines:
        with contextlib.suppress(_PORT_ERRORS):
            device.stop(line)


def _close(device: Device) -> None:
    with contextlib.suppress(_PORT_ERRORS):
        device.sign_off()
    with contextlib.suppress(_PORT_ERRORS):
        device.port.close()


def _refusal(name: str, error: Exception) -> str:
    if isinstance(error, DeviceError):
        return f"Cannot use the device on {name}. {error}"
    return (
        f"Cannot use the serial port {name} ({error}). Check the cable, that no other "
        f"program has the port open, and `port` under [serial]. Ports on this computer: {_port_names()}"
    )


def _port_names() -> str:
    try:
        from serial.tools.list_ports import comports

        return ", ".join(port.device for port in comports()) or "none"
    except _PORT_ERRORS:  # The list is only a hint, and must not hide the error.
        return "unknown"
