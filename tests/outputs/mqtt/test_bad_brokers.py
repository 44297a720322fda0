"""Brokers that freeze, refuse, or have home-made certificates."""

import socket
import subprocess
import sys
import time

import pytest

from rtcfc.events import Alert, Status
from rtcfc.outputs.base import Command
from rtcfc.outputs.mqtt.broker import embedded_broker
from tests.outputs.samples import fire
from tools.kit.broker import HOST, Mosquitto, Subscriber
from tools.kit.support import wait_for

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def alerts(posted):
    return [event for event in posted if isinstance(event, Alert)]


def fire_and_note(triggers, output):
    """The ids count up, so the latest serves as the count."""
    if sent := fire(triggers):
        output.note_triggers(sent)
    return sent


def keep_running(output, until):
    """Send the status as a monitor does."""
    wait_for(lambda: output.send([Status(1, "running")]) or time.sleep(0.05) or until())


def test_a_broker_without_mqtt_5_carries_triggers_and_commands(connect, connect_triggers, posted):
    with embedded_broker() as url, Subscriber(int(url.rpartition(":")[2])) as subscriber:
        output = connect(url, has_rules=True)
        sent = fire(connect_triggers(url))
        assert wait_for(lambda: subscriber.payloads("trigger"))[0]["id"] == sent
        subscriber.publish("rtcfc/rig1/command", "disarm")
        wait_for(lambda: Command("disarm", "mqtt") in posted)
        assert not [alert for alert in alerts(posted) if "Cannot reach" in alert.message]
        output.close()


@pytest.mark.parametrize(
    ("access", "words"),
    [
        (["topic readwrite rtcfc/#", "topic deny rtcfc/+/status"], "does not pass on the monitor's messages"),
        (["topic write rtcfc/#"], "`disarm` from MQTT may not be heard"),
        (["topic readwrite rtcfc/#", "topic deny rtcfc/+/command"], "`disarm` from MQTT may not be heard"),
        (["topic readwrite rtcfc/#", "topic deny rtcfc/+/state"], "does not pass on the monitor's messages"),
        (["topic readwrite rtcfc/#", "topic deny rtcfc/+/trigger"], "does not pass on triggers"),
    ],
)
def test_what_an_access_list_denies_is_said_once_and_so_is_the_cure(
    connect, connect_triggers, posted, monkeypatch, access, words
):
    monkeypatch.setattr("rtcfc.outputs.mqtt.access.ECHO_WITHIN_S", 0.3)
    monkeypatch.setattr("rtcfc.outputs.mqtt.output.CHECK_INTERVAL_S", 0.1)
    with Mosquitto(access=access) as broker:
        output = connect(broker.url, wait=False, has_rules=True)
        triggers = connect_triggers(broker.url)
        keep_running(output, lambda: fire_and_note(triggers, output) and alerts(posted))
        assert words in output.problem
        assert "topic readwrite rtcfc/rig1/#" in output.problem
        broker.allow("topic readwrite rtcfc/rig1/#")
        keep_running(
            output,
            lambda: (
                output._queue("state", 1, {"state": "rem"})
                or (fire_and_note(triggers, output) and not output.problem)
            ),
        )
        wait_for(lambda: len(alerts(posted)) >= 2)
    assert [alert.kind for alert in alerts(posted)][:2] == ["broker_denied", "broker_allowed"]


@pytest.mark.parametrize(
    "access",
    [["topic readwrite rtcfc/rig1/#"], ["topic write rtcfc/rig1/#", "topic read rtcfc/rig1/command"]],
)
def test_an_access_list_that_allows_enough_raises_nothing(
    connect, connect_triggers, posted, monkeypatch, access
):
    monkeypatch.setattr("rtcfc.outputs.mqtt.access.ECHO_WITHIN_S", 0.3)
    with Mosquitto(access=access) as broker:
        output, until_s = connect(broker.url, has_rules=True), time.monotonic() + 1
        triggers = connect_triggers(broker.url)
        keep_running(output, lambda: fire_and_note(triggers, output) and time.monotonic() > until_s)
        assert "broker_denied" not in [alert.kind for alert in alerts(posted)]
        assert not [command for command in posted if isinstance(command, Command)]


def test_a_broker_that_drops_everything_is_noticed_also_without_rules(connect, posted, monkeypatch):
    monkeypatch.setattr("rtcfc.outputs.mqtt.access.ECHO_WITHIN_S", 0.1)
    with Mosquitto(access=["topic read rtcfc/#"]) as broker:
        keep_running(connect(broker.url), lambda: alerts(posted))
    assert "does not pass on the monitor's messages" in alerts(posted)[0].message


def test_a_login_that_gets_no_answer_is_taken_back_with_its_will(connect, monkeypatch):
    monkeypatch.setattr("rtcfc.outputs.mqtt.link.MQTT_5_TIMEOUT_S", 0.1)
    monkeypatch.setattr("rtcfc.outputs.mqtt.link._GOODBYE_S", 0.2)
    with socket.create_server((HOST, 0)) as mute:
        connect(f"mqtt://{HOST}:{mute.getsockname()[1]}", wait=False)
        with mute.accept()[0] as link, link.makefile("rb") as stream:
            link.settimeout(30)
            assert stream.read().endswith(b"\xe0\x00")  # MQTT's DISCONNECT


def test_losing_only_the_connection_for_triggers_is_said_once(broker, connect, posted, monkeypatch):
    output = connect(broker.url)
    output.note_triggers(0, "Connecting.")
    assert not alerts(posted)
    monkeypatch.setattr("rtcfc.outputs.mqtt.output.TRIGGERS_LOST_AFTER_S", -1)
    for problem in "Refused.", "Refused.", "", "":
        output.note_triggers(0, problem)
    assert [alert.kind for alert in alerts(posted)] == ["broker_lost", "broker_restored"]


def test_a_crash_of_the_links_thread_is_an_alarm(broker, connect, posted, monkeypatch):
    output = connect(broker.url)
    monkeypatch.setattr("rtcfc.outputs.mqtt.outbox.encode", None)
    output.send([Status(1, "running")])
    wait_for(lambda: "TypeError" in output.problem)
    assert [(alert.kind, alert.severity) for alert in alerts(posted)] == [("output_failed", "alarm")]


def test_a_refused_subscription_is_said(connect, posted, monkeypatch):
    async def refuse(*_, **__):
        return False

    monkeypatch.setattr("amqtt.broker.Broker._topic_filtering", refuse)
    with embedded_broker() as url:
        output = connect(url, wait=False)
        wait_for(lambda: "may not be heard" in output.problem and alerts(posted))
        output.close()
    assert alerts(posted)[0].kind == "broker_denied"


@pytest.mark.parametrize(
    ("host", "ca", "is_trusted"),
    [("localhost", "ca", True), (HOST, "ca", False), ("localhost", "other", False)],
)
def test_certificates_made_as_mosquittos_guide_describes(tmp_path, connect, posted, host, ca, is_trusted):
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for command in [
        f"req -new -x509 -days 2 -extensions v3_ca {key} -keyout ca.key -out ca.crt -subj /CN=Lab",
        f"req -new -x509 -days 2 -extensions v3_ca {key} -keyout other.key -out other.crt -subj /CN=Lab",
        f"req -new {key} -keyout server.key -out server.csr -subj /CN=localhost",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt -days 2",
    ]:
        subprocess.run(["openssl", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "broker.pem").write_text(
        "".join((tmp_path / name).read_text() for name in ("server.key", "server.crt"))
    )
    with Mosquitto(certificate=tmp_path / "broker.pem") as broker:
        output = connect(broker.url.replace(HOST, host), wait=False, ca_file=tmp_path / f"{ca}.crt")
        wait_for(lambda: posted)
        assert output.problem.startswith("Cannot trust") != is_trusted
        assert (output.problem == "") == is_trusted
