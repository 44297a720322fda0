"""The short cut for plain cases against surrogates that are rolled and pooled the long way."""

import numpy as np
import pytest
from scipy.stats import entropy

from rtcfc.engine.coupling.significance import draw_shifts
from tools.kit.harness import logged, run_engine
from tools.kit.reference import tort_microvolts


def the_long_way(seconds):
    shifts = draw_shifts(np.random.default_rng(0), len(seconds))
    bins = (np.arange(18) - shifts[..., None]) % 18
    sums, counts = (
        np.array([getattr(second, part) for second in seconds])[
            np.arange(len(seconds))[:, None], :, bins
        ].sum(1)
        for part in ("sums", "counts")
    )
    mi = 1 - entropy(sums / counts, axis=1) / np.log(18)
    return (1 + (mi[1:] >= mi[0]).sum(axis=0)) / 201, np.sort(mi[1:], axis=0)[-2]


@pytest.fixture(scope="module")
def events():
    real = np.column_stack([tort_microvolts(name)[:50_000] for name in ("lfpHG", "lfpHFO")])
    # Ten channels, since a few get no short cut.
    noisy = np.tile(real, 4) + np.random.default_rng(0).normal(0, 2 * real.std(), (len(real), 8))
    return run_engine(np.hstack([real, noisy]), pairs={"delta_hfo": {}}, mask_artefacts=False)


@pytest.mark.parametrize("pair", ["theta_gamma", "theta_hfo", "delta_hfo"])
def test_every_small_p_value_is_that_of_the_mi_itself(events, pair):
    windows = logged(events, pair)
    ours, theirs = [], []
    for stop in range(20, len(windows)):
        last = sorted(windows[stop - 10 : stop], key=lambda window: round(window.time_s) % 10)
        ours.append((windows[stop - 1].p_value, windows[stop - 1].chance_mi))
        theirs.append(the_long_way([window.second for window in last]))
    (p_value, chance_mi), (true_p_value, true_chance_mi) = np.moveaxis([ours, theirs], 2, 1)
    is_small = np.minimum(p_value, true_p_value) <= 0.05
    assert 0 < is_small.sum() < is_small.size
    assert p_value[is_small] == pytest.approx(true_p_value[is_small], abs=0.0051)
    assert np.mean(p_value[is_small] == true_p_value[is_small]) > 0.98
    assert np.median(np.abs(p_value - true_p_value)) < 0.02
    assert chance_mi == pytest.approx(true_chance_mi, rel=0.2)
