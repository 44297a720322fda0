"""What a `Monitor` needs around it."""

from rtcfc.live.messages import OutputStatus
from rtcfc.outputs.base import Command


class FakeLink:
    """Keeps what is sent to the trigger side."""

    lead_s = 0.0

    def __init__(self):
        self.messages = []

    def send(self, message):
        self.messages.append(message)

    def status(self, animal):
        return OutputStatus()

    def goes_on(self):
        return not any(isinstance(each, Command) and each.action == "stop" for each in self.messages)


class Collector:
    """An output that keeps its events."""

    name, problem, dropped = "collector", "", 0

    def __init__(self):
        self.events = []

    def send(self, events):
        self.events += events
