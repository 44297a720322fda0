import threading

import pytest

from rtcfc.live.workers import Workers
from rtcfc.outputs.timing import LULL


@pytest.fixture
def workers():
    LULL.switch(True)
    yield (workers := Workers())
    LULL.switch(False)
    workers.close()


@pytest.fixture
def endless_patience(monkeypatch):
    monkeypatch.setattr("rtcfc.live.workers._LONGEST_WAIT_S", 60)


def work(judged):
    return lambda: judged.set() or (lambda: ["measured"])


@pytest.mark.usefixtures("endless_patience")
def test_a_lull_holds_back_the_measures_but_no_verdict_that_a_rule_needs(workers):
    idle, ruled = threading.Event(), threading.Event()
    results = [
        workers.submit(work(idle), verdict_can_wait=True, rest_can_wait=True),
        workers.submit(work(ruled), verdict_can_wait=False, rest_can_wait=True),
    ]
    prompt = workers.submit(work(threading.Event()), verdict_can_wait=False, rest_can_wait=False)
    assert prompt.result(10) == ["measured"]
    assert ruled.is_set()
    assert not idle.is_set()
    assert not any(each.done() for each in results)
    LULL.switch(False)
    assert [each.result(10) for each in results] == [["measured"]] * 2


def test_a_lull_that_never_ends_starves_nothing(workers):
    results = [
        workers.submit(work(threading.Event()), verdict_can_wait=True, rest_can_wait=True) for _ in range(500)
    ]
    assert results[-1].result(10) == ["measured"]


@pytest.mark.usefixtures("endless_patience")
def test_workers_that_have_fallen_behind_stop_waiting(workers):
    workers.hurry()
    LULL.switch(True)
    assert workers.submit(work(threading.Event()), verdict_can_wait=True, rest_can_wait=True).result(5)
