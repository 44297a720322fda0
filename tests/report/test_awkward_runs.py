"""Runs that lack something, or that did not end well."""

import json
import shutil

import numpy as np
import pytest

from rtcfc import Config
from rtcfc.report.logs import marker_kinds
from rtcfc.report.measures.periods import StandIns
from rtcfc.run_folder.writer import RunWriter
from rtcfc_streams import Gap, InputError, Marker
from tests.report import runs
from tests.report.signals import lfp, nested, pink, theta_phase
from tools.kit.harness import coupled

ONE_PAIR = {"theta_hfo": {"enabled": False}}


def peak_hz(report, **where):
    peak = report.largest("comodulogram", "mi", state="all", **where)
    return float(peak["phase_hz"]), float(peak["amplitude_hz"])


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    (folder / "data").mkdir()
    np.save(folder / "data" / "lfp.npy", lfp(25, 0.8))
    return runs.analyze(folder / "data" / "lfp.npy", folder / "run", rate_hz=1000, pairs=ONE_PAIR).parent


@pytest.fixture
def run(analysed, tmp_path, no_pictures):
    """Of tmp_path/data/lfp.npy."""
    shutil.copytree(analysed, tmp_path, dirs_exist_ok=True)
    description = json.loads((tmp_path / "run/run.json").read_text("utf-8"))
    description["source"]["file"] = str(tmp_path / "data" / "lfp.npy")
    (tmp_path / "run/run.json").write_text(json.dumps(description), "utf-8")
    return tmp_path / "run"


def test_a_source_that_moved_with_the_run_is_found_and_one_that_went_is_missed(run, tmp_path):
    moved = (tmp_path / "data" / "lfp.npy").rename(tmp_path / "lfp.npy")
    assert peak_hz(runs.report(run, "comodulograms")) == pytest.approx((8, 80), rel=0.15)
    (run / "tables" / "mine.csv").write_text("a user's own")

    moved.unlink()
    report = runs.report(run)
    assert "lfp.npy has gone or changed" in report.warnings[0]
    assert report.warnings[0] in report.text
    assert report.sections == ["Sleep", "Coupling by state", "Signal quality"]
    assert np.isfinite(report.column("mi_over_time", "mi")).sum() >= 13
    assert "comodulograms" in report.missing
    assert not (run / "tables" / "comodulogram.csv").exists()
    assert (run / "tables" / "mine.csv").exists()


@pytest.mark.parametrize(
    "content",
    [lfp(24, 0.8), lfp(25, 0.8, seed=1), np.r_[lfp(25, 0.8)[:15_000], np.zeros(10_000)], b"no array"],
    ids=["shorter", "another animal", "partly wiped", "unreadable"],
)
def test_a_changed_source_is_not_used(run, tmp_path, content):
    source = tmp_path / "data" / "lfp.npy"
    source.write_bytes(content) if isinstance(content, bytes) else np.save(source, content)
    report = runs.report(run, "comodulograms")
    assert "only what the logs hold" in report.warnings[0]
    assert not (run / "tables" / "comodulogram.csv").exists()


def test_a_live_run_without_a_recording_says_how_to_get_one(run):
    description = json.loads((run / "run.json").read_text("utf-8"))
    (run / "run.json").write_text(json.dumps(description | {"source": {"stream": "rig"}}), "utf-8")
    assert "add --record" in runs.report(run, "opening").warnings[0]


@pytest.mark.usefixtures("no_pictures")
def test_a_recording_gives_what_its_source_does_even_after_a_kill(tmp_path):
    samples = coupled(30, 2500) + 3000
    samples[30_000:30_050] += 6000
    source = runs.save(tmp_path / "source", samples, rate_hz=2500, gaps=[Gap(50_000, 7777)])
    from_source = runs.report(runs.analyze(source, tmp_path / "plain", pairs=ONE_PAIR), "comodulograms")
    run = runs.analyze(source, tmp_path / "recorded", record=True, pairs=ONE_PAIR)
    shutil.rmtree(source)
    (run / "summary.json").unlink()
    for path in run.rglob("*"):
        if path.is_file() and path.suffix != ".json":
            # A signal file loses less than a sample; a log is torn in its last line.
            path.write_bytes(
                path.read_bytes() + (b"\x01" if path.suffix not in (".csv", ".jsonl") else b'{"3')
            )
    killed = runs.report(run, "comodulograms", "quality", "methods")
    assert not from_source.warnings + killed.warnings
    expected = from_source.column("comodulogram", "mi", state="all")
    assert killed.column("comodulogram", "mi", state="all") == pytest.approx(
        expected, abs=0.04 * expected.max()
    )
    assert "decimated to 1250 Hz" in killed.text
    with pytest.raises(InputError, match="no longer a speed"):
        runs.report(run, stand_ins=StandIns(speed_channel="CA1"))


@pytest.mark.usefixtures("no_pictures")
def test_an_interrupted_analysis_is_reported_only_as_far_as_it_went(tmp_path):
    source = runs.save(tmp_path / "source", np.r_[lfp(15, 0.5), lfp(45, 1, band_hz=(130, 150))])
    report = runs.report(runs.analyze(source, tmp_path / "run", stop_s=15, pairs=ONE_PAIR), "comodulograms")
    assert report.value("comodulogram_peaks", "seconds", state="all") <= 15
    assert peak_hz(report)[1] < 110
    assert "incomplete: it holds only the first 15 s of a recording of 60 s" in report.warnings[0]
    assert report.warnings[0] in report.text


@pytest.mark.usefixtures("no_pictures")
def test_blanked_stimuli_and_time_at_a_wrong_rate_are_left_out(tmp_path):
    t = np.arange(100_000) / 1000
    is_spoilt = ((t >= 20) & (t < 25)) | ((t >= 70) & (t < 90))
    source = runs.save(tmp_path / "source", lfp(100, is_spoilt.astype(float)))
    run = runs.analyze(source, tmp_path / "run", record=True, pairs=ONE_PAIR, triggers={"blank_ms": 5000})
    with (run / "triggers.csv").open("a", encoding="utf-8") as file:
        file.write("1,laser,20.0,,,sent\n2,laser,40.0,,,expired\n")
    with (run / "events.jsonl").open("a", encoding="utf-8") as file:
        for time_s, kind in (70, "rate_mismatch"), (90, "rate_restored"):
            file.write(json.dumps({"type": "alert", "time_s": time_s, "kind": kind, "message": kind}) + "\n")
    report = runs.report(run, "opening", "comodulograms")
    assert 66 <= report.value("comodulogram_peaks", "seconds", state="all") <= 75
    assert "No coupling stands out from chance" in report.text
    assert "wrong sampling rate is left out" in report.text


def test_a_run_that_never_had_signal(tmp_path):
    RunWriter(tmp_path, Config(), {"stream": "rig"}, None).close()
    report = runs.report(tmp_path)
    assert "nothing to analyse" in report.warnings[0]
    assert not report.figures


@pytest.mark.parametrize(
    "samples",
    [lfp(0.05, 0.8), lfp(1.5, 0.8), np.zeros(15_000), np.full(15_000, np.nan)],
    ids=["50 ms", "1.5 s", "flat", "NaN"],
)
@pytest.mark.usefixtures("no_pictures")
def test_next_to_no_signal_gives_no_number(tmp_path, samples):
    report = runs.report(
        runs.analyze(runs.save(tmp_path / "source", np.c_[samples, samples], ("a", "b")), tmp_path / "run")
    )
    assert "Coupling peaks" not in report.text
    assert "Comodulograms" not in report.figures


@pytest.mark.usefixtures("no_pictures")
def test_eeg_at_200_hz_is_shown_as_far_as_its_rate_allows(tmp_path):
    source = runs.save(tmp_path / "source", coupled(40, 200, fast_hz=45), ("EEG",), rate_hz=200)
    report = runs.report(runs.analyze(source, tmp_path / "run"))
    assert peak_hz(report) == pytest.approx((8, 45), rel=0.25)
    assert report.column("comodulogram", "amplitude_hz").max() < 87
    assert report.column("spectra", "frequency_hz").max() <= 90
    assert not np.isfinite(report.column("band_power", "hfo_power")).any()
    assert "the sampling rate is too low" in report.missing


@pytest.mark.usefixtures("no_pictures")
def test_a_probe_is_profiled_whole_and_detailed_where_coupling_is_strongest(tmp_path):
    phase, depths = theta_phase(14, 0), np.arange(72)
    samples = 200 * np.cos(phase[:, None] - np.deg2rad(depths / 2))
    samples += np.random.default_rng(0).normal(0, 20, samples.shape)
    samples[:, 70] += nested(phase, 1, 0)
    samples[:, 36] = 0
    source = runs.save(tmp_path / "source", samples, tuple(f"site{depth}" for depth in depths))
    report = runs.report(runs.analyze(source, tmp_path / "run", pairs=ONE_PAIR), "spectra", "depth")
    detailed = {row["channel"] for row in report.rows("spectra")}
    assert len(detailed) == 4
    assert "site70" in detailed
    assert "site36" not in detailed
    assert report.largest("depth", "mi")["channel"] == "site70"
    lead_deg = report.column("depth", "slow_lead_deg")
    assert np.isnan(lead_deg[36])
    assert np.delete(lead_deg - lead_deg[0] + depths / 2, 36) == pytest.approx(0, abs=1)


@pytest.mark.usefixtures("no_pictures")
def test_options_pick_the_channel_the_condition_and_the_covariate(tmp_path):
    t = np.arange(70_000) / 1000
    samples = np.c_[pink(70, 1), lfp(70, 0.8 * (t > 35), theta_hz=7 + t / 35), t]
    markers = [Marker(10, "light on"), Marker(35, "Drug"), Marker(50, "Drug")]
    source = runs.save(tmp_path / "source", samples, ("noise", "CA1", "wheel"), markers=markers)
    run = runs.analyze(source, tmp_path / "run", pairs=ONE_PAIR)
    report = runs.report(run, "conditions", "covariate", channels=["1"], condition="drug", covariate="wheel")
    assert {row["channel"] for row in report.rows("conditions", marker="Drug")} == {"CA1"}
    assert "Coupling differs on CA1" in report.text
    curve = (report.column("covariate", field, state="all") for field in ("covariate", "slow_hz"))
    assert np.polyfit(*curve, 1)[0] == pytest.approx(1 / 35, rel=0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": ["cho"]}, "Did you mean 'ch0'"),
        ({"channels": []}, "1 to 12 channels"),
        ({"covariate": "speed"}, "speed"),
        ({"condition": "drug"}, "There is no marker 'drug'"),
        ({"condition": "12"}, "at least 30 s on each side"),
        ({"condition": "nan"}, "at least 30 s on each side"),
        ({"grid": "fine"}, "There is no grid"),
        ({"lights_on": "7:00"}, "such as --start"),
        ({"lights_on": "dawn", "start": "9:00"}, "--lights-on: 'dawn' is not a time"),
    ],
)
def test_bad_options_are_explained(run, options, message):
    with pytest.raises(InputError, match=message):
        runs.report(run, **options)
    assert not (run / "report.html").exists()


def test_a_folder_that_is_no_run(tmp_path):
    with pytest.raises(InputError, match="is not a run folder"):
        runs.report(tmp_path)


def test_numbered_markers_are_one_kind_but_codes_are_not():
    markers = {f"trial {n}": np.array([n]) for n in range(7)} | {"1": np.arange(9), "2": np.arange(3)}
    assert {kind: len(times_s) for kind, times_s in marker_kinds(markers, 6).items()} == {
        "1": 9,
        "trial #": 7,
    }
