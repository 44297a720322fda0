import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel

from rtcfc import Config, load_config
from rtcfc_streams import InputError
from tools.kit.support import ROOT, run_rtcfc

TEMPLATE = (ROOT / "rtcfc" / "template.toml").read_text(encoding="utf-8")


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "rig.toml"
    path.write_bytes(text.encode(encoding))
    return load_config(path)


def test_init_writes_the_defaults_and_overwrites_nothing(tmp_path):
    run_rtcfc("init", cwd=tmp_path)
    assert load_config(tmp_path / "rtcfc.toml") == Config()
    assert "already exists" in run_rtcfc("init", cwd=tmp_path, expect=2).stderr


def test_the_template_shows_every_key_and_each_works(tmp_path):
    text = re.sub(r"^# ", "", TEMPLATE, flags=re.MULTILINE)
    config, tables = load(tmp_path, text), tomllib.loads(text)
    assert {*tables, "yoked_to"} == set(Config.model_fields)
    for name, value in config:
        if isinstance(value, BaseModel):
            assert set(tables[name]) == set(type(value).model_fields), name


def test_configured_pairs_join_the_default_ones(tmp_path):
    config = load(tmp_path, "[pairs.theta_gamma]\nphase_hz = [5, 10]\n[pairs.delta_hfo]\n")
    assert list(config.pairs) == ["theta_gamma", "theta_hfo", "delta_hfo"]
    assert config.pairs["theta_gamma"].phase_hz == (5, 10)
    assert config.pairs["theta_gamma"].amplitude_hz == (60, 100)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_as_editors_save_it(tmp_path, encoding, newline):
    config = load(tmp_path, newline.join(['rig = "Büro"  # µV', "", "window_s\u00a0= 5", ""]), encoding)
    assert (config.rig, config.window_s) == ("Büro", 5)


@pytest.mark.parametrize("typed", [r'"C:\new\tab.json"', r"'C:\new\tab.json'", r'"C:\\new\\tab.json"'])
def test_windows_paths_keep_their_backslashes(tmp_path, typed):
    assert str(load(tmp_path, f"[states]\nmodel = {typed}").states.model).endswith(r"C:\new\tab.json")


def test_paths_start_from_the_configuration(tmp_path):
    assert load(tmp_path, "[states]\nmodel = 'a.json'").states.model == tmp_path / "a.json"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("windows_s = 5", "Did you mean 'window_s'"),
        ("[pairs.theta_gamma]\namplitude = [1, 2]", "Did you mean 'amplitude_hz'"),
        ("[pairs.theta_gama]", "Did you mean 'theta_gamma'"),
        (
            "[pairs.x]\nphase_hz = [12, 6]\namplitude_hz = [60, 100]",
            r"pairs.x.phase_hz: \[12, 6\] is not a band",
        ),
        ("[pairs.x]\nphase_hz = [60, 100]\namplitude_hz = [6, 12]", "swapped"),
        ("window_s = 0.5", "fewer than 5 cycles"),
        ("window_s = 1e9", "window_s: should be less than or equal to 600"),
        ("window_s = nan", "window_s"),
        ("hop_s = 0.3", "does not divide a second"),
        ("hop_s = 0,1", "decimals with a point"),
        ("rig = mouse", "in quotes"),
        ("rig = “mouse”", "straight quotes"),
        ("mask_artefacts = False", "lower case"),
        ("[mqtt]\nurl = 'mqtt://me:hunter2@host'", "^(?!.*hunter2).*password"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


@given(at=st.integers(0, len(TEMPLATE)), n_cut=st.integers(0, 30), junk=st.text(max_size=6))
def test_a_damaged_file_loads_or_is_refused(tmp_path, at, n_cut, junk):
    try:
        assert isinstance(load(tmp_path, TEMPLATE[:at] + junk + TEMPLATE[at + n_cut :]), Config)
    except InputError as error:
        assert "rig.toml" in str(error)  # noqa: PT017
