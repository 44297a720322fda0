"""The report follows the chosen scoring, with no signal at hand, and keeps the time of day."""

import json
import shutil

import numpy as np
import pytest

from rtcfc import open_run
from rtcfc.report import clock
from rtcfc.report.pooling import coupling_by_state
from rtcfc_streams import InputError
from tests.report import runs
from tests.report.signals import lfp, times
from tools.kit.reference import mi_and_phase, phase_and_amplitude

REM_S = 60, 120
SIGNAL = lfp(200, np.where((times(200) >= REM_S[0]) & (times(200) < REM_S[1]), 0.6, 0.3))
HYPNOGRAM = (
    "start_s,end_s,state,origin\n0,60,active_wake,labels\n60,120,rem,labels\n120,200,active_wake,labels\n"
)


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scoring")
    rules = [{"name": "tick", "state": "rem", "every_s": 10}]
    run = runs.analyze(runs.save(folder / "source", SIGNAL), folder / "run", rules=rules)
    shutil.rmtree(folder / "source")
    return run


@pytest.fixture
def run(analysed, tmp_path, no_pictures):
    run = shutil.copytree(analysed, tmp_path / "run")
    (run / "hypnogram.csv").write_text(HYPNOGRAM, "utf-8")
    return run


def offline_mi(start_s, stop_s):
    return mi_and_phase(
        *(each[1000 * start_s : 1000 * stop_s] for each in phase_and_amplitude(SIGNAL, 1000, (60, 100)))
    )[0]


def add_triggers(run, times_s):
    with (run / "triggers.csv").open("r+", encoding="utf-8") as file:
        n_spare = len(file.readline().split(",")) - 6
        file.seek(0, 2)
        file.writelines(f"{at_s},tick,{at_s},,,sent{',' * n_spare}\n" for at_s in times_s)


def test_the_live_scoring_pools_to_the_summary(analysed):
    run = open_run(analysed)
    pools = coupling_by_state(run)
    assert len(pools) == len(run.summary())
    for row in run.summary():
        pool = pools[row["channel"], row["pair"], row["state"]]
        assert [pool.mi, pool.seconds] == pytest.approx([row["mi"], row["seconds"]], rel=1e-3, abs=1e-8)


@pytest.mark.parametrize(("has_histograms", "tolerance"), [(True, 0.01), (False, 0.1)])
def test_a_later_scoring_needs_no_signal(run, has_histograms, tolerance):
    if not has_histograms:
        (run / "histograms.txt").unlink()
    add_triggers(run, [59.9, 60.1, 90, 119.9])
    report = runs.report(run)
    gamma, hfo = {"pair": "theta_gamma"}, {"pair": "theta_hfo"}
    in_rem = report.value("coupling_by_state", "mi", state="rem", **gamma)
    assert in_rem == pytest.approx(offline_mi(*REM_S), rel=tolerance)
    assert report.value("coupling_by_state", "chance_mi", state="rem", **gamma) < in_rem
    assert report.value("rem_ratio", "ratio", **gamma) == pytest.approx(4, rel=0.2)
    assert np.isnan(report.value("rem_ratio", "ratio", **hfo))
    assert report.value("states", "seconds", state="rem", scoring="labels") == 60
    assert report.value("triggers", "share_in_intended_state", outcome="sent") == 0.75
    assert "States follow the lab's own scoring" in report.text
    assert report.text.count("States follow") == 1
    assert "live scoring." not in report.text
    assert ("taken as a cosine" in report.text) != has_histograms


def test_the_time_before_a_slowly_noticed_fault_is_not_pooled(run):
    with (run / "trust.csv").open("a", encoding="utf-8") as file:
        file.write("119,CA1,hum,hums\n120,CA1,trusted,\n")
    assert coupling_by_state(open_run(run))["CA1", "theta_gamma", "rem"].seconds == pytest.approx(50)


def test_the_methods_tell_of_blanking_that_the_run_chose_itself(run):
    found = {"type": "alert", "time_s": 9, "kind": "stimulus_artefact", "rule": "tick", "channels": ["CA1"]}
    with (run / "events.jsonl").open("a", encoding="utf-8") as file:
        file.write(json.dumps(found | {"blank_ms": 25}) + "\n")
    add_triggers(run, [5])
    methods = runs.report(run, "methods").methods
    assert "1 was sent" in methods
    assert "artefact of 25 ms on CA1, which was blanked" in methods


def test_a_warning_that_stood_during_a_state_is_beside_its_mi(run):
    summary = json.loads((run / "summary.json").read_text("utf-8"))
    for row in summary["coupling"]:
        row["warnings"] = ["odd_mains"]
    (run / "summary.json").write_text(json.dumps(summary), "utf-8")
    report = runs.report(run, "state_coupling")
    assert report.rows("coupling_by_state", state="all")[0]["warnings"] == "odd_mains"
    assert "odd_mains" in report.findings


def test_a_damaged_histogram_is_named(run):
    with (run / "histograms.txt").open("a", encoding="utf-8") as file:
        file.write("201,0,AAAA\n")
    with pytest.raises(InputError, match=r"histograms\.txt is not as rtcfc wrote it at line"):
        runs.report(run)


def test_hours_and_lights_of_a_live_run_follow_the_rigs_clock(run):
    description = json.loads((run / "run.json").read_text("utf-8"))
    live = {"source": {"stream": "rig"}, "start_time": "2026-03-01T17:58:30+00:00", "utc_offset_s": 3600}
    (run / "run.json").write_text(json.dumps(description | live), "utf-8")
    with (run / "events.jsonl").open("a", encoding="utf-8") as file:
        file.write(json.dumps({"type": "marker", "time_s": 4000, "text": "end"}) + "\n")
    report = runs.report(run, "opening", "sleep", lights_on="7:00 am")
    assert "18:58 to 20:05 UTC+01:00" in report.text
    in_rem = report.rows("by_hour", state="rem", pair="theta_gamma")
    assert [
        [row[key] for key in ("clock", "zeitgeber_h", "phase", "seconds", "bouts")] for row in in_rem
    ] == [
        ["18:58", "11", "light", "30", "1"],
        ["19:00", "12", "dark", "30", "0"],
    ]
    assert float(in_rem[1]["mi"]) == pytest.approx(offline_mi(90, 120), rel=0.01)
    assert {"Sleep by hour", "MI by hour"} <= {*report.figures}
    assert report.column("by_light", "seconds", phase="light", pair="theta_gamma").sum() == 90


def test_lights_that_are_on_overnight():
    reversed_cycle = clock.Clock(start_s=20 * 3600, lights_on_s=21 * 3600 + 1800, lights_off_s=9 * 3600)
    assert np.flatnonzero(np.diff(reversed_cycle.is_dark(86_400))).tolist() == [5400 - 1, 13 * 3600 - 1]
    assert np.flatnonzero(np.diff(clock.hours_of(7200, reversed_cycle))).tolist() == [1799, 5399]
