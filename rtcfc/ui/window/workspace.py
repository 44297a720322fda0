"""The tabs and their panels, for one session."""

import time

from PySide6.QtCore import QByteArray, QSettings, Qt
from PySide6.QtWidgets import QSplitter, QTabWidget, QWidget

from rtcfc.events import Event
from rtcfc.ui.window.channels_panel import ChannelsPanel
from rtcfc.ui.window.comodulogram_panels import RecentComodulogramPanel, StateComodulogramPanel
from rtcfc.ui.window.controls import Controls
from rtcfc.ui.window.depth_panels import ChannelsByTimePanel, ProfilePanel
from rtcfc.ui.window.effect_panel import EffectPanel
from rtcfc.ui.window.history_panel import HistoryPanel
from rtcfc.ui.window.modulation_panel import ModulationPanel
from rtcfc.ui.window.panel import Panel
from rtcfc.ui.window.phase_panel import PhasePanel
from rtcfc.ui.window.session import Session
from rtcfc.ui.window.state_panels import EvidencePanel, HypnogramPanel, StateSpacePanel
from rtcfc.ui.window.synchrony_panel import SynchronyPanel
from rtcfc.ui.window.trace_panel import TracePanel
from rtcfc.ui.window.trigger_panel import TriggerPanel

ACROSS, DOWN = Qt.Orientation.Horizontal, Qt.Orientation.Vertical


def split(name: str, direction: Qt.Orientation, *parts: tuple[QWidget, int]) -> QSplitter:
    """Widgets with their shares of the room. The user's own shares are remembered under `name`."""
    splitter = QSplitter(direction)
    splitter.setObjectName(name)
    for widget, _ in parts:
        splitter.addWidget(widget)
    splitter.setSizes([share * 100 for _, share in parts])
    return splitter


class Workspace(QTabWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self._n_moves = 0
        self.controls = Controls(session)
        self.setCornerWidget(self.controls)
        time_plots = split("traces", DOWN, (TracePanel(session), 38), (HistoryPanel(session), 62))
        self.addTab(split("monitor", ACROSS, (time_plots, 73), (PhasePanel(session), 27)), "Monitor")
        self.addTab(ChannelsPanel(session), "Channels")
        reasons = split("evidence", DOWN, (StateSpacePanel(session), 58), (EvidencePanel(session), 42))
        self.addTab(split("states", ACROSS, (HypnogramPanel(session), 62), (reasons, 38)), "States")
        recent = RecentComodulogramPanel(session)
        own = split("rhythm", DOWN, (recent, 68), (ModulationPanel(session), 32))
        maps = split("comodulogram", ACROSS, (own, 37), (StateComodulogramPanel(session, recent), 63))
        self.addTab(maps, "Comodulogram")
        if session.layout.sites:
            self.addTab(SynchronyPanel(session), "Sites")
        if len(session.probe) > 1 and session.layout.pairs:
            depth = split("depth", ACROSS, (ProfilePanel(session), 55), (ChannelsByTimePanel(session), 45))
            self.addTab(depth, "Depth")
        if session.config.rules:
            self.addTab(TriggerPanel(session), "Triggers")
        has_blocks = any(rule.sham_per == "block" for rule in session.config.rules)
        if session.layout.pairs and has_blocks and not session.config.blind:
            self.addTab(EffectPanel(session), "Effect")
        self.panels: list[Panel] = list(self.findChildren(Panel))

    def note(self, event: Event) -> None:
        self.session.note(event)
        for panel in self.panels:
            panel.note(event)

    def draw(self, everything: bool) -> None:
        """Draw the traces, and only the slower panel that has waited longest, so that frames stay even."""
        now = time.monotonic()
        self.controls.draw()
        if (n_moves := self.session.history.n_moves + self.session.traces.n_moves) != self._n_moves:
            self._n_moves, everything = n_moves, True  # so that the plots follow the mouse at once
        shown = [panel for panel in self.panels if panel.isVisible() and panel.width() and panel.height()]
        due = [p for p in shown if p.interval_s and now - p.drawn_at >= p.interval_s]
        slowest = min(due, key=lambda panel: panel.drawn_at, default=None)
        for panel in shown:
            if everything or not panel.interval_s or panel is slowest:
                panel.drawn_at = now
                panel.refresh()

    def release(self) -> None:
        for panel in self.panels:
            panel.release()

    def remember(self, settings: QSettings) -> None:
        settings.setValue("history", self.controls.span.currentText())
        settings.setValue("clock", self.controls.clock.isChecked())
        settings.setValue("tab", self.tabText(self.currentIndex()))
        for splitter in self.findChildren(QSplitter):
            if any(splitter.sizes()):
                settings.setValue(f"splitters/{splitter.objectName()}", splitter.saveState())

    def restore(self, settings: QSettings) -> None:
        self.controls.span.setCurrentText(str(settings.value("history", "")))
        self.controls.clock.setChecked(bool(settings.value("clock", False, bool)))
        tabs = {self.tabText(index): index for index in range(self.count())}
        self.setCurrentIndex(tabs.get(str(settings.value("tab")), 0))
        for splitter in self.findChildren(QSplitter):
            if isinstance(state := settings.value(f"splitters/{splitter.objectName()}"), QByteArray):
                splitter.restoreState(state)
