"""Guesses from the channels' names which of them are of one animal."""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

_Key = Callable[[str], str]
_MUSCLE_WORDS = re.compile(
    r"left|right|neck|nuchal|jaw|masseter|pos|neg|ref|raw|rms|power|(trap|filt|env|rect|int)\w*|\b[lr]\b"
)
_SITE = re.compile(r"front|pariet|occip|cerebell|hipp|striat|thalam|ca[123]|pfc|hpc|\bdg\b", re.IGNORECASE)
_SEPARATORS = " _-.:/"


@dataclass(frozen=True)
class Group:
    name: str
    neural: tuple[str, ...]
    emgs: tuple[str, ...]


@dataclass(frozen=True)
class Guess:
    groups: tuple[Group, ...]
    is_sure: bool
    """False where neither the names nor their order tell, and the channels were just dealt out."""

    @property
    def tables(self) -> str:
        """To paste at the end of a configuration."""
        return "\n".join(map(_table, self.groups))


def is_emg_name(name: str) -> bool:
    return "emg" in name.lower()


def guess_animals(names: Sequence[str]) -> Guess | None:
    """None if the names suggest one animal. The only sign of several is that there are several EMGs."""
    emgs = [name for name in names if is_emg_name(name)]
    neural = [name for name in names if not is_emg_name(name)]
    if len(emgs) < 2 or not neural:
        return None
    keys = _by_name(neural, emgs) or _by_order(names)
    is_sure = bool(keys)
    if not keys:
        if _seems_one_animal(neural, emgs):
            return None
        keys = {name: str(1 + at * len(emgs) // len(neural)) for at, name in enumerate(neural)}
        keys |= {name: str(number) for number, name in enumerate(emgs, 1)}
    members: dict[str, list[str]] = {}
    for name in names:
        members.setdefault(keys[name].casefold(), []).append(name)
    groups = []
    for own in members.values():
        if brain := tuple(name for name in own if not is_emg_name(name)):
            key = keys[brain[0]] or "other"
            animal = f"m{key}" if key[0].isdigit() else key
            groups.append(Group(animal, brain, tuple(filter(is_emg_name, own))))
    return Guess(tuple(groups), is_sure)


def _seems_one_animal(neural: list[str], emgs: list[str]) -> bool:
    """The EMGs are named after muscles or filters, or each brain channel after another site."""
    tags = [re.sub(r"[\W_]+", " ", name.lower().replace("emg", " ")) for name in emgs]
    sites = {site[0].lower() for name in neural if (site := _SITE.search(name))}
    are_muscles = not any(_MUSCLE_WORDS.sub("", tag).strip() for tag in tags)
    return are_muscles or len(sites) == len(neural) or len(neural) < len(emgs)


def _by_name(neural: list[str], emgs: list[str]) -> dict[str, str]:
    """Each channel's animal, by the part of the names that best matches brain channels with EMGs."""
    before, _, after = zip(*(re.split("(emg)", name, maxsplit=1, flags=re.I) for name in emgs), strict=True)
    schemes: list[_Key] = [
        _finder(r"^({})(?!(?<=\d)\d)(?!(?<=[a-z])(?-i:[a-z]))", before),
        _finder(r"(?:(?<!\d)|(?!\d))(?:(?<![a-z])|(?![a-z]))({})$", after),
        _finder(r"(?<![^\W_])({})(?![^\W_])", [re.split(r"[\W_]", name)[-1] for name in emgs]),
        lambda name: "".join(re.findall(r"\d+", name)[:1]),
        lambda name: "".join(re.findall(r"\d+", name)[-1:]),
    ]
    candidates = []
    for scheme in schemes:
        keys = {name: scheme(name) for name in [*neural, *emgs]}
        # EEG9 and EMG09 are of one animal.
        spellings = {key.casefold().lstrip("0"): key for key in keys.values()}
        keys = {name: key and spellings[key.casefold().lstrip("0")] for name, key in keys.items()}
        known = {keys[name] for name in emgs} - {""}
        n_matched = sum(keys[name] in known for name in neural)
        if len(known) > 1 and 2 * n_matched > len(neural):
            # An animal's channels tend to lie side by side.
            n_changes = sum(keys[first] != keys[second] for first, second in pairwise(neural))
            candidates.append(((-n_matched, n_changes), keys))
    return min(candidates, key=lambda candidate: candidate[0])[1] if candidates else {}


def _finder(pattern: str, tags: Sequence[str]) -> _Key:
    wanted = sorted({tag.strip(_SEPARATORS) for tag in tags} - {""}, key=len, reverse=True)
    expression = re.compile(pattern.format("|".join(map(re.escape, wanted))), re.IGNORECASE)
    return lambda name: match[1] if (match := expression.search(name)) else ""


def _by_order(names: Sequence[str]) -> dict[str, str]:
    """Where one arrangement of brain channels and EMGs repeats, as it does from headstage to headstage."""
    kinds = list(map(is_emg_name, names))
    for period in range(2, len(names) // 2 + 1):
        if kinds == kinds[:period] * (len(names) // period):
            return {name: str(1 + at // period) for at, name in enumerate(names)}
    return {}


def _table(group: Group) -> str:
    keys = {"name": group.name, "channels": [*group.neural, *group.emgs[:1]], "emg": (*group.emgs, "none")[0]}
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in keys.items()]
    return "[[animals]]\n" + "".join(lines)
