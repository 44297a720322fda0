"""The figures of a study. Each line, dot or mean is of animals, never of runs."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import NamedTuple, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtcfc.arrays import Floats
from rtcfc.engine.coupling.comodulogram import GRIDS
from rtcfc.events.histogram import BIN_CENTRES_DEG
from rtcfc.palette import SERIES_COLOURS, pair_name
from rtcfc.report import drawing
from rtcfc.report.analyses.trace import decibels, ratio
from rtcfc.report.clock import HOUR_S
from rtcfc.report.drawing import GREY, INK, label
from rtcfc.report.logs import ALL
from rtcfc.report.measures.from_signal import SPECTRUM_HZ
from rtcfc.report.measures.table import kind_name, kind_of
from rtcfc.report.study.contrasts import Effect, Side
from rtcfc.report.study.findings import POWERS, Effects, power_effects, worded
from rtcfc.report.study.pooling import Cell, Study
from rtcfc.report.study.statistics import ALPHA, unwrapped
from rtcfc_streams.text import printable

_MAX_PANELS = 8
"""Of dots, two to a row. More would not fit a printed page."""
_CLUSTER_WIDTH = 0.8
_CHANCE_HEADROOM = 5
"""Times the bias. Noise that fills its panel would look like an effect."""
_MI_SCALE = 1000

Key = TypeVar("Key")


class Dots(NamedTuple):
    """One column of a panel."""

    by_animal: dict[str, float]
    name: str
    mark: str


def by_animal(study: Study, effects: Effects, kinds: Sequence[str], along: str) -> Iterator[Figure]:
    """A dot for each animal's value. `along` is what the x axis shows: the `state` or the `site`."""
    ticks: dict[Cell, dict[str, Cell]] = defaultdict(dict)
    for cell in study.cells(*kinds):
        if cell.site not in study.hidden_sites and any(each.value for each in study.values(cell).values()):
            ticks[cell._replace(**{along: ""}, condition="")][getattr(cell, along)] = cell
    for panels, keys in _pages(list(ticks)):
        for panel, key in zip(panels, keys, strict=False):
            cells, scale = list(ticks[key].values()), kind_of(key.measure).scale
            first = next((cell for cell in cells if cell.state != ALL), cells[0])
            clusters = [
                [_column(study, effects, cell, first, *each) for each in study.series] for cell in cells
            ]
            _draw_dots(
                panel, clusters, [worded(name, along) for name in ticks[key]], are_angles=scale == "angle"
            )
            if scale not in ("angle", "frequency") and not _is_power(key):
                bias = np.median([each.bias for cell in cells for each in study.values(cell).values()])
                panel.update_datalim([(0, 0), (0, _as_drawn(key, _CHANCE_HEADROOM * bias))], updatex=False)
                panel.autoscale_view()
            panel.set(title=_title(key), ylabel=_axis_label(study, cells[0]))
        yield _with_legend(panels)


def mi_ratios(study: Study, effects: Effects) -> Iterator[Figure]:
    """Each animal's ratio of MIs and of powers: REM over active waking, and each condition over the first."""
    clusters: dict[str, list[Effect]] = defaultdict(list)
    for effect in effects.values():
        cell, other = effect.level.cell, effect.against.cell
        is_rem = effect.varied == ["state"] and (cell.state, other.state) == ("rem", "active_wake")
        is_chosen = is_rem or (effect.varied == ["condition"] and cell.state == ALL)
        is_drawn = (
            effect.is_paired and cell.site not in study.hidden_sites and math.isfinite(effect.estimates[0])
        )
        if is_chosen and is_drawn and kind_name(cell.measure) == "mi":
            where = [cell.site, cell.condition] if is_rem and len(study.conditions) > 1 else [cell.site]
            clusters[" over ".join(map(label, effect.names(worded))) + "\n" + label(", ".join(where))].append(
                effect
            )
    for panels, titles in _pages(list(clusters)):
        for panel, title in zip(panels, titles, strict=False):
            columns = [
                [
                    Dots(each.by_animal if each else {}, worded(kind), _mark(each))
                    for kind, each in zip(
                        ("mi", *POWERS), [effect, *power_effects(effect, effects)], strict=True
                    )
                ]
                for effect in clusters[title]
            ]
            _draw_dots(
                panel, columns, [pair_name(each.level.cell.pair) for each in clusters[title]], are_logs=True
            )
            panel.axhline(1, color=GREY, linewidth=0.5)
            panel.set(title=title, ylabel="Ratio")
            drawing.logarithmic(panel.yaxis)
        yield _with_legend(panels)


def frequencies(study: Study) -> Iterator[Figure]:
    """Each animal's modulating frequency against its spectral peak (López-Azcárate 2013, figure 2C)."""
    peak = "peak_hz:slow" if study.runs[0][0].task.grid == "delta" else "peak_hz:theta"
    keys = [cell._replace(condition="") for cell in study.cells("modulating_hz") if cell.state == ALL]
    for panels, own in _pages(list(dict.fromkeys(keys))):
        for panel, key in zip(panels, own, strict=False):
            points = []
            for group, condition, colour, name in _series(study):
                x, y = (
                    study.values(Cell(each, key.site, ALL, condition), group) for each in (peak, key.measure)
                )
                new = [(x[animal].value, y[animal].value) for animal in x if animal in y]
                panel.plot(
                    *np.reshape(new, (-1, 2)).T,
                    "o",
                    color=colour,
                    label=name,
                )
                points += new
            title = f"{label(key.site)}, {label(pair_name(key.pair))}"
            if len(points) > 2 and np.ptp(points, axis=0).all():
                title += f", r = {np.corrcoef(points, rowvar=False)[0, 1]:.2f}"
                panel.axline((points[0][0], points[0][0]), slope=1, color=GREY, linewidth=0.5)
            panel.set(title=title, xlabel="Spectral peak (Hz)", ylabel="Modulating frequency (Hz)")
        yield _with_legend(panels)


def time_course(study: Study, site: str) -> Figure | None:
    """Of one site, or with no site of the states."""
    bins: dict[Cell, set[int]] = defaultdict(set)
    for cell in study.table:
        is_drawn = not site or cell.state == ALL or cell.measure == "power:delta"
        is_drawn = is_drawn and cell.site == site and cell.period != ALL
        if is_drawn and any(each.value for each in study.values(cell).values()):
            bins[cell._replace(condition="", period=ALL)].add(int(cell.period))
    if not (keys := [key for key in bins if len(bins[key]) > 1]):
        return None
    bin_s = study.runs[0][0].task.bin_s
    starts_s = np.arange(min(map(min, bins.values())), max(map(max, bins.values())) + 1, bin_s)
    unit_s, unit = (HOUR_S, "h") if bin_s >= HOUR_S else (60, "min")
    _, panels = drawing.panels([_title(key._replace(site=""), "\n") for key in keys], f"Time ({unit})", "")
    for panel, key in zip(panels, keys, strict=True):
        for group, condition, colour, name in _series(study):
            values = np.full((len(study.group_of), len(starts_s)), np.nan)
            for column, start_s in zip(values.T, starts_s, strict=True):
                found = study.values(key._replace(condition=condition, period=str(start_s)), group)
                column[: len(found)] = [_as_drawn(key, each.value) for each in found.values()]
            _draw_mean(panel, (starts_s + bin_s / 2) / unit_s, values, colour, name, marker=".")
        panel.set_ylabel(_axis_label(study, key))
    return _with_legend(panels)


def curves(study: Study, site: str, kind: str) -> Figure | None:
    """Spectra with a thin line for each animal, or amplitude by phase, with a panel for each state."""
    cells = [cell for cell in study.cells(kind) if cell.site == site and study.values(cell)]
    if not (keys := list(dict.fromkeys(cell._replace(condition="") for cell in cells))):
        return None
    titles = [
        "\n".join(label(each) for each in (pair_name(key.pair), worded(key.state, "state")) if each)
        for key in keys
    ]
    _, panels = drawing.panels(titles, "", "")
    for panel, key in zip(panels, keys, strict=True):
        for group, condition, colour, name in _series(study):
            values = study.curves(key._replace(condition=condition), group)
            if len(values) and kind == "spectrum":
                values = np.array([drawing.smoothed(SPECTRUM_HZ, each) for each in values])
                panel.plot(SPECTRUM_HZ, values.T, color=colour, linewidth=0.3, alpha=0.6)
                panel.plot(SPECTRUM_HZ, values.mean(axis=0), color=colour, label=name)
                panel.set(xlabel="Frequency (Hz)", ylabel=f"dB re 1 {label(study.unit(key))}")
                drawing.logarithmic(panel.xaxis)
            elif len(values):
                phase_deg = np.r_[BIN_CENTRES_DEG, BIN_CENTRES_DEG + 360, BIN_CENTRES_DEG + 720]
                _draw_mean(panel, phase_deg, 100 * np.tile(values, 3), colour, name)
                panel.set(
                    xlabel="Phase (°)",
                    ylabel="Amplitude (% of mean)",
                    xlim=(0, 720),
                    xticks=range(0, 721, 180),
                )
    return _with_legend(panels)


def comodulograms(study: Study, site: str) -> Figure | None:
    cells = [cell for cell in study.cells("comodulogram") if cell.site == site and study.values(cell)]
    if not (states := list(dict.fromkeys(cell.state for cell in cells))):
        return None
    grid = GRIDS[study.runs[0][0].task.grid]
    figure, axes = drawing.grid(len(study.series), len(states))
    maps = {}
    for panels, (group, condition) in zip(axes, study.series, strict=True):
        panels[0].set_ylabel("Amplitude (Hz)")
        for panel, state in zip(panels, states, strict=True):
            values = study.curves(Cell("comodulogram", site, state, condition), group)
            panel.set_title(
                f"{label(study.name_of(group, condition))}\n{label(worded(state, 'state'))}, n = {len(values)}"
            )
            if len(values):
                maps[panel] = _MI_SCALE * values.mean(axis=0).reshape(len(grid.phase_hz), -1).T
                panel.set_xlabel("Phase (Hz)")
            else:
                drawing.nothing(panel)
    top = float(np.nanmax([*maps.values()], initial=0.01))
    pictures = [
        drawing.image(panel, grid.phase_hz, grid.amplitude_hz, mi, vmin=0, vmax=top)
        for panel, mi in maps.items()
    ]
    drawing.colour_bar(pictures[0], axes.flat, "MI × 1000")
    return figure


def _pages(keys: list[Key]) -> Iterator[tuple[list[Axes], list[Key]]]:
    """A panel for each key, on as many figures as it takes."""
    for first in range(0, len(keys), _MAX_PANELS):
        own = keys[first : first + _MAX_PANELS]
        _, axes = drawing.grid(math.ceil(len(own) / 2), min(2, len(own)), 1.8)
        for spare in axes.flat[len(own) :]:
            spare.remove()
        yield list(axes.flat), own


def _with_legend(panels: list[Axes]) -> Figure:
    figure = panels[0].figure
    assert isinstance(figure, Figure)
    if len({name for panel in figure.axes for name in panel.get_legend_handles_labels()[1]}) > 1:
        drawing.legend(figure)
    return figure


def _series(study: Study) -> Iterator[tuple[str, str, str, str]]:
    """Each group and condition, with its colour and its name."""
    for (group, condition), colour in zip(study.series, cycle(SERIES_COLOURS), strict=False):
        yield group, condition, colour, label(study.name_of(group, condition))


def _column(study: Study, effects: Effects, cell: Cell, first: Cell, group: str, condition: str) -> Dots:
    """It is tested against the first condition, else the first group, and else the cell `first`."""
    cell = cell._replace(condition=condition)
    first_group, first_condition = study.series[0]
    reference = cell._replace(condition=first_condition) if len(study.series) > 1 else first
    if len(study.groups) == 1:
        effect = effects.get((Side(cell), Side(reference)))
    elif condition == first_condition:
        effect = effects.get((Side(cell, group), Side(cell, first_group)))
    else:
        effect = effects.get((Side(cell, group), Side(reference, group)))
    values = {animal: _as_drawn(cell, each.value) for animal, each in study.values(cell, group).items()}
    return Dots(values, study.name_of(group, condition), _mark(effect))


def _mark(effect: Effect | None) -> str:
    if effect and effect.result.p_value <= ALPHA:
        return "**" if effect.p_holm <= ALPHA else "*"
    return ""


def _draw_dots(
    panel: Axes,
    clusters: list[list[Dots]],
    names: list[str],
    *,
    are_angles: bool = False,
    are_logs: bool = False,
) -> None:
    """A line joins an animal's dots within a cluster, or across the clusters if each has only one column."""
    everyone = [value for cluster in clusters for column in cluster for value in column.by_animal.values()]
    heights = dict(zip(everyone, unwrapped(np.array(everyone)) if are_angles else everyone, strict=True))
    as_drawn = np.exp if are_logs else np.asarray
    width = _CLUSTER_WIDTH / len(clusters[0])
    lines: dict[object, list[tuple[float, float]]] = defaultdict(list)
    for place, cluster in enumerate(clusters):
        for index, (column, colour) in enumerate(zip(cluster, cycle(SERIES_COLOURS), strict=False)):
            if not column.by_animal:
                continue
            x = place + (index + 0.5) * width - _CLUSTER_WIDTH / 2
            xs = x + width * np.linspace(-0.25, 0.25, len(column.by_animal) + 2)[1:-1]
            ys = np.array([heights[value] for value in column.by_animal.values()])
            panel.plot(xs, as_drawn(ys), "o", color=colour, label=label(column.name))
            panel.hlines(as_drawn(ys.mean()), x - 0.35 * width, x + 0.35 * width, INK, zorder=3)
            panel.text(x, 0.98, column.mark, ha="center", va="top", transform=panel.get_xaxis_transform())
            for animal, *point in zip(column.by_animal, xs, ys, strict=True):
                lines[animal, place if len(cluster) > 1 else None].append((point[0], point[1]))
    for points in [] if are_logs else lines.values():
        panel.plot(*np.transpose(points), color=GREY, linewidth=0.4, zorder=1)
    panel.margins(y=0.15)
    drawing.name_columns(panel, names)


def _draw_mean(panel: Axes, x: Floats, values: Floats, colour: str, name: str, marker: str = "") -> None:
    """The mean over animals and its standard error. `values` is shaped (animals, x), with NaN for none."""
    n_animals = np.isfinite(values).sum(axis=0)
    mean = ratio(np.nansum(values, axis=0), n_animals)
    error = np.sqrt(ratio(np.nansum((values - mean) ** 2, axis=0), n_animals * (n_animals - 1)))
    panel.plot(x, mean, color=colour, marker=marker, label=name)
    panel.fill_between(x, mean - error, mean + error, color=colour, alpha=0.25, linewidth=0)


def _title(key: Cell, joint: str = ", ") -> str:
    return joint.join(
        filter(None, [label(key.site), printable(worded(key.measure)), label(worded(key.state, "state"))])
    )


def _is_power(cell: Cell) -> bool:
    return kind_name(cell.measure).endswith("power")


def _as_drawn(cell: Cell, value: float) -> float:
    if _is_power(cell):
        return float(decibels(value))
    return _MI_SCALE * value if kind_name(cell.measure) == "mi" else value


def _axis_label(study: Study, cell: Cell) -> str:
    """Of what `_as_drawn` gives."""
    kind, unit = kind_of(cell.measure), label(study.unit(cell))
    if _is_power(cell):
        return f"dB re 1 {unit}"
    if kind.scale == "total":
        return f"{unit or kind.label} per hour"
    return "MI × 1000" if kind_name(cell.measure) == "mi" else unit or kind.label
