"""Arming, and the phases that triggers hit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import circmean, circstd

from rtcfc import Config
from rtcfc.events import Status, TriggerResult
from rtcfc.outputs.base import Command
from rtcfc.run_folder.blinding import blinded
from rtcfc.ui.tally import Tally
from tests.ui.pictures import has_colour
from tests.ui.signals import coupled, events_for

CONFIG = Config(rules=[{"name": "trough", "channel": "CA1", "phase_deg": 180}])
RED, SENT = "#D7191C", "#FF6B6B"


@given(st.floats(-180, 180), st.floats(1, 60), st.integers(2, 200))
def test_the_tally_agrees_with_scipy_and_keeps_outcomes_apart(bias_deg, spread_deg, n):
    random, tally = np.random.default_rng(n), Tally()
    targets_deg, errors_deg = random.uniform(-360, 360, n), random.normal(bias_deg, spread_deg, n)
    for target_deg, error_deg in zip(targets_deg, errors_deg, strict=True):
        tally.add(TriggerResult(0, 1, "r", target_deg, (target_deg + error_deg + 180) % 360 - 180, "sent"))
        tally.add(TriggerResult(0, 1, "r", target_deg, 0.0, "dry_run"))
    tally.add(TriggerResult(0, 1, "r", 0, None, "expired"))
    errors = tally.errors[tally.main_outcome]
    assert (errors.mean_deg - circmean(errors_deg, 360) + 180) % 360 == pytest.approx(180)
    assert errors.sd_deg == pytest.approx(circstd(errors_deg, 360), abs=1e-4)
    assert tally.counts_text == f"{n} sent, {n} dry run, 1 expired"


def test_only_the_monitors_word_shows_as_armed(open_window):
    driver = open_window([Status(0, "running")], CONFIG)
    header = driver.window.header
    header.arm.click()
    driver.feed()
    assert driver.posted == [Command("arm", "window")]
    assert not has_colour(driver.pixels(), RED).any()
    driver.feed([Status(1, "running", armed=True)])
    assert header.armed.isVisible()
    assert has_colour(driver.pixels()[:, 1], RED).all()


def test_a_double_click_on_disarm_or_a_key_cannot_arm(open_window):
    driver = open_window([Status(0, "running", armed=True)], CONFIG)
    header = driver.window.header
    place = header.disarm.geometry()
    header.disarm.click()
    driver.feed([Status(1, "running")])
    assert header.disarm.geometry() == place
    driver.type(driver.window, "\t \r\t \r\x1b")
    assert driver.posted == [Command("disarm", "window")] * 2


def test_without_rules_there_is_no_arm_button(open_window):
    assert not open_window([Status(0, "running")]).window.header.arm.isVisible()


def test_triggers_are_drawn_on_the_traces_and_in_the_polar_histogram(open_window):
    results = [TriggerResult(3 + i / 4, i, "trough", 180, 100.0 + 10 * (-1) ** i, "sent") for i in range(8)]
    events = [event for event in events_for(coupled(6), CONFIG) if not isinstance(event, TriggerResult)]
    driver = open_window([*events, *results], CONFIG)
    traces, now_s = driver.panel("TracePanel"), driver.window.workspace.session.signal.stop / 1000
    assert has_colour(driver.around(traces, traces.triggers["sent"], 4 - now_s, -0.5), SENT).any()
    assert not has_colour(driver.around(traces, traces.triggers["sent"], 4.12 - now_s, -0.5), SENT).any()
    panel = driver.panel("TriggerPanel")
    assert "8 sent: -80° from target, SD 10°" in panel.heading.markup
    for angle_deg, is_filled in [(95, True), (115, True), (105, False), (265, False)]:
        x, y = 0.8 * np.cos(np.deg2rad(angle_deg)), 0.8 * np.sin(np.deg2rad(angle_deg))
        assert (driver.around(panel, panel.mean, x, y, reach=0)[0, 0, 0] > 0.6) == is_filled


def test_a_blind_window_has_one_count_for_sent_and_sham(open_window):
    config = CONFIG.model_copy(update={"blind": True})
    results = [TriggerResult(3, 1, "trough", 180, 100.0, outcome) for outcome in ("sent", "sham", "sham")]
    events = [event for event in events_for(coupled(6), config) if not isinstance(event, TriggerResult)]
    panel = open_window(blinded([*events, *results], config), config).panel("TriggerPanel")
    assert "3 sent or sham" in panel.counts.markup.replace("\xa0", " ")
    assert panel.counts.markup.count("sham") == 1
    assert "hidden" in panel.heading.markup
