"""What each process does about a fault of the signal or of our own code, with the other left out."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from rtcfc import Config
from rtcfc.engine.analysis import Analysis
from rtcfc.events import Alert, Notice, StateChange
from rtcfc.live.messages import Permits
from rtcfc.live.monitor import Monitor
from rtcfc.live.trigger_loop import TriggerLoop
from rtcfc.outputs.base import Command
from rtcfc.trigger.detector import Detector
from rtcfc.trigger.messages import Arming, HoldEnd, Permit, Request
from rtcfc_streams import Chunk, StreamInfo
from rtcfc_streams.source import SourceNotice
from tests.live.fakes import Collector, FakeLink
from tests.trigger.bench import FakeOutput
from tools.kit.phase_scoring import only
from tools.kit.reference import tort_microvolts


class ScriptedSource:
    """Real LFP, acquired whenever it is asked for."""

    info, speed, dropped_samples = StreamInfo.unnamed(1000, 1), 1.0, 0

    def __init__(self):
        self.items, self._next_sample, self.lag_s = [], 0, 0.0

    def chunk(self, n_samples):
        start, self._next_sample = self._next_sample, self._next_sample + n_samples
        return Chunk(tort_microvolts("lfpHG")[start : start + n_samples, None].astype(np.float32), start)

    def read(self, timeout_s):
        items, self.items = self.items, []
        return items

    def clock_at(self, time_s):
        return time.perf_counter() - self.lag_s


@pytest.fixture
def holding(monkeypatch):
    """A trigger loop with its output on."""
    monkeypatch.setattr("rtcfc.trigger.permission.LEASE_S", 600)
    source, output = ScriptedSource(), FakeOutput(SimpleNamespace(time_s=0))
    loop = TriggerLoop({"": Config(rules=[{"hold": True}], triggers={"max_lag_ms": 5000})}, source)
    loop.use({"": SimpleNamespace(by_name={"serial": output})})
    monkeypatch.setattr(loop, "_statuses", dict)

    def give(*items):
        source.items += items
        loop.step(may_read=True)
        return loop.batch()

    loop.obey(Command("arm", "test"))
    give(SourceNotice("connected", ""), source.chunk(100))
    loop.obey(Permits("", [Permit("rule1", 99, True, (0, 1e9, 1e9), requests=(Request(0.099, 300),))]))
    assert output.on
    return SimpleNamespace(loop=loop, source=source, output=output, give=give)


def reported(batch, kind):
    return only(kind, [report for _, report in batch.reports])


@pytest.mark.parametrize("kind", ["signal_lost", "rate_mismatch"])
def test_the_trigger_side_does_not_wait_for_the_analysis_to_hear_of_a_bad_signal(holding, kind):
    batch = holding.give(SourceNotice(kind, ""))
    assert not holding.output.on
    assert [end.why for end in reported(batch, HoldEnd)] == ["the signal broke off"]
    assert batch.items[-1].kind == kind


def test_an_error_on_the_trigger_side_disarms_says_so_and_loses_no_sample(holding, monkeypatch):
    monkeypatch.setattr(Detector, "feed", lambda *_: 1 / 0)
    batch = holding.give(holding.source.chunk(20), holding.source.chunk(20))
    assert not holding.output.on
    assert reported(batch, Arming)[-1] == Arming(False, "an internal error", is_automatic=True)
    assert [(alert.kind, alert.severity) for alert in reported(batch, Alert)] == [("internal_error", "alarm")]
    assert sum(len(chunk.samples) for chunk in batch.items) == 40


def test_a_run_that_has_been_stopped_is_off_at_once_and_cannot_be_armed(holding):
    holding.loop.obey(Command("stop", "window"))
    assert (holding.output.on, holding.loop.wants_to_stop) == ({}, True)
    holding.loop.obey(Command("arm", "test"))
    assert not reported(holding.give(), Arming)[-1].is_armed


def test_an_output_can_disarm_from_its_own_thread(holding):
    holding.loop.post("", Command("disarm", "callback", is_automatic=True))
    holding.give()
    assert not holding.output.on


def test_the_lead_covers_the_chunk_and_its_delay(holding):
    holding.source.lag_s = 0.01
    batch = holding.give(*(holding.source.chunk(25) for _ in range(20)))
    assert 0.035 <= batch.lead_s < 0.099


@pytest.fixture
def monitoring():
    """A monitor whose rule is being permitted."""
    source, link, log = ScriptedSource(), FakeLink(), Collector()
    monitor = Monitor("", Config(rules=[{"every_s": 0.2}]), source, link)
    monitor.outputs.append(log)
    monitor.take(SourceNotice("connected", ""))

    def permits(n_samples):
        link.messages.clear()
        monitor.take(source.chunk(n_samples))
        return [permit for message in only(Permits, link.messages) for permit in message.permits]

    assert permits(8000)[-1].may_send
    return SimpleNamespace(monitor=monitor, link=link, log=log, permits=permits, source=source)


def test_a_wrong_sampling_rate_stops_the_permits_until_it_is_right(monitoring):
    monitoring.monitor.take(SourceNotice("rate_mismatch", "Too fast."))
    assert not [permit for permit in monitoring.permits(3000) if permit.may_send or permit.requests]
    monitoring.monitor.take(SourceNotice("rate_restored", ""))
    assert monitoring.permits(8000)[-1].may_send


def test_a_lost_signal_interrupts_the_analysis_and_a_marker_typed_meanwhile_gets_its_own_time(monitoring):
    monitoring.monitor.take(SourceNotice("signal_lost", "Gone."))
    assert only(StateChange, monitoring.log.events)[-1].state == "unknown"
    monitoring.source.lag_s = 120
    monitoring.monitor.post(Command("mark", "window", "ketamine"))
    monitoring.monitor.attend()
    [marker] = [notice for notice in only(Notice, monitoring.log.events) if notice.type == "marker"]
    assert marker.time_s == pytest.approx(128, abs=1)
    assert not monitoring.permits(100)[0].may_send


def test_an_error_in_the_analysis_disarms_and_gives_no_permit(monitoring, monkeypatch):
    analyse = Analysis._analyse
    monkeypatch.setattr(Analysis, "_analyse", lambda *arguments: analyse(*arguments) and 1 / 0)
    assert not monitoring.permits(100)
    assert Command("disarm", "an internal error", is_automatic=True) in monitoring.link.messages


@pytest.mark.parametrize(("from_h", "is_open"), [(-1, True), (1, False)])
def test_the_time_of_day_is_the_computers(from_h, is_open):
    start, stop = (
        time.strftime("%H:%M", time.localtime(time.time() + 3600 * h)) for h in (from_h, from_h + 2)
    )
    source, link = ScriptedSource(), FakeLink()
    monitor = Monitor("", Config(rules=[{"from_time": start, "until_time": stop}]), source, link)
    monitor.take(SourceNotice("connected", ""))
    monitor.take(source.chunk(8000))
    assert only(Permits, link.messages)[-1].permits[-1].may_send == is_open
