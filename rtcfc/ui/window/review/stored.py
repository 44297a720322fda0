"""Stand-ins for what the live panels draw from, which hold a whole run or read it from the disk."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.events.layout import Layout
from rtcfc.ui.window.history import N_BINS, History, Series
from rtcfc.ui.window.recent_signal import RecentSignal
from rtcfc.ui.window.spectra import N_ROWS, SEGMENT_S, Spectra
from rtcfc_streams import Recording

_MOVING_S, _STILL_S, _WAIT_S = 0.02, 0.15, 0.3
_SEGMENTS_PER_BIN = 3


def frame_budget(is_moving: bool = False) -> Callable[[], bool]:
    """Says whether there is time left to load more in this frame. Waiting for a disk counts for less."""
    worked_s = time.thread_time() + (_MOVING_S if is_moving else _STILL_S)
    waited_s = time.monotonic() + _WAIT_S
    return lambda: time.thread_time() < worked_s and time.monotonic() < waited_s


def _bins(start_s: float, stop_s: float, n_seconds: int) -> tuple[int, int, int]:
    """The first second, the last and the step. Bins keep their edges while the view scrolls."""
    bin_s = max(math.ceil((stop_s - start_s) / N_BINS - 1e-6), 1)
    first = max(int(start_s // bin_s), 0) * bin_s
    return first, max(min(math.ceil(stop_s / bin_s) * bin_s, n_seconds), first), bin_s


def _means(values: Floats, per_bin: int) -> Floats:
    """Of the values in each bin, or NaN."""
    if per_bin == 1 or not len(values):
        return values
    padded = np.full((-(-len(values) // per_bin) * per_bin, *values.shape[1:]), np.nan, np.float32)
    padded[: len(values)] = values
    is_value = np.isfinite(padded)
    padded[~is_value] = 0
    shape = -1, per_bin, *values.shape[1:]
    sums, counts = (
        np.einsum("ij...->i...", each.reshape(shape)) for each in (padded, is_value.astype(np.float32))
    )
    means: Floats = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    return means


class StoredHistory(History):
    """A row of `values` for each second. With one column, that is the answer for any column."""

    def __init__(self, values: Floats) -> None:
        self.values = values
        self._last: tuple[object, Series] | None = None

    def forget(self) -> None:
        """Call it when `values` has changed."""
        self._last = None

    def between(self, start_s: float, stop_s: float, columns: int | slice = slice(None)) -> Series:
        first, last, bin_s = _bins(start_s, stop_s, len(self.values))
        if bin_s == 1:
            series = Series(first, 1, self.values[first:last])
        elif self._last and self._last[0] == (first, last, bin_s):
            series = self._last[1]
        else:
            series = Series(first, bin_s, _means(self.values[first:last], bin_s))
            self._last = (first, last, bin_s), series
        return series if self.values.ndim == 1 else replace(series, values=series.values[:, columns])


class StoredSignal(RecentSignal):
    """A recording at the layout's rate and without its offset. `stop` is the end of the traces in view."""

    def __init__(self, layout: Layout, recording: Recording | None) -> None:
        self.rate_hz, self.stop = layout.rate_hz, 0
        self.is_trusted: Callable[[Floats], np.ndarray] = np.isfinite
        self._layout, self._recording = layout, recording
        gaps = recording.gaps if recording else ()
        self._firsts = np.array([0, *(gap.index for gap in gaps), recording.n_samples if recording else 0])
        self._ticks = self._firsts[:-1] + np.cumsum([0, *(gap.n_missing for gap in gaps)])
        self._factor = max(round(recording.info.rate_hz / self.rate_hz), 1) if recording else 1

    @property
    def start(self) -> int:
        return 0

    def read(self, start: int, stop: int, column: int | slice, masked: bool = False) -> Floats:
        assert isinstance(column, int)
        values = self._as_stored(start * self._factor, stop * self._factor, self._layout.channels[column])
        if (is_value := np.isfinite(values)).any():
            values -= values[is_value].mean()
        if self._factor > 1:
            from scipy.signal import resample_poly

            values = resample_poly(values, 1, self._factor)
        if masked:
            values[~self.is_trusted(np.arange(start, stop) / self.rate_hz)] = np.nan
        return values

    def _as_stored(self, start: int, stop: int, channel: str) -> Floats:
        values = np.full(stop - start, np.nan, np.float32)
        if self._recording is None or channel not in self._recording.info.channel_names:
            return values
        column = self._recording.info.channel_names.index(channel)
        step = max(2_000_000 // self._recording.info.n_channels, 1)
        for run in range(
            max(self._ticks.searchsorted(start, "right") - 1, 0), self._ticks.searchsorted(stop)
        ):
            shift = int(self._firsts[run] - self._ticks[run])
            end = min(stop, int(self._firsts[run + 1]) - shift)
            for at in range(max(start, int(self._ticks[run])), end, step):
                piece = self._recording.read(at + shift, min(at + step, end) + shift)[:, column]
                values[at - start : at - start + len(piece)] = piece
        return values


class StoredSpectra(Spectra):
    """Computed only for what is in view, a little in each frame, and for a few seconds of each wide bin."""

    def __init__(self, signal: StoredSignal, n_seconds: int) -> None:
        super().__init__(signal, 0)
        self._n_seconds = n_seconds
        self._shown: _Spectrogram | None = None

    @property
    def is_whole(self) -> bool:
        return self._shown is None or self._shown.is_whole

    def forget(self) -> None:
        self._shown = None

    def history(self, column: int) -> History:
        def measure(second: int) -> Floats:
            start = round((second + 0.5 - SEGMENT_S / 2) * self._signal.rate_hz)
            return self.decibels(start, [column])

        if self._shown is None or self._shown.column != column:
            self._shown = _Spectrogram(column, self._n_seconds, measure)
        return self._shown


class _Spectrogram(History):
    def __init__(self, column: int, n_seconds: int, measure: Callable[[int], Floats]) -> None:
        self.column, self.is_whole = column, True
        self._measure, self._last_bins = measure, (0, n_seconds)
        self._decibels = np.zeros((n_seconds, N_ROWS), np.float16)
        self._is_known = np.zeros(n_seconds, bool)

    def between(self, start_s: float, stop_s: float, columns: int | slice = slice(None)) -> Series:
        first, last, bin_s = _bins(start_s, stop_s, len(self._is_known))
        per_bin = min(bin_s, _SEGMENTS_PER_BIN)
        seconds = np.arange(first, last, bin_s)[:, None] + np.arange(per_bin) * bin_s // per_bin
        seconds = np.minimum(seconds, len(self._is_known) - 1)
        has_time = frame_budget((first, last) != self._last_bins)
        self._last_bins = (first, last)
        # Every bin gets one segment before any gets a second.
        for second in seconds.T[~self._is_known[seconds.T]]:
            self._decibels[second], self._is_known[second] = self._measure(int(second)), True
            if not has_time():
                break
        is_known = self._is_known[seconds.ravel()]
        self.is_whole = bool(is_known.all())
        decibels = np.where(is_known[:, None], self._decibels[seconds.ravel()].astype(np.float32), np.nan)
        return Series(first, bin_s, _means(decibels, per_bin))
