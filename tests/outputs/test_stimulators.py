"""The real driver against the real sketch on a simulated board, and against a double of a Pulse Pal."""

import contextlib
import subprocess
import sys
import time

import numpy as np
import pytest

from rtcfc import Config
from rtcfc.events import Alert, Trigger
from rtcfc.outputs.base import Command
from rtcfc.outputs.devices.arduino import frame
from rtcfc.outputs.serial_ttl import SerialOutput, switch_off
from rtcfc_streams import InputError
from tests.outputs.serial_device import Device
from tools.kit.stimulators import PulsePalDouble, SimulatedUno, build_uno
from tools.kit.support import wait_for


def trigger(rule="rule1", hold_s=None, id=1):
    return Trigger(5.0, id, rule, "CA1", 4.99, None, False, hold_s=hold_s)


def fire(output, *arguments, **options):
    return output.fire(trigger(*arguments, **options), time.perf_counter() + 20)


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    return build_uno(tmp_path_factory.mktemp("uno"))


@pytest.fixture
def uno(firmware, tmp_path):
    with SimulatedUno(firmware, tmp_path) as board:
        yield board


@pytest.fixture
def pal():
    with PulsePalDouble() as double:
        yield double
    assert not double.sins


@pytest.fixture
def open_output(posted):
    def open_output(stimulator, rules=({},), **serial):
        device = {SimulatedUno: "Arduino", PulsePalDouble: "Pulse Pal"}.get(type(stimulator), "plain")
        config = Config(rules=rules, serial={"port": stimulator.port, "device": device} | serial)
        return stack.enter_context(
            contextlib.closing(SerialOutput(config.serial, posted.append, config.rules))
        )

    with contextlib.ExitStack() as stack:
        yield open_output


def test_the_board_times_trains_on_several_pins_at_once(uno, open_output):
    first = open_output(uno, [{}, {"pin": 12}], pulse_ms=5, period_ms=25, n_pulses=8)
    second = open_output(uno, pin=7, pulse_ms=0.5)
    assert fire(first) and fire(first, "rule2") and fire(second)  # noqa: PT018
    wait_for(lambda: len(uno.pulses(2)) == len(uno.pulses(12)) == 8)
    for pin in 2, 12:
        starts_ms, widths_ms = np.transpose(uno.pulses(pin))
        assert widths_ms == pytest.approx(5, abs=0.15)
        assert starts_ms - starts_ms[0] == pytest.approx(25 * np.arange(8), abs=0.15)
    assert [width_ms for _, width_ms in uno.pulses(7)] == [pytest.approx(0.5, abs=0.15)]
    rose_ms = uno.pulses(2)[0][0]
    assert rose_ms - max(time_ms for time_ms, _ in uno.changes(-1) if time_ms < rose_ms) < 2
    assert not any(uno.changes(pin) for pin in (3, 4, 5, 6, 8, 9, 10, 11, 13))


def test_the_board_goes_low_when_the_computer_hangs_in_a_train(uno):
    script = (
        "import os, signal\nfrom rtcfc.outputs.serial_ttl import *\n"
        f"settings = SerialSettings(port={uno.port!r}, device='arduino', pulse_ms=5000)\n"
        "SerialOutput(settings, print).fire(Trigger(0, 1, '', '', 0, None, False), 1e18)\n"
        "os.kill(os.getpid(), signal.SIGSTOP)"
    )
    computer = subprocess.Popen([sys.executable, "-c", script])
    try:
        [(start_ms, width_ms)] = wait_for(lambda: uno.pulses(2), 60)
    finally:
        computer.kill()
        computer.wait()
    assert start_ms + width_ms - uno.changes(-1)[-1][0] == pytest.approx(1000, abs=5)


def test_the_board_drops_a_hold_that_is_not_renewed_although_the_computer_talks(uno, open_output):
    output = open_output(uno)
    assert fire(output, hold_s=60)
    assert fire(output, id=2) is None
    wait_for(
        lambda: (
            output.renew(trigger()) and uno.is_high(2) and uno.changes(-1)[-1][0] > uno.changes(2)[0][0] + 300
        )
    )
    [(start_ms, width_ms)] = wait_for(lambda: uno.pulses(2))
    sent = uno.changes(-1)
    renewed_ms = sent[bytes(byte for _, byte in sent).rindex(frame("R", "B", 2))][0]
    assert start_ms + width_ms - renewed_ms == pytest.approx(1000, abs=5)
    assert sent[-1][0] > renewed_ms + 300
    assert not output.renew(trigger())


def test_the_board_ends_a_hold_at_its_longest_and_a_renewal_does_not_relight_it(uno, open_output):
    output = open_output(uno, [{"hold": "steady"}, {"hold": "pulsed", "pin": 3}], pulse_ms=10, period_ms=50)
    fire(output, hold_s=0.2), fire(output, "rule2", hold_s=0.23, id=2)
    wait_for(
        lambda: [
            output.renew(trigger()),
            uno.changes(2) and uno.changes(-1)[-1][0] > uno.changes(2)[0][0] + 350,
        ][1]
    )
    assert [width_ms for _, width_ms in uno.pulses(2)] == [pytest.approx(200, abs=2)]
    assert not uno.is_high(2)
    assert [width_ms for _, width_ms in uno.pulses(3)] == pytest.approx([10] * 5, abs=0.15)


def test_disarming_one_animal_leaves_the_other_alone(uno, open_output):
    first, second = (open_output(uno, pin=pin, pulse_ms=5000) for pin in (2, 3))
    fire(first), fire(second)
    wait_for(lambda: uno.is_high(2) and uno.is_high(3))
    first.halt()
    first.close()
    wait_for(lambda: not uno.is_high(2))
    assert uno.is_high(3)
    second.close()
    assert wait_for(lambda: uno.pulses(3))[0][1] < 4000


def test_the_board_fires_on_nothing_but_a_whole_command(uno, open_output):
    output, fires = open_output(uno), frame("F", "B", 2)
    with output._port.changed:
        garbled = [
            fires[:at] + bytes([fires[at] ^ 1 << bit]) + fires[at + 1 :]
            for at in range(4)
            for bit in range(8)
        ]
        too_long = frame("S", "BIIH", 4, 5_000_001, 0, 1) + frame("F", "B", 4)
        uno.send(
            b"\1\0AT\r" + b"".join(each + bytes(13) for each in garbled) + too_long + frame("F", "B", 13)
        )
        uno.send(frame("S", "BIIH", 3, 1000, 0, 1) + frame("F", "B", 3))
        wait_for(lambda: uno.pulses(3))
    assert not any(uno.changes(pin) for pin in (2, 4, 13))


def test_a_pulse_that_is_too_long_for_the_sketch_is_refused(uno, open_output):
    with pytest.raises(InputError, match="5000 ms"):
        open_output(uno, [{}, {"pulse_ms": 5001}])


def test_a_board_that_never_reports_room_to_write_answers_all_the_same(tmp_path, open_output):
    with SimulatedUno(build_uno(tmp_path, reports_room=False), tmp_path) as uno:
        output = open_output(uno)
        assert fire(output, hold_s=60)
        wait_for(lambda: uno.is_high(2))
        output.release(trigger())
        assert wait_for(lambda: uno.pulses(2))[0][1] < 900
        output.close()


def test_a_board_that_restarts_is_noticed_and_set_up_again(uno, open_output, posted):
    output = open_output(uno)
    uno.switch_off()
    uno.switch_on()
    wait_for(
        lambda: (
            [each.kind for each in posted if isinstance(each, Alert)] == ["serial_lost", "serial_restored"]
        )
    )
    assert fire(output)
    assert wait_for(lambda: uno.pulses(2))[0][1] == pytest.approx(5, abs=0.15)


@pytest.mark.parametrize(("device", "hint"), [("arduino", "save-sketch"), ("pulse_pal", "No Pulse Pal")])
def test_a_port_with_something_else_on_it_is_refused(open_output, monkeypatch, device, hint):
    monkeypatch.setattr("rtcfc.outputs.devices.arduino.STARTING_S", 0.1)
    monkeypatch.setattr("rtcfc.outputs.devices.pulse_pal.ANSWER_S", 0.1)
    with Device() as silent, pytest.raises(InputError, match=hint):
        open_output(silent, device=device)


@pytest.mark.parametrize("firmware", [5, 21])
def test_a_pulse_pal_plays_the_train_and_gets_no_trigger_while_busy(open_output, firmware):
    with PulsePalDouble(firmware) as pal:
        output = open_output(pal, pin=3, pulse_ms=10, period_ms=1000, n_pulses=30)
        assert fire(output)
        assert fire(output) is None
        starts_ms, widths_ms = np.transpose(wait_for(lambda: len(pal.pulses(3)) == 30 and pal.pulses(3)))
        assert (np.diff(starts_ms), widths_ms) == (pytest.approx(1000), pytest.approx(10))
        output.halt()
        wait_for(lambda: len(pal.pulses(3)) < 30)
        output.close()
        wait_for(lambda: pal.has_signed_off)
    assert not pal.sins


@pytest.mark.parametrize(
    ("build", "words"),
    [({"firmware": 22}, "firmware is 22"), ({"is_development_build": True}, "development")],
)
def test_an_unknown_pulse_pal_is_refused(open_output, build, words):
    with PulsePalDouble(**build) as pal, pytest.raises(InputError, match=words):
        open_output(pal)
    assert not pal.sins


@pytest.mark.parametrize("firmware", [5, 20, 21])
@pytest.mark.parametrize("ending", ["halt", "release"])
def test_a_pulse_pal_ends_one_held_output_at_once_and_leaves_the_others(
    open_output, monkeypatch, firmware, ending
):
    monkeypatch.setattr("rtcfc.outputs.devices.pulse_pal.HOLD_PIECE_S", 600)
    monkeypatch.setattr("rtcfc.outputs.serial_ttl.LEASE_S", 600)
    with PulsePalDouble(firmware) as pal:
        rules = [{"hold": "steady"}, {"hold": "pulsed", "pin": 2, "pulse_ms": 50_000, "period_ms": 60_000}]
        first, second = open_output(pal, rules), open_output(pal, pin=3)
        held = [
            (first, trigger(hold_s=600)),
            (first, trigger("rule2", 600, id=2)),
            (second, trigger(hold_s=600)),
        ]
        for output, hold in held:
            assert output.fire(hold, time.perf_counter() + 20)
        wait_for(lambda: all(map(pal.is_high, (1, 2, 3))))
        first.release(trigger(id=9))
        assert first.renew(trigger())
        if ending == "halt":
            first.halt()
        else:
            first.release(held[0][1]), first.release(held[1][1])
        wait_for(lambda: not (pal.is_high(1) or pal.is_high(2)))
        assert (len(pal.pulses(2)), pal.is_high(3), first.renew(trigger())) == (1, True, False)
        # Model 1 plays on at 0 V, and would remember a trigger.
        time.sleep(0.005)
        assert bool(fire(first, id=3)) == (firmware >= 20)
        second.halt()
        wait_for(lambda: not pal.is_high(3) and fire(first, id=4))
        first.close(), second.close()
    assert not pal.sins


def test_answers_left_from_the_last_connection_do_not_spoil_the_greeting(pal, open_output):
    pal.late_answers = b"\1" * 7
    assert fire(open_output(pal))
    wait_for(lambda: pal.pulses(1))


def test_a_click_on_continuous_during_a_run_is_undone(pal, open_output):
    open_output(pal)
    pal.outputs[1].is_continuous = True
    wait_for(lambda: not pal.outputs[1].is_continuous)


def test_a_pulse_pal_behind_a_url_plays_and_is_switched_off_from_outside(open_output, posted):
    with PulsePalDouble(over_socket=True) as pal:
        output = open_output(pal, pulse_ms=60_000)
        assert fire(output)
        wait_for(lambda: pal.is_high(1))
        switch_off(Config(serial={"port": pal.port, "device": "pulse_pal"}))
        wait_for(lambda: not pal.is_high(1))
        output.close()
    assert not pal.sins + posted


@pytest.mark.parametrize(("kind", "pin"), [("uno", 2), ("pal", 1)])
def test_rules_that_share_a_pin_each_get_their_own_train(request, open_output, kind, pin):
    stimulator = request.getfixturevalue(kind)
    output = open_output(stimulator, [{}, {"pulse_ms": 2, "n_pulses": 3, "period_ms": 10}], pulse_ms=7)
    for rule, n_pulses in ("rule2", 3), ("rule1", 4), ("rule2", 7):
        wait_for(lambda rule=rule: fire(output, rule))
        wait_for(lambda n_pulses=n_pulses: len(stimulator.pulses(pin)) == n_pulses)
    starts_ms, widths_ms = np.transpose(stimulator.pulses(pin))
    assert widths_ms == pytest.approx([2, 2, 2, 7, 2, 2, 2], abs=0.15)
    assert np.diff(starts_ms[4:]) == pytest.approx(10, abs=0.15)


def test_a_plain_port_plays_each_rules_own_train(open_output):
    with Device() as device:
        output = open_output(device, [{}, {"pulse_ms": 150, "n_pulses": 2, "period_ms": 200}])
        left_s = fire(output, "rule2")
        assert device.read(5) == [0, 1, 0, 1, 0]
        assert time.perf_counter() - left_s >= 0.35
        wait_for(lambda: fire(output))
        assert device.read(3, timeout_s=0.3) == [1, 0]
        output.close()


def test_a_crash_of_the_ports_thread_ends_the_pulse_and_disarms(pal, open_output, posted, monkeypatch):
    output = open_output(pal, pulse_ms=60_000)
    fire(output)
    wait_for(lambda: pal.is_high(1))
    monkeypatch.setattr("rtcfc.outputs.devices.port.CHECK_INTERVAL_S", "not a number")
    wait_for(lambda: output.problem and not pal.is_high(1))
    assert (posted[0], posted[1].severity) == (Command("disarm", "serial", is_automatic=True), "alarm")
    assert fire(output) is None


@pytest.mark.parametrize("hold", ["steady", "pulsed"])
def test_a_pulse_pal_holds_only_while_it_is_renewed(pal, open_output, hold):
    output = open_output(pal, [{"hold": hold}], pulse_ms=10, period_ms=50)
    began_s = fire(output, hold_s=60)
    wait_for(lambda: output.renew(trigger()) and time.perf_counter() > began_s + 0.6)
    renewed_s = time.perf_counter()
    wait_for(lambda: not output._port.device._holds)
    starts_ms, widths_ms = np.transpose(pal.pulses(1))
    assert renewed_s + 0.3 < (starts_ms + widths_ms).max() / 1000 < renewed_s + 1.3
    assert widths_ms.max() == pytest.approx(500 if hold == "steady" else 10)


def test_a_pulse_pal_that_stops_answering_is_lost(pal, open_output, posted, monkeypatch):
    output = open_output(pal)
    monkeypatch.setattr("rtcfc.outputs.devices.base.ANSWER_S", 0.1)
    pal.is_mute = True
    assert wait_for(lambda: posted)[0].kind == "serial_lost"
    assert fire(output) is None
    output.close()


def test_two_animals_cannot_have_one_line(pal, open_output):
    open_output(pal, [{}, {"pin": 2}])
    open_output(pal, [{"outputs": []}])
    with pytest.raises(InputError, match="pin 2"):
        open_output(pal, pin=2)
    with Device() as device:
        outputs = [open_output(device, high_byte=high, low_byte=high - 1, pulse_ms=60_000) for high in (1, 3)]
        with pytest.raises(InputError, match="byte 0"):
            open_output(device, high_byte=5)
        assert all(map(fire, outputs))
        outputs[0].halt()
        assert device.read(6, timeout_s=0.3) == [0, 2, 1, 3, 0]


@pytest.mark.parametrize(
    ("serial", "rule", "hint"),
    [
        ({"pin": 2}, {}, "needs device"),
        ({"device": "arduino"}, {"pin": 13}, "2 to 12"),
        ({"device": "pulse_pal", "line": "rts"}, {}, "plain"),
        ({"device": "arduino", "pulse_ms": 30}, {"hold": "pulsed"}, "period_ms"),
        ({}, {"pulse_ms": 30, "n_pulses": 2}, "period_ms"),
    ],
)
def test_settings_that_cannot_work_are_refused(serial, rule, hint):
    with pytest.raises(ValueError, match=hint):
        Config(serial={"port": "COM3"} | serial, rules=[rule])
