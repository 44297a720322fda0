import json
import urllib.request

import numpy as np
import pytest

from rtcfc_streams.model import ACCELEROMETER, ANALOG_INPUT
from rtcfc_streams.rigs.client import Refused
from rtcfc_streams.rigs.open_ephys import Assembler
from tests.streams.rigs.listening import RATE_HZ, assert_nothing_shifted, counting, listen, told
from tools.kit.rigs import OpenEphys
from tools.kit.rigs.open_ephys import HTTP_PORT, read_capture
from tools.kit.support import data_path, wait_for

CAPTURES = "../rigs/captures/open-ephys/"


def replayed(name, n_samples):
    messages = read_capture(data_path(CAPTURES + name))
    with OpenEphys(counting(), 30_000, running=False) as gui, listen(gui) as heard:
        heard.until(gui.has_client)
        gui.replay(messages)
        heard.at_least(n_samples)
    return heard


def assembled(messages):
    assembler = Assembler()
    for frames in messages:
        is_new = assembler.rig is None
        assembler.take(frames)
        if is_new and assembler.rig:
            assembler.select([channel.key for channel in assembler.rig.channels])
    return assembler


def test_the_capture_equals_what_the_gui_saved():
    facts = json.loads(data_path(CAPTURES + "capture.json").read_text())["steady"]
    saved = np.load(data_path(CAPTURES + facts["expected"]["file"]))
    heard = replayed("steady.zmq", 104_580)
    info = heard.source.info
    assert (info.rate_hz, info.channel_names) == (30_000, ("CH1", "CH5", "A1_AUX1", "ADC1"))
    assert info.units == ("µV", "µV", ACCELEROMETER, ANALOG_INPUT)
    assert not heard.gaps
    np.testing.assert_array_equal(np.round(heard.samples[: len(saved), :2] / 0.195), saved)
    np.testing.assert_array_equal(heard.samples[:3], np.float32(facts["first_rows"]))
    assert [(round(marker.time_s * 30_000), marker.text) for marker in heard.markers] == [
        (ttl["sample_num"], f"TTL{ttl['line_from_0'] + 1} {['low', 'high'][ttl['state']]}")
        for ttl in facts["ttl"]
    ]


def test_the_capture_of_a_changed_selection_and_a_restart():
    heard = replayed("changes.zmq", 27_630 + 21_540 + 20_040)
    assert [notice.details["channels"] for notice in heard.of_kind("channels_changed")] == [
        ["A1_AUX1", "ADC1"]
    ]
    assert np.flatnonzero(np.diff(heard.positions) > 1) == [27_630 + 21_540 - 1]
    assert np.isfinite(heard.samples[:27_630]).all()
    assert np.isnan(heard.samples[27_630:, 2:]).all()
    np.testing.assert_array_equal(heard.samples[:, 0], heard.samples[:, 1])  # The simulator's are alike.
    assert [marker.text for marker in heard.markers] == ["TTL1 high", "TTL1 low"]


@pytest.mark.parametrize("lost", range(2, 14))
def test_joining_within_a_block_and_losing_one_message_shifts_nothing(lost):
    messages = read_capture(data_path(CAPTURES + "steady.zmq"))[:40]
    whole = {block.counter: block.samples for block in assembled(messages).ready}
    assembler = assembled(messages[1:lost] + messages[lost + 1 :])
    assert len(assembler.rig.channels) == 4
    assert 5 < len(assembler.ready) < len(whole)
    for block in assembler.ready:
        np.testing.assert_array_equal(block.samples, whole[block.counter])


def test_a_channel_that_is_unticked_has_no_values_until_it_is_back():
    with OpenEphys(counting(4), RATE_HZ, 100) as gui, listen(gui, ["CH1", "CH2", "CH3"]) as heard:
        heard.more(100)
        gui.selection = [0, 2, 3]
        told(heard, "no longer sends CH2", "channels_changed")
        heard.more(200)
        assert np.isnan(heard.samples[-1]).tolist() == [False, True, False, True, True, True]
        gui.selection = [0, 1, 2]
        told(heard, "every channel again", "channels_changed")
        heard.more(300)
        gui.selection = [3]
        told(heard, "no longer has the channel CH1", "stream_refused")
        wait_for(lambda n_played=gui.n_played: gui.n_played > n_played + RATE_HZ // 4)
        gui.selection = [0, 1, 2]
        heard.notice("signal_restored")
        heard.more(100)
    assert_nothing_shifted(heard)


def test_names_outside_ascii_are_read_or_else_named_as_the_cause():
    with OpenEphys(counting(), RATE_HZ, 100) as gui:
        gui.names[:2] = "Rinde ä", "海马体"
        with listen(gui) as heard:
            heard.more(300)
        assert heard.source.info.channel_names[:2] == ("Rinde ä", "海马体")
        assert_nothing_shifted(heard)
        gui.names[1] *= 15
        with listen(gui) as heard:
            told(heard, "letters outside ASCII", "stream_refused")


def test_spikes_are_skipped_and_the_old_plugin_is_refused():
    assembler = Assembler()
    assembler.take([b"EVENT\0", b'{"message_num": 1, "type": "spike", "spike": {}}', b""])
    assert assembler.ready == []
    with pytest.raises(Refused, match="Update"):
        assembler.take([b"DATA\0", b'{"message_no": 1, "type": "data"}', b""])


def test_the_double_punishes_a_message_while_idle():
    with OpenEphys(counting(), RATE_HZ, running=False) as gui:
        request = urllib.request.Request(f"http://{gui.host}:{HTTP_PORT}/api/message", method="PUT")
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()
    assert "stays empty" in gui.damage[0]
