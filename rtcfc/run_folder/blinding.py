"""What a person may see of a run with `blind = true`: nothing that tells real stimuli from shams.

The run folder gets every event unchanged. The views, MQTT's alerts and the messages get `blinded` ones.
Faults of the stimulator still show, since a night without stimuli must not go unnoticed.
"""

from collections.abc import Sequence
from dataclasses import replace

from rtcfc.config import Config
from rtcfc.events import Alert, Event, Notice, Outcome, Trigger, TriggerResult
from rtcfc.events.effect import StimulusEffect
from rtcfc.trigger.messages import plain

_OUTCOME_NAMES: dict[Outcome, str] = {
    "sent": "sent",
    "sham": "sham",
    "dry_run": "dry run",
    "expired": "expired",
}
_BLIND_OUTCOME_NAMES: dict[Outcome, str] = {
    "sent": "sent or sham",
    "dry_run": "dry run",
    "expired": "expired",
}
_CAUSED_BY_REAL_STIMULI = ("stimulus_artefact", "device_delay")


def outcome_names(is_blind: bool) -> dict[Outcome, str]:
    """The outcomes that a view can be given, in words."""
    return _BLIND_OUTCOME_NAMES if is_blind else _OUTCOME_NAMES


def shown_outcome(outcome: Outcome, is_blind: bool) -> Outcome:
    return "sent" if is_blind and outcome == "sham" else outcome


def blinded(events: Sequence[Event], config: Config) -> Sequence[Event]:
    """The events as they may be shown. Unless the run is blind, that is as they are."""
    if not config.blind:
        return events
    return [shown for event in events if (shown := _blinded(event, config))]


def is_hidden_marker(text: str, config: Config) -> bool:
    """Whether it is an edge of the loop-back input in a blind run. Only real stimuli make one."""
    name = config.triggers.loopback_input
    if not (config.blind and name):
        return False
    return plain(text) in (plain(f"{name} high"), plain(f"{name} low"))


def _blinded(event: Event, config: Config) -> Event | None:
    match event:
        case StimulusEffect():
            return None
        case Trigger():
            return replace(event, is_sham=False)
        case TriggerResult(outcome="sent" | "sham"):
            # A real stimulus can shift the phase that is scored, or leave it unknown.
            return replace(event, outcome="sent", achieved_phase_deg=None, edge_s=None)
        case Notice(type="hold", details={"outcome": "sent" | "sham"}):
            message = f"Rule {event.details['rule']} held for {event.details['duration_s']:.1f} s."
            return replace(event, message=message, details=event.details | {"outcome": "sent"})
        case Notice(type="marker") if is_hidden_marker(event.message, config):
            return None
        case Notice(type=kind) | Alert(kind=kind) if kind in _CAUSED_BY_REAL_STIMULI:
            return None
    return event
