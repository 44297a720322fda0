"""When a rule may run at all: between two markers, while an input is high, between two times of day."""

import bisect
import math

from rtcfc.config.rules import RuleSettings
from rtcfc.trigger.messages import plain
from rtcfc_streams import Marker

DAY_S = 86_400


def closing_markers(rule: RuleSettings) -> tuple[str, ...]:
    """The texts that shut one of a rule's gates."""
    texts = [rule.until_marker, rule.while_input and f"{rule.while_input} low"]
    return tuple(plain(text) for text in texts if text)


class _Switch:
    """Markers open and shut it. They may come before or after the samples of their time."""

    def __init__(self, opener: str | None, closer: str | None) -> None:
        self._opener = opener and plain(opener)
        self._closer = closer and plain(closer)
        self._was_open = opener is None
        self._marks: list[tuple[float, str]] = []

    def mark(self, marker: Marker) -> None:
        if (text := plain(marker.text)) in (self._opener, self._closer):
            bisect.insort(self._marks, (marker.time_s, text), key=lambda mark: mark[0])

    def is_open(self, time_s: float) -> bool:
        is_open = self._was_open
        for mark_s, text in self._marks:
            if mark_s > time_s:
                break
            is_open = text != self._closer if is_open else text == self._opener
        return is_open

    def settle(self, time_s: float) -> None:
        """No earlier time will be asked about."""
        self._was_open = self.is_open(time_s)
        self._marks = [mark for mark in self._marks if mark[0] > time_s]


class Gates:
    """All the gates of one rule."""

    def __init__(self, rule: RuleSettings) -> None:
        self.midnight_s: float | None = None
        """A local midnight, in the signal's time. While it is unknown, the time of day shuts nothing."""
        self._switches: dict[str, _Switch] = {}
        if rule.from_marker or rule.until_marker:
            why = f"until the marker {rule.from_marker!r}" if rule.from_marker else "for the rest of the run"
            self._switches[why] = _Switch(rule.from_marker, rule.until_marker)
        if name := rule.while_input:
            self._switches[f"until {name} is high"] = _Switch(f"{name} high", f"{name} low")
        self._from_time = rule.from_time or "00:00"
        self._from_s = _seconds(self._from_time)
        until_s = _seconds(rule.until_time or "24:00")
        # Equal times leave the gate open all day.
        self._length_s = (until_s - self._from_s) % DAY_S or math.inf

    def mark(self, marker: Marker) -> None:
        for switch in self._switches.values():
            switch.mark(marker)

    def shut(self, time_s: float) -> str:
        """Until what the rule must wait, in words; "" if it may run."""
        if self.midnight_s is not None:
            since_opening_s = (time_s - self.midnight_s - self._from_s) % DAY_S
            if since_opening_s >= self._length_s:
                return f"until {self._from_time}"
        return next((why for why, switch in self._switches.items() if not switch.is_open(time_s)), "")

    def settle(self, time_s: float) -> None:
        for switch in self._switches.values():
            switch.settle(time_s)


def _seconds(time_of_day: str) -> int:
    return sum(int(part) * 60 ** (2 - place) for place, part in enumerate(time_of_day.split(":")))
