import numpy as np
import pytest

from rtcfc.events import Alert, Fault, Notice, StateChange, StateEstimate
from rtcfc_streams import InputError
from rtcfc_streams.simulator import simulate_animal
from tests.engine.states.harness import blocks, make_tracker, of_type, states_between, track

NAMES = simulate_animal().info.channel_names


@pytest.fixture(scope="module")
def demo():
    """Active until 50 s, quiet until 70, NREM until 180, REM until 250, quiet until 265, then active."""
    return simulate_animal().read(0, 300_000)


@pytest.fixture(scope="module")
def events(demo):
    return track(demo, NAMES)


def test_finds_the_demo_states_without_calibration(events):
    assert [estimate.time_s for estimate in of_type(events, StateEstimate)] == list(range(1, 301))
    assert set(states_between(events, 5, 50)) == {"active_wake"}
    assert set(states_between(events, 60, 70)) == {"quiet_wake"}
    assert set(states_between(events, 105, 180)) == {"nrem"}
    assert set(states_between(events, 190, 250)) == {"rem"}
    assert set(states_between(events, 275, 300)) == {"active_wake"}
    assert len({tuple(estimate.features) for estimate in of_type(events, StateEstimate)}) == 1


def test_alerts_come_once_per_bout_with_its_length(events):
    alerts = of_type(events, Alert)
    kinds = ["active_wake_start", "active_wake_end", "rem_start", "rem_end", "active_wake_start"]
    assert [alert.kind for alert in alerts] == kinds
    assert alerts[3].details["bout_s"] == pytest.approx(70, abs=6)


@pytest.mark.parametrize("gain", [1e-6, 1e3])
def test_gain_changes_nothing(demo, events, gain):
    assert states_between(track(demo * gain, NAMES)) == states_between(events)


def test_an_artefact_is_unknown_but_does_not_end_the_bout(demo):
    events = track(demo, NAMES, faults=lambda time_s: Fault.ARTEFACT * (210 < time_s <= 211))
    during = of_type(events, StateEstimate)[210]
    assert (during.state, during.confidence) == ("unknown", None)
    assert "artefact" in during.reason
    assert set(states_between(events, 214, 250)) == {"rem"}
    assert [alert.kind for alert in of_type(events, Alert)].count("rem_start") == 1


def test_a_long_gap_forgets_the_nrem_before_it(demo):
    tracker = make_tracker(NAMES, 1000)
    events = tracker.process([block for block in blocks(demo, 1000) if not 175 < block.time_s <= 225])
    assert states_between(events, 176, 226) == ["unknown"]
    assert "rem" not in states_between(events)


def test_interrupt_makes_the_state_unknown_at_once(demo):
    tracker = make_tracker(NAMES, 1000)
    tracker.process(list(blocks(demo[:20_500], 1000)))
    (change,) = of_type(tracker.interrupt(20.5, "No signal."), StateChange)
    assert (change.time_s, change.previous, change.state) == (20.5, "active_wake", "unknown")
    assert tracker.interrupt(20.5, "No signal.") == []


@pytest.mark.parametrize("rate_hz", [200, 305.17578125, 1017.2526, 1250])
def test_every_second_is_scored_at_any_rate(rate_hz):
    times_s = np.arange(round(60.5 * rate_hz)) / rate_hz
    theta = np.sin(2 * np.pi * 8 * times_s) + np.random.default_rng(0).normal(size=len(times_s))
    estimates = of_type(track(theta[:, None], ["CA1"], rate_hz), StateEstimate)
    assert [estimate.state for estimate in estimates] == ["unknown"] + ["active_wake"] * 59
    assert estimates[-1].features["theta_peak_hz"] == pytest.approx(8, abs=0.1)


def test_chooses_a_channel_with_brain_signal_and_names_it(demo):
    samples = np.c_[np.random.default_rng(0).normal(size=10_000), np.zeros(10_000), demo[:10_000, 0]]
    notices = of_type(track(samples, ["noise", "flat", "brain"]), Notice)
    assert [notice.details["channel"] for notice in notices if notice.type == "state_channel"] == ["brain"]


def test_a_misspelt_state_channel_is_refused():
    with pytest.raises(InputError, match="Did you mean 'Parietal'"):
        make_tracker(NAMES, 1000, channel="Parital")
