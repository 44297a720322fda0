"""What the user has chosen so far. It has no Qt in it."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, count
from typing import Any, NamedTuple, Self

from rtcfc.config import Config
from rtcfc.engine.animals import naming
from rtcfc.engine.channels import assign_channels, voltage_channels
from rtcfc.engine.grouping import Guess, guess_animals, is_emg_name
from rtcfc.engine.planning import find_derivations
from rtcfc_streams import InputError, StreamInfo
from rtcfc_streams.derived import Derivation, with_derived
from rtcfc_streams.selection import find_channel

Rule = dict[str, Any]
"""The keys of one rule, as they are written in the file."""


@dataclass
class Changes:
    """How the user has changed the experiment that the file describes."""

    rules: list[Rule] | None = None
    """None leaves the file's rules as they are."""
    settings: dict[str, Any] = field(default_factory=dict)
    """By dotted key. None removes the key."""


class Stimulator(NamedTuple):
    """The keys of `[serial]` that the window shows."""

    device: str
    line: str
    port: str
    pulse_ms: float


@dataclass
class Outputs:
    """What stays as it is when the signal changes."""

    stimulator: Stimulator | None = None
    mqtt_url: str = ""
    changes: Changes = field(default_factory=Changes)
    """Those for all animals."""

    @classmethod
    def of(cls, config: Config) -> Self:
        animals = list(config.by_animal().values())
        serial = config.serial or next((each.serial for each in animals if each.serial), None)
        stimulator = Stimulator(serial.device, serial.line, serial.port, serial.pulse_ms) if serial else None
        return cls(stimulator, config.mqtt.url or "")


@dataclass(eq=False)
class Animal:
    name: str = ""
    emg: str | None = None
    rule_channel: str | None = None
    """If it is not the first."""
    table: str | None = None
    """Its name in the `[[animals]]` of the file, if it is there."""
    changes: Changes = field(default_factory=Changes)


@dataclass
class Grouping:
    """Which channels are used, and to which animal each belongs."""

    stream: StreamInfo
    animals: list[Animal]
    owners: dict[str, Animal]
    """Of every channel, in use or not."""
    used: set[str] = field(default_factory=set)
    derived: dict[str, Derivation] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.info = with_derived(self.stream, list(self.derived.values()))
        """The stream's own channels, and after them the derived ones."""
        self.voltages = voltage_channels(self.info)

    @classmethod
    def of(cls, config: Config, stream: StreamInfo) -> Self:
        """The grouping that the monitor would make from `config`."""
        configs = config.by_animal()
        derived = {table: find_derivations(stream, each) for table, each in configs.items()}
        distinct = dict.fromkeys(chain.from_iterable(derived.values()))
        grouping = cls(stream, [], {}, derived={each.name: each for each in distinct})
        if len(grouping.derived) < len(distinct):
            raise InputError("Two animals have a derived channel of the same name. Give each its own.")
        info = grouping.info
        for table, each in configs.items():
            with naming(table):
                roles = assign_channels(with_derived(stream, derived[table]), each)
            grouping.animals.append(animal := Animal(each.animal or "", roles.emg, table=table or None))
            own = {*roles.neural, *roles.auxiliary, *filter(None, [roles.emg])} - grouping.used
            grouping.owners |= dict.fromkeys(own, animal)
            grouping.used |= own
            # What the file analyses stays a brain signal, whatever its unit.
            voltages = {*grouping.voltages, *roles.neural} - set(roles.auxiliary)
            grouping.voltages = tuple(name for name in info.channel_names if name in voltages)
            if each.rules and each.rules[0].channel:
                with contextlib.suppress(InputError):
                    channel = find_channel(each.rules[0].channel, info.channel_names)
                    animal.rule_channel = channel if channel in roles.neural else None
        grouping.owners = dict.fromkeys(info.channel_names, grouping.animals[0]) | grouping.owners
        return grouping

    @classmethod
    def suggested(cls, config: Config, info: StreamInfo) -> Self:
        """The grouping of `config`, or where that says nothing, the one that the names suggest."""
        grouping = cls.of(config, info)
        guess = grouping.guess
        if guess and guess.is_sure and not (config.animals or config.channels or config.emg or config.animal):
            grouping.deal(len(guess.groups))
        return grouping

    @property
    def guess(self) -> Guess | None:
        return guess_animals([name for name in self.voltages if name not in self.derived])

    @property
    def monitored(self) -> list[Animal]:
        """The animals that have a channel ticked. The others are left out, as an empty cage is."""
        in_use = {self.owners[name] for name in self.used}
        return [animal for animal in self.animals if animal in in_use] or self.animals[:1]

    def brain(self, animal: Animal) -> list[str]:
        return [name for name in self.voltages if self._is_of(animal, name) and name != animal.emg]

    def auxiliary(self, animal: Animal) -> list[str]:
        placed = {*self.voltages, animal.emg}
        return [name for name in self.info.channel_names if self._is_of(animal, name) and name not in placed]

    def rule_channel(self, animal: Animal) -> str | None:
        brain = self.brain(animal)
        return animal.rule_channel if animal.rule_channel in brain else next(iter(brain), None)

    def references(self, animal: Animal) -> list[str]:
        """The animal's own sites that are in use, as they are or under a reference."""
        sites = {self.derived[name].channel if name in self.derived else name for name in self.brain(animal)}
        return [name for name in self.stream.channel_names if name in sites]

    def add_reference(self, name: str, minus: Sequence[str] = (), *, invert: bool = False) -> None:
        """Use a derived channel in place of `name`: that one less the mean of `minus`, or upside down."""
        suffix = "inverted"
        if minus:
            suffix = f"minus_{minus[0]}" if len(minus) == 1 else "minus_mean"
        new_name, animal = f"{name}_{suffix}", self.owners[name]
        if new_name in self.stream.channel_names:
            return
        is_ruled = self.rule_channel(animal) == name
        self.derived[new_name] = Derivation(new_name, name, tuple(minus), invert)
        self.info = with_derived(self.stream, list(self.derived.values()))
        self.voltages = tuple(dict.fromkeys([*self.voltages, new_name]))
        self.owners[new_name] = animal
        self.used = (self.used - {name}) | {new_name}
        if is_ruled:
            animal.rule_channel = new_name

    def remove_reference(self, name: str) -> None:
        """Go back from a derived channel to the one that it was made from."""
        source = self.derived.pop(name).channel
        animal = self.owners[name]
        if name in self.used and self.owners[source] is animal:
            self.use(source, True)
        self.use(name, False)
        if animal.rule_channel == name:
            animal.rule_channel = source
        del self.owners[name]
        self.info = with_derived(self.stream, list(self.derived.values()))
        self.voltages = tuple(each for each in self.voltages if each != name)

    def source_columns(self, name: str) -> list[int]:
        """The stream's columns that a channel is made from."""
        sources = self.derived[name].sources if name in self.derived else [name]
        return [self.stream.channel_names.index(source) for source in sources]

    def is_emg(self, name: str) -> bool:
        return self.owners[name].emg == name

    def use(self, name: str, is_used: bool) -> None:
        if is_used and is_emg_name(name) and len(self.voltages) > 1:
            self.mark_emg(name, True)
        elif is_used:
            self.used.add(name)
        else:
            self.mark_emg(name, False)
            self.used.discard(name)

    def mark_emg(self, name: str, is_emg: bool) -> None:
        """An animal has one EMG, and the monitor never takes a channel called EMG for a brain signal."""
        animal = self.owners[name]
        if animal.emg and (is_emg or animal.emg == name):
            self.used -= {animal.emg} if is_emg_name(animal.emg) else set()
            animal.emg = None
        if is_emg:
            animal.emg = name
            self.used.add(name)

    def give(self, name: str, animal: Animal) -> None:
        was_emg = self.is_emg(name)
        self.mark_emg(name, False)
        self.owners[name] = animal
        self.use(name, True)
        if was_emg:
            self.mark_emg(name, True)

    def deal(self, n_animals: int) -> None:
        """Have this many animals. Those of the file keep their channels, and the others get theirs afresh."""
        if any(animal.table for animal in self.animals):
            self._resize(n_animals)
        else:
            self._deal_afresh(n_animals)

    def _resize(self, n_animals: int) -> None:
        for name in self.info.channel_names:
            if self.owners[name] not in self.animals[:n_animals]:
                self.use(name, False)
                self.owners[name] = self.animals[0]
        del self.animals[n_animals:]
        shares = {name: share for name, share in self._guessed().items() if not self.used & set(share)}
        for name, share in _first_shares(shares, n_animals - len(self.animals)):
            self._adopt(Animal(), name, share, set(filter(is_emg_name, share)))

    def _deal_afresh(self, n_animals: int) -> None:
        before = {animal.emg or self.rule_channel(animal): animal for animal in self.animals}
        emgs = {animal.emg for animal in self.animals if animal.emg} | set(filter(is_emg_name, self.voltages))
        if not (shares := self._guessed()):
            # Nothing tells whose an accelerometer is, so only voltages are dealt.
            names = [name for name in self.voltages if name in self.used or name in emgs]
            edges = [len(names) * number // n_animals for number in range(n_animals + 1)]
            shares = {f"m{at + 1}": names[edges[at] : edges[at + 1]] for at in range(n_animals)}
        self.animals = []
        self.used = set()
        dealt = _first_shares(shares, n_animals)
        # A name that the user typed stays with its channels.
        heirs = [next((before[name] for name in share if name in before), Animal()) for _, share in dealt]
        for animal, (name, share) in zip(heirs, dealt, strict=True):
            self._adopt(animal, name, share, emgs, heirs)
        self.owners = {name: self.owners[name] if name in self.used else heirs[0] for name in self.owners}

    def _guessed(self) -> dict[str, list[str]]:
        guess = self.guess
        if not (guess and guess.is_sure):
            return {}
        return {each.name: [*each.neural, *each.emgs] for each in guess.groups}

    def _adopt(
        self, animal: Animal, suggestion: str, share: list[str], emgs: set[str], others: Sequence[Animal] = ()
    ) -> None:
        self.animals.append(animal)
        if not animal.name:
            taken = {each.name for each in [*self.animals, *others]}
            names = chain([suggestion], (f"m{number}" for number in count(len(self.animals))))
            animal.name = next(name for name in names if name and name not in taken)
        animal.emg = next((name for name in share if name in emgs), None)
        self.owners |= dict.fromkeys(share, animal)
        self.used |= {name for name in share if name == animal.emg or not is_emg_name(name)}

    def _is_of(self, animal: Animal, name: str) -> bool:
        return name in self.used and self.owners[name] is animal


def _first_shares(shares: dict[str, list[str]], n_animals: int) -> list[tuple[str, list[str]]]:
    """A name and channels for so many animals. Those for which there is no share get neither."""
    first = list(shares.items())[:n_animals]
    return first + [("", []) for _ in range(n_animals - len(first))]
