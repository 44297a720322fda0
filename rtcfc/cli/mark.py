"""`rtcfc mark`."""

import re
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, echo

from rtcfc.cli import options

if TYPE_CHECKING:
    from rtcfc.run_folder import Run

_SECONDS_PER_UNIT = {"": 1, "s": 1, "min": 60, "h": 3600}
_SAME_TIME_S = 1.0
"""Times are shown in whole seconds, so --remove takes a marker that is this close."""
_FORMS = 'Write 90 (seconds), 25min or +1:30:00 from the start, or 14:30 or "2025-03-14 14:30" by the clock.'


def mark(
    run_folder: options.RunOrRuns,
    time: Annotated[str, Argument(metavar="TIME", help=_FORMS)],
    text: Annotated[str, Argument(metavar="TEXT", help="Such as ketamine.")],
    remove: Annotated[bool, Option("--remove", help="Take back a marker that was added afterwards.")] = False,
) -> None:
    """Add a marker to a run afterwards, in RUN/markers.csv. Reports, studies and exports see it."""
    from pathlib import Path

    from rtcfc.cli.each_run import do_each, require_one_time_axis, runs_in
    from rtcfc.run_folder import open_run
    from rtcfc.run_folder.markers import add_marker, added_markers, remove_markers
    from rtcfc.ui.wording import clock, one_line
    from rtcfc_streams import InputError, Marker

    text = one_line(text).strip()
    if not text:
        raise InputError("The marker has no text. Give one, such as ketamine.")
    runs = runs_in(run_folder)
    require_one_time_axis(runs, "One time")

    def mark_run(path: Path) -> None:
        run = open_run(path)
        time_s = _time_in_run_s(time, run)
        if not remove:
            add_marker(run.path, Marker(time_s, text))
            echo(f"Marked {text!r} at {time_s:g} s, which is {clock(time_s)} from the start.")
            return
        named = [marker for marker in added_markers(run.path) if marker.text == text]
        unwanted = [marker for marker in named if abs(marker.time_s - time_s) < _SAME_TIME_S]
        if not unwanted:
            raise InputError(f"No marker {text!r} was added at {time_s:g} s. Those of the live run stay.")
        remove_markers(run.path, unwanted)
        echo(f"Removed {text!r} at {time_s:g} s.")

    do_each(runs, mark_run)


def _time_in_run_s(typed: str, run: "Run") -> float:
    """Seconds from the run's first sample."""
    from rtcfc.ui.wording import clock
    from rtcfc_streams import InputError

    typed = typed.strip()
    if amount := re.fullmatch(r"\+?(\d+(?:[.,]\d+)?) ?(s|min|h|)", typed.lower()):
        times_s = [float(amount[1].replace(",", ".")) * _SECONDS_PER_UNIT[amount[2]]]
    elif elapsed := re.fullmatch(r"\+(\d+):([0-5]\d):([0-5]\d)", typed):
        hours, minutes, seconds = map(int, elapsed.groups())
        times_s = [3600.0 * hours + 60 * minutes + seconds]
    else:
        times_s = _clock_times_s(typed, run)
    duration_s = run.duration_s
    inside_s = [time_s for time_s in times_s if 0 <= time_s <= duration_s + 1]
    if not inside_s:
        began = f" from {run.began_at:%Y-%m-%d %H:%M:%S}" if run.began_at else ""
        raise InputError(f"{typed} is not within the run, which lasts {clock(duration_s)}{began}. {_FORMS}")
    if len(inside_s) > 1:
        raise InputError(f'{typed} comes on several days of the run. Add the date: "2025-03-14 {typed}".')
    return round(inside_s[0], 3)


def _clock_times_s(typed: str, run: "Run") -> list[float]:
    """Each moment that a time of day, with or without its date, may mean. They count from the start."""
    from rtcfc.config.times import as_time_of_day
    from rtcfc_streams import InputError

    dated = re.fullmatch(r"(\d{4}-\d\d-\d\d)[ T]+(.+)", typed)
    try:
        hours, minutes, seconds = map(int, f"{as_time_of_day(dated[2] if dated else typed)}:0".split(":")[:3])
        date = datetime.fromisoformat(dated[1]) if dated else None
    except ValueError:
        raise InputError(f"{typed!r} is not a time. {_FORMS}") from None
    if run.began_at is None:
        raise InputError(
            f"The run does not know the time of day, so {typed} cannot be placed. "
            "Give the time from its start, as 90 (seconds), 25min or +1:30:00."
        )
    began = run.began_at.replace(tzinfo=None)
    if date:
        midnights = [date]
    else:
        first = began.replace(hour=0, minute=0, second=0, microsecond=0)
        midnights = [first + timedelta(days=day) for day in range(int(run.duration_s // 86_400) + 2)]
    time_of_day = timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return [(midnight + time_of_day - began).total_seconds() for midnight in midnights]
