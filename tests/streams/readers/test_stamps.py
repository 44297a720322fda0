"""Rates and gaps from time vectors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtcfc_streams import Gap, InputError
from rtcfc_streams.readers.request import Request
from rtcfc_streams.readers.stamps import analyze_stamps


def study(times_s):
    request = Request("a", None, None)
    stamps = analyze_stamps(lambda start, stop: times_s[start:stop], len(times_s), request)
    return stamps.rate_hz, stamps.gaps(stamps.rate_hz, request), request.notes


@given(
    st.dictionaries(st.integers(1, 69_999), st.integers(1, 10**6), max_size=30),
    st.sampled_from([200, 1017.25, 30_000]),
)
def test_exact_times_give_every_gap(lost, rate_hz):
    steps = np.ones(70_000)
    steps[list(lost)] += list(lost.values())
    assert study(np.cumsum(steps) / rate_hz) == (rate_hz, [Gap(*each) for each in sorted(lost.items())], [])


def test_many_lost_samples_are_not_a_slower_rate():
    ticks = np.flatnonzero(np.random.default_rng(0).random(20_000) > 0.05)
    rate_hz, gaps, _ = study(ticks / 1000)
    assert (rate_hz, sum(gap.n_missing for gap in gaps)) == (1000, np.ptp(ticks) + 1 - len(ticks))


@pytest.mark.parametrize("rate_hz", [305, 800, 1024, 1250, 30_000])
@pytest.mark.parametrize(
    "rounded", [lambda t: t.round(3), lambda t: t.round(5), np.float32], ids=["ms", "10us", "single"]
)
def test_rounded_times_make_no_gaps_and_hide_no_real_one(rate_hz, rounded):
    times_s = np.arange(100_000) / rate_hz
    assert study(rounded(times_s))[:2] == (rate_hz, [])
    found_hz, (gap,), _ = study(rounded(times_s + 2 * (times_s >= 1)))
    assert (found_hz, gap.index) == (rate_hz, rate_hz)
    assert gap.n_missing / rate_hz == pytest.approx(2, abs=0.001)


def test_five_significant_digits():
    times_s = np.array([float(f"{tick / 1000:.5g}") for tick in range(150_000)])
    assert study(times_s)[:2] == (1000, [])


@pytest.mark.parametrize("chunk", [1, 32, 500])
def test_jitter_of_a_chunk_is_no_gap(chunk):
    ticks = np.arange(96_000)
    late_s = np.repeat(np.random.default_rng(0).random(len(ticks) // chunk) * chunk / 1000, chunk)
    late_s[64_000:64_300] += np.linspace(0.3, 0, 300)
    rate_hz, gaps, _ = study(ticks / 1000 + late_s + 5 * (ticks >= 48_000))
    assert rate_hz == pytest.approx(1000, rel=1e-3)
    assert [gap.index for gap in gaps] == [48_000]
    assert gaps[0].n_missing == pytest.approx(5000, abs=chunk / 2 + 1)


def test_time_that_starts_again_is_a_break():
    _, gaps, notes = study(np.r_[:3000, :3000] / 1000)
    assert gaps == [Gap(3000, 1)]
    assert "backwards" in notes[0]


@pytest.mark.parametrize("times_s", [[1.0], [3.0, 2, 1], [1.0, 1, 1], [0, np.nan, 2]])
def test_times_that_are_no_times(times_s):
    with pytest.raises(InputError, match="--rate"):
        study(np.array(times_s))
