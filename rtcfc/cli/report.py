"""`rtcfc report`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rtcfc.cli import options

Detailed = Annotated[
    str | None,
    Option(
        "--channels",
        metavar="A,B",
        help="The channels to detail.  [default: up to 4, among them the most coupled]",
    ),
]
Covariate = Annotated[
    str | None,
    Option(metavar="CHANNEL", help="Such as running speed.  [default: the first auxiliary channel]"),
]
Condition = Annotated[
    str | None,
    Option(
        metavar="MARKER",
        help="Compare before and after this marker, or this time in seconds.  "
        "[default: markers that occur once]",
    ),
]
GridName = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="Comodulogram bands: theta, theta_fine, delta or constant.  [default: by the first pair]",
    ),
]
LightsOn = Annotated[
    str | None, Option(metavar="TIME", help="Such as 07:00. Marks the light and dark phases.")
]
LightsOff = Annotated[str | None, Option(metavar="TIME", help="[default: 12 hours after --lights-on]")]
Start = Annotated[
    str | None,
    Option(metavar="TIME", help="The time of day of the first sample.  [default: when a live run began]"),
]
Epochs = Annotated[
    list[str] | None,
    Option(
        "--epoch",
        metavar="NAME=FROM..TO",
        help="The time between two markers in place of a state, as in maze=enter..leave. May be repeated.",
    ),
]
Speed = Annotated[
    str | None, Option(metavar="CHANNEL", help="Use running and rest, by this channel, in place of states.")
]
RunningAbove = Annotated[float, Option(metavar="SPEED", help="In the unit of the --speed channel.")]


def report(
    run: options.RunOrRuns,
    channels: Detailed = None,
    covariate: Covariate = None,
    condition: Condition = None,
    grid: GridName = None,
    lights_on: LightsOn = None,
    lights_off: LightsOff = None,
    start: Start = None,
    epochs: Epochs = None,
    speed: Speed = None,
    running_above: RunningAbove = 5.0,
) -> None:
    """Write RUN/report.html, and the figures and tables behind it."""
    from typer import echo

    from rtcfc.cli.common import say
    from rtcfc.cli.each_run import do_each, require_one_time_axis, runs_in
    from rtcfc.cli.progress import progress_bars
    from rtcfc.report.measures.periods import Epoch, StandIns
    from rtcfc.report.writer import write_report

    names = None if channels is None else [name for name in channels.split(",") if name.strip()]
    stand_ins = StandIns(tuple(map(Epoch.parse, epochs or ())), speed, running_above)
    runs = runs_in(run)
    if start:
        require_one_time_axis(runs, "--start")

    def report_run(run_path: Path) -> None:
        warnings: list[str] = []
        with progress_bars() as bars:
            path = write_report(
                run_path,
                channels=names,
                covariate=covariate,
                condition=condition,
                grid=grid,
                lights_on=lights_on,
                lights_off=lights_off,
                start=start,
                stand_ins=stand_ins,
                progress=bars.show,
                warn=warnings.append,
            )
        for warning in warnings:
            say(f"Warning: {warning}")
        echo(f"Report: {path}")

    do_each(runs, report_run)
