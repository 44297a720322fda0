"""Recognises NREM in an animal that has never been seen, by signs that hold at any gain.

Each sign adds to the log odds that the sleepiest epochs so far are NREM. The weights were rounded from a
logistic regression, and then shifted against calling waking sleep: see docs/validation.md.
"""

import numpy as np
from scipy.ndimage import binary_dilation, median_filter
from scipy.special import expit

from rtcfc.arrays import Bools, Floats
from rtcfc.events.state_names import DELTA, EMG, GAMMA, SIGMA

EPOCH_S = 4
SUSTAINED = 7
"""Epochs. Three quarters of the NREM bouts in the MSSV hypnograms last this long."""
MOVEMENT_DB = 2
"""A rise in tone that shows waking, even in the weakest EMG that we have."""

WEIGHTS = {
    "theta": -1.1,  # theta dominates in the candidate epochs
    "few_epochs": -6,
    "emg_sd": -10,  # tone varies within an epoch
    "emg_steps": -4.8,  # tone varies from one epoch to the next
    "emg_skewness": 2.1,  # tone rests on a floor, and rises from it
    "slow_wave_drop": 1.7,  # slow waves shrink during those rises
    "no_emg": -0.7,
    "flat_spectrum": -2,
    "more_delta": 1.2,  # than in the other epochs
    "more_sigma": 0.4,
}
STILL_DB = 0.6
"""The usual step in tone from one epoch to the next is 0.2 to 0.6 dB in NREM, and 0.8 to 3 in waking."""
_TONE_NOISE_DB = 0.6
"""Within an epoch of NREM, tone varies by up to this much, which is the noise of the measure."""
_SLOW_MARGIN_DB, _TONE_MARGIN_DB, _THETA_MARGIN_DB = 2, 2.5, 4
"""About an SD of NREM, and two for theta."""
_SUSPECT_THETA_DB = 1.5
"""A theta/delta ratio above this counts against NREM."""
_FEWEST_CANDIDATES = 3


def trend_of(values: Floats, span: int = SUSTAINED) -> Floats:
    """A running median, whose holes are bridged."""
    measured = np.flatnonzero(np.isfinite(values))
    if len(measured) <= span // 2:
        return np.full(len(values), np.median(values[measured]) if len(measured) else np.nan)
    bridged = np.interp(np.arange(len(values)), measured, values[measured])
    return np.asarray(median_filter(bridged, span, mode="mirror"))


def find_nrem(rows: Floats) -> tuple[Bools, float]:
    """The epochs most like NREM, and the probability that they are. `rows` are grouped in epochs."""
    is_candidate, signs = signs_of_sleep(rows)
    log_odds = sum(WEIGHTS[name] * size for name, size in signs.items())
    return is_candidate, float(expit(log_odds))


def signs_of_sleep(rows: Floats) -> tuple[Bools, dict[str, float]]:
    """The epochs most like NREM, and the size of each sign in them.

    Sizes are clipped to the range that the regression saw, so that no one sign decides.
    """
    epochs = rows.mean(axis=1)
    delta, theta, sigma, tone = map(trend_of, epochs.T[: EMG + 1])
    is_candidate = _sleepiest((delta + sigma) / 2, theta, np.nan_to_num(tone))
    n_candidates = is_candidate.sum()
    if n_candidates < _FEWEST_CANDIDATES:
        return np.zeros_like(is_candidate), {}
    signs = {
        "theta": np.clip(np.median(theta[is_candidate]) - _SUSPECT_THETA_DB, 0, 6),
        "few_epochs": 1 / n_candidates,
    }
    has_tone = np.isfinite(epochs[:, EMG])
    if has_tone[is_candidate].mean() > 0.5:
        return is_candidate, signs | _signs_in_muscle(rows[has_tone], is_candidate[has_tone])
    gamma = trend_of(epochs[:, GAMMA])
    return is_candidate, signs | _signs_in_spectrum(delta, sigma, gamma, is_candidate)


def _sleepiest(slow_db: Floats, theta_db: Floats, tone_db: Floats) -> Bools:
    """The epochs near the cluster with the largest slow waves and the least tone."""
    # Tone varies twice as much as slow waves do.
    in_cluster = _upper_cluster(slow_db - tone_db / 2)
    has_slow_waves = slow_db > np.median(slow_db[in_cluster]) - _SLOW_MARGIN_DB
    has_low_tone = tone_db < np.median(tone_db[in_cluster]) + _TONE_MARGIN_DB
    has_little_theta = theta_db < np.median(theta_db[in_cluster]) + _THETA_MARGIN_DB
    return np.asarray(has_slow_waves & has_low_tone & has_little_theta)


def _signs_in_muscle(rows: Floats, is_candidate: Bools) -> dict[str, float]:
    """A sleeper lies still. Its tone rests on a floor with brief rises, and its slow waves then drop."""
    epochs = rows.mean(axis=1)
    tone = epochs[:, EMG]
    slow = (epochs[:, DELTA] + epochs[:, SIGMA]) / 2
    sd_db = np.median(rows[is_candidate, :, EMG].std(axis=1))
    step_db = np.median(abs(np.diff(tone, prepend=tone[1]))[is_candidate])
    is_near = binary_dilation(is_candidate, iterations=2)
    swings = (tone - trend_of(tone, 2 * SUSTAINED + 1))[is_near]
    skewness = np.mean((swings - swings.mean()) ** 3) / (swings.std() + 1e-6) ** 3
    is_raised = tone > np.median(tone[is_candidate]) + MOVEMENT_DB
    drop_db = np.median(slow[~is_raised]) - slow[is_raised].mean() if is_raised.any() else 0
    return {
        "emg_sd": np.clip(sd_db - _TONE_NOISE_DB, 0, 0.3),
        "emg_steps": _weight(is_candidate.sum(), 5) * np.log(np.clip(step_db / STILL_DB, 0.5, 2.7)),
        "emg_skewness": _weight(len(swings), 20) * np.clip(skewness, -1, 2),
        "slow_wave_drop": _weight(is_raised.sum(), 3) * np.clip(drop_db - 1, -2, 4),
    }


def _signs_in_spectrum(delta: Floats, sigma: Floats, gamma: Floats, is_candidate: Bools) -> dict[str, float]:
    """With no EMG, the slow waves must stand out from the rest of the recording."""
    # The spectrum of NREM is steep. So is any that the rig has low-passed, so only a flat one tells.
    steepness_db = np.nan_to_num(np.median((sigma - gamma)[is_candidate]), nan=np.inf)
    signs = {"no_emg": 1, "flat_spectrum": np.clip(2 - steepness_db, 0, 4)}
    if weight := _weight(min(is_candidate.sum(), (~is_candidate).sum()), 4):
        for name, power_db, usual_db in ("more_delta", delta, 2), ("more_sigma", sigma, 1.5):
            excess_db = np.median(power_db[is_candidate]) - np.median(power_db[~is_candidate])
            signs[name] = weight * np.fmin(excess_db - usual_db, 4)
    return signs


def _weight(n_epochs: int, half_at: int) -> float:
    """A sign counts for less when few epochs show it."""
    return n_epochs / (n_epochs + half_at)


def _upper_cluster(values: Floats) -> Bools:
    """Otsu's split, weighted so that a few minutes of sleep stand out from hours of waking."""
    if len(values) <= SUSTAINED:
        return np.ones(len(values), bool)
    ordered = np.sort(values)
    n_low = np.arange(1, len(ordered))
    sums = ordered.cumsum()
    distance = (sums[-1] - sums[:-1]) / n_low[::-1] - sums[:-1] / n_low
    merit = np.sqrt(n_low * n_low[::-1]) * distance**2
    above: Bools = values >= ordered[1 + merit[: 1 - SUSTAINED].argmax()]
    return above
