import re

import numpy as np
import pytest
from scipy import signal

from rtcfc import Config, Engine
from rtcfc.engine.dsp.history import History
from rtcfc.engine.dsp.mains import MainsCanceller
from rtcfc.events import Signal, StateEstimate
from rtcfc_streams import StreamInfo, open_recording
from rtcfc_streams.simulator import simulate_animal
from tools.kit import spoilers
from tools.kit.harness import alerts, coupled, logged, notices, pooled, run_engine
from tools.kit.reference import AMPLITUDE_HZ, PUBLISHED, mi_and_phase, phase_and_amplitude, tort_microvolts
from tools.kit.support import data_path


def conditioned(events):
    return np.concatenate([event.samples for event in events if isinstance(event, Signal)])


def column(events, field, channel=0):
    """By whole second, from 1."""
    return np.array([getattr(event, field)[channel] for event in logged(events, "theta_gamma")])


@pytest.mark.parametrize("is_wideband", [False, True])
def test_a_spoilt_signal_keeps_its_mi(is_wideband):
    wanted = [spoil for spoil in spoilers.SPOILERS.values() if (spoil is spoilers.wideband) == is_wideband]
    signals, rates_hz = zip(*(spoil(tort_microvolts("lfpHFO")) for spoil in wanted), strict=True)
    events = run_engine(np.column_stack(signals), rates_hz[0])
    for pair in AMPLITUDE_HZ:
        assert pooled(events, pair).mi == pytest.approx(PUBLISHED["lfpHFO", pair][0], rel=0.05)


@pytest.mark.parametrize("rate_hz", [2000, 3051.7578125, 24_414.0625, 40_000])
def test_decimation_shifts_no_time(rate_hz):
    t = np.arange(round(3 * rate_hz)) / rate_hz
    events = run_engine(np.sin(2 * np.pi * 210 * t), rate_hz)
    block = [event for event in events if isinstance(event, Signal)][15]
    working_rate_hz = events[0].layout.rate_hz
    assert 1000 <= working_rate_hz < 2000
    instants_s = (block.start_sample + np.arange(len(block.samples))) / working_rate_hz
    assert block.samples[:, 0] == pytest.approx(np.sin(2 * np.pi * 210 * instants_s), abs=0.01)


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: (x / 0.195).round().astype(np.int16),
        lambda x: (x * 1000 + 8e6).round().astype(np.int32),
        lambda x: (x * 1e-6).astype(np.float32),
        lambda x: x * 1e-9,
    ],
)
def test_units_and_types_change_nothing(convert):
    x = spoilers.mains(coupled(20))[0]
    x[5000:5020] += 4000
    expected, events = run_engine(x), run_engine(convert(x))
    assert column(events, "mi") == pytest.approx(column(expected, "mi"), rel=0.01, nan_ok=True)
    assert (column(events, "valid_fraction") == column(expected, "valid_fraction")).all()


def test_200_hz_carries_a_band_that_fits():
    x = coupled(20, 200, fast_hz=45)
    events = run_engine(x, 200, pairs={"theta_low_gamma": {}})
    expected = mi_and_phase(*phase_and_amplitude(x, 200, (30, 60)))[0]
    assert pooled(events, "theta_low_gamma").mi[0] == pytest.approx(expected, rel=0.01)


def test_mains_is_cancelled_and_reported_only_where_it_is():
    clean = tort_microvolts("lfpHFO")[:40_000]
    events = run_engine(np.c_[spoilers.mains(clean, 50, sizes_uv=(100, 0, 30))[0], clean], names=("a", "b"))
    assert [notice.details for notice in notices(events, "mains")] == [
        {"lines_hz": [50, 150], "channels": ["a"]}
    ]
    untouched = conditioned(run_engine(clean, mains_hz="off"))[:, 0]
    assert conditioned(events)[:, 1] == pytest.approx(untouched, abs=0.01)
    assert np.std(conditioned(events)[1000:, 0] - untouched[1000:]) < 6


def test_no_mains_is_found_in_three_channel_hours_of_noise():
    rng, history, mains = np.random.default_rng(0), History(1200, 32), MainsCanceller(1000, 32, (50, 60))
    for second in range(340):
        history.append(rng.standard_normal((1000, 32), np.float32))
        mains.observe(history, range(1000 * second + 100, 1000 * second + 1001, 100), np.ones((10, 32), bool))
        mains.hum([None] * 10)
        assert not mains.is_established.any()


def test_cancelling_real_mains_uncovers_the_coupling():
    x = open_recording(data_path("tort/Example_plv_modindex.mat"), 1000).read()[:, 1]
    hidden, uncovered = (pooled(run_engine(x, mains_hz=mode), "theta_hfo").mi[0] for mode in ("off", "auto"))
    assert hidden < 1e-4
    assert uncovered > 2e-3


def test_real_mains_shows_that_a_file_states_the_wrong_rate():
    x = open_recording(data_path("tort/Example_plv_modindex.mat")).read(0, 30_000)
    (alert,) = alerts(run_engine(x, 1024), "odd_mains")
    assert float(re.search(r"about (\d+) Hz", alert.message)[1]) == pytest.approx(1000, abs=2)
    assert not alerts(run_engine(x, 1000), "odd_mains")


def test_drifting_mains_and_a_steady_sawtooth_are_not_odd():
    x = coupled(20)
    sawtooth = x / 100 + 300 * signal.sawtooth(2 * np.pi * 8 * np.arange(len(x)) / 1000)
    for each in spoilers.mains(x, period_s=15)[0], spoilers.mains_50(x)[0], sawtooth:
        assert not alerts(run_engine(each), "odd_mains")


@pytest.mark.parametrize("rate_hz", [1000, 4000])
def test_a_bad_channel_raises_one_alert_harms_no_other_and_recovers(rate_hz):
    good, during = coupled(45, rate_hz), slice(10 * rate_hz, 26 * rate_hz)
    x = np.tile(good[:, None], 5)
    x[during, :3] = 321, np.nan, np.inf
    x[during, 2] = np.where(good[during] > 0, np.inf, -1e38)
    x[during, 3] = np.clip(good[during], -80, 80)
    events = run_engine(x, rate_hz, names=("flat", "nan", "huge", "clipped", "good"))
    assert {alert.details["cause"]: alert.details["channels"] for alert in alerts(events, "bad_channel")} == {
        "flat": ["flat"],
        "missing": ["nan", "huge"],
        "clipped": ["clipped"],
    }
    assert len(alerts(events, "bad_channel")) == 3
    assert sum(len(each.details["channels"]) for each in notices(events, "channel_recovered")) == 4
    alone = column(run_engine(good, rate_hz), "mi")
    assert column(events, "mi", 4) == pytest.approx(alone, rel=1e-3, nan_ok=True)
    for bad in range(4):
        assert np.isnan(column(events, "mi", bad)[15:32]).all()
        assert column(events, "valid_fraction", bad)[24] == 0
        assert column(events, "mi", bad)[38:] == pytest.approx(alone[38:], rel=0.01)


@pytest.mark.parametrize("start", [12_040, 12_090])
def test_a_knock_fakes_no_coupling(start):
    x = coupled(20, depth=0)
    x[start : start + 20] += 4000
    events = run_engine(x)
    assert column(events, "mi")[15] < 0.0005
    assert column(run_engine(x, mask_artefacts=False), "mi")[15] > 0.002
    assert 0.85 < column(events, "valid_fraction")[15] < 0.9
    assert [notice.time_s for notice in notices(events, "artefact")] == [12.0]


@pytest.mark.parametrize("change", [lambda x: x + 50_000, lambda x: x * 30])
def test_a_new_offset_or_gain_is_learnt(change):
    x = coupled(60)
    expected = column(run_engine(x), "mi")[-1]
    x[15_050:] = change(x[15_050:])
    assert column(run_engine(x), "mi")[-1] == pytest.approx(expected, rel=0.01)


def test_a_spike_that_returns_leaves_no_step_in_the_recorded_signal():
    x = coupled(12)
    spike = np.zeros(len(x))
    spike[6930:7000] = 6000 * np.hanning(70)
    events = run_engine(x + spike)
    assert notices(events, "artefact")
    left = conditioned(events)[:, 0] - conditioned(run_engine(x))[:, 0] - spike
    assert np.abs(np.diff(left)).max() < 5


def test_slow_waves_are_not_masked():
    animal = simulate_animal()
    assert not notices(run_engine(animal.read(0, 200_000), names=animal.info.channel_names), "artefact")
    x = tort_microvolts("lfpHFO")[:60_000]
    slow = signal.sosfilt(
        signal.butter(3, (0.5, 4), "bandpass", fs=1000, output="sos"),
        np.random.default_rng(0).normal(size=30_000),
    )
    x[30_000:] += 6 * x.std() * slow / slow.std()
    assert not notices(run_engine(x), "artefact")


def test_coarse_digitising_is_not_clipping():
    smooth = signal.sosfilt(signal.butter(6, 30, fs=1000, output="sos"), coupled(60))
    for step in 0.2, 2, 20:
        assert not notices(run_engine(np.round(smooth / step)), "artefact")


def test_invalid_signal_gives_no_value_and_no_state():
    x = coupled(40)
    engine = Engine(StreamInfo.unnamed(1000, 1), Config())
    engine.process(x[:15_000])
    events = engine.invalidate("the sampling rate is wrong") + engine.process(x[15_000:25_000])
    assert np.isnan(column(events, "mi")).all()
    assert {event.state for event in events if isinstance(event, StateEstimate)} == {"unknown"}
    engine.invalidate(None)
    assert column(engine.process(x[25_000:]), "mi")[-1] > 0.01
