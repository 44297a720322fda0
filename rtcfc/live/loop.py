"""The live loop: one source, and a monitor for each animal on it."""

import gc
import math
import time
from collections.abc import Sequence

import numpy as np

from rtcfc.engine.animals import naming, refuse_shared_channels
from rtcfc.live.monitor import Monitor
from rtcfc.live.workers import Workers
from rtcfc.outputs.timing import LULL
from rtcfc_streams.lsl.live import LiveStream
from rtcfc_streams.source import Source, SourceNotice

_KEPT_BYTES = 16_000_000
_READ_S, _WORKING_S = 0.15, 0.005
_MAKE_WAY_S = 0.002
_DOZE_S, _CAUGHT_UP_S = 0.45, 0.15


def run_loop(source: Source, monitors: Sequence[Monitor], duration_s: float | None = None) -> None:
    """Until the source ends, a `stop` command comes, or `duration_s` of wall clock has passed."""
    deadline = time.monotonic() + (math.inf if duration_s is None else duration_s)
    # Once it has freed so large a block, glibc reuses the memory of passing arrays and stops returning it.
    np.empty(_KEPT_BYTES, np.uint8)
    workers = Workers()
    try:
        while True:
            for monitor in monitors:
                monitor.attend()
            if time.monotonic() >= deadline or not all(monitor.is_running for monitor in monitors):
                return
            _doze(source, monitors, deadline)
            _serve(source, monitors, workers)
    finally:
        # Every stimulator is off before any engine takes time to finish.
        for monitor in monitors:
            monitor.stop_triggers()
        LULL.switch(False)
        for monitor in monitors:
            monitor.finish()
        workers.close()
        gc.unfreeze()


def _serve(source: Source, monitors: Sequence[Monitor], workers: Workers) -> None:
    """Take what the source has next. The animals whose triggers are near go first."""
    urgent = [monitor for monitor in monitors if monitor.is_urgent]
    others = [monitor for monitor in monitors if not monitor.is_urgent]
    near = [monitor for monitor in urgent if monitor.is_trigger_near]
    LULL.switch(bool(near))
    urgent.sort(key=lambda monitor: monitor not in near)
    for item in source.read(_collect_one(monitors)):
        if isinstance(item, SourceNotice) and item.kind == "connected":
            _connect(source, monitors, item, workers)
            continue
        for group in urgent, others:
            for monitor in group:
                monitor.take(item)
            _make_way(group)
            for monitor in group:
                monitor.catch_up()


def _collect_one(monitors: Sequence[Monitor]) -> float:
    """One, so that a new chunk waits for no more. Returns how long the next read may take."""
    if ready := next((monitor for monitor in monitors if monitor.has_results), None):
        ready.collect()
        return 0
    return _WORKING_S if any(monitor.is_working for monitor in monitors) else _READ_S


def _doze(source: Source, monitors: Sequence[Monitor], deadline: float) -> None:
    """While results only go to the disk, take several hops at a time: code that has just run is faster."""
    if source.speed != 1 or not all(monitor.can_wait for monitor in monitors):
        return
    if time.perf_counter() - source.clock_at(monitors[0].time_s) < _CAUGHT_UP_S:
        doze_s = max(0, min(_DOZE_S, deadline - time.monotonic()))
        if isinstance(source, LiveStream) and not any(monitor.is_recording for monitor in monitors):
            source.rest(doze_s)
        time.sleep(doze_s)


def _make_way(monitors: Sequence[Monitor]) -> None:
    """Let triggers leave before the slow work, which would take turns with them at the interpreter."""
    deadline = time.perf_counter() + _MAKE_WAY_S
    while any(monitor.is_sending for monitor in monitors) and time.perf_counter() < deadline:
        time.sleep(_MAKE_WAY_S / 4)


def _connect(source: Source, monitors: Sequence[Monitor], notice: SourceNotice, workers: Workers) -> None:
    """Only now are the channels known, so a configuration may yet be refused."""
    assert source.info
    refuse_shared_channels(source.info, [monitor.config for monitor in monitors])
    for monitor in monitors:
        with naming(monitor.config.animal if len(monitors) > 1 else None):
            monitor.workers = workers if any(each.is_urgent for each in monitors) else None
            monitor.take(notice)
    # Else the garbage collector now and then stops every thread, to go through all that was imported.
    gc.freeze()
