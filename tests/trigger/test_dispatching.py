"""What the trigger side does in each situation. `test_safety` says what it must never do."""

import math
from dataclasses import replace

import numpy as np
import pytest

from rtcfc.trigger.messages import Arming, Crossing, Delivery, OutputFailure, Permit, Request
from rtcfc_streams import Marker
from rtcfc_streams.derived import Lead
from tests.trigger.bench import NORMAL, RATE_HZ, Bench, plan, search

approx = pytest.approx


def ready(*plans, **options):
    bench = Bench(*plans or [plan()], **options)
    bench.play(0.2)
    return bench


def whys(bench):
    return [each.why for each in bench.reported(Delivery)]


def test_a_trigger_leaves_by_each_output_at_its_instant_less_the_devices_delay():
    bench = ready(plan(triggers={"device_delay_ms": 30}))
    due_s = bench.time_s + 0.05
    assert bench.request(after_s=0.08) == approx(due_s)
    bench.wait(0.049)
    assert not bench.serial.fired
    assert bench.serial.asked_s == [approx(due_s - 0.001)]
    bench.wait(0.01)
    assert bench.serial.times_s == bench.mqtt.times_s == [approx(due_s)]
    assert bench.serial.deadlines_s == bench.mqtt.deadlines_s == [approx(due_s + 0.5)]
    [delivery] = bench.reported(Delivery)
    trigger = delivery.trigger
    assert (delivery.outcome, delivery.time_s, delivery.why) == ("sent", approx(due_s + 0.03), "")
    assert (trigger.id, trigger.rule, trigger.channel, trigger.decided_s) == (1, "rule", "CA1", 0.195)
    assert (trigger.time_s, trigger.target_phase_deg, trigger.hold_s) == (0.275, None, None)
    assert bench.dispatcher.n_carried == {("a", "serial"): 1, ("a", "mqtt"): 1}
    assert bench.dispatcher.step() == math.inf


def test_the_log_has_the_time_at_which_a_late_trigger_really_left():
    bench = ready()
    bench.request(after_s=-0.1)
    assert [each.time_s for each in bench.reported(Delivery)] == [bench.time_s]


@pytest.mark.parametrize(("outputs", "outcome"), [(["serial"], "sent"), ([], "dry_run")])
def test_a_rule_reaches_only_the_outputs_that_it_names(outputs, outcome):
    bench = ready(plan(outputs=outputs))
    bench.request()
    assert (bench.outcomes(), bench.mqtt.fired) == ([outcome], [])


def test_a_sham_is_timed_like_a_trigger_and_reaches_no_output():
    bench = ready()
    bench.request(after_s=0.05, sham_chance=1.0)
    assert not bench.outcomes()
    bench.wait(0.1)
    assert bench.outcomes() == ["sham"]
    assert not bench.serial.fired + bench.mqtt.fired


def test_shams_follow_their_chance_the_seed_and_the_rules_name():
    def shams(**rule):
        bench = ready(plan(**rule), is_armed=False)
        for _ in range(60):
            bench.feed(20)
            bench.request(sham_chance=0.25)
        return [each.trigger.is_sham for each in bench.reported(Delivery)]

    assert 7 < sum(shams()) < 25
    assert shams(triggers={"seed": 1}) != shams() == shams() != shams(name="other")


def test_disarming_makes_dry_runs_of_one_animals_triggers_and_leaves_the_other_alone():
    bench = ready(plan("a"), plan("b"))
    for after_s in 0, 0.1:
        bench.request(0, after_s=after_s), bench.request(1, after_s=after_s)
    bench.dispatcher.disarm(["a"], "window")
    bench.dispatcher.disarm(["a"], "again")
    bench.dispatcher.arm("b", "again")
    assert not bench.serial.on
    assert bench.outputs["b"]["serial"].on
    bench.wait(0.2)
    assert (bench.outcomes("a"), bench.outcomes("b")) == (["sent", "dry_run"], ["sent", "sent"])
    assert bench.reported(Delivery, "a")[1].time_s == approx(0.295)
    assert bench.reported(Arming, "a") == [Arming(True, "test"), Arming(False, "window")]
    assert bench.reported(Arming, "b") == [Arming(True, "test")]


def test_a_broker_that_does_not_answer_holds_up_neither_the_stimulator_nor_the_next_trigger():
    bench = ready()
    bench.mqtt.fault = "not ready"
    bench.request()
    bench.play(0.3)
    bench.request()
    bench.play(0.3)
    assert (len(bench.serial.fired), bench.dispatcher.n_missed) == (2, {("a", "mqtt"): 1})
    bench.mqtt.fault = None
    bench.wait(0.01)
    assert [trigger.id for trigger, _ in bench.mqtt.fired] == [2]
    assert bench.outcomes() == ["sent", "sent"]
    bench.mqtt.fault = "down"
    bench.request()
    assert bench.dispatcher.n_carried == {("a", "serial"): 3, ("a", "mqtt"): 1}
    assert bench.dispatcher.n_missed == {("a", "mqtt"): 2}


@pytest.mark.parametrize(("fault", "why"), [("down", "serial output is down"), ("not ready", "not answer")])
def test_a_trigger_that_its_first_output_does_not_take_leaves_by_no_other(fault, why):
    bench = ready()
    bench.serial.fault = fault
    bench.request()
    bench.play(0.6)
    assert (bench.outcomes(), bench.mqtt.fired, bench.dispatcher.n_missed) == (["expired"], [], {})
    assert why in whys(bench)[0]


def test_an_output_that_raises_disarms_its_animal():
    bench = ready()
    bench.mqtt.fault = "raises"
    bench.request()
    assert bench.reported(OutputFailure, "a")[0] == OutputFailure("mqtt", "broken")
    assert bench.armings()[-1] == Arming(False, "mqtt", is_automatic=True)
    assert not bench.serial.on


TROUBLES = {
    "none": lambda bench: bench.feed(2),
    "knock": lambda bench: bench.feed(2, spoil=lambda samples: samples.fill(20)),
    "flat": lambda bench: bench.feed(5, spoil=lambda samples: samples.fill(1)),
    "gap": lambda bench: bench.feed(2, n_missing=25),
    "interruption": lambda bench: bench.side.interrupt(),
    "marker": lambda bench: bench.feed(0, markers=[Marker(0.1, "STOP")]),
    "permit": lambda bench: bench.permit(may_send=False),
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_trouble_before_its_instant_withdraws_a_trigger_and_the_next_permit_ends_the_trouble(trouble):
    bench = ready()
    bench.request(after_s=0.2)
    TROUBLES[trouble](bench)
    bench.play(0.3)
    bench.request()
    assert bench.outcomes() == ["sent" if trouble == "none" else "expired", "sent"]
    assert trouble == "none" or "shut gate" in whys(bench)[0]


@pytest.mark.parametrize(
    "harmless",
    [
        lambda bench: bench.feed(4, spoil=lambda samples: samples.fill(1)),
        lambda bench: bench.feed(2, spoil=lambda samples: samples[:, 1].fill(np.nan)),
        lambda bench: bench.feed(2, markers=[Marker(0.1, "go"), Marker(0.6, "stop")]),
    ],
)
def test_four_equal_samples_another_channel_and_another_marker_withdraw_nothing(harmless):
    bench = ready()
    bench.request(after_s=0.1)
    harmless(bench)
    bench.wait(0.1)
    assert bench.outcomes() == ["sent"]


def test_a_channel_that_is_an_input_withdraws_a_trigger_when_it_falls():
    bench = ready(plan("b"), plan(placed={"input_lead": Lead(1), "input_threshold": -1.5}))
    for level in -1.4, -1.5:
        bench.request(1, after_s=0.1)
        bench.feed(1, spoil=lambda samples, level=level: samples[:, 1].fill(level))
        bench.play(0.2)
    assert bench.outcomes() == ["sent", "expired"]


def test_a_trigger_waits_for_an_analysis_that_is_behind_but_only_until_its_deadline():
    bench = ready()
    bench.feed(100)
    bench.request(behind=81)
    bench.wait(0.1)
    assert not bench.outcomes()
    bench.permit(behind=80)
    bench.feed(100)
    bench.request(behind=81)
    bench.wait(0.6)
    assert bench.outcomes() == ["sent", "expired"]
    assert "analysis is behind" in whys(bench)[1]


def test_nothing_leaves_until_the_signal_has_been_fresh_for_a_second():
    bench = ready()
    bench.feed(2, lag_s=0.52)
    stale_s = bench.time_s
    while not bench.serial.fired:
        bench.feed(20)
        bench.request()
    assert 1 <= bench.serial.times_s[0] - stale_s < 1.11
    assert "monitor is behind" in whys(bench)[0]


def test_when_played_ten_times_as_fast_each_allowance_is_ten_times_as_much_signal():
    bench = ready(plan(hold=True), speed=10)
    bench.feed(790, lag_s=4.9)
    bench.request(behind=790, after_s=-4.9, hold_s=100)
    began_s = bench.time_s
    bench.wait(20)
    assert bench.serial.times_s == [began_s]
    assert np.diff(bench.serial.renewed_s) == approx(1, abs=0.03)
    assert bench.hold_ends()[0].time_s == approx(began_s + 10, abs=0.03)
    bench.feed(2)
    stale_s = bench.time_s
    while len(bench.serial.fired) < 2:
        bench.play(0.1, chunk=20)
        bench.request()
    assert bench.time_s - stale_s == approx(10, abs=0.11)


def test_triggers_that_come_in_a_bunch_keep_their_refractory_time_and_do_not_fall_behind():
    bench = ready(plan(refractory_s=0.1))
    now_s = bench.time_s
    requests = tuple(Request(now_s - ago_s) for ago_s in (0.3, 0.25, 0.2, 0.1))
    bench.permit(requests=requests)
    bench.wait(0.3)
    assert bench.serial.times_s == bench.mqtt.times_s == approx([now_s, now_s + 0.098, now_s + 0.196])


@pytest.mark.parametrize(("rule", "n_allowed"), [({"max_per_minute": 3}, 3), ({}, 720)])
def test_a_minute_holds_no_more_than_its_limit(rule, n_allowed):
    bench = ready(plan(refractory_s=0, **rule), is_armed=False)
    times_s = [*np.linspace(1, 2, n_allowed + 1), 61, 61.0001, 61.0002]
    bench.permit(requests=tuple(map(Request, times_s)))
    assert [each.time_s for each in bench.reported(Delivery)][n_allowed - 1 :] == approx(
        [times_s[-5], 61.0001]
    )


@pytest.mark.parametrize(("is_rehearsal", "n_dry"), [(False, 5), (True, 3)])
def test_only_what_would_have_left_uses_up_the_runs_allowance(is_rehearsal, n_dry):
    bench = ready(plan(max_per_run=3), is_armed=False, is_rehearsal=is_rehearsal)
    for step in range(11):
        if step == 5:
            bench.dispatcher.arm("a", "test")
        bench.serial.fault = "down" if step == 5 else None
        bench.request(after_s=0 if step == 5 else 0.15, sham_chance=float(step == 6))
        bench.play(0.1)
    live = [] if is_rehearsal else ["expired", "sham", "sent", "sent"]
    assert [outcome for outcome in bench.outcomes() if outcome != "expired"] == ["dry_run"] * n_dry + live[1:]
    assert [each.is_last for each in bench.reported(Delivery)][-2:] == [False, True]


def test_a_run_has_room_whatever_waits_for_another_rule_or_for_a_later_output():
    bench = ready(plan(max_per_run=2, refractory_s=0), plan(name="other"))
    bench.mqtt.fault = "not ready"
    bench.request(1, after_s=0.3)
    for _ in range(3):
        bench.request(0)
    assert [trigger.rule for trigger, _ in bench.serial.fired] == ["rule", "rule"]


def test_a_fast_replay_stretches_the_notice_to_an_output_and_the_slack_of_the_refractory_time():
    bench = ready(plan(refractory_s=0.1), speed=10)
    now_s = bench.time_s
    bench.permit(requests=(Request(now_s - 0.2), Request(now_s)))
    bench.wait(0.1)
    assert bench.serial.times_s == approx([now_s, now_s + 0.08])
    assert approx(now_s + 0.06) in bench.serial.asked_s


def test_a_hold_ends_early_by_the_devices_delay_so_that_the_light_lasts_its_time():
    bench = ready(plan(hold=True, triggers={"device_delay_ms": 100}))
    bench.request(after_s=0.1, hold_s=0.45)
    bench.play(0.4)
    assert bench.serial.on
    bench.play(0.1)
    assert not bench.serial.on


def test_a_marker_shuts_a_gate_however_it_is_spaced():
    bench = ready(plan(placed={"closing_markers": ("lights on",)}))
    bench.request(after_s=0.05)
    bench.feed(0, markers=[Marker(0.1, " Lights  ON ")])
    assert bench.outcomes() == ["expired"]


def test_a_long_pulse_is_cut_a_second_after_the_last_signal_that_got_a_permit():
    bench = ready()
    bench.wait(0.3)
    bench.request()
    bench.wait(0.69)
    assert bench.serial.on
    bench.wait(0.02)
    assert not bench.serial.on


def holding(**options):
    bench = ready(plan(hold=True, triggers={"device_delay_ms": 20}, max_hold_s=3), **options)
    bench.request(after_s=0.02, hold_s=9)
    bench.play(1)
    return bench


def refuse_renewals(bench):
    bench.serial.fault = "down"
    bench.play(1)


def stall_this_process(bench):
    bench.time_s += 1.5


def object_for_one_block(bench):
    permits = [
        Permit("rule", bench.next_sample - 1, True, NORMAL, hold_objection=why) for why in ("over", "")
    ]
    bench.side.take_permits("a", permits)


@pytest.mark.parametrize(
    ("ending", "lasts_s", "why"),
    [
        (object_for_one_block, 1, "over"),
        (lambda bench: bench.play(3, may_send=False), 3, "its time was up"),
        (lambda bench: bench.dispatcher.disarm("a", "test"), 1, "the rig was disarmed"),
        (lambda bench: bench.side.interrupt(), 1, "the signal broke off"),
        (lambda bench: bench.wait(2), 2, "no fresh signal came to renew it"),
        (lambda bench: [bench.feed(10) for _ in range(40)], 2, "no fresh signal came to renew it"),
        (lambda bench: bench.play(2, lag_s=0.6), 2, "no fresh signal came to renew it"),
        (stall_this_process, 1.95, "no fresh signal came to renew it"),
        (refuse_renewals, 1.05, "the stimulator was lost"),
    ],
)
def test_what_ends_a_hold_and_when(ending, lasts_s, why):
    bench = holding()
    assert bench.serial.on
    assert np.diff([*bench.serial.times_s, *bench.serial.renewed_s]) == approx(0.105, abs=0.006)
    ending(bench)
    bench.dispatcher.step()
    [end] = bench.hold_ends("a")
    assert not bench.serial.on
    assert (end.time_s - end.start.time_s, end.why) == (approx(lasts_s, abs=0.056), why)
    assert lasts_s not in (1, 3) or end.time_s - end.start.time_s == approx(lasts_s)


def test_a_hold_that_is_over_before_it_begins_or_finds_one_on_is_not_sent():
    bench = holding()
    bench.request(hold_s=1)
    bench.play(0.1, hold_objection="over")
    bench.request(after_s=0.1, hold_s=1)
    bench.permit(hold_objection="over")
    assert bench.outcomes() == ["sent", "expired", "expired"]
    assert set(whys(bench)[1:]) == {"the hold was over before it could begin"}


def test_dry_and_sham_holds_are_logged_and_touch_no_output():
    bench = holding(is_armed=False)
    bench.request(after_s=0.5, hold_s=1)
    bench.dispatcher.arm("a", "test")
    bench.play(1)
    bench.request(hold_s=1, sham_chance=1.0)
    bench.play(1.5)
    assert [(end.start.outcome, end.why) for end in bench.hold_ends()] == [
        ("dry_run", "the next one began"),
        ("dry_run", "the rig was armed"),
        ("sham", "its time was up"),
    ]
    assert bench.hold_ends()[1].time_s == bench.hold_ends()[1].start.time_s
    assert not bench.serial.fired + bench.serial.renewed_s


def test_a_yoked_control_gets_what_its_leader_gets_whatever_its_own_signal_shows():
    bench = ready(plan("a"), plan("b", 1, placed={"leader": "a"}, refractory_s=0), plan("c"))
    for step in range(5):
        bench.serial.fault = "down" if step == 2 else None
        if step >= 3:
            bench.dispatcher.disarm("b" if step == 3 else "a", "test")
            bench.dispatcher.arm("a" if step == 3 else "b", "test")
        bench.feed(2, spoil=lambda samples: samples[:, 1].fill(np.nan))
        bench.request(0, after_s=-0.01, sham_chance=float(step == 1)), bench.request(2)
        bench.play(0.1)
    assert bench.outcomes("a") == ["sent", "sham", "expired", "sent", "dry_run"]
    assert bench.outcomes("b") == ["sent", "sham", "dry_run", "dry_run"]
    [(trigger, time_s)] = bench.outputs["b"]["serial"].fired
    assert (trigger.id, trigger.time_s, time_s) == (1, approx(time_s), bench.serial.times_s[0])


def test_a_yoked_trigger_has_its_own_animals_number_and_channel_and_no_phase():
    yoked = replace(plan("b", 1, placed={"leader": "a"}, refractory_s=0), channel="CA3")
    bench = ready(plan("a", phase_deg=0), yoked, plan("b", name="own"), plan("c"))
    bench.request(2), bench.request(2, after_s=0.09), bench.request(3)
    bench.permit(0, search=search())
    bench.feed(8)
    bench.wait(0.1)
    first = next(each.trigger for each in bench.reported(Delivery, "b") if each.trigger.rule == "rule")
    assert (first.id, first.channel, first.target_phase_deg) == (3, "CA3", None)
    assert [bench.reported(Delivery, animal)[0].trigger.id for animal in "ac"] == [1, 1]


@pytest.mark.parametrize("fault", [None, "not ready"])
def test_a_yoked_hold_ends_with_its_leaders_even_if_it_has_not_begun(fault):
    bench = ready(plan("a", hold=True), plan("b", hold=True, placed={"leader": "a"}))
    yoked = bench.outputs["b"]["serial"]
    yoked.fault = fault
    bench.request(hold_s=9)
    bench.play(0.3)
    assert bool(yoked.on) == (fault is None)
    bench.permit(hold_objection="over")
    yoked.fault = None
    bench.play(0.3)
    assert not yoked.on
    assert bench.outcomes("b") == ["expired" if fault else "sent"]
    assert bench.reported(Delivery, "b")[0].why == (
        "the hold was over before it could begin" if fault else ""
    )
    assert [end.why for end in bench.hold_ends("b")] == ([] if fault else ["the hold of a ended"])


def test_a_delayed_control_only_reports_its_crossings():
    bench = ready(plan(phase_deg=0, state="rem", after_bout_s=1))
    bench.play(1, search=search())
    crossings = bench.reported(Crossing, "a")
    assert np.diff([each.time_s for each in crossings]) == approx([0.125] * 6)
    assert ({each.rule for each in crossings}, bench.outcomes()) == ({"rule"}, [])
    assert crossings[0].time_s == approx(0.375 + 0.25 / RATE_HZ)
