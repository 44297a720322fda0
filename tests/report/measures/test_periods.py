"""Windows, epochs and the measures of sleep, against values worked out by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from rtcfc.events import STATES
from rtcfc.report.clock import Clock
from rtcfc.report.measures.from_logs import measure_sleep
from rtcfc.report.measures.from_signal import sampled
from rtcfc.report.measures.periods import OUTSIDE, Epoch, Labelling, StandIns, in_bins, in_window
from rtcfc.report.measures.times import Timing
from rtcfc_streams import InputError

HOUR = 3600
MARKERS = {"Ketamine": np.array([1800.2]), "MK-801": np.array([90.0]), "door": np.array([10.0, 50.0, 4000.0])}
TWO_DAYS = Timing(48 * HOUR, MARKERS, Clock(8 * HOUR, "", 7 * HOUR, 19 * HOUR))


@pytest.mark.parametrize(
    ("start", "stop", "expected_s"),
    [
        ("", "600", [(0, 600)]),
        ("1,5 min", "2H", [(90, 7200)]),
        ("ketamine - 10min", "ketamine", [(1200, 1800)]),
        ("ketamine+10min", "", [(2400, 48 * HOUR)]),
        ("MK-801", "MK-801+30s", [(90, 120)]),
        ("door", "door", [(10, 50)]),
        ("ketamine", "door", [(1800, 4000)]),
        ("ketamine", "ZT6", [(1800, 5 * HOUR)]),
        ("7:00:00 PM", "07:00", [(11 * HOUR, 23 * HOUR), (35 * HOUR, 47 * HOUR)]),
        ("ZT0", "zt 12", [(0, 11 * HOUR), (23 * HOUR, 35 * HOUR), (47 * HOUR, 48 * HOUR)]),
    ],
)
def test_a_window_as_people_write_it(start, stop, expected_s):
    assert TWO_DAYS.window(start, stop)[0] == tuple(expected_s)


@pytest.mark.parametrize(
    ("timing", "start", "words"),
    [
        (TWO_DAYS, "ketamin+5min", "Did you mean 'Ketamine'"),
        (TWO_DAYS, "49h", "holds none"),
        (TWO_DAYS, "25:00", "not a time of day"),
        (Timing(60, {}, None), "19:00", "does not say when it began"),
        (Timing(60, {}, Clock(0)), "ZT6", "--lights-on"),
    ],
)
def test_a_window_that_cannot_be_placed_is_refused(timing, start, words):
    with pytest.raises(InputError, match=words):
        timing.window(start, "")


def test_sleep_is_measured_in_each_bin_and_a_bout_counts_where_it_begins():
    bouts = [("unknown", 20), ("active_wake", 40), ("nrem", 90), ("rem", 30), ("nrem", 20), ("rem", 40)]
    states = Labelling(STATES, np.concatenate([[STATES.index(state)] * seconds for state, seconds in bouts]))
    periods = in_bins(in_window(SimpleNamespace(duration_s=240), [(0, 230)]), zero_s=120, bin_s=120)
    found = {(each.period, each.state, each.measure): each for each in measure_sleep(periods, states)}
    expected = {
        ("-120", "nrem", "minutes"): 1,
        ("-120", "nrem", "latency_s"): 60,
        ("-120", "rem", "minutes"): 0,
        ("-120", "active_wake", "transitions:to_nrem"): 1,
        ("0", "nrem", "minutes"): 50 / 60,
        ("0", "nrem", "bouts"): 1,
        ("0", "nrem", "bout_s"): 20,
        ("0", "rem", "bout_s"): 30,
        ("0", "rem", "latency_s"): 30,
        ("0", "nrem", "transitions:to_rem"): 2,
        ("0", "rem", "transitions:to_nrem"): 1,
    }
    assert {key: found[key].value for key in expected} == expected
    assert ("-120", "rem", "latency_s") not in found
    assert found["-120", "rem", "minutes"].seconds == 100


def test_an_epoch_runs_from_each_marker_to_the_next_of_its_end():
    markers = {"trial 1": [2.0], "trial 2": [10.0], "trial 3": [19.0], "end": [1.0, 5.0, 12.0], "cue": [15.0]}
    logs = SimpleNamespace(duration_s=20, markers={text: np.array(each) for text, each in markers.items()})
    epochs = Epoch.parse("task = trial #..end"), Epoch.parse("tone=cue-1s..cue+2s")
    (labelling,) = StandIns(epochs).labellings(logs, None)
    assert "".join(labelling.names[label][0] for label in labelling.labels) == "bbtttbbbbbttbbtttbbb"
    assert labelling.labels[[2, 14]].tolist() == [1, 2]
    with pytest.raises(InputError, match="not an epoch"):
        Epoch.parse("enter,leave")


def test_a_long_state_is_sampled_from_all_over_the_run():
    labels = np.where(np.arange(86_400) % 700 < 90, 0, OUTSIDE)
    is_chosen = sampled(Labelling(["rem"], labels), 1200).labels == 0
    assert (labels[is_chosen] == 0).all()
    np.testing.assert_allclose(is_chosen.reshape(4, -1).sum(axis=1), 300, atol=60)
    assert (sampled(Labelling(["rem"], labels[:7000]), 1200).labels == 0).sum() == 900
