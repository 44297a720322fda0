"""The Runs tab of `rtcfc gui`, in this process. The tutorial's test works it with real clicks."""

import json
import shutil

import pytest

from rtcfc import Config
from rtcfc.events import Alert
from rtcfc.report.study.table import read_study
from rtcfc.run_folder.writer import RunWriter
from tools.kit.harness import coupled, run_engine
from tools.kit.support import wait_for


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Two mice on two days. The later day has the earlier name."""
    folder, events = tmp_path_factory.mktemp("home"), run_engine(coupled(12))
    for day, date in ("b", "2025-03-14"), ("a", "2025-03-15"):
        for animal in "m09", "=m,10":
            path = folder / "runs" / day / animal
            writer = RunWriter(path, Config(animal=animal), {}, None)
            writer.add([*events, Alert(5, "signal_lost", "<b>Gone</b>")] if animal == "m09" else events)
            writer.close()
            description = json.loads((path / "run.json").read_text())
            description |= {"start_time": f"{date}T12:00:00+00:00", "utc_offset_s": 0}
            (path / "run.json").write_text(json.dumps(description))
    return folder


@pytest.fixture
def open_page(qt, original, tmp_path, monkeypatch):
    from rtcfc.cli.window_process import _warnings_of
    from rtcfc.ui.home.runs_page import RunsPage

    errors, pages = [], []
    monkeypatch.setattr("sys.excepthook", lambda *exception: errors.append(exception[1]))
    shutil.copytree(original / "runs", tmp_path / "runs")

    def open_page():
        pages.append(page := RunsPage(tmp_path, _warnings_of))
        page.show()
        wait_for(lambda: page.draw() or page.table.rowCount())
        page.table.tick_all(True)
        page.draw()
        return page

    yield open_page
    for page in pages:
        page.queue.stop()
        page.deleteLater()
    assert not errors


def texts(page, column):
    return [page.table.item(row, column).text() for row in range(page.table.rowCount())]


def test_runs_are_listed_newest_first_and_a_damaged_one_says_so(open_page, tmp_path):
    from rtcfc.ui.home.run_table import Column

    (tmp_path / "runs/b/=m,10/run.json").write_text("{")
    page = open_page()
    assert texts(page, Column.ANIMAL) == ["=m,10", "m09", "m09", ""]
    assert texts(page, Column.BEGAN)[1:3] == ["Sat 2025-03-15 12:00", "Fri 2025-03-14 12:00"]
    assert texts(page, Column.LENGTH)[0] in ("0:00:11", "0:00:12")
    well, warned, _, damaged = texts(page, Column.WARNINGS)
    assert (well, "<b>Gone</b>" in warned, "not as rtcfc wrote it" in damaged) == ("", True, True)


def test_conditions_are_typed_once_for_a_selection_and_make_a_study(open_page, tmp_path, monkeypatch):
    from rtcfc.ui.home.run_table import Column

    page = open_page()
    page.buttons["Compare"].click()
    assert page.queue.errors == ["The condition is missing for 4 ticked runs. Type it in."]
    for first_row, condition in (0, "drug/µ"), (2, " saline "):
        page.table.clearSelection()
        for row in first_row, first_row + 1:
            page.table.item(row, Column.CONDITION).setSelected(True)
        page.table.item(first_row, Column.CONDITION).setText(condition)

    page, tasks = open_page(), []
    monkeypatch.setattr(page.queue, "start", tasks.extend)
    page.buttons["Compare"].click()
    table = tasks[0].arguments[1]
    entries, problems, _ = read_study(table)
    assert not problems
    assert [(each.path.resolve(), each.animal, each.condition) for each in entries] == [
        ((tmp_path / "runs" / day / animal).resolve(), animal, condition)
        for day, condition in [("b", "saline"), ("a", "drug/µ")]
        for animal in ("=m,10", "m09")
    ]
    table.write_text("edited")
    page.buttons["Compare"].click()
    assert tasks[1].arguments[1] != table
    assert table.read_text() == "edited"


def test_a_failure_is_told_in_the_commands_words_and_cancel_stops_the_rest(open_page, tmp_path):
    (tmp_path / "runs/a/=m,10/run.json").write_text("{")
    page = open_page()
    page.buttons["Rescore"].click()
    wait_for(lambda: page.draw() or page.queue.n_done, 90)
    page.job_bar.cancel.click()
    wait_for(lambda: page.draw() or not page.queue.is_busy, 90)
    assert "1 of 4 failed" in page.job_bar.status.text()
    assert "not as rtcfc wrote it" in page.job_bar.status.text()
    assert not list(tmp_path.rglob("hypnogram*"))
