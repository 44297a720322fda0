"""The Effect tab."""

import numpy as np
import pytest

from rtcfc import Config
from rtcfc.events.effect import KIND_NAMES, Ratio, StimulusEffect
from rtcfc.ui.window import effect_panel
from tests.ui.signals import coupled, events_for

CONFIG = Config(rules=[{"name": "laser", "phase_deg": ["peak", "trough"]}])


def effect(time_s, arm, ratio, low, high, withheld=""):
    ratios = [
        Ratio("CA1", f"{kind}:theta_gamma", ratio, low, high, 40, 0.8, 0.6, withheld) for kind in KIND_NAMES
    ]
    return StimulusEffect(time_s, "laser", arm, {"peak": 0, "trough": 180}[arm], tuple(ratios))


@pytest.fixture
def driver(open_window):
    return open_window(events_for(coupled(1), CONFIG), CONFIG)


def sentences(panel):
    return [label.text() for label in panel.sentences if label.isVisible()]


def test_each_arm_has_a_sentence_a_band_and_a_place_against_the_phase(driver):
    panel = driver.panel("EffectPanel")
    assert sentences(panel)[0].startswith("Nothing is known yet")
    driver.feed([effect(10, "trough", 0.8, None, None), effect(20, "trough", 0.5, 0.25, 0.8)])
    driver.feed([effect(30, "peak", 1.1, 0.7, None)])
    assert sentences(panel) == [
        "What stimuli at the peak do to the MI of theta_gamma on CA1 is not known yet: "
        "1.10 times sham (at least 0.70).",
        "Stimuli at the trough lowered the MI of theta_gamma on CA1: 0.50 times sham (0.25 to 0.80).",
    ]
    assert "80% of their time was measured, and 60% of each stimulated cycle" in panel.remark.text()
    _, low, high = panel.rows[0].curves[1]
    assert low.yData[0] < -4 < 4 < high.yData[0]
    place, dot, bar = panel.rows[0].points[1]
    assert (place, dot.data["y"][0]) == (180, -1)
    assert 2**bar.yData == pytest.approx([0.25, 0.8])
    driver.pick("DG")
    assert sentences(panel) == ["This pair's effect is not estimated on DG."]


def test_a_withdrawn_estimate_leaves_the_plots_and_its_reason_is_shown(driver):
    driver.feed([effect(10, "trough", 0.5, 0.3, 0.8), effect(20, "trough", None, None, None, "a reason")])
    panel = driver.panel("EffectPanel")
    assert sentences(panel)[0].endswith("is not known yet: a reason.")
    assert not len(panel.rows[0].curves[1][0].yData)
    assert not len(panel.rows[0].points[1][1].data)


def test_a_long_run_keeps_its_whole_band_in_bounded_memory(driver, monkeypatch):
    monkeypatch.setattr(effect_panel, "MAX_POINTS", 40)
    driver.feed([effect(4 * n, "trough", 0.5, 0.3, 0.8) for n in range(300)])
    times_s = driver.panel("EffectPanel").rows[0].curves[1][0].xData
    assert len(times_s) <= 40
    assert (times_s[0], times_s[-1]) == (0, 4 * 299)
    assert (np.diff(times_s) > 0).all()
