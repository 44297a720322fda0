"""Fits the state model to a baseline of one animal."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtcfc.arrays import Floats, Ints
from rtcfc.engine.states.classifier import Classifier
from rtcfc.engine.states.gaussians import Gaussians, fit
from rtcfc.engine.states.learning import in_epochs, learn, split_waking
from rtcfc.engine.states.signs import EPOCH_S
from rtcfc.events.state_names import (
    DELTA,
    EMG,
    FEATURES,
    LARGEST_FEATURE,
    NREM,
    QUIET,
    REM,
    SCORED_STATES,
    UNSCORED,
)
from rtcfc.scoring.evaluation import score
from rtcfc.scoring.hypnogram import Hypnogram
from rtcfc_streams import InputError

_MIN_BASELINE_S = 20
_ENOUGH_S = 60
_POOR_AGREEMENT = 0.8


@dataclass(frozen=True, eq=False)
class Calibration:
    gaussians: Gaussians
    times_s: Floats
    epochs: Floats
    labels: Ints
    warnings: list[str]


def feature_table(rows: Iterable[dict[str, Any]]) -> tuple[Floats, Floats]:
    """Times and feature vectors from rows like those of states.csv, without the seconds that have none."""
    values = [[row.get(name) for name in ("time_s", *FEATURES)] for row in rows]
    table = np.array(values, float).reshape(-1, 1 + len(FEATURES))
    table[:, 1:][~(abs(table[:, 1:]) < LARGEST_FEATURE)] = np.nan
    table = table[np.isfinite(table[:, : 1 + EMG]).all(axis=1)]
    return table[:, 0], table[:, 1:]


def calibrate(
    times_s: Floats, features: Floats, hypnogram: Hypnogram | None, nrem_before_rem_s: float, step_s: int = 1
) -> Calibration:
    """`features` has a row every `step_s`. With no hypnogram, the states are found as in a live run."""
    if len(features) * step_s < _MIN_BASELINE_S:
        raise InputError(
            f"The baseline has {len(features) * step_s} s of usable signal. Give a longer one, best a few "
            "hours with both waking and sleep, and check the state channel."
        )
    epochs = in_epochs(features, step_s)[:, -1]
    times_s = in_epochs(times_s[:, None], step_s)[:, -1, 0]
    if hypnogram is None:
        gaussians, labels = learn(features, step_s, nrem_before_rem_s > 0)
        warnings = []
        if np.isfinite(epochs[:, EMG]).any() and not gaussians.features[EMG]:
            warnings.append(
                "The EMG is no higher in waking than in sleep, so it was left out. Check its wire."
            )
    else:
        labels = _labels(epochs, hypnogram.just_before(times_s - 1))
        gaussians = fit(epochs, labels)
        warnings = _doubts_about_labels(gaussians, times_s, epochs, hypnogram, nrem_before_rem_s)
    return Calibration(gaussians, times_s, epochs, labels, _lacking(gaussians) + warnings)


def _labels(epochs: Floats, states: Any) -> Ints:
    labels = np.select(
        [states == state for state in SCORED_STATES], list(range(len(SCORED_STATES))), UNSCORED
    )
    unsplit = states == "wake"
    labels[unsplit] = split_waking(epochs, np.where(unsplit, QUIET, UNSCORED))[unsplit]
    if (labels != UNSCORED).sum() * EPOCH_S < _MIN_BASELINE_S:
        raise InputError(
            "The hypnogram scores next to none of the baseline. Check that its times are seconds from the "
            "first sample, and that it belongs to this recording."
        )
    return labels


def _lacking(gaussians: Gaussians) -> list[str]:
    warnings = []
    for row, name in enumerate(["active waking", "quiet waking", "NREM", "REM"]):
        seconds = gaussians.seconds[row]
        if seconds < _ENOUGH_S:
            amount = f"has only {seconds:.0f} s of" if seconds else "has no"
            outcome = "The model's idea of it is partly a guess." if seconds else "The model guesses at it."
            if not gaussians.states[row]:
                outcome = "The model leaves it out."
            warnings.append(f"The baseline {amount} {name}. {outcome}")
    if not gaussians.states[NREM]:
        warnings.append(
            "Calibrate again on a baseline with sleep. Until then, a run learns sleep for itself."
        )
    elif not gaussians.tells_rem_from_active(gaussians.features) and not gaussians.features[EMG]:
        warnings.append("With no EMG, these features cannot tell REM from active waking with confidence.")
    return warnings


def _doubts_about_labels(
    gaussians: Gaussians, times_s: Floats, epochs: Floats, hypnogram: Hypnogram, nrem_before_rem_s: float
) -> list[str]:
    mean = gaussians.mean
    seen = gaussians.seconds >= _ENOUGH_S
    awake = int(gaussians.seconds[:NREM].argmax())
    classifier = Classifier(gaussians, nrem_before_rem_s, EPOCH_S)
    states = np.array([SCORED_STATES[classifier.step(epoch).state] for epoch in epochs])
    agreement = score(times_s, states, hypnogram, EPOCH_S).agreement
    doubts = []
    if seen[NREM] and (mean[seen, DELTA] > mean[NREM, DELTA]).any():
        doubts.append("NREM has less delta than another state")
    if seen[REM] and seen[awake] and mean[REM, EMG] > mean[awake, EMG]:
        doubts.append("REM has more muscle tone than waking")
    if agreement < _POOR_AGREEMENT:
        doubts.append(f"the model agrees with only {agreement:.0%} of them")
    if not doubts:
        return []
    return [f"By these labels, {', and '.join(doubts)}. Check --codes, --epoch and the file."]
