"""The page mechanism, with a template of its own."""

import re
from xml.etree import ElementTree

import jinja2
import matplotlib.image
import numpy as np
import pytest

from rtcfc.report import drawing, figure_files, pages
from rtcfc.report.tables import Column, duration

NAME = "<b>x</b> $y$"
TEMPLATE = """{% set heading = "Everything" %}
{% call finding("Name") %}It is
  {{ name }}.{% endcall %}
{% call figure(drawn, name, key=true) %}A caption.{% endcall %}
{% call table(rows, "Rows") %}{% if rows.has("empty") %}About the empty column.{% endif %}{% endcall %}
"""
COLUMNS = Column("name", "Name"), Column("seconds", "Time", duration), Column("empty", "Empty"), Column("n")


@pytest.fixture
def publish(tmp_path, monkeypatch):
    loader = jinja2.ChoiceLoader([jinja2.DictLoader({"test.html": TEMPLATE}), pages._TEMPLATES.loader])
    monkeypatch.setattr(pages._TEMPLATES, "loader", loader)
    (tmp_path / "scratch").mkdir()

    def publish(figure_name, n_columns=1):
        with figure_files.style():
            page = pages.Page(tmp_path / "scratch", NAME, name=NAME)
            figure, axes = drawing.grid(1, n_columns)
            axes[0, 0].set_title(NAME)
            rows = page.table("rows", COLUMNS, [("=1+1", 150, np.nan, 77), (NAME, np.nan, None, 78)])
            page.add("test", drawn=page.figure(figure_name, figure), rows=rows)
        return page.publish(tmp_path, "page.html").read_text("utf-8")

    return publish


@pytest.mark.parametrize(("n_columns", "width_mm"), [(1, 85), (2, 174)])
def test_a_figure_is_three_files_at_a_journals_width_with_editable_text(
    publish, tmp_path, n_columns, width_mm
):
    html = publish("../Around: tone", n_columns)
    pdf, svg, png = (tmp_path / link for link in re.findall(r'href="(figures/around_tone\.\w+)"', html))
    width_pt = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf.read_bytes())[1])
    assert width_pt / 72 * 25.4 == pytest.approx(width_mm)
    assert b"/FontFile2" in pdf.read_bytes()
    assert matplotlib.image.imread(png).shape[1] == pytest.approx(width_mm / 25.4 * 300, abs=1)
    texts = list(ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text"))
    assert NAME in [each.text for each in texts]
    assert min(float(re.search(r"([\d.]+)px", each.get("style"))[1]) for each in texts) >= 7


@pytest.mark.usefixtures("no_pictures")
def test_text_is_escaped_and_a_table_shows_only_what_it_holds(publish, tmp_path):
    html = publish("first")
    assert "<b>" not in html
    assert "It is &lt;b&gt;x&lt;/b&gt; $y$." in html
    assert html.index("It is") < html.index("<figure") < html.index("<details")
    assert re.findall("<th>(.*?)</th>", html) == ["Name", "Time"]
    assert re.findall("<td>(.*?)</td>", html)[1::2] == ["2 min 30 s", "–"]
    assert "empty column" not in html
    lines = (tmp_path / "tables/rows.csv").read_text("utf-8").splitlines()
    assert lines[:2] == ["name,seconds,empty,n", "'=1+1,150,,77"]


@pytest.mark.usefixtures("no_pictures")
def test_only_the_last_pages_own_files_are_removed(publish, tmp_path):
    publish("first")
    (tmp_path / "figures/mine.pdf").touch()
    publish("second")
    assert {path.stem for path in (tmp_path / "figures").iterdir()} == {"mine", "second"}
