"""Runs that start with no model, or with that of another day. The labels of `chen` are model-labelled."""

import numpy as np
import pytest

from rtcfc.engine.states import markov
from rtcfc.events.state_names import NREM, QUIET, REM
from tools.kit.sleep_scoring import awake, chen, over_starts
from tools.validate_states import transitions


def test_a_run_that_starts_asleep_is_mostly_right_and_seldom_sure_when_wrong():
    shares = over_starts(chen("acq1").starts(540) + chen("acq2").starts(540))
    assert shares["agreement"] >= 0.8
    assert shares["sure and wrong"] <= 0.1
    assert shares["right at 0.9"] >= 0.9


def test_with_no_emg_sleep_is_found_or_at_least_not_denied():
    shares = over_starts([chen("acq2").changed(emg_db=np.nan)])
    assert shares["agreement"] >= 0.7
    assert shares["sure and wrong"] <= 0.1


@pytest.mark.parametrize(("name", "every_s"), [("tsukuba", 15), ("misleep", 200), ("ani_2.NAc", 100)])
def test_waking_has_no_sleep_wherever_it_is_entered(name, every_s):
    for piece in awake(name).starts(every_s, 200, least_s=40):
        states = piece.live()[0]
        assert np.mean(states == "nrem") <= 0.05
        assert "rem" not in states


def test_another_recordings_model_is_right_from_the_start():
    states, _, warnings = chen("acq2").live(chen("acq1").model())
    assert chen("acq2").scores(states).agreement >= 0.92
    assert set(states[3:45]) == {"nrem"}
    assert warnings == []


@pytest.mark.parametrize(("first", "second"), [("acq1", "acq2"), ("acq2", "acq1")])
def test_with_a_model_the_first_minute_is_right_wherever_it_lies(first, second):
    assert over_starts(chen(second).starts(60, 60, 60), chen(first).model())["agreement"] >= 0.92


def test_rem_that_was_under_way_at_the_start_is_only_a_guess():
    start_s = np.flatnonzero(chen("acq2").truth == "rem")[5]
    states, confidences, _ = chen("acq2").between(start_s, start_s + 45).live(chen("acq1").model())
    assert set(states[8:]) == {"rem"}
    assert confidences[8:].max() <= 0.5


@pytest.mark.parametrize(("eeg_db", "emg_db"), [(6, 6), (-6, -6), (-10, 0), (0, 12), (0, -10)])
def test_a_changed_gain_or_electrode_is_noticed(eeg_db, emg_db):
    run = chen("acq2").between(0, 900).changed(eeg_db, emg_db)
    states, _, warnings = run.live(chen("acq1").model())
    assert len(warnings) == 1
    assert "gain or an electrode" in warnings[0]
    assert np.mean(states[600:] == "nrem") > 0.85


def test_the_rates_are_those_of_the_scored_hypnograms():
    counts = transitions()
    rates_hz = counts / counts.sum(axis=1, keepdims=True) / 4
    ours = [
        markov.RATES_HZ[QUIET, NREM],
        *markov.RATES_HZ[NREM:, :NREM].sum(axis=1),
        markov.RATES_HZ[REM, NREM],
    ]
    assert ours == pytest.approx([rates_hz[0, 1], rates_hz[1, 0], rates_hz[2, 0], rates_hz[2, 1]], rel=0.01)
