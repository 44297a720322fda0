"""Scores states against a hypnogram, second by second."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtcfc.arrays import Floats
from rtcfc.scoring.hypnogram import Hypnogram
from rtcfc_streams import InputError

MIN_BOUT_S = 20
_WAKING = ["active_wake", "quiet_wake"]


@dataclass(frozen=True)
class Scores:
    """Shares run from 0 to 1, and are None where nothing was there to count."""

    seconds: float
    agreement: float
    kappa: float | None
    confusion: dict[str, dict[str, float]]
    """Seconds, by the hypnogram's state and then by the run's."""
    unknown_fraction: float
    rem_sensitivity: float | None
    rem_precision: float | None
    rem_bouts: int
    """In the hypnogram, of `MIN_BOUT_S` or more."""
    rem_bouts_found: int
    rem_median_delay_s: float | None
    rem_false_bouts: int
    """Flagged bouts that touch no scored REM."""


def score(times_s: Floats, states: NDArray[np.str_], hypnogram: Hypnogram, step_s: float = 1) -> Scores:
    """`states` were decided at `times_s`. `unknown` counts as wrong; what was not scored does not count."""
    truth = hypnogram.just_before(times_s)
    scored = truth != "unscored"
    if not scored.any():
        raise InputError(
            "The hypnogram scores none of the run's seconds. Check that its times are seconds from the "
            "first sample, and that it belongs to this recording."
        )
    times_s, states, truth = times_s[scored], states[scored], truth[scored]
    names = [*_WAKING, "nrem", "rem"]
    if "wake" in hypnogram.states:
        names = ["wake", "nrem", "rem"]
        states, truth = (np.where(np.isin(each, _WAKING), "wake", each) for each in (states, truth))
    called = [*names, "unknown"]
    counts = np.array([[np.sum((truth == true) & (states == name)) for name in called] for true in names])
    agreement = counts.trace() / len(truth)
    chance = counts.sum(axis=1) @ counts.sum(axis=0)[:-1] / len(truth) ** 2

    is_rem, is_flagged = truth == "rem", states == "rem"
    bouts = [bout for bout in _bouts(is_rem, times_s) if (bout.stop - bout.start) * step_s >= MIN_BOUT_S]
    delays_s = [
        times_s[bout][is_flagged[bout]][0] - (times_s[bout.start] - step_s)
        for bout in bouts
        if is_flagged[bout].any()
    ]
    return Scores(
        seconds=len(truth) * step_s,
        agreement=float(agreement),
        kappa=_share(agreement - chance, 1 - chance),
        confusion={
            true: dict(zip(called, row, strict=True))
            for true, row in zip(names, (counts * step_s).tolist(), strict=True)
        },
        unknown_fraction=float(np.mean(states == "unknown")),
        rem_sensitivity=_share(np.sum(is_rem & is_flagged), is_rem.sum()),
        rem_precision=_share(np.sum(is_rem & is_flagged), is_flagged.sum()),
        rem_bouts=len(bouts),
        rem_bouts_found=len(delays_s),
        rem_median_delay_s=float(np.median(delays_s)) if delays_s else None,
        rem_false_bouts=sum(not is_rem[bout].any() for bout in _bouts(is_flagged, times_s)),
    )


def _share(part: float | np.integer, whole: float | np.integer) -> float | None:
    return float(part / whole) if whole > 0 else None


def _bouts(inside: NDArray[np.bool_], times_s: Floats) -> list[slice]:
    """Runs of `inside`. A long stretch that was left out ends one."""
    continues = inside[1:] & inside[:-1] & (np.diff(times_s) < MIN_BOUT_S)
    starts = np.flatnonzero(inside & ~np.r_[False, continues])
    lasts = np.flatnonzero(inside & ~np.r_[continues, False])
    return [slice(start, last + 1) for start, last in zip(starts, lasts, strict=True)]
