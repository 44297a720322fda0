import numpy as np
import pytest
from scipy import signal

from tools.kit.coupling_evidence import hippocampi
from tools.kit.harness import alerts, run_engine
from tools.kit.reference import tort_microvolts


def theta_phase(seconds):
    rates_hz = np.repeat(np.random.default_rng(0).normal(8, 0.6, 2 * seconds), 500)
    return 2 * np.pi * np.cumsum(rates_hz) / 1000


@pytest.mark.parametrize("noise", [0, 0.02, 0.3])
@pytest.mark.parametrize(
    "shape", [signal.sawtooth, lambda phase: np.cos(phase) + 3 * np.exp(200 * (np.cos(phase) - 1))]
)
def test_edges_and_spikes_are_flagged(shape, noise):
    x = shape(theta_phase(15)) + np.random.default_rng(1).normal(0, noise, 15_000)
    [alert] = alerts(run_engine(200 * x), "sharp_edges")
    assert alert.details["channels"] == ["ch0"]


def test_every_channel_of_a_probe_gets_its_turn():
    x = np.random.default_rng(1).normal(0, 0.1, (16_000, 50)) + np.cos(theta_phase(16))[:, None]
    x[:, 48] += 2 * signal.sawtooth(theta_phase(16))
    assert [alert.details["channels"] for alert in alerts(run_engine(x), "sharp_edges")] == [["ch48"]]


def test_real_oscillations_are_not():
    tort = np.c_[tort_microvolts("lfpHG"), tort_microvolts("lfpHFO")]
    for x, rate_hz in (tort, 1000), (hippocampi(), 1250):
        pieces = np.hstack(np.split(x, 25))  # Side by side, so that every second is examined.
        events = run_engine(pieces, rate_hz)
        assert not alerts(events, "sharp_edges")
