"""Peak memory and speed of reading each format, for a file and for one ten times as long.

python -m tools.benchmark_readers [FORMAT ...]

The files are generated: 8 channels of noise at 1 kHz. Each is opened and read a second at a time in a fresh
process, from the operating system's cache. Times are processor time.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

N_CHANNELS = 8
LENGTHS_S = (384, 3840)


def peak_mb():
    status = Path("/proc/self/status")
    if status.exists():
        # getrusage would report the parent's peak here.
        return int(status.read_text("utf-8").partition("VmHWM:")[2].split()[0]) / 1e3
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure(path):
    from rtcfc_streams.readers import open_recording

    started = time.process_time()
    recording = open_recording(path, 1000)
    opened = time.process_time()
    n_samples = sum(len(chunk.samples) for chunk in recording.chunks())
    read_s = time.process_time() - opened
    print(json.dumps({"mb": peak_mb(), "open_s": opened - started, "speed": n_samples / 1000 / read_s}))


def measure_in_new_process(write, samples):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", __spec__.name, "--measure", write(Path(folder), samples)]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main(names):
    from tools.kit import writers

    print(
        f"{'format':<20}{'short, MB':>10}{'long, MB':>10}{'ratio':>7}{'open long, s':>14}{'× real time':>13}"
    )
    for write in writers.EVERY_FORMAT:
        if write.__name__ in names or not names:
            short, long = (
                measure_in_new_process(write, writers.counts(length_s * 1000, N_CHANNELS))
                for length_s in LENGTHS_S
            )
            print(
                f"{write.__name__:<20}{short['mb']:>10.0f}{long['mb']:>10.0f}{long['mb'] / short['mb']:>7.2f}"
                f"{long['open_s']:>14.1f}{long['speed']:>13,.0f}",
                flush=True,
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    else:
        main(sys.argv[1:])
