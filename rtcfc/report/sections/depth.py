"""The depth profile of a probe, with its cell layer and the phase of its spikes (Scheffer-Teixeira 2012)."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtcfc.arrays import Complexes, Floats
from rtcfc.engine.coupling.depth import gamma_and_hfo, power_and_lead, source_density
from rtcfc.engine.dsp.filters import AnalyticFilter, lowest_rate_hz
from rtcfc.events.histogram import BIN_CENTRES_DEG
from rtcfc.events.layout import PairLayout
from rtcfc.report import drawing
from rtcfc.report.analyses import layers
from rtcfc.report.analyses.blocks import Pooled
from rtcfc.report.analyses.bursts import BURST_HZ
from rtcfc.report.analyses.dependence import corrected_share
from rtcfc.report.analyses.trace import ratio
from rtcfc.report.drawing import label
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.scope import MIN_STATE_S, OTHER_STATES
from rtcfc.report.subject import Subject
from rtcfc.report.survey import Survey
from rtcfc.report.tables import Row, long_rows

MIN_SITES = 4
EXCERPTS_S = {"slow_wave": 20, "spikes": 10, "ripples": 60, "spike_phase": 60}
"""The most that each takes from the middle of the longest bout."""
_FIELDS = (
    "state,pair,position,channel,mi,hfo_share,slow_power_db,slow_lead_deg,spikes_per_s,ripples_per_minute,"
    "ripple_amplitude,is_cell_layer"
)
_MAX_NAMED = 24
_MAX_SEARCHED_SITES = 64
_MAX_MASKED_SHARE = 0.2


def add(page: Page, subject: Subject) -> None:
    layout, survey = subject.scope.layout, subject.survey
    order = [name for name in layout.depth_order if name != subject.scope.covariate]
    state = max(subject.scope.focus, key=lambda each: subject.logs.during(each).sum())
    pools = {
        pair: [subject.pools.get((name, pair.name, state), Pooled()) for name in order]
        for pair in layout.pairs
    }
    mi = {pair: np.array([pool.mi for pool in sites]) for pair, sites in pools.items()}
    if not any(np.isfinite(each).sum() >= MIN_SITES for each in mi.values()):
        page.add("run/depth", profile=None, min_sites=MIN_SITES)
        return
    share = power_db = lead_deg = unknown = np.full(len(order), np.nan)
    cells = layers.Layers(unknown, unknown, unknown, unknown)
    reference = None
    if pairs := gamma_and_hfo(layout.pairs):
        share = corrected_share(pools[pairs[0]], pools[pairs[1]])
    sources = None
    if survey:
        cells = _spikes_and_ripples(subject, survey, order, state)
        if (analytic := _slow_wave(subject, survey, order, state)) is not None:
            strongest = int(np.einsum("psc,psc->c", analytic, analytic).argmax())
            power_db, lead_deg = power_and_lead(analytic, strongest)
            reference = order[strongest]
            if subject.run.config.channel_order or layout.source.depth_order:
                sources = _draw_sources(page, subject, order, source_density(analytic, strongest))

    depths = np.arange(len(order))
    layer = cells.cell_layer
    rows: list[Row] = []
    for pair, values in mi.items():
        of_cells = (
            cells.spikes_per_s,
            cells.ripples_per_minute,
            cells.ripple_amplitude,
            (depths == layer).astype(int),
        )
        rows += long_rows((state, pair.name), depths, order, values, share, power_db, lead_deg, *of_cells)
    slow = subject.slow_name.capitalize()
    has_ripples = np.nansum(cells.ripple_amplitude) > 0
    others = {
        "HFO's share\nof the MI": share,
        f"{slow}\npower (dB)": power_db,
        f"{slow}\nlead (°)": lead_deg,
        "Spikes\n(per s)": cells.spikes_per_s,
        f"Ripples\n({label(subject.unit(order[0]))})": cells.ripple_amplitude if has_ripples else unknown,
    }
    figure = _draw(
        subject, order, mi, {name: each for name, each in others.items() if np.isfinite(each).any()}, layer
    )
    if has_spikes := np.isfinite(cells.spikes_per_s).any():
        page.tables.add("spikes by depth")
    if has_ripples:
        page.tables.add("ripples by depth")
    page.add(
        "run/depth",
        profile=page.figure("depth", figure, page.csv("depth", _FIELDS, rows)),
        spike_phase=_spike_phase(page, subject, survey, order[layer], state)
        if survey and layer is not None
        else None,
        sources=sources,
        state=state,
        reference=reference,
        cell_layer=None if layer is None else order[layer],
        has_spikes=has_spikes,
        has_ripples=has_ripples,
        excerpts_s=EXCERPTS_S,
        min_sites=MIN_SITES,
    )


def _draw(
    subject: Subject,
    order: list[str],
    mi: dict[PairLayout, Floats],
    others: dict[str, Floats],
    layer: int | None,
) -> Figure:
    figure, (panels,) = drawing.grid(1, 1 + len(others), min(1.6 + 0.1 * len(order), 4), sharey=True)
    depths = np.arange(len(order))
    line = "o-" if len(order) <= _MAX_SEARCHED_SITES else "-"
    for pair, values in mi.items():
        panels[0].plot(1000 * values, depths, line, **subject.pair_line(pair))
    _name_sites(panels[0], order)
    panels[0].set(xlabel="MI × 1000", xlim=(0, None))
    for axes, (name, values) in zip(panels[1:], others.items(), strict=True):
        axes.plot(values[np.isfinite(values)], depths[np.isfinite(values)], line, color=drawing.INK)
        axes.set_xlabel(name)
    for axes in panels if layer is not None else ():
        axes.axhline(layer, color=drawing.GREY, linestyle="--", label="Cell layer")
    drawing.legend(figure)
    return figure


def _draw_sources(page: Page, subject: Subject, order: list[str], density: Complexes) -> SavedFigure | None:
    if not (np.abs(density) > 0).any():
        return None
    phase_deg, depths = np.arange(0, 721, 10), np.arange(len(order))
    by_phase = (density[:, None] * np.exp(1j * np.deg2rad(phase_deg))).real
    limit = np.nanmax(np.abs(density))
    figure, ((axes,),) = drawing.grid(1, 1, min(1.6 + 0.1 * len(order), 4))
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "interpolation": "nearest"}
    bar = f"Sink to source ({label(subject.unit(order[0]))} per spacing²)"
    drawing.maps([axes], [(phase_deg, depths, by_phase)], bar, **colours)
    _name_sites(axes, order)
    axes.set(xlabel="Phase (°)", xticks=range(0, 721, 180))
    rows = long_rows((), depths, order, np.abs(density), -np.angle(density, deg=True) % 360)
    table = page.csv("source_density", "position,channel,amplitude,source_phase_deg", rows)
    return page.figure("source_density", figure, table)


def _name_sites(axes: Axes, order: list[str]) -> None:
    named = range(0, len(order), -(-len(order) // _MAX_NAMED))
    axes.set_yticks(named, [label(order[index]) for index in named])
    axes.set(ylabel="Site, from the top", ylim=(len(order) - 0.5, -0.5))


def _slow_wave(subject: Subject, survey: Survey, order: list[str], state: str) -> Floats | None:
    """The real and imaginary parts on every site, with zeros for a site that is mostly masked."""
    samples = survey.signal.excerpt(order, *subject.logs.middle_of_longest(EXCERPTS_S["slow_wave"], state))
    slow_filter = AnalyticFilter(subject.scope.layout.rate_hz, subject.scope.slow_hz, conditioned=True)
    if len(samples) < 4 * slow_filter.half_length:
        return None
    masked_share = np.isnan(samples).mean(axis=0)
    samples[:, masked_share > _MAX_MASKED_SHARE] = 0
    analytic = slow_filter.apply(np.nan_to_num(samples, copy=False))
    analytic *= np.sqrt(np.nan_to_num(ratio(1, 1 - masked_share)))
    return analytic


def _spikes_and_ripples(subject: Subject, survey: Survey, order: list[str], state: str) -> layers.Layers:
    """On evenly spaced sites of a large probe, with NaN between them."""
    signal, layout = survey.signal, subject.scope.layout
    spikes = np.full(len(order), np.nan)
    ripples = np.full((3, len(order)), np.nan)
    some = slice(None, None, -(-len(order) // _MAX_SEARCHED_SITES))
    if _shows_spikes(survey, order):
        times_s = range(*subject.logs.middle_of_longest(EXCERPTS_S["spikes"], state))
        seconds = (signal.as_sampled(order[some], at_s, at_s + 1) for at_s in times_s)
        spikes[some] = layers.spike_rates(seconds, signal.recording.info.rate_hz)
    start_s, stop_s = subject.logs.middle_of_longest(EXCERPTS_S["ripples"], *OTHER_STATES)
    if stop_s - start_s >= MIN_STATE_S and min(map(layout.usable_rate_hz, order)) > lowest_rate_hz(BURST_HZ):
        ripples[:, some] = layers.ripples_by_site(
            signal.excerpt(order[some], start_s, stop_s), layout.rate_hz
        )
    return layers.Layers(spikes, *ripples)


def _spike_phase(
    page: Page, subject: Subject, survey: Survey, channel: str, state: str
) -> SavedFigure | None:
    if not _shows_spikes(survey, [channel]):
        return None
    samples = survey.signal.as_sampled(
        [channel], *subject.logs.middle_of_longest(EXCERPTS_S["spike_phase"], state)
    )
    rate_hz = survey.signal.recording.info.rate_hz
    if np.isfinite(samples).sum() < MIN_STATE_S * rate_hz:
        return None
    if not (found := layers.multi_unit_activity(samples, rate_hz, subject.scope.slow_hz)).per_s > 0:
        return None
    phase_deg = found.preferred_phase_deg % 360
    verdict = "no clear phase" if np.isnan(phase_deg) else f"most at {phase_deg:.0f}°"
    figure, (axes,) = drawing.panels([f"{label(channel)}: {verdict}"], "Phase (°)", "Spikes (% of mean)")
    three_cycles = np.tile(100 * ratio(found.per_s_by_phase, found.per_s), 3)
    axes.stairs(three_cycles, np.linspace(-180, 900, len(three_cycles) + 1), fill=True, color=drawing.GREY)
    axes.set(xlim=(0, 720), xticks=range(0, 721, 180))
    rows = long_rows((channel, found.p_value), BIN_CENTRES_DEG, found.per_s_by_phase)
    return page.figure(
        "spike_phase", figure, page.csv("spike_phase", "channel,p_value,phase_deg,spikes_per_s", rows)
    )


def _shows_spikes(survey: Survey, channels: list[str]) -> bool:
    info = survey.signal.recording.info
    rates_hz = dict(zip(info.channel_names, info.native_rates_hz, strict=True))
    return min(rates_hz[name] for name in channels) >= layers.MIN_SPIKE_RATE_HZ
