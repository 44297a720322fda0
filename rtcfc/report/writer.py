"""Turns a run into report.html, its figures and its tables."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path

from rtcfc.report import analyses, figure_files, sampling, scope
from rtcfc.report.agreement import agrees_with_logs
from rtcfc.report.clock import clock_of
from rtcfc.report.logs import Logs, read_logs
from rtcfc.report.measures.caveats import cut_short
from rtcfc.report.measures.periods import StandIns
from rtcfc.report.pages import Page
from rtcfc.report.sections import opening, quality
from rtcfc.report.signal import RunSignal
from rtcfc.report.subject import Subject
from rtcfc.report.survey import Survey
from rtcfc.run_folder import Run, open_run
from rtcfc.run_folder.recorder import SIGNAL_FOLDER
from rtcfc_streams import InputError

PAGE_NAME = "report.html"
SECTIONS = (
    *("opening", "overview", "stimulation", "stimulus_effects", "sleep"),
    *("state_coupling", "rem_ratio", "comodulograms", "spectra", "traces"),
    *("conditions", "condition_ratios", "condition_power", "events", "covariate"),
    *("rhythm", "oscillation", "fast_rhythms", "sites", "depth"),
    *("quality", "methods"),
)
"""The modules of `sections`, in the order of the page."""
_NO_SIGNAL_ARRIVED = "This run holds less than a second of signal, so there is nothing to analyse."
_LOGS_ONLY = "The report shows only what the logs hold."

Progress = Callable[[str, float, float], None]
"""Is told the stage, how much of it is done, and how much there is."""


def write_report(
    run_folder: str | PathLike[str],
    *,
    channels: Sequence[str] | None = None,
    covariate: str | None = None,
    condition: str | None = None,
    grid: str | None = None,
    lights_on: str | None = None,
    lights_off: str | None = None,
    start: str | None = None,
    stand_ins: StandIns | None = None,
    progress: Progress = lambda stage, done, total: None,
    warn: Callable[[str], None] = lambda message: None,
) -> Path:
    """Write the report into the run folder, and return its path. The options are those of `rtcfc report`."""
    run = open_run(run_folder)
    clock = clock_of(run, start, lights_on, lights_off)
    logs = read_logs(run)
    stand_ins = stand_ins or StandIns()
    subject, problem = None, _NO_SIGNAL_ARRIVED
    if run.layout and logs.duration_s:
        signal, problem = open_signal(run, logs)
        logs = _with_stand_ins(logs, stand_ins, signal)
        covariate = covariate or stand_ins.speed_channel
        chosen = scope.choose_scope(run.layout, logs, channels, covariate, condition, grid)
        survey, problem = _survey(run, logs, chosen, signal, progress) if signal else (None, problem)
        subject = Subject(run, logs, chosen, survey, clock, stand_ins)
        problem = problem and f"{problem} {_LOGS_ONLY}"

    with tempfile.TemporaryDirectory(prefix=".report-", dir=run.path) as scratch, figure_files.style():
        # Templates take the numbers that they state from the modules that use them.
        shared = {"subject": subject, "analyses": analyses, "limits": scope, "sampling": sampling}
        page = Page(Path(scratch), opening.title(run), **shared)
        page.facts |= opening.origin(run)
        for warning in filter(None, [cut_short(run, logs.duration_s), problem]):
            page.warnings.append(warning)
            warn(warning)
        if subject is None:
            quality.add_messages(page, run)
        else:
            for index, section in enumerate(SECTIONS):
                progress("Drawing", index, len(SECTIONS))
                import_module(f"rtcfc.report.sections.{section}").add(page, subject)
            progress("Drawing", len(SECTIONS), len(SECTIONS))
        return page.publish(run.path, PAGE_NAME)


def open_signal(run: Run, logs: Logs) -> tuple[RunSignal | None, str]:
    """The run's signal, or else why there is none."""
    try:
        recording = run.recording()
    except InputError as error:
        return None, f"The run's signal cannot be read: {error}"
    if recording is None or run.layout is None:
        return None, _why_no_signal(run)
    return RunSignal(recording, run, logs), ""


def _with_stand_ins(logs: Logs, stand_ins: StandIns, signal: RunSignal | None) -> Logs:
    seconds = {
        name: labelling.labels == label
        for labelling in stand_ins.labellings(logs, signal)
        for label, name in enumerate(labelling.names)
    }
    return replace(logs, stand_ins=seconds)


def _survey(
    run: Run, logs: Logs, chosen: scope.Scope, signal: RunSignal, progress: Progress
) -> tuple[Survey | None, str]:
    """The analyses of the signal, or else why there are none."""
    try:
        survey = Survey(signal, chosen, logs, run.config.seed)
        for done_s in survey.read():
            progress("Analyzing", min(done_s, logs.duration_s), logs.duration_s)
    except InputError as error:
        return None, f"The run's signal cannot be read: {error}"
    if not (run.path / SIGNAL_FOLDER).is_dir() and not agrees_with_logs(run, chosen, survey):
        return None, _why_no_signal(run)
    progress("Analyzing", logs.duration_s, logs.duration_s)
    return survey, ""


def _why_no_signal(run: Run) -> str:
    if isinstance(file := run.description["source"].get("file"), str):
        return f"The signal is missing: {file} has gone or changed. Put it back, or beside the run folder."
    return (
        "The signal was not saved. Next time add --record to `rtcfc monitor`; for this night, run "
        "`rtcfc analyze` on the rig's own file and report on that."
    )
