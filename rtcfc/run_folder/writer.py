"""Writes events into a run folder."""

import contextlib
import re
import time
from collections.abc import Callable, Iterable
from dataclasses import asdict
from datetime import UTC, datetime
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from rtcfc.config import Config
from rtcfc.config.animals import folder_name
from rtcfc.engine.states.model import StateModel
from rtcfc.events import (
    COUPLING_FIELDS,
    SYNCHRONY_FIELDS,
    Alert,
    Coupling,
    Event,
    Notice,
    Remainder,
    Signal,
    Started,
    StateChange,
    StateEstimate,
    Synchrony,
    TriggerResult,
)
from rtcfc.events.effect import STIMULATION_FIELDS, StimulusEffect
from rtcfc.events.states import ModelLearnt
from rtcfc.run_folder.coupling_log import CouplingLog
from rtcfc.run_folder.files import FINAL_SUMMARY, FORMAT_VERSION, LineFile, as_json, csv_line, replace_json
from rtcfc.run_folder.models import ModelKeeper, Remembering
from rtcfc.run_folder.recorder import SIGNAL_FOLDER, Recorder
from rtcfc.run_folder.summary import Summary
from rtcfc.run_folder.trust import TRUST_FIELDS, TRUST_FILE, TrustLog
from rtcfc.version import __version__, commit
from rtcfc_streams import InputError

STATE_FIELDS = ("time_s", "state", "confidence")
TRIGGER_FIELDS = ("id", "rule", "time_s", "target_phase_deg", "achieved_phase_deg", "outcome")
_ALERT_FIELDS = ("id", "kind", "message", "severity", "ends")
_PATIENCE_S = 1.5
_REFRESH_S = 1.0
_REFRESH_SHARE = 0.001  # of the time; the summary of a large probe is refreshed less often


def new_run_path(out: Path | None, rig: str) -> Path:
    """`out` if it is free, or else by default a fresh name under runs/."""
    if out is None:
        stem = re.sub(r"[^\w-]+", "_", rig) + datetime.now().strftime("-%Y%m%d-%H%M%S")
        candidates = (Path("runs", f"{stem}-{number}" if number > 1 else stem) for number in count(1))
        return next(path for path in candidates if not path.exists())
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} already exists, and rtcfc never overwrites a run. Give --out a new folder.")
    return out


def animal_path(out: Path, animal: str) -> Path:
    """With `[[animals]]`, `out` holds a run folder for each."""
    return out / folder_name(animal) if animal else out


class RunWriter:
    """Writes one run.

    `add` only collects. `flush` writes, and raises OSError if the disk refuses; a later one catches up.
    """

    def __init__(
        self,
        path: Path,
        config: Config,
        source: dict[str, Any],
        model: StateModel | None,
        *,
        record: bool = False,
        remembering: Remembering = "never",
        start_time: str | None = None,
        offset_s: int = 0,
    ) -> None:
        """`start_time` is when the signal's time was 0. By default that is when the signal begins.

        `offset_s` is the monitor's own time at that moment, for a later day of `new_folder_at`.
        """
        self._start_time = start_time
        self.path = path
        self.summary: Summary | None = None
        self._source = source
        self._description: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "commit": commit(),
            "source": source,
            "start_time": _now(),
            "utc_offset_s": time.localtime().tm_gmtoff,
            "config": config.model_dump(mode="json"),
            "model": model and model.model_dump(mode="json"),
        }
        if offset_s:
            self._description["offset_s"] = offset_s
        self._recorder = Recorder(path / SIGNAL_FOLDER) if record else None
        self._models = ModelKeeper(path, config.animal, remembering)
        self._synchrony: LineFile | None = None
        self._stimulation: LineFile | None = None
        self._coupling_log: CouplingLog | None = None
        self._may_be_compact = config.compact_tables
        self._trust_log: TrustLog | None = None
        self._features: tuple[str, ...] | None = None
        self._trigger_fields = (
            (*TRIGGER_FIELDS, "edge_s") if config.triggers.loopback_input else TRIGGER_FIELDS
        )
        self._is_described = False
        self._refresh_at = 0.0
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._coupling = LineFile(path / "coupling.csv", csv_line(COUPLING_FIELDS))
            self._states = LineFile(path / "states.csv")
            self._triggers = LineFile(path / "triggers.csv", csv_line(self._trigger_fields))
            self._events = LineFile(path / "events.jsonl")
            self._files = [self._events, self._triggers, self._states, self._coupling]
            self._trust = LineFile(path / TRUST_FILE, csv_line(TRUST_FIELDS))
            self._files.append(self._trust)
            if any(rule.sham_per == "block" for rule in config.rules):
                self._stimulation = LineFile(path / "stimulation.csv", csv_line(STIMULATION_FIELDS))
                self._files.append(self._stimulation)
            self.flush()
        except OSError as error:
            raise InputError(
                f"Cannot write to {path}: {error.strerror}. Give --out another folder."
            ) from None

    @property
    def is_recording(self) -> bool:
        return self._recorder is not None

    @property
    def dropped(self) -> int:
        return sum(file.dropped for file in filter(None, [*self._files, self._recorder]))

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Coupling) and not event.is_logged:
                continue  # Most events are the hops between whole seconds, of which nothing is kept.
            if self.summary:
                self.summary.add(event)
            if self._recorder:
                self._recorder.add(event)
            match event:
                case Signal() if self._trust_log:
                    if lines := self._trust_log.lines(event):
                        self._trust.add(lines)
                case Synchrony() if self._synchrony:
                    self._synchrony.add("".join(map(csv_line, event.rows())))
                case StimulusEffect() if self._stimulation:
                    self._stimulation.add("".join(map(csv_line, event.rows())))
                case TriggerResult():
                    fields = {name: getattr(event, name) for name in self._trigger_fields}
                    self._triggers.add(csv_line(fields.values()))
                    self._log("trigger", event, **fields)
                case Coupling() | Remainder() if self._coupling_log:
                    self._coupling_log.add(event)
                case StateEstimate():
                    self._add_state(event)
                case ModelLearnt():
                    self._models.add(event)
                case StateChange():
                    self._log(
                        "state",
                        event,
                        state=event.state,
                        previous=event.previous,
                        confidence=event.confidence,
                    )
                case Notice():
                    if event.details.get("kind") == "connected":
                        self._description["source"] = self._source | event.details
                        del self._description["source"]["kind"]
                        self._is_described = False
                    self._events.add(message_line(event))
                case Alert():
                    self._events.add(message_line(event))
                case Started():
                    self.summary = Summary(event.layout)
                    self._coupling_log = CouplingLog(
                        self._coupling, self.path, event.layout, may_be_compact=self._may_be_compact
                    )
                    self._files.append(self._coupling_log.file)
                    self._trust_log = TrustLog(event.layout)
                    layout = asdict(event.layout) | {"rate_hz": event.layout.rate_hz}
                    self._description |= {"layout": layout, "start_time": self._start_time or _now()}
                    self._is_described = False
                    if event.layout.sites:
                        self._synchrony = LineFile(self.path / "synchrony.csv", csv_line(SYNCHRONY_FIELDS))
                        self._files.append(self._synchrony)

    def flush(self, *, is_last: bool = False) -> None:
        steps: list[Callable[[], None]] = [self._describe, self._models.flush]
        steps += [partial(file.flush, is_last=is_last) for file in self._files]
        if self._recorder:
            steps.append(self._recorder.close if is_last else self._recorder.flush)
        if is_last or time.monotonic() >= self._refresh_at:
            steps.append(self._conclude if is_last else self._refresh)
        # One file's failure must not keep the others from being written.
        errors = []
        for step in steps:
            try:
                step()
            except OSError as error:
                errors.append(error)
        if errors:
            self._is_described = False  # A drive may come back without it.
            raise errors[0]

    def sync(self) -> None:
        """Have the system put what was flushed on the disk itself, so that it outlasts a power cut."""
        for file in filter(None, [*self._files, self._recorder]):
            with contextlib.suppress(OSError):
                file.sync()

    def close(self) -> None:
        if self._trust_log and (lines := self._trust_log.last_lines()):
            self._trust.add(lines)
        if self._features is None:
            self._states.add(csv_line(STATE_FIELDS))
        try:
            self.flush(is_last=True)
        finally:
            for file in self._files:
                file.close()

    def discard(self) -> None:
        """After `close`: remove a run that never had any signal."""
        with contextlib.suppress(OSError):
            for name in *(file.path.name for file in self._files), "run.json", "summary.json":
                (self.path / name).unlink()
            self.path.rmdir()

    def _describe(self) -> None:
        if not self._is_described:
            replace_json(self.path / "run.json", self._description)
            self._is_described = True

    def _refresh(self) -> None:
        began = time.thread_time()
        # Windows refuses the replace while another program has the file open. The next one will do.
        with contextlib.suppress(PermissionError):
            content = self._summary_content() | {"is_unfinished": True}
            replace_json(self.path / "summary.json", content, indent=None)
        self._refresh_at = time.monotonic() + max(_REFRESH_S, (time.thread_time() - began) / _REFRESH_SHARE)

    def _conclude(self) -> None:
        content = self._summary_content()
        deadline = time.monotonic() + _PATIENCE_S
        while time.monotonic() < deadline:
            with contextlib.suppress(PermissionError):
                return replace_json(self.path / "summary.json", content)
            time.sleep(_PATIENCE_S / 10)
        return replace_json(self.path / FINAL_SUMMARY, content)

    def _summary_content(self) -> dict[str, Any]:
        return self.summary.as_dict() if self.summary else {"coupling": []}

    def _add_state(self, event: StateEstimate) -> None:
        if self._features is None:
            self._features = tuple(event.features)
            self._states.add(csv_line(STATE_FIELDS + self._features))
        values = [event.confidence, *map(event.features.get, self._features)]
        cells = [None if value is None else float(f"{value:.6g}") for value in values]
        self._states.add(csv_line([event.time_s, event.state, *cells]))

    def _log(self, type: str, event: Event, /, **fields: Any) -> None:
        self._events.add(event_line(type, event, fields))


def event_line(type: str, event: Event, fields: dict[str, Any]) -> str:
    """A line of events.jsonl."""
    head = {"type": type, "time_s": round(event.time_s, 6)}
    return as_json(head | fields | head) + "\n"


def message_line(event: Notice | Alert) -> str:
    if isinstance(event, Notice):
        return event_line(event.type, event, event.details | {"message": event.message})
    return event_line("alert", event, event.details | {name: getattr(event, name) for name in _ALERT_FIELDS})


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")
