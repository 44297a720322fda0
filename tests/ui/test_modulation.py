"""What the window says of the selected channel's rhythms and powers. Real signal."""

import numpy as np
import pytest

from rtcfc.events.modulation import FAST_HZ
from tests.ui.signals import events_for
from tools.kit.reference import tort_microvolts, zero_phase_analytic


def test_the_window_tells_a_rhythm_from_a_flank_and_gives_the_powers(open_window):
    x = np.c_[tort_microvolts("lfpHG"), tort_microvolts("lfpHFO")][:41_000]
    driver = open_window(events_for(x, names=("lfpHG", "lfpHFO")))
    gamma, hfo = (readout.detail for readout in driver.window.banner.readouts[:2])
    assert "rhythm" not in gamma.text()
    assert "not a distinct rhythm" in hfo.text()
    slow_power = float(hfo.text().split()[1].replace(",", ""))
    theta = zero_phase_analytic(x[:, 0], 1000, (6, 12)).real[30_500:40_500]
    assert slow_power == pytest.approx(theta.var(), rel=0.02)

    driver.pick("lfpHFO")
    assert "rhythm" not in hfo.text()
    [curve] = driver.panel("ModulationPanel").curves.values()
    assert FAST_HZ[np.argmax(curve.yData)] == 140
