"""The form's keys, and the sentence that says what they will do."""

from typing import Literal

import pytest

from rtcfc import Config
from rtcfc.config.base import BandSetting, Settings
from rtcfc.config.rules import RuleSettings
from rtcfc.ui.setup.labels import PAGES, label_of, section_of
from rtcfc.ui.setup.schema import RULE, form_keys, keys_of
from rtcfc.ui.setup.sentence import describe

KEYS = {key.name: key for key in form_keys()}


class Later(Settings):
    is_new: bool = False
    wave: Literal["sine", "square"] = "sine"
    ripple_hz: BandSetting | None = None
    """Where to look."""
    delays_ms: tuple[float, ...] = ()


def test_every_key_of_a_rule_has_a_place_in_the_form():
    assert {RULE + name for name in RuleSettings.model_fields} <= KEYS.keys()
    sections = {section for columns in PAGES.values() for column in columns for section in column}
    assert set(map(section_of, KEYS)) <= sections


def test_a_key_that_is_added_later_needs_no_code():
    is_new, wave, ripple, delays = keys_of(Later, RULE)
    assert (is_new.kind, wave.kind, wave.options) == ("switch", "one_of", ("sine", "square"))
    assert (label_of(ripple.name), ripple.explanation) == ("Ripple (Hz)", "Where to look.")
    typed = Later(ripple_hz=ripple.value_of("150 to 250"), delays_ms=delays.value_of("1, 2.5"))
    assert (typed.ripple_hz, typed.delays_ms) == ((150, 250), (1, 2.5))


@pytest.mark.parametrize(
    ("name", "typed", "value"),
    [
        ("rule.sham_fraction", " 0,5 ", 0.5),
        ("rule.min_mi", "0,005", 0.005),
        ("rule.max_per_run", "2,000", "2,000"),
        ("rule.from_marker", "007", "007"),
        ("rule.phase_deg", "-90", -90),
        ("rule.phase_deg", "peak, 45", ["peak", 45]),
        ("rule.phase_hz", "[0.5, 2]", [0.5, 2]),
        ("rule.for_s", "", None),
    ],
)
def test_values_are_read_as_people_type_them(name, typed, value):
    assert KEYS[name].value_of(typed) == value


@pytest.mark.parametrize(
    ("rule", "sentence"),
    [
        (
            {"state": "rem", "for_s": 2, "every_s": 3, "until_time": "19:00", "max_per_run": 50},
            "After 2 s of REM, until 19:00, a pulse of 5 ms is sent every 3 s, at most 50 in all.",
        ),
        (
            {"state": "sleep", "hold": "steady", "after_bout_s": 240},
            "In NREM or REM, the output will stay on for as long as that lasts, up to 300 s, "
            "but only 240 s after the bout has ended.",
        ),
        (
            {"phase_deg": ["peak", 45], "n_pulses": 2},
            "In any state, 2 pulses of 5 ms, 25 ms apart, are sent at the peak or 45° of each strong "
            "6-12 Hz cycle; 50% of the 2 s blocks are sham.",
        ),
        (
            {"burst_hz": [150, 250], "veto_channel": "Cortex"},
            "In any state, a pulse of 5 ms is sent in each 150-250 Hz burst of 4 SD, "
            "unless Cortex has one too.",
        ),
        (
            {"outputs": [], "alert": "Look", "max_p_value": 0.01, "lead_ms": 4},
            "In any state, while the Theta-gamma MI has p ≤ 0.01, an alert is raised once; lead_ms = 4.",
        ),
    ],
)
def test_the_sentence_leaves_no_key_out(rule, sentence):
    assert describe(Config(rules=[rule], serial={"port": "COM3", "device": "arduino"})) == sentence
