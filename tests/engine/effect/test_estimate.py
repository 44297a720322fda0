"""The estimate through the real closed loop, on real signal with planted artefacts and effects."""

import re
from functools import cache

import numpy as np
import pytest

from tools.kit.closed_loop import artefact
from tools.kit.harness import alerts, notices
from tools.kit.reference import tort_microvolts
from tools.kit.stimulated import (
    THETA_HZ,
    block_config,
    found_at_s,
    history,
    stimulate,
    true_ratios,
    with_depth,
    with_gain,
)

RATE_HZ, PAIR = 1000, "theta_hfo"
MI = f"mi:{PAIR}"
BRISK = {"block_s": 1, "min_amplitude_percentile": 20}


@cache
def rat(seconds):
    x = tort_microvolts("lfpHFO")[: seconds * RATE_HZ]
    return x / x.std()


def test_changes_to_coupling_and_to_theta_are_found_beside_a_large_artefact():
    x = rat(75)
    changed = with_gain(with_depth(x, RATE_HZ, PAIR, 0.3), RATE_HZ, THETA_HZ, 1.4)
    shape = 20 * artefact("square", RATE_HZ)
    events = stimulate(x, RATE_HZ, block_config(1, 15, **BRISK), changed={180.0: changed}, shape=shape)
    last = {}
    for measure, truth in true_ratios(x, changed, RATE_HZ, PAIR).items():
        last[measure] = history(events, measure)[-1][1]
        assert (last[measure].low or 0) < truth < last[measure].high
    assert [each.finding for each in last.values()] == ["lowered", "raised", "not known yet"]
    # Blanks of 30 ms or so, with their guards, take about half of a cycle, and not every cycle has one.
    assert 0.35 < last[MI].cycle_share < last[MI].measured_share < 0.8


def test_an_artefact_that_outlasts_its_blank_gives_no_estimate_and_the_cure():
    config = block_config(2, 10, mask_artefacts=False, **BRISK)
    events = stimulate(rat(30), RATE_HZ, config, shape=3 * artefact("decay", RATE_HZ))
    assert all(each.low is each.high is None for _, each in history(events, MI))
    _, last = history(events, MI)[-1]
    assert last.ratio is None
    cure_ms = int(re.search(r"Set blank_ms = (\d+)", last.withheld)[1])
    assert 35 <= cure_ms <= 120  # The artefact is under 0.3 SD after 35 ms.
    assert sum("no estimate" in each.message for each in alerts(events, "stimulus_artefact")) == 1


def test_an_artefact_that_only_the_shams_reveal_is_blanked_and_fakes_no_effect():
    events = stimulate(rat(50), RATE_HZ, block_config(3, **BRISK), shape=0.4 * artefact("square", RATE_HZ))
    (notice,) = notices(events, "stimulus_artefact")
    assert "begins anew" in notice.message
    assert 5 <= notice.details["blank_ms"] <= 40
    assert dict(history(events, MI))[notice.time_s].n_blocks == 0
    assert history(events, MI)[-1][1].ratio is not None
    assert found_at_s(history(events, MI)) == np.inf


def test_blocks_count_only_while_the_rig_is_armed_and_its_output_answers():
    def steer(loop):
        if loop.clock.time_s < 20:
            loop.side.dispatcher.disarm([""], "a test")
        else:
            loop.side.dispatcher.arm("", "a test")
        loop.is_ready = lambda: loop.clock.time_s > 30

    estimates = history(stimulate(rat(42), RATE_HZ, block_config(4, **BRISK), steer=steer), MI)
    assert not any(each.n_blocks or each.ratio for time_s, each in estimates if time_s < 31)
    reasons = [each.withheld for _, each in estimates]
    assert "nothing is being sent. Arm the rig" in reasons
    assert "triggers expire before they are sent" in reasons
    assert estimates[-1][1].n_blocks == pytest.approx(8, abs=2)
