"""The `rtcfc` command. `_COMMANDS` below leads to each command's module, and `options` has what they share.

Each command imports what it needs when it runs, so that `--help` is instant.
"""

import contextlib
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from rtcfc.cli import (
    alarms,
    analyze,
    compare,
    export,
    gui,
    info,
    init,
    mark,
    monitor,
    options,
    output,
    report,
    rescore,
    review,
    setup,
    states,
    streams,
    watch,
)
from rtcfc.cli.errors import explain
from rtcfc.version import __version__

app = typer.Typer(
    help="A live monitor of cross-frequency coupling in rodent LFP. Start with `rtcfc demo` or `rtcfc gui`.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
_COMMANDS: dict[str, Callable[..., None]] = {
    "gui": gui.gui,
    "demo": monitor.demo,
    "setup": setup.setup,
    "list": streams.list_streams,
    "monitor": monitor.monitor,
    "test-output": output.send_test_pulses,
    "replay": streams.replay,
    "analyze": analyze.analyze,
    "info": info.info,
    "init": init.init,
    "calibrate": states.calibrate,
    "evaluate": states.evaluate,
    "rescore": rescore.rescore,
    "review": review.review,
    "mark": mark.mark,
    "report": report.report,
    "compare": compare.compare,
    "export": export.export,
    "watch": watch.watch,
    "test-alarm": alarms.test_alarm,
}
for _name, _command in _COMMANDS.items():
    app.command(_name)(options.spread(_command))


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        typer.echo(f"rtcfc {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Before NumPy loads: a pool of BLAS threads gains nothing on products this small, and spins when idle.
    for variable in "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS":
        os.environ.setdefault(variable, "1")
    for stream in sys.stdout, sys.stderr:
        # A Windows code page lacks some characters, and users' names may hold any.
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    if sys.platform == "win32":
        # Ctrl-Break is the only interruption that `rtcfc gui` can send to one command alone.
        signal.signal(signal.SIGBREAK, signal.default_int_handler)
    try:
        app(prog_name="rtcfc")
    except Exception as error:
        from rtcfc_streams import InputError

        if not isinstance(error, InputError | OSError | MemoryError):
            raise
        typer.echo(f"Error: {explain(error)}", err=True)
        sys.exit(2)
