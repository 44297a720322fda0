"""Holds the trigger side to the rules in `rtcfc/trigger/__init__.py`, under any order of events.

The checks use only what the test itself did and what the outputs saw. The limits are written out here, so
that a change of one in the source fails.
"""

import math
from collections import Counter
from functools import partial

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from rtcfc.trigger.messages import Delivery, OutputFailure, Permit, Request
from rtcfc_streams import Marker
from tests.trigger.bench import BLOCK, NORMAL, RATE_HZ, Bench, plan, search

LIMITS = {"refractory_s": 0.15, "max_per_minute": 9, "max_per_run": 7}
PLANS = [
    plan("a", 0, name="phase", phase_deg=0, **LIMITS),
    plan("a", 0, name="timed", **LIMITS),
    plan("b", 1, name="hold", hold=True, max_hold_s=1.5, **LIMITS),
    plan("b", 1, {"device_delay_ms": 10}, name="phase", phase_deg=0, **LIMITS | {"max_per_run": None}),
]
ROUNDING_S = 1e-5
animals = st.sampled_from("ab")
seen = Counter()


class Rig(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.bench = Bench(*PLANS, is_armed=False)
        self.armed = set()
        self.permits = {}
        self.troubles = {"a": [], "b": []}
        """The samples at which something happened that voids a permit."""
        self.stale_s = self.arrived_s = -math.inf
        self.leased_s = dict.fromkeys("ab", -math.inf)
        self.n_failures = 0
        for animal, outputs in self.bench.outputs.items():
            for output in outputs.values():
                output.on_fire = partial(self.check_trigger, animal, output)

    def check_trigger(self, animal, output, trigger):
        bench = self.bench
        self.follow_failures()
        [each] = [each for each in PLANS if (each.animal, each.settings.name) == (animal, trigger.rule)]
        permit, newest = self.permits[animal, trigger.rule], bench.next_sample - 1
        assert animal in self.armed
        assert permit.may_send
        assert not trigger.is_sham
        assert newest - permit.sample <= 0.4 * RATE_HZ
        assert not [sample for sample in self.troubles[animal] if permit.sample < sample <= newest]
        late_s = bench.time_s - (trigger.time_s - each.triggers.device_delay_ms / 1000)
        assert -ROUNDING_S <= late_s <= (0.01 if trigger.rule == "phase" else 0.5) + ROUNDING_S
        assert trigger.id not in [earlier.id for earlier, _ in output.fired]
        assert bench.time_s - self.stale_s >= 1 - ROUNDING_S
        assert (trigger.hold_s or 0) <= 1.5
        if output is bench.outputs[animal]["serial"]:
            earlier = [(other, time_s) for other, time_s in output.fired if other.rule == trigger.rule]
            assert all(bench.time_s - time_s >= 0.148 - ROUNDING_S for _, time_s in earlier)
            assert sum(trigger.time_s - other.time_s < 60 for other, _ in earlier) < 9
            assert len(earlier) < (each.settings.max_per_run or math.inf)
            seen[trigger.rule] += 1

    def follow_failures(self):
        self.bench.reported(OutputFailure)
        failed = [animal for animal, report in self.bench.reports if isinstance(report, OutputFailure)]
        self.armed -= set(failed[self.n_failures :])
        self.n_failures = len(failed)

    def feed(self, n_samples, lag_s=0.0, **trouble):
        bench = self.bench
        start = bench.next_sample + trouble.get("n_missing", 0)
        bench.wait((start + n_samples - 1) / RATE_HZ + lag_s - bench.time_s)
        self.arrived_s = bench.time_s
        if bench.time_s - (start + n_samples) / RATE_HZ > 0.5:
            self.stale_s = bench.time_s
        bench.feed(n_samples, **trouble)

    def give(self, index, behind=0, may_send=True, after_s=None, objection="", sham_chance=0.0):
        each, bench = PLANS[index], self.bench
        name = each.settings.name
        requests = (
            () if after_s is None else (Request(bench.time_s + after_s, 5 if name == "hold" else None),)
        )
        earlier = self.permits.get((each.animal, name))
        sample = max(bench.next_sample - 1 - behind, earlier.sample if earlier else -1)
        work = {"search": search()} if name == "phase" else {"requests": requests}
        permit = Permit(
            name, sample, may_send, NORMAL, sham_chance=sham_chance, hold_objection=objection, **work
        )
        self.permits[each.animal, name] = permit
        if bench.next_sample - 1 - sample <= 0.4 * RATE_HZ:
            self.leased_s[each.animal] = self.arrived_s
        bench.side.take_permits(each.animal, [permit])

    @initialize()
    def begin(self):
        self.run_well(2)
        self.arm("a")
        self.arm("b")

    @rule(n_blocks=st.integers(1, 12))
    def run_well(self, n_blocks):
        for _ in range(n_blocks):
            for _ in range(BLOCK // 5):
                self.feed(5)
            for index in range(len(PLANS)):
                self.give(index, after_s=0.05 if self.bench.next_sample // BLOCK % 4 == 0 else None)

    @rule(animal=animals)
    def arm(self, animal):
        self.follow_failures()
        self.armed.add(animal)
        self.bench.dispatcher.arm(animal, "test")

    @rule(chosen=st.sets(animals, min_size=1))
    def disarm(self, chosen):
        self.armed -= chosen
        self.bench.dispatcher.disarm(chosen, "test")

    @rule(n_chunks=st.sampled_from([1, 3, 15, 20, 50]), n_samples=st.sampled_from([1, 5, 30]))
    def stall_the_analysis(self, n_chunks, n_samples):
        for _ in range(n_chunks):
            self.feed(n_samples)

    @rule(length_s=st.sampled_from([0.02, 0.3, 0.7, 1.5]))
    def stall_the_stream(self, length_s):
        self.bench.wait(length_s)

    @rule(length_s=st.sampled_from([0.02, 0.3, 0.7, 1.5]))
    def stall_the_trigger_side(self, length_s):
        self.bench.time_s += length_s
        self.bench.dispatcher.step()

    @rule(
        index=st.integers(0, len(PLANS) - 1),
        behind=st.sampled_from([0, 0, 10, 80, 81, 200]),
        may_send=st.booleans(),
        after_s=st.sampled_from([None, -1, 0, 0.05, 0.3, 1.2]),
        objection=st.sampled_from(["", "", "no"]),
        sham_chance=st.sampled_from([0.0, 0.0, 1.0]),
    )
    def give_any_permit(self, index, behind, may_send, after_s, objection, sham_chance):
        self.give(index, behind, may_send, after_s, objection, sham_chance)

    @rule(animal=animals, value=st.sampled_from([np.nan, np.inf, 40.0, -12.0]), at=st.integers(0, 4))
    def spoil_a_sample(self, animal, value, at):
        self.troubles[animal].append(self.bench.next_sample + at)
        self.feed(5, spoil=lambda samples: samples.__setitem__((at, "ab".index(animal)), value))

    @rule(n_missing=st.sampled_from([1, 25, 300]))
    def lose_samples(self, n_missing):
        self.trouble_all()
        self.feed(5, n_missing=n_missing)

    @rule(ago_s=st.sampled_from([0, 0.3]))
    def shut_a_gate(self, ago_s):
        self.trouble_all()
        self.feed(5, markers=[Marker(self.bench.next_sample / RATE_HZ - ago_s - ROUNDING_S, " Stop")])

    @rule()
    def interrupt(self):
        self.trouble_all()
        self.bench.side.interrupt()

    @rule(
        animal=animals,
        name=st.sampled_from(["serial", "mqtt"]),
        fault=st.sampled_from([None, None, "down", "not ready", "raises"]),
    )
    def set_fault(self, animal, name, fault):
        self.bench.outputs[animal][name].fault = fault

    def trouble_all(self):
        for samples in self.troubles.values():
            samples.append(self.bench.next_sample)

    @invariant()
    def outputs_are_off_when_they_must_be(self):
        bench = self.bench
        self.follow_failures()
        assert bench.dispatcher.armed == self.armed
        for animal, outputs in bench.outputs.items():
            if animal not in self.armed or bench.time_s >= self.leased_s[animal] + 1:
                assert not any(output.on for output in outputs.values())
        serial = bench.outputs["b"]["serial"]
        holds = [(each, time_s) for each, time_s in serial.fired if each.hold_s and each.id in serial.on]
        assert len(holds) <= 1
        for _, time_s in holds:
            assert bench.time_s - time_s <= 1.5 + ROUNDING_S
            assert not self.permits["b", "hold"].hold_objection

    def teardown(self):
        bench = self.bench
        self.disarm({"a", "b"})
        bench.side.interrupt()
        for animal, outputs in bench.outputs.items():
            deliveries = bench.reported(Delivery, animal)
            assert sorted(each.trigger.id for each in deliveries) == list(range(1, len(deliveries) + 1))
            sent = [each.trigger.id for each in deliveries if each.outcome == "sent"]
            assert sent == [trigger.id for trigger, _ in outputs["serial"].fired]
            assert {trigger.id for trigger, _ in outputs["mqtt"].fired} <= set(sent)
            assert len(sent) == len(outputs["mqtt"].fired) + bench.dispatcher.n_missed[animal, "mqtt"]
            begun = [each for each in deliveries if each.trigger.hold_s and each.outcome != "expired"]
            assert [end.start for end in bench.hold_ends(animal)] == begun
            seen.update(each.outcome for each in deliveries)


def test_the_safety_rules_hold_under_any_order_of_events():
    run_state_machine_as_test(Rig, settings=settings(max_examples=150, stateful_step_count=30))
    # A side that never fired would keep every rule.
    assert min(seen[kind] for kind in ("phase", "timed", "hold", "sent", "expired", "dry_run")) > 20, seen
