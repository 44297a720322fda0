"""`rtcfc setup`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

from rtcfc.cli import options
from rtcfc.cli.init import DEFAULT_NAME

ConfigPath = Annotated[Path, Argument(metavar="CONFIG", help="The configuration to write, or to open again.")]
File = Annotated[Path | None, Option("--file", metavar="FILE", help="Begin with this recording.")]
Simulated = Annotated[bool, Option("--simulated", help="Begin with the simulated animal.")]


def setup(
    path: ConfigPath = Path(DEFAULT_NAME),
    stream: options.Stream = None,
    file: File = None,
    rate_hz: options.Rate = None,
    simulated: Simulated = False,
    out: options.Out = None,
    local: options.Local = False,
) -> None:
    """Pick the channels, animals, experiment and output in a window, and start the monitor."""
    import subprocess

    from rtcfc.cli import app
    from rtcfc.cli.window_process import WindowRequest, require_display, show_window
    from rtcfc.config import Config
    from rtcfc.config.file import load_config
    from rtcfc.run_folder.writer import new_run_path

    path = path / DEFAULT_NAME if path.is_dir() else path
    config = load_config(path) if path.exists() else Config()
    new_run_path(out, config.rig)  # A folder that is taken is refused now, and not after the set-up.
    require_display()
    request = WindowRequest(
        str(path),
        has_runs_tab=False,
        is_local=local,
        is_simulated=simulated,
        stream=stream or config.stream,
        file=str(file) if file else None,
        rate_hz=rate_hz or config.rate_hz,
    )
    if (arguments := show_window(request)) is None:
        return
    if local:
        arguments.append("--local")
    echo(f"Saved {path}. Next time, start with: rtcfc {subprocess.list2cmdline(arguments)}")
    if out:
        arguments.append(f"--out={out}")
    app(arguments, prog_name="rtcfc")
