"""Spikes and ripples along a simulated probe."""

import numpy as np
import pytest
from scipy import signal

from rtcfc.report import analyses
from tests.report import runs
from tests.report.signals import nested, pink, theta_phase, times

RATE_HZ, STEP = 8000, 8


def site(seconds, spikes_per_s, locking, seed):
    """Spikes are likeliest at 200° of theta."""
    rng, phase = np.random.default_rng(seed), theta_phase(seconds, 0)
    chance = spikes_per_s / RATE_HZ * (1 + locking * np.cos(phase.repeat(STEP) - np.deg2rad(200)))
    spikes = np.convolve(rng.random(len(chance)) < chance, -90 * np.hanning(6), "same")
    slow = signal.resample_poly(200 * np.cos(phase) + nested(phase, 0.5, seed) + pink(seconds, seed), STEP, 1)
    return slow + spikes + rng.normal(0, 6, len(slow))


def test_spikes_are_counted_and_have_a_phase_only_if_locked():
    locked, free = (analyses.multi_unit_activity(site(20, 40, locking, 1), RATE_HZ) for locking in (0.8, 0))
    assert [locked.per_s, free.per_s] == pytest.approx([40, 40], rel=0.15)
    assert locked.preferred_phase_deg % 360 == pytest.approx(200, abs=12)
    assert locked.p_value <= 0.01 < free.p_value
    assert np.isnan(free.preferred_phase_deg)
    assert analyses.multi_unit_activity(site(5, 0, 0, 1), RATE_HZ).per_s < 1


def test_ripples_mark_the_layer_where_the_rate_shows_no_spikes():
    t = times(20)
    ripples = np.exp(-(((t % 2 - 1) / 0.02) ** 2) / 2) * np.sin(2 * np.pi * 180 * t)
    noise = np.column_stack([pink(20, seed) for seed in range(5)])
    found = analyses.cell_layer(noise + np.outer(ripples, [0, 50, 150, 60, 0]), 1000)
    assert found.cell_layer == 2
    assert found.ripples_per_minute[2] == pytest.approx(30, rel=0.15)
    assert np.isnan(found.spikes_per_s).all()
    assert analyses.cell_layer(noise, 1000).cell_layer is None
    assert analyses.cell_layer(noise + 100 * ripples[:, None], 1000).cell_layer is None


@pytest.mark.usefixtures("no_pictures")
def test_the_depth_profile_marks_the_cell_layer(tmp_path):
    probe = np.column_stack([site(16, per_s, 0.8, seed) for seed, per_s in enumerate([2, 60, 8, 2])])
    source = runs.save(tmp_path / "source", probe, ("or", "pyr", "rad", "lm"), RATE_HZ)
    report = runs.report(runs.analyze(source, tmp_path / "run"), "depth", "methods", channels=["pyr"])
    assert "Multi-unit spikes were" in report.methods
    assert {row["channel"] for row in report.rows("depth", is_cell_layer="1")} == {"pyr"}
    assert float(report.largest("spike_phase", "spikes_per_s")["phase_deg"]) % 360 == pytest.approx(
        200, abs=45
    )
