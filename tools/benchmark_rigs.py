"""What reading a rig directly costs, and what its blocks do to phase triggers.

Run `python -m tools.benchmark_rigs cost` or `... phase`. The programs are the stand-ins of `tools.kit.rigs`,
and the signal is rat CA1, resampled to the rig's rate.
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import signal

from rtcfc import Config, run_monitor
from rtcfc_streams.lsl import keep_local
from tools.kit.harness import logged, run_engine
from tools.kit.phase_scoring import bias_and_spread_deg, offline_phase_deg
from tools.kit.reference import tort_microvolts
from tools.kit.rigs import OpenEphys, Rhx, SpikeGlx
from tools.kit.rigs.base import STEP_UV
from tools.kit.support import cpu_time_s, read_csv, running_rtcfc, wait_for

N_CHANNELS, RATE_HZ = 64, 30_000
SETTLE_S = 15
COSTS = {
    "Open Ephys, 21 ms blocks": (OpenEphys, {"block": 640}),
    "Intan RHX, 4 ms blocks": (Rhx, {"blocks_per_write": 1}),
    "SpikeGLX": (SpikeGlx, {}),
}
BLOCKS = {
    "SpikeGLX, 30 kHz": (SpikeGlx, 30_000, {}),
    "Intan RHX, 30 kHz, 1 block a write": (Rhx, 30_000, {"blocks_per_write": 1}),
    "Open Ephys, short buffer": (OpenEphys, 30_000, {"block": 300}),
    "Open Ephys, default buffer": (OpenEphys, 30_000, {"block": 696}),
    "Intan RHX, 30 kHz, 10 blocks a write": (Rhx, 30_000, {"blocks_per_write": 10}),
    "Intan RHX, 2 kHz, 1 block a write": (Rhx, 2000, {"blocks_per_write": 1}),
    "Intan RHX, 1 kHz, 1 block a write": (Rhx, 1000, {"blocks_per_write": 1}),
}


def counts_at(rate_hz, microvolts):
    return np.round(signal.resample_poly(microvolts, rate_hz // 1000, 1) / STEP_UV).astype(np.int16)


def cost(length_s):
    first = counts_at(RATE_HZ, tort_microvolts("lfpHG")[: round((SETTLE_S + length_s + 2) * 1000)])
    counts = np.column_stack([np.roll(first, n * RATE_HZ // 7) for n in range(N_CHANNELS)])
    from_file = run_engine(first * np.float32(STEP_UV), RATE_HZ)
    print(
        "| Rig | CPU of one core, median of 5 | Largest difference of a window's MI from the file's "
        "|\n|---|---|---|"
    )
    for name, (double, options) in COSTS.items():
        with (
            tempfile.TemporaryDirectory() as folder,
            double(counts, RATE_HZ, running=False, **options) as rig,
        ):
            run, shares = Path(folder) / "run", []
            arguments = ["--stream", rig.url, "--out", run, "--view", "none", "--local"]
            with running_rtcfc("monitor", *arguments, stdout=subprocess.DEVNULL) as monitor:
                rig.play_once(speed=1)
                wait_for(lambda rig=rig: rig.n_played > SETTLE_S * RATE_HZ)
                for _ in range(5):
                    before_s = cpu_time_s(monitor.pid)
                    time.sleep(length_s / 5)
                    shares.append((cpu_time_s(monitor.pid) - before_s) / (length_s / 5))
                monitor.terminate()
                monitor.wait()
            expected = {
                (pair, window.time_s): window.mi[0]
                for pair in ("theta_gamma", "theta_hfo")
                for window in logged(from_file, pair)
            }
            errors = [
                abs(float(row["mi"]) / expected[row["pair"], float(row["time_s"])] - 1)
                for row in read_csv(run / "coupling.csv")
                if row["channel"] == rig.electrodes[0] and row["mi"]
            ]
            assert not rig.damage, rig.damage
            print(f"| {name} | {np.median(shares):.0%} | {max(errors):.3%} |", flush=True)


def phase(length_s):
    """Each trigger is scored by the offline phase of the sample that is being acquired as it leaves."""
    keep_local()
    microvolts = tort_microvolts("lfpHG")
    print("| Rig | Block | Triggers a second | Bias | SD |\n|---|---|---|---|---|")
    for name, (double, rate_hz, options) in BLOCKS.items():
        left_at = []
        with (
            tempfile.TemporaryDirectory() as folder,
            double(counts_at(rate_hz, microvolts)[:, None], rate_hz, **options) as rig,
        ):
            run_monitor(
                Config(stream=rig.url, rules=[{"phase_deg": 180, "outputs": ["callback"]}]),
                out=Path(folder) / "run",
                duration_s=SETTLE_S + length_s,
                arm=True,
                on_trigger=lambda _, left_at=left_at: left_at.append(time.perf_counter()),
            )
        times_s = [at - rig.started_at for at in left_at if at - rig.started_at > SETTLE_S]
        scores = "none | none"
        if times_s:
            errors_deg = offline_phase_deg(microvolts, 1000, times_s) - 180
            scores = "{:+.0f}° | {:.0f}°".format(*bias_and_spread_deg(errors_deg))
        block = "5 ms" if double is SpikeGlx else f"{1000 * rig.block / rate_hz:.0f} ms"
        print(f"| {name} | {block} | {len(times_s) / length_s:.1f} | {scores} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["cost", "phase"])
    parser.add_argument("--seconds", type=float, help="measured for each row; by default 20 and 90")
    arguments = parser.parse_args()
    if arguments.what == "cost":
        cost(arguments.seconds or 20)
    else:
        phase(arguments.seconds or 90)


if __name__ == "__main__":
    main()
