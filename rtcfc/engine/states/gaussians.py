"""What each state looks like: a mean and a spread for each feature, fitted to labelled epochs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.engine.states.signs import EPOCH_S
from rtcfc.events.state_names import ACTIVE, DELTA, EMG, GAMMA, NREM, QUIET, REM, SIGMA, THETA_DELTA

THETA_DB = 2.5
"""Above this theta/delta ratio, theta dominates."""
NREM_THETA_DB = 0.5
"""No NREM that we have lies above this ratio."""

# Columns: delta, theta/delta, sigma, EMG, theta peak, gamma, HFO MI. Rounded from the scored day of
# Katsageorgiou et al. 2018, but for the last three of REM against active waking: Scheffzük et al. 2011.
_TYPICAL_SD = np.array([2.5, 3.0, 2.2, 1.5, 0.7, 1.2, 0.35])
_WAKE_FROM_NREM = np.array([-4.5, 0, -3.5, 4, 0, 0, 0])
_REM_FROM_NREM = np.array([-6.0, 2.0, -3.5, 0, 0, 0, 0])
_REM_FROM_ACTIVE = np.array([-1.0, 1.0, 0, 0, -1.5, -2.0, 0.6])
_GUESS_EPOCHS = 2
"""How many epochs those guesses are worth."""
_LEAST_WAKING_TONE_DB = 3
"""Above NREM. Without this, quiet waking takes in light NREM wherever the EMG is weak."""


@dataclass(frozen=True, eq=False)
class Gaussians:
    """Arrays are (state, feature). NaN marks a state that is not on offer, or a feature that is not used."""

    mean: Floats
    sd: Floats
    seconds: Floats
    """Per state, how much of it was seen. One that was not is a guess from the others."""
    certainty: float = 1.0
    """The probability that what was taken for NREM is NREM."""

    @cached_property
    def states(self) -> Bools:
        return np.asarray(np.isfinite(self.mean).any(axis=1))

    @cached_property
    def features(self) -> Bools:
        return np.asarray(np.isfinite(self.mean).any(axis=0))

    @cached_property
    def knows_sleep(self) -> bool:
        return bool(self.states[NREM] and self.certainty >= 0.9)

    @cached_property
    def worth(self) -> float:
        """0 until both waking and NREM are known. Then up to 3: for ten minutes of each, and two of REM."""
        seconds = np.array([self.seconds[:NREM].sum(), *self.seconds[NREM:]])
        if not self.knows_sleep or seconds[0] < 20 or seconds[1] < 60:
            return 0
        return float(np.minimum(seconds / [600, 600, 120], 1).sum())

    @cached_property
    def _range(self) -> tuple[Floats, Floats]:
        return np.fmin.reduce(self.mean - self.sd / 2), np.fmax.reduce(self.mean + self.sd / 2)

    def log_likelihoods(self, features: Floats) -> Floats:
        """Shaped (..., state, feature), with 0 for what is missing.

        A value beyond every state counts as the outermost one's; else the widest state would claim it.
        """
        low, high = self._range
        scores = (np.minimum(np.maximum(features, low), high)[..., None, :] - self.mean) / self.sd
        logs = -0.5 * scores**2 - np.log(self.sd)
        return np.where(np.isnan(logs), 0, logs)

    def distances(self, features: Floats) -> Floats:
        """From each state, in SDs, by the features that follow the gain. No waking is too lively."""
        scores = (features - self.mean) / np.fmax(self.sd, 1.5)
        scores[ACTIVE, EMG:] = np.minimum(scores[ACTIVE, EMG:], 0)
        scores[:, EMG] = scores[:, EMG].clip(-8, 8)  # Falling asleep can lower it by any amount.
        squares = np.fmax(scores[:, [DELTA, SIGMA, EMG, GAMMA]] ** 2, 0)  # A missing feature adds nothing.
        return np.where(self.states, np.sqrt(squares.sum(axis=1)), np.inf)

    def tells_rem_from_active(self, features: Bools) -> bool:
        """Whether both were seen for 20 s, and lie three SDs apart on these features."""
        scores = (self.mean[REM] - self.mean[ACTIVE]) / np.sqrt((self.sd[[REM, ACTIVE]] ** 2).mean(axis=0))
        return bool(np.nansum(scores[features] ** 2) >= 3**2 and self.seconds[[REM, ACTIVE]].min() >= 20)

    @cached_property
    def atonia_db(self) -> float:
        """The highest tone that REM may have: a third of the way from sleep to waking."""
        asleep_db = np.fmax(*self.mean[NREM:, EMG])
        return float(asleep_db + np.fmax(1, (self.mean[:NREM, EMG].mean() - asleep_db) / 3))


def fit(epochs: Floats, labels: Ints, certainty: float = 1.0) -> Gaussians:
    """`epochs` is shaped (epochs, features). With no NREM among the labels, no sleep is on offer."""
    measured = np.isfinite(epochs)
    members = (labels == np.arange(REM + 1)[:, None]).astype(float)
    values = np.where(measured, epochs, 0)
    counts = members @ measured
    sums = members @ values
    squares = members @ values**2
    with np.errstate(invalid="ignore"):
        seen = sums / counts
        awake = sums[:NREM].sum(axis=0) / counts[:NREM].sum(axis=0)
    mean = (sums + _GUESS_EPOCHS * _guess(seen, awake)) / (counts + _GUESS_EPOCHS)
    mean[:NREM, EMG] = np.fmax(mean[:NREM, EMG], mean[NREM, EMG] + _LEAST_WAKING_TONE_DB)
    scatter = squares - np.nan_to_num(seen) * sums
    sd = np.sqrt((scatter + _GUESS_EPOCHS * _TYPICAL_SD**2) / (counts + _GUESS_EPOCHS))
    offered = np.isfinite(mean[:, DELTA])
    mean[:, np.isnan(mean[offered]).any(axis=0)] = np.nan
    mean[~offered] = np.nan
    sd = np.where(np.isnan(mean), np.nan, np.maximum(sd, _TYPICAL_SD * 0.55))
    return Gaussians(mean, sd, members.sum(axis=1) * EPOCH_S, certainty)


def _guess(seen: Floats, awake: Floats) -> Floats:
    """Each state's likely mean, given the means of those that were seen."""
    nrem = seen[NREM]
    awake = _first_known(awake, nrem + _WAKE_FROM_NREM, seen[REM] - _REM_FROM_NREM + _WAKE_FROM_NREM)
    active, quiet = awake.copy(), awake.copy()
    active[THETA_DELTA] = max(awake[THETA_DELTA], THETA_DB + 3)
    quiet[THETA_DELTA] = min(awake[THETA_DELTA], THETA_DB - 3)
    active = _first_known(seen[ACTIVE], active)
    quiet = _first_known(seen[QUIET], quiet)
    if np.isnan(nrem[DELTA]):
        return np.array([active, quiet, nrem, seen[REM]])
    rem, from_nrem = active + _REM_FROM_ACTIVE, nrem + _REM_FROM_NREM
    rem[DELTA], rem[SIGMA] = min(rem[DELTA], from_nrem[DELTA]), (rem[SIGMA] + from_nrem[SIGMA]) / 2
    rem[THETA_DELTA] = np.nanmax([from_nrem[THETA_DELTA], seen[ACTIVE, THETA_DELTA] + 1, 0])
    rem[EMG] = nrem[EMG] - np.clip((active[EMG] - nrem[EMG]) / 5, 0.5, 2)  # NREM may be at the noise floor.
    if np.isfinite(rem[EMG]):
        # Atonia will tell. The fast features differ from site to site, so they wait until REM is seen.
        rem[EMG + 1 :] = active[EMG + 1 :]
    return np.array([active, quiet, nrem, rem])


def _first_known(values: Floats, *fallbacks: Floats) -> Floats:
    for fallback in fallbacks:
        values = np.where(np.isnan(values), fallback, values)
    return values
