"""With this folder on PYTHONPATH, each of rtcfc's windows writes down what it shows, and where."""

import json
import os
import sys
from pathlib import Path


def controls_of(widget):
    """The name of each thing in `widget` that can be clicked, the widget that shows it, and its area."""
    from PySide6 import QtWidgets

    from rtcfc.ui.home.run_table import Column as RunColumn
    from rtcfc.ui.setup.channel_table import ChannelTable, Column

    if widget.accessibleName():
        yield widget.accessibleName(), widget, widget.rect().adjusted(0, 0, -widget.width() // 2, 0)
    elif isinstance(widget, QtWidgets.QAbstractButton):
        yield widget.text().replace("&", ""), widget, widget.rect()
    elif isinstance(widget, QtWidgets.QTabBar):
        for index in filter(widget.isTabEnabled, range(widget.count())):
            yield widget.tabText(index), widget, widget.tabRect(index)
    elif isinstance(widget, QtWidgets.QMenu):
        for number, action in enumerate(widget.actions(), 1):
            yield f"menu {number}", widget, widget.actionGeometry(action)
    elif isinstance(widget, QtWidgets.QAbstractItemView):
        model = widget.model()
        for row in range(model.rowCount()):
            if isinstance(widget, ChannelTable):
                names = {each: f"{each.name} {widget.grouping.info.channel_names[row]}" for each in Column}
            elif isinstance(widget, QtWidgets.QTableWidget):
                names = {each: f"{each.name} {row + 1}" for each in RunColumn}
            else:
                names = {0: model.index(row, 0).data()}
            for column, name in names.items():
                yield name, widget.viewport(), widget.visualRect(model.index(row, column))


def texts_of(widget):
    from PySide6 import QtWidgets

    from rtcfc.ui.setup.channel_table import ChannelTable

    if isinstance(widget, QtWidgets.QLabel | QtWidgets.QLineEdit):
        yield widget.text()
    elif isinstance(widget, QtWidgets.QPlainTextEdit):
        yield widget.toPlainText()
    elif isinstance(widget, ChannelTable) and widget.grouping:
        for row, name in enumerate(widget.grouping.info.channel_names):
            yield f"{name}: {widget.verdict(row)[0]}"


def reveal(app, path):
    places, texts = {}, []
    for widget in app.allWidgets():
        if widget.isVisible():
            texts += texts_of(widget)
        if widget.isVisible() and widget.isEnabled():
            for name, shown_by, area in controls_of(widget):
                places[name] = int(widget.window().winId()), *shown_by.mapToGlobal(area.center()).toTuple()
    path.with_suffix(".tmp").write_text(json.dumps({"places": places, "texts": texts}))
    path.with_suffix(".tmp").replace(path)
    wish = path.with_name("picture")
    if wish.exists() and (window := app.activeWindow()):
        window.grab().save(wish.read_text())
        wish.unlink()


def reveal_when_qt_starts():
    from PySide6.QtCore import QTimer

    from rtcfc.ui.window import style

    application = style.application

    def revealing_application():
        app = application()
        timer = QTimer(app, interval=200)
        timer.timeout.connect(lambda: reveal(app, Path(os.environ["SEEN_FOLDER"], f"{os.getpid()}.json")))
        timer.start()
        return app

    style.application = revealing_application


if any(word == "review" or (word.startswith("rtcfc.") and "window" in word) for word in sys.orig_argv):
    reveal_when_qt_starts()
