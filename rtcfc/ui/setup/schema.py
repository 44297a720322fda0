"""Lists the keys that the form offers. They come from the configuration's own schema. No Qt."""

import ast
import inspect
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Any, Literal

from pydantic import BaseModel

from rtcfc.config import Config
from rtcfc.config.outputs import SerialSettings
from rtcfc.config.rules import NAMED_PHASES_DEG, RuleSettings, TriggerSettings
from rtcfc.config.states import StateSettings

RULE = "rule."
"""Begins the name of a rule's key. Other names are as in the file, such as `triggers.blank_ms`."""
_TABLES: dict[str, type[BaseModel]] = {
    RULE: RuleSettings,
    "": Config,
    "states.": StateSettings,
    "triggers.": TriggerSettings,
    "serial.": SerialSettings,
}
_SET_ELSEWHERE = {"animal", "stream", "rate_hz", "channels", "emg", "auxiliary"}
_SET_ELSEWHERE |= {"serial.port", "serial.device", "serial.line", "serial.pulse_ms"}
_NUMBER = r"\d+(?:\.\d+)?"

Schema = dict[str, Any]


@dataclass(frozen=True)
class Key:
    """One key of the configuration, and how to turn its value into text and back."""

    name: str
    kind: Literal["switch", "one_of", "some_of", "text"]
    default: Any
    explanation: str
    options: tuple[Any, ...]
    """The values that the schema names. A key of kind "text" takes others too."""
    types: frozenset[str]
    """The JSON types that the value, or the items of a list, may have. With "array" it may be a list."""
    is_band: bool
    may_be_empty: bool

    @property
    def is_phase(self) -> bool:
        return self.name == f"{RULE}phase_deg"

    def text_of(self, value: Any) -> str:
        if value is None:
            return ""
        if isinstance(value, list | tuple):
            return ("-" if self.is_band else ", ").join(map(self.text_of, value))
        if self.is_phase and (name := phase_name(value)):
            return name
        return f"{value:.10g}" if isinstance(value, float) else str(value)

    def value_of(self, text: str) -> Any:
        """None for an empty text. What is not understood stays text, for the configuration to refuse."""
        text = text.strip()
        if not text:
            return None
        if self.is_band:
            band = re.fullmatch(rf"\[?({_NUMBER})\s*(?:[-–,; ]|to)\s*({_NUMBER})\]?", text)
            return [self._item(edge) for edge in band.groups()] if band else text
        if "array" not in self.types:
            return self._item(text)
        items = [self._item(item.strip()) for item in re.split("[,;]", text) if item.strip()]
        return items[0] if self.is_phase and len(items) == 1 else items

    def _item(self, text: str) -> Any:
        if self.types.isdisjoint({"number", "integer"}):
            return text
        if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
            return text  # "1,000" is a thousand in some countries, and one in others.
        try:
            number = float(text.replace(",", "."))
        except ValueError:
            return text
        return int(number) if number.is_integer() else number


def phase_name(phase: object) -> str | None:
    """Such as "trough" for 180."""
    return next((name for name, phase_deg in NAMED_PHASES_DEG.items() if phase_deg == phase), None)


@cache
def form_keys() -> tuple[Key, ...]:
    return tuple(key for prefix, model in _TABLES.items() for key in keys_of(model, prefix))


def keys_of(model: type[BaseModel], prefix: str) -> Iterator[Key]:
    """The keys of one table that hold a value or a list of values, and that no other step sets."""
    explanations = _template_examples(prefix) | _field_docstrings(model)
    for name, schema in model.model_json_schema()["properties"].items():
        forms = _forms(schema)
        lists = [form for form in forms if form.get("type") == "array"]
        values = [form for form in forms if form.get("type") != "array"]
        for form in lists:
            for item in form.get("prefixItems") or [form.get("items", {})]:
                values += _forms(item)
        types = {form.get("type", "string" if _options(form) else "object") for form in values}
        if prefix + name in _SET_ELSEWHERE or types & {"object", "array"}:
            continue
        is_closed = all(map(_options, values))
        kind: Literal["switch", "one_of", "some_of", "text"] = "text"
        if types == {"boolean"}:
            kind = "switch"
        elif is_closed:
            kind = "some_of" if lists else "one_of"
        yield Key(
            name=prefix + name,
            kind=kind,
            default=schema.get("default"),
            explanation=explanations.get(name, ""),
            options=tuple(dict.fromkeys(option for form in values for option in _options(form))),
            types=frozenset(types | {form["type"] for form in lists}),
            is_band=any("prefixItems" in form for form in lists),
            may_be_empty=any(not {"minItems", "minLength"} & form.keys() for form in lists),
        )


def _forms(schema: Schema) -> list[Schema]:
    """The alternatives that a value has, other than being left out."""
    if "anyOf" in schema:
        return [form for alternative in schema["anyOf"] for form in _forms(alternative)]
    return [] if schema.get("type") == "null" else [schema]


def _options(form: Schema) -> list[Any]:
    return [form["const"]] if "const" in form else list(form.get("enum", ()))


def _template_examples(prefix: str) -> dict[str, str]:
    """For each key of a table, its line in the file that `rtcfc init` writes."""
    wanted = "rules" if prefix == RULE else prefix.rstrip(".")
    table, examples = "", {}
    for line in files("rtcfc").joinpath("template.toml").read_text(encoding="utf-8").splitlines():
        if heading := re.match(r"(?:# )?\[+([\w.]+)\]", line):
            table = heading[1]
        elif table == wanted and (key := re.match(r"(?:# )?(\w+) = ([^#]*)(?:#(.*))?", line)):
            comment = f": {key[3].strip()}" if key[3] else ""
            examples[key[1]] = f"Such as {key[2].strip()}{comment}"
    return examples


def _field_docstrings(model: type[BaseModel]) -> dict[str, str]:
    """The string that follows each field in the source, which Python itself does not keep."""
    try:
        (definition,) = ast.parse(inspect.cleandoc("\n" + inspect.getsource(model))).body
    except OSError:
        return {}
    docstrings = {}
    assert isinstance(definition, ast.ClassDef)
    for statement, following in pairwise(definition.body):
        match statement, following:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                docstrings[name] = " ".join(text.split())
    return docstrings
