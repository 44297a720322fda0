"""Files that another program holds open, as Excel does on Windows."""

import contextlib
import json
import os
import sys
import threading
from pathlib import Path

import pytest

from rtcfc import Config
from rtcfc.cli.common import print_outcome
from rtcfc.report.pages import Page
from rtcfc.report.tables import Column
from rtcfc.run_folder import open_run
from rtcfc.run_folder.outcome import RunOutcome
from rtcfc.run_folder.writer import RunWriter
from rtcfc_streams import InputError
from tools.kit.harness import coupled, run_engine


@contextlib.contextmanager
def held_open(path):
    """Windows refuses to move or replace an open file. Elsewhere that refusal is imitated."""
    replace = Path.replace

    def refusing(source, target):
        if path in (source, target):
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    with path.open("rb"), pytest.MonkeyPatch.context() as patch:
        if sys.platform != "win32":
            patch.setattr(Path, "replace", refusing)
        yield


@pytest.fixture
def writer(tmp_path):
    writer = RunWriter(tmp_path, Config(), {}, None)
    writer.add(run_engine(coupled(12)))
    return writer


def test_the_last_summary_waits_for_a_brief_reader(tmp_path, writer):
    with contextlib.ExitStack() as reader:
        reader.enter_context(held_open(tmp_path / "summary.json"))
        threading.Timer(0.2, reader.close).start()
        writer.close()
    assert open_run(tmp_path).summary()[0]["mi"] > 0.01
    assert [path.name for path in tmp_path.glob("summary*")] == ["summary.json"]


def test_the_last_summary_is_kept_beside_one_that_stays_open_and_then_replaces_it(tmp_path, writer, capsys):
    with held_open(tmp_path / "summary.json"):
        writer.close()
        print_outcome([RunOutcome.of(writer)])
        assert "summary.final.json" in capsys.readouterr().err
        assert open_run(tmp_path).summary()[0]["mi"] > 0.01
    open_run(tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["coupling"][0]["mi"] > 0.01
    assert [path.name for path in tmp_path.glob("summary*")] == ["summary.json"]


def publish_report(folder, scratch, names, value):
    scratch.mkdir(mode=0o700, exist_ok=True)
    page = Page(scratch, value)
    for name in names:
        page.add("run/messages", messages=page.table(name, [Column("value", "Value")], [[value]]))
    page.publish(folder, "report.html")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["tables/a.csv", "tables/b.csv", "tables/gone.csv", "report.html"])
def test_a_report_is_published_whole_or_not_at_all(tmp_path, name):
    (run := tmp_path / "run").mkdir()
    publish_report(run, tmp_path / "scratch", ["a", "b", "gone"], "old")
    before = contents(run)
    with held_open(run / name), pytest.raises(InputError, match=f"{Path(name).name}.*Close it"):
        publish_report(run, tmp_path / "scratch", ["a", "added", "b"], "new")
    assert contents(run) == before
    publish_report(run, tmp_path / "scratch", ["a", "added", "b"], "new")
    assert set(contents(run)) == {"a.csv", "added.csv", "b.csv", "report.html"}
    assert all(b"new" in content for content in contents(run).values())


@pytest.mark.skipif(sys.platform != "linux", reason="needs a folder that hands its group down")
def test_a_reports_files_get_the_permissions_of_their_folder(tmp_path):
    groups = set(os.getgroups() if os.geteuid() else [4242]) - {os.getegid()}
    if not groups:
        pytest.skip("This user is in one group only.")
    (run := tmp_path / "run").mkdir()
    os.chown(run, -1, lab := min(groups))
    run.chmod(0o2775)
    publish_report(run, tmp_path / "scratch", ["a"], "new")
    assert {path.stat().st_gid for path in run.rglob("*")} == {lab}
