"""A live run over several days, each of which lasts 12 s here, and a pause in one."""

import time

import numpy as np
import pytest

from rtcfc import Config, open_run
from rtcfc.live.loop import run_loop
from rtcfc.live.monitor import Monitor
from rtcfc.live.session import Session
from rtcfc.outputs.base import Command
from rtcfc.run_folder.finding import find_runs
from rtcfc.run_folder.name_claim import claim_name
from rtcfc_streams import ArrayRecording, StreamInfo
from rtcfc_streams.pacing import PacedRecording
from rtcfc_streams.source import SourceNotice
from tests.live.fakes import Collector, FakeLink
from tools.kit.harness import coupled
from tools.kit.inbox import Inbox


def test_each_animal_gets_a_folder_and_a_message_each_day(tmp_path, monkeypatch):
    monkeypatch.setattr("rtcfc.run_folder.daily.next_occurrence", lambda _, after_s: after_s + 12)
    delays_s = iter([1, 86_400])
    monkeypatch.setattr("rtcfc.outputs.notify.daily.next_occurrence", lambda _, now_s: now_s + next(delays_s))
    names = ("day-a", "day-b")
    config = Config(new_folder_at="7:00", animals=[{"name": name, "channels": [name]} for name in names])
    recording = ArrayRecording(np.c_[coupled(30), coupled(30, seed=1)], StreamInfo("rig", 1000, names))
    with Inbox() as inbox, claim_name("day-b"):
        monkeypatch.setenv("RTCFC_NOTIFY", inbox.url)
        Session(config, tmp_path / "week", {}, "none", record=True).run(PacedRecording(recording, speed=15))

    runs = [open_run(path) for path in find_runs(tmp_path / "week")]
    assert [run.path.name for run in runs] == [*names] * 3
    assert [run.recording().n_samples for run in runs[::2]] == [12_000, 12_000, 6000]
    assert all(row["mi"] for row in runs[2].rows("coupling"))
    warned = [any(event.get("kind") == "animal_name_shared" for event in run.events()) for run in runs[:2]]
    assert warned == [False, True]
    (summary,) = (message["message"] for message in inbox.messages if "NREM" in message["message"])
    assert all(name in summary for name in names)


def test_a_marker_that_is_typed_in_a_pause_gets_its_own_time(monkeypatch):
    source = PacedRecording(ArrayRecording(coupled(1), StreamInfo.unnamed(1000, 1)), speed=200)
    link, collector = FakeLink(), Collector()
    monitor = Monitor("", Config(), source, link)
    monitor.outputs.append(collector)
    run_loop(source, [monitor], link.goes_on)
    monkeypatch.setattr(source, "speed", 1.0)
    monkeypatch.setattr(source, "clock_at", lambda time_s: time.perf_counter() - 91 + time_s)
    monitor.take(SourceNotice("signal_lost", "Paused."))
    monitor.post(Command("mark", "test", "ketamine"))
    monitor.attend()
    (marker,) = (event for event in collector.events if getattr(event, "type", "") == "marker")
    assert marker.time_s == pytest.approx(91, abs=0.01)
