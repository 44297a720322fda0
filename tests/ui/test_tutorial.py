"""Follows the tutorial with real clicks, from an empty folder to a study's figure and a stimulus's effect.

With PICTURES=docs/images, it also takes the manual's pictures of `rtcfc gui`.
"""

import contextlib
import re
import shlex
import signal

import pytest

from tests.ui.clicking import PATIENCE_S, User
from tools.kit.support import ROOT, read_csv, running_rtcfc, wait_for

PAGE = (ROOT / "docs" / "tutorial.md").read_text("utf-8")


def record_a_bout_of_rem(user, runs, *clicks):
    """Start the monitor, make these clicks in its window, and end the run. Returns its folder."""
    before = set(runs.glob("*"))
    user.click("Start", *clicks)
    (run,) = wait_for(lambda: set(runs.glob("*")) - before, PATIENCE_S)
    # A busy computer may miss the first bout with its clicks.
    begun_s = len(read_csv(run / "states.csv"))
    wait_for(lambda: sum(row["state"] == "rem" for row in read_csv(run / "states.csv")[begun_s:]) > 40, 200)
    user.click("End the run…", "End the run")
    user.sees("The run has ended")
    return run


@contextlib.contextmanager
def ending_with_ctrl_c(gui):
    """That ends its monitor too, which would outlive a window that was killed."""
    try:
        yield
    finally:
        gui.send_signal(signal.SIGINT)
        gui.wait(PATIENCE_S)


def do(user, button):
    user.click(button)
    user.sees("Done.")


def measure_the_effect(user, runs):
    """Until the trough has an estimate. A finding takes minutes more, and `test_estimate` checks those."""
    before = set(runs.glob("*"))
    user.click("Set up and start", "Preset", "Peak against trough", "Start", "Arm", "Effect")
    (run,) = set(runs.glob("*")) - before
    user.sees("of each stimulated cycle")
    wait_for(lambda: any(row["ratio"] for row in trough_rows(run)), 200)
    user.sees("at the trough")
    user.click("End the run…", "End the run")
    user.sees("The run has ended")
    return run


def trough_rows(run):
    return [row for row in read_csv(run / "stimulation.csv") if row["arm"] == "trough"]


@pytest.mark.slow
@pytest.mark.timeout(800)
def test_the_tutorial_leads_from_an_empty_folder_to_a_study(tmp_path, display):
    user = User(tmp_path, display)
    _, *arguments = shlex.split(re.search(r"^rtcfc gui.*", PAGE, re.MULTILINE)[0])
    practice = user.folder / "practice"
    with running_rtcfc(*arguments, **user.here) as gui, ending_with_ctrl_c(gui):
        user.sees("EMG: ")
        user.click("Animal 1")
        user.type("m01")
        user.click("Preset", "REM deprivation")
        user.sees("EMG: ✓ Trusted")
        user.take_picture("setup")
        user.click("Change the values", "rule.every_s")
        user.type("2")
        user.sees("a trigger is sent every 2 s")
        user.take_picture("form")
        baseline = record_a_bout_of_rem(user, practice / "runs")

        user.click("Set up and start", "Rehearse", "menu 1")
        n_rehearsed = int(re.search(r"(\d+) triggers", user.sees("Rule rem-deprivation"))[1])
        user.click("Close")
        deprived = record_a_bout_of_rem(user, practice / "runs", "Arm")

        user.sees("2 of 2 runs ticked")
        do(user, "Rescore")
        user.click("Review")

        def has_edited():
            user.press_in("rtcfc review", "d", "q")
            return "edited" in (baseline / "hypnogram.csv").read_text()

        wait_for(has_edited, PATIENCE_S)
        user.click("Cancel")
        user.sees("Cancelled.")
        do(user, "Report")
        user.click("Export…")
        do(user, "Write the files")
        for cell, condition in ("CONDITION 2", "baseline"), ("CONDITION 1", "deprived"):
            user.click(cell)
            user.enter(condition)
        do(user, "Compare")
        user.take_picture("runs")
        stimulated = measure_the_effect(user, practice / "runs")

    first_steps = ["REM deprivation", "Change the values", "Start", "Rehearse", "Arm", "Rescore", "Compare"]
    for name in *first_steps, "Peak against trough", "Effect":
        assert name in user.clicked
        assert f"**{name}**" in PAGE
    dry_runs = read_csv(baseline / "triggers.csv")
    assert {row["outcome"] for row in dry_runs} == {"dry_run"}
    assert n_rehearsed == pytest.approx(len(dry_runs), abs=3)
    # On a busy computer the demo falls behind, and its triggers expire.
    assert {"sent", "expired"} & {row["outcome"] for row in read_csv(deprived / "triggers.csv")}
    assert "rem-deprivation" in (deprived / "report.html").read_text("utf-8")
    assert len(list(practice.glob("exports/*.edf"))) == 2
    results = practice / "studies" / "baseline-deprived-results"
    assert wait_for(lambda: user.opened) == [(results / "compare.html").as_uri()]
    assert {row["condition"] for row in read_csv(results / "tables/animals.csv")} == {"baseline", "deprived"}
    assert not any(row["p_value"] for row in read_csv(results / "tables/effects.csv"))
    assert list(results.glob("figures/*.png"))
    assert "not all scored in the same way" not in (results / "compare.html").read_text("utf-8")
    assert {"sent", "sham"} <= {row["outcome"] for row in read_csv(stimulated / "triggers.csv")}
