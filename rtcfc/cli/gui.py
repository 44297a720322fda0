"""`rtcfc gui`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from rtcfc.cli import options
from rtcfc.cli.init import DEFAULT_NAME
from rtcfc.cli.setup import Simulated

Folder = Annotated[
    Path, Argument(metavar="FOLDER", help="Holds the configuration, the runs and the studies. It may be new.")
]


def gui(folder: Folder = Path(), simulated: Simulated = False, local: options.Local = False) -> None:
    """One window for everything: set up, monitor, and then rescore, review, report, export and compare."""
    from rtcfc.cli.window_process import WindowRequest, require_display, show_window
    from rtcfc_streams import InputError

    if folder.is_file():
        raise InputError(f"{folder} is a file. Give a folder, or open a configuration with `rtcfc setup`.")
    require_display()
    folder.mkdir(parents=True, exist_ok=True)
    config_path = folder.resolve() / DEFAULT_NAME
    show_window(WindowRequest(str(config_path), has_runs_tab=True, is_local=local, is_simulated=simulated))
