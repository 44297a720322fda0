"""Channels that are worked out from others: bipolar, common average, current source density, inverted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtcfc_streams.model import Samples, StreamInfo
from rtcfc_streams.recording import Recording


@dataclass(frozen=True)
class Derivation:
    """The channel `name` is `channel` less the mean of `minus`, and upside down if `invert`."""

    name: str
    channel: str
    minus: tuple[str, ...] = ()
    invert: bool = False

    @property
    def sources(self) -> tuple[str, ...]:
        return self.channel, *self.minus


def with_derived(info: StreamInfo, derivations: Sequence[Derivation]) -> StreamInfo:
    """The description of the stream's own channels, followed by the derived ones."""
    units = dict(zip(info.channel_names, info.units, strict=True))
    rates_hz = dict(zip(info.channel_names, info.native_rates_hz, strict=True))
    return replace(
        info,
        channel_names=(*info.channel_names, *(each.name for each in derivations)),
        units=(*info.units, *(units[each.channel] for each in derivations)),
        native_rates_hz=(
            *info.native_rates_hz,
            *(min(rates_hz[source] for source in each.sources) for each in derivations),
        ),
    )


@dataclass(frozen=True)
class Lead:
    """How to get one channel from a stream's columns: `column` less the mean of `minus`, perhaps inverted."""

    column: int
    minus: tuple[int, ...] = ()
    invert: bool = False


def find_leads(inputs: Sequence[str], derivations: Sequence[Derivation], wanted: Sequence[str]) -> list[Lead]:
    """`inputs` names the stream's own columns."""
    columns = {name: column for column, name in enumerate(inputs)}
    by_name = {each.name: each for each in derivations}
    outputs = (by_name.get(name) or Derivation(name, name) for name in wanted)
    return [
        Lead(columns[each.channel], tuple(columns[name] for name in each.minus), each.invert)
        for each in outputs
    ]


class Montage:
    """Takes some leads from a stream's samples."""

    def __init__(self, leads: Sequence[Lead]) -> None:
        self._columns = as_slice_if_possible([lead.column for lead in leads])
        self._is_plain = not any(lead.minus or lead.invert for lead in leads)
        self._signs = np.array([-1 if lead.invert else 1 for lead in leads], np.float32)
        # A common average is the reference of many channels, and is worked out once.
        references = list(dict.fromkeys(lead.minus for lead in leads if lead.minus))
        self._member_columns = np.array([column for members in references for column in members], int)
        self._n_members = np.array([len(members) for members in references], int)
        self._first_members = self._n_members.cumsum() - self._n_members
        self._referenced = np.flatnonzero([bool(lead.minus) for lead in leads])
        self._their_references = np.array([references.index(lead.minus) for lead in leads if lead.minus], int)

    def apply(self, samples: Samples) -> Samples:
        """From (samples, inputs) to (samples, leads). With nothing derived, the result may be a view."""
        picked = samples[:, self._columns]
        if self._is_plain:
            return picked
        picked = picked.astype(np.float32)
        # Input may hold NaN and infinity, which carry over to just the channels that need it.
        with np.errstate(invalid="ignore", over="ignore"):
            if len(self._referenced):
                members = samples[:, self._member_columns].astype(float)
                means = np.add.reduceat(members, self._first_members, axis=1) / self._n_members
                picked[:, self._referenced] -= means[:, self._their_references]
            picked *= self._signs
        return picked


def as_slice_if_possible(columns: list[int]) -> slice | list[int]:
    """A slice picks columns without copying them."""
    span = range(columns[0], columns[0] + len(columns))
    return slice(span.start, span.stop) if columns == list(span) else columns


class DerivedChannels(Recording):
    """A recording with derived channels after its own."""

    def __init__(self, recording: Recording, derivations: Sequence[Derivation]) -> None:
        self._recording = recording
        info = with_derived(recording.info, derivations)
        self._montage = Montage(find_leads(recording.info.channel_names, derivations, info.channel_names))
        super().__init__(
            info,
            recording.n_samples,
            format_name=recording.format_name,
            gaps=recording.gaps,
            markers=recording.markers,
            notes=recording.notes,
            began_at=recording.began_at,
        )

    def _read(self, start: int, stop: int) -> Samples:
        return self._montage.apply(self._recording.read(start, stop))
