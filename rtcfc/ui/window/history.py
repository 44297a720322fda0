"""A night of values in a fixed amount of memory."""

import math
from dataclasses import dataclass

import numpy as np

from rtcfc.arrays import Floats

SPANS_S = (60, 300, 1200, 7200, 21600, 86400)
N_BINS = 600
_SPARE_COLUMNS = 128
_MAX_DEPTH = 16
"""A narrow history keeps so many times its span, so that zooming into the past finds detail."""
_ROUNDING_MARGIN = 0.27
"""Of a step. It keeps times that were rounded to a sample from straddling two steps."""


@dataclass(frozen=True)
class Series:
    """Means over consecutive bins of time, on the first axis. NaN where a bin got no value."""

    start_s: float
    bin_s: float
    values: Floats

    @property
    def times_s(self) -> Floats:
        """Where each bin ends."""
        return self.start_s + self.bin_s * np.arange(1, len(self.values) + 1)


class History:
    """Takes `width` values every `step_s`, and keeps them once for each span, ever more coarsely."""

    def __init__(self, width: int, step_s: float) -> None:
        self._step_s = step_s
        self._tiers = [_Tier(width, math.ceil(span_s / N_BINS / step_s - 1e-9)) for span_s in SPANS_S]

    def add(self, time_s: float, values: Floats) -> None:
        """Note the values of the step that ends at `time_s`."""
        is_value = np.isfinite(values)
        filled = np.where(is_value, values, 0).astype(np.float32)
        step = self._step_ending(time_s)
        for tier in self._tiers:
            tier.add(step, filled, is_value)

    def between(self, start_s: float, stop_s: float, columns: int | slice = slice(None)) -> Series:
        """The finest record that still holds `start_s`, and spans the stretch in about `N_BINS`."""
        first_step = max(self._step_ending(start_s), 0)
        covering = (
            tier
            for tier, span_s in zip(self._tiers, SPANS_S, strict=True)
            if stop_s - start_s < span_s + 1 and first_step + 1 / self._step_s >= tier.oldest_step
        )
        tier = next(covering, self._tiers[-1])
        last = min(self._step_ending(stop_s) // tier.steps_per_bin, tier.newest)
        first = max(max(first_step, tier.oldest_step) // tier.steps_per_bin, last - N_BINS + 1)
        bins = np.arange(first, last + 1)
        sums = tier.sums[bins % tier.n_bins, columns]
        counts = tier.counts[bins % tier.n_bins, columns]
        bin_s = tier.steps_per_bin * self._step_s
        means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
        return Series((last + 1 - len(bins)) * bin_s, bin_s, means)

    def _step_ending(self, time_s: float) -> int:
        return math.ceil(time_s / self._step_s - _ROUNDING_MARGIN) - 1


class _Tier:
    """A ring of bins at one resolution."""

    def __init__(self, width: int, steps_per_bin: int) -> None:
        self.steps_per_bin = steps_per_bin
        self.newest = -1
        self.n_bins = N_BINS * min(max(_SPARE_COLUMNS // max(width, 1), 1), _MAX_DEPTH)
        # Unlike `zeros`, this takes the memory now and not in the course of the night.
        self.sums = np.full((self.n_bins, width), 0, np.float32)
        self.counts = np.full((self.n_bins, width), 0, np.uint16)

    @property
    def oldest_step(self) -> int:
        return (self.newest - self.n_bins + 1) * self.steps_per_bin

    def add(self, step: int, filled: Floats, is_value: np.ndarray) -> None:
        index = step // self.steps_per_bin
        if index > self.newest:
            reused = np.arange(max(self.newest + 1, index - self.n_bins + 1), index + 1) % self.n_bins
            self.sums[reused], self.counts[reused], self.newest = 0, 0, index
        if index > self.newest - self.n_bins and index >= 0:
            self.sums[index % self.n_bins] += filled
            self.counts[index % self.n_bins] += is_value
