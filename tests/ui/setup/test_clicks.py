"""The real command on a real X server, driven by real clicks."""

import contextlib
import signal
import subprocess

import numpy as np
import pytest
from typer.testing import CliRunner

from rtcfc import load_config
from rtcfc.cli import app
from rtcfc_streams import InputError
from rtcfc_streams.simulator import simulate_animal
from tests.outputs.serial_device import Device
from tests.ui.clicking import User
from tools.kit.support import read_csv, running_rtcfc, wait_for


def test_ten_clicks_lead_from_a_stream_to_a_tested_output_and_a_live_mi(tmp_path, display):
    user = User(tmp_path, display)
    run = user.folder / "run"
    parietal, ca1, _, emg = simulate_animal().read(0, 40_000).T
    np.savez(user.folder / "rig.npz", CH1=parietal, CH2=ca1, CH3=0 * ca1, CH4=emg)
    with contextlib.ExitStack() as stack:
        device = stack.enter_context(Device())
        replay = ["replay", "rig.npz", "--rate", 1000, "--speed", 3, "--loop", "--wait", 0]
        stack.enter_context(running_rtcfc(*replay, stdout=subprocess.PIPE, **user.here)).stdout.readline()
        setup = stack.enter_context(running_rtcfc("setup", "--out", "run", **user.here))
        user.sees("CH3: ⚠ Flat")
        user.click("USE CH3", "EMG CH4", "Preset", "Theta troughs in REM")
        user.click("Stimulator", "Serial port: a byte", "Port")
        user.type(device.port)
        user.sees(device.port)
        user.click("Send 5 test pulses", "Send them")
        assert device.read(11).count(1) == 5
        user.sees("They have left")
        user.click("Start")
        wait_for(lambda: any(row["mi"] for row in read_csv(run / "coupling.csv")), 90)
        setup.send_signal(signal.SIGINT)
        assert setup.wait(30) == 0

    assert len(user.clicked) == 10
    config = load_config(user.folder / "rtcfc.toml")
    assert (config.stream, config.channels, config.emg) == ("rig", ("CH1", "CH2", "CH4"), "CH4")
    assert (config.serial.port, config.serial.pulse_ms) == (device.port, 10)
    assert [(rule.channel, rule.state, rule.phase_deg) for rule in config.rules] == [("CH1", ("rem",), 180)]
    assert {row["channel"] for row in read_csv(run / "coupling.csv")} == {"CH1", "CH2"}
    assert (run / "signal").is_dir()


@pytest.mark.parametrize("command", ["setup", "gui"])
def test_without_a_display_it_says_what_to_do_instead(tmp_path, command):
    with pytest.raises(InputError, match="rtcfc init"):
        CliRunner().invoke(app, [command, str(tmp_path)], catch_exceptions=False)
