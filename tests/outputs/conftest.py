import contextlib

import pytest

from rtcfc.config.outputs import MqttSettings
from rtcfc.outputs.mqtt.output import MqttOutput
from rtcfc.outputs.mqtt.triggers import MqttTriggers
from tools.kit.broker import Mosquitto, Subscriber
from tools.kit.support import wait_for


@pytest.fixture
def broker():
    with Mosquitto() as running:
        yield running


@pytest.fixture
def subscriber(broker):
    with Subscriber(broker.port) as listening:
        yield listening


@pytest.fixture
def posted():
    return []


@pytest.fixture
def connect(posted):
    """Makes outputs, and closes them after the test."""
    with contextlib.ExitStack() as stack:

        def connect(url, rig="rig1", wait=True, has_rules=False, **settings):
            output = MqttOutput(MqttSettings(url=url, **settings), rig, posted.append, has_rules=has_rules)
            stack.callback(output.close)
            wait_for(lambda: not (wait and output.problem))
            return output

        yield connect


@pytest.fixture
def connect_triggers(posted):
    with contextlib.ExitStack() as stack:

        def connect(url, wait=True, **settings):
            output = MqttTriggers(MqttSettings(url=url, **settings), "rig1", posted.append)
            stack.callback(output.close)
            wait_for(lambda: not (wait and output.problem))
            return output

        yield connect
