"""Looks for the artefact of each rule's stimuli, tells the user, and says what to blank."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from rtcfc.arrays import Bools, Floats
from rtcfc.config import Config
from rtcfc.engine.dsp.history import History
from rtcfc.engine.rules.trigger_average import BEFORE_S, MIN_EPOCHS, Artefact, TriggerAverage
from rtcfc.events import Alert, Event, Notice
from rtcfc.events.layout import Layout
from rtcfc_streams.text import listed

_QUIET_S = 4.0
"""Of signal from before the stimuli, which shows what is usual: some thirty cycles of theta."""
_DECAY_S = 0.25
"""How long an artefact is expected to outlast its stimulus."""
_LONGEST_S = 2.5
"""The longest artefact that is measured, such as that of a train which another program makes."""
_TESTED_AT_EPOCHS = (MIN_EPOCHS, 6, 8, 12, 16, 24, 32)
"""A large artefact is found early, and a small one needs more epochs. Each test risks a false one."""
_REST_S = 60.0
"""Between two series of epochs, since an artefact changes slowly and many channels cost time."""
_MARGIN_S = 0.05
"""Around a stimulus, for the error of its logged time."""
_BEFORE_NEXT_S = 0.015
"""An epoch ends this long before the next stimulus, which may show a little early."""
_HISTORY_S = _QUIET_S + _LONGEST_S + 0.5
"""With half a second for a trigger that is reported late."""
_STEP_MS = 5
"""`blank_ms` is advised in round numbers."""


@dataclass
class _Search:
    """What is known about one rule's artefact."""

    columns: Bools
    """Where an artefact has ever been found."""
    length_s: float
    """Of an epoch, after its trigger."""
    blank_ms: int = 0
    """What covers the artefact."""
    average: TriggerAverage | None = None
    began_s: float = 0.0
    rests_until_s: float = -math.inf
    is_open_ended: bool = False
    is_alerted: bool = False


class ArtefactWatch:
    """Averages the signal on each rule's triggers. It sees the signal before it is blanked."""

    def __init__(self, layout: Layout, config: Config) -> None:
        self._layout = layout
        self._rate_hz = layout.rate_hz
        self._config = config
        n_channels = len(layout.neural) + (layout.emg is not None)
        self._channels = np.array(layout.channels[:n_channels], object)
        self._n_kept = math.ceil(_HISTORY_S * self._rate_hz)
        self._signal = History(self._n_kept, len(self._channels))
        self._searches = {}
        for rule in config.rules:
            serial = config.serial_for(rule)
            stimulus_s = max(config.triggers.blank_ms / 1000, serial.train_s if serial else 0)
            length_s = min(stimulus_s + _DECAY_S, _LONGEST_S)
            self._searches[rule.name] = _Search(np.zeros(len(self._channels), bool), length_s)
        self._waiting: deque[tuple[str, float]] = deque()
        self._previous_s = -math.inf
        self._quiet: Floats | None = None
        self.spoilt: list[tuple[Bools, float]] = []
        """For the caller to take: columns that have carried an artefact unblanked, and since when."""

    def add(self, rule: str, time_s: float) -> None:
        self._waiting.append((rule, time_s))

    def cover(self, rule: str) -> tuple[Bools, float]:
        """The columns that this rule's stimulus is known to spoil, and for how many seconds."""
        search = self._searches[rule]
        return search.columns, search.blank_ms / 1000

    def lengthen_cover(self, rule: str, columns: list[int], blank_ms: int) -> None:
        """The comparison with shams has found an artefact that is too small to be found here."""
        search = self._searches[rule]
        search.columns = search.columns | np.isin(np.arange(len(self._channels)), columns)
        search.blank_ms = max(search.blank_ms, blank_ms)

    def reach_s(self, rule: str) -> float:
        """How long the artefact may last, for all that is known."""
        search = self._searches[rule]
        return search.length_s if search.is_open_ended else search.blank_ms / 1000

    def examine(self, samples: Floats, start_sample: int) -> list[Event]:
        if start_sample != self._signal.stop:
            self._signal.restart(start_sample)
        self._signal.append(samples[:, : len(self._channels)])
        events: list[Event] = []
        now_s = self._signal.stop / self._rate_hz
        while self._waiting:
            rule, time_s = self._waiting[0]
            search = self._searches[rule]
            next_s = self._waiting[1][1] if len(self._waiting) > 1 else math.inf
            if min(time_s + search.length_s, next_s) + _MARGIN_S > now_s:
                break
            self._waiting.popleft()
            if self._quiet is None or time_s - self._previous_s > _QUIET_S + search.length_s:
                self._keep_quiet_stretch(time_s)
            self._previous_s = time_s
            if time_s < search.rests_until_s:
                continue
            artefact = self._add_epoch(search, time_s)
            if artefact and self._learn(search, artefact):
                events.append(self._announce(rule, artefact, now_s))
        return events

    def _keep_quiet_stretch(self, time_s: float) -> None:
        stop = round((time_s - _MARGIN_S) * self._rate_hz)
        start = max(stop - round(_QUIET_S * self._rate_hz), self._signal.begins)
        if stop - start > BEFORE_S * self._rate_hz and (quiet := self._read(start, stop)) is not None:
            self._quiet = np.nan_to_num(quiet, nan=0, posinf=0, neginf=0)

    def _add_epoch(self, search: _Search, time_s: float) -> Artefact | None:
        """Average in the signal around a trigger, and return the artefact if the average now shows one."""
        if self._quiet is None:
            return None
        if search.average is None:
            search.average = TriggerAverage(self._rate_hz, search.length_s, self._quiet)
            search.began_s = time_s
        average = search.average
        n_after = average.n_after
        if self._waiting:
            _, next_s = self._waiting[0]
            n_after = min(n_after, round((next_s - time_s - _BEFORE_NEXT_S) * self._rate_hz))
        sample = round(time_s * self._rate_hz)
        if n_after <= 0 or (epoch := self._read(sample - average.n_before, sample + n_after)) is None:
            return None
        average.add(epoch)
        if average.n_epochs == _TESTED_AT_EPOCHS[-1]:
            search.average = None
            search.rests_until_s = time_s + _REST_S
        return average.artefact() if average.n_epochs in _TESTED_AT_EPOCHS else None

    def _read(self, start: int, stop: int) -> Floats | None:
        is_kept = start >= max(self._signal.begins, self._signal.stop - self._n_kept)
        return self._signal.read(start, stop) if is_kept else None

    def _learn(self, search: _Search, artefact: Artefact) -> bool:
        """Take in what was found, and return whether any of it is new."""
        blank_ms = _STEP_MS * math.ceil(1000 * artefact.end_s / _STEP_MS - 1e-6)
        new_columns = artefact.columns & ~search.columns
        is_new = blank_ms > search.blank_ms or new_columns.any() or search.is_open_ended
        # Another program may turn one trigger into a train, whose end is not in sight yet.
        fills_epoch = artefact.end_s > search.length_s - _DECAY_S / 2
        search.is_open_ended = fills_epoch and search.length_s < _LONGEST_S
        if search.is_open_ended:
            search.length_s = _LONGEST_S
            search.average = None
            search.rests_until_s = -math.inf
        elif not is_new:
            return False
        search.columns = search.columns | artefact.columns
        search.blank_ms = max(search.blank_ms, blank_ms)
        if self._config.mask_artefacts and search.blank_ms > self._config.triggers.blank_ms:
            self.spoilt.append((new_columns, search.began_s))
        return True

    def _announce(self, rule: str, artefact: Artefact, now_s: float) -> Event:
        search = self._searches[rule]
        names = list(self._channels[search.columns])
        worst = self._channels[artefact.worst]
        unit = self._layout.unit(worst)
        rounded_size = float(f"{artefact.size:.2g}")
        size = f"{rounded_size:g} {unit}".strip()
        message = (
            f"The stimulus of rule {rule} leaves an artefact on {listed(names)}: on {worst} it is {size}, "
            f"or {artefact.size_sd:.1f} times the signal's standard deviation. "
        )
        details = {
            "rule": rule,
            "channels": names,
            "size": artefact.size,
            "unit": unit,
            "size_sd": round(artefact.size_sd, 2),
            "blank_ms": search.blank_ms,
        }
        if search.is_open_ended:
            return Notice(now_s, "stimulus_artefact", f"{message}Its length is being measured.", details)
        if search.blank_ms <= self._config.triggers.blank_ms:
            return Notice(now_s, "stimulus_artefact", f"{message}blank_ms covers it.", details)
        message += f"blank_ms = {search.blank_ms} under [triggers] would cover it. "
        if self._config.mask_artefacts:
            message += "From now on rtcfc blanks that long there by itself."
        else:
            message += "As it is, the MI there is wrong during stimulation."
        if search.is_alerted:
            return Notice(now_s, "stimulus_artefact", message, details)
        search.is_alerted = True
        return Alert(now_s, "stimulus_artefact", message, details)
