"""What a run folder takes in a day, and what compact storage does to a pooled value.

python -m tools.benchmark_size [CHANNELS...]

The signal is real: each channel is cut from another place in the Tort lab's two recordings.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from rtcfc import Config, open_run
from rtcfc.events.histogram import PhaseHistogram
from rtcfc.run_folder.size import bytes_per_day
from rtcfc.run_folder.writer import RunWriter
from tools.kit.harness import run_engine
from tools.kit.reference import tort_microvolts

RATE_HZ = 1000
SETTLING_S, MEASURED_S = 15, 40
DAY_S = 86_400


def probe(n_channels):
    lfp = np.r_[tort_microvolts("lfpHFO"), tort_microvolts("lfpHG")].astype(np.float32)
    n_samples = (SETTLING_S + MEASURED_S + 1) * RATE_HZ
    starts = np.linspace(0, len(lfp) - n_samples, n_channels).astype(int)
    return np.column_stack([lfp[start : start + n_samples] for start in starts])


def growing_bytes(folder):
    return sum(path.stat().st_size for path in folder.iterdir() if path.suffix != ".json")


def measure(n_channels, folder):
    events = run_engine(probe(n_channels), chunk_samples=RATE_HZ, synchrony={"sites": []})
    writer = RunWriter(folder, Config(), {}, None)
    sizes, cpu_s = [], []
    for start_s, stop_s in [(-1, SETTLING_S), (SETTLING_S, SETTLING_S + MEASURED_S)]:
        began_s = time.process_time()
        writer.add(event for event in events if start_s < event.time_s <= stop_s)
        cpu_s.append(time.process_time() - began_s)
        writer.flush()
        sizes.append(growing_bytes(folder))
    writer.close()
    run = open_run(folder)
    print(
        f"{n_channels} channels: {(sizes[1] - sizes[0]) / MEASURED_S * DAY_S / 1e9:.2f} GB a day, "
        f"estimated as {bytes_per_day(run.layout, run.config, is_recording=False) / 1e9:.2f}. "
        f"Writing takes {cpu_s[1] / MEASURED_S:.2%} of a core."
    )
    if run.is_compact:
        compare_pools(run, events)


def compare_pools(run, events):
    pair = run.layout.pairs[0]
    stored = {time_s: histogram for time_s, each, histogram in run.histograms() if each == pair}
    seconds = [event for event in events if getattr(event, "second", None) and event.pair == pair.name]
    exact = {event.time_s: event.second for event in seconds if event.time_s in stored}
    empty = PhaseHistogram.empty(len(pair.channels))
    pools = sum(stored.values(), empty), sum(exact.values(), empty)
    for name in "mi", "fast_power", "locked_power":
        errors = np.abs(getattr(pools[0], name) / getattr(pools[1], name) - 1)
        median, worst = np.nanmedian(errors), np.nanmax(errors)
        print(f"  {name} over {len(stored)} s is off by {median:.3%} at the median, and {worst:.3%} at most")


if __name__ == "__main__":
    for n_channels in map(int, sys.argv[1:] or (4, 32, 96, 384)):
        with tempfile.TemporaryDirectory() as scratch:
            measure(n_channels, Path(scratch, "run"))
