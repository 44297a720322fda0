"""What the report makes of markers and of a speed channel. The effects are planted."""

import numpy as np
import pytest
from scipy import signal

from rtcfc.report.measures.periods import Epoch, StandIns
from rtcfc_streams import Marker
from tests.report import runs
from tests.report.signals import lfp, times
from tools.kit.reference import mi_and_phase, phase_and_amplitude, tort_microvolts

pytestmark = pytest.mark.usefixtures("no_pictures")
ONE_PAIR = {"theta_hfo": {"enabled": False}}
EVENTS = ("pre-trial", "cue", "gate", "start", "tone", "turn begin", "turn end", "goal")


def score(run, *bouts):
    lines = [f"{start_s},{stop_s},{state},labels" for start_s, stop_s, state in bouts]
    (run / "hypnogram.csv").write_text("\n".join(["start_s,end_s,state,origin", *lines, ""]), "utf-8")


@pytest.fixture(scope="module")
def halves(tmp_path_factory):
    """Coupled for 60 s before the marker at 80 s. After it, more strongly, but for only 35 s of 80."""
    folder, t = tmp_path_factory.mktemp("halves"), times(160)
    depth = np.select([t < 60, (t >= 80) & (t < 115)], [0.5, 0.86])
    speed = np.where(depth > 0, 20, 1)
    markers = [Marker(0, "in"), Marker(60, "out"), Marker(80, "drug"), Marker(80, "in"), Marker(115, "out")]
    source = runs.save(folder / "source", np.c_[lfp(160, depth), speed], ("CA1", "speed"), markers=markers)
    return runs.analyze(source, folder / "run", pairs=ONE_PAIR, auxiliary=["speed"]), lfp(160, depth), depth


def test_the_headline_follows_the_comparison_within_a_state(halves):
    run, *_ = halves
    score(run, (0, 60, "active_wake"), (60, 80, "nrem"), (80, 115, "active_wake"), (115, 160, "nrem"))
    report = runs.report(run, "conditions", condition="drug")
    assert report.rows("condition_changes", state="all")[0]["change"] == "none found"
    assert "trust only comparisons within one state" in report.findings
    assert "Coupling differs on CA1: MI rose within Active wake" in report.findings
    assert "No change" not in report.findings
    assert "Before and after “drug”, in Active wake" in report.figures

    score(run, (0, 80, "active_wake"), (80, 160, "nrem"))
    assert (
        "it cannot be told whether coupling changed"
        in runs.report(run, "conditions", condition="drug").findings
    )


def test_epochs_and_running_stand_in_for_states(halves):
    run, samples, depth = halves
    score(run, (0, 160, "active_wake"))
    stand_ins = StandIns((Epoch.parse("<maze>=in..out"),), "speed")
    report = runs.report(
        run, "sleep", "state_coupling", "rem_ratio", "spectra", "methods", stand_ins=stand_ins
    )
    offline_mi, _ = mi_and_phase(*(each[depth > 0] for each in phase_and_amplitude(samples, 1000, (60, 100))))
    for state, against in ("<maze>", "between_epochs"), ("running", "rest"):
        assert report.value("coupling_by_state", "mi", state=state) == pytest.approx(offline_mi, rel=0.02)
        assert report.value("coupling_by_state", "seconds", state=against) == pytest.approx(65, abs=1)
        assert report.value("stand_in_ratio", "low", state=state, against=against) > 5
        assert report.rows("spectra", state=state)
    assert "<maze> (95 s)" in report.findings
    assert "speed averaged above 5" in report.methods


def test_a_rise_of_hfo_power_and_frequency_after_a_marker_is_told(tmp_path):
    """Real CA1 with mains. From 40 s on, a rhythm near 152 Hz makes the band's power sixteenfold."""
    real, t = tort_microvolts("lfpHFO")[:80_000], times(80)
    hz, density = signal.welch(real[40_000:], 1000, nperseg=4000)
    power = density[(hz >= 120) & (hz <= 160)].mean() * 40
    band = signal.butter(4, (147, 157), "band", fs=1000, output="sos")
    rhythm = signal.sosfiltfilt(band, np.random.default_rng(0).normal(size=len(t)))
    samples = (
        real + (t >= 40) * rhythm * np.sqrt(15 * power / rhythm.var()) + 100 * np.sin(2 * np.pi * 120 * t)
    )
    source = runs.save(tmp_path / "source", samples, markers=[Marker(40, "ketamine")])
    report = runs.report(runs.analyze(source, tmp_path / "run", pairs=ONE_PAIR), "condition_power")
    assert report.value("condition_power", "ratio", state="all", band="hfo") == pytest.approx(16, rel=0.2)
    assert report.value("condition_power", "ratio", state="all", band="theta") == pytest.approx(1, abs=0.3)
    assert "Power after “ketamine”. 120–160 Hz is 1" in report.findings
    power, peaks_hz = (report.column("power_over_time", field) for field in ("hfo_power", "hfo_peak_hz"))
    assert power[5:].mean() / power[:3].mean() == pytest.approx(16, rel=0.2)
    assert peaks_hz[5:] == pytest.approx(152, abs=2)
    assert np.nanmedian(peaks_hz[:3]) == pytest.approx(134, abs=5)  # where Welch's spectrum has it


def test_all_eight_events_of_a_task_get_power_spectra_and_comodulograms(tmp_path):
    """Gamma is coupled only around the last event, the rarest. Theta is twice as large around the second."""
    starts_s = 6 + 8 * np.arange(25)
    markers = [Marker(at_s + place, text) for at_s in starts_s for place, text in enumerate(EVENTS)][:-1]
    event = np.round(times(214) - 6) % 8
    samples = lfp(214, 0.9 * (event == 7)) * np.where(event == 1, 2, 1)
    run = runs.analyze(
        runs.save(tmp_path / "source", samples, markers=markers), tmp_path / "run", pairs=ONE_PAIR
    )
    report = runs.report(run, "events")
    assert [row["marker"] for row in report.rows("task_power", low_hz="4")] == [*EVENTS]
    theta = report.column("task_power", "power", low_hz="4")
    assert theta / np.median(theta) == pytest.approx([1, 4, 1, 1, 1, 1, 1, 1], rel=0.15)
    assert float(report.largest("task_spectra", "power_per_hz", marker="goal")["frequency_hz"]) == 8
    rows = report.rows("event_comodulogram", time_s="0")
    assert {row["marker"] for row in rows} == {*EVENTS}
    assert {row["marker"] for row in rows if float(row["mi"]) > 1.2 * float(row["chance_mi"])} == {"goal"}
    assert "The task's events on CA1" in report.figures
