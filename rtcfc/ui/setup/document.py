"""Puts the choices into a configuration file. It changes what has changed, and keeps every comment."""

import contextlib
import re
import shutil
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AoT, InlineTable

from rtcfc.config import Config
from rtcfc.config.file import config_from_text, tidied
from rtcfc.config.outputs import PINS, SerialSettings
from rtcfc.engine.planning import find_derivations
from rtcfc.ui.setup.choices import Animal, Grouping, Outputs, Rule, Stimulator
from rtcfc.ui.setup.experiments import Experiments
from rtcfc_streams import InputError
from rtcfc_streams.derived import Derivation
from rtcfc_streams.selection import find_channels
from rtcfc_streams.text import read_text

_NEW_FILE = (
    "# Written by `rtcfc setup`, which can open it again. `rtcfc init` writes a file with every key.\n\n"
)
_ORPHANS = "# These comments stood beside settings that are gone:"
_STRING_OR_COMMENT = re.compile(
    r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|(#.*)'''
)
_SHORTEST_RANGE = 6


class Document:
    """A configuration file, which need not exist yet."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def text(self) -> str:
        """Read each time, since it may be open in an editor too."""
        return read_text(self.path) if self.path.exists() else _NEW_FILE

    def config(self, text: str | None = None) -> Config:
        return config_from_text(self.text if text is None else text, self.path)

    def render(self, stream: str | None, grouping: Grouping, outputs: Outputs) -> str:
        """The file's text with these choices. A `stream` of None leaves that key alone."""
        text = self.text
        config = self.config(text)
        root = tomlkit.parse(tidied(text))
        if stream is not None:
            _put(root, "stream", stream)
        if len(grouping.animals) > 1 or config.animals:
            tables = _animal_tables(root, grouping.monitored, config)
        else:
            tables = [root]
            _put(root, "animal", grouping.animals[0].name.strip() or None)
        for animal, table in zip(grouping.monitored, tables, strict=True):
            _put_channels(table, grouping, animal, config, is_root=table is root)
        _put_derived(root, tables, grouping, config)
        experiments = Experiments(config, grouping, outputs.changes)
        _put_settings(root, tables, experiments)
        _put_rules(root, tables, experiments, outputs.stimulator)
        _put_stimulator(root, tables, outputs, Outputs.of(config))
        _put(root, "mqtt.url", outputs.mqtt_url.strip() or None)
        return _with_comments_of(text, tomlkit.dumps(root))

    def save(self, text: str) -> None:
        """The file that it replaces is kept beside it."""
        path = self.path.resolve()
        newline = None
        if path.exists():
            if text == self.text:
                return
            newline = "\r\n" if b"\r" in path.read_bytes() else "\n"
            shutil.copyfile(path, path.with_name(f"{path.name}.bak"))
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f"{path.name}.tmp")
        draft.write_text(text, encoding="utf-8", newline=newline)
        draft.replace(path)


def _animal_tables(root: Any, animals: list[Animal], config: Config) -> list[Any]:
    """The table of each animal, made if it is new. The other tables go."""
    if not config.animals:
        for key in "animal", "channels", "emg", "auxiliary":
            _put(root, key, None)
        root["animals"] = tomlkit.aot()
    tables = root["animals"]
    wanted = {animal.table for animal in animals}
    by_name = {old["name"]: table for old, table in zip(config.animals, tables, strict=False)}
    # With `animal` set, the window shows that one alone.
    for at in reversed(range(0 if config.animal else len(config.animals))):
        if config.animals[at]["name"] not in wanted:
            del tables[at]
    own = []
    for animal in animals:
        if (table := by_name.get(animal.table)) is None:
            tables.append(table := tomlkit.table() if isinstance(tables, AoT) else tomlkit.inline_table())
        if str(table.get("name")) != animal.name:
            table["name"] = animal.name
        own.append(table)
    if config.animal and config.animals:
        _put(root, "animal", animals[0].name if len(animals) == 1 else None)
    return own


def _put_channels(table: Any, grouping: Grouping, animal: Animal, config: Config, is_root: bool) -> None:
    brain = grouping.brain(animal)
    auxiliary = grouping.auxiliary(animal)
    if not brain:
        whose = f" for {animal.name}" if len(grouping.animals) > 1 else ""
        raise InputError(f"Tick at least one brain channel{whose}.")
    wanted, before = (brain, animal.emg, auxiliary), None
    if is_root or animal.table:
        before = _roles_in(config, grouping, animal.table)
    # Where the names suggest several animals, only `channels` says that these are one.
    if wanted == before and ("channels" in table or not grouping.guess):
        return
    names = grouping.info.channel_names
    channels = {*brain, animal.emg}
    _put_list(table, "channels", [name for name in names if name in channels], names)
    _put(table, "emg", animal.emg or "none")
    if auxiliary != (before[2] if before and ("auxiliary" in table or not is_root) else []):
        _put_list(table, "auxiliary", auxiliary, names)


def _roles_in(config: Config, grouping: Grouping, table: str | None) -> tuple[object, ...] | None:
    """What the file makes of one animal's channels, if it fits the signal."""
    try:
        before = Grouping.of(config, grouping.stream)
    except InputError:
        return None
    animal = next((each for each in before.animals if each.table == table), None)
    return None if animal is None else (before.brain(animal), animal.emg, before.auxiliary(animal))


def _put_derived(root: Any, tables: list[Any], grouping: Grouping, config: Config) -> None:
    """New derived channels go outside the animals' tables. Only an animal that lists one uses it."""
    stored: dict[str, Derivation | None] = {}
    for each in config.by_animal().values():
        stored |= dict.fromkeys(each.derived)
        with contextlib.suppress(InputError):
            stored |= {derivation.name: derivation for derivation in find_derivations(grouping.stream, each)}
    for name, old in stored.items():
        if old is None or old != grouping.derived.get(name):
            for table in root, *tables:
                table.get("derived", {}).pop(name, None)
    for name, new in grouping.derived.items():
        if new != stored.get(name) and name in grouping.used:
            table = tomlkit.table()
            table["channel"] = new.channel
            if new.minus:
                _put_list(table, "minus", list(new.minus), grouping.stream.channel_names)
            _put(table, "invert", new.invert or None)
            root.setdefault("derived", tomlkit.table(is_super_table=True))[name] = table


def _put_list(table: Any, key: str, channels: list[str], names: Sequence[str]) -> None:
    """Long unbroken runs become ranges."""
    entries = []
    places = {name: at for at, name in enumerate(names)}
    for _, pairs in groupby(enumerate(channels), lambda pair: places[pair[1]] - pair[0]):
        run = [name for _, name in pairs]
        entry = f"{run[0]}-{run[-1]}"
        try:
            is_range = len(run) >= _SHORTEST_RANGE and list(find_channels([entry], names)) == run
        except InputError:
            is_range = False
        entries += [entry] if is_range else run
    _put(table, key, entries)


def _put_settings(root: Any, tables: list[Any], experiments: Experiments) -> None:
    for name, value in experiments.shared.settings.items():
        for table in tables:
            if table is not root:
                _put(table, name, None)
        _put(root, name, value)
    for animal, table in zip(experiments.grouping.monitored, tables, strict=True):
        for name, value in animal.changes.settings.items():
            _put(table, name, value, is_inline=table is not root)


def _put_rules(root: Any, tables: list[Any], experiments: Experiments, stimulator: Stimulator | None) -> None:
    """An animal whose rules have changed gets them in its own table."""
    grouping, has_changed = experiments.grouping, False
    for animal, table in zip(grouping.monitored, tables, strict=True):
        old = experiments.stored_rules(animal)
        new = experiments.rules(animal)
        if new == old:
            continue
        has_changed = True
        if any("hold" in rule for rule in new) and (stimulator is None or stimulator.device == "plain"):
            raise InputError(
                "Only an Arduino or a Pulse Pal can hold an output on. Pick one as the stimulator."
            )
        if table is not root:
            _remove_shared_rules(root, grouping.brain(animal))
        _replace_rules(table, old, new)
    if not has_changed:
        return
    all_tables = root.get("animals", [])
    if all_tables and all("rules" in table for table in all_tables):
        _put(root, "rules", None)
    if not root.get("rules"):
        # An empty list is needed only to keep the shared rules from an animal.
        for table in root, *all_tables:
            if not table.get("rules"):
                _put(table, "rules", None)


def _remove_shared_rules(root: Any, channels: list[str]) -> None:
    """A rule outside the animals' tables belongs to the animal whose channel it names."""
    rules = root.get("rules", [])
    for index in reversed(range(len(rules))):
        if rules[index].get("channel") in channels:
            del rules[index]


def _replace_rules(table: Any, old: list[Rule], new: list[Rule]) -> None:
    if new and len(table.get("rules", [])) == len(old) == len(new):
        # Key by key, so that each comment stays in its place.
        for written, old_rule, new_rule in zip(table["rules"], old, new, strict=True):
            for key in old_rule | new_rule:
                if old_rule.get(key) != new_rule.get(key):
                    _put(written, key, new_rule.get(key))
        return
    _put(table, "rules", None)
    table["rules"] = list(map(_inline, new)) if isinstance(table, InlineTable) else new


def _put_stimulator(root: Any, tables: list[Any], outputs: Outputs, before: Outputs) -> None:
    if (stimulator := outputs.stimulator) is None:
        for table in root, *tables:
            _put(table, "serial", None)
        return
    if not stimulator.port.strip():
        raise InputError("Pick the stimulator's port, or plug it in and press Look again.")
    for key, value in stimulator._asdict().items():
        old = (
            getattr(before.stimulator, key) if before.stimulator else SerialSettings.model_fields[key].default
        )
        if value != old or (key == "port" and any("serial" not in table for table in tables)):
            for table in tables if tables[0] is not root else ():
                _put(table, f"serial.{key}", None)
            _put(root, f"serial.{key}", int(value) if key == "pulse_ms" and value.is_integer() else value)
    pins = PINS[stimulator.device]
    for table in root, *tables:
        if (pin := table.get("serial", {}).get("pin")) is not None and pin not in pins:
            _put(table, "serial.pin", None)
    if len(tables) > 1:
        _share_pins(tables, stimulator.device, is_new=stimulator != before.stimulator)


def _share_pins(tables: list[Any], device: str, is_new: bool) -> None:
    lacking = [table for table in tables if not {"pin", "port"} & set(table.get("serial", {}))]
    if device == "plain":
        if is_new and len(lacking) > 1:
            raise InputError("A plain port drives one animal. For several, pick an Arduino or a Pulse Pal.")
        return
    taken = [table.get("serial", {}).get("pin") for table in tables]
    free = [pin for pin in PINS[device] if pin not in taken]
    if len(free) < len(lacking):
        raise InputError(f"This stimulator has {len(PINS[device])} outputs, and each animal needs its own.")
    # One animal may be on the default pin by having none.
    for table, pin in zip(lacking if is_new or len(lacking) > 1 else [], free, strict=False):
        _put(table, "serial.pin", pin, is_inline=True)


def _put(table: Any, dotted_key: str, value: object, is_inline: bool = False) -> None:
    """None removes the key. A value that is there already keeps its spelling."""
    key, _, rest = dotted_key.partition(".")
    if rest:
        if key in table:
            _put(table[key], rest, value)
        elif value is not None:
            table[key] = _inline({rest: value}) if is_inline else {rest: value}
    elif value is None:
        table.pop(key, None)
    elif table.get(key) != value:
        table[key] = value


def _inline(keys: dict[str, Any]) -> InlineTable:
    table = tomlkit.inline_table()
    table.update(keys)
    return table


def _with_comments_of(old: str, new: str) -> str:
    lost = _comments(old) - _comments(new)
    if not lost:
        return new
    return new + "\n".join(["", _ORPHANS, *lost.elements(), ""])


def _comments(text: str) -> Counter[str]:
    return Counter(comment.rstrip() for comment in _STRING_OR_COMMENT.findall(text) if comment)
