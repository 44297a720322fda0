from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from rtcfc_streams import InputError
from rtcfc_streams.simulator import simulate_animal
from tools.kit.reference import mi_and_phase, phase_and_amplitude


def steady(state):
    return simulate_animal(1, [(state, 100)]).read().astype(float)


def analytic(samples, band_hz):
    return signal.hilbert(
        signal.sosfiltfilt(signal.butter(3, band_hz, "band", fs=1000, output="sos"), samples)
    )


def hfo_mi(samples):
    bins = (np.angle(analytic(samples, (5, 12))) % (2 * np.pi) / (2 * np.pi) * 18).astype(int)
    means = np.bincount(bins, abs(analytic(samples, (115, 165)))) / np.bincount(bins)
    shares = means / means.sum()
    return 1 + shares @ np.log(shares) / np.log(18)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 4000), st.integers(0, 2000))
def test_samples_do_not_depend_on_how_they_are_read(start, length):
    whole = simulate_animal(3).read(0, 6000)
    assert np.array_equal(simulate_animal(3).read(start, start + length), whole[start : start + length])


def test_says_that_it_is_simulated_and_follows_its_schedule():
    animal = simulate_animal(0, [("nrem", 10), ("rem", 5)])
    assert animal.info.simulated
    assert animal.duration_s == 15
    assert list(animal.true_states([0, 9.9, 10, 15])) == ["nrem", "nrem", "rem", "rem"]
    assert not np.array_equal(animal.read(), simulate_animal(1, animal.schedule).read())


def test_rem_and_active_wake_differ_as_published():
    rem, active = steady("rem"), steady("active_wake")
    hz, (rem_power, active_power) = signal.welch(np.array([rem[:, 0], active[:, 0]]), 1000, nperseg=2000)
    assert hz[rem_power.argmax()] == pytest.approx(7, abs=0.5)
    assert hz[active_power.argmax()] == pytest.approx(9, abs=0.5)
    gamma = (hz > 40) & (hz < 100)
    assert rem_power[gamma].sum() < 0.75 * active_power[gamma].sum()
    assert hfo_mi(rem[:, 0]) == pytest.approx(0.0076, rel=0.4)
    assert 5 < hfo_mi(rem[:, 0]) / hfo_mi(active[:, 0]) < 14
    assert active[:, -1].std() > 5 * rem[:, -1].std()


@pytest.mark.parametrize("schedule", [[], [("dozing", 10)], [("rem", 0)]])
def test_refuses_a_bad_schedule(schedule):
    with pytest.raises(InputError, match="schedule"):
        simulate_animal(0, schedule)


@pytest.mark.parametrize(("phase_rad", "low", "high"), [(0, 0.8, 1.05), (np.pi, 0, 0.15)])
def test_a_stimulus_weakens_the_coupling_at_the_trough_and_hardly_at_the_peak(phase_rad, low, high):
    animal = simulate_animal(0, [("rem", 20)])
    before = animal.read(0, animal.n_samples)[:, 0]
    phase, amplitude = phase_and_amplitude(before, 1000, (120, 160))
    is_past = np.sin(phase - phase_rad) >= 0
    edges = [0, *np.flatnonzero(is_past[1:] & ~is_past[:-1]), animal.n_samples]
    pieces = []
    for start, stop in pairwise(edges):
        animal.stimulate(start / 1000)
        pieces.append(animal.read(start, stop)[:, 0])
    after_mi, _ = mi_and_phase(*phase_and_amplitude(np.concatenate(pieces), 1000, (120, 160)))
    assert low < after_mi / mi_and_phase(phase, amplitude)[0] < high
