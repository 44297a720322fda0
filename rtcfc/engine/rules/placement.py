"""Fits a rule to a stream: which channel, pair and band it means."""

from dataclasses import dataclass, replace

from rtcfc.arrays import Band
from rtcfc.config import Config
from rtcfc.config.rules import RuleSettings
from rtcfc.engine.dsp.filters import lowest_rate_hz
from rtcfc.engine.dsp.predictor import count_taps
from rtcfc.engine.planning import MAX_FILTER_CYCLE_SAMPLES
from rtcfc.engine.rules.bursts import burst_taps
from rtcfc.engine.rules.gates import closing_markers
from rtcfc.engine.rules.inputs import input_channel, input_threshold
from rtcfc.events.layout import Layout, PairLayout
from rtcfc.trigger.messages import RulePlan
from rtcfc_streams import InputError
from rtcfc_streams.selection import find_channel
from rtcfc_streams.text import nearest

THETA_HZ = (6.0, 12.0)
_NARROWEST_BURST_HZ = 2.0
"""A narrower band takes over a third of a second to show a burst."""
_BURST_PATIENCE_CYCLES = 5
"""Of the band's low edge: 33 ms for a ripple. A later trigger would miss most bursts."""


@dataclass(frozen=True)
class Placement:
    channel: str
    pair: PairLayout | None
    phase_channel: str
    phase_hz: Band
    veto_channel: str | None


def place(rule: RuleSettings, layout: Layout, config: Config) -> Placement:
    try:
        pair = _find_pair(rule, layout, config)
        measured = pair.channels if pair else layout.neural
        channel = find_channel(rule.channel, layout.source.channel_names) if rule.channel else measured[0]
        if channel not in measured:
            where = f"{pair.name} is measured on" if pair else "is analysed as a brain signal"
            raise InputError(f"{channel!r} is not a channel that {where}. {nearest(channel, list(measured))}")
        phase_channel = channel
        if pair and rule.pair and not rule.burst_hz:
            phase_channel = pair.phase_channels[measured.index(channel)]
        phase_hz = rule.phase_hz or (pair.phase_hz if pair and rule.pair else THETA_HZ)
        rate_hz = layout.usable_rate_hz(phase_channel)
        if lowest_rate_hz(phase_hz) >= rate_hz / 2 or layout.rate_hz / phase_hz[0] > MAX_FILTER_CYCLE_SAMPLES:
            raise InputError(
                f"A phase of {phase_hz[0]:g}-{phase_hz[1]:g} Hz cannot be followed at {rate_hz:g} Hz. "
                "Change phase_hz."
            )
        if rule.power_hz and rule.power_hz[1] >= layout.usable_rate_hz(channel) / 2:
            raise InputError(
                f"power_hz reaches {rule.power_hz[1]:g} Hz, and {channel!r} is sampled at only "
                f"{layout.usable_rate_hz(channel):g} Hz. Keep the band below half of that."
            )
        veto_channel = _place_bursts(rule, layout, channel)
    except InputError as error:
        raise InputError(f"Rule {rule.name!r}: {error}") from None
    return Placement(channel, pair, phase_channel, phase_hz, veto_channel)


def _place_bursts(rule: RuleSettings, layout: Layout, channel: str) -> str | None:
    """Refuses a band that cannot be followed, and returns the veto channel."""
    if not rule.burst_hz:
        return None
    low_hz, high_hz = rule.burst_hz
    veto_channel = rule.veto_channel and find_channel(rule.veto_channel, layout.source.channel_names)
    if veto_channel == channel:
        raise InputError("veto_channel is the rule's own channel, so it could never fire. Name another.")
    for name in filter(None, [channel, veto_channel]):
        if layout.usable_rate_hz(name) <= lowest_rate_hz(rule.burst_hz):
            raise InputError(
                f"Bursts of {low_hz:g}-{high_hz:g} Hz need a sampling rate above "
                f"{lowest_rate_hz(rule.burst_hz):g} Hz, and {name!r} has {layout.usable_rate_hz(name):g} Hz. "
                "Lower burst_hz."
            )
    if high_hz - low_hz < _NARROWEST_BURST_HZ:
        raise InputError(
            f"burst_hz is too narrow to follow. Make it at least {_NARROWEST_BURST_HZ:g} Hz wide."
        )
    return veto_channel or None


def plan_rule(rule: RuleSettings, layout: Layout, config: Config, animal: str = "") -> RulePlan:
    """What the trigger side must know of a rule."""
    placement = place(rule, layout, config)
    n_taps = 1
    if rule.burst_hz:
        n_taps = len(burst_taps(layout.rate_hz, rule.burst_hz))
    elif rule.phase_deg is not None:
        n_taps = count_taps(layout.rate_hz, placement.phase_hz)
    plan = RulePlan(
        animal=animal,
        settings=rule,
        triggers=config.triggers,
        channel=placement.channel,
        lead=layout.leads([placement.phase_channel])[0],
        decimation=layout.decimation,
        n_taps=n_taps,
        patience_s=_patience_s(rule, config),
        fastest_hz=placement.phase_hz[1],
        closing_markers=closing_markers(rule),
        veto_lead=layout.leads([placement.veto_channel])[0] if placement.veto_channel else None,
        leader=config.yoked_to,
    )
    if rule.while_input and (channel := input_channel(rule.while_input, layout.channels)):
        threshold = input_threshold(layout.source, channel, config.triggers.input_threshold)
        return replace(plan, input_lead=layout.leads([channel])[0], input_threshold=threshold)
    return plan


def _patience_s(rule: RuleSettings, config: Config) -> float:
    max_late_s = config.triggers.max_late_ms / 1000
    max_lag_s = config.triggers.max_lag_ms / 1000
    if not rule.needs_every_sample or rule.after_bout_s is not None:
        return max_lag_s
    if rule.burst_hz:
        return max(max_late_s, min(_BURST_PATIENCE_CYCLES / rule.burst_hz[0], max_lag_s))
    return max_late_s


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
