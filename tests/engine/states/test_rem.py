"""When REM may be flagged, and when not."""

import numpy as np
import pytest

from rtcfc.events import StateEstimate
from rtcfc_streams import open_recording
from rtcfc_streams.simulator import simulate_animal
from tests.engine.states.harness import of_type, states_between, track
from tools.kit.support import data_path
from tools.validate_states import AMBUSH, estimates_of, score_estimates, true_hypnogram

NAMES = simulate_animal().info.channel_names


@pytest.mark.parametrize("mouse", [1, 2, 3])
def test_real_hippocampal_theta_is_active_wake(mouse):
    lfp = np.load(data_path(f"dupret/ani_{mouse}.Hpc.lfp.npy")).reshape(-1, 1)
    states = states_between(track(lfp, ["CA1"], 1250))
    assert "rem" not in states
    assert states.count("active_wake") > 0.9 * len(states)


@pytest.mark.parametrize("has_emg", [True, False])
def test_a_real_waking_eeg_has_no_sleep(has_emg):
    recording = open_recording(data_path("misleep/10mins_example_mat.mat"))
    names = recording.info.channel_names
    emg = next(name for name in names if "EMG" in name)
    samples = recording.read()[:, [names.index("EEG_P"), names.index(emg)]]
    if has_emg:
        states = states_between(track(samples, ["EEG", "EMG"], 305))
    else:
        states = states_between(track(samples[:, :1], ["EEG"], 305))
    assert not {"rem", "nrem"} & set(states)
    assert states.count("active_wake") > 0.9 * len(states)


@pytest.mark.parametrize("start_s", [250, 700, 1150])
def test_real_arousals_from_sleep_are_not_rem(start_s):
    """This mouse lies still for most of the time, and all its theta comes with bursts in the EMG."""
    shen = open_recording(data_path("shen"))
    states = states_between(track(shen.read(start_s * 1000, (start_s + 560) * 1000), ["EEG", "EMG"]))
    assert "rem" not in states
    assert states.count("nrem") > 0.6 * len(states)


@pytest.mark.parametrize("n_channels", [3, 4])
def test_an_animal_that_never_sleeps_has_no_rem(n_channels):
    animal = simulate_animal(2, [("quiet_wake", 80), ("active_wake", 40)] * 2)
    assert "rem" not in states_between(track(animal.read()[:, :n_channels], NAMES[:n_channels]))


def test_rem_needs_sustained_nrem_unless_that_is_switched_off():
    known = [("active_wake", 50), ("quiet_wake", 20), ("nrem", 110), ("rem", 40), ("active_wake", 60)]
    samples = simulate_animal(1, [*known, ("rem", 40), ("active_wake", 30), ("nrem", 12), ("rem", 40)]).read()
    strict, free = track(samples, NAMES), track(samples, NAMES, nrem_before_rem_s=0)
    assert set(states_between(strict, 192, 220)) == {"rem"}
    assert "rem" not in states_between(strict, 224)
    refused = of_type(strict, StateEstimate)[300]
    assert refused.confidence <= 0.5
    assert "no sustained NREM" in refused.reason
    assert set(states_between(free, 292, 320) + states_between(free, 375)) == {"rem"}
    assert "rem" not in states_between(free, 0, 180) + states_between(free, 224, 280)


def test_a_file_may_start_in_rem_with_the_switch_off():
    samples = simulate_animal(1, [("rem", 90), ("active_wake", 30)]).read()
    assert "rem" not in states_between(track(samples, NAMES))
    free = track(samples, NAMES, nrem_before_rem_s=0)
    assert set(states_between(free, 45, 89)) == {"rem"}
    assert "rem" not in states_between(free, 95)


def test_rem_is_told_from_active_wake_with_no_emg():
    animal = simulate_animal(5, AMBUSH[:8])
    scores = score_estimates(estimates_of(animal, channels=["Parietal"], emg="none"), true_hypnogram(animal))
    assert scores.confusion["active_wake"]["rem"] == 0
    assert scores.rem_sensitivity > 0.75


def test_confidence_is_low_where_the_inputs_cannot_tell():
    """One channel at 100 Hz, whose theta is the same before sleep and after it."""
    random = np.random.default_rng(0)
    times_s = np.arange(30_000) / 100
    asleep = (times_s > 100) & (times_s < 240)
    waves = np.where(asleep, 6 * np.sin(2 * np.pi * 2 * times_s), 3 * np.sin(2 * np.pi * 7.5 * times_s))
    estimates = of_type(
        track((waves + (1 + asleep) * random.normal(size=30_000))[:, None], ["EEG"], 100), StateEstimate
    )
    assert estimates[230].state == "nrem"
    assert all(each.confidence <= 0.5 and "cannot tell REM" in each.reason for each in estimates[245:249])


def test_the_stand_in_follows_the_muscle():
    samples = simulate_animal(3).read(0, 300_000)
    wired, shared = track(samples, NAMES), track(samples[:, :3], NAMES[:3], emg_from_lfp=True)
    tones_db = [
        [each.features["emg_db"] for each in of_type(run, StateEstimate)[2:]] for run in (wired, shared)
    ]
    assert np.corrcoef(tones_db)[0, 1] > 0.8
    assert set(states_between(shared, 192, 250)) == {"rem"}
    assert "rem" not in states_between(shared, 255)


def test_an_emg_that_goes_flat_is_not_atonia():
    samples = simulate_animal(4, AMBUSH[:4]).read()
    samples[200_000:, 3] = 0
    events = track(samples, NAMES)
    assert "rem" not in states_between(events)
    later = of_type(events, StateEstimate)[204:]
    assert all(each.confidence <= 0.7 and each.reason for each in later)
    assert "no usable EMG" in later[0].reason
