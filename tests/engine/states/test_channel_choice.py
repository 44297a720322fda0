"""Which channel the states are read from, and how its theta is judged. Real recordings."""

import numpy as np
import pytest

from rtcfc.events import Fault, Notice, StateEstimate
from tests.engine.states.harness import of_type, states_between, track
from tools.kit.harness import coupled, run_engine
from tools.kit.support import data_path


def field(name):
    with np.load(data_path(f"field/{name}.npz")) as file:
        names = [key for key in file if key != "fs"]
        samples = np.column_stack([file[key] for key in names]).astype(np.float32)
        return samples - samples.mean(axis=0), names, float(file["fs"])


def choices(events):
    return [notice.details["channel"] for notice in of_type(events, Notice) if notice.type == "state_channel"]


def test_a_wrong_first_choice_is_put_right_once():
    samples, names, rate_hz = field("hippocampus_and_accumbens")
    n_samples = round(20 * rate_hz)
    samples = samples[:n_samples].copy()
    samples[: n_samples // 10] = samples[: n_samples // 10, ::-1]  # The accumbens looks the clearer at first.
    assert choices(track(samples, names, rate_hz)) == ["NAc", "Hpc"]


@pytest.mark.parametrize(
    ("name", "faulty"), [("two_dead_sites", {"C009", "C012"}), ("two_swinging_sites", {"C015", "C017"})]
)
def test_a_faulty_site_is_not_kept_even_if_it_is_trusted(name, faulty):
    samples, names, rate_hz = field(name)
    assert choices(track(samples[: round(30 * rate_hz)], names, rate_hz))[-1] not in faulty


@pytest.mark.parametrize("names", [["AD3"], ["AD3", "AD4"]])
def test_a_dead_channel_does_not_replace_itself(names):
    noise = np.random.default_rng(0).normal(size=(20_000, len(names)))

    def faults(time_s):
        return [Fault.FLAT if 5 < time_s < 70 else Fault.NONE, Fault.FLAT][: len(names)]

    assert choices(track(noise, names, 250, faults)) == ["AD3"]


def test_running_with_weak_theta_is_active_waking():
    samples, names, rate_hz = field("weak_theta")
    states = np.array(states_between(track(samples[: round(900 * rate_hz)], names, rate_hz)))
    times_s, speed_cm_s = np.loadtxt(data_path("field/weak_theta.speed.csv"), delimiter=",", skiprows=1).T
    is_running = np.interp(np.arange(len(states)), times_s, speed_cm_s) > 10
    assert np.mean(states[is_running] == "active_wake") > 0.6
    assert not np.isin(states, ["nrem", "rem"]).any()


@pytest.mark.parametrize("use_coupling", [True, False])
def test_the_mi_can_be_kept_out_of_the_scoring(use_coupling):
    events = run_engine(coupled(14, fast_hz=140), states={"use_coupling": use_coupling})
    assert ("hfo_mi_log10" in of_type(events, StateEstimate)[-1].features) == use_coupling
