"""The features by name, for whatever shows them. Imports nothing heavy."""

from collections.abc import Collection
from typing import Literal, NamedTuple


class Feature(NamedTuple):
    label: str
    unit: str


FEATURES = {
    "delta_db": Feature("Delta power", "dB"),
    "theta_delta_db": Feature("Theta / delta", "dB"),
    "sigma_db": Feature("Sigma power", "dB"),
    "emg_db": Feature("Muscle tone", "dB"),
    "theta_peak_hz": Feature("Theta peak", "Hz"),
    "gamma_db": Feature("Gamma power", "dB"),
    "hfo_mi_log10": Feature("Theta-HFO MI", "log10"),
}
"""A run has the first three, and those of the rest that its inputs allow, in this order."""

DELTA, THETA_DELTA, SIGMA, EMG, THETA_PEAK, GAMMA, HFO_MI = range(len(FEATURES))
"""Columns of a feature vector, which holds NaN for a feature that is not measured."""
LARGEST_FEATURE = 900
"""A stored feature beyond this is damage: no power in float32 reaches so many dB."""

ScoredState = Literal["active_wake", "quiet_wake", "nrem", "rem"]
SCORED_STATES: tuple[ScoredState, ...] = ("active_wake", "quiet_wake", "nrem", "rem")
ACTIVE, QUIET, NREM, REM = range(len(SCORED_STATES))
UNSCORED = -1


def state_space(features: Collection[str]) -> tuple[str, str]:
    """The two of a run's features that best spread the states over a plane: x, then y."""
    return "delta_db", "emg_db" if "emg_db" in features else "theta_delta_db"
