"""One connection to one signal stream."""

import math
import socket
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.lsl.description import read_description
from rtcfc_streams.lsl.discovery import FoundStream
from rtcfc_streams.lsl.library import lsl_clock_offset_s, new_inlet

CONNECT_TIMEOUT_S = 2.0
_MAX_BUFFER_BYTES = 256e6
_LIBLSL_BYTES_PER_SAMPLE = 64
_MAX_PULL_VALUES = 1_000_000
_SAME_CLOCK_S = 0.005


def affordable_s(wanted_s: float, rate_hz: float, n_channels: int, dtype: str) -> int:
    """How many whole seconds of a stream one buffer may hold."""
    bytes_per_s = rate_hz * (n_channels * np.dtype(dtype).itemsize + _LIBLSL_BYTES_PER_SAMPLE)
    return math.ceil(min(wanted_s, _MAX_BUFFER_BYTES / bytes_per_s))


def clock_correction_s(inlet: Any, found: FoundStream) -> float | None:
    """What to add to the source's LSL clock to get `time.perf_counter`; None until LSL has measured it."""
    try:
        correction_s = float(inlet.time_correction(0.0))
    except RuntimeError:
        return None
    is_ours = found.host == socket.gethostname() and abs(correction_s) < _SAME_CLOCK_S
    return lsl_clock_offset_s() + (0.0 if is_ours else correction_s)


class Inlet:
    """Reads the description on construction. Every method raises ConnectionError if the source is gone."""

    def __init__(self, found: FoundStream, buffer_s: float) -> None:
        self.found = found
        self.wanted_s = buffer_s
        try:
            probe = new_inlet(found.handle, 1)
            self.description = read_description(probe.info(CONNECT_TIMEOUT_S))
        except RuntimeError as error:
            raise ConnectionError(f"{found} does not answer") from error
        wanted_s = buffer_s * max(1.0, self.description.speed)
        self.buffer_s = affordable_s(wanted_s, found.rate_hz, found.n_channels, found.format)
        self.max_samples = max(2, min(round(found.rate_hz), _MAX_PULL_VALUES // found.n_channels))
        self._scratch = np.empty((self.max_samples, found.n_channels), found.format)

    def open(self) -> None:
        """Samples queue up from here on."""
        try:
            self._inlet = new_inlet(self.found.handle, self.buffer_s)
            self._inlet.open_stream(CONNECT_TIMEOUT_S)
        except RuntimeError as error:
            raise ConnectionError(f"{self.found} does not answer") from error

    def clock_correction_s(self) -> float | None:
        return clock_correction_s(self._inlet, self.found)

    def pull(self, timeout_s: float) -> tuple[NDArray[Any], NDArray[np.float64]]:
        """Samples and their stamps, as soon as there are any. The next pull overwrites the samples."""
        try:
            samples, stamps = self._inlet.pull_chunk(
                timeout_s,
                self.max_samples,
                self._scratch,
                min_samples=1,
                as_numpy=True,
            )
        except RuntimeError as error:
            raise ConnectionError(f"{self.found} has closed") from error
        return samples, stamps
