"""A run that is cut into days, against the same run in one folder."""

import json
import shutil
import sys
import time
from datetime import datetime

import numpy as np
import pytest

from rtcfc import Config, open_run
from rtcfc.config.times import next_occurrence
from rtcfc.events import Alert, Notice, TriggerResult
from rtcfc.run_folder import daily
from rtcfc.run_folder.completion import complete_run
from rtcfc.run_folder.finding import find_runs
from rtcfc.run_folder.models import remembered_path
from rtcfc.run_folder.name_claim import claim_name
from rtcfc.run_folder.writer import RunWriter
from tools.kit.harness import coupled, run_engine

BEGAN = datetime(2025, 3, 14, 6, 59, 45)
CONFIG = Config(new_folder_at="07:00")
RATE_HZ = 1017.25


@pytest.fixture(scope="module")
def events():
    return run_engine(coupled(30, RATE_HZ), RATE_HZ)


@pytest.fixture
def open_days(tmp_path, monkeypatch):
    """The new day begins at second 15 of the signal."""
    monkeypatch.setattr("time.time", BEGAN.timestamp)
    return lambda: daily.DailyWriter(tmp_path / "week", "m09", time.time(), CONFIG, {}, None, record=True)


def write(writer, events):
    for event in events:
        writer.add([event])
    writer.close()


def days_in(tmp_path):
    return [open_run(path) for path in find_runs(tmp_path / "week")]


def test_the_days_put_end_to_end_are_the_whole_run(open_days, events, tmp_path):
    write(open_days(), events)
    write(RunWriter(tmp_path / "whole", CONFIG, {}, None, record=True), events)
    whole, (first, second) = open_run(tmp_path / "whole"), days_in(tmp_path)
    assert second.path == tmp_path / "week" / "20250314-070000" / "m09"
    assert second.began_at == datetime(2025, 3, 14, 7).astimezone()
    for table in "coupling", "states":
        later = [row | {"time_s": row["time_s"] + 15} for row in second.rows(table)]
        assert [*first.rows(table), *later] == list(whole.rows(table))
    assert next(second.rows("coupling"))["mi"] > 0
    signals = [run.recording() for run in (whole, first, second)]
    samples = [signal.read(0, signal.n_samples) for signal in signals]
    np.testing.assert_array_equal(np.concatenate(samples[1:]), samples[0])
    assert not signals[2].gaps
    seconds = [run.summary()[0]["seconds"] for run in (whole, first, second)]
    assert seconds[1] + seconds[2] == pytest.approx(seconds[0], abs=0.02)


def test_a_day_begins_with_what_still_holds_and_late_results_go_to_their_own_day(open_days, events, tmp_path):
    before = [
        Notice(1, "marker", "saline", {"text": "saline"}),
        Notice(2, "arming", "Armed.", {"armed": True}),
        Alert(3, "bad_channel", "Flat.", {"channels": ["A", "B"]}),
        Alert(4, "channel_restored", "Back.", {"channels": ["A"]}, ends="bad_channel"),
        Alert(5, "serial_lost", "Gone."),
        Alert(6, "serial_restored", "Back.", ends="serial_lost"),
    ]
    after = [
        Notice(14, "gap", "Missing.", {"duration_s": 3.0, "samples": 3052}),
        TriggerResult(18, 2, "late", None, None, "sent"),
        TriggerResult(13, 1, "early", None, None, "sent"),
    ]
    write(open_days(), [events[0], *before, *after])
    first, second = days_in(tmp_path)
    assert [[(row["rule"], row["time_s"]) for row in day.rows("triggers")] for day in (first, second)] == [
        [("early", 13)],
        [("late", 3)],
    ]
    arming, bad, gap, _ = second.events()
    assert (arming["armed"], bad["channels"], gap["time_s"], gap["duration_s"]) == (True, ["B"], 0, 2)


def test_after_a_crash_a_later_day_is_completed_in_its_own_time(open_days, events, tmp_path):
    write(open_days(), events)
    second = days_in(tmp_path)[1]
    complete_run(second.path, [TriggerResult(at_s, at_s, "a", None, None, "sent") for at_s in (10, 25)])
    assert [row["time_s"] for row in second.rows("triggers")] == [10]
    assert [row["id"] for row in second.rows("triggers")] == [25]


def test_yesterday_is_finished_while_the_run_goes_on(open_days, events, tmp_path, monkeypatch):
    monkeypatch.setattr(daily, "OVERLAP_S", 5)
    writer = open_days()
    writer.add(events)
    writer.flush()
    assert [day.is_unfinished for day in days_in(tmp_path)] == [False, True]
    writer.close()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let open files be removed")
def test_with_the_drive_gone_the_old_folder_goes_on_and_loses_nothing(open_days, events, tmp_path):
    writer = open_days()
    writer.add(events[:1])
    shutil.copytree(tmp_path / "week", tmp_path / "drive")
    shutil.rmtree(tmp_path / "week")
    writer.add(events[1:])
    (tmp_path / "drive").rename(tmp_path / "week")
    writer.close()
    (only,) = days_in(tmp_path)
    assert only.duration_s >= 29
    assert json.loads((only.path / "run.json").read_text())["layout"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot change a process's time zone.")
def test_the_day_on_which_summer_time_begins_has_23_hours(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        saturday_s = datetime(2025, 3, 29, 7).timestamp()
        length_s = next_occurrence("07:00", saturday_s) - saturday_s
    time.tzset()
    assert length_s == 23 * 3600


def test_a_second_monitor_of_one_name_is_warned_unless_the_first_has_ended_or_crashed():
    with claim_name("M09") as first, claim_name("m09 ") as second, claim_name("m10") as other:
        assert (first, [alert.kind for alert in second], other) == ([], ["animal_name_shared"], [])
    with claim_name("m09") as later:
        (left_by_a_crash := remembered_path("m09").with_suffix(".running") / "gone").touch()
    with claim_name("m09") as after_a_crash:
        assert (later, after_a_crash, left_by_a_crash.exists()) == ([], [], False)
