"""Tells the user of masked signal, at the level that it deserves.

What is brief is only logged. A channel that has lost most of its recent windows gets a warning. An alarm
wakes a person, so it is for signal that stays unusable for a cause that a person could mend.
"""

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND
from rtcfc.events import Alert, Event, Fault, Notice
from rtcfc.events.base import Severity
from rtcfc_streams.text import listed

_NONE, _WARNING, _ALARM, _LOST = range(4)
"""What the user has been told of a channel. A worse level is told again."""
_EPISODE_PAUSE_S = 1.0
_SPREAD_S = 1.1
"""The filters of theta spread a fault over this long."""
_LOST_S = 10
"""An amplifier that was driven to its rail can stay flat for five seconds or more."""
_LOST_HEAD_START_S = 4
"""Noise and hum had been there for at least this long when they were recognised."""
_UNBROKEN_WARNING_S, _UNBROKEN_ALARM_S = 15, 30
_RECURRING_S, _RECURRING_SHARE, _RECURRING_ALARM_S = 60, 0.35, 300
_GATHERING_S = 4
"""Channels that are this near to an alert join it, so that one cause makes one message."""
_GOOD_AFTER_S, _MAX_GOOD_AFTER_S, _RELAPSE_S = 8, 600, 600
_CAUSE_MEMORY = 0.9
_IS_LOST = np.array([fault.is_lost for fault in Fault])
_BETWEEN_MEALS_S = 3600
"""An animal chews and grooms all day, so muscle is told of no more often than this."""
_ALWAYS_MASKED = (Fault.MISSING, Fault.FLAT, Fault.CLIPPED)


class FaultAlerts:
    def __init__(self, channels: tuple[str, ...], emg: str | None, *, masks: bool) -> None:
        n_channels = len(channels)
        self._channels = np.array(channels, object)
        self._emg = emg
        self._masks = masks
        self._faulty_until_s = np.full(n_channels, -np.inf)
        self._n_blocks = np.zeros((len(Fault), n_channels))
        """By fault, in the present second."""
        self._causes = np.zeros((len(Fault), n_channels))
        self._spoilt_s = np.zeros((_RECURRING_S, n_channels))
        """A ring of recent seconds: how much time the faults in each took from the windows."""
        self._n_seconds = self._n_quiet = 0
        self._lost_s, self._unbroken_s, self._recurring_s, self._good_s = np.zeros((4, n_channels), int)
        self._good_after_s = np.full(n_channels, _GOOD_AFTER_S)
        self._recovered_s = np.full(n_channels, -np.inf)
        self._told, self._next_meal_s = np.zeros((2, n_channels), int)

    def add(self, edges_s: Floats, faults: Ints) -> dict[int, list[Event]]:
        """Take the faults of some blocks. Returns a notice for each episode that begins, by block."""
        self._n_quiet = 0
        notices: dict[int, list[Event]] = {}
        for block in np.flatnonzero(faults.any(axis=1)).tolist():
            columns = np.flatnonzero(faults[block])
            self._n_blocks[faults[block, columns], columns] += 1
            pause_s = edges_s[block] - self._faulty_until_s[columns]
            self._spoilt_s[self._n_seconds % _RECURRING_S, columns] += (
                np.minimum(pause_s, _SPREAD_S) + 1 / BLOCKS_PER_SECOND
            )
            self._faulty_until_s[columns] = edges_s[block + 1]
            if len(begun := columns[(pause_s > _EPISODE_PAUSE_S - 0.01) & (self._told[columns] == _NONE)]):
                time_s = round(float(edges_s[block]), 3)
                notices[block] = [
                    Notice(
                        time_s,
                        "artefact",
                        f"Masked on {listed(names)}: {fault.cause}.",
                        _details(names, fault),
                    )
                    for fault, names in self._by_fault(begun, faults[block])
                    if self._masks or fault in _ALWAYS_MASKED
                ]
        return notices

    def end_second(self, time_s: float, is_doubted: Bools) -> list[Event]:
        """A channel that is doubted has not yet recovered."""
        self._n_quiet += 1
        self._n_seconds += 1
        if self._n_quiet > _RECURRING_S + 2 and not self._told.any():
            return []
        n_blocks = self._n_blocks
        self._n_blocks = np.zeros_like(self._n_blocks)
        self._causes = _CAUSE_MEMORY * self._causes + n_blocks
        is_lost = n_blocks[_IS_LOST].sum(axis=0) > BLOCKS_PER_SECOND / 2
        is_spoilt = self._faulty_until_s > time_s - 1 - _SPREAD_S / 2
        is_recurring = self._spoilt_s.sum(axis=0) >= _RECURRING_SHARE * _RECURRING_S
        self._spoilt_s[self._n_seconds % _RECURRING_S] = 0
        self._lost_s = (self._lost_s + 1) * is_lost
        self._unbroken_s = (self._unbroken_s + 1) * is_spoilt
        self._recurring_s = (self._recurring_s + 1) * is_recurring
        self._good_s = np.where(is_spoilt, np.maximum(self._good_s - 3, 0) * ~is_lost, self._good_s + 1)
        if not (is_spoilt.any() or self._told.any()):
            return []
        causes = np.where(is_lost, (n_blocks * _IS_LOST[:, None]).argmax(axis=0), self._causes.argmax(axis=0))
        events: list[Event] = []
        if (self._levels(causes, 0) > self._told).any():
            events += self._tell(time_s, self._levels(causes, _GATHERING_S), causes)
        spare_s = np.where((self._told != _NONE) & ~is_doubted, self._good_s - self._good_after_s, -np.inf)
        if (spare_s >= 0).any():
            events += self._recover(time_s, np.flatnonzero(spare_s >= -_GATHERING_S))
        return events

    def _levels(self, causes: Ints, ahead_s: int) -> Ints:
        """The level that each channel will deserve in `ahead_s`, if it goes on as it is."""
        head_start_s = _LOST_HEAD_START_S * ((causes == Fault.HUM) | (causes == Fault.FLOATING))
        is_lost = (self._lost_s > 0) & (self._lost_s + head_start_s + ahead_s >= _LOST_S)
        is_alarm = (self._unbroken_s + ahead_s >= _UNBROKEN_ALARM_S) | (
            self._recurring_s >= _RECURRING_ALARM_S
        )
        is_alarm &= (causes != Fault.MUSCLE) & (causes != Fault.TONE)
        is_warning = (self._unbroken_s + ahead_s >= _UNBROKEN_WARNING_S) | (self._recurring_s > 0)
        is_warning &= (causes != Fault.MUSCLE) | (self._n_seconds >= self._next_meal_s)
        # A channel that is lost is about to have its alarm.
        is_warning &= (self._unbroken_s > 0) & (self._lost_s == 0)
        return np.select([is_lost, is_alarm, is_warning], [_LOST, _ALARM, _WARNING], _NONE)

    def _tell(self, time_s: float, levels: Ints, causes: Ints) -> list[Event]:
        is_new = (levels > _NONE) & (self._told == _NONE)
        # A fault that keeps coming back must stay away for longer each time before it is called over.
        longer_s = np.minimum(4 * self._good_after_s, _MAX_GOOD_AFTER_S)
        good_after_s = np.where(time_s - self._recovered_s < _RELAPSE_S, longer_s, _GOOD_AFTER_S)
        self._good_after_s[is_new], self._good_s[is_new] = good_after_s[is_new], 0
        self._next_meal_s[is_new & (causes == Fault.MUSCLE)] = self._n_seconds + _BETWEEN_MEALS_S
        events: list[Event] = []
        for level in _LOST, _ALARM, _WARNING:
            for fault, names in self._by_fault(
                np.flatnonzero((levels == level) & (self._told < level)), causes
            ):
                events += self._alerts(time_s, level, fault, names)
        self._told = np.maximum(self._told, levels)
        return events

    def _alerts(self, time_s: float, level: int, fault: Fault, names: list[str]) -> list[Alert]:
        alerts, advice = [], fault.advice
        if not (self._masks or fault in _ALWAYS_MASKED):
            advice += " Masking is off, so values still come."
        if self._emg in names and level == _LOST:
            message = f"The EMG {self._emg} {fault.reason}, so REM is not sure. {advice}"
            alerts.append(Alert(time_s, "emg_lost", message, _details([self._emg], fault), severity="alarm"))
            names = [name for name in names if name != self._emg]
        if names:
            how_often = "" if level == _LOST else " for much of the time"
            message = f"The signal on {listed(names)} {fault.reason}{how_often}. {advice}"
            severity: Severity = "warning" if level == _WARNING or names == [self._emg] else "alarm"
            alerts.append(Alert(time_s, "bad_channel", message, _details(names, fault), severity=severity))
        return alerts

    def _recover(self, time_s: float, columns: Ints) -> list[Event]:
        names = list(self._channels[columns])
        message = f"The signal on {listed(names)} is usable again."
        events: list[Event] = [Notice(time_s, "channel_recovered", message, {"channels": names})]
        if self._emg in names and self._told[-1] == _LOST:
            message, details = "The EMG is back, and states use it again.", {"channels": [self._emg]}
            events.append(Alert(time_s, "emg_restored", message, details, severity="info", ends="emg_lost"))
            names = names[:-1]
        if names:
            message = f"The signal on {listed(names)} is usable again."
            details = {"channels": names}
            events.append(
                Alert(time_s, "channel_restored", message, details, severity="info", ends="bad_channel")
            )
        self._told[columns], self._recovered_s[columns] = _NONE, time_s
        self._spoilt_s[:, columns] = 0
        return events

    def _by_fault(self, columns: Ints, faults: Ints) -> list[tuple[Fault, list[str]]]:
        kinds = np.unique(faults[columns]).tolist()
        return [(Fault(kind), list(self._channels[columns[faults[columns] == kind]])) for kind in kinds]


def _details(names: list[str], fault: Fault) -> dict[str, object]:
    return {"channels": names, "cause": fault.cause}
