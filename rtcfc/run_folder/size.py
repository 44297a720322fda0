"""Estimates how much disk a run takes."""

from rtcfc.config import Config
from rtcfc.events.layout import Layout
from rtcfc.run_folder.compact import is_large

_DAY_S = 86_400
_BYTES_PER_SAMPLE = 4
# For each second of signal, from `python -m tools.benchmark_size`. A row is one pair on one channel.
_STATE_BYTES = 100
_BYTES_PER_PLAIN_ROW = 235
_BYTES_PER_COMPACT_ROW = 50
_BYTES_PER_SITE = 60


def bytes_per_day(layout: Layout, config: Config, *, is_recording: bool) -> float:
    n_rows = sum(len(pair.channels) for pair in layout.pairs)
    row_bytes = _BYTES_PER_COMPACT_ROW if config.compact_tables and is_large(layout) else _BYTES_PER_PLAIN_ROW
    bytes_per_second: float = _STATE_BYTES + row_bytes * n_rows + _BYTES_PER_SITE * len(layout.sites)
    if is_recording:
        bytes_per_second += _BYTES_PER_SAMPLE * layout.rate_hz * len(layout.channels)
    return bytes_per_second * _DAY_S
