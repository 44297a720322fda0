"""On a clock that the test moves."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from rtcfc.live.timetable import Arrivals, Timetable
from rtcfc_streams import Chunk, StreamInfo

DELAY_S = 0.003


class Rig:
    """Its own clock, source, leeway and only monitor. Chunks of 5 ms arrive `DELAY_S` after their end."""

    info = StreamInfo.unnamed(1000, 1)
    is_working, has_results, is_status_due, busy_from_s = True, False, False, math.inf

    def __init__(self, monkeypatch):
        self.now_s, self.n_samples, self.grants_s, self.collected_s = 0.0, 0, [], []
        monkeypatch.setattr("rtcfc.live.timetable.time", SimpleNamespace(perf_counter=lambda: self.now_s))
        leeway = SimpleNamespace(grant=self.grants_s.append, withdraw=lambda: None)
        monkeypatch.setattr("rtcfc.live.timetable.LEEWAY", leeway)
        self.timetable, self.is_sending = Timetable(self, [self]), True
        self.run(0.1)

    @property
    def due_s(self):
        return (self.n_samples + 5) / 1000 + DELAY_S

    def read(self, timeout_s):
        if not self.is_sending or self.now_s + timeout_s < self.due_s - 1e-9:
            self.now_s += timeout_s
            return []
        self.now_s, self.n_samples = max(self.now_s, self.due_s), self.n_samples + 5
        return [Chunk(np.zeros((5, 1)), self.n_samples - 5)]

    def collect(self):
        self.has_results = False
        self.collected_s.append(self.now_s)

    def run(self, length_s, serving_s=0.0):
        end_s = self.now_s + length_s
        while self.now_s < end_s:
            has_chunk = bool(self.timetable.read(0.15))
            self.now_s += serving_s * has_chunk


@pytest.fixture
def rig(monkeypatch):
    return Rig(monkeypatch)


def test_slow_work_stops_just_short_of_each_chunk_and_each_trigger(rig):
    due_s = rig.due_s
    rig.timetable.read(0.15)
    assert due_s - 0.001 < rig.grants_s[-1] < due_s
    rig.busy_from_s = rig.now_s + 0.002
    rig.timetable.read(0.15)
    assert rig.busy_from_s - 0.001 < rig.grants_s[-1] < rig.busy_from_s


def test_a_silent_source_holds_nothing_back(rig):
    rig.is_sending = False
    rig.run(0.05)
    assert rig.grants_s[-1] == math.inf


@pytest.mark.parametrize(("serving_s", "least_s", "most_s"), [(0.001, 0, 0.005), (0.0045, 0.015, 0.04)])
def test_a_chore_waits_for_a_gap_but_not_for_ever(rig, serving_s, least_s, most_s):
    rig.run(0.02, serving_s)
    began_s, rig.has_results = rig.now_s, True
    rig.run(0.1, serving_s)
    assert least_s <= rig.collected_s[0] - began_s < most_s


def test_a_jittery_chunk_seldom_comes_before_it_is_foreseen():
    arrivals, early_by_s = Arrivals(), []
    for index, jitter_s in enumerate(np.random.default_rng(0).exponential(0.002, 500)):
        arrived_s = 7 + 0.02 * (index + 1) + jitter_s
        early_by_s.append(arrivals.next_s - arrived_s)
        arrivals.add(0.02 * index, 0.02 * (index + 1), arrived_s)
    assert np.mean(np.array(early_by_s[30:]) > 0.0003) < 0.02
    assert np.median(early_by_s) > -0.002
