"""Holds, delayed controls and gates, on scripted states."""

import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtcfc import Config, Engine
from rtcfc.events import StateEstimate, Trigger
from rtcfc_streams import ArrayRecording, Chunk, Gap, Marker, StreamInfo
from tools.kit.harness import notices
from tools.kit.phase_scoring import only, theta

RATE_HZ = 120
"""Too slow for any pair, which keeps these tests quick."""
STATES = {"r": "rem", "g": "rem", "n": "nrem", "?": "unknown"}


def run(rule, states, markers=(), gaps=(), chunk_samples=None, clock=None):
    """Letter `k` of `states` is the estimate at second `k + 1`."""
    info, x = StreamInfo.unnamed(RATE_HZ, 1), theta(len(states) + 0.5, RATE_HZ)[:, None]
    # Without masking, the rule need not wait for the channel to earn trust.
    engine = Engine(info, Config(rules=[rule], mask_artefacts=False))
    observe = engine.rules.observe

    def scripted(raw, block, verdict, _):
        second, rest = divmod(block.stop, RATE_HZ)
        letter = states[min(second, len(states)) - 1]
        estimate = StateEstimate(second, STATES[letter], 1.0, is_guess=letter == "g")
        return observe(raw, block, verdict, [] if rest else [estimate])

    engine.rules.observe = scripted
    if clock is not None:
        engine.rules.set_time_of_day(0, clock)
    recording = ArrayRecording(x, info, gaps=gaps, markers=[Marker(*each) for each in markers])
    events = [event for chunk in recording.chunks(chunk_samples) for event in engine.process(chunk)]
    return events + engine.finish(), engine.rules.summary()[0]


def holds(*arguments, **options):
    details = [each.details for each in notices(run(*arguments, **options)[0], "hold")]
    return [(round(each["start_s"], 1), round(each["duration_s"], 1)) for each in details]


def fired_s(*arguments, **options):
    return [round(trigger.time_s, 1) for trigger in only(Trigger, run(*arguments, **options)[0])]


HOLD = {"state": "rem", "hold": True}


def test_a_hold_lasts_as_long_as_the_bout_and_no_longer_than_its_limit():
    assert holds(HOLD, "nrrrnnrrrrrrrrnn") == [(2, 3), (7, 8)]
    assert holds(HOLD | {"max_hold_s": 4.5}, "nrrrnnrrrrrrrrnrn") == [(2, 3), (7, 4.5), (16, 1)]


def test_a_hold_outlives_a_moment_of_doubt_but_not_a_long_one_nor_a_gap():
    assert holds(HOLD | {"for_s": 2}, "nrrrr??rrrrn") == [(4, 8)]
    assert holds(HOLD, "nrr???????rrn") == [(2, 6), (11, 2)]
    assert holds(HOLD | {"max_hold_s": 7}, "nrr???????rrrrn") == [(2, 6), (11, 1)]
    assert holds(HOLD, "nrrrrrrrn", gaps=[Gap(round(3.5 * RATE_HZ), 6)]) == [(2, 1.5), (4.6, 4.4)]
    assert not holds(HOLD, "nggggn")


def test_the_delayed_control_holds_for_as_long_and_never_in_a_bout():
    control = HOLD | {"after_bout_s": 5}
    assert holds(control, "nrrrr" + "n" * 12) == [(11, 4)]
    # The next bout cuts into it, and is paid for in its turn.
    assert holds(control, "nrrrr" + "n" * 7 + "rrr" + "n" * 10) == [(11, 2), (16, 2), (21, 3)]
    assert holds(control, "nrrrrn" + "?" * 9 + "n" * 6) == [(16, 4)]


@pytest.mark.parametrize("kind", [{}, {"every_s": 0.7}, {"phase_deg": 180, "lead_ms": 0}])
def test_the_delayed_control_repeats_the_pattern_of_pulses(kind):
    states, rule = "n" * 14 + "rrrr" + "n" * 9, {"state": "rem"} | kind
    real, control = (only(Trigger, run(each, states)[0]) for each in (rule, rule | {"after_bout_s": 3}))
    assert len(control) == len(real) > 0
    assert 22 <= control[0].time_s < 22.2
    shifts_s = [late.time_s - early.time_s for early, late in zip(real, control, strict=True)]
    assert np.ptp(shifts_s) < 1e-4
    assert {trigger.target_phase_deg for trigger in control} == {None}


def test_a_rule_runs_only_between_its_markers():
    markers = [(1.5, "stop"), (2.45, " Go "), (3, "other"), (4.9, "STOP"), (7.95, "go")]
    rule = {"every_s": 1, "from_marker": "go", "until_marker": "stop"}
    assert fired_s(rule, "n" * 9, markers) == [2.5, 3.5, 4.5, 8, 9]
    assert fired_s(rule | {"until_marker": "go"}, "n" * 9, markers) == [2.5, 3.5, 4.5, 5.5, 6.5, 7.5]
    assert fired_s({"from_marker": "go", "for_s": 2}, "n" * 9, markers) == [4.5]
    assert fired_s({"every_s": 1, "until_marker": "other"}, "n" * 9, markers) == [0.5, 1.5, 2.5]


@settings(max_examples=5)
@given(st.floats(14, 15), st.integers(1, 400))
def test_no_cycle_is_hit_after_an_input_has_fallen_however_the_signal_is_cut(fell_s, chunk_samples):
    rule = {"phase_deg": 0, "lead_ms": 0, "min_amplitude_percentile": 0, "while_input": "ttl2"}
    events, _ = run(rule, "n" * 16, [(1, "TTL2 high"), (fell_s, "TTL2 low")], chunk_samples=chunk_samples)
    assert fell_s - 0.26 < only(Trigger, events)[-1].decided_s <= fell_s


def test_an_input_is_taken_to_be_low_after_a_gap():
    gaps, rule = [Gap(3 * RATE_HZ, 12)], {"every_s": 1, "while_input": "TTL2"}
    assert fired_s(rule, "n" * 6, [(0.95, "TTL2 high")], gaps) == [1, 2, 3]
    assert len(fired_s(rule, "n" * 6, [(0.95, "TTL2 high"), (3.1, "TTL2 high")], gaps)) == 6


def test_a_channel_can_be_the_input():
    volts = np.where((np.arange(8000) // 2000) % 2, 3.3, 0.4)
    info = StreamInfo("rig", 1000, ("CA1", "ADC2"), ("µV", "µV"))
    engine = Engine(info, Config(rules=[{"hold": True, "while_input": "ADC2"}]))
    events = engine.process(Chunk(np.column_stack([theta(8), 1e6 * volts]), 0)) + engine.finish()
    assert [round(each.details["start_s"]) for each in notices(events, "hold")] == [2, 6]


def test_times_of_day_may_span_midnight():
    rule = {"every_s": 1, "from_time": "11:59:58 pm", "until_time": datetime.time(0, 0, 1)}
    assert fired_s(rule, "n" * 8, clock=86_400 - 3.95) == [2, 3, 4]
    events, _ = run(rule, "n" * 3)
    assert len(only(Trigger, events)) > 2
    assert "ignores" in notices(events, "rule")[0].message


@pytest.mark.parametrize(
    ("rule", "states", "words"),
    [
        ({"state": "rem", "every_s": 1}, "nrrn", "gave 2 triggers and 0 shams"),
        ({"state": "rem"}, "nnn", "was never rem"),
        ({"state": "rem"}, "ngg", "only ever a guess"),
        ({"state": "rem", "for_s": 9}, "nrrrn", "for 2 s at most"),
        ({"from_marker": "go"}, "nn", "until the marker 'go'"),
        ({"phase_deg": 0}, "nn", "cannot be predicted"),
        ({"state": "rem", "after_bout_s": 60}, "rrn", "delayed"),
    ],
)
def test_the_summary_says_why_a_rule_never_fired(rule, states, words):
    assert words in run(rule, states)[1]


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"min_mi": 0.9}, "the MI ranged from 0.000"),
        ({"min_mi_percentile": 5}, "baseline has 2 of the 600 s"),
    ],
)
def test_the_summary_says_what_the_mi_was(rule, words):
    engine = Engine(StreamInfo.unnamed(400, 1), Config(rules=[rule], window_s=2))
    engine.process(theta(5, 400))
    assert words in engine.rules.summary()[0]


@pytest.mark.parametrize(
    "rule",
    [
        {"hold": True, "every_s": 1},
        {"hold": True, "outputs": "lsl"},
        {"after_bout_s": 1},
        {"from_time": "25:00"},
    ],
)
def test_an_experiment_that_cannot_work_is_refused(rule):
    with pytest.raises(ValueError, match="rules"):
        Config(rules=[rule])
