"""Exports a run to the format that the file's name asks for."""

import importlib.util
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rtcfc.export.contents import Progress, RunContents
from rtcfc.export.details import QUESTIONS, Details, parse_detail
from rtcfc.export.edf import write_edf
from rtcfc.run_folder import open_run
from rtcfc_streams import InputError
from rtcfc_streams.clock_text import has_date


def export_run(
    run_folder: Path,
    path: Path,
    given: Mapping[str, str | None],
    *,
    ask: Callable[[str], str] | None = None,
    progress: Progress = lambda share: None,
) -> list[str]:
    """Return notes for the user. `given` is keyed like `QUESTIONS`, and `ask` is for what it lacks."""
    is_nwb = path.suffix.lower() == ".nwb"
    if not is_nwb and path.suffix.lower() != ".edf":
        raise InputError(f"The format of {path.name} is not known. End the name with .nwb or .edf.")
    if path.exists():
        raise InputError(f"{path} already exists, and rtcfc does not overwrite it. Give --to another name.")
    if is_nwb and not importlib.util.find_spec("pynwb"):
        raise InputError("NWB needs pynwb. Install it with: pip install pynwb")
    run = open_run(run_folder)
    contents = RunContents(run)
    known: dict[str, Any] = {"animal": run.config.animal, "start": run.began_at}
    if is_nwb and run.began_at and not has_date(run.began_at):
        del known["start"]  # EDF can state a time of day alone, but NWB cannot.
    known |= {option: parse_detail(option, typed) for option, typed in given.items() if typed is not None}
    if missing := [option for option in QUESTIONS if is_nwb and not known.get(option)]:
        if ask is None:
            lines = "".join(f"\n  --{option:8} {QUESTIONS[option]}" for option in missing)
            raise InputError(f"NWB needs details that the run does not have. Add these options:{lines}")
        known |= {option: _asked(option, ask) for option in missing}

    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        if is_nwb:
            from rtcfc.export.nwb import write_nwb

            write_nwb(draft, contents, Details(**known), progress)
        else:
            write_edf(draft, contents, Details(**known), progress)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return contents.notes


def _asked(option: str, ask: Callable[[str], str]) -> object:
    question = QUESTIONS[option]
    while True:
        try:
            return parse_detail(option, ask(question))
        except InputError:
            question = f"That was not understood. {QUESTIONS[option]}"
