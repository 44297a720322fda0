"""Checks every pulse that was sent against its edge on the input that the stimulator is wired back to."""

import statistics
from collections import deque

from rtcfc.config.rules import TriggerSettings
from rtcfc.events import Alert, Event
from rtcfc.trigger.messages import plain
from rtcfc_streams import Marker

TOLERANCE_S = 0.05
MARKER_WAIT_S = 0.5
"""Markers from another stream may come this much later than the signal."""
_RECOVERY_PULSES = 10
_RECOVERY_S = 30.0
_TIMED_PULSES = 20
_MAX_ERROR_MS = 3.0


class LoopbackCheck:
    def __init__(self, name: str, settings: TriggerSettings) -> None:
        self._name, self._delay_ms = name, settings.device_delay_ms
        self._rising = plain(f"{name} high")
        self._edges_s: deque[float] = deque(maxlen=4096)
        self._errors_ms: deque[float] = deque(maxlen=_TIMED_PULSES)
        self._missed_s: float | None = None
        self._n_missed = self._n_in_a_row = 0
        self._has_told_delay = False

    def mark(self, marker: Marker) -> None:
        if plain(marker.text) == self._rising:
            self._edges_s.append(marker.time_s)

    def check(self, time_s: float, *, was_watched: bool) -> tuple[float | None, list[Event]]:
        """The edge of the stimulus that was due at `time_s`, and what the user should hear."""
        while self._edges_s and self._edges_s[0] < time_s - 10:
            self._edges_s.popleft()
        near_s = [edge_s for edge_s in self._edges_s if abs(edge_s - time_s) <= TOLERANCE_S]
        if not near_s:
            return None, self._on_missing(time_s) if was_watched else []
        edge_s = min(near_s, key=lambda edge_s: abs(edge_s - time_s))
        self._edges_s.remove(edge_s)
        self._n_in_a_row += 1
        self._errors_ms.append(1000 * (edge_s - time_s))
        return round(edge_s, 6), self._recovery(time_s) + self._wrong_delay(time_s)

    def _on_missing(self, time_s: float) -> list[Event]:
        is_known = self._missed_s is not None
        self._missed_s = time_s
        self._n_missed += 1
        self._n_in_a_row = 0
        if is_known:
            return []
        message = (
            f"A pulse was sent, but did not show on {self._name} within {1000 * TOLERANCE_S:g} ms. Check the "
            "stimulator's power and its cables. `rtcfc test-output` tests them, and gives device_delay_ms."
        )
        return [Alert(time_s, "pulses_missing", message, {"input": self._name}, severity="alarm")]

    def _recovery(self, time_s: float) -> list[Event]:
        if (
            self._missed_s is None
            or self._n_in_a_row < _RECOVERY_PULSES
            or time_s - self._missed_s < _RECOVERY_S
        ):
            return []
        message = f"Pulses show on {self._name} again, after {self._n_missed} that did not."
        details = {"input": self._name, "missed": self._n_missed}
        self._missed_s, self._n_missed = None, 0
        return [Alert(time_s, "pulses_restored", message, details, severity="info", ends="pulses_missing")]

    def _wrong_delay(self, time_s: float) -> list[Event]:
        error_ms = statistics.median(self._errors_ms)
        if self._has_told_delay or len(self._errors_ms) < _TIMED_PULSES or abs(error_ms) <= _MAX_ERROR_MS:
            return []
        self._has_told_delay = True
        delay_ms = round(max(self._delay_ms + error_ms, 0), 1)
        message = (
            f"Pulses show on {self._name} {abs(error_ms):.1f} ms {'after' if error_ms > 0 else 'before'} "
            f"their logged time. For the next run, set device_delay_ms = {delay_ms:g} under [triggers]."
        )
        return [Alert(time_s, "device_delay", message, {"input": self._name, "device_delay_ms": delay_ms})]
