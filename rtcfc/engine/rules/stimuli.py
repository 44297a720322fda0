"""Keeps the run's own stimuli out of the signal that is judged and measured."""

from dataclasses import replace

import numpy as np

from rtcfc.arrays import Bools
from rtcfc.config import Config
from rtcfc.config.rules import RuleSettings
from rtcfc.engine.dsp.conditioner import Block
from rtcfc.engine.rules.artefacts import ArtefactWatch
from rtcfc.engine.rules.unstimulated import Intervals
from rtcfc.events.layout import Layout
from rtcfc.sampling.blanking import Blanker

DECAY_S = 0.05
"""A stimulus is taken to show in the signal for this long after it is over."""
LONGEST_EXAMINED_BLANK_S = 0.1
"""A longer blank leaves nothing in a block to judge a channel by, or to decide on."""


class Stimuli:
    """Is told of each stimulus, real or sham, before the block that holds it is blanked."""

    def __init__(self, layout: Layout, config: Config, input_delay_s: float) -> None:
        self.artefacts = ArtefactWatch(layout, config)
        self._config = config
        self._rate_hz = layout.rate_hz
        self._n_channels = len(layout.neural) + (layout.emg is not None)
        self._blanker = Blanker(layout.rate_hz, input_delay_s)
        self._at_work = Intervals()
        self._long_blanks: list[tuple[float, float, Bools]] = []

    def blanks(self, rule: str) -> list[tuple[float, Bools]]:
        """What is blanked after a stimulus of this rule: for how many seconds, and which columns."""
        blanks = []
        if blank_ms := self._config.triggers.blank_ms:
            blanks.append((blank_ms / 1000, np.ones(self._n_channels, bool)))
        columns, cover_s = self.artefacts.cover(rule)
        if cover_s and self._config.mask_artefacts:
            blanks.append((cover_s, columns))
        return blanks

    def length_s(self, rule: RuleSettings) -> float:
        """For how long a stimulus of this rule may show in the signal. Of a hold, only its edges count."""
        serial = self._config.serial_for(rule)
        train_s = serial.train_s if serial and not rule.hold else 0.0
        return (
            max(self._config.triggers.blank_ms / 1000, self.artefacts.reach_s(rule.name), train_s) + DECAY_S
        )

    def add(self, rule: RuleSettings, time_s: float) -> None:
        """A stimulus begins then, or a hold ends."""
        for length_s, columns in self.blanks(rule.name):
            self._blanker.add(time_s, length_s, columns)
            if length_s > LONGEST_EXAMINED_BLANK_S:
                self._long_blanks.append((time_s, time_s + length_s, columns))
        self._at_work.add(time_s, time_s + self.length_s(rule))

    def interrupt(self) -> None:
        self._blanker.interrupt()

    def blank(self, block: Block) -> Block:
        start_s, stop_s = block.start / self._rate_hz, block.stop / self._rate_hz
        samples, is_blanked = self._blanker.apply(block.samples, block.start)
        self._at_work.prune(start_s)
        if self._at_work.overlap(start_s, stop_s):
            block = replace(block, is_stimulated=True)
        if is_blanked is None:
            return block
        self._long_blanks = [blank for blank in self._long_blanks if blank[1] > start_s]
        hidden = [columns for first_s, _, columns in self._long_blanks if first_s < stop_s]
        return replace(
            block,
            samples=samples,
            unfiltered=np.where(is_blanked, samples, block.unfiltered),
            blanked=np.asarray(is_blanked[:, : self._n_channels].any(axis=0)),
            hidden=np.any(hidden, axis=0) if hidden else None,
        )
