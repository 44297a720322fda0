"""The commands on a folder of runs, and markers that are added afterwards."""

import json
import shutil

import edfio
import numpy as np
import pytest
from typer.testing import CliRunner

from rtcfc import open_run
from rtcfc.cli import app
from rtcfc.report.logs import read_logs
from rtcfc_streams import InputError
from tools.kit.harness import coupled

MICE = "".join(f'[[animals]]\nname = "{name}"\nchannels = ["{name}"]\n' for name in ("m09", "m10"))


def rtcfc(*arguments, expect=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == expect, result.output
    return result.output


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mice")
    np.savez(folder / "a.npz", fs=1000, m09=coupled(20), m10=coupled(20, seed=1))
    (folder / "mice.toml").write_text(MICE)
    rtcfc("analyze", folder / "a.npz", "--config", folder / "mice.toml", "--out", folder / "night")
    return folder / "night"


@pytest.fixture
def night(original, tmp_path):
    return shutil.copytree(original, tmp_path / "night")


def make_live(run, start_time):
    description = json.loads((run / "run.json").read_text())
    description |= {"source": {"stream": "rig"}, "start_time": start_time, "utc_offset_s": 3600}
    (run / "run.json").write_text(json.dumps(description))


def markers(run):
    return [(each["time_s"], each["text"]) for each in open_run(run).events() if each["type"] == "marker"]


def test_each_run_is_done_though_one_is_damaged(night):
    shutil.copytree(night / "m09", night / "a day before" / "m09")
    (night / "a day before/m09/run.json").write_text("{")
    assert "1 of 3 runs could not be done" in rtcfc("rescore", night, expect=1)
    assert {path.parent.name for path in night.glob("*/hypnogram.csv")} == {"m09", "m10"}


def test_each_run_gets_its_own_report(night, monkeypatch):
    reported = []
    monkeypatch.setattr("rtcfc.report.writer.write_report", lambda run, **_: reported.append(run))
    rtcfc("report", night)
    assert reported == [night / "m09", night / "m10"]


def test_an_added_marker_reaches_reports_and_each_export_and_leaves_the_live_log(night, tmp_path):
    live_log = (night / "m09/events.jsonl").read_bytes()
    rtcfc("mark", night, "12,5", '=ketamine, "10 mg"')
    rtcfc("export", night, "--to", tmp_path / "out" / "day.edf")
    for name in "m09", "m10":
        edf = edfio.read_edf(tmp_path / "out" / f"day-{name}.edf")
        assert edf.labels == (name,)
        assert (12.5, '=ketamine, "10 mg"') in [(each.onset, each.text) for each in edf.annotations]
    assert read_logs(open_run(night / "m09")).markers['=ketamine, "10 mg"'].tolist() == [12.5]
    assert (night / "m09/events.jsonl").read_bytes() == live_log
    rtcfc("mark", night / "m09", "12", '=ketamine, "10 mg"', "--remove")
    assert (len(markers(night / "m09")), len(markers(night / "m10"))) == (0, 1)


@pytest.mark.parametrize("time", ["15", "15 s", "0.25min", "+0:00:15", "00:00:05", "2025-03-15 0:00:05"])
def test_a_time_may_count_from_the_start_or_be_the_clock_of_the_rig(night, time):
    make_live(night / "m09", "2025-03-14T22:59:50+00:00")
    rtcfc("mark", night / "m09", time, "saline")
    assert markers(night / "m09") == [(15, "saline")]


def test_markers_that_a_spreadsheet_saved_are_read(night):
    (night / "m09/markers.csv").write_text("time_s;text\r\n7,5;µ\r\n;\r\n2;a,b", encoding="utf-8-sig")
    assert markers(night / "m09") == [(2, "a,b"), (7.5, "µ")]
    (night / "m09/markers.csv").write_text("time_s,text\nnoon,saline\n")
    with pytest.raises(InputError, match=r"Line 2 of .*markers.csv"):
        markers(night / "m09")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("mark m10 25 late", "not within the run"),
        ("mark m10 14:30 noon", "does not know the time of day"),
        ("mark m10 soon x", "is not a time"),
        ("mark m10 3 x --remove", "No marker 'x' was added"),
        ("mark . 3 x", "did not begin together"),
        ("report . --start 07:00", "did not begin together"),
        ("rescore . --labels scores.csv", "scoring of one run"),
        ("export . --to all.edf --animal m09", "one name to the runs of several"),
        ("export . --to exports", "End --to with"),
    ],
)
def test_what_cannot_hold_is_refused(night, monkeypatch, arguments, words):
    make_live(night / "m09", "2025-03-14T22:59:50+00:00")
    monkeypatch.chdir(night)
    with pytest.raises(InputError, match=words):
        rtcfc(*arguments.split())
