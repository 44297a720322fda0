"""Signal that is not masked as a whole: a spoilt band, or a channel that is no longer like itself."""

import numpy as np
import pytest
from scipy import signal

from rtcfc.engine.rules import idleness
from rtcfc.events import Alert, Fault, Trigger
from rtcfc.run_folder.summary import Summary
from tools.kit import planting
from tools.kit.clean_recordings import clean
from tools.kit.harness import alerts, faults_of, logged, run_engine

ONSET_S, LENGTH_S = 30, 62
TIMES_S = np.arange(1000 * LENGTH_S) / 1000
IS_LATER = TIMES_S > ONSET_S


def lfp(name="tort_hfo", start_s=0):
    x = clean(name).part(start_s, start_s + LENGTH_S).brain
    return x / x.std()


def swing():
    """A wave that wanders around 8 Hz, as from a cable."""
    knots_s = np.arange(0, LENGTH_S + 1, 0.4)
    hz = np.interp(TIMES_S, knots_s, np.random.default_rng(1).normal(8, 0.5, len(knots_s)))
    return 2.5 * np.cos(2 * np.pi * np.cumsum(hz) / 1000) * IS_LATER


def told(events, channel):
    own = [e for e in events if isinstance(e, Alert) and channel in e.details.get("channels", ())]
    return [(each.kind, each.details.get("cause")) for each in own]


def summary_of(events):
    summary = Summary(events[0].layout)
    for event in events:
        summary.add(event)
    whole = summary.as_dict()
    return {(row["channel"], row["pair"], row["state"]): row for row in whole["coupling"]}, whole["warnings"]


@pytest.fixture(scope="module")
def changed():
    """Each channel has its own stretch of signal, so that none is like another by chance."""
    random, pieces = np.random.default_rng(0), [lfp(start_s=20 * n) for n in range(10)]
    channels = {
        "clean": pieces[0],
        "tone": pieces[1] + 0.2 * np.sin(2 * np.pi * 75.2 * TIMES_S) * IS_LATER,
        "images": np.repeat(signal.resample_poly(pieces[2], 1, 5), 5),
        "hiss": pieces[3] + 0.25 * random.normal(size=len(TIMES_S)) * IS_LATER,
        "zeros": np.where(IS_LATER & (random.random(len(TIMES_S)) < 0.01), 0, pieces[4]),
        "flipped": np.where(IS_LATER, -pieces[5], pieces[5]),
        "swing": pieces[6] + swing(),
        "twin": pieces[7],
        "shorted": np.where(IS_LATER, pieces[7] + 0.01 * random.normal(size=len(TIMES_S)), pieces[8]),
        "heart": planting.plant(planting.heartbeat, pieces[9], 1000, 4, ONSET_S),
    }
    trough = {"phase_deg": 180, "min_amplitude_percentile": 0}
    rules = [trough | {"name": name, "channel": name} for name in ("swing", "flipped")]
    rules += [trough | {"name": "opted_out", "channel": "swing", "wait_if_changed": False}]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(idleness, "_ALARM_BLOCKS", 150)
        return run_engine(np.column_stack([*channels.values()]), names=tuple(channels), rules=rules)


def last_mi(events, pair, channel):
    window = logged(events, pair)[-1]
    return window.mi[window.channels.index(channel)]


@pytest.mark.parametrize(
    ("channel", "band", "lost", "kept"),
    [("tone", "60-100 Hz", "theta_gamma", "theta_hfo"), ("images", "120-160 Hz", "theta_hfo", "theta_gamma")],
)
def test_a_spoilt_band_loses_only_its_own_pair(changed, channel, band, lost, kept):
    assert ("spoilt_band", band) in told(changed, channel)
    assert np.isnan(last_mi(changed, lost, channel))
    assert np.isfinite([last_mi(changed, kept, channel), last_mi(changed, lost, "clean")]).all()


@pytest.mark.parametrize(
    ("channel", "cause"),
    [
        ("hiss", "noise"),
        ("zeros", "clicks"),
        ("flipped", "preferred_phase"),
        ("swing", "slow_band"),
        ("shorted", "likeness"),
    ],
)
def test_a_change_is_one_warning_that_says_when_and_values_go_on(changed, channel, cause):
    assert told(changed, channel) == [("channel_changed", cause)]
    [alert] = (each for each in alerts(changed, "channel_changed") if channel in each.details["channels"])
    assert alert.severity == "warning"
    assert alert.details["since_s"] == pytest.approx(ONSET_S, abs=5)
    assert np.isfinite(last_mi(changed, "theta_hfo", channel))


def test_a_rule_waits_while_its_band_is_changed_unless_it_opted_out_and_then_wakes_somebody(changed):
    last_s = {event.rule: event.time_s for event in changed if isinstance(event, Trigger)}
    assert ONSET_S - 1 < last_s["swing"] < ONSET_S + 13
    assert ONSET_S - 1 < last_s["flipped"] < ONSET_S + 23
    assert last_s["opted_out"] > LENGTH_S - 1
    [alarm] = alerts(changed, "rule_idle")
    assert (alarm.severity, alarm.details["rule"]) == ("alarm", "swing")
    assert "wait_if_changed" in alarm.message


def test_the_pooled_mi_names_its_warnings_and_leaves_out_what_was_found_late(changed):
    rows, warnings = summary_of(changed)
    assert not told(changed, "clean")
    assert rows["clean", "theta_hfo", "all"]["warnings"] == []
    assert rows["flipped", "theta_hfo", "all"]["warnings"] == ["channel_changed"]
    assert any("flipped" in warning for warning in warnings)
    assert rows["images", "theta_hfo", "all"]["seconds"] == 0
    for channel, pair in ("tone", "theta_gamma"), ("heart", "theta_hfo"):
        assert ONSET_S - 10 < rows[channel, pair, "all"]["seconds"] <= ONSET_S + 1
    assert rows["tone", "theta_hfo", "all"]["seconds"] == LENGTH_S


def test_a_sine_that_appears_in_sleep_is_masked():
    x = lfp("shen", 800)
    events = run_engine(x + 2 * np.sin(2 * np.pi * 8.13 * TIMES_S) * IS_LATER)
    assert not faults_of(events)[: 10 * ONSET_S].any()
    assert (faults_of(events)[10 * (ONSET_S + 15) :] == Fault.TONE).all()


def test_a_sine_that_appeared_is_masked_again_after_a_pause():
    x = np.tile(lfp("shen", 800), 2)
    x[len(x) // 2 :] = lfp("shen", 1000)
    times_s = np.arange(len(x)) / 1000
    pause_s = ONSET_S + 30
    is_on = (times_s > ONSET_S) & (np.abs(times_s - pause_s) > 1.5)
    events = run_engine(x + 2 * np.sin(2 * np.pi * 8.13 * times_s) * is_on)
    assert (faults_of(events)[10 * (pause_s + 18) :] == Fault.TONE).all()


def test_artefacts_that_keep_time_are_no_tone():
    x = lfp("tort_hg")
    is_hit = IS_LATER & (TIMES_S < ONSET_S + 16) & (TIMES_S % 1 < 0.1)
    faults = faults_of(run_engine(x + 40 * is_hit))
    assert Fault.ARTEFACT in faults
    assert Fault.TONE not in faults


@pytest.mark.parametrize("cutoff_hz", [35, 100])
def test_a_signal_that_was_low_passed_after_recording_is_trusted(cutoff_hz):
    sections = signal.butter(4, cutoff_hz, fs=1250, output="sos")
    x = signal.sosfiltfilt(sections, clean("dupret_hpc2").part(0, 60).brain)
    events = run_engine(x, 1250)
    assert not told(events, "ch0")
    assert np.count_nonzero(faults_of(events)) < 10


def test_the_first_theta_after_sleep_or_rest_is_no_change():
    theta = lfp("tort_hg")
    sections = signal.butter(2, (5.5, 19), "band", fs=1000, output="sos")
    at_rest = theta - 0.7 * signal.sosfiltfilt(sections, theta)
    firsts = [np.where(IS_LATER, theta, before) for before in (0.6 * lfp("shen", 800), at_rest)]
    for x in firsts:
        events = run_engine(x)
        assert "slow_band" not in [cause for _, cause in told(events, "ch0")]
        assert not faults_of(events)[10 * (ONSET_S + 1) :].any()
