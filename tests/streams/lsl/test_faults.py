"""What a live stream does when a plain pylsl outlet misbehaves."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pylsl
import pytest

from rtcfc_streams.lsl import LiveStream
from tests.streams.lsl.rigs import Heard, Sender, new_name
from tools.kit.support import ROOT


def test_a_silent_source_is_lost_once_and_returns_after_a_true_gap_then_leaps():
    with Sender(name := new_name()) as sender, Heard(LiveStream(name)) as heard:
        heard.more(500)
        sender.sending, stopped_at = False, time.perf_counter()
        heard.notice("signal_lost")
        assert 1 < time.perf_counter() - stopped_at < 3
        sender.sending = True
        heard.more(500)
        sender.clock_s = 200_000
        heard.more(700)
        lag_s = time.perf_counter() - heard.source.clock_at(heard.positions[-1] / 1000)
    assert heard.kinds == ["connected", "signal_lost", "signal_restored", "clock_leap"]
    assert heard.gaps == [pytest.approx(np.diff(heard.samples[:, 0]).max() - 1, abs=5)]
    assert 0 < lag_s < 1


def test_a_restart_is_followed():
    with Heard(LiveStream(name := new_name())) as heard:
        with Sender(name, source_id="m1"):
            heard.more(300)
        with Sender(name, source_id="m1"):
            heard.notice("signal_restored")
            heard.more(300)
    assert heard.kinds == ["connected", "signal_lost", "signal_restored"]
    assert len(heard.gaps) == 1


def test_only_the_same_stream_is_taken_back_even_on_a_new_clock():
    name = new_name()
    with Heard(LiveStream(name)) as heard:
        with Sender(name, source_id="m1") as first:
            heard.more(400)
        with (
            Sender(name, source_id="m2"),
            Sender(name, rate_hz=1250, source_id="m1"),
            Sender(name, n_channels=3, source_id="m1"),
        ):
            heard.until(lambda: len(heard.of_kind("stream_refused")) == 3)
        with Sender(name, source_id="m1", channels=[("other", "")]):
            heard.until(lambda: len(heard.of_kind("stream_refused")) == 4)
        n_before = heard.n_samples
        with Sender(name, source_id="m1") as second:
            second.clock_s = 10 - pylsl.local_clock()
            heard.more(400)
    assert heard.kinds == ["connected", "signal_lost", *["stream_refused"] * 4, "signal_restored"]
    reasons = " ".join(notice.message for notice in heard.of_kind("stream_refused"))
    assert all(reason in reasons for reason in ["another animal", "1250 Hz", "count is 3", "labels"])
    last, next_one = heard.samples[n_before - 1 : n_before + 1, 0]
    away = (second.started_at - first.started_at) * 1000 + next_one - last - 1
    assert heard.gaps == [pytest.approx(away, abs=10)]


def test_a_twin_that_starts_later_is_never_switched_to():
    with Sender(name := new_name()) as first, Heard(LiveStream(name)) as heard:
        heard.more(100)
        with Sender(name, signal=np.negative):
            heard.more(2000)
            first.sending = False
            assert "beside another" in heard.notice("stream_refused").message
    assert heard.samples.min() >= 0


def test_half_the_declared_rate_is_reported_with_both_rates():
    with Sender(name := new_name(), 1250, chunk=25, true_hz=625), Heard(LiveStream(name)) as heard:
        details = heard.notice("rate_mismatch").details
    assert details == {"declared_rate_hz": 1250, "measured_rate_hz": pytest.approx(625, rel=0.05)}
    assert heard.gaps == []


def test_one_second_chunks_raise_no_alarm_and_keep_the_clock():
    with Sender(name := new_name(), chunk=1000) as sender, Heard(LiveStream(name)) as heard:
        heard.more(3000)
    assert (heard.kinds, heard.gaps) == (["connected"], [])
    true_age_s = pylsl.local_clock() - sender.started_at - heard.samples[0, 0].item() / 1000
    assert time.perf_counter() - heard.source.clock_at(0) == pytest.approx(true_age_s, abs=0.05)


STALLED = """
import json, sys
from rtcfc_streams.lsl import LiveStream
from tests.streams.lsl.rigs import Heard

with Heard(LiveStream(sys.argv[1], buffer_s=float(sys.argv[2]))) as heard:
    heard.more(300)
    print(flush=True)
    heard.until(lambda: heard.positions[-1] > 3000)
misplaced = abs(heard.samples[:, 0] - heard.samples[0, 0] - heard.positions)
print(json.dumps([heard.kinds, len(heard.gaps), float(misplaced[-1])]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Sends SIGSTOP")
@pytest.mark.parametrize("buffer_s", [60, 1])
def test_after_a_stall_it_catches_up_or_shows_the_loss(buffer_s):
    command = [sys.executable, "-c", STALLED, name := new_name(), str(buffer_s)]
    with Sender(name), subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGSTOP)
        time.sleep(2.2)
        process.send_signal(signal.SIGCONT)
        kinds, n_gaps, n_misplaced = json.loads(process.stdout.read())
    assert "signal_lost" not in kinds
    assert n_misplaced < 15
    assert buffer_s == 1 or (kinds, n_gaps) == (["connected"], 0)


def test_a_slow_reader_is_told_of_the_overrun():
    with Sender(name := new_name()), Heard(LiveStream(name, buffer_s=1)) as heard:
        heard.more(100)
        time.sleep(1.3)
        n_dropped = heard.notice("overrun").details["dropped_samples"]
        heard.more(1)
    assert heard.gaps == [n_dropped] == [heard.source.dropped_samples]
    np.testing.assert_array_equal(heard.samples[:, 0] - heard.samples[0, 0], heard.positions)
