"""Every channel on a line: its ticks, its animal, its live trace and its verdict."""

import html
from collections.abc import Callable
from enum import IntEnum
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import (
    QAbstractTableModel,
    QModelIndex,
    QPersistentModelIndex,
    QPointF,
    QRectF,
    Qt,
    Signal,
)
from PySide6.QtGui import QColor, QPainter, QPen
from PySide6.QtWidgets import (
    QApplication,
    QHeaderView,
    QMenu,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableView,
)

from rtcfc.arrays import Floats
from rtcfc.palette import SERIES_COLOURS
from rtcfc.ui.setup.choices import Animal, Grouping
from rtcfc.ui.setup.preview import TRACE_S, Preview
from rtcfc.ui.window.channels_panel import outline
from rtcfc.ui.window.style import ACCENT, BACKGROUND, BORDER, MUTED, SURFACE, TEXT, WARNING, WELL
from rtcfc.ui.wording import one_line, sentence
from rtcfc_streams.derived import Derivation, Montage, find_leads

_UNUSED = "#5A6370"
_ROW_PX = (30, 130)
_BOX_PX = 18
_Index = QModelIndex | QPersistentModelIndex


class Column(IntEnum):
    USE = 0
    EMG = 1
    RULE = 2
    ANIMAL = 3
    REFERENCE = 4
    TRACE = 5
    VERDICT = 6


_HEADINGS = ("Use channel", "EMG", "Rule", "Animal", "Reference", f"Last {TRACE_S:g} s", "Verdict")
_WIDTHS_PX = {
    Column.USE: 180,
    Column.EMG: 48,
    Column.RULE: 48,
    Column.ANIMAL: 100,
    Column.REFERENCE: 120,
    Column.VERDICT: 170,
}
_HINTS = {
    Column.USE: "Click to use this channel or leave it out. Shift-click does so for a range.",
    Column.EMG: "Click if this is the animal's EMG.",
    Column.RULE: "The channel that the experiment takes its phase and coupling from.",
    Column.ANIMAL: "Click to give this channel to another animal. Shift-click does so for a range.",
    Column.REFERENCE: "Click to use this channel less another, or less the mean. Shift-click for a range.",
}


class ChannelTable(QTableView):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.grouping: Grouping | None = None
        self.preview: Preview | None = None
        self.traces: Floats = np.empty((0, 0))
        self.limit = 1.0
        """Half a row's height, for every voltage."""
        self._last_row = 0
        self._rows = _Rows(self)
        self.setModel(self._rows)
        self.setItemDelegate(_Cell(self))
        self.setShowGrid(False)
        self.setSelectionMode(QTableView.SelectionMode.NoSelection)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setFrameShape(QTableView.Shape.NoFrame)
        self.verticalHeader().hide()
        header = self.horizontalHeader()
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
        header.setSectionsClickable(False)
        header.setStyleSheet(
            f"QHeaderView::section {{ background: {SURFACE}; color: {MUTED}; border: 0; padding: 6px 8px }}"
        )
        header.setSectionResizeMode(Column.TRACE, QHeaderView.ResizeMode.Stretch)
        for column, width in _WIDTHS_PX.items():
            self.setColumnWidth(column, width)
        self.menu = QMenu(self)
        self.menu.setStyleSheet("menu-scrollable: 1")
        self.clicked.connect(self._click)

    def show_channels(self, grouping: Grouping | None, preview: Preview | None) -> None:
        self._rows.beginResetModel()
        self.grouping = grouping
        self.preview = preview
        self.traces = np.empty((0, 0))
        self._last_row = 0
        self._rows.endResetModel()

    def draw(self, has_rule: bool) -> None:
        grouping, preview = self.grouping, self.preview
        self.setColumnHidden(Column.RULE, not has_rule)
        self.setColumnHidden(Column.ANIMAL, not grouping or len(grouping.animals) < 2)
        if grouping and preview and preview.info == grouping.stream:
            row_px = np.clip(self.viewport().height() // grouping.info.n_channels, *_ROW_PX)
            self.verticalHeader().setDefaultSectionSize(int(row_px))
            if len(traces := preview.traces()):
                self.traces = _with_derived(traces, grouping)
                self._fit_scale(grouping)
        self.viewport().update()

    def verdict(self, row: int) -> tuple[str, str, str]:
        """Its words, its colour, and what to do about it."""
        assert self.grouping
        assert self.preview
        name = self.grouping.info.channel_names[row]
        if name not in self.grouping.voltages and not self.grouping.is_emg(name):
            return (
                "An auxiliary input",
                MUTED,
                "If ticked, it is saved with the signal and left out of coupling.",
            )
        fault, is_final = self.preview.verdict_of_all(self.grouping.source_columns(name))
        if fault is None:
            return "No signal", WARNING, ""
        if fault:
            return f"⚠ {sentence(fault.reason.removeprefix('is '))}", WARNING, fault.advice
        return (
            ("✓ Trusted", WELL, "") if is_final else ("Good so far", MUTED, "Some faults take time to show.")
        )

    def colour(self, animal: Animal) -> str:
        assert self.grouping
        return next(ink for each, ink in zip(self.grouping.animals, cycle(SERIES_COLOURS)) if each is animal)

    def _fit_scale(self, grouping: Grouping) -> None:
        """One scale, so that a dead channel looks dead. It moves only when it is far off."""
        voltages = set(grouping.voltages)
        columns = [at for at, name in enumerate(grouping.info.channel_names) if name in voltages]
        sizes = np.nan_to_num(np.abs(self.traces[::4, columns])).max(axis=0)
        size = float(np.quantile(sizes, 0.75))
        if size > 0 and not 0.4 * self.limit < size < 1.3 * self.limit:
            self.limit = float(f"{1.2 * size:.1g}")
            self._rows.headerDataChanged.emit(Qt.Orientation.Horizontal, Column.TRACE, Column.TRACE)

    def _click(self, index: QModelIndex) -> None:
        grouping = self.grouping
        assert grouping
        row = index.row()
        name = grouping.info.channel_names[index.row()]
        is_range = bool(QApplication.keyboardModifiers() & Qt.KeyboardModifier.ShiftModifier)
        first, last = sorted([self._last_row if is_range else row, row])
        names = grouping.info.channel_names[first : last + 1]
        self._last_row = row
        match index.column():
            case Column.USE:
                is_used = name not in grouping.used
                for each in names:
                    grouping.use(each, is_used)
            case Column.EMG:
                grouping.mark_emg(name, not grouping.is_emg(name))
            case Column.RULE:
                grouping.owners[name].rule_channel = name
            case Column.ANIMAL:
                self.menu.clear()
                for animal in grouping.animals:
                    action = self.menu.addAction(animal.name.replace("&", "&&"))
                    action.triggered.connect(lambda _=False, to=animal: self._give(names, to))
                self._open_menu(index)
            case Column.REFERENCE if _takes_reference(grouping, name):
                self._offer_references(name, names)
                self._open_menu(index)
        self.changed.emit()

    def _open_menu(self, index: QModelIndex) -> None:
        self.menu.popup(self.viewport().mapToGlobal(self.visualRect(index).center()))

    def _offer_references(self, clicked: str, names: tuple[str, ...]) -> None:
        grouping = self.grouping
        assert grouping
        animal = grouping.owners[clicked]
        names = tuple(name for name in names if grouping.owners[name] is animal)
        sites = grouping.references(animal)
        offers: dict[str, Callable[[str], None]] = {}
        if clicked in grouping.derived:
            names = tuple(name for name in names if name in grouping.derived)
            offers["As recorded"] = grouping.remove_reference
        else:
            names = tuple(name for name in names if name in sites and name in grouping.used)
            offers["Upside down"] = partial(grouping.add_reference, invert=True)
            if len(sites) > 1:
                offers["Less the mean of the ticked sites"] = partial(grouping.add_reference, minus=sites)
            for other in grouping.voltages:
                is_own = grouping.owners[other] is animal and other not in grouping.derived
                if is_own and other not in names and not grouping.is_emg(other):
                    offers[f"Less {other}"] = partial(grouping.add_reference, minus=[other])
        self.menu.clear()
        for text, change in offers.items():
            action = self.menu.addAction(text.replace("&", "&&"))
            action.triggered.connect(lambda _=False, change=change: self._change_references(names, change))

    def _change_references(self, names: tuple[str, ...], change: Callable[[str], None]) -> None:
        for name in names:
            change(name)
        self.show_channels(self.grouping, self.preview)
        self.changed.emit()

    def _give(self, names: tuple[str, ...], animal: Animal) -> None:
        assert self.grouping
        for name in names:
            self.grouping.give(name, animal)
        self.changed.emit()


class _Rows(QAbstractTableModel):
    def __init__(self, table: ChannelTable) -> None:
        super().__init__(table)
        self._table = table

    def rowCount(self, parent: _Index | None = None) -> int:
        return self._table.grouping.info.n_channels if self._table.grouping else 0

    def columnCount(self, parent: _Index | None = None) -> int:
        return len(Column)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal or role != Qt.ItemDataRole.DisplayRole:
            return None
        if section == Column.TRACE and (grouping := self._table.grouping) and self._table.traces.size:
            unit = grouping.info.units[grouping.info.channel_names.index(grouping.voltages[0])]
            return f"{_HEADINGS[section]}, ±{self._table.limit:g} {unit}"
        return _HEADINGS[section]

    def data(self, index: _Index, role: int = 0) -> Any:
        if role != Qt.ItemDataRole.ToolTipRole:
            return None
        hint = _HINTS.get(Column(index.column())) or self._table.verdict(index.row())[2]
        return f"<p>{html.escape(hint)}</p>" if hint else None


class _Cell(QStyledItemDelegate):
    def __init__(self, table: ChannelTable) -> None:
        super().__init__(table)
        self._table = table

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: _Index) -> None:
        table = self._table
        row = index.row()
        grouping = table.grouping
        assert grouping
        name = grouping.info.channel_names[row]
        area = QRectF(option.rect)
        is_used = name in grouping.used
        animal = grouping.owners[name]
        ink = table.colour(animal) if is_used else _UNUSED
        painter.save()
        painter.setClipRect(area)
        painter.setPen(QColor(BACKGROUND))
        painter.drawLine(area.topLeft(), area.topRight())
        match index.column():
            case Column.USE:
                _box(painter, area, is_used)
                _words(painter, area.adjusted(_BOX_PX + 8, 0, 0, 0), name, TEXT if is_used else MUTED)
            case Column.EMG:
                _box(painter, area, grouping.is_emg(name))
            case Column.RULE if is_used and name in grouping.voltages and not grouping.is_emg(name):
                _box(painter, area, grouping.rule_channel(animal) == name, is_round=True)
            case Column.ANIMAL:
                _words(painter, area, f"{animal.name} ▾" if is_used else "▾", ink)
            case Column.REFERENCE if _takes_reference(grouping, name):
                derivation = grouping.derived.get(name)
                _words(painter, area, f"{_reference_text(derivation)} ▾", TEXT if derivation else MUTED)
            case Column.TRACE if table.traces.size:
                self._trace(painter, area.adjusted(8, 1, -8, -1), row, name in grouping.voltages, ink)
            case Column.VERDICT:
                _words(painter, area, *table.verdict(row)[:2])
        painter.restore()

    def _trace(self, painter: QPainter, area: QRectF, row: int, is_voltage: bool, ink: str) -> None:
        preview = self._table.preview
        assert preview
        samples = self._table.traces[:, row : row + 1]
        limit = self._table.limit if is_voltage else float(np.nan_to_num(np.abs(samples)).max()) or 1
        places, values = outline(samples)
        x = area.right() - (len(samples) - places) / (TRACE_S * preview.rate_hz) * area.width()
        y = area.center().y() - np.clip(values[:, 0] / limit, -1, 1) * area.height() / 2
        painter.setPen(QPen(QColor(ink), 0))
        painter.drawPath(pg.arrayToQPath(x, y, connect="finite"))


def _takes_reference(grouping: Grouping, name: str) -> bool:
    is_brain = name in grouping.used and name in grouping.voltages and not grouping.is_emg(name)
    return is_brain or name in grouping.derived


def _reference_text(derivation: Derivation | None) -> str:
    if derivation is None:
        return "As recorded"
    if len(derivation.minus) > 1:
        return f"Mean of {len(derivation.minus)}"
    return derivation.minus[0] if derivation.minus else "Upside down"


def _with_derived(traces: Floats, grouping: Grouping) -> Floats:
    leads = find_leads(
        grouping.stream.channel_names, [*grouping.derived.values()], grouping.info.channel_names
    )
    return Montage(leads).apply(traces)


def _words(painter: QPainter, area: QRectF, text: str, ink: str) -> None:
    painter.setPen(QColor(ink))
    area = area.adjusted(8, 0, 0, 0)
    metrics = painter.fontMetrics()
    text = metrics.elidedText(one_line(text), Qt.TextElideMode.ElideMiddle, round(area.width()))
    painter.drawText(area, Qt.AlignmentFlag.AlignVCenter, text)


def _box(painter: QPainter, area: QRectF, is_ticked: bool, is_round: bool = False) -> None:
    box = QRectF(area.left() + 10, area.center().y() - _BOX_PX / 2, _BOX_PX, _BOX_PX)
    radius = _BOX_PX / 2 if is_round else 4
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(QPen(QColor(ACCENT if is_ticked else MUTED), 1.3))
    painter.setBrush(QColor(ACCENT if is_ticked else BORDER))
    painter.drawRoundedRect(box, radius, radius)
    if is_ticked:
        painter.setPen(QPen(QColor(BACKGROUND), 2.4))
        painter.drawPolyline([box.topLeft() + QPointF(x, y) for x, y in [(4, 9.5), (7.5, 13), (14, 5.5)]])
