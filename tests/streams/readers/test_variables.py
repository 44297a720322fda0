"""MATLAB and NumPy files, as people and toolboxes lay them out."""

import numpy as np
import pytest
import scipy.io

from rtcfc_streams import Gap, InputError
from rtcfc_streams.readers import open_recording
from tools.kit import writers

X = writers.counts(3000).astype(float)
A, B = X.T
T = np.arange(3000) / 1250


@pytest.fixture(params=[writers.save_v5, writers.save_v73])
def opened(request, tmp_path):
    return lambda variables, **options: open_recording(
        request.param(tmp_path / "a.mat", variables), **options
    )


@pytest.mark.parametrize(
    ("variables", "names"),
    [
        ({"a": A, "b": B[:, None], "Fs": 1250, "note": "x" * 5000}, ("a", "b")),
        ({"lfp": X, "sampling_rate": 1250, "spikes": np.arange(40.0)}, ("ch0", "ch1")),
        ({"lfp": X.T, "t": T, "labels": ["CA1", "EMG"]}, ("CA1", "EMG")),
        ({"lfp": X, "time_ms": T * 1000}, ("ch0", "ch1")),
        ({"lfp": X, "dt": 0.0008}, ("ch0", "ch1")),
        ({"lfp": X, "lfpTime": T}, ("ch0", "ch1")),
        ({"rat": {"day": {"a": A, "b": B}, "fs": 1250}, "video": {"fs": 30}}, ("a", "b")),
        (
            {"lfp": {"data": X, "timestamps": T, "samplingRate": 1250, "channels": np.arange(2)}},
            ("ch0", "ch1"),
        ),
        ({"EEG": {"data": X.T, "srate": 1250, "times": T * 1000}}, ("ch0", "ch1")),
        ({"ft": {"trial": [X.T], "time": [T], "label": ["CA1", "DG"], "fsample": 1250}}, ("CA1", "DG")),
        ({f"Ch{n}": {"values": X[:, n], "interval": 0.0008, "title": "PQ"[n]} for n in (0, 1)}, ("P", "Q")),
        ({"rat": {"lfp": X, "fs": 1250}, "video": {"fs": 30}, "laps": np.arange(9.0)}, ("ch0", "ch1")),
        ({"a": {"x": A}, "b": {"x": B}, "fs": 1250}, ("a.x", "b.x")),
    ],
)
def test_layouts(opened, variables, names):
    recording = opened(variables)
    assert (recording.info.rate_hz, recording.info.channel_names, recording.gaps) == (1250, names, ())
    np.testing.assert_array_equal(recording.read(), X)


def test_a_stated_unit_gives_microvolts(opened):
    recording = opened({"lfp": A, "fs": 1000, "units": "mV"})
    assert recording.info.units == ("µV",)
    np.testing.assert_array_equal(recording.read()[:, 0], A * 1000)


def test_a_rate_for_each_variable(opened):
    recording = opened({"eeg": A[:600], "eeg_fs": 200, "emg": B, "fs_emg": 1000})
    assert (recording.info.rate_hz, recording.info.native_rates_hz) == (1000, (200, 1000))


def test_signals_of_different_lengths_need_a_choice(opened):
    variables = {"rem": A[:1500], "wake": B, "fs": 1000}
    with pytest.raises(InputError, match=r"(?s)--stream.*rem.*wake"):
        opened(variables)
    np.testing.assert_array_equal(opened(variables, stream="rem").read()[:, 0], A[:1500])


@pytest.mark.parametrize(
    "variables",
    [{"fs": 1000, "srate": 2000}, {"fs": 1000, "t": T}, {"t": T * 1000}],
    ids=["two rates", "rate against times", "times with no unit"],
)
def test_what_is_ambiguous_asks_for_the_rate(opened, variables):
    with pytest.raises(InputError, match="--rate"):
        opened({"lfp": A, **variables})
    assert opened({"lfp": A, **variables}, rate_hz=1250).info.rate_hz == 1250


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz_with_names_and_a_gap(tmp_path, save):
    times = T + 2 * (T >= 1)
    save(
        tmp_path / "a.npz", data=np.asfortranarray(X), t=times, ch_names=["CA1", "EMG"], extra=np.array([{}])
    )
    recording = open_recording(tmp_path / "a.npz")
    assert (recording.info.channel_names, recording.gaps) == (("CA1", "EMG"), (Gap(1250, 2500),))
    np.testing.assert_array_equal(recording.read(), X)


@pytest.mark.parametrize(
    "array", [np.array([{}, {}]), X + 1j, np.zeros((4, 5, 6)), np.zeros(0), np.array(["a"])]
)
def test_npy_that_is_no_signal(tmp_path, array):
    with pytest.raises(InputError, match="real numbers"):
        open_recording(writers.npy(tmp_path, array), 1000)


@pytest.mark.parametrize(("dtype", "compressed"), [("int16", False), ("float32", True), ("float64", False)])
def test_large_v5_matrices_are_read_from_disk_in_file_order(tmp_path, monkeypatch, compressed, dtype):
    monkeypatch.setattr("rtcfc_streams.readers.matlab_v5._BLOCK_BYTES", 1000)
    x = writers.counts(3001, 4).astype(dtype)
    variables = {"z": x[:, 0], "s": {"y": x[:, 1]}, "a_long_name": x[:, 2:], "fs": 1000, "c": x + 1j}
    scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=compressed)
    recording = open_recording(tmp_path / "a.mat")
    assert recording.info.channel_names == ("z", "y", "a_long_name_0", "a_long_name_1")
    np.testing.assert_array_equal(recording.read(), x)


@pytest.mark.parametrize("name", ["speed", "wheel"])
def test_a_channel_that_only_starts_as_a_ramp_is_no_time(opened, name):
    lfp = np.tile(A, 10)
    interpolated = np.interp(np.arange(len(lfp)) / 1250, np.arange(25), np.sin(np.arange(25) ** 2) + 1.5)
    assert opened({"lfp": lfp, name: interpolated, "fs": 1250}).info.channel_names == ("lfp", name)
    assert opened({"lfp": np.c_[interpolated, lfp], "fs": 1250}).info.n_channels == 2
