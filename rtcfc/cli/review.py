"""`rtcfc review`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rtcfc.cli import options

if TYPE_CHECKING:
    from rtcfc.run_folder import Run
    from rtcfc.ui.window.review.logs import RunLogs


def review(
    run_folder: options.RunOrRuns,
    epoch_s: Annotated[
        int, Option("--epoch", metavar="SECONDS", min=1, max=60, help="How much one key press scores.")
    ] = 4,
    hide_mi: Annotated[bool, Option("--hide-mi", help="Score without seeing the MI.")] = False,
    hide_triggers: Annotated[
        bool, Option("--hide-triggers", help="Score without seeing the triggers.")
    ] = False,
) -> None:
    """Browse a run in a window, and correct its scoring. Each edit is saved at once."""
    import os

    from typer import echo

    from rtcfc.cli.each_run import runs_in
    from rtcfc.run_folder.finding import name_within
    from rtcfc.scoring.chosen import HYPNOGRAM_FILE
    from rtcfc.ui import has_display
    from rtcfc_streams import InputError
    from rtcfc_streams.text import printable

    paths = runs_in(run_folder)
    first = _first_with_states(paths)
    names = {name_within(path, run_folder): path for path in paths}
    cure = f"Copy the run to a computer with a screen, or edit its {HYPNOGRAM_FILE} after `rtcfc rescore`."
    if not has_display() and "QT_QPA_PLATFORM" not in os.environ:
        raise InputError(f"There is no display for the window. {cure}")
    try:
        from rtcfc.ui.window.review import session, window
    except ImportError as error:
        raise InputError(f"The window cannot open ({error}). {cure}") from None
    shown = session.Shown(mi=not hide_mi, triggers=not hide_triggers)
    for path, editor in window.review(names, first, epoch_s, _save_figure, shown).items():
        if editor.scoring.edited_s:
            echo(printable(f"{path / HYPNOGRAM_FILE} holds {editor.scoring.description}."))


def _save_figure(run: "Run", channel: str, start_s: float, stop_s: float) -> Path:
    from rtcfc.report.example_traces import save_stretch

    return save_stretch(run, channel, start_s, stop_s)


def _first_with_states(paths: list[Path]) -> "RunLogs":
    """The first run that can be reviewed. If none can, this raises the first one's reason."""
    from rtcfc.run_folder import open_run
    from rtcfc.scoring.chosen import chosen_scoring
    from rtcfc.ui.window.review.logs import RunLogs
    from rtcfc_streams import InputError

    errors = []
    for path in paths:
        try:
            logs = RunLogs(open_run(path))
            chosen_scoring(logs.run, logs.live)
        except InputError as error:
            errors.append(error)
        else:
            return logs
    raise errors[0]
