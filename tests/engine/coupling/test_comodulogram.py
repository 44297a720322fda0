from dataclasses import replace

import numpy as np
import pytest

from rtcfc.engine.coupling.comodulogram import GRIDS
from tools.kit.coupling_evidence import comodulogram, peak_hz, zero_phase_comodulogram
from tools.kit.harness import coupled
from tools.kit.reference import mi_and_phase, tort_microvolts


@pytest.mark.parametrize(("channel", "fast_hz"), [("lfpHG", 80), ("lfpHFO", 140)])
def test_the_peak_is_the_published_one_and_significant_cells_are_the_offline_ones(channel, fast_hz):
    x, grid = tort_microvolts(channel)[:64_000], GRIDS["theta"]
    pool, span = comodulogram(x, 1000, grid)
    assert peak_hz(pool.histogram.mi, grid) == (pytest.approx(8, abs=2), pytest.approx(fast_hz, abs=10))
    some = replace(grid, phase_hz=grid.phase_hz[2::3], amplitude_hz=grid.amplitude_hz[::3])
    is_significant = pool.significance().p_value[2::3, ::3] <= 0.01
    assert 10 < is_significant.sum() < is_significant.size
    expected = zero_phase_comodulogram(x, 1000, some, span)
    assert pool.histogram.mi[2::3, ::3][is_significant] == pytest.approx(expected[is_significant], rel=0.03)


def test_the_delta_grid_finds_delta_phase_and_leaves_out_what_the_rate_cannot_carry():
    grid = GRIDS["delta"].within(250)
    pool, _ = comodulogram(coupled(55, 250, slow_hz=3, fast_hz=70), 250, GRIDS["delta"])
    assert max(grid.amplitude_hz) == 106
    assert peak_hz(pool.histogram.mi, grid) == (pytest.approx(3, abs=1), pytest.approx(70, abs=8))


def test_noise_has_few_significant_cells():
    pool, _ = comodulogram(np.random.default_rng(0).normal(size=45_000), 1000, GRIDS["theta"])
    assert (pool.significance().p_value <= 0.01).mean() < 0.04


@pytest.mark.parametrize("fast_hz", [40, 140, 340])
def test_bands_of_constant_width_read_the_same_modulation_alike_at_any_frequency(fast_hz):
    times_s = np.arange(12_000) / 1000
    phase = 2 * np.pi * 8 * times_s + np.sin(times_s)
    envelope = 1 + 0.5 * np.cos(phase)
    x = 10 * np.cos(phase) + envelope * np.cos(2 * np.pi * fast_hz * times_s)
    grid = GRIDS["constant"]
    mi = comodulogram(x, 1000, grid, piece_s=6)[0].histogram.mi
    true_mi = mi_and_phase(np.angle(np.exp(1j * phase)), envelope)[0]
    assert mi[grid.phase_hz.index(8), grid.amplitude_hz.index(fast_hz)] == pytest.approx(true_mi, rel=0.05)
