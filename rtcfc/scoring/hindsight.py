"""Scores a run again with the live features and model, but fitted to the whole run and smoothed both ways."""

import contextlib
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError
from scipy.ndimage import label as number_runs

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.engine.states import markov
from rtcfc.engine.states.gaussians import Gaussians
from rtcfc.engine.states.learning import adapt, learn
from rtcfc.engine.states.model import StateModel
from rtcfc.engine.states.signs import MOVEMENT_DB, trend_of
from rtcfc.events import STATES
from rtcfc.events.state_names import EMG, FEATURES, HFO_MI, LARGEST_FEATURE, NREM, REM, UNSCORED
from rtcfc.run_folder import Run
from rtcfc.run_folder.columns import read_columns

_REACH_S = 60
"""How far the smoothing looks, each way."""
_STRETCH_S = 1800
"""Posture and sleep pressure drift, so each half hour adapts the fit to itself and its neighbours."""
_LAGS_S = [1, 1, 1, 0, 1, 1, 4]
"""For each feature, from the middle of its window to the middle of the second that it was logged for."""


def rescore_run(run: Run, *, use_coupling: bool = True) -> NDArray[np.str_]:
    """A state for each second, as far as the live scoring goes. What was unknown live stays so."""
    columns = read_columns(run, "states", list(FEATURES), ["state"])
    seconds = np.ceil(columns["time_s"]).astype(int) - 1
    features = np.full((seconds.max(initial=-1) + 1, len(FEATURES)), np.nan)
    is_known = (seconds >= 0) & (columns["state"] != "unknown")
    features[seconds[is_known]] = np.transpose([columns[name] for name in FEATURES])[is_known]
    features[~(abs(features) < LARGEST_FEATURE)] = np.nan
    if not (use_coupling and run.config.states.use_coupling):
        features[:, HFO_MI] = np.nan
    # Features from before a change of gain or of channel cannot be compared with those from after it.
    changes_s = [
        int(event["time_s"])
        for event in run.events()
        if event.get("kind") == "state_model" or (event["type"] == "state_channel" and event["time_s"] > 2)
    ]
    edges = np.unique(np.clip([0, *changes_s, len(features)], 0, len(features)))
    model = None if changes_s else _given_model(run)
    states = np.full(len(features), UNSCORED)
    for start, stop in pairwise(edges):
        states[start:stop] = hindsight(features[start:stop], run.config.states.nrem_before_rem_s, model)
    return np.array(STATES, str).take(states)


def hindsight(
    features: Floats, nrem_before_rem_s: float, model: Gaussians | None = None, step_s: int = 1
) -> Ints:
    """`features` has a row every `step_s`, which is NaN where the state is unknown."""
    is_known = np.isfinite(features[:, :EMG].sum(axis=1))
    if not is_known.any():
        return np.full(len(features), UNSCORED)
    needs_nrem = nrem_before_rem_s > 0
    n_rows = _STRETCH_S // step_s
    whole = learn(features[is_known], step_s, needs_nrem)[0]
    if model and not (whole.worth and whole.features[EMG] > model.features[EMG]):
        whole = adapt(model, features[is_known], step_s, needs_nrem)
    centred = _centred(features, is_known) if step_s == 1 else features
    logs = np.tile(np.where(whole.states, 0, -np.inf), (len(features), 1))
    for start in range(0, len(features), n_rows):
        rows = slice(start, start + n_rows)
        around = slice(max(0, start - n_rows), start + 2 * n_rows)
        if is_known[rows].any():
            local = adapt(whole, features[around][is_known[around]], step_s, needs_nrem)
            logs[rows] += local.log_likelihoods(centred[rows]).sum(axis=-1)
    # Smoothing would swallow a brief arousal, whose tone stands out from the minute around it.
    rises_db = centred[:, EMG] - trend_of(centred[:, EMG], 2 * (30 // step_s) + 1)
    logs[:, :NREM] += np.nan_to_num(rises_db - MOVEMENT_DB).clip(0, 4)[:, None]
    logs[trend_of(centred[:, EMG], 2 * (2 // step_s) + 1) > whole.atonia_db, REM] = -np.inf
    while True:
        states = np.where(is_known, markov.smooth(logs, step_s, _REACH_S // step_s).argmax(axis=1), UNSCORED)
        if not (refused := _unprepared_rem(states, round(nrem_before_rem_s / step_s))).any():
            return states
        logs[refused, REM] = -np.inf


def _centred(features: Floats, is_known: Bools) -> Floats:
    """Each feature from the window that has this second in its middle."""
    rows = np.minimum(np.arange(len(features))[:, None] + _LAGS_S, len(features) - 1)
    later = np.take_along_axis(features, rows, axis=0)
    return np.where(is_known[:, None] & np.isfinite(later), later, features)


def _unprepared_rem(states: Ints, n_needed: int) -> Bools:
    """The bouts of REM with too little sleep before them: `n_needed` rows among twice as many."""
    bouts, n_bouts = number_runs(states == REM)
    refused = np.zeros(n_bouts + 1, bool)
    asleep = states >= NREM
    starts = np.flatnonzero(np.diff(bouts, prepend=0) > 0)
    for number, start in enumerate(starts, 1):
        if asleep[max(0, start - 2 * n_needed) : start].sum() < n_needed:
            refused[number] = True
            asleep[bouts == number] = False
    return np.asarray(refused[bouts])


def _given_model(run: Run) -> Gaussians | None:
    with contextlib.suppress(ValidationError):
        model = StateModel.model_validate(run.description.get("model"))
        gaussians = model.gaussians(
            with_emg=bool(run.layout and run.layout.emg) != (model.emg_from_lfp or model.accelerometer)
        )
        return gaussians if gaussians.worth else None
    return None
