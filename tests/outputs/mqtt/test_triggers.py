"""The connection that carries triggers, against a real Mosquitto."""

import os
import signal
import subprocess
import sys
import time
from datetime import datetime

import paho.mqtt.client as paho
import pytest
import trustme

from rtcfc.outputs.base import Command
from tests.outputs.samples import fire
from tools.kit.broker import HOST, Mosquitto, Subscriber
from tools.kit.support import wait_for


def test_a_trigger_is_sent_once_and_never_late(broker, subscriber, connect_triggers):
    output = connect_triggers(broker.url)
    assert fire(output, within_s=-1) is None
    sent = fire(output, within_s=20)
    [heard] = wait_for(lambda: subscriber.on("trigger"))
    left, expires = (datetime.fromisoformat(heard.json[key]) for key in ("utc", "expires_utc"))
    assert (heard.qos, heard.json["id"], heard.json["rule"], heard.json["time_s"]) == (0, sent, "trough", 5)
    assert 10 < (expires - left).total_seconds() <= 20
    with Subscriber(broker.port) as latecomer:
        sent = fire(output)
        assert wait_for(lambda: latecomer.payloads("trigger"))[0]["id"] == sent


def test_a_trigger_carries_its_expiry_to_an_mqtt_5_subscriber(broker, connect_triggers):
    output, heard = connect_triggers(broker.url), []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
    client.on_message = lambda _client, _data, message: heard.append(message)
    client.connect(HOST, broker.port)
    client.subscribe("rtcfc/rig1/trigger")
    wait_for(lambda: fire(output) and client.loop(0.05) == 0 and heard)
    client.disconnect()
    assert heard[0].properties.MessageExpiryInterval <= 1


def test_a_trigger_from_an_outage_is_not_sent_afterwards(broker, subscriber, connect_triggers, posted):
    output = connect_triggers(broker.url)
    broker.stop()
    wait_for(lambda: output.problem)
    assert output.is_ready()
    assert fire(output) is None
    broker.start()
    sent = []
    wait_for(lambda: sent.append(fire(output)) or subscriber.on("trigger"))
    assert {trigger["id"] for trigger in subscriber.payloads("trigger")} <= set(sent)
    assert not posted


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("near_s", "n_late"), [(10.0, 0), (0.0, 1)], ids=["near", "far"])
def test_a_frozen_broker_gets_no_more_triggers(
    broker, subscriber, connect_triggers, monkeypatch, near_s, n_late
):
    monkeypatch.setattr("rtcfc.outputs.mqtt.triggers.NEAR_ROUND_TRIP_S", near_s)
    output = connect_triggers(broker.url)
    first = wait_for(lambda: fire(output))
    wait_for(lambda: subscriber.on("trigger"))
    broker.process.send_signal(signal.SIGSTOP)
    os.waitpid(broker.process.pid, os.WUNTRACED)
    left = []
    for _ in range(3):
        time.sleep(0.125)
        left.append(fire(output, 0.05))
    assert "stopped answering" in output.problem
    assert output.is_ready()
    broker.process.send_signal(signal.SIGCONT)
    last = wait_for(lambda: fire(output))
    wait_for(lambda: subscriber.payloads("trigger")[-1]["id"] == last)
    late = list(filter(None, left))
    assert len(late) <= n_late
    assert [trigger["id"] for trigger in subscriber.payloads("trigger")] == [first, *late, last]


def test_it_logs_in_over_tls_and_says_what_is_wrong(tmp_path, connect_triggers, monkeypatch):
    authority, ca_file = trustme.CA(), tmp_path / "ca.pem"
    authority.cert_pem.write_to_path(ca_file)
    authority.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(tmp_path / "broker.pem")
    login = ("lab", "s3cret")
    monkeypatch.setenv("RTCFC_MQTT_PASSWORD", "wr0ng")
    with (
        Mosquitto(login, tmp_path / "broker.pem") as broker,
        Subscriber(broker.port, login=login, ca_file=ca_file) as subscriber,
    ):
        doubter = connect_triggers(broker.url, wait=False, username="lab")
        output = connect_triggers(broker.url, wait=False, username="lab", ca_file=ca_file)
        wait_for(lambda: "Cannot trust" in doubter.problem and "RTCFC_MQTT_PASSWORD" in output.problem)
        monkeypatch.setenv("RTCFC_MQTT_PASSWORD", "s3cret")
        sent = wait_for(lambda: fire(output))
        assert wait_for(lambda: subscriber.payloads("trigger"))[0]["id"] == sent


def test_a_crash_of_its_thread_disarms(connect_triggers, broker, posted, monkeypatch):
    monkeypatch.setattr("rtcfc.outputs.mqtt.triggers.IDLE_PING_S", "not a number")
    output = connect_triggers(broker.url, wait=False)
    wait_for(lambda: "TypeError" in output.problem)
    assert posted[0] == Command("disarm", "mqtt", is_automatic=True)
    assert posted[1].severity == "alarm"
    assert fire(output) is None


def test_the_trigger_process_is_spared_aiomqtt():
    script = "import sys, rtcfc.outputs.mqtt.triggers; sys.exit('aiomqtt' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
