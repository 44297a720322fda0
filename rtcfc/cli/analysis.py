"""One animal's part of `rtcfc analyze`. Import it inside the command: it loads NumPy."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from rtcfc.cli import common
from rtcfc.config import Config
from rtcfc.engine import Engine
from rtcfc.engine.animals import naming
from rtcfc.events import Alert, Event, Notice, numbered
from rtcfc.run_folder.outcome import RunOutcome
from rtcfc.run_folder.writer import RunWriter, animal_path
from rtcfc_streams import Chunk, StreamInfo

_WORTH_TELLING = {"pair_off", "bad_channel", "sharp_edges", "odd_mains", "emg_lost", "state_model"}
_WORTH_TELLING |= {"channels", "state_channel", "states", "mains", "several_animals"}
_MAX_TOLD = 20


class Outcome(NamedTuple):
    run: RunOutcome
    reached_s: float


class Analysis:
    """Making one refuses what does not fit the recording. Nothing is written before `open`."""

    def __init__(
        self, animal: str, config: Config, info: StreamInfo, say: Callable[[str], None] = common.say
    ) -> None:
        self.animal, self.config, self._say = animal, config, say
        with naming(animal):
            self._model = common.configured_model(config)
            self.engine = Engine(info, config, self._model)
        self.writer: RunWriter
        self._alert_ids = count(1)
        self._told: set[str] = set()

    def open(self, out: Path, origin: dict[str, Any], record: bool) -> RunWriter:
        path = animal_path(out, self.animal)
        self.writer = RunWriter(
            path, self.config, origin, self._model, record=record, remembering="if_better"
        )
        return self.writer

    @property
    def outcome(self) -> Outcome:
        return Outcome(RunOutcome.of(self.writer), self.engine.time_s)

    def take(self, chunk: Chunk) -> None:
        self.write(self.engine.process(chunk))

    def finish(self) -> None:
        self.write(self.engine.finish())
        for line in self.engine.rules.summary():
            self._say(f"{self.animal}: " * bool(self.animal) + line)

    def write(self, events: list[Event]) -> None:
        self.writer.add(numbered(events, self._alert_ids))
        self.writer.flush()
        for event in events:
            if isinstance(event, Alert | Notice):
                self._tell(event)

    def _tell(self, event: Alert | Notice) -> None:
        topic, tone = (event.kind, "Warning") if isinstance(event, Alert) else (event.type, "Note")
        if topic in _WORTH_TELLING and event.message not in self._told and len(self._told) < _MAX_TOLD:
            self._told.add(event.message)
            self._say(f"{tone}{f' on {self.animal}' * bool(self.animal)}: {event.message}")
            for line in event.details.get("tables", "").splitlines():
                self._say(line)


@dataclass(frozen=True)
class Job:
    """What all animals' analyses have in common."""

    out: Path
    origin: dict[str, Any]
    record: bool

    def run(
        self, analyses: list[Analysis], chunks: Iterable[Chunk], is_stopped: Callable[[], bool]
    ) -> list[Outcome]:
        with contextlib.ExitStack() as stack:
            for analysis in analyses:
                stack.callback(analysis.open(self.out, self.origin, self.record).close)
            for chunk in chunks:
                for analysis in analyses:
                    analysis.take(chunk)
                if is_stopped():
                    break
            for analysis in analyses:
                analysis.finish()
        return [analysis.outcome for analysis in analyses]
