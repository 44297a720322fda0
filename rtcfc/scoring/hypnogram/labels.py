"""The many spellings of the states."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np

from rtcfc.scoring.hypnogram.sheet import Column, Sheet
from rtcfc_streams import InputError
from rtcfc_streams.clock_text import CLOCK
from rtcfc_streams.text import printable

_SPELLINGS = {
    "wake": "w wk wake awake waking wakefulness arousal microarousal ma movement",
    "active_wake": "aw awk wa active activewake activewaking wakeactive",
    "quiet_wake": "qw qwk wq quiet quietwake quietwaking wakequiet",
    "nrem": "n nr nrem nrems nonrem s sws slowwave n1 n2 n3 n4 sws1 sws2 nrem1 nrem2",
    "rem": "r rem rems p ps paradoxical",
    "unscored": "unscored notscored unknown undefined u x art artefact artifact noise na nan none is init "
    "movementtime",
}
_STATES = {spelling: state for state, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_COLUMN_WORDS = {"state", "stage", "label", "score", "scoring", "hypnogram", "hypno", "code", "vigilance"}
_PLAINEST_NAMES = ({"state"}, {"labels"})
_MOST_CODES = 20
_EXAMPLE = "--codes 1=rem,2=wake,3=nrem,0=unscored"


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).casefold().strip().lstrip("'").replace("−", "-")
    if whole := re.fullmatch(r"\+?(-?\d{1,9})([.,]0*)?(e[-+]?0+)?", text):
        return str(int(whole[1]))
    return re.sub(r"[\s_-]|sleep|stage|state|[\u200b\ufeff]", "", text) or text.strip("-")


def state_of(label: str, codes: dict[str, str]) -> str | None:
    plain = _plain(label)
    if plain in codes:
        return codes[plain]
    if re.fullmatch(r"sleep stage [1-4]", label.strip(), re.IGNORECASE):
        return "nrem"  # EDF+ numbers its depths.
    if plain in ("", "?", "*", "n/a", "#n/a") or re.search(r"\(art[ei]fact\)$", plain):
        return "unscored"
    unstarred = plain.removesuffix("*")  # SleepSign flags an epoch with a star after its stage.
    return codes.get(unstarred) or _STATES.get(unstarred)


def names_labels(name: str) -> bool:
    return any(word.removesuffix("s") in _COLUMN_WORDS for word in Column(name, [], None).words)


def parse_codes(text: str) -> dict[str, str]:
    codes: dict[str, str] = {}
    for entry in filter(str.strip, re.split("[,;]", text)):
        code, *names = re.split("[=:]", entry)
        state = state_of(names[0], {}) if len(names) == 1 and names[0].strip() else None
        if state is None or codes.setdefault(_plain(code), state) != state:
            raise InputError(
                f"--codes cannot use '{entry.strip()}'. Give each code once, as in {_EXAMPLE}. "
                f"The states are: {', '.join(_SPELLINGS)}."
            )
    return codes


def split_off_labels(sheet: Sheet, codes: dict[str, str]) -> tuple[list[str], list[Column]]:
    """The state of each row, and the columns that are left."""
    codes = sheet.codes | codes
    column = _label_column(sheet, codes)
    states = {label: state_of(label, codes) for label in dict.fromkeys(column.cells)}
    unknown = [label for label, state in states.items() if state is None]
    if unknown and column.numbers is not None and not codes:
        if len(unknown) > _MOST_CODES:
            raise InputError(f"{sheet.path} has no column of states. Add one called 'state'.")
        raise InputError(
            f"{sheet.path} scores with numbers ({', '.join(sorted(unknown)[:8])}), and labs number the "
            f"states differently. Say what each means, as in {_EXAMPLE}."
        )
    if unknown:
        label = printable(unknown[0][:40])
        raise InputError(
            f"{sheet.place(column.cells.index(unknown[0]))} has the label '{label}', which is no state. "
            f"Correct it, or say what it means with --codes '{label}=STATE' ({', '.join(_SPELLINGS)})."
        )
    if starred := [label for label in states if _plain(label).endswith("*") and _plain(label) not in codes]:
        label = printable(starred[0])
        sheet.notes.append(
            f"Stages with a star count as that stage. --codes '{label}=unscored' leaves one out."
        )
    others = [each for each in sheet.columns if each is not column]
    return [str(states[cell]) for cell in column.cells], others


def _label_column(sheet: Sheet, codes: dict[str, str]) -> Column:
    """Each test narrows the columns down, unless none passes it. Of several left, the user must choose."""
    spelt = {column: _is_mostly_states(column, {}) for column in sheet.columns}
    coded = {column: _is_mostly_states(column, codes) for column in sheet.columns}
    found = [column for column in sheet.columns if spelt[column] or _may_be_codes(column)]
    tests: list[Callable[[Column], object]] = [
        lambda column: spelt[column],
        lambda column: column.words in _PLAINEST_NAMES,
        lambda column: names_labels(column.name),
        lambda column: coded[column],
        # A flag, such as whether an epoch was checked, is 0 or 1.
        lambda column: column.numbers is None or np.nanmax(column.numbers) > 1,
        lambda column: column.numbers is None or not (np.diff(column.numbers) > 0).all(),
        lambda column: all(state_of(cell, codes) for cell in set(column.cells)),
        lambda column: len(set(column.cells)) > 1,
    ]
    for test in tests:
        found = list(filter(test, found)) or found
    # Until the numbers are explained, that is the thing to ask for.
    readings = (
        {tuple(state_of(cell, codes) for cell in column.cells) for column in found} if len(found) > 1 else ()
    )
    if len(readings) > 1 and all(coded[column] for column in found):
        raise InputError(
            f"In {sheet.path}, the states could be in {' or '.join(map(sheet.name_of, found))}. "
            "Call the right one 'state' in a header row, or remove the others."
        )
    return (found or [column for column in sheet.columns if names_labels(column.name)] or sheet.columns)[-1]


def _is_mostly_states(column: Column, codes: dict[str, str]) -> bool:
    states = [state_of(cell, codes) for cell in column.cells[:1000]]
    n_states = sum(state not in (None, "unscored") for state in states)
    is_all_unscored = set(states) == {"unscored"} and any(column.cells)
    return n_states > states.count(None) or (is_all_unscored and names_labels(column.name))


def _may_be_codes(column: Column) -> bool:
    is_whole = column.numbers is None or not (np.nan_to_num(column.numbers, posinf=0.5, neginf=0.5) % 1).any()
    return is_whole and len(set(column.cells)) <= _MOST_CODES and not CLOCK.search(column.cells[0])
