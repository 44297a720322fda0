import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtcfc import Config, Engine
from rtcfc.config.root import PRESETS
from rtcfc.events import Coupling, Signal, StateChange
from rtcfc.events.histogram import PhaseHistogram
from rtcfc_streams import Chunk, Gap, InputError, StreamInfo
from tools.kit.harness import alerts, coupled, logged, notices, pooled, run_engine
from tools.kit.reference import (
    AMPLITUDE_HZ,
    PUBLISHED,
    degrees_apart,
    mi_and_phase,
    phase_and_amplitude,
    tort_microvolts,
    window_errors,
    zero_phase_analytic,
)
from tools.kit.support import data_path


@pytest.mark.parametrize("channel", ["lfpHG", "lfpHFO"])
def test_live_mi_is_the_published_mi(channel):
    x = tort_microvolts(channel)
    events = run_engine(x)
    for pair, band in AMPLITUDE_HZ.items():
        mi, phase_deg = PUBLISHED[channel, pair]
        assert mi_and_phase(*phase_and_amplitude(x, 1000, band))[0] == pytest.approx(mi, abs=1e-6)
        assert pooled(events, pair).mi[0] == pytest.approx(mi, rel=0.01)
        assert degrees_apart(pooled(events, pair).preferred_phase_deg[0], phase_deg) < 2
        errors = window_errors(logged(events, pair), x, 1000, band)
        assert len(errors) == 289
        assert np.median(errors) < 0.01


def test_live_mi_is_the_offline_mi_at_1250_hz():
    x = np.load(data_path("dupret/ani_1.Hpc.lfp.npy")).ravel()
    events = run_engine(x, 1250)
    for pair, band in AMPLITUDE_HZ.items():
        mi, phase_deg = mi_and_phase(*phase_and_amplitude(x, 1250, band))
        assert pooled(events, pair).mi[0] == pytest.approx(mi, rel=0.01)
        assert degrees_apart(pooled(events, pair).preferred_phase_deg[0], phase_deg) < 2
        assert np.median(window_errors(logged(events, pair), x, 1250, band)) < 0.01


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_matches_the_offline_method(preset):
    phase_hz, amplitude_hz = PRESETS[preset]
    x = coupled(25, slow_hz=np.mean(phase_hz), fast_hz=np.mean(amplitude_hz))
    windows = logged(run_engine(x, pairs={preset: {}}), preset)
    assert np.median(window_errors(windows, x, 1000, amplitude_hz, phase_hz)) < 0.01


@pytest.mark.parametrize(
    ("rate_hz", "window_s", "hop_s"), [(1017.25, 10, 0.1), (512, 2.5, 0.05), (400, 4, 1)]
)
def test_other_rates_windows_and_hops(rate_hz, window_s, hop_s):
    x = coupled(20, rate_hz)
    events = run_engine(x, rate_hz, window_s=window_s, hop_s=hop_s)
    windows = logged(events, "theta_gamma")
    assert [event.time_s for event in windows] == list(range(1, 20))
    assert np.median(window_errors(windows, x, rate_hz, (60, 100), window_s=window_s)) < 0.01
    hops_s = [event.time_s for event in events if isinstance(event, Coupling) and event.pair == "theta_gamma"]
    assert np.diff(hops_s) == pytest.approx(hop_s)


def test_a_large_theta_fakes_no_coupling_through_the_fast_filter():
    x = tort_microvolts("lfpHG")[:40_000]
    x += 5 * zero_phase_analytic(x, 1000, (4, 12)).real
    assert np.median(window_errors(logged(run_engine(x), "theta_hfo"), x, 1000, (120, 160))) < 0.02


def test_phase_can_come_from_another_site():
    driver = coupled(20, depth=0)
    follower = coupled(20, phase_deg=90) - driver + np.random.default_rng(1).normal(0, 15, 20_000)
    pairs = {"theta_gamma": {"phase_channel": "a"}}
    events = run_engine(np.c_[driver, follower], names=("a", "b"), pairs=pairs)
    last = logged(events, "theta_gamma")[-1]
    phase, amplitude = (
        phase_and_amplitude(driver, 1000, (60, 100))[0],
        phase_and_amplitude(follower, 1000, (60, 100))[1],
    )
    mi, phase_deg = mi_and_phase(phase[9000:19_000], amplitude[9000:19_000])
    assert last.phase_channels == ("a", "a")
    assert last.mi[1] == pytest.approx(mi, rel=0.01)
    assert degrees_apart(last.preferred_phase_deg[1], phase_deg) < 2


def test_a_slow_phase_band_holds_back_no_other_pair():
    events = run_engine(coupled(12), pairs={"delta_gamma": {}})
    newest_s = {event.pair: event.time_s for event in events if isinstance(event, Coupling)}
    assert newest_s == {"theta_gamma": 11.5, "theta_hfo": 11.5, "delta_gamma": 10.5}


def test_a_pair_that_the_rate_cannot_carry_is_switched_off():
    events = run_engine(coupled(15, 305), 305)
    [warning] = alerts(events, "pair_off")
    assert "theta_hfo" in warning.message
    assert "368 Hz" in warning.message
    assert not logged(events, "theta_hfo")
    assert logged(events, "theta_gamma")[-1].mi[0] > 0.005


def test_no_window_reaches_across_a_gap():
    x = coupled(40)
    events = run_engine(x, gaps=[Gap(15_234, 3_600_050)])
    [gap] = notices(events, "gap")
    assert (gap.time_s, gap.details["duration_s"]) == (15.234, 3600.05)
    with_value = [event for event in logged(events, "theta_gamma") if np.isfinite(event.mi[0])]
    assert [event.time_s for event in with_value] == [11, 12, 13, 14, *range(3626, 3640)]
    phase, amplitude = phase_and_amplitude(x[15_234:], 1000, (60, 100))
    assert with_value[4].mi[0] == pytest.approx(
        mi_and_phase(phase[716:10_716], amplitude[716:10_716])[0], rel=0.01
    )
    assert any(isinstance(e, StateChange) and e.state == "unknown" and 15 <= e.time_s <= 16 for e in events)
    assert sum(len(event.samples) for event in events if isinstance(event, Signal)) == len(x)


def assert_same(a, b, rtol):
    assert type(a) is type(b)
    if isinstance(a, np.ndarray | float):
        np.testing.assert_allclose(a, b, rtol=0, atol=rtol * np.nanmax(np.abs(np.r_[np.ravel(a), 1])))
    elif isinstance(a, PhaseHistogram):
        assert_same(a.mi, b.mi, rtol)
    elif dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name), rtol)
    elif isinstance(a, dict):
        assert_same(list(a.items()), list(b.items()), rtol)
    elif isinstance(a, list | tuple):
        for each_a, each_b in zip(a, b, strict=True):
            assert_same(each_a, each_b, rtol)
    else:
        assert a == b


def troubled(rate_hz):
    """Two channels with mains, a knock and a run of NaN, so that every stage has work to do."""
    x = np.c_[coupled(7, rate_hz), coupled(7, rate_hz, fast_hz=140, seed=1)]
    x[:, 0] += 80 * np.sin(2 * np.pi * 60.02 * np.arange(len(x)) / rate_hz)
    x[round(4 * rate_hz) : round(4.02 * rate_hz), 0] += 5000
    x[round(5 * rate_hz) : round(5.03 * rate_hz), 1] = np.nan
    return x.astype(np.float32)


@pytest.mark.parametrize(("rate_hz", "rtol"), [(1000, 0), (1017.25, 0), (3000, 1e-3)])
@settings(max_examples=8)
@given(sizes=st.lists(st.sampled_from([0, 1]) | st.integers(2, 2500), min_size=1, max_size=8).filter(any))
def test_chunk_size_changes_nothing(rate_hz, rtol, sizes):
    x = troubled(rate_hz)
    engine = Engine(StreamInfo.unnamed(rate_hz, 2), Config(window_s=2))
    edges = np.cumsum(np.resize(sizes, len(x) * len(sizes)))
    events = [event for piece in np.split(x, edges[edges < len(x)]) for event in engine.process(piece)]
    expected = run_engine(x, rate_hz, len(x), names=None, window_s=2)
    assert_same(events[1:] + engine.finish(), expected[1:], rtol)
    np.testing.assert_array_equal(x, troubled(rate_hz))


@settings(max_examples=10)
@given(cut=st.integers(0, 6999), later=st.sampled_from([0.0, np.nan, np.inf, 1e6]))
def test_later_samples_change_no_earlier_event(cut, later):
    x = troubled(1000)
    changed = x.copy()
    changed[cut:] = later
    info, config = StreamInfo.unnamed(1000, 2), Config(window_s=2)
    earlier = Engine(info, config).process(x[:cut])
    assert_same(Engine(info, config).process(changed)[: len(earlier)], earlier, 0)


def test_chunks_that_do_not_fit_are_refused():
    engine = Engine(StreamInfo.unnamed(1000, 2), Config())
    engine.process(np.zeros((50, 2)))
    with pytest.raises(InputError, match=r"\(samples, 2\)"):
        engine.process(np.zeros((2, 50)))
    with pytest.raises(InputError, match="in order"):
        engine.process(Chunk(np.zeros((50, 2)), 0))
