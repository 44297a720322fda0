"""The alarms of `rtcfc watch`: those that a monitor cannot send, because it is dead or has no service."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rtcfc.events import Alert

VANISHED_AFTER_S = 3.0
"""A monitor that has only lost its connection is back sooner."""
SILENT_AFTER_S = 15.0
_WATCH = "rtcfc watch"
_MAX_TEXT = 1000


@dataclass
class _Rig:
    name: str
    heard_s: float
    has_vanished: bool = False
    is_missed: bool = False
    notifies: bool = False


class Watchdog:
    """Minds only the rigs that it has heard alive, so an old last will on the broker wakes nobody."""

    def __init__(self, tell: Callable[[str, Alert], None]) -> None:
        self._tell = tell
        self._lock = threading.Lock()
        self._rigs: dict[str, _Rig] = {}
        self._connected_s: float | None = None
        self._outage: tuple[float, str] | None = None
        self._is_blind = False
        self._checked_s = math.inf

    def on_status(self, key: str, name: str, fields: dict[str, Any], is_retained: bool, now_s: float) -> None:
        with self._lock:
            rig = self._rigs.get(key)
            if fields.get("status") in ("running", "no_signal"):
                if is_retained:
                    return
                links = fields.get("links")
                notifies = isinstance(links, dict) and links.get("notify") == "ok"
                self._rigs[key] = _Rig(name, now_s, notifies=notifies)
                if rig and rig.is_missed:
                    back = "The monitor is running again."
                    self._tell(
                        rig.name, Alert(0.0, "monitor_back", back, severity="info", ends="monitor_vanished")
                    )
            elif rig and (fields.get("armed", False) is None or "vanished" in str(fields.get("message"))):
                rig.has_vanished, rig.heard_s = True, now_s
            else:  # Somebody ended the run.
                self._rigs.pop(key, None)

    def on_alert(self, key: str, fields: dict[str, Any]) -> None:
        with self._lock:
            rig = self._rigs.get(key)
        kind, message, ends = (
            str(fields.get(name) or "")[:_MAX_TEXT] for name in ("kind", "message", "ends")
        )
        details = fields["details"] if isinstance(fields.get("details"), dict) else {}
        if rig and ends:
            self._tell(rig.name, Alert(0.0, kind, message, details, severity="info", ends=ends))
        elif rig and not rig.notifies and fields.get("severity") == "alarm":
            self._tell(rig.name, Alert(0.0, kind, message, details, severity="alarm"))

    def on_change(self, problem: str, now_s: float) -> None:
        with self._lock:
            if problem:
                self._outage = self._outage or (now_s, problem)
                return
            self._outage, self._connected_s = None, now_s
            if self._is_blind:
                message = "The broker is back, and the rigs are watched again."
                self._tell(
                    _WATCH, Alert(0.0, "broker_restored", message, severity="info", ends="broker_lost")
                )
            self._is_blind = False

    def check(self, now_s: float) -> None:
        """Call every second or so."""
        with self._lock:
            # After a stall of its own, as when a laptop wakes, the watch has yet to hear the rigs.
            if self._connected_s is not None and now_s - self._checked_s > VANISHED_AFTER_S:
                self._connected_s = now_s
            self._checked_s = now_s
            if self._connected_s is None:
                return
            if self._outage:
                if now_s - self._outage[0] > SILENT_AFTER_S and not self._is_blind:
                    self._is_blind = True
                    message = f"{self._outage[1]} No rig can be watched until it is back."
                    self._tell(_WATCH, Alert(0.0, "broker_lost", message, severity="alarm"))
                return
            for rig in self._rigs.values():
                silent_s = now_s - max(rig.heard_s, self._connected_s)
                if not rig.is_missed and silent_s > (
                    VANISHED_AFTER_S if rig.has_vanished else SILENT_AFTER_S
                ):
                    rig.is_missed = True
                    what_happened = "vanished without closing" if rig.has_vanished else "fallen silent"
                    message = (
                        f"The monitor has {what_happened}. Check its computer and the network, and whether "
                        "the stimulator is off."
                    )
                    self._tell(rig.name, Alert(0.0, "monitor_vanished", message, severity="alarm"))
