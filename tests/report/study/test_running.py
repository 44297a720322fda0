"""The work gives the same numbers wherever it is done."""

import logging

import pytest

from rtcfc import Config
from rtcfc.report.study import running
from rtcfc.report.study.writer import compare_study
from rtcfc_streams import InputError
from tools.kit.harness import coupled
from tools.kit.studies import write_study

pytestmark = pytest.mark.usefixtures("no_page")


@pytest.fixture
def table(tmp_path):
    x = coupled(12)
    rows = [
        (x, "m1", "a", 1000, 0, 6),
        (coupled(6, seed=1), "m2", "a", 1000, "", ""),
        (x, "m1", "b", 1000, 6, 12),
    ]
    return write_study(tmp_path, rows, "path,animal,condition,rate_hz,from,to")


@pytest.fixture
def cluster():
    """With no worker."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, processes=False, scheduler_kwargs={"dashboard": False}, **options
    ) as cluster:
        yield cluster


def mi_of(table, folder, **options):
    study = compare_study(table, table.parent / folder, Config(), **options).study
    return [each.value for cell in study.cells("mi") for each in study.table[cell].values()]


def test_a_cluster_whose_worker_comes_late_gives_the_same_numbers(table, cluster):
    def add_worker_when_asked(message):
        if "has no worker" in message:
            cluster.scale(1)

    expected = mi_of(table, "here")
    assert len(expected) >= 6
    assert mi_of(table, "cluster", scheduler=cluster.scheduler_address, say=add_worker_when_asked) == expected


def test_a_scheduler_that_goes_is_one_plain_error(table, cluster, caplog, monkeypatch):
    monkeypatch.setattr(running, "_CONNECT_TIMEOUT_S", 1)

    def close_when_waited_for(message):
        if "has no worker" in message:
            cluster.close()

    with pytest.raises(InputError, match="has stopped answering"):
        mi_of(table, "out", scheduler=cluster.scheduler_address, say=close_when_waited_for)
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


def test_a_process_that_dies_costs_only_its_own_rows_and_none_is_left(table, monkeypatch):
    children = []

    class FirstDies(running.Child):
        def send(self, tasks):
            children.append(self)
            if len(tasks) == 1:
                self.process.kill()
            super().send(tasks)

    monkeypatch.setattr(running, "Child", FirstDies)
    outcome = compare_study(table, table.parent / "out", Config(), jobs=2)
    assert outcome.n_failed == 1
    here = compare_study(table, table.parent / "here", Config()).study
    for cell in (cell for cell in here.cells("mi") if cell.state == "all"):
        assert outcome.study.table[cell]["m1"] == here.table[cell]["m1"]
    assert [child.process.poll() is None for child in children] == [False, False]
