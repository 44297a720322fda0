"""Runs the installed commands as a user would: the demo, a replay with a real broker, and armed rules.

python -m tools.end_to_end

Under wine, which cannot run Mosquitto, RTCFC_TEST_BROKER_PORT names one on loopback.
"""

import contextlib
import os
import platform
import subprocess
import tempfile
import uuid
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from tools.kit.broker import HOST, Mosquitto, Subscriber
from tools.kit.phase_locked_run import check_phase_locked_run
from tools.kit.support import data_path, lsl_config, read_csv, read_events, run_rtcfc, running_rtcfc, wait_for

DEMO_S = 20
LAST_WINDOW_S = 299


def check_demo(folder):
    run = folder / "demo"
    run_rtcfc("demo", "--speed", 30, "--duration", DEMO_S, "--view", "window", "--out", run, cwd=folder)
    states = {row["state"] for row in read_csv(run / "states.csv")} - {"unknown"}
    messages = [event["message"] for event in read_events(run, "connection")]
    failures = [alert for alert in read_events(run, "alert") if alert["kind"].endswith(("_failed", "_error"))]
    assert states, "The demo found no state."
    assert any("Connected to the MQTT broker" in message for message in messages), messages
    assert not failures, failures
    print(f"demo: {', '.join(sorted(states))}, through LSL and the embedded broker")


def check_replay(folder, port):
    recording = [data_path("tort/LFP_HG_HFO.mat"), "--rate", 1000]
    run_rtcfc("analyze", *recording, "--channels", "lfpHG", "--out", "offline", cwd=folder)
    expected = {
        (float(row["time_s"]), row["pair"]): float(row["mi"])
        for row in read_csv(folder / "offline/coupling.csv")
        if row["mi"]
    }
    options = ["--channels", "lfpHG", "--mqtt", f"mqtt://{HOST}:{port}", "--view", "none", "--out", "live"]
    with (
        Subscriber(port) as subscriber,
        running_rtcfc("monitor", *options, cwd=folder, stderr=subprocess.DEVNULL) as monitor,
    ):
        wait_for(lambda: [status for status in subscriber.on("status") if not status.retained], 120)
        run_rtcfc("replay", *recording, "--speed", 30, cwd=folder)
        wait_for(lambda: any(each["time_s"] == LAST_WINDOW_S for each in subscriber.payloads("coupling")))
        monitor.kill()
        wait_for(lambda: subscriber.payloads("status")[-1]["armed"] is None)
    rows = [row for message in subscriber.payloads("coupling") for row in message["values"]]
    heard = {(row["time_s"], row["pair"]): row["mi"] for row in rows if row["mi"] is not None}
    assert len(expected) > 500, f"analyze gave only {len(expected)} values."
    assert heard.keys() == expected.keys(), sorted(heard.keys() ^ expected.keys())
    error = max(abs(heard[key] / mi - 1) for key, mi in expected.items())
    assert error < 1e-3, f"The live MI is off by {error:.2%}."
    print(f"monitor: {len(heard)} values through Mosquitto, within {error:.0e} of analyze, and the last will")


def main():
    port = int(os.environ.get("RTCFC_TEST_BROKER_PORT", 0))
    print(f"Python {platform.python_version()} on {platform.system()}")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        os.environ |= {"LSLAPICFG": str(lsl_config(folder, uuid.uuid4().hex)), "QT_QPA_PLATFORM": "offscreen"}
        check_demo(folder)
        port = port or stack.enter_context(Mosquitto()).port
        check_replay(folder, port)
        # Under wine, both rigs at once overload two cores, and their triggers come late.
        with ThreadPoolExecutor(1 if platform.system() == "Windows" else 2) as pool:
            print(*pool.map(partial(check_phase_locked_run, folder, port), [1, 8]), sep="\n")


if __name__ == "__main__":
    main()
