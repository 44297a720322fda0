"""The estimate of a stimulus's effect, through the closed loop on real signal.

`python -m tools.validate_effect [PART ...] [--seeds N]`. The artefacts and the effects are planted, since no
recording of real stimulation was to be had. Each run takes some seconds.
"""

import argparse
from functools import partial
from itertools import count, product

import numpy as np

from tools.kit.clean_recordings import clean
from tools.kit.closed_loop import artefact
from tools.kit.stimulated import (
    THETA_HZ,
    block_config,
    found_at_s,
    history,
    stimulate,
    true_ratios,
    with_depth,
    with_gain,
)
from tools.validate_loop import row, table

STRONG = {"tort_hfo": "theta_hfo", "tort_hg": "theta_gamma", "dupret_hpc2": "theta_gamma"}
"""Recordings with an MI of 0.01 or more, and the pair that has it."""
ARTEFACTS = [("square", 0), ("rounded", 0.5), ("square", 1), ("decay", 1), ("biphasic", 5), ("decay", 5)]
ARTEFACTS += [("square", 20), ("decay", 20)]
KINDS = ("mi", "slow_power", "fast_power")
TROUGH_DEG = 180.0
BLANK_MS = 15
RUN_S = 200


def signal_of(name):
    recording = clean(name).part(0, RUN_S)
    return recording.brain / recording.brain.std(), recording.rate_hz


def null(n_seeds):
    """No effect, and no blank_ms: the blank is as long as rtcfc finds that it must be."""
    table(
        "Artefact",
        "Runs",
        "Ever exclude 1: the MI",
        "Any of 3",
        "Any of 6",
        "End with an interval",
        "Measured",
    )
    seeds = count()
    for kind, size in ARTEFACTS:
        runs = []
        for name, _ in product(STRONG, range(n_seeds)):
            x, rate_hz = signal_of(name)
            events = stimulate(x, rate_hz, block_config(next(seeds)), shape=size * artefact(kind, rate_hz))
            pairs = sorted(["theta_gamma", "theta_hfo"], key=lambda pair: pair != STRONG[name])
            histories = [history(events, f"{measure}:{pair}") for pair in pairs for measure in KINDS]
            found = [found_at_s(each) < np.inf for each in histories]
            _, last = histories[2][-1]
            runs.append([found[0], any(found[:3]), any(found), last.low is not None, last.measured_share])
        counts = np.array(runs, float)[:, :4].sum(axis=0).astype(int)
        shares = [run[4] for run in runs if run[3]]
        row(f"{kind}, {size} SD", len(runs), *counts, f"{np.median(shares):.0%}" if shares else "")


def _effects(cases, n_seeds):
    """Each case is a title, a change to the signal, the measure that it aims at, and options."""
    table("Effect", "Recording", "Truth", "Estimates", "Runs that ever miss a truth", "Found after (s)")
    seeds = count(1000)
    for (title, change, kind, options), (name, pair) in product(cases, STRONG.items()):
        x, rate_hz = signal_of(name)
        changed = change(x, rate_hz, pair)
        truths, measure = true_ratios(x, changed, rate_hz, pair), f"{kind}:{pair}"
        estimates, times_s, n_missing = [], [], 0
        for _ in range(n_seeds):
            config = block_config(next(seeds), BLANK_MS, block_s=options.get("block_s", 2))
            events = stimulate(
                x,
                rate_hz,
                config,
                changed={TROUGH_DEG: changed},
                shape=5 * artefact("square", rate_hz),
                carry_s=options.get("carry_s", 0),
                by_block=options.get("by_block", False),
            )
            estimates.append(history(events, measure)[-1][1].ratio or np.nan)
            times_s.append(found_at_s(history(events, measure)))
            n_missing += any(
                not (each.low or 0) <= truth <= (each.high or np.inf)
                for own, truth in truths.items()
                for _, each in history(events, own)
            )
        listed = [
            ", ".join(f"{each:.{n}f}" for each in values) for values, n in [(estimates, 2), (times_s, 0)]
        ]
        row(title, name, f"{truths[measure]:.2f}", listed[0], f"{n_missing} of {n_seeds}", listed[1])


def _halve_mi(x, rate_hz, pair):
    return with_depth(x, rate_hz, pair, 0.68)


def halving(n_seeds):
    _effects([("MI halved", _halve_mi, "mi", {})], 3 * n_seeds)


def theta(n_seeds):
    """Theta changes, and with it when and how often the next triggers come."""

    def scale_theta(x, rate_hz, _pair, gain):
        return with_gain(x, rate_hz, THETA_HZ, gain)

    # From the first stimulus on, it would fill so uneven a share of the blocks that the truth was not known.
    cases = [
        (f"Theta × {gain}", partial(scale_theta, gain=gain), "slow_power", {"by_block": True})
        for gain in (0.7, 1.4)
    ]
    _effects(cases, n_seeds)


def carry_over(n_seeds):
    cases = [
        ("MI halved, and for 1.5 s more", _halve_mi, "mi", {"carry_s": 1.5}),
        ("The same in blocks of 6 s", _halve_mi, "mi", {"carry_s": 1.5, "block_s": 6}),
    ]
    _effects(cases, n_seeds)


PARTS = {part.__name__: part for part in (null, halving, theta, carry_over)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, default=1, help="runs for each recording and case")
    options = parser.parse_args()
    for part in options.parts or PARTS:
        PARTS[part](options.seeds)
