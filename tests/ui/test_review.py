import json
import shutil
import signal

import numpy as np
import pytest
from typer.testing import CliRunner

from rtcfc import load_model, open_run
from rtcfc.cli import app
from rtcfc.events import Fault
from rtcfc.palette import OUTCOME_COLOURS, STATE_COLOURS
from rtcfc.report.example_traces import save_stretch
from rtcfc.scoring.chosen import Scoring, chosen_scoring, live_scoring, save_scoring
from rtcfc.scoring.doubts import REASONS, doubts
from rtcfc.scoring.editing import Editor
from rtcfc_streams import InputError
from tests.ui.pictures import has_colour
from tools.kit.support import read_csv, wait_for

RULE = 'mask_artefacts = false\n[[rules]]\nname = "tick"\nchannel = "CA1"\nphase_deg = 180\n'
LIVE = np.repeat(["active_wake", "nrem", "rem", "nrem"], [20, 30, 20, 20])


def rtcfc(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def lfp(times_s):
    """7 Hz, and from 45 s on 25 Hz."""
    return 100 * np.sin(2 * np.pi * np.where(times_s < 45, 7, 25) * times_s)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """90 s at 2 kHz that lack 30 s to 33 s. The classifier was unsure from 60 s to 66 s."""
    folder, times_s = tmp_path_factory.mktemp("review"), np.r_[:60_000, 66_000:180_001] / 2000
    noise = np.random.default_rng(0).normal(0, 3, (2, len(times_s)))
    np.savez(folder / "a.npz", t=times_s, CA1=500 + lfp(times_s) + noise[0], EMG=noise[1])
    (folder / "rule.toml").write_text(RULE)
    rtcfc("analyze", folder / "a.npz", "--config", folder / "rule.toml", "--out", folder / "run")
    rows = {round(float(row["time_s"])): row for row in read_csv(folder / "run/states.csv")}
    lines = [",".join(rows[10])]
    for second, state in enumerate(LIVE, start=1):
        changes = {"time_s": second, "state": state, "confidence": 0.5 if 60 < second <= 66 else 1}
        lines.append(",".join(map(str, (rows.get(second, rows[10]) | changes).values())))
    (folder / "run/states.csv").write_text("\n".join(lines) + "\n")
    return folder / "run"


@pytest.fixture
def run(original, tmp_path):
    return open_run(shutil.copytree(original, tmp_path / "run"))


class Reviewer:
    def __init__(self, qt, run):
        from rtcfc.ui.window.review.logs import RunLogs
        from rtcfc.ui.window.review.window import ReviewWindow

        self._qt, night = qt, RunLogs(run)
        self.window = ReviewWindow(night, Editor(run, night.live), 4, save_stretch)
        self.session = self.window.session
        self.window.resize(1366, 728)
        self.window.show()
        self.window.activateWindow()
        self.settle()

    def settle(self):
        def is_drawn():
            self.window.draw()
            self._qt.processEvents()
            return self.session.is_loaded

        for _ in range(2):
            wait_for(is_drawn)

    def press(self, keys):
        from PySide6.QtGui import QKeySequence
        from PySide6.QtTest import QTest

        for key in keys.split():
            QTest.keySequence(self.window, QKeySequence(key))
        self.settle()

    def click(self, time_s, modifier="NoModifier"):
        from PySide6.QtCore import QPointF, Qt
        from PySide6.QtTest import QTest

        panel = self.window.overview
        place = panel.canvas.mapFromScene(panel.mi_timeline.plot.vb.mapViewToScene(QPointF(time_s, 1e-9)))
        QTest.mouseClick(
            panel.canvas.viewport(), Qt.MouseButton.LeftButton, Qt.KeyboardModifier[modifier], place
        )
        self.settle()

    def shows(self, colour):
        image = self.window.overview.grab().toImage()
        pixels = np.frombuffer(image.bits(), np.uint8).reshape(image.height(), -1, 4)[40:, :, 2::-1]
        return has_colour(pixels / 255, colour).sum() > 100


@pytest.fixture
def review(qt, monkeypatch):
    opened, errors = [], []
    monkeypatch.setattr("sys.excepthook", lambda *exception: errors.append(exception[1]))
    yield lambda run: opened.append(Reviewer(qt, run)) or opened[-1]
    for reviewer in opened:
        reviewer.window.close()
        reviewer.window.deleteLater()
    if errors:
        raise errors[0]


def edits(run):
    return [row[:3] for row in chosen_scoring(run).rows() if row[3] == "edited"]


def test_every_key_press_is_on_the_disk_at_once(review, run):
    reviewer = review(run)
    reviewer.press("Right R")
    assert edits(run) == [(4, 8, "rem")]
    reviewer.press("Shift+Right Shift+Right 3")
    assert edits(run) == [(4, 8, "rem"), (8, 20, "nrem")]
    reviewer.press("Ctrl+Z")
    assert (edits(run), reviewer.session.selected_s) == ([(4, 8, "rem")], (8, 20))
    reviewer.press("Ctrl+Y Ctrl+Z Ctrl+Z Ctrl+Z")
    assert chosen_scoring(run).states.tolist() == live_scoring(run).states.tolist() == LIVE.tolist()


def test_the_traces_on_screen_are_saved_as_a_figure(review, run):
    reviewer = review(run)
    reviewer.session.traces.show(28, 36)
    reviewer.press("F")
    pdf, png, svg = sorted((run.path / "figures").iterdir())
    assert (pdf.name, png.suffix) == ("stretch_28_0_to_36_0_s_ca1.pdf", ".png")
    assert all(f">{words}<" in svg.read_text("utf-8") for words in ("CA1", "Raw", "6–12 Hz", "From 28.0 s"))
    assert pdf.name in reviewer.window.hint.text()


def test_a_marker_is_added_at_the_click_and_taken_back(review, run, monkeypatch):
    monkeypatch.setattr("PySide6.QtWidgets.QInputDialog.getText", lambda *_: ("ketamine", True))
    reviewer = review(run)
    reviewer.click(42)
    reviewer.press("M")
    (marker,) = run.added_events()
    assert (marker["time_s"], marker["text"]) == (pytest.approx(42, abs=0.2), "ketamine")
    assert list(reviewer.session.markers) == [(marker["time_s"], "ketamine")]
    reviewer.press("Shift+M")
    assert not run.added_events()
    assert not reviewer.session.markers


def test_a_folder_of_runs_is_reviewed_in_one_window(qt, run, tmp_path):
    from PySide6.QtCore import QTimer
    from PySide6.QtTest import QTest

    other = open_run(shutil.copytree(run.path, tmp_path / "second"))
    (tmp_path / "a damaged one").mkdir()
    (tmp_path / "a damaged one" / "run.json").write_text("{")

    def score_the_next_run():
        (browser,) = (each for each in qt.topLevelWidgets() if type(each).__name__ == "RunBrowser")
        browser.next.click()
        browser.activateWindow()
        qt.processEvents()
        QTest.keyClick(browser, "r")
        browser.deleteLater()
        qt.exit()

    QTimer.singleShot(0, score_the_next_run)
    interrupt_handler = signal.getsignal(signal.SIGINT)
    assert "edited by hand" in rtcfc("review", tmp_path)
    signal.signal(signal.SIGINT, interrupt_handler)
    assert (edits(run), edits(other)) == ([], [(0, 4, "rem")])


def test_the_mouse_selects_and_the_traces_follow(review, run):
    reviewer = review(run)
    reviewer.click(21)
    reviewer.click(34, "ShiftModifier")
    assert reviewer.session.selected_s == (20, 36)
    assert "CA1 is missing samples" in reviewer.window.selected.text()
    trace = reviewer.window.traces.traces[0]
    times_s, heights = trace.curve.getData()
    times_s, values = times_s + trace.curve.pos().x(), 2 * heights * trace.limit.value
    is_whole = (abs(times_s - 31.5) > 1.6) & (abs(times_s - 34) < 9.9)
    np.testing.assert_allclose(values[is_whole], lfp(times_s[is_whole]), atol=15)
    assert np.isnan(values[abs(times_s - 31.5) < 1.5]).all()


def test_the_panels_show_what_was_logged(review, run):
    reviewer = review(run)
    session, overview = reviewer.session, reviewer.window.overview
    logged = {
        float(row["time_s"]): row["mi"]
        for row in read_csv(run.path / "coupling.csv")
        if row["pair"] == "theta_gamma"
    }
    drawn = dict(zip(*overview.curves["theta_gamma"].getData(), strict=True))
    assert [drawn[20], drawn[80]] == pytest.approx([float(logged[20]), float(logged[80])], rel=1e-5)
    peaks_hz = session.spectra.edges_hz[
        session.spectra.history(0).between(0, 90).values[[40, 50]].argmax(axis=1)
    ]
    assert peaks_hz == pytest.approx([7, 25], rel=0.08)
    assert reviewer.shows(STATE_COLOURS["rem"])
    assert reviewer.shows(OUTCOME_COLOURS["dry_run"])
    reviewer.press("+ + B Up")
    assert session.history.span_s == pytest.approx(22.5, abs=0.3)
    assert len(reviewer.window.traces.traces) == 5


@pytest.mark.parametrize("has_table", [True, False])
def test_trust_is_read_from_its_table_or_else_from_the_events(run, has_table):
    from rtcfc.ui.window.review.logs import RunLogs

    (run.path / "trust.csv").write_text("time_s,channel,verdict,reason\n10.5,CA1,flat,\n13,CA1,trusted,\n")
    (run.path / "events.jsonl").write_text(
        '{"type": "alert", "time_s": 10.5, "kind": "bad_channel", "channels": ["CA1"], "cause": "flat"}\n'
        '{"type": "channel_recovered", "time_s": 13, "channels": ["CA1"]}\n'
        * (not has_table)
        + '{"type": "gap", "time_s": 30, "duration_s": 2}\n'
    )
    if not has_table:
        (run.path / "trust.csv").unlink()
    faults = RunLogs(run).faults("CA1")
    assert {at: Fault(faults[at]).cause for at in np.flatnonzero(faults)} == {
        **dict.fromkeys([10, 11, 12], "flat"),
        **dict.fromkeys([30, 31], "missing"),
    }


def test_a_doubt_is_found_and_settled(review, run):
    reviewer = review(run)
    reviewer.press("D")
    assert reviewer.session.selected_s == (60, 66)
    assert "unsure" in reviewer.window.selected.text()
    reviewer.press("Return D")
    assert edits(run) == [(60, 66, "rem")]
    assert "No doubtful stretch is left" in reviewer.window.hint.text()


def test_a_run_with_no_signal_shows_its_features(review, run):
    run.description["source"].pop("file")
    reviewer = review(run)
    assert not reviewer.window.traces.isVisible()
    assert len(reviewer.window.overview.feature_curves) == 4
    reviewer.press("Q")
    assert edits(run) == [(0, 4, "quiet_wake")]


def test_an_edit_that_cannot_be_saved_is_not_shown_as_made(review, run, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    reviewer = review(run)
    monkeypatch.setattr("pathlib.Path.replace", refuse)
    reviewer.press("R")
    assert "was not made" in reviewer.window.hint.text()
    assert (reviewer.session.editor.scoring.edited_s, reviewer.session.selected_s) == (0, (0, 4))


def test_an_edit_goes_on_top_of_what_another_program_wrote(run):
    editor = Editor(run, live_scoring(run))
    save_scoring(run.path, Scoring.of(["nrem"] * 90, "hindsight"))
    editor.rescore(10, 30, "wake")
    assert list(chosen_scoring(run).rows()) == [
        (0, 10, "nrem", "hindsight"),
        (10, 30, "active_wake", "edited"),
        (30, 90, "nrem", "hindsight"),
    ]


def test_a_run_that_goes_on_after_an_edit_keeps_its_live_states(run):
    Editor(run, Scoring.of(LIVE[:40], "live")).rescore(0, 4, "nrem")
    assert chosen_scoring(run).states[4:].tolist() == LIVE[4:].tolist()


def test_each_reason_for_doubt():
    live = np.repeat(["nrem", "rem", "nrem", "quiet_wake", "rem", "unknown"], [40, 6, 14, 10, 20, 10])
    states = np.r_[["quiet_wake"] * 20, live[20:]]
    found = doubts(Scoring.of(states, "hindsight"), Scoring.of(live, "live"), np.ones(100))
    assert [REASONS[each] for each in found[[10, 30, 43, 80, 95]]] == [
        "the live scoring said otherwise",
        "",
        "this REM is very short",
        "this REM follows waking",
        "it has no state",
    ]


def test_calibrate_learns_from_the_edits(run, tmp_path):
    Editor(run, live_scoring(run)).rescore(20, 50, "rem")
    assert "30 s edited by hand" in rtcfc("calibrate", run.path, "--out", tmp_path / "model.json")
    assert load_model(tmp_path / "model.json").states["rem"].seconds == pytest.approx(50, abs=4)


def test_with_no_display_it_says_so(run, monkeypatch):
    monkeypatch.delenv("QT_QPA_PLATFORM")
    monkeypatch.setattr("rtcfc.ui.has_display", lambda: False)
    with pytest.raises(InputError, match="no display"):
        rtcfc("review", run.path)


def test_a_blind_run_shows_shams_as_sent_and_the_mi_and_triggers_can_be_hidden(review, run):
    description = json.loads((run.path / "run.json").read_text("utf-8"))
    description["config"]["blind"] = True
    (run.path / "run.json").write_text(json.dumps(description), "utf-8")
    (run.path / "triggers.csv").write_text("id,rule,time_s,outcome\n1,r,2,sent\n2,r,3,sham\n")
    reviewer = review(open_run(run.path))
    overview = reviewer.window.overview
    assert list(overview.triggers) == ["sent"]
    assert [each.outcome for each in reviewer.session.triggers] == ["sent", "sent"]
    assert all(curve.isVisible() for curve in overview.curves.values())
    reviewer.press("I G")
    assert not overview.triggers
    assert not reviewer.session.triggers
    assert not any(curve.isVisible() for curve in overview.curves.values())
