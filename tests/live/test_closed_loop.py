"""The whole monitor with its real outputs."""

import re
import signal
import subprocess
import sys
import uuid

import numpy as np
import psutil
import pytest

import rtcfc
from rtcfc.live.session import Session
from rtcfc_streams import ArrayRecording, InputError, StreamInfo
from rtcfc_streams.lsl import Replay
from rtcfc_streams.pacing import PacedRecording
from tests.outputs.serial_device import Device
from tools.kit.broker import Mosquitto
from tools.kit.live_rig import live_rig
from tools.kit.phase_locked_run import check_phase_locked_run
from tools.kit.phase_scoring import theta
from tools.kit.reference import tort_microvolts
from tools.kit.support import ROOT, read_csv, read_events, require_qt, running_rtcfc, wait_for, whole_lines

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
# However slow this machine is, no trigger should expire.
PATIENT = {"max_lag_ms": 5000}
OFTEN = "[triggers]\nmax_lag_ms = 5000\n[[rules]]\nevery_s = 0.3\n"


def recording(length_s):
    return ArrayRecording(theta(length_s)[:, None], StreamInfo.unnamed(1000, 1))


def outcomes(run):
    return [row["outcome"] for row in read_csv(run / "triggers.csv")]


def test_an_armed_phase_rule_drives_a_pulse_pal_from_the_command_line_in_real_time(tmp_path):
    with Mosquitto() as broker:
        assert check_phase_locked_run(tmp_path, broker.port, 1).startswith("1 armed")


def test_armed_triggers_arrive_once_until_mqtt_disarms(tmp_path):
    seconds = iter(tort_microvolts("lfpHG").reshape(-1, 1000))

    def play_until(condition):
        wait_for(lambda: rig.play(next(seconds), 20) or condition())

    with Device() as device, live_rig(tmp_path, f'[serial]\nport = "{device.port}"\n{OFTEN}') as rig:
        play_until(lambda: len(rig.subscriber.on("trigger")) >= 3)
        play_until(lambda: any(status["armed"] for status in rig.subscriber.payloads("status")[-1:]))
        rig.subscriber.publish("rtcfc/rig1/command", "disarm")
        play_until(lambda: "dry_run" in outcomes(rig.run))
        wait_for(lambda: not rig.subscriber.payloads("status")[-1]["armed"])
        rig.stop()
        wait_for(lambda: rig.subscriber.payloads("status")[-1]["status"] == "offline")
        heard_bytes = device.read(1000, timeout_s=0.1)

    rows = read_csv(rig.run / "triggers.csv")
    assert sorted(int(row["id"]) for row in rows) == list(range(1, len(rows) + 1))
    sent = [int(row["id"]) for row in rows if row["outcome"] == "sent"]
    assert heard_bytes == [0, *[1, 0] * len(sent), 0]
    # MQTT comes second here. It may miss the trigger that is under way as the rig is disarmed.
    heard = [trigger["id"] for trigger in rig.subscriber.payloads("trigger")]
    assert heard == [id for id in sent if id in heard]
    assert len(sent) - len(heard) == rig.subscriber.payloads("status")[-1]["dropped"]["mqtt"]


@pytest.mark.parametrize("arm", [False, True])
def test_a_run_sends_only_if_asked_to_arm(tmp_path, arm):
    config, calls = rtcfc.Config(rules=[{"every_s": 0.5}], triggers=PATIENT), []
    session = Session(config, tmp_path, {}, "none", arm=arm, on_trigger=calls.append)
    session.run(PacedRecording(recording(7), speed=8))
    assert len(calls) == outcomes(tmp_path).count("sent")
    assert len(outcomes(tmp_path)) > 5
    assert bool(calls) == arm


@posix_only
@pytest.mark.parametrize("ending", ["terminated", "window lost"])
def test_a_pulse_ends_when_the_monitor_is_terminated_or_loses_its_window(tmp_path, ending):
    np.save(tmp_path / "lfp.npy", theta(180))
    run, view = tmp_path / "run", "window" if ending == "window lost" else "none"
    if view == "window":
        require_qt()
    options = ["--file", "lfp.npy", "--rate", 1000, "--config", "rule.toml", "--out", run, "--view", view]
    with Device() as device:
        serial = f'[serial]\nport = "{device.port}"\npulse_ms = 60000\n'
        (tmp_path / "rule.toml").write_text(serial + OFTEN, encoding="utf-8")
        with running_rtcfc("monitor", "--arm", *options, cwd=tmp_path, stderr=subprocess.PIPE) as monitor:
            assert device.read(2) == [0, 1]
            if view == "window":
                [analysis] = psutil.Process(monitor.pid).children()
                analysis.children()[0].kill()
                assert device.read(1, timeout_s=20) == [0]
                assert b"The rig is disarmed" in monitor.stderr.readline()
                wait_for(lambda: "dry_run" in outcomes(run))
                wait_for(lambda: [event["armed"] for event in read_events(run, "arming")] == [True, False])
            monitor.terminate()
            assert monitor.wait(30) == 0
        assert set(device.read(10, timeout_s=0.1)) == {0}


@posix_only
def test_the_documented_callback_is_called_for_each_trigger(tmp_path):
    page = (ROOT / "docs" / "triggers.md").read_text(encoding="utf-8")
    script, name = re.search("```python(.*?)```", page, re.S)[1], uuid.uuid4().hex
    (tmp_path / "rule.toml").write_text(f'stream = "{name}"\n{OFTEN}', encoding="utf-8")
    screen = tmp_path / "screen.txt"
    with Replay(recording(180), name=name, wait_s=120), screen.open("wb") as file:
        program = subprocess.Popen([sys.executable, "-u", "-c", script], cwd=tmp_path, stdout=file)
        try:
            wait_for(lambda: len(whole_lines(screen)) >= 3, 60)
            program.send_signal(signal.SIGINT)
            assert program.wait(30) == 0
        finally:
            program.kill()
    *calls, last = (line.split() for line in whole_lines(screen))
    rows = read_csv(tmp_path / last[-1] / "triggers.csv")
    assert [call[:2] for call in calls] == [[r["id"], r["rule"]] for r in rows if r["outcome"] == "sent"]


def test_a_misspelt_view_is_refused_rather_than_left_out():
    with pytest.raises(InputError, match="terminal"):
        rtcfc.run_monitor(rtcfc.Config(), view="windows")
