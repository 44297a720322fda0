import csv
import json
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtcfc import Config
from rtcfc.events import Alert
from rtcfc.run_folder import open_run
from rtcfc.run_folder.files import cell_text, csv_line
from rtcfc.run_folder.writer import RunWriter
from rtcfc_streams import InputError
from tools.kit.harness import coupled, run_engine
from tools.kit.support import read_csv

NAMES = ("=1+1", 'a,"b"\nµ')
FILES = ["run.json", "summary.json", "coupling.csv", "states.csv", "synchrony.csv", "events.jsonl"]


def write(path, events):
    writer = RunWriter(path, Config(), {}, None)
    writer.add(events)
    writer.close()
    return path


@pytest.fixture(scope="module")
def events():
    return run_engine(np.c_[coupled(13), coupled(13, seed=1)], names=NAMES)


@pytest.fixture(scope="module")
def run(tmp_path_factory, events):
    return write(tmp_path_factory.mktemp("runs") / "run", events)


def read_all(path):
    run = open_run(path)
    return [
        *(list(run.rows(table)) for table in ("coupling", "states", "synchrony")),
        list(run.events()),
        run.summary(),
    ]


def test_names_stay_text_in_a_spreadsheet_and_come_back_whole(run):
    assert read_csv(run / "coupling.csv")[0]["channel"] == "'=1+1"
    assert {row["channel"] for row in open_run(run).rows("coupling")} == set(NAMES)
    assert {(row["channel"], row["other_channel"]) for row in open_run(run).rows("synchrony")} == {NAMES}
    assert open_run(run).layout.channels == NAMES


@given(st.text(st.characters(exclude_characters="\0", exclude_categories=["Cs"])))
def test_any_text_survives_a_cell(text):
    [[cell, _]] = csv.reader([csv_line([text, 1])])
    assert cell_text(cell) == text
    assert not cell.startswith(("=", "+", "-", "@"))


def test_a_wrong_rate_from_the_start_leaves_no_pooled_value(tmp_path, events):
    path = write(tmp_path / "run", [*events, Alert(13, "rate_mismatch", "625 Hz arrive.")])
    assert {row["mi"] for row in open_run(path).summary()} == {None}
    assert "625 Hz" in json.loads((path / "summary.json").read_text())["warnings"][0]


def test_a_line_cut_short_by_a_crash_is_left_out(run, tmp_path):
    copy = shutil.copytree(run, tmp_path / "copy")
    for name in FILES[2:]:
        (copy / name).write_bytes((run / name).read_bytes() + b"13.0,1")
    assert read_all(copy) == read_all(run)


def test_a_newer_format_asks_for_an_update(run, tmp_path):
    copy = shutil.copytree(run, tmp_path / "copy")
    (copy / "run.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match="Update rtcfc"):
        open_run(copy)


@settings(max_examples=40)
@given(
    name=st.sampled_from(FILES),
    at=st.floats(0, 1),
    n_cut=st.sampled_from([0, 1, 7, 10**6]),
    junk=st.binary(max_size=4),
)
def test_a_damaged_run_opens_or_is_refused_by_name(run, tmp_path, name, at, n_cut, junk):
    copy = shutil.copytree(run, tmp_path / "copy", dirs_exist_ok=True)
    content = (run / name).read_bytes()
    start = int(at * len(content))
    (copy / name).write_bytes(content[:start] + junk + content[start + n_cut :])
    try:
        assert len(read_all(copy)) == 5
    except InputError as error:
        assert name in str(error) or "newer" in str(error)  # noqa: PT017
