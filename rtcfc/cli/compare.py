"""`rtcfc compare`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtcfc.cli import options

StudyTable = Annotated[
    Path, Argument(metavar="STUDY.csv", help="A table with the columns path, animal and condition.")
]
Folder = Annotated[
    Path | None,
    Option(
        "--out", metavar="FOLDER", help="For the results and the finished work.  [default: STUDY-results]"
    ),
]
Jobs = Annotated[int, Option("--jobs", metavar="N", min=1, max=61, help="Work on this many rows at once.")]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster instead.")
]


@dataclass(frozen=True)
class CompareKeys(options.AnimalKeys, options.SourceKeys):
    model: options.Model = None


def compare(
    table: StudyTable, keys: CompareKeys, out: Folder = None, jobs: Jobs = 1, scheduler: Scheduler = None
) -> None:
    """Compare conditions over animals: FOLDER/compare.html, and the tables behind it."""
    from typer import Exit, echo

    from rtcfc.cli.progress import progress_bars
    from rtcfc.report.study.page import count_of_tests, describe, found
    from rtcfc.report.study.writer import compare_study
    from rtcfc_streams.text import printable

    config = keys.config()
    with progress_bars() as bars:
        outcome = compare_study(
            table,
            out or table.parent / f"{table.stem}-results",
            config,
            jobs=jobs,
            scheduler=scheduler,
            progress=lambda done, total: bars.show("Analyzing", done, total),
            say=bars.say,
        )
    for line in *map(describe, found(outcome.effects)), count_of_tests(outcome.effects):
        echo(printable(line))
    echo(f"Comparison: {outcome.page}")
    if outcome.n_failed:
        raise Exit(1)
