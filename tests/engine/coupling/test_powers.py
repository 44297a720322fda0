"""The powers beside each MI, against SciPy offline."""

import numpy as np
import pytest

from rtcfc.events import Started
from rtcfc.run_folder.histograms import histogram_line, parse_histogram_line
from tools.kit.harness import logged, pooled, run_engine
from tools.kit.reference import tort_microvolts, zero_phase_analytic

HFO_HZ = (120, 160)


@pytest.fixture(scope="module")
def lfp():
    return tort_microvolts("lfpHFO")[:30_000]


@pytest.fixture(scope="module")
def events(lfp):
    """The second channel also has noise that adds half to the HFO power."""
    noise = np.random.default_rng(0).normal(size=len(lfp))
    noise *= np.sqrt(0.5) * np.divide(*(zero_phase_analytic(x, 1000, HFO_HZ).std() for x in (lfp, noise)))
    return run_engine(np.c_[lfp, lfp + noise], names=("clean", "noisy"))


def test_a_windows_powers_are_those_of_the_offline_bands(lfp, events):
    window = logged(events, "theta_hfo")[19]
    slow, fast = (zero_phase_analytic(lfp, 1000, band)[10_000:20_000] for band in ((6, 12), HFO_HZ))
    power = np.abs(fast) ** 2 / 2
    assert window.slow_power[0] == pytest.approx(slow.real.var(), rel=0.01)
    assert window.fast_power[0] == pytest.approx(fast.real.var(), rel=0.01)
    swing = 2 * abs(np.mean((power - power.mean()) * slow / abs(slow)))
    assert window.locked_power[0] == pytest.approx(swing, rel=0.01)


def test_noise_lowers_the_mi_but_not_the_locked_power(events):
    pool = pooled(events, "theta_hfo")
    assert pool.fast_power[1] / pool.fast_power[0] == pytest.approx(1.5, rel=0.05)
    assert pool.mi[1] / pool.mi[0] < 0.5
    assert pool.locked_power[1] == pytest.approx(pool.locked_power[0], rel=0.15)  # 30 s are noisy


def test_stored_seconds_keep_their_powers_and_older_ones_have_none(events):
    layout = next(event.layout for event in events if isinstance(event, Started))
    window = logged(events, "theta_hfo")[19]
    line = histogram_line(window.time_s, 1, window.second)
    stored = parse_histogram_line(line, layout)[2]
    assert stored.locked_power == pytest.approx(window.second.locked_power, rel=1e-5)
    older = parse_histogram_line(line.rpartition(",")[0] + "\n", layout)[2]
    assert older.mi == pytest.approx(stored.mi)
    assert np.isnan(older.locked_power).all()
