"""The comodulogram and the synchrony between sites."""

import re

import numpy as np
import pytest
from scipy.io import loadmat

from rtcfc.events import StateEstimate, Synchrony
from rtcfc.palette import SERIES_COLOURS
from tests.ui.pictures import has_colour
from tests.ui.signals import RATE_HZ, coupled, events_for, layered_probe
from tools.kit.support import data_path


def peak_hz(job, key):
    comodulogram, grid = job.comodulograms[key], job.settings.grid
    phase, amplitude = np.unravel_index(np.nanargmax(comodulogram.mi), comodulogram.mi.shape)
    assert comodulogram.p_value[phase, amplitude] <= 0.01
    return grid.phase_hz[phase], grid.amplitude_hz[amplitude]


def test_the_live_comodulogram_peaks_where_the_paper_says(open_window):
    recording = loadmat(data_path("tort/LFP_HG_HFO.mat"))
    names = ("lfpHG", "lfpHFO")
    samples = np.column_stack([recording[name].ravel()[:40_000] for name in names])
    driver = open_window(events_for(samples, names=names))
    panel = driver.panel("RecentComodulogramPanel")
    panel.length.setCurrentText("60 s")
    for channel, expected_hz in zip(names, (80, 140), strict=True):
        driver.pick(channel)
        driver.until(lambda: "; peak" in panel.map.heading.markup)
        phase_hz, amplitude_hz = peak_hz(panel.job, "recent")
        assert (phase_hz, amplitude_hz) == (pytest.approx(8, abs=1), pytest.approx(expected_hz, abs=10))
        assert driver.around(panel, panel.map.image, phase_hz, amplitude_hz, reach=0)[0, 0, 1] > 0.6
    is_significant = panel.job.comodulograms["recent"].p_value.T <= 0.01
    assert 0 < is_significant.mean() < 1
    np.testing.assert_array_equal(panel.map.image.image[..., 3] == 255, is_significant)
    driver.panel("TracePanel")
    assert panel.job is None


def test_phase_can_come_from_another_channel_and_a_knock_is_left_out(open_window):
    samples = coupled(30, depths=(0.8, 0.8))
    times_s = np.arange(len(samples)) / 1000
    samples[:, 1] = np.random.default_rng(1).normal(100 * np.sin(2 * np.pi * 1.3 * times_s) ** 3, 50)
    driver = open_window(events_for(samples))
    panel = driver.panel("RecentComodulogramPanel")
    own = driver.until(lambda: panel.job.comodulograms)["recent"]
    panel.phase_from.setCurrentText("DG")
    assert np.nanmax(driver.until(lambda: panel.job.comodulograms)["recent"].mi) < np.nanmax(own.mi) / 5

    samples[15_500:15_520, 0] += 8000
    driver = open_window(events_for(samples))
    panel = driver.panel("RecentComodulogramPanel")
    panel.length.setCurrentText("60 s")
    # The filters reach 3 s each way: 23 whole seconds fit, and the knock touches 7 of them.
    assert driver.until(lambda: panel.job.comodulograms)["recent"].seconds == 16


def test_states_accumulate_apart_while_hidden_and_on_the_channel_first_chosen(open_window):
    layers = layered_probe(50)
    samples = np.vstack([layers[: 25 * RATE_HZ, [22, 0]], layers[25 * RATE_HZ :, [7, 0]]])
    events = [
        StateEstimate(e.time_s, "rem" if e.time_s > 25 else "active_wake", 1)
        if isinstance(e, StateEstimate)
        else e
        for e in events_for(samples)
    ]
    driver = open_window(events[:1])
    panel = driver.panel("StateComodulogramPanel")
    panel.button.click()
    driver.panel("TracePanel")
    driver.pick("DG")
    driver.feed(events[1:])
    driver.panel("StateComodulogramPanel")
    driver.until(lambda: sum(comodulogram.seconds for comodulogram in panel.job.comodulograms.values()) == 43)
    assert panel.job.comodulograms["active_wake"].seconds == 22
    assert peak_hz(panel.job, "active_wake")[1] == pytest.approx(80, abs=15)
    assert peak_hz(panel.job, "rem")[1] == pytest.approx(142, abs=25)
    driver.feed()
    assert [state for state, each in panel.maps.items() if each.image.isVisible()] == ["active_wake", "rem"]


def test_synchrony_is_drawn_with_its_sign(open_window):
    events = events_for(layered_probe(30)[:, [0, 6]])
    driver = open_window(events)
    panel = driver.panel("SynchronyPanel")
    assert any(isinstance(event, Synchrony) for event in events)
    lead_deg = 162 * 6 / 31
    assert int(re.search(r"CA1 leads by (\d+)°", panel.headings[0].markup)[1]) == pytest.approx(
        lead_deg, abs=1
    )
    imaginary = driver.around(panel, panel.curves[2], 20, np.sin(np.deg2rad(lead_deg)))
    assert has_colour(imaginary, SERIES_COLOURS[2]).any()
