import json
import os
import signal
import subprocess
import sys

import numpy as np
import pylsl
import pytest

from rtcfc.cli.streams import list_streams
from rtcfc_streams import ArrayRecording, Gap, StreamInfo
from rtcfc_streams.lsl import LiveStream, Replay
from tests.streams.lsl.rigs import Heard, counting_recording, new_name, plain_outlet
from tools.kit.support import run_rtcfc, running_rtcfc, wait_for


def pull_plainly(name, n_samples):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=30)[0], recover=False)
    samples, stamps = [], []

    def pull():
        more_samples, more_stamps = inlet.pull_chunk(0.05, 10_000)
        samples.extend(more_samples)
        stamps.extend(more_stamps)
        return len(samples) >= n_samples

    wait_for(pull)
    return np.array(samples), np.array(stamps)


@pytest.mark.parametrize("chunk_samples", [1, 37, 5000])
def test_a_plain_inlet_gets_every_sample_once_on_schedule(chunk_samples):
    name = new_name()
    with Replay(counting_recording(1003), name=name, speed=10, chunk_s=chunk_samples / 1e4) as replay:
        samples, stamps = pull_plainly(name, 1003)
        assert replay.wait(30)
    np.testing.assert_array_equal(samples[:, 0], np.arange(1003))
    np.testing.assert_allclose(stamps - stamps[0], np.arange(1003) / 1e4, atol=1e-7)


def test_the_monitor_gets_the_description_the_gaps_and_the_seam():
    info = StreamInfo(new_name(), 1017.25, ("CA1 <&> é", "v"), ("µV", "cm/s"), (1017.25, 50), simulated=True)
    samples = np.random.default_rng(0).normal(size=(3000, 2))
    recording = ArrayRecording(samples, info, gaps=[Gap(500, 1), Gap(2000, 4321)])
    with Replay(recording, name=info.name, speed=50, loop=True), Heard(LiveStream(info.name)) as heard:
        heard.at_least(6000)
    assert (heard.source.info, heard.source.speed) == (info, 50)
    np.testing.assert_array_equal(heard.samples[:6000], np.tile(samples, (2, 1)))
    missing = np.diff(heard.positions[:6000]) - 1
    gaps = {index + 1: missing[index] for index in np.flatnonzero(missing)}
    assert gaps == {500: 1, 2000: 4321, 3000: 1, 3500: 1, 5000: 4321}


def test_with_no_listener_it_plays_after_the_wait():
    with Replay(counting_recording(100), name=new_name(), wait_s=0.1) as replay:
        assert replay.wait(30)
    assert replay.played_s == 0.1


@pytest.mark.skipif(sys.platform == "win32", reason="Sends SIGINT")
def test_the_command_publishes_chosen_channels_until_ctrl_c(tmp_path):
    name, samples = new_name(), np.arange(3000.0).reshape(-1, 3)
    np.save(path := tmp_path / f"{name}.npy", samples)
    options = ["--rate", 1000, "--channels", "ch2,0", "--loop", "--speed", 5, "--local"]
    with running_rtcfc("replay", path, *options, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        np.testing.assert_array_equal(pull_plainly(name, 1500)[0][:1000], samples[:, [2, 0]])
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate(timeout=10)
    assert (process.returncode, errors) == (0, b"")
    assert b"for a listener" in output


def test_list_says_which_streams_are_signals(capsys):
    name = new_name()
    _outlets = plain_outlet(name, 1250, 3, source_id="m1"), plain_outlet(f"{name}-keys", 0, 1, "string")
    list_streams(as_json=True)
    listed = {row["name"]: row for row in json.loads(capsys.readouterr().out)}
    expected = {"type": "EEG", "rate_hz": 1250, "n_channels": 3, "source_id": "m1", "usable": True}
    assert expected.items() <= listed[name].items()
    assert "strings" in listed[f"{name}-keys"]["reason"]


def test_a_library_that_cannot_be_loaded_is_explained(tmp_path):
    (broken := tmp_path / "liblsl.so").write_bytes(b"not a library")
    assert "conda install" in run_rtcfc("list", expect=2, env=os.environ | {"PYLSL_LIB": str(broken)}).stderr
