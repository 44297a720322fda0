"""Estimates how long the disk under a run will last."""

import shutil
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

INTERVAL_S = 5.0
MEMORY_S = 600.0


class _Reading(NamedTuple):
    clock_s: float
    free_bytes: int
    own_bytes: int


class DiskGauge:
    """Divides the free space by the rate at which `folder` grows, with the runs of all animals in it.

    Other programs count only by the space that they have taken. Their rate says little: a file that is
    copied for a minute would turn days into hours.
    """

    def __init__(self, folder: Path, clock: Callable[[], float] = time.monotonic) -> None:
        self._folder, self._clock = folder, clock
        self._readings: deque[_Reading] = deque(maxlen=round(MEMORY_S / INTERVAL_S))
        self._lock = threading.Lock()

    def hours_left(self) -> float | None:
        """None until the folder has been seen to grow. It may wait for the disk. Any thread may ask."""
        with self._lock:
            return self._estimate()

    def _estimate(self) -> float | None:
        if not self._readings or self._clock() - self._readings[-1].clock_s >= INTERVAL_S:
            try:
                own_bytes = sum(path.stat().st_size for path in self._folder.rglob("*") if path.is_file())
                free_bytes = shutil.disk_usage(self._folder).free
            except OSError:
                return None
            self._readings.append(_Reading(self._clock(), free_bytes, own_bytes))
        first, last = self._readings[0], self._readings[-1]
        if last.own_bytes <= first.own_bytes:
            return None
        bytes_per_hour = 3600 * (last.own_bytes - first.own_bytes) / (last.clock_s - first.clock_s)
        return round(last.free_bytes / bytes_per_hour, 1)
