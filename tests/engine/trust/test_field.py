"""Other labs' recordings, as they are. What is right is model-labelled, from plots."""

import numpy as np
import pytest

from rtcfc.events import Alert, Coupling, Fault, StateEstimate, Trigger
from tools.kit.clean_recordings import clean, real
from tools.kit.harness import alerts, faults_of, logged, run_engine
from tools.kit.support import data_path


def run(name, start_s, stop_s, **settings):
    recording = real(name)
    rows = slice(round(start_s * recording.rate_hz), round(stop_s * recording.rate_hz))
    return run_engine(recording.samples[rows], recording.rate_hz, names=recording.names, **settings)


def alarms(events):
    return [event for event in events if isinstance(event, Alert) and event.severity == "alarm"]


def test_an_input_with_no_animal_gives_nothing():
    events = run("no_animal.edf", 0, 110, rules=[{"channel": "Channel3", "every_s": 1}])
    late = [event for event in events if event.time_s > 55]
    assert not any(isinstance(event, Trigger) for event in late)
    assert {event.state for event in late if isinstance(event, StateEstimate)} == {"unknown"}
    assert np.isnan([event.mi for event in late if isinstance(event, Coupling)]).all()
    assert len({name for alarm in alarms(events) for name in alarm.details["channels"]}) == 4
    assert not alerts(events, "channel_restored")


def test_spike_wave_gives_no_trigger_and_raises_no_mi():
    events = run("spike_wave.npz", 40, 154, rules=[{"every_s": 0.2}])
    bursts_s = np.loadtxt(data_path("field/spike_wave.model-labelled.csv"), delimiter=",", skiprows=1) - 40
    fired_s = np.array([event.time_s for event in events if isinstance(event, Trigger)])[:, None]
    assert np.count_nonzero((fired_s > bursts_s[:, 0] + 1) & (fired_s < bursts_s[:, 1])) <= 10
    mi = np.array([window.mi[0] for window in logged(events, "theta_gamma")])
    assert np.isfinite(mi[12:60]).all()
    assert np.count_nonzero(mi[60:] > 1.5 * mi[12:60].max()) <= 1


def test_dead_sites_stay_dead_after_a_knock_and_their_neighbours_are_trusted():
    events = run("two_dead_sites.npz", 0, 120)
    [alarm] = alarms(events)
    assert alarm.details["channels"] == ["C009", "C012"]
    assert (faults_of(events)[100:, [0, 2]] == Fault.FLOATING).all()
    assert not alerts(events, "channel_restored")


@pytest.mark.parametrize(
    ("name", "stop_s", "most_masked"),
    [
        ("chewing.npz", 75, 0.1),
        ("muscle_bursts.npz", 60, 0.02),
        ("spindle_bursts.npz", 30, 0.01),
        ("running_8bit.npz", 100, 0.1),
        ("hippocampus_and_accumbens.npz", 40, 0),
    ],
)
def test_a_healthy_animal_wakes_nobody(name, stop_s, most_masked):
    events = run(name, 0, stop_s)
    assert not alerts(events, "bad_channel") + alerts(events, "channel_changed")
    assert (faults_of(events) != 0).mean() <= most_masked


@pytest.mark.parametrize(
    "names",
    [
        ("tort_mains0", "tort_mains2", "tort_hfo", "shen"),
        tuple(f"hentschke{n}" for n in range(7)),
        tuple(f"faster{n}" for n in range(9, 17)),
    ],
)
def test_clean_recordings_are_trusted(names):
    pieces = [clean(name).part(0, 40) for name in names]
    samples = np.column_stack([piece.brain / piece.brain.std() for piece in pieces])
    events = run_engine(samples, pieces[0].rate_hz)
    assert (faults_of(events) != 0).mean() < 0.01
    assert not alerts(events, "bad_channel") + alerts(events, "sharp_edges")
