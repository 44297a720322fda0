"""Markers and EMG that come in streams of their own."""

import time

import numpy as np
import pylsl
import pytest
from scipy import signal

from rtcfc_streams import Gap, Marker, StreamInfo
from rtcfc_streams.lsl import LiveStream, Replay
from rtcfc_streams.lsl.emg import interpolate, with_emg
from rtcfc_streams.model import EVENT_CODE
from tests.streams.lsl.rigs import Heard, Sender, counting_recording, new_name, plain_outlet


def test_markers_from_streams_that_appear_later_land_on_the_right_sample():
    with Sender(name := new_name()) as sender, Heard(LiveStream(name)) as heard:
        heard.more(100)
        own = plain_outlet(new_name(), 0, 1, "string", source_id="rtcfc-out:rig1")
        keys, codes = plain_outlet(new_name(), 0, 1, "string"), plain_outlet(new_name(), 0, 1, "float32")
        heard.until(lambda: keys.have_consumers() and codes.have_consumers())
        heard.more(300)
        sent_at = pylsl.local_clock()
        keys.push_sample(["kétamine <b>"], sent_at - 0.25)
        codes.push_sample([7], sent_at)
        heard.until(lambda: len(heard.markers) == 2)
        assert not own.have_consumers()
    sent_s = sent_at - sender.started_at - heard.samples[0, 0].item() / 1000
    expected = {"kétamine <b>": sent_s - 0.25, "7": sent_s}
    assert {marker.text: marker.time_s for marker in heard.markers} == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("source_id", ["", "task"])
def test_markers_sent_just_before_their_stream_closes_arrive_once(source_id):
    with Sender(name := new_name()), Heard(LiveStream(name)) as heard:
        for n_closed, texts in enumerate([["lights", "on", "end"], ["again"]], start=1):
            task = plain_outlet(f"{name}-task", 0, 1, "string", source_id=source_id)
            heard.until(lambda n=n_closed: len(heard.of_kind("side_stream")) == 2 * n - 1)
            # An outlet drops what it has not yet sent, so this one closes once a witness has the markers.
            witness = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{name}-task")[0], recover=False)
            witness.open_stream()
            for text in texts:
                task.push_sample([text])
            witness.pull_chunk(10, len(texts))
            time.sleep(0.005)
            del task
            heard.until(lambda n=n_closed: len(heard.of_kind("side_stream")) == 2 * n)
        heard.more(200)
    assert [marker.text for marker in heard.markers] == ["lights", "on", "end", "again"]


def test_int64_markers_and_signal_are_read_on_every_system():
    def int64_outlet(name, rate_hz):
        outlet = plain_outlet(name, rate_hz, 1, "int64")
        outlet.do_push_sample = pylsl.lib.lib.lsl_push_sample_ltp  # as a program in another language would
        return outlet

    samples, codes = int64_outlet(name := new_name(), 100), int64_outlet(new_name(), 0)
    with Heard(LiveStream(name)) as heard:
        heard.until(lambda: samples.push_sample([-7]) or (heard.n_samples and heard.of_kind("side_stream")))
        codes.push_sample([2**53 + 1])
        heard.until(lambda: heard.markers)
    assert [marker.text for marker in heard.markers] == [str(2**53 + 1)]
    assert set(heard.samples.ravel()) == {-7}


def test_a_replays_markers_reach_its_own_monitor_exactly_and_no_other():
    markers = [Marker(0, "first"), Marker(4.5, "in the gap"), Marker(10.999, "last")]
    recording = counting_recording(10_000, gaps=[Gap(4000, 1000)], markers=markers)
    name, other = new_name(), new_name()
    with (
        Sender(other),
        Heard(LiveStream(other)) as bystander,
        Replay(recording, name=name, speed=20),
        Heard(LiveStream(name)) as heard,
    ):
        heard.until(lambda: len(heard.markers) == 3)
        bystander.more(700)
    assert heard.markers == [Marker(pytest.approx(each.time_s, abs=1e-5), each.text) for each in markers]
    assert not [notice for notice in bystander.notices if name in notice.message]


def test_marker_streams_can_be_restricted_or_turned_off():
    name, wanted_name = new_name(), new_name()
    wanted, unwanted = plain_outlet(wanted_name, 0, 1, "string"), plain_outlet(new_name(), 0, 1, "string")
    with (
        Sender(name),
        Heard(LiveStream(name, marker_streams=[wanted_name])) as heard,
        Heard(LiveStream(name, marker_streams=[])) as deaf,
    ):
        heard.notice("side_stream")
        deaf.more(500)
        assert (wanted.have_consumers(), unwanted.have_consumers()) == (True, False)
    assert not deaf.of_kind("side_stream")


def test_emg_from_a_second_stream_is_aligned_and_is_nan_while_absent():
    name, emg_name, zero = new_name(), new_name(), pylsl.local_clock()

    def clock(times_s):
        return times_s - zero

    with Sender(name, signal=clock), Heard(LiveStream(name, emg_stream=emg_name)) as heard:
        heard.more(200)
        assert np.isnan(heard.samples[:, 2]).all()
        with Sender(emg_name, 305, 1, chunk=30, signal=clock, channels=[("neck", "mV")]):
            heard.until(lambda: np.isfinite(heard.samples[-1000:, 2]).all())
            delay_s = heard.samples[-1000:, 0] - heard.samples[-1000:, 2] / 1000
        heard.more(1000)
    assert heard.source.info.channel_names == ("ch0", "ch1", "EMG")
    assert 0.35 < delay_s.min() <= delay_s.max() < 0.5
    assert np.isnan(heard.samples[-200:, 2]).all()
    assert (heard.kinds, heard.gaps) == (["connected"], [])


def test_the_emg_channel_keeps_its_label_unit_and_bandwidth():
    main = StreamInfo("lfp", 1000, ("CA1", "EMG"))
    joined = with_emg(main, StreamInfo("aux", 250, ("ECG", "neck EMG"), ("", "µV")))
    assert (joined.channel_names[2], joined.units[2], joined.native_rates_hz[2]) == ("neck EMG", "µV", 250)
    assert with_emg(main, None).channel_names == ("CA1", "EMG", "EMG_stream")


@pytest.mark.parametrize("step", [0.25, 0.305, 1, 2.034, 30])
def test_emg_keeps_its_power_at_any_ratio_of_rates(step):
    noise = np.random.default_rng(0).normal(size=300_000)
    emg = signal.sosfilt(signal.butter(4, [0.1, 0.8], "bandpass", output="sos"), noise)
    assert interpolate(emg + 1000, 10.3 + step * np.arange(9000)).var() == pytest.approx(emg.var(), rel=0.08)


def test_a_channel_of_type_stim_is_no_voltage_and_gives_markers():
    info = pylsl.StreamInfo(name := new_name(), "EEG", 2, 1000, "float32", name)
    info.set_channel_labels(["TRIGGER", "CA1"])
    info.set_channel_types(["stim", "eeg"])
    info.set_channel_units(["volts", "microvolts"])
    outlet = pylsl.StreamOutlet(info)
    with Heard(LiveStream(name, marker_streams=[])) as heard:
        heard.notice("connected")
        outlet.push_chunk(
            np.c_[np.repeat([0, 5, 0], 100), np.arange(300)].astype("f4"), stamp := pylsl.local_clock()
        )
        heard.at_least(300)
    assert heard.source.info.units == (EVENT_CODE, "µV")
    assert [(marker.time_s, marker.text) for marker in heard.markers] == [
        (0.1, "TRIGGER 5"),
        (0.2, "TRIGGER 0"),
    ]
    assert heard.notice("alignment").details["lsl_time_s"] == pytest.approx(stamp - 0.299, abs=1e-5)
