"""Turns what pydantic finds wrong with a configuration into what to type instead."""

from collections.abc import Iterator
from typing import Any, get_args, get_origin

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from rtcfc.config.base import Settings, UnknownKeyError
from rtcfc.config.root import Config

_MAX_PROBLEMS = 5
_RULE_BANDS = "phase_hz for the band of a phase, burst_hz for bursts, or power_hz for a band's power"
_RULE_KEYS_FOR = {
    "band_hz": _RULE_BANDS,
    "amplitude_hz": f"pair for the bands of an MI, {_RULE_BANDS}",
    "channels": "channel",
    "phase_channel": "channel, or a pair that has a phase_channel",
    "states": "state",
    "pairs": "pair",
}
"""Keys of other tables that people write in a rule, where they mean something that a rule has."""


def explain(error: ValidationError) -> str:
    sentences = []
    for problem in error.errors()[:_MAX_PROBLEMS]:
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
        message = _cure(problem)
        if message[-1] not in ".?…":
            message += "."
        sentences.append(f"{key.lstrip('.')}: {message}" if key else message)
    return " ".join(sentences)


def _cure(problem: ErrorDetails) -> str:
    cause = problem.get("ctx", {}).get("error")
    is_in_rule = "rules" in problem["loc"]
    if isinstance(cause, UnknownKeyError) and is_in_rule and cause.key in _RULE_KEYS_FOR:
        return f"unknown key {cause.key!r}. In a rule, write {_RULE_KEYS_FOR[cause.key]}"
    if isinstance(cause, UnknownKeyError) and cause.key == "yoked_to":
        return "unknown key 'yoked_to'. It belongs under [[animals]], above that animal's other tables"
    if isinstance(cause, UnknownKeyError) and (homes := _homes(cause.key)):
        return f"unknown key {cause.key!r}. It belongs {' or '.join(homes)}"
    table = ".".join(part for part in problem["loc"] if isinstance(part, str))
    if problem["type"] == "tuple_type" and isinstance(problem["input"], dict):
        return f"start each with [[{table}]], in double brackets, even if there is only one"
    if problem["type"] == "model_type":
        return f"should be a table: write [{table}] on a line of its own, with its keys below"
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
    return message.replace("a valid tuple", "a list in [brackets]").replace("Tuple", "the list")


def _homes(key: str) -> list[str]:
    if key in Config.model_fields:
        return ["at the top of the file, above the first [table]"]
    return [
        f"under {heading}"
        for name, field in Config.model_fields.items()
        for heading, table in _tables(name, field.annotation, f"[{name}]")
        if key in table.model_fields
    ]


def _tables(name: str, annotation: Any, heading: str) -> Iterator[tuple[str, type[Settings]]]:
    """The tables that a key of this type opens, each with the heading that starts it."""
    headings: dict[Any, str] = {tuple: f"[[{name}]]", dict: f"[{name}.NAME]"}
    if isinstance(annotation, type) and get_origin(annotation) is None and issubclass(annotation, Settings):
        yield heading, annotation
    for inner in get_args(annotation):
        yield from _tables(name, inner, headings.get(get_origin(annotation), heading))
