"""Several animals on one stream, from the command line and from Python."""

import signal
import sys
import uuid

import numpy as np
import pytest

import rtcfc
from rtcfc.cli import app
from rtcfc.config.file import override, with_drawn_seeds
from rtcfc.live.session import Session
from rtcfc_streams import ArrayRecording, InputError, StreamInfo
from rtcfc_streams.lsl import Replay
from rtcfc_streams.pacing import PacedRecording
from rtcfc_streams.simulator import simulate_animal
from tools.kit.broker import Mosquitto, Subscriber
from tools.kit.stimulators import PulsePalDouble
from tools.kit.support import data_path, read_csv, read_events, run_rtcfc, running_rtcfc, wait_for

RULES = {"a": 'state = "wake"\nevery_s = 2\nsham_fraction = 0.5', "b": "phase_deg = 180"}
TABLES = "".join(
    f'[[animals]]\nname = "{name}"\nchannels = ["{name}_*"]\n[[animals.rules]]\n{rule}\n'
    for name, rule in RULES.items()
)
PATIENT = {"max_lag_ms": 5000}
NO_LSL = {"markers": False, "coupling": False}
TWO = [{"name": name, "channels": [f"{name}_*"]} for name in "ab"]


@pytest.fixture(scope="module")
def channels():
    """Two simulated animals. The second loses its brain signal for a while."""
    first, second = (simulate_animal(seed=seed).read(0, 30_000) for seed in (1, 2))
    second[14_000:18_000, :-1] = 0
    pairs = {"a": first, "b": second}
    sites = {"EEG": 0, "CA1": 1, "EMG": -1}
    return {f"{name}_{site}": x[:, column] for name, x in pairs.items() for site, column in sites.items()}


def as_recording(channels):
    return ArrayRecording(np.column_stack([*channels.values()]), StreamInfo("rig", 1000, tuple(channels)))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs one in this process, which saves loading everything anew, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        app(list(map(str, arguments)), standalone_mode=False)
        return capsys.readouterr()

    return command


def test_each_animal_gets_the_very_files_that_it_would_get_alone(tmp_path, command, channels):
    np.savez(tmp_path / "both.npz", **channels)
    (tmp_path / "both.toml").write_text(TABLES)
    both = ["both.npz", "--rate", 1000, "--config", "both.toml"]
    command("analyze", *both, "--out", "offline")
    command("monitor", "--file", *both, "--speed", 50, "--view", "none", "--out", "live")
    for name, rule in RULES.items():
        np.savez(tmp_path / "one.npz", **{key: x for key, x in channels.items() if key[0] == name})
        (tmp_path / "one.toml").write_text(f"[[rules]]\n{rule}")
        command("analyze", "one.npz", "--rate", 1000, "--config", "one.toml", "--out", name)
        assert len(read_csv(tmp_path / name / "triggers.csv")) > 3
        for file in "coupling.csv", "states.csv", "synchrony.csv", "summary.json", "triggers.csv":
            alone = (tmp_path / name / file).read_text()
            assert (tmp_path / "offline" / name / file).read_text() == alone
            assert file == "triggers.csv" or (tmp_path / "live" / name / file).read_text() == alone
        config = rtcfc.open_run(tmp_path / "live" / name).config
        assert (config.rig, config.animal) == (f"rig1-{name}", name)


def test_the_tables_printed_for_eight_real_mice_give_each_its_own_emg(tmp_path, command):
    file = data_path("faster2/eight_mice.edf")
    said = command("analyze", file, "--emg", "EMG10", "--out", "mixed").err
    assert "There seem to be 8 animals" in said
    tables = [line for line in said.splitlines() if line.startswith(("[[", "name =", "channels =", "emg ="))]
    assert len(tables) == 4 * 8
    # Five are enough for a second process, which gets m10.
    (tmp_path / "rig.toml").write_text("\n".join(tables[: 4 * 5]))
    done = command("analyze", file, "--config", "rig.toml", "--out", "all")
    numbers = ["09", "10", "11", "12", "13"]
    assert [line[-2:] for line in done.out.splitlines() if line.startswith("Run folder")] == numbers
    assert "Note on m10: States are read from EEG10" in done.err
    for number in numbers:
        (source,) = read_events(tmp_path / f"all/m{number}", "state_channel")
        assert (source["channel"], source["emg"]) == (f"EEG{number}", f"EMG{number}")
    assert (tmp_path / "all/m10/states.csv").read_text() == (tmp_path / "mixed/states.csv").read_text()


def test_without_tables_no_rule_fires_on_the_states_of_another_animal(channels):
    rules = [{"name": name, "channel": f"{name}_EEG", "state": "wake", "every_s": 1} for name in "ba"]
    recording = as_recording({name: x[:13_000] for name, x in channels.items()})
    events = rtcfc.Engine(recording.info, rtcfc.Config(rules=rules)).process(recording.read())
    assert {event.rule for event in events if isinstance(event, rtcfc.events.Trigger)} == {"b"}


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ({"channels": ["1-4"]}, "'a_CA1' is given to both 'a' and 'b'"),
        ({"emg": "a_EMG"}, "'a_EMG' is given to both"),
        ({"rules": [{"channel": "a_EEG"}]}, "'a_EEG' is given to both"),
        ({"channels": ["c_*"]}, "Animal 'b': No channel fits"),
        ({"rules": [{"pair": "none"}]}, "Animal 'b': Rule 'rule1'"),
    ],
)
def test_a_channel_of_two_animals_is_refused_and_nothing_is_left(tmp_path, channels, second, words):
    config = rtcfc.Config(animals=[TWO[0], TWO[1] | second], lsl=NO_LSL)
    with pytest.raises(InputError, match=words):
        Session(config, tmp_path, {}, "none").run(PacedRecording(as_recording(channels), speed=100))
    assert list(tmp_path.iterdir()) == []


def test_animals_share_a_stimulator_but_not_one_of_its_lines(tmp_path, channels):
    def run(folder, pins):
        animals = [
            table | {"serial": {"pin": pin}, "rules": [{"every_s": every_s, "max_per_run": n_pulses}]}
            for table, pin, every_s, n_pulses in zip(TWO, pins, (1, 1.5), (3, 2), strict=True)
        ]
        serial = {"port": pal.port, "device": "pulse_pal"}
        config = rtcfc.Config(animals=animals, serial=serial, triggers=PATIENT, lsl=NO_LSL)
        recording = as_recording({name: x[:10_000] for name, x in channels.items()})
        Session(config, tmp_path / folder, {}, "none", arm=True).run(PacedRecording(recording, speed=5))
        return [
            sum(row["outcome"] == "sent" for row in read_csv(tmp_path / folder / n / "triggers.csv"))
            for n in "ab"
        ]

    with PulsePalDouble() as pal:
        with pytest.raises(InputError, match=r"Animal 'b'.*3"):
            run("refused", (3, 3))
        n_sent = run("shared", (3, 4))
    assert [len(pal.pulses(pin)) for pin in (1, 2, 3, 4)] == [0, 0, *n_sent]
    assert min(n_sent) > 0
    assert not any((tmp_path / "refused").rglob("*"))


def test_one_animals_fault_disarms_it_alone_and_the_callback_tells_them_apart(tmp_path, channels):
    name, calls = uuid.uuid4().hex, []

    def on_trigger(trigger):
        calls.append(trigger.animal)
        if trigger.animal == "a":
            raise RuntimeError("the laser is unplugged")
        if calls.count("a") and calls[calls.index("a") :].count("b") == 8:
            signal.raise_signal(signal.SIGINT)

    config = rtcfc.Config(stream=name, animals=TWO, rules=[{"every_s": 0.5}], triggers=PATIENT, lsl=NO_LSL)
    with Replay(as_recording(channels), name=name, speed=4, loop=True):
        out = rtcfc.run_monitor(config, out=tmp_path, duration_s=60, arm=True, on_trigger=on_trigger)
    outcomes = {each: [row["outcome"] for row in read_csv(out / each / "triggers.csv")] for each in "ab"}
    assert outcomes["a"].count("sent") == calls.count("a") == 1
    assert outcomes["b"].count("sent") >= 8
    alerts = {each: [alert["kind"] for alert in read_events(out / each, "alert")] for each in "ab"}
    assert ("disarmed" in alerts["a"], "disarmed" in alerts["b"]) == (True, False)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_each_animal_is_a_rig_of_its_own_on_the_broker(tmp_path, channels):
    np.savez(tmp_path / "both.npz", **{name: np.tile(x, 4) for name, x in channels.items()})
    (tmp_path / "both.toml").write_text(TABLES)
    command = ["monitor", "--file", "both.npz", "--rate", 1000, "--config", "both.toml", "--view", "none"]

    def armed():
        return {message.topic.split("/")[1]: message.json["armed"] for message in subscriber.on("status")}

    with (
        Mosquitto() as broker,
        Subscriber(broker.port) as subscriber,
        running_rtcfc(*command, "--arm", "--mqtt", broker.url, cwd=tmp_path) as monitor,
    ):
        wait_for(lambda: armed() == {"rig1-a": True, "rig1-b": True})
        subscriber.publish("rtcfc/rig1-b/command", "disarm")
        wait_for(lambda: armed() == {"rig1-a": True, "rig1-b": False})
        listed = run_rtcfc("watch", "--mqtt", broker.url, "--duration", 2).stdout
        monitor.send_signal(signal.SIGINT)
        assert monitor.wait(20) == 0
    assert "rig1-a: running, armed" in listed
    assert "rig1-b: running |" in listed


def test_a_yoked_control_gets_its_leaders_pulses_and_logs_and_blanks_them(tmp_path, channels):
    rules = [{"every_s": 0.7, "sham_fraction": 0.3, "pulse_ms": 8}]
    animals = [TWO[0] | {"serial": {"pin": 1}}, TWO[1] | {"serial": {"pin": 2}, "yoked_to": "A"}]
    recording = as_recording({name: x[:10_000] for name, x in channels.items()})
    with PulsePalDouble() as pal:
        serial, triggers = {"port": pal.port, "device": "pulse_pal"}, PATIENT | {"blank_ms": 20, "seed": 1}
        config = rtcfc.Config(animals=animals, rules=rules, serial=serial, triggers=triggers, lsl=NO_LSL)
        Session(config, tmp_path, {}, "none", arm=True).run(PacedRecording(recording, speed=4))
    leader, yoked = (
        [row["outcome"] for row in read_csv(tmp_path / name / "triggers.csv") if row["outcome"] != "expired"]
        for name in "ab"
    )
    assert leader == yoked
    assert set(yoked) == {"sent", "sham"}
    assert [width_ms for _, width_ms in pal.pulses(2)] == pytest.approx([8] * leader.count("sent"))
    assert "blanked" in (tmp_path / "b" / "trust.csv").read_text()


@pytest.mark.parametrize(
    ("second", "words"),
    [({"yoked_to": "b"}, "no other animal"), ({"yoked_to": "a", "rules": [{}]}, "no rules of its own")],
)
def test_a_yoke_that_cannot_work_is_refused(second, words):
    with pytest.raises(ValueError, match=words):
        rtcfc.Config(animals=[TWO[0], TWO[1] | second])


def test_each_animal_draws_its_own_seed_unless_one_is_given(tmp_path):
    def seeds(text):
        (tmp_path / "rig.toml").write_text(text + TABLES)
        config = override(rtcfc.load_config(tmp_path / "rig.toml"), {"rig": "bench"})
        return [each.triggers.seed for each in with_drawn_seeds(config).by_animal().values()]

    assert len({*seeds(""), *seeds("[triggers]\nblank_ms = 5\n")}) == 4
    assert seeds("[triggers]\nseed = 0\n") == [0, 0]
