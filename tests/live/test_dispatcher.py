"""The real engine and dispatcher, on a clock that the test moves, with outputs that take notes."""

import threading
import time
from datetime import datetime, timedelta

import numpy as np
import pytest

from rtcfc import Config, Engine
from rtcfc.events import Alert, Coupling, StateEstimate, Trigger, TriggerResult
from rtcfc.live.dispatcher import Dispatcher
from rtcfc.outputs.base import Command
from rtcfc_streams import InputError, StreamInfo
from tools.kit.phase_scoring import TROUGH, only, theta
from tools.kit.reference import degrees_apart
from tools.kit.support import wait_for

EVERY_TROUGH = TROUGH | {"min_amplitude_percentile": 0}
LOCKED_BY_S = 13


class Notebook:
    can_hold = True

    def __init__(self, clock):
        self.fired, self.n_halts, self.works, self.on_fire = [], 0, True, lambda trigger: None
        self.renewed_s, self.released_s, self._clock = [], [], clock

    @property
    def times_s(self):
        return [left_s for _, left_s in self.fired]

    def fire(self, trigger, deadline_s):
        if not self.works:
            return None
        self.on_fire(trigger)
        self.fired.append((trigger, self._clock()))
        return self._clock()

    def halt(self):
        self.n_halts += 1

    def renew(self, trigger):
        self.renewed_s.append(self._clock())
        return True

    def release(self, trigger):
        self.released_s.append(self._clock())


class Rig:
    """Its own source and clock. A sample is acquired at its `time_s`, and a chunk arrives `lag_s` later."""

    speed = 1.0

    def __init__(self, monkeypatch, rule, **triggers):
        monkeypatch.setattr("rtcfc.live.dispatcher.time", self)
        monkeypatch.setattr("rtcfc.live.dispatcher.wait_until", self._wait_until)
        config = Config(rules=[rule], triggers=triggers)
        self.x, self.lag_s, self.now_s, self.events, self.posted = theta(40), 0.0, 0.0, [], []
        self.first, self.second = Notebook(self.perf_counter), Notebook(self.perf_counter)
        self.engine = Engine(StreamInfo.unnamed(1000, 1), config)
        self.dispatcher = Dispatcher(
            config, self, {"mqtt": self.second, "serial": self.first}, self.posted.append
        )
        self.dispatcher.attach(self.engine.rules)
        self._until_s, self._is_waiting = 0.0, False
        self.state = "rem"
        observe = self.engine.rules.observe
        self.engine.rules.observe = lambda _: observe([StateEstimate(self.engine.time_s, self.state, 1.0)])
        self.play(LOCKED_BY_S if "phase_deg" in rule else 1, chunk_s=0.1)
        self.began_s = self.engine.time_s

    def perf_counter(self):
        return self.now_s

    def clock_at(self, time_s):
        return time_s

    def _wait_until(self, clock_s, changed):
        if clock_s <= self._until_s:
            self.now_s = max(self.now_s, clock_s)
            return True
        self._is_waiting = True
        changed.wait()
        return False

    def wait(self, length_s):
        """Let the clock run, and the dispatcher with it."""
        changed, is_done = self.dispatcher._changed, False
        with changed:
            self._until_s, self._is_waiting = self.now_s + max(length_s, 0), False
            changed.notify()
        while not is_done:
            with changed:
                is_done = self._is_waiting or not self.dispatcher._scheduled
            time.sleep(0 if is_done else 0.0001)
        self.now_s = max(self.now_s, self._until_s)

    def step(self, chunk_s=0.005):
        start_s = self.engine.time_s
        self.wait(start_s + chunk_s + self.lag_s - self.now_s)
        events = self.engine.process(self.x[round(start_s * 1000) :][: round(chunk_s * 1000)])
        self.dispatcher.take(events, start_s, self.engine.time_s)
        self.wait(0)
        self.events += events
        return only(Trigger, events)

    def play(self, length_s, chunk_s=0.005):
        for _ in range(round(length_s / chunk_s)):
            self.step(chunk_s)

    def until_a_decision(self):
        while not (triggers := self.step()):
            pass
        return triggers[0]

    def results(self):
        """Ends the run, and gives the results from after the warm-up."""
        self.wait(1)
        self.dispatcher.close()
        self.events += self.engine.finish()
        results, triggers = only(TriggerResult, self.events), only(Trigger, self.events)
        results.sort(key=lambda result: result.id)
        assert [result.id for result in results] == [trigger.id for trigger in triggers]
        assert [trigger.id for trigger, _ in self.first.fired] == [
            r.id for r in results if r.outcome == "sent"
        ]
        return [result for result in results if triggers[result.id - 1].decided_s >= self.began_s]

    def outcomes(self):
        return {result.outcome for result in self.results()}


@pytest.fixture
def make_rig(monkeypatch):
    rigs = []

    def make_rig(rule=EVERY_TROUGH, *, is_armed=True, **triggers):
        rigs.append(Rig(monkeypatch, rule, **triggers))
        if is_armed:
            rigs[-1].dispatcher.arm()
        return rigs[-1]

    yield make_rig
    for rig in rigs:
        rig.dispatcher.close()


def test_nothing_leaves_unarmed(make_rig):
    rig = make_rig(is_armed=False)
    rig.play(1)
    rig.dispatcher.arm()
    assert rig.outcomes() == {"dry_run"}
    assert not rig.second.fired


def test_a_trigger_waits_for_its_instant_less_the_devices_delay(make_rig):
    rig = make_rig(EVERY_TROUGH | {"lead_ms": 60}, device_delay_ms=150)
    trigger = rig.until_a_decision()
    assert trigger.time_s - trigger.decided_s == pytest.approx(0.21, abs=0.002)
    assert [result.time_s for result in rig.results()] == [trigger.time_s]
    assert rig.first.times_s == rig.second.times_s == [pytest.approx(trigger.time_s - 0.15)]


def test_the_score_is_of_when_the_output_really_left(make_rig):
    rig = make_rig(EVERY_TROUGH | {"lead_ms": 20})
    rig.first.on_fire = lambda _: setattr(rig, "now_s", rig.now_s + 0.03)
    trigger = rig.until_a_decision()
    rig.play(1)
    result = rig.results()[0]
    assert result.time_s - trigger.time_s == pytest.approx(0.03)
    assert degrees_apart(result.achieved_phase_deg, 360 * 8 * result.time_s) < 2


@pytest.mark.parametrize("ending", ["disarm", "close"])
def test_disarming_stops_a_trigger_that_is_already_scheduled_and_any_train(make_rig, ending):
    rig = make_rig(EVERY_TROUGH | {"lead_ms": 200})
    rig.until_a_decision()
    getattr(rig.dispatcher, ending)()
    assert rig.first.n_halts == 1
    rig.dispatcher.arm()
    assert rig.dispatcher.is_armed == (ending == "disarm")
    assert rig.outcomes() == {"dry_run"}


def test_disarming_does_not_queue_behind_triggers_that_are_due(make_rig):
    rig = make_rig({"every_s": 0.1, "refractory_s": 0})
    disarming = threading.Thread(target=rig.dispatcher.disarm)

    def disarm_meanwhile(_trigger):
        rig.first.on_fire = lambda _: None
        disarming.start()
        wait_for(lambda: not rig.dispatcher.is_armed, 10)

    rig.first.on_fire = disarm_meanwhile
    rig.step(0.3)
    disarming.join()
    assert [result.outcome for result in rig.results()] == ["sent", "dry_run", "dry_run"]
    assert not rig.second.fired


def test_a_late_trigger_expires_and_the_user_is_told(make_rig):
    rig = make_rig()
    rig.lag_s = 0.02
    rig.play(2)
    assert rig.outcomes() == {"expired"}
    assert [(alert.kind, "lead_ms" in alert.message) for alert in rig.posted] == [("triggers_expired", True)]
    assert not rig.dispatcher.missed


def test_nothing_leaves_until_the_signal_has_been_fresh_for_a_second(make_rig):
    rig = make_rig({"every_s": 0.2})
    rig.lag_s = 0.6
    rig.step()
    stale_at_s, rig.lag_s = rig.now_s, 0
    rig.play(3)
    assert rig.outcomes() == {"expired", "sent"}
    assert 1 <= rig.first.times_s[0] - stale_at_s < 1.4


def test_long_chunks_do_not_bunch_triggers_within_the_refractory_time(make_rig):
    rig = make_rig({"every_s": 0.2, "refractory_s": 0.15})
    rig.play(9, chunk_s=0.45)
    assert rig.outcomes() == {"sent"}
    assert np.diff(rig.first.times_s).min() > 0.147


def test_a_rule_that_fires_as_often_as_it_may_does_not_fall_behind(make_rig):
    rig = make_rig({"every_s": 0.1, "refractory_s": 0.1}, max_lag_ms=20)
    rig.first.on_fire = lambda _: setattr(rig, "now_s", rig.now_s + 0.001)
    rig.play(5)
    assert rig.outcomes() == {"sent"}


@pytest.mark.parametrize("trouble", ["artefact", "gap", "unknown state", None])
def test_trouble_between_the_decision_and_its_instant_withdraws_a_trigger(make_rig, trouble):
    rig = make_rig(EVERY_TROUGH | {"lead_ms": 150, "state": "rem"})
    trigger = rig.until_a_decision()
    if trouble == "gap":
        rig.events += rig.engine.interrupt("no signal")
    else:
        rig.x[round(rig.engine.time_s * 1000) + 1] += 20_000 * (trouble == "artefact")
        rig.state = "unknown" if trouble == "unknown state" else "rem"
        rig.play(0.005 if trouble == "artefact" else 0.1)
    [result] = [result for result in rig.results() if result.id == trigger.id]
    assert result.outcome == ("expired" if trouble else "sent")


def test_a_sham_reaches_no_output(make_rig):
    rig = make_rig({"every_s": 0.2, "sham_fraction": 1})
    rig.play(1)
    assert rig.outcomes() == {"sham"}
    assert not rig.second.fired


def test_a_trigger_is_not_called_sent_unless_its_first_output_took_it(make_rig):
    rig = make_rig({"every_s": 0.2})
    rig.first.works = False
    rig.play(1)
    rig.first.works = True
    assert rig.outcomes() == {"expired"}
    assert not rig.second.fired
    assert "serial" in only(Alert, rig.posted)[0].message
    assert not rig.dispatcher.missed


def test_a_sent_trigger_that_a_later_output_cannot_carry_is_counted(make_rig):
    rig = make_rig({"every_s": 0.2})
    rig.second.works = False
    rig.play(1)
    assert rig.outcomes() == {"sent"}
    assert rig.dispatcher.missed == {"mqtt": 5}


@pytest.mark.parametrize("outputs", [["serial"], []])
def test_a_rule_reaches_only_the_outputs_that_it_names(make_rig, outputs):
    rig = make_rig({"every_s": 0.2, "outputs": outputs})
    rig.play(1)
    assert rig.outcomes() == {"sent" if outputs else "dry_run"}
    assert not rig.second.fired


def test_an_output_that_is_not_set_up_is_refused(make_rig):
    with pytest.raises(InputError, match="lsl"):
        make_rig({"outputs": "lsl"})


def test_an_output_that_raises_disarms_the_rig(make_rig):
    rig = make_rig({"every_s": 0.2})
    rig.first.on_fire = lambda _: 1 / 0
    rig.play(1)
    assert [result.outcome for result in rig.results()][:2] == ["expired", "dry_run"]
    assert Command("disarm", "serial", is_automatic=True) in rig.posted


def test_watching_unarmed_does_not_use_up_the_runs_allowance(make_rig):
    rig = make_rig({"every_s": 0.2, "max_per_run": 5})
    rig.play(5)
    assert [result.outcome for result in rig.results()].count("sent") == 5


@pytest.mark.parametrize("chunk_ms", [5, 25])
def test_the_lead_follows_the_chunk_size(make_rig, chunk_ms):
    rig = make_rig(EVERY_TROUGH | {"lead_ms": None}, is_armed=False)
    rig.play(6)
    rig.play(6, chunk_ms / 1000)
    last = only(Trigger, rig.events)[-1]
    assert chunk_ms < 1000 * (last.time_s - last.decided_s) < chunk_ms + 5


@pytest.mark.parametrize("blank_ms", [0, 120])
def test_a_blanked_stimulus_stays_out_of_the_mi(make_rig, blank_ms):
    rig = make_rig(EVERY_TROUGH | {"refractory_s": 0.2, "max_per_run": 6}, blank_ms=blank_ms)

    def stimulate(trigger):
        """Too small to be masked as a knock, and always at one phase, so it looks like coupling."""
        start = round(trigger.time_s * 1000) + 85
        rig.x[start : start + 30] += 80 * np.sin(2 * np.pi * 80 * np.arange(30) / 1000)

    rig.first.on_fire = stimulate
    rig.play(4)
    before, *_, after = [w for w in only(Coupling, rig.events) if w.pair == "theta_gamma" and w.time_s > 12]
    assert len(rig.first.fired) == 6
    assert (after.mi[0] > 0.003 > before.mi[0]) == (blank_ms == 0)
    assert (after.valid_fraction[0] < 1) == (blank_ms > 0)


@pytest.mark.parametrize("blank_ms", [0, 30])
def test_blanking_lets_a_rule_fire_on_every_cycle_despite_its_artefacts(make_rig, blank_ms):
    rig = make_rig(blank_ms=blank_ms)

    def stimulate(trigger):
        rig.x[round(rig.now_s * 1000) + 10] += 8000

    rig.first.on_fire = stimulate
    rig.play(1.2)  # for longer, blanks cut into a pure sine would pass for spike-wave discharges
    assert (len(rig.first.fired) >= 9) == (blank_ms > 0)
    assert np.diff([trigger.time_s for trigger, _ in rig.first.fired]).min() > 0.11


HOLD = {"state": "rem", "hold": True}


def held(rig):
    rig.results()
    return [each.details for each in rig.events if getattr(each, "type", "") == "hold"]


def test_a_hold_begins_on_arming_is_renewed_and_is_released_with_its_bout(make_rig):
    rig = make_rig(HOLD)
    rig.play(3, 0.02)
    rig.state = "nrem"
    rig.play(1, 0.02)
    [began_s], [released_s] = rig.first.times_s, rig.first.released_s
    assert began_s < rig.began_s + 1.3
    assert released_s == pytest.approx(rig.began_s + 3.1, abs=0.03)
    assert np.diff([began_s, *rig.first.renewed_s, released_s]).max() < 0.15
    dry, real = held(rig)
    assert (dry["outcome"], real["outcome"]) == ("dry_run", "sent")
    assert real["duration_s"] == pytest.approx(released_s - began_s, abs=0.002)


@pytest.mark.parametrize(("trouble", "lasts_s"), [("stall", 1.0), ("lag", 0.6), ("disarm", 0.0)])
def test_only_fresh_signal_keeps_a_hold_on(make_rig, trouble, lasts_s):
    rig = make_rig(HOLD)
    rig.play(2, 0.02)
    trouble_s, n_renewals = rig.now_s, len(rig.first.renewed_s)
    if trouble == "disarm":
        rig.dispatcher.disarm()
    rig.lag_s = {"stall": 5, "lag": 0.6, "disarm": 0}[trouble]
    rig.play(2, 0.02)
    assert (len(rig.first.renewed_s), len(rig.first.fired)) == (n_renewals, 1)
    [real] = [each for each in held(rig) if each["outcome"] == "sent"]
    assert real["start_s"] + real["duration_s"] == pytest.approx(trouble_s + lasts_s, abs=0.13)


def test_a_sham_hold_is_logged_and_touches_no_output(make_rig):
    rig = make_rig(HOLD | {"sham_fraction": 1})
    rig.play(3, 0.02)
    assert held(rig)[-1]["outcome"] == "sham"
    assert not rig.first.fired + rig.first.renewed_s + rig.first.released_s


def test_a_hold_needs_a_device_that_lets_go_by_itself():
    with pytest.raises(InputError, match="arduino"):
        Dispatcher(Config(rules=[HOLD]), None, {}, print)


@pytest.mark.parametrize(("from_h", "is_open"), [(-1, True), (1, False)])
def test_the_time_of_day_is_the_computers(make_rig, from_h, is_open):
    start, stop = (f"{datetime.now() + timedelta(hours=hours):%H:%M}" for hours in (from_h, from_h + 2))
    rig = make_rig({"every_s": 0.2, "from_time": start, "until_time": stop})
    rig.play(1, 0.1)
    assert bool(rig.first.fired) == is_open


def test_the_dispatcher_says_when_its_next_trigger_leaves(monkeypatch):
    rig, foreseen_s = Rig(monkeypatch, EVERY_TROUGH | {"lead_ms": 20}), set()
    rig.dispatcher.arm()
    for _ in range(400):
        rig.step()
        foreseen_s.add(rig.dispatcher.busy_from_s)
    assert len(rig.first.fired) > 10
    assert foreseen_s >= {*rig.first.times_s, np.inf}
    rig.results()
