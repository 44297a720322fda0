"""Builds report.html and its tables, and replaces the old ones only when the new ones are complete."""

import base64
import math
import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from rtcfc.report.drawing import as_svg
from rtcfc.run_folder.files import csv_line
from rtcfc.run_folder.publishing import publish

PAGE_NAME = "report.html"
TABLES_FOLDER = "tables"
_TABLE_LINK = re.compile(rf'<a href="{TABLES_FOLDER}/(\w+\.csv)"')
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

_METHODS_PLACE = "<!-- methods -->"
_MAX_OPEN_ROWS = 60

Row = Sequence[object]


class Page:
    """All text is escaped here, so sections never write markup."""

    def __init__(self, scratch: Path, title: str) -> None:
        self._scratch, self._title = scratch, title
        self._opening: list[str] = []
        self._parts = self._opening
        self._sections: list[tuple[str, str, list[str]]] = []
        self._findings: list[str] = []
        self._missing: list[str] = []
        self._tables: list[str] = []
        self._n_figures = 0
        self._methods: dict[str, None] = {}
        self.note = ""
        """Ends the captions from here to the end of the section."""

    def section(self, heading: str, after: str = "", note: str = "") -> None:
        """`after` names the papers that it follows. A section that stays empty is left out."""
        self._parts, self.note = [], note
        self._sections.append((heading, after, self._parts))

    def finding(self, title: str, text: str) -> None:
        """A line for the summary at the top, linked to the present section."""
        link = f'<a href="#section-{len(self._sections)}">{escape(title)}.</a>'
        self._findings.append(f"<li>{link} {escape(text)}</li>")

    def facts(self, facts: dict[str, str]) -> None:
        items = (f"<div><dt>{escape(name)}</dt><dd>{escape(text)}</dd></div>" for name, text in facts.items())
        self._parts.append(f"<dl>{''.join(items)}</dl>")

    def paragraph(self, text: str, title: str = "") -> None:
        self._parts.append(f"<p>{_lead(title)}{escape(text)}</p>")

    def method(self, *sentences: str) -> None:
        """Say how something on the page was done. Each sentence goes into the methods once."""
        self._methods |= dict.fromkeys(filter(None, sentences))

    def place_methods(self) -> None:
        """The methods stand here, with the sentences that later sections add."""
        self._parts.append(_METHODS_PLACE)

    def warn(self, text: str) -> None:
        self._parts.append(f'<p class="warning">{escape(text)}</p>')

    def missing(self, what: str, why: str) -> None:
        """Say what is not shown, and how to get it, in a list at the end."""
        self._missing.append(f"<li>{_lead(what[0].upper() + what[1:])}{escape(why)}</li>")

    def csv(self, name: str, fields: str, rows: Iterable[Row]) -> str:
        """Write a table, and return its name for `figure` or `table` to link to."""
        self._tables.append(f"{name}.csv")
        with (self._scratch / self._tables[-1]).open(
            "w", encoding="utf-8", errors="replace", newline=""
        ) as file:
            file.write(fields + "\n")
            file.writelines(csv_line(map(_plain, row)) for row in rows)
        return self._tables[-1]

    def figure(self, figure: Figure, title: str, caption: str, *tables: str) -> None:
        self._n_figures += 1
        picture = base64.b64encode(as_svg(figure)).decode()
        self._parts.append(
            f'<figure><img alt="{escape(title)}" src="data:image/svg+xml;base64,{picture}">'
            f"<figcaption>{_lead(f'Figure {self._n_figures}. {title}')}{self._caption(caption, tables)}"
            "</figcaption></figure>"
        )

    def table(
        self, title: str, caption: str, headings: Sequence[str], rows: Sequence[Row], *tables: str
    ) -> None:
        """Text stays as it is, numbers get three digits, and no value is a dash."""
        head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
        body = "".join(_row(row, above) for above, row in pairwise([(), *rows]))
        table = (
            f'<div class="table"><table><caption>{_lead(title)}{self._caption(caption, tables)}</caption>'
            f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
        )
        folded = f"<details><summary>{escape(title)} ({len(rows)} rows)</summary>{table}</details>"
        self._parts.append(folded if len(rows) > _MAX_OPEN_ROWS else table)

    def _caption(self, text: str, tables: Iterable[str]) -> str:
        return escape(f"{text} {self.note}".strip()) + _links(tables)

    def publish(self, folder: Path, page_name: str = PAGE_NAME) -> Path:
        """Of what is in tables/, only the last report's files are removed."""
        path, draft = folder / page_name, self._scratch / page_name
        draft.write_text(self._html(), encoding="utf-8", errors="replace")
        previous = _TABLE_LINK.findall(path.read_text("utf-8", "replace")) if path.is_file() else []
        (folder / TABLES_FOLDER).mkdir(exist_ok=True)
        tables = {folder / TABLES_FOLDER / name: self._scratch / name for name in self._tables}
        publish(tables | {path: draft}, [folder / TABLES_FOLDER / name for name in previous])
        return path

    def _html(self) -> str:
        style = files("rtcfc.report").joinpath("templates/page.css").read_text(encoding="utf-8")
        links, sections = [], []
        for number, (heading, after, parts) in enumerate(self._sections, start=1):
            name = f"{number}. {escape(heading)}"
            if parts:
                source = f" <small>after {escape(after)}</small>" if after else ""
                sections += [f'<h2 id="section-{number}">{name}{source}</h2>', *parts]
                links.append(f'<a href="#section-{number}">{name}</a>')
            else:
                links.append(f'<a class="absent" href="#missing">{name}</a>')
        methods = f"<p>{_lead('Methods')}{escape(' '.join(self._methods))}</p>"
        return "\n".join(
            [
                '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
                f"<title>{escape(self._title)}</title><style>{style}</style></head><body>",
                f"<h1>{escape(self._title)}</h1><nav>{' '.join(links)}</nav>",
                *self._opening,
                _list("findings", "In brief", self._findings),
                *(methods if part == _METHODS_PLACE else part for part in sections),
                _list("missing", "Not in this report", self._missing),
                "</body></html>\n",
            ]
        )


def shown(cell: object) -> str:
    value = _plain(cell)
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "–"
    if isinstance(value, float):
        digits = np.format_float_positional(value, 3, fractional=False, trim="-")
        return (f"{value:.0f}" if abs(value) >= 100 else digits if value else "0").replace("-", "−")
    return str(value)


def _plain(cell: object) -> object:
    if isinstance(cell, np.floating):
        return float(f"{cell:.7g}")
    return cell.item() if isinstance(cell, np.generic) else cell


def _row(row: Row, above: Row) -> str:
    """Rows that begin alike form a group, which is named once."""
    cells = [f"<td>{escape(shown(cell))}</td>" for cell in row]
    if above and row[0] == above[0]:
        return f'<tr class="same"><td></td>{"".join(cells[1:])}</tr>'
    return f"<tr>{''.join(cells)}</tr>"


def _list(name: str, heading: str, items: list[str]) -> str:
    return f'<section id="{name}"><h2>{heading}</h2><ul>{"".join(items)}</ul></section>' if items else ""


def _lead(title: str) -> str:
    return f"<strong>{escape(title)}.</strong> " if title else ""


def _links(tables: Iterable[str]) -> str:
    return "".join(f' <a href="{TABLES_FOLDER}/{name}">{name}</a>' for name in tables)
