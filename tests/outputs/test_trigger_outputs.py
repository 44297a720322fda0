import contextlib
import errno
import json
import os
import subprocess
import sys
import threading
import time
import uuid
from types import SimpleNamespace

import numpy as np
import pytest

from rtcfc import Config
from rtcfc.config.outputs import SerialSettings
from rtcfc.events import Alert, Started, StateChange, Trigger, TriggerResult
from rtcfc.events.layout import PairLayout
from rtcfc.outputs.base import Command
from rtcfc.outputs.callback import CallbackOutput
from rtcfc.outputs.lsl import LslCoupling, LslMarkers
from rtcfc.outputs.serial_ttl import SerialOutput, switch_off
from rtcfc_streams import InputError
from rtcfc_streams.lsl import load_pylsl
from tests.outputs.samples import window
from tests.outputs.serial_device import Device
from tools.kit.support import wait_for

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal or POSIX signals")


def fire(output, id=1, within_s=20.0):
    return output.fire(Trigger(5.0, id, "trough", "CA1", 4.99, 180.0, False), time.perf_counter() + within_s)


@pytest.fixture
def device():
    with Device() as plugged:
        yield plugged


@pytest.fixture
def open_serial(posted):
    with contextlib.ExitStack() as stack:
        yield lambda port, **settings: stack.enter_context(
            contextlib.closing(SerialOutput(SerialSettings(port=port, **settings), posted.append))
        )


def test_a_train_has_its_bytes_and_its_length(device, open_serial):
    output = open_serial(device.port, high_byte=10, low_byte=13, pulse_ms=150, period_ms=200, n_pulses=3)
    left_s = fire(output)
    assert device.read(7) == [13, 10, 13, 10, 13, 10, 13]
    assert time.perf_counter() - left_s >= 0.55
    assert device.read(1, timeout_s=0.1) == []


@pytest.mark.parametrize("ending", ["halt", "close"])
def test_a_pulse_is_not_doubled_and_ends_low_when_cut_short(device, open_serial, ending):
    output = open_serial(device.port, pulse_ms=60_000)
    assert fire(output, within_s=-1) is None
    assert fire(output)
    assert fire(output) is None
    getattr(output, ending)()
    assert device.read(4, timeout_s=0.2) == [0, 1, 0]


def test_the_line_goes_low_when_the_program_crashes(device):
    script = (
        "from rtcfc.outputs.serial_ttl import *\n"
        f"SerialOutput(SerialSettings(port={device.port!r}, pulse_ms=60_000), print)"
        ".fire(Trigger(0, 1, '', '', 0, None, False), 1e18); 1 / 0"
    )
    assert b"ZeroDivisionError" in subprocess.run([sys.executable, "-c", script], capture_output=True).stderr
    assert device.read(3, timeout_s=1) == [0, 1, 0]


def test_the_line_goes_low_when_a_write_fails(device, open_serial, posted, monkeypatch):
    output = open_serial(device.port, pulse_ms=60_000)
    write = os.write
    monkeypatch.setattr(os, "write", lambda file, data: 1 / 0 if data == b"\1" else write(file, data))
    monkeypatch.setattr("rtcfc.outputs.devices.port.SharedPort._reopen", lambda _: None)
    assert device.read(1) == [0]
    assert fire(output) is None
    assert device.read(1, timeout_s=1) == [0]
    assert [alert.kind for alert in posted] == ["serial_lost"]


def test_a_busy_computer_does_not_pass_for_a_broken_port(device, open_serial, posted, monkeypatch):
    output, write = open_serial(device.port), os.write
    monkeypatch.setattr(os, "write", lambda *arguments: time.sleep(0.05) or write(*arguments))
    assert fire(output)
    assert device.read(3) == [0, 1, 0]
    assert not posted


def test_a_port_that_takes_no_more_bytes_refuses_the_trigger(device, open_serial, posted, monkeypatch):
    def refuse(*_):
        raise BlockingIOError(errno.EAGAIN, "full")

    output = open_serial(device.port)
    with monkeypatch.context() as patch:
        patch.setattr(os, "write", refuse)
        assert fire(output) is None
    assert posted[0].kind == "serial_lost"


def test_a_pulled_cable_is_noticed_and_the_port_is_taken_up_again(device, open_serial, posted, tmp_path):
    (link := tmp_path / "ttl").symlink_to(device.port)
    output = open_serial(str(link))
    link.unlink()  # another test's terminal may soon have that name
    device.unplug()
    wait_for(lambda: output.problem)
    assert fire(output) is None
    device.plug_in()
    link.symlink_to(device.port)
    wait_for(lambda: not output.problem)
    assert fire(output)
    assert device.read(3) == [0, 1, 0]
    alerts = [(event.kind, event.severity, event.ends) for event in posted if isinstance(event, Alert)]
    assert alerts == [("serial_lost", "alarm", ""), ("serial_restored", "info", "serial_lost")]


@pytest.mark.parametrize(("line", "wired_to"), [("rts", "cts"), ("dtr", "dsr")])
def test_a_control_line_carries_the_pulse(open_serial, line, wired_to):
    output = open_serial("loop://", line=line, pulse_ms=60_000)
    levels = [getattr(output._port.device.port, wired_to)]
    for step in fire, SerialOutput.halt:
        step(output)
        levels.append(getattr(output._port.device.port, wired_to))
    assert levels == [False, True, False]


def test_a_line_that_a_hung_process_left_high_is_switched_off(device, open_serial, tmp_path):
    output = open_serial(device.port, pulse_ms=60_000, low_byte=7)
    fire(output)
    switch_off(Config(serial={"port": device.port, "low_byte": 7}))
    assert device.read(3) == [7, 1, 7]
    switch_off(Config(serial={"port": str(tmp_path / "absent")}))
    switch_off(Config())


def test_a_missing_port_is_refused(open_serial, tmp_path):
    with pytest.raises(InputError, match="Ports on this computer"):
        open_serial(str(tmp_path / "absent"))


def test_a_slow_callback_misses_triggers_instead_of_getting_them_late(posted):
    calls, release = [], threading.Event()
    with contextlib.closing(
        CallbackOutput(lambda t: calls.append(t.id) or release.wait(), posted.append)
    ) as output:
        assert fire(output, 1)
        assert fire(output, 2) is None
        release.set()
        wait_for(lambda: not output._is_busy)
        assert fire(output, 3, within_s=-1) is None
        wait_for(lambda: fire(output, 4))
    assert wait_for(lambda: len(calls) == 2 and calls) == [1, 4]


@pytest.mark.parametrize("function", [lambda _: 1 / 0, sys.exit])
def test_a_callback_that_raises_disarms(posted, function):
    with contextlib.closing(CallbackOutput(function, posted.append)) as output:
        fire(output)
        wait_for(lambda: Command("disarm", "callback", is_automatic=True) in posted)


def test_a_plain_lsl_inlet_hears_markers_and_the_mi():
    pylsl, rig, began_s = load_pylsl(), uuid.uuid4().hex, time.perf_counter()
    began_lsl_s = pylsl.local_clock()
    source = SimpleNamespace(clock_at=lambda time_s: began_s + time_s)
    output, coupling = (
        LslMarkers(rig, "run", source.clock_at),
        LslCoupling(Config(rig=rig), "run", source, print),
    )
    pairs = [PairLayout(name, (6, 12), (60, 100), ("CA1", "dead"), ()) for name in ("theta_gamma", "slow")]
    coupling.send([Started(0, SimpleNamespace(pairs=pairs))])
    markers, mi = (
        pylsl.StreamInlet(pylsl.resolve_byprop("name", f"rtcfc-{rig}-{leaf}", timeout=30)[0])
        for leaf in ("markers", "mi")
    )
    for inlet in markers, mi:
        inlet.open_stream(30)
        assert inlet.info().source_id().startswith("rtcfc-out:")
    assert (mi.info().type(), mi.info().nominal_srate()) == ("Coupling", 10)
    assert mi.info().get_channel_labels()[1:3] == ["theta_gamma:dead", "slow:CA1"]

    assert fire(output, within_s=-1) is None
    left_s = fire(output)
    output.send([StateChange(2, "rem", "nrem", 1)])
    coupling.send([window(1.0), window(0.1, "slow"), window(1.1)])
    output.send([TriggerResult(3, 2, "trough", 180, 170, outcome) for outcome in ("dry_run", "sham")])
    heard = [markers.pull_sample(30) for _ in range(3)]
    assert [json.loads(text)["type"] for [text], _ in heard] == ["trigger", "state", "sham"]
    assert [stamp - began_lsl_s for _, stamp in heard] == pytest.approx([left_s - began_s, 2, 3], abs=0.05)
    samples = [mi.pull_sample(30)[0] for _ in range(3)]
    np.testing.assert_allclose(samples[-1][:2], [1, np.nan])
    output.close()
    coupling.close()
