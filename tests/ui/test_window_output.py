"""The window as a process of its own."""

import subprocess
import sys

import psutil
import pytest

from rtcfc import Config
from rtcfc.events import Alert
from rtcfc.palette import SERIES_COLOURS
from rtcfc.ui import has_display, window_output
from tests.ui.pictures import mi_curve_width
from tests.ui.signals import coupled, events_for
from tools.kit.support import wait_for


@pytest.fixture
def start(qt, tmp_path):
    """Starts a window, and returns the output, what it posts and its process."""
    processes = []

    def start():
        posted, before = [], psutil.Process().children()
        output = window_output.WindowOutput(Config(), posted.append, tmp_path)
        processes.extend(child for child in psutil.Process().children() if child not in before)
        return output, posted, processes[-1]

    yield start
    for process in processes:
        if not has_ended(process):
            process.kill()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_it_draws_the_mi_and_leaves_a_picture(start, tmp_path):
    output, posted, process = start()
    output.send(events_for(coupled(60)))
    wait_for(lambda: output.has_opened, 60)
    output.close()
    assert not process.is_running()
    assert mi_curve_width(tmp_path / "window.png", SERIES_COLOURS[0]) > 0.4
    assert not [message for message in posted if isinstance(message, Alert)]
    assert output.dropped == 0


def test_a_window_that_freezes_and_then_crashes_holds_nothing_up(start, monkeypatch):
    monkeypatch.setattr(window_output, "SILENCE_TIMEOUT_S", 2.0)
    output, posted, process = start()
    wait_for(lambda: output.has_opened, 60)
    process.suspend()
    events = events_for(coupled(10))
    output.send(events + events[1:] * 20)
    assert output.dropped > 0
    wait_for(lambda: any("does not answer" in alert.message for alert in posted))
    process.kill()
    wait_for(lambda: "has crashed" in posted[-1].message)
    assert all(isinstance(message, Alert) for message in posted)
    assert output.problem == "has crashed"
    output.send(events)
    output.close()


def test_a_window_that_can_be_sent_nothing_is_closed_with_an_alarm(start, monkeypatch):
    monkeypatch.setattr(window_output, "tables_to_paste", None)
    output, posted, process = start()
    output.send([Alert(0, "test", "")])
    wait_for(lambda: has_ended(process))
    assert [(alert.kind, alert.severity) for alert in posted] == [
        ("window_failed", "warning"),
        ("output_failed", "alarm"),
    ]
    output.close()


def test_a_display_that_cannot_be_used_is_an_alert_with_the_cause(start, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "absent")
    output, posted, _ = start()
    (alert,) = wait_for(lambda: posted, 60)
    assert "could not open" in alert.message
    assert '"absent"' in alert.message
    output.close()


def test_the_monitor_loads_no_qt_and_its_window_dies_with_it(qt):
    script = (
        "import sys, time; from rtcfc import Config; from rtcfc.ui.window_output import WindowOutput\n"
        "output = WindowOutput(Config(), print)\n"
        "while not (output.has_opened or output.problem): time.sleep(0.05)\n"
        "print('PySide6' in sys.modules, flush=True); time.sleep(120)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as monitor:
        answer, windows = monitor.stdout.readline(), psutil.Process(monitor.pid).children()
        monitor.kill()
    assert answer == "False\n"
    wait_for(lambda: has_ended(windows[0]))


@pytest.mark.parametrize(
    ("platform", "environment", "expected"),
    [
        ("linux", {}, False),
        ("linux", {"DISPLAY": ":0"}, True),
        ("linux", {"WAYLAND_DISPLAY": "wayland-0"}, True),
        ("linux", {"DISPLAY": ":0", "QT_QPA_PLATFORM": "offscreen"}, False),
        ("win32", {}, True),
        ("darwin", {"SSH_CONNECTION": "yes"}, False),
    ],
)
def test_has_display(monkeypatch, platform, environment, expected):
    with monkeypatch.context() as patch:
        patch.setattr("os.environ", environment)
        patch.setattr("sys.platform", platform)
        answer = has_display()
    assert answer == expected
