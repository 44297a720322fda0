"""What the form calls each key, and where it puts it. A key that is not named here is still shown."""

import re

from rtcfc.ui.setup.schema import RULE, form_keys

_OTHER_OF_RULE = "Other keys of the rule"
_OTHER = "The run"

PAGES = {
    "Rule": (("When", "Controls"), ("Stimulus", "Limits")),
    "More conditions": (
        ("Coupling", "Band power", "Markers and inputs"),
        ("Bursts", "Phase", _OTHER_OF_RULE),
    ),
    "Settings": ((_OTHER, "Sleep scoring"), ("Timing of triggers", "Stimulator")),
}
"""The sections in each column of each page."""

# The first pattern that is found in a key's name gives its section.
_SECTIONS = {
    "When": r"^rule\.(name|state|for_s|from_time|until_time)$",
    "Controls": r"sham_|block_|after_bout_s|yoked_to|^blind$",
    "Stimulus": r"^rule\.(phase_deg|phase_hz|every_s|hold|pulse_ms|n_pulses|period_ms)$",
    "Limits": r"^rule\.(max_per_|refractory_s|max_hold_s)",
    "Coupling": r"^rule\.(pair|m.._mi|mi_|max_p_value|baseline_s|hysteresis|pause_after_s)",
    "Band power": r"^rule\..*power",
    "Bursts": r"^rule\.(burst|veto)",
    "Phase": r"^rule\.(min_amplitude|max_error|lead_ms)",
    "Markers and inputs": r"^rule\..*(marker|input)",
    _OTHER_OF_RULE: r"^rule\.",
    "Sleep scoring": r"^states\.",
    "Timing of triggers": r"^triggers\.",
    "Stimulator": r"^serial\.",
}
_LABELS = {
    "for_s": "Once it has lasted (s)",
    "from_time": "From (time of day)",
    "until_time": "Until (time of day)",
    "phase_deg": "At a phase (name or °)",
    "phase_hz": "Band of the phase (Hz)",
    "every_s": "Or every (s)",
    "hold": "Or hold the output",
    "pulse_ms": "Pulse length (ms)",
    "n_pulses": "Pulses in a train",
    "period_ms": "Pulse to pulse (ms)",
    "sham_fraction": "Share of shams (0 to 1)",
    "sham_per": "Draw a sham for each",
    "block_s": "Length of a block (s)",
    "block_pause_s": "Pause after a block (s)",
    "after_bout_s": "Delay past the bout's end (s)",
    "refractory_s": "Shortest interval (s)",
    "max_hold_s": "Longest hold (s)",
    "mi_for_s": "MI has held for (s)",
    "new_folder_at": "New folder each day at",
    "seed": "Random seed",
}
_UNITS = {"s": "s", "ms": "ms", "hz": "Hz", "deg": "°", "sd": "SD"}
_ABBREVIATIONS = {"mi", "emg", "lfp", "rem", "nrem"}


def section_of(name: str) -> str:
    return next((section for section, pattern in _SECTIONS.items() if re.search(pattern, name)), _OTHER)


def label_of(name: str) -> str:
    """A key with no label of its own is named by its words and its unit, as in "Burst (Hz)"."""
    key = name.removeprefix(RULE).rpartition(".")[2]
    if key in _LABELS:
        return _LABELS[key]
    words = [word.upper() if word in _ABBREVIATIONS else word for word in key.split("_")]
    if len(words) > 1 and words[-1] in _UNITS:
        words[-1] = f"({_UNITS[words[-1]]})"
    label = " ".join(words)
    return label[0].upper() + label[1:]


def in_words_of_the_form(complaint: str) -> str:
    """A complaint about the configuration, with the form's labels in place of the file's keys."""
    keys = {key.name.rpartition(".")[2] for key in form_keys()}

    def label(word: re.Match[str]) -> str:
        return f"“{label_of(word[0])}”" if word[0] in keys else word[0]

    complaint = re.sub(r"animals\[(\d+)\]\.?", lambda place: f"Animal {int(place[1]) + 1}, ", complaint)
    complaint = re.sub(r"rules\[(\d+)\]", lambda place: f"rule {int(place[1]) + 1}", complaint)
    complaint = re.sub(r"(rule \d+)\.", r"\1, ", complaint)
    return re.sub(r"\b[a-z]+(?:_[a-z]+)+\b", label, complaint)
