"""What a signal is, whether it comes from a rig or from a file."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

MICROVOLTS = "µV"
ANALOG_INPUT = "V (analog input)"
ACCELEROMETER = "V (accelerometer)"
EVENT_CODE = "event code"
"""Units that keep a rig's other inputs from being taken for electrodes."""
MAX_CHANNELS = 16_384

Samples = NDArray[np.floating[Any]]
"""Shaped (samples, channels)."""

_MICROVOLTS_PER_UNIT = {
    spelling: factor
    for factor, symbols, prefix in [
        (1e6, ["v"], ""),
        (1e3, ["mv"], "milli"),
        (1.0, ["uv", "µv", "μv"], "micro"),
        (1e-3, ["nv"], "nano"),
    ]
    for spelling in [*symbols, f"{prefix}volt", f"{prefix}volts"]
}
_EVENT_TYPE = re.compile(r"stim(ulus)?|trig(ger)?s?|trg|markers?|events?|status|ttl|digital", re.IGNORECASE)


def microvolts_per(unit: str) -> float | None:
    """The factor that turns `unit` into µV, or None if it is not a voltage."""
    return _MICROVOLTS_PER_UNIT.get(unit.strip().lower())


def unit_of_channel(stated_unit: str, channel_type: str) -> str:
    """The unit of a channel that LSL or XDF describes. A trigger line is no voltage, whatever it states."""
    return EVENT_CODE if _EVENT_TYPE.fullmatch(channel_type.strip()) else stated_unit


def unique_names(labels: Sequence[str | None], n_channels: int) -> tuple[str, ...]:
    """One distinct name per channel: `ch3` for a missing label, `CA1_3` for a repeated one."""
    padded = [*labels[:n_channels], *[None] * (n_channels - len(labels))]
    names = [(label or "").strip() or f"ch{index}" for index, label in enumerate(padded)]
    while len(uses := Counter(names)) < n_channels:
        names = [f"{name}_{index}" if uses[name] > 1 else name for index, name in enumerate(names)]
    return tuple(names)


@dataclass(frozen=True)
class StreamInfo:
    """Describes the samples of one stream or recording."""

    name: str
    rate_hz: float
    channel_names: tuple[str, ...]
    units: tuple[str, ...] = ()
    """Per channel: "µV" for every electrode, "" where unknown, else as the source states it."""
    native_rates_hz: tuple[float, ...] = ()
    """Per channel, the rate before it was resampled to `rate_hz`. It limits the usable bands."""
    simulated: bool = False
    depth_order: tuple[str, ...] = ()
    """A probe's channels from its top to its tip, where the source states that."""

    def __post_init__(self) -> None:
        n_channels = len(self.channel_names)
        rates_hz = tuple(self.native_rates_hz) or (float(self.rate_hz),) * n_channels
        object.__setattr__(self, "channel_names", tuple(self.channel_names))
        object.__setattr__(self, "units", tuple(self.units) or ("",) * n_channels)
        object.__setattr__(self, "native_rates_hz", rates_hz)

    @property
    def n_channels(self) -> int:
        return len(self.channel_names)

    @classmethod
    def unnamed(cls, rate_hz: float, n_channels: int, name: str = "signal") -> Self:
        """Describes a bare array, with channels `ch0`, `ch1`, …"""
        return cls(name, rate_hz, unique_names([], n_channels))


@dataclass(frozen=True)
class Marker:
    """A labelled instant, in seconds from the first sample with gaps included."""

    time_s: float
    text: str


@dataclass(frozen=True)
class Gap:
    """`n_missing` samples were lost just before the stored sample at `index`."""

    index: int
    n_missing: int
    clock_step: float = field(default=np.inf, compare=False, repr=False)
    """By how many samples a clock stepped here, if one was read. Else the two sides may be unrelated."""


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive samples. One that starts later than its predecessor ended follows a gap."""

    samples: Samples
    start_sample: int
    """Counts from the first sample of the stream, lost samples included."""
    markers: tuple[Marker, ...] = ()
