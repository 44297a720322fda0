"""The live loop: one source, and a monitor for each animal on it."""

import gc
import math
import time
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from rtcfc.engine.animals import naming, refuse_shared_channels
from rtcfc.live.monitor import Monitor
from rtcfc.live.timetable import Timetable
from rtcfc.live.worker import Worker
from rtcfc.outputs.leeway import LEEWAY
from rtcfc_streams import Chunk
from rtcfc_streams.lsl.live import LiveStream
from rtcfc_streams.source import Source, SourceNotice

_KEPT_BYTES = 16_000_000
_READ_S = 0.15
_MAKE_WAY_S = 0.002
_NAP_S, _N_NAPS, _CAUGHT_UP_S = 0.45, 2, 0.25
"""One long nap would keep Ctrl-C waiting, and lose more of a stream that closes."""


def run_loop(source: Source, monitors: Sequence[Monitor], duration_s: float | None = None) -> None:
    """Until the source ends, a `stop` command comes, or `duration_s` of wall clock has passed."""
    deadline = time.monotonic() + (math.inf if duration_s is None else duration_s)
    # Once it has freed so large a block, glibc reuses the memory of passing arrays and stops returning it.
    np.empty(_KEPT_BYTES, np.uint8)
    worker, timetable = Worker(), Timetable(source, monitors)
    try:
        while True:
            for monitor in monitors:
                monitor.attend()
                if not monitor.worker:
                    monitor.report()
            if time.monotonic() >= deadline or not all(monitor.is_running for monitor in monitors):
                return
            # Whoever is nearest to a trigger is served first.
            urgent = sorted((each for each in monitors if each.is_urgent), key=attrgetter("next_decision_s"))
            others = [each for each in monitors if not each.is_urgent]
            _doze(source, monitors, deadline)
            for item in (timetable if urgent else source).read(_READ_S):
                if isinstance(item, SourceNotice) and item.kind == "connected":
                    _connect(source, monitors, item, worker)
                else:
                    _serve(urgent, item)
                    _serve(others, item)
    finally:
        # Every stimulator is off before any engine takes time to finish.
        for monitor in monitors:
            monitor.stop_triggers()
        LEEWAY.release()
        for monitor in monitors:
            monitor.finish()
        worker.close()
        gc.unfreeze()


def _serve(monitors: Sequence[Monitor], item: Chunk | SourceNotice) -> None:
    for monitor in monitors:
        monitor.take(item)
    _make_way(monitors)
    for monitor in monitors:
        monitor.catch_up()


def _doze(source: Source, monitors: Sequence[Monitor], deadline: float) -> None:
    """While results only go to the disk, take a second at a time: code that has just run is faster."""
    for n_taken in range(_N_NAPS):
        if source.speed != 1 or not all(monitor.can_wait for monitor in monitors):
            return
        if not n_taken and time.perf_counter() - source.clock_at(monitors[0].time_s) > _CAUGHT_UP_S:
            return
        for monitor in monitors:
            monitor.save()
        nap_s = max(0, min(_NAP_S, deadline - time.monotonic()))
        if isinstance(source, LiveStream) and not any(monitor.is_recording for monitor in monitors):
            source.rest(nap_s)
        else:
            time.sleep(nap_s)


def _make_way(monitors: Sequence[Monitor]) -> None:
    """Let triggers leave before the slow work, which would take turns with them at the interpreter."""
    deadline = time.perf_counter() + _MAKE_WAY_S
    while (now_s := time.perf_counter()) < deadline and any(
        monitor.busy_from_s < now_s + _MAKE_WAY_S / 2 for monitor in monitors
    ):
        time.sleep(_MAKE_WAY_S / 4)


def _connect(source: Source, monitors: Sequence[Monitor], notice: SourceNotice, worker: Worker) -> None:
    """Only now are the channels known, so a configuration may yet be refused."""
    assert source.info
    refuse_shared_channels(source.info, [monitor.config for monitor in monitors])
    for monitor in monitors:
        rules = monitor.config.rules
        monitor.is_urgent = source.speed == 1 and any(rule.phase_deg is not None for rule in rules)
    is_urgent = any(monitor.is_urgent for monitor in monitors)
    if isinstance(source, LiveStream):
        source.is_read_eagerly = is_urgent
    for monitor in monitors:
        with naming(monitor.config.animal if len(monitors) > 1 else None):
            monitor.worker = worker if is_urgent else None
            monitor.take(notice)
    # Else the garbage collector now and then stops every thread, to go through all that was imported.
    gc.freeze()
