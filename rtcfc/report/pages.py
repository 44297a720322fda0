"""Builds an HTML page from templates, with the files of its figures and tables.

Python computes, draws and writes tables. All prose is in `templates/`, which escapes every value.
`templates/parts.html` lists what a template can call.
"""

import base64
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from rtcfc.palette import band_name, pair_name, state_name
from rtcfc.report import figure_files
from rtcfc.report.figure_files import COLUMN_WIDTH_IN, FIGURES_FOLDER, FORMATS
from rtcfc.report.tables import Column, Row, Table, duration, has_value, p_text, percent, shown, write_csv
from rtcfc.run_folder.publishing import publish
from rtcfc_streams.text import listed

TABLES_FOLDER = "tables"
_FILE_LINK = re.compile(rf'<a href="((?:{TABLES_FOLDER}|{FIGURES_FOLDER})/\w+\.\w+)"')

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("rtcfc.report"), autoescape=True, undefined=jinja2.StrictUndefined
)
_FILTERS = shown, duration, percent, p_text, band_name, pair_name, state_name, listed
_TEMPLATES.filters.update({each.__name__: each for each in _FILTERS}, g="{:g}".format)
_TEMPLATES.tests["known"] = has_value


@dataclass(frozen=True)
class SavedFigure:
    """A figure that has been written to its files, for a template to show."""

    name: str
    svg_base64: str
    is_narrow: bool
    tables: Sequence[str]
    """The files that hold its numbers."""


class Page:
    """Gathers a page in `scratch`. `shared` values are given to every template."""

    def __init__(self, scratch: Path, title: str, **shared: Any) -> None:
        self.title = title
        self.facts: dict[str, str] = {}
        """What was recorded, for the box at the top."""
        self.warnings: list[str] = []
        self.tables: set[str] = set()
        """The names of those written so far, and of any step without one, for the methods to go by."""
        self._scratch, self._shared = scratch, shared
        self._files: list[str] = []
        self._sections: dict[str, list[Markup]] = {}
        self._places: dict[str, list[Markup]] = {"findings": [], "key": [], "missing": [], "end": []}
        for folder in TABLES_FOLDER, FIGURES_FOLDER:
            (scratch / folder).mkdir(exist_ok=True)

    def csv(self, name: str, fields: str, rows: Iterable[Row]) -> str:
        """Writes a table that is not shown, and returns its file for a figure to link to."""
        file = f"{TABLES_FOLDER}/{name}.csv"
        write_csv(self._scratch / file, fields, rows)
        self._files.append(file)
        self.tables.add(name)
        return file

    def table(self, name: str, columns: Sequence[Column], rows: Iterable[Row]) -> Table:
        """Writes a table that a template will show. One without rows gets no file."""
        cells = list(rows)
        file = self.csv(name, ",".join(column.field for column in columns), cells) if cells else ""
        return Table.of(file, columns, cells)

    def figure(self, name: str, figure: Figure, *tables: str) -> SavedFigure:
        """Writes a figure's files. `name` may hold a user's text, which is made fit for a file."""
        name = stem = figure_files.file_stem(name)
        number = 1
        while f"{FIGURES_FOLDER}/{name}.svg" in self._files:
            number += 1
            name = f"{stem}_{number}"
        folder = self._scratch / FIGURES_FOLDER
        figure_files.save_figure(figure, folder, name)
        self._files += [f"{FIGURES_FOLDER}/{name}.{suffix}" for suffix in FORMATS]
        svg_base64 = base64.b64encode((folder / f"{name}.svg").read_bytes()).decode()
        is_narrow = figure.get_figwidth() <= COLUMN_WIDTH_IN
        figure.clear()
        return SavedFigure(name, svg_base64, is_narrow, tables)

    def add(self, template: str, **values: Any) -> None:
        """Renders a template into the folded section that its `heading` names, if it sets one."""
        parts = _TEMPLATES.get_template("parts.html").make_module({"place": self._place, "formats": FORMATS})
        macros = {name: macro for name, macro in vars(parts).items() if not name.startswith("_")}
        context = macros | self._shared | values | {"tables": self.tables, "place": self._place}
        rendered = _TEMPLATES.get_template(f"{template}.html").make_module(context)
        if body := _unwrapped(str(rendered)):
            self._sections.setdefault(vars(rendered)["heading"], []).append(body)

    def _place(self, where: str, caller: Callable[[], str]) -> str:
        """Moves a part of a template out of its section, to another place on the page."""
        self._places[where].append(_unwrapped(caller()))
        return ""

    def publish(self, folder: Path, page_name: str) -> Path:
        """Replaces the last page and the files that it linked to, all together or not at all."""
        html = _TEMPLATES.get_template("page.html").render(page=self, sections=self._sections, **self._places)
        (self._scratch / page_name).write_text(html, encoding="utf-8", errors="replace")
        path = folder / page_name
        outdated = _FILE_LINK.findall(path.read_text("utf-8", "replace")) if path.is_file() else []
        drafts = {folder / file: self._scratch / file for file in [*self._files, page_name]}
        for file in drafts:
            file.parent.mkdir(exist_ok=True)
        publish(drafts, [folder / file for file in outdated])
        return path


def _unwrapped(html: str) -> Markup:
    """Joins the lines of a rendered template, so that a sentence in the page's source is unbroken."""
    return Markup(re.sub(r"\s*\n\s*", " ", html).strip())
