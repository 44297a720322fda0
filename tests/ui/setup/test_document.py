"""What the choices make of a configuration file."""

import tomllib
from importlib.resources import files

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtcfc import Config, Engine, load_config
from rtcfc.engine.planning import plan
from rtcfc.ui.setup.choices import Grouping, Outputs, Stimulator
from rtcfc.ui.setup.document import Document
from rtcfc.ui.setup.experiments import Experiments
from rtcfc.ui.setup.recipes import RECIPES
from rtcfc_streams import InputError, StreamInfo

RIG = StreamInfo("rig", 1000, tuple(f"CH{number}" for number in range(1, 17)))
MICE = StreamInfo("rig", 1000, ("EEG09", "EMG09", "EEG10", "EMG10", "speed"), ("µV",) * 4 + ("cm/s",))
ARDUINO = Stimulator("arduino", "byte", "COM3", 10.0)
ONE = r"""# Ana's rig
stream = "rig"      # room 2
channels = [
    "CH1-CH3",      # the tetrode
    15,
]
emg = "ch16"

[states]
model = "C:\new\m1.json"   # from Tuesday

# the laser
[serial]
port = 'COM7'  # left USB
pulse_ms = 20

[[rules]]  # as in the paper
state = "REM"
"""
TWO = """[serial]
port = "COM3"
device = "arduino"

# cage 1
[[animals]]
name = "m09"
channels = ["*09"]  # implanted in May
window_s = 20

# cage 2
[[animals]]
name = "m10"
channels = ["*10"]
serial.pin = 7  # the red cable
[[animals.rules]]
every_s = 3
"""


def opened(tmp_path, text, info):
    if text is not None:
        (tmp_path / "rig.toml").write_text(text, encoding="utf-8")
    document = Document(tmp_path / "rig.toml")
    return document, Grouping.suggested(document.config(), info), Outputs.of(document.config())


def comments(text):
    return [line[line.index("#") :] for line in text.splitlines() if "#" in line]


@pytest.mark.parametrize(
    ("text", "info"),
    [(ONE, RIG), (TWO, MICE), (files("rtcfc").joinpath("template.toml").read_text(encoding="utf-8"), RIG)],
)
def test_a_file_that_is_opened_and_left_alone_stays_as_it_is(tmp_path, text, info):
    document, grouping, outputs = opened(tmp_path, text, info)
    assert document.render(None, grouping, outputs) == text.replace("\\", "\\\\")


def test_changes_keep_the_other_keys_and_every_comment_and_the_old_file(tmp_path):
    original = ONE.replace("\n", "\r\n").encode("utf-16")
    (tmp_path / "rig.toml").write_bytes(original)
    document, grouping, outputs = opened(tmp_path, None, RIG)
    before = document.config()
    grouping.use("CH2", False)
    grouping.mark_emg("CH15", True)
    Experiments(before, grouping, outputs.changes).apply(None, RECIPES[1])
    outputs.stimulator = outputs.stimulator._replace(port="COM8")
    document.save(text := document.render("other", grouping, outputs))
    after = load_config(tmp_path / "rig.toml")
    assert (after.stream, after.channels, after.emg) == ("other", ("CH1", "CH3", "CH15", "CH16"), "CH15")
    assert (after.states, after.serial.port, after.serial.pulse_ms) == (before.states, "COM8", 20)
    assert [rule.name for rule in after.rules] == ["rem-deprivation"]
    assert set(comments(ONE)) <= set(comments(text))
    assert "# left USB\r\npulse_ms" in (tmp_path / "rig.toml").read_bytes().decode()
    assert (tmp_path / "rig.toml.bak").read_bytes() == original


def test_a_renamed_animal_keeps_its_keys_and_a_new_one_gets_a_free_pin(tmp_path):
    info = StreamInfo("rig", 1000, (*MICE.channel_names[:4], "EEG11", "EMG11"))
    document, grouping, outputs = opened(tmp_path, TWO, info)
    grouping.animals[0].name = "Ann"
    grouping.deal(3)
    animals = document.config(text := document.render(None, grouping, outputs)).by_animal()
    assert {name: (each.channels, each.window_s, each.serial.pin) for name, each in animals.items()} == {
        "Ann": (("*09",), 20, 2),
        "m10": (("*10",), 10, 7),
        "m11": (("EEG11", "EMG11"), 10, 3),
    }
    assert comments(text) == comments(TWO)


def test_animals_are_guessed_from_the_names_or_else_dealt_out_in_order(tmp_path):
    document, grouping, outputs = opened(tmp_path, None, MICE)
    assert tomllib.loads(document.render(None, grouping, outputs))["animals"] == [
        {"name": f"m{n}", "channels": [f"EEG{n}", f"EMG{n}"], "emg": f"EMG{n}"} for n in ("09", "10")
    ]
    grouping = Grouping.of(Config(), RIG)
    grouping.deal(2)
    grouping.mark_emg("CH8", True)
    assert tomllib.loads(document.render(None, grouping, outputs))["animals"] == [
        {"name": "m1", "channels": ["CH1-CH8"], "emg": "CH8"},
        {"name": "m2", "channels": ["CH9-CH16"], "emg": "none"},
    ]


def test_an_empty_cage_is_left_out_and_no_change_of_number_mixes_animals(tmp_path):
    def saved():
        document.save(document.render(None, grouping, outputs))
        return {name: each.channels for name, each in document.config().by_animal().items()}

    mice = {f"m{n}": (f"EEG{n}", f"EMG{n}") for n in ("09", "10", "11", "12")}
    info = StreamInfo("rig", 1000, sum(mice.values(), ()))
    document, grouping, outputs = opened(tmp_path, None, info)
    grouping.deal(3)
    for name in mice["m10"]:
        grouping.use(name, False)
    assert saved() == {name: mice[name] for name in ("m09", "m11")}
    document, grouping, outputs = opened(tmp_path, None, info)
    grouping.deal(4)
    assert saved() == mice


@pytest.mark.parametrize(
    "recipe", [recipe for recipe in RECIPES if recipe.rule], ids=lambda recipe: recipe.title
)
def test_each_recipe_gives_each_animal_a_rule_that_runs(tmp_path, recipe):
    document, grouping, _ = opened(tmp_path, None, MICE)
    outputs = Outputs(ARDUINO)
    Experiments(document.config(), grouping, outputs.changes).apply(None, recipe)
    document.save(text := document.render(None, grouping, outputs))
    first, second = document.config().by_animal().values()
    assert [(each.rules[0].channel, each.serial.pin) for each in (first, second)] == [
        ("EEG09", 2),
        ("EEG10", 3),
    ]
    assert "seed" not in text
    document, grouping, outputs = opened(tmp_path, None, MICE)
    assert Experiments(document.config(), grouping, outputs.changes).follows(grouping.animals[1], recipe)
    assert Engine(MICE, second).layout.emg == "EMG10"


def test_a_changed_value_replaces_only_its_own_line(tmp_path):
    text = ONE + 'phase_deg = "trough"  # why\n[[rules]]\nchannel = "CH2"\nevery_s = 3.0\n'
    document, grouping, outputs = opened(tmp_path, text, RIG)
    Experiments(document.config(), grouping, outputs.changes).set_rule_key(None, 0, "phase_deg", "peak")
    expected = text.replace('"trough"  # why\n', '"peak"  # why\nchannel = "CH1"\n').replace("\\", "\\\\")
    assert document.render(None, grouping, outputs) == expected


@pytest.mark.parametrize("own_channel", ["", 'channel = "EEG09"\n'])
def test_one_animal_can_leave_a_shared_rule_and_the_others_keep_theirs(tmp_path, own_channel):
    shared = f'[[rules]]\nname = "all"\nevery_s = 5\n{own_channel}'
    document, grouping, outputs = opened(tmp_path, shared + TWO.partition("[[animals.rules]]")[0], MICE)
    before = document.config().by_animal()
    Experiments(document.config(), grouping, outputs.changes).apply(grouping.animals[0], RECIPES[0])
    after = document.config(document.render(None, grouping, outputs)).by_animal()
    assert (len(before["m09"].rules), after["m09"].rules) == (1, ())
    assert after["m10"] == before["m10"]


def test_a_yoked_control_gives_up_its_rules_follows_its_leader_and_can_be_freed(tmp_path):
    def saved_after(change):
        document, grouping, outputs = opened(tmp_path, None, MICE)
        change(Experiments(document.config(), grouping, outputs.changes), grouping.animals[1])
        document.save(document.render(None, grouping, outputs))
        return document.config().by_animal()["m10"]

    opened(tmp_path, TWO, MICE)
    assert saved_after(lambda experiments, m10: experiments.yoke(m10)).yoked_to == "m09"
    control = saved_after(lambda experiments, _: experiments.apply(None, RECIPES[1]))
    assert (control.yoked_to, [(rule.name, rule.state) for rule in control.rules]) == (
        "m09",
        [("rem-deprivation", None)],
    )
    freed = saved_after(lambda experiments, m10: experiments.apply(m10, RECIPES[0]))
    assert (freed.yoked_to, freed.rules) == (None, ())


def test_references_become_derived_channels_that_open_again_and_can_be_taken_back(tmp_path):
    document, grouping, outputs = opened(tmp_path, ONE, RIG)
    grouping.add_reference("CH1", ["CH2"])
    grouping.add_reference("CH3", grouping.references(grouping.animals[0]))
    document.save(text := document.render(None, grouping, outputs))
    layout = plan(RIG, document.config())[0]
    assert layout.pairs[0].channels == ("CH2", "CH1_minus_CH2", "CH3_minus_mean")
    assert [each.sources for each in layout.derived] == [("CH1", "CH2"), ("CH3", "CH1", "CH2", "CH3")]
    assert document.config().rules[0].channel == "CH1_minus_CH2"

    document, grouping, outputs = opened(tmp_path, None, RIG)
    assert document.render(None, grouping, outputs) == text
    for name in list(grouping.derived):
        grouping.remove_reference(name)
    config = document.config(document.render(None, grouping, outputs))
    assert (config.derived, config.channels) == ({}, ("CH1", "CH2", "CH3", "CH16"))
    assert config.rules[0].channel == "CH1"


def test_a_value_for_all_keeps_what_else_differs_between_the_animals(tmp_path):
    document, grouping, outputs = opened(tmp_path, TWO, MICE)
    experiments = Experiments(document.config(), grouping, outputs.changes)
    experiments.apply(grouping.animals[0], RECIPES[2])
    experiments.set_rule_key(None, 0, "from_time", "09:00")
    experiments.set_setting(None, "window_s", 30)
    experiments.set_setting(grouping.animals[1], "triggers.blank_ms", 15)
    m09, m10 = document.config(document.render(None, grouping, outputs)).by_animal().values()
    assert [(each.rules[0].hold, each.rules[0].every_s) for each in (m09, m10)] == [
        ("steady", None),
        (None, 3),
    ]
    assert {(each.rules[0].from_time, each.window_s) for each in (m09, m10)} == {("09:00", 30)}
    assert (m09.triggers.blank_ms, m10.triggers.blank_ms) == (0, 15)


@pytest.mark.parametrize(
    ("stimulator", "words"),
    [
        (ARDUINO._replace(port=""), "Pick the stimulator's port"),
        (ARDUINO._replace(device="plain"), "drives one animal"),
        (ARDUINO._replace(device="pulse_pal"), "has 4 outputs"),
    ],
)
def test_an_output_that_cannot_serve_all_animals_is_refused(tmp_path, stimulator, words):
    document, grouping, _ = opened(tmp_path, None, RIG)
    grouping.deal(5)
    with pytest.raises(InputError, match=words):
        document.render(None, grouping, Outputs(stimulator))


@settings(derandomize=True, max_examples=30, deadline=None)
@given(
    st.sampled_from([None, TWO, 'channels = ["EEG09", "speed"]\n', 'auxiliary = ["speed"]\n']),
    st.lists(st.tuples(st.sampled_from("uuegd"), st.sampled_from(MICE.channel_names), st.integers(0, 1))),
)
def test_whatever_is_clicked_the_monitor_uses_the_channels_that_are_shown(tmp_path_factory, text, clicks):
    document, grouping, outputs = opened(tmp_path_factory.mktemp("setup"), text, MICE)
    for action, name, number in clicks:
        {
            "u": lambda name, number: grouping.use(name, bool(number)),
            "e": lambda name, number: grouping.mark_emg(name, bool(number)),
            "g": lambda name, number: grouping.give(name, grouping.animals[-number]),
            "d": lambda name, number: grouping.deal(1 + number),
        }[action](name, number)
    if all(map(grouping.brain, grouping.monitored)):
        grouping.animals[0].name = grouping.animals[0].name or "m0"
        configs = document.config(document.render(None, grouping, outputs)).by_animal()
        for animal in grouping.monitored:
            layout = plan(MICE, configs.get(animal.name) or configs[""])[0]
            assert (list(layout.neural), layout.emg) == (grouping.brain(animal), animal.emg)
            assert set(layout.channels) == {name for name in grouping.used if grouping.owners[name] is animal}
