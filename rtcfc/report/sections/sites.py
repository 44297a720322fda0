"""Coupling and synchrony between sites (von Nicolai 2014, López-Azcárate 2013)."""

import math
from typing import Any

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.palette import SERIES_COLOURS
from rtcfc.report import drawing
from rtcfc.report.analyses.comodulograms import judge_blocks
from rtcfc.report.analyses.locked import TroughLocked
from rtcfc.report.analyses.prediction import predictors_of
from rtcfc.report.drawing import label
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.sections.levels import draw_curve
from rtcfc.report.sections.oscillation import (
    MIN_CYCLES,
    TROUGH_LABELS,
    around_troughs,
    enough_troughs,
    outline_real,
)
from rtcfc.report.subject import Subject
from rtcfc.report.survey import Site, Survey
from rtcfc.report.tables import Row, long_rows, rows_by_key
from rtcfc.report.timeline import Timeline

_MIN_SEGMENTS = 8
_MAX_LOGGED_SITES = 4
_LINES: dict[str, dict[str, Any]] = {
    "coherence": {"color": drawing.INK, "label": "Coherence", "linewidth": 0.8},
    "plv": {"color": SERIES_COLOURS[2], "label": "Phase locking", "linewidth": 0.8},
    "imaginary_coherence": {"color": SERIES_COLOURS[3], "label": "Imaginary coherence", "linewidth": 0.8},
}
_PARTS = {
    "evoked": ("evoked", "% of mean power", 100, 20),
    "itc": ("ITC", "ITC (0 to 1)", 1, 0.3),
    "induced": ("induced", "% of mean power", 100, 120),
}
"""For each: its name, its colour bar's, its scale, and the least top of that bar."""


def add(page: Page, subject: Subject) -> None:
    scope, survey = subject.scope, subject.survey
    figures = {}
    if survey and scope.sites:
        troughs = enough_troughs(subject, survey)
        sites = [
            site
            for site, each in survey.trough_coherences.items()
            if each.sums.totals[0].max() >= MIN_CYCLES and {*site} <= {*troughs}
        ]
        at_sites = {channel: troughs[channel] for site in sites for channel in site}
        figures = {
            "maps": _comodulograms(page, subject, survey),
            "coherence": _coherence(page, subject, survey),
            "predictors": _predictors(page, subject, survey),
            "troughs": _trough_coherence(page, subject, survey, sites) if sites else None,
            "evoked": _evoked(page, subject, at_sites) if sites else None,
        }
    has_all_sites = len(scope.sites) == math.comb(len(scope.channels), 2)
    page.add(
        "run/sites",
        drawn=figures,
        logged=_logged(page, subject),
        has_all_sites=has_all_sites,
        min_cycles=MIN_CYCLES,
    )


def _name(site: Site) -> str:
    return f"{label(site[0])} and {label(site[1])}"


def _comodulograms(page: Page, subject: Subject, survey: Survey) -> SavedFigure | None:
    scope, seed = subject.scope, subject.run.config.seed
    ways = [
        [(first, first), (second, first), (first, second), (second, second)] for first, second in scope.sites
    ]
    maps = {
        way: found
        for way in dict.fromkeys(way for row in ways for way in row)
        if (found := judge_blocks(survey.site_comodulograms[way], scope.grid_for(way[1]), seed))
    }
    if not maps:
        return None
    figure, axes = drawing.grid(len(ways), 4, 1.7)
    for row, row_ways in zip(axes, ways, strict=True):
        for half in slice(0, 2), slice(2, 4):
            drawing.draw_comodulograms(row[half], [maps.get(way) for way in row_ways[half]])
        for panel, (slow, fast) in zip(row, row_ways, strict=True):
            panel.set_title(f"Phase: {label(slow)}\nAmplitude: {label(fast)}")
    rows = rows_by_key(maps, lambda each: (*drawing.grid_axes(each.grid), each.mi, each.p_value))
    table = page.csv("site_comodulogram", "phase_channel,channel,phase_hz,amplitude_hz,mi,p_value", rows)
    return page.figure("site_comodulograms", figure, table)


def _coherence(page: Page, subject: Subject, survey: Survey) -> SavedFigure | None:
    if not (
        sites := [site for site, each in survey.cross_spectra.items() if each.n_segments >= _MIN_SEGMENTS]
    ):
        return None
    figure, axes = drawing.grid(len(sites), 2)
    coherence_rows: list[Row] = []
    power_rows: list[Row] = []
    for (left, right), site in zip(axes, sites, strict=True):
        cross, power = survey.cross_spectra[site], survey.power_correlations[site]
        shows = subject.shows_hz(cross.frequencies_hz, *site)
        hz = cross.frequencies_hz[shows]
        values = [getattr(cross, key)[shows] for key in _LINES]
        coherence_rows += long_rows(site, hz, *values)
        left.axhspan(-cross.chance_coherence, cross.chance_coherence, color=drawing.SHADE, linewidth=0)
        for each, line in zip(values, _LINES.values(), strict=True):
            left.plot(hz, drawing.smoothed(hz, each), **line)
        left.set(ylabel="Synchrony (−1 to 1)", ylim=(None, 1))
        shows = subject.shows_hz(power.frequencies_hz, *site)
        hz, plain, apart = power.frequencies_hz[shows], power.plain[shows], power.orthogonalised[shows]
        power_rows += long_rows(site, hz, plain, apart)
        right.axhline(0, color=drawing.GREY, linewidth=0.6)
        right.plot(hz, plain, "o-", color=drawing.GREY, label="Power correlation")
        right.plot(hz, apart, "o-", color=SERIES_COLOURS[1], label="Orthogonalised")
        right.set(ylabel="Power correlation (r)")
        for panel in left, right:
            panel.set(title=_name(site), xlabel="Frequency (Hz)")
            drawing.logarithmic(panel.xaxis)
    drawing.legend(figure)
    fields = "channel,other_channel,frequency_hz,"
    return page.figure(
        "synchrony_by_frequency",
        figure,
        page.csv("coherence", fields + ",".join(_LINES), coherence_rows),
        page.csv("power_correlation", fields + "plain,orthogonalised", power_rows),
    )


def _predictors(page: Page, subject: Subject, survey: Survey) -> SavedFigure | None:
    """Only where both sites are coupled, since it is coupling that would carry the phase locking over."""
    scope = subject.scope
    results = {
        site: found
        for site, ends in scope.links.items()
        if all(any(subject.pooled(each, state).is_real for state in scope.focus) for each in ends)
        and (found := predictors_of(survey.links(site)))
    }
    if not results:
        return None
    figure, axes = drawing.grid(len(results), 3, sharey="row")
    curves: list[Row] = []
    trends: list[Row] = []
    for row, (site, found) in zip(axes, results.items(), strict=True):
        names = [
            "Slow phase locking (0 to 1)",
            *(f"Depth of coupling on {label(channel)}" for channel in site),
        ]
        for panel, name, predictor, each in zip(row, names, found._fields, found, strict=True):
            draw_curve(panel, each.level, each.correlation, each.trend, {"color": drawing.INK})
            panel.set(title=_name(site), xlabel=name)
            keys = *site, scope.pairs[0].name, predictor
            curves += long_rows(keys, each.level, each.correlation)
            trends.append((*keys, *each.trend))
        row[0].set_ylabel("Amplitude correlation (r)")
    fields = "channel,other_channel,pair,predictor,"
    return page.figure(
        "predictors",
        figure,
        page.csv("predictors", fields + "level,correlation", curves),
        page.csv("predictor_trend", fields + "rho,p_value", trends),
    )


def _trough_coherence(page: Page, subject: Subject, survey: Survey, sites: list[Site]) -> SavedFigure:
    figure, panels = drawing.panels(list(map(_name, sites)), *TROUGH_LABELS)
    contents = []
    rows: list[Row] = []
    for panel, site in zip(panels, sites, strict=True):
        each, troughs = survey.trough_coherences[site], survey.troughs[site[0]]
        contents.append(around_troughs(subject, troughs, each.coherence, *site))
        outline_real(panel, around_troughs(subject, troughs, each.p_value, *site), "white")
        shows = subject.shows_hz(each.frequencies_hz, *site)
        values = each.coherence[shows], each.plv[shows], each.p_value[shows]
        rows += long_rows(site, each.frequencies_hz[shows, None], each.lags_s, *values)
    drawing.maps(panels, contents, "Coherence", cmap="magma", vmin=0, vmax=_top(contents, 0.2))
    table = page.csv(
        "trough_coherence", "channel,other_channel,frequency_hz,lag_s,coherence,plv,p_value", rows
    )
    return page.figure("coherence_around_troughs", figure, table)


def _evoked(page: Page, subject: Subject, troughs: dict[str, TroughLocked]) -> SavedFigure:
    figure, axes = drawing.grid(len(_PARTS), len(troughs), 1.4)
    for row, (part, (name, bar, scale, at_least)) in zip(axes, _PARTS.items(), strict=True):
        contents = []
        for panel, (channel, each) in zip(row, troughs.items(), strict=True):
            contents.append(around_troughs(subject, each, scale * getattr(each, part), channel))
            panel.set(title=f"{label(channel)}, {name}", xlabel=TROUGH_LABELS[0], ylabel=TROUGH_LABELS[1])
            if (p_value := getattr(each, f"{part}_p_value", None)) is not None:
                outline_real(panel, around_troughs(subject, each, p_value, channel), "white")
        drawing.maps(row, contents, bar, cmap="magma", vmin=0, vmax=_top(contents, at_least))
    return page.figure("evoked_and_induced", figure, "tables/trough_locked.csv")


def _top(contents: list[tuple[Floats, Floats, Floats]], at_least: float) -> float:
    """The end of a colour scale, which should not blow noise up into a pattern."""
    return max(at_least, *(float(np.nan_to_num(values).max()) for *_, values in contents))


def _logged(page: Page, subject: Subject) -> SavedFigure | None:
    sites = [site for site in subject.scope.layout.sites if subject.scope.covariate not in site]
    timelines = {site: Timeline(subject.logs.duration_s, len(_LINES)) for site in sites[:_MAX_LOGGED_SITES]}
    for row in subject.run.rows("synchrony"):
        if timeline := timelines.get((row.get("channel", ""), row.get("other_channel", ""))):
            for series, key in enumerate(_LINES):
                timeline.add(series, row["time_s"], row.get(key))
    if not any(timeline.totals.any() for timeline in timelines.values()):
        return None
    scale_s, time_label = drawing.time_unit(subject.logs.duration_s)
    figure, panels = drawing.strips([1.2] * len(timelines))
    for axes, (site, timeline) in zip(panels, timelines.items(), strict=True):
        for values, line in zip(timeline.means, _LINES.values(), strict=True):
            axes.plot(timeline.times_s / scale_s, values, **line)
        axes.set_title(_name(site), loc="left")
        axes.set(ylabel="Synchrony (−1 to 1)", xlim=(0, subject.logs.duration_s / scale_s))
    panels[-1].set_xlabel(time_label)
    drawing.legend(figure)
    rows = rows_by_key(timelines, lambda timeline: (timeline.times_s, *timeline.means))
    table = page.csv("synchrony_over_time", "channel,other_channel,time_s," + ",".join(_LINES), rows)
    return page.figure("synchrony_over_time", figure, table)
