import math
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

import pytest

from rtcfc.engine.dsp.history import index_at
from rtcfc.outputs.leeway import Leeway

SLOW_WORK = partial(index_at, 250, 1000.0)


@pytest.fixture
def threads():
    with ThreadPoolExecutor(4) as threads:
        yield threads


@pytest.fixture
def shut(threads, monkeypatch):
    monkeypatch.setattr("rtcfc.outputs.leeway._LONGEST_PAUSE_S", 60)
    (leeway := Leeway()).grant(-math.inf)
    yield leeway
    leeway.release()


def test_slow_work_pauses_until_one_grant_lets_every_thread_finish(shut, threads):
    results = [threads.submit(shut.run, SLOW_WORK) for _ in range(4)]
    assert not wait(results, 0.1).done
    shut.grant(math.inf)
    assert [each.result(10) for each in results] == [2] * 4


def test_nothing_pauses_inside_other_code_which_may_hold_a_lock(shut, threads):
    assert threads.submit(shut.run, lambda: SLOW_WORK()).result(10) == 2
    assert threads.submit(SLOW_WORK).result(10) == 2


def test_a_loop_that_hangs_starves_nothing(threads):
    (leeway := Leeway()).grant(-math.inf)
    assert threads.submit(leeway.run, SLOW_WORK).result(10) == 2
