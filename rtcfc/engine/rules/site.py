"""The recent signal at one rule's channel: whether it can be trusted, and its phase, now and in hindsight."""

import math

import numpy as np
from scipy import signal

from rtcfc.arrays import Band, Complexes, Floats
from rtcfc.engine.dsp.conditioner import Conditioner
from rtcfc.engine.dsp.filters import analytic_kernel
from rtcfc.engine.dsp.history import History
from rtcfc.engine.dsp.predictor import PhasePredictor
from rtcfc.engine.rules.fading import FadeWatch
from rtcfc.events import Fault
from rtcfc.sampling.blanking import Blanker

_FLAT_SAMPLES = 5
_SPARE_S = 3.0
_LONGEST_BLANK_S, _LONGEST_BLANK_FOR_PHASE_S = 0.1, 0.004
"""Further into a blank than this, too little is known of the signal to decide on."""


class Site:
    def __init__(
        self,
        conditioner: Conditioner,
        blanker: Blanker,
        columns: list[int],
        rate_hz: float,
        band_hz: Band,
        predictor: PhasePredictor,
        max_horizon: int,
    ) -> None:
        """`columns` are those of the phase and of the amplitude, which may be the same."""
        self._conditioner, self._columns, self._rate_hz = conditioner, columns, rate_hz
        self._blanker, self.column = blanker, columns[0]
        self._own = slice(self.column, self.column + 1)
        self._faults = [Fault.NONE] * len(columns)
        self._fading, self._is_wary = FadeWatch(), False
        self._predictor, self._max_horizon = predictor, max_horizon
        kernel = analytic_kernel(rate_hz, band_hz)
        self._kernel = kernel - kernel.mean()  # blind to the offset, which is still in the signal
        self._reach = len(kernel) // 2
        self._n_kept = len(kernel) + max_horizon + math.ceil(_SPARE_S * rate_hz)
        self._signal = History(self._n_kept, 1)
        self._is_good = History(self._n_kept, 1)
        """Reaches to the end of the last whole block."""
        self.began = self._good_from = 0
        self._next_lesson = self._reach

    @property
    def stop(self) -> int:
        return self._signal.stop

    def feed(self, samples: Floats, start_sample: int) -> None:
        if start_sample != self.stop:
            self.restart(start_sample)
        self._signal.append(samples[:, self._own])

    def restart(self, next_sample: int) -> None:
        self._signal.restart(next_sample)
        self._is_good.restart(next_sample)
        self.began = next_sample
        self._next_lesson = next_sample + self._reach
        self._predictor.distrust()

    def end_block(self) -> float | None:
        """Take the verdict on the block that has been judged. If it reaches back, return to which time."""
        start, stop, before = self._is_good.stop, self._conditioner.centred.stop, self._faults
        if start >= stop:
            return None
        self._faults = [Fault(fault) for fault in self._conditioner.faults[self._columns].tolist()]
        fault, amplitude_fault = self._faults
        self._is_wary = amplitude_fault not in (fault, Fault.NONE, Fault.BLANKED) or bool(
            self._conditioner.judge.is_wary[self._columns].any()
        )
        # Blanking has taken out the stimulus, but the conditioner does not look at the rest of such a block.
        is_good = fault == Fault.NONE or (fault == Fault.BLANKED and not self._has_artefact(start, stop))
        if is_good:
            mean = float(self._signal.read(start, stop).mean())
            self._is_wary |= self._fading.wants_break(mean, is_blanked=fault == Fault.BLANKED)
        self._is_good.append(np.full((stop - start, 1), is_good, np.float32))
        self._good_from = self._good_from if is_good else stop
        unnoticed_s = [new.unnoticed_s * (new != old) for new, old in zip(self._faults, before, strict=True)]
        if unnoticed_s[0]:
            self.unlearn(start / self._rate_hz - unnoticed_s[0])
        return start / self._rate_hz - max(unnoticed_s) if any(unnoticed_s) else None

    def unlearn(self, since_s: float) -> None:
        """The signal from then until now was not the animal's alone, so it must teach nothing."""
        self._predictor.unlearn(round(since_s * self._rate_hz))
        self._next_lesson = max(self._next_lesson, self.stop + self._reach)

    def is_clean(self, stop: int, *, for_phase: bool = False) -> bool:
        """Whether a decision may rest on the samples before `stop`, which may be in an unfinished block."""
        judged, held_s = self._is_good.stop, self._blanker.held_s(self.column, stop)
        return (
            not self._is_wary
            and held_s <= (_LONGEST_BLANK_FOR_PHASE_S if for_phase else _LONGEST_BLANK_S)
            and self._was_good(min(stop - self._predictor.n_taps, judged - 1), judged)
            and bool(held_s or len(set(self._signal.read(stop - _FLAT_SAMPLES, stop)[:, 0].tolist())) > 1)
            and not (stop > judged and self._has_artefact(judged, stop))
        )

    def estimates(self, start: int) -> Complexes:
        """The predictor's output for each sample from `start` on."""
        return self._predictor.predict(self._read(start + 1 - self._predictor.n_taps, self.stop))

    def teach(self, horizon: int) -> None:
        """Give the predictor its next second of examples, if their exact phase is known by now."""
        start, reach = self._next_lesson, self._reach
        stop = start + round(self._rate_hz)
        end = stop + self._max_horizon + reach
        if end > self._is_good.stop:
            return
        self._next_lesson = stop
        is_good = self._is_good.read(start - reach, end)[:, 0] > 0
        n_bad = np.concatenate([[0], np.cumsum(~is_good)])
        is_usable = n_bad[: stop - start] == n_bad[start - stop :]
        if is_usable.any():
            samples = self._read(start - reach, end)
            samples = np.where(is_good, samples - samples[is_good].mean(), 0)
            exact = signal.fftconvolve(samples, self._kernel, "valid")
            recent = samples[reach + 1 - self._predictor.n_taps : reach + stop - start]
            self._predictor.learn(recent, exact, is_usable, horizon, end)

    def knows_phase_at(self, time_s: float) -> bool:
        return round(time_s * self._rate_hz) + self._reach + 1 < self._is_good.stop

    def phase_deg_at(self, time_s: float) -> float | None:
        """The zero-phase filter's phase, unless a fault or a gap is within its reach."""
        sample, fraction = divmod(time_s * self._rate_hz, 1)
        start, stop = int(sample) - self._reach, int(sample) + self._reach + 2
        if not self._was_good(start, stop):
            return None
        before, after = np.convolve(self._read(start, stop), self._kernel, "valid")
        return float(np.angle(before + fraction * (after - before), deg=True))

    def _was_good(self, start: int, stop: int) -> bool:
        is_kept = max(self.began, self.stop - self._n_kept) <= start and stop <= self._is_good.stop
        return is_kept and (start >= self._good_from or bool(self._is_good.read(start, stop).all()))

    def _has_artefact(self, start: int, stop: int) -> bool:
        knocks = self._conditioner.judge.knocks
        samples = self._signal.read(start - 2 * knocks.lag, stop) - self._conditioner.offsets[self.column]
        peaks = knocks.sizes(samples).max(axis=1)
        return not math.isfinite(peaks.item(1)) or bool(knocks.is_knock(peaks, self._own).item())

    def _read(self, start: int, stop: int) -> Floats:
        return self._signal.read(start, stop)[:, 0].astype(float)
