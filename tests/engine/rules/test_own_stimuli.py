"""Closed loops on real signal, with simulated artefacts."""

import numpy as np
import pytest

from rtcfc import Config, Engine
from rtcfc.engine.rules.trigger_average import TriggerAverage
from rtcfc.events import Alert, Fault, StateEstimate, Trigger, TriggerResult
from rtcfc.sampling.blanking import Blanker
from rtcfc_streams import StreamInfo
from tools.kit.closed_loop import LEAD_MS, SimulatedLoop, artefact, run_closed_loop
from tools.kit.harness import alerts, logged, notices
from tools.kit.phase_scoring import bias_and_spread_deg, offline_phase_deg, only, real_lfp, rehearse, theta
from tools.kit.reference import zero_phase_analytic
from tools.kit.support import data_path

TROUGH = {"phase_deg": 180, "lead_ms": LEAD_MS}
WHILE_COUPLED = TROUGH | {"pair": "theta_hfo", "min_mi": 0.012}


def scaled(name, length_s):
    x, rate_hz = real_lfp(name)
    return (x / x.std() * 200)[: length_s * rate_hz]


def times(events):
    return np.array([trigger.time_s for trigger in only(Trigger, events)])


@pytest.mark.parametrize("mask_artefacts", [True, False])
def test_a_rule_stimulates_while_coupling_lasts_and_does_not_feed_on_its_artefact(mask_artefacts):
    x = np.concatenate([scaled("lfpHFO", 32), scaled("lfpHG", 22)])
    settings = {"rules": [WHILE_COUPLED], "window_s": 5, "mask_artefacts": mask_artefacts}
    events = run_closed_loop(x, 1000, 1000 * artefact("square", 1000), 0.003, **settings)
    times_s = times(events)
    assert (times_s < 32).sum() > 30
    assert 22 < times_s.max() < 32 + 9
    assert np.diff(times_s).max() < 6.5
    [alert] = [each for each in only(Alert, events) if each.kind not in ("active_wake_start", "sharp_edges")]
    assert (alert.kind, alert.details["channels"]) == ("stimulus_artefact", ["ch0"])
    assert alert.details["size"] == pytest.approx(1000, rel=0.3)
    assert 13 <= alert.details["blank_ms"] <= 50
    bias, spread = bias_and_spread_deg(offline_phase_deg(x, 1000, times_s) - 180)
    assert not mask_artefacts or (abs(bias) < 12 and spread < 30)


def test_the_end_of_a_train_that_another_program_makes_is_found():
    train = 1000.0 * (np.arange(960) % 50 < 10)
    events = run_closed_loop(
        scaled("lfpHG", 26), 1000, train, rules=[{"every_s": 2, "for_s": 5}], mask_artefacts=False
    )
    [alert] = alerts(events, "stimulus_artefact")
    assert 960 <= alert.details["blank_ms"] <= 1020


def test_only_the_channel_with_the_artefact_loses_its_mi():
    x = np.column_stack([scaled("lfpHG", 24), scaled("lfpHFO", 24)])
    events = run_closed_loop(x, 1000, 800 * artefact("decay", 1000), rules=[TROUGH])
    lit, dark = logged(events, "theta_hfo")[-1].mi
    assert np.isnan(lit)
    assert dark == pytest.approx(logged(rehearse(x[:, 1], 1000), "theta_hfo")[-1].mi[0], rel=1e-3)
    assert (times(events) > 19).sum() > 12
    assert not alerts(events, "bad_channel")


@pytest.mark.parametrize("hum", [0, 150])
def test_blanking_does_not_hide_an_unplugged_animal(hum):
    noise = np.random.default_rng(0).normal(0, 20, 15_000) + hum * np.sin(np.arange(15_000) * np.pi / 10)
    x = np.concatenate([scaled("lfpHG", 8), noise])
    events = run_closed_loop(x, 1000, 1000 * artefact("square", 1000), rules=[{"every_s": 0.125, "for_s": 5}])
    assert alerts(events, "stimulus_artefact")
    assert alerts(events, "bad_channel")
    assert 7.9 < times(events).max() < 15


def test_stimulation_at_8_hz_does_not_turn_real_sleep_into_waking():
    x = np.load(data_path("chen/acq1.npy")).astype(float)
    x = (x if x.shape[1] == 2 else x.T)[: 480 * 200]
    shape, rule = 5 * np.outer(artefact("square", 200), x.std(axis=0)), {"for_s": 400, "every_s": 0.125}
    events = run_closed_loop(x, 200, shape, names=("EEG", "EMG"), chunk_s=0.1, rules=[rule])
    states = [each.state for each in only(StateEstimate, events) if each.time_s > 400]  # model-labelled NREM
    assert len(times(events)) > 500
    assert states.count("nrem") > 0.85 * len(states)
    assert sum(state.endswith("wake") for state in states) <= 4


@pytest.mark.parametrize("for_s", [7, 7.4])
def test_a_long_blank_is_not_taken_for_an_open_input_or_a_repeating_buffer(for_s):
    settings = {"rules": [{"every_s": 2, "for_s": for_s}], "triggers": {"blank_ms": 980}}
    events = run_closed_loop(scaled("lfpHG", 30), 1000, chunk_s=0.1, **settings)
    assert not alerts(events, "bad_channel")
    assert len(times(events)) == 12


def test_the_mains_runs_on_through_a_blank():
    angles = 2 * np.pi * np.arange(600) / 1000
    x = (1000 + 300 * np.sin(50.05 * angles) + 80 * np.cos(150.15 * angles))[:, None]
    blanker, spoilt = Blanker(1000), x + 5000 * (abs(np.arange(600) - 450) < 10)[:, None]
    blanker.add(0.435, 0.04, np.array([True]))
    pieces = [blanker.apply(spoilt[at : at + 7], at)[0] for at in range(0, 600, 7)]
    assert abs(np.concatenate(pieces) - x).max() < 45


def test_an_artefact_that_blank_ms_covers_raises_no_alert():
    settings = {"rules": [{"every_s": 0.7}], "triggers": {"blank_ms": 60}}
    events = run_closed_loop(scaled("lfpHG", 10), 1000, 1000 * artefact("square", 1000), **settings)
    assert not alerts(events, "stimulus_artefact")
    assert "covers it" in notices(events, "stimulus_artefact")[0].message


@pytest.mark.parametrize("name", ["lfpHG", "lfpHFO", "ani_1", "ani_2"])
def test_real_coupling_is_no_artefact_even_on_its_exact_troughs(name):
    x, rate_hz = real_lfp(name)
    x = x[: 60 * rate_hz, None].astype(np.float32)
    phase = np.angle(-zero_phase_analytic(x[:, 0] - x.mean(), rate_hz, (6, 12)))
    troughs = np.flatnonzero((phase[:-1] < 0) & (phase[1:] >= 0))[40:-40]
    for series in troughs[: len(troughs) // 32 * 32].reshape(-1, 32):
        average = TriggerAverage(rate_hz, 0.25, x[: 4 * rate_hz])
        for trough in series:
            average.add(x[trough - average.n_before : trough + average.n_after])
            assert average.artefact() is None


@pytest.mark.parametrize(("kind", "lasts_ms"), [("biphasic", 2), ("decay", 35), ("rounded", 20)])
@pytest.mark.parametrize("gain", [1e-6, 1e3])
def test_the_blank_covers_an_artefact_of_any_shape_at_any_gain(kind, lasts_ms, gain):
    x, rate_hz = real_lfp("ani_2")
    x, shape = gain * x / x.std(), 10 * gain * artefact(kind, rate_hz)
    average = TriggerAverage(rate_hz, 0.25, x[: 4 * rate_hz, None])
    for start in range(5 * rate_hz, 37 * rate_hz, rate_hz):
        epoch = x[start : start + average.n_before + average.n_after, None].copy()
        epoch[average.n_before :, 0][: len(shape)] += shape
        average.add(epoch)
    found = average.artefact()
    assert found.size == pytest.approx(10 * gain, rel=0.15)
    assert lasts_ms <= 1000 * found.end_s <= lasts_ms + 35


def test_sparse_stimuli_need_no_pause_and_a_rehearsal_pauses_like_the_real_thing():
    x = scaled("lfpHFO", 36)
    coupled = {"pair": "theta_hfo", "min_mi": 0.005}
    assert np.diff(times(rehearse(x, 1000, coupled | {"every_s": 6}))) == pytest.approx([6] * 4, abs=0.01)
    watcher = coupled | {"name": "watcher", "every_s": 1, "outputs": []}
    triggers = only(Trigger, rehearse(x, 1000, coupled | {"every_s": 0.5}, watcher))
    dense, watching = (
        np.diff([t.time_s for t in triggers if t.rule == name]) for name in ("rule1", "watcher")
    )
    assert 7 < dense.max() < 9
    assert watching.max() < 1.01


def test_what_came_before_a_late_verdict_is_unlearnt(monkeypatch):
    """From 20 s the channel carries another rhythm, and from 26 to 28 s the conditioner says so."""
    monkeypatch.setattr(Fault, "unnoticed_s", property(lambda fault: 7.0 * (fault == Fault.MISSING)))
    x = np.concatenate(
        [scaled("lfpHG", 20), 3 * scaled("lfpHFO", 6), np.full(2000, np.nan), scaled("lfpHG", 22)]
    )
    watcher = {"pair": "theta_hfo", "max_mi_percentile": 99, "baseline_s": 20, "outputs": []}
    engine = Engine(StreamInfo.unnamed(1000, 1), Config(rules=[watcher, TROUGH], window_s=5))
    events = engine.process(x[:28_000])
    batches = engine.rules._rules["rule2"]._predictor._batches
    assert 18_000 < batches[-1].until <= 19_000
    events += engine.process(x[28_000:])
    *_, complete = (each for each in notices(events, "rule") if "max_mi" in each.details)
    assert complete.time_s > 35
    assert complete.details["max_mi"] < 0.006


def test_each_pulse_is_checked_against_its_edge():
    """The wire shows a pulse 8 ms late, and is out from 12 to 15 s."""
    x = np.column_stack([theta(48), np.zeros(48_000)])
    triggers = {"loopback_input": "adc1"}

    def show_pulse(trigger, time_s):
        x[round(1000 * time_s) + 8 :][:5, 1] = not 12 < time_s < 15

    config = Config(rules=[{"every_s": 0.5}], triggers=triggers)
    loop = SimulatedLoop(StreamInfo("rig", 1000, ("CA1", "ADC1")), config, show_pulse)
    loop.play(x, 100)
    events = loop.events
    assert loop.analysis.layout.neural == ("CA1",)
    for result in only(TriggerResult, events):
        expected_s = None if 12 < result.time_s < 15 else pytest.approx(result.time_s + 0.008, abs=0.001)
        assert result.edge_s == expected_s
    delay, missing, back = (each for each in only(Alert, events) if "input" in each.details)
    assert delay.details["device_delay_ms"] == pytest.approx(8, abs=1)
    assert (missing.kind, missing.severity, round(missing.time_s)) == ("pulses_missing", "alarm", 12)
    assert (back.ends, back.details["missed"]) == ("pulses_missing", 6)
