"""Running power spectra, for the spectrogram."""

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.engine.dsp.spectrum import frequencies, periodogram
from rtcfc.ui.window.history import History
from rtcfc.ui.window.recent_signal import RecentSignal

LOWEST_HZ, HIGHEST_HZ = 1.0, 200.0
N_ROWS = 96
SEGMENT_S, STEP_S = 2.0, 0.5
MAX_FOLLOWED = 16


class Spectra:
    """Power per octave on a logarithmic frequency scale, where theta and gamma both stand out from 1/f.

    Follows the first channels, and then those that were looked at last.
    """

    def __init__(self, signal: RecentSignal, n_channels: int) -> None:
        self._signal = signal
        self.edges_hz = np.geomspace(LOWEST_HZ, min(HIGHEST_HZ, signal.rate_hz / 2), N_ROWS + 1)
        self._n_samples = round(SEGMENT_S * signal.rate_hz)
        self._rows = self._row_weights()
        self._next_step = 1
        first = reversed(range(min(n_channels, MAX_FOLLOWED)))
        self._followed = {column: History(N_ROWS, STEP_S) for column in first}

    def advance(self) -> None:
        for step in self._steps(self._next_step):
            self._add(step, self._followed)
            self._next_step = step + 1

    def history(self, column: int) -> History:
        history = self._followed.pop(column, None)
        if history is None:
            history = History(N_ROWS, STEP_S)
            for step in self._steps(1):
                self._add(step, {column: history})
        self._followed[column] = history
        if len(self._followed) > MAX_FOLLOWED:
            del self._followed[next(iter(self._followed))]
        return history

    def _steps(self, first: int) -> range:
        """The steps from `first` on whose segments are in memory."""
        samples_per_step = STEP_S * self._signal.rate_hz
        last = int((self._signal.stop - self._n_samples / 2 - 1) / samples_per_step + 0.5)
        return range(max(first, int(self._signal.start / samples_per_step)), last + 1)

    def _add(self, step: int, histories: dict[int, History]) -> None:
        start = round((step - 0.5) * STEP_S * self._signal.rate_hz) - self._n_samples // 2
        for history, row in zip(histories.values(), self.decibels(start, list(histories)), strict=True):
            history.add(step * STEP_S, row)

    def decibels(self, start: int, columns: list[int]) -> Floats:
        """A row for each channel, of the segment that begins at this sample."""
        segments = np.array([self._signal.read(start, start + self._n_samples, c) for c in columns])
        with np.errstate(invalid="ignore", over="ignore"):
            power = periodogram(segments, self._signal.rate_hz, n_bins=len(self._rows)) @ self._rows
        # In dB before averaging over time, so that one artefact does not light up a whole column.
        decibels: Floats = 10 * np.log10(np.where(power > 0, power, np.nan))
        return decibels

    def _row_weights(self) -> np.ndarray:
        """Averages Fourier bins into rows, or interpolates where a row is narrower than a bin."""
        bins_hz = frequencies(self._n_samples, self._signal.rate_hz, 1.2 * HIGHEST_HZ)
        centres_hz = np.sqrt(self.edges_hz[1:] * self.edges_hz[:-1])
        reach_hz = np.maximum(np.diff(self.edges_hz), bins_hz[1])
        weights = np.maximum(1 - np.abs(bins_hz[:, None] - centres_hz) / reach_hz, 0)
        per_octave: np.ndarray = weights / weights.sum(axis=0) * centres_hz * np.log(2)
        return per_octave
