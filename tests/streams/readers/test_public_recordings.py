import json
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import pyxdf
import scipy.io
from neo import rawio

from rtcfc_streams import Gap, InputError, Marker
from rtcfc_streams.readers import open_recording
from tools.kit.support import data_path
from tools.kit.writers import counts


def test_matlab_vectors_are_channels_in_file_order():
    path = data_path("tort/LFP_HG_HFO.mat")
    recording, truth = open_recording(path, 1000), scipy.io.loadmat(path)
    assert recording.info.channel_names == ("lfpHFO", "lfpHG")
    assert recording.info.units == ("", "")
    np.testing.assert_array_equal(recording.read(), np.vstack([truth["lfpHFO"], truth["lfpHG"]]).T)


def test_a_file_without_a_rate_asks_for_one():
    with pytest.raises(InputError, match="--rate"):
        open_recording(data_path("tort/LFP_HG_HFO.mat"))


def test_a_given_rate_overrides_the_file_with_a_note():
    path = data_path("tort/Example_plv_modindex.mat")
    assert open_recording(path).info.rate_hz == 1024
    recording = open_recording(path, 1000)
    assert recording.info.rate_hz == 1000
    assert recording.info.channel_names == ("lfp1", "lfp2", "lfp_sw")
    assert any("1024" in note for note in recording.notes)


def test_matlab_matrix_with_a_sampling_interval():
    path = data_path("hentschke/r06enf.mat")
    recording = open_recording(path)
    assert recording.info.rate_hz == 2000
    assert recording.info.channel_names == tuple(f"ch{index}" for index in range(7))
    with h5py.File(path) as file:
        np.testing.assert_array_equal(recording.read(), file["d"][()].T)


def test_matlab_struct():
    path = data_path("misleep/10mins_example_mat.mat")
    recording, truth = open_recording(path), scipy.io.loadmat(path, simplify_cells=True)["data"]
    assert (recording.info.rate_hz, recording.duration_s) == (305, 600)
    assert recording.info.channel_names == ("EEG_P", "EMG_DIFF")
    np.testing.assert_array_equal(recording.read(), np.c_[truth["EEG_P"], truth["EMG_DIFF"]])


@pytest.mark.parametrize("folder", ["dupret", "bycycle"])
def test_numpy_vectors(folder):
    paths = sorted(data_path(folder).glob("*.npy"))
    assert paths
    for path in paths:
        np.testing.assert_array_equal(open_recording(path, 1250).read()[:, 0], np.load(path))


def test_every_sample_file_has_its_rate_length_and_values():
    entries = json.loads(data_path("formats/expected.json").read_text("utf-8"))
    streams = {"nwb": "test_eS1", "v0.6.x": "experiment1/Neuropix-PXI-100.ProbeB"}
    assert entries
    for entry in entries:
        stream = next((name for key, name in streams.items() if key in entry["path"]), None)
        recording = open_recording(data_path(f"formats/{entry['path']}"), stream=stream)
        info = recording.info
        assert (info.rate_hz, info.n_channels) == (entry["rate_hz"], entry["channels"]), entry["path"]
        assert sum(len(chunk.samples) for chunk in recording.chunks()) == entry["samples"]
        assert info.channel_names[0] == (entry["first_channel_name"] or "ch0")
        assert info.units[0] == ("µV" if entry["first_values_uv"] else "")
        expected = entry["first_values_uv"] or entry["first_values_raw"]
        np.testing.assert_allclose(recording.read(0, 3)[:, 0], expected, rtol=1e-6, atol=1e-9)


def test_neuralynx_gaps_keep_their_length():
    whole = open_recording(data_path("formats/neuralynx/no_gaps"))
    broken = open_recording(data_path("formats/neuralynx/gaps"))
    assert whole.gaps == ()
    assert broken.gaps == (Gap(5020, 100), Gap(8085, 7), Gap(10_622, 23))
    assert broken.duration_s == whole.duration_s
    for chunk in broken.chunks(700):
        same_time = whole.read(chunk.start_sample, chunk.start_sample + len(chunk.samples))
        np.testing.assert_array_equal(chunk.samples[:, 0], same_time[:, 0])


def test_renamed_open_ephys_files_are_one_recording():
    recording = open_recording(data_path("shen"))
    assert (recording.info.channel_names, recording.info.rate_hz) == (("EEG", "EMG"), 1000)
    records = np.fromfile(data_path("shen/EMG.continuous"), ">i2", offset=1024).reshape(-1, 1035)
    np.testing.assert_allclose(recording.read()[:, 1], records[:, 6:1030].ravel() * 0.195, rtol=1e-6)
    assert recording.gaps == (Gap(1700 * 1024, 256),)


def test_several_neural_streams_are_listed():
    path = data_path("formats/openephys-binary/v0.6.x_neuropixels_multiexp_multistream")
    with pytest.raises(InputError, match=r"(?s)--stream.*ProbeB.*ProbeC.*NI-DAQ"):
        open_recording(path)
    first = open_recording(path, stream="ProbeC")
    np.testing.assert_allclose(first.read(0, 3)[:, 0], [-145.665, -133.575, -117.585], rtol=1e-6)
    assert "experiment3" in first.notes[0]
    file = next(path.glob("*/experiment3/*/continuous/NI*/continuous.dat"))
    volts = np.fromfile(file, "<i2").reshape(-1, 8) * 0.000305185
    np.testing.assert_allclose(open_recording(file).read(), volts * 1e6, rtol=1e-5)
    np.testing.assert_array_equal(
        open_recording(path, stream="experiment3 NI").read(), open_recording(file).read()
    )


def test_xdf_clock_reset_is_a_gap_and_markers_stay_with_their_samples():
    path = data_path("formats/xdf/clock_resets.xdf")
    recording, (markers, signal) = open_recording(path), pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    (gap,) = recording.gaps
    assert gap.index == 12_876
    assert gap.n_missing / 100 == pytest.approx(273.7, abs=0.3)
    assert any("declares 100 Hz" in note for note in recording.notes)
    assert [marker.text for marker in recording.markers] == [text for (text,) in markers["time_series"]]
    ticks = np.arange(recording.n_samples) + gap.n_missing * (np.arange(recording.n_samples) >= gap.index)
    expected_s = np.interp(markers["time_stamps"], signal["time_stamps"], ticks / 100)
    np.testing.assert_allclose([marker.time_s for marker in recording.markers], expected_s, atol=0.04)


@pytest.mark.parametrize(
    ("name", "reader", "options", "stream"),
    [
        ("spike2/physiology.smr", "Spike2RawIO", {"try_signal_grouping": False}, "FDI,soleus,RC,abdo"),
        ("intan/example_intan_file.rhd", "IntanRawIO", {}, "amplifier"),
        ("intan/example_intan_file.rhd", "IntanRawIO", {}, "auxiliary"),
    ],
)
def test_every_sample_is_as_neo_reads_it(name, reader, options, stream):
    path = data_path(f"formats/{name}")
    recording, neo = open_recording(path, stream=stream), getattr(rawio, reader)(path, **options)
    neo.parse_header()
    truth = {}
    for index, stream_id in enumerate(neo.header["signal_streams"]["id"]):
        values = neo.rescale_signal_raw_to_float(neo.get_analogsignal_chunk(stream_index=index), "f8", index)
        channels = neo.header["signal_channels"][neo.header["signal_channels"]["stream_id"] == stream_id]
        for channel, column in zip(channels, values.T, strict=True):
            truth[channel["name"]] = column * {"uV": 1, "mV": 1e3}.get(channel["units"], 1e6)
    expected = np.transpose([truth[name] for name in recording.info.channel_names])
    np.testing.assert_allclose(recording.read(), expected, rtol=1e-6, atol=1e-6)


def test_a_real_spikeglx_header(tmp_path):
    header = Path(shutil.copy(data_path("formats/headers-only/sample3B_g0_t0.imec1.lf.meta"), tmp_path))
    samples = counts(50, 385)
    samples.tofile(header.with_suffix(".bin"))
    for path in (tmp_path, header, header.with_suffix(".bin")):
        recording = open_recording(path)
        assert (recording.info.rate_hz, recording.info.channel_names[0]) == (2500.0325532900833, "LF0")
        np.testing.assert_array_equal(recording.read(), samples[:, :384] * 4.6875)


def test_spikeglx_gains_follow_the_sites_that_were_saved(tmp_path):
    text = data_path("formats/headers-only/sample3B_g0_t0.imec1.lf.meta").read_text("utf-8")
    text = text.replace("nSavedChans=385", "nSavedChans=2").replace("(7 0 0 500 250 1)", "(7 0 0 500 125 1)")
    (tmp_path / "a.meta").write_text(re.sub("~snsChanMap=.*", "~snsChanMap=(2)(LF5;389:0)(LF7;391:1)", text))
    counts(50).tofile(tmp_path / "a.bin")
    np.testing.assert_array_equal(open_recording(tmp_path).read(), counts(50) * [4.6875, 9.375])


@pytest.mark.parametrize(("suffix", "rate_hz"), [(".lfp", 1250), (".eeg", 1250), (".dat", 20_000)])
def test_a_real_neuroscope_header(tmp_path, suffix, rate_hz):
    header = Path(shutil.copy(data_path("formats/headers-only/20170505_396um_0um_merge.xml"), tmp_path))
    samples = counts(500, 96)
    samples.tofile(header.with_suffix(suffix))
    header.with_suffix(".rip.evt").write_text("12.5\tRipple start\n")
    for path in (tmp_path, header, header.with_suffix(suffix)):
        recording = open_recording(path)
        assert recording.info.rate_hz == rate_hz
        assert recording.markers == (Marker(0.0125, "Ripple start"),)
        np.testing.assert_allclose(recording.read(), samples * 0.30517578125, rtol=1e-6)


def test_a_slow_table_with_missing_rows():
    path = data_path("tucci/day1.csv")
    recording, truth = open_recording(path), np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(7))
    assert recording.info.rate_hz == 0.25
    np.testing.assert_array_equal(recording.read(), truth[:, 1:])
    ticks = [chunk.start_sample + np.arange(len(chunk.samples)) for chunk in recording.chunks(5000)]
    np.testing.assert_array_equal(4 * np.concatenate(ticks), truth[:, 0])
