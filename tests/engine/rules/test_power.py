"""A band's power as a condition."""

import numpy as np
import pytest
from scipy import signal

from rtcfc import Config, Engine
from rtcfc.config.cures import explain
from rtcfc.events import Trigger
from rtcfc_streams import StreamInfo
from tools.kit.closed_loop import run_closed_loop
from tools.kit.harness import notices
from tools.kit.phase_scoring import only, rehearse
from tools.kit.support import data_path

RATE_HZ = 200
DELTA = {"power_hz": (1, 4), "baseline_s": 60, "hysteresis": 0, "every_s": 1}


@pytest.fixture(scope="module")
def eeg():
    """Of a real mouse in NREM."""
    x = np.load(data_path("chen/acq1.npy")).astype(float)
    return (x if x.shape[1] == 2 else x.T)[300 * RATE_HZ : 460 * RATE_HZ, 0]


def delta_power(x, stop_s):
    hz, density = signal.periodogram(x[(stop_s - 4) * RATE_HZ : stop_s * RATE_HZ], RATE_HZ, "hann")
    return density[(hz >= 1) & (hz <= 4)].sum() * hz[1]


@pytest.mark.parametrize(("key", "sign"), [("min", 1), ("max", -1)])
def test_a_rule_fires_in_the_seconds_whose_power_is_beyond_its_percentile(eeg, key, sign):
    events = rehearse(eeg, RATE_HZ, DELTA | {f"{key}_power_percentile": 50, "outputs": []})
    [notice] = notices(events, "rule")
    limit, ready_s = notice.details[f"{key}_power"], int(notice.time_s)
    assert limit == pytest.approx(np.median([delta_power(eeg, ready_s - ago) for ago in range(60)]), rel=0.05)
    fired_s = {int(trigger.time_s) for trigger in only(Trigger, events)}
    excess = {second: sign * (delta_power(eeg, second) / limit - 1) for second in range(ready_s + 1, 159)}
    assert {second for second in excess if excess[second] > 0.05} <= fired_s
    assert not {second for second in excess if excess[second] < -0.05} & fired_s
    assert 20 < len(fired_s) < 80


def test_a_stimulus_that_adds_to_the_band_does_not_keep_its_rule_true(eeg):
    x = eeg[: 130 * RATE_HZ].copy()
    x[80 * RATE_HZ :] *= 0.3
    evoked = 1.5 * eeg.std() * np.sin(2 * np.pi * 2.5 * np.arange(0.4 * RATE_HZ) / RATE_HZ)
    rule = DELTA | {"min_power_percentile": 1, "pulse_ms": 400, "pause_after_s": 10}
    events = run_closed_loop(x, RATE_HZ, evoked, chunk_s=0.1, rules=[rule], mask_artefacts=False)
    [limit] = [
        notice.details["min_power"] for notice in notices(events, "rule") if "min_power" in notice.details
    ]
    stimulated = x[80 * RATE_HZ : 84 * RATE_HZ] + np.tile(np.pad(evoked, (0, RATE_HZ - len(evoked))), 4)
    assert delta_power(stimulated, 4) > limit > max(delta_power(x, second) for second in range(84, 130))
    times_s = np.array([trigger.time_s for trigger in only(Trigger, events)])
    assert (times_s < 80).sum() >= 10
    assert times_s.max() < 80 + 4 + 10


@pytest.mark.parametrize(
    ("rule", "hint"),
    [
        ({"power_hz": (1, 4)}, "needs min_power_percentile"),
        ({"min_power_percentile": 50}, "needs its band"),
        (DELTA | {"min_power_percentile": 60, "max_power_percentile": 40}, "must be below"),
        ({"power_hz": (60, 120), "min_power_percentile": 50}, "sampled at only 200 Hz"),
    ],
)
def test_a_condition_on_power_that_cannot_work_is_refused(rule, hint):
    with pytest.raises(ValueError, match=hint):
        Engine(StreamInfo.unnamed(RATE_HZ, 1), Config(rules=[rule]))


def test_a_band_in_a_rule_is_sent_to_the_rules_own_keys():
    with pytest.raises(ValueError, match="band_hz") as refusal:
        Config(rules=[{"band_hz": (1, 4)}])
    assert "power_hz" in explain(refusal.value)
    assert "synchrony" not in explain(refusal.value)
