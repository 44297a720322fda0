"""Opens a monitor for each animal, with the run folder, MQTT, the view and the alarms, and closes them."""

import contextlib
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from rtcfc.config import Config
from rtcfc.engine.animals import naming
from rtcfc.events import Alert, Event
from rtcfc.live.awake import keep_awake
from rtcfc.live.loop import run_loop
from rtcfc.live.messages import Setup, TriggerProcessError
from rtcfc.live.monitor import Monitor, TriggerLink
from rtcfc.outputs.base import AnimalOutput, Command, View
from rtcfc.outputs.disk_gauge import DiskGauge
from rtcfc.outputs.lsl import LslCoupling
from rtcfc.outputs.mqtt.output import MqttOutput
from rtcfc.outputs.notify.notifier import Notifier, who
from rtcfc.outputs.notify.services import configured_services
from rtcfc.outputs.run_folder import RunFolderOutput
from rtcfc.run_folder.daily import DailyWriter
from rtcfc.run_folder.models import starting_model
from rtcfc.run_folder.name_claim import claim_name
from rtcfc.run_folder.outcome import RunOutcome
from rtcfc.run_folder.writer import RunWriter, animal_path
from rtcfc.ui.terminal import TerminalView
from rtcfc_streams import InputError
from rtcfc_streams.source import Source
from rtcfc_streams.text import printable


class Monitors:
    """All the animals of one run. `run` opens everything, and has closed it again when it returns."""

    def __init__(self, setup: Setup, source: Source, link: TriggerLink) -> None:
        self._setup = setup
        self._source = source
        self._config = Config.model_validate(setup.config)
        self._writers: list[RunWriter | DailyWriter] = []
        self._gauge = DiskGauge(Path(setup.out))
        self._opened_unix_s = time.time()
        self._shared: list[View] = []
        self.by_animal: dict[str, Monitor] = {}
        for name, config in self._config.by_animal().items():
            with naming(name):
                model, notices = starting_model(config, recall=not setup.is_demo)
            self.by_animal[name] = Monitor(name, config, source, link, model)
            for notice in notices:
                self.by_animal[name].post(notice)

    def post(self, message: Command | Event) -> None:
        """To the animal that a command names, or else to all."""
        for name, monitor in self.by_animal.items():
            if not isinstance(message, Command) or message.animal in ("", name):
                monitor.post(message)

    def run(self, goes_on: Callable[[], bool]) -> list[RunOutcome]:
        monitors = list(self.by_animal.values())
        try:
            with contextlib.ExitStack() as stack:
                stack.callback(self._close)
                self._open()
                if not self._setup.is_demo:
                    stack.enter_context(keep_awake(self.post))
                    for monitor in monitors:
                        for warning in stack.enter_context(claim_name(monitor.config.animal)):
                            monitor.post(warning)
                try:
                    run_loop(self._source, monitors, goes_on)
                except Exception as error:
                    self._tell_of_failure(error)
                    raise
        except InputError:
            # So that the corrected command can use the same --out.
            if not self._has_started:
                for writer in self._writers:
                    writer.discard()
            raise
        return [
            RunOutcome.of_live_run(writer, monitor.config)
            for writer, monitor in zip(self._writers, monitors, strict=True)
        ]

    @property
    def _has_started(self) -> bool:
        return all(monitor.has_started for monitor in self.by_animal.values())

    def _open(self) -> None:
        services = [] if self._setup.is_demo else configured_services()
        for name, monitor in self.by_animal.items():
            with naming(name):
                self._open_links(monitor)
            self._open_folder(monitor)
        self._shared.append(self._open_view())
        if services:
            configs = {name: monitor.config for name, monitor in self.by_animal.items()}
            names = {name: who(config.rig, config.animal) for name, config in configs.items()}
            daily_at = self._config.daily_message_at or self._config.new_folder_at
            self._shared.append(Notifier(services, self.post, names, daily_at))
        for name, monitor in self.by_animal.items():
            monitor.outputs += [AnimalOutput(each, name) for each in self._shared]

    def _open_links(self, monitor: Monitor) -> None:
        config = monitor.config
        if config.mqtt.url:
            has_other_stimulator = bool(config.serial) or self._setup.has_callback
            is_vital = any(
                not has_other_stimulator if rule.outputs is None else "mqtt" in rule.outputs
                for rule in config.rules
            )
            mqtt = MqttOutput(
                config.mqtt,
                config.rig,
                monitor.post,
                animal=config.animal,
                has_rules=bool(config.rules),
                leads_to_stimulator=is_vital,
            )
            monitor.outputs.append(mqtt)
        if config.lsl.markers or config.lsl.coupling:
            monitor.outputs.append(LslCoupling(config, self._setup.run_id, self._source, monitor.post))

    def _open_folder(self, monitor: Monitor) -> None:
        setup = self._setup
        out = Path(self._setup.out)
        open_writer: Callable[..., RunWriter | DailyWriter]
        if monitor.config.new_folder_at:
            open_writer = partial(DailyWriter, out, monitor.animal, self._opened_unix_s)
        else:
            open_writer = partial(RunWriter, animal_path(out, monitor.animal))
        writer = open_writer(
            monitor.config,
            setup.origin,
            monitor.model,
            record=setup.record,
            remembering="never" if setup.is_demo else "unless_worse",
            start_time=setup.start_time,
        )
        self._writers.append(writer)
        monitor.outputs.append(RunFolderOutput(writer, monitor.post, self._gauge))

    def _open_view(self) -> View:
        if self._setup.view == "window":
            from rtcfc.ui.window_output import WindowOutput

            return WindowOutput(self._config, self.post, Path(self._setup.out), self._on_window_failure)
        return TerminalView(self._config, self.post, only_trouble=self._setup.view == "none")

    def _on_window_failure(self, message: str) -> None:
        """Closing the window ends a run, so whoever finds none would take the stimulator to be off."""
        self.post(Command("disarm", "the window's failure", is_automatic=True))
        if any(monitor.config.rules for monitor in self.by_animal.values()):
            message += " The rig is disarmed, so no trigger is sent."
        with contextlib.suppress(OSError):
            print(printable(f"{message} Ctrl-C ends the run."), file=sys.stderr, flush=True)

    def _tell_of_failure(self, error: Exception) -> None:
        """The outputs close in good order even so, which would look like a run ended on purpose."""
        if self._has_started:
            cause = error if isinstance(error, TriggerProcessError) else repr(error)
            message = f"The run has ended, because of an error: {cause}."
            self.post(Alert(0.0, "monitor_failed", message, severity="alarm"))
            for monitor in self.by_animal.values():
                monitor.attend()

    def _close(self) -> None:
        """Each output may take half a second to close, and Ctrl-C should not take their sum."""
        own = [each for monitor in self.by_animal.values() for each in monitor.outputs]
        outputs = [*self._shared, *(each for each in own if not isinstance(each, AnimalOutput))]
        with ThreadPoolExecutor(max(len(outputs), 1)) as pool:
            for output in outputs:
                pool.submit(output.close)
