"""The trigger side at work: reads the source, sends triggers on time, and keeps the analysis supplied.

One lock guards the trigger side. The loop takes it for each chunk, and the link's thread for each permit and
each command. Nothing waits while holding it, so disarming never waits for long.
"""

import contextlib
import math
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from rtcfc.config import Config
from rtcfc.engine.analysis import BlockEnds
from rtcfc.engine.animals import naming, refuse_shared_channels
from rtcfc.engine.planning import plan
from rtcfc.engine.rules.placement import plan_rule
from rtcfc.events import Event
from rtcfc.live.messages import (
    FAILURE_ALERT_S,
    HEARTBEAT_S,
    STATUS_S,
    Batch,
    Item,
    Markers,
    OutputStatus,
    Permits,
    internal_error,
)
from rtcfc.live.trigger_outputs import TriggerOutputs
from rtcfc.outputs.base import Command
from rtcfc.trigger.dispatcher import Output
from rtcfc.trigger.messages import Report
from rtcfc.trigger.side import TriggerSide
from rtcfc_streams import Chunk
from rtcfc_streams.source import Source, SourceNotice

_LONGEST_WAIT_S = 0.02
"""A permit that comes meanwhile may ask for a trigger, and a hold must be renewed."""
_COARSE_WAIT_S = 0.016
"""On Windows, waiting for the source is only good to this, whereas `time.sleep` is precise."""
_POLL_S = 0.0005
_LEAD_MEMORY_CHUNKS = 500
_LEAD_QUANTILE = 0.9
_LEAD_MARGIN_S = 0.001
"""For the output itself."""
_MAX_EVENTS = 1000
"""Of the outputs' own alerts that wait for the analysis. Each outage gives only a few."""


class LiveClock:
    """The present in the signal's time. Between two chunks it runs with `time.perf_counter`."""

    def __init__(self) -> None:
        self.speed = 1.0
        self._time_s = 0.0
        self._wall_s = time.perf_counter()

    def set(self, time_s: float, acquired_s: float) -> None:
        """The newest sample has just arrived, so whatever its stamp says, it was not acquired later."""
        self._time_s = time_s
        self._wall_s = min(acquired_s, time.perf_counter())

    def now_s(self) -> float:
        return self._time_s + (time.perf_counter() - self._wall_s) * self.speed

    def wall_s(self, time_s: float) -> float:
        return self._wall_s + (time_s - self._time_s) / self.speed


class TriggerLoop:
    """Give it outputs to `use`, then call `step` again and again, and pass on each `batch`."""

    def __init__(self, configs: Mapping[str, Config], source: Source) -> None:
        self.outputs: dict[str, TriggerOutputs] = {}
        self.wants_to_stop = False
        """A signal handler may set this."""
        self._configs = configs
        self._source = source
        self._lock = threading.RLock()
        self._clock = LiveClock()
        self._outputs_by_name: dict[str, Mapping[str, Output]] = {}
        self._side = TriggerSide(self._outputs_by_name, self._clock)
        self._may_arm = True
        self._due_s = math.inf
        self._block_ends: BlockEnds | None = None
        self._needed_leads_s: deque[float] = deque(maxlen=_LEAD_MEMORY_CHUNKS)
        self._items: list[Item] = []
        self._events: deque[tuple[str, Event]] = deque(maxlen=_MAX_EVENTS)
        self._commands: deque[Command] = deque(maxlen=_MAX_EVENTS)
        self._is_batch_due = True
        self._batch_due_s = self._status_due_s = self._failure_due_s = 0.0

    @property
    def next_sample(self) -> int:
        return self._side.next_sample

    @property
    def is_batch_due(self) -> bool:
        """With each block, since the analysis can do nothing with less."""
        return self._is_batch_due or time.monotonic() >= self._batch_due_s

    def use(self, outputs: dict[str, TriggerOutputs]) -> None:
        self.outputs = outputs
        self._outputs_by_name.update({animal: each.by_name for animal, each in outputs.items()})

    def post(self, animal: str, message: Command | Event) -> None:
        """For the outputs, from any thread. It takes no lock, since an output may be holding its own."""
        if isinstance(message, Command):
            self._commands.append(replace(message, animal=animal))
        else:
            self._events.append((animal, message))

    def obey(self, message: Command | Permits | Markers) -> None:
        """From any thread."""
        with self._guarded():
            if isinstance(message, Permits):
                self._due_s = self._side.take_permits(message.animal, message.permits)
                # What has just left should reach the log at once, in case this process is lost.
                self._is_batch_due |= any(permit.requests for permit in message.permits)
            elif isinstance(message, Markers):
                self.outputs[message.animal].mark(message.events)
            else:
                self._obey_command(message)

    def switch_off(self, origin: str, *, is_automatic: bool = False) -> bool:
        """Disarm every animal, and end every hold, dry ones too. Returns whether any was armed."""
        with self._lock:
            was_armed = bool(self._side.dispatcher.armed)
            self._side.dispatcher.disarm(self._configs, origin, is_automatic=is_automatic)
            self._side.interrupt()
        return was_armed

    def stop(self) -> None:
        """For good."""
        with self._lock:
            self._may_arm = False
            self.switch_off(origin="")

    def step(self, *, may_read: bool) -> None:
        """Wait for samples or for the next trigger, whichever comes first, and deal with it."""
        wait_s = (self._due_s - self._clock.now_s()) / self._clock.speed
        if wait_s < _COARSE_WAIT_S or not may_read:
            # A trigger that is overdue is waiting for an output or for a permit.
            time.sleep(min(wait_s, _POLL_S) if wait_s > 0 else _POLL_S)
            timeout_s = 0.0
        else:
            timeout_s = min(wait_s - _COARSE_WAIT_S, _LONGEST_WAIT_S)
        items = self._source.read(timeout_s) if may_read else []
        self._items += items
        for item in items:
            if isinstance(item, SourceNotice):
                self._on_notice(item)
            else:
                self._on_chunk(item)
        with self._guarded():
            self._due_s = self._side.dispatcher.step()

    def batch(self) -> Batch:
        """What has happened since the last one."""
        with self._lock:
            reports: list[tuple[str, Report | Event]] = [*self._side.take_reports()]
        reports += [self._events.popleft() for _ in range(len(self._events))]
        items, self._items = self._items, []
        self._is_batch_due = False
        self._batch_due_s = time.monotonic() + HEARTBEAT_S / 1.5
        source = self._source
        time_s = self.next_sample / source.info.rate_hz if source.info else 0.0
        has_connected = any(isinstance(item, SourceNotice) and item.kind == "connected" for item in items)
        return Batch(
            items=items,
            reports=reports,
            info=source.info if has_connected else None,
            speed=source.speed,
            clock=(time_s, source.clock_at(time_s)),
            dropped_samples=source.dropped_samples,
            lead_s=self._lead_s(),
            statuses=self._statuses(),
        )

    def give_again(self, items: Iterable[Item]) -> None:
        """Put these at the head of the next batch, for an analysis that takes over."""
        self._items[:0] = items
        self._status_due_s = 0.0

    def _obey_command(self, command: Command) -> None:
        animals = [name for name in self._configs if command.animal in ("", name)]
        self._is_batch_due = True
        if command.action == "stop":
            self.wants_to_stop = True
            self.stop()
        elif command.action == "disarm":
            self._side.dispatcher.disarm(animals, command.origin, is_automatic=command.is_automatic)
        elif command.action == "arm" and self._may_arm:
            for animal in animals:
                if self._configs[animal].rules:
                    self._side.dispatcher.arm(animal, command.origin)

    def _on_notice(self, notice: SourceNotice) -> None:
        self._is_batch_due = True
        if notice.kind == "connected":
            self._connect()
        elif notice.kind in ("signal_lost", "rate_mismatch"):
            with self._guarded():
                self._side.interrupt()
        elif notice.kind == "ended":
            self.wants_to_stop = True

    def _connect(self) -> None:
        """Only now are the channels known, so a configuration may yet be refused."""
        info = self._source.info
        assert info
        refuse_shared_channels(info, list(self._configs.values()))
        plans, layouts = [], []
        for animal, config in self._configs.items():
            with naming(config.animal if len(self._configs) > 1 else None):
                layout, _ = plan(info, config)
                layouts.append(layout)
                plans += [plan_rule(rule, layout, config, animal) for rule in config.rules]
        # The animal that is decimated the most completes its blocks last.
        self._block_ends = BlockEnds(max(layouts, key=lambda layout: layout.decimation))
        with self._lock:
            self._clock.speed = self._source.speed
            self._side.connect(plans, info.rate_hz)

    def _on_chunk(self, chunk: Chunk) -> None:
        assert self._source.info, "a source says `connected` before its first chunk"
        assert self._block_ends
        rate_hz = self._source.info.rate_hz
        stop = chunk.start_sample + len(chunk.samples)
        with self._guarded():
            if len(chunk.samples):
                newest_s = (stop - 1) / rate_hz
                self._clock.set(newest_s, self._source.clock_at(newest_s))
            self._side.feed(chunk)
        if len(chunk.samples):
            self._needed_leads_s.append(self._clock.now_s() - chunk.start_sample / rate_hz)
            self._is_batch_due |= stop >= self._block_ends.after(chunk.start_sample)

    def _lead_s(self) -> float:
        """Enough for most chunks: from the first sample of one to the end of its processing."""
        leads_s = sorted(self._needed_leads_s) or [0.0]
        return leads_s[int(_LEAD_QUANTILE * len(leads_s))] + _LEAD_MARGIN_S * self._clock.speed

    def _statuses(self) -> dict[str, OutputStatus]:
        if time.monotonic() < self._status_due_s and self._may_arm:
            return {}
        self._status_due_s = time.monotonic() + STATUS_S
        dispatcher, statuses = self._side.dispatcher, {}
        for animal, outputs in self.outputs.items():
            status = outputs.status()
            dropped = {name: n + dispatcher.n_missed[animal, name] for name, n in status.dropped.items()}
            n_mqtt_triggers = dispatcher.n_carried[animal, "mqtt"]
            statuses[animal] = replace(status, dropped=dropped, n_mqtt_triggers=n_mqtt_triggers)
        return statuses

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        """Takes the lock. An error of ours switches everything off and says so, and the recording goes on."""
        with self._lock:
            try:
                while self._commands:
                    self._obey_command(self._commands.popleft())
                yield
            except Exception as error:
                self.switch_off("an internal error", is_automatic=True)
                if time.monotonic() >= self._failure_due_s:
                    self._failure_due_s = time.monotonic() + FAILURE_ALERT_S
                    self._events.extend((animal, internal_error(error)) for animal in self._configs)
