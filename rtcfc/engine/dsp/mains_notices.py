"""Tells the user which mains lines are being cancelled, whenever that changes."""

import numpy as np

from rtcfc.engine.dsp.mains import MainsCanceller
from rtcfc.engine.names import name_some
from rtcfc.events import Event, Notice

_BETWEEN_NOTICES_S = 10.0


class MainsNotices:
    def __init__(self, channels: tuple[str, ...]) -> None:
        self._channels = np.array(channels, object)
        self._lines_hz: list[int] = []
        self._due_s = 3.0

    def update(self, time_s: float, mains: MainsCanceller) -> list[Event]:
        if time_s < self._due_s:
            return []
        self._due_s = time_s + _BETWEEN_NOTICES_S
        lines_hz = mains.lines_hz[mains.is_established.any(axis=0)].tolist()
        if lines_hz == self._lines_hz:
            return []
        self._lines_hz = lines_hz
        names = list(self._channels[mains.is_established.any(axis=1)])
        message = f"Cancelling mains at {', '.join(map(str, lines_hz))} Hz on {name_some(names)}."
        details = {"lines_hz": lines_hz, "channels": names}
        return [Notice(time_s, "mains", message if lines_hz else "The mains has gone.", details)]
