"""The one loop from a recording to its run folders, which `analyze` and `compare` share."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from rtcfc.config import Config
from rtcfc.engine import Engine
from rtcfc.engine.animals import naming
from rtcfc.events import Event, numbered
from rtcfc.run_folder.models import Remembering, load_model
from rtcfc.run_folder.writer import RunWriter, animal_path
from rtcfc_streams import Chunk, Recording, StreamInfo, open_recording
from rtcfc_streams.bridging import bridged

_CHUNK_S = 10
_CHUNK_VALUES = 1_000_000


def long_chunks(recording: Recording) -> Iterator[Chunk]:
    """Chunks that spread the cost of reading and writing, and are still done in a blink."""
    info = recording.info
    return recording.chunks(min(_CHUNK_S * round(info.rate_hz), _CHUNK_VALUES // info.n_channels))


@dataclass(frozen=True)
class Destination:
    """Where the runs of one recording go, and what they keep."""

    folder: Path
    origin: dict[str, Any]
    """The recording's description for run.json."""
    record: bool = False
    remembering: Remembering = "never"


class Analysis:
    """One animal's engine. Making it refuses a configuration that does not fit, and writes nothing."""

    def __init__(
        self,
        config: Config,
        info: StreamInfo,
        animal: str = "",
        on_events: Callable[[list[Event]], None] = lambda events: None,
    ) -> None:
        """`animal` is its name among several, and then also that of its subfolder."""
        self.config = config
        self.animal = animal
        with naming(animal):
            self._model = load_model(config.states.model) if config.states.model else None
            self.engine = Engine(info, config, self._model)
        self._on_events = on_events
        self._alert_ids = count(1)

    def open_writer(self, destination: Destination) -> RunWriter:
        return RunWriter(
            animal_path(destination.folder, self.animal),
            self.config,
            destination.origin,
            self._model,
            record=destination.record,
            remembering=destination.remembering,
        )

    def write(self, writer: RunWriter, events: list[Event]) -> None:
        writer.add(numbered(events, self._alert_ids))
        writer.flush()
        self._on_events(events)


def analyse(
    recording: Recording,
    analyses: Sequence[Analysis],
    destination: Destination,
    progress: Callable[[float], None] = lambda share: None,
    is_stopped: Callable[[], bool] = lambda: False,
) -> list[RunWriter]:
    """Write each animal's run, and return the closed writers. A run that is stopped early is whole too."""
    with contextlib.ExitStack() as stack:
        writers = [
            stack.enter_context(contextlib.closing(each.open_writer(destination))) for each in analyses
        ]
        for chunk in long_chunks(recording):
            for analysis, writer in zip(analyses, writers, strict=True):
                analysis.write(writer, analysis.engine.process(chunk))
            progress(min(analyses[0].engine.time_s / recording.duration_s, 1.0))
            if is_stopped():
                break
        for analysis, writer in zip(analyses, writers, strict=True):
            analysis.write(writer, analysis.engine.finish())
    return writers


def open_source_file(path: Path, config: Config) -> tuple[Recording, dict[str, Any]]:
    """The recording, and its description for run.json."""
    stored = open_recording(path, config.rate_hz, config.stream)
    recording = bridged(stored)
    origin = {"file": str(path.absolute()), "format": recording.format_name, "n_samples": stored.n_samples}
    if recording.began_at:
        origin["began_at"] = recording.began_at.isoformat()
    return recording, origin | {"duration_s": recording.duration_s, "notes": recording.notes}
