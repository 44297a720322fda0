"""What a blind run shows, and what the closing summary says of the triggers."""

import re

import pytest

from rtcfc import Config
from rtcfc.cli.common import print_outcome
from rtcfc.events import Alert, Notice, Started, Trigger, TriggerResult
from rtcfc.events.effect import Ratio, StimulusEffect
from rtcfc.live.monitor import Monitor
from rtcfc.live.session import Session
from rtcfc.run_folder.blinding import blinded
from rtcfc.run_folder.outcome import RunOutcome
from rtcfc.run_folder.writer import RunWriter
from rtcfc_streams import ArrayRecording, StreamInfo
from rtcfc_streams.pacing import PacedRecording
from tests.live.fakes import Collector, FakeLink
from tools.kit.closed_loop import run_closed_loop
from tools.kit.phase_scoring import theta
from tools.kit.support import read_csv

BLOCKS = {"name": "theta", "phase_deg": 180, "sham_per": "block"}
BLIND = Config(blind=True, rules=[BLOCKS], triggers={"loopback_input": "IN1"})
LOWERED = StimulusEffect(9, "theta", "trough", 180, (Ratio("CA1", "mi:theta_gamma", 0.5, 0.4, 0.7, 20),))


def stimulus(outcome, phase_deg, edge_s):
    held = {"id": 1, "rule": "theta", "start_s": 1, "duration_s": 2, "outcome": outcome}
    return [
        Trigger(1, 1, "theta", "CA1", 0.9, 180, is_sham=outcome == "sham"),
        TriggerResult(1, 1, "theta", 180, phase_deg, outcome, edge_s),
        Notice(3, "hold", f"Rule theta held for 2.0 s ({outcome})", held),
    ]


def test_a_real_stimulus_and_all_that_it_causes_look_like_a_sham():
    caused = [
        Notice(1, "marker", "in1  HIGH"),
        Notice(1, "marker", "IN1 low"),
        Notice(2, "stimulus_artefact", "blank_ms covers it."),
        Alert(2, "stimulus_artefact", "It leaves an artefact."),
        Alert(2, "device_delay", "Pulses show late."),
        LOWERED,
    ]
    real, sham = stimulus("sent", None, 1.001) + caused, stimulus("sham", 175.0, None)
    assert list(map(repr, blinded(real, BLIND))) == list(map(repr, blinded(sham, BLIND)))
    assert blinded(real, Config()) == real


def test_faults_markers_and_rehearsals_still_show():
    events = [
        Alert(1, "pulses_missing", "Check the cables."),
        Notice(1, "marker", "IN2 high"),
        TriggerResult(1, 1, "theta", 180, 170.0, "dry_run"),
        TriggerResult(1, 2, "theta", 180, None, "expired"),
    ]
    assert blinded(events, BLIND) == events


def test_no_output_but_the_run_folder_gets_the_effect():
    source = PacedRecording(ArrayRecording(theta(1)[:, None], StreamInfo.unnamed(1000, 1)))
    monitor, output = Monitor("", BLIND, source, FakeLink()), Collector()
    monitor.outputs.append(output)
    monitor.post(LOWERED)
    monitor.attend()
    assert [type(event).__name__ for event in output.events] == ["Status"]


def test_the_terminal_of_a_blind_run_pools_what_its_folder_keeps_apart(tmp_path, capfd):
    rule = {"name": "tick", "every_s": 0.25, "sham_fraction": 0.5}
    config = Config(blind=True, rules=[rule], triggers={"max_lag_ms": 5000, "seed": 1})
    recording = ArrayRecording(theta(6)[:, None], StreamInfo.unnamed(1000, 1))
    session = Session(config, tmp_path, {}, "terminal", arm=True, on_trigger=lambda trigger: None)
    print_outcome(session.run(PacedRecording(recording, speed=4)))
    outcomes = [row["outcome"] for row in read_csv(tmp_path / "triggers.csv")]
    n_sent, n_sham = outcomes.count("sent"), outcomes.count("sham")
    assert n_sent
    assert n_sham
    screen = "".join(capfd.readouterr())
    assert f"Triggers of rule tick: {n_sent + n_sham} sent or sham" in screen
    assert not re.search(r"\d sham", screen)


@pytest.mark.parametrize(
    ("outcomes", "is_blind", "expected"),
    [
        (["sent", "sent", "sham"], False, ["2 sent, 1 sham.", "at the trough lowered the MI"]),
        (["sent", "sent", "sham"], True, ["3 sent or sham.", "only in `rtcfc report`"]),
        (["expired"], True, ["1 expired. Nothing was delivered.", "only in `rtcfc report`"]),
        ([], False, ["never fired"]),
    ],
)
def test_the_closing_summary_gives_the_triggers_and_their_effect(tmp_path, outcomes, is_blind, expected):
    config = Config(blind=is_blind, rules=[BLOCKS])
    writer = RunWriter(tmp_path, config, {}, None)
    writer.add(event for event in run_closed_loop(theta(1), 1000) if isinstance(event, Started))
    writer.add([*(TriggerResult(1, 1, "theta", 180, None, outcome) for outcome in outcomes), LOWERED])
    writer.close()
    for words, sentence in zip(expected, RunOutcome.of_live_run(writer, config).stimulation, strict=True):
        assert words in sentence
