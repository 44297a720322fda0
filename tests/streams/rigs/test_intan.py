import json
import os
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtcfc_streams.model import ACCELEROMETER, ANALOG_INPUT
from rtcfc_streams.rigs.intan_wire import Unpacker
from tests.streams.rigs.listening import RATE_HZ, assert_nothing_shifted, counting, listen, steps, told
from tools.kit.rigs import Rhx
from tools.kit.support import ROOT, data_path, wait_for

CAPTURES = "../rigs/captures/intan-rhx/"


def capture(name):
    return data_path(CAPTURES + name).read_bytes()


@pytest.mark.parametrize("version", ["3.4.0", "3.5.1"])
def test_the_capture_equals_what_rhx_saved(version):
    facts = json.loads(capture(f"rhd-{version}/capture.json"))["steady"]
    saved = np.load(data_path(f"{CAPTURES}rhd-{version}/steady_expected_from_rhx_file.npy"))
    # The capture's second column is a low band, which stands here as one more amplifier.
    with Rhx(counting(3), RATE_HZ, version, running=False) as rhx, listen(rhx) as heard:
        heard.until(rhx.has_client)
        rhx.replay(capture(f"rhd-{version}/steady.bin"))
        heard.at_least(facts["frames"])
    assert heard.source.info.units == ("µV",) * 3 + (ACCELEROMETER, ANALOG_INPUT)
    np.testing.assert_array_equal(np.column_stack([heard.positions, steps(heard)[:, [0, 2]]]), saved)
    np.testing.assert_allclose(heard.samples[1, 3:], [45455 * 37.4e-6, (33180 - 32768) / 3200], rtol=1e-6)
    expected = [
        (counter, f"TTL{bit + 1} {['low', 'high'][state]}")
        for bit in (0, 1)
        for counter, state in facts["digital_edges_counter_state"][f"bit{bit}"]
    ]
    assert [(round(marker.time_s * RATE_HZ), marker.text) for marker in heard.markers] == sorted(expected)


@pytest.mark.parametrize(
    ("name", "n_columns", "stretches"),
    [
        ("rhd-3.4.0/changes.bin", 6, [(0, 60)]),
        ("rhd-3.4.0/changes.bin", 7, [(7680, 61), (0, 78)]),
        ("rhd-3.5.1/changes.bin", 7, [(7552, 63), (0, 78)]),
        ("rhd-3.4.0/rejoin.bin", 7, [(28928, 61)]),
        ("rhs-3.5.1/steady.bin", 5, [(0, 174)]),
    ],
)
def test_only_blocks_of_the_right_selection_are_decoded(name, n_columns, stretches):
    decoded = Unpacker(n_columns).feed(capture(name))
    assert [(counter, len(values) // 128) for counter, values in decoded] == stretches


@given(st.integers(0, 15_000), st.integers(1, 5000), st.integers(1, 3000))
def test_bytes_that_are_dropped_anywhere_shift_nothing(at, n_dropped, read_size):
    raw = capture("rhd-3.5.1/steady.bin")[: 2052 * 14]
    ((_, whole),) = Unpacker(6).feed(raw)
    cut, unpacker = raw[:at] + raw[at + n_dropped :], Unpacker(6)
    decoded = [each for n in range(0, len(cut), read_size) for each in unpacker.feed(cut[n : n + read_size])]
    assert sum(len(values) for _, values in decoded) >= 128 * 10
    for counter, values in decoded:
        np.testing.assert_array_equal(values, whole[counter : counter + len(values)])


def test_only_what_is_needed_is_asked_for_and_the_counter_may_wrap():
    with Rhx(counting(6), 10_000 / 3, "3.4.0", running=False) as rhx:
        rhx.names["A-002"], rhx.disabled, rhx.sent = "CA1 höhe", {"A-004"}, {"A-003"}
        with listen(rhx, ["A-000", "A-001", "CA1 höhe"]) as heard:
            told(heard, "Press Run")
            rhx.start(2**32 - 700)
            heard.more(1500)
    assert heard.source.info.rate_hz == 10_000 / 3
    assert heard.source.info.channel_names[2:6] == ("CA1 höhe", "A-003", "A-005", "A-AUX1")
    assert (rhx.sent, rhx.block) == ({"A-000", "A-001", "A-002", "DIGITAL-IN-01"}, 128)
    assert not heard.gaps
    assert_nothing_shifted(heard)


@pytest.mark.parametrize("change", ["added while running", "cleared", "swapped while stopped"])
def test_a_changed_selection_is_put_right_after_a_gap(change):
    with Rhx(counting(4), RATE_HZ, blocks_per_write=1) as rhx, listen(rhx, rhx.electrodes[:3]) as heard:
        heard.more(500)
        if change == "added while running":
            rhx.sent = rhx.sent | {"A-003"}
        elif change == "cleared":
            rhx.sent = set()
        else:
            rhx.stop()
            rhx.sent = rhx.sent ^ {"A-001", "A-003"}
            rhx.start()
        heard.notice("channels_changed")
        heard.until(lambda: heard.gaps)
    assert_nothing_shifted(heard)


def test_a_swap_that_the_stream_cannot_show_is_found_by_asking(monkeypatch):
    monkeypatch.setattr("rtcfc_streams.rigs.intan._CHECK_S", 0.1)
    with Rhx(counting(4), RATE_HZ, blocks_per_write=1) as rhx, listen(rhx, rhx.electrodes[:3]) as heard:
        heard.more(500)
        rhx.sent = rhx.sent ^ {"A-001", "A-003"}
        heard.notice("channels_changed")
        heard.until(lambda: heard.gaps)
    assert steps(heard)[-1, 1:3].tolist() == [100, 200]


def test_settings_may_change_until_the_first_sample():
    with Rhx(counting(), RATE_HZ, running=False) as rhx, listen(rhx) as heard:
        heard.until(rhx.has_client)
        rhx.quit()
        rhx.rate_hz = 20_000
        rhx.launch()
        rhx.start()
        heard.more(100)
    assert (heard.kinds, heard.source.info.rate_hz) == (["connected"], 20_000)


def test_long_blocks_are_reported_and_shortened_at_the_next_stop():
    with Rhx(counting(), 30_000) as rhx, listen(rhx, longest_block_s=0.015) as heard:
        assert heard.notice("coarse_blocks").details == {"block_ms": 42.7}
        rhx.stop()
        wait_for(lambda: rhx.block == 128)


@pytest.mark.parametrize("version", ["3.4.0", "3.5.0", "3.5.1"])
def test_a_second_run_never_crashes_rhx(version):
    with Rhx(counting(), RATE_HZ, version, blocks_per_write=1) as rhx:
        with listen(rhx) as heard:
            heard.more(100)
        wait_for(lambda: "Connected" not in (rhx.command_port.status, rhx.waveform_port.status))
        if version != "3.5.1":
            rhx.command_port.open()  # The user presses Connect.
        with listen(rhx) as heard:
            if version == "3.5.0":
                told(heard, "Restart RHX once its recording is over", "stream_refused")
            else:
                heard.more(100)
        assert rhx.is_running
    assert rhx.damage == []


@pytest.mark.parametrize("when", ["recording", "before recording", "closing the port"])
def test_after_load_settings_it_says_what_not_to_do_and_leaves_rhx_alone_until_it_restarts(monkeypatch, when):
    monkeypatch.setattr("rtcfc_streams.rigs.intan._CUT_OFF_S", 0.5)
    monkeypatch.setattr("rtcfc_streams.rigs.intan._CHECK_S", 0.2)
    with Rhx(counting(), RATE_HZ, running=False) as rhx, listen(rhx) as heard:
        heard.until(rhx.has_client)
        if when != "before recording":
            rhx.start()
            heard.more(100)
        rhx.load_settings(closes_port=when == "closing the port")
        rhx.start()
        told(heard, "do not stop or restart rtcfc", "stream_refused")
        if when != "before recording":
            assert "do not stop or restart rtcfc" in heard.notice("signal_lost").message
        n_commands = len(rhx.commands)
        wait_for(lambda: len(rhx.commands) > n_commands)
        assert (rhx.damage, rhx.is_running, rhx.n_connections) == ([], True, 1)
        assert not heard.of_kind("channels_changed")
        rhx.quit()
        told(heard, "does not answer")
        rhx.launch()
        rhx.start()
        heard.more(100)
    assert_nothing_shifted(heard)


def test_the_double_punishes_a_client_that_leaves_after_load_settings():
    with Rhx(counting(), RATE_HZ) as rhx:
        with listen(rhx) as heard:
            heard.more(100)
            rhx.load_settings()
        wait_for(lambda: rhx.damage)


def test_another_client_keeps_its_port_and_its_selection():
    with Rhx(counting(), RATE_HZ, running=False) as rhx:
        rhx.waveform_port.open()
        rhx.sent = {"A-001"}
        with socket.create_connection((rhx.host, rhx.waveform_port.number)):
            wait_for(lambda: rhx.waveform_port.status == "Connected")
            with listen(rhx) as heard:
                told(heard, "Another program", "stream_refused")
    assert rhx.sent == {"A-001"}


def test_the_double_punishes_a_client_that_stops_reading_and_one_that_reopens():
    with Rhx(counting(32), 30_000, max_unread_bytes=1e5, speed=4) as rhx:
        rhx.waveform_port.open()
        rhx.sent = set(rhx.electrodes)
        with socket.create_connection((rhx.host, rhx.waveform_port.number)):
            wait_for(lambda: not rhx.is_running)
        with socket.create_connection((rhx.host, rhx.port)) as commands:
            commands.sendall(b"set tcpwaveformdatasocket.status pending;")
            wait_for(lambda: len(rhx.damage) == 2)
    assert "stopped reading" in rhx.damage[0]
    assert "crashed" in rhx.damage[1]


HUNG = """
import sys
from rtcfc_streams.rigs import relay
from rtcfc_streams.rigs.live import RigStream
from tests.streams.lsl.rigs import Heard
from tests.streams.rigs.listening import assert_nothing_shifted

relay._MAX_HELD_BYTES = 1_000_000
heard = Heard(RigStream(sys.argv[1]))
heard.more(100)
print(flush=True)
heard.until(lambda: heard.gaps)
assert_nothing_shifted(heard)
print("after a gap", flush=True)
input()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Sends SIGSTOP")
def test_the_recording_outlives_a_monitor_that_hangs_or_is_killed():
    with Rhx(counting(128), 30_000, max_unread_bytes=1.2e7) as rhx:
        command = [sys.executable, "-c", HUNG, rhx.url]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, cwd=ROOT, start_new_session=True, **pipes) as monitor:
            try:
                monitor.stdout.readline()
                os.killpg(monitor.pid, signal.SIGSTOP)  # All of its group, as Ctrl-Z does.
                n_played = rhx.n_played
                wait_for(lambda: rhx.n_played > n_played + 100_000 or rhx.damage)  # 26 MB
                os.killpg(monitor.pid, signal.SIGCONT)
                assert rhx.damage == []
                assert monitor.stdout.readline().strip() == b"after a gap"
            finally:
                monitor.kill()
        wait_for(lambda: rhx.waveform_port.status == "Pending")
        assert rhx.is_running
