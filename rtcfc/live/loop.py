"""The loop of the analysis: one source, and a monitor for each animal on it."""

from collections.abc import Callable, Sequence

from rtcfc.engine.animals import naming, refuse_shared_channels
from rtcfc.live.messages import HEARTBEAT_S
from rtcfc.live.monitor import Monitor
from rtcfc_streams.source import Source, SourceNotice


def run_loop(source: Source, monitors: Sequence[Monitor], goes_on: Callable[[], bool]) -> None:
    """Until `goes_on` says no. It is asked before each read, so it also shows that the loop is alive."""
    try:
        while goes_on():
            items = source.read(HEARTBEAT_S)
            # What the trigger side has done comes before the samples in which it shows.
            for monitor in monitors:
                if monitor.has_started:
                    monitor.attend()
            for item in items:
                if isinstance(item, SourceNotice) and item.kind == "connected":
                    _connect(source, monitors, item, goes_on)
                else:
                    for monitor in monitors:
                        monitor.take(item)
            for monitor in monitors:
                monitor.attend()
    finally:
        for monitor in monitors:
            monitor.finish()


def _connect(
    source: Source, monitors: Sequence[Monitor], notice: SourceNotice, show_life: Callable[[], object]
) -> None:
    """Only now are the channels known, so a configuration may yet be refused."""
    assert source.info
    refuse_shared_channels(source.info, [monitor.config for monitor in monitors])
    for monitor in monitors:
        with naming(monitor.config.animal if len(monitors) > 1 else None):
            monitor.take(notice)
        show_life()  # Designing the filters of many animals takes seconds.
