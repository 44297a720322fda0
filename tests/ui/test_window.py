from datetime import datetime

import numpy as np
import pytest

from rtcfc import Config
from rtcfc.events import Alert, Coupling, StateEstimate, Status
from rtcfc.outputs.base import Command
from rtcfc.palette import SERIES_COLOURS, STATE_COLOURS
from tests.ui.pictures import has_colour
from tests.ui.signals import coupled, events_for

GAMMA = SERIES_COLOURS[0]
MARKUP = "<h1><font color=#00ff00>██</font></h1>"


@pytest.fixture(scope="module")
def events():
    return events_for(coupled(50), gap_s=(20, 25))


def gamma_mi(events, time_s):
    couplings = [e for e in events if isinstance(e, Coupling) and e.pair == "theta_gamma"]
    return min(couplings, key=lambda event: abs(event.time_s - time_s)).mi


def test_the_mi_curve_is_drawn_at_the_engines_value_and_breaks_at_a_gap(open_window, events):
    driver = open_window(events)
    panel = driver.panel("HistoryPanel")
    curve, mi = panel.curves["theta_gamma"], gamma_mi(events, 45)[0]
    assert has_colour(driver.around(panel, curve, 45, mi), GAMMA).any()
    assert not has_colour(driver.around(panel, curve, 45, mi / 5), GAMMA).any()  # below the chance line
    in_gap = driver.point(panel, curve.getViewBox(), 26, 0)
    assert not has_colour(driver.pixels(panel.canvas)[25 : in_gap.y(), in_gap.x()], GAMMA).any()


def test_the_header_names_the_animal_and_the_axes_can_show_the_clock(open_window, events, monkeypatch):
    driver = open_window(events, Config(animal="m09"))
    assert driver.window.header.title.text() == "m09 on rig1"
    monkeypatch.setattr("time.time", datetime(2025, 3, 15, 0, 0, 23).timestamp)
    driver.window.workspace.controls.clock.click()
    # The second message has waited for 7 s.
    driver.feed([Status(50, "running", lag_s=0), Status(43, "running", lag_s=0)])
    axis = driver.panel("HistoryPanel").spectrogram_timeline.plot.getAxis("bottom")
    assert axis.labelText == "Time of day"
    assert "(27.0, '00:00:00')" in axis.property("ticks")


def test_picking_a_channel_shows_its_past_at_once(open_window, events):
    driver = open_window(events)
    driver.pick("DG")
    panel = driver.panel("HistoryPanel")
    assert has_colour(
        driver.around(panel, panel.curves["theta_gamma"], 15, gamma_mi(events, 15)[1]), GAMMA
    ).any()
    assert float(driver.window.banner.readouts[0].value.text()) == pytest.approx(
        gamma_mi(events, 50)[1], abs=1e-4
    )


def test_the_theta_trace_lines_up_with_the_raw_one(open_window, events):
    driver = open_window(events)
    panel = driver.panel("TracePanel")
    raw, theta = (trace.curve.getData()[1] for trace in panel.traces[:2])
    both = np.isfinite(theta)
    assert both.mean() > 0.8
    assert np.corrcoef(raw[both], theta[both])[0, 1] > 0.98
    assert has_colour(driver.pixels(panel), GAMMA).any(axis=0).mean() > 0.3


def test_the_spectrogram_shows_theta_at_its_frequency_and_power(open_window, events):
    spectra = open_window(events).window.workspace.session.spectra
    series = spectra.history(0).between(0, 60)
    power = 10 ** (series.values[20] / 10)
    assert spectra.edges_hz[power.argmax()] == pytest.approx(8, rel=0.1)
    assert power @ np.diff(np.log2(spectra.edges_hz)) == pytest.approx(coupled(50)[:, 0].var(), rel=0.1)
    assert np.isnan(series.values[(series.times_s > 20) & (series.times_s <= 25)]).all()


def test_a_channel_far_down_a_probe_gets_a_spectrogram_when_picked(open_window):
    driver = open_window(events_for(coupled(6, [0.5] * 40), names=[f"c{index}" for index in range(40)]))
    driver.pick("c39")
    assert np.isfinite(driver.window.workspace.session.spectra.history(39).between(0, 60).values[4]).all()


def test_the_banner_takes_the_states_colour_and_gives_the_doubt(open_window, events):
    driver = open_window([*events, StateEstimate(51, "rem", 0.6, reason="no EMG")])
    banner = driver.window.banner
    assert (banner.state.text(), banner.reason.text()) == ("REM", "No EMG")
    assert "60%" in banner.summary.text()
    assert has_colour(driver.pixels(banner), STATE_COLOURS["rem"]).mean() > 0.4


def test_no_stale_number_stays_up_when_the_signal_stops(open_window, events):
    stopped = Status(
        50, "no_signal", lag_s=3, links={"mqtt": "refused"}, dropped={"input": 12}, message="Silent"
    )
    window = open_window([*events, StateEstimate(51, "rem", 0.9), stopped]).window
    assert (window.banner.state.text(), window.banner.reason.text()) == ("NO SIGNAL", "Silent")
    assert not any(readout.isVisible() for readout in window.banner.readouts)
    warnings = [label.text() for label in window.health.labels if "⚠" in label.text()]
    assert warnings == ["⚠ No signal", "⚠ Lag 3.0 s", "⚠ mqtt: refused", "⚠ input: 12 dropped"]


def test_nothing_from_before_a_gap_stays_up_after_it(open_window):
    events = events_for(coupled(30.1), gap_s=(20, 30))
    banner = open_window(events[:-20]).window.banner
    assert banner.state.text() != "UNKNOWN"
    assert banner.readouts[0].value.text() != "no value"
    banner = open_window(events).window.banner
    assert (banner.state.text(), banner.readouts[0].value.text()) == ("UNKNOWN", "no value")


def test_it_says_what_it_waits_for(open_window):
    window = open_window([Status(0, "no_signal", message="Waiting for the stream 'rat'")]).window
    assert window.waiting.isVisible()
    assert window.waiting.text() == "Waiting for the stream 'rat'"


@pytest.mark.parametrize("simulated", [False, True])
def test_a_simulated_source_is_called_so(open_window, simulated):
    assert (
        open_window(events_for(coupled(1), simulated=simulated)).window.header.simulated.isVisible()
        == simulated
    )


def test_users_text_is_never_markup_and_never_widens_the_window(open_window):
    config = Config(rig=MARKUP, pairs={MARKUP: {"phase_hz": (6, 12), "amplitude_hz": (30, 60)}})
    events = events_for(coupled(12), config, names=(MARKUP * 9, "b"), units=(MARKUP, ""))
    driver = open_window([*events, Alert(1, "x", MARKUP), Status(12, "running", message=MARKUP * 9)], config)
    for panel in driver.window.workspace.panels:
        driver.panel(type(panel).__name__)
        assert not has_colour(driver.pixels(), "#00ff00").any()
        assert driver.window.width() == 1366
    assert MARKUP in driver.window.log.toPlainText()


def test_every_panel_draws_for_a_dead_channel_a_slow_rate_and_a_new_layout(open_window, events):
    driver = open_window(events)
    dead = np.column_stack([np.full(12_000, np.nan), np.zeros(12_000)])
    for stream in (events_for(dead), events_for(coupled(3), native_rates_hz=(100, 100))):
        driver.feed(stream)
        for panel in driver.window.workspace.panels:
            driver.panel(type(panel).__name__)
        assert not any(r.isVisible() and r.value.text() != "no value" for r in driver.window.banner.readouts)


def test_the_log_keeps_only_the_newest_lines(open_window):
    log = open_window([Alert(index, "x", f"alert {index}") for index in range(2100)]).window.log
    lines = log.toPlainText().splitlines()
    assert len(lines) == 2000
    assert lines[-1].endswith("alert 2099")


def test_closing_asks_to_stop_and_the_layout_is_remembered(open_window, events):
    first = open_window(events[:5])
    first.window.workspace.controls.span.setCurrentText("6 h")
    first.window.close()
    assert first.posted == [Command("stop", "window")]
    assert open_window(events[:5]).window.workspace.session.history.span_s == 6 * 3600
