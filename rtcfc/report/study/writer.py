"""Turns a study's table into compare.html and its tables."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from rtcfc.config import Config
from rtcfc.report.figure_files import style
from rtcfc.report.pages import Page
from rtcfc.report.study.contrasts import Contrast, Effect, effects
from rtcfc.report.study.findings import run_warnings, study_warnings
from rtcfc.report.study.measuring import Measures
from rtcfc.report.study.page import fill
from rtcfc.report.study.planning import Options, plan_study
from rtcfc.report.study.pooling import Study
from rtcfc.report.study.running import do_tasks
from rtcfc.report.study.table import Entry, read_study, refusal
from rtcfc_streams import InputError

PAGE_NAME = "compare.html"


@dataclass(frozen=True)
class Outcome:
    page: Path
    study: Study
    effects: dict[Contrast, Effect]
    n_failed: int


def compare_study(
    table: Path,
    out: Path,
    config: Config,
    options: Options | None = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[float, int], None] = lambda done, total: None,
    say: Callable[[str], None] = lambda message: None,
) -> Outcome:
    """`config` is for the rows that name recordings. An unreadable file is left out, with a warning."""
    if (out.exists() and not out.is_dir()) or (out / "run.json").exists():
        raise InputError(f"{out} is a file or a run. Give --out a folder for the study's results.")
    options = options or Options()
    entries, problems, unused = read_study(table)
    planned, more_problems, failures = plan_study(entries, config, out.resolve(), options)
    if problems or more_problems or not planned:
        raise refusal(table, [*problems, *more_problems, *((entry.line, why) for entry, why in failures)])
    if unused:
        say(f"Note: these columns are not used: {', '.join(unused)}.")
    warnings = [_left_out(*failure) for failure in failures]
    for warning in warnings:
        say(f"Warning: {warning}")
    n_said = len(warnings)

    (out / "runs").mkdir(parents=True, exist_ok=True)
    kept = [each.task.kept() for each in planned]
    tasks = [each.task for each, measures in zip(planned, kept, strict=True) if measures is None]
    others = " The others were kept." if len(tasks) < len(planned) else ""
    say(f"{len(tasks)} of {len(planned)} rows need work.{others}")
    fresh = iter(do_tasks(tasks, jobs, scheduler, lambda done: progress(done, len(tasks)), say))
    if tasks:
        progress(len(tasks), len(tasks))
    results = [(each, measures or next(fresh)) for each, measures in zip(planned, kept, strict=True)]
    warnings += [_left_out(each.entry, why) for each, why in results if isinstance(why, str)]
    n_failed = len(warnings)
    if not (runs := [(each, measures) for each, measures in results if isinstance(measures, Measures)]):
        raise InputError("\n  ".join(["No row could be analysed.", *warnings]))

    conditions, groups = (
        list(dict.fromkeys(getattr(each, name) for each in entries)) for name in ("condition", "group")
    )
    study = Study(runs, conditions, groups)
    found = effects(study)
    warnings += study_warnings(study, found)
    for warning in warnings[n_said:] + run_warnings(study):
        say(f"Warning: {warning}")
    with tempfile.TemporaryDirectory(prefix=".compare-", dir=out) as folder, style():
        page = Page(Path(folder), f"Comparison: {table.stem}")
        fill(page, study, found, warnings, options.align)
        return Outcome(page.publish(out, PAGE_NAME), study, found, n_failed)


def _left_out(entry: Entry, why: str) -> str:
    return f"Line {entry.line}, {entry.written_path}, is left out. {why}"
