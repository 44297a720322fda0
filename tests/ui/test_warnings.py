"""What must be plain from across the room, and what the mouse does to time."""

import numpy as np
import pytest

from rtcfc import Config
from rtcfc.events import Coupling, StateEstimate, Status
from rtcfc.events.base import Storage
from rtcfc.outputs.base import Command
from rtcfc.palette import SERIES_COLOURS
from tests.ui.pictures import has_colour
from tests.ui.signals import coupled, events_for

RULE = Config(rules=[{"phase_deg": 180}], serial={"port": "COM3"})
RECORDING = Storage(r"D:\Lab data\Sleep deprivation\runs\rig1-20260101-180000", True, 5.25)
EVERYTHING = Status(
    50,
    "running",
    armed=True,
    lag_s=0.02,
    links={
        "serial": "ok",
        "mqtt": "Cannot reach the broker at 192.168.100.200:1883",
        "lsl": "ok",
        "disk": "ok",
    },
    dropped={"mqtt": 1234, "window": 56},
    destinations=("the stimulator on COM3", "a listener on LSL"),
    storage=RECORDING,
)


@pytest.fixture(scope="module")
def events():
    return events_for(coupled(50), RULE)


def red_share(driver):
    return sum(has_colour(driver.pixels(), red).mean() for red in ("#D7191C", "#8E0F12"))


def test_lost_signal_is_loud_and_says_how_long(open_window, events, monkeypatch):
    import time

    driver = open_window(events, RULE)
    assert red_share(driver) < 0.001
    later = time.monotonic() + 600
    monkeypatch.setattr("rtcfc.ui.latest.time.monotonic", lambda: later)
    driver.feed([Status(50, "no_signal", message="The stream has stopped")])
    assert red_share(driver) > 0.08
    assert driver.window.banner.summary.text() == "for 10 min"


def test_dead_inputs_are_as_loud_as_a_lost_stream(open_window):
    samples = coupled(40)
    samples[20_000:] = 0
    driver = open_window(events_for(samples))
    banner = driver.window.banner
    assert (banner.state.text(), banner.summary.text()) == ("NO SIGNAL", "for 20 s")
    assert "flat" in banner.reason.text()
    assert red_share(driver) > 0.08


def test_it_says_where_the_signal_and_the_triggers_go(open_window, events):
    driver = open_window([*events, EVERYTHING], RULE)
    disk, triggers = (label.text() for label in driver.window.whereabouts.labels)
    assert disk == f"⚠ ● Recording the signal to {RECORDING.folder}. Disk: 5.2 h left"
    assert triggers == "Triggers go to the stimulator on COM3 and a listener on LSL"
    driver.feed([Status(50, "running", armed=True, storage=Storage("runs/a", False))])
    disk, triggers = (label.text() for label in driver.window.whereabouts.labels)
    assert "not recorded" in disk
    assert triggers.startswith("⚠ Triggers go nowhere")
    assert "nowhere" in driver.window.header.armed.text()


@pytest.mark.parametrize("stake", [{"armed": True}, {"storage": RECORDING}])
def test_closing_asks_first(open_window, stake):
    driver = open_window([Status(0, "running", **stake)], RULE)
    guard = driver.window.close_guard
    for answer, posted in [(guard.keep, []), (guard.end, [Command("stop", "window")])]:
        driver.window.close()
        assert guard.question.isVisible()
        assert not driver.posted
        answer.click()
        assert driver.posted == posted
        assert driver.window.isVisible() != bool(posted)


def test_no_text_is_cut_off_on_a_small_screen(open_window, events):
    from rtcfc.ui.window.panel import Heading
    from rtcfc.ui.window.style import Label

    reason = (
        "this animal has shown no waking yet, so that still waking and sleep are hard to tell apart, " * 2
    )
    driver = open_window([*events, EVERYTHING, StateEstimate(51, "active_wake", 0.6, reason=reason)], RULE)
    for panel in driver.window.workspace.panels:
        driver.panel(type(panel).__name__)
        labels = [label for label in driver.window.findChildren(Label) if label.isVisible()]
        assert [label.text() for label in labels if label.shown_text != label.text()] == []
        driver.feed()
        headings = [item for item in panel.canvas.ci.items if isinstance(item, Heading)]
        assert [heading.markup for heading in headings if not heading.is_whole] == []
        assert driver.window.size().toTuple() == (1366, 768)


def test_the_emg_scale_holds_still_so_that_atonia_is_small(open_window):
    samples = coupled(40)
    samples[:, 1] = np.random.default_rng(0).normal(size=len(samples)) * np.repeat([80, 8], 20_000)
    events = events_for(samples, names=("CA1", "EMG"))
    driver = open_window([event for event in events if event.time_s < 19])
    emg = driver.panel("TracePanel").traces[-1]
    scale, waking_height = emg.scale.toPlainText(), np.nanstd(emg.curve.getData()[1])
    driver.feed(event for event in events if event.time_s >= 19)
    driver.until(lambda: np.nanstd(emg.curve.getData()[1]) < waking_height / 5)
    assert emg.scale.toPlainText() == scale


def test_every_channel_has_its_trace_and_verdict(open_window):
    samples = coupled(6, [0.5] * 40)
    samples[:, 38] = 0
    driver = open_window(events_for(samples, names=[f"c{index}" for index in range(40)]))
    panel = driver.panel("ChannelsPanel")
    panel.page.setValue(panel.page.maximum())
    driver.feed()
    assert [verdict.toPlainText() for verdict in panel.verdicts[-3:]] == ["trusted", "flat", "trusted"]
    assert [np.ptp(curve.getData()[1]) > 0.3 for curve in panel.curves[-3:]] == [True, False, True]
    driver.click(panel, panel.curves[-1], -2, 1 - len(panel.curves))
    assert driver.window.workspace.session.channel == "c39"


def test_the_wheel_zooms_about_the_pointer_and_a_drag_pans(open_window, events, monkeypatch):
    driver = open_window(events, RULE)
    panel, workspace = driver.panel("HistoryPanel"), driver.window.workspace
    curve = panel.curves["theta_gamma"]
    view = curve.getViewBox()
    driver.scroll(panel, view, 30, notches=5)
    start_s, stop_s = view.viewRange()[0]
    assert (start_s, stop_s) == pytest.approx((30 - 30 / 1.25**5, 30 + 30 / 1.25**5), abs=0.2)
    (mi,) = (e.mi[0] for e in events if isinstance(e, Coupling) and (e.time_s, e.pair) == (30, "theta_gamma"))
    assert has_colour(driver.around(panel, curve, 30, mi), SERIES_COLOURS[0]).any()
    driver.drag(panel, view, 25, 35)
    assert view.viewRange()[0] == pytest.approx([start_s - 10, stop_s - 10], abs=0.3)
    assert workspace.controls.back.isVisible()
    monkeypatch.setattr("rtcfc.ui.window.time_view.FORGET_S", 0)
    driver.feed()
    assert view.viewRange()[0] == [0, 60]
    assert not workspace.controls.back.isVisible()


def test_a_dragged_trace_shows_the_past_at_its_own_time(open_window, events):
    driver = open_window(events, RULE)
    panel = driver.panel("TracePanel")
    curve = panel.traces[0].curve
    driver.drag(panel, curve.getViewBox(), -3.5, -0.5)
    times_s, heights = curve.getData()
    samples = coupled(50)[np.round((times_s + curve.pos().x()) * 1000).astype(int), 0]
    assert curve.getViewBox().viewRange()[0][1] == pytest.approx(46.6, abs=0.1)
    assert np.corrcoef(heights, samples)[0, 1] > 0.999
    driver.window.workspace.controls.back.click()
    driver.feed()
    assert curve.getViewBox().viewRange()[0] == [-4, 0]
