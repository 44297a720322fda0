"""Writes a live run into a new run folder each day, for `new_folder_at`.

Only the writing is cut. The engine goes on, so its filters, model, baselines and limits do too. Each day is
an ordinary run whose times start at 0, and begins with what is needed to read it alone.
"""

import contextlib
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from rtcfc.config import Config
from rtcfc.config.times import next_occurrence
from rtcfc.engine.states.model import StateModel
from rtcfc.events import Alert, Event, Notice, Signal, Started, StateChange, StateEstimate, TriggerResult
from rtcfc.events.layout import Layout
from rtcfc.events.states import ModelLearnt
from rtcfc.run_folder.models import Remembering
from rtcfc.run_folder.summary import Summary
from rtcfc.run_folder.writer import RunWriter, animal_path
from rtcfc_streams import InputError

OVERLAP_S = 60
"""A day's folder stays open for this much signal, since results come some seconds after their time."""
_RETRY_S = 60
_TOLERANCE_S = 0.02
"""With a fractional rate, a block ends up to a sample away from the whole second."""
_TIMES_IN_DETAILS = ("start_s", "signal_s", "since_s")
_LASTING_NOTICES = {"alignment", "arming", "channels", "mains", "model", "rule", "state_channel", "states"}
_LASTING_ALERTS = {"bad_channel", "emg_lost", "odd_mains", "pair_off", "rate_mismatch", "sharp_edges"}
_LASTING_ALERTS |= {"broker_lost", "pulses_missing", "rule_used_up", "serial_lost", "several_animals"}
_LASTING_ALERTS |= {"channel_changed", "spoilt_band"}
_OF_A_WHOLE_FILE = ("file", "n_samples", "duration_s", "began_at")


def day_path(out: Path, animal: str, began_unix_s: float) -> Path:
    return animal_path(out / time.strftime("%Y%m%d-%H%M%S", time.localtime(began_unix_s)), animal)


def shifted(event: Event, offset_s: int) -> Event:
    """The event in the time of a day that began at `offset_s`. One from before that is put at 0."""
    changes: dict[str, Any] = {"time_s": max(round(event.time_s - offset_s, 9), 0.0)}
    if isinstance(event, TriggerResult) and event.edge_s is not None:
        changes["edge_s"] = event.edge_s - offset_s
    elif isinstance(event, Notice | Alert):
        keys = event.details.keys() & _TIMES_IN_DETAILS
        changes["details"] = event.details | {key: round(event.details[key] - offset_s, 6) for key in keys}
    return replace(event, **changes)


@dataclass
class _Day:
    writer: RunWriter
    start_s: int
    """In the time of the whole run."""
    start_sample: int | None = None


class DailyWriter:
    """Has the methods of a `RunWriter`. `path` and `summary` are those of the present day."""

    def __init__(
        self,
        out: Path,
        animal: str,
        opened_unix_s: float,
        config: Config,
        source: dict[str, Any],
        model: StateModel | None,
        *,
        record: bool = False,
        remembering: Remembering = "never",
        start_time: str | None = None,
    ) -> None:
        """`animal` names its folder within a day's. All animals must get the same `opened_unix_s`."""
        assert config.new_folder_at
        self._out = out
        self._animal = animal
        self._config = config
        self._time_of_day = config.new_folder_at
        # A day of a file that is played is not that file, and must not be read against it.
        self._source = {f"played_{key}" if key in _OF_A_WHOLE_FILE else key: source[key] for key in source}
        self._model, self._record, self._remembering = model, record, remembering
        self._today = _Day(self._open(opened_unix_s, start_time, 0), 0, 0)
        self._start_time = start_time
        self._yesterday: _Day | None = None
        self._to_close: list[RunWriter] = []
        self._n_dropped_before = 0
        self._layout: Layout | None = None
        self._context = _Context()
        self._newest_s = 0.0
        self._zero_unix_s = self._due_unix_s = 0.0
        self._next_start_s: int | None = None

    @property
    def path(self) -> Path:
        return self._today.writer.path

    @property
    def summary(self) -> Summary | None:
        return self._today.writer.summary

    @property
    def is_recording(self) -> bool:
        return self._record

    @property
    def dropped(self) -> int:
        return self._n_dropped_before + sum(writer.dropped for writer in [*self._to_close, *self._writers])

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Started):
                self._start(event)
            if self._next_start_s is not None and _end_s(event) > self._next_start_s + _TOLERANCE_S:
                self._begin_day(self._next_start_s, _end_s(event))
            if isinstance(event, StateEstimate):
                self._newest_s = event.time_s
            for day in self._days_of(event):
                day.writer.add([self._in_time_of(day, event)])
            self._context.note(event)
            if isinstance(event, Notice) and event.type == "alignment":
                self._follow_clock(event)

    def flush(self) -> None:
        if self._yesterday and self._newest_s > self._today.start_s + OVERLAP_S:
            self._to_close.append(self._yesterday.writer)
            self._yesterday = None
        with contextlib.ExitStack() as steps:  # One folder's failure must not hold up the other.
            steps.callback(self._close_past_days)
            for writer in self._writers:
                steps.callback(writer.flush)

    def sync(self) -> None:
        for writer in self._writers:
            writer.sync()

    def close(self) -> None:
        with contextlib.ExitStack() as steps:
            for writer in *self._to_close, *self._writers:
                steps.callback(writer.close)

    def discard(self) -> None:
        self._today.writer.discard()
        with contextlib.suppress(OSError):
            self.path.parent.rmdir()

    @property
    def _writers(self) -> list[RunWriter]:
        return [day.writer for day in (self._yesterday, self._today) if day]

    def _open(self, named_unix_s: float, start_time: str | None, offset_s: int) -> RunWriter:
        return RunWriter(
            day_path(self._out, self._animal, named_unix_s),
            self._config,
            self._source,
            self._model,
            record=self._record,
            remembering=self._remembering,
            start_time=start_time,
            offset_s=offset_s,
        )

    def _start(self, started: Started) -> None:
        self._layout = started.layout
        self._zero_unix_s = time.time() - started.time_s
        if self._start_time:
            self._zero_unix_s = datetime.fromisoformat(self._start_time).timestamp()
        self._plan_next_day(after_unix_s=time.time())

    def _plan_next_day(self, after_unix_s: float) -> None:
        self._due_unix_s = next_occurrence(self._time_of_day, after_unix_s)
        self._next_start_s = max(round(self._due_unix_s - self._zero_unix_s), self._today.start_s + 1)

    def _follow_clock(self, alignment: Notice) -> None:
        """A rig's clock drifts by seconds a day, which must not add up over a week."""
        utc = datetime.fromisoformat(alignment.details["utc"])
        self._zero_unix_s = utc.timestamp() - alignment.details["signal_s"]

    def _begin_day(self, start_s: int, reached_s: float) -> None:
        """Where the folder cannot be made, the present one goes on until it can."""
        start_time = datetime.fromtimestamp(self._zero_unix_s + start_s, UTC).isoformat("T", "milliseconds")
        if self._context.learnt:
            self._model = StateModel.model_validate(self._context.learnt.model)
        try:
            # On a drive that has gone, a new folder would be hidden once the drive is back.
            writer = self._open(self._due_unix_s, start_time, start_s) if self.path.is_dir() else None
        except InputError:
            writer = None
        if writer is None:
            self._next_start_s = int(reached_s) + _RETRY_S
            return
        if self._yesterday:
            self._to_close.append(self._yesterday.writer)
        self._yesterday = self._today
        self._today = _Day(writer, start_s)
        for event in self._context.events():
            writer.add([replace(self._in_time_of(self._today, event), time_s=0.0)])
        # After a gap of days, no folder is made for the days that had no signal.
        self._plan_next_day(max(self._due_unix_s, self._zero_unix_s + reached_s))

    def _days_of(self, event: Event) -> Iterator[_Day]:
        """A gap or a hold that lasts into the new day is logged in both."""
        edge_s = self._today.start_s + _TOLERANCE_S
        if self._yesterday and _start_s(event) <= edge_s:
            yield self._yesterday
        if self._yesterday is None or _end_s(event) > edge_s or _is_lasting(event):
            yield self._today

    def _in_time_of(self, day: _Day, event: Event) -> Event:
        if day.start_s == 0:
            return event
        moved = shifted(event, day.start_s)
        if isinstance(moved, Signal):
            return replace(moved, start_sample=moved.start_sample - self._start_sample(day, moved))
        if isinstance(moved, Notice) and moved.type == "gap" and event.time_s < day.start_s:
            assert self._layout
            rest_s = _end_s(event) - day.start_s
            rest = {"duration_s": rest_s, "samples": round(rest_s * self._layout.source.rate_hz)}
            return replace(moved, details=moved.details | rest)
        return moved

    def _start_sample(self, day: _Day, block: Signal) -> int:
        if day.start_sample is None:
            assert self._layout
            nominal = round(day.start_s * self._layout.rate_hz)
            day.start_sample = block.start_sample if block.start_sample <= nominal + 1 else nominal
        return day.start_sample

    def _close_past_days(self) -> None:
        while self._to_close:
            writer = self._to_close[0]
            writer.flush()  # If this fails, what the disk refused is still there for the next try.
            self._to_close.pop(0)
            try:
                writer.sync()
                writer.close()
            finally:
                self._n_dropped_before += writer.dropped


class _Context:
    """The events that still hold, and that a new day's folder therefore begins with."""

    def __init__(self) -> None:
        self.learnt: ModelLearnt | None = None
        self._events: dict[object, Event] = {}
        self._alerts: list[Alert] = []

    def events(self) -> list[Event]:
        return [*self._events.values(), *self._alerts, *filter(None, [self.learnt])]

    def note(self, event: Event) -> None:
        match event:
            case Started() | StateChange():
                self._events[type(event)] = event
            case ModelLearnt() if event.worth or not (self.learnt and self.learnt.worth):
                self.learnt = event
            case Notice() if event.type in _LASTING_NOTICES or event.details.get("kind") == "connected":
                self._events[event.type, event.details.get("rule")] = event
            case Alert() if event.kind in _LASTING_ALERTS:
                self._alerts = [alert for alert in self._alerts if alert.message != event.message]
                self._alerts.append(event)
            case Alert() if event.ends:
                self._alerts = list(filter(None, (_what_is_left(alert, event) for alert in self._alerts)))


def _what_is_left(alert: Alert, recovery: Alert) -> Alert | None:
    if alert.kind != recovery.ends:
        return alert
    recovered = recovery.details.get("channels", ())
    channels = [name for name in alert.details.get("channels", ()) if name not in recovered]
    return replace(alert, details=alert.details | {"channels": channels}) if channels else None


def _is_lasting(event: Event) -> bool:
    """Whether an event that comes late, from before the new day began, still bears on that day."""
    if isinstance(event, Alert):
        return event.kind in _LASTING_ALERTS or event.ends in _LASTING_ALERTS
    return isinstance(event, Notice) and event.type in _LASTING_NOTICES


def _start_s(event: Event) -> float:
    if isinstance(event, Notice) and event.type == "hold":
        return float(event.details["start_s"])
    return event.time_s


def _end_s(event: Event) -> float:
    if isinstance(event, Notice) and event.type == "gap":
        return event.time_s + float(event.details["duration_s"])
    return event.time_s
