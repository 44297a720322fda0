"""What the sections draw from: a run, what was chosen of it, and what its signal showed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtcfc.events.layout import PairLayout
from rtcfc.events.state_names import SCORED_STATES
from rtcfc.palette import SERIES_COLOURS, pair_colours, pair_name, state_name
from rtcfc.report.analyses.blocks import Pooled
from rtcfc.report.analyses.dependence import pooled_coupling
from rtcfc.report.clock import Clock
from rtcfc.report.drawing import INK, LINE_COLOURS, label
from rtcfc.report.logs import ALL, Logs
from rtcfc.report.measures.periods import StandIns
from rtcfc.report.pooling import ByState, coupling_by_state
from rtcfc.report.scope import Measured, Scope
from rtcfc.report.stimuli import Stimuli, read_stimuli
from rtcfc.report.survey import Survey
from rtcfc.run_folder import Run

_USABLE_SHARE = 0.45
"""Of the rate. Anti-alias filters cut in above it."""


@dataclass(frozen=True)
class Subject:
    run: Run
    logs: Logs
    scope: Scope
    survey: Survey | None
    """None without the signal."""
    clock: Clock | None
    stand_ins: StandIns

    @cached_property
    def pools(self) -> ByState:
        pools = coupling_by_state(self.run, self.logs)
        if self.survey and self.survey.sample.is_whole and not self.run.has_histograms:
            for each in self.scope.measured:
                for state in ALL, *SCORED_STATES, *self.scope.states:
                    if len(seconds := self.survey.seconds(each, state)):
                        pools[*each.key, state] = pooled_coupling(seconds, self.run.config.seed)
        return pools

    @cached_property
    def stimuli(self) -> list[Stimuli]:
        return read_stimuli(self.run, self.logs.duration_s)

    def pooled(self, each: Measured, state: str) -> Pooled:
        return self.pools.get((*each.key, state), Pooled())

    @property
    def drawn_states(self) -> tuple[str, ...]:
        """The states that get a line in a figure. Without any, the whole run does."""
        return self.scope.states or (ALL,)

    def unit(self, channel: str) -> str:
        return self.scope.layout.unit(channel) or "a.u."

    @property
    def units(self) -> list[str]:
        return list(dict.fromkeys(map(self.unit, self.scope.channels)))

    def density_label(self, channel: str) -> str:
        return f"Power (dB re 1 {label(self.unit(channel))}²/Hz)"

    def warnings_during(self, channel: str, pair: str, state: str) -> list[str]:
        """The summary knows only the live states. For any other, these are the warnings of the whole run."""
        if self.logs.is_rescored or state in self.logs.stand_ins:
            state = ALL
        return list(map(str, self.logs.summary.get((channel, pair, state), {}).get("warnings") or ()))

    def rhythm(self, channel: str, pair: PairLayout, state: str) -> tuple[bool | None, bool | None]:
        """Whether the coupling is a rhythm in the fast band, and whether the slow band has a peak.

        The signal tells for the channels in detail. For the others, it is what the run found live.
        """
        for (each, its_state), profile in self.survey.modulations.items() if self.survey else ():
            if (each.channel, each.pair, its_state) == (channel, pair, state):
                return profile.is_rhythm(pair.amplitude_hz)[0], profile.has_slow_peak(pair.phase_hz)[0]
        row = self.logs.summary.get((channel, pair.name, state), {})
        return row.get("is_rhythm"), row.get("has_slow_peak")

    def state_line(self, state: str) -> dict[str, Any]:
        """The colour and the label of its line in a figure."""
        colours = LINE_COLOURS | dict(zip(self.logs.stand_ins, SERIES_COLOURS, strict=False))
        return {"color": colours.get(state, INK), "label": label(state_name(state))}

    def pair_line(self, pair: PairLayout) -> dict[str, Any]:
        colour = pair_colours(self.run.config.pairs).get(pair.name, INK)
        return {"color": colour, "label": label(pair_name(pair.name))}

    def shows_hz(self, frequencies_hz: ArrayLike, *channels: str, top_hz: float = 200) -> np.ndarray:
        """Which frequencies are worth showing for these channels."""
        limit_hz = min(top_hz, _USABLE_SHARE * min(map(self.scope.layout.usable_rate_hz, channels)))
        return (np.asarray(frequencies_hz) >= 1) & (np.asarray(frequencies_hz) <= limit_hz)

    @property
    def slow_name(self) -> str:
        low_hz, high_hz = self.scope.slow_hz
        if 3 <= low_hz < high_hz <= 14:
            return "theta"
        return "delta" if high_hz <= 5 else "slow-wave"
