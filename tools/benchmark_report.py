"""The processor time and peak memory of `rtcfc report`, for a day of four channels and for real data.

python -m tools.benchmark_report [--hours 24] [--keep FOLDER]

The day is a simulated hour that is repeated, signal and logs alike, since analysing a whole day would take
far longer than its report. It has four brain channels, an EMG, a speed, a tone every 20 s, an injection and a
trigger rule, so that every section is filled. It takes 2.3 GB of disk. Each report is written by a fresh
process, and its time includes starting Python. The tool fails if the day takes over 180 s or 600 MB.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from itertools import groupby
from pathlib import Path

from tools.benchmark_readers import peak_mb

RULE = '[[rules]]\nname = "rem-trough"\nchannel = "Parietal"\nstate = "rem"\nphase_deg = 180\n'
NAMES = ("Parietal", "CA1", "Frontal", "CA3", "EMG", "speed")
HOUR_S, TONE_EVERY_S = 3600, 20
MAX_CPU_S, MAX_MB = 180, 600


def write_signal(folder, n_hours):
    import numpy as np

    from rtcfc_streams import Chunk, Marker, StreamInfo
    from rtcfc_streams.readers.recorded import SignalWriter
    from rtcfc_streams.simulator import RATE_HZ, simulate_animal

    animal, seconds = simulate_animal(), np.arange(HOUR_S)
    states = [animal.true_states(second) for second in seconds]
    twin = simulate_animal(1, [(str(state), len(list(bout))) for state, bout in groupby(states)])
    first, second = (each.read(0, HOUR_S * RATE_HZ) for each in (animal, twin))
    speed = np.where(np.equal(states, "active_wake"), 12 + 8 * np.sin(seconds / 5), 0).repeat(RATE_HZ)
    hour = np.c_[first[:, :2], second[:, :2], first[:, 3], speed].astype(np.float32)
    info = StreamInfo("Simulated mouse", RATE_HZ, NAMES, ("µV",) * 5 + ("cm/s",), simulated=True)
    tones = tuple(Marker(time_s, "tone") for time_s in range(0, HOUR_S, TONE_EVERY_S))
    writer = SignalWriter(folder, info)
    for number in range(n_hours):
        writer.append(Chunk(hour, number * len(hour), () if number else tones))
    writer.close()
    return n_hours * len(hour)


def repeat_log(path, n_hours):
    """Appends the log of an hour to itself, with its times moved on."""
    lines = path.read_text("utf-8").splitlines()
    header = lines.pop(0).split(",") if path.suffix == ".csv" else ["time_s"]
    place = header.index("time_s")
    with path.open("a", encoding="utf-8") as file:
        for shift_s in range(HOUR_S, n_hours * HOUR_S, HOUR_S):
            for line in lines:
                if path.suffix == ".jsonl":
                    event = json.loads(line)
                    print(json.dumps(event | {"time_s": event["time_s"] + shift_s}), file=file)
                else:
                    cells = line.split(",")
                    cells[place] = f"{float(cells[place]) + shift_s:.10g}"
                    print(",".join(cells), file=file)


def make_day(folder, n_hours):
    from tools.kit.support import run_rtcfc

    run = folder / "simulated-day"
    write_signal(folder / "hour", 1)
    (folder / "rule.toml").write_text(RULE, encoding="utf-8")
    run_rtcfc("analyze", folder / "hour", "--config", folder / "rule.toml", "--out", run, timeout=None)
    for path in *run.glob("*.csv"), run / "events.jsonl", run / "histograms.txt":
        repeat_log(path, n_hours)
    description = json.loads((run / "run.json").read_text("utf-8"))
    description["source"] |= {"file": str(folder / "day"), "n_samples": write_signal(folder / "day", n_hours)}
    (run / "run.json").write_text(json.dumps(description), "utf-8")
    run_rtcfc("mark", run, n_hours * HOUR_S // 2, "saline")


def measure(run):
    from rtcfc.cli import main

    sys.argv[1:] = ["report", run, "--start", "19:00", "--lights-on", "07:00"]
    try:
        main()
    finally:
        print(json.dumps({"mb": peak_mb(), "cpu_s": time.process_time()}))


def report(name, run):
    """Prints a row, and returns whether the report kept to the limits. Its progress shows meanwhile."""
    command = [sys.executable, "-m", __spec__.name, "--measure", run]
    cost = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1])
    assert (run / "tables/comodulogram.csv").exists(), "The report did not use the signal."
    n_figures = len(list(run.glob("figures/*.pdf")))
    print(f"| {name} | {cost['cpu_s']:.0f} s | {cost['mb']:.0f} MB | {n_figures} |", flush=True)
    return cost["cpu_s"] <= MAX_CPU_S and cost["mb"] <= MAX_MB


def main(folder, n_hours):
    from tools.kit.support import data_path, run_rtcfc

    if not (folder / "simulated-day").exists():
        run_rtcfc("analyze", data_path("tort/LFP_HG_HFO.mat"), "--rate", 1000, "--out", folder / "real")
        make_day(folder, n_hours)
    print("| Recording | Processor time | Peak memory | Figures |\n|---|---|---|---|", flush=True)
    report("`LFP_HG_HFO.mat`: real, two channels, 5 min", folder / "real")
    if not report(f"Simulated, four channels, {n_hours} h", folder / "simulated-day"):
        sys.exit(f"The report took over {MAX_CPU_S} s or {MAX_MB} MB.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--keep", type=Path, help="Make the runs here, or use those of an earlier time.")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(arguments.measure)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main((arguments.keep or Path(scratch)).resolve(), arguments.hours)
