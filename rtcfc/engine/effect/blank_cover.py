"""Sees to it that the blank covers the artefact, and says on which channels it does not."""

import math
from collections.abc import Callable

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.config import Config
from rtcfc.config.rules import RuleSettings
from rtcfc.engine.effect.artefact_check import ArtefactCheck
from rtcfc.engine.effect.block_meter import BlockMeter
from rtcfc.engine.names import name_some
from rtcfc.events import Alert, Event, Notice

_SEARCH_S = 0.25
"""How far the check looks beyond the blank or the pulse train."""
_LONGEST_SEARCH_S = 2.5
_MARGIN = 1.25
"""A blank is lengthened by more than is needed, since the estimate begins anew each time."""
_STEP_MS = 5
_LONGEST_AUTOMATIC_MS = 100
"""A longer blank would hold back the next trigger, and so change the experiment."""
_NOT_CHECKED = "there have been too few stimuli to check that the blank covers the artefact"
_TOO_EARLY = "the artefact begins before the stimulus's logged time. Lower device_delay_ms under [triggers]"

LengthenBlank = Callable[[list[int], int], None]
"""Has these columns blanked for at least so many milliseconds after each stimulus."""


class BlankCover:
    """Arrays have a value for each of the meter's channels."""

    def __init__(
        self, rule: RuleSettings, config: Config, meter: BlockMeter, rate_hz: float, lengthen: LengthenBlank
    ) -> None:
        n_channels = len(meter.channels)
        serial = config.serial_for(rule)
        stimulus_s = max(config.triggers.blank_ms / 1000, serial.train_s if serial else 0)
        self.check = ArtefactCheck(rate_hz, n_channels, min(stimulus_s + _SEARCH_S, _LONGEST_SEARCH_S))
        self.blank_s: Floats = np.zeros(n_channels)
        """That of the newest stimulus."""
        self.needed_s: Floats = np.zeros(n_channels)
        self.objections = [_NOT_CHECKED] * n_channels
        """Why a channel can have no estimate, or ""."""
        self._rule = rule.name
        self._meter = meter
        self._lengthen = lengthen if config.mask_artefacts else None
        self._has_alerted = False

    def update(self, now_s: float) -> list[Event]:
        """Look at all the stimuli so far, and lengthen the blank if it must and may be."""
        extent, slack_s = self.check.extent(), self._meter.slack_s
        self.needed_s = np.maximum(self.needed_s, extent.stop_s - slack_s)
        is_short = self.needed_s > self.blank_s
        cover_ms = _STEP_MS * math.ceil(1000 * _MARGIN * self.needed_s.max() / _STEP_MS)
        if 1000 * self.needed_s.max() <= _LONGEST_AUTOMATIC_MS:
            cover_ms = min(cover_ms, _LONGEST_AUTOMATIC_MS)
        too_short = f"the artefact outlasts the blank. Set blank_ms = {cover_ms} under [triggers]"

        events: list[Event] = []
        if is_short.any():
            short = np.flatnonzero(is_short)
            names = [self._meter.channels[index] for index in short]
            where = f"rule {self._rule} on {name_some(names)}"
            details = {"rule": self._rule, "channels": names, "blank_ms": cover_ms}
            if self._lengthen and cover_ms <= _LONGEST_AUTOMATIC_MS:
                self._lengthen([self._meter.columns[index] for index in short], cover_ms)
                too_short = f"the artefact outlasted the blank, which is now {cover_ms} ms"
                message = f"The estimate of the effect of {where} begins anew: {too_short}."
                events.append(Notice(now_s, "stimulus_artefact", message, details))
            elif not self._has_alerted:
                self._has_alerted = True
                message = f"There is no estimate of the effect of {where}: {too_short}."
                events.append(Alert(now_s, "stimulus_artefact", message, details))

        conditions = [extent.start_s < -slack_s, is_short, ~self.check.is_ready]
        self.objections = np.select(conditions, [_TOO_EARLY, too_short, _NOT_CHECKED], "").tolist()
        return events
