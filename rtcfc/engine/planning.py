"""Fits a configuration to a stream: picks the channels, the working rate and the pairs that it can carry."""

import math
from collections.abc import Iterable

from rtcfc.config.root import Config, PairSettings
from rtcfc.engine.channels import assign_channels
from rtcfc.engine.dsp.filters import TRANSITION, lowest_rate_hz
from rtcfc.events import Alert, Event
from rtcfc.events.layout import Layout, PairLayout
from rtcfc.sampling.decimation import decimation_factor
from rtcfc_streams import InputError, StreamInfo
from rtcfc_streams.derived import Derivation, with_derived
from rtcfc_streams.model import MAX_CHANNELS
from rtcfc_streams.selection import find_channel, find_channels
from rtcfc_streams.text import listed

MIN_RATE_HZ = 100
MAX_RATE_HZ = 200_000
MAX_FILTER_CYCLE_SAMPLES = 5_000
"""In one cycle of a phase band's low edge. A longer filter takes too long to design."""
MAX_WINDOW_HISTOGRAMS = 12_000_000
"""Hops times channels times pairs. So many take about 2 GB."""


def plan(info: StreamInfo, config: Config) -> tuple[Layout, list[Event]]:
    """The layout, and what the user should know about how it was chosen."""
    derived = find_derivations(info, config)
    info = with_derived(info, derived)
    _check_limits(info)
    roles = assign_channels(info, config)
    decimation = _decimation(info, config)
    rate_hz = info.rate_hz / decimation
    pairs, alerts = _lay_out_pairs(info, config, roles.neural, rate_hz)
    sites = _choose_sites(info, config, roles.one_animal or roles.neural, rate_hz)

    named = [config.states.channel, *(rule.channel for rule in config.rules)]
    vetoes = _find_all((rule.veto_channel for rule in config.rules if rule.veto_channel), info)
    measured = _unique(
        [
            *roles.neural,
            *(name for pair in pairs for name in (*pair.channels, pair.phase_channels[0])),
            *(name for site in sites for name in site),
            *_find_all(filter(None, named), info),
            *(name for name in vetoes if name != roles.emg),
        ]
    )
    sources = [name for each in derived if each.name in measured for name in each.sources]
    neural = _unique([*measured, *sources])
    if roles.emg in neural:
        raise InputError(
            f"{roles.emg!r} is the EMG, so it cannot be used as a brain signal too. Check --emg."
        )
    emg = [roles.emg] if roles.emg else []
    from_top = _find_all(config.channel_order or (), info) or info.depth_order
    layout = Layout(
        source=info,
        decimation=decimation,
        channels=_unique([*neural, *emg, *roles.auxiliary]),
        neural=neural,
        emg=roles.emg,
        pairs=pairs,
        sites=sites,
        depth_order=_among(from_top, measured) or measured,
        of_other_animals=tuple(
            name for name in measured if roles.one_animal and name not in roles.one_animal
        ),
        accelerometer=roles.accelerometer,
        derived=derived,
        watched_only=neural[len(measured) :],
    )
    return layout, [*roles.events, *alerts]


def find_derivations(info: StreamInfo, config: Config) -> tuple[Derivation, ...]:
    """The `[derived]` tables, with the channels under the names that the stream gives them."""
    names = info.channel_names
    units = dict(zip(info.channel_names, info.units, strict=True))
    derivations = []
    for name, table in config.derived.items():
        try:
            channel, minus = find_channel(table.channel, names), find_channels(table.minus, names)
        except InputError as error:
            raise InputError(f"[derived.{name}] is made from the stream's own channels. {error}") from None
        if name in names:
            raise InputError(
                f"The stream already has a channel {name!r}. Give [derived.{name}] another name."
            )
        if minus == (channel,):
            raise InputError(f"[derived.{name}] takes {channel} from itself. Name another channel in minus.")
        if odd := [other for other in minus if units[other] != units[channel]]:
            raise InputError(
                f"[derived.{name}] takes {odd[0]} from {channel}, but their units differ. Check minus."
            )
        derivations.append(Derivation(name, channel, minus, table.invert))
    return tuple(derivations)


def _decimation(info: StreamInfo, config: Config) -> int:
    bands_hz = [pair.amplitude_hz for pair in config.pairs.values() if pair.enabled]
    bands_hz += [band for rule in config.rules for band in (rule.burst_hz, rule.power_hz) if band]
    top_hz = max((band_hz[1] for band_hz in bands_hz if lowest_rate_hz(band_hz) < info.rate_hz), default=0)
    return decimation_factor(info.rate_hz, (1 + TRANSITION) * top_hz)


def _lay_out_pairs(
    info: StreamInfo, config: Config, neural: tuple[str, ...], rate_hz: float
) -> tuple[tuple[PairLayout, ...], list[Alert]]:
    """The pairs that can be measured, and an alert for each that some channel cannot carry."""
    pairs, alerts = [], []
    for name, settings in config.pairs.items():
        if not settings.enabled:
            continue
        pair, too_slow = _lay_out_pair(name, settings, info, neural)
        if rate_hz / settings.phase_hz[0] > MAX_FILTER_CYCLE_SAMPLES:
            raise InputError(
                f"The phase band of {name} is too slow beside the fastest band. Raise its low edge."
            )
        if pair.channels:
            pairs.append(pair)
        if too_slow:
            alerts.append(_pair_off(pair, too_slow, info))
    if sum(len(pair.channels) for pair in pairs) * config.hops_per_window > MAX_WINDOW_HISTOGRAMS:
        raise InputError(
            f"A window of {config.window_s:g} s on {len(neural)} channels needs too much memory. "
            "Shorten window_s, lengthen hop_s, or pick fewer channels with --channels."
        )
    return tuple(pairs), alerts


def _pair_off(pair: PairLayout, too_slow: list[str], info: StreamInfo) -> Alert:
    where = f" on {listed(too_slow)}" if pair.channels else ""
    rate_hz = info.native_rates_hz[info.channel_names.index(too_slow[0])]
    low_hz, high_hz = pair.amplitude_hz
    message = (
        f"{pair.name} is switched off{where}: {low_hz:g}-{high_hz:g} Hz needs a sampling rate above "
        f"{lowest_rate_hz(pair.amplitude_hz):g} Hz, and this is {rate_hz:g} Hz."
    )
    return Alert(0.0, "pair_off", message, {"pair": pair.name})


def _choose_sites(
    info: StreamInfo, config: Config, neural: tuple[str, ...], rate_hz: float
) -> tuple[tuple[str, str], ...]:
    settings, names = config.synchrony, info.channel_names
    if settings.sites is None:
        sites = [(neural[0], neural[1])] if len(neural) == 2 else []
    else:
        sites = [
            (find_channel(first, names), find_channel(second, names)) for first, second in settings.sites
        ]
    if any(first == second for first, second in sites):
        raise InputError("synchrony.sites pairs a channel with itself. Name two different channels.")
    if sites and rate_hz <= lowest_rate_hz(settings.band_hz):
        raise InputError(f"synchrony.band_hz is too fast for a rate of {rate_hz:g} Hz. Lower it.")
    return tuple(sites)


def _check_limits(info: StreamInfo) -> None:
    if not (math.isfinite(info.rate_hz) and MIN_RATE_HZ <= info.rate_hz <= MAX_RATE_HZ):
        raise InputError(
            f"The sampling rate is {info.rate_hz:g} Hz; rtcfc works from {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz. "
            "If a file's rate is wrong, give the true one with --rate; otherwise pick another stream."
        )
    if not 0 < info.n_channels <= MAX_CHANNELS:
        raise InputError(
            f"There are {info.n_channels} channels, and rtcfc takes 1 to {MAX_CHANNELS}. Send fewer."
        )


def _lay_out_pair(
    name: str, settings: PairSettings, info: StreamInfo, neural: tuple[str, ...]
) -> tuple[PairLayout, list[str]]:
    """The pair on the channels that can carry it, and the channels that cannot."""
    wanted = _find_all(settings.amplitude_channels, info) if settings.amplitude_channels else neural
    rates_hz = dict(zip(info.channel_names, info.native_rates_hz, strict=True))
    needed_hz = lowest_rate_hz(settings.amplitude_hz)
    slow = {channel: min(rates_hz[channel], info.rate_hz) <= needed_hz for channel in wanted}
    channels = phase_channels = tuple(channel for channel in wanted if not slow[channel])
    if settings.phase_channel is not None:
        phase_channels = (find_channel(settings.phase_channel, info.channel_names),) * len(channels)
    pair = PairLayout(name, settings.phase_hz, settings.amplitude_hz, channels, phase_channels)
    return pair, [channel for channel in wanted if slow[channel]]


def _find_all(wanted: Iterable[str], info: StreamInfo) -> tuple[str, ...]:
    return find_channels(wanted, info.channel_names)


def _among(names: Iterable[str], allowed: Iterable[str]) -> tuple[str, ...]:
    kept = set(allowed)
    return tuple(name for name in names if name in kept)


def _unique(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))
