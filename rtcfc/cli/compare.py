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
LightsOn = Annotated[str | None, Option(metavar="TIME", help="Such as 07:00. Places times such as ZT6.")]
Align = Annotated[
    str | None,
    Option(
        metavar="TIME", help="Zero of the time course: a marker, ZT0 or 19:00.  [default: each run's start]"
    ),
]
Bin = Annotated[
    int | None,
    Option("--bin", metavar="MINUTES", min=1, help="Of the time course.  [default: 1, 10 or 60, by length]"),
]
Epochs = Annotated[
    list[str] | None,
    Option(
        "--epoch", metavar="NAME=FROM..TO", help="Treat the time between two markers as a state. Repeatable."
    ),
]
SpeedChannel = Annotated[
    str | None,
    Option("--speed", metavar="CHANNEL", help="Treat running and rest, by this channel, as states."),
]
RunningAbove = Annotated[
    float | None,
    Option(metavar="X", min=0, help="The speed of running, in that channel's unit.  [default: 5]"),
]


@dataclass(frozen=True)
class Times:
    lights_on: LightsOn = None
    align: Align = None
    bin_min: Bin = None
    epochs: Epochs = None
    speed_channel: SpeedChannel = None
    running_above: RunningAbove = None


@dataclass(frozen=True)
class CompareKeys(options.AnimalKeys, options.SourceKeys):
    model: options.Model = None


def compare(
    table: StudyTable,
    keys: CompareKeys,
    times: Times,
    out: Folder = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Compare conditions, groups and states over animals: FOLDER/compare.html, and the tables behind it."""
    from typer import Exit, echo

    from rtcfc.cli.progress import progress_bars
    from rtcfc.report.measures.periods import RUNNING_ABOVE, Epoch, StandIns
    from rtcfc.report.study.findings import count_of_tests, doubts, findings
    from rtcfc.report.study.planning import Options
    from rtcfc.report.study.writer import compare_study
    from rtcfc_streams.text import printable

    config = keys.config()
    epochs = tuple(map(Epoch.parse, times.epochs or ()))
    running_above = RUNNING_ABOVE if times.running_above is None else times.running_above
    stand_ins = StandIns(epochs, times.speed_channel, running_above)
    with progress_bars() as bars:
        outcome = compare_study(
            table,
            out or table.parent / f"{table.stem}-results",
            config,
            Options(stand_ins, times.lights_on, times.align, times.bin_min),
            jobs=jobs,
            scheduler=scheduler,
            progress=lambda done, total: bars.show("Analyzing", done, total),
            say=bars.say,
        )
    for line in (
        *findings(outcome.study, outcome.effects),
        *doubts(outcome.study),
        count_of_tests(outcome.effects),
    ):
        echo(printable(line))
    echo(f"Comparison: {outcome.page}")
    if outcome.n_failed:
        raise Exit(1)
