"""Measures the window's frame rate and cost while the real engine feeds it 384 channels in real time.

    python -m tools.benchmark_window                                  # on this display
    xvfb-run -s "-screen 0 1920x1080x24" python -m tools.benchmark_window

The window runs in its own process as always, with a counter added. A frame is a repaint of the
traces; on tabs without traces, it is a pass of the loop that draws and answers the mouse.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from rtcfc import Config, Engine
from rtcfc.events import Status
from rtcfc.ui import window_output
from rtcfc_streams import StreamInfo
from rtcfc_streams.simulator import RATE_HZ, simulate_animal
from tools.kit.support import wait_for

CHUNK_S = 0.02
HEAD_START_S = 12
TABS = ("Monitor", "States", "Comodulogram", "Depth")
_LOG, _TAB = "RTCFC_BENCHMARK_LOG", "RTCFC_BENCHMARK_TAB"


def main(connection) -> None:
    """The window's process, full screen on one tab, logging the time of each frame."""
    from rtcfc.ui.window import process
    from rtcfc.ui.window.main_window import MainWindow
    from rtcfc.ui.window.trace_panel import TracePanel

    log = Path(os.environ[_LOG]).open("w", encoding="ascii", buffering=1)  # noqa: SIM115
    tab, draw, is_set_up = os.environ[_TAB], MainWindow.draw, False

    def counted_draw(window, everything=False):
        nonlocal is_set_up
        if window.workspace and not is_set_up:
            is_set_up, tabs = True, window.workspace
            window.setGeometry(window.screen().geometry())
            tabs.setCurrentIndex([tabs.tabText(index) for index in range(tabs.count())].index(tab))
            scene = tabs.findChild(TracePanel).canvas.scene()
            scene.sigPrepareForPaint.connect(lambda: print(time.time(), file=log))
        draw(window, everything)
        if tab != "Monitor":
            print(time.time(), file=log)

    MainWindow.draw = counted_draw
    process.main(connection)


def measure(tab: str, n_channels: int, seconds: int, scratch: Path) -> str:
    sites = simulate_animal().read(0, (HEAD_START_S + seconds) * RATE_HZ)[:, :3]
    noise = np.random.default_rng(0).normal(0, 10, (9973, n_channels)).astype(np.float32)
    info = StreamInfo.unnamed(RATE_HZ, n_channels)
    engine, n_chunk = Engine(info, Config()), round(CHUNK_S * RATE_HZ)
    os.environ.update(
        {_LOG: str(scratch / tab), _TAB: tab, "XDG_CONFIG_HOME": str(scratch / f"{tab}.config")}
    )
    output = window_output.WindowOutput(Config(), lambda message: print(message, file=sys.stderr))
    wait_for(lambda: output.has_opened, 60)
    window = max(psutil.Process().children(), key=psutil.Process.create_time)

    def push(start: int) -> None:
        rows = np.arange(start, start + n_chunk)
        samples = sites[rows][:, np.arange(n_channels) % 3] + noise[rows % len(noise)]
        output.send(engine.process(samples))

    output.send([Status(0, "running")])
    for start in range(0, HEAD_START_S * RATE_HZ, n_chunk):
        push(start)
    time.sleep(2)
    began, cpu_before = time.time(), sum(window.cpu_times()[:2])
    for index, start in enumerate(range(HEAD_START_S * RATE_HZ, len(sites), n_chunk)):
        time.sleep(max(began + index * CHUNK_S - time.time(), 0))
        push(start)
    ended, cpu_s, memory = time.time(), sum(window.cpu_times()[:2]) - cpu_before, window.memory_info().rss
    output.close()
    frames = np.loadtxt(scratch / tab)
    frames = frames[(frames > began + 1) & (frames < ended)]
    slowest_ms = np.percentile(np.diff(frames), 99) * 1000
    return (
        f"| {tab} | {len(frames) / (ended - began - 1):.1f} | {slowest_ms:.0f} ms "
        f"| {cpu_s / (ended - began):.0%} | {memory / 1e6:.0f} MB | {output.dropped} |"
    )


def benchmark() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--channels", type=int, default=384)
    parser.add_argument("--seconds", type=int, default=20)
    parser.add_argument("--tabs", nargs="+", choices=TABS, default=TABS)
    options = parser.parse_args()
    window_output.WINDOW_MODULE = "tools.benchmark_window"
    print(f"{options.channels} simulated channels at {RATE_HZ} Hz, {options.seconds} s for each tab\n")
    print("| Tab | Frames a second | Frame interval, 99th percentile | Of one core | Memory | Dropped |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for tab in options.tabs:
            print(measure(tab, options.channels, options.seconds, Path(scratch)), flush=True)


if __name__ == "__main__":
    benchmark()
