"""Joins the EMG of a second stream to the main signal."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.lsl.receiver import LslReceiver
from rtcfc_streams.model import Chunk, StreamInfo

_HALF_TAPS = 6
_MARGIN_S = 0.25
"""Allowed for an EMG chunk that a busy computer delivers late."""
_MAX_SLIP_S = 0.02


def emg_column(info: StreamInfo) -> int:
    """The first channel with EMG in its name, or else the first of all."""
    return next((index for index, name in enumerate(info.channel_names) if "emg" in name.lower()), 0)


def with_emg(main: StreamInfo, emg: StreamInfo | None) -> StreamInfo:
    """The main stream's description with one more channel. `emg` is None if that stream is not there yet."""
    emg = emg or StreamInfo.unnamed(main.rate_hz, 1)
    column = emg_column(emg)
    name = emg.channel_names[column] if "emg" in emg.channel_names[column].lower() else "EMG"
    while name in main.channel_names:
        name += "_stream"
    return replace(
        main,
        channel_names=(*main.channel_names, name),
        units=(*main.units, emg.units[column]),
        native_rates_hz=(*main.native_rates_hz, min(main.rate_hz, emg.native_rates_hz[column])),
    )


def interpolate(samples: NDArray[np.float64], positions: NDArray[np.float64]) -> NDArray[np.float64]:
    """Lanczos interpolation, NaN near and beyond the ends.

    There is no anti-alias filter on purpose: muscle power above the new Nyquist rate folds down and is kept.
    """
    taps = np.floor(positions).astype(int)[:, None] + np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1)
    distances = taps - positions[:, None]
    weights = np.sinc(distances) * np.sinc(distances / _HALF_TAPS)
    values = np.concatenate([[np.nan], samples, [np.nan]]).take(taps + 1, mode="clip")
    return np.asarray((values * weights).sum(axis=1) / weights.sum(axis=1))


class EmgChannel:
    """Reads a receiver at the instants of the main samples, less a delay.

    The main signal never waits, so the EMG runs behind it by as long as an EMG chunk may take to arrive.
    """

    def __init__(self, receiver: LslReceiver) -> None:
        self._receiver = receiver
        self._column = emg_column(receiver.description.info)
        self._samples = np.empty(0)
        self._start = 0
        self._next_position = -math.inf

    def at(self, first_at: float, period_s: float, n_samples: int) -> NDArray[np.float64]:
        """The EMG for samples acquired from `first_at` on, `period_s` apart."""
        timeline = self._receiver.timeline
        if (line := timeline.line) is None:
            return np.full(n_samples, np.nan)
        delay_s = _MARGIN_S + timeline.latency_s + 1.5 * timeline.chunk_s + _HALF_TAPS * line.period_s
        first = line.position_at(first_at - delay_s)
        if abs(first - self._next_position) * line.period_s < _MAX_SLIP_S:
            first = self._next_position  # Both clocks wobble a little, and the waveform should not.
        step = period_s / line.period_s
        self._next_position = first + n_samples * step
        self._fetch(math.floor(first) - _HALF_TAPS, math.ceil(self._next_position) + _HALF_TAPS)
        return interpolate(self._samples, first - self._start + step * np.arange(n_samples))

    def _fetch(self, start: int, stop: int) -> None:
        """Hold the samples from `start` to `stop`, as far as they have come, and a second before them."""
        keep_from = start - round(self._receiver.description.info.rate_hz)
        while self._start + len(self._samples) < stop and (items := self._receiver.backlog.read(0)):
            if isinstance(chunk := items[-1], Chunk):
                n_missing = chunk.start_sample - self._start - len(self._samples)
                if n_missing > stop - keep_from:
                    self._samples = np.empty(0)
                    self._start = chunk.start_sample
                    n_missing = 0
                pieces = [self._samples, np.full(n_missing, np.nan), chunk.samples[:, self._column]]
                n_old = min(max(0, keep_from - self._start), len(self._samples))
                self._samples = np.concatenate(pieces)[n_old:]
                self._start = self._start + n_old
