import numpy as np
import pytest

from rtcfc import Config, Engine
from rtcfc.events import Alert, Coupling, Notice, StateEstimate, Trigger
from rtcfc_streams import Chunk, InputError, StreamInfo
from tools.kit.phase_scoring import only, theta

RATE_HZ = 400
STATES = {"r": "rem", "n": "nrem", "?": "unknown"}


def run(rule, states="", mi=(), p_values=(), spoilt_s=(), gap_at_s=None, **settings):
    """The rule's events when item `k` of each script describes the second that ends at `k + 1`."""
    x = theta(max(len(states), len(mi)), RATE_HZ)[:, None]
    for time_s in spoilt_s:
        x[round(time_s * RATE_HZ)] = np.nan
    # Without masking, the rule need not wait for the channel to earn trust.
    config = Config(rules=[{"outputs": []} | rule], mask_artefacts=False, **settings)
    engine = Engine(StreamInfo.unnamed(RATE_HZ, 1), config)
    observe, script = engine.rules.observe, []
    engine.rules.observe = lambda raw, block, verdict, _: observe(raw, block, verdict, script)
    events = []
    for block, samples in enumerate(np.split(x, len(x) // 40), start=1):
        script.clear()
        second, rest = divmod(block, 10)
        if not rest and states:
            script.append(StateEstimate(second, STATES[states[second - 1]], 1.0))
        if not rest and len(mi):
            histogram = np.rec.fromarrays([[mi[second - 1]]], names="mi")
            p_value = np.array([p_values[second - 1]]) if p_values else None
            names = engine.layout.channels
            script.append(
                Coupling(second, "theta_gamma", names, names, histogram, None, "", histogram, p_value)
            )
        if block / 10 != gap_at_s:
            events += engine.process(Chunk(samples, 40 * (block - 1)))
    return events


def fired_s(*arguments, **options):
    return [round(trigger.time_s, 1) for trigger in only(Trigger, run(*arguments, **options))]


def test_a_rule_fires_once_per_bout_after_its_time_in_the_state():
    assert fired_s({"state": "rem", "for_s": 3}, "nnrrnrrrrrrnnrrrr") == [9, 17]


def test_an_interval_repeats_while_the_rule_is_true():
    assert fired_s({"state": ["rem"], "every_s": 1.5}, "nrrrrnnnr") == [2, 3.5, 5, 9]


def test_an_interval_need_not_be_a_whole_number_of_blocks():
    times_s = [trigger.time_s for trigger in only(Trigger, run({"every_s": 0.125}, "nnnn"))]
    assert np.diff(times_s) == pytest.approx([0.125] * 28, abs=1e-5)


def test_unknown_silences_a_rule_and_restarts_its_time_but_is_no_new_bout():
    states = "nrrr??rrrr"
    assert fired_s({"state": "rem", "for_s": 2, "every_s": 1}, states) == [4, 9, 10]
    assert fired_s({"state": "rem"}, states) == [2]
    assert fired_s({"state": "rem"}, "nr" + "?" * 35 + "r") == [2, 38]


def test_a_gap_forgets_the_state():
    assert fired_s({"state": "rem", "for_s": 2, "every_s": 1}, "nrrrrrrr", gap_at_s=4.2) == [4, 7, 8]


def test_a_trigger_waits_for_an_artefact_to_pass():
    assert fired_s({"state": "rem"}, "nnrr", spoilt_s=[2.95]) == [3.5]


def test_hysteresis_keeps_a_wavering_mi_from_firing_again():
    mi = [0.001, 0.0101, 0.0095, 0.0101, 0.0085, 0.0095, 0.0101]
    assert fired_s({"min_mi": 0.01}, mi=mi) == [2, 7]
    assert fired_s({"min_mi": 0.01, "hysteresis": 0}, mi=mi) == [2, 4, 7]
    assert fired_s({"max_mi": 0.009}, mi=mi) == [1, 5]


def test_no_mi_is_neither_high_nor_low():
    assert fired_s({"max_mi": 0.01, "every_s": 1}, mi=[np.nan, 0.001, np.nan, np.nan, 0.001]) == [2, 5]


def test_all_conditions_must_hold():
    rule = {"state": "rem", "min_mi": 0.01, "max_p_value": 0.01, "every_s": 1}
    assert fired_s(rule, "nrrrr", [1, 0, 1, 1, 1], [0, 0, 0.5, np.nan, 0.005]) == [5]


@pytest.mark.parametrize("key", ["for_s", "mi_for_s"])
def test_the_mi_may_have_to_hold_for_a_while(key):
    assert fired_s({"min_mi": 0.5, key: 3}, mi=[0, 1, 1, 0, 1, 1, 1, 1]) == [8]


def test_a_percentile_is_of_the_baseline_in_the_rules_state():
    rule = {"state": "rem", "max_mi_percentile": 50, "baseline_s": 11, "alert": "Low"}
    mi = [0] * 5 + list(np.linspace(0.01, 0.03, 11)) + [0.021, 0.019, 0.019]
    events = run(rule, "n" * 5 + "r" * 14, mi)
    assert [round(trigger.time_s) for trigger in only(Trigger, events)] == [18]
    assert [n.details["max_mi"] for n in only(Notice, events) if n.type == "rule"] == [pytest.approx(0.02)]
    assert [alert.message for alert in only(Alert, events) if alert.kind == "rule"] == ["Low"]


def test_shams_follow_the_seed_per_trigger_or_per_bout():
    def shams(per, seed):
        rule = {"state": "rem", "min_mi": 0.5, "every_s": 0.5, "sham_fraction": 0.5, "sham_per": per}
        # Neither a dip of the MI nor a moment of doubt ends a bout of REM.
        events = run(rule, "rrr?rn" * 12, [1, 0, 1, 1, 1, 1] * 12, triggers={"seed": seed})
        return np.reshape([trigger.is_sham for trigger in only(Trigger, events)], (12, -1))

    by_bout, by_trigger = shams("bout", 1), shams("trigger", 1)
    assert (by_bout == by_bout[:, :1]).all()
    assert 0.15 < by_bout.mean() < 0.85
    assert (by_trigger != by_trigger[:, :1]).any()
    assert (by_bout == shams("bout", 1)).all()
    assert (by_bout != shams("bout", 2)).any()


@pytest.mark.parametrize(
    ("rules", "hint"),
    [
        ([{"channel": "CA2"}], "CA1"),
        ([{"channel": "EMG"}], "brain signal"),
        ([{"pair": "theta_hf"}], "theta_hfo"),
        ([{"pair": "theta_hfo", "min_mi": 0.1}], "switched off"),
        ([{"phase_deg": 0, "phase_hz": (60, 100)}], "phase_hz"),
    ],
)
def test_a_rule_that_does_not_fit_the_stream_is_refused(rules, hint):
    with pytest.raises(InputError, match=hint):
        Engine(StreamInfo("rig", 300, ("CA1", "EMG")), Config(rules=rules))


@pytest.mark.parametrize(
    "rules",
    [
        [{"name": "a"}, {"name": "a"}],
        [{"state": "unknown"}],
        [{"min_mi": 0.2, "max_mi": 0.1}],
        [{"min_mi": 0.2, "min_mi_percentile": 5}],
        [{"phase_deg": 0, "every_s": 1}],
        [{"mi_for_s": 1}],
    ],
)
def test_a_rule_that_cannot_work_is_refused(rules):
    with pytest.raises(ValueError, match="rules"):
        Config(rules=rules)
