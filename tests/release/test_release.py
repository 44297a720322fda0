"""Holds this commit to each release. A numbered folder was written by that release, from the simulator.

Never edit one: if a test here fails, a user's program or stored data would fail too.
"""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import rtcfc
from tools.kit.support import read_csv, read_events, run_rtcfc
from tools.public_interface import FACTS

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "release"))


def is_part(old, new):
    """Whether all that `old` says is also in `new`."""
    if isinstance(old, dict):
        return all(key in new and is_part(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_part, old, new))
    return new in (old, [old])


@pytest.mark.parametrize("part", FACTS)
def test_the_interface_has_only_grown(part):
    facts = set(FACTS[part]())
    for release in RELEASES:
        promised = json.loads((release / "interface.json").read_text(encoding="utf-8"))[part]
        assert promised
        assert sorted(set(promised) - facts) == [], release.name


@pytest.mark.parametrize("name", ["rig.toml", "template.toml"])
def test_a_configuration_keeps_its_meaning(release, name):
    typed = tomllib.loads((release / name).read_text(encoding="utf-8"))
    assert is_part(typed, rtcfc.load_config(release / name).model_dump(mode="json"))


def test_a_run_opens_whole(release):
    folder = release / "run"
    run = rtcfc.open_run(folder)
    for table in {"coupling", "states", "triggers", "synchrony"} & {path.stem for path in folder.iterdir()}:
        stored, rows = read_csv(folder / f"{table}.csv"), list(run.rows(table))
        assert len(rows) == len(stored) > 0
        for cells, row in zip(stored, rows, strict=True):
            for key, cell in cells.items():
                assert row[key] in (cell, None) if not cell else row[key] == type(row[key])(cell)
    assert is_part(read_events(folder), list(run.events()))
    assert is_part(json.loads((folder / "summary.json").read_bytes())["coupling"], run.summary())
    stored_config = json.loads((folder / "run.json").read_bytes())["config"]
    del stored_config["states"]["model"]  # a path, which Windows writes otherwise
    assert is_part(stored_config, run.config.model_dump(mode="json"))


def test_a_recorded_signal_opens_whole(release):
    chunks = list(rtcfc.open_run(release / "run").recording().chunks())
    stored = np.fromfile(release / "run" / "signal" / "samples.f32", "<f4")
    np.testing.assert_array_equal(np.concatenate([chunk.samples for chunk in chunks]).ravel(), stored)
    assert [marker.text for chunk in chunks for marker in chunk.markers] == ["lights off"]


def test_a_model_and_a_signal_give_the_results_that_they_gave(release):
    options = ["--config", release / "rig.toml", "--model", release / "model.json"]
    run_rtcfc("analyze", release / "run" / "signal", *options, "--out", release / "again")
    then, now = rtcfc.open_run(release / "run"), rtcfc.open_run(release / "again")
    assert now.summary()[0]["mi"] == pytest.approx(then.summary()[0]["mi"], rel=0.02)
    states = zip(then.rows("states"), now.rows("states"), strict=True)
    assert np.mean([old["state"] == new["state"] for old, new in states]) > 0.85
    assert len(list(now.rows("triggers"))) == len(list(then.rows("triggers")))


def test_a_run_gets_its_report_and_stays_as_it_was(release):
    stored = {path: path.read_bytes() for path in (release / "run").rglob("*") if path.is_file()}
    run_rtcfc("report", release / "run")
    assert "Parietal" in (release / "run" / "report.html").read_text(encoding="utf-8")
    assert {path: path.read_bytes() for path in stored} == stored
