"""Colours and display names that the window, the terminal and the figures share.

The colours are Okabe and Ito's, then Paul Tol's, which stay apart under colour blindness.
Each shows both on the window's dark ground and on white paper.
"""

from collections.abc import Iterable
from itertools import cycle

from rtcfc.arrays import Band
from rtcfc.events import Outcome, State

STATE_COLOURS: dict[State, str] = {
    "active_wake": "#E69F00",
    "quiet_wake": "#009E73",
    "nrem": "#0072B2",
    "rem": "#CC79A7",
    "unknown": "#7F7F7F",
}
STATE_NAMES: dict[State, str] = {
    "active_wake": "Active wake",
    "quiet_wake": "Quiet wake",
    "nrem": "NREM",
    "rem": "REM",
    "unknown": "Unknown",
}
SERIES_COLOURS = ("#56B4E9", "#D55E00", "#999933", "#AA4499", "#DDCC77", "#8877CC", "#44AA99", "#CC6677")
OUTCOME_COLOURS: dict[Outcome, str] = {
    "sent": "#EE6677",
    "sham": "#56B4E9",
    "dry_run": "#8892A0",
    "expired": "#CCBB44",
}


def pair_colours(pairs: Iterable[str]) -> dict[str, str]:
    """A colour for each pair. Pass `Config.pairs`, so that a pair keeps its colour when another is off."""
    return dict(zip(pairs, cycle(SERIES_COLOURS), strict=False))


def text_colour_on(state: State) -> str:
    return "#FFFFFF" if state in ("nrem", "quiet_wake") else "#000000"


def state_name(state: str) -> str:
    """Also takes "all", and what stands in for a state. An epoch keeps the name that its user gave it."""
    names = {"all": "All states", "between_epochs": "Between epochs", "rest": "Rest", "running": "Running"}
    names.update(STATE_NAMES.items())
    return names.get(state, state)


def pair_name(pair: str) -> str:
    """Turns `theta_hfo` into Theta-HFO. A name not built from band names stays as it was written."""
    *qualifiers, fast = pair.split("_")
    if fast not in ("gamma", "hfo") or not qualifiers:
        return pair
    name = " ".join([*qualifiers, fast]).replace("theta ", "theta-").replace("delta ", "delta-")
    return name[0].upper() + name[1:].replace("hfo", "HFO")


def band_name(band: Band) -> str:
    return f"{band[0]:g}–{band[1]:g} Hz"
