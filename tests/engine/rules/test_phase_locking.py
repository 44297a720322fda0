import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import signal

from rtcfc import Config, Engine
from rtcfc.events import Notice, Trigger, TriggerResult
from rtcfc_streams import Chunk, StreamInfo
from tools.kit.phase_scoring import (
    TROUGH,
    bias_and_spread_deg,
    offline_phase_deg,
    only,
    real_lfp,
    rehearse,
    theta,
)
from tools.kit.reference import degrees_apart

EVERY_TROUGH = TROUGH | {"min_amplitude_percentile": 0}


def times(events):
    return np.array([trigger.time_s for trigger in only(Trigger, events)])


@pytest.mark.parametrize(
    ("name", "max_spread_deg"), [("lfpHG", 14), ("lfpHFO", 16), ("ani_1", 23), ("ani_2", 23), ("ani_3", 23)]
)
def test_troughs_of_real_theta_are_hit_and_scored(name, max_spread_deg):
    x, rate_hz = real_lfp(name)
    events = rehearse(x, rate_hz, TROUGH)
    results = only(TriggerResult, events)
    truth_deg = offline_phase_deg(x, rate_hz, [result.time_s for result in results])
    bias, spread = bias_and_spread_deg(truth_deg - 180)
    assert spread <= max_spread_deg
    assert abs(bias) <= 5
    assert len(results) >= 3 * len(x) / rate_hz
    assert results[0].time_s < 20
    assert [result.id for result in results] == [trigger.id for trigger in only(Trigger, events)]
    assert {result.outcome for result in results} == {"dry_run"}
    misses_deg = degrees_apart(np.array([result.achieved_phase_deg for result in results], float), truth_deg)
    assert np.isnan(misses_deg).mean() < 0.01
    assert np.nanpercentile(misses_deg, 99) < 2


@pytest.mark.parametrize("spoil", ["offset and mains", "30 kHz", "250 Hz", "volts"])
def test_what_rigs_do_to_a_signal_does_not_move_the_phase(spoil):
    x = real_lfp("lfpHG")[0][:30_000]
    spoilt, rate_hz = {
        "offset and mains": lambda: (
            x + 10_000 + 100 * np.sin(2 * np.pi * 50.03 * np.arange(30_000) / 1000),
            1000,
        ),
        "30 kHz": lambda: (signal.resample_poly(x, 30, 1), 30_000),
        "250 Hz": lambda: (signal.resample_poly(x, 1, 4), 250),
        "volts": lambda: (x * 1e-6, 1000),
    }[spoil]()
    triggers = only(Trigger, rehearse(spoilt, rate_hz, TROUGH))
    bias, spread = bias_and_spread_deg(offline_phase_deg(x, 1000, times(triggers)) - 180)
    assert len(triggers) > 50
    clean_bias, _ = bias_and_spread_deg(offline_phase_deg(x, 1000, times(rehearse(x, 1000, TROUGH))) - 180)
    assert abs(bias - clean_bias) < 3
    assert spread < 17
    assert all(trigger.decided_s <= trigger.time_s for trigger in triggers)


@settings(max_examples=4, phases=[Phase.generate])
@given(st.lists(st.integers(0, 16_000), max_size=30), st.integers(13_000, 15_000))
def test_chunking_changes_no_trigger(cuts, first_of_single_samples):
    x = real_lfp("lfpHG")[0][:16_000]
    rules = TROUGH, {"phase_deg": "random", "sham_fraction": 0.5}, {"every_s": 0.7}
    cuts = sorted([*cuts, *range(first_of_single_samples, first_of_single_samples + 150)])
    whole, cut = (only(TriggerResult, rehearse(x, 1000, *rules, cuts=each)) for each in ([], cuts))
    assert {result.rule for result in whole} == {"trough", "rule2", "rule3"}
    assert [vars(result) for result in cut] == [pytest.approx(vars(result), abs=1e-5) for result in whole]


@pytest.mark.parametrize("factor", [1, 4])
def test_a_trigger_needs_no_sample_after_its_decision(factor):
    x, rate_hz = signal.resample_poly(real_lfp("lfpHG")[0][:18_000], factor, 1), 1000 * factor
    rule = TROUGH | {"lead_ms": 20}
    triggers = only(Trigger, rehearse(x, rate_hz, rule))
    assert all(0.02 <= trigger.time_s - trigger.decided_s + 1e-6 < 0.023 for trigger in triggers)
    for n_kept in (1, 4, 9):
        changed = x.copy()
        changed[round(triggers[n_kept - 1].decided_s * rate_hz) + 1 :] *= -50
        again = only(Trigger, rehearse(changed, rate_hz, rule))
        assert [vars(trigger) for trigger in again[:n_kept]] == [
            vars(trigger) for trigger in triggers[:n_kept]
        ]


@pytest.mark.parametrize(
    ("phase_deg", "frequency_hz", "band"), [(0, 8, None), (90, 8, None), (270, 3, (2, 4))]
)
def test_any_phase_of_any_band_is_hit_once_a_cycle(phase_deg, frequency_hz, band):
    rule = EVERY_TROUGH | {"phase_deg": phase_deg, "phase_hz": band}
    times_s = times(rehearse(theta(25, frequency_hz=frequency_hz), 1000, rule))
    assert degrees_apart(360 * frequency_hz * times_s, phase_deg).max() < 5
    assert np.diff(times_s).min() == pytest.approx(1 / frequency_hz, rel=0.03)


def test_random_targets_cover_the_cycle_are_hit_and_follow_the_seed():
    def targets(seed):
        events = rehearse(theta(30), 1000, EVERY_TROUGH | {"phase_deg": "random"}, triggers={"seed": seed})
        targets_deg = [trigger.target_phase_deg for trigger in only(Trigger, events)]
        assert degrees_apart(360 * 8 * times(events), targets_deg).max() < 5
        return targets_deg

    assert targets(1) == targets(1) != targets(2)
    assert np.histogram(targets(1), 4, (-180, 180))[0].min() > 15


def test_weak_cycles_are_left_alone():
    times_s = np.arange(40_000) / 1000
    fired_s = times(rehearse(theta(40) * (1 + 0.6 * np.sin(2 * np.pi * 0.5 * times_s)), 1000, TROUGH))
    assert len(fired_s) > 80
    assert np.sin(2 * np.pi * 0.5 * fired_s).min() > -0.3


def test_without_a_rhythm_the_rule_is_silent_and_says_so():
    noise = np.random.default_rng(0).normal(0, 100, 60_000)
    events, loose = (
        rehearse(noise, 1000, TROUGH | more, mask_artefacts=False) for more in ({}, {"max_error_deg": 180})
    )
    assert len(times(events)) < 0.1 * len(times(loose))
    assert any("max_error_deg" in notice.message for notice in only(Notice, events))


@pytest.mark.parametrize("fault", ["knock", "nan", "infinity", "flat"])
def test_nothing_fires_in_a_fault_and_nothing_is_scored_beside_it(fault):
    x = theta(24)
    # Each begins early in a block and just before a trough, so the conditioner has not judged it yet.
    for start in (16_050, 18_050, 20_050):
        if fault == "knock":
            x[start : start + 3] += [4000, -8000, 4000]
        else:
            x[start : start + 30] = {"nan": np.nan, "infinity": np.inf, "flat": x[start]}[fault]
    events = rehearse(x, 1000, EVERY_TROUGH)
    after_s = (times(events)[times(events) > 16.05] - 16.05) % 2
    assert after_s[:-16].min() > (0.03 if fault == "flat" else 0.4)
    assert times(events).max() > 23
    beside = [result for result in only(TriggerResult, events) if 15.7 < result.time_s < 16.05]
    assert fault == "flat" or {result.achieved_phase_deg for result in beside} == {None}


def test_a_knock_at_any_phase_triggers_nothing():
    x, starts = theta(27), 14_005 + 1011 * np.arange(12)
    for number, start in enumerate(starts):
        x[start : start + 20] += 8000 * (-1) ** number
    decided = np.array(
        [round(1000 * trigger.decided_s) for trigger in only(Trigger, rehearse(x, 1000, EVERY_TROUGH))]
    )
    since_knock = decided[:, None] - starts
    assert not ((since_knock >= 0) & (since_knock < 400)).any()
    assert ((since_knock >= 400) & (since_knock < 1000)).any(axis=0).all()


def test_after_a_gap_the_predictor_proves_itself_again():
    x = theta(30)[:, None]
    engine = Engine(StreamInfo.unnamed(1000, 1), Config(rules=[EVERY_TROUGH]))
    events = (
        engine.process(Chunk(x[:16_000], 0)) + engine.process(Chunk(x[16_200:], 16_200)) + engine.finish()
    )
    times_s = times(events)
    assert not ((times_s > 16.01) & (times_s < 19)).any()
    assert times_s.min() < 16 < 29 < times_s.max()
    assert [result.time_s for result in only(TriggerResult, events)] == list(times_s)


def test_nothing_fires_while_results_are_invalid():
    engine = Engine(StreamInfo.unnamed(1000, 1), Config(rules=[EVERY_TROUGH, {"every_s": 1}]))
    assert len(times(engine.process(theta(15))))
    engine.invalidate("the rate is wrong")
    assert not len(times(engine.process(theta(10))))


def test_the_refractory_time_and_both_caps_hold():
    rules = [
        EVERY_TROUGH | {"name": "refractory", "refractory_s": 0.3},
        EVERY_TROUGH | {"name": "minute", "max_per_minute": 20},
        EVERY_TROUGH | {"name": "run", "max_per_run": 7},
    ]
    events = rehearse(theta(80), 1000, *rules)
    spaced, per_minute, per_run = (
        times([trigger for trigger in only(Trigger, events) if trigger.rule == rule["name"]])
        for rule in rules
    )
    assert np.diff(spaced).min() == pytest.approx(0.375, abs=0.005)
    assert len(per_minute) == 40
    assert (per_minute[20:] - per_minute[:20]).min() > 60
    assert len(per_run) == 7
    assert sum(getattr(event, "kind", "") == "rule_used_up" for event in events) == 1


def test_by_default_no_two_triggers_are_closer_than_the_shortest_cycle():
    rule = EVERY_TROUGH | {"phase_deg": "random"}
    assert np.diff(times(rehearse(theta(25), 1000, rule))).min() > 1 / 12 - 1e-5
    assert np.diff(times(rehearse(theta(25), 1000, rule | {"refractory_s": 0}))).min() > 1 / 24 - 1e-5


def test_by_default_a_minute_has_no_more_triggers_than_cycles():
    rule = {"every_s": 0.1, "refractory_s": 0, "phase_hz": (2, 4)}
    assert len(times(rehearse(theta(30), 1000, rule))) == 4 * 60
