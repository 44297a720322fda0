"""`rtcfc export`."""

import sys
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from rtcfc.cli import options

Target = Annotated[
    Path,
    Option(
        "--to",
        metavar="FILE",
        help="A new file that ends in .nwb or .edf. With several runs, each one's name is added.",
    ),
]


@dataclass(frozen=True)
class SubjectOptions:
    """NWB needs them all."""

    animal: Annotated[
        str | None, Option("--animal", "--subject", metavar="NAME", help="[default: the run's animal]")
    ] = None
    species: Annotated[str | None, Option(metavar="NAME", help="mouse, rat or a Latin name.")] = None
    sex: Annotated[str | None, Option("--sex", metavar="SEX", help="male, female or unknown.")] = None
    age: Annotated[str | None, Option("--age", metavar="AGE", help='Such as "90 days", 12w or P90D.')] = None
    start: Annotated[
        str | None,
        Option(
            metavar="TIME", help='When the recording began, such as "2025-03-14 19:30". A live run knows.'
        ),
    ] = None


def export(run: options.RunOrRuns, to: Target, subject: SubjectOptions) -> None:
    """Write a run as NWB or EDF+, for other tools."""
    from typer import echo, prompt

    from rtcfc.cli.common import say
    from rtcfc.cli.each_run import do_each, require_one_time_axis, runs_in
    from rtcfc.cli.progress import progress_bars
    from rtcfc.export.writer import export_run
    from rtcfc.run_folder.finding import name_within

    runs = runs_in(run)
    if len(runs) > 1:
        _check_for_several(runs, to, subject)
    if subject.start:
        require_one_time_axis(runs, "--start")
    ask = prompt if sys.stdin and sys.stdin.isatty() else None

    def export_one(run_path: Path) -> None:
        target = to if len(runs) == 1 else to.with_stem(f"{to.stem}-{name_within(run_path, run)}")
        with progress_bars() as bars:
            show_share = partial(bars.show, "Exporting", total=1)
            notes = export_run(run_path, target, asdict(subject), ask=ask, progress=show_share)
        for note in notes:
            say(f"Note: {note}")
        echo(f"Exported: {target}")

    do_each(runs, export_one)


def _check_for_several(runs: list[Path], to: Path, subject: SubjectOptions) -> None:
    from rtcfc.run_folder import open_run
    from rtcfc_streams import InputError

    if to.suffix.lower() not in (".nwb", ".edf"):
        raise InputError(
            f"End --to with .nwb or .edf, as in {to / 'night.edf'}. Each run's name is then added to it."
        )
    if subject.animal and len({open_run(run).config.animal for run in runs}) > 1:
        raise InputError("--animal would give one name to the runs of several animals. Leave it out.")
