"""What can go wrong around the monitor, tried on the real command."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from rtcfc import Config
from rtcfc.engine.analysis import Analysis
from rtcfc.events import Alert, Coupling, Status
from rtcfc.live.loop import run_loop
from rtcfc.live.monitor import Monitor
from rtcfc.outputs.base import Command
from rtcfc.run_folder import open_run
from rtcfc_streams import ArrayRecording, StreamInfo, open_recording
from rtcfc_streams.pacing import PacedRecording
from tests.live.fakes import Collector, FakeLink
from tools.kit import planting, spoilers
from tools.kit.broker import Mosquitto, Subscriber
from tools.kit.harness import coupled
from tools.kit.support import read_csv, read_events, run_rtcfc, running_rtcfc, wait_for

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture
def monitor_file(tmp_path):
    np.save(tmp_path / "lfp.npy", np.tile(coupled(60), 30))
    return [
        "monitor",
        "--file",
        tmp_path / "lfp.npy",
        "--rate",
        1000,
        "--out",
        tmp_path / "run",
        "--view",
        "none",
    ]


def test_a_recorded_run_gives_the_same_mi_again(tmp_path):
    pink = planting.plant(planting.pink_noise, coupled(40), 1000, 0.5)
    x = spoilers.mains(spoilers.offset(coupled(40) + pink)[0])[0]
    x[15_000:15_020] += 4000
    x[20_000:20_050] = np.nan
    x[25_000:27_000] = np.minimum(x[25_000:27_000], 10_080)
    np.save(tmp_path / "lfp.npy", x)
    run_rtcfc(
        "monitor", "--file", "lfp.npy", "--rate", 1000, "--speed", 50, "--record", "--out", "a", cwd=tmp_path
    )
    (tmp_path / "lfp.npy").unlink()
    run_rtcfc("analyze", "a", "--out", "b", cwd=tmp_path)
    assert open_run(tmp_path / "a").recording().n_samples == 40_000
    first, again = (open_run(tmp_path / name).summary()[0] for name in "ab")
    assert again["mi"] == pytest.approx(first["mi"], rel=0.01)
    assert again["seconds"] == pytest.approx(first["seconds"], abs=0.3)
    assert 33 < first["seconds"] < 36


def test_kill_9_leaves_a_run_that_opens_and_a_broker_that_knows(tmp_path, monitor_file):
    run = tmp_path / "run"
    with (
        Mosquitto() as broker,
        Subscriber(broker.port) as subscriber,
        running_rtcfc(*monitor_file, "--speed", 10, "--record", "--mqtt", broker.url) as monitor,
    ):
        wait_for(lambda: any(message["time_s"] > 35 for message in subscriber.payloads("coupling")))
        monitor.kill()
        wait_for(lambda: subscriber.payloads("status")[-1]["status"] == "offline")
    a_second_before_s = subscriber.payloads("coupling")[-1]["time_s"] - 10
    assert list(open_run(run).rows("coupling"))[-1]["time_s"] >= a_second_before_s
    assert list(open_run(run).rows("states"))[-1]["time_s"] >= a_second_before_s
    assert open_recording(run).duration_s >= a_second_before_s
    assert open_run(run).summary()[0]["mi"] > 0.01


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk_raises_an_alert_and_loses_no_result(tmp_path, monitor_file):
    import resource

    run = tmp_path / "run"
    with (
        Mosquitto() as broker,
        Subscriber(broker.port) as subscriber,
        running_rtcfc(
            *monitor_file, "--speed", 20, "--record", "--mqtt", broker.url, stdout=subprocess.DEVNULL
        ) as monitor,
    ):

        def newest_s():
            return max((message["time_s"] for message in subscriber.payloads("coupling")), default=0)

        wait_for(lambda: read_csv(run / "states.csv"))
        limit = (run / "coupling.csv").stat().st_size + 333
        resource.prlimit(monitor.pid, resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
        wait_for(lambda: any(alert["kind"] == "disk" for alert in subscriber.payloads("alert")))
        full_at_s = newest_s()
        wait_for(lambda: newest_s() > full_at_s + 30)
        assert list(open_run(run).rows("coupling"))[-1]["time_s"] < full_at_s + 20
        resource.prlimit(monitor.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        wait_for(lambda: read_events(run, "disk"))
        monitor.send_signal(signal.SIGTERM)
        assert monitor.wait(20) == 0
    times_s = [row["time_s"] for row in open_run(run).rows("coupling") if row["pair"] == "theta_hfo"]
    assert times_s == list(range(1, len(times_s) + 1))
    assert [alert["kind"] for alert in read_events(run, "alert")].count("disk") == 1
    assert len(open_recording(run).gaps) == 1
    assert open_recording(run).duration_s == pytest.approx(times_s[-1] + 1, abs=1)


def test_a_refusal_on_connecting_leaves_no_folder(tmp_path, monitor_file):
    assert "no channel 'CA1'" in run_rtcfc(*monitor_file, "--channels", "CA1", expect=2).stderr
    assert not (tmp_path / "run").exists()


class Broken(Collector):
    name = "broken"

    def send(self, events):
        raise RuntimeError("no")


def watch(*outputs, speed=200):
    source = PacedRecording(ArrayRecording(coupled(40), StreamInfo.unnamed(1000, 1)), speed=speed)
    link, collector = FakeLink(), Collector()
    monitor = Monitor("", Config(), source, link)
    monitor.outputs += [*outputs, collector]
    run_loop(source, [monitor], link.goes_on)
    kinds = [event.kind for event in collector.events if isinstance(event, Alert)]
    assert [event for event in collector.events if isinstance(event, Coupling)][-2].mi[0] > 0.01
    return collector.events, kinds


def test_a_broken_output_stops_nothing_else():
    events, kinds = watch(Broken())
    assert kinds.count("output_failed") == 1
    assert "failed" in [event for event in events if isinstance(event, Status)][-1].links["broken"]


def test_an_internal_error_costs_a_chunk_and_not_the_run(monkeypatch):
    analyse, calls = Analysis._analyse, iter(range(10_000))
    monkeypatch.setattr(
        Analysis, "_analyse", lambda *arguments: 1 / 0 if next(calls) == 12 else analyse(*arguments)
    )
    assert watch()[1].count("internal_error") == 1


def test_lag_is_shown_and_raises_one_alert(monkeypatch):
    monkeypatch.setattr(PacedRecording, "clock_at", lambda *_: time.perf_counter() - 30)
    events, kinds = watch(speed=30)
    assert kinds.count("lagging") == 1
    assert max(event.lag_s or 0 for event in events if isinstance(event, Status)) == pytest.approx(30, abs=1)


def test_a_flood_of_commands_does_not_keep_the_monitor_from_the_signal():
    source = PacedRecording(ArrayRecording(coupled(1), StreamInfo.unnamed(1000, 1)), speed=200)
    link, n_commands = FakeLink(), []
    monitor = Monitor("", Config(), source, link)

    class Flood(Collector):
        def send(self, events):
            if len(n_commands) < 1000:
                n_commands.append(monitor.post(Command("mark", "test")))

    monitor.outputs.append(Flood())
    run_loop(source, [monitor], link.goes_on)
    assert monitor.time_s == 1
    assert len(n_commands) < 1000
