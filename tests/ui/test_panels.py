"""The tabs behind the first screen, and what the first screen says of faults and markers."""

import numpy as np
import pytest
from scipy import signal

from rtcfc import Config
from rtcfc.events import Coupling, Notice, StateEstimate
from rtcfc.outputs.base import Command
from rtcfc.palette import STATE_COLOURS
from tests.ui.pictures import has_colour
from tests.ui.signals import coupled, events_for, layered_probe

PROBE = [f"site{index}" for index in range(32)]


@pytest.fixture(scope="module")
def probe_events():
    return events_for(layered_probe(14), names=PROBE)


def test_the_depth_profile_finds_the_gamma_and_hfo_layers(open_window, probe_events):
    driver = open_window(probe_events)
    panel = driver.panel("ProfilePanel")
    assert np.nanargmax(panel.mi["theta_gamma"].xData) == 22
    assert np.nanargmax(panel.mi["theta_hfo"].xData) == 7
    assert panel.share.xData[7] > 0.9
    assert panel.share.xData[22] < 0.1
    depth = np.arange(32) / 31
    np.testing.assert_allclose(panel.phase.xData, -162 * depth, atol=2)
    # The published filter's gain at 8 Hz is the same for every channel, but not quite 1.
    power_db = panel.power.xData
    np.testing.assert_allclose(power_db - power_db[0], 20 * np.log10(1 + depth), atol=0.2)
    assert power_db[0] == pytest.approx(10 * np.log10(100**2 / 2), abs=2)

    image = driver.panel("ChannelsByTimePanel")
    brightness = [driver.around(image, image.image, 12, row, reach=0)[0, 0, 1] for row in range(32)]
    assert np.argmax(brightness) == 22


def test_clicking_a_channel_selects_it_in_the_configured_order(open_window):
    config = Config(channel_order=tuple(reversed(PROBE)))
    driver = open_window(events_for(layered_probe(12), config, names=PROBE), config)
    panel = driver.panel("ProfilePanel")
    assert np.nanargmax(panel.mi["theta_gamma"].xData) == 31 - 22
    driver.click(panel, panel.share, 0.5, 31 - 22)
    assert driver.window.workspace.controls.channel.currentText() == "site22"


def test_hidden_panels_are_never_drawn(open_window, probe_events):
    panels = open_window(probe_events).window.workspace.panels
    drawn = {type(panel).__name__ for panel in panels if panel.canvas.ci.items}
    assert drawn == {"TracePanel", "HistoryPanel", "PhasePanel"}


def test_the_tab_is_remembered(open_window, probe_events):
    driver = open_window(probe_events[:3])
    driver.panel("ProfilePanel")
    driver.window.close()
    tabs = open_window(probe_events[:3]).window.workspace
    assert tabs.tabText(tabs.currentIndex()) == "Depth"


def test_hypnogram_state_space_and_evidence(open_window):
    def estimate(second):
        state, delta_db = ("nrem", 40.0) if second <= 30 else ("rem", 28.0)
        features = {"delta_db": delta_db, "theta_delta_db": None, "emg_db": second / 10}
        return StateEstimate(second, state, 0.9, features, {"delta_db": 6.0, "emg_db": -2.0})

    events = [event for event in events_for(coupled(61)) if not isinstance(event, StateEstimate)]
    driver = open_window([*events, *map(estimate, range(1, 61))])
    nrem, rem = STATE_COLOURS["nrem"], STATE_COLOURS["rem"]
    panel = driver.panel("HypnogramPanel")
    assert has_colour(driver.around(panel, panel.bouts, 15, -2), nrem).all()
    assert has_colour(driver.around(panel, panel.bouts, 45, -3), rem).all()
    assert not has_colour(driver.around(panel, panel.bouts, 15, -3), rem).any()
    space = driver.panel("StateSpacePanel")
    assert has_colour(driver.around(space, space.head, 28, 6), rem).mean() > 0.8
    evidence = driver.panel("EvidencePanel")
    assert has_colour(driver.around(evidence, evidence.bars, 5, 0), rem).all()
    assert not has_colour(driver.around(evidence, evidence.bars, 7, 0), rem).any()


def test_a_marker_is_typed_and_drawn(open_window, probe_events):
    driver = open_window(probe_events)
    driver.type(driver.window.header.marker, " ketamine \r\r")
    assert driver.posted == [Command("mark", "window", "ketamine")]
    panel = driver.panel("HistoryPanel")
    curve = panel.curves["theta_gamma"]
    before = driver.around(panel, curve, 5, 0)
    driver.feed([Notice(5, "marker", "ketamine", {"text": "ketamine"})])
    assert (driver.around(panel, curve, 5, 0) - before).max() > 0.4


def test_the_chance_level_is_drawn_under_the_mi(open_window):
    events = events_for(coupled(20))
    last = [e for e in events if isinstance(e, Coupling) and e.is_logged and e.pair == "theta_gamma"][-1]
    driver = open_window(events)
    times_s, chance_mi = driver.panel("HistoryPanel").chance["theta_gamma"].getData()
    assert (times_s[-1], chance_mi[-1]) == pytest.approx((last.time_s, last.chance_mi[0]))
    assert f"p = {last.p_value[0]:.3f}" in driver.window.banner.readouts[0].detail.text()


def test_the_sharp_edge_warning_stays_beside_the_mi(open_window):
    sawtooth = 300 * signal.sawtooth(2 * np.pi * 7.3 * np.arange(15_000) / 1000)
    samples = coupled(15)
    samples[:, 0] = sawtooth + np.random.default_rng(0).normal(0, 10, len(sawtooth))
    driver = open_window(events_for(samples))
    detail = driver.window.banner.readouts[0].detail
    assert "sharp edges" in detail.text()
    driver.pick("DG")
    assert "sharp edges" not in detail.text()
    assert "⚠ Sharp edges: CA1" in [label.text() for label in driver.window.health.labels]


def test_masked_time_bad_channels_and_mains_are_shown(open_window):
    samples = coupled(31)
    samples += 100 * np.sin(2 * np.pi * 50 * np.arange(len(samples)) / 1000)[:, None]
    samples[28_520:28_540, 0] += 8000
    samples[20_000:, 1] = 0
    driver = open_window(events_for(samples))
    window = driver.window
    assert "masked" in window.banner.readouts[0].detail.text()
    conditions = " | ".join(label.text() for label in window.health.labels)
    assert "Bad: DG" in conditions
    assert "50 Hz" in conditions
    traces = driver.panel("TracePanel")
    knock_s = 28.53 - window.workspace.session.signal.stop / 1000
    assert traces.masked.opts["x0"][0] < knock_s < traces.masked.opts["x1"][0]
    assert traces.traces[1].limit.value <= 400
    history = driver.panel("HistoryPanel")
    assert history.masked.image[0, :, 3].nonzero()[0].tolist() == [28]
    driver.pick("DG")
    assert (window.banner.readouts[0].value.text(), window.banner.readouts[0].detail.text()) == (
        "no value",
        "DG is flat",
    )
