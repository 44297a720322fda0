"""Simulated bursts in real signal."""

import numpy as np
import pytest
from scipy import signal

from rtcfc import Config, Engine
from rtcfc.engine.rules.bursts import burst_taps
from rtcfc.events import Trigger
from rtcfc.events.effect import StimulusEffect
from rtcfc_streams import InputError, StreamInfo
from tools.kit.bursts import delays_s, plant_bursts
from tools.kit.closed_loop import artefact, run_closed_loop
from tools.kit.harness import run_engine
from tools.kit.phase_scoring import only, real_lfp, rehearse

RIPPLES = {"burst_hz": (150, 250)}


def times(events):
    return np.array([trigger.time_s for trigger in only(Trigger, events)])


@pytest.mark.parametrize(
    ("name", "band_hz", "length_s", "factor"),
    [("lfpHG", (150, 250), 0.06, 4), ("ani_2", (150, 250), 0.06, 1), ("lfpHFO", (20, 30), 0.5, 1)],
)
def test_nine_in_ten_bursts_get_one_trigger_before_they_end(name, band_hz, length_s, factor):
    x, rate_hz = real_lfp(name)
    x, starts_s = plant_bursts(x[: 45 * rate_hz], rate_hz, band_hz, length_s, 10, every_s=8 * length_s)
    x = signal.resample_poly(x, factor, 1)
    times_s = times(rehearse(x, factor * rate_hz, {"burst_hz": band_hz}))
    n_found = np.isfinite(delays_s(starts_s, length_s + 0.01 * (factor > 1), times_s)).sum()
    assert n_found >= 0.9 * len(starts_s)
    assert len(times_s) <= len(starts_s) + 3


def test_what_the_veto_channel_shows_too_gets_no_trigger():
    (ca1, rate_hz), (cortex, _) = real_lfp("lfpHG"), real_lfp("lfpHFO")
    ca1, starts_s = plant_bursts(ca1[:35_000], rate_hz, (150, 250), 0.06, 10, every_s=1)
    cortex, shared_s = plant_bursts(cortex[:35_000], rate_hz, (150, 250), 0.06, 10, every_s=2)
    rules = [RIPPLES | {"veto_channel": "cortex"}]
    events = run_engine(
        np.column_stack([ca1, cortex]), names=("CA1", "cortex"), channels=["CA1"], rules=rules
    )
    is_found = np.isfinite(delays_s(starts_s, 0.06, times(events)))
    assert not is_found[np.isin(starts_s, shared_s)].any()
    assert is_found[~np.isin(starts_s, shared_s)].mean() > 0.7


@pytest.mark.parametrize("blank_ms", [0, 150])
def test_a_stimulus_does_not_set_off_the_next(blank_ms):
    x, starts_s = plant_bursts(real_lfp("lfpHG")[0][:35_000], 1000, (150, 250), 0.06, 10, every_s=2)
    shape = 3 * x.std() * artefact("square", 1000)
    events = run_closed_loop(x, 1000, shape, chunk_s=0.005, rules=[RIPPLES], triggers={"blank_ms": blank_ms})
    assert 0.8 * len(starts_s) <= len(times(events)) <= len(starts_s) + 2


def test_the_filter_gives_the_envelope_in_its_band_and_nothing_of_slow_waves():
    _, gains = signal.freqz(burst_taps(1000, (150, 250)), worN=np.array([0, 8, 80, -200, 200]), fs=1000)
    assert (np.abs(gains) / 2 < [1e-12, 0.002, 0.04, 0.005, 1.01]).all()
    assert abs(gains[-1]) == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("rule", "hint"),
    [
        ({"burst_hz": (300, 500)}, "need a sampling rate above"),
        ({"burst_hz": (10, 11)}, "too narrow"),
        (RIPPLES | {"veto_channel": "ch0"}, "own channel"),
        (RIPPLES | {"phase_deg": 0}, "none of phase_deg"),
        ({"veto_channel": "ch1"}, "need a band"),
    ],
)
def test_a_rule_on_bursts_that_cannot_work_is_refused(rule, hint):
    with pytest.raises((InputError, ValueError), match=hint):
        Engine(StreamInfo.unnamed(1000, 2), Config(rules=[rule]))


def test_bursts_in_blocks_are_half_sham_and_their_artefact_alone_is_no_effect():
    x, starts_s = plant_bursts(real_lfp("lfpHG")[0][:110_000], 1000, (150, 250), 0.06, 10, every_s=0.7)
    shape = 3 * x.std() * artefact("square", 1000)
    rules = [RIPPLES | {"sham_per": "block"}]
    events = run_closed_loop(x, 1000, shape, chunk_s=0.02, rules=rules, triggers={"seed": 1, "blank_ms": 30})
    n_sham = sum(trigger.is_sham for trigger in only(Trigger, events))
    assert n_sham == pytest.approx(len(starts_s) / 2, rel=0.15)
    gamma_mi = only(StimulusEffect, events)[-1].ratios[0]
    assert gamma_mi.low < 1 < gamma_mi.high
