import threading

import pytest

from rtcfc.live.worker import Urgency, Worker


@pytest.fixture
def worker():
    yield (worker := Worker())
    worker.close()


def test_verdicts_for_rules_come_first_and_animals_without_a_rule_last(worker):
    done, busy = [], threading.Event()

    def work(name):
        return lambda: done.append(f"judge {name}") or (lambda: done.append(f"measure {name}") or [name])

    worker.submit(lambda: busy.wait(10) and list, Urgency.DECIDES, Urgency.DECIDES)
    results = [
        worker.submit(work("idle"), Urgency.NONE, Urgency.NONE),
        worker.submit(work("a"), Urgency.DECIDES, Urgency.HOLDS_UP),
        worker.submit(work("b"), Urgency.DECIDES, Urgency.HOLDS_UP),
    ]
    busy.set()
    assert [each.result(10) for each in results] == [["idle"], ["a"], ["b"]]
    assert done == ["judge a", "judge b", "measure a", "measure b", "judge idle", "measure idle"]


@pytest.mark.parametrize("work", [lambda: 1 / 0, lambda: lambda: 1 / 0])
def test_an_error_reaches_the_caller_and_the_worker_goes_on(worker, work):
    with pytest.raises(ZeroDivisionError):
        worker.submit(work, Urgency.NONE, Urgency.NONE).result(10)
    assert worker.submit(lambda: list, Urgency.NONE, Urgency.NONE).result(10) == []
