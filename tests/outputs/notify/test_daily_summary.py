from datetime import datetime
from types import SimpleNamespace

import pytest

from rtcfc.events import Alert, StateEstimate, Status, TriggerResult
from rtcfc.events.base import Storage
from rtcfc.outputs.notify.daily import DailySummary
from rtcfc.outputs.notify.message import versions

RUNNING = Status(0, "running", armed=True, links={"disk": "ok"})


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=datetime(2025, 3, 14, 18))
    monkeypatch.setattr("time.time", lambda: clock.now.timestamp())
    return clock


def test_once_a_day_it_gives_each_animals_sleep_and_triggers(clock):
    summary = DailySummary("07:00", {"m09": "m09", "m10": "m10"})
    states = ["nrem"] * 9000 + ["rem"] * 600 + ["active_wake", "quiet_wake"] * 900
    summary.note([StateEstimate(0, state, 1) for state in states], "m09")
    summary.note([TriggerResult(0, 1, "a", None, None, outcome) for outcome in ("sent", "sham")], "m09")
    for animal in "m09", "m10":
        summary.note([RUNNING], animal)
    assert not summary.take()
    clock.now = datetime(2025, 3, 15, 7)
    notifications = summary.take()
    assert (
        notifications[0].message
        == "Since Fri 18:00: awake 30 min, NREM 2.5 h, REM 10 min, triggers 2, armed."
    )
    assert versions(notifications, 1000)[0].title == "rtcfc is well: m09, m10"
    assert not summary.take()
    clock.now = datetime(2025, 3, 16, 7)
    assert summary.take()[0].message.startswith("Since Sat 07:00: awake 0 min, NREM 0 min")


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ([], "stalled"),
        ([Status(0, "no_signal")], "no signal"),
        ([Status(0, "running", links={"serial": "unplugged"})], "serial: unplugged"),
        ([Status(0, "running", untrusted={"EMG": {}})], "Untrusted channels: 1"),
        ([Status(0, "running", storage=Storage("", True, 9))], "full in 9 h"),
        ([Alert(0, "disarmed", "", severity="alarm"), Status(0, "running")], "disarmed itself"),
    ],
)
def test_it_never_says_that_all_is_well_when_it_is_not(clock, events, words):
    summary = DailySummary("07:00", {"": "rig1"})
    summary.note(events, "")
    clock.now = datetime(2025, 3, 15, 7)
    title, body, _ = versions(summary.take(), 1000)[0]
    assert (title, words in body, "well" in body) == ("rtcfc needs a look: rig1", True, False)
