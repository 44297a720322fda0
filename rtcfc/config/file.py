"""Reads a configuration from TOML, as people really save and type it."""

import re
import secrets
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from rtcfc.config.animals import restated, without
from rtcfc.config.cures import explain
from rtcfc.config.root import Config
from rtcfc_streams import InputError
from rtcfc_streams.text import read_text

_MAX_BYTES = 1_000_000
_SEEDS = 2**31
"""A seed below this fits every program that may read run.json."""
# Where a backslash can only be part of a Windows path or port, and "C:\new" must not gain a line break.
_WINDOWS_PATH = re.compile(r'^(\s*[\w.]*(?:model|file|port)\s*=\s*)"([^"\n]*\\[^"\n]*)"', re.MULTILINE)
_HINTS = [
    (r"^\s*\[(rules|animals)\]", "Start each of them with double brackets, as in [[rules]]."),
    (r"=\s*\[?\s*-?\d+,\d", "Write decimals with a point, as in 0.1."),
    (r"[“”‘’„]", "Use straight quotes: a word processor has curled them."),  # noqa: RUF001
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r'=\s*"[^"]*\\', "Put text that holds a backslash in 'single quotes'."),
    (r"=\s*[A-Za-z]", 'Put text in quotes, as in rig = "rig1".'),
    (r"", "Compare it with the file that `rtcfc init` writes."),
]


def load_config(path: str | PathLike[str]) -> Config:
    """Read a TOML file. Relative paths in it start from its own folder."""
    path = Path(path)
    if path.is_file() and path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is too large to be a configuration. `rtcfc init` writes one.")
    return config_from_text(read_text(path), path)


def config_from_text(text: str, path: Path) -> Config:
    """What `load_config` would read, if `path` held this text."""
    folder = path.absolute().parent
    config: Config = _anchored(_validated(_parse(text, path), f"{path}: "), folder)
    own = {name: _anchored(each, folder).model_dump() for name, each in config.by_animal().items()}
    animals = tuple(restated(table, own.get(table["name"], table)) for table in config.animals)
    return config.model_copy(update={"animals": animals})


def override(config: Config, changes: dict[str, Any]) -> Config:
    """A checked copy with `changes`, whose keys may be dotted, as in "mqtt.url". None changes nothing."""
    tables = config.model_dump()
    if "seed" not in config.triggers.model_fields_set:
        del tables["triggers"]["seed"]  # So that a live run still knows to draw one.
    for dotted_key, value in changes.items():
        if value is not None:
            *names, key = dotted_key.split(".")
            table = tables
            for name in names:
                table = table[name]
            table[key] = value
            tables["animals"] = [without(animal, dotted_key) for animal in tables["animals"]]
    return _validated(tables, "")


def with_drawn_seeds(config: Config) -> Config:
    """A copy in which each animal without a seed for its triggers has a random one, for its run to store."""

    def drawn() -> int:
        return secrets.randbelow(_SEEDS)

    if "seed" in config.triggers.model_fields_set:
        return config
    if not config.animals:
        return override(config, {"triggers.seed": drawn()})
    animals = [
        table | {"triggers": {"seed": drawn(), **table.get("triggers", {})}} for table in config.animals
    ]
    return config.model_copy(update={"animals": tuple(animals)})


def tidied(text: str) -> str:
    """Mends what TOML would refuse or misread, where the meaning is plain."""
    return _WINDOWS_PATH.sub(_escape_backslashes, text.replace("\N{NO-BREAK SPACE}", " "))


def _parse(text: str, path: Path) -> dict[str, Any]:
    text = tidied(text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is not a configuration. `rtcfc init` writes one.") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1]
        hint = next(hint for pattern, hint in _HINTS if re.search(pattern, line))
        raise InputError(f"{path} is not valid TOML: {error}. {hint}") from None


def _escape_backslashes(match: re.Match[str]) -> str:
    start, value = match.groups()
    if "\\" in value.replace("\\\\", ""):
        value = value.replace("\\", "\\\\")
    return f'{start}"{value}"'


def _validated(tables: dict[str, Any], origin: str) -> Config:
    try:
        return Config.model_validate(tables)
    except ValidationError as error:
        raise InputError(origin + explain(error)) from None


def _anchored(settings: Any, folder: Path) -> Any:
    if isinstance(settings, Path):
        return folder / settings.expanduser()
    if isinstance(settings, BaseModel):
        given = {key: _anchored(value, folder) for key, value in settings if key in settings.model_fields_set}
        return settings.model_copy(update=given)
    return settings
