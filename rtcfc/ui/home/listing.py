"""Sums up each run of a folder in one row, and keeps the names that the user gives it. No Qt."""

import contextlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from rtcfc.run_folder import Run, open_run
from rtcfc.run_folder.files import replace_json
from rtcfc.run_folder.finding import find_runs
from rtcfc.scoring.chosen import HYPNOGRAM_FILE
from rtcfc_streams import InputError

LABELS_FILE = "labels.json"
LABEL_NAMES = ("animal", "condition", "group")
REPORT_FILE = "report.html"

Warnings = Callable[[Run], list[str]]
"""Gives the warnings of a run, as a report would state them."""


@dataclass
class RunRow:
    path: Path
    labels: dict[str, str] = field(default_factory=lambda: dict.fromkeys(LABEL_NAMES, ""))
    """What a study calls this run, by `LABEL_NAMES`."""
    began_at: datetime | None = None
    duration_s: float = 0.0
    warnings: list[str] = field(default_factory=list)

    @property
    def work_done(self) -> str:
        names = {HYPNOGRAM_FILE: "rescored", REPORT_FILE: "reported"}
        return ", ".join(word for name, word in names.items() if (self.path / name).exists())

    def set_label(self, name: str, text: str) -> None:
        """Keep a label in the run's folder. Raises OSError if that cannot be written."""
        self.labels[name] = text
        replace_json(self.path / LABELS_FILE, self.labels)


class RunLister:
    """Lists a folder. It reads the events of a run again only if they have grown."""

    def __init__(self, folder: Path, warnings_of: Warnings) -> None:
        self._folder, self._warnings_of = folder, warnings_of
        self._warnings: dict[tuple[Path, int, bool], list[str]] = {}

    def rows(self) -> list[RunRow]:
        return [self._row(path) for path in find_runs(self._folder)]

    def _row(self, path: Path) -> RunRow:
        row = RunRow(path)
        try:
            run = open_run(path)
            row.labels["animal"] = run.config.animal or ""
            row.began_at, row.duration_s = run.began_at, run.duration_s
            state = path, (path / "events.jsonl").stat().st_size, run.is_unfinished
            if state not in self._warnings:
                self._warnings[state] = self._warnings_of(run)
            row.warnings = self._warnings[state]
        except (InputError, OSError) as error:
            row.warnings = [str(error)]
        with contextlib.suppress(OSError, ValueError, AttributeError):
            stored = json.loads((path / LABELS_FILE).read_text(encoding="utf-8"))
            row.labels |= {name: str(stored[name]) for name in LABEL_NAMES if stored.get(name)}
        return row
