"""Ways of dividing a run's seconds: into time windows, equal bins, and states or their stand-ins."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Generic, TypeVar

import numpy as np

from rtcfc.arrays import Bools, Ints
from rtcfc.events import STATES
from rtcfc.report.logs import ALL, Logs, marker_kinds
from rtcfc.report.measures.times import Window, after_marker
from rtcfc.report.signal import RunSignal
from rtcfc_streams import InputError
from rtcfc_streams.selection import find_channel

OUTSIDE = -1
"""The label of a second that belongs to no part."""
BETWEEN_EPOCHS = "between_epochs"
LOCOMOTION = ("rest", "running")
RUNNING_ABOVE = 5.0
"""In the speed channel's unit. 5 cm/s is a usual threshold for rats and mice."""

Name = TypeVar("Name")


@dataclass(frozen=True, eq=False)
class Labelling(Generic[Name]):
    """A division of a run's seconds into named parts."""

    names: Sequence[Name]
    labels: Ints
    """For each second, an index into `names`, or `OUTSIDE`."""


Parts = Labelling[tuple[str, str]]
"""Each name is a period and a state."""


def crossed(periods: Labelling[str], states: Labelling[str]) -> Parts:
    """Each state within each period."""
    labels = periods.labels.astype(int) * len(states.names) + states.labels
    is_outside = (periods.labels == OUTSIDE) | (states.labels == OUTSIDE)
    return Labelling(list(product(periods.names, states.names)), np.where(is_outside, OUTSIDE, labels))


def all_time(logs: Logs) -> Labelling[str]:
    """The whole run as one part. It serves as a period, and as the state `ALL`."""
    return Labelling([ALL], np.zeros(logs.duration_s, int))


def scored_states(logs: Logs) -> Labelling[str]:
    return Labelling(STATES, logs.states.astype(int))


def in_window(logs: Logs, window: Window) -> Labelling[str]:
    """The window as the one period `ALL`."""
    labels = np.full(logs.duration_s, OUTSIDE)
    for start_s, stop_s in window:
        labels[start_s:stop_s] = 0
    return Labelling([ALL], labels)


def in_bins(within: Labelling[str], zero_s: int, bin_s: int) -> Labelling[str]:
    """Equal bins of the time that is `within`. Each is named by its start, in seconds from `zero_s`."""
    bins = (np.arange(len(within.labels)) - zero_s) // bin_s
    names = [str(each * bin_s) for each in range(bins[0], bins[-1] + 1)]
    return Labelling(names, np.where(within.labels == OUTSIDE, OUTSIDE, bins - bins[0]))


@dataclass(frozen=True)
class Epoch:
    """The time from each occurrence of one marker to the next of another. Both may have an offset."""

    name: str
    start: str
    stop: str

    @classmethod
    def parse(cls, text: str) -> "Epoch":
        name, _, ends = text.partition("=")
        start, _, stop = ends.partition("..")
        epoch = cls(name.strip(), start.strip(), stop.strip())
        if not (epoch.name and epoch.start and epoch.stop):
            raise InputError(f'{text!r} is not an epoch. Write "maze=enter..leave" or "cue=tone..tone+5s".')
        if epoch.name in (ALL, BETWEEN_EPOCHS, *STATES, *LOCOMOTION):
            raise InputError(f"{epoch.name} is the name of a state. Give the epoch another.")
        return epoch

    def during(self, logs: Logs) -> Bools:
        markers = marker_kinds(logs.markers, 1) | logs.markers
        starts_s, start_offset_s = after_marker(self.start, markers)
        stops_s, stop_offset_s = after_marker(self.stop, markers)
        # A marker that both starts and stops an epoch is its own stop only if an offset parts the two.
        following = np.searchsorted(stops_s, starts_s, "left" if stop_offset_s > start_offset_s else "right")
        is_during = np.zeros(logs.duration_s, bool)
        for start_s, at in zip(starts_s, following, strict=True):
            if at < len(stops_s):
                first = max(0, round(start_s + start_offset_s))
                last = max(0, round(stops_s[at] + stop_offset_s))
                is_during[first:last] = True
        return is_during


@dataclass(frozen=True)
class StandIns:
    """What is measured like a state, though it is not scored: epochs, and running against rest."""

    epochs: tuple[Epoch, ...] = ()
    speed_channel: str | None = None
    running_above: float = RUNNING_ABOVE

    @property
    def names(self) -> list[tuple[str, ...]]:
        """For each division that was asked for, its parts. The first is the reference."""
        names: list[tuple[str, ...]] = []
        if self.epochs:
            names.append((BETWEEN_EPOCHS, *dict.fromkeys(epoch.name for epoch in self.epochs)))
        if self.speed_channel:
            names.append(LOCOMOTION)
        return names

    def labellings(
        self, logs: Logs, signal: RunSignal | None, warn: Callable[[str], None] | None = None
    ) -> list[Labelling[str]]:
        """What the run lacks is refused, or with `warn` left out."""
        labellings = []
        if self.epochs:
            names = self.names[0]
            labels = np.zeros(logs.duration_s, int)
            # Where epochs overlap, the one that was named last has the time.
            for epoch in self.epochs:
                with _left_out(f"The epoch {epoch.name}", warn):
                    labels[epoch.during(logs)] = names.index(epoch.name)
            labellings.append(Labelling(names, labels))
        if self.speed_channel:
            with _left_out("Running against rest", warn):
                labellings.append(self._by_speed(self.speed_channel, logs, signal))
        return labellings

    def _by_speed(self, channel: str, logs: Logs, signal: RunSignal | None) -> Labelling[str]:
        """Sleep is not rest."""
        if signal is None:
            raise InputError("The speed needs the signal: a run made with --record, or its source file.")
        channel = find_channel(channel, signal.recording.info.channel_names)
        if channel in signal.filtered_channels:
            raise InputError(
                f"--record filtered {channel!r} as a brain signal, so it is no longer a speed. List it under "
                "`auxiliary`, and analyze the rig's own file."
            )
        speed = np.abs(signal.by_second(channel, as_size=False)[: logs.duration_s])
        is_running = speed > self.running_above
        is_resting = (speed <= self.running_above) & ~logs.during("nrem", "rem")
        return Labelling(LOCOMOTION, np.select([is_resting, is_running], [0, 1], OUTSIDE))


@contextlib.contextmanager
def _left_out(what: str, warn: Callable[[str], None] | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if warn is None:
            raise
        warn(f"{what} is left out. {error}")
