"""The presets of the experiment. Each fills in the form with one ordinary rule."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Recipe:
    title: str
    rule: dict[str, Any] | None = None
    pulse_ms: float | None = None

    @property
    def rules(self) -> list[dict[str, Any]]:
        return [dict(self.rule)] if self.rule else []


_SHAM_BOUTS = {"sham_fraction": 0.5, "sham_per": "bout"}
_REM_LIGHT = {"state": "rem", "for_s": 2, "hold": "steady"}

WATCH = Recipe("Watch only")
PEAK_AGAINST_TROUGH = Recipe(
    "Peak against trough",
    {
        "name": "peak-trough",
        "state": "active_wake",
        "phase_deg": ["peak", "trough"],
        "min_amplitude_percentile": 10,
        "sham_fraction": 0.5,
        "sham_per": "block",
    },
    pulse_ms=10,
)
RECIPES = (
    WATCH,
    Recipe(
        "REM deprivation",
        {"name": "rem-deprivation", "state": "rem", "for_s": 2, "every_s": 3, "max_per_run": 2000},
        pulse_ms=500,
    ),
    Recipe("Light throughout REM", {"name": "rem-light", **_REM_LIGHT}),
    Recipe(
        "Light after REM: the delayed control", {"name": "rem-control", **_REM_LIGHT, "after_bout_s": 240}
    ),
    Recipe(
        "Theta troughs in REM",
        {"name": "rem-theta", "state": "rem", "for_s": 10, "phase_deg": "trough", **_SHAM_BOUTS},
        pulse_ms=10,
    ),
    Recipe(
        "Theta troughs in active waking",
        {"name": "wake-theta", "state": "active_wake", "for_s": 2, "phase_deg": "trough", **_SHAM_BOUTS},
        pulse_ms=10,
    ),
    PEAK_AGAINST_TROUGH,
    Recipe(
        "Slow-wave peaks in NREM",
        {"name": "slow-wave", "state": "nrem", "for_s": 10, "phase_deg": "peak", "phase_hz": [1, 4]}
        | _SHAM_BOUTS,
        pulse_ms=50,
    ),
    Recipe(
        "Ripples",
        {"name": "ripple", "burst_hz": [150, 250], "refractory_s": 0.2, "sham_fraction": 0.5},
        pulse_ms=20,
    ),
    Recipe(
        "An alert when coupling drops",
        {
            "name": "coupling-drop",
            "state": "active_wake",
            "pair": "theta_gamma",
            "max_mi_percentile": 5,
            "baseline_s": 300,
            "mi_for_s": 30,
            "refractory_s": 600,
            "outputs": [],
            "alert": "Theta-gamma coupling has dropped below its baseline.",
        },
    ),
)
