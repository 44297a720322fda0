import contextlib
import json
import signal
import subprocess
import sys

import pytest
from rich.console import Console

from rtcfc.cli import app
from rtcfc.config.outputs import MqttSettings
from rtcfc.events import Alert, StateChange, Status
from rtcfc.outputs.mqtt.rig_board import RigBoard
from rtcfc_streams import InputError
from tests.outputs.samples import window
from tools.kit.support import running_rtcfc, wait_for


@pytest.fixture
def board(broker):
    with contextlib.closing(RigBoard(MqttSettings(url=broker.url))) as listening:
        wait_for(lambda: listening.headline.startswith("No rigs yet"))
        yield listening


def test_four_rigs_show_and_one_goes_offline(broker, board, connect):
    names = ["[bold]a", "b/#", "c", "d"]
    outputs = [connect(broker.url, name) for name in names]
    for output in outputs:
        output.send([Status(1, "running", True, 0.012), StateChange(1, "rem", "nrem", 1), window(1.0)])
    expected = [(name, "running, armed", "rem", "theta_gamma 1.0000 CA1", "12 ms", "") for name in names]
    wait_for(lambda: board.rows() == expected)

    outputs[3].send([Alert(2, "signal_lost", "No [red]signal\x1b[2J")])
    outputs[3].close()
    wait_for(lambda: board.rows()[3][:5] == ("d", "offline", "-", "-", "-"))
    assert board.rows()[:3] == expected[:3]
    console = Console(width=140)
    with console.capture() as drawn:
        console.print(board)
    assert "[bold]a" in drawn.get()
    assert "No [red]signal [2J" in drawn.get()


def test_old_numbers_are_hidden_while_the_broker_is_down(broker, board, connect):
    connect(broker.url).send([Status(1, "running"), StateChange(1, "rem", "nrem", 1)])
    wait_for(lambda: [row[1:3] for row in board.rows()] == [("running", "rem")])
    broker.stop()
    wait_for(lambda: board.rows()[0][1:3] == ("no news", "-"))
    broker.start()
    wait_for(lambda: board.rows()[0][1:3] == ("running", "rem"))


def test_junk_upsets_nothing(board, subscriber):
    odd = [None, [], {"a": 1}, 10**400, float("nan"), "\ud800", True]
    payloads = [b"\xff", b"3", b"[" * 100_000]
    for value in odd:
        rows = [value, {"pair": value, "mi": value}, {"pair": "p", "mi": 1, "channel": value}] * 2
        payloads += [json.dumps(dict.fromkeys(["status", "state", "lag_s", "message", "values"], value))]
        payloads += [json.dumps({"values": rows})]
    for payload in payloads:
        for leaf in ("status", "state", "coupling", "alert"):
            subscriber.publish(f"rtcfc/junk/{leaf}", payload)
        "".join(board.lines()).encode()
    subscriber.publish("rtcfc/sound/status", '{"status": "running"}')
    wait_for(lambda: board.rows()[-1][:2] == ("sound", "running"))
    assert board.headline.startswith("Rigs on")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_the_command_prints_plain_lines_and_ends_on_ctrl_c(broker, subscriber):
    subscriber.publish("rtcfc/rig7/status", '{"status": "no_signal"}', retain=True)
    with running_rtcfc("watch", "--mqtt", broker.url, stdout=subprocess.PIPE, encoding="utf-8") as process:
        assert any("rig7: no_signal" in line for line in process.stdout)
        process.send_signal(signal.SIGINT)
        assert process.wait(10) == 0


def test_the_command_needs_a_broker():
    with pytest.raises(InputError, match="--mqtt"):
        app(["watch"], standalone_mode=False)
