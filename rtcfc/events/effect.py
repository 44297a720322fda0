"""What a rule's stimuli did: real over sham."""

from dataclasses import dataclass
from typing import Any, Literal

from rtcfc.events.base import Event

STIMULATION_FIELDS = ("time_s", "rule", "arm", "channel", "measure", "ratio", "low", "high", "n_blocks")
KIND_NAMES = {"mi": "MI", "slow_power": "slow power", "fast_power": "fast power"}
_AT_PHASES = {
    "real": "",
    "random": " at random phases",
    "peak": " at the peak",
    "trough": " at the trough",
    "rising": " on the rising phase",
    "falling": " on the falling phase",
}


@dataclass(frozen=True)
class Ratio:
    """One measure on one channel, in real blocks over sham ones. What is not known is None."""

    channel: str
    measure: str
    """Its kind and its pair: `mi:theta_gamma`, `slow_power:theta_gamma` or `fast_power:theta_gamma`."""
    ratio: float | None
    low: float | None
    high: float | None
    n_blocks: int
    """Real and sham together."""
    measured_share: float | None = None
    """Of the time in those blocks. The rest lay in or beside a blank."""
    cycle_share: float | None = None
    """The same, of one stimulated cycle at the middle of the slow band."""
    withheld: str = ""
    """Why there is no ratio, or why it is not being added to."""

    @property
    def finding(self) -> Literal["lowered", "raised", "not known yet"]:
        if self.high is not None and self.high < 1:
            return "lowered"
        if self.low is not None and self.low > 1:
            return "raised"
        return "not known yet"

    @property
    def interval_text(self) -> str:
        if self.low is None:
            return "no interval yet" if self.high is None else f"at most {self.high:.2f}"
        return f"at least {self.low:.2f}" if self.high is None else f"{self.low:.2f} to {self.high:.2f}"


@dataclass(frozen=True, eq=False)
class StimulusEffect(Event):
    """All that is known so far of one arm of a rule with `sham_per = "block"`. It replaces the one before."""

    rule: str
    arm: str
    """The phase's name or degrees, "random", or "real" for a rule without a phase."""
    phase_deg: float | None
    ratios: tuple[Ratio, ...]
    """The first is the MI of the rule's own pair and channel."""
    is_rehearsal: bool = False
    """Nothing was sent, so every true ratio is 1."""

    def rows(self) -> list[tuple[Any, ...]]:
        """With the cells of `STIMULATION_FIELDS`."""
        head = (round(self.time_s, 3), self.rule, self.arm)
        return [(*head, *(getattr(each, name) for name in STIMULATION_FIELDS[3:])) for each in self.ratios]

    def sentence(self, ratio: Ratio | None = None) -> str:
        """In plain words, by default of the first ratio."""
        ratio = ratio or self.ratios[0]
        kind, _, pair = ratio.measure.partition(":")
        stimuli = "rehearsed stimuli" if self.is_rehearsal else "stimuli"
        stimuli += _AT_PHASES.get(self.arm, f" at {self.arm}°")
        measure = f"the {KIND_NAMES[kind]} of {pair} on {ratio.channel}"
        if ratio.finding == "not known yet":
            text = f"What {stimuli} do to {measure} is not known yet"
        else:
            text = f"{stimuli[0].upper()}{stimuli[1:]} {ratio.finding} {measure}"
        if ratio.ratio is None:
            return f"{text}: {ratio.withheld}." if ratio.withheld else f"{text}."
        # A ratio without any bound rests on too little to be put into words.
        if (ratio.low, ratio.high) != (None, None):
            text += f": {ratio.ratio:.2f} times sham ({ratio.interval_text})"
        return f"{text}. Just now, {ratio.withheld}." if ratio.withheld else f"{text}."
