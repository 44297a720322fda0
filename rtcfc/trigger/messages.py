"""All that passes between the analysis and the trigger side. Times are seconds of signal."""

from dataclasses import dataclass, field

from rtcfc.arrays import Complexes
from rtcfc.config.rules import RuleSettings, TriggerSettings
from rtcfc.events import Outcome, Trigger
from rtcfc_streams.derived import Lead


@dataclass(frozen=True)
class RulePlan:
    """One rule of one animal, fitted to a stream. It is made once, before the first sample."""

    animal: str
    settings: RuleSettings
    triggers: TriggerSettings
    channel: str
    """The name that its triggers carry."""
    lead: Lead
    """Where in the stream the channel of its phase or its bursts is."""
    decimation: int
    n_taps: int
    fastest_hz: float
    """The top of its phase band."""
    patience_s: float
    """How late a trigger may leave, in real seconds."""
    closing_markers: tuple[str, ...]
    """The texts that shut one of its gates, as `plain` writes them."""
    input_lead: Lead | None = None
    """A channel that must stay above `input_threshold`."""
    input_threshold: float = 0.0
    veto_lead: Lead | None = None
    leader: str | None = None
    """For a yoked control: the animal whose rule of the same name it repeats."""

    @property
    def device_delay_s(self) -> float:
        return self.triggers.device_delay_ms / 1000


@dataclass(frozen=True, eq=False)
class PhaseSearch:
    """How to find the instants of a phase: `taps` predict the analytic signal `horizon` samples ahead."""

    taps: Complexes
    horizon: int
    min_amplitude: float
    phase_deg: float | None
    """None for a new random phase each time."""


@dataclass(frozen=True, eq=False)
class BurstSearch:
    """How to find a burst: the size of the signal through `taps` exceeds `threshold` for `n_samples`."""

    taps: Complexes
    n_samples: int
    threshold: float
    veto_threshold: float
    """The veto channel must have stayed below this meanwhile."""


@dataclass(frozen=True)
class Request:
    """A trigger whose time the analysis has chosen."""

    time_s: float
    hold_s: float | None = None


@dataclass(frozen=True, eq=False)
class Permit:
    """What one rule may do for the next moment. The analysis sends one after each block."""

    rule: str
    sample: int
    """The newest sample of the stream that the analysis has judged."""
    may_send: bool
    """False if the signal, the state or a gate is in doubt. It also withdraws what is still to leave."""
    normal: tuple[float, float, float]
    """The offset, the largest size and the largest second difference of a normal sample."""
    search: PhaseSearch | BurstSearch | None = None
    requests: tuple[Request, ...] = ()
    sham_chance: float = 0.0
    hold_objection: str = ""
    """Why a hold must not go on, or "" if it may."""
    blank_s: dict[str, float] = field(default_factory=dict)
    """By rule of the same animal: how long to blank its channel after a stimulus of this rule."""


@dataclass(frozen=True)
class Delivery:
    """What became of a trigger. `time_s` is when its stimulus shows in the signal, or would have."""

    trigger: Trigger
    outcome: Outcome
    time_s: float
    why: str = ""
    """Why it expired."""
    is_last: bool = False
    """Whether it has used up `max_per_run`."""


@dataclass(frozen=True)
class HoldEnd:
    start: Delivery
    time_s: float
    why: str


@dataclass(frozen=True)
class Crossing:
    """An instant at which a delayed control would have fired. The analysis asks for it again later."""

    rule: str
    time_s: float


@dataclass(frozen=True)
class Arming:
    """The arm switch has moved."""

    is_armed: bool
    origin: str
    """Who or what moved it. Empty at the end of the run."""
    is_automatic: bool = False
    """No person asked for it, so one has to be told."""


@dataclass(frozen=True)
class OutputFailure:
    output: str
    error: str


RuleReport = Delivery | HoldEnd | Crossing
Report = RuleReport | Arming | OutputFailure


def plain(text: str) -> str:
    """A marker's text as it is compared: whatever its letter case and spacing."""
    return " ".join(text.casefold().split())
