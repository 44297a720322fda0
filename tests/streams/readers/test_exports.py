"""Recordings as other programs export them."""

import json
import re
import struct
import tracemalloc
from datetime import datetime

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from neo import rawio

from rtcfc_streams import Gap, InputError, Marker, open_recording
from rtcfc_streams.bridging import bridged
from tools.kit import writers
from tools.kit.reference import mi_and_phase, phase_and_amplitude, tort_microvolts
from tools.kit.support import data_path

X = writers.counts(3000).astype(float)
TEXTS = ["labchart_two_blocks.txt", "sleepsign_signal.txt", "sirenia_signal.tsv"]
STARTS = [
    datetime(2025, 7, 17, 15, 34, 45),
    datetime(2018, 12, 4, 11, 0, 11),
    datetime(2016, 10, 14, 12, 59, 59),
]
OTHERS = "spike2_int16.mat spike2_markers.mat fieldtrip_with_sensors.mat empty_streams.xdf eeglab.set"


@pytest.fixture(params=[writers.save_v5, writers.save_v73])
def matlab(request, tmp_path):
    return lambda variables, name="a.mat", **options: open_recording(
        request.param(tmp_path / name, variables), **options
    )


@pytest.fixture
def table(tmp_path):
    def opened(header, *columns):
        (tmp_path / "a.csv").write_text(
            "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])
        )
        return open_recording(tmp_path / "a.csv")

    return opened


@pytest.mark.parametrize("name", [*TEXTS, *OTHERS.split(), "blackrock.ns3", "labchart_export.mat"])
def test_exports_give_their_known_values(name):
    entries = json.loads(data_path("exports/expected.json").read_text("utf-8"))
    expected = next(entry["expected"] for entry in entries if entry["path"] == name)
    recording = open_recording(data_path(f"exports/{name}"))
    info, edges = recording.info, [0, *(gap.index for gap in recording.gaps), recording.n_samples]
    first = (
        {"time_s": recording.markers[0].time_s, "text": recording.markers[0].text}
        if recording.markers
        else None
    )
    found = {
        "rate_hz": info.rate_hz,
        "samples": recording.n_samples,
        "n_channels": info.n_channels,
        "channels": list(info.channel_names),
        "channel": info.channel_names[0],
        "units": "".join(info.units),
        "blocks": np.diff(edges).tolist(),
        "samples_in_first_segment": edges[1],
        "first_values_uv": recording.read(0, 3)[:, 0].tolist(),
        "marker_times_s": [marker.time_s for marker in recording.markers],
        "marker": first,
        "first_marker": first,
    }
    if name in TEXTS:
        assert recording.began_at.replace(microsecond=0) == STARTS[TEXTS.index(name)]
    for key in expected.keys() - {"rule", "reference"}:
        assert found[key] == pytest.approx(expected[key], abs=0.01 if key == "rate_hz" else 1e-5), key


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("marks", [";,", ",."])
def test_exports_survive_a_spreadsheet(tmp_path, name, marks):
    lines = data_path(f"exports/{name}").read_text().splitlines()
    (tmp_path / name).write_text(
        "\n".join(
            lines[:60] + lines[6009:6070]
            if "labchart" in name
            else lines[: 1100 if "sirenia" in name else 300]
        )
    )
    before, after = (
        open_recording(tmp_path / name),
        open_recording(writers.resaved(tmp_path / name, tmp_path, *marks)),
    )
    assert (after.info, after.gaps, after.markers) == (before.info, before.gaps, before.markers)
    np.testing.assert_array_equal(after.read(), before.read())


def test_times_that_a_spreadsheet_cut_to_tenths(tmp_path):
    text = "\n".join(data_path("exports/sleepsign_signal.txt").read_text().splitlines()[: 19 + 5000])
    (tmp_path / "a.csv").write_text(re.sub(r"\S+  \d\d:(\d\d:\d\d\.\d)\d\d", r"\1", text))
    recording = open_recording(tmp_path / "a.csv")
    assert (recording.info.rate_hz, recording.n_samples, recording.gaps) == (128, 5000, ())


def test_labchart_blocks_with_other_ranges_dates_and_no_start(tmp_path):
    def block(interval, unit, values):
        rows = [f"7/17/2025\t{at / 500}\t{value}" for at, value in enumerate(values)]
        return [
            f"Interval=\t{interval}",
            "ExcelDateTime=\t4.59E+04",
            "ChannelTitle=\tEEG",
            f"Range=\t2.0 {unit}",
            *rows,
        ]

    lines = block("2 ms", "mV", X[:, 0]) + block("0.002 s", "V", X[:, 1] / 1000)
    (tmp_path / "a.txt").write_text("\n".join(lines))
    recording = open_recording(tmp_path / "a.txt")
    assert (recording.info.rate_hz, recording.gaps) == (500, (Gap(3000, 500),))
    np.testing.assert_allclose(recording.read()[:, 0], 1000 * X.T.ravel())
    (tmp_path / "a.txt").write_text("\n".join(lines + block("1 ms", "V", X[:9, 0])))
    with pytest.raises(InputError, match=r"(?s)--stream.*block 1.*block 3"):
        open_recording(tmp_path / "a.txt")
    assert open_recording(tmp_path / "a.txt", stream="block 3").n_samples == 9


def test_labchart_matlab_in_16_bits_with_two_blocks_and_an_empty_channel(matlab):
    recording = matlab(
        {
            "data": np.r_[X[:2000].T.ravel(), X[2000:].T.ravel()].astype("i2"),
            "datastart": np.array([[1, 4001], [-1, -1], [2001, 5001]]),
            "dataend": np.array([[2000, 5000], [-1, -1], [4000, 6000]]),
            "samplerate": np.array([[1000, 1000], [0, 0], [1000, 1000]]),
            "scaleunits": np.array([[2, 2], [0, 0], [3, 3]]),
            "scaleoffset": np.full((3, 2), 5),
            "titles": ["EEG", "off", "EMG"],
            "unittext": ["V", "mV"],
            "unittextmap": np.full((3, 2), 2),
            "blocktimes": 738_000.5 + np.array([0, 60]) / 86_400,
            "tickrate": np.array([1000, 1000]),
            "com": np.array([[-1, 1, 100, 1, 2], [-1, 2, 500, 1, 1]]),
            "comtext": ["drug", "saline"],
        }
    )
    assert (recording.info.channel_names, recording.gaps) == (("EEG", "EMG"), (Gap(2000, 58_000),))
    assert [(round(each.time_s, 3), each.text) for each in recording.markers] == [
        (0.1, "saline"),
        (60.5, "drug"),
    ]
    np.testing.assert_allclose(recording.read(), (X + 5) * [2000, 3000])


@pytest.mark.parametrize(
    ("more", "n_missing"), [({}, 1000), ({"sampleinfo": np.array([[1, 1500], [4001, 5500]])}, 2500)]
)
def test_fieldtrip_trials_follow_one_another(matlab, more, n_missing):
    data = {"trial": [X[:1500].T, X[1500:].T], "time": [np.arange(1500) / 1000] * 2, "label": ["a", "b"]}
    recording = matlab({"data": data | more | {"hdr": {"label": ["b", "a"], "chanunit": ["uV", "mV"]}}})
    assert (recording.info.rate_hz, recording.gaps) == (1000, (Gap(1500, n_missing),))
    np.testing.assert_allclose(recording.read(), X * [1000, 1])


def test_eeglab_with_its_samples_beside_it_and_a_cut(matlab, tmp_path):
    events = {"type": ["boundary", "tone"], "latency": [1000.5, 2001], "duration": [500, 0]}
    eeg = {"data": "old.fdt", "srate": 1000, "nbchan": 2, "pnts": 3000, "event": events}
    with pytest.raises(InputError, match=r"a\.fdt"):
        matlab({"EEG": eeg}, "a.set")
    X.astype("<f4").tofile(tmp_path / "a.fdt")
    recording = matlab({"EEG": eeg | {"chanlocs": {"labels": ["Fz", "Cz"]}}}, "a.set")
    assert (recording.info.channel_names, recording.gaps) == (("Fz", "Cz"), (Gap(1000, 500),))
    assert recording.markers == (Marker(2.5, "tone"),)
    np.testing.assert_array_equal(recording.read(), X)


def test_eeglab_epochs(matlab):
    recording = matlab(
        {"data": X.reshape(3, 1000, 2).T, "srate": 1000, "nbchan": 2, "pnts": 1000, "trials": 3}
    )
    assert bridged(recording).gaps == (Gap(1000, 1), Gap(2000, 1))
    np.testing.assert_array_equal(recording.read(), X)


def test_an_unknown_layout_is_not_given_a_unit_that_may_be_wrong(matlab):
    assert matlab({"lfp": X, "fs": 1000, "probe": {"unit": "mm"}}).info.units == ("", "")
    scaled = matlab({"lfp": X, "fs": 1000, "units": "mV", "gain": 0.001}, "b.mat")
    assert scaled.info.units == ("", "")
    assert "'gain'" in scaled.notes[0]
    with pytest.raises(InputError, match="channels, or pieces"):
        matlab({"trials": [X[:, 0], X[:, 1]], "fs": 1000}, "c.mat")


@pytest.mark.parametrize(
    "variables", [{"a": np.c_[np.arange(3000) / 500, X]}, {"a": X, "x": np.arange(3000) / 500}]
)
def test_times_with_no_name_are_no_channel(matlab, variables):
    recording = matlab(variables)
    assert recording.info.rate_hz == 500
    np.testing.assert_array_equal(recording.read(), X)


def test_a_slow_wave_is_no_time(matlab, table):
    times_s = np.arange(3000) / 2000
    breath = np.sin(2 * np.pi * 0.2 * times_s)
    assert table("breath,time_s,a", breath, times_s, X[:, 0]).info.channel_names == ("breath", "a")
    assert matlab({"a": np.c_[breath, X], "b": breath, "fs": 2000}).info.n_channels == 4


@pytest.mark.parametrize("compressed", [False, True])
def test_a_signal_in_a_v5_struct_stays_on_disk(tmp_path, compressed):
    lfp = np.resize(X[:, 0], 3_000_000)
    scipy.io.savemat(
        tmp_path / "a.mat", {"rat": {"day": {"lfp": lfp}, "fs": 1000}}, do_compression=compressed
    )
    open_recording(tmp_path / "a.mat")
    tracemalloc.start()
    recording = open_recording(tmp_path / "a.mat")
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < lfp.nbytes / 4
    np.testing.assert_array_equal(recording.read(-5000)[:, 0], lfp[-5000:])


@pytest.mark.parametrize(
    ("header", "first", "digits"),
    [("Time,a", 45_855.6, 6), ("Excel date,a", 738_000.2, 9), ("serial,a", 45_855.6, 6), ("", 45_855.6, 11)],
)
def test_times_that_count_days(table, header, first, digits):
    recording = table(header, [f"{first + at / 250 / 86_400:.{digits}f}" for at in range(6000)], X.ravel())
    assert (recording.info.rate_hz, recording.info.n_channels, recording.gaps) == (250, 1, ())


@pytest.mark.parametrize(
    "written",
    [
        lambda at: f"{'31/01/2025 23:59:59' if at < 500 else '01/02/2025 00:00:00'}.{2 * at % 1000:03}",
        lambda at: f"{'1:59:59' if at < 500 else '3:00:00'}.{2 * at % 1000:03} AM",
        lambda at: f"2025-10-26T02:{'59:59' if at < 500 else '00:00'}.{2 * at % 1000:03}+0{2 - at // 500}:00",
    ],
    ids=["a new month", "daylight saving", "another offset"],
)
def test_times_of_day_that_only_seem_to_leap(table, written):
    recording = table("when,a", map(written, range(1000)), X[:1000, 0])
    assert (recording.info.rate_hz, recording.gaps) == (500, ())


@pytest.mark.parametrize("samples", [X.astype("i2"), X[:, :1].astype("f4"), (X % 256).astype("u1")])
def test_wav(tmp_path, samples):
    scipy.io.wavfile.write(tmp_path / "a.wav", 2000, samples)
    recording = open_recording(tmp_path / "a.wav")
    assert recording.info.rate_hz == 2000
    np.testing.assert_array_equal(recording.read(), samples - 128.0 * (samples.dtype == "u1"))


def test_blackrock_matches_neo():
    path = data_path("exports/blackrock.ns3")
    reader = rawio.BlackrockRawIO(str(path))
    reader.parse_header()
    segments = [reader.rescale_signal_raw_to_float(reader.get_analogsignal_chunk(0, at)) for at in (0, 1)]
    np.testing.assert_allclose(open_recording(path).read(), 1000 * np.concatenate(segments), rtol=1e-6)


@pytest.mark.parametrize(("kind", "dtype"), [("INT_16", "<i2"), ("IEEE_FLOAT_32", "<f4")])
def test_brainvision(tmp_path, kind, dtype):
    X.astype(dtype).tofile(tmp_path / "a.eeg")
    (tmp_path / "a.vhdr").write_text(
        "[Common Infos]\nDataFile=a.eeg\nMarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels=2\nSamplingInterval=2000\n[Binary Infos]\nBinaryFormat={kind}\n"
        "[Channel Infos]\nCh1=Fz,,0.1,µV\nCh2=Cz,,0.5,mV\n",
        "utf-8",
    )
    (tmp_path / "a.vmrk").write_text("[Marker Infos]\nMk1=New Segment,,1,1,0\nMk2=Stimulus,S 1,501,1,0\n")
    for path in tmp_path, tmp_path / "a.eeg":
        recording = open_recording(path)
        assert (recording.info.rate_hz, recording.markers) == (500, (Marker(1, "Stimulus S 1"),))
        np.testing.assert_allclose(recording.read(), X * [0.1, 500], rtol=1e-6)


def test_axon(tmp_path):
    header = bytearray(8192)
    fields = {0: ("4s", b"ABF "), 4: ("f", 1.83), 8: ("h", 3), 10: ("i", X.size), 16: ("i", 1), 40: ("i", 16)}
    fields |= {120: ("h", 2), 122: ("f", 500), 244: ("f", 10), 252: ("i", 32_768), 378: ("16h", *range(16))}
    fields |= {
        410: ("16h", 0, 1, *[-1] * 14),
        442: ("20s", b"CA1       EMG       "),
        602: ("16s", b"mV      mV      "),
    }
    fields |= {at: ("16f", *[1] * 16) for at in (730, 922, 1050)}
    for at, (layout, *values) in fields.items():
        struct.pack_into(f"<{layout}", header, at, *values)
    (tmp_path / "a.abf").write_bytes(header + X.astype("<i2").tobytes())
    recording = open_recording(tmp_path / "a.abf")
    assert (recording.info.rate_hz, recording.info.channel_names) == (1000, ("CA1", "EMG"))
    np.testing.assert_allclose(recording.read(), X * 10_000 / 32_768, rtol=1e-6)


@pytest.mark.parametrize(
    ("leaps_s", "n_gaps"), [((200_000, 0), 0), ((-50, 0), 0), ((200_000, 200_000), 1), ((0, -1.5), 1)]
)
def test_a_leap_of_the_clock_in_xdf_takes_no_time(tmp_path, leaps_s, n_gaps):
    times_s = 1000 + np.arange(3000) / 1000 + np.repeat([0, *leaps_s], 1000)
    marked = [700, 1300, 2400]
    streams = [("LFP", 1000, X, times_s, 0), ("Markers", 0, ["a", "b", "c"], times_s[marked], 0)]
    recording = open_recording(writers.save_xdf(tmp_path / "a.xdf", streams))
    assert (len(bridged(recording).gaps), recording.duration_s) == (n_gaps, pytest.approx(3, abs=0.002))
    assert [each.time_s for each in recording.markers] == pytest.approx([0.7, 1.3, 2.4], abs=0.002)
    assert "leapt" in recording.notes[0]


def test_brief_losses_are_bridged_and_time_is_kept(tmp_path):
    ticks = np.delete(np.arange(9000), np.r_[1000, 2000:2015, 3000:3016, 7000:7003])
    np.savez(tmp_path / "a.npz", lfp=3 * ticks, t=ticks / 1000)
    recording = bridged(open_recording(tmp_path / "a.npz"))
    assert (recording.gaps, recording.duration_s) == ((Gap(3000, 16),), 9)
    for chunk in recording.chunks(7):
        np.testing.assert_allclose(
            chunk.samples[:, 0], 3 * (chunk.start_sample + np.arange(len(chunk.samples)))
        )


def test_frequent_losses_stay_gaps(tmp_path):
    ticks = np.flatnonzero(np.arange(30_000) % 200 >= 10)
    np.savez(tmp_path / "a.npz", lfp=ticks % 7, t=ticks / 1000)
    assert bridged(open_recording(tmp_path / "a.npz")).n_samples < 1.012 * len(ticks)


@pytest.mark.parametrize(("name", "band"), [("lfpHG", (60, 100)), ("lfpHFO", (120, 160))])
def test_the_most_that_is_bridged_barely_moves_the_mi(tmp_path, name, band):
    lfp = tort_microvolts(name)[:100_000]
    ticks = np.flatnonzero((np.arange(len(lfp)) + 700) % 1600 >= 15)
    np.savez(tmp_path / "a.npz", lfp=lfp[ticks], t=ticks / 1000)
    filled = bridged(open_recording(tmp_path / "a.npz")).read()[:, 0]
    before, after = (mi_and_phase(*phase_and_amplitude(each, 1000, band))[0] for each in (lfp, filled))
    assert after == pytest.approx(before, rel=0.02)
