"""Sends a few pulses with no animal, and times them if the stimulator is wired back to the rig."""

import contextlib
import random
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass

from rtcfc.config import Config
from rtcfc.config.outputs import EMBEDDED, SerialSettings
from rtcfc.config.rules import RuleSettings
from rtcfc.events import Alert, Event, Trigger
from rtcfc.live.echo import LONGEST_DELAY_S, Echo
from rtcfc.live.source import open_live
from rtcfc.outputs.base import Command, TriggerOutput
from rtcfc.outputs.lsl import LslMarkers
from rtcfc.outputs.mqtt.triggers import MqttTriggers
from rtcfc.outputs.serial_ttl import SerialOutput
from rtcfc.outputs.timing import STEP_S
from rtcfc_streams import InputError

PLAIN_PULSES = 5
TIMED_PULSES = 20
READY_S = 10.0
"""For a broker to answer, or a listener to come."""
_NAME = "test-output"
_PAUSE_S = (0.02, 0.07)
"""Uneven, so that the pulses fall at every point of the rig's blocks."""
_CLOCK_MARGIN = 1.02
"""A board's clock may be a little slow."""
_POLL_S = 0.05

Say = Callable[[str], None]


@dataclass(frozen=True)
class Target:
    """A stimulator that some rule drives."""

    config: Config
    output: str
    serial: SerialSettings | None = None
    """With the rule's own pin and pulses, if the output is the serial one."""

    @property
    def pin(self) -> int:
        return self.serial.pin_for(None) if self.serial else 0

    @property
    def is_wired_back(self) -> bool:
        serial = self.config.serial
        is_main = not serial or (self.output, self.pin) == ("serial", serial.pin_for(None))
        return is_main and self.config.triggers.loopback_input is not None

    def n_pulses(self, wanted: int | None) -> int:
        return wanted or (TIMED_PULSES if self.is_wired_back else PLAIN_PULSES)

    def describe(self, wanted: int | None) -> str:
        config, serial = self.config, self.serial
        n_pulses = self.n_pulses(wanted)
        plural = "" if n_pulses == 1 else "s"
        whose = f" for {config.animal}" if config.animal else ""
        if not serial:
            where = "the MQTT broker" if self.output == "mqtt" else "the LSL markers"
            return f"{n_pulses} trigger{plural} of rig {config.rig} to {where}{whose}"
        what = f"train{plural} of {serial.n_pulses} pulses" if serial.n_pulses > 1 else f"pulse{plural}"
        where = f"pin {self.pin} of {serial.port}" if self.pin else serial.port
        return f"{n_pulses} {what} of {serial.pulse_ms:g} ms to {where}{whose}"


def targets(whole: Config) -> list[Target]:
    """The first output of each rule; without rules, the first that is set up."""
    found: dict[tuple[str, str, SerialSettings | None], Target] = {}
    has_rules = any(config.rules for config in whole.by_animal().values())
    for name, config in whole.by_animal().items():
        is_set_up = {"serial": config.serial, "mqtt": config.mqtt.url, "lsl": config.lsl.markers}
        usable = [output for output, is_there in is_set_up.items() if is_there]
        for rule in config.rules if has_rules else [RuleSettings()]:
            route = usable if rule.outputs is None else rule.outputs
            if route and route[0] in usable:
                serial = config.serial_for(rule) if route[0] == "serial" else None
                if serial:
                    serial = serial.model_copy(update={"pin": serial.pin_for(None)})
                found[name, route[0], serial] = Target(config, route[0], serial)
    if not found:
        raise InputError("No rule drives an output that can be tested. Add a [serial] table with its `port`.")
    return list(found.values())


def check_output(config: Config, say: Say, n_pulses: int | None = None) -> None:
    """Asks nothing, and returns when it is done. Raises `InputError` if a pulse did not leave or show."""
    with contextlib.ExitStack() as stack:
        chosen = targets(config)
        echo = None
        if wired := [target.config for target in chosen if target.is_wired_back]:
            say("Listening for the stream, in order to time the pulses.")
            echo = Echo(stack.enter_context(contextlib.closing(open_live(config))), wired)
            if problem := echo.connect():
                say(f"{problem} The pulses are sent without being timed.")
                echo = None
        for target in chosen:
            say(f"Sending {target.describe(n_pulses)}.")
            left_s = _send(target, target.n_pulses(n_pulses), echo)
            if echo and target.is_wired_back:
                say(echo.judge(target.config, left_s))
            else:
                say("They have left. Check at the stimulator that each arrived.")


def _send(target: Target, n_pulses: int, echo: Echo | None) -> list[float]:
    """When each left; in the signal's time, if there is a signal."""
    wait = echo.listen if echo else time.sleep
    train_s = target.serial.train_s if target.serial else 0
    alarms: list[str] = []
    times_s = []
    with contextlib.closing(_open(target, alarms)) as output:
        _await_listener(output, wait)
        for number in range(1, n_pulses + 1):
            wait(random.uniform(*_PAUSE_S))
            left_s = _fire(output, number, target.config.triggers.max_lag_ms / 1000)
            if left_s is not None:
                times_s.append(echo.signal_time(left_s) if echo else left_s)
                wait(_CLOCK_MARGIN * train_s + LONGEST_DELAY_S)
            if left_s is None or alarms:
                reason = alarms[0] if alarms else output.problem or "The output is busy."
                raise InputError(f"Pulse {number} failed. {reason}")
    return times_s


def _open(target: Target, alarms: list[str]) -> TriggerOutput:
    def post(message: Command | Event) -> None:
        if isinstance(message, Alert) and message.severity == "alarm":
            alarms.append(message.message)

    config = target.config
    if target.serial:
        return SerialOutput(target.serial, post)
    if target.output == "lsl":
        return LslMarkers(config.rig, uuid.uuid4().hex, lambda time_s: time.perf_counter())
    if config.mqtt.url == EMBEDDED:
        raise InputError("No stimulator can know the embedded broker. Give mqtt.url a broker's address.")
    return MqttTriggers(config.mqtt, config.rig, post)


def _await_listener(output: TriggerOutput, wait: Callable[[float], None]) -> None:
    deadline_s = time.perf_counter() + READY_S
    while problem := _problem_of(output):
        if time.perf_counter() > deadline_s:
            raise InputError(f"{problem} Start the stimulator's program, or set up [serial].")
        wait(_POLL_S)


def _problem_of(output: TriggerOutput) -> str:
    if isinstance(output, LslMarkers) and not output.problem and not output.has_listener:
        return "No program listens to the LSL markers."
    return output.problem


def _fire(output: TriggerOutput, number: int, patience_s: float) -> float | None:
    deadline_s = time.perf_counter() + patience_s
    while not output.is_ready():
        if time.perf_counter() > deadline_s:
            return None
        time.sleep(STEP_S)
    return output.fire(Trigger(0.0, number, _NAME, "", 0.0, None, False), deadline_s)
