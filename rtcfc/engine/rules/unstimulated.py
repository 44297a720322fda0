"""The MI of the signal that no stimulus has touched. A rule that read any other could feed on itself."""

import math
from collections import deque
from dataclasses import replace

from rtcfc.config import Config
from rtcfc.engine.coupling.meter import CouplingMeter
from rtcfc.engine.dsp.conditioner import Conditioner
from rtcfc.events.layout import Layout, PairLayout

_KEPT_S = 20.0
"""Longer than the slowest filter."""


class Intervals:
    """Recent stretches of time."""

    def __init__(self) -> None:
        self.until_s = -math.inf
        self._spans: deque[tuple[float, float]] = deque()

    def add(self, start_s: float, stop_s: float) -> None:
        self._spans.append((start_s, stop_s))
        self.until_s = max(self.until_s, stop_s)

    def overlap(self, start_s: float, stop_s: float) -> bool:
        return any(first_s < stop_s and start_s < last_s for first_s, last_s in self._spans)

    def prune(self, now_s: float) -> None:
        while self._spans and self._spans[0][1] < now_s - _KEPT_S:
            self._spans.popleft()


class UnstimulatedMeter(CouplingMeter):
    """Measures one channel, and masks each hop that has a stimulus within reach of its filters."""

    def __init__(
        self,
        pair: PairLayout,
        column: int,
        layout: Layout,
        config: Config,
        signal: Conditioner,
        stimuli: Intervals,
    ) -> None:
        one = slice(column, column + 1)
        alone = replace(pair, channels=pair.channels[one], phase_channels=pair.phase_channels[one])
        super().__init__([alone], layout, config, signal, leave_out=stimuli.overlap)
        self._stimuli = stimuli

    def is_unstimulated(self, time_s: float) -> bool:
        """Whether the whole window that ends at `time_s` is, so that the logged MI will do."""
        return self._stimuli.until_s <= time_s - self._config.window_s - self.reach_s
