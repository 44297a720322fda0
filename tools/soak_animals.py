"""Four armed animals on a double of Open Ephys and one of Pulse Pal, in real time and on loopback.

Each animal's input dies in one way after another and returns, and the rig stops, drops blocks and is closed.
The brain signal is real, Tort's rat CA1; the faults are simulated. The truth is what was planted and what
reached the stimulator. Run `python -m tools.soak_animals`. It exits with 1 if a check fails.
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
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tools.kit import planting
from tools.kit.broker import Mosquitto, Subscriber
from tools.kit.reference import tort_microvolts
from tools.kit.rigs import OpenEphys
from tools.kit.rigs.base import STEP_UV
from tools.kit.stimulators import PulsePalDouble
from tools.kit.support import all_processes, lsl_config, read_csv, read_events, running_rtcfc, wait_for
from tools.soak_checks import FAULTS, MAX_GROWTH, WINDOW_S

RATE_HZ, BLOCK = 1000, 10
PINS = 1, 2, 3, 4
DEATHS = {
    "flat": (planting.dead, 0),
    "hum": (planting.only_hum, 2),
    "noise": (planting.white_noise, 1),
    "repeating": (planting.repeating, 0.128),
    "railed": (planting.dead, 12),
}
FIRST_S, DEAD_S, ALIVE_S, RIG_UP_S = (30, 60), (25, 35), (55, 75), (80, 130)
NOTICE_S = 1.0
"""No detector can judge samples before it has some. A pulse later than this after the onset is wrong."""
STOPPING_S = 0.15
ALARM_S, RECOVERY_S = 30, 45
CONFIGURATION = """
[serial]
port = '{port}'
device = "pulse_pal"

[triggers]
max_late_ms = 30   # the doubles share the cores
"""
RULES = 'phase_deg = "trough"\nrefractory_s = 0.2\n', "every_s = 0.25\n"
"""In turn. The second needs no theta, so only the verdict on the signal can stop it."""
ANIMAL = (
    '[[animals]]\nname = "m{pin}"\nchannels = ["CH{first}-CH{last}"]\nserial.pin = {pin}\n[[animals.rules]]\n'
)


class Death(NamedTuple):
    pin: int
    kind: str
    start_s: float
    stop_s: float


class TimedRig(OpenEphys):
    """Notes when it played each block. Its signal waits while it is stopped."""

    def __init__(self, counts):
        super().__init__(counts, RATE_HZ, BLOCK)
        self.clocks_s, self.times_s = [], []

    def _emit(self, rows, is_lost):
        self.clocks_s.append(time.perf_counter())
        self.times_s.append((rows[-1] + 1) / RATE_HZ)
        super()._emit(rows, is_lost)


def planted_signal(length_s, draws):
    """Two channels for each animal, which die together. There is a clean minute to spare at the end."""
    lfp, deaths, columns = tort_microvolts("lfpHFO"), [], []
    for pin in PINS:
        start_s, kinds = draws.uniform(*FIRST_S), itertools.islice(itertools.cycle(DEATHS), pin - 1, None)
        while (stop_s := start_s + draws.uniform(*DEAD_S)) < length_s:
            deaths.append(Death(pin, next(kinds), round(start_s, 3), round(stop_s, 3)))
            start_s = stop_s + draws.uniform(*ALIVE_S)
        for _ in range(2):
            x = np.resize(np.roll(lfp, 31_013 * len(columns)), round((length_s + 60) * RATE_HZ))
            for death in (each for each in deaths if each.pin == pin):
                rows = slice(round(death.start_s * RATE_HZ), round(death.stop_s * RATE_HZ))
                fault, strength = DEATHS[death.kind]
                x[rows] = planting.plant(fault, x[rows], RATE_HZ, strength, seed=draws.randrange(2**32))
            columns.append(x)
    return np.clip(np.column_stack(columns) / STEP_UV, -32768, 32767).round(), deaths


def upset(rig, kind):
    """Returns when the rig was silent."""
    began_s = time.perf_counter()
    if kind == "dropped":
        rig.lose(50)
        time.sleep(0.5)
    else:
        rig.stop() if kind == "stopped" else rig.quit()
        time.sleep(3)
        if kind == "closed":
            rig.launch()
        rig.start()
    return began_s, time.perf_counter()


def soak(folder, length_s, draws, view):
    counts, deaths = planted_signal(length_s, draws)
    outages, memory, out = [], [], folder / "run"
    with contextlib.ExitStack() as stack:
        broker, pal = stack.enter_context(Mosquitto()), stack.enter_context(PulsePalDouble())
        statuses = stack.enter_context(Subscriber(broker.port, "rtcfc/+/status"))
        alerts = stack.enter_context(Subscriber(broker.port, "rtcfc/+/alert"))
        rig = stack.enter_context(TimedRig(counts))
        tables = [ANIMAL.format(pin=pin, first=2 * pin - 1, last=2 * pin) + RULES[pin % 2] for pin in PINS]
        (folder / "soak.toml").write_text(CONFIGURATION.format(port=pal.port) + "".join(tables))
        command = ["monitor", "--stream", rig.url, "--config", folder / "soak.toml", "--out", out]
        command += ["--mqtt", broker.url, "--view", view, "--arm", "--record"]
        monitor = stack.enter_context(
            running_rtcfc(*command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        )
        kinds = itertools.cycle(["stopped", "dropped", "closed"])
        wait_for(lambda: statuses.heard, 60)
        upset_at_s = draws.uniform(*RIG_UP_S)
        while (time_s := rig.n_played / RATE_HZ) < length_s:
            assert monitor.poll() is None, "The monitor has ended"
            time.sleep(1)
            memory.append(sum(each.memory_info().rss for each in all_processes(monitor.pid)))
            if upset_at_s < time_s < length_s - 15:
                outages.append(upset(rig, next(kinds)))
                upset_at_s += draws.uniform(*RIG_UP_S)
        last = [statuses.payloads(f"rig1-m{pin}/status")[-1] for pin in PINS]
        monitor.send_signal(signal.SIGINT)
        assert monitor.wait(60) == 0
    clocks_s = {pin: np.array([start_ms / 1000 for start_ms, _ in pal.pulses(pin)]) for pin in PINS}
    pulses_s = {pin: np.interp(clocks_s[pin], rig.clocks_s, rig.times_s) for pin in PINS}
    runs = {pin: out / f"m{pin}" for pin in PINS}
    yield from check_deaths(deaths, pulses_s, length_s)
    yield check_alarms(deaths, alerts, rig)
    n_wrong = sum(
        count_between(each, start + STOPPING_S, stop) for each in clocks_s.values() for start, stop in outages
    )
    yield n_wrong == 0, f"Outages of the rig: {len(outages)}, with {n_wrong} pulses in them"
    yield from check_runs(runs, deaths, pulses_s, len(outages))
    harm = rig.damage + pal.sins
    is_well = all(each["armed"] and set(each["links"].values()) == {"ok"} for each in last)
    yield is_well and not harm, f"At the end all are armed and linked: {is_well}. Harm to the devices: {harm}"
    first_mb, last_mb = (np.median(part) / 1e6 for part in (memory[120:180] or memory, memory[-60:]))
    has_passed = last_mb <= first_mb * (1 + MAX_GROWTH) if len(memory) > 240 else None
    yield has_passed, f"Memory: {first_mb:.0f} MB in the third minute, {last_mb:.0f} MB in the last"


def count_between(times_s, start_s, stop_s):
    return int(((times_s >= start_s) & (times_s < stop_s)).sum())


def check_deaths(deaths, pulses_s, length_s):
    for kind in DEATHS:
        if not (own := [death for death in deaths if death.kind == kind]):
            continue
        lates_s = [
            time_s - death.start_s
            for death in own
            for time_s in pulses_s[death.pin]
            if death.start_s <= time_s < death.stop_s
        ]
        latest = f", the last {max(lates_s):.2f} s after the onset" if lates_s else ""
        yield (
            max(lates_s, default=0) <= NOTICE_S,
            f"Input {kind} {len(own)} times: {len(lates_s)} pulses{latest}",
        )
    n_primed = sum(count_between(pulses_s[each.pin], each.start_s - 10, each.start_s) > 0 for each in deaths)
    yield n_primed >= len(deaths) / 2, f"The rule was firing before {n_primed} of the {len(deaths)} deaths"
    waits_s = [
        min(pulses_s[death.pin][pulses_s[death.pin] >= death.stop_s], default=np.inf) - death.stop_s
        for death in deaths
        if death.stop_s + RECOVERY_S < length_s
    ]
    yield (
        max(waits_s) <= RECOVERY_S if waits_s else None,
        f"Pulses resumed after {len(waits_s)} returns, within {max(waits_s, default=np.nan):.0f} s",
    )
    beside = {
        pin: sum(
            count_between(pulses_s[pin], each.start_s, each.stop_s) for each in deaths if each.pin != pin
        )
        for pin in PINS
    }
    yield min(beside.values()) > 0, f"Pulses by pin while another animal's input was dead: {beside}"


def check_alarms(deaths, alerts, rig):
    """A fault that keeps coming back makes one alarm, so what counts is that one stands during each death."""
    waits_s = []
    for death in deaths:
        told = [
            (np.interp(heard.clock_s, rig.clocks_s, rig.times_s), heard.json["kind"])
            for heard in alerts.on(f"rig1-m{death.pin}/alert")
            if heard.json["kind"] in ("bad_channel", "channel_restored")
        ]
        time_s, kind = max((each for each in told if each[0] < death.stop_s), default=(0, None))
        waits_s.append(max(0, time_s - death.start_s) if kind == "bad_channel" else np.inf)
    return max(waits_s) <= ALARM_S, f"An alarm stood within {max(waits_s):.0f} s of each death"


def check_runs(runs, deaths, pulses_s, n_outages):
    for pin, run in runs.items():
        outcomes = Counter(row["outcome"] for row in read_csv(run / "triggers.csv"))
        alerts = Counter(alert["kind"] for alert in read_events(run, "alert"))
        n_deaths, n_gaps = sum(death.pin == pin for death in deaths), len(read_events(run, "gap"))
        # The run's time also counts the outages, so stretches with no MI are matched by their number.
        has_mi = {round(float(row["time_s"])) for row in read_csv(run / "coupling.csv") if row["mi"]}
        n_silences = int((np.diff(sorted({*has_mi, 10**9})) > DEAD_S[0] - WINDOW_S).sum())
        yield (
            outcomes["sent"] == len(pulses_s[pin]) > 0
            and not FAULTS & set(alerts)
            and n_silences >= n_deaths
            and n_gaps >= n_outages,
            f"{run.name}: {len(pulses_s[pin])} pulses, logged as {dict(outcomes)}; {n_deaths} deaths, "
            f"{n_silences} long stretches with no MI, {n_gaps} gaps. Alerts: {dict(alerts)}",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=12)
    parser.add_argument("--view", choices=["window", "none"], default="window")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the runs in this new folder")
    options, has_failed = parser.parse_args(), False
    if options.minutes < 2:
        parser.error("give at least --minutes 2")
    with tempfile.TemporaryDirectory(prefix="rtcfc-soak-") as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        os.environ["XDG_CONFIG_HOME"] = scratch
        os.environ["LSLAPICFG"] = str(lsl_config(Path(scratch), uuid.uuid4().hex))
        os.environ |= {"QT_QPA_PLATFORM": "offscreen", "RTCFC_NOTIFY": ""}
        for has_passed, figures in soak(
            folder, 60 * options.minutes, random.Random(options.seed), options.view
        ):
            print(f"{'too short' if has_passed is None else 'ok' if has_passed else 'FAILED':9}  {figures}")
            has_failed |= has_passed is not None and not has_passed
    sys.exit(has_failed)


if __name__ == "__main__":
    main()
