import json
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

from rtcfc.cli import app
from rtcfc.run_folder import open_run
from rtcfc_streams import InputError
from tools.kit.harness import coupled
from tools.kit.reference import PUBLISHED, degrees_apart
from tools.kit.support import data_path, read_csv, read_events, run_rtcfc, running_rtcfc, wait_for


def analyze(*arguments):
    app(["analyze", *map(str, arguments)], standalone_mode=False)


def test_analyze_writes_the_published_values(tmp_path):
    run = tmp_path / "run"
    analyze(data_path("tort/LFP_HG_HFO.mat"), "--rate", 1000, "--out", run)
    summary = json.loads((run / "summary.json").read_text())["coupling"]
    whole = {(row["channel"], row["pair"]): row for row in summary if row["state"] == "all"}
    assert set(whole) == set(PUBLISHED)
    for key, (mi, phase_deg) in PUBLISHED.items():
        assert whole[key]["mi"] == pytest.approx(mi, rel=0.01)
        assert degrees_apart(whole[key]["preferred_phase_deg"], phase_deg) < 2
        by_state = [row["seconds"] for row in summary if (row["channel"], row["pair"]) == key]
        assert sum(by_state) == pytest.approx(2 * whole[key]["seconds"], abs=0.1)

    header = "time_s,channel,phase_channel,pair,mi,preferred_phase_deg,p_value,valid_fraction"
    assert (run / "coupling.csv").read_text().startswith(header)
    assert (run / "states.csv").read_text().startswith("time_s,state,confidence,")
    assert (
        run / "triggers.csv"
    ).read_text() == "id,rule,time_s,target_phase_deg,achieved_phase_deg,outcome\n"
    assert all((row["mi"] == "") == (float(row["time_s"]) < 11) for row in read_csv(run / "coupling.csv"))
    assert [float(row["time_s"]) for row in read_csv(run / "states.csv")] == list(range(1, 301))
    ids = [alert["id"] for alert in read_events(run, "alert")]
    assert ids == list(range(1, len(ids) + 1))
    assert open_run(run).config.rate_hz == 1000
    assert open_run(run).recording().n_samples == 300_000


@pytest.fixture
def recording(tmp_path):
    np.save(tmp_path / "lfp.npy", coupled(15))
    return tmp_path / "lfp.npy"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--rate"),
        (["--rate", 1000, "--channels", "CA1"], "no channel 'CA1'"),
        (["--rate", 1000, "--window", 0.2], "cycles"),
        (["--rate", 1000, "--config", "absent.toml"], "absent.toml"),
    ],
)
def test_bad_input_is_named_and_leaves_no_folder(recording, tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        analyze(recording, "--out", tmp_path / "run", *arguments)
    assert not (tmp_path / "run").exists()


def test_a_run_is_never_overwritten(recording, tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "coupling.csv").write_text("precious")
    done = run_rtcfc("analyze", recording, "--rate", 1000, "--out", tmp_path / "run", expect=2)
    assert "never overwrites" in done.stderr
    assert (tmp_path / "run" / "coupling.csv").read_text() == "precious"


def test_an_option_overrides_the_file(recording, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.toml").write_text("window_s = 8\nrate_hz = 1000\nrig = 'a/b'")
    analyze(recording, "--config", "rig.toml", "--window", 4)
    [run] = (tmp_path / "runs").iterdir()
    assert (open_run(run).config.window_s, open_run(run).config.rig) == (4, "a/b")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_leaves_a_whole_run_folder(tmp_path):
    np.save(tmp_path / "long.npy", np.tile(coupled(60).astype(np.float32), 120))
    run = tmp_path / "run"
    with running_rtcfc("analyze", tmp_path / "long.npy", "--rate", 1000, "--out", run) as process:
        wait_for(lambda: len(read_csv(run / "states.csv")) > 20)
        process.send_signal(signal.SIGINT)
        assert process.wait(20) == 130
    last_s = list(open_run(run).rows("coupling"))[-1]["time_s"]
    assert last_s < 7000
    assert open_run(run).summary()[0]["seconds"] == last_s + 1


def test_help_loads_nothing_heavy():
    script = "import sys, rtcfc.cli; print({'numpy', 'pydantic', 'pylsl', 'PySide6'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.skipif(
    len(psutil.Process().cpu_affinity()) < 2 if sys.platform == "linux" else False, reason="one core"
)
@pytest.mark.parametrize("victim", ["parent", "child"])
def test_when_one_of_two_processes_is_killed_the_other_closes_its_run_and_ends(tmp_path, victim):
    x = np.tile(coupled(60).astype(np.float32), 60)
    np.savez(tmp_path / "two.npz", a=x, b=x[::-1])
    (tmp_path / "rig.toml").write_text(
        "".join(f'[[animals]]\nname = "{n}"\nchannels = ["{n}"]\n' for n in "ab")
    )
    command = "analyze", "two.npz", "--rate", 1000, "--config", "rig.toml", "--out", "run"
    with running_rtcfc(*command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: read_csv(tmp_path / "run/b/states.csv"), 60)
        [child] = psutil.Process(process.pid).children()
        if victim == "parent":
            process.kill()
        else:
            child.kill()
            process.send_signal(signal.SIGINT)
        # The child shares the pipe, so it has ended once that is closed.
        said = process.stderr.read()
    assert "Traceback" not in said
    assert ("has died" in said) == (victim == "child")
    survivor = open_run(tmp_path / "run" / ("b" if victim == "parent" else "a"))
    assert survivor.summary()[0]["seconds"] == list(survivor.rows("coupling"))[-1]["time_s"] + 1 < 3600
