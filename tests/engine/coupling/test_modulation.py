"""Is it a rhythm? Scheffer-Teixeira 2012 tell the two Tort channels apart by this."""

import numpy as np
import pytest
from scipy import signal

from rtcfc.engine.coupling.modulation import Profiler
from rtcfc.events.modulation import FAST_HZ, Modulation
from rtcfc.run_folder.summary import Summary
from tools.kit.harness import coupled, run_engine
from tools.kit.reference import tort_microvolts
from tools.kit.support import data_path

THETA_HZ, GAMMA_HZ, HFO_HZ = (6, 12), (60, 100), (120, 160)


def profile_of(x, rate_hz=1000):
    profiler = Profiler(rate_hz, THETA_HZ)
    segments = (x - x.mean())[: len(x) // profiler.n_samples * profiler.n_samples]
    segments = segments.reshape(-1, profiler.n_samples).astype(np.float32)
    return profiler.profiles(segments, segments, rate_hz).pooled(np.ones(len(segments), bool))


def test_the_depth_is_that_of_scipys_filters():
    x = tort_microvolts("lfpHFO")[:100_000]

    def analytic(band_hz):
        taps = signal.firwin(501, band_hz, pass_zero=False, fs=1000)
        return signal.hilbert(signal.fftconvolve(x, taps, "same"))

    phasors = np.exp(1j * np.angle(analytic((5.5, 13))))
    for centre_hz in 80, 140, 200:
        envelope = np.abs(analytic((centre_hz - 15, centre_hz + 15)))
        depth = 2 * abs(np.mean((envelope - envelope.mean()) * phasors)) / envelope.mean()
        assert profile_of(x).depth[0, centre_hz == FAST_HZ] == pytest.approx(depth, abs=0.025)


@pytest.mark.parametrize(
    ("file", "rate_hz", "band_hz", "is_rhythm"),
    [
        ("genzel/rat5.npy", 2500, HFO_HZ, True),
        *((f"dupret/ani_{n}.Hpc.lfp.npy", 1250, GAMMA_HZ, True) for n in (1, 2, 3)),
        *((f"dupret/ani_{n}.Hpc.lfp.npy", 1250, HFO_HZ, False) for n in (1, 2, 3)),
    ],
)
def test_real_sites(file, rate_hz, band_hz, is_rhythm):
    assert profile_of(np.load(data_path(file)).ravel(), rate_hz).is_rhythm(band_hz) == [is_rhythm]


def test_it_cannot_be_told_from_too_little_time_too_low_a_rate_or_no_coupling():
    x = tort_microvolts("lfpHG")[:100_000]
    assert profile_of(x).is_rhythm(HFO_HZ) == [False]
    assert profile_of(x[:15_000]).is_rhythm(HFO_HZ) == [None]
    assert profile_of(signal.resample_poly(x, 2, 5), 400).is_rhythm(HFO_HZ) == [None]
    for seed in range(5):
        assert profile_of(coupled(40, depth=0, seed=seed)).is_rhythm(GAMMA_HZ) == [None]


def test_a_falling_spectrum_has_no_theta_peak():
    noise = signal.lfilter([1], [1, -0.98], np.random.default_rng(0).normal(size=200_000))
    assert profile_of(noise).has_slow_peak(THETA_HZ) == [False]
    assert profile_of(coupled(60)).has_slow_peak(THETA_HZ) == [True]


def test_the_summary_says_which_coupling_is_a_rhythm():
    x = np.c_[tort_microvolts("lfpHG"), tort_microvolts("lfpHFO")][:60_000]
    started, *events = run_engine(x, names=("lfpHG", "lfpHFO"))
    summary = Summary(started.layout)
    for event in events:
        summary.add(event)
    answers = {(row["channel"], row["pair"]): row["is_rhythm"] for row in summary.whole_run()}
    assert answers["lfpHG", "theta_gamma"] is answers["lfpHFO", "theta_hfo"] is True
    assert answers["lfpHG", "theta_hfo"] is False


def test_the_channels_of_a_probe_take_turns():
    events = run_engine(np.column_stack([coupled(7, seed=seed) for seed in range(20)]))
    turns = [event.places for event in events if isinstance(event, Modulation)]
    assert max(map(len, turns)) <= 8
    assert sorted(np.concatenate(turns)) == list(range(20))
