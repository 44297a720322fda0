"""A long run's maps come from a sample, and its example traces are chosen by rule."""

import numpy as np
import pytest
from scipy import signal

from rtcfc import open_run
from rtcfc.report import sampling
from rtcfc.report.logs import read_logs
from rtcfc.report.signal import RunSignal
from rtcfc_streams import Gap
from tests.report import runs
from tests.report.signals import lfp, times
from tools.kit.reference import tort_microvolts

pytestmark = pytest.mark.usefixtures("no_pictures")
ONE_PAIR = {"theta_gamma": {"enabled": False}}


def test_the_sample_of_a_day_is_spread_over_it_and_tops_up_a_rare_state():
    sample, seconds = sampling.Sample(86_400), np.arange(86_400)
    assert sample.of(seconds >= 0).reshape(8, -1).sum(axis=1).tolist() == [150] * 8
    is_rem = seconds % 3600 < 70
    chosen = sample.of(is_rem)
    assert not (chosen & ~is_rem).any()
    assert 270 <= chosen.sum() <= 400
    assert chosen.reshape(4, -1).any(axis=1).all()
    assert sampling.Sample(3600).of(is_rem[:3600]).sum() == 70


def test_a_sampled_run_pools_all_its_time_and_cancels_mains_in_each_piece(tmp_path, monkeypatch):
    for name, seconds in {"WHOLE_UP_TO_S": 100, "RUN_SAMPLE_S": 60, "MIN_SAMPLE_S": 0}.items():
        monkeypatch.setattr(sampling, name, seconds)
    real = tort_microvolts("lfpHFO")[:180_000]
    hum = 100 * np.sin(2 * np.pi * 150.02 * times(180)) + 200 * np.sin(2 * np.pi * 50.007 * times(180))
    run = runs.analyze(runs.save(tmp_path / "source", real + hum), tmp_path / "run", pairs=ONE_PAIR)
    report = runs.report(run, "state_coupling", "comodulograms", "methods")
    assert not report.warnings
    assert report.value("coupling_by_state", "seconds", state="all") > 170
    assert report.value("comodulogram_peaks", "seconds", state="all") == 60
    shares = report.column("amplitude_by_phase", "amplitude", state="all")
    shares /= shares.sum()
    sampled = [
        each for time_s, _, each in open_run(run).histograms() if (np.ceil(time_s) - 1) // 30 in (1, 4)
    ]
    unbroken_mi = sum(sampled[1:], sampled[0]).mi[0]
    assert 1 + (shares * np.log(shares)).sum() / np.log(18) == pytest.approx(unbroken_mi, rel=0.005)
    assert "used 60 s of it, in evenly spread pieces" in report.methods


def test_any_stretch_is_read_at_its_own_time_across_gaps(tmp_path):
    whole = lfp(12, 0.5).astype(np.float32)
    stored = np.delete(whole, np.r_[3500:5200, 5300:5700])
    source = runs.save(tmp_path / "source", stored, gaps=[Gap(3500, 1700), Gap(3600, 400)])
    run = open_run(runs.analyze(source, tmp_path / "run", pairs=ONE_PAIR))
    read = RunSignal(run.recording(), run, read_logs(run)).as_sampled(["CA1"], -1, 14)[:, 0]
    assert np.isnan(read[np.r_[:1000, 4500:6200, 6300:6700, 13_000:15_000]]).all()
    is_clear = np.r_[:3000, 8000:11_000]
    assert read[1000 + is_clear] == pytest.approx(whole[is_clear])


def test_the_example_trace_is_typical_and_not_the_best(tmp_path):
    t = times(40)
    samples = lfp(40, t / 40) * (1 + t / 20)
    run = runs.analyze(
        runs.save(tmp_path / "source", samples), tmp_path / "run", pairs={"theta_hfo": {"enabled": False}}
    )
    (run / "hypnogram.csv").write_text("start_s,end_s,state,origin\n0,40,rem,labels\n", "utf-8")
    report = runs.report(run, "traces")
    at = np.round(1000 * report.column("traces", "time_s", state="rem", band="Raw")).astype(int)
    assert 15_000 <= at[0] <= 25_000
    assert np.corrcoef(report.column("traces", "value", band="Raw"), samples[at])[0, 1] > 0.999
    gamma = signal.sosfiltfilt(signal.butter(4, (57, 106), "band", fs=1000, output="sos"), samples)
    assert np.corrcoef(report.column("traces", "value", band="60–100 Hz"), gamma[at])[0, 1] > 0.97
