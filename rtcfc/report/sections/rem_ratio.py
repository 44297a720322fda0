"""The MI in REM over that in active waking (Scheffzük 2011), or in one stand-in for a state over another."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from rtcfc.palette import pair_name, state_name
from rtcfc.report import drawing
from rtcfc.report.analyses.dependence import MIN_SECONDS, Ratio, pools_to_compare
from rtcfc.report.analyses.powers import Ratios, ratios_of
from rtcfc.report.drawing import label
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.ratio_tables import RATIO_COLUMNS, ratio_cells
from rtcfc.report.subject import Subject
from rtcfc.report.tables import Column, Row
from rtcfc.scoring.chosen import rests_on_coupling

_FIELDS = "channel,pair,ratio,low,high,seconds,matched_ratio,matched_low,matched_high,matched_seconds"
_POWER_COLUMNS = (
    Column("channel", "Channel"),
    Column("pair", "Pair", pair_name),
    Column("seconds_used", "Seconds"),
    *RATIO_COLUMNS,
    Column("state"),
    Column("against"),
)
_NO_RATIOS = Ratios(*[Ratio(np.nan, np.nan, np.nan, np.nan)] * len(Ratios._fields))
_LOWEST_DRAWN = 0.01


class _Result(NamedTuple):
    plain: Ratios
    matched: Ratios
    p_values: tuple[float, float]
    """Of the two MIs."""


_ByPair = dict[str, dict[str, _Result]]
"""By pair, and then by channel."""


def add(page: Page, subject: Subject) -> None:
    compared = [(state, names[0]) for names in subject.stand_ins.names for state in names[1:]]
    results = {states: _measure(subject, states) for states in compared or [("rem", "active_wake")]}
    rows = [
        (
            channel,
            pair,
            *result.plain.mi,
            *result.matched.mi,
            *result.p_values,
            subject.logs.scoring_origin,
            *states,
        )
        for states, by_pair in results.items()
        for pair, by_channel in by_pair.items()
        for channel, result in by_channel.items()
    ]
    name, p_fields = ("rem_ratio", "rem_p_value,active_wake_p_value")
    if compared:
        name, p_fields = "stand_in_ratio", "state_p_value,against_p_value"
    table = page.csv(name, f"{_FIELDS},{p_fields},scoring,state,against", rows) if rows else ""
    powers = page.table(f"{name}_powers", _POWER_COLUMNS, _power_rows(results))
    for states, by_pair in results.items():
        told = {
            pair: {
                channel: each.plain for channel, each in by_channel.items() if np.isfinite(each.plain.mi.low)
            }
            for pair, by_channel in by_pair.items()
        }
        page.add(
            "run/rem_ratio",
            states=states,
            ratios=told,
            file=table,
            powers=replace(
                powers, rows=[row for row in powers.rows if (row["state"], row["against"]) == states]
            ),
            drawn=_draw(page, subject, states, by_pair, table) if any(told.values()) else None,
            is_matched=any(
                np.isfinite(each.matched.mi.low) for own in by_pair.values() for each in own.values()
            ),
            is_circular=not compared and rests_on_coupling(subject.run, subject.logs.scoring_origin),
        )


def _measure(subject: Subject, states: tuple[str, str]) -> _ByPair:
    results: _ByPair = {}
    for each in subject.scope.measured:
        top, bottom = (subject.pooled(each, state) for state in states)
        plain = ratios_of(top, bottom)
        matched = _NO_RATIOS
        if plain.mi.seconds >= MIN_SECONDS:
            if survey := subject.survey:
                sides = (survey.seconds(each, state) for state in states)
                matched = ratios_of(*pools_to_compare(*sides, match_power=True))
            result = _Result(plain, matched, (top.p_value, bottom.p_value))
            results.setdefault(each.pair.name, {})[each.channel] = result
    return results


def _power_rows(results: dict[tuple[str, str], _ByPair]) -> Iterator[Row]:
    for states, by_pair in results.items():
        for pair, by_channel in by_pair.items():
            for channel, result in by_channel.items():
                for seconds_used, ratios in ("all", result.plain), ("matched", result.matched):
                    if np.isfinite(ratios.fast_power.ratio):
                        yield channel, pair, seconds_used, *ratio_cells(ratios), *states


def _draw(page: Page, subject: Subject, states: tuple[str, str], by_pair: _ByPair, table: str) -> SavedFigure:
    y_label = "MI in {} /\nin {}".format(*(label(state_name(state)) for state in states))
    figure, panels = drawing.keyed_panels(by_pair, lambda pair: label(pair_name(pair)), "", y_label)
    for pair, axes in panels.items():
        axes.axhline(1, color=drawing.GREY, linewidth=0.6)
        for place, result in enumerate(by_pair[pair].values()):
            _draw_interval(axes, place - 0.12, result.plain.mi, drawing.INK, "All seconds")
            matched_label = f"At matched {subject.slow_name} power"
            _draw_interval(axes, place + 0.12, result.matched.mi, drawing.LINE_COLOURS["rem"], matched_label)
            if np.isnan(result.plain.mi.low):
                axes.annotate("may be\nchance", (place, 1), color=drawing.GREY, ha="center", va="bottom")
        axes.update_datalim([(0, 0.5), (0, 2)])
        drawing.name_columns(axes, list(by_pair[pair]))
        drawing.logarithmic(axes.yaxis)
    drawing.legend(figure)
    return page.figure("{}_over_{}".format(*states), figure, table)


def _draw_interval(axes: Axes, place: float, found: Ratio, colour: str, name: str) -> None:
    value, low, high = np.maximum(found[:3], _LOWEST_DRAWN)
    if np.isinf(high):
        high = 2 * np.fmax(value, low)
        axes.plot(place, high, "^", color=colour, markersize=4)
    if np.isfinite(low):
        axes.plot([place, place], [low, high], color=colour, label=name)
        axes.plot(place, value, "o", color=colour, markersize=4)
