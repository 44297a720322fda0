"""Finds the runs in a folder, such as the one that a monitor of several animals wrote."""

import os
from pathlib import Path

from rtcfc.run_folder.reader import Run

MAX_DEPTH = 5
"""Enough for PROJECT/runs/RIG-TIME/DAY/ANIMAL, and it keeps a search of a whole drive short."""


def find_runs(folder: Path) -> list[Path]:
    """The folder itself if it is a run, or else the runs below it, ordered by their paths."""
    runs = []
    for parent, folder_names, file_names in os.walk(folder):
        path = Path(parent)
        folder_names[:] = [name for name in folder_names if not name.startswith(".")]
        if "run.json" in file_names:
            runs.append(path)
            folder_names.clear()
        elif len(path.relative_to(folder).parts) >= MAX_DEPTH:
            folder_names.clear()
    return sorted(runs)


def name_within(run_path: Path, folder: Path) -> str:
    """A name that tells a run from the others in `folder`, and can be part of a file's name."""
    if folder not in run_path.parents:
        return run_path.resolve().name
    return "-".join(run_path.relative_to(folder).parts)


def began_together(runs: list[Run]) -> bool:
    """Whether the runs share one time axis, as the animals of one monitor or of one recording do."""
    first, *others = runs
    for other in others:
        if other.description["source"].get("file") != first.description["source"].get("file"):
            return False
        if first.began_at and other.began_at and abs(other.began_at - first.began_at).total_seconds() > 1:
            return False
    return True
