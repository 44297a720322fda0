"""Curves against a quantity that varies from second to second: theta power, or a covariate."""

from collections.abc import Iterator
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtcfc.arrays import Floats
from rtcfc.report import drawing
from rtcfc.report.analyses.dependence import Levels, Trend
from rtcfc.report.scope import Measured
from rtcfc.report.subject import Subject
from rtcfc.report.tables import Row, long_rows, p_text, shown

ByLevel = dict[tuple[Measured, str], Levels]
"""By pair on a channel, and state."""


def draw(subject: Subject, results: ByLevel, x_label: str) -> Figure:
    figure, panels = drawing.keyed_panels((each for each, _ in results), drawing.title, x_label, "MI × 1000")
    for (each, state), found in results.items():
        draw_curve(
            panels[each], found.level, 1000 * found.mi, found.coupling_trend, subject.state_line(state)
        )
    for axes in panels.values():
        axes.set_ylim(0, 1.35 * axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1)
    drawing.legend(figure)
    return figure


def draw_curve(axes: Axes, level: Floats, values: Floats, trend: Trend, line: dict[str, Any]) -> None:
    axes.plot(level, values, "o-", **line)
    axes.margins(y=0.3)
    drawing.corner_text(axes, f"ρ = {shown(round(trend.rho, 2))}, {p_text(trend.p_value)}", line["color"])


def rows(results: ByLevel) -> Iterator[Row]:
    """Channel, pair, state, seconds, level, MI and slow frequency."""
    for (each, state), found in results.items():
        yield from long_rows((*each.key, state), found.seconds, found.level, found.mi, found.slow_hz)
