import json

import numpy as np
import pytest

from rtcfc.cli.info import info
from rtcfc_streams import InputError
from tools.kit import writers


def test_json_has_the_facts(tmp_path, capsys):
    info(writers.plexon(tmp_path, writers.counts(6000), pause=(4, 3)), as_json=True)
    facts = json.loads(capsys.readouterr().out)
    assert (facts["format"], facts["rate_hz"], facts["n_channels"]) == ("Plexon", 1000, 2)
    assert (facts["channel_names"], facts["units"]) == (["FP01", "FP02"], ["µV", "µV"])
    assert (facts["n_samples"], facts["duration_s"], facts["began_at"]) == (6000, 9, "2020-01-01T00:00:00")
    assert facts["gaps"] == [{"time_s": 4, "duration_s": 3, "index": 4000, "n_missing": 3000}]
    assert facts["markers"] == [{"time_s": 1.5, "text": "lever"}]


def test_names_stay_text_and_a_missing_rate_is_asked_for(tmp_path, capsys):
    np.savez(tmp_path / "a.npz", lfp=writers.counts(500), labels=["[red]a", "b\x1b[2J"])
    with pytest.raises(InputError, match="--rate"):
        info(tmp_path / "a.npz")
    info(tmp_path / "a.npz", rate=250)
    shown = capsys.readouterr().out
    assert "[red]a" in shown
    assert "\x1b" not in shown
    assert "2.000 s" in shown
