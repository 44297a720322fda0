"""The intervals on made-up blocks. Each channel is one run, which is looked at after every fifth pair."""

import numpy as np
import pytest

from rtcfc.engine.effect.intervals import MiRatio, PowerRatio

N_RUNS, N_PAIRS, ERROR_RATE = 200, 100, 0.05
EVERY_RUN = np.ones(N_RUNS, bool)


def watch(estimator, real, sham, truth):
    """The share of runs that ever miss the truth, and the last intervals."""
    has_missed = np.zeros(N_RUNS, bool)
    for n_pairs in range(1, N_PAIRS + 1):
        estimator.add(real[n_pairs - 1], sham[n_pairs - 1], EVERY_RUN)
        if n_pairs % 5 == 0:
            interval = estimator.interval(np.full(N_RUNS, n_pairs), ERROR_RATE)
            has_missed |= (interval.low > truth) | (interval.high < truth)
    return has_missed.mean(), interval


def modulations(seed, real_depth, sham_depth, turn_deg=0):
    noise = np.random.default_rng(seed).normal(0, 0.07, (2, N_PAIRS, N_RUNS, 2))
    turn = np.deg2rad(turn_deg)
    return noise[0] + real_depth * np.array([np.cos(turn), np.sin(turn)]), noise[1] + [sham_depth, 0]


@pytest.mark.parametrize(("ratio", "turn_deg"), [(1, 0), (0.5, 0), (1, 90), (2, 180)])
def test_the_mi_interval_holds_the_truth_even_if_the_preferred_phase_moves(ratio, turn_deg):
    missed, last = watch(MiRatio(N_RUNS), *modulations(1, 0.3 * ratio**0.5, 0.3, turn_deg), ratio)
    assert missed <= ERROR_RATE
    assert np.median(last.ratio) == pytest.approx(ratio, rel=0.03)
    assert (last.high / last.low < 2).all()


def test_without_coupling_nothing_is_found():
    missed, last = watch(MiRatio(N_RUNS), *modulations(2, 0, 0), 1)
    assert missed <= 0.01
    assert np.isnan(last.high).mean() > 0.9


@pytest.mark.parametrize("ratio", [1, 0.6])
def test_the_power_interval_holds_the_truth_through_drift_and_outliers(ratio):
    random = np.random.default_rng(3)
    drift = np.exp(random.normal(0, 0.5, (N_PAIRS, N_RUNS)).cumsum(axis=0))
    real, sham = drift * np.exp(0.2 * random.standard_t(2, (2, N_PAIRS, N_RUNS)).clip(-50, 50))
    missed, last = watch(PowerRatio(N_RUNS), ratio * real, sham, ratio)
    assert missed <= ERROR_RATE
    assert np.median(last.ratio) == pytest.approx(ratio, rel=0.02)
    assert (last.high / last.low < 2).all()
