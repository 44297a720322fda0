"""Finds the states in an animal's own features, with no labels.

The signs of sleep pick out NREM, if there is any. The Gaussians fitted to that guess then relabel the epochs
a few times. Each fit starts afresh from the signs, so an early mistake does not last.
"""

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.engine.states.gaussians import NREM_THETA_DB, THETA_DB, Gaussians, fit
from rtcfc.engine.states.markov import smooth
from rtcfc.engine.states.signs import EPOCH_S, MOVEMENT_DB, STILL_DB, SUSTAINED, find_nrem, trend_of
from rtcfc.events.state_names import ACTIVE, EMG, NREM, QUIET, REM, THETA_DELTA, UNSCORED

_LONGEST_NREM, _LONGEST_REM = 652 // EPOCH_S, 248 // EPOCH_S
"""One bout in a thousand is longer, in the MSSV hypnograms."""
_RELABELLINGS, _NREM_BIAS = 3, 0.7
"""Without this bias to NREM, in log odds, quiet waking takes in more light NREM each time."""
_ACTIVE_THETA_RANGE_DB = 5
"""From a rat's theta/delta ratio at its top speed to that when it barely moves, in `running_8bit`."""
_LEAST_ACTIVE_THETA_DB, _ACTIVE_OVER_NREM_DB = -1.0, 3.0
"""However weak a site's theta, active waking has this ratio, and about an SD more than NREM."""
_MOST_CERTAINTY_WITH_FLAT_EMG = 0.6
"""Enough to call it NREM, and too little for a rule to fire on."""
_MODEL_S = 60, 300
"""A given model counts for as much of each state as it has seen, within these limits."""


def in_epochs(features: Floats, step_s: int) -> Floats:
    """Shaped (epochs, rows, features). Each epoch's last row is fitted: it is as noisy as a live one."""
    n_rows = min(EPOCH_S // step_s, len(features))
    return features[len(features) % n_rows :].reshape(-1, n_rows, features.shape[1]).copy()


def learn(
    features: Floats, step_s: int, rem_needs_nrem: bool, least_certainty: float = 0.5
) -> tuple[Gaussians, Ints]:
    """Fit to consecutive rows, `step_s` apart. Also returns the label that each epoch was given."""
    rows = in_epochs(features, step_s)
    # A wire that picks up nothing is as still as a sleeper, but no sleeper stays so for long.
    tones_db = rows[np.isfinite(rows[..., EMG]).all(axis=1), :, EMG].mean(axis=1)
    is_emg_flat = len(tones_db) > 0 and np.ptp(np.percentile(tones_db, [5, 99.5])) < MOVEMENT_DB
    if is_emg_flat and len(tones_db) > _LONGEST_NREM:
        rows[..., EMG], is_emg_flat = np.nan, False
    epochs = rows[:, -1]
    nrem, certainty = find_nrem(rows)
    if not len(tones_db) and nrem.any() and np.median(epochs[nrem, THETA_DELTA]) > NREM_THETA_DB:
        least_certainty = max(least_certainty, 0.5)  # A doubtful guess would take in all of a weak theta.
    labels = np.where(nrem & (certainty > least_certainty), NREM, QUIET)
    if not rem_needs_nrem:
        labels[_theta_with_atonia(epochs)] = REM
    labels = split_waking(epochs, labels)
    for _ in range(_RELABELLINGS if NREM in labels else 0):
        labels = _relabel(epochs, fit(epochs, labels), rem_needs_nrem, _NREM_BIAS)
    if is_emg_flat:
        certainty = min(certainty, _MOST_CERTAINTY_WITH_FLAT_EMG)
    return fit(epochs, labels, certainty), labels


def adapt(model: Gaussians, features: Floats, step_s: int, rem_needs_nrem: bool) -> Gaussians:
    """Follow slow drift. The labels always come from the model as it was given, so it cannot wander off."""
    if not model.features[EMG]:
        return model  # Its labels are too unsure to learn from.
    epochs = np.where(model.features, in_epochs(features, step_s)[:, -1], np.nan)
    own = fit(epochs, _relabel(epochs, model, rem_needs_nrem))
    weights = (own.seconds / (own.seconds + np.clip(model.seconds, *_MODEL_S)))[:, None]
    return Gaussians(
        model.mean + np.nan_to_num(weights * (own.mean - model.mean)),
        model.sd + np.nan_to_num(weights * (own.sd - model.sd)),
        model.seconds + own.seconds * model.states,
        model.certainty,
    )


def split_waking(epochs: Floats, labels: Ints) -> Ints:
    """Waking is active where theta dominates, or where muscle tone is in the upper half of its range."""
    awake = (labels == ACTIVE) | (labels == QUIET)
    if not awake.any():
        return labels
    tone = trend_of(epochs[awake, EMG])
    theta = trend_of(epochs[awake, THETA_DELTA])
    low_db, high_db = np.percentile(tone, [5, 95])
    moving = tone > max((low_db + high_db) / 2, low_db + MOVEMENT_DB)
    threshold_db = THETA_DB if np.isfinite(low_db) else _own_theta_threshold_db(theta, epochs[labels == NREM])
    labels = labels.copy()
    labels[awake] = np.where(moving | (theta > threshold_db), ACTIVE, QUIET)
    return labels


def _own_theta_threshold_db(waking_theta_db: Floats, nrem_epochs: Floats) -> float:
    """With no EMG, theta alone marks activity. So a site with weak theta is judged by its own best."""
    best_db = float(np.percentile(waking_theta_db, 95))
    if not best_db > THETA_DB:
        return THETA_DB  # Theta has never dominated here, so there is nothing to judge by.
    floor_db = _LEAST_ACTIVE_THETA_DB
    if len(nrem_epochs):
        floor_db = max(floor_db, float(np.median(nrem_epochs[:, THETA_DELTA])) + _ACTIVE_OVER_NREM_DB)
    return min(max(best_db - _ACTIVE_THETA_RANGE_DB, floor_db), THETA_DB)


def _relabel(epochs: Floats, gaussians: Gaussians, rem_needs_nrem: bool, nrem_bias: float = 0) -> Ints:
    """Label the epochs by the Gaussians, and then hold REM to its conditions."""
    priors = np.where(gaussians.states, 0.0, -np.inf)
    priors[NREM] += nrem_bias
    logs = gaussians.log_likelihoods(epochs).sum(axis=-1) + priors
    labels: Ints = smooth(logs, EPOCH_S, SUSTAINED).argmax(axis=1)
    nrem, rem = labels == NREM, labels == REM
    accepted = _follows_nrem(rem, nrem) if rem_needs_nrem else rem
    # Waking is not learnt from what may be REM: once it had taken in some, it would claim all the rest.
    if gaussians.features[EMG]:
        is_atonic = trend_of(epochs[:, EMG]) <= (gaussians.mean[NREM, EMG] + gaussians.atonia_db) / 2
        labels[rem] = QUIET
        labels[is_atonic & ~nrem] = UNSCORED
    else:
        # With no EMG, REM can only be told by how it differs from what was certainly waking.
        has_waking = (~nrem & ~_follows_nrem(~nrem, nrem)).sum() >= SUSTAINED
        labels[rem] = QUIET
        if rem_needs_nrem and not has_waking:
            accepted = np.zeros_like(accepted)
    labels[accepted] = REM
    return split_waking(epochs, labels)


def _follows_nrem(candidates: Bools, nrem: Bools) -> Bools:
    """The runs of `candidates` that begin just after sustained NREM, for as long as REM can last."""
    index = np.arange(len(nrem))
    starts = np.maximum.accumulate(np.where(candidates, 0, index + 1))
    slept = np.r_[0, nrem.cumsum()]

    def nrem_epochs_within(seconds: int) -> Ints:
        return np.asarray(slept[starts] - slept[np.maximum(starts - seconds // EPOCH_S, 0)])

    just_before = nrem_epochs_within(12)
    minute_before = nrem_epochs_within(60)
    follows: Bools = candidates & (just_before > 0) & (minute_before >= SUSTAINED)
    return follows & (index - starts < _LONGEST_REM)


def _theta_with_atonia(epochs: Floats) -> Bools:
    """REM with no NREM to compare it with: theta, while tone lies still at the lowest level seen."""
    tone = trend_of(epochs[:, EMG])
    steps_db = trend_of(abs(np.diff(epochs[:, EMG], prepend=np.nan)))
    has_theta = trend_of(epochs[:, THETA_DELTA]) > THETA_DB
    return np.asarray(has_theta & (tone < tone.min() + MOVEMENT_DB) & (steps_db < STILL_DB))
