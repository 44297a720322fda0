"""What the engine and the live monitor report. Every `time_s` is seconds of signal from the first sample.

Read `base` and `layout` first. Each other module has the events of one subject.
"""

from rtcfc.events.base import Alert, Event, Notice, Status, numbered, rounded
from rtcfc.events.coupling import COUPLING_FIELDS, SYNCHRONY_FIELDS, Coupling, Remainder, Synchrony
from rtcfc.events.histogram import PhaseHistogram
from rtcfc.events.layout import Layout
from rtcfc.events.signal import Fault, Signal, Started
from rtcfc.events.states import STATES, State, StateChange, StateEstimate
from rtcfc.events.triggers import Outcome, Trigger, TriggerResult

__all__ = [
    "COUPLING_FIELDS",
    "STATES",
    "SYNCHRONY_FIELDS",
    "Alert",
    "Coupling",
    "Event",
    "Fault",
    "Layout",
    "Notice",
    "Outcome",
    "PhaseHistogram",
    "Remainder",
    "Signal",
    "Started",
    "State",
    "StateChange",
    "StateEstimate",
    "Status",
    "Synchrony",
    "Trigger",
    "TriggerResult",
    "numbered",
    "rounded",
]
