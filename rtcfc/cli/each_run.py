"""Lets a command that takes a run take a folder of runs too."""

from collections.abc import Callable
from pathlib import Path

from typer import Exit, echo

from rtcfc.run_folder import open_run
from rtcfc.run_folder.finding import began_together, find_runs
from rtcfc_streams import InputError
from rtcfc_streams.text import printable


def runs_in(path: Path) -> list[Path]:
    """The runs that `path` stands for. With none it is `path` itself, so that opening it says why."""
    if path.name == "run.json":
        return [path.parent]
    return find_runs(path) or [path]


def do_each(runs: list[Path], work: Callable[[Path], None]) -> None:
    """Do `work` on each run. One that fails is named, and does not keep the others from being done."""
    if len(runs) == 1:
        work(runs[0])
        return
    failed = []
    for number, run in enumerate(runs, 1):
        echo(printable(f"Run {number} of {len(runs)}: {run}"))
        try:
            work(run)
        except (InputError, OSError) as error:
            failed.append(run)
            for line in f"Error: {error}".splitlines():
                echo(printable(line), err=True)
    if len(failed) == len(runs):
        raise InputError(f"None of the {len(runs)} runs could be done. The reasons are above.")
    if failed:
        names = ", ".join(map(str, failed))
        echo(printable(f"{len(failed)} of {len(runs)} runs could not be done: {names}"), err=True)
        raise Exit(1)


def require_one_time_axis(runs: list[Path], what: str) -> None:
    """Refuse a time, called `what`, that cannot hold for all of the runs."""
    if len(runs) > 1 and not began_together([open_run(run) for run in runs]):
        raise InputError(
            f"{what} cannot hold for all {len(runs)} runs in that folder, because they did not begin "
            f"together. Give one of them, such as {runs[0]}."
        )
