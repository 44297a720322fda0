"""Runs the configurations in docs/recipes.md."""

import re
import tomllib

import numpy as np
import pytest
from scipy import io, signal

from rtcfc import Config, Engine
from rtcfc.events import Trigger
from rtcfc.events.effect import StimulusEffect
from rtcfc_streams import Chunk, Marker, StreamInfo
from rtcfc_streams.simulator import simulate_animal
from tools.kit.bursts import delays_s, plant_bursts
from tools.kit.harness import notices, run_engine
from tools.kit.phase_scoring import bias_and_spread_deg, offline_phase_deg, only, theta
from tools.kit.reference import tort_microvolts, zero_phase_analytic
from tools.kit.support import ROOT, data_path, read_csv, read_events, run_rtcfc

SCHEDULE = [("active_wake", 40), ("quiet_wake", 15), ("nrem", 90), ("rem", 60), ("active_wake", 25)]
REM_S = 145, 205


def recipe(heading):
    page = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")
    return re.search(f"## {heading}.*?```toml(.*?)```", page, re.S)[1]


def analyze(folder, heading, channels, rate_hz):
    (folder / "rule.toml").write_text(recipe(heading), encoding="utf-8")
    io.savemat(folder / "yesterday.mat", channels)
    options = ["--rate", rate_hz, "--config", folder / "rule.toml", "--out", folder / "run"]
    said = run_rtcfc("analyze", folder / "yesterday.mat", *options).stderr
    rows = read_csv(folder / "run" / "triggers.csv")
    assert {row["outcome"] for row in rows} == {"dry_run"}
    assert sum(map(int, re.search(r"gave (\d+) triggers? and (\d+) sham", said).groups())) == len(rows)
    return np.array([float(row["time_s"]) for row in rows])


@pytest.fixture(scope="module")
def sleeper():
    animal = simulate_animal(1, SCHEDULE)
    samples = animal.read(0, animal.n_samples)
    return dict(zip(animal.info.channel_names, samples.T, strict=True)), animal.info.rate_hz


def test_rem_deprivation(tmp_path, sleeper):
    times_s = analyze(tmp_path, "REM deprivation", *sleeper)
    assert REM_S[0] + 2 < times_s[0] < REM_S[0] + 20
    assert REM_S[1] - 5 < times_s[-1] < REM_S[1] + 6
    assert np.diff(times_s) == pytest.approx(3, abs=0.01)


def test_trough_stimulation_in_rem(tmp_path, sleeper):
    channels, rate_hz = sleeper
    times_s = analyze(tmp_path, "Trough stimulation", *sleeper)
    assert REM_S[0] + 10 < times_s[0] < times_s[-1] < REM_S[1] + 6
    assert len(times_s) > 60
    errors_deg = offline_phase_deg(channels["Parietal"], rate_hz, times_s) - 180
    # Early in the bout, most of what the predictor has to learn from is NREM.
    for part in errors_deg, errors_deg[times_s < REM_S[0] + 25]:
        bias, spread = bias_and_spread_deg(part)
        assert abs(bias) < 10
        assert spread < 20


def test_slow_oscillation_locking_in_real_sleep():
    x = np.load(data_path("chen/acq1.npy")).astype(float)
    x = (x if x.shape[1] == 2 else x.T)[: 420 * 200]
    events = run_engine(x, 200, names=("EEG", "EMG"), **tomllib.loads(recipe("Slow-oscillation")))
    samples = [round(200 * trigger.time_s) for trigger in only(Trigger, events)]
    phases_deg = np.angle(zero_phase_analytic(x[:, 0] - x[:, 0].mean(), 200, (1, 4)), deg=True)
    bias, spread = bias_and_spread_deg(phases_deg[samples[:-2]])
    assert len(samples) > 30
    assert abs(bias) < 10
    assert spread < 40


def test_ripples():
    ca1, starts_s = plant_bursts(tort_microvolts("lfpHG")[:25_000], 1000, (150, 250), 0.06, 10)
    x = np.column_stack([tort_microvolts("lfpHFO")[:25_000], ca1])
    events = run_engine(x, names=("Parietal", "CA1"), **tomllib.loads(recipe("Ripples")))
    delays = delays_s(starts_s, 0.06, [trigger.time_s for trigger in only(Trigger, events)])
    assert np.isfinite(delays).mean() > 0.8


def test_light_for_the_whole_bout_and_its_delayed_control(sleeper):
    """At a low rate, for speed. The first 40 s of waking are repeated while the control waits."""
    channels, rate_hz = sleeper
    x = signal.resample_poly(np.column_stack([channels["Parietal"], channels["EMG"]]), 200, round(rate_hz))
    x = np.concatenate([x, *[x[:8000]] * 7])
    rules = [tomllib.loads(recipe(heading))["rules"][0] for heading in ("Light on", "The delayed control")]
    events = run_engine(x, 200, names=("Parietal", "EMG"), rules=rules)
    light, control = (each.details for each in notices(events, "hold"))
    end_s = light["start_s"] + light["duration_s"]
    assert REM_S[0] < light["start_s"] < REM_S[0] + 20
    assert REM_S[1] - 2 < end_s < REM_S[1] + 6
    assert control["start_s"] == pytest.approx(end_s + 240, abs=0.11)
    assert control["duration_s"] == pytest.approx(light["duration_s"], abs=0.01)


@pytest.mark.parametrize("hour", [10, 15])
def test_gates(hour):
    engine = Engine(StreamInfo.unnamed(200, 1), Config(**tomllib.loads(recipe("Gates"))))
    engine.rules.set_time_of_day(0, 3600 * hour)
    script = {2.95: "Trial start", 4.95: "TTL2 high", 7.5: "Trial end", 8.95: "TTL2 low"}
    events = engine.process(Chunk(theta(12, 200)[:, None], 0, tuple(map(Marker, script, script.values()))))
    assert [round(each.time_s) for each in only(Trigger, events) if each.rule == "in-trial"] == [3, 5, 7]
    assert [each.details["duration_s"] for each in notices(events, "hold")] == [4] * (hour == 10)


def test_an_alert_when_coupling_drops(tmp_path):
    """Real LFP, repeated. From 400 s on, its fast part is taken from another time, which uncouples it."""
    x = np.tile(tort_microvolts("lfpHG"), 2)[:480_000]
    fast = signal.sosfiltfilt(signal.butter(4, 30, "highpass", fs=1000, output="sos"), x)
    x[400_000:] += fast[:80_000] - fast[400_000:]
    [time_s] = analyze(tmp_path, "An alert when", {"CA1": x}, 1000)
    assert 430 < time_s < 445
    [alert] = [event for event in read_events(tmp_path / "run", "alert") if event["kind"] == "rule"]
    assert "dropped" in alert["message"]


def test_peak_against_trough():
    x = tort_microvolts("lfpHG")[:45_000]
    events = run_engine(x, **tomllib.loads(recipe("Peak against trough")))
    arms = {(trigger.target_phase_deg, trigger.is_sham) for trigger in only(Trigger, events)}
    assert arms == {(0, False), (0, True), (180, False), (180, True)}
    last = {effect.arm: effect.ratios[0] for effect in only(StimulusEffect, events)}
    assert last.keys() == {"peak", "trough"}
    assert all(ratio.ratio and ratio.measure == "mi:theta_gamma" for ratio in last.values())
