"""Where a file's parts disagree, or a header says something that changes the result."""

import json
import re
import shutil

import numpy as np
import pytest

from rtcfc import Config, Engine
from rtcfc_streams import Gap, InputError, Marker, open_recording
from rtcfc_streams.model import EVENT_CODE
from tools.kit import writers
from tools.kit.support import data_path

SAMPLES = writers.counts(5120)
TICKS = 9000 + np.arange(len(SAMPLES))


def add_ttl(folder, source, ticks, seconds=None, **entry):
    """One pulse on line 2 of an Open Ephys recording."""
    header = next(folder.rglob("structure.oebin"))
    events = header.parent / "events" / source / "TTL"
    events.mkdir(parents=True)
    np.save(events / "sample_numbers.npy", ticks)
    np.save(events / "states.npy", [2, -2])
    if seconds:
        np.save(events / "timestamps.npy", seconds)
    structure = json.loads(header.read_text())
    structure["continuous"][0]["stream_name"] = "board"
    structure["events"].append({"folder_name": f"{source}/TTL/", "sample_rate": 1000} | entry)
    header.write_text(json.dumps(structure))


@pytest.mark.parametrize("n_unnumbered", [0, 50], ids=["closed", "crashed"])
def test_open_ephys_zeros_without_sample_numbers_are_the_gap(tmp_path, n_unnumbered):
    lost = np.r_[1000:1500, 3000:3007]
    padded, numbers = SAMPLES.copy(), np.delete(TICKS, lost)
    padded[lost] = 0
    writers.open_ephys(tmp_path, padded, numbers[: len(numbers) - n_unnumbered])
    recording = open_recording(tmp_path)
    assert recording.gaps == (Gap(1000, 500), Gap(2500, 7))
    np.testing.assert_array_equal(recording.read(), np.delete(SAMPLES, lost, axis=0))
    assert "507" in recording.notes[0]
    assert len(recording.notes) == (2 if n_unnumbered else 1)


def test_open_ephys_signal_after_a_true_loss_is_not_taken_for_padding(tmp_path):
    recording = open_recording(
        writers.open_ephys(tmp_path, SAMPLES, np.delete(TICKS, np.r_[1000:1020])[:-50])
    )
    assert (recording.gaps, recording.n_samples) == ((Gap(1000, 20),), len(SAMPLES))


def test_open_ephys_sample_numbers_that_are_briefly_wrong_move_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("rtcfc_streams.readers.gaps._BLOCK_SAMPLES", 550)
    recording = open_recording(writers.open_ephys(tmp_path, SAMPLES, np.where(TICKS // 100 == 95, 0, TICKS)))
    assert (recording.gaps, recording.duration_s) == ((), 5.12)
    assert "out of order" in recording.notes[0]


@pytest.mark.parametrize(("n_saved", "n_rows"), [(3, 5120), (5, 5110), (8, 5120)])
def test_open_ephys_with_another_channel_count_than_its_header_is_refused(tmp_path, n_saved, n_rows):
    writers.open_ephys(tmp_path, writers.counts(5120, 4))
    writers.counts(n_rows, n_saved).tofile(next(tmp_path.rglob("continuous.dat")))
    with pytest.raises(InputError, match=f"lists 4 channels.*holds {n_saved} channels"):
        open_recording(tmp_path)


def test_open_ephys_events_of_plugins_and_other_devices(tmp_path):
    writers.open_ephys(tmp_path, SAMPLES, TICKS)
    np.save(next(tmp_path.rglob("continuous.dat")).with_name("timestamps.npy"), 40 + TICKS / 1000)
    add_ttl(tmp_path, "Phase_Detector-104.board", [10_000, 10_010], stream_name="board")
    add_ttl(tmp_path, "NI-103.card", [77, 88], [51.0, 51.5], stream_name="card")
    add_ttl(tmp_path, "NI-105.adrift", [10_000, 10_010], [-1.0, -1.0], stream_name="adrift")
    recording = open_recording(tmp_path)
    assert [(round(marker.time_s, 6), marker.text) for marker in recording.markers] == [
        (1, "TTL 2 on"),
        (1.01, "TTL 2 off"),
        (2, "card TTL 2 on"),
        (2.5, "card TTL 2 off"),
    ]
    assert "NI-105.adrift were left out" in recording.notes[-1]


def intan_files(folder, words):
    writers.intan(folder, SAMPLES[:2048], "a_1.rhd", 0, words[:2048])
    writers.intan(folder, SAMPLES[2048:], "a_2.rhd", 2048, words[2048:])


def intan_by_signal(folder, words):
    writers.intan_by_signal(folder, SAMPLES)
    (folder / "info.rhd").write_bytes(writers.intan_header(2, digital_lines=(1, 3)))
    words.astype("<u2").tofile(folder / "digitalin.dat")


def intan_by_channel(folder, words):
    intan_by_signal(folder, words)
    (folder / "digitalin.dat").unlink()
    for line in 1, 3:
        (words >> line - 1 & 1).astype("<u2").tofile(folder / f"board-DIGITAL-IN-{line:02}.dat")


def spikeglx(folder, words):
    writers.spikeglx(folder, SAMPLES, first_sample=700, words=words << 1)  # It counts lines from 0.


@pytest.mark.parametrize("write", [intan_files, intan_by_signal, intan_by_channel, spikeglx])
def test_digital_inputs_become_the_markers_of_a_live_run_and_a_clock_is_left_out(
    tmp_path, monkeypatch, write
):
    monkeypatch.setattr("rtcfc_streams.readers.digital_inputs.MAX_EVENTS", 100)
    ticks = np.arange(len(SAMPLES))
    write(tmp_path, ticks // 10 % 2 + 4 * ((ticks >= 1500) & (ticks < 4000)))
    recording = open_recording(tmp_path)
    assert [(round(each.time_s, 6), each.text) for each in recording.markers] == [
        (1.5, "TTL3 high"),
        (4, "TTL3 low"),
    ]
    assert "TTL1 were left out" in recording.notes[-1]


def test_a_spikeglx_probe_gets_its_sync_line_the_card_s_events_and_the_order_of_its_sites(tmp_path):
    text = data_path("formats/headers-only/sample3B_g0_t0.imec1.lf.meta").read_text("utf-8")
    text = re.sub("firstSample=.*", "firstSample=2500", text)
    sites = "".join(f"(0:27:{20 * (site // 2)}:1)" for site in range(384))
    (tmp_path / "a_g0_t0.imec1.lf.meta").write_text(f"{text}\n~snsGeomMap=(NP1000,1,0,70){sites}\n")
    samples = np.zeros((2500, 385), "<i2")
    samples[1250:, -1] = 1 << 6 | 1  # The lowest bit is an error flag.
    samples.tofile(tmp_path / "a_g0_t0.imec1.lf.bin")
    writers.spikeglx(tmp_path, SAMPLES, first_sample=1000, words=4 * (np.arange(len(SAMPLES)) >= 250))
    recording = open_recording(tmp_path)
    assert [(round(each.time_s, 3), each.text) for each in recording.markers] == [
        (0.25, "nidq TTL2 high"),
        (0.5, "TTL6 high"),
    ]
    assert recording.info.depth_order[:3] == ("LF382", "LF383", "LF380")


def test_a_trigger_channel_of_xdf_is_no_voltage_and_gives_markers(tmp_path):
    values = np.c_[5 * (TICKS // 1000 == 11), SAMPLES[:, 0]]
    path = writers.save_xdf(tmp_path / "a.xdf", [("LFP", 1000, values, TICKS / 1000, 0)], first_type="stim")
    recording = open_recording(path)
    assert recording.info.units == (EVENT_CODE, "µV")
    assert recording.markers == (Marker(2, "LFP0 5"), Marker(3, "LFP0 0"))


@pytest.mark.parametrize(("compensation", "n_late"), [("Disabled", 4), ("Enabled", 0)])
def test_the_filter_delay_of_neuralynx_is_taken_out_unless_the_rig_did_that(tmp_path, compensation, n_late):
    header = f"-DspDelayCompensation {compensation}\r\n-DspFilterDelay_µs 4000\r\n"
    delayed = np.roll(SAMPLES[:, :1], n_late)
    writers.neuralynx(tmp_path, np.c_[delayed, delayed], more_header=header)
    writers.neuralynx(tmp_path, SAMPLES[:, :1])
    first, second = open_recording(tmp_path).read(10, -10).T
    np.testing.assert_array_equal(first, second)


def test_the_depth_profile_follows_a_real_neuroscope_header_unless_the_order_is_set(tmp_path):
    shutil.copy(data_path("formats/headers-only/20170505_396um_0um_merge.xml"), tmp_path / "a.xml")
    writers.counts(100, 96).tofile(tmp_path / "a.lfp")
    info = open_recording(tmp_path).info
    channels = ["ch0", "ch1", "ch14"]
    assert Engine(info, Config(channels=channels)).layout.depth_order == ("ch0", "ch14", "ch1")
    assert Engine(info, Config(channels=channels, channel_order=channels)).layout.depth_order == tuple(
        channels
    )


def test_each_store_of_tdt_gives_its_own_samples_in_microvolts(tmp_path):
    path = writers.tdt(tmp_path, SAMPLES[:, :1], 24_414.0625 / 24, other=SAMPLES[:, 1])
    recording = open_recording(path, stream="LFP1,Wav1")
    assert (recording.info.channel_names, recording.info.units) == (("LFP1 1", "Wav1 1"), ("µV", "µV"))
    assert (recording.gaps, recording.markers) == ((), (Marker(1.5, "PC0_ 7"),))
    np.testing.assert_allclose(recording.read(), SAMPLES, rtol=1e-6)
    for file in tmp_path.glob("*.sev"):
        file.unlink()
    with pytest.raises(InputError, match=r"\.sev file of Wav1 1 is missing"):
        open_recording(path, stream="Wav1")


def test_a_real_axona_file():
    recording, truth = (
        open_recording(data_path("field/weak_theta.eeg")),
        np.load(data_path("field/weak_theta.npz")),
    )
    assert (recording.format_name, recording.info.rate_hz, recording.info.units) == ("Axona", 250, ("",))
    np.testing.assert_array_equal(recording.read()[:, 0], truth["eeg"])
