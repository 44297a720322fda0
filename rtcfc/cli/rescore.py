"""`rtcfc rescore`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, echo

from rtcfc.cli import options, states

if TYPE_CHECKING:
    from rtcfc.run_folder import Run
    from rtcfc.scoring.chosen import Scoring


def rescore(
    run_folder: options.RunOrRuns,
    labels: Annotated[
        Path | None, Option("--labels", metavar="FILE", help="Take the lab's own scoring.")
    ] = None,
    epoch_s: states.Epoch = None,
    codes: states.Codes = None,
    discard_edits: Annotated[
        bool, Option("--discard-edits", help="Also replace the seconds that were edited by hand.")
    ] = False,
    without_coupling: Annotated[
        bool, Option("--without-coupling", help="Keep the MI out of the scoring, even if the run used it.")
    ] = False,
) -> None:
    """Score a run again with hindsight, into RUN/hypnogram.csv. What happened live is kept."""
    from rtcfc.cli.each_run import do_each, runs_in
    from rtcfc_streams import InputError

    runs = runs_in(run_folder)
    if labels and len(runs) > 1:
        raise InputError(f"--labels holds the scoring of one run. Give that run, such as {runs[0]}.")
    if not labels and (epoch_s or codes):
        raise InputError("--epoch and --codes describe a file of labels. Give --labels, or leave them out.")
    do_each(runs, lambda path: _rescore_run(path, labels, epoch_s, codes, discard_edits, without_coupling))


def _rescore_run(
    path: Path,
    labels: Path | None,
    epoch_s: float | None,
    codes: str | None,
    discard_edits: bool,
    without_coupling: bool,
) -> None:
    from rtcfc.run_folder import open_run
    from rtcfc.scoring.chosen import Scoring, live_scoring
    from rtcfc.scoring.hindsight import rescore_run
    from rtcfc_streams import InputError

    run = open_run(path)
    live = live_scoring(run)
    if not len(live.states):
        raise InputError(f"{run.path} has no states to score again. Give a run that had some signal.")
    if labels:
        scoring = _from_labels(labels, run, live, epoch_s, codes)
    elif without_coupling:
        scoring = Scoring.of(rescore_run(run, use_coupling=False), "hindsight_no_mi")
    else:
        scoring = Scoring.of(rescore_run(run), "hindsight")
    _store(run, scoring, live, discard_edits)


def _from_labels(
    path: Path, run: "Run", live: "Scoring", epoch_s: float | None, codes: str | None
) -> "Scoring":
    from rtcfc.cli.common import say
    from rtcfc.scoring.chosen import scoring_from
    from rtcfc_streams import InputError

    hypnogram = states.read_labels(path, len(live.states), epoch_s, codes, states.recorded_at(run))
    scoring = scoring_from(hypnogram, live, "labels")
    if (scoring.states == "unknown").all():
        raise InputError(
            f"{path} scores none of the run's seconds. Check that its times are seconds from the first "
            "sample, and that it belongs to this recording."
        )
    if "wake" in hypnogram.states:
        say("Note: The labels do not tell active from quiet waking, so that split is the live scoring's.")
    return scoring


def _store(run: "Run", scoring: "Scoring", live: "Scoring", discard_edits: bool) -> None:
    from rtcfc.cli.common import say
    from rtcfc.events import STATES
    from rtcfc.scoring.chosen import HYPNOGRAM_FILE, chosen_scoring, keep_copy, save_scoring

    path = run.path / HYPNOGRAM_FILE
    if path.exists():
        earlier = chosen_scoring(run, live)
        if earlier.edited_s and not discard_edits:
            scoring = scoring.with_edits_of(earlier)
            say(f"The {earlier.edited_s:,} s edited by hand are kept. --discard-edits replaces them.")
        if list(earlier.rows()) != list(scoring.rows()):
            # A state that was changed in a spreadsheet is an edit too, though its origin does not say so.
            say(f"The file held {earlier.description}. That is kept as {keep_copy(run.path)}.")
    save_scoring(run.path, scoring)
    echo(f"{'Minutes':<12}{'live':>8}{'now':>8}")
    for state in STATES:
        echo(
            f"{state:<12}" + "".join(f"{(each.states == state).sum() / 60:8.1f}" for each in (live, scoring))
        )
    say(f"{path} holds {scoring.description}. Reports and exports now follow it.")
