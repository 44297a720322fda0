import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rtcfc.report.study.statistics import between, between_angles, holm, paired, paired_angles


def values(most):
    return st.lists(st.integers(-20, 20), min_size=2, max_size=most).map(lambda each: np.array(each) / 8)


def mean_difference(first, second, axis):
    return first.mean(axis) - second.mean(axis)


@settings(max_examples=25)
@given(values(8), values(5))
def test_the_p_values_are_scipys(first, second):
    expected = stats.permutation_test([first], np.mean, permutation_type="samples").pvalue
    assert paired(first).p_value == pytest.approx(expected)
    expected = stats.permutation_test([first, second], mean_difference).pvalue
    assert between(first, second).p_value == pytest.approx(expected)


@pytest.mark.parametrize("n", [6, 9])
def test_the_interval_ends_where_the_test_begins_to_reject(n):
    first, second = np.random.default_rng(n).normal(size=(2, n))
    for test in (lambda shift: paired(first - shift)), (lambda shift: between(first - shift, second[:5])):
        _, low, high, *_ = test(0)
        is_rejected = [
            test(shift).p_value <= 0.05 for shift in (low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6)
        ]
        assert is_rejected == [True, False, False, True]


def test_few_animals_get_no_interval_and_many_get_drawn_arrangements():
    few = paired(np.array([1, 1.01, 1.02]))
    assert few.p_value == 0.25
    assert np.isnan([few.low, few.high]).all()
    first, second = np.random.default_rng(0).normal([[0.3], [0]], size=(2, 40))
    assert paired(first).p_value == pytest.approx(stats.ttest_1samp(first, 0).pvalue, rel=0.15)
    assert between(first, second).p_value == pytest.approx(stats.ttest_ind(first, second).pvalue, rel=0.15)
    assert np.isnan([paired(first[:1]).p_value, between(first[:1], second).p_value]).all()


@pytest.mark.parametrize("shift_deg", [-60, 175])
def test_a_shift_of_phase_is_found_across_the_end_of_the_circle(shift_deg):
    before, noise = np.random.default_rng(0).normal([[355], [0]], 12, (2, 8))
    after = before + shift_deg + noise - noise.mean()
    for result in paired_angles(after % 360 - before % 360), between_angles(after % 360, before % 360):
        assert (result.difference - shift_deg + 180) % 360 == pytest.approx(180)
        assert result.p_value < 0.01


@pytest.mark.parametrize("sd_deg", [20, 90])
def test_phases_that_only_scatter_are_no_shift(sd_deg):
    draws = np.random.default_rng(sd_deg).normal(0, sd_deg, (600, 2, 8)) % 360
    assert np.mean([paired_angles(a - b).p_value <= 0.05 for a, b in draws]) < 0.07
    assert np.mean([between_angles(a[:5], b[:5]).p_value <= 0.05 for a, b in draws]) < 0.07


def test_holms_correction():
    assert holm(np.array([0.04, 0.01, 0.03, 0.005, 0.9])) == pytest.approx([0.09, 0.04, 0.09, 0.025, 0.9])
