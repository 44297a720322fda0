"""The `[[animals]]` tables. Each is laid over the rest of the file, to give one animal's configuration."""

import re
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from rtcfc_streams.selection import fits_pattern
from rtcfc_streams.text import nearest

MAX_ANIMALS = 64
MAX_NAME_LENGTH = 40
STREAM_KEYS = (
    "rig",
    "stream",
    "emg_stream",
    "marker_streams",
    "rate_hz",
    "animal",
    "animals",
    "new_folder_at",
    "daily_message_at",
)
"""What all animals have in common."""
_OWN_KEYS = (
    "channels",
    "emg",
    "channel_order",
    "yoked_to",
    "states.channel",
    "states.model",
    "states.accelerometer",
    "synchrony.sites",
)
"""What no two animals can have in common."""
_PULSE_KEYS = ("pulse_ms", "n_pulses", "period_ms")
_STIMULUS_KEYS = ("hold", "max_hold_s", "outputs")
"""With the pulses, what a yoked control takes over from a rule."""
_NOT_IN_FILE_NAMES = re.compile(r'[<>:"/\\|?*\x00-\x1f]|[. ]$|^\.')
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)", re.IGNORECASE)

Table = dict[str, Any]


def folder_name(animal: str) -> str:
    """The animal's name, as far as every file system takes it."""
    name = _NOT_IN_FILE_NAMES.sub("_", animal)
    return f"_{name}" if _WINDOWS_DEVICES.match(animal) else name


def _named(tables: tuple[Table, ...]) -> tuple[Table, ...]:
    named: dict[str, Table] = {}
    for number, table in enumerate(tables, 1):
        name = str(table["name"]).strip() if type(table.get("name")) in (str, int) else ""
        if not 0 < len(name) <= MAX_NAME_LENGTH:
            raise ValueError(
                f'animal {number} needs a name of up to {MAX_NAME_LENGTH} characters, as in name = "m09"'
            )
        if misplaced := [key for key in STREAM_KEYS if key in table]:
            raise ValueError(
                f"{misplaced[0]} holds for all animals. Move it from {name!r} to the top of the file"
            )
        if other := named.get(folder := folder_name(name).casefold()):
            raise ValueError(f"{other['name']!r} and {name!r} would share a folder. Give each its own name")
        named[folder] = table | {"name": name}
    return tuple(named.values())


Animals = Annotated[tuple[Table, ...], Field(max_length=MAX_ANIMALS), AfterValidator(_named)]


def chosen_tables(whole: Table) -> list[Table]:
    """All the animals of a dumped configuration, or the one that `animal` names."""
    tables = list(whole["animals"])
    wanted = whole["animal"]
    if wanted is None:
        if len(tables) > 1 and (key := next((key for key in _OWN_KEYS if _get(whole, key)), None)):
            raise ValueError(
                f"{key} concerns one animal, and there are {len(tables)}. "
                "Move it into that animal's [[animals]] table, or pick one with --animal"
            )
        return tables
    if chosen := [table for table in tables if table["name"].casefold() == wanted.strip().casefold()]:
        return chosen
    raise ValueError(f"there is no animal {wanted!r}. {nearest(wanted, [each['name'] for each in tables])}")


def laid_over(whole: Table, table: Table) -> Table:
    """The keys of one animal's ordinary configuration."""
    name = table["name"]
    own = {key: value for key, value in table.items() if key != "name"}
    shared = {"rig": f"{whole['rig']}-{name}", "animal": name, "animals": ()}
    shared["rules"] = [rule for rule in whole["rules"] if _is_for(rule, table, whole["animals"])]
    if table.get("yoked_to") is not None:
        leader = _leader(table, whole["animals"])
        own |= {"yoked_to": leader["name"], "rules": _yoked_rules(laid_over(whole, leader))}
    return dict(_merged(whole | shared, own))


def _leader(table: Table, tables: Sequence[Table]) -> Table:
    """The animal that this one is yoked to."""
    name = table["name"]
    wanted = str(table["yoked_to"]).strip()
    others = {each["name"]: each for each in tables if each["name"] != name}
    leader = next((each for key, each in others.items() if key.casefold() == wanted.casefold()), None)
    if leader is None:
        raise ValueError(
            f"{name!r} is yoked_to {wanted!r}, which is no other animal. {nearest(wanted, [*others])}"
        )
    if leader.get("yoked_to") is not None:
        raise ValueError(f"{wanted!r} is a yoked control itself. Yoke {name!r} to the animal with the rules")
    if table.get("rules"):
        raise ValueError(
            f"{name!r} is yoked_to {wanted!r}, so it can have no rules of its own. Take them out"
        )
    return leader


def _yoked_rules(leader: Table) -> list[Table]:
    """For each rule that stimulates the leader, one of the same name with its stimulus and no condition."""
    rules = []
    for number, rule in enumerate(leader["rules"] if isinstance(leader["rules"], list | tuple) else (), 1):
        if isinstance(rule, dict) and rule.get("outputs") not in ([], ()):
            serial = leader["serial"] if isinstance(leader["serial"], dict) else {}
            pulses = {key: rule.get(key) or serial.get(key) for key in _PULSE_KEYS}
            stimulus = {key: rule[key] for key in _STIMULUS_KEYS if key in rule}
            # The leader's limits space the stimuli already.
            rules.append(
                {"name": rule.get("name") or f"rule{number}", "refractory_s": 0, **pulses, **stimulus}
            )
    return rules


def _is_for(rule: Table, table: Table, tables: Sequence[Table]) -> bool:
    """A rule outside the animals' tables is for all of them, unless it names the channel of one."""
    owners = [each["name"] for each in tables if rule["channel"] and _lists(each, rule["channel"])]
    if table["name"] in owners and "rules" in table:
        raise ValueError(
            f"rule {rule['name']!r} is for {table['name']!r}, which has rules of its own. "
            "Move it below them, and start it with [[animals.rules]]"
        )
    return not owners or table["name"] in owners


def _lists(table: Table, channel: str) -> bool:
    channels = table.get("channels")
    entries = channels if isinstance(channels, list | tuple) else [channels]
    return any(fits_pattern(channel, str(entry)) for entry in entries)


def _merged(base: Any, changes: Any) -> Any:
    if isinstance(base, dict) and isinstance(changes, dict):
        return base | {key: _merged(base.get(key), value) for key, value in changes.items()}
    return changes


def restated(table: Any, values: Any) -> Any:
    """`table`, with its values taken from the same places in `values`."""
    if isinstance(table, dict) and isinstance(values, dict):
        return {key: restated(value, values.get(key, value)) for key, value in table.items()}
    return values


def without(table: Table, dotted_key: str) -> Table:
    key, _, rest = dotted_key.partition(".")
    if rest and isinstance(table.get(key), dict):
        return table | {key: without(table[key], rest)}
    return {name: value for name, value in table.items() if name != dotted_key}


def _get(table: Table, dotted_key: str) -> Any:
    key, _, rest = dotted_key.partition(".")
    return _get(table[key], rest) if rest else table[key]
