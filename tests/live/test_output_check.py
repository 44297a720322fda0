"""`rtcfc test-output`, and a whole run, with a Pulse Pal wired back to a plain pylsl outlet."""

import re
import signal
import subprocess

import pytest

from rtcfc import Config
from rtcfc.live.output_check import check_output
from rtcfc_streams import InputError
from tools.kit.phase_scoring import theta
from tools.kit.stimulators import PulsePalDouble, wired_rig
from tools.kit.support import read_csv, read_events, running_rtcfc, wait_for


@pytest.fixture
def pal():
    with PulsePalDouble() as double:
        yield double
    assert not double.sins


def measure(pal, monkeypatch, input="adc1", **wiring):
    monkeypatch.setattr("rtcfc.live.echo.SETTLE_S", 0.5)
    said = []
    with wired_rig(pal, theta(5), 0.04, **wiring) as (name, _):
        serial = {"port": pal.port, "device": "pulse_pal"}
        check_output(Config(stream=name, serial=serial, triggers={"loopback_input": input}), said.append, 5)
    return said[-1]


def test_the_delay_is_measured_and_a_threshold_is_found_for_raw_counts(pal, monkeypatch):
    said = measure(pal, monkeypatch, high=3000, low=1000, unit="counts")
    # On a busy computer the double reads each command late, which is a true part of the delay.
    assert 37 < float(re.search(r"device_delay_ms = (\d+\.\d)", said)[1]) < 70
    assert "input_threshold = 2000" in said


@pytest.mark.parametrize(
    ("wiring", "words"), [({"input": "TTL3"}, "0 of 5 pulses"), ({"high": 0, "low": 5}, "high at rest")]
)
def test_wrong_wiring_is_named(pal, monkeypatch, wiring, words):
    with pytest.raises(InputError, match=words):
        measure(pal, monkeypatch, **wiring)


def test_a_run_checks_its_pulses_and_misses_them_when_the_wire_is_out(pal, tmp_path):
    (tmp_path / "rig.toml").write_text(
        f'[serial]\nport = "{pal.port}"\ndevice = "pulse_pal"\n[[rules]]\nevery_s = 0.3\n'
        '[triggers]\nloopback_input = "ADC1"\ndevice_delay_ms = 60\nmax_lag_ms = 5000\n'
    )
    run = tmp_path / "run"
    with wired_rig(pal, theta(120), 0.06) as (name, is_cut):
        options = ["--stream", name, "--config", tmp_path / "rig.toml", "--out", run, "--view", "none"]
        with running_rtcfc("monitor", "--arm", *options, stdout=subprocess.DEVNULL) as monitor:
            wait_for(lambda: sum(bool(row["edge_s"]) for row in read_csv(run / "triggers.csv")) >= 3, 60)
            is_cut.set()
            wait_for(lambda: "pulses_missing" in [each["kind"] for each in read_events(run, "alert")])
            monitor.send_signal(signal.SIGINT)
            assert monitor.wait(30) == 0
