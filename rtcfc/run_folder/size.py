"""Estimates how much disk a run takes."""

from rtcfc.events.layout import Layout

_DAY_S = 86_400
_BYTES_PER_SAMPLE = 4
# Measured on run folders, as bytes for each second of signal.
_FIXED_BYTES = 120
_BYTES_PER_CHANNEL_AND_PAIR = 210


def bytes_per_day(layout: Layout, *, is_recording: bool) -> float:
    n_measured = sum(len(pair.channels) for pair in layout.pairs) + len(layout.sites)
    bytes_per_second: float = _FIXED_BYTES + _BYTES_PER_CHANNEL_AND_PAIR * n_measured
    if is_recording:
        bytes_per_second += _BYTES_PER_SAMPLE * layout.rate_hz * len(layout.channels)
    return bytes_per_second * _DAY_S
