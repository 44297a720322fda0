"""The figures of a study. Each line, dot or mean is of animals, never of runs."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import cycle
from typing import NamedTuple, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtcfc.arrays import Floats
from rtcfc.engine.coupling.comodulogram import GRIDS
from rtcfc.events.histogram import BIN_CENTRES_DEG
from rtcfc.palette import SERIES_COLOURS, pair_name, state_name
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

_MAX_ROWS = 4
"""Of panels. More would not fit a printed page."""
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
    for cell in _drawn_cells(study, study.cells(*kinds)):
        ticks[cell._replace(**{along: ""}, condition="")][getattr(cell, along)] = cell

    def draw(panel: Axes, key: Cell) -> None:
        cells = list(ticks[key].values())
        scale = kind_of(key.measure).scale
        first = next((cell for cell in cells if cell.state != ALL), cells[0])
        clusters = [[_column(study, effects, cell, first, *each) for each in study.series] for cell in cells]
        _draw_dots(panel, clusters, [worded(name, along) for name in ticks[key]], scale)
        if scale not in ("angle", "frequency") and not _is_power(key):
            bias = np.median([each.bias for cell in cells for each in study.values(cell).values()])
            panel.update_datalim([(0, 0), (0, _as_drawn(key, _CHANCE_HEADROOM * bias))], updatex=False)
            panel.autoscale_view()
        title = _joined(", ", key.site, worded(key.measure), state_name(key.state))
        panel.set(title=title, ylabel=_axis_label(study, cells[0]))

    return _figures(ticks, draw, 2)


def mi_ratios(study: Study, effects: Effects) -> Iterator[Figure]:
    """Each animal's ratio of MIs and of powers: REM over active waking, and each condition over the first."""
    by_title: dict[str, list[Effect]] = defaultdict(list)
    cells = set(_drawn_cells(study, study.cells("mi")))
    for effect in effects.values():
        cell, other = effect.level.cell, effect.against.cell
        is_rem = effect.varied == ["state"] and (cell.state, other.state) == ("rem", "active_wake")
        is_chosen = is_rem or (effect.varied == ["condition"] and cell.state == ALL)
        has_ratios = effect.is_paired and math.isfinite(effect.estimates[0])
        if is_chosen and has_ratios and cell in cells and effect.level.group is None:
            where = _joined(", ", cell.site, cell.condition if is_rem else "")
            by_title[_joined(" over ", *effect.names(worded)) + f"\n{where}"].append(effect)

    def draw(panel: Axes, title: str) -> None:
        clusters = []
        for effect in by_title[title]:
            kinds = zip(("mi", *POWERS), [effect, *power_effects(effect, effects)], strict=True)
            clusters.append(
                [Dots(each.by_animal if each else {}, worded(kind), _mark(each)) for kind, each in kinds]
            )
        _draw_dots(
            panel, clusters, [pair_name(each.level.cell.pair) for each in by_title[title]], "logarithm"
        )
        panel.axhline(1, color=GREY, linewidth=0.5)
        panel.set(title=title, ylabel="Ratio")
        drawing.logarithmic(panel.yaxis)

    return _figures(by_title, draw, 2)


def frequencies(study: Study) -> Iterator[Figure]:
    """Each animal's modulating frequency against its spectral peak (López-Azcárate 2013, figure 2C)."""
    peak = "peak_hz:slow" if study.runs[0][0].task.grid == "delta" else "peak_hz:theta"

    def draw(panel: Axes, key: Cell) -> None:
        everyone = []
        for group, condition, colour, name in _series(study):
            peaks = study.values(Cell(peak, key.site, ALL, condition), group)
            modulating = study.values(key._replace(condition=condition), group)
            points = [
                (peaks[animal].value, modulating[animal].value) for animal in peaks if animal in modulating
            ]
            panel.plot(*np.reshape(points, (-1, 2)).T, "o", color=colour, label=name)
            everyone += points
        title = _joined(", ", key.site, pair_name(key.pair))
        if len(everyone) > 2 and np.ptp(everyone, axis=0).all():
            title += f", r = {np.corrcoef(everyone, rowvar=False)[0, 1]:.2f}"
            ends_hz = np.min(everyone), np.max(everyone)
            panel.plot(ends_hz, ends_hz, color=GREY, linewidth=0.5)
        panel.set(title=title, xlabel="Spectral peak (Hz)", ylabel="Modulating frequency (Hz)")

    cells = _drawn_cells(study, study.cells("modulating_hz"))
    return _figures((cell._replace(condition="") for cell in cells if cell.state == ALL), draw, 2)


def time_course(study: Study, site: str) -> Iterator[Figure]:
    """Of one site, or with no site of the states."""
    cells = _drawn_cells(study, (cell for cell in study.table if cell.site == site and cell.period != ALL))
    cells = [cell for cell in cells if not site or cell.state == ALL or cell.measure == "power:delta"]
    bin_s = study.runs[0][0].task.bin_s
    seen_s = {int(cell.period) for cell in cells} or {0}
    starts_s = np.arange(min(seen_s), max(seen_s) + 1, bin_s)
    unit_s, unit = (HOUR_S, "h") if bin_s >= HOUR_S else (60, "min")

    def draw(panel: Axes, key: Cell) -> None:
        for group, condition, colour, name in _series(study):
            values = np.full((len(study.group_of), len(starts_s)), np.nan)
            for column, start_s in zip(values.T, starts_s, strict=True):
                found = study.values(key._replace(condition=condition, period=str(start_s)), group)
                column[: len(found)] = [_as_drawn(key, each.value) for each in found.values()]
            _draw_mean(panel, (starts_s + bin_s / 2) / unit_s, values, colour, name, marker=".")
        title = _joined("\n", worded(key.measure), state_name(key.state))
        panel.set(title=title, xlabel=f"Time ({unit})", ylabel=_axis_label(study, key))
        panel.set_xlim(starts_s[0] / unit_s, (starts_s[-1] + bin_s) / unit_s)

    return _figures((cell._replace(condition="", period=ALL) for cell in cells if len(starts_s) > 1), draw, 4)


def spectra(study: Study, site: str) -> Iterator[Figure]:
    def draw(panel: Axes, state: str) -> None:
        for group, condition, colour, name in _series(study):
            cell = Cell("spectrum", site, state, condition)
            if levels_db := [drawing.smoothed(SPECTRUM_HZ, each) for each in study.curves(cell, group)]:
                panel.plot(SPECTRUM_HZ, np.transpose(levels_db), color=colour, linewidth=0.3, alpha=0.6)
                panel.plot(SPECTRUM_HZ, np.mean(levels_db, axis=0), color=colour, label=name)
        panel.set(title=label(state_name(state)), xlabel="Frequency (Hz)", ylabel=_axis_label(study, cell))
        drawing.logarithmic(panel.xaxis)

    return _figures(_states(study, "spectrum", site), draw, 3)


def amplitude_by_phase(study: Study, site: str) -> Iterator[Figure]:
    """For each state and pair (López-Azcárate 2013, figure 5)."""
    measures = dict.fromkeys(cell.measure for cell in study.cells("amplitude_by_phase") if cell.site == site)
    phase_deg = np.r_[BIN_CENTRES_DEG, BIN_CENTRES_DEG + 360, BIN_CENTRES_DEG + 720]

    def draw(panel: Axes, key: Cell) -> None:
        for group, condition, colour, name in _series(study):
            if len(values := study.curves(key._replace(condition=condition), group)):
                _draw_mean(panel, phase_deg, 100 * np.tile(values, 3), colour, name)
        title = _joined("\n", pair_name(key.pair), state_name(key.state))
        panel.set(title=title, xlabel="Phase (°)", ylabel="Amplitude (% of mean)")
        panel.set(xlim=(0, 720), xticks=range(0, 721, 180))
        panel.update_datalim([(0, 90), (0, 110)])  # Noise must not fill the panel.
        panel.autoscale_view(scalex=False)

    states = _states(study, "amplitude_by_phase", site)
    return _figures((Cell(each, site, state, "") for state in states for each in measures), draw, 4)


def comodulograms(study: Study, site: str) -> Iterator[Figure]:
    if not (states := _states(study, "comodulogram", site)):
        return
    grid = GRIDS[study.runs[0][0].task.grid]
    figure, axes = drawing.grid(len(study.series), len(states))
    maps = {}
    for panels, (group, condition, _, name) in zip(axes, _series(study), strict=True):
        panels[0].set_ylabel("Amplitude (Hz)")
        for panel, state in zip(panels, states, strict=True):
            values = study.curves(Cell("comodulogram", site, state, condition), group)
            panel.set_title(f"{name}\n{label(state_name(state))}, n = {len(values)}")
            if len(values):
                maps[panel] = _MI_SCALE * values.mean(axis=0).reshape(len(grid.phase_hz), -1).T
                panel.set_xlabel("Phase (Hz)")
            else:
                drawing.nothing(panel)
    top = float(np.nanmax([*maps.values()], initial=0.01))
    for panel, mi in maps.items():
        picture = drawing.image(panel, grid.phase_hz, grid.amplitude_hz, mi, vmin=0, vmax=top)
    drawing.colour_bar(picture, axes.flat, "MI × 1000")
    yield figure


def _figures(keys: Iterable[Key], draw: Callable[[Axes, Key], None], n_columns: int) -> Iterator[Figure]:
    """Draws a panel for each distinct key, on as many figures as it takes."""
    distinct = list(dict.fromkeys(keys))
    for first in range(0, len(distinct), _MAX_ROWS * n_columns):
        own = distinct[first : first + _MAX_ROWS * n_columns]
        figure, axes = drawing.grid(math.ceil(len(own) / n_columns), min(n_columns, len(own)), 1.8)
        for spare in axes.flat[len(own) :]:
            spare.remove()
        for panel, key in zip(axes.flat, own, strict=False):
            draw(panel, key)
        if len({name for panel in figure.axes for name in panel.get_legend_handles_labels()[1]}) > 1:
            drawing.legend(figure)
        yield figure


def _drawn_cells(study: Study, cells: Iterable[Cell]) -> list[Cell]:
    """Those of the sites on the page in which some animal has more than nothing."""
    shown = (cell for cell in cells if cell.site not in study.hidden_sites)
    return [cell for cell in shown if any(np.any(each.value) for each in study.values(cell).values())]


def _states(study: Study, kind: str, site: str) -> list[str]:
    cells = _drawn_cells(study, study.cells(kind))
    return list(dict.fromkeys(cell.state for cell in cells if cell.site == site))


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


def _draw_dots(panel: Axes, clusters: list[list[Dots]], names: list[str], scale: str) -> None:
    """A line joins an animal's dots within a cluster, or across the clusters if each has only one column."""
    everyone = [value for cluster in clusters for column in cluster for value in column.by_animal.values()]
    heights = dict(
        zip(everyone, unwrapped(np.array(everyone)) if scale == "angle" else everyone, strict=True)
    )
    are_logs = scale == "logarithm"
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
            for animal, dot_x, dot_y in zip(column.by_animal, xs, ys, strict=True):
                lines[animal, place if len(cluster) > 1 else None].append((dot_x, dot_y))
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


def _joined(joint: str, *names: str) -> str:
    return joint.join(printable(name) for name in names if name)


def _is_power(cell: Cell) -> bool:
    return kind_name(cell.measure).endswith("power")


def _as_drawn(cell: Cell, value: float) -> float:
    if _is_power(cell):
        return float(decibels(value))
    return _MI_SCALE * value if kind_name(cell.measure) == "mi" else value


def _axis_label(study: Study, cell: Cell) -> str:
    """Of what `_as_drawn` gives."""
    kind = kind_of(cell.measure)
    unit = label(study.unit(cell))
    if _is_power(cell) or cell.measure == "spectrum":
        return f"dB re 1 {unit}"
    if kind.scale == "total":
        return f"{unit or kind.label} per hour"
    return "MI × 1000" if kind_name(cell.measure) == "mi" else unit or kind.label
