"""What the commands that run the engine share. Import it inside a command: it loads NumPy."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text
from typer import echo

from rtcfc.cli.progress import progress_bars
from rtcfc.config import Config
from rtcfc.run_folder.analysis import long_chunks, open_source_file
from rtcfc.run_folder.files import FINAL_SUMMARY
from rtcfc.run_folder.outcome import RunOutcome
from rtcfc_streams import Chunk, Recording
from rtcfc_streams.text import printable

_MAX_SUMMARY_ROWS = 16


def open_file(path: Path, config: Config) -> tuple[Recording, dict[str, Any]]:
    recording, origin = open_source_file(path, config)
    for note in recording.notes:
        say(f"Note: {note}")
    return recording, origin


def say(message: str) -> None:
    """Print to stderr. Users' text must not steer the terminal."""
    echo(printable(message), err=True)


def progress_chunks(recording: Recording, title: str) -> Iterator[Chunk]:
    with progress_bar(title, recording.n_samples) as advance:
        for chunk in long_chunks(recording):
            yield chunk
            advance(len(chunk.samples))


@contextmanager
def progress_bar(title: str, total: float) -> Iterator[Callable[[float], None]]:
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done
        done += amount
        bars.show(title, done, total)

    with progress_bars() as bars:
        advance(0)
        yield advance


def print_outcome(runs: Sequence[RunOutcome]) -> None:
    """The table of a run, or of each animal's run."""
    rows = [(Path(run.path).name, row) for run in runs for row in run.rows]
    is_several = len(runs) > 1
    n_shown = 2 * _MAX_SUMMARY_ROWS if is_several else _MAX_SUMMARY_ROWS
    if rows:
        first_column = 0 if is_several else 1
        headings = ["Animal", "Channel", "Pair", "MI", "Phase (deg)", "Seconds"]
        table = Table(*headings[first_column:], box=None, pad_edge=False)
        for animal, row in rows[:n_shown]:
            mi, phase_deg = row["mi"], row["preferred_phase_deg"]
            values = ["no value", ""] if mi is None else [f"{mi:.6f}", f"{phase_deg:.1f}"]
            names = map(printable, [animal, row["channel"], row["pair"]][first_column:])
            table.add_row(*map(Text, [*names, *values, f"{row['seconds']:.0f}"]))
        Console().print(table)
    if len(rows) > n_shown:
        echo(f"... and {len(rows) - n_shown} more in summary.json")
    for run in runs:
        animal = f"{Path(run.path).name}: " if is_several else ""
        for sentence in run.stimulation:
            echo(printable(animal + sentence))
    if dropped := sum(run.dropped for run in runs):
        say(f"Warning: {dropped} lines or blocks of signal could not be written to the disk.")
    for run in runs:
        if Path(run.path, FINAL_SUMMARY).exists():
            say(
                f"Warning: summary.json is open in another program, so the final one is {FINAL_SUMMARY}. "
                "Close it, and the next command that opens this run puts the final one in its place."
            )
        echo(f"Run folder: {run.path}")
