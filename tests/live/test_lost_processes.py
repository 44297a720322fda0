"""One of the two processes dies or hangs while a plain line is high, which nothing else would lower."""

import gc
import signal
import sys
import threading
import time

import psutil
import pytest

import rtcfc
from rtcfc.live.analysis_link import AnalysisLink
from rtcfc.live.session import Session
from rtcfc.live.supervisor import Supervisor
from rtcfc_streams import ArrayRecording, InputError, StreamInfo
from rtcfc_streams.pacing import PacedRecording
from tools.kit.reference import tort_microvolts
from tools.kit.stimulators import PulsePalDouble
from tools.kit.support import read_csv, read_events, wait_for

if sys.platform == "win32":
    pytest.skip("needs a pseudo-terminal and POSIX signals", allow_module_level=True)

from tools.kit.armed_monitor import HOLD, LONG_PULSE, PlainLine, armed_monitor

SLOW_COMPUTER_S = 10
"""The times themselves are measured by tools.validate_switching_off. The pulse lasts a minute."""


@pytest.fixture
def rig(tmp_path):
    with PlainLine() as line, armed_monitor(tmp_path, line, "plain", LONG_PULSE) as armed:
        yield armed


def alarms(run):
    return [alert["kind"] for alert in read_events(run, "alert") if alert["severity"] == "alarm"]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_killed_analysis_is_replaced_and_its_run_has_the_last_pulse(rig):
    assert rig.time_to_low_s("The analysis dies", SLOW_COMPUTER_S) is not None
    second = rig.run.with_name("run-part2")
    wait_for(lambda: len(read_csv(second / "triggers.csv")) > 1, 60)
    [replacement] = psutil.Process(rig.process.pid).children()
    rig.press_ctrl_c()
    assert rig.process.wait(30) == 0
    assert is_gone(replacement)
    assert alarms(rig.run) == alarms(second) == ["analysis_lost"]
    wait_for(lambda: "analysis_lost" in [alert["kind"] for alert in rig.subscriber.payloads("alert")])
    before, after = (list(rtcfc.open_run(run).rows("triggers")) for run in (rig.run, second))
    assert [row["outcome"] for row in before].count("sent") == 1
    assert {row["outcome"] for row in after} == {"dry_run"}
    assert sorted(row["id"] for row in before + after) == list(range(1, len(before + after) + 1))
    began_apart = rtcfc.open_run(second).began_at - rtcfc.open_run(rig.run).began_at
    assert abs(began_apart.total_seconds()) < 2


def test_a_trigger_process_that_hangs_is_disarmed_and_one_that_dies_leaves_a_closed_run(rig):
    assert rig.time_to_low_s("The trigger process hangs", SLOW_COMPUTER_S) is not None
    wait_for(lambda: "process_stalled" in alarms(rig.run))
    wait_for(lambda: not rig.subscriber.payloads("status")[-1]["armed"])
    rig.process.send_signal(signal.SIGCONT)
    wait_for(lambda: "dry_run" in [row["outcome"] for row in read_csv(rig.run / "triggers.csv")])
    assert not rig.is_high()
    rig.process.kill()
    wait_for(lambda: is_gone(rig.analysis))
    assert {"disarmed", "monitor_failed"} <= set(alarms(rig.run))
    assert "process_resumed" in [alert["kind"] for alert in read_events(rig.run, "alert")]
    assert "is_unfinished" not in (rig.run / "summary.json").read_text()


def test_a_killed_trigger_process_leaves_the_line_low(rig):
    assert rig.time_to_low_s("The trigger process dies", SLOW_COMPUTER_S) is not None
    wait_for(lambda: is_gone(rig.analysis))
    assert {"disarmed", "monitor_failed"} <= set(alarms(rig.run))


def test_a_hold_is_logged_although_the_trigger_process_is_killed_in_it(tmp_path):
    with PulsePalDouble() as pal, armed_monitor(tmp_path, pal, "pulse_pal", HOLD) as rig:
        wait_for(lambda: read_csv(rig.run / "triggers.csv"))
        assert rig.time_to_low_s("The trigger process dies", SLOW_COMPUTER_S) is not None
        wait_for(lambda: is_gone(rig.analysis))
    assert "trigger process was lost" in read_events(rig.run, "hold")[-1]["message"]


def own_analyses():
    return [each for each in psutil.Process().children() if "analysis_process" in " ".join(each.cmdline())]


def session(tmp_path, line, on_trigger):
    rules = [{"every_s": 1, "outputs": ["serial", "callback"]}]
    serial, triggers = {"port": line.port, "pulse_ms": 60_000}, {"max_lag_ms": 5000}
    config = rtcfc.Config(rules=rules, serial=serial, triggers=triggers, lsl={"markers": False})
    recording = ArrayRecording(tort_microvolts("lfpHG")[:12_000, None], StreamInfo.unnamed(1000, 1))
    return Session(config, tmp_path / "run", {}, "none", arm=True, record=True, on_trigger=on_trigger).run(
        PacedRecording(recording, speed=4)
    )


def test_a_hung_analysis_raises_an_alarm_and_is_replaced_with_no_sample_lost(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr("rtcfc.live.supervisor.STALLED_S", 2.5)
    monkeypatch.setattr("rtcfc.live.supervisor.REPLACED_AFTER_S", 3)
    hung_s, low_s = [], []

    def hang(trigger):
        own_analyses()[0].suspend()
        hung_s.append(trigger.time_s)
        wait_for(lambda: not line.is_high(1))
        low_s.append("ALARM" in capfd.readouterr().err)

    with PlainLine() as line:
        first, second = session(tmp_path, line, hang)
    assert low_s == [False], "the line falls before the analysis is given up"
    assert "does not answer" in capfd.readouterr().err
    assert not own_analyses()
    assert "analysis_lost" in alarms(tmp_path / "run")
    recorded = rtcfc.open_run(second.path).recording()
    assert recorded.n_samples >= 1000 * (12 - hung_s[0] - 0.5)
    assert first.path.endswith("run")


def test_an_analysis_that_keeps_dying_ends_the_run_with_the_cause(tmp_path, monkeypatch):
    monkeypatch.setattr("rtcfc.live.supervisor.MAX_REPLACEMENTS", 0)
    with PlainLine() as line:
        with pytest.raises(InputError, match="analysis process has died"):
            session(tmp_path, line, lambda trigger: own_analyses()[0].kill())
        assert not line.is_high(1)
    assert "analysis_lost" in alarms(tmp_path / "run")


def test_a_script_finds_its_interpreter_as_it_left_it_and_the_line_low(tmp_path):
    def state():
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)]
        hooks = sys.gettrace(), sys.getprofile(), threading.gettrace(), sys.excepthook, threading.excepthook
        return handlers, hooks, sys.getswitchinterval(), gc.get_freeze_count(), gc.isenabled()

    before, threads, calls = state(), set(threading.enumerate()), []
    with PlainLine() as line:
        session(tmp_path, line, lambda trigger: calls.append((state(), line.is_high(1), time.time())))
        assert not line.is_high(1)
    assert calls[0][1]
    assert state() == before
    assert calls[0][0][1:] == before[1:]
    wait_for(lambda: set(threading.enumerate()) <= threads, 5)
    assert not own_analyses()
    assert rtcfc.open_run(tmp_path / "run").config.triggers.seed != 0


def test_an_error_disarms_before_the_analysis_is_waited_for(tmp_path, monkeypatch):
    loops, was_armed = [], []

    def fail_once_high(supervisor):
        if line.is_high(1):
            loops.append(supervisor._loop)
            raise RuntimeError("a fault of ours")

    def close(link, end, close=AnalysisLink.close):
        was_armed.append(loops[0].switch_off("the test"))
        close(link, end)

    monkeypatch.setattr(Supervisor, "_watch", fail_once_high)
    monkeypatch.setattr(AnalysisLink, "close", close)
    with PlainLine() as line, pytest.raises(RuntimeError, match="a fault of ours"):
        session(tmp_path, line, lambda trigger: None)
    assert was_armed == [False]
    assert not own_analyses()
