"""One small study of simulated animals, which the command has been run on once."""

from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from rtcfc import Config
from rtcfc.cli import app
from rtcfc.report import figure_files
from rtcfc.report.study import measuring, writer
from tools.kit.studies import simulated_lfp, write_study


@pytest.fixture
def no_page(monkeypatch):
    monkeypatch.setattr(writer, "fill", lambda *arguments: None)


@pytest.fixture
def no_signal(monkeypatch):
    """Spares the comodulograms."""
    monkeypatch.setattr(measuring, "_signal_of", lambda run: None)


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """One animal has two runs in a condition, and one both conditions in a run. A file is damaged."""
    folder = tmp_path_factory.mktemp("study")
    drug = {"depth": 0.5, "phase_deg": 240, "slow_hz": 9, "fast_hz": 88}
    injected = np.r_[simulated_lfp(24, seed=3), simulated_lfp(24, seed=4, **drug)]
    rows = [
        (simulated_lfp(16, seed=0), "=m1", "<b>saline", "", ""),
        (simulated_lfp(8, seed=1, depth=0.6), "=M1", "<b>Saline ", "", ""),
        (simulated_lfp(24, seed=2, **drug), "=m1", "drug", "", ""),
        (injected, "m2", "<b>saline", "", "24"),
        (injected, "m2", "drug", "0.4min", "60"),
        (simulated_lfp(1, seed=5), "m3", "drug", "", ""),
    ]
    table = write_study(folder, rows, "path,animal,condition,from,to")
    (folder / "5.npy").write_bytes(b"\x93NUMPY damaged")

    def save_nothing(figure, folder, name):
        for suffix in figure_files.FORMATS:
            (folder / f"{name}.{suffix}").touch()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(figure_files, "save_figure", save_nothing)
        arguments = ["compare", str(table), "--out", str(folder / "out"), "--rate", "1000"]
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    return SimpleNamespace(table=table, out=folder / "out", done=done, config=Config(rate_hz=1000))
