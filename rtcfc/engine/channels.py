"""Which channel is a brain signal, which the EMG, and which is only carried along."""

import re
from dataclasses import dataclass, field

from rtcfc.config import Config
from rtcfc.engine.grouping import Guess, guess_animals, is_emg_name
from rtcfc.engine.rules.inputs import input_channel
from rtcfc.events import Alert, Event, Notice
from rtcfc_streams import InputError, StreamInfo
from rtcfc_streams.model import ACCELEROMETER, MICROVOLTS, microvolts_per
from rtcfc_streams.selection import find_channel, find_channels
from rtcfc_streams.text import listed

_ARBITRARY_UNIT = re.compile(
    r"|.*(count|adc|adu|bit|raw|unknown|arbitrary|norm|lsb|volt).*|a\.?u\.?|n/?a|none|[-?1]"
)
_AXIS_NAME = re.compile(r"(?<![a-z])(acc(el[a-z]*)?[ _.-]?[xyz0-3]|aux[ _-]?[1-3])$", re.IGNORECASE)
_MAX_PICKS_TOLD = 8


@dataclass
class Roles:
    neural: tuple[str, ...] = ()
    emg: str | None = None
    auxiliary: tuple[str, ...] = ()
    accelerometer: tuple[str, ...] = ()
    one_animal: tuple[str, ...] = ()
    """If the stream seems to carry several animals, the brain channels of the one that is scored."""
    events: list[Event] = field(default_factory=list)
    """What the user should know about the choice."""


def assign_channels(info: StreamInfo, config: Config) -> Roles:
    names = info.channel_names
    inputs = filter(None, (input_channel(name, names) for name in config.input_names))
    roles = Roles(auxiliary=tuple(dict.fromkeys([*find_channels(config.auxiliary, names), *inputs])))
    if config.channels is not None:
        chosen = find_channels(config.channels, names)
    else:
        chosen = voltage_channels(info)
        placed = {*chosen, *roles.auxiliary}
        if others := [name for name in names if name not in placed]:
            roles.auxiliary += tuple(others)
            message = f"Not an electrode's voltage, so left out of coupling: {listed(others)}."
            roles.events.append(Notice(0.0, "channels", message, {"channels": others}))

    muscles = [name for name in chosen if is_emg_name(name)]
    is_by_name = False
    if config.emg is None and config.emg_stream and is_emg_name(names[-1]):
        roles.emg = names[-1]
    elif config.emg is None:
        # On its own, a channel is what the user wants analysed, whatever its name.
        muscles = muscles if len(muscles) < len(chosen) else []
        roles.emg, is_by_name = (muscles[0], True) if muscles else (None, False)
    elif config.emg.lower() not in ("none", ""):
        roles.emg = find_channel(config.emg, names)
    if not (roles.emg or muscles or config.states.emg_from_lfp):
        _take_accelerometer(roles, info, config, chosen)
    left_out = {roles.emg, *muscles, *roles.auxiliary}
    roles.neural = tuple(name for name in chosen if name not in left_out)
    if not roles.neural:
        raise InputError("No channel is left for the brain signal. Check --channels and --emg.")

    is_declared_one_animal = config.animal and config.channels
    signals = [name for name in voltage_channels(info) if name not in (*roles.auxiliary, *config.derived)]
    if not is_declared_one_animal and (guess := guess_animals(signals)):
        _keep_to_one_animal(roles, guess, muscles if is_by_name else [], config, names)
    if is_by_name and roles.emg:
        message = f"Using {roles.emg} as the EMG, by its name."
        roles.events.append(Notice(0.0, "channels", message, {"emg": roles.emg}))
    roles.events += _picks(config, names)
    return roles


def voltage_channels(info: StreamInfo) -> tuple[str, ...]:
    """All that may be one, or all channels if none is."""
    units = zip(info.channel_names, info.units, strict=True)
    return tuple(name for name, unit in units if _may_be_voltage(unit)) or info.channel_names


def _take_accelerometer(roles: Roles, info: StreamInfo, config: Config, chosen: tuple[str, ...]) -> None:
    if config.states.accelerometer is not None:
        axes = find_channels(config.states.accelerometer, info.channel_names)
    else:
        units = zip(info.channel_names, info.units, strict=True)
        axes = tuple(name for name, unit in units if unit == ACCELEROMETER or _AXIS_NAME.search(name))
        # On a stream that animals share, the only accelerometer may be on another's head.
        is_anothers = config.animal and config.channels and not set(axes) <= {*chosen, *roles.auxiliary}
        if len(axes) != 3 or is_anothers or set(chosen) <= set(axes):
            return
    if axes:
        roles.accelerometer = axes
        roles.auxiliary = tuple(dict.fromkeys(roles.auxiliary + axes))
        message = (
            f"There is no EMG, so movement is taken from the accelerometer: {listed(axes)}. "
            "This has been tested on simulation only. states.accelerometer = [] does without."
        )
        roles.events.append(Notice(0.0, "channels", message, {"accelerometer": list(axes)}))


def _may_be_voltage(unit: str) -> bool:
    return unit == MICROVOLTS or bool(microvolts_per(unit) or _ARBITRARY_UNIT.fullmatch(unit.strip().lower()))


def _keep_to_one_animal(
    roles: Roles, guess: Guess, candidates: list[str], config: Config, names: tuple[str, ...]
) -> None:
    """Takes the states from one animal alone. `candidates` are the EMGs to choose from, if it is open."""
    if not guess.is_sure and len(candidates) < 2:
        return
    # A misspelt channel of a rule is refused later, with the rule's name.
    of_rules = [rule.channel or roles.neural[0] for rule in config.rules if rule.state]
    hints = [config.states.channel, None if candidates else roles.emg, *of_rules]
    hinted = [name for hint in filter(None, hints) for name in _found(hint, names)]
    in_use = [name for name in dict.fromkeys([*roles.neural, *hinted]) if name != roles.emg]
    if guess.is_sure:
        groups = {name: group for group in guess.groups for name in group.neural + group.emgs}
        usable = (groups[name] for name in [*hinted, *in_use] if name in groups)
        if not (group := next((each for each in usable if set(each.neural) & set(in_use)), None)):
            return
        own = [name for name in in_use if name in group.neural]
        emgs = group.emgs
    else:
        own = hinted[:1] or in_use
        emgs = ()
    if candidates:
        roles.emg = next((name for name in candidates if name in emgs), None)
    if others := [name for name in in_use if name not in own]:
        roles.one_animal = tuple(own)
    if others or (candidates and not roles.emg):
        roles.events.append(_several_animals(guess, own, roles.emg, others))


def _several_animals(guess: Guess, own: list[str], emg: str | None, others: list[str]) -> Alert:
    if guess.is_sure:
        cause = f"There seem to be {len(guess.groups)} animals on this stream, each with its own EMG."
    else:
        cause = "There are several EMGs, and the names do not tell which brain signal goes with which."
    effect = f"States are taken from {listed(own)}, with {emg or 'no EMG'}."
    if others:
        effect += f" They do not hold for {listed(others)}, and no rule there fires on them."
    cure = (
        "Group the channels with `rtcfc setup`, or check the [[animals]] tables that were printed and paste "
        "them at the end of the configuration. If all is one animal, write one table that names its `emg`."
    )
    details = {"channels": own, "emg": emg, "tables": guess.tables}
    return Alert(0.0, "several_animals", f"{cause} {effect} {cure}", details)


def _picks(config: Config, names: tuple[str, ...]) -> list[Event]:
    """Says what the indices, ranges and patterns came to. Index 1 is CH2 where names start at CH1."""
    single = [config.emg, config.states.channel, *(rule.channel for rule in config.rules)]
    picks = {
        entry: found
        for entry in [*(config.channels or ()), *filter(None, single), *config.auxiliary]
        if (found := _found(entry, names)) and found[0].casefold() != entry.strip().casefold()
    }
    if not picks:
        return []
    told = [f"{entry} is {_in_short(found)}" for entry, found in list(picks.items())[:_MAX_PICKS_TOLD]]
    if len(picks) > len(told):
        told.append("and so on")
    message = f"Channels picked: {'; '.join(told)}."
    if any(re.fullmatch(r"[\d\s–-]+", entry) for entry in picks):
        message += " Indices count from 0."
    return [Notice(0.0, "channels", message, {"picked": picks})]


def _in_short(names: tuple[str, ...]) -> str:
    return ", ".join(names) if len(names) <= 4 else f"{names[0]} to {names[-1]} ({len(names)})"


def _found(entry: str, names: tuple[str, ...]) -> tuple[str, ...]:
    try:
        return find_channels([entry], names)
    except InputError:
        return ()
