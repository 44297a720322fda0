"""Simulated faults, and simulated biology, in real signal."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from rtcfc.engine.dsp.history import History
from rtcfc.engine.trust.repeats import RepeatDetector
from rtcfc.events import Alert, Fault, Trigger
from rtcfc_streams import Gap
from tools.kit import planting
from tools.kit.clean_recordings import clean
from tools.kit.closed_loop import artefact, run_closed_loop
from tools.kit.harness import alerts, coupled, faults_of, logged, notices, run_engine
from tools.kit.planting import plant

PLANTED = {
    "white": (planting.white_noise, 0.3, Fault.FLOATING),
    "hum": (planting.only_hum, 1, Fault.HUM),
    "buffer": (planting.repeating, 0.3, Fault.REPEATING),
    "chewing": (planting.chewing, 2, Fault.MUSCLE),
    "heart": (planting.heartbeat, 4, Fault.HEARTBEAT),
    "train": (planting.pulse_train, 3, Fault.PULSES),
    "rails": (planting.filtered_saturation, 0.8, Fault.CLIPPED),
    "seizure": (planting.spike_wave, 8, Fault.SPIKE_WAVE),
}


def alerts_on(events, channel):
    return [e for e in events if isinstance(e, Alert) and channel in e.details.get("channels", ())]


def band_noise(n_samples, low_hz, high_hz):
    sections = signal.butter(2, (low_hz, high_hz), "band", fs=1000, output="sos")
    noise = signal.sosfiltfilt(sections, np.random.default_rng(1).normal(size=n_samples))
    return noise / noise.std()


@pytest.fixture(scope="module")
def planted():
    """Each fault from 12 to 34 s on a channel of its own, with a rule that is always true."""
    x = clean("tort_hfo").part(0, 58).brain
    spoilt = [plant(fault, x, 1000, size, 12, 34) for fault, size, _ in PLANTED.values()]
    names = (*PLANTED, "good")
    rules = [{"name": name, "channel": name, "every_s": 0.5} for name in PLANTED]
    return run_engine(1e-3 * np.c_[*spoilt, x], names=names, rules=rules)


@pytest.mark.parametrize(("column", "name"), list(enumerate(PLANTED)))
def test_a_fault_is_told_once_gives_no_value_and_recovers(planted, column, name):
    fault = PLANTED[name][2]
    began, ended = (each for each in alerts_on(planted, name) if "bad_channel" in (each.kind, each.ends))
    assert began.details["cause"] == fault.cause
    assert began.severity == ("alarm" if fault.is_lost else "warning")
    assert fault.advice in began.message
    assert 12 < began.time_s < 34 < ended.time_s
    assert (faults_of(planted)[240:340, column] == fault).mean() > 0.9

    mi = np.array([window.mi for window in logged(planted, "theta_hfo")])
    assert np.isnan(mi[23:39, column]).all()
    # Lines that the fault left at multiples of the mains are still being cancelled.
    assert mi[-1, column] == pytest.approx(mi[-1, -1], rel=0.15)
    fired_s = np.array([e.decided_s for e in planted if isinstance(e, Trigger) and e.rule == name])
    assert not ((fired_s > 16.1) & (fired_s < 34)).any()
    assert (fired_s > 48).any()


def test_the_sound_channel_beside_them_is_left_alone(planted):
    assert not faults_of(planted)[:, -1].any()
    assert not alerts_on(planted, "good")


def test_an_open_input_never_earns_a_trigger_and_hum_is_no_recovery():
    x = clean("tort_hg").part(0, 20).brain
    hum_after_flat = plant(planting.dead, plant(planting.only_hum, x, 1000, 1), 1000, 0, 0, 5)
    inputs = [plant(fault, x, 1000, 1) for fault in (planting.pink_noise, planting.filtered_noise)]
    pure_hum = np.sin(2 * np.pi * 50 * np.arange(len(x)) / 1000)
    rules = [{"channel": f"ch{column}", "every_s": 0.1} for column in (1, 2, 3)]
    events = run_engine(np.c_[*inputs, hum_after_flat, pure_hum], rules=rules)
    assert faults_of(events)[-1].tolist() == [Fault.FLOATING] * 2 + [Fault.HUM] * 2
    assert not notices(events, "channel_recovered")
    assert not any(isinstance(event, Trigger) for event in events)


@pytest.mark.parametrize("rate_hz", [250, 1000])
def test_noise_behind_a_rigs_filters_gets_no_trigger_and_is_masked_after_two_minutes(rate_hz):
    scale = np.resize([-1.0, 1.0], 150 * rate_hz)
    inputs = [plant(planting.rig_noise, scale, rate_hz, 1, seed=seed) for seed in range(8)]
    rules = [{"channel": f"ch{column}", "every_s": 0.5} for column in range(8)]
    events = run_engine(np.column_stack(inputs), rate_hz, rules=rules)
    assert not any(isinstance(event, Trigger) for event in events)
    assert (faults_of(events)[-1] == Fault.FLOATING).all()
    assert np.isnan(logged(events, "theta_gamma")[-1].mi).all()


def test_an_animal_that_follows_such_noise_earns_trust_and_a_knock_does_not():
    x = clean("tort_hg").part(0, 170).brain
    knocked = plant(planting.rig_noise, x, 1000, 1, seed=1)
    knocked[140_200:141_800] *= 2
    plugged_in = plant(planting.rig_noise, x, 1000, 1, 0, 140, seed=1)
    rules = [{"name": name, "channel": name, "every_s": 0.5} for name in ("knocked", "plugged_in")]
    events = run_engine(np.c_[knocked, plugged_in], names=("knocked", "plugged_in"), rules=rules)
    assert faults_of(events)[[1350, -1]].tolist() == [[Fault.FLOATING] * 2, [Fault.FLOATING, Fault.NONE]]
    triggers = [event for event in events if isinstance(event, Trigger)]
    assert {trigger.rule for trigger in triggers} == {"plugged_in"}
    assert triggers[0].time_s > 140


@pytest.mark.parametrize("name", ["faster9", "faster10", "faster16"])
def test_a_steady_eeg_is_not_taken_for_filtered_noise(name):
    piece = clean(name)
    events = run_engine(piece.brain, piece.rate_hz, rules=[{"every_s": 1}])
    assert Fault.FLOATING not in faults_of(events)
    assert sum(isinstance(event, Trigger) for event in events) > 0.8 * piece.duration_s


def test_steady_noise_with_a_gamma_peak_is_more_than_filters_give():
    x = planting.pink_noise(np.resize([-1.0, 1.0], 140_000), 1000, 1, np.random.default_rng(0))
    events = run_engine(x + 0.4 * band_noise(len(x), 60, 90), rules=[{"every_s": 1}])
    assert not faults_of(events).any()
    assert sum(isinstance(event, Trigger) for event in events) > 110


def test_an_animal_that_is_plugged_in_late_earns_trust():
    x = np.column_stack([clean(name).part(0, 40).brain for name in ("tort_hg", "tort_hfo", "shen")])
    x /= x.std(axis=0)
    x[:16_000] = np.random.default_rng(0).normal(0, [0.01, 0.1, 3], (16_000, 3))
    events = run_engine(x, gaps=[Gap(3, 2), Gap(50, 945)])
    faults = faults_of(events)
    assert (faults[100:150] == Fault.FLOATING).all()
    assert not faults[-60:].any()


def test_an_eeg_that_fades_is_not_restored_and_a_lower_gain_is_no_fading():
    x = clean("shen").part(790, 900).brain
    t = np.arange(len(x)) / 1000
    faded = x * np.clip(np.exp((26 - t) / 10), 0.03, 1) + 0.03 * x.std() * band_noise(len(x), 1, 300)
    events = run_engine(np.c_[faded, x * np.where(t > 20, 0.1, 1)], names=("faded", "gain"))
    assert [(each.kind, each.severity) for each in alerts_on(events, "faded")][-1] == ("bad_channel", "alarm")
    assert [each.details["cause"] for each in alerts_on(events, "gain")] == ["smaller"]
    assert faults_of(events)[-400:].tolist() == [[Fault.FLOATING, Fault.NONE]] * 400


def test_a_run_that_begins_with_large_swings_has_not_faded_when_they_end():
    x = clean("tort_hg").part(0, 45).brain
    x = x + planting.pink_noise(x, 1000, 8, np.random.default_rng(0)) * (np.arange(len(x)) < 10_000)
    events = run_engine(x, rules=[{"every_s": 1}])
    assert not alerts(events, "bad_channel")
    assert any(isinstance(event, Trigger) and event.time_s > 40 for event in events)


def test_a_burst_of_muscle_is_masked_where_it_is_and_only_logged():
    x = plant(planting.chewing, clean("tort_hg").part(0, 20).brain, 1000, 2, 12, 15)
    events = run_engine(x)
    masked_s = np.flatnonzero(faults_of(events)) / 10
    assert 11.7 <= masked_s.min() <= 12.1
    assert 14.8 <= masked_s.max() <= 15.3
    assert len(masked_s) >= 29
    assert not alerts_on(events, "ch0")


def test_knocks_that_leave_no_window_are_a_warning_although_each_is_brief():
    x = clean("tort_hg").part(0, 65).brain
    t = np.arange(len(x)) / 1000
    [alert] = alerts_on(run_engine(x + 30 * x.std() * ((t > 5) & (t % 2.5 < 0.02))), "ch0")
    assert (alert.kind, alert.severity, alert.details["cause"]) == ("bad_channel", "warning", "artefact")


def test_the_biology_that_people_come_to_measure_is_left_alone():
    x = clean("tort_hg").part(0, 50).brain
    x, t = x / x.std(), np.arange(len(x)) / 1000
    sections = signal.butter(2, (6, 12), "band", fs=1000, output="sos")
    wave, later = np.cos(np.angle(signal.hilbert(signal.sosfiltfilt(sections, x)))), t > 20
    bursts = np.convolve((t % 6 < 2.4) | ~later, np.hanning(200) / 100, "same")
    channels = {
        "hfo": x + 0.5 * band_noise(len(x), 138, 162) * (1 + 0.9 * wave) * later,
        "hfo_from_the_start": x + band_noise(len(x), 158, 182) * (1 + 0.9 * wave),
        "spindles": x + 5 * np.sin(24 * np.pi * t) * np.sin(np.pi * np.minimum(t % 7 / 1.8, 1)) ** 2 * later,
        "ripples": x
        + (1.5 * np.sin(360 * np.pi * t) - 3) * np.exp(-(((t % 1.31 - 0.5) / 0.02) ** 2)) * later,
        "suppression": x * (0.1 + 0.9 * bursts) + 0.01 * np.random.default_rng(0).normal(size=len(x)),
        "coarse": np.round(3 * x),
        "spikes": x - 1.5 * (np.random.default_rng(2).random(len(x)) < 0.03 * (1 - 0.9 * wave)),
    }
    events = run_engine(np.column_stack([*channels.values()]), names=tuple(channels))
    assert not faults_of(events).any()
    assert {each.kind for name in channels for each in alerts_on(events, name)} <= {"sharp_edges"}


def test_with_masking_off_values_come_and_the_alert_says_so():
    events = run_engine(np.random.default_rng(0).normal(size=14_000), mask_artefacts=False)
    assert not faults_of(events).any()
    assert np.isfinite(logged(events, "theta_gamma")[-1].mi).all()
    [alert] = alerts(events, "bad_channel")
    assert "Masking is off" in alert.message


@pytest.mark.parametrize("name", ["shen", "chen1"])
def test_a_loose_emg_is_one_alarm_and_one_recovery(name):
    piece = clean(name).part(300, 380)
    emg = plant(planting.white_noise, piece.emg, piece.rate_hz, 0.2, 30, 60)
    events = run_engine(np.c_[piece.brain, emg], piece.rate_hz, names=("EEG", "EMG"))
    lost, back = alerts_on([event for event in events if event.time_s > 0], "EMG")
    assert (lost.kind, lost.severity, back.ends) == ("emg_lost", "alarm", "emg_lost")
    assert 30 < lost.time_s < 60 < back.time_s


def test_textbook_signals_and_frequent_knocks_bring_no_lasting_verdict():
    t, noise = np.arange(20_000) / 1000, np.random.default_rng(0).normal(size=20_000)
    theta = np.sin(2 * np.pi * 8 * t)
    tones = [theta + 0.1 * (1 + theta) * np.sin(2 * np.pi * hz * t) + 0.02 * noise for hz in (80, 140)]
    uncoupled = theta + 0.1 * np.sin(2 * np.pi * 80 * t) + 0.02 * noise
    knocked = coupled(20) + 5000 * ((t > 7) & (t % 1.3 < 0.02))
    events = run_engine(np.c_[*tones, uncoupled, theta + 2 * noise, knocked])
    assert set(faults_of(events).ravel().tolist()) == {Fault.NONE, Fault.ARTEFACT}
    assert not alerts(events, "sharp_edges") + alerts(events, "spoilt_band")


def test_one_cause_on_a_whole_probe_is_one_alert():
    x = clean("tort_hg").brain
    probe = np.column_stack([x[1000 * n :][:32_000] for n in range(50)])
    probe[16_000:] = np.random.default_rng(0).normal(0, x.std() / 10, probe[16_000:].shape)
    [alert] = alerts(run_engine(probe, pairs={"theta_gamma": {"enabled": False}}), "bad_channel")
    assert len(alert.details["channels"]) == 50


@pytest.mark.parametrize("offset", [0, 5000])
def test_a_run_of_zeros_is_flat_and_not_clipped(offset):
    x = coupled(8) + offset
    x[4030:4095] = x[6050:6430] = 0
    events = run_engine(x)
    assert [notice.details["cause"] for notice in notices(events, "artefact")] == ["flat", "flat"]
    assert set(faults_of(events).ravel().tolist()) == {Fault.NONE, Fault.FLAT}


def test_hum_that_swings_from_rail_to_rail_is_never_trusted():
    x, times_s = clean("tort_hg").part(0, 24).brain, np.arange(24_000) / 1000
    hums = [
        size * np.sin(2 * np.pi * hz * times_s) * (times_s > 5) for size in (50, 200) for hz in (50.02, 59.97)
    ]
    events = run_engine(np.clip(x[:, None] / x.std() + np.transpose(hums), -4, 4))
    assert faults_of(events)[70:].all()


def test_a_buffer_that_repeats_is_found_behind_the_decimator():
    x = np.round(signal.resample_poly(coupled(8), 30, 1))
    x[120_000:] = np.resize(x[120_000 - 1024 : 120_000], 120_000)
    assert (faults_of(run_engine(x, 30_000))[55:75] == Fault.REPEATING).all()


@pytest.mark.parametrize(
    "gap", [Gap(9_730, 3_230), Gap(11_600, 3_370), Gap(12_500, 3_460), Gap(12_000, 600_000)]
)
def test_a_gap_neither_ends_nor_prolongs_a_repeating_buffer(gap):
    x = clean("tort_hfo").part(0, 34).brain
    spoilt = np.column_stack(
        [plant(planting.repeating, x, 1000, length_s, 6, 18) for length_s in (0.128, 0.9)]
    )
    rules = [{"name": name, "channel": name, "every_s": 0.25} for name in ("ch0", "ch1")]
    events = run_engine(spoilt, gaps=[gap], rules=rules)
    ends_s = 18 + gap.n_missing / 1000
    triggers = [event for event in events if isinstance(event, Trigger)]
    assert not [trigger for trigger in triggers if 9 < trigger.decided_s < ends_s]
    assert {trigger.rule for trigger in triggers if trigger.decided_s > ends_s} == {"ch0", "ch1"}


def test_a_buffer_that_repeats_under_noise_is_found():
    x = plant(planting.repeating, clean("dupret_nac2").part(0, 14).brain, 1250, 0.95, 4)
    x += np.random.default_rng(0).normal(0, 0.02 * x.std(), len(x))
    assert (faults_of(run_engine(x, 1250))[120:] == Fault.REPEATING).all()


@settings(max_examples=10)
@given(period=st.integers(20, 5000), onset=st.integers(1000, 9000))
def test_any_buffer_is_found_and_stays_found_and_whole_numbers_alone_are_not(period, onset):
    x = np.round(coupled(30) / 20).astype(np.float32)
    frozen = np.r_[x[:onset], np.resize(x[onset:][:period], len(x) - onset)]
    detector, history, found = RepeatDetector(1000, 2), History(2000, 2), []
    for second in np.c_[frozen, x].reshape(-1, 1000, 2):
        history.append(second)
        repeats = detector.check(history, history.stop + np.arange(-1000, 1, 100), np.zeros((10, 2), bool))
        found.append(np.zeros((10, 2), bool) if repeats is None else repeats)
        detector.end_second(history)
    found = np.concatenate(found)
    assert found[(13_000 + period) // 100 + 2 :, 0].all()
    assert not found[: onset // 100, 0].any()
    assert not found[:, 1].any()


def test_a_short_buffer_stops_triggers_within_a_second_wherever_in_the_second_it_begins():
    x = clean("tort_hfo").part(0, 12).brain
    onsets_s = 8 + np.arange(10) / 10 + 0.02
    frozen = [plant(planting.repeating, x, 1000, 0.128, onset_s) for onset_s in onsets_s]
    rules = [{"name": f"ch{n}", "channel": f"ch{n}", "every_s": 0.1} for n in range(10)]
    events = run_engine(np.column_stack(frozen), rules=rules)
    last_s = {event.rule: event.time_s for event in events if isinstance(event, Trigger)}
    delays_s = [last_s[f"ch{n}"] - onset_s for n, onset_s in enumerate(onsets_s)]
    assert min(delays_s) > -0.2
    assert max(delays_s) < 0.9


@pytest.mark.parametrize("rate_hz", [250, 1017.3, 2500])
def test_the_signal_may_resume_after_a_gap_at_any_place_in_the_second(rate_hz):
    gaps = [Gap(round((6 + 2 * n) * rate_hz), round(1.025 * rate_hz)) for n in range(40)]
    events = run_engine(coupled(100, rate_hz), rate_hz, gaps=gaps)
    assert len(notices(events, "gap")) == len(gaps)
    assert Fault.REPEATING not in faults_of(events)
    assert np.isfinite(logged(events, "theta_gamma")[-1].mi).all()


@pytest.mark.parametrize("gap_after_s", [1.5, 1.8])
def test_a_gap_just_after_an_input_dies_lets_no_trigger_through(gap_after_s):
    x = plant(planting.only_hum, clean("tort_hfo").brain[:17_000], 1000, 1, 8.1, 17)
    gap = Gap(8100 + round(1000 * gap_after_s), 1000)
    events = run_engine(x, gaps=[gap], chunk_samples=100, rules=[{"every_s": 0.1}])
    assert 7.5 < max(event.time_s for event in events if isinstance(event, Trigger)) < 8.6


@pytest.mark.parametrize("blank_ms", [5, 50])
def test_a_channel_that_is_blanked_in_every_cycle_is_trusted_until_it_dies(blank_ms):
    alive = clean("dupret_nac2").part(0, 24).brain
    x = np.r_[alive, np.random.default_rng(0).normal(0, alive.std() / 2, 16 * 1250)]
    rule, triggers = {"every_s": 0.125}, {"blank_ms": blank_ms}
    events = run_closed_loop(
        x, 1250, 0 * artefact("square", 1250), chunk_s=0.05, rules=[rule], triggers=triggers
    )
    fired_s = np.array([event.time_s for event in events if isinstance(event, Trigger)])
    assert np.count_nonzero((fired_s > 11) & (fired_s < 24)) > 0.9 * 13 * 8
    assert fired_s.max() < 28.5
    assert faults_of(events)[-1] == Fault.FLOATING


def test_a_seizure_stops_the_stimulation_that_may_have_caused_it():
    x = plant(planting.spike_wave, clean("tort_hg").part(0, 18).brain, 1000, 12, 12)
    shape, rule = 2 * x[:12_000].std() * artefact("square", 1000), {"every_s": 0.125, "for_s": 6}
    events = run_closed_loop(x, 1000, shape, chunk_s=0.05, rules=[rule], triggers={"blank_ms": 20})
    fired_s = np.array([event.time_s for event in events if isinstance(event, Trigger)])
    assert np.count_nonzero(fired_s < 12) > 0.9 * 6 * 8
    assert fired_s.max() < 13.5


def test_the_grouping_of_blocks_changes_nothing():
    rate_hz = 1017.3
    x = clean("tort_hfo").part(0, 22).brain
    hum = 0.05 * np.sin(2 * np.pi * 50.03 * np.arange(len(x)) / rate_hz)
    kinds = [
        (planting.chewing, 2),
        (planting.spike_wave, 9),
        (planting.repeating, 0.3),
        (planting.saturation, 1),
    ]
    spoilt = np.column_stack([plant(fault, x + hum, rate_hz, size, 9.33, 14.5) for fault, size in kinds])
    spoilt[16_040:16_060] += 10

    def outcome(chunk_samples):
        events = run_engine(spoilt, rate_hz, chunk_samples)
        told = [(event.time_s, event.message) for event in events if hasattr(event, "message")]
        return told, faults_of(events).tolist(), np.array([each.mi for each in logged(events, "theta_hfo")])

    (told, faults, mi), (other_told, other_faults, other_mi) = outcome(None), outcome(173)
    assert (told, faults) == (other_told, other_faults)
    assert mi == pytest.approx(other_mi, rel=1e-4, nan_ok=True)
