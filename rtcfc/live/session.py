"""Starts a live run: in this process alone, or with a rule, beside an analysis process."""

import contextlib
import math
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from rtcfc.config import Config
from rtcfc.config.file import with_drawn_seeds
from rtcfc.engine.animals import naming
from rtcfc.events import Event, Trigger
from rtcfc.live.messages import Markers, OutputStatus, Permits, Setup
from rtcfc.live.signals import stop_on_signals
from rtcfc.live.supervisor import Supervisor
from rtcfc.live.trigger_loop import TriggerLoop
from rtcfc.live.trigger_outputs import TriggerOutputs
from rtcfc.outputs.base import Command
from rtcfc.run_folder.outcome import RunOutcome
from rtcfc_streams import InputError
from rtcfc_streams.source import Source


@dataclass(frozen=True)
class Session:
    config: Config
    out: Path
    origin: dict[str, Any]
    """Where the signal comes from, for run.json."""
    view: str
    """One of window, terminal and none."""
    duration_s: float | None = None
    arm: bool = False
    record: bool = False
    on_trigger: Callable[[Trigger], object] | None = None
    is_demo: bool = False
    """A demo wakes nobody, remembers no animal, and lets the computer sleep."""

    def run(self, source: Source) -> list[RunOutcome]:
        """Until the source ends, a `stop` command comes, or `duration_s` of wall clock has passed."""
        configs = self.config.by_animal()
        has_rules = any(config.rules for config in configs.values())
        for config in configs.values():
            if config.yoked_to and config.yoked_to not in configs:
                raise InputError(
                    f"The animal is yoked_to {config.yoked_to!r}, which is not in this run. "
                    "Give each an [[animals]] table, and monitor both, without --animal."
                )
        if self.arm and not has_rules:
            raise InputError(
                "There is no rule to arm. Add a [[rules]] table to the file that --config names."
            )
        setup = Setup(
            config=(with_drawn_seeds(self.config) if has_rules else self.config).model_dump(mode="json"),
            out=str(self.out),
            origin=self.origin,
            view=self.view,
            record=self.record,
            is_demo=self.is_demo,
            has_callback=self.on_trigger is not None,
            run_id=uuid.uuid4().hex,
        )
        duration_s = math.inf if self.duration_s is None else self.duration_s
        run = self._run_with_triggers if has_rules else self._run_alone
        return run(source, setup, duration_s)

    def _run_with_triggers(self, source: Source, setup: Setup, duration_s: float) -> list[RunOutcome]:
        loop = TriggerLoop(Config.model_validate(setup.config).by_animal(), source)
        with (
            stop_on_signals(
                lambda: setattr(loop, "wants_to_stop", True),
                partial(loop.switch_off, "the closing of the console"),
            ),
            self._trigger_outputs(source, setup, loop.post) as outputs,
        ):
            loop.use(outputs)
            if self.arm:  # This comes before the window, whose failure must have the last word.
                loop.obey(Command("arm", "--arm"))
            return Supervisor(loop, source, setup).run(duration_s)

    def _run_alone(self, source: Source, setup: Setup, duration_s: float) -> list[RunOutcome]:
        # Late, so that a trigger process never loads the views and their libraries.
        from rtcfc.live.monitors import Monitors

        link = _WithoutTriggers(duration_s)
        monitors = Monitors(setup, source, link)

        def post(animal: str, message: Command | Event) -> None:
            monitors.by_animal[animal].post(message)

        with (
            stop_on_signals(partial(link.send, Command("stop", "signal"))),
            self._trigger_outputs(source, setup, post) as link.outputs,
        ):
            return monitors.run(link.goes_on)

    @contextlib.contextmanager
    def _trigger_outputs(
        self, source: Source, setup: Setup, post: Callable[[str, Command | Event], None]
    ) -> Iterator[dict[str, TriggerOutputs]]:
        by_animal = {}
        with contextlib.ExitStack() as stack:
            for name, config in self.config.by_animal().items():
                with naming(name):
                    by_animal[name] = TriggerOutputs(
                        config,
                        source,
                        setup.run_id,
                        partial(post, name),
                        self.on_trigger,
                        is_alone=not name,
                        is_demo=self.is_demo,
                    )
                stack.callback(by_animal[name].close)
            yield by_animal


class _WithoutTriggers:
    """The `TriggerLink` of a run that has no rule."""

    lead_s = 0.0

    def __init__(self, duration_s: float) -> None:
        self.outputs: dict[str, TriggerOutputs] = {}
        self._duration_s = duration_s
        self._began_s: float | None = None
        self._wants_to_stop = False

    def goes_on(self) -> bool:
        self._began_s = self._began_s or time.monotonic()
        return not self._wants_to_stop and time.monotonic() - self._began_s < self._duration_s

    def send(self, message: Command | Permits | Markers) -> None:
        if isinstance(message, Markers):
            self.outputs[message.animal].mark(message.events)
        elif isinstance(message, Command) and message.action == "stop":
            self._wants_to_stop = True

    def status(self, animal: str) -> OutputStatus:
        return self.outputs[animal].status()
