"""The list of runs. Each has a tick, and cells in which a study's names are typed."""

import html
from enum import IntEnum
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QTableWidget, QTableWidgetItem

from rtcfc.ui.home.listing import RunRow
from rtcfc.ui.window.style import BACKGROUND, BORDER, MUTED, SURFACE, WARNING
from rtcfc.ui.wording import clock, one_line


class Column(IntEnum):
    RUN = 0
    ANIMAL = 1
    BEGAN = 2
    LENGTH = 3
    CONDITION = 4
    GROUP = 5
    DONE = 6
    WARNINGS = 7


_WIDTHS_PX = (270, 90, 160, 80, 130, 90, 135)
_LABELS: dict[int, str] = {Column.ANIMAL: "animal", Column.CONDITION: "condition", Column.GROUP: "group"}
_PATH_ROLE = Qt.ItemDataRole.UserRole
_SORT_ROLE = Qt.ItemDataRole.UserRole + 1


class _Cell(QTableWidgetItem):
    def __lt__(self, other: QTableWidgetItem) -> bool:
        """A length of 10:00:00 comes after one of 9:00:00."""
        return (self.data(_SORT_ROLE) or 0, self.text()) < (other.data(_SORT_ROLE) or 0, other.text())


class RunTable(QTableWidget):
    changed = Signal()
    failed = Signal(str)

    def __init__(self, folder: Path) -> None:
        super().__init__(0, len(Column))
        self._folder = folder
        self._rows: dict[str, RunRow] = {}
        self._has_listed = False
        self.setHorizontalHeaderLabels([column.name.capitalize() for column in Column])
        self.setEditTriggers(QTableWidget.EditTrigger.AnyKeyPressed | QTableWidget.EditTrigger.DoubleClicked)
        self.setFrameShape(QTableWidget.Shape.NoFrame)
        self.setWordWrap(False)
        self.setStyleSheet(f"QTableWidget {{ gridline-color: {BORDER} }}")
        self.verticalHeader().hide()
        header = self.horizontalHeader()
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
        header.setStretchLastSection(True)
        header.setStyleSheet(
            f"QHeaderView::section {{ background: {SURFACE}; color: {MUTED}; border: 0; padding: 6px 4px }}"
        )
        header.setSectionsClickable(True)
        header.sectionPressed.disconnect()  # It would select the column.
        header.sectionClicked.connect(self._sort)
        self._sorting = Column.BEGAN.value, Qt.SortOrder.DescendingOrder
        for column, width_px in enumerate(_WIDTHS_PX):
            self.setColumnWidth(column, width_px)
        self.itemChanged.connect(self._take_edit)

    @property
    def ticked(self) -> list[RunRow]:
        """In the order of their folders."""
        cells = (self._cell(place, Column.RUN) for place in range(self.rowCount()))
        paths = {cell.data(_PATH_ROLE) for cell in cells if cell.checkState() == Qt.CheckState.Checked}
        return [row for path, row in self._rows.items() if path in paths]

    def row_at(self, place: int) -> RunRow:
        return self._rows[self._cell(place, Column.RUN).data(_PATH_ROLE)]

    def show_rows(self, rows: list[RunRow]) -> None:
        """Ticks stay. A run that is new to the list is ticked, since that is what one works on next."""
        ticked = {str(row.path) for row in self.ticked}
        if self._has_listed:
            ticked |= {str(row.path) for row in rows} - self._rows.keys()
        self._rows = {str(row.path): row for row in rows}
        self._has_listed = True
        self.blockSignals(True)
        self.setRowCount(len(rows))
        for place, row in enumerate(rows):
            self._fill(place, row, is_ticked=str(row.path) in ticked)
        self.sortItems(*self._sorting)
        self.blockSignals(False)
        self.changed.emit()

    def tick_all(self, is_ticked: bool) -> None:
        self.clearSelection()
        for place in range(self.rowCount()):
            self._cell(place, Column.RUN).setCheckState(_check_state(is_ticked))

    def _cell(self, place: int, column: int) -> QTableWidgetItem:
        cell = self.item(place, column)
        assert cell is not None
        return cell

    def _fill(self, place: int, row: RunRow, is_ticked: bool) -> None:
        folder = row.path.relative_to(self._folder).as_posix().removeprefix("runs/")
        texts: dict[int, str] = {
            Column.RUN: row.path.name if folder == "." else folder,
            Column.BEGAN: f"{row.began_at:%a %Y-%m-%d %H:%M}" if row.began_at else "",
            Column.LENGTH: clock(row.duration_s),
            Column.DONE: row.work_done,
            Column.WARNINGS: f"⚠ {len(row.warnings)}: {row.warnings[0]}" if row.warnings else "",
        }
        texts |= {column: row.labels[name] for column, name in _LABELS.items()}
        cells = {column: _Cell(one_line(text)) for column, text in texts.items()}
        for column, cell in cells.items():
            if column in _LABELS:
                cell.setBackground(QColor(BACKGROUND))
            else:
                cell.setFlags(cell.flags() & ~Qt.ItemFlag.ItemIsEditable)
        cells[Column.RUN].setData(_PATH_ROLE, str(row.path))
        cells[Column.RUN].setCheckState(_check_state(is_ticked))
        cells[Column.RUN].setToolTip(f"<p>{html.escape(str(row.path))}</p>")
        cells[Column.BEGAN].setData(_SORT_ROLE, row.began_at.timestamp() if row.began_at else 0)
        cells[Column.LENGTH].setData(_SORT_ROLE, row.duration_s)
        cells[Column.WARNINGS].setForeground(QColor(WARNING))
        for column, cell in cells.items():
            self.setItem(place, column, cell)

    def _sort(self, column: int) -> None:
        ascending = column, Qt.SortOrder.AscendingOrder
        self._sorting = (column, Qt.SortOrder.DescendingOrder) if self._sorting == ascending else ascending
        self.sortItems(*self._sorting)

    def _take_edit(self, edited: QTableWidgetItem) -> None:
        """What is typed or ticked in one of several selected cells holds for all those of its column."""
        column = edited.column()
        text = " ".join(edited.text().split())
        selected = [cell for cell in self.selectedItems() if cell.column() == column]
        self.blockSignals(True)
        error_text = ""
        for cell in selected if edited.isSelected() else [edited]:
            if column == Column.RUN:
                cell.setCheckState(edited.checkState())
                continue
            cell.setText(text)
            row = self.row_at(cell.row())
            try:
                row.set_label(_LABELS[column], text)
            except OSError as error:
                error_text = f"That name cannot be kept in {row.path}: {error.strerror}."
        self.blockSignals(False)
        if error_text:
            self.failed.emit(error_text)
        self.changed.emit()


def _check_state(is_ticked: bool) -> Qt.CheckState:
    return Qt.CheckState.Checked if is_ticked else Qt.CheckState.Unchecked
