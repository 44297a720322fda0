"""Chooses what a report details: channels, sites, markers and the covariate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from rtcfc.arrays import Band, Bools, Floats
from rtcfc.engine.coupling.comodulogram import Grid
from rtcfc.engine.coupling.depth import gamma_and_hfo
from rtcfc.engine.planning import MAX_FILTER_CYCLE_SAMPLES
from rtcfc.events.layout import Layout, PairLayout
from rtcfc.events.state_names import SCORED_STATES
from rtcfc.report.analyses.comodulograms import fit_grid
from rtcfc.report.analyses.trace import THETA_HZ
from rtcfc.report.analyses.trials import MIN_TRIALS
from rtcfc.report.logs import ALL, Logs, kind_of, marker_kinds
from rtcfc_streams import InputError
from rtcfc_streams.selection import find_channel
from rtcfc_streams.text import nearest

DEFAULT_CHANNELS = 4
MAX_CHANNELS = 12
MAX_SITES = 3
MAX_MARKER_KINDS = 12
MAX_CONDITIONS = 3
MIN_STATE_S = 10
MIN_SIDE_S = 30
MAX_SIDE_RATIO = 4
THETA_STATES = ("active_wake", "rem")
OTHER_STATES = ("quiet_wake", "nrem")
_CHANGED_SHARE = 0.1
_MIN_THETA_S = 30
_DELTA_BELOW_HZ = 4.5


@dataclass(frozen=True)
class Measured:
    """One pair on one channel."""

    channel: str
    phase_channel: str
    pair: PairLayout

    @property
    def key(self) -> tuple[str, str]:
        """The first two cells of its rows in a table."""
        return self.channel, self.pair.name


@dataclass(frozen=True, eq=False)
class Contrast:
    """The seconds that are compared before and after a marker, within one state or all."""

    marker: str
    time_s: float
    state: str
    before: Bools
    after: Bools

    def state_changes(self, logs: Logs, states: Sequence[str]) -> dict[str, tuple[float, float]]:
        """The share of the time before and after, of each state whose share changed."""
        changes = {}
        for state in states:
            before, after = (float(logs.during(state)[side].mean()) for side in (self.before, self.after))
            if abs(after - before) > _CHANGED_SHARE:
                changes[state] = before, after
        return changes


@dataclass(frozen=True, eq=False)
class Scope:
    layout: Layout
    channels: tuple[str, ...]
    measured: tuple[Measured, ...]
    sites: tuple[tuple[str, str], ...]
    grid: Grid
    slow_hz: Band
    """The phase band that troughs are taken from."""
    states: tuple[str, ...]
    """Those seen for long enough, or else their stand-ins."""
    focus: tuple[str, ...]
    """The states in which oscillations and synchrony are examined."""
    envelope_pairs: tuple[tuple[Measured, Measured], ...]
    """Gamma, then HFO."""
    events: dict[str, Floats]
    """The times of each marker that recurs, the commonest first."""
    contrasts: tuple[Contrast, ...]
    covariate: str | None

    @property
    def links(self) -> dict[tuple[str, str], tuple[Measured, ...]]:
        """The first pair at both ends of each pair of sites, where each end has its own phase."""
        local = {
            each.channel: each
            for each in self.measured
            if each.pair is self.pairs[0] and each.phase_channel == each.channel
        }
        return {site: (local[site[0]], local[site[1]]) for site in self.sites if {*site} <= {*local}}

    @property
    def pairs(self) -> list[PairLayout]:
        return list(dict.fromkeys(each.pair for each in self.measured))

    @property
    def needed_channels(self) -> list[str]:
        return list(dict.fromkeys([*self.channels, *(each.phase_channel for each in self.measured)]))

    def on(self, channel: str) -> list[Measured]:
        return [each for each in self.measured if each.channel == channel]

    def slow_channel(self, channel: str) -> str:
        """Where the troughs for this channel come from."""
        return next(
            (each.phase_channel for each in self.on(channel) if each.pair.phase_hz == self.slow_hz), channel
        )

    def grid_for(self, channel: str) -> Grid:
        return self.grid.within(self.layout.usable_rate_hz(channel))


def choose_scope(
    layout: Layout,
    logs: Logs,
    channels: Sequence[str] | None,
    covariate: str | None,
    condition: str | None,
    grid: str | None,
) -> Scope:
    if covariate is None:
        covariate = next((name for name in layout.channels if name not in (*layout.neural, layout.emg)), None)
    else:
        covariate = find_channel(covariate, layout.source.channel_names)
    candidates = [name for name in layout.state_channels if name != covariate] or list(layout.neural)
    chosen = _telling_channels(layout, logs, candidates) if channels is None else _named(channels, layout)
    measured = tuple(
        Measured(channel, pair.phase_channels[pair.channels.index(channel)], pair)
        for pair in layout.pairs
        for channel in chosen
        if channel in pair.channels
    )
    slow_hz = measured[0].pair.phase_hz if measured else THETA_HZ
    is_delta = slow_hz[1] < _DELTA_BELOW_HZ
    # The states are those of one animal.
    has_states = {*chosen} <= {*layout.state_channels}
    has_theta = has_states and not is_delta and logs.during(*THETA_STATES).sum() >= _MIN_THETA_S
    possible_states = [*logs.stand_ins] or (SCORED_STATES if has_states else ())
    states = tuple(state for state in possible_states if logs.during(state).sum() >= MIN_STATE_S)
    logged_sites = [site for site in layout.sites if {*site} <= {*chosen}]
    other_sites = [site for site in combinations(chosen, 2) if not {site, site[::-1]} & {*logged_sites}]
    kinds = marker_kinds(logs.markers, MIN_TRIALS)
    return Scope(
        layout,
        chosen,
        measured,
        tuple([*logged_sites, *other_sites][:MAX_SITES]),
        _grid(grid or ("delta" if is_delta else "theta"), layout.rate_hz),
        slow_hz,
        states,
        THETA_STATES if has_theta else (ALL,),
        _envelope_pairs(layout, logs, measured),
        dict(list(kinds.items())[:MAX_MARKER_KINDS]),
        tuple(
            each
            for marker in _conditions(logs, condition, kinds)
            for each in _contrasts(logs, *marker, states)
        ),
        covariate,
    )


def _grid(name: str, rate_hz: float) -> Grid:
    """A very fast pair raises the working rate, at which the slowest filters would be too long."""
    grid = fit_grid(name, rate_hz)
    lowest_hz = rate_hz / MAX_FILTER_CYCLE_SAMPLES + grid.phase_width_hz / 2
    return replace(grid, phase_hz=tuple(hz for hz in grid.phase_hz if hz >= lowest_hz))


def _named(wanted: Sequence[str], layout: Layout) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(find_channel(name, layout.source.channel_names) for name in wanted))
    if not 0 < len(names) <= MAX_CHANNELS:
        raise InputError(
            f"A report details 1 to {MAX_CHANNELS} channels, not {len(names)}. Check --channels."
        )
    for name in names:
        if name not in layout.neural:
            raise InputError(
                f"This run did not measure {name!r} as a brain signal. {nearest(name, list(layout.neural))}"
            )
    return names


def _telling_channels(layout: Layout, logs: Logs, candidates: list[str]) -> tuple[str, ...]:
    """Each pair's strongest channel, then the sites of the logged synchrony, then an even spread."""
    candidates = [name for name in candidates if not _is_dead(name, layout, logs)] or candidates
    if len(candidates) <= DEFAULT_CHANNELS:
        return tuple(candidates)
    mi = np.array([[logs.pooled(name, pair.name) for name in candidates] for pair in layout.pairs], float)
    strongest = [candidates[np.nanargmax(row)] for row in mi if np.isfinite(row).any()]
    spread = [candidates[int(share * len(candidates))] for share in (3 / 8, 7 / 8, 1 / 8, 5 / 8)]
    in_sites = [name for site in layout.sites for name in site if name in candidates]
    picked = list(dict.fromkeys([*strongest, *in_sites, *spread]))[:DEFAULT_CHANNELS]
    return tuple(name for name in candidates if name in picked)


def _is_dead(channel: str, layout: Layout, logs: Logs) -> bool:
    """Whether the monitor tried to measure it, and got next to nothing."""
    seconds = [logs.pooled(channel, pair.name, measure="seconds") for pair in layout.pairs]
    tried = [each for each in seconds if not math.isnan(each)]
    return bool(tried) and max(tried) < min(MIN_STATE_S, logs.duration_s / 2)


def _envelope_pairs(
    layout: Layout, logs: Logs, measured: Sequence[Measured]
) -> tuple[tuple[Measured, Measured], ...]:
    """Within each channel, and from the strongest gamma site to the strongest HFO site."""
    if (pairs := gamma_and_hfo(layout.pairs)) is None:
        return ()
    gammas, hfos = ([each for each in measured if each.pair is pair] for pair in pairs)
    found = [(gamma, hfo) for gamma in gammas for hfo in hfos if gamma.channel == hfo.channel]
    if gammas and hfos:
        gamma, hfo = (
            max(side, key=lambda each: np.nan_to_num(logs.pooled(each.channel, each.pair.name)))
            for side in (gammas, hfos)
        )
        if gamma.channel != hfo.channel:
            found.append((gamma, hfo))
    return tuple(found)


def _conditions(logs: Logs, wanted: str | None, kinds: dict[str, Floats]) -> list[tuple[str, float]]:
    """By default the markers that occur once. `wanted` is a marker's text, or else a time in seconds."""
    if wanted is None:
        once = [(text, float(times_s[0])) for text, times_s in logs.markers.items() if len(times_s) == 1]
        fitting = [each for each in once if kind_of(each[0], 1) not in kinds and _has_room(logs, each[1])]
        return fitting[:MAX_CONDITIONS]
    texts = {text.casefold(): text for text in logs.markers} | {text: text for text in logs.markers}
    if (text := texts.get(wanted.strip(), texts.get(wanted.strip().casefold()))) is not None:
        time_s = float(logs.markers[text][0])
    else:
        try:
            time_s = float(wanted)
        except ValueError:
            hint = nearest(wanted, list(logs.markers)) if logs.markers else "The run has none."
            raise InputError(
                f"There is no marker {wanted!r}. {hint} --condition also takes a time in seconds."
            ) from None
        text = f"{time_s:g} s"
    if not _has_room(logs, time_s):
        raise InputError(
            f"--condition falls at {time_s:g} s of a run of {logs.duration_s} s. "
            f"Give a marker or a time with at least {MIN_SIDE_S} s on each side."
        )
    return [(text, time_s)]


def _has_room(logs: Logs, time_s: float) -> bool:
    return MIN_SIDE_S <= time_s <= logs.duration_s - MIN_SIDE_S


def _contrasts(logs: Logs, marker: str, time_s: float, states: Sequence[str]) -> list[Contrast]:
    """Blocks must be equally long on both sides, so the longer side is cut to a few times the shorter."""
    contrasts: list[Contrast] = []
    for state in ALL, *states:
        before, after = logs.during(state), logs.during(state)
        before[math.floor(time_s) :] = after[: math.ceil(time_s)] = False
        shorter_s = min(before.sum(), after.sum())
        if state == ALL or shorter_s >= MIN_SIDE_S:
            before &= before[::-1].cumsum()[::-1] <= MAX_SIDE_RATIO * shorter_s
            after &= after.cumsum() <= MAX_SIDE_RATIO * shorter_s
            contrasts.append(Contrast(marker, time_s, state, before, after))
    is_one_state_throughout = len(states) == 1 and not contrasts[0].state_changes(logs, states)
    return contrasts[:1] if is_one_state_throughout else contrasts
