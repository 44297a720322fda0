"""Alarms through the real apprise, to a server on loopback."""

import contextlib
import logging
import os
import subprocess
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from rtcfc import Config
from rtcfc.cli import app
from rtcfc.config.outputs import MqttSettings
from rtcfc.events import Alert, Status
from rtcfc.live.awake import keep_awake
from rtcfc.live.monitor import Monitor
from rtcfc.live.session import Session
from rtcfc.outputs.mqtt.rig_board import RigBoard
from rtcfc.outputs.mqtt.watchdog import Watchdog
from rtcfc.outputs.notify.message import versions
from rtcfc.outputs.notify.notifier import Notifier
from rtcfc.outputs.notify.rate_limiter import Notification
from rtcfc.outputs.notify.services import Service
from rtcfc.trigger.messages import Arming
from rtcfc_streams import ArrayRecording, Gap, InputError, StreamInfo
from rtcfc_streams.pacing import PacedRecording
from tests.live.fakes import Collector, FakeLink
from tools.kit.harness import coupled
from tools.kit.inbox import SECRET, Inbox
from tools.kit.support import read_events, running_rtcfc, wait_for

ALARM = Alert(0, "disk", "The disk is full.", severity="alarm")
RULE = {"name": "tick", "every_s": 1, "outputs": []}


@pytest.fixture
def inbox(monkeypatch):
    with Inbox() as listening:
        monkeypatch.setenv("RTCFC_NOTIFY", listening.url)
        yield listening


def paced(n_channels=1, **options):
    signal = np.stack([coupled(12)] * n_channels, axis=1)
    return PacedRecording(ArrayRecording(signal, StreamInfo.unnamed(1000, n_channels), **options), speed=40)


def text_of(inbox):
    return "\n".join(f"{message['title']}\n{message['message']}" for message in inbox.messages)


def test_a_run_sends_its_alarms_and_recoveries_and_keeps_the_secret(tmp_path, inbox, capfd, caplog):
    caplog.set_level(logging.DEBUG)
    rules = [RULE | {"alert": "Wanted", "notify": True}, RULE | {"name": "quiet", "alert": "Unwanted"}]
    config = Config(rig="bench", animal="m09", rules=rules)
    Session(config, tmp_path, {}, "terminal").run(paced(gaps=[Gap(4000, 85_000), Gap(8000, 85_000)]))
    wait_for(lambda: "Over:" in text_of(inbox))
    text = text_of(inbox)
    assert "bench (animal m09)" in inbox.messages[0]["title"]
    assert (text.count("ALARM: The recording has a gap"), text.count("Over:")) == (1, 1)
    assert ("Wanted" in text, "Unwanted" in text) == (True, False)
    severities = {
        (alert["kind"], alert["severity"], alert["ends"]) for alert in read_events(tmp_path, "alert")
    }
    assert {("signal_lost", "alarm", ""), ("signal_restored", "info", "signal_lost")} <= severities
    files = [path.read_bytes().decode() for path in tmp_path.rglob("*") if path.is_file()]
    assert SECRET not in "".join([*files, *capfd.readouterr(), caplog.text, text])


def test_an_error_that_ends_a_run_is_one_message_for_all_its_animals(tmp_path, inbox):
    source = paced(2)
    read = source.read
    items = iter(range(5, -1, -1))
    source.read = lambda timeout_s: 1 / next(items) and read(timeout_s)
    config = Config(animals=[{"name": "a", "channels": ["ch0"]}, {"name": "b", "channels": ["ch1"]}])
    with pytest.raises(ZeroDivisionError):
        Session(config, tmp_path, {}, "none").run(source)
    [message] = wait_for(lambda: inbox.messages)
    assert "rig1-a (animal a), rig1-b (animal b). ALARM: The run has ended" in message["message"]


def test_the_demo_wakes_nobody(tmp_path, inbox):
    Session(Config(), tmp_path, {}, "none", is_demo=True).run(paced(gaps=[Gap(4000, 85_000)]))
    assert "signal_lost" in [alert["kind"] for alert in read_events(tmp_path, "alert")]
    assert not inbox.n_requests


def test_only_a_disarming_that_nobody_asked_for_is_an_alarm():
    monitor, log = Monitor("", Config(rules=[RULE]), paced(), FakeLink()), Collector()
    monitor.outputs.append(log)
    arm, fail = Arming(True, "window"), Arming(False, "serial", is_automatic=True)
    for arming in fail, arm, Arming(False, "window"), arm, fail, fail, arm:
        monitor.post(arming)
    monitor.attend()
    alerts = [(event.kind, event.severity, event.ends) for event in log.events if isinstance(event, Alert)]
    assert alerts == [("disarmed", "alarm", ""), ("armed_again", "info", "disarmed")]


def test_a_hanging_service_holds_up_no_other_and_a_failing_one_is_tried_again(inbox, monkeypatch):
    monkeypatch.setattr("rtcfc.outputs.notify.notifier.FIRST_RETRY_S", 0.05)
    monkeypatch.setattr("rtcfc.outputs.notify.notifier._CLOSING_S", 0.05)
    with Inbox(hangs=True) as hanging, Inbox(status=500) as failing:
        posted, urls = [], [hanging.url + "?rto=600", failing.url, inbox.url]
        notifier = Notifier([Service(number, url) for number, url in enumerate(urls, start=1)], posted.append)
        notifier.send([ALARM], "rig1")
        wait_for(lambda: inbox.messages and hanging.n_requests and failing.n_requests > 3)
        assert "address 2" in notifier.problem
        failing.status = 200
        wait_for(lambda: len(posted) == 2)
        notifier.close()
        assert [alert.kind for alert in posted] == ["notify_failed", "notify_restored"]
    assert len(failing.messages) == len(inbox.messages) == 1
    assert SECRET not in repr(posted)


@pytest.mark.parametrize(
    ("refuses", "words"),
    [(lambda text: len(text) > 200, "ALARM: Bad ? Bad"), (lambda text: "Bad" in text, "Look at the monitor")],
    ids=["too long", "disliked"],
)
def test_a_refused_message_is_sent_in_plainer_words_and_blocks_no_later_one(monkeypatch, refuses, words):
    monkeypatch.setattr("rtcfc.outputs.notify.rate_limiter.GATHER_S", 0)
    posted = []
    with (
        Inbox(refuses=refuses) as inbox,
        contextlib.closing(Notifier([Service(1, inbox.url)], posted.append)) as notifier,
    ):
        notifier.send([Alert(0, "bad_channel", "Bad µ " * 2000, severity="alarm")], "rig1")
        assert words in wait_for(lambda: text_of(inbox))
        notifier.send([ALARM], "rig1")
        wait_for(lambda: "rig1. ALARM: The disk is full." in text_of(inbox))
    assert not posted


@given(st.lists(st.tuples(st.text(), st.integers(1, 300)), min_size=1, max_size=30), st.integers(140, 5000))
def test_a_message_keeps_to_the_services_limit_and_has_the_latest_alarm(texts, limit):
    alarms = [Notification("rig1", text * n_times, True, 0) for text, n_times in texts]
    whole, *plainer = versions([*alarms, Notification("r", "Z", True, 10)], limit)
    assert whole.body.endswith("r. ALARM: Z")
    for message in whole, *plainer:
        assert len(f"{message.title}\r\n{message.body}".encode()) <= limit


@pytest.mark.parametrize("broken", ["_POLL_S", "versions"])
def test_a_crash_of_a_notifiers_thread_is_an_alarm(inbox, monkeypatch, broken):
    monkeypatch.setattr("rtcfc.outputs.notify.rate_limiter.GATHER_S", 0)
    monkeypatch.setattr(f"rtcfc.outputs.notify.notifier.{broken}", "broken")
    posted = []
    with contextlib.closing(Notifier([Service(1, inbox.url)], posted.append)) as notifier:
        notifier.send([ALARM], "rig1")
        assert (wait_for(lambda: posted)[0].kind, posted[0].severity) == ("output_failed", "alarm")
        wait_for(lambda: notifier.problem)


def test_the_test_message_says_which_address_fails_without_repeating_it(inbox, monkeypatch):
    def send(addresses):
        monkeypatch.setenv("RTCFC_NOTIFY", addresses)
        done = CliRunner().invoke(app, ["test-alarm"])
        assert SECRET not in done.output + str(done.exception)
        assert isinstance(done.exception, InputError | None)
        return done.output + str(done.exception or "")

    assert send(f'"{inbox.url}"') == "Sent to address 1 in RTCFC_NOTIFY (JSON).\n"
    assert "This is a test" in text_of(inbox)
    with Inbox(status=401) as refusing:
        assert "Could not send to address 2" in send(f"{inbox.url}, {refusing.url}")
    assert "Address 2 in RTCFC_NOTIFY is not" in send(f"{inbox.url} {SECRET}")
    assert "is not set" in send(" ")


def test_watch_sends_the_alarm_of_a_killed_monitor(tmp_path, broker, connect, inbox):
    np.save(tmp_path / "lfp.npy", coupled(100))
    options = ["--file", "lfp.npy", "--rate", 1000, "--mqtt", broker.url, "--rig", "rat/3", "--animal", "m09"]
    quiet = {"env": os.environ | {"RTCFC_NOTIFY": ""}, "cwd": tmp_path, "stdout": subprocess.DEVNULL}
    screen = tmp_path / "screen.txt"
    connect(broker.url, "other").send([Status(1, "running")])
    with (
        screen.open("wb") as file,
        running_rtcfc("watch", "--mqtt", broker.url, stdout=file),
        running_rtcfc("monitor", *options, **quiet) as monitor,
    ):
        wait_for(lambda: screen.read_bytes().count(b"rat/3: running") > 1, 90)
        monitor.kill()
        wait_for(lambda: b"rat/3: offline, armed unknown" in screen.read_bytes())
        assert b"other: running" in screen.read_bytes()
        wait_for(lambda: "vanished" in text_of(inbox))
    assert "rat/3 (animal m09). ALARM: The monitor has vanished" in text_of(inbox)


@pytest.mark.parametrize("links", [{}, {"notify": "ok"}])
def test_watch_passes_on_the_alarms_of_a_monitor_that_sends_none_itself(broker, connect, inbox, links):
    with contextlib.closing(
        RigBoard(MqttSettings(url=broker.url), Notifier([Service(1, inbox.url)]))
    ) as board:
        wait_for(lambda: board.headline.startswith("No rigs yet"))
        output = connect(broker.url)
        output.send([Status(1, "running", links=links)])
        wait_for(lambda: board.rows() and board.rows()[0][1] == "running")
        output.send([ALARM])
        wait_for(lambda: "ALARM: The disk" in board.rows()[0][-1])
        time.sleep(0.05)
    assert links or wait_for(lambda: "The disk is full." in text_of(inbox))
    assert not (links and inbox.n_requests)


RUNNING, WILL = {"status": "running"}, {"status": "offline", "armed": None}


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ({0: RUNNING, 5: {"status": "offline", "armed": False}}, []),
        ({0: WILL}, []),
        ({0: RUNNING, 5: WILL}, [(9, "monitor_vanished")]),
        ({0: RUNNING, 5: WILL, 7: RUNNING, 20: RUNNING, 30: RUNNING}, []),
        ({0: RUNNING, 30: RUNNING}, [(16, "monitor_vanished"), (30, "monitor_back")]),
        (
            {0: RUNNING, 1: "Lost.", 20: ""},
            [(17, "broker_lost"), (20, "broker_restored"), (36, "monitor_vanished")],
        ),
    ],
    ids=["ended", "long dead", "killed", "reconnected", "hung", "broker down"],
)
def test_when_watch_raises_an_alarm(script, expected):
    told = []
    watchdog = Watchdog(lambda _, alert: told.append((second, alert.kind)))
    watchdog.on_change("", 0)
    for second in range(40):
        if isinstance(heard := script.get(second), dict):
            watchdog.on_status("rig1", "rig1", heard, False, second)
        elif heard is not None:
            watchdog.on_change(heard, second)
        watchdog.check(second)
    assert told == expected


def test_a_computer_that_cannot_be_kept_awake_is_a_warning(monkeypatch):
    import wakepy

    posted = []
    with keep_awake(posted.append):
        assert (wakepy.modecount(), posted) == (1, [])
    monkeypatch.setenv("WAKEPY_FORCE_FAILURE", "yes")
    with keep_awake(posted.append):
        assert [(alert.kind, alert.severity) for alert in posted] == [("may_sleep", "warning")]
