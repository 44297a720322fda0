"""TTL pulses through a serial port: one animal's lines of a device that others may share."""

import atexit
import contextlib
import math
import time
from collections.abc import Sequence

from rtcfc.config import Config
from rtcfc.config.outputs import SerialSettings
from rtcfc.config.rules import RuleSettings
from rtcfc.events import Trigger
from rtcfc.outputs.base import Post
from rtcfc.outputs.devices.base import Line
from rtcfc.outputs.devices.port import SharedPort, force_low
from rtcfc.outputs.timing import LEASE_S

_TRANSIT_S = 0.05
"""A renewal that leaves later than this before the lease's end might find the output already dropped."""


class SerialOutput:
    name = "serial"

    def __init__(
        self, settings: SerialSettings, post: Post, rules: Sequence[RuleSettings] | None = None
    ) -> None:
        """It takes the pins that `rules` use, or with None the pin of `settings`."""
        self.can_hold = settings.device != "plain"
        self._rules = {rule.name: rule for rule in rules or () if rule.may_use_serial}
        self._trains = {name: rule.applied_to(settings) for name, rule in self._rules.items()}
        self._settings = settings
        self._lines: dict[int, Line] = {}
        for train in [settings] if rules is None else self._trains.values():
            pin = train.pin_for(None)
            self._lines.setdefault(pin, Line(pin, [])).trains.append(train)
        self._last_ids: dict[Line, int] = {}
        """The id of the trigger that last took each line."""
        self._port = SharedPort.join(self, settings, list(self._lines.values()), post)
        atexit.register(self.close)

    @property
    def problem(self) -> str:
        return self._port.problem

    @property
    def dropped(self) -> int:
        device = self._port.device
        return device.n_refused if device else 0

    def is_ready(self) -> bool:
        return True

    def fire(self, trigger: Trigger, deadline_s: float) -> float | None:
        line = self._line_of(trigger)
        train = self._train_of(trigger)
        with self._port.changed:
            now_s = time.perf_counter()
            if now_s > deadline_s or _is_busy(line, now_s):
                return None
            self._last_ids[line] = trigger.id
            if (hold_s := trigger.hold_s) is None:
                return now_s if self._port.use(lambda device: device.fire(line, train, now_s)) else None
            line.leased_until_s = now_s + LEASE_S
            rule = self._rules.get(trigger.rule)
            pulses = train if rule and rule.hold == "pulsed" else None
            if self._port.use(lambda device: device.hold(line, pulses, now_s, hold_s)):
                return now_s
            line.leased_until_s = -math.inf
            return None

    def renew(self, trigger: Trigger) -> bool:
        """Extend the hold that `trigger` began. False if it has ended, or is about to."""
        line = self._line_of(trigger)
        with self._port.changed:
            now_s = time.perf_counter()
            if self._last_ids.get(line) != trigger.id or now_s >= line.leased_until_s - _TRANSIT_S:
                return False
            line.leased_until_s = now_s + LEASE_S
            return self._port.use(lambda device: device.renew(line))

    def release(self, trigger: Trigger) -> None:
        """End what `trigger` began, unless a later trigger has taken the line."""
        line = self._line_of(trigger)
        with self._port.changed:
            if self._last_ids.get(line) == trigger.id:
                self._stop(line)

    def halt(self) -> None:
        with self._port.changed:
            for line in self._lines.values():
                # A device with a clock of its own may be later than we reckon.
                if self.can_hold or _is_busy(line, time.perf_counter()):
                    self._stop(line)

    def close(self) -> None:
        atexit.unregister(self.close)
        self._port.leave(self)

    def _stop(self, line: Line) -> None:
        line.leased_until_s = -math.inf
        self._port.use(lambda device: device.stop(line))

    def _line_of(self, trigger: Trigger) -> Line:
        return self._lines[self._train_of(trigger).pin_for(None)]

    def _train_of(self, trigger: Trigger) -> SerialSettings:
        return self._trains.get(trigger.rule, self._settings)


def switch_off(config: Config) -> None:
    """Bring one animal's lines low from another process, when the one that triggers has died or hangs.

    It does what it can, and never raises. Windows lets nobody open a port that a hung process still has.
    """
    if config.serial:
        with contextlib.suppress(Exception):
            force_low(config.serial)


def _is_busy(line: Line, now_s: float) -> bool:
    return now_s < max(line.busy_until_s, line.leased_until_s)
