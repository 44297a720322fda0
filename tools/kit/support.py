"""Helpers that tests and tools share."""

import contextlib
import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("RTCFC_DATA") or ROOT.parent / "shared" / "data").resolve()
RTCFC = [sys.executable, "-m", "rtcfc"]

# No test or tool calls anybody's phone, or depends on the desktop's power settings.
os.environ.pop("RTCFC_NOTIFY", None)
os.environ["WAKEPY_FAKE_SUCCESS"] = "yes"


def missing(reason):
    """Skip for want of something that CI must have."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def require_qt():
    """For a test that starts the window in another process."""
    if subprocess.run([sys.executable, "-c", "import PySide6.QtWidgets"], capture_output=True).returncode:
        missing("Qt's system libraries are not installed.")


def data_path(name):
    if not (DATA / name).exists():
        missing(f"The public recording {name} is not in {DATA}. Point RTCFC_DATA at the data folder.")
    return DATA / name


def lsl_config(folder, session, n_ports=32):
    """Write an LSL configuration that stays on loopback and sees only the streams of `session`.

    On loopback, only as many streams can be found as there are ports.
    """
    path = folder / f"{session}.cfg"
    path.write_text(
        f"[ports]\nIPv6 = disable\nPortRange = {n_ports}\n"
        "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\nMachineAddresses = {127.0.0.1}\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {session}\n"
        "[log]\nlevel = -2\n"
    )
    return path


def wait_for(condition, timeout_s=30.0):
    """Return the first true value of `condition()`, or fail at the deadline."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Still not true after {timeout_s} s"
        time.sleep(0.01)
    return value


def run_rtcfc(*arguments, expect=0, timeout=150, **options):
    """Run a command to its end, as a user would."""
    command = [*RTCFC, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=timeout, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == expect, done.stdout + done.stderr
    return done


@contextlib.contextmanager
def running_rtcfc(*arguments, **options):
    """Start a command, and make sure that it is gone afterwards."""
    process = subprocess.Popen([*RTCFC, *map(str, arguments)], **{"stdin": subprocess.DEVNULL, **options})
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def all_processes(pid):
    """A process and its descendants."""
    import psutil

    process = psutil.Process(pid)
    return [process, *process.children(recursive=True)]


def cpu_time_s(pid):
    """Of a process and its living descendants."""
    return sum(sum(process.cpu_times()[:2]) for process in all_processes(pid))


def listen_to_every_hop(rigs):
    """Inlets on the MI streams of these rigs. Keep them, and the monitor has to send each hop."""
    import pylsl

    found = [pylsl.resolve_byprop("name", f"rtcfc-{rig}-mi", timeout=60)[0] for rig in rigs]
    inlets = [pylsl.StreamInlet(stream, recover=False) for stream in found]
    for inlet in inlets:
        inlet.open_stream(30)
    return inlets


def whole_lines(path):
    """The finished lines of a file that may be growing, or may not exist yet."""
    text = path.read_bytes() if path.exists() else b""
    return text[: text.rfind(b"\n") + 1].decode("utf-8").splitlines(keepends=True)


def read_csv(path):
    return list(csv.DictReader(whole_lines(path)))


def read_events(run, type=None):
    events = map(json.loads, whole_lines(run / "events.jsonl"))
    return [event for event in events if type in (None, event["type"])]
