"""Each animal's rules and settings: those of the file, with the user's changes on top. No Qt."""

import contextlib
from typing import Any

from rtcfc.config import Config
from rtcfc.config.animals import STREAM_KEYS
from rtcfc.ui.setup.choices import Animal, Changes, Grouping, Rule
from rtcfc.ui.setup.recipes import Recipe
from rtcfc.ui.setup.schema import phase_name
from rtcfc_streams import InputError
from rtcfc_streams.selection import find_channel


class Experiments:
    """Reads and changes the experiments. Where an `animal` may be None, that stands for all of them."""

    def __init__(self, config: Config, grouping: Grouping, shared: Changes) -> None:
        self.config, self.grouping, self.shared = config, grouping, shared
        self._by_table = config.by_animal()

    def stored_rules(self, animal: Animal) -> list[Rule]:
        """The rules that the file gives this animal, without the keys that have their default."""
        stored = self._stored(animal)
        rules = () if stored.yoked_to else stored.rules  # A yoked control's are made from its leader's.
        if animal.table is None and len(self.grouping.animals) > 1:
            brain = self.grouping.brain(animal)
            rules = tuple(rule for rule in rules if rule.channel is None or rule.channel in brain)
        dumps = (rule.model_dump(mode="json", exclude_defaults=True) for rule in rules)
        return [{key: _as_typed(key, value) for key, value in dump.items()} for dump in dumps]

    def rules(self, animal: Animal | None) -> list[Rule]:
        """The first rule is on the channel that the Rule column marks, and so is any that names none."""
        animal = animal or self._first()
        if self.is_yoked(animal):
            return []
        channel = self.grouping.rule_channel(animal)
        rules = animal.changes.rules if animal.changes.rules is not None else self.shared.rules
        if rules is None:
            rules = self.stored_rules(animal)
            if not rules or animal.rule_channel is None or self._channel_of(rules[0]) == channel:
                return rules
            return [rules[0] | {"channel": channel}, *rules[1:]]
        first = [rule | {"channel": channel} for rule in rules[:1]]
        return first + [rule | {"channel": rule.get("channel", channel)} for rule in rules[1:]]

    def is_yoked(self, animal: Animal) -> bool:
        return bool(self.setting(animal, "yoked_to"))

    def yoke(self, animal: Animal) -> None:
        """Make the animal the yoked control of the nearest one before it that is no control itself."""
        animals = self.grouping.monitored
        place = animals.index(animal)
        others = [*reversed(animals[:place]), *animals[place + 1 :]]
        leader = next((other for other in others if not self.is_yoked(other)), others[0])
        self.set_setting(animal, "yoked_to", leader.name)

    def follows(self, animal: Animal, recipe: Recipe) -> bool:
        """Whether the animal's experiment is that preset, unchanged."""
        if self.is_yoked(animal):
            return False
        return [_without_channel(rule) for rule in self.rules(animal)] == recipe.rules

    def apply(self, animal: Animal | None, recipe: Recipe) -> None:
        """Replace the rules with those of a preset. One for all animals leaves yoked controls as they are."""
        if animal:
            animal.changes.rules = recipe.rules
            self.set_setting(animal, "yoked_to", None)
            return
        self.shared.rules = recipe.rules
        for each in self.grouping.animals:
            each.changes.rules = None

    def set_rule_key(self, animal: Animal | None, index: int, key: str, value: Any) -> None:
        """Change one key of the rule at `index`. Whatever else differs between the animals stays."""
        changed = {each: self.rules(each) for each in self._chosen(animal)}
        for each, rules in changed.items():
            if index < len(rules):
                rule = rules[index] | {key: _as_typed(key, value)}
                rules[index] = {name: given for name, given in rule.items() if given is not None}
            each.changes.rules = rules
        if animal is None:
            # For an animal that is added later, which has other channels.
            self.shared.rules = [_without_channel(rule) for rule in self.rules(None)]

    def add_rule(self, animal: Animal | None) -> None:
        for each in self._chosen(animal):
            each.changes.rules = [*self.rules(each), {"state": "rem"}]

    def remove_rule(self, animal: Animal | None, index: int) -> None:
        for each in self._chosen(animal):
            kept = [rule for place, rule in enumerate(self.rules(each)) if place != index]
            each.changes.rules = kept
            if kept and "channel" in kept[0]:
                each.rule_channel = self._channel_of(kept[0])

    def setting(self, animal: Animal | None, name: str) -> Any:
        """The value of a key outside the rules, such as `triggers.blank_ms`."""
        animal = animal or self._first()
        for changes in animal.changes, self.shared:
            if name in changes.settings:
                return changes.settings[name]
        value: Any = self.config if name in STREAM_KEYS else self._stored(animal)
        for key in name.split("."):
            value = getattr(value, key, None)
        return value

    def set_setting(self, animal: Animal | None, name: str, value: Any) -> None:
        if animal and name not in STREAM_KEYS:
            animal.changes.settings[name] = value
            return
        self.shared.settings[name] = value
        for each in self.grouping.animals:
            each.changes.settings.pop(name, None)

    def _chosen(self, animal: Animal | None) -> list[Animal]:
        return [animal] if animal else [each for each in self.grouping.animals if not self.is_yoked(each)]

    def _first(self) -> Animal:
        """The animal whose values stand for all."""
        animals = self.grouping.monitored
        return next((animal for animal in animals if not self.is_yoked(animal)), animals[0])

    def _stored(self, animal: Animal) -> Config:
        return self._by_table.get(animal.table or "", self.config)

    def _channel_of(self, rule: Rule) -> str | None:
        with contextlib.suppress(KeyError, InputError):
            return find_channel(rule["channel"], self.grouping.info.channel_names)
        return None


def _without_channel(rule: Rule) -> Rule:
    return {key: value for key, value in rule.items() if key != "channel"}


def _as_typed(key: str, value: Any) -> Any:
    """A value as a person would write it: 2 for 2.0, and "trough" for 180 degrees."""
    if key == "state" and isinstance(value, list) and len(value) == 1:
        return value[0]
    if isinstance(value, list):
        return [_as_typed(key, item) for item in value]
    if key == "phase_deg" and (name := phase_name(value)):
        return name
    return int(value) if isinstance(value, float) and value.is_integer() else value
