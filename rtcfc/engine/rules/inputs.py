"""Digital inputs. A rig reports their edges as markers, and a channel with a TTL level is made to do so."""

from collections.abc import Sequence

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.trigger.messages import plain
from rtcfc_streams import Marker, StreamInfo
from rtcfc_streams.model import MICROVOLTS

_TTL_THRESHOLD_V = 1.5
_BINARY_THRESHOLD = 0.5


def input_channel(name: str, channels: Sequence[str]) -> str | None:
    """The channel that an input's name means, or None if it means a digital line."""
    return next((channel for channel in channels if plain(channel) == plain(name)), None)


def units_per_setting(info: StreamInfo, channel: str) -> float:
    """`input_threshold` is in volts for a voltage, and otherwise in the channel's own unit."""
    return 1e6 if info.units[info.channel_names.index(channel)] == MICROVOLTS else 1.0


def input_threshold(info: StreamInfo, channel: str, setting: float | None) -> float:
    """The level above which a channel is high, in the unit of its samples."""
    scale = units_per_setting(info, channel)
    if setting is None:
        setting = _BINARY_THRESHOLD if scale == 1 else _TTL_THRESHOLD_V
    return setting * scale


class LevelReader:
    """Turns the edges of a channel's level into markers."""

    def __init__(self, info: StreamInfo, channel: str, threshold: float | None, rate_hz: float) -> None:
        self._threshold = input_threshold(info, channel, threshold)
        self._channel = channel
        self._rate_hz = rate_hz
        self.is_high = False

    def edges(self, samples: Floats, start_sample: int) -> list[Marker]:
        """A missing sample counts as low."""
        levels = np.append(self.is_high, samples > self._threshold)
        self.is_high = bool(levels[-1])
        return [
            # The edge lies somewhere before the first sample that shows it.
            Marker(
                (start_sample + index - 0.5) / self._rate_hz,
                f"{self._channel} {'high' if levels[index + 1] else 'low'}",
            )
            for index in np.flatnonzero(levels[1:] != levels[:-1]).tolist()
        ]
