"""Cost, delay and clock accuracy of the LSL input, beside a bare pylsl inlet. Synthetic signal, on loopback.

python -m tools.stream_timing [SECONDS]
"""

import contextlib
import subprocess
import sys
import time
import uuid

import numpy as np

from rtcfc_streams import Chunk
from rtcfc_streams.lsl import LiveStream, keep_local, load_pylsl
from rtcfc_streams.lsl.library import lsl_clock_offset_s

CASES = [(2, 1000, "float32", 5), (384, 1000, "float32", 20), (384, 30_000, "int16", 600)]
WARM_UP_S = 2.0
COUNTER_PERIOD = 30_000

# Stamps each chunk as it is pushed. The first channel counts samples, and the source id is the first's time.
SENDER = f"""
import sys, time, numpy as np, pylsl
n_channels, rate_hz, format, chunk = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3], int(sys.argv[4])
start = pylsl.local_clock()
info = pylsl.StreamInfo("timing", "EEG", n_channels, rate_hz, format, repr(start))
outlet, samples = pylsl.StreamOutlet(info, max_buffered=5), np.zeros((chunk, n_channels), format)
for first in range(0, 600 * rate_hz, chunk):
    samples[:, 0] = np.arange(first, first + chunk) % {COUNTER_PERIOD}
    time.sleep(max(0, start + (first + chunk - 1) / rate_hz - pylsl.local_clock()))
    outlet.push_chunk(samples)
"""


def bare_reader(stack):
    pylsl = load_pylsl()
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "timing")[0], max_buflen=5, recover=False)
    stack.callback(inlet.close_stream)

    def read():
        samples, _ = inlet.pull_chunk(1.0, 2600, min_samples=1, as_numpy=True)
        return [(samples.astype(np.float32)[-1, 0], np.nan)] if len(samples) else []

    return read


def live_reader(stack):
    source = stack.enter_context(contextlib.closing(LiveStream("timing")))

    def read():
        return [
            (
                item.samples[-1, 0],
                source.clock_at((item.start_sample + len(item.samples) - 1) / source.info.rate_hz),
            )
            for item in source.read(1.0)
            if isinstance(item, Chunk)
        ]

    return read


def measure(read, seconds, rate_hz, started_at):
    """CPU share, and in ms the delays from acquisition and the errors of the clock."""
    for duration_s in WARM_UP_S, seconds:
        rows, cpu_s, end = [], time.process_time(), time.perf_counter() + duration_s
        while time.perf_counter() < end:
            rows += [(counter, clock, time.perf_counter()) for counter, clock in read()]
    cpu_share = (time.process_time() - cpu_s) / seconds
    counters, clocks, arrivals = np.array(rows, float).T
    delays_s = (arrivals - started_at - counters / rate_hz) % (COUNTER_PERIOD / rate_hz)
    return cpu_share, 1e3 * delays_s, 1e3 * np.abs(clocks - arrivals + delays_s)


def main(seconds=10.0):
    keep_local(f"timing-{uuid.uuid4().hex}")
    for case in CASES:
        print("{} channels at {} Hz, {}, {} samples a chunk".format(*case))
        with subprocess.Popen([sys.executable, "-c", SENDER, *map(str, case)]) as sender:
            try:
                found = load_pylsl().resolve_byprop("name", "timing", timeout=30)[0]
                started_at = float(found.source_id()) + lsl_clock_offset_s()
                for name, reader in ("bare inlet", bare_reader), ("LiveStream", live_reader):
                    with contextlib.ExitStack() as stack:
                        cpu, delays_ms, errors_ms = measure(reader(stack), seconds, case[1], started_at)
                    line = f"  {name}: {cpu:.1%} of a core, median delay {np.median(delays_ms):.2f} ms"
                    if reader is live_reader:
                        line += f", clock error at most {errors_ms.max():.2f} ms"
                    print(line)
            finally:
                sender.kill()


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
