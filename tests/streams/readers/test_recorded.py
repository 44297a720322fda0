"""The signal that --record saves."""

import errno
import json
import subprocess
import sys
from io import FileIO

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtcfc_streams import Chunk, Gap, InputError, Marker, StreamInfo
from rtcfc_streams.readers import open_recording
from rtcfc_streams.readers.recorded import SignalWriter
from tools.kit.support import wait_for

INFO = StreamInfo("rig", 1000.5, ("CA1", "ÉMG"), ("µV", ""), (1000.5, 200.0), simulated=True)


def clock_chunk(start, length, markers=()):
    """Each sample holds its own time, so a wrong time is plain to see."""
    return Chunk(np.arange(start, start + length)[:, None] * [1.0, -1.0], start, markers)


def times_in(path):
    chunks = list(open_recording(path).chunks())
    for chunk in chunks:
        np.testing.assert_array_equal(
            chunk.samples, clock_chunk(chunk.start_sample, len(chunk.samples)).samples
        )
    return [int(time) for chunk in chunks for time in chunk.samples[:, 0]]


def test_everything_comes_back(tmp_path):
    (tmp_path / "run.json").write_text("{}")
    with SignalWriter(tmp_path / "signal", INFO) as writer:
        writer.append(Chunk(np.array([[1.5, np.nan]]), 10))
        writer.append(Chunk(np.empty((0, 2)), 11, (Marker(0.011, 'a "b"\nc'),)))
        writer.append(Chunk(np.array([[2.0, 3.0]]), 20))
    for name in ("", "run.json", "signal", "signal/signal.json", "signal/samples.f32"):
        recording = open_recording(tmp_path / name)
        assert recording.info == INFO
        assert (recording.gaps, recording.markers) == ((Gap(0, 10), Gap(1, 9)), (Marker(0.011, 'a "b"\nc'),))
        np.testing.assert_array_equal(recording.read(), [[1.5, np.nan], [2, 3]])
    np.testing.assert_array_equal(np.fromfile(tmp_path / "signal/samples.f32", "<f4"), [1.5, np.nan, 2, 3])
    with pytest.raises(InputError, match="already"):
        SignalWriter(tmp_path / "signal", INFO)


def test_a_run_without_a_signal_says_why(tmp_path):
    (tmp_path / "run.json").write_text("{}")
    (tmp_path / "coupling.csv").write_text("time_s,mi\n1,2\n2,3\n")
    with pytest.raises(InputError, match="this run was made without --record"):
        open_recording(tmp_path)


def test_a_later_format_is_refused(tmp_path):
    SignalWriter(tmp_path, INFO).close()
    (tmp_path / "signal.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="Update"):
        open_recording(tmp_path)


@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(1, 9), st.none() | st.integers(0, 120)), max_size=12)
)
def test_times_stay_right_wherever_the_disk_fills_or_the_process_dies(tmp_path_factory, steps):
    folder, room = tmp_path_factory.mktemp("signal"), None

    class SmallDisk(FileIO):
        def write(self, data):
            nonlocal room
            if room == 0:
                assert times_in(folder)[: len(kept)] == kept
                raise OSError(errno.ENOSPC, "No space left on device")
            n_written = super().write(data[:room])
            room = room and room - n_written
            return n_written

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rtcfc_streams.growing_file.FileIO", SmallDisk)
        writer = SignalWriter(folder, INFO)
    writer.append(clock_chunk(0, 1))
    kept, start = [0], 1
    for n_lost, length, room in [*steps, (0, 1, None)]:  # noqa: B007
        start += n_lost
        try:
            writer.append(clock_chunk(start, length, (Marker(start, "m"),)))
            kept += range(start, start + length)
        except OSError:
            pass
        start += length
        assert times_in(folder) == kept
    writer.close()
    assert len(open_recording(folder).markers) == len(steps) + 1


def test_a_killed_writer_leaves_a_recording(tmp_path):
    script = (
        "import sys, numpy as np; from rtcfc_streams import Chunk, StreamInfo\n"
        "from rtcfc_streams.readers.recorded import SignalWriter\n"
        "writer = SignalWriter(sys.argv[1], StreamInfo.unnamed(1000, 2))\n"
        "for start in range(0, 10**7, 101):\n"
        "    writer.append(Chunk(np.arange(start, start + 100)[:, None] * [1., -1.], start))"
    )
    samples = tmp_path / "samples.f32"
    with subprocess.Popen([sys.executable, "-c", script, tmp_path]) as process:
        try:
            wait_for(lambda: samples.exists() and samples.stat().st_size > 80_000)
        finally:
            process.kill()
    assert len(times_in(tmp_path)) == samples.stat().st_size // 8
