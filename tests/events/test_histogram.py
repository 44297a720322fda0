import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtcfc.engine.coupling.sliding import SlidingSum
from rtcfc.events.histogram import PhaseHistogram, bin_totals, phase_bins
from tools.kit.reference import degrees_apart, mi_and_phase


def histogram(phase, amplitude):
    bins = phase_bins(np.cos(phase)[:, None], np.sin(phase)[:, None])
    [(counts, sums)] = bin_totals(bins, [amplitude[:, None]], (len(phase),))
    return PhaseHistogram(sums[0], counts[0])


@given(depth=st.floats(0.3, 1), peak=st.floats(-3, 3), gain=st.floats(1e-6, 1e6), cut=st.integers(0, 5000))
def test_measures_match_their_definitions_however_the_samples_are_pooled(depth, peak, gain, cut):
    phase = np.random.default_rng(0).uniform(-np.pi, np.pi, 5000)
    amplitude = gain * (1 + depth * np.cos(phase - peak))
    pool = histogram(phase[:cut], amplitude[:cut]) + histogram(phase[cut:], amplitude[cut:])
    assert pool.mi == pytest.approx(mi_and_phase(phase, amplitude)[0], rel=1e-9)
    assert degrees_apart(pool.preferred_phase_deg, np.rad2deg(peak)) < 1
    canolty = np.abs(np.mean(amplitude * np.exp(1j * phase))) / amplitude.mean()
    assert pool.mean_vector_length == pytest.approx(canolty, rel=0.03)


def test_an_empty_bin_or_no_amplitude_gives_no_value():
    phase = np.linspace(-np.pi, np.pi, 100)
    assert np.isnan(histogram(phase[20:], np.ones(80)).mi)
    assert np.isnan(histogram(phase, np.zeros(100)).mi)


@given(length=st.integers(1, 7), values=st.lists(st.integers(-100, 100), max_size=40))
def test_a_sliding_sum_is_the_sum_of_its_window(length, values):
    window, total = SlidingSum(length, (1,)), np.empty(1)
    for end, value in enumerate(values, start=1):
        window.push(np.array([float(value)]), total)
        assert total[0] == sum(values[max(0, end - length) : end])
        assert window.is_full == (end >= length)


def test_a_huge_value_leaves_no_lasting_error():
    window, total = SlidingSum(4, (1,)), np.empty(1)
    for value in [0.5, 1e30, *[0.25] * 8]:
        window.push(np.array([value]), total)
    assert total[0] == 1


def test_bins_are_those_of_the_angle():
    analytic = np.random.default_rng(0).normal(size=(50_000, 2)).view(complex)
    expected = np.digitize(np.angle(analytic), np.linspace(-np.pi, np.pi, 19)) - 1
    np.testing.assert_array_equal(phase_bins(analytic.real, analytic.imag), expected)
    assert phase_bins(np.array([0.0, 1, -1]), np.zeros(3)).tolist() == [9, 9, 17]
