"""A simulated rig, whose true sample times are known, feeds the timeline."""

from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtcfc_streams.timing import Run, Timeline

SOURCE_CLOCK_S = 5000.0
TRANSPORT_S = 0.0003
few_examples = settings(max_examples=10)
seeds = st.integers(0, 2**32 - 1)
chunk_sizes = st.sampled_from([5, 20, 100, 1000])


class Rig:
    """Stamps a chunk as LSL does: the last sample when it is pushed, the rest from the declared rate."""

    def __init__(self, chunk=20, declared_hz=1000, true_hz=1000, jitter_s=0.0, seed=0, counted=False):
        self.timeline = Timeline(declared_hz)
        self.chunk, self.declared_hz, self.true_hz, self.jitter_s = chunk, declared_hz, true_hz, jitter_s
        self.counted, self.rng = counted, np.random.default_rng(seed)
        self.clock_s, self.now, self.busy_until, self.deaf_until, self.latency_s = SOURCE_CLOCK_S, 0, 0, 0, 0
        self.n_sent, self.cuts, self.runs, self.notices = 0, [], [], []
        self.timeline.correct(-SOURCE_CLOCK_S)

    def stream(self, seconds):
        for _ in range(round(seconds * self.true_hz / self.chunk)):
            self.now += self.chunk / self.true_hz
            pushed_at = max(self.now + self.rng.uniform(0, self.jitter_s), self.busy_until + 1e-5)
            self.busy_until = pushed_at
            self.deaf_until = max(pushed_at + self.latency_s + TRANSPORT_S, self.deaf_until + 1e-5)
            self.n_sent += self.chunk
            stamp = self.clock_s + (self.n_sent / self.declared_hz if self.counted else pushed_at)
            stamps = stamp - np.arange(self.chunk)[::-1] / self.declared_hz
            for part in np.split(stamps, self.cuts):
                self.deaf_until += 0.001 * bool(self.cuts)
                self.pull(part, self.deaf_until)
        return self

    def pull(self, stamps, arrived_at):
        self.keep(self.timeline.add(stamps, arrived_at))

    def lose(self, n_samples):
        self.now += n_samples / self.true_hz

    def keep(self, items):
        for item in items:
            (self.runs if isinstance(item, Run) else self.notices).append(item)

    @property
    def kinds(self):
        return [notice.kind for notice in self.notices]

    @property
    def gaps(self):
        """Lost samples by the number received before them. Every sample must have been placed."""
        self.keep(self.timeline.pause())
        positions = np.concatenate([start + np.arange(n_samples) for start, n_samples in self.runs])
        assert len(positions) == self.n_sent
        missing = np.diff(positions, prepend=-1) - 1
        assert missing.min() >= 0
        return {int(index): int(missing[index]) for index in np.flatnonzero(missing)}

    @property
    def clock_error_s(self):
        return abs(self.timeline.line.clock_at(sum(self.runs[-1]) - 1) - self.now)


@few_examples
@given(chunk_sizes, st.floats(0, 2), seeds)
def test_jitter_is_no_gap(chunk, jitter_chunks, seed):
    rig = Rig(chunk, jitter_s=jitter_chunks * chunk / 1000, seed=seed).stream(max(10, chunk / 10))
    assert (rig.gaps, rig.kinds) == ({}, [])


@few_examples
@given(chunk_sizes, st.sampled_from([1, 0.5, 0.02]), seeds)
def test_stamps_that_err_either_way_are_no_gap(chunk, share, seed):
    rig = Rig(chunk, seed=seed)
    for _ in range(200):
        rig.clock_s = SOURCE_CLOCK_S + rig.rng.uniform(-1, 1) * chunk / 1000 * (rig.rng.random() < share)
        rig.stream(chunk / 1000)
    assert (rig.gaps, rig.kinds) == ({}, [])


@few_examples
@given(chunk_sizes, st.floats(0.02, 4), st.booleans(), seeds)
def test_a_sender_that_catches_up_has_lost_nothing(chunk, hiccup_s, noticed, seed):
    rig = Rig(chunk, jitter_s=0.002, seed=seed).stream(3)
    rig.busy_until += hiccup_s
    rig.keep(rig.timeline.pause() if noticed else [])
    rig.stream(hiccup_s + 8)
    assert (rig.gaps, rig.kinds) == ({}, [])
    assert rig.clock_error_s < 0.002


@few_examples
@given(chunk_sizes, st.lists(st.integers(20, 100_000), min_size=1, max_size=3), seeds)
def test_lost_samples_are_a_gap_of_their_length(chunk, losses, seed):
    rig, expected = Rig(chunk, jitter_s=0.002, seed=seed).stream(chunk * 0.012), {}
    for n_lost in losses:
        expected[rig.n_sent] = pytest.approx(n_lost, abs=2)
        rig.lose(n_lost)
        rig.stream(max(1, chunk * 0.005))
    assert (rig.gaps, rig.kinds) == (expected, [])


@few_examples
@given(st.sampled_from([200_000, -200_000, -0.5]), st.sampled_from([5, 20, 100]), st.floats(0, 1), seeds)
def test_a_clock_leap_is_noted_once_and_is_no_gap(leap_s, chunk, jitter_chunks, seed):
    rig = Rig(chunk, jitter_s=jitter_chunks * chunk / 1000, seed=seed).stream(3)
    rig.clock_s += leap_s
    rig.stream(3)
    assert (rig.gaps, rig.kinds) == ({}, ["clock_leap"])
    assert rig.notices[0].details["leap_s"] == pytest.approx(leap_s, abs=0.21)
    assert rig.clock_error_s < 0.001 + rig.jitter_s


def test_a_leap_and_a_gap_inside_one_pull_are_placed_exactly():
    timeline, times_s = Timeline(1000), np.delete(np.arange(3100), range(2500, 2600)) / 1000
    stamps = times_s + 200_000 * (times_s >= 1.25)
    items = [
        item for i in range(0, 3000, 200) for item in timeline.add(stamps[i : i + 200], times_s[i + 199])
    ]
    runs = [item for item in items + timeline.pause() if isinstance(item, Run)]
    np.testing.assert_allclose(np.concatenate([start + np.arange(n) for start, n in runs]), times_s * 1000)


@few_examples
@given(st.floats(0.5, 5000), st.sampled_from([SOURCE_CLOCK_S, 3.0, 1e9]), seeds)
def test_a_restart_leaves_a_gap_of_the_true_length_on_any_clock(away_s, clock_s, seed):
    rig = Rig(jitter_s=0.005, seed=seed).stream(3)
    rig.keep(rig.timeline.pause() + rig.timeline.restart())
    rig.lose(n_lost := round(away_s * 1000))
    rig.clock_s = clock_s
    rig.timeline.correct(-clock_s)
    rig.stream(3)
    assert (rig.gaps, rig.kinds) == ({3000: pytest.approx(n_lost, abs=3)}, [])
    assert rig.clock_error_s < 0.001


def test_a_pause_is_a_gap_even_if_the_stamps_hide_it():
    rig = Rig(counted=True).stream(3)
    rig.keep(rig.timeline.pause())
    rig.lose(4000)
    assert rig.stream(3).gaps == {3000: 4000}
    assert rig.clock_error_s < 0.001


@few_examples
@given(
    st.sampled_from([(625, 1.6), (2500, 1.6), (1000, 2.6), (1280, 5.5)]),
    st.sampled_from([5, 25, 50]),
    st.sampled_from([0, 5]),
    seeds,
)
def test_a_wrong_rate_is_reported_soon_and_is_no_train_of_gaps(case, chunk, good_s, seed):
    true_hz, within_s = case
    rig = Rig(chunk, 1250, 1250, jitter_s=0.003, seed=seed).stream(good_s)
    rig.true_hz = true_hz
    assert rig.stream(within_s + 0.5).kinds == ["rate_mismatch"]
    expected = {"declared_rate_hz": 1250, "measured_rate_hz": pytest.approx(true_hz, rel=0.03)}
    assert rig.notices[0].details == expected
    rig.stream(3).true_hz = 1250
    assert (rig.stream(7).gaps, rig.kinds) == ({}, ["rate_mismatch", "rate_restored"])


@pytest.mark.parametrize(
    ("chunk", "true_hz", "within_s"), [(625, 625, 12), (1250, 12_500, 2), (600, 30_000, 2), (25, 625, 2)]
)
def test_a_wrong_rate_is_found_when_pushes_arrive_in_parts(chunk, true_hz, within_s):
    rig = Rig(chunk, 1250, true_hz, jitter_s=0.003)
    rig.cuts = [1, chunk - 2]
    assert (rig.stream(within_s).gaps, rig.kinds) == ({}, ["rate_mismatch"])


@pytest.mark.parametrize("true_hz", [625, 2500])
def test_a_wrong_rate_is_found_although_the_stamps_follow_the_declared_one(true_hz):
    rig = Rig(25, 1250, true_hz, counted=True).stream(6.5)
    assert (rig.gaps, rig.kinds) == ({}, ["rate_mismatch"])
    assert rig.notices[0].details["measured_rate_hz"] == pytest.approx(true_hz, rel=0.01)


@pytest.mark.parametrize(("true_hz", "counted"), [(999.9, False), (999.9, True), (1000.1, True)])
def test_the_clock_follows_drift_which_is_no_fault(true_hz, counted):
    rig = Rig(100, true_hz=true_hz, jitter_s=0.001, counted=counted).stream(10)
    assert max(rig.stream(10).clock_error_s for _ in range(20)) < 0.0015
    assert (rig.gaps, rig.kinds) == ({}, [])


def test_the_clock_believes_stamps_that_allow_for_the_device_delay():
    rig = Rig()
    rig.latency_s = 0.008
    assert rig.stream(30).clock_error_s < 0.0001


@pytest.mark.parametrize("n_dropped", [0, 20_000])
def test_the_clock_stays_true_while_a_backlog_drains(n_dropped):
    rig = Rig(jitter_s=0.002).stream(12)
    rig.lose(n_dropped)
    rig.deaf_until = rig.now + 30
    for _ in range(400):
        rig.deaf_until += 0.015
        rig.stream(0.1)
    assert (list(rig.gaps.values()), rig.kinds) == ([pytest.approx(n_dropped, abs=2)] * bool(n_dropped), [])
    assert rig.clock_error_s < 0.01


@given(
    st.lists(
        st.tuples(
            st.lists(st.floats() | st.floats(-1e6, 1e6), min_size=1, max_size=9),
            st.floats(0, 5),
            st.integers(0, 9),
        )
    )
)
def test_every_sample_is_placed_once_and_in_order_whatever_the_stamps(pulls):
    rig = Rig()
    for stamps, wait_s, roll in pulls:
        rig.now += wait_s
        rig.n_sent += len(stamps)
        rig.keep(rig.timeline.add(np.array(stamps), rig.now))
        rig.keep(rig.timeline.restart() if roll == 0 else rig.timeline.pause() if roll == 1 else [])
    assert all(n_missing < 1e6 for n_missing in rig.stream(1).gaps.values())


def test_alignments_give_the_source_s_time_and_utc_at_the_start_after_a_loss_and_each_minute():
    rig = Rig(chunk=100, true_hz=1000.05, jitter_s=0.004).stream(70)
    rig.lose(2000)
    found = [notice.details for notice in rig.stream(2).timeline.alignments(10**9, 1e9)]
    assert [round(each["signal_s"]) for each in found] == [0, 5, 65, 72]
    for each in found:
        true_s = (1000 * each["signal_s"] + 1) / rig.true_hz
        assert each["lsl_time_s"] == pytest.approx(SOURCE_CLOCK_S + true_s, abs=0.004)
        assert datetime.fromisoformat(each["utc"]).timestamp() == pytest.approx(1e9 + true_s, abs=0.005)
