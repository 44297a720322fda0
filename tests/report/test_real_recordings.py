"""The command, on public recordings."""

import re

import numpy as np
import pytest
from scipy import signal

from tests.report import runs
from tools.kit.reference import tort_microvolts
from tools.kit.support import ROOT, data_path, run_rtcfc


@pytest.mark.slow
def test_torts_recording_peaks_at_theta_with_gamma_and_with_hfo(tmp_path):
    run = runs.analyze(data_path("tort/LFP_HG_HFO.mat"), tmp_path, rate_hz=1000)
    done = run_rtcfc("report", run)
    assert str(run / "report.html") in done.stdout
    assert "100%" in done.stderr
    assert "Warning" not in done.stderr
    report = runs.Report(run)
    for channel, amplitude_hz in ("lfpHG", 80), ("lfpHFO", 140):
        peak = report.largest("comodulogram", "mi", channel=channel, state="all")
        assert float(peak["phase_hz"]) == pytest.approx(8, abs=1)
        assert float(peak["amplitude_hz"]) == pytest.approx(amplitude_hz, abs=5)
        assert float(peak["p_value"]) < 0.01
        assert (
            float(report.largest("trough_locked", "induced", channel=channel)["frequency_hz"]) == amplitude_hz
        )
        hz, density = signal.welch(tort_microvolts(channel) / 1000, 1000, nperseg=4000)
        shown = report.column("spectra", "power_per_hz", channel=channel, state="all")
        np.testing.assert_allclose(shown, density[(hz >= 1) & (hz <= 200)], rtol=0.03)
    assert {"Is it an oscillation?", "Between sites"} <= {*report.sections}
    assert all(cure in report.missing for cure in ("marker stream", "--condition", "--covariate"))


@pytest.mark.usefixtures("no_pictures")
def test_hippocampus_and_accumbens_fill_the_section_on_sites(tmp_path):
    sites = {site: np.load(data_path(f"dupret/ani_2.{site}.lfp.npy"))[:75_000] for site in ("Hpc", "NAc")}
    np.savez(tmp_path / "pair.npz", **sites)
    report = runs.report(
        runs.analyze(tmp_path / "pair.npz", tmp_path / "run", rate_hz=1250), "oscillation", "sites", "methods"
    )
    for table, field in [
        ("site_comodulogram", "mi"),
        ("coherence", "imaginary_coherence"),
        ("coherence", "plv"),
        ("power_correlation", "orthogonalised"),
        ("trough_coherence", "coherence"),
        ("trough_locked", "evoked"),
        ("synchrony_over_time", "coherence"),
    ]:
        assert np.isfinite(report.column(table, field)).mean() > 0.8, table
    assert len({(row["phase_channel"], row["channel"]) for row in report.rows("site_comodulogram")}) == 4
    hz, squared = signal.coherence(*sites.values(), 1250, nperseg=2500)
    assert report.value("coherence", "coherence", frequency_hz="8") == pytest.approx(
        squared[hz == 8] ** 0.5, abs=0.05
    )
    # The file's mains would be coherent, had it not been subtracted.
    assert report.value("coherence", "coherence", frequency_hz="50") < squared[hz == 50] ** 0.5 / 2
    assert re.search("Mains lines at 50.* were tracked and subtracted", report.text)


def test_the_manuals_example(monkeypatch, capsys):
    manual = (ROOT / "docs" / "report.md").read_text("utf-8")
    code, printed = re.search(r"```python\n(.*?)```\s*```text\n(.*?)```", manual, re.DOTALL).groups()
    monkeypatch.chdir(data_path("tort"))
    exec(code, {})
    assert capsys.readouterr().out == printed
