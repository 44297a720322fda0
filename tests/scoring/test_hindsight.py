import numpy as np
import pytest
from typer.testing import CliRunner

from rtcfc.cli import app
from rtcfc.cli.rescore import rescore
from rtcfc.run_folder import open_run
from rtcfc.scoring.chosen import chosen_scoring, rests_on_coupling
from rtcfc.scoring.hindsight import hindsight
from rtcfc_streams.simulator import simulate_animal
from tools.kit.sleep_scoring import awake, chen, measured, tucci
from tools.kit.support import read_csv


def test_agrees_with_a_scored_day_better_than_live_scoring_does():
    hours = tucci().between(0, 4 * 3600)
    assert hours.scores(hours.with_hindsight()).agreement > hours.scores(hours.live()[0]).agreement


@pytest.mark.parametrize("name", ["acq1", "acq2"])
def test_real_sleep(name):
    """Model-labelled."""
    assert chen(name).scores(chen(name).with_hindsight()).agreement >= 0.95


@pytest.mark.parametrize("name", ["tsukuba", "misleep", "ani_2.NAc"])
def test_finds_no_sleep_in_waking(name):
    assert not {"nrem", "rem"} & set(awake(name).with_hindsight())


def test_rem_still_needs_sleep_before_it():
    bouts = [("active_wake", 60), ("nrem", 90), ("rem", 40), ("active_wake", 70), ("rem", 40)]
    states = measured(simulate_animal(1, bouts).read()[::4, [0, 3]], 250, "wake").with_hindsight()
    assert np.flatnonzero(states == "rem")[[0, -1]] == pytest.approx([150, 189], abs=2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_known", [0, 1, 2, 5, 13])
def test_a_run_of_a_few_seconds_is_scored(n_known):
    features = chen("acq1").features[: n_known + 1]
    assert (hindsight(features, 30) >= 0).sum() == n_known


def test_rescore_needs_no_signal_and_has_no_delay(tmp_path):
    animal = simulate_animal(0, [("nrem", 100), ("rem", 50), ("active_wake", 40)])
    night, run = tmp_path / "night.npy", tmp_path / "run"
    np.save(night, animal.read()[:, [0, 3]])
    arguments = ["analyze", str(night), "--rate", "1000", "--emg", "1", "--out", str(run)]
    CliRunner().invoke(app, arguments, catch_exceptions=False)
    night.unlink()
    for origin in "hindsight", "hindsight_no_mi":
        rescore(run, without_coupling=origin != "hindsight")
        rows = read_csv(run / "hypnogram.csv")
        sleep = [row for row in rows if row["state"] in ("nrem", "rem")]
        assert [row["state"] for row in sleep] == ["nrem", "rem"]
        assert [float(row["end_s"]) for row in sleep] == pytest.approx([100, 150], abs=2)
        assert chosen_scoring(open_run(run)).origin == origin
        assert rests_on_coupling(open_run(run), origin) == (origin == "hindsight")
