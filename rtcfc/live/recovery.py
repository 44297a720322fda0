"""Clears up after an analysis process that has died or was ended, so that another can take over."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Mapping
from itertools import count
from pathlib import Path

from rtcfc.engine.rules.results import hold_notice, result_of
from rtcfc.events import Alert, Event
from rtcfc.run_folder.completion import complete_run
from rtcfc.trigger.messages import Delivery, HoldEnd, Report


def next_folder(out: Path) -> Path:
    """A free name beside a run's folder, for the rest of the run."""
    out = out.absolute()
    candidates = (out.with_name(f"{out.name}-part{number}") for number in count(2))
    return next(path for path in candidates if not path.exists())


def complete_runs(folders: Mapping[str, str], reports: Iterable[tuple[str, Report]], alarm: Alert) -> None:
    """Add the last triggers and the alarm to each animal's run, so that it does not understate the light."""
    events: dict[str, list[Event]] = {animal: [] for animal in folders}
    for animal, report in reports:
        if isinstance(report, Delivery):
            events[animal].append(result_of(report))
        elif isinstance(report, HoldEnd):
            events[animal].append(hold_notice(report))
    for animal, folder in folders.items():
        # The disk may be why the analysis was lost. The next one says so.
        with contextlib.suppress(OSError, ValueError, LookupError):
            complete_run(Path(folder), [*events[animal], alarm])


def terminal_restorer() -> Callable[[], None]:
    """What puts the terminal back as it is now. The terminal view changes it, and cannot if it is killed."""
    if sys.platform == "win32":
        return lambda: None
    else:  # noqa: RET505 - so that a type check on Windows skips it
        import os
        import termios

        try:
            modes = termios.tcgetattr(0)
        except termios.error:
            return lambda: None

        def restore() -> None:
            # A background job that sets its terminal is stopped.
            with contextlib.suppress(OSError, termios.error):
                if os.tcgetpgrp(0) == os.getpgrp():
                    termios.tcsetattr(0, termios.TCSANOW, modes)

        return restore
