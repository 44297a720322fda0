import shutil

import numpy as np

from rtcfc import Config, Engine
from rtcfc.report.logs import read_logs
from rtcfc.report.measures.caveats import cut_short
from rtcfc.run_folder import open_run
from rtcfc.run_folder.analysis import open_source_file
from rtcfc.run_folder.writer import RunWriter
from tools.kit.harness import coupled


def said(path):
    run = open_run(path)
    return cut_short(run, read_logs(run).duration_s)


def test_a_run_that_was_killed_or_stopped_early_is_told_from_a_whole_one(tmp_path):
    np.save(tmp_path / "x.npy", coupled(12))
    config = Config(rate_hz=1000)
    recording, origin = open_source_file(tmp_path / "x.npy", config)
    runs = {"whole": (origin, 12), "stopped": (origin, 5), "live": ({"stream": "rig"}, 5)}
    for name, (source, length_s) in runs.items():
        engine, writer = Engine(recording.info, config), RunWriter(tmp_path / name, config, source, None)
        writer.add(engine.process(next(recording.chunks(1000 * length_s))))
        writer.flush()
        shutil.copytree(tmp_path / name, tmp_path / f"{name}, killed")
        writer.add(engine.finish())
        writer.close()
    assert said(tmp_path / "whole") is said(tmp_path / "live") is None
    assert "of a recording of 12 s" in said(tmp_path / "stopped")
    assert "of a recording of 12 s" in said(tmp_path / "stopped, killed")
    assert "no end" in said(tmp_path / "live, killed")
