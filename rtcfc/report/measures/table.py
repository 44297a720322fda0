"""A row of the table of measures, and the kinds of measure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple


class Kind(NamedTuple):
    label: str
    unit: str
    """`{unit}` stands for the channel's own."""
    scale: Literal["amount", "total", "ratio", "frequency", "angle", "verdict", "curve"] = "amount"
    """Decides how runs are pooled and compared. A total grows with the time recorded.

    A verdict is 1 or 0, and a curve is many numbers. Neither is tested.
    """


KINDS = {
    "mi": Kind("MI", ""),
    "locked_power": Kind("Locked power", "{unit}²"),
    "fast_power": Kind("Fast power", "{unit}²"),
    "slow_power": Kind("Slow power", "{unit}²"),
    "is_rhythm": Kind("Is a rhythm", "", "verdict"),
    "hfo_share": Kind("HFO's share", ""),
    "preferred_phase": Kind("Preferred phase", "deg", "angle"),
    "modulating_hz": Kind("Modulating frequency", "Hz", "frequency"),
    "modulated_hz": Kind("Modulated frequency", "Hz", "frequency"),
    "power": Kind("Power", "{unit}²"),
    "peak_hz": Kind("Spectral peak", "Hz", "frequency"),
    "coherence": Kind("Coherence", ""),
    "minutes": Kind("Time", "min", "total"),
    "bouts": Kind("Bouts", "", "total"),
    "bout_s": Kind("Mean bout", "s"),
    "latency_s": Kind("Latency", "s"),
    "transitions": Kind("Transitions", "", "total"),
    "stimulation": Kind("Real over sham", "", "ratio"),
    "amplitude_by_phase": Kind("Amplitude by phase", "", "curve"),
    "comodulogram": Kind("Comodulogram", "", "curve"),
    "spectrum": Kind("Spectrum", "{unit}²/Hz", "curve"),
}


@dataclass(frozen=True)
class Measurement:
    """One measure of one state in one period of a run."""

    period: str
    state: str
    channels: tuple[str, ...]
    """None for a measure of sleep, and two for coherence."""
    measure: str
    """Its kind, and after a colon its band or pair: `mi:theta_gamma`, `power:theta`, `minutes`."""
    value: float | Sequence[float | None]
    """A list for a curve."""
    seconds: float
    """The time that it was measured in. For a measure of sleep, that is all the time with a known state."""
    bias: float = 0
    """What chance alone gives in that time. It has been taken out of an MI and of a coherence."""
    count: int | None = None
    """For a mean over bouts or blocks, their number."""
    remark: str = ""
    """What must be said beside the value."""


def kind_name(measure: str) -> str:
    return measure.partition(":")[0]


def kind_of(measure: str) -> Kind:
    return KINDS[kind_name(measure)]
