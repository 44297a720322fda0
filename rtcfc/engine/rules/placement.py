"""Fits a rule to a stream: which channel, pair and band it means."""

from dataclasses import dataclass, replace

from rtcfc.arrays import Band
from rtcfc.config import Config
from rtcfc.config.rules import RuleSettings
from rtcfc.engine.dsp.filters import lowest_rate_hz
from rtcfc.engine.dsp.predictor import count_taps
from rtcfc.engine.planning import MAX_FILTER_CYCLE_SAMPLES
from rtcfc.engine.rules.gates import closing_markers
from rtcfc.engine.rules.inputs import input_channel, input_threshold
from rtcfc.events.layout import Layout, PairLayout
from rtcfc.trigger.messages import RulePlan
from rtcfc_streams import InputError
from rtcfc_streams.selection import find_channel
from rtcfc_streams.text import nearest

THETA_HZ = (6.0, 12.0)


@dataclass(frozen=True)
class Placement:
    channel: str
    pair: PairLayout | None
    phase_channel: str
    phase_hz: Band


def place(rule: RuleSettings, layout: Layout, config: Config) -> Placement:
    try:
        pair = _find_pair(rule, layout, config)
        measured = pair.channels if pair else layout.neural
        channel = find_channel(rule.channel, layout.source.channel_names) if rule.channel else measured[0]
        if channel not in measured:
            where = f"{pair.name} is measured on" if pair else "is analysed as a brain signal"
            raise InputError(f"{channel!r} is not a channel that {where}. {nearest(channel, list(measured))}")
        phase_channel = pair.phase_channels[measured.index(channel)] if pair and rule.pair else channel
        phase_hz = rule.phase_hz or (pair.phase_hz if pair and rule.pair else THETA_HZ)
        rate_hz = layout.usable_rate_hz(phase_channel)
        if lowest_rate_hz(phase_hz) >= rate_hz / 2 or layout.rate_hz / phase_hz[0] > MAX_FILTER_CYCLE_SAMPLES:
            raise InputError(
                f"A phase of {phase_hz[0]:g}-{phase_hz[1]:g} Hz cannot be followed at {rate_hz:g} Hz. "
                "Change phase_hz."
            )
    except InputError as error:
        raise InputError(f"Rule {rule.name!r}: {error}") from None
    return Placement(channel, pair, phase_channel, phase_hz)


def plan_rule(rule: RuleSettings, layout: Layout, config: Config, animal: str = "") -> RulePlan:
    """What the trigger side must know of a rule."""
    placement = place(rule, layout, config)
    names = layout.source.channel_names
    plan = RulePlan(
        animal=animal,
        settings=rule,
        triggers=config.triggers,
        channel=placement.channel,
        column=names.index(placement.phase_channel),
        decimation=layout.decimation,
        n_taps=count_taps(layout.rate_hz, placement.phase_hz),
        fastest_hz=placement.phase_hz[1],
        closing_markers=closing_markers(rule),
    )
    if rule.while_input and (channel := input_channel(rule.while_input, layout.channels)):
        threshold = input_threshold(layout.source, channel, config.triggers.input_threshold)
        return replace(plan, input_column=names.index(channel), input_threshold=threshold)
    return plan


def _find_pair(rule: RuleSettings, layout: Layout, config: Config) -> PairLayout | None:
    if rule.pair is None and not rule.uses_mi:
        return None
    # Not the first that is running: a slower stream must not change what a rule means.
    name = rule.pair or next((name for name, pair in config.pairs.items() if pair.enabled), "theta_gamma")
    if name not in config.pairs:
        raise InputError(f"There is no pair {name!r}. {nearest(name, list(config.pairs))}")
    for pair in layout.pairs:
        if pair.name == name:
            return pair
    raise InputError(
        f"{name} is switched off, or too fast for this sampling rate. Give the rule another pair."
    )
