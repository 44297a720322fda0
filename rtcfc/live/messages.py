"""What the trigger process and the analysis process tell each other. A `Command` also passes as it is."""

import traceback
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtcfc.events import Alert, Event
from rtcfc.run_folder.outcome import RunOutcome
from rtcfc.trigger.messages import Permit, Report
from rtcfc_streams import Chunk, StreamInfo
from rtcfc_streams.source import SourceNotice

HEARTBEAT_S = 0.2
"""Each side sends something at least this often."""
STALLED_S = 4.0
"""After so long a silence the other side is taken to hang. Outputs have gone low long before."""
STATUS_S = 0.5
FAILURE_ALERT_S = 300.0
"""An error that repeats with every chunk is told of this often."""

Item = Chunk | SourceNotice


class TriggerProcessError(Exception):
    """The trigger process has died, or has ended the run after an error."""


@dataclass(frozen=True)
class Setup:
    """What the analysis needs in order to open a run."""

    config: dict[str, Any]
    """As run.json holds it."""
    out: str
    origin: dict[str, Any]
    """Where the signal comes from, for run.json."""
    view: str
    record: bool
    is_demo: bool
    has_callback: bool
    run_id: str
    start_time: str | None = None
    """When the signal's time was 0, for a run that takes over from another."""


@dataclass(frozen=True)
class OutputStatus:
    """The state of one animal's trigger outputs. The dictionaries are by output."""

    problems: dict[str, str] = field(default_factory=dict)
    dropped: dict[str, int] = field(default_factory=dict)
    destinations: tuple[str, ...] = ()
    n_mqtt_triggers: int = 0


@dataclass(frozen=True)
class Batch:
    """All that has happened on the trigger side since the last one."""

    items: list[Item]
    reports: list[tuple[str, Report | Event]]
    """Each comes after its animal's name."""
    info: StreamInfo | None
    """Only beside the notice `connected`."""
    speed: float
    clock: tuple[float, float]
    """A time of the signal, and the same instant by `time.perf_counter`, which all processes share."""
    dropped_samples: int
    lead_s: float
    statuses: dict[str, OutputStatus]
    """By animal. Most batches have none."""


@dataclass(frozen=True)
class End:
    """The last message to the analysis. Every output is off by then."""

    error: str = ""
    is_refusal: bool = False
    """The error is in the user's input."""


@dataclass(frozen=True)
class Permits:
    animal: str
    permits: list[Permit]


@dataclass(frozen=True)
class Markers:
    """Events for the LSL stream that also carries the triggers."""

    animal: str
    events: list[Event]


@dataclass(frozen=True)
class Progress:
    """The analysis's heartbeat. The first says that its run is open."""

    next_sample: int
    folders: dict[str, str]
    """By animal, if they have changed."""


@dataclass(frozen=True)
class Finished:
    """The last message of the analysis: its runs are closed."""

    outcomes: list[RunOutcome]
    error: str = ""
    is_refusal: bool = False


def internal_error(error: Exception) -> Alert:
    message = f"rtcfc met an internal error ({error!r}) and has started afresh. Please report it."
    details = {"trace": "".join(traceback.format_exception(error))}
    return Alert(0.0, "internal_error", message, details, severity="alarm")


def join_chunks(items: list[Item]) -> list[Item]:
    """The same items, with each unbroken run of chunks made into one."""
    runs: list[list[Chunk] | SourceNotice] = []
    for item in items:
        last = runs[-1] if runs else None
        if isinstance(item, SourceNotice):
            runs.append(item)
        elif isinstance(last, list) and item.start_sample == last[-1].start_sample + len(last[-1].samples):
            last.append(item)
        else:
            runs.append([item])
    return [_joined(run) if isinstance(run, list) else run for run in runs]


def _joined(chunks: list[Chunk]) -> Chunk:
    if len(chunks) == 1:
        return chunks[0]
    markers = tuple(marker for chunk in chunks for marker in chunk.markers)
    return Chunk(np.concatenate([chunk.samples for chunk in chunks]), chunks[0].start_sample, markers)
