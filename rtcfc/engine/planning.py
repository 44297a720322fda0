"""Fits a configuration to a stream: picks the channels, the working rate and the pairs that it can carry."""

import math
from collections.abc import Iterable

from rtcfc.config.root import Config, PairSettings
from rtcfc.engine.channels import assign_channels
from rtcfc.engine.dsp.filters import TRANSITION, lowest_rate_hz
from rtcfc.engine.names import name_some
from rtcfc.events import Alert, Event
from rtcfc.events.layout import Layout, PairLayout
from rtcfc.sampling.decimation import decimation_factor
from rtcfc_streams import InputError, StreamInfo
from rtcfc_streams.model import MAX_CHANNELS
from rtcfc_streams.selection import find_channel, find_channels

MIN_RATE_HZ = 100
MAX_RATE_HZ = 200_000
MAX_FILTER_CYCLE_SAMPLES = 5_000
MAX_WINDOW_HISTOGRAMS = 12_000_000


def plan(info: StreamInfo, config: Config) -> tuple[Layout, list[Event]]:
    """The layout, and what the user should know about how it was chosen."""
    _check_limits(info)
    roles = assign_channels(info, config)
    neural, emg, events = roles.neural, roles.emg, roles.events
    enabled = {name: pair for name, pair in config.pairs.items() if pair.enabled}
    fast_bands = [pair.amplitude_hz for pair in enabled.values()]
    fast_bands += [rule.burst_hz for rule in config.rules if rule.burst_hz]
    tops_hz = [band[1] for band in fast_bands if lowest_rate_hz(band) < info.rate_hz]
    decimation = decimation_factor(info.rate_hz, (1 + TRANSITION) * max(tops_hz, default=0))

    pairs = []
    for name, settings in enabled.items():
        pair, slow = _lay_out_pair(name, settings, info, neural)
        if info.rate_hz / decimation / settings.phase_hz[0] > MAX_FILTER_CYCLE_SAMPLES:
            raise InputError(
                f"The phase band of {name} is too slow beside the fastest band. Raise its low edge."
            )
        if pair.channels:
            pairs.append(pair)
        if slow:
            where = f" on {name_some(slow)}" if pair.channels else ""
            rate_hz = info.native_rates_hz[info.channel_names.index(slow[0])]
            low_hz, high_hz = settings.amplitude_hz
            message = (
                f"{name} is switched off{where}: {low_hz:g}-{high_hz:g} Hz needs a sampling rate above "
                f"{lowest_rate_hz(settings.amplitude_hz):g} Hz, and this is {rate_hz:g} Hz."
            )
            events.append(Alert(0.0, "pair_off", message, {"pair": name}))
    if sum(len(pair.channels) for pair in pairs) * config.hops_per_window > MAX_WINDOW_HISTOGRAMS:
        raise InputError(
            f"A window of {config.window_s:g} s on {len(neural)} channels needs too much memory. "
            "Shorten window_s, lengthen hop_s, or pick fewer channels with --channels."
        )
    sites = _choose_sites(info, config, roles.one_animal or neural, info.rate_hz / decimation)
    also_needed = [
        *(name for pair in pairs for name in (*pair.channels, pair.phase_channels[0])),
        *(name for site in sites for name in site),
        *_find_all(filter(None, [config.states.channel, *(rule.channel for rule in config.rules)]), info),
    ]
    vetoes = _find_all((rule.veto_channel for rule in config.rules if rule.veto_channel), info)
    neural = _unique([*neural, *also_needed, *(name for name in vetoes if name != emg)])
    if emg in neural:
        raise InputError(f"{emg!r} is the EMG, so it cannot be used as a brain signal too. Check --emg.")
    channels = _unique([*neural, *([emg] if emg else []), *roles.auxiliary])
    monitored = set(neural)
    from_top = _find_all(config.channel_order or (), info) or info.depth_order
    depth_order = tuple(name for name in from_top if name in monitored)
    others = tuple(name for name in neural if name not in roles.one_animal) if roles.one_animal else ()
    layout = Layout(
        info,
        decimation,
        channels,
        neural,
        emg,
        tuple(pairs),
        sites,
        depth_order or neural,
        others,
        roles.accelerometer,
    )
    return layout, events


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


def _unique(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))
