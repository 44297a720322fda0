import json
import time
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtcfc.cli.streams import list_streams
from rtcfc_streams import InputError, open_recording
from rtcfc_streams.digital import WordWatcher
from rtcfc_streams.finding import open_stream
from rtcfc_streams.rigs.address import Address, is_address
from rtcfc_streams.timing.timeline import CountedTimeline
from tests.streams.lsl.rigs import Heard, Sender, new_name, plain_outlet
from tests.streams.rigs.listening import (
    PERIOD,
    RATE_HZ,
    assert_nothing_shifted,
    counting,
    listen,
    steps,
    told,
)
from tools.kit.rigs import DOUBLES, OpenEphys, Rhx, SpikeGlx

every_rig = pytest.mark.parametrize("double", DOUBLES.values(), ids=DOUBLES)
INPUTS = {OpenEphys: (2, "TTL3"), Rhx: (2, "TTL3"), SpikeGlx: (6, "TTL6")}


@every_rig
def test_samples_and_edges_keep_their_place_through_losses_stops_and_restarts(double):
    bit, name = INPUTS[double]
    words = (np.arange(PERIOD) % 1000 >= 700) << bit
    with (
        double(counting(), RATE_HZ, words=words, running=False, usual_port=True) as rig,
        listen(rig) as heard,
    ):
        told(heard, "to send samples")
        rig.start()
        heard.more(2000)
        assert heard.source.info.channel_names[:3] == tuple(rig.electrodes)
        assert (heard.source.info.rate_hz, heard.source.info.units[0]) == (RATE_HZ, "µV")

        rig.lose(3)
        heard.until(lambda: heard.gaps)
        assert heard.gaps[0] >= 3 * rig.block
        assert len(set((steps(heard)[:, 0] - heard.positions) % PERIOD)) == 1

        for interrupt, resume in (rig.stop, lambda: None), (rig.quit, rig.launch):
            n_gaps, n_outages = len(heard.gaps), len(heard.of_kind("signal_lost"))
            interrupt()
            stopped_at = time.perf_counter()
            heard.until(lambda n=n_outages: len(heard.of_kind("signal_lost")) > n)
            resume()
            rig.start()
            heard.until(lambda n=n_gaps: len(heard.gaps) > n)
            heard.more(2000)
            since_start = (steps(heard)[-1, 0] - rig.n_played_at_start) % PERIOD
            acquired_at = heard.source.clock_at(heard.positions[-1] / RATE_HZ)
            assert acquired_at == pytest.approx(rig.started_at + since_start / RATE_HZ, abs=0.15)
            assert heard.gaps[n_gaps] / RATE_HZ > rig.started_at - stopped_at - 0.15
    assert heard.kinds == ["connected", *["signal_lost", "signal_restored"] * 2]
    assert_nothing_shifted(heard)
    assert rig.damage == []

    # Each stretch begins with an alignment, whose number is the rig's own and whose time is the true one.
    starts = np.flatnonzero(np.diff(heard.positions, prepend=-2) > 1)
    alignments = {
        round(each.details["signal_s"] * RATE_HZ): each.details for each in heard.of_kind("alignment")
    }
    assert set(heard.positions[starts]) <= set(alignments)
    first, last = alignments[0], alignments[heard.positions[starts[-1]]]
    assert first["rig_sample"] == steps(heard)[0, 0]
    assert last["rig_sample"] == (steps(heard)[starts[-1], 0] - rig.n_played_at_start) % PERIOD
    true_s = time.time() - time.perf_counter() + rig.started_at + last["rig_sample"] / RATE_HZ
    assert datetime.fromisoformat(last["utc"]).timestamp() == pytest.approx(true_s, abs=0.15)

    count_at = dict(zip(heard.positions, steps(heard)[:, 0] % 1000, strict=True))
    firsts = set(heard.positions[np.diff(heard.positions, prepend=-2) > 1])
    edges = [(round(marker.time_s * RATE_HZ), marker.text) for marker in heard.markers]
    found = {(count_at[at], text) for at, text in edges if at in count_at and at not in firsts}
    assert found == {(700, f"{name} high"), (0, f"{name} low")}
    assert {at for at, count in count_at.items() if count == 700} <= {at for at, _ in edges}


@every_rig
def test_a_program_that_returns_with_another_rate_is_refused(double):
    with double(counting(), RATE_HZ) as rig, listen(rig) as heard:
        heard.more(100)
        rig.quit()
        heard.notice("signal_lost")
        told(heard, "does not answer")
        n_samples, rig.rate_hz = heard.n_samples, 2 * RATE_HZ
        rig.launch()
        rig.start()
        told(heard, "its rate is 10000 Hz, not 5000 Hz", "stream_refused")
        assert heard.n_samples == n_samples


@pytest.mark.parametrize(
    ("double", "click"),
    [(OpenEphys, "ZMQ Interface"), (Rhx, "Remote TCP Control"), (SpikeGlx, "Command Server Settings")],
)
def test_when_nothing_answers_it_says_what_to_click(double, click):
    with double(counting(), RATE_HZ, running=False) as rig:
        rig.quit()
        with listen(rig) as heard:
            assert rig.host in told(heard, click)[0].message


@pytest.mark.parametrize("lines", [[], ["ttl1"]])
def test_a_frame_clock_is_left_out_unless_it_is_named(lines):
    words = np.arange(PERIOD) // 2 % 2 + 2 * (np.arange(PERIOD) // 1000 % 2)
    with Rhx(counting(), RATE_HZ, words=words, speed=5) as rig, listen(rig, lines=lines) as heard:
        heard.more(6000)
    texts = [marker.text[:4] for marker in heard.markers]
    assert texts.count("TTL1") > 2900 if lines else texts.count("TTL1") == 1000
    assert texts.count("TTL2") >= 5
    assert len(heard.of_kind("side_stream")) == (not lines)


def test_an_emg_can_come_over_lsl_beside_a_rig():
    with (
        Sender(name := new_name(), signal=lambda times_s: np.full(len(times_s), 7.0)),
        OpenEphys(counting(), RATE_HZ, 100) as gui,
        Heard(open_stream(gui.url, emg_stream=name)) as heard,
    ):
        heard.until(lambda: heard.n_samples and np.isfinite(heard.samples[-1, -1]))
    assert heard.source.info.channel_names[-2:] == ("ADC1", "EMG")
    assert heard.samples[-1, -2:] == pytest.approx([2.5, 7])


def test_list_shows_channels_and_leaves_rhx_alone(monkeypatch, capsys):
    outlet = plain_outlet(name := new_name(), channels=[("CA1\x1b[2J", "uV"), ("neck", "uV")])
    with (
        OpenEphys(counting(), RATE_HZ) as gui,
        SpikeGlx(counting(), RATE_HZ, running=False) as spikeglx,
        Rhx(counting(), RATE_HZ) as rhx,
    ):
        monkeypatch.setenv("RTCFC_RIGS", f"{gui.url} {spikeglx.url} {rhx.url}")
        list_streams()
        text = capsys.readouterr().out
        list_streams(as_json=True)
        rows = {row["selector"]: row for row in json.loads(capsys.readouterr().out)}
    assert "channels: CH1, CH2, CH3, A1_AUX1, ADC1" in text
    assert ", neck" in text
    assert "\x1b" not in text
    assert rows[name]["channels"][1] == "neck"
    assert (rows[gui.url]["usable"], rows[gui.url]["rate_hz"], rows[gui.url]["n_channels"]) == (
        True,
        RATE_HZ,
        5,
    )
    assert "Start a run" in rows[spikeglx.url]["reason"]
    assert rhx.n_connections == 0
    assert not outlet.have_consumers()


def test_addresses_as_people_type_them(tmp_path):
    assert Address.parse(" OpenEphys://Rig-2/ ") == Address("open-ephys", "rig-2", 5556)
    assert Address.parse("intan://") == Address("intan", "localhost", 5000)
    assert str(Address.parse("SpikeGLX://rig:4000/NIDQ")) == "spikeglx://rig:4000/nidq"
    assert not any(map(is_address, [None, "intan", "usb://amplifier"]))
    for wrong in "intan://rig:0", "intan://rig:port", "intan://a b", "intan://rig/a", "spikeglx://rig/probe":
        with pytest.raises(InputError):
            Address.parse(wrong)
    np.save(tmp_path / "rehearsal.npy", np.zeros(1000))
    assert open_recording(tmp_path / "rehearsal.npy", 1000, "intan://localhost").n_samples == 1000


def positions(runs):
    return [position for start, n_samples in runs for position in range(start, start + n_samples)]


@given(st.lists(st.tuples(st.integers(0, 40_000), st.integers(1, 1500)), min_size=1, max_size=30))
def test_the_counter_gives_every_loss_exactly(blocks):
    timeline, counter, expected, runs = CountedTimeline(30_000), 2**33, [], []
    for n_lost, n_samples in blocks:
        counter += n_lost if expected else 0
        expected.append((counter - 2**33, n_samples))
        runs += timeline.count(counter, n_samples, (counter + n_samples) / 30_000 + n_lost % 7 / 100)
        counter += n_samples
    assert positions(runs) == positions(expected)


@pytest.mark.parametrize("next_counter", [0, 1000, 10**8], ids=["anew", "onwards", "far ahead"])
def test_the_gap_of_a_stop_has_its_true_length_whatever_the_counter_does(next_counter):
    timeline, runs = CountedTimeline(1000), []
    for start in range(0, 1000, 20):
        runs += timeline.count(start, 20, start / 1000)
    runs += timeline.pause()
    for start in range(0, 1000, 20):
        runs += timeline.count(next_counter + start, 20, 6 + start / 1000)
    assert positions(runs) == [*range(1000), *range(6000, 7000)]


def test_a_high_line_is_stated_again_after_a_gap():
    watcher = WordWatcher()
    heard = [watcher.edges(np.array(words), at, 1) for at, words in [(0, [1, 3]), (2, [3, 3]), (9, [1, 1])]]
    assert heard == [[(0, 1, True), (1, 2, True)], [], [(9, 1, True), (9, 2, False)]]
