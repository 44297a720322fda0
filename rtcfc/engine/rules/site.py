"""The recent signal at one rule's channel: whether it is clean, and its exact phase in hindsight."""

import math

import numpy as np
from scipy import signal

from rtcfc.arrays import Band, Floats
from rtcfc.engine.dsp.conditioner import Block, BlockVerdict
from rtcfc.engine.dsp.filters import analytic_kernel
from rtcfc.engine.dsp.history import History
from rtcfc.engine.dsp.predictor import PhasePredictor
from rtcfc.events import Fault
from rtcfc.trigger.detector import find_abnormal, sharpness_lag

_SPARE_S = 3.0
"""Kept beyond the filter's length: a batch of examples, and the wait for a trigger's edge."""


class Site:
    def __init__(
        self, columns: list[int], rate_hz: float, band_hz: Band, predictor: PhasePredictor, max_horizon: int
    ) -> None:
        """The first of `columns` is that of the phase. The rule also needs the others to be trusted."""
        self.column = columns[0]
        self.normal = (math.nan, math.nan, math.nan)
        """As `Permit.normal`."""
        self.began = 0
        """The first sample after the last gap."""
        self._columns = columns
        self._rate_hz = rate_hz
        self._faults = [Fault.NONE] * len(columns)
        self._is_suspect = False
        self._predictor = predictor
        self._max_horizon = max_horizon
        kernel = analytic_kernel(rate_hz, band_hz)
        self._kernel = kernel - kernel.mean()  # It is then blind to the offset, which is still in the signal.
        self._reach = len(kernel) // 2
        self._n_kept = len(kernel) + max_horizon + math.ceil(_SPARE_S * rate_hz)
        self._signal = History(self._n_kept, 1)
        self._is_good = History(self._n_kept, 1)
        self._good_from = 0
        self._next_batch = self._reach

    @property
    def stop(self) -> int:
        return self._signal.stop

    @property
    def is_clean(self) -> bool:
        """Whether a decision may rest on the newest samples."""
        return not self._is_suspect and self._good_from <= self.stop - self._predictor.n_taps

    def restart(self, next_sample: int) -> None:
        self._signal.restart(next_sample)
        self._is_good.restart(next_sample)
        self.began = self._good_from = next_sample
        self._next_batch = next_sample + self._reach
        self._predictor.forget_errors()

    def add(self, block: Block, verdict: BlockVerdict) -> float | None:
        """Take the next block, blanked. If its verdict also condemns earlier signal, return from when."""
        column = self.column
        self._signal.append(block.samples[:, column : column + 1])
        self.normal = (
            float(verdict.offsets[column]),
            float(verdict.max_size[column]),
            float(verdict.max_sharpness[column]),
        )
        before = self._faults
        self._faults = [Fault(fault) for fault in verdict.faults[self._columns].tolist()]
        self._judge(block, verdict)
        unnoticed_s = [
            0.0 if new == old else new.unnoticed_s for new, old in zip(self._faults, before, strict=True)
        ]
        if unnoticed_s[0]:
            self.discard_since(block.start / self._rate_hz - unnoticed_s[0])
        return block.start / self._rate_hz - max(unnoticed_s) if any(unnoticed_s) else None

    def discard_since(self, time_s: float) -> None:
        """The signal from then until now was not the animal's alone, so nothing may be fitted to it."""
        self._predictor.discard_since(round(time_s * self._rate_hz))
        self._next_batch = max(self._next_batch, self.stop + self._reach)

    def train(self, horizon: int) -> None:
        """Give the predictor its next second of examples, if their exact phase is known by now."""
        start, reach = self._next_batch, self._reach
        stop = start + round(self._rate_hz)
        end = stop + self._max_horizon + reach
        if end > self.stop:
            return
        self._next_batch = stop
        is_good = self._is_good.read(start - reach, end)[:, 0] > 0
        n_bad = np.concatenate([[0], np.cumsum(~is_good)])
        is_usable = n_bad[: stop - start] == n_bad[start - stop :]
        if is_usable.any():
            samples = self._read(start - reach, end)
            samples = np.where(is_good, samples - samples[is_good].mean(), 0)
            exact = signal.fftconvolve(samples, self._kernel, "valid")
            recent = samples[reach + 1 - self._predictor.n_taps : reach + stop - start]
            self._predictor.train(recent, exact, is_usable, horizon, end)

    def knows_phase_at(self, time_s: float) -> bool:
        return round(time_s * self._rate_hz) + self._reach + 1 < self.stop

    def phase_deg_at(self, time_s: float) -> float | None:
        """The zero-phase filter's phase, unless a fault or a gap is within its reach."""
        sample, fraction = divmod(time_s * self._rate_hz, 1)
        start, stop = int(sample) - self._reach, int(sample) + self._reach + 2
        is_kept = max(self.began, self.stop - self._n_kept) <= start and stop <= self.stop
        if not (is_kept and self._is_good.read(start, stop).all()):
            return None
        before, after = np.convolve(self._read(start, stop), self._kernel, "valid")
        return float(np.angle(before + fraction * (after - before), deg=True))

    def _judge(self, block: Block, verdict: BlockVerdict) -> None:
        fault, *others = self._faults
        self._is_suspect = (
            any(other not in (fault, Fault.NONE, Fault.BLANKED) for other in others)
            or bool(verdict.is_suspect[self._columns].any())
            or (block.hidden is not None and bool(block.hidden[self.column]))
        )
        # Blanking has taken out the stimulus, but the conditioner does not look at the rest of such a block.
        is_good = fault == Fault.NONE or (fault == Fault.BLANKED and not self._has_abnormal_sample(block))
        if not is_good:
            self._good_from = block.stop
        self._is_good.append(np.full((len(block.samples), 1), is_good, np.float32))

    def _has_abnormal_sample(self, block: Block) -> bool:
        lag = sharpness_lag(self._rate_hz)
        samples = self._signal.read(block.start - 2 * lag, block.stop).T
        return bool(find_abnormal(samples, np.array([self.normal]), lag).any())

    def _read(self, start: int, stop: int) -> Floats:
        return self._signal.read(start, stop)[:, 0].astype(float)
