"""Makes runs and their reports in this process, and reads a report as a browser and a spreadsheet would."""

import base64
import contextlib
import re
from html.parser import HTMLParser
from unittest import mock
from xml.etree import ElementTree

import numpy as np

from rtcfc import Config, Engine
from rtcfc.cli import common
from rtcfc.report import writer
from rtcfc.run_folder.writer import RunWriter
from rtcfc_streams import ArrayRecording, StreamInfo
from rtcfc_streams.readers.recorded import SignalWriter
from tools.kit.support import read_csv


def save(folder, samples, names=("CA1",), rate_hz=1000, units=None, native_rates_hz=(), **timing):
    """A source file that can hold gaps and markers."""
    info = StreamInfo("test", rate_hz, names, units or ("µV",) * len(names), native_rates_hz)
    with contextlib.closing(SignalWriter(folder, info)) as file:
        for chunk in ArrayRecording(np.asarray(samples, np.float32), info, **timing).chunks():
            file.append(chunk)
    return folder


def analyze(source, run, record=False, stop_s=np.inf, **settings):
    config = Config(**settings)
    recording, origin = common.open_file(source, config)
    engine = Engine(recording.info, config)
    with contextlib.closing(RunWriter(run, config, origin, None, record=record)) as folder:
        for chunk in recording.chunks():
            if engine.time_s < stop_s:
                folder.add(engine.process(chunk))
        folder.add(engine.finish())
    return run


def report(run, *sections, **options):
    """With only the named sections, if any are named."""
    warnings = []
    with mock.patch.object(writer, "SECTIONS", sections or writer.SECTIONS):
        writer.write_report(run, warn=warnings.append, **options)
    return Report(run, warnings)


class Report(HTMLParser):
    def __init__(self, run, warnings=()):
        super().__init__()
        self.run, self.warnings = run, warnings
        self.text, self.tags, self.links, self.figures = "", set(), [], {}
        self.html = (run / "report.html").read_text("utf-8")
        self.feed(self.html)
        self.text = " ".join(self.text.split())
        self.sections = re.findall('<details class="section"><summary>(.*?)</summary>', self.html)
        self.findings = self.text.partition("Findings")[2].partition("PDF SVG PNG")[0].partition("Details")[0]
        self.missing = self.text.partition("Not in this report")[2].partition("Methods")[0]
        self.methods = self.text.partition("Methods.")[2].partition("References.")[0]

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        attributes = dict(attrs)
        if tag == "img":
            self.figures[attributes["alt"]] = base64.b64decode(attributes["src"].partition("base64,")[2])
        else:
            self.links += [attributes[key] for key in ("href", "src") if key in attributes]

    def handle_data(self, data):
        self.text += data

    def words_in(self, figure):
        svg = ElementTree.fromstring(self.figures[figure])
        return [each.text for each in svg.iter("{http://www.w3.org/2000/svg}text")]

    def rows(self, table, **where):
        rows = read_csv(self.run / "tables" / f"{table}.csv")
        return [row for row in rows if where.items() <= row.items()]

    def column(self, table, field, **where):
        return np.array([float(row[field] or "nan") for row in self.rows(table, **where)])

    def value(self, table, field, **where):
        (value,) = self.column(table, field, **where)
        return value

    def largest(self, table, field, **where):
        return self.rows(table, **where)[np.nanargmax(self.column(table, field, **where))]
