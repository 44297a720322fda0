"""Opens the outputs that carry triggers, and says how they are doing."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace

from rtcfc.config import Config
from rtcfc.events import Event, Trigger
from rtcfc.live.messages import OutputStatus
from rtcfc.outputs.base import Post, TriggerOutput
from rtcfc.outputs.callback import CallbackOutput
from rtcfc.outputs.lsl import LslMarkers
from rtcfc.outputs.mqtt.triggers import MqttTriggers
from rtcfc.outputs.serial_ttl import SerialOutput
from rtcfc.trigger.dispatcher import OUTPUT_ORDER
from rtcfc.trigger.side import route_of
from rtcfc_streams import InputError
from rtcfc_streams.source import Source


class TriggerOutputs:
    """Those of one animal. Making them refuses a rule that they cannot serve."""

    def __init__(
        self,
        config: Config,
        source: Source,
        run_id: str,
        post: Post,
        on_trigger: Callable[[Trigger], object] | None,
        *,
        is_alone: bool,
        is_demo: bool = False,
    ) -> None:
        """An animal that `is_alone` takes the pin of [serial] even without a rule, to keep it low."""
        self.by_name: dict[str, TriggerOutput] = {}
        self._config = config
        self._callback_place = "the simulated mouse" if is_demo else "your Python function"
        with contextlib.ExitStack() as undo:
            undo.callback(self.close)
            if config.serial:
                rules = None if is_alone and not config.rules else config.rules
                self._add(SerialOutput(config.serial, post, rules))
            if on_trigger:
                self._add(CallbackOutput(lambda each: on_trigger(replace(each, animal=config.animal)), post))
            if config.mqtt.url and config.rules:
                self._add(MqttTriggers(config.mqtt, config.rig, post))
            if config.lsl.markers:
                self._add(LslMarkers(config.rig, run_id, source.clock_at))
            self._check_rules()
            undo.pop_all()

    def mark(self, events: Sequence[Event]) -> None:
        if isinstance(markers := self.by_name.get("lsl"), LslMarkers):
            markers.send(events)

    def status(self) -> OutputStatus:
        problems = {name: output.problem for name, output in self.by_name.items()}
        dropped = {name: output.dropped for name, output in self.by_name.items()}
        return OutputStatus(problems, dropped, self._destinations())

    def close(self) -> None:
        for output in self.by_name.values():
            output.close()

    def _add(self, output: TriggerOutput) -> None:
        self.by_name[output.name] = output

    def _check_rules(self) -> None:
        for rule in self._config.rules:
            if missing := [name for name in rule.outputs or () if name not in self.by_name]:
                raise InputError(
                    f"Rule {rule.name!r} sends to {missing[0]}, which is not set up. "
                    "Set it up, or take it out of the rule's outputs."
                )
            serial = self.by_name.get("serial")
            if rule.hold and rule.stimulates and not (isinstance(serial, SerialOutput) and serial.can_hold):
                raise InputError(
                    f"Rule {rule.name!r} holds its output, which needs a device that lets go by itself if "
                    'the computer hangs. Under [serial], set device = "arduino" or "pulse_pal".'
                )

    def _destinations(self) -> tuple[str, ...]:
        """Where a trigger would go just now. A broker does not tell who listens, so it always counts."""
        serial = self._config.serial
        places = {
            "serial": f"the stimulator on {serial and serial.port}",
            "callback": self._callback_place,
            "mqtt": "the MQTT broker",
            "lsl": "a listener on LSL",
        }
        routes = [route_of(rule, self.by_name) for rule in self._config.rules]
        # A trigger that its first output cannot take leaves by no other.
        used = {name for route in routes if route and not self.by_name[route[0]].problem for name in route}
        return tuple(places[name] for name in OUTPUT_ORDER if name in used and _is_heard(self.by_name[name]))


def _is_heard(output: TriggerOutput) -> bool:
    return not output.problem and (output.has_listener if isinstance(output, LslMarkers) else True)
