"""Finds artefacts, muscle, discharges and saturation, by comparing each block with its usual levels.

A block's levels are in dB. They are its mean size and sharpness, and its power in five bands.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND, History
from rtcfc.engine.trust import thresholds as limit
from rtcfc.events import Fault
from rtcfc.trigger.detector import sharpness_lag

SIZE, SHARPNESS, THETA, SIGMA, BETA, FAST, TOP = range(7)
_SLOW_BANDS, _FAST_BANDS = slice(THETA, BETA + 1), slice(FAST, TOP + 1)
_SLOW_HZ = [np.linspace(5, 7.5, 2), np.linspace(13, 19, 3), np.linspace(24, 37.5, 4)]
_FAST_SHARES = [np.linspace(0.24, 0.42, 5), np.linspace(0.62, 0.98, 8)]
"""Of the highest frequency in use, so 110-190 Hz and 280-440 Hz at the usual working rate."""
_HIGHEST_HZ = 450
_MIN_MUSCLE_RATE_HZ = 240
"""At a lower rate the top of the spectrum is gamma."""
_SLOW_WINDOW_S = 0.3
_SMOOTHED_BLOCKS = 3
_RINGING_S = 0.45
_SAMPLE_LIMITS = np.array([[27], [20]], np.float32)
"""Where the straight line through the thresholds of an artefact meets the axes of size and sharpness."""
_HARMONICS_ALLOWANCE_DB = 4
"""The harmonics above 20 Hz need to rise by this much less than the rest of a discharge."""
_STIMULUS_ALLOWANCE_DB = 3
_HELD_BLOCKS = 3

_SEGMENT_SECONDS = 3
"""A segment ends a little before a whole second, so it touches three."""
_FIRST_SECONDS = 4
"""The usual level of a band means little until it rests on so many seconds."""
_RISE_DB, _FALL_DB = 0.2, 0.07
"""Steps for each second. Their ratio makes the usual level the upper quartile, which pauses hardly move."""
_FIRST_STEP_DB = 12.0
_FIRST_UNCERTAINTY_DB = 20.0
"""Divided by the seconds learnt. The first bursts of a channel that always has them are no discharge."""
_YOUNG_SECONDS = 20
_BURST_S, _BURST_ALLOWANCE_DB = 3, 8.0
"""For this long after a suppression, a discharge must rise by this much more."""
_MASKED_PACE = 0.15
"""A masked second teaches this much as fast, so a long meal or seizure does not become usual."""


class Findings(NamedTuple):
    """Shaped (blocks, channels)."""

    faults: Ints
    onsets: Ints
    """The faults that are confirmed in this block, and began in those before it."""
    is_suspect: Bools


class Episodes:
    """Joins the blocks in which a sign shows into episodes, for each channel."""

    def __init__(self, n_channels: int, hits_needed: float, miss_cost: float, pause_blocks: int) -> None:
        self._hits_needed, self._miss_cost, self._pause_blocks = hits_needed, miss_cost, pause_blocks
        self._score = np.zeros(n_channels)
        self._since_hit = np.full(n_channels, _HELD_BLOCKS + 1)
        self._since_sign = np.zeros(n_channels, int)
        self._is_on = np.zeros(n_channels, bool)
        self.is_idle = True

    def follow(self, is_hit: Bools, lingers: Bools) -> tuple[Bools, Bools, Bools]:
        """By block and channel: whether an episode is on, whether it begins, and whether one may be near."""
        is_on, begins, is_near = np.zeros((3, *is_hit.shape), bool)
        for block, hits in enumerate(is_hit):
            self._score = np.maximum(self._score + np.where(hits, 1, -self._miss_cost), 0)
            self._since_hit = np.where(hits, 0, self._since_hit + 1)
            self._since_sign = np.where(lingers[block], 0, self._since_sign + 1)
            begins[block] = (self._score >= self._hits_needed) & ~self._is_on
            self._is_on = begins[block] | (self._is_on & (self._since_sign <= self._pause_blocks))
            self._score[self._is_on] = 0
            is_on[block], is_near[block] = self._is_on, self._since_hit <= _HELD_BLOCKS
        self.is_idle = not (self._score.any() or is_on[-1].any() or is_near[-1].any())
        return is_on, begins, is_near


class TransientDetector:
    def __init__(self, rate_hz: float, usable_rates_hz: Floats) -> None:
        n_channels = len(usable_rates_hz)
        self._rate_hz = rate_hz
        self.lag = sharpness_lag(rate_hz)
        self._n_block = math.ceil(rate_hz / BLOCKS_PER_SECOND)
        self._averaging = np.full(self._n_block, 1 / self._n_block, np.float32)
        slow_taper = signal.windows.hann(max(round(_SLOW_WINDOW_S * rate_hz), self._n_block + 4) + 2)[1:-1]
        fast_taper = signal.windows.tukey(self._n_block + 2, 0.7)[1:-1]
        fast_hz = [shares * min(0.45 * rate_hz, _HIGHEST_HZ) for shares in _FAST_SHARES]
        self._probes = _probes(rate_hz, _SLOW_HZ, slow_taper), _probes(rate_hz, fast_hz, fast_taper)
        self._can_show_muscle = usable_rates_hz >= max(rate_hz, _MIN_MUSCLE_RATE_HZ)
        self._recent_powers = np.zeros((_SMOOTHED_BLOCKS - 1, 3, n_channels))
        self._artefact_until = np.zeros(n_channels, int)
        self._muscle = Episodes(n_channels, hits_needed=2.5, miss_cost=0.5, pause_blocks=2)
        self._discharges = Episodes(n_channels, hits_needed=9, miss_cost=0.5, pause_blocks=3)

        self._usual_db = np.zeros((TOP + 1, n_channels))
        self._n_learnt = np.zeros(n_channels)
        self._n_after_pause = np.zeros(n_channels, int)
        self._lowest_db = np.full(n_channels, np.inf)
        """The lowest level of the slow bands while the channel was young."""
        self._second_db: list[Floats] = []
        self._slow_db = np.full((_SEGMENT_SECONDS, n_channels), -np.inf)
        self._discharges_db = np.zeros((2, n_channels))
        self._confirmed_db = np.full(n_channels, -np.inf)
        """The level of the slow bands when the channel last showed a brain."""
        self._publish()

    def check(
        self, centred: History, edges: Ints, is_judged: Bools, is_blanked: Bools, is_stimulated: Bools
    ) -> Findings | None:
        """Judge the newest blocks. The masks are shaped (blocks, channels). None if all is as usual."""
        levels_db, peaks = self._measure(centred, edges)
        self._second_db.append(levels_db[edges[1:] - edges[:-1] >= self._n_block - 1])
        rises_db = (levels_db - self._usual_db).transpose(1, 0, 2)
        size, sharpness = peaks / self._usual_sizes[:, None]
        is_sharp = limit.ARTEFACT_SHARPNESS.exceeded_by(sharpness) | limit.ARTEFACT_RISE.exceeded_by(
            rises_db[BETA]
        )
        is_artefact = limit.ARTEFACT_SIZE.exceeded_by(size) & is_sharp
        is_artefact |= limit.EXTREME_SIZE.exceeded_by(size) | limit.EXTREME_SHARPNESS.exceeded_by(sharpness)
        discharge_db = _discharge_db(*rises_db[_SLOW_BANDS]) - self._uncertainty_db
        if is_stimulated.any():
            # Our own stimulus raises the slow bands too, but the fast ones more. It may also cause a seizure.
            beyond_db = np.minimum(
                discharge_db - _STIMULUS_ALLOWANCE_DB,
                discharge_db - rises_db[FAST] + limit.DISCHARGE_LINGERS.value,
            )
            discharge_db = np.where(is_stimulated, beyond_db, discharge_db)
        is_discharge = limit.DISCHARGE_RISE.exceeded_by(discharge_db)
        is_muscle = limit.MUSCLE_RISE.exceeded_by(rises_db[TOP])
        is_silent = limit.SILENCE.undercut_by(np.maximum(rises_db[BETA], rises_db[FAST]))
        slow_db = levels_db[:, THETA] + levels_db[:, SIGMA] + levels_db[:, BETA]
        has_collapsed = limit.COLLAPSE.undercut_by(slow_db / 3 - self._confirmed_db)
        is_unusual = is_artefact | is_discharge | is_muscle | is_silent | has_collapsed
        if self._muscle.is_idle and self._discharges.is_idle and not is_unusual.any():
            return None

        is_known = is_judged & (self._n_learnt >= _FIRST_SECONDS)
        faults, onsets = np.zeros((2, *is_judged.shape), np.uint8)
        is_suspect = has_collapsed
        # An artefact rings in the slow bands for as long as their window.
        artefact_until = np.maximum.accumulate(np.where(is_artefact, edges[1:, None], self._artefact_until))
        self._artefact_until = artefact_until[-1]
        is_discharge &= edges[1:, None] - artefact_until > _RINGING_S * self._rate_hz
        is_undisturbed = is_known & ~is_stimulated
        is_muscle = self._is_muscle(is_muscle & is_undisturbed, rises_db, centred, edges)
        discharge_lingers = is_known & limit.DISCHARGE_LINGERS.exceeded_by(discharge_db)
        muscle_lingers = is_undisturbed & limit.MUSCLE_LINGERS.exceeded_by(rises_db[TOP])
        for fault, episodes, is_hit, lingers in [
            (Fault.SPIKE_WAVE, self._discharges, is_discharge & is_known, discharge_lingers),
            (Fault.MUSCLE, self._muscle, is_muscle, muscle_lingers),
        ]:
            if is_hit.any() or not episodes.is_idle:
                is_on, begins, is_near = episodes.follow(is_hit, lingers)
                # Muscle on top of a discharge, or a jump in gain, is not just one of the two.
                faults[is_on] = np.where(faults[is_on], Fault.ARTEFACT, fault)
                onsets[begins] = fault
                is_suspect |= is_near
        # At a low rate muscle shows only so: a discharge never raises the top of the spectrum most.
        is_noise = ~self._can_show_muscle & (rises_db[TOP] > discharge_db)
        faults[is_noise & (faults == Fault.SPIKE_WAVE)] = Fault.MUSCLE
        onsets[is_noise & (onsets == Fault.SPIKE_WAVE)] = Fault.MUSCLE
        faults[is_silent & is_undisturbed & limit.WAVE_GOES_ON.exceeded_by(rises_db[SIZE])] = Fault.CLIPPED
        faults[is_artefact & is_judged & ~is_blanked & (faults == 0)] = Fault.ARTEFACT
        return Findings(faults, onsets, is_suspect)

    def end_second(self, is_live: Bools, is_masked: Bools) -> None:
        """Move the usual levels of the live channels towards those of the second that has ended."""
        ordered_db = np.sort(np.concatenate(self._second_db), axis=0)
        self._second_db = []
        if len(ordered_db) < BLOCKS_PER_SECOND // 2:
            return  # A gap has taken most of this second.
        median_db = ordered_db[len(ordered_db) // 2]
        self._slow_db[:-1] = self._slow_db[1:]
        self._slow_db[-1] = median_db[_SLOW_BANDS].sum(axis=0) / 3
        self._n_learnt += is_live
        first_step_db = _FIRST_STEP_DB / np.maximum(self._n_learnt, 1) ** 1.25
        change_db = median_db - self._usual_db
        self._discharges_db[0] = self._discharges_db[1]
        self._discharges_db[1] = _discharge_db(*change_db[_SLOW_BANDS]) * (self._n_learnt > _FIRST_SECONDS)
        is_masked = is_masked | (self._discharges_db[1] > limit.FAINT_DISCHARGE.value)
        # The pauses of burst suppression are not what is usual, and the bursts that end them are.
        is_young = self._n_learnt <= _YOUNG_SECONDS
        self._lowest_db = np.where(
            is_young & is_live, np.minimum(self._lowest_db, self._slow_db[-1]), self._lowest_db
        )
        is_suppressed = self._slow_db[-1] < self._lowest_db + limit.COLLAPSE.value / 2
        is_suppressed &= is_live & (change_db[_SLOW_BANDS].sum(axis=0) / 3 < limit.COLLAPSE.value)
        self._n_after_pause = np.where(is_suppressed, _BURST_S, self._n_after_pause - 1)
        pace = np.where(
            is_masked & (self._n_after_pause <= 0) & (self._n_learnt > 2 * _FIRST_SECONDS), _MASKED_PACE, 1
        )
        step_db = np.minimum(change_db, np.maximum(_RISE_DB, first_step_db) * pace)
        step_db = np.maximum(step_db, -np.maximum(_FALL_DB, first_step_db / 2))
        self._usual_db += (is_live & ~is_suppressed) * np.where(self._n_learnt == 1, change_db, step_db)
        self._publish()

    @property
    def discharge_db(self) -> Floats:
        """The rise that marks a discharge, as far as it held through the last two seconds."""
        held_db: Floats = self._discharges_db.min(axis=0)
        return held_db

    @property
    def is_new(self) -> Bools:
        """Whether the usual levels are still being learnt."""
        return self._n_learnt < _FIRST_SECONDS

    @property
    def has_collapsed(self) -> Bools:
        """Whether the last second lay far below the level at which the channel last showed a brain."""
        return limit.COLLAPSE.undercut_by(self._slow_db[-1] - self._confirmed_db)

    def confirm(self, channels: Ints) -> None:
        """These channels show a brain at their present level, however low that is."""
        usual_db = self._usual_db[_SLOW_BANDS].sum(axis=0) / 3
        self._confirmed_db[channels] = np.minimum(self._slow_db.max(axis=0), usual_db)[channels]

    def relearn(self, channels: Ints) -> None:
        self._n_learnt[channels] = 0
        self._confirmed_db[channels], self._lowest_db[channels] = -np.inf, np.inf
        self._publish()

    def _publish(self) -> None:
        sizes = 10 ** (self._usual_db[: SHARPNESS + 1] / 20)
        self._usual_sizes = np.where(self._n_learnt > 0, sizes, np.inf).astype(np.float32)
        self._uncertainty_db = _FIRST_UNCERTAINTY_DB / np.maximum(self._n_learnt, 1)
        self._uncertainty_db += _BURST_ALLOWANCE_DB * (self._n_after_pause > 0)
        self.sample_limits: Floats = _SAMPLE_LIMITS * self._usual_sizes
        """The largest size and the largest sharpness of a normal sample, shaped (2, channels)."""

    def _measure(self, centred: History, edges: Ints) -> tuple[Floats, Floats]:
        """Levels, shaped (blocks, 7, channels), and peaks of size and sharpness, (2, blocks, channels)."""
        n_window, n_block, lag = self._probes[0][0].shape[1], self._n_block, self.lag
        recent = centred.read(edges[1] - n_window, edges[-1])
        ends = (edges[1:] - edges[1] + n_window).tolist()
        powers = np.empty((len(ends), TOP + 1, recent.shape[1]))
        for bands, (probes, band_sums) in zip((_SLOW_BANDS, _FAST_BANDS), self._probes, strict=True):
            projections = np.array([probes @ recent[end - probes.shape[1] : end] for end in ends], float)
            powers[:, bands] = band_sums @ projections**2
        slow = np.concatenate([self._recent_powers, powers[:, _SLOW_BANDS]])
        self._recent_powers = slow[1 - _SMOOTHED_BLOCKS :]
        powers[:, _SLOW_BANDS] = slow[2:] + slow[1:-1] + slow[:-2]

        recent = recent[n_window - n_block - 2 * lag :]
        sizes: Floats = np.empty((2, len(recent) - 2 * lag, recent.shape[1]), np.float32)
        slopes = recent[lag:] - recent[:-lag]
        np.abs(recent[2 * lag :], out=sizes[SIZE])
        np.abs(np.subtract(slopes[lag:], slopes[:-lag], out=sizes[SHARPNESS]), out=sizes[SHARPNESS])
        if sizes.shape[1] != len(ends) * n_block:
            # At a fractional rate, a short block borrows a sample from the one before.
            sizes = sizes[:, (edges[1:, None] - edges[1] + np.arange(n_block)).ravel()]
        sizes = sizes.reshape(2, len(ends), n_block, -1)
        powers[:, :THETA] = (self._averaging @ sizes).transpose(1, 0, 2)
        powers[:, :THETA] **= 2
        return 10 * np.log10(powers + 1e-60), sizes.max(axis=2)

    def _is_muscle(self, has_risen: Bools, rises_db: Floats, centred: History, edges: Ints) -> Bools:
        """Muscle raises the top of the spectrum most. Ripples and bursts do not, and spikes are brief."""
        is_muscle = has_risen & self._can_show_muscle & limit.MUSCLE_MATTERS.exceeded_by(rises_db[FAST])
        is_muscle &= rises_db[TOP] > rises_db[FAST] - limit.MUSCLE_MATTERS.value
        is_muscle &= rises_db[TOP] > rises_db[BETA] + limit.MUSCLE_MATTERS.value
        for block in np.flatnonzero(is_muscle.any(axis=1)):
            columns = np.flatnonzero(is_muscle[block])
            stop = edges[block + 1]
            samples = centred.read(stop - 2 * self._n_block, stop)[:, columns].astype(float)
            curvature = samples[2:] - 2 * samples[1:-1] + samples[:-2]
            squares = curvature * curvature
            skew = (squares * curvature).mean(axis=0) / (squares.mean(axis=0) ** 1.5 + 1e-90)
            kurtosis = (squares * squares).mean(axis=0) / (squares.mean(axis=0) ** 2 + 1e-120)
            are_spikes = limit.UNIT_SPIKES.exceeded_by(np.abs(skew)) | limit.SPARSE_SPIKES.exceeded_by(
                kurtosis
            )
            is_muscle[block, columns] = ~are_spikes
        return is_muscle


def _discharge_db(theta_db: Floats, sigma_db: Floats, beta_db: Floats) -> Floats:
    """The rise that two of the three bands reach. A spindle or a burst of beta raises only one."""
    middle_db = np.maximum(
        np.minimum(theta_db, sigma_db), np.minimum(np.maximum(theta_db, sigma_db), beta_db)
    )
    return np.minimum(middle_db, beta_db + _HARMONICS_ALLOWANCE_DB)


def _probes(rate_hz: float, bands_hz: Sequence[Floats], taper: Floats) -> tuple[Floats, Floats]:
    """Tapered cosines and sines at each band's frequencies, one to a row; and what sums the rows by band."""
    waves = np.exp(2j * np.pi * np.outer(np.concatenate(bands_hz), np.arange(len(taper))) / rate_hz) * taper
    waves -= np.outer(waves.sum(axis=1), taper / taper.sum())  # An offset must not leak in.
    band_sums = np.repeat(np.eye(len(bands_hz)), [len(hz) for hz in bands_hz], axis=1)
    return np.vstack([waves.real, waves.imag]).astype(np.float32), np.tile(band_sums, 2)
