import json
import shutil

import numpy as np
import pytest
from scipy import signal

from rtcfc import Config
from rtcfc.report.measures.periods import Epoch, StandIns
from rtcfc.report.study import measuring
from rtcfc.report.study.findings import run_warnings
from rtcfc.report.study.planning import Options
from rtcfc.report.study.pooling import Cell
from rtcfc.report.study.table import read_study
from rtcfc.report.study.writer import compare_study
from rtcfc_streams import ArrayRecording, InputError, Marker, StreamInfo
from rtcfc_streams.readers.recorded import SignalWriter
from tests.report import runs
from tools.kit.harness import coupled
from tools.kit.studies import ANIMALS, hippocampus, simulated_lfp, weakened, write_study
from tools.kit.support import read_csv

AT_1_KHZ = Config(rate_hz=1000)
MI = "mi:theta_gamma"


def rows_of(folder, name, **where):
    return [row for row in read_csv(folder / "tables" / f"{name}.csv") if where.items() <= row.items()]


def overall(outcome, measure=MI):
    (effect,) = (
        each
        for each in outcome.effects.values()
        if each.varied == ["condition"]
        and (each.level.cell.state, each.level.cell.measure) == ("all", measure)
    )
    return effect


@pytest.mark.usefixtures("no_page", "no_signal")
def test_a_planted_halving_is_found_in_six_real_recordings_with_windows_of_unequal_lengths(tmp_path):
    rows = []
    for name in [name for name in ANIMALS if name != "rat5"]:
        x, rate_hz = hippocampus(name)
        x = np.r_[x[: 34 * rate_hz], weakened(x[: 23 * rate_hz], rate_hz, 0.5)]
        rows += [(x, name, "saline", rate_hz, "", 34), (x, name, "drug", rate_hz, 34, "")]
    table = write_study(tmp_path, rows, "path,animal,condition,rate_hz,from,to")
    outcome = compare_study(table, tmp_path / "out", Config())
    effect = overall(outcome)
    assert (len(effect.animals), effect.result.p_value) == (6, 2 / 64)
    ratio, low, high = effect.estimates
    assert ratio == pytest.approx(0.5, abs=0.12)
    assert low < 0.5 < high < 1
    assert overall(outcome, "locked_power:theta_gamma").estimates[0] == pytest.approx(0.5**0.5, abs=0.1)
    assert overall(outcome, "fast_power:theta_gamma").estimates[0] == pytest.approx(1, abs=0.1)


@pytest.mark.usefixtures("no_page", "no_signal")
def test_a_shorter_condition_is_no_effect_where_there_is_no_coupling(tmp_path):
    rows = []
    for animal in range(2):
        x = simulated_lfp(88, seed=animal, depth=0)
        rows += [(x, animal, "long", 0, 66), (x, animal, "short", 66, 88)]
    outcome = compare_study(
        write_study(tmp_path, rows, "path,animal,condition,from,to"), tmp_path / "out", AT_1_KHZ
    )
    long, short = (outcome.study.table[Cell(MI, "ch0", "all", each)].values() for each in ("long", "short"))
    assert sum(each.bias for each in short) / sum(each.bias for each in long) == pytest.approx(3, rel=0.35)
    assert np.isnan(overall(outcome).estimates).all()
    assert not outcome.study.cells("preferred_phase", "hfo_share")


def test_the_command_writes_the_page_and_the_released_tables_despite_a_damaged_file(small):
    assert small.done.exit_code == 1
    assert "Line 7, 5.npy, is left out" in small.done.output
    assert "Line 6: 12 s of the window is outside the run" in small.done.output
    assert "too few animals to reach 0.05" in small.done.output
    page = (small.out / "compare.html").read_text("utf-8")
    assert "<b>" not in page
    for name in "mi", "mi_ratios", "power", "frequencies", "spectra_ch0", "amplitude_by_phase_ch0":
        assert f'href="figures/{name}.pdf"' in page

    animals, runs, (effect,) = (
        rows_of(small.out, name, state="all", pair="theta_gamma") for name in ("animals", "runs", "effects")
    )
    assert list(animals[0]) == ["animal", "condition", "state", "channel", "pair", "mi", "seconds"]
    assert [row["animal"] for row in animals] == ["'=m1", "'=m1", "m2", "m2"]
    mi, seconds = np.array([(row["mi"], row["seconds"]) for row in runs[:2]], float).T
    assert float(animals[0]["mi"]) == pytest.approx(np.average(mi, weights=seconds), rel=1e-5)
    assert ",".join(effect) == "state,channel,pair,condition,reference,n_animals,ratio,low,high,p_value"
    assert [effect[key] for key in ("condition", "reference", "n_animals", "p_value")] == [
        "drug",
        "<b>saline",
        "2",
        "0.5",
    ]
    mi = np.array([row["mi"] for row in animals], float)
    assert float(effect["ratio"]) == pytest.approx(np.sqrt(mi[1] / mi[0] * mi[3] / mi[2]), rel=1e-5)
    peak = max(rows_of(small.out, "comodulograms"), key=lambda row: float(row["mi"] or 0))
    assert (peak["condition"], float(peak["amplitude_hz"])) == ("<b>saline", pytest.approx(76, abs=10))
    peak = max(rows_of(small.out, "spectra", condition="drug"), key=lambda row: float(row["power_db"] or 0))
    assert float(peak["frequency_hz"]) == pytest.approx(9, abs=0.6)


@pytest.mark.parametrize(
    ("measure", "expected", "tolerance"),
    [
        ("preferred_phase:theta_gamma", 60, 8),
        ("modulating_hz:theta_gamma", 1, 0.7),
        ("modulated_hz:theta_gamma", 12, 5),
    ],
)
def test_shifts_of_phase_and_frequency_are_differences(measure, expected, tolerance, small):
    (row,) = rows_of(small.out, "contrasts", measure=measure, state="all", level="drug")
    assert ",".join(row).startswith(
        "measure,channel,state,condition,level,against,n_animals,estimate,low,high,p_value"
    )
    assert (row["condition"], row["against"]) == ("", "<b>saline")
    assert float(row["estimate"]) == pytest.approx(expected, abs=tolerance)


@pytest.mark.usefixtures("no_page")
def test_running_and_epochs_stand_in_for_states_and_power_and_coherence_are_scipys(tmp_path):
    """The animal runs from 26 s on, and is in the maze until then. There is mains, and a lost stretch."""
    rng = np.random.default_rng(0)
    x = np.r_[coupled(26, depth=0.2), 2 * coupled(26)]
    other = x + rng.normal(0, 150, len(x))
    other[:6000] = 0
    mains = 100 * np.sin(2 * np.pi * 60 * np.arange(len(x)) / 1000)
    info = StreamInfo("test", 1000, ("CA1", "V1", "wheel"), ("µV", "µV", "cm/s"))
    samples = np.float32(np.column_stack([x + mains, other, np.repeat([0.5, 20], 26_000)]))
    recorder = SignalWriter(tmp_path / "task", info)
    for chunk in ArrayRecording(samples, info, markers=[Marker(1, "enter"), Marker(26, "leave")]).chunks():
        recorder.append(chunk)
    recorder.close()
    (tmp_path / "study.csv").write_text("path,animal,condition\ntask,r1,a\n")
    stand_ins = StandIns((Epoch.parse("maze=enter..leave"), Epoch.parse("cue=tone..tone+1s")), "wheel")
    outcome = compare_study(
        tmp_path / "study.csv", tmp_path / "out", Config(), Options(stand_ins, align="leave")
    )

    def value(measure, site, state, period="all"):
        return outcome.study.table[Cell(measure, site, state, "a", period)]["r1"].value

    assert outcome.study.sites == ["CA1", "V1"]
    assert value("minutes", "", "running") == pytest.approx(26 / 60, abs=0.02)
    assert value(MI, "CA1", "running") > 8 * value(MI, "CA1", "maze")
    assert value(MI, "CA1", "all", period="0") == pytest.approx(value(MI, "CA1", "running"))
    assert {("running", "rest"), ("maze", "between_epochs")} <= {
        each.names() for each in outcome.effects.values()
    }
    hz, density = signal.welch(x[26_000:], 1000, nperseg=4000)
    for band, low_hz, high_hz in ("theta", 4, 12), ("gamma", 60, 100):
        expected = density[(hz >= low_hz) & (hz <= high_hz)].sum() / 4
        assert value(f"power:{band}", "CA1", "running") == pytest.approx(expected, rel=0.08)
    hz, squared = signal.coherence(x[26_000:], other[26_000:], 1000, nperseg=2000)
    expected = np.sqrt(squared[(hz >= 4) & (hz <= 12)].mean())
    assert value("coherence:theta", "CA1–V1", "running") == pytest.approx(expected, abs=0.03)
    said = " ".join(run_warnings(outcome.study))
    assert "The epoch cue is left out. It has no marker 'tone'" in said
    assert "% of the time on V1, mostly because it is flat" in said


@pytest.mark.usefixtures("no_page")
def test_a_tone_gives_no_mi_in_its_band_and_a_remark_on_that_bands_power(tmp_path):
    x = coupled(40) + 30 * np.sin(2 * np.pi * 137 * np.arange(40_000) / 1000)
    path = write_study(tmp_path, [(x, "r1", "a", 1000)])
    table = compare_study(path, tmp_path / "out", Config(), Options()).study.table
    remarks = {cell.measure: each["r1"].remark for cell, each in table.items() if cell.state == "all"}
    assert (MI in remarks, "mi:theta_hfo" in remarks) == (True, False)
    assert (remarks["power:gamma"], remarks["power:hfo"]) == ("", "warned of spoilt_band")


@pytest.mark.usefixtures("no_page")
def test_a_speed_that_was_recorded_as_a_brain_signal_is_left_out(tmp_path):
    """Its high-pass would turn steady running into rest."""
    samples = np.c_[coupled(30), 20 + coupled(30) / 100]
    runs.analyze(runs.save(tmp_path / "source", samples, ("CA1", "wheel")), tmp_path / "run", record=True)
    (tmp_path / "study.csv").write_text("path,animal,condition\nrun,r1,a\n")
    options = Options(StandIns(speed_channel="wheel"))
    outcome = compare_study(tmp_path / "study.csv", tmp_path / "out", Config(), options)
    assert "no longer a speed" in " ".join(run_warnings(outcome.study))
    assert not [cell for cell in outcome.study.table if cell.state == "rest"]


@pytest.mark.usefixtures("no_signal")
def test_finished_work_is_kept_until_a_run_changes_and_what_it_knew_is_told(small, tmp_path, monkeypatch):
    out = shutil.copytree(small.out, tmp_path / "out")
    monkeypatch.setattr(measuring, "_analyze", None)
    monkeypatch.setattr("rtcfc.report.study.page._add_figures", lambda *arguments: None)
    (run,) = out.glob("runs/2-*")
    (run / "hypnogram.csv").write_text("start_s,end_s,state,origin\n0,24,rem,labels\n")
    row = {"channel": "ch0", "pair": "theta_hfo", "state": "all", "is_rhythm": False, "has_slow_peak": False}
    rehearsal = {"rule": "laser", "arm": "trough", "is_rehearsal": True}
    summary = {
        "coupling": [row | {"warnings": ["sharp_edges"]}],
        "stimulation": [rehearsal],
        "is_unfinished": True,
    }
    (run / "summary.json").write_text(json.dumps(summary))
    (run / "stimulation.csv").write_text(
        "time_s,rule,arm,channel,measure,ratio,low,high,n_blocks\n"
        f"8,laser,trough,ch0,{MI},0.9,,,4\n20,laser,trough,ch0,{MI},0.6,0.4,0.9,10\n"
    )
    with (run / "events.jsonl").open("a") as file:
        file.write('{"type": "alert", "time_s": 9, "kind": "sharp_edges", "message": "Sharp troughs."}\n')
    said = []
    compare_study(small.table, out, AT_1_KHZ, say=said.append)
    assert "1 of 5 rows need work. The others were kept." in said
    for words in (
        "not all scored in the same way",
        "2.npy: The run is incomplete",
        "(sharp_edges): Sharp troughs.",
    ):
        assert words in " ".join(said)
        assert words in (out / "compare.html").read_text("utf-8")
    (row,) = rows_of(out, "measures", animal="'=m1", condition="drug", state="rem", measure="minutes")
    assert ",".join(row).startswith("animal,group,condition,state,channel,measure,value,unit,seconds")
    assert (row["value"], row["unit"]) == ("0.4", "min")
    (row,) = rows_of(out, "architecture", animal="'=m1", condition="drug", state="rem")
    assert list(row.values())[3:] == ["24", "1", "100", "150", "24"]
    assert "MI (Theta-HFO), ch0: no theta peak in =m1" in (out / "compare.html").read_text("utf-8")
    (row,) = rows_of(out, "measures", state="rem", measure="mi:theta_hfo")
    assert row["remark"] == "not a distinct rhythm; no theta peak; warned of sharp_edges"
    (row,) = rows_of(out, "contrasts", against="sham")
    assert (row["level"], row["state"], row["estimate"]) == ("trough", "", "0.6")
    assert "a rehearsal with no stimulus" in row["remark"]


def test_every_bad_row_is_reported_before_any_work(small, tmp_path):
    first, *_ = sorted(small.out.glob("runs/0-*"))
    run = shutil.copytree(first, tmp_path / "other bands")
    (run / "run.json").write_text((run / "run.json").read_text().replace(" 60.0", " 65.0"))
    for name in "a", "b":
        np.save(tmp_path / f"{name}.npy", coupled(2))
    rows = [
        f"{first},m1,x,g,0",
        "other bands,m2,x,g,0",
        "gone.npy,m3,,g,0",
        "a.npy,m4,x,g,CA3",
        "b.npy,m1,x,h,0",
        "b.npy,m5,x,g,0",
        "a.npy,m6,x,g,0,ketamine+10min",
    ]
    (tmp_path / "study.csv").write_text("\n".join(["path,animal,condition,group,channel,from", *rows]))
    with pytest.raises(InputError) as refusal:
        compare_study(tmp_path / "study.csv", tmp_path / "out", AT_1_KHZ)
    lines = str(refusal.value).splitlines()[1:]
    expected = [
        (3, "different bands"),
        (4, "not found"),
        (4, "condition is empty"),
        (5, "no channel 'CA3'"),
        (6, "group h"),
        (7, "count twice"),
        (8, "no marker 'ketamine'"),
    ]
    for line, (number, words) in zip(lines, expected, strict=True):
        assert f"Line {number}:" in line
        assert words in line
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("no_page", "no_signal")
def test_channels_are_matched_by_name_or_by_a_column(tmp_path):
    for animal, names in ("a", "CA1,V1"), ("b", "M1,hpc"):
        x = np.column_stack([coupled(6), coupled(6, depth=0)])[:, :: 1 if animal == "a" else -1]
        np.savetxt(tmp_path / f"{animal}.csv", x, "%.1f", ",", header=names, comments="")
    table = tmp_path / "study.csv"
    table.write_text("path,animal,condition\na.csv,a,x\nb.csv,b,x\n")
    with pytest.raises(InputError, match="Add a column `channel`"):
        compare_study(table, tmp_path / "out", AT_1_KHZ)
    table.write_text("path,animal,condition,channel\na.csv,a,x,ca1\nb.csv,b,x,hpc\n")
    means = compare_study(table, tmp_path / "out", AT_1_KHZ).study.table[Cell(MI, "chosen", "all", "x")]
    assert means["a"].value == means["b"].value > 0.01


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Path;Animal;Condition;Rate (Hz);;\r\nsub\\a.npy;Maus ä;0,5 mg;1017,25;;\r\n;;;;;\r\n", "cp1252"),
        (
            'sep=,\nMy study,,\n\ncondition,rate_hz,path,animal\n"0,5 mg",1017.25, sub/a.npy ,Maus  ä\n',
            "utf-8-sig",
        ),
        ('path\tanimal\tcondition\trate\r\n"""sub/a.npy"""\tMaus ä\t0,5 mg\t1017,25\r\n', "utf-16"),
    ],
)
def test_the_table_as_spreadsheets_save_it(text, encoding, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/a.npy").touch()
    (tmp_path / "study.csv").write_bytes(text.encode(encoding))
    (entry,), problems, unused = read_study(tmp_path / "study.csv")
    assert (entry.path, entry.animal, entry.condition, entry.rate_hz) == (
        tmp_path / "sub/a.npy",
        "Maus ä",
        "0,5 mg",
        1017.25,
    )
    assert problems == unused == []
