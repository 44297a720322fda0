"""Sees to it that the blank covers the artefact, and says on which channels it does not."""

import math
from collections.abc import Callable

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.config import Config
from rtcfc.config.rules import RuleSettings
from rtcfc.engine.effect.artefact_check import ArtefactCheck
from rtcfc.engine.effect.block_meter import BlockMeter
from rtcfc.events import Alert, Event, Notice
from rtcfc_streams.text import listed

_SEARCH_S = 0.25
"""How far the check looks beyond the blank or the pulse train."""
_LONGEST_SEARCH_S = 2.5
_MARGIN = 1.25
"""A blank is lengthened by more than is needed, since the estimate begins anew each time."""
_STEP_MS = 5
_LONGEST_AUTOMATIC_MS = 100
"""A longer blank would hold back the next trigger, and so change the experiment."""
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
        self.objections = [""] * n_channels
        """How the artefact escapes the blank, or ""."""
        self._rule = rule.name
        self._meter = meter
        self._lengthen = lengthen if config.mask_artefacts else None
        self._has_alerted = False

    def update(self, now_s: float) -> list[Event]:
        """Look at all the stimuli so far, and lengthen the blank if it must and may be."""
        extent = self.check.extent()
        slack_s = self._meter.slack_s
        self.needed_s = np.maximum(self.needed_s, extent.stop_s - slack_s)
        is_short = self.needed_s > self.blank_s
        needed_ms = 1000 * self.needed_s.max()
        cover_ms = _STEP_MS * math.ceil(_MARGIN * needed_ms / _STEP_MS)

        events: list[Event] = []
        if self._lengthen and needed_ms <= _LONGEST_AUTOMATIC_MS:
            cover_ms = min(cover_ms, _LONGEST_AUTOMATIC_MS)
            too_short = f"the artefact outlasted the blank, which is now {cover_ms} ms"
            if is_short.any():
                self._lengthen([self._meter.columns[index] for index in np.flatnonzero(is_short)], cover_ms)
        else:
            too_short = f"the artefact outlasts the blank. Set blank_ms = {cover_ms} under [triggers]"
            if is_short.any() and not self._has_alerted:
                self._has_alerted = True
                names = [self._meter.channels[index] for index in np.flatnonzero(is_short)]
                message = f"Rule {self._rule} has no estimate on {listed(names)}: {too_short}."
                details = {"rule": self._rule, "channels": names, "blank_ms": cover_ms}
                events.append(Alert(now_s, "stimulus_artefact", message, details))

        is_early = extent.start_s < -slack_s
        self.objections = np.select([is_early, is_short], [_TOO_EARLY, too_short], "").tolist()
        return events

    def notice_of_restart(self, now_s: float, channels: list[str]) -> Notice:
        needed_ms = math.ceil(1000 * self.needed_s.max())
        message = (
            f"The estimate of the effect of rule {self._rule} on {listed(channels)} begins anew: its "
            f"artefact lasts {needed_ms} ms, which is longer than some of the blanks so far."
        )
        details = {"rule": self._rule, "channels": channels, "blank_ms": needed_ms}
        return Notice(now_s, "stimulus_artefact", message, details)
