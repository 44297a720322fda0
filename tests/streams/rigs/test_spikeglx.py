from types import SimpleNamespace

import numpy as np
import pytest

from rtcfc_streams.model import ANALOG_INPUT
from tests.streams.rigs.listening import PERIOD, RATE_HZ, assert_nothing_shifted, counting, listen, told
from tools.kit.rigs import SpikeGlx


def test_a_probe_gives_the_lf_channels_that_are_needed_and_no_error_flag():
    flags = np.arange(PERIOD) // 100 % 2
    with SpikeGlx(counting(5), 29_999.83, words=flags) as rig, listen(rig, ["LF2", "LF0", "LF1"]) as heard:
        heard.more(1000)
    info = heard.source.info
    assert (info.rate_hz, info.channel_names) == (29_999.83, ("LF0", "LF1", "LF2", "LF3", "LF4"))
    assert info.native_rates_hz[0] == pytest.approx(2500, abs=0.1)
    assert rig.fetched == {5, 6, 7, 10}
    assert heard.markers == []
    assert_nothing_shifted(heard)


def test_an_ni_card_has_analog_inputs_and_sixteen_lines():
    with (
        SpikeGlx(counting(), RATE_HZ, stream="nidq", words=np.full(PERIOD, 1 << 15)) as rig,
        listen(rig) as heard,
    ):
        heard.more(100)
    assert heard.source.info.units == ("µV", "µV", "µV", ANALOG_INPUT)
    assert heard.samples[0, 3] == 2.5
    assert [(marker.time_s, marker.text) for marker in heard.markers] == [(0, "TTL15 high")]
    assert_nothing_shifted(heard)


def test_a_restart_between_two_requests_is_seen_and_so_is_another_gain():
    with SpikeGlx(counting(), RATE_HZ, running=False) as rig, listen(rig) as heard:
        rig.start(10**7)
        heard.more(100)
        rig.start(10**6)
        heard.until(lambda: heard.gaps)
        rig.step_v *= 2
        rig.start()
        told(heard, "gain", "stream_refused")
    assert_nothing_shifted(heard)


def test_an_old_release_and_a_missing_stream_are_named():
    with SpikeGlx(counting(), RATE_HZ) as rig:
        with listen(SimpleNamespace(url=f"{rig.url}/imec1")) as heard:
            told(heard, "no stream imec1. It has: imec0", "stream_refused")
        rig.release = 20201103
        with listen(rig) as heard:
            told(heard, "older than release 20220101", "stream_refused")


def test_a_release_that_takes_an_empty_fetch_for_an_error_is_sent_none_and_loses_nothing():
    with SpikeGlx(counting(), RATE_HZ, block=100) as rig:
        rig.release = 20230202
        with listen(rig) as heard:
            heard.more(2000)
            assert (heard.gaps, heard.kinds, rig.damage) == ([], ["connected"], [])
            rig.stop()
            assert "Start a run" in heard.notice("signal_lost").message
    assert_nothing_shifted(heard)
