"""The newest of each kind of event, and what a view should say about it."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

from rtcfc.arrays import Ints
from rtcfc.config import Config
from rtcfc.events import (
    Alert,
    Coupling,
    Event,
    Fault,
    Notice,
    Signal,
    Started,
    State,
    StateChange,
    StateEstimate,
    Status,
    TriggerResult,
)
from rtcfc.events.layout import Layout
from rtcfc.events.untrusted import untrusted_after
from rtcfc.ui.tally import Tally
from rtcfc.ui.wording import duration, health, sentence, storage_phrase, trigger_phrase

_BRIEF_LOSS_S = 1.0


@dataclass(frozen=True)
class Reading:
    """One pair on one channel. With no value the numbers are NaN, and `reason` says why."""

    mi: float = math.nan
    preferred_phase_deg: float = math.nan
    p_value: float = math.nan
    masked_fraction: float = 0.0
    has_sharp_edges: bool = False
    reason: str = ""
    slow_power: float = math.nan
    fast_power: float = math.nan

    @property
    def remarks(self) -> str:
        """What to know about the value."""
        remarks = []
        if self.has_sharp_edges:
            remarks.append("sharp edges!")
        if math.isfinite(self.p_value):
            remarks.append(f"p = {self.p_value:.3f}")
        if self.masked_fraction >= 0.005:  # Less would read as 0%.
            remarks.append(f"{self.masked_fraction:.0%} masked")
        return ", ".join(remarks)


class Loss(NamedTuple):
    """Nothing of the animal is arriving."""

    lasted_s: float
    cause: str


class Latest:
    """One thread may note events while another reads: no collection changes its size in place."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.layout: Layout | None = None
        self.status: Status | None = None
        self.estimate: StateEstimate | None = None
        self.couplings: dict[str, Coupling] = {}
        self.logged: dict[str, Coupling] = {}
        self.tallies = {rule.name: Tally(config.blind) for rule in config.rules}
        self.untrusted: dict[str, Fault] = {}
        self.sharp_channels: frozenset[str] = frozenset()
        self.mains_hz: list[float] = []
        self.last_alert = ""
        self.time_s = 0.0
        self._state_since_s = self._animal_seen_s = 0.0
        self._faults: Ints | None = None
        self._signal_seen_at = time.monotonic()

    def note(self, event: Event) -> None:
        if isinstance(event, Alert):
            self.last_alert = event.message
        self.untrusted = untrusted_after(event, self.untrusted)
        match event:
            case Signal():
                self.time_s = max(self.time_s, event.time_s)
                self._faults = event.faults
                self._signal_seen_at = time.monotonic()
                if not self._lost_fault:
                    self._animal_seen_s = event.time_s
            case Coupling():
                self.time_s = max(self.time_s, event.time_s)
                self.couplings = self.couplings | {event.pair: event}
                if event.is_logged:
                    self.logged = self.logged | {event.pair: event}
            case StateEstimate():
                if self.estimate is None or self.estimate.state != event.state:
                    self._state_since_s = event.time_s
                self.estimate = event
            case StateChange(state="unknown") if self.estimate and self.estimate.state != "unknown":
                self.estimate = StateEstimate(
                    event.time_s, "unknown", None, reason="the signal was interrupted"
                )
            case Notice(type="gap"):
                self.couplings, self.logged = {}, {}
            case Notice(type="mains"):
                self.mains_hz = event.details["lines_hz"]
            case Alert(kind="sharp_edges"):
                self.sharp_channels |= set(event.details.get("channels", ()))
            case TriggerResult():
                self.tallies[event.rule].add(event)
            case Status():
                self.status = event
            case Started():
                self.layout, self.couplings, self.logged = event.layout, {}, {}
                self.estimate, self.time_s, self._faults = None, event.time_s, None

    @property
    def has_signal(self) -> bool:
        return self.layout is not None and (self.status is None or self.status.status != "no_signal")

    def fault(self, channel: str) -> Fault:
        """The channel's newest verdict."""
        if self._faults is None or self.layout is None:
            return Fault.NONE
        return Fault(self._faults[self.layout.channels.index(channel)])

    @property
    def loss(self) -> Loss | None:
        if self.layout is not None and not self.has_signal:
            return Loss(time.monotonic() - self._signal_seen_at, self.state_reason)
        if (fault := self._lost_fault) and (lasted_s := self.time_s - self._animal_seen_s) >= _BRIEF_LOSS_S:
            return Loss(lasted_s, f"The input {fault.reason}. {fault.advice}")
        return None

    @property
    def _lost_fault(self) -> Fault:
        """The first channel's, if no brain channel carries the animal."""
        if self._faults is None or self.layout is None:
            return Fault.NONE
        kinds = set(self._faults[: len(self.layout.neural)].tolist())
        return Fault(self._faults[0]) if all(Fault(kind).is_lost for kind in kinds) else Fault.NONE

    @property
    def is_recording(self) -> bool:
        return bool(self.status and self.status.storage and self.status.storage.is_recording)

    @property
    def whereabouts(self) -> list[tuple[str, bool]]:
        """Where the signal and the triggers go, each with whether all is well there."""
        if self.status is None:
            return []
        phrases = [storage_phrase(self.status.storage, self.status)] if self.status.storage else []
        if self.config.rules:
            phrases.append(trigger_phrase(self.status))
        return phrases

    @property
    def is_armed(self) -> bool:
        return self.status is not None and self.status.armed

    @property
    def conditions(self) -> list[tuple[str, bool]]:
        """Short phrases about the links and the signal, each with whether all is well there."""
        phrases = health(self.status) if self.status else []
        if self.mains_hz:
            phrases.append((f"Mains cancelled at {', '.join(f'{hz:.0f}' for hz in self.mains_hz)} Hz", True))
        untrusted = self.untrusted
        for fault in sorted(set(untrusted.values())):
            names = [name for name in untrusted if untrusted[name] == fault]
            phrases.append((f"Bad: {_some(names)} ({fault.reason.removeprefix('is ')})", False))
        if self.sharp_channels:
            phrases.append((f"Sharp edges: {_some(sorted(self.sharp_channels))}", False))
        return phrases

    @property
    def state(self) -> State:
        return self.estimate.state if self.estimate and self.has_signal else "unknown"

    @property
    def state_summary(self) -> str:
        """How long the state has lasted, and how sure it is."""
        if self.estimate is None or self.state == "unknown":
            return ""
        lasted = f"for {duration(self.estimate.time_s - self._state_since_s)}"
        confidence = self.estimate.confidence
        return lasted if confidence is None else f"{lasted}, confidence {confidence:.0%}"

    @property
    def state_reason(self) -> str:
        """What is wrong with the signal, or else why the state is unknown or in doubt."""
        if self.status and self.status.message:
            return sentence(self.status.message)
        if not self.has_signal:
            return "No signal" if self.layout else "Waiting for a signal"
        return sentence(self.estimate.reason) if self.estimate else "Warming up"

    def reading(self, pair: str, channel: str) -> Reading:
        coupling = self.couplings.get(pair)
        if not self.has_signal:
            return Reading(reason="no signal")
        if coupling is None:
            return Reading(reason="warming up")
        if channel not in coupling.channels:
            return Reading(reason="not measured on this channel")
        index = coupling.channels.index(channel)
        mi = float(coupling.mi[index])
        if not math.isfinite(mi):
            masked = f"{1 - coupling.valid_fraction[index]:.0%} of the window is masked"
            names = channel, coupling.phase_channels[index]
            faults = [(name, self.fault(name) or self.untrusted.get(name)) for name in names]
            reasons = [f"{name} {fault.reason}" for name, fault in faults if fault]
            return Reading(reason=reasons[0] if reasons else coupling.reason or masked)
        logged = self.logged.get(pair)
        p_value = math.nan if logged is None or logged.p_value is None else float(logged.p_value[index])
        return Reading(
            mi,
            float(coupling.preferred_phase_deg[index]),
            p_value,
            1 - float(coupling.valid_fraction[index]),
            channel in self.sharp_channels,
            slow_power=float(coupling.slow_power[index]),
            fast_power=float(coupling.fast_power[index]),
        )


def _some(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 3 else f"{len(names)} channels"
