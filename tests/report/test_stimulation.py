"""The report on stimulation: from the armed loop on real signal, and from logs whose truth is known."""

import contextlib
import json
import shutil

import numpy as np
import pytest

from rtcfc import Config, open_run
from rtcfc.run_folder.writer import RunWriter
from tests.report import runs
from tests.report.signals import lfp, times
from tools.kit.closed_loop import LEAD_MS, run_closed_loop
from tools.kit.reference import tort_microvolts
from tools.kit.support import read_csv

SECTIONS = "overview", "stimulation", "stimulus_effects", "methods"
ONE_PAIR = {"theta_hfo": {"enabled": False}}
SERIAL = {"port": "unused", "device": "arduino", "pulse_ms": 5}
REM_BOUTS_S = (10, 30), (40, 70), (80, 90), (100, 110)


def test_blocks_at_two_phases_give_the_estimate_and_the_averages(tmp_path, no_pictures):
    rule = {"name": "theta", "phase_deg": [0, 180], "lead_ms": LEAD_MS, "block_s": 1, "pulse_ms": 10}
    settings = {"rules": [rule], "triggers": {"blank_ms": 20}, "pairs": ONE_PAIR, "serial": SERIAL}
    events = run_closed_loop(tort_microvolts("lfpHG")[:35_000], 1000, **settings)
    with contextlib.closing(RunWriter(tmp_path, Config(**settings), {}, None, record=True)) as writer:
        writer.add(events)
    report = runs.report(tmp_path, *SECTIONS)

    logged, triggers = read_csv(tmp_path / "stimulation.csv"), read_csv(tmp_path / "triggers.csv")
    recording = open_run(tmp_path).recording()
    stored = recording.read(0, recording.n_samples)[:, 0]
    for arm, phase_deg in ("peak", 0), ("trough", 180):
        where = {"arm": arm, "measure": "mi:theta_gamma"}
        last = float([row for row in logged if where.items() <= row.items()][-1]["ratio"])
        assert report.value("stimulus_effect", "ratio", **where) == pytest.approx(last, rel=1e-3)
        assert report.column("effect_over_time", "ratio", **where)[-1] == pytest.approx(last, rel=1e-3)
        for outcome in "sent", "sham":
            own = [
                row
                for row in triggers
                if (row["outcome"], float(row["target_phase_deg"])) == (outcome, phase_deg)
            ]
            onsets = [round(1000 * float(row["time_s"])) for row in own]
            expected = np.mean(
                [stored[at - 1000 : at + 1000] for at in onsets if at + 1000 <= len(stored)], axis=0
            )
            found = report.column("stimulus_averages", "mean", arm=arm, outcome=outcome)
            assert found == pytest.approx(expected - expected.mean(), abs=0.1)
    assert {"Effect over time", "Effect against phase", "Around the stimuli"} <= report.figures.keys()
    assert "at the trough" in report.findings
    assert "say little of densely stimulated time" in report.findings
    assert "Nothing was delivered" not in report.text
    n_sent = sum(row["outcome"] == "sent" for row in triggers)
    assert report.value("triggers", "output_on_s", outcome="sent") == pytest.approx(0.01 * n_sent)
    assert report.column("triggers_over_time", "triggers", outcome="sent").sum() == n_sent
    for words in "single pulses of 10 ms", "adjacent blocks of 1 s", "took turns", "confidence sequences":
        assert words in report.methods


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    """The coupling is weak in the first bout of REM, and strong elsewhere."""
    folder = tmp_path_factory.mktemp("stimulation")
    source = runs.save(folder / "source", lfp(120, np.where(times(120) < 35, 0.3, 0.6)))
    run = runs.analyze(source, folder / "run", pairs=ONE_PAIR)
    shutil.rmtree(source)
    edges_s = [0, *np.ravel(REM_BOUTS_S), 120]
    rows = (f"{edges_s[at]},{edges_s[at + 1]},{('nrem', 'rem')[at % 2]},labels\n" for at in range(9))
    (run / "hypnogram.csv").write_text("start_s,end_s,state,origin\n" + "".join(rows))
    return run


@pytest.fixture
def report_of(analysed, tmp_path, no_pictures):
    def report_of(rule, triggers, **settings):
        """Each trigger is a time, an outcome, and the length of its hold if that was logged."""
        run = shutil.copytree(analysed, tmp_path / "run")
        description = json.loads((run / "run.json").read_text("utf-8"))
        description["config"] |= {"rules": [{"name": "r", **rule}], "serial": SERIAL, **settings}
        (run / "run.json").write_text(json.dumps(description), "utf-8")
        rows = (f"{id},r,{time_s},{outcome}\n" for id, (time_s, outcome, _) in enumerate(triggers))
        (run / "triggers.csv").write_text("id,rule,time_s,outcome\n" + "".join(rows))
        with (run / "events.jsonl").open("a", encoding="utf-8") as file:
            for id, (start_s, outcome, held_s) in enumerate(triggers):
                if held_s:
                    hold = {"type": "hold", "time_s": start_s + held_s, "id": id, "rule": "r"}
                    print(
                        json.dumps(hold | {"start_s": start_s, "duration_s": held_s, "outcome": outcome}),
                        file=file,
                    )
        return runs.report(run, *SECTIONS)

    return report_of


def test_a_hold_counts_for_its_whole_length(report_of):
    holds = [(14.5, "sent", 20), (42, "sham", 28), (82, "sham", 8)]
    report = report_of({"state": "rem", "hold": "steady", "sham_fraction": 0.5}, holds)
    expected = {
        "share_in_intended_state": 15.5 / 20,
        "share_of_state_covered": 15.5 / 70,
        "median_delay_s": 4.5,
        "output_on_s": 20,
    }
    found = {field: report.value("triggers", field, outcome="sent") for field in expected}
    assert found == pytest.approx(expected)
    assert np.isnan(report.value("triggers", "output_on_s", outcome="sham"))
    assert report.column("stimulated_bouts", "bouts").tolist() == [1, 2]
    assert report.column("stimulated_bouts", "mean_bout_s").tolist() == [20, 20]
    assert report.column("stimulated_bouts", "seconds") == pytest.approx([15, 36])
    real_mi, sham_mi = report.column("stimulated_bouts", "corrected_mi")
    assert real_mi / sham_mi == pytest.approx((0.3 / 0.6) ** 2, rel=0.3)


def test_a_hold_that_was_cut_off_lasts_to_the_end_of_the_run(report_of):
    report = report_of({"state": "rem", "hold": "pulsed", "period_ms": 50}, [(105, "sent", None)])
    assert report.value("triggers", "share_in_intended_state") == pytest.approx(5 / 15)
    assert report.value("triggers", "output_on_s") == pytest.approx(1.5)
    assert "a pulse of 5 ms every 50 ms" in report.methods


def test_a_bout_with_both_kinds_of_stimuli_belongs_to_neither(report_of):
    rule = {"state": "rem", "every_s": 5, "sham_fraction": 0.5, "sham_per": "bout"}
    triggers = [(12, "sent", 0), (45, "sent", 0), (60, "sham", 0), (85, "sham", 0)]
    assert report_of(rule, triggers).column("stimulated_bouts", "mean_bout_s").tolist() == [20, 10]


@pytest.mark.parametrize("triggers", [[], [(12, "expired", 0), (45, "expired", 0)]])
def test_a_night_with_nothing_delivered_says_so(report_of, triggers):
    report = report_of({"state": "rem", "every_s": 5}, triggers)
    assert "Nothing was delivered" in report.findings
    assert "in the intended state" not in report.findings


def test_the_methods_give_bursts_and_band_power_in_words(report_of):
    rule = {
        "burst_hz": [150, 250],
        "power_hz": [1, 4],
        "min_power_percentile": 70,
        "n_pulses": 3,
        "period_ms": 20,
    }
    methods = report_of(rule, [(12, "sent", 0)]).methods
    for words in "burst at 150–250 Hz", "1–4 Hz was above percentile 70", "trains of 3 pulses of 5 ms":
        assert words in methods
    assert "_" not in methods.partition("Stimulation")[2]


def test_the_methods_name_a_yoked_controls_leader(report_of):
    methods = report_of({}, [(12, "sent", 0)], yoked_to="m1").methods
    assert "whenever “r” gave m1 one" in methods
    assert "in any state" not in methods
