from types import SimpleNamespace

import pytest

from rtcfc.outputs.disk_gauge import DiskGauge


@pytest.mark.parametrize("others_bytes", [0, -50_000, 9000])
def test_hours_left_follow_the_run_whatever_other_programs_write(tmp_path, monkeypatch, others_bytes):
    now = SimpleNamespace(s=0, free=3_600_000 + 1000 + others_bytes)
    monkeypatch.setattr("shutil.disk_usage", lambda _: now)
    gauge = DiskGauge(tmp_path, lambda: now.s)
    assert gauge.hours_left() is None
    (tmp_path / "signal").mkdir()
    (tmp_path / "signal" / "samples").write_bytes(bytes(1000))
    now.s, now.free = 10, 3_600_000
    assert gauge.hours_left() == 10


def test_a_vanished_drive_gives_no_figure(tmp_path):
    assert DiskGauge(tmp_path / "gone").hours_left() is None
