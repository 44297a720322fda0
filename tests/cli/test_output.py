"""`rtcfc test-output`, with nothing wired back."""

import json
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.testing import CliRunner

from rtcfc.cli import app
from rtcfc.outputs.devices.arduino import SKETCH
from rtcfc_streams.lsl import load_pylsl
from tools.kit.broker import Mosquitto, Subscriber
from tools.kit.stimulators import PulsePalDouble
from tools.kit.support import wait_for


@pytest.fixture
def send(tmp_path):
    def send(configuration, answer="y", n_pulses=1):
        (tmp_path / "rig.toml").write_text(configuration)
        arguments = ["test-output", "--config", str(tmp_path / "rig.toml"), "--pulses", str(n_pulses)]
        done = CliRunner().invoke(app, arguments, input=f"{answer}\n", catch_exceptions=False)
        assert (done.exit_code == 0) == (answer == "y")
        return done.output

    return send


def test_it_asks_first_and_sends_each_distinct_train(send):
    with PulsePalDouble() as pal:
        configuration = (
            f'[serial]\nport = "{pal.port}"\ndevice = "pulse_pal"\npin = 4\n'
            "[[rules]]\n[[rules]]\npin = 4\n[[rules]]\npulse_ms = 2\nn_pulses = 3\n"
        )
        said = send(configuration, answer="", n_pulses=2)
        assert "2 pulses of 5 ms to pin 4" in said
        assert "2 trains of 3 pulses of 2 ms to pin 4" in said
        assert not pal.pulses(4)
        send(configuration)
        assert [width_ms for _, width_ms in pal.pulses(4)] == pytest.approx([5, 2, 2, 2])
    assert not pal.sins


def test_it_reaches_a_subscriber_on_mqtt(send):
    with Mosquitto() as broker, Subscriber(broker.port) as subscriber:
        send(f'[mqtt]\nurl = "{broker.url}"\n')
        assert wait_for(lambda: subscriber.payloads("trigger"))[0]["rule"] == "test-output"


def test_it_waits_for_a_listener_on_lsl(send):
    pylsl, rig = load_pylsl(), uuid.uuid4().hex

    def listen():
        [stream] = pylsl.resolve_byprop("name", f"rtcfc-{rig}-markers", timeout=30)
        return pylsl.StreamInlet(stream).pull_sample(30)[0][0]

    with ThreadPoolExecutor(1) as thread:
        heard = thread.submit(listen)
        send(f'rig = "{rig}"\n')
    assert json.loads(heard.result())["rule"] == "test-output"


def test_it_hands_out_the_sketch(tmp_path):
    app(["test-output", "--save-sketch", str(tmp_path)], standalone_mode=False)
    assert (tmp_path / "rtcfc_pulses" / "rtcfc_pulses.ino").read_bytes() == SKETCH.read_bytes()
