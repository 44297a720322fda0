"""What many animals on one stream cost: `python -m tools.benchmark_animals`.

All of `monitor`'s processes count. It reads a plain LSL outlet in real time, in 20 ms chunks, and logs and
publishes each animal, with a listener for every hop.
The signal is real: Tort's rat CA1 and Shen's mouse EMG, shifted from channel to channel.
With --analyze, it times `analyze` on one core and on all.
"""

import argparse
import os
import signal
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

import numpy as np
import psutil

from tools.kit.broker import Mosquitto
from tools.kit.clean_recordings import clean
from tools.kit.reference import tort_microvolts
from tools.kit.support import (
    cpu_time_s,
    listen_to_every_hop,
    lsl_config,
    read_csv,
    read_events,
    run_rtcfc,
    running_rtcfc,
    wait_for,
)

RATE_HZ = 1000
CHUNK_S = 0.02
SETTLING_S = 15
SITES = ("CA1", "CA3", "PFC", "EMG")
RULES = {"no rule": "", "a phase-locked rule each, armed": '[[rules]]\nphase_deg = "trough"\n'}


def animals_signal(n_animals):
    lfp = tort_microvolts("lfpHFO").astype(np.float32)
    samples = np.column_stack([np.roll(lfp, 4099 * column) for column in range(n_animals * len(SITES))])
    emgs = samples[:, len(SITES) - 1 :: len(SITES)]
    emgs[:] = np.column_stack([np.roll(clean("shen").emg, -90_001 * n)[: len(lfp)] for n in range(n_animals)])
    return samples


def tables(animals):
    return "".join(f'[[animals]]\nname = "{name}"\nchannels = ["{name}_*"]\n' for name in animals)


def analyze_on_all_cores(samples, folder, n_runs):
    animals = [f"m{number:02}" for number in range(samples.shape[1] // len(SITES))]
    names = [f"{animal}_{site}" for animal in animals for site in SITES]
    np.savez(file := folder / "rig.npz", **dict(zip(names, np.tile(samples, (2, 1)).T, strict=True)))
    process, cores = psutil.Process(), psutil.Process().cpu_affinity()

    def wall_s(allowed):
        process.cpu_affinity(allowed)  # which the command inherits
        command = ["analyze", file, "--rate", RATE_HZ, "--config", folder / "rig.toml"]
        began = time.perf_counter()
        run_rtcfc(*command, "--out", folder / uuid.uuid4().hex, timeout=3600)
        return time.perf_counter() - began

    (folder / "rig.toml").write_text(tables(animals))
    gains = [wall_s(cores[:1]) / wall_s(cores) for _ in range(n_runs)]
    print(
        f"analyze, 10 min of {len(animals)} animals: {np.median(gains):.2f} times as fast "
        f"on {len(cores)} cores as on one ({min(gains):.2f} to {max(gains):.2f})"
    )


def monitor_share(samples, rules, folder, seconds):
    """The share of one core."""
    import pylsl

    name, n_chunk = uuid.uuid4().hex, round(CHUNK_S * RATE_HZ)
    animals = [f"m{number:02}" for number in range(samples.shape[1] // len(SITES))]
    info = pylsl.StreamInfo(name, "EEG", samples.shape[1], RATE_HZ, "float32", name)
    info.set_channel_labels([f"{animal}_{site}" for animal in animals for site in SITES])
    outlet = pylsl.StreamOutlet(info, max_buffered=10)
    config, out = folder / f"{name}.toml", folder / name
    config.write_text(rules + tables(animals))
    command = ["monitor", "--stream", name, "--config", config, "--view", "none", "--out", out]
    command += ["--arm"] * bool(rules)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with Mosquitto() as broker, running_rtcfc(*command, "--mqtt", broker.url, **quiet) as child:
        wait_for(outlet.have_consumers)
        listeners = listen_to_every_hop(f"rig1-{animal}" for animal in animals)
        began = pylsl.local_clock()
        for index in range(round((SETTLING_S + seconds) / CHUNK_S)):
            if index == round(SETTLING_S / CHUNK_S):
                before_s = cpu_time_s(child.pid)
            due = began + (index + 1) * CHUNK_S
            time.sleep(max(0, due - pylsl.local_clock()))
            outlet.push_chunk(samples[index * n_chunk % len(samples) :][:n_chunk], due)
        share = (cpu_time_s(child.pid) - before_s) / seconds
        reached_s = min(float(read_csv(out / animal / "states.csv")[-1]["time_s"]) for animal in animals)
        assert all(listener.samples_available() for listener in listeners)
        child.send_signal(signal.SIGINT)
        child.wait(30)
    assert reached_s > SETTLING_S + seconds - 3, "the monitor did not keep up"
    for animal in animals:
        assert not read_events(out / animal, "gap")
        assert any(row["p_value"] for row in read_csv(out / animal / "coupling.csv"))
        assert not rules or read_csv(out / animal / "triggers.csv")
    return share


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--animals", type=int, default=16)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--analyze", action="store_true")
    arguments = parser.parse_args()
    samples = animals_signal(arguments.animals)
    with tempfile.TemporaryDirectory(prefix="rtcfc-benchmark-") as scratch:
        os.environ["LSLAPICFG"] = str(lsl_config(Path(scratch), uuid.uuid4().hex, n_ports=64))
        # The animals' models must not be remembered as those of real ones.
        os.environ["XDG_CONFIG_HOME"] = scratch
        if arguments.analyze:
            analyze_on_all_cores(samples, Path(scratch), arguments.runs)
            return
        for title, rules in RULES.items():
            runs = range(arguments.runs)
            shares = [monitor_share(samples, rules, Path(scratch), arguments.seconds) for _ in runs]
            print(
                f"{arguments.animals} animals of {len(SITES)} channels, {title}: {np.median(shares):.0%} "
                f"of a core ({min(shares):.0%} to {max(shares):.0%})",
                flush=True,
            )


if __name__ == "__main__":
    main()
