"""An animal's model as its file holds it."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rtcfc.config.base import Settings
from rtcfc.engine.states.gaussians import Gaussians
from rtcfc.events.state_names import EMG, FEATURES, SCORED_STATES, ScoredState


class Spread(Settings):
    mean: Annotated[float, Field(ge=-1e3, le=1e3)]
    sd: Annotated[float, Field(ge=1e-2, le=1e3)]


class StateShape(Settings):
    seconds: Annotated[float, Field(ge=0)]
    """How much of the baseline was in this state. With none, it is a guess from the other states."""
    features: dict[str, Spread]
    """By column of states.csv, in that feature's unit."""


class StateModel(Settings):
    """One animal's states, as a run learnt them or `rtcfc calibrate` fitted them."""

    format_version: Literal[1]
    baseline: str = ""
    """What the model was fitted to."""
    labelled: bool = False
    """Whether it was fitted to someone's scoring."""
    channel: str | None = None
    """This, `emg_from_lfp` and `accelerometer` say where the features came from."""
    emg_from_lfp: bool = False
    states: dict[ScoredState, StateShape]
    """With no sleep seen, there is no `nrem` or `rem`."""
    between_beats: bool = False
    """Whether tone was measured between heartbeats. A run with this model measures it the same way."""
    accelerometer: bool = False
    certainty: Annotated[float, Field(ge=0, le=1)] = 1.0
    """The probability that what was learnt as NREM really is NREM."""

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        if not {"active_wake", "quiet_wake"} <= set(self.states):
            raise ValueError("states must include active_wake and quiet_wake")
        used = {frozenset(shape.features) for shape in self.states.values()}
        if len(used) > 1 or not {"delta_db", "theta_delta_db"} <= used.pop() <= set(FEATURES):
            raise ValueError(f"every state must list the same features, from: {', '.join(FEATURES)}")
        return self

    def gaussians(self, with_emg: bool = True) -> Gaussians:
        mean, sd = np.full((2, len(SCORED_STATES), len(FEATURES)), np.nan)
        seconds = np.zeros(len(SCORED_STATES))
        for state, shape in self.states.items():
            row = SCORED_STATES.index(state)
            seconds[row] = shape.seconds
            for feature, spread in shape.features.items():
                column = list(FEATURES).index(feature)
                mean[row, column], sd[row, column] = spread.mean, spread.sd
        if not with_emg:
            mean[:, EMG] = sd[:, EMG] = np.nan
        return Gaussians(mean, sd, seconds, self.certainty)

    @classmethod
    def of(cls, gaussians: Gaussians, **about: Any) -> Self:
        used = {name: column for column, name in enumerate(FEATURES) if gaussians.features[column]}
        states = {}
        for row in np.flatnonzero(gaussians.states):
            mean, sd = gaussians.mean[row].round(3), gaussians.sd[row].round(3)
            spreads = {name: Spread(mean=mean[column], sd=sd[column]) for name, column in used.items()}
            states[SCORED_STATES[row]] = StateShape(seconds=gaussians.seconds[row], features=spreads)
        return cls(format_version=1, states=states, certainty=round(gaussians.certainty, 3), **about)
