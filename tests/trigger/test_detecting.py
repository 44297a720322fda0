"""Phases and bursts, on signals whose answer is known exactly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtcfc.trigger.detector import find_abnormal
from rtcfc.trigger.messages import BurstSearch, Delivery, Request
from rtcfc_streams import Chunk
from rtcfc_streams.derived import Lead
from tests.trigger.bench import RATE_HZ, Bench, plan, search

approx = pytest.approx
PEAK_S = 0.25 / RATE_HZ


def triggers(bench, animal=None):
    return [each.trigger for each in bench.reported(Delivery, animal)]


def degrees_off(trigger):
    return (360 * 8 * (trigger.time_s - PEAK_S) - trigger.target_phase_deg + 180) % 360 - 180


def test_each_animal_is_hit_at_its_own_phase_once_a_cycle_with_its_lead():
    bench = Bench(plan("a", 0, phase_deg=0), plan("b", 1, phase_deg=90), plan("c", 1))
    for _ in range(10):
        for _ in range(10):
            bench.feed(2)
        bench.permit(0, search=search(0)), bench.permit(1, search=search(90)), bench.permit(2)
    for animal, phase_deg in ("a", 0), ("b", 90):
        found = triggers(bench, animal)
        assert [trigger.target_phase_deg for trigger in found] == [phase_deg] * 7
        assert [degrees_off(trigger) for trigger in found] == approx([0] * 7, abs=0.01)
        assert all(0.025 < trigger.time_s - trigger.decided_s <= 0.03 for trigger in found)
        assert bench.outputs[animal]["serial"].times_s == approx([trigger.time_s for trigger in found])
    assert not triggers(bench, "c")


def test_a_phase_is_followed_only_while_the_permit_asks_for_it_and_is_fresh():
    bench = Bench(plan(phase_deg=0), is_armed=False)
    bench.play(0.5, search=search(min_amplitude=1.01))
    bench.play(0.5, search=search(), may_send=False)
    assert not triggers(bench)
    bench.permit(search=search(min_amplitude=0.99))
    bench.feed(200)
    assert [trigger.time_s for trigger in triggers(bench)] == approx(PEAK_S + np.array([1.125, 1.25, 1.375]))
    bench.permit(search=search())
    bench.permit()
    bench.feed(50)
    bench.permit(search=search(180))
    bench.feed(25)
    assert [trigger.target_phase_deg for trigger in triggers(bench)[3:]] == [180]


def test_a_phase_trigger_that_cannot_leave_within_max_late_ms_expires():
    bench = Bench(plan(phase_deg=0))
    bench.play(1, chunk=1, lag_s=0.033, search=search())
    assert set(bench.outcomes()) == {"sent"}
    bench.play(1, chunk=1, lag_s=0.042, search=search())
    assert set(bench.outcomes()[-7:]) == {"expired"}
    assert "lead_ms" in bench.reported(Delivery)[-1].why


@given(st.lists(st.integers(1, 60), min_size=1, max_size=5), st.integers(0, 70))
def test_cutting_changes_no_trigger_and_none_rests_on_a_knock(sizes, knock_at):
    def run(sizes):
        rules = plan(phase_deg="random", refractory_s=0), plan(name="fixed", phase_deg=0)
        bench = Bench(*rules, is_armed=False)
        bench.play(0.2)
        bench.permit(0, search=search(None)), bench.permit(1, search=search())
        x = np.tile(np.cos(2 * np.pi * 8 * (39.75 + np.arange(80)) / RATE_HZ)[:, None], 2)
        x[knock_at] = 50
        edges = np.cumsum(np.resize(sizes, 80))
        for start, piece in zip([0, *edges], np.split(x, edges[edges < 80]), strict=False):
            bench.side.feed(Chunk(piece, 40 + start))
        return triggers(bench)

    whole = run([80])
    assert [vars(trigger) for trigger in run(sizes)] == [vars(trigger) for trigger in whole]
    assert all(round(trigger.decided_s * RATE_HZ) < 40 + knock_at for trigger in whole)
    assert len(whole) >= knock_at // 25


def test_random_phases_cover_the_cycle_and_keep_half_a_cycle_apart():
    bench = Bench(plan(phase_deg="random", refractory_s=0), is_armed=False)
    bench.play(10, chunk=20, search=search(None))
    found = triggers(bench)
    assert max(abs(degrees_off(trigger)) for trigger in found) < 0.01
    assert np.histogram([trigger.target_phase_deg for trigger in found], 4, (-180, 180))[0].min() > 8
    assert 1 / 24 <= np.diff([trigger.time_s for trigger in found]).min() < 1 / 18


@pytest.mark.parametrize(("blank_s", "n_expected"), [(0, 1), (0.03, 3), (0.11, 2)])
@pytest.mark.parametrize("sham_chance", [0.0, 1.0])
def test_a_blank_hides_a_stimulus_from_its_own_rule_and_no_phase_is_read_in_it(
    blank_s, n_expected, sham_chance
):
    bench = Bench(plan(phase_deg=0), plan("b", 1, phase_deg=0))
    bench.play(0.2)
    bench.permit(0, search=search(), sham_chance=sham_chance, blank_s={"rule": blank_s} if blank_s else {})
    bench.permit(1, search=search())
    for _ in range(80):
        since_s = [bench.next_sample / RATE_HZ - trigger.time_s for trigger in triggers(bench, "a")]
        has_artefact = any(0.01 < each < 0.02 for each in since_s)
        bench.feed(
            1, spoil=lambda samples, size=50 * has_artefact: np.add(samples[0, :1], size, samples[0, :1])
        )
    assert len([each for each in triggers(bench, "a") if abs(degrees_off(each)) < 1]) == n_expected
    assert len(triggers(bench, "b")) == 3


def test_a_sample_is_abnormal_by_the_sum_of_its_size_and_its_bend():
    normal = np.array([[100.0, 30, 10]])
    cases = {(100, 100, 100): False, (130, 130, 130): False, (69, 69, 69): True, (110, 100, 100): False}
    cases |= {
        (100, 105.5, 100): True,
        (120, 115, 115): False,
        (121, 115, 115): True,
        (100, 100, np.nan): True,
    }
    for samples, is_abnormal in cases.items():
        assert find_abnormal(np.repeat([samples], 2, axis=1), normal, 2).tolist() == [[is_abnormal] * 2]


def burst_times_s(own, veto, chunk, blank_s=0.0, decimation=1):
    """The filter passes each sample as it is. A burst is three samples above 2, and the veto is above 3."""
    placed = {"veto_lead": Lead(1), "n_taps": 4, "decimation": decimation}
    rule = plan(burst_hz=(20, 40), refractory_s=0, triggers={"device_delay_ms": 10}, placed=placed)
    bench = Bench(plan("b"), rule)
    bench.play(0.2)
    found = BurstSearch(np.array([1, 0, 0, 0], complex), 3, 2.0, 3.0)
    bench.permit(1, search=found, blank_s={"rule": blank_s} if blank_s else {})
    x = np.array([[2.3 * (mark == "#") for mark in own], [{"#": 3.1, "-": 2.9}.get(m, 0) for m in veto]]).T
    x += 0.01 * np.sin(np.arange(len(x)))[:, None]
    for start in range(0, len(x), chunk):
        piece = x[start : start + chunk]
        bench.feed(len(piece), spoil=lambda samples, piece=piece: np.copyto(samples, piece))
    bench.wait(0.1)
    assert all(each.time_s == approx(each.decided_s + 0.01) for each in triggers(bench))
    return [round(each.decided_s * RATE_HZ) - 40 for each in triggers(bench)]


@pytest.mark.parametrize("chunk", [1, 4, 50])
def test_a_burst_gives_one_trigger_once_it_has_lasted_unless_the_veto_channel_has_it_too(chunk):
    own = " ## ######## ### ##### ### ###"
    vet = "    ---          #    #      #"
    assert burst_times_s(own, vet, chunk) == [6, 15, 25]


def test_the_end_of_a_blank_is_no_burst():
    own = " ###     #####  ###"
    assert burst_times_s(own, " " * len(own), 1) == [3, 11, 18]
    assert burst_times_s(own, " " * len(own), 1, blank_s=0.019) == [3, 18]


def test_one_chunk_may_hold_a_crossing_that_is_too_soon_and_a_later_one_that_is_not():
    bench = Bench(plan(phase_deg=0, refractory_s=0.2), is_armed=False)
    bench.play(0.1, search=search())
    bench.feed(75)
    assert [trigger.time_s for trigger in triggers(bench)] == approx(PEAK_S + np.array([0.125, 0.375]))


def test_rules_at_different_rates_each_see_every_sample():
    bench = Bench(plan("a", placed={"decimation": 2}), plan("b", placed={"decimation": 3}))
    bench.play(2, chunk=1)
    bench.feed(1, spoil=lambda samples: samples.fill(1e6))
    for _ in range(40):
        bench.feed(1)
    bench.request(1, behind=70)
    assert bench.outcomes("b") == ["expired"]


def test_phases_keep_their_times_after_a_gap():
    bench = Bench(plan(phase_deg=0), is_armed=False)
    bench.play(0.2)
    bench.feed(10, n_missing=10)
    bench.play(0.5, search=search())
    assert [degrees_off(trigger) for trigger in triggers(bench)] == approx([0] * 3, abs=0.01)


def test_a_phase_is_timed_as_well_on_a_decimated_signal():
    bench = Bench(plan(phase_deg=0, placed={"decimation": 2}), is_armed=False)
    bench.play(1)
    bench.play(0.6, search=search(decimation=2))
    assert [degrees_off(trigger) for trigger in triggers(bench)] == approx([0] * 4, abs=0.1)


@pytest.mark.parametrize(("knock_s", "outcome"), [(0, "sent"), (0.15, "expired")])
def test_a_blank_covers_what_decimation_spreads_of_a_stimulus_and_no_more(knock_s, outcome):
    bench = Bench(plan(refractory_s=0, placed={"decimation": 2}))
    bench.play(1)
    bench.permit(requests=(Request(bench.time_s), Request(bench.time_s + 0.3)), blank_s={"rule": 0.015})
    bench.feed(round(knock_s * RATE_HZ))
    bench.feed(2, spoil=lambda samples: samples.fill(1e4))
    bench.feed(25)
    bench.wait(0.3)
    assert bench.outcomes() == ["sent", outcome]


def test_a_knock_withdraws_a_trigger_although_its_input_stays_high():
    bench = Bench(plan(placed={"input_lead": Lead(1), "input_threshold": -2}))
    bench.play(0.2)
    bench.request(after_s=0.1)
    bench.feed(2, spoil=lambda samples: samples.fill(20))
    assert bench.outcomes() == ["expired"]


def test_each_burst_rule_has_its_own_length_and_only_its_own_veto():
    vetoed = plan("a", burst_hz=(20, 40), placed={"veto_lead": Lead(1)})
    bench = Bench(vetoed, plan("b", burst_hz=(20, 40)), plan("c", burst_hz=(20, 40)))
    bench.play(0.2)
    for index, n_samples in enumerate([2, 2, 4]):
        bench.permit(index, search=BurstSearch(np.array([1, 0], complex), n_samples, 2.0, 2.0))
    bench.feed(4, spoil=lambda samples: samples.fill(3))
    assert [[round(each.decided_s * RATE_HZ) for each in triggers(bench, name)] for name in "abc"] == [
        [],
        [41],
        [43],
    ]
