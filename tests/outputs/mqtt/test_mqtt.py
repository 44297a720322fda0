import random
import re
import signal
import socket
import subprocess
import sys
from datetime import datetime

import numpy as np
import pytest
import trustme
from hypothesis import given, settings
from hypothesis import strategies as st

from rtcfc.config.outputs import BrokerAddress, MqttSettings
from rtcfc.events import Alert, Notice, StateChange, Status
from rtcfc.events.effect import Ratio, StimulusEffect
from rtcfc.outputs.base import Command
from rtcfc.outputs.mqtt.broker import embedded_broker
from rtcfc.outputs.mqtt.messages import parse_command, topic
from rtcfc_streams import InputError
from tests.outputs.samples import window
from tools.kit.broker import Mosquitto, Subscriber
from tools.kit.support import wait_for

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def of_type(posted, kind):
    return [item for item in posted if isinstance(item, kind)]


def test_topics_have_their_payloads_and_quality_of_service(broker, subscriber, connect):
    connect(broker.url).send(
        [
            Status(1.0, "running", armed=True, lag_s=0.01, dropped={"input": 3}),
            StateChange(1.0, "rem", "nrem", 0.9),
            Alert(1.0, "rem_entered", "REM", {"mi": np.float32("nan"), "n": np.int64(2)}, id=7),
            window(1.0),
            window(1.1, is_logged=False),
            StimulusEffect(1.0, "laser", "trough", 180, (Ratio("CA1", "mi:theta_hfo", 0.5, None, 0.9, 30),)),
        ]
    )
    # The link publishes while the events are still being queued, so any topic may come last.
    wait_for(lambda: len({message.topic for message in list(subscriber.heard)}) == 5)
    qos = {message.topic.removeprefix("rtcfc/rig1/"): message.qos for message in subscriber.heard}
    assert qos == {"status": 1, "state": 1, "alert": 1, "coupling": 0, "stimulation": 0}
    for message in subscriber.heard:
        assert message.json["time_s"] in (0, 1)
        assert datetime.fromisoformat(message.json["utc"]).tzname() == "UTC"
    [alert] = subscriber.payloads("alert")
    assert (alert["id"], alert["kind"], alert["details"]) == (7, "rem_entered", {"mi": None, "n": 2})
    [coupling] = subscriber.payloads("coupling")
    assert [(row["channel"], row["mi"]) for row in coupling["values"]] == [("CA1", 1.0), ("dead", None)]
    [effect] = subscriber.payloads("stimulation")
    assert [(row["ratio"], row["low"], row["high"]) for row in effect["ratios"]] == [(0.5, None, 0.9)]
    assert effect["message"].startswith("Stimuli at the trough lowered the MI")

    with Subscriber(broker.port) as latecomer:
        wait_for(lambda: len(latecomer.heard) == 2)
    [status], [state] = latecomer.payloads("status"), latecomer.payloads("state")
    assert (status["status"], status["armed"], status["dropped"]) == ("running", True, {"input": 3})
    assert (state["state"], state["previous"], state["confidence"]) == ("rem", "nrem", 0.9)


def test_a_slow_band_holds_nothing_back_and_loses_nothing(broker, subscriber, connect):
    output = connect(broker.url)
    output.send([window(1.0), window(1.0, "theta_hfo"), window(2.0), window(2.0, "theta_hfo")])
    wait_for(lambda: len(subscriber.on("coupling")) == 2)
    for event in [window(1.0, "delta"), window(3.0), window(2.0, "delta")]:
        output.send([event])
    output.close()
    wait_for(lambda: subscriber.on("status"))
    assert [
        [(row["time_s"], row["pair"]) for row in m["values"][::2]] for m in subscriber.payloads("coupling")
    ] == [
        [(1, "theta_gamma"), (1, "theta_hfo")],
        [(2, "theta_gamma"), (2, "theta_hfo")],
        [(1, "delta"), (3, "theta_gamma")],
        [(2, "delta")],
    ]


def test_closing_leaves_offline_and_no_state(broker, subscriber, connect):
    output = connect(broker.url)
    output.send([Status(5.0, "running", armed=True), StateChange(5.0, "rem", "nrem", 1.0)])
    output.close()
    wait_for(lambda: len(subscriber.on("status")) == 2)
    last = subscriber.heard[-1].json
    assert (last["status"], last["armed"], last["time_s"]) == ("offline", False, 5)
    assert [state["state"] for state in subscriber.payloads("state")] == ["unknown", "rem", "unknown"]


def monitor_process(url, then):
    script = (
        "import sys, time; from rtcfc.events import Status; from rtcfc.outputs.mqtt.output import *\n"
        f"output = MqttOutput(MqttSettings(url={url!r}), 'rig1', lambda _: None)\n"
        f"output.send([Status(1, 'running')]); {then}"
    )
    return subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stderr=subprocess.PIPE)


def test_a_killed_monitor_goes_offline_by_its_will(broker, subscriber):
    with monitor_process(broker.url, "input()") as process:
        wait_for(lambda: subscriber.on("status"))
        process.kill()
    wait_for(lambda: subscriber.payloads("status")[-1]["status"] == "offline")
    with Subscriber(broker.port) as latecomer:
        [will] = wait_for(lambda: latecomer.payloads("status"))
    assert (will["status"], will["armed"]) == ("offline", None)


def test_a_broker_that_never_answers_does_not_hold_up_the_exit():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = f"mqtts://127.0.0.1:{mute.getsockname()[1]}"
        with monitor_process(url, "input(); output.close()") as process, mute.accept()[0]:
            # Waiting for the handshake to time out would take 5 s.
            assert process.communicate(b"\n", timeout=4)[1] == b""
    assert process.returncode == 0


@pytest.mark.parametrize("was_up", [False, True])
def test_an_outage_gives_one_alert_and_keeps_the_alerts_raised_in_it(broker, connect, posted, was_up):
    if not was_up:
        broker.stop()
    output = connect(broker.url, wait=was_up)
    broker.stop()
    wait_for(lambda: of_type(posted, Alert))
    assert str(broker.port) in output.problem
    for second in range(1, 1006):
        output.send([Alert(second, "test", "", id=second), window(second), Status(second, "running")])
    output.send([StateChange(1, "nrem", "quiet_wake", 1), StateChange(2, "rem", "nrem", 1)])
    assert output.dropped >= 1005 + 5

    with output._outbox._lock:  # keeps the output waiting until somebody listens
        broker.start()
        subscriber = Subscriber(broker.port).__enter__()
    wait_for(lambda: subscriber.on("status"))
    subscriber.__exit__()
    assert [alert["id"] for alert in subscriber.payloads("alert")] == list(range(6, 1006))
    assert [state["state"] for state in subscriber.payloads("state")] == ["rem"]
    assert [status["time_s"] for status in subscriber.payloads("status")] == [1005]
    assert not subscriber.on("coupling")
    assert output.problem == ""
    assert [alert.kind for alert in of_type(posted, Alert)] == ["broker_lost", "broker_restored"]
    assert [notice.details["connected"] for notice in of_type(posted, Notice)] == [True] * was_up + [
        False,
        True,
    ]


@posix_only
def test_a_frozen_broker_is_noticed_and_the_unacknowledged_alert_is_kept(
    broker, connect, posted, monkeypatch
):
    monkeypatch.setattr("rtcfc.outputs.mqtt.link.ANSWER_TIMEOUT_S", 0.5)
    output = connect(broker.url)
    broker.process.send_signal(signal.SIGSTOP)
    output.send([Alert(1, "test", "", id=1)])
    wait_for(lambda: output.problem)
    with output._outbox._lock:
        broker.stop()
        broker.start()
        subscriber = Subscriber(broker.port).__enter__()
    assert wait_for(lambda: subscriber.payloads("alert"))[0]["id"] == 1
    subscriber.__exit__()


def test_login_comes_from_the_environment(connect, posted, monkeypatch):
    with Mosquitto(login=("lab", "s3cret")) as broker:
        monkeypatch.setenv("RTCFC_MQTT_PASSWORD", "wr0ng")
        output = connect(broker.url, wait=False, username="lab")
        [alert] = wait_for(lambda: of_type(posted, Alert))
        assert "RTCFC_MQTT_PASSWORD" in alert.message
        monkeypatch.setenv("RTCFC_MQTT_PASSWORD", "s3cret")
        wait_for(lambda: not output.problem)
        connect(broker.url.replace("//", "//lab@"), "rig2")
    assert "wr0ng" not in repr(posted)
    assert "s3cret" not in repr(posted)


@pytest.mark.parametrize(
    "table", [{"url": "mqtt://lab:s3cret@host"}, {"url": "lab:s3cret/#@host"}, {"password": "s3cret"}]
)
def test_a_password_in_the_configuration_is_refused_and_not_repeated(table):
    with pytest.raises(ValueError, match="RTCFC_MQTT_PASSWORD") as refusal:
        MqttSettings(**table)
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "is_known", "is_trusted"),
    [("127.0.0.1", True, True), ("127.0.0.1", False, False), ("other.test", True, False)],
)
def test_tls_is_verified(tmp_path, connect, posted, name, is_known, is_trusted):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(tmp_path / "broker.pem")
    with Mosquitto(certificate=tmp_path / "broker.pem") as broker:
        output = connect(broker.url, wait=False, ca_file=tmp_path / "ca.pem" if is_known else None)
        wait_for(lambda: posted)
        assert output.problem.startswith("Cannot trust") != is_trusted
        assert (output.problem == "") == is_trusted


def test_an_unusable_ca_file_is_refused(tmp_path, connect):
    with pytest.raises(InputError, match="PEM"):
        connect("mqtts://127.0.0.1:1", ca_file=tmp_path / "absent.pem")
    with pytest.raises(InputError, match="not encrypted"):
        connect("mqtt://127.0.0.1:1", ca_file=tmp_path / "absent.pem")


@pytest.mark.parametrize(
    "url",
    [
        "",
        "host",
        "http://host",
        "mqtt://",
        "mqtt://h:x",
        "mqtt://h:70000",
        "mqtt://h/a",
        "mqtt://a b",
        "mqtt://[",
        "mqtt://a..b",
    ],
)
def test_a_bad_url_is_refused(url):
    with pytest.raises(InputError, match="mqtt://host:1883"):
        BrokerAddress.parse(url)


def test_ports_have_defaults():
    assert [str(BrokerAddress.parse(url)) for url in ("mqtt://h", "MQTTS://[::1]/")] == [
        "h:1883",
        "[::1]:8883",
    ]


@given(st.text(min_size=1), st.text(min_size=1))
def test_a_rig_is_one_topic_level_of_its_own(rig, other):
    name = topic(rig + "/+#", "status")
    assert name.count("/") == 2
    assert name.isprintable()
    assert not set(name) & set("+#")
    assert (topic(rig, "status") == topic(other, "status")) == (rig == other)


@pytest.mark.parametrize("allow_arm", [False, True])
def test_disarm_always_works_and_arm_only_where_allowed(broker, subscriber, connect, posted, allow_arm):
    connect(broker.url, allow_arm=allow_arm)
    for payload in ["arm", b"\xff\x00junk", '{"command": "arm"}', "[" * 100_000, "alarm", " Disarm\n"]:
        subscriber.publish("rtcfc/rig1/command", payload)
    wait_for(lambda: Command("disarm", "mqtt") in posted)
    assert [command.action for command in of_type(posted, Command)] == ["arm", "arm"] * allow_arm + ["disarm"]
    assert len(of_type(posted, Alert)) == (1 if allow_arm else 2)


def test_a_retained_arm_never_arms(broker, subscriber, connect, posted):
    subscriber.publish("rtcfc/rig1/command", "arm", retain=True)
    connect(broker.url, allow_arm=True)
    subscriber.publish("rtcfc/rig1/command", "disarm")
    assert wait_for(lambda: of_type(posted, Command)) == [Command("disarm", "mqtt")]


_JSON_PIECES = [
    b"{",
    b"}",
    b"[",
    b"]",
    b'"command"',
    b":",
    b",",
    b"null",
    b"1e999",
    b"9" * 5000,
    b'"\\ud800"',
]


@settings(max_examples=300)
@given(st.binary() | st.lists(st.sampled_from(_JSON_PIECES)).map(b"".join))
def test_junk_is_no_command(payload):
    assert parse_command(payload) is None or b"arm" in payload.lower().replace(b"\0", b"")


def mangled(payload, draws):
    payload = bytearray(payload)
    for _ in range(draws.randint(1, 4)):
        at = draws.randrange(len(payload) + 1)
        piece = draws.choice([b"", draws.randbytes(1), draws.choice(_JSON_PIECES), payload[:at]])
        payload[at : at + draws.randint(0, 2)] = piece
    return bytes(payload)


def says_arm(payload):
    """The documented forms, judged without the parser."""
    return re.search(rb'(?i)^\W*arm\W*$|"command"\s*:\s*"\W*arm\W*"', payload) is not None


def test_mangled_commands_never_arm_by_accident_or_hide_a_disarm(broker, subscriber, connect, posted):
    draws, sound = random.Random(8), ["arm", "disarm", '{"command": "arm"}', '{"command": "disarm"}']
    seeds = [text.encode(encoding) for text in sound for encoding in ("utf-8", "utf-8-sig", "utf-16")]
    payloads = [mangled(draws.choice(seeds), draws) for _ in range(4000)]
    actions = [parse_command(payload) for payload in payloads]
    assert set(actions) == {"arm", "disarm", None}
    for payload, action in zip(payloads, actions, strict=True):
        assert action != "arm" or says_arm(payload.replace(b"\0", b""))
        assert action == "disarm" or b"disarm" not in payload

    output = connect(broker.url, allow_arm=True)
    for payload in [*payloads[:100], bytes(1_000_000), "disarm"]:
        subscriber.publish("rtcfc/rig1/command", payload)
    expected = [*filter(None, actions[:100]), "disarm"]
    wait_for(lambda: [command.action for command in of_type(posted, Command)] == expected)
    assert [alert.kind for alert in of_type(posted, Alert)] == ["command_refused"]
    assert output.problem == ""


def test_two_monitors_with_one_name_are_told(broker, connect, posted):
    first, second = connect(broker.url), connect(broker.url)
    first.send([Status(1, "running")])
    second.send([Status(1, "running")])
    wait_for(lambda: [alert.kind for alert in of_type(posted, Alert)] == ["rig_name_shared"] * 2)


def test_the_embedded_broker_carries_messages_quietly(connect, capfd):
    with embedded_broker() as url, Subscriber(BrokerAddress.parse(url).port) as subscriber:
        output = connect(url)
        output.send([window(1.0)])
        output.close()
        assert wait_for(lambda: subscriber.payloads("status"))[-1]["status"] == "offline"
        assert wait_for(lambda: subscriber.on("coupling"))
    assert capfd.readouterr() == ("", "")


def test_the_embedded_broker_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "amqtt.broker", None)
    with pytest.raises(InputError, match="demo"), embedded_broker():
        pass
