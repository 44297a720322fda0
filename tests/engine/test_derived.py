"""`[derived.NAME]`: a derived channel gives what the same signal gives as a channel of the stream."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtcfc import Config, open_run
from rtcfc.engine.planning import plan
from rtcfc.events import Fault, Signal, StateEstimate, Trigger
from rtcfc_streams import InputError, StreamInfo
from rtcfc_streams.derived import Lead, Montage
from tests.report.runs import analyze, save
from tools.kit.harness import logged, run_engine
from tools.kit.reference import tort_microvolts
from tools.kit.support import run_rtcfc

NAMES = ("a", "b")
BIPOLAR = {"ab": {"channel": "a", "minus": ["b"], "invert": True}}
COLUMNS = st.integers(0, 4)


@pytest.fixture(scope="module")
def x():
    return np.c_[tort_microvolts("lfpHG")[:24_000], tort_microvolts("lfpHFO")[50_000:74_000]].astype(
        np.float32
    )


@given(st.lists(st.builds(Lead, COLUMNS, st.lists(COLUMNS).map(tuple), st.booleans()), min_size=1))
def test_a_lead_is_its_column_less_the_mean_of_the_others(leads):
    samples = np.random.default_rng(0).normal(size=(9, 5)).astype(np.float32)
    samples[3, 4] = np.nan
    before = samples.copy()
    for lead, ours in zip(leads, Montage(leads).apply(samples).T, strict=True):
        reference = samples[:, list(lead.minus)].mean(axis=1) if lead.minus else 0
        expected = (samples[:, lead.column] - reference) * (-1 if lead.invert else 1)
        assert ours == pytest.approx(expected, abs=1e-5, nan_ok=True)
    np.testing.assert_array_equal(samples, before)


def test_its_mi_states_and_triggers_are_those_of_the_same_signal_in_the_stream(x):
    rules = [{"channel": "ab", "phase_deg": "trough"}]
    derived = run_engine(x, names=NAMES, derived=BIPOLAR, channels=["ab"], rules=rules)
    plain = run_engine(x[:, 1] - x[:, 0], names=("ab",), rules=rules)
    ours, theirs = (logged(events, "theta_gamma")[-1] for events in (derived, plain))
    assert ours.channels == ("ab",)
    assert ours.mi == pytest.approx(theirs.mi, rel=1e-3)
    ours, theirs = ([e.state for e in events if isinstance(e, StateEstimate)] for events in (derived, plain))
    assert ours == theirs
    ours, theirs = ([e.time_s for e in events if isinstance(e, Trigger)] for events in (derived, plain))
    assert len(ours) > 10
    assert np.mean(np.abs(np.subtract.outer(ours, theirs)).min(axis=1) < 0.001) > 0.95


def test_a_dead_reference_leaves_it_no_value_and_no_trigger(x):
    spoilt = x.copy()
    spoilt[19_000:, 1] = 0
    rules = [{"channel": "ab", "phase_deg": "trough"}]
    events = run_engine(spoilt, names=NAMES, derived=BIPOLAR, channels=["ab"], rules=rules)
    assert [e for e in events if isinstance(e, Signal)][-1].faults[0] == Fault.FLAT
    assert np.isnan(logged(events, "theta_gamma")[-1].mi).all()
    assert 15 < max(e.time_s for e in events if isinstance(e, Trigger)) < 19.5


def test_a_run_gives_it_again_from_the_source_file(x, tmp_path):
    source = save(tmp_path / "source", x[:3000], NAMES)
    recording = open_run(analyze(source, tmp_path / "run", derived=BIPOLAR)).recording()
    assert recording.info.channel_names == ("a", "b", "ab")
    assert recording.read()[:, 2] == pytest.approx(x[:3000, 1] - x[:3000, 0], abs=0.01)


def test_a_recorded_signal_is_analysed_again_with_the_configuration_that_made_it(x, tmp_path):
    source = save(tmp_path / "source", x[:14_000], NAMES)
    first = analyze(source, tmp_path / "first", record=True, derived=BIPOLAR, channels=["ab"])
    (config := tmp_path / "rig.toml").write_text('[derived.ab]\nchannel = "a"\nminus = ["b"]\ninvert = true')
    options = ["--config", config, "--channels", "ab", "--out", tmp_path / "second"]
    assert "read as it was recorded" in run_rtcfc("analyze", first / "signal", *options).stderr
    expected, again = (open_run(run).summary()[0]["mi"] for run in (first, tmp_path / "second"))
    assert again == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("derived", "message"),
    [
        ({"a": {"channel": "b"}}, "already has a channel 'a'"),
        ({"new": {"channel": "a", "minus": "c"}}, r"\[derived.new\].*no channel 'c'"),
        ({"new": {"channel": "a", "minus": ["A"]}}, "from itself"),
        ({"new": {"channel": "a", "minus": ["*"]}}, "units differ"),
    ],
)
def test_what_cannot_be_derived_is_refused(derived, message):
    with pytest.raises(InputError, match=message):
        plan(StreamInfo("rig", 1000, ("a", "b", "speed"), ("µV", "µV", "cm/s")), Config(derived=derived))
