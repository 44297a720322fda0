"""Looks for the artefact of each rule's stimuli, tells the user, and says what to blank."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from rtcfc.arrays import Bools, Floats
from rtcfc.config import Config
from rtcfc.engine.dsp.history import History
from rtcfc.engine.names import name_some
from rtcfc.engine.rules.trigger_average import BEFORE_S, MIN_EPOCHS, Artefact, TriggerAverage
from rtcfc.events import Alert, Event, Notice
from rtcfc.events.layout import Layout

_QUIET_S = 4.0
_DECAY_S = 0.25
_LONGEST_S = 2.5
_LOOKS_AT = (MIN_EPOCHS, 6, 8, 12, 16, 24, 32)
_REST_S = 60.0
"""Between two series of epochs, since an artefact changes slowly and many channels cost time."""
_STEP_MS = 5


@dataclass
class _Search:
    """For one rule."""

    columns: Bools
    """Where an artefact has ever been found."""
    length_s: float
    """How far after each trigger to look."""
    cover_ms: int = 0
    average: TriggerAverage | None = None
    began_s: float = 0.0
    rests_until_s: float = -math.inf
    is_open_ended: bool = False
    is_alerted: bool = False


class ArtefactWatch:
    """Sees the signal before it is blanked, a block at a time."""

    def __init__(self, layout: Layout, config: Config) -> None:
        self._layout, self._rate_hz, self._config = layout, layout.rate_hz, config
        self._channels = np.array(layout.channels[: len(layout.neural) + (layout.emg is not None)], object)
        self._n_kept = math.ceil((_QUIET_S + _LONGEST_S + 0.5) * self._rate_hz)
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
        return search.columns, search.cover_ms / 1000

    def lengthen_cover(self, rule: str, columns: list[int], cover_ms: int) -> None:
        """The comparison with shams has found an artefact that is too small to be found here."""
        search = self._searches[rule]
        search.columns = search.columns | np.isin(np.arange(len(self._channels)), columns)
        search.cover_ms = max(search.cover_ms, cover_ms)

    def reach_s(self, rule: str) -> float:
        """How long the artefact may last, for all that is known."""
        search = self._searches[rule]
        return search.length_s if search.is_open_ended else search.cover_ms / 1000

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
            if min(time_s + search.length_s, next_s) + 0.05 > now_s:
                break
            self._waiting.popleft()
            if self._quiet is None or time_s - self._previous_s > _QUIET_S + search.length_s:
                self._keep_quiet_stretch(time_s)
            self._previous_s = time_s
            if time_s >= search.rests_until_s and (artefact := self._look(search, time_s)):
                events += self._tell(rule, search, artefact, now_s)
        return events

    def _keep_quiet_stretch(self, time_s: float) -> None:
        stop = round((time_s - 0.05) * self._rate_hz)
        start = max(stop - round(_QUIET_S * self._rate_hz), self._signal.begins)
        if stop - start > BEFORE_S * self._rate_hz and (quiet := self._read(start, stop)) is not None:
            self._quiet = quiet.copy()
            self._quiet[~np.isfinite(quiet)] = 0

    def _look(self, search: _Search, time_s: float) -> Artefact | None:
        if self._quiet is None:
            return None
        if search.average is None:
            search.average = TriggerAverage(self._rate_hz, search.length_s, self._quiet)
            search.began_s = time_s
        average, sample = search.average, round(time_s * self._rate_hz)
        n_after = average.n_after
        if self._waiting:
            n_after = min(n_after, round((self._waiting[0][1] - time_s - 0.015) * self._rate_hz))
        if n_after <= 0 or (epoch := self._read(sample - average.n_before, sample + n_after)) is None:
            return None
        average.add(epoch)
        if average.n_epochs == _LOOKS_AT[-1]:
            search.average, search.rests_until_s = None, time_s + _REST_S
        return average.artefact() if average.n_epochs in _LOOKS_AT else None

    def _read(self, start: int, stop: int) -> Floats | None:
        is_kept = start >= max(self._signal.begins, self._signal.stop - self._n_kept)
        return self._signal.read(start, stop) if is_kept else None

    def _tell(self, rule: str, search: _Search, artefact: Artefact, now_s: float) -> list[Event]:
        cover_ms = _STEP_MS * math.ceil(1000 * artefact.end_s / _STEP_MS - 1e-6)
        new_columns, was_open_ended = artefact.columns & ~search.columns, search.is_open_ended
        # Another program may turn one trigger into a train, whose end is not in sight yet.
        search.is_open_ended = (
            search.length_s - _DECAY_S / 2 < artefact.end_s and search.length_s < _LONGEST_S
        )
        if search.is_open_ended:
            search.length_s, search.average, search.rests_until_s = _LONGEST_S, None, -math.inf
        elif cover_ms <= search.cover_ms and not new_columns.any() and not was_open_ended:
            return []
        search.columns, search.cover_ms = search.columns | artefact.columns, max(search.cover_ms, cover_ms)
        names, worst = list(self._channels[search.columns]), self._channels[artefact.worst]
        unit, blank_ms = self._layout.unit(worst), self._config.triggers.blank_ms
        size = f"{float(f'{artefact.size:.2g}'):g} {unit}".strip()
        message = (
            f"The stimulus of rule {rule} leaves an artefact on {name_some(names)}: on {worst} it is {size}, "
            f"or {artefact.size_sd:.1f} times the signal's standard deviation. "
        )
        details = {"rule": rule, "channels": names, "size": artefact.size, "unit": unit}
        details |= {"size_sd": round(artefact.size_sd, 2), "blank_ms": search.cover_ms}
        if self._config.mask_artefacts and search.cover_ms > blank_ms:
            self.spoilt.append((new_columns, search.began_s))
        if search.is_open_ended:
            return [Notice(now_s, "stimulus_artefact", f"{message}Its length is being measured.", details)]
        if search.cover_ms <= blank_ms:
            return [Notice(now_s, "stimulus_artefact", f"{message}blank_ms covers it.", details)]
        message += f"blank_ms = {search.cover_ms} under [triggers] would cover it. "
        if self._config.mask_artefacts:
            message += "From now on rtcfc blanks that long there by itself."
        else:
            message += "As it is, the MI there is wrong during stimulation."
        if search.is_alerted:
            return [Notice(now_s, "stimulus_artefact", message, details)]
        search.is_alerted = True
        return [Alert(now_s, "stimulus_artefact", message, details)]
