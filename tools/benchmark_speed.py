"""CPU time of rtcfc beside tensorpac, in one run and on one BLAS thread: `python -m tools.benchmark_speed`.

Needs the `benchmark` extra. To run only some parts, name them: live, scaling, wideband, analyze,
comodulogram, help.
The signal is real, from the Tort lab's recordings. The mains is simulated.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy import signal
from tensorpac import Pac

from rtcfc import Config, Engine
from rtcfc.engine.coupling.comodulogram import GRIDS
from rtcfc.engine.dsp.filters import analytic_kernel
from rtcfc_streams import StreamInfo
from tools.kit.clean_recordings import clean
from tools.kit.coupling_evidence import comodulogram
from tools.kit.reference import tort_microvolts
from tools.kit.spoilers import mains
from tools.kit.support import (
    RTCFC,
    cpu_time_s,
    listen_to_every_hop,
    lsl_config,
    read_csv,
    read_events,
    run_rtcfc,
    running_rtcfc,
    wait_for,
)

SCRATCH = tempfile.TemporaryDirectory(prefix="rtcfc-benchmark-")
os.environ["LSLAPICFG"] = str(lsl_config(Path(SCRATCH.name), uuid.uuid4().hex))
CHUNK_S = 0.02
N_RUNS = int(os.environ.get("RTCFC_BENCHMARK_RUNS", 5))
N_PEER_PASSES = 4
LOOP_S = 13
"""A shorter loop would be taken for a rig that repeats its buffer."""


def probe(n_channels, seconds, rate_hz=1000, hum=False):
    """Each channel is cut from another place in lfpHFO. Mains is the same on all, as on a rig."""
    lfp = signal.resample_poly(tort_microvolts("lfpHFO"), rate_hz, 1000).astype(np.float32)
    samples = np.arange(round(seconds * rate_hz))
    starts = np.linspace(0, len(lfp), n_channels, endpoint=False).astype(int)
    x = np.column_stack([lfp[(start + samples) % len(lfp)] for start in starts])
    return x + (mains(x[:, 0])[0] - x[:, 0]).astype(np.float32)[:, None] if hum else x


def spread(ratios, decimals=1):
    median, lowest, highest = (f"{ratio:.{decimals}f}" for ratio in np.percentile(ratios, [50, 0, 100]))
    return f"{median} times ({lowest} to {highest} in {len(ratios)} runs)"


def cpu_s(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def tensorpac_s(x, phase_hz=((6, 12),), amplitude_hz=((60, 100), (120, 160)), batch=384):
    """One offline pass of Tort's MI over `x`, shaped (samples, channels), with no surrogates."""
    bands = {"f_pha": np.array(phase_hz), "f_amp": np.array(amplitude_hz)}
    pac = Pac(idpac=(2, 0, 0), dcomplex="hilbert", n_bins=18, verbose=False, **bands)
    rows = np.ascontiguousarray(x.T, float)
    parts = [rows[start : start + batch] for start in range(0, len(rows), batch)]
    return cpu_s(lambda: [pac.filterfit(1000.0, part, n_jobs=1, verbose=False) for part in parts])


def monitor_share(x, rate_hz, seconds=20, settling_s=14):
    """The share of a core that `monitor` takes on a real-time outlet, with a listener for each hop."""
    import pylsl

    name, n_chunk = uuid.uuid4().hex, round(CHUNK_S * rate_hz)
    outlet = pylsl.StreamOutlet(
        pylsl.StreamInfo(name, "EEG", x.shape[1], rate_hz, x.dtype.name, name), max_buffered=10
    )
    run = Path(SCRATCH.name, name)
    with running_rtcfc(
        "monitor", "--stream", name, "--view", "none", "--out", run, stdout=subprocess.DEVNULL
    ) as child:
        wait_for(outlet.have_consumers)
        [listener] = listen_to_every_hop(["rig1"])
        began = pylsl.local_clock()
        for index in range(round((settling_s + seconds) / CHUNK_S)):
            if index == round(settling_s / CHUNK_S):
                before_s = cpu_time_s(child.pid)
            due = began + (index + 1) * CHUNK_S
            time.sleep(max(0, due - pylsl.local_clock()))
            outlet.push_chunk(x[index * n_chunk % len(x) :][:n_chunk], due)
        share = (cpu_time_s(child.pid) - before_s) / seconds
        caught_up_s = float(read_csv(run / "states.csv")[-1]["time_s"])
        assert listener.samples_available()
        child.terminate()
        child.wait(30)
    assert not read_events(run, "gap")
    assert caught_up_s > settling_s + seconds - 3, "the monitor did not keep up"
    assert any(row["p_value"] for row in read_csv(run / "coupling.csv"))
    return share


def engine_share(x, seconds=10, **settings):
    """Of the engine alone, in 20 ms chunks, once its window is full. `x` is played round and round."""
    config = Config(**settings)
    engine, chunks = Engine(StreamInfo.unnamed(1000, x.shape[1]), config), np.split(x, len(x) // 20)

    def play(seconds):
        for index in range(round(seconds / CHUNK_S)):
            engine.process(chunks[index % len(chunks)])

    play(max(config.window_s + 2, 12))
    return cpu_s(lambda: play(seconds)) / seconds


def live():
    """In turns, because a shared computer's speed changes from one minute to the next."""
    signals = {
        "monitor": probe(384, 60),
        "monitor, four mains lines on every channel": probe(384, 60, hum=True),
    }
    peers, shares = [], {title: [] for title in signals}
    for _ in range(N_RUNS):
        peers.append(min(tensorpac_s(signals["monitor"][:20_000]) / 20 for _ in range(N_PEER_PASSES)))
        for title, x in signals.items():
            shares[title].append(monitor_share(x, 1000))
    print(f"tensorpac, best of {N_PEER_PASSES} passes: {np.median(peers):.1%} of a core")
    for title, ours in shares.items():
        print(f"{title}: {np.median(ours):.1%} of a core: {spread(np.divide(peers, ours))}")


def scaling():
    for n_channels in 32, 128, 384, 1280, 3840:
        cost_us = 1e6 * engine_share(probe(n_channels, LOOP_S)) / n_channels
        print(f"engine, {n_channels} channels: {cost_us:.0f} µs per channel-second")
    for window_s in 2, 10, 120:
        share = engine_share(probe(384, LOOP_S), 20, window_s=window_s)
        print(f"engine, 384 channels, {window_s} s window: {share:.1%} of a core")


def wideband():
    x = (probe(384, LOOP_S, 30_000) / 0.195).astype(np.int16)
    print(f"monitor, 384 channels at 30 kHz int16: {monitor_share(x, 30_000, 20):.1%} of a core")


def analyze():
    """An hour of what most labs record: three brain channels and an EMG."""
    x, file = probe(3, 3600), Path(SCRATCH.name, "hour.npz")
    np.savez(file, CA1=x[:, 0], CA3=x[:, 1], PFC=x[:, 2], EMG=np.resize(clean("shen").emg, len(x)))
    ours_s, peer_s = [], []
    # In turns, because a shared computer's speed changes from one minute to the next.
    for turn in range(N_RUNS):
        before_s = sum(os.times()[2:4])
        run_rtcfc("analyze", file, "--rate", 1000, "--out", Path(SCRATCH.name, f"hour{turn}"), timeout=900)
        ours_s.append(sum(os.times()[2:4]) - before_s)
        peer_s.append(tensorpac_s(x))
    print(
        f"An hour of three channels and an EMG: analyze {np.median(ours_s):.1f} s, "
        f"tensorpac {np.median(peer_s):.1f} s: {spread(np.divide(peer_s, ours_s), decimals=2)}"
    )


def comodulograms():
    x, grid = tort_microvolts("lfpHG")[:126_000], GRIDS["theta"]
    ours_s, peer_s = [], []
    for _ in range(N_RUNS):
        analytic_kernel.cache_clear()  # Designing the filters counts too.
        ours_s.append(cpu_s(lambda: comodulogram(x, 1000, grid)[0].significance()))
        peer_s.append(tensorpac_s(x[3000:-3000, None], grid.phase_bands, grid.amplitude_bands))
    print(
        f"comodulogram of 120 s of lfpHG: {np.median(ours_s):.2f} s with 200 surrogates, "
        f"tensorpac {np.median(peer_s):.2f} s with none: {spread(np.divide(peer_s, ours_s))}"
    )


def help_time():
    def wall_s(command):
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - began

    ours_s, bare_s = (
        np.median([wall_s(each) for _ in range(9)])
        for each in ([*RTCFC, "--help"], [sys.executable, "-c", ""])
    )
    print(f"rtcfc --help: {ours_s:.3f} s; a bare Python: {bare_s:.3f} s")


PARTS = {
    "live": live,
    "scaling": scaling,
    "wideband": wideband,
    "analyze": analyze,
    "comodulogram": comodulograms,
    "help": help_time,
}

if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt), SCRATCH:
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
