"""The schedule of real and sham blocks, its settings, and its rehearsal on a file."""

import json
from collections import Counter
from itertools import groupby

import numpy as np
import pytest
from typer.testing import CliRunner

from rtcfc import Config, open_run
from rtcfc.cli import app
from rtcfc.config.rules import RuleSettings
from rtcfc.engine.effect.schedule import BlockSchedule
from rtcfc.events import Trigger
from rtcfc.events.effect import StimulusEffect
from rtcfc.trigger.messages import Delivery
from rtcfc_streams import Gap
from tools.kit.harness import coupled, run_engine
from tools.kit.reference import tort_microvolts


def schedule_of(**rule):
    return BlockSchedule(RuleSettings(sham_per="block", **rule), 0, np.random.default_rng(1))


def steps(schedule, truths):
    blocks = []
    for index, is_true in enumerate(truths):
        schedule.step(index / 10, is_true=is_true)
        blocks.append(schedule.current)
    return blocks


def test_each_set_has_a_real_and_a_sham_block_in_a_row_for_each_phase_in_a_random_order():
    blocks = list(dict.fromkeys(steps(schedule_of(phase_deg=["peak", "trough"], block_s=1), [True] * 8000)))
    orders = Counter(tuple((b.phase_deg, b.is_sham) for b in blocks[at : at + 4]) for at in range(0, 800, 4))
    for a, b, c, d in orders:
        assert {a, b, c, d} == {(0, True), (0, False), (180, True), (180, False)}
        assert a[0] == b[0]
    assert len(orders) == 8
    assert min(orders.values()) > 12


def test_a_block_counts_only_the_time_in_which_the_rule_is_true_and_a_pause_follows_it():
    truths = [True] * 5 + [False] * 7 + [True] * 53
    blocks = steps(schedule_of(phase_deg=0, block_pause_s=1.5), truths)
    assert [len(list(run)) for _, run in groupby(blocks)] == [5, 7, 15, 15, 20, 3]
    assert blocks[0] is blocks[12]
    assert blocks[5] is blocks[27] is None


@pytest.mark.parametrize(
    ("deliveries", "objection"),
    [
        ([(0.5, True, "sent"), (0.1, False, "sham")], ""),
        ([(0.5, True, "sent"), (0.9, False, "sham")], "behind"),
        ([(0.5, True, "sent"), (0.9, True, "dry_run")], "Arm the rig"),
        ([(0.5, True, "sent"), (0.9, True, "expired")], "expire"),
        ([], "without a trigger"),
    ],
)
def test_a_block_counts_only_if_it_got_what_was_planned(deliveries, objection):
    schedule = schedule_of(phase_deg=180)
    (block,) = set(steps(schedule, [True] * 20))
    for time_s, is_as_planned, outcome in deliveries:
        trigger = Trigger(time_s, 1, "", "", time_s, 180.0, block.is_sham == is_as_planned)
        schedule.note(Delivery(trigger, outcome, time_s))
    found = block.objection(is_rehearsal=False)
    assert objection in found
    assert bool(found) == bool(objection)


@pytest.mark.parametrize(
    ("rule", "cure"),
    [
        ({"phase_deg": ["peak", 360]}, "listed twice"),
        ({"phase_deg": []}, "from 1 to 12"),
        ({"phase_deg": ["peak", "top"]}, "not a phase"),
        ({"phase_deg": [0, 180], "sham_per": "bout"}, 'sham_per = "block"'),
        ({"block_s": 5}, 'sham_per = "block"'),
        ({"sham_per": "block", "sham_fraction": 0.2}, "Leave sham_fraction out"),
        ({"sham_per": "block", "hold": True}, 'sham_per = "bout"'),
        ({"sham_per": "block", "every_s": 3}, "block_s to 6"),
    ],
)
def test_settings_that_cannot_work_are_refused_with_the_cure(rule, cure):
    with pytest.raises(ValueError, match=cure):
        Config(rules=[rule])


def test_analyze_rehearses_every_arm_and_writes_the_table(tmp_path):
    np.save(tmp_path / "rat.npy", tort_microvolts("lfpHFO")[:60_000])
    (tmp_path / "rig.toml").write_text('[[rules]]\nphase_deg = ["peak", "trough"]\nblock_s = 1\n')
    arguments = [tmp_path / "rat.npy", "--rate", 1000, "--config", tmp_path / "rig.toml"]
    done = CliRunner().invoke(app, ["analyze", *map(str, arguments), "--out", str(tmp_path / "run")])
    assert done.exit_code == 0, done.output

    run = open_run(tmp_path / "run")
    assert run.config.rules[0].phases == (0, 180)
    assert {row["target_phase_deg"] for row in run.rows("triggers")} == {0, 180}
    header = (run.path / "stimulation.csv").read_text().splitlines()[0]
    assert header == "time_s,rule,arm,channel,measure,ratio,low,high,n_blocks"
    last = {(row["arm"], row["measure"]): row for row in run.rows("stimulation")}
    for arm in "peak", "trough":
        row = last[arm, "fast_power:theta_hfo"]
        assert 0.7 < row["ratio"] < 1.4
        assert row["low"] is row["high"] is None
        assert 12 <= row["n_blocks"] <= 24
    effects = json.loads((run.path / "summary.json").read_text())["stimulation"]
    assert [effect["is_rehearsal"] for effect in effects] == [True, True]


def test_a_probe_with_faults_gives_the_same_estimates_however_it_is_cut():
    x = np.column_stack([coupled(20, 2000, seed=seed) for seed in range(18)])
    x[:, 0] = 0
    x[20_000:20_100, 1] = np.nan
    rule = {"channel": "ch4", "pair": "theta_hfo", "every_s": 0.2, "sham_per": "block", "block_s": 1}
    results = []
    for chunk_samples in 777, 20_000:
        events = run_engine(x, 2000, chunk_samples, gaps=[Gap(12_000, 500)], rules=[rule])
        results.append([event for event in events if isinstance(event, StimulusEffect)][-1])
    first, second = results
    assert (first.arm, first.ratios[0].channel, first.ratios[0].measure) == ("real", "ch4", "mi:theta_hfo")
    assert len({ratio.channel for ratio in first.ratios}) == 17
    assert {ratio.channel for ratio in first.ratios if ratio.ratio is None} == {"ch0"}
    ratios = [np.array([ratio.ratio for ratio in each.ratios], float) for each in (first, second)]
    np.testing.assert_allclose(*ratios, rtol=0.01)
