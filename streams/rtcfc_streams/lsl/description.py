"""Writes and reads a stream's description: XDF's channel list, and what a replay adds to it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, repeat
from typing import Any

from rtcfc_streams.model import MICROVOLTS, StreamInfo, microvolts_per, unique_names, unit_of_channel

MARKER_ID_PREFIX = "rtcfc-replay-markers:"
_FORMAT_VERSION = "1"


@dataclass(frozen=True)
class Description:
    """What an opened stream says of itself."""

    info: StreamInfo
    gains: tuple[float, ...]
    """Per channel, the factor from the values sent to `info.units`."""
    speed: float
    is_replay: bool
    """A replay stamps every sample exactly."""
    marker_source_id: str
    """Of the stream that carries a replay's markers."""


def write_description(lsl_info: Any, info: StreamInfo, speed: float, marker_source_id: str) -> None:
    channels = lsl_info.desc().append_child("channels")
    for name, unit, native_rate_hz in zip(info.channel_names, info.units, info.native_rates_hz, strict=True):
        channel = channels.append_child("channel")
        channel.append_child_value("label", name)
        channel.append_child_value("unit", "microvolts" if unit == MICROVOLTS else unit)
        channel.append_child_value("native_rate_hz", repr(float(native_rate_hz)))
    replay = lsl_info.desc().append_child("rtcfc_replay")
    replay.append_child_value("format_version", _FORMAT_VERSION)
    replay.append_child_value("speed", repr(float(speed)))
    replay.append_child_value("simulated", "true" if info.simulated else "false")
    replay.append_child_value("marker_source_id", marker_source_id)


def read_description(lsl_info: Any) -> Description:
    """Read the full information of an opened inlet, where any field may be missing."""
    n_channels = lsl_info.channel_count()
    rate_hz = lsl_info.nominal_srate()
    channels = list(islice(_channels(lsl_info), n_channels))

    def column(key: str) -> list[str]:
        values = (channel.child_value(key).strip() for channel in channels)
        return list(islice(chain(values, repeat("")), n_channels))

    units = list(map(unit_of_channel, column("unit"), column("type")))
    gains = [microvolts_per(unit) for unit in units]
    replay = lsl_info.desc().child("rtcfc_replay")
    info = StreamInfo(
        lsl_info.name(),
        rate_hz,
        unique_names(column("label"), n_channels),
        tuple(MICROVOLTS if gain else unit for gain, unit in zip(gains, units, strict=True)),
        tuple(_positive(text, rate_hz) for text in column("native_rate_hz")),
        simulated=replay.child_value("simulated") == "true",
    )
    speed = _positive(replay.child_value("speed"), 1.0)
    return Description(
        info,
        tuple(gain or 1.0 for gain in gains),
        speed,
        not replay.empty(),
        replay.child_value("marker_source_id"),
    )


def _channels(lsl_info: Any) -> Iterator[Any]:
    channel = lsl_info.desc().child("channels").child("channel")
    while not channel.empty():
        yield channel
        channel = channel.next_sibling("channel")


def _positive(text: str, default: float) -> float:
    try:
        return float(text) if 0 < float(text) < math.inf else default
    except ValueError:
        return default
