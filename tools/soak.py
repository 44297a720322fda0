"""A day of 32 simulated channels, accelerated, through LSL, an armed monitor, its window and Mosquitto,
while the source and the broker are restarted at random. Everything stays on loopback.

Run `python -m tools.soak`. It exits with 1 if a check fails. If the monitor cannot keep up, lower --speed.
"""

import argparse
import contextlib
import itertools
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path
from statistics import median

import psutil

from rtcfc_streams.threads import in_background
from tools import soak_checks as checks
from tools.kit.broker import Mosquitto, Subscriber
from tools.kit.support import all_processes, cpu_time_s, lsl_config, running_rtcfc, wait_for
from tools.soak_source import INFO, OUTAGE_S, RATE_HZ, FlakySource, looped_signal

# A theta cycle lasts some milliseconds at this speed, so the phase-locked rule is allowed to miss its phase.
PATIENCE_S = {"trough": 0.1, "nrem": 0.5}
CONFIGURATION = f"""
hop_s = 1.0   # at this speed, still some 50 updates of the window a second

[triggers]
max_late_ms = {1000 * PATIENCE_S["trough"]}
max_lag_ms = {1000 * PATIENCE_S["nrem"]}

[[rules]]
name = "trough"
channel = "ch1"
phase_deg = 180
refractory_s = 2

[[rules]]
name = "nrem"
state = "nrem"
every_s = 10
sham_fraction = 0.3
"""
READING_S = 60
"""Seconds of signal between readings of the memory."""


def uptimes_s(draws, mean_s):
    while True:
        yield draws.uniform(0.1, 1.9) * mean_s


def window_process(monitor):
    """Known by its command, since the monitor also starts short-lived programs, such as git."""
    for process in all_processes(monitor.pid):
        with contextlib.suppress(psutil.Error):
            if "rtcfc.ui.window.process" in process.cmdline():
                return process
    return None


def supervise(playing, source, broker, monitor, statuses, options):
    """Restart the broker and read the memory until the source has played. Returns readings and restarts."""
    draws = random.Random(f"broker {options.seed}")
    uptimes = uptimes_s(draws, 60 * options.restart_min)
    window = wait_for(lambda: window_process(monitor), 120)
    own = [psutil.Process(monitor.pid), window.parent()]
    readings, n_restarts, restart_at_s, n_hours = [], 0, next(uptimes), 0
    while not playing.done():
        assert monitor.poll() is None, "The monitor has ended"
        time.sleep(READING_S / options.speed)
        readings.append(
            [source.time_s, sum(each.memory_info().rss for each in own), window.memory_info().rss]
        )
        if source.time_s > restart_at_s:
            broker.stop()
            time.sleep(draws.uniform(*OUTAGE_S))
            broker.start()
            n_restarts, restart_at_s = n_restarts + 1, source.time_s + next(uptimes)
        if source.time_s > (n_hours + 1) * checks.HOUR_S:
            n_hours += 1
            monitor_mb, window_mb = (size / 1e6 for size in readings[-1][1:])
            lag_s = statuses.heard[-1].json["lag_s"]
            print(
                f"{n_hours:3} h: monitor {monitor_mb:.0f} MB, window {window_mb:.0f} MB, lag {lag_s} s",
                flush=True,
            )
    playing.result()
    return readings, n_restarts


def soak(folder, options):
    x, run = looped_signal(options.seed), folder / "run"
    source, draws = FlakySource(x, options.speed), random.Random(f"source {options.seed}")
    (folder / "soak.toml").write_text(CONFIGURATION, encoding="utf-8")
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Mosquitto())
        triggers, statuses = (
            stack.enter_context(Subscriber(broker.port, f"rtcfc/+/{leaf}")) for leaf in ("trigger", "status")
        )
        command = ["monitor", "--stream", INFO.name, "--config", folder / "soak.toml", "--out", run]
        command += ["--mqtt", broker.url, "--view", "window", "--arm"]
        monitor = stack.enter_context(running_rtcfc(*command, stdout=subprocess.DEVNULL))
        uptimes = uptimes_s(draws, 60 * options.restart_min)
        playing = in_background(source.play, options.hours * checks.HOUR_S, uptimes, draws)
        readings, n_broker_restarts = supervise(playing, source, broker, monitor, statuses, options)

        def is_done():
            status = statuses.heard[-1].json
            return (
                round(status["time_s"] * RATE_HZ) >= source.sent[-1][1]
                and status["links"].get("mqtt") == "ok"
            )

        with contextlib.suppress(AssertionError):  # the checks say what is missing
            wait_for(is_done, 120)
        status, used_s = statuses.heard[-1].json, cpu_time_s(monitor.pid)
        monitor.send_signal(signal.SIGINT)
        assert monitor.wait(60) == 0
    lags_s = [lag_s for each in statuses.heard if (lag_s := each.json["lag_s"]) is not None]
    core_share = used_s / status["time_s"] * options.speed
    print(f"All processes took {core_share:.0%} of a core, and the median lag was {median(lags_s):.3f} s")
    if median(lags_s) > min(PATIENCE_S.values()):
        print("It could not keep up, so triggers will have expired. Free the cores, or lower --speed.")
    stretches, series = checks.processed_stretches(run, status["time_s"]), checks.read_mi(run)
    return itertools.chain(
        checks.check_alerts(run, len(source.sent) - 1, n_broker_restarts, status),
        checks.check_samples(run, source.sent, stretches, series),
        checks.check_triggers(run, triggers.heard, source.clock_at, stretches, PATIENCE_S),
        checks.check_memory(readings),
        checks.check_mi(x, stretches, series),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", type=float, default=24, help="of signal, outages included")
    parser.add_argument("--speed", type=float, default=20)
    parser.add_argument(
        "--restart-min", type=float, default=45, help="mean minutes of signal between restarts"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the run in this new folder")
    options, began_s, has_failed = parser.parse_args(), time.monotonic(), False
    if options.hours < 0.1 or options.speed < 1 or options.restart_min < 1:
        parser.error("give at least --hours 0.1, --speed 1 and --restart-min 1")
    with tempfile.TemporaryDirectory(prefix="rtcfc-soak-") as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        os.environ |= {
            "LSLAPICFG": str(lsl_config(Path(scratch), uuid.uuid4().hex)),
            "QT_QPA_PLATFORM": "offscreen",
            "XDG_CONFIG_HOME": scratch,
        }
        for has_passed, figures in soak(folder, options):
            print(f"{'too short' if has_passed is None else 'ok' if has_passed else 'FAILED':9}  {figures}")
            has_failed |= has_passed is not None and not has_passed
    minutes = (time.monotonic() - began_s) / 60
    print(f"{options.hours:g} h at {options.speed:g} times real time took {minutes:.1f} min")
    sys.exit(has_failed)


if __name__ == "__main__":
    main()
