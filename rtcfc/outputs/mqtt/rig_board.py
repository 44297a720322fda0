"""What every rig on a broker last said. Payloads come from anywhere, so nothing in them is trusted."""

import threading
import time
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

import aiomqtt
from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from rtcfc.config.outputs import MqttSettings
from rtcfc.events import Alert
from rtcfc.outputs.mqtt.link import BrokerLink
from rtcfc.outputs.mqtt.messages import ROOT, decode
from rtcfc.outputs.mqtt.watchdog import Watchdog
from rtcfc.outputs.notify.notifier import Notifier, who
from rtcfc_streams.text import printable
from rtcfc_streams.threads import Background

CHECK_S = 0.5
MAX_RIGS = 200
MAX_PAIRS = 32
MAX_TEXT_LENGTH = 160
SILENT_AFTER_S = 10.0
HEADINGS = ("Rig", "Status", "State", "Highest MI", "Lag", "Last alert")
_STATUS_STYLES = {"running": "green", "no_signal": "bold yellow"}


@dataclass
class _Rig:
    status: str = ""
    is_armed: bool | None = False
    """None in a last will, which cannot know."""
    lag_s: float | None = None
    state: str = ""
    mi_by_pair: dict[str, str] = field(default_factory=dict)
    alert: str = ""
    heard_s: float = 0.0

    def hear(self, leaf: str, fields: dict[str, Any]) -> None:
        self.heard_s = time.monotonic()
        if leaf == "status":
            self.status = _text(fields.get("status"))
            armed = fields.get("armed", False)
            self.is_armed = None if armed is None else armed is True
            self.lag_s = _number(fields.get("lag_s"))
            if self.status != "running":
                self.mi_by_pair = {}
        elif leaf == "state":
            self.state = _text(fields.get("state"))
        elif leaf == "alert":
            label = "ALARM: " if fields.get("severity") == "alarm" else ""
            self.alert = f"{time.strftime('%H:%M:%S')} {label}{_text(fields.get('message'))}"
        elif isinstance(values := fields.get("values"), list):
            self.mi_by_pair = dict(list((self.mi_by_pair | _highest_mi(values)).items())[:MAX_PAIRS])


class RigBoard:
    """Listens from its creation until `close`."""

    def __init__(self, settings: MqttSettings, notifier: Notifier | None = None) -> None:
        self._notifier = notifier
        self._watchdog = Watchdog(lambda name, alert: notifier.send([alert], name) if notifier else None)
        self._rigs: dict[str, _Rig] = {}
        self._lock = threading.Lock()
        topics = {f"{ROOT}/+/{leaf}": 1 for leaf in ("status", "state", "coupling", "alert")}
        self._link = BrokerLink(
            settings, topics, on_message=self._on_message, on_change=self._on_change, on_crash=self._on_crash
        )
        self._problem = f"Connecting to the MQTT broker at {self._link.address}."
        # On a thread of its own, because a terminal's output can be held up.
        self._watching = Background("watchdog", self._keep_watch, self._on_crash)
        self._link.start()
        self._watching.start()

    def close(self) -> None:
        self._watching.stop(CHECK_S)
        self._link.close()
        if self._notifier:
            self._notifier.close()

    @property
    def headline(self) -> str:
        headline = self._problem or f"{'Rigs' if self._rigs else 'No rigs yet'} on {self._link.address}"
        if self._notifier:
            return f"{headline} (alarms: {self._notifier.problem or 'on'})"
        return headline

    def rows(self) -> list[tuple[str, ...]]:
        """The cells under `HEADINGS`. Numbers are left out unless they are current."""
        with self._lock:
            return [(_text(unquote(level)), *self._cells(rig)) for level, rig in sorted(self._rigs.items())]

    def lines(self) -> list[str]:
        """For a log file: the headline, and a line for each rig."""
        line = "{}: {} | {} | MI {} | lag {} | {}"
        return [self.headline, *(line.format(*row).replace("\n", ", ").rstrip(" |") for row in self.rows())]

    def __rich__(self) -> Group:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for heading in HEADINGS:
            table.add_column(heading, overflow="fold")
        for row in self.rows():
            cells = [Text(cell) for cell in row]
            cells[1].stylize(_STATUS_STYLES.get(row[1].split(",")[0], "bold red"))
            table.add_row(*cells)
        return Group(Text(self.headline, style="bold red" if self._problem else "bold"), table)

    def _cells(self, rig: _Rig) -> tuple[str, ...]:
        if rig.status == "offline":
            status = "offline, armed unknown" if rig.is_armed is None else "offline"
            return status, "-", "-", "-", rig.alert
        if self._problem or time.monotonic() - rig.heard_s > SILENT_AFTER_S:
            return "no news", "-", "-", "-", rig.alert
        return (
            (rig.status or "-") + (", armed" if rig.is_armed else ""),
            rig.state or "-",
            "\n".join(f"{pair} {mi}" for pair, mi in rig.mi_by_pair.items()) or "-",
            "-" if rig.lag_s is None else f"{rig.lag_s * 1000:.0f} ms",
            rig.alert,
        )

    def _keep_watch(self) -> None:
        while not self._watching.stopping.wait(CHECK_S):
            self._watchdog.check(time.monotonic())

    def _on_crash(self, error: Exception) -> None:
        self._problem = f"No rig is watched any more, after an error in rtcfc ({error!r}). Start it again."
        if self._notifier:
            self._notifier.send([Alert(0.0, "output_failed", self._problem, severity="alarm")], "rtcfc watch")

    def _on_change(self, problem: str) -> None:
        if not problem and (refused := self._link.refused_subscriptions):
            problem = (
                f"The MQTT broker at {self._link.address} does not let this user read {', '.join(refused)}. "
                f"In its access list, give the user `topic read {ROOT}/#`."
            )
        self._problem = problem
        self._watchdog.on_change(problem, time.monotonic())

    def _on_message(self, message: aiomqtt.Message) -> None:
        _, level, leaf = message.topic.value.split("/")
        fields = decode(message.payload)
        with self._lock:
            if leaf == "status" and not message.payload:  # somebody cleared a retired rig
                self._rigs.pop(level, None)
            elif fields and (level in self._rigs or len(self._rigs) < MAX_RIGS):
                self._rigs.setdefault(level, _Rig()).hear(leaf, fields)
            else:
                return
        if leaf == "status":
            name = who(_text(unquote(level)), _text(fields.get("animal")))
            self._watchdog.on_status(level, name, fields, bool(message.retain), time.monotonic())
        elif leaf == "alert":
            self._watchdog.on_alert(level, fields)


def _highest_mi(values: list[Any]) -> dict[str, str]:
    by_pair: dict[str, list[tuple[float, str]]] = {}
    for row in values:
        if isinstance(row, dict) and (pair := _text(row.get("pair"))):
            measured = by_pair.setdefault(pair, [])
            if (mi := _number(row.get("mi"))) is not None:
                measured.append((mi, str(row.get("channel", ""))))
    best = {pair: max(measured, default=None) for pair, measured in by_pair.items()}
    return {pair: f"{top[0]:.4f} {_text(top[1])}" if top else "-" for pair, top in best.items()}


def _text(value: object) -> str:
    return printable(value[:MAX_TEXT_LENGTH]) if isinstance(value, str) else ""


def _number(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and abs(value) < 1e9 else None
