"""Panels, maps, legends and axes that the figures share."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike
from scipy import ndimage

from rtcfc.arrays import Bools, Floats
from rtcfc.engine.coupling.comodulogram import Grid
from rtcfc.palette import OUTCOME_COLOURS, STATE_COLOURS, STATE_NAMES, pair_name
from rtcfc.report.analyses.blocks import SIGNIFICANT_P
from rtcfc.report.analyses.comodulograms import Comodulogram
from rtcfc.report.figure_files import COLUMN_WIDTH_IN, DOUBLE_WIDTH_IN
from rtcfc.report.logs import ALL, runs_of
from rtcfc.report.scope import Measured
from rtcfc_streams.text import printable

Key = TypeVar("Key")
INK, GREY, SHADE = "#1c2026", "#8a929c", "#e4e7eb"
LINE_COLOURS: dict[str, str] = {ALL: INK, **STATE_COLOURS}  # type: ignore[dict-item]
NAMES: dict[str, str] = {ALL: "All states", **STATE_NAMES}  # type: ignore[dict-item]
_MAX_COLUMNS = 4
_MAX_LABEL = 26
_BAR_COLOURS = 48
"""From 50 on, matplotlib rasterises each colour bar on a page of its own, which takes some 15 MB."""
_SMOOTH_PIXELS = 150
_SMOOTHING = 0.03
_CHANCE_DIMMING = 2.5
"""Stretches the colour scale of maps that hold only noise, which would otherwise look like a pattern."""


def label(text: str) -> str:
    """A user's text, short enough for a figure. Legends would skip one that starts with an underscore."""
    text = printable(text)
    half = _MAX_LABEL // 2
    text = text if len(text) <= _MAX_LABEL else f"{text[:half]}…{text[1 - half :]}"
    return " " + text if text.startswith("_") else text


def outcome_line(outcome: str) -> dict[str, Any]:
    """The colour and the label of the triggers that had this outcome."""
    colours: dict[Any, str] = OUTCOME_COLOURS
    return {"color": colours.get(outcome, INK), "label": label(outcome.replace("_", " "))}


def title(each: Measured) -> str:
    """For the panel of one pair on one channel."""
    phase = "" if each.phase_channel == each.channel else f"\nphase from {label(each.phase_channel)}"
    return f"{label(each.channel)}\n{label(pair_name(each.pair.name))}{phase}"


def grid(n_rows: int, n_columns: int, row_in: float = 1.6, **options: Any) -> tuple[Figure, Any]:
    """A figure one or two journal columns wide, and its axes as an array shaped (rows, columns)."""
    width_in = COLUMN_WIDTH_IN if n_columns == 1 else DOUBLE_WIDTH_IN
    figure = Figure((width_in, row_in * n_rows + 0.3), layout="constrained")
    return figure, figure.subplots(n_rows, n_columns, squeeze=False, **options)


def panels(titles: Sequence[str], x: str, y: str, row_in: float = 1.7) -> tuple[Figure, list[Axes]]:
    """A labelled panel per title, wrapped into rows."""
    n_rows = math.ceil(len(titles) / _MAX_COLUMNS)
    figure, axes = grid(n_rows, math.ceil(len(titles) / n_rows), row_in)
    for spare in axes.flat[len(titles) :]:
        spare.remove()
    for panel, title in zip(axes.flat, titles, strict=False):
        panel.set(title=title, xlabel=x, ylabel=y)
    return figure, list(axes.flat[: len(titles)])


def keyed_panels(
    keys: Iterable[Key], title_of: Callable[[Key], str], x: str, y: str, row_in: float = 1.7
) -> tuple[Figure, dict[Key, Axes]]:
    """Like `panels`, with one for each distinct key."""
    distinct = list(dict.fromkeys(keys))
    figure, axes = panels(list(map(title_of, distinct)), x, y, row_in)
    return figure, dict(zip(distinct, axes, strict=True))


def strips(heights_in: Sequence[float]) -> tuple[Figure, list[Axes]]:
    """Full-width panels above one another, on one time axis."""
    figure = Figure((DOUBLE_WIDTH_IN, sum(heights_in) + 0.5), layout="constrained")
    axes = figure.subplots(len(heights_in), squeeze=False, sharex=True, height_ratios=heights_in)
    return figure, list(axes.flat)


def legend(figure: Figure) -> None:
    """One legend above all panels."""
    entries = {
        name: handle
        for axes in figure.axes
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        n_columns = max(1, int(figure.get_figwidth() / (0.5 + 0.06 * max(map(len, entries)))))
        figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=n_columns)


def name_columns(axes: Axes, names: Sequence[str]) -> None:
    """Users' names at 0, 1, 2, … on x, slanted if they would collide."""
    labels = list(map(label, names))
    is_crowded = len(labels) * max(map(len, labels)) > 36
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_crowded else {}
    axes.set_xticks(range(len(labels)), labels, **slant)
    axes.set_xlim(-0.6, len(labels) - 0.4)


def logarithmic(axis: Axis) -> None:
    """With plain numbers as its ticks. Call it after drawing."""
    low, high = axis.get_data_interval()
    if not (np.isfinite(high) and high > 0):
        return
    axes: Any = axis.axes
    (axes.set_xscale if axis is axes.xaxis else axes.set_yscale)("log")
    low = max(low, axis.get_minpos())
    steps = LogLocator(subs=(1, 2, 5) if high < 60 * low else (1, 3) if high < 1000 * low else (1,))
    axis.set_major_locator(steps if high > 5 * low else MaxNLocator(4))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def smoothed(hz: Floats, values: Floats) -> Floats:
    """Each value averaged with those within 3% of its frequency, which a logarithmic axis crowds together."""
    near = np.abs(hz - hz[:, None]) <= _SMOOTHING * hz[:, None]
    means: Floats = np.where(near, values, 0).sum(axis=1) / near.sum(axis=1)
    return means


def image(axes: Axes, x: ArrayLike, y: ArrayLike, values: Floats, **options: Any) -> AxesImage:
    """`values` is shaped (y, x), on evenly spaced centres. `interpolation="none"` shows the cells."""
    (left, right), (bottom, top) = _ends(x), _ends(y)
    extent = left, right, bottom, top
    if "interpolation" not in options:
        # Matplotlib would interpolate again for each format, at the size of the print.
        zoom = np.ceil(_SMOOTH_PIXELS / np.array(values.shape))
        values = ndimage.zoom(values.astype(np.float32), zoom, order=1, mode="nearest", grid_mode=True)
    options = {"interpolation": "none", "interpolation_stage": "rgba"} | options
    return axes.imshow(values, origin="lower", aspect="auto", extent=extent, **options)


def maps(
    panels: Sequence[Axes],
    contents: Iterable[tuple[ArrayLike, ArrayLike, Floats]],
    bar: str,
    ticks: Iterable[float] = (),
    **options: Any,
) -> None:
    """An `image` of (x, y, values) in each panel, with one colour bar. Give `vmin` and `vmax`."""
    pictures = [image(axes, *content, **options) for axes, content in zip(panels, contents, strict=True)]
    colour_bar(pictures[0], panels, bar, ticks)


def outline(axes: Axes, x: ArrayLike, y: ArrayLike, inside: Bools, colour: str) -> None:
    """Draw along the edges of the cells that are `inside`, which is shaped (y, x)."""
    xs = np.linspace(*_ends(x), inside.shape[1] + 1)
    ys = np.linspace(*_ends(y), inside.shape[0] + 1)
    padded = np.pad(inside, 1)
    row, column = np.nonzero(padded[1:, 1:-1] != padded[:-1, 1:-1])
    axes.hlines(ys[row], xs[column], xs[column + 1], colour, linewidth=0.8)
    row, column = np.nonzero(padded[1:-1, 1:] != padded[1:-1, :-1])
    axes.vlines(xs[column], ys[row], ys[row + 1], colour, linewidth=0.8)


def colour_bar(picture: AxesImage, beside: Iterable[Axes], name: str, ticks: Iterable[float] = ()) -> None:
    axes = list(beside)
    scale = ScalarMappable(picture.norm, picture.get_cmap().resampled(_BAR_COLOURS))
    bar = axes[0].figure.colorbar(
        scale, ax=axes, label=name, pad=0.02, aspect=16, ticks=[*ticks] or MaxNLocator(4)
    )
    bar.outline.set_visible(False)
    if bar.solids:
        bar.solids.set_edgecolor("face")  # Viewers show seams between the colours otherwise.


def draw_comodulograms(row: Sequence[Axes], results: Sequence[Comodulogram | None]) -> None:
    """Side by side on one colour scale, with a line around what is more than chance."""
    top = max((np.nanmax(result.mi) for result in results if result), default=0.0)
    if not any(result.peak_p_value <= SIGNIFICANT_P for result in results if result):
        top *= _CHANCE_DIMMING
    picture = None
    for axes, result in zip(row, results, strict=True):
        if result is None:
            nothing(axes)
            continue
        x, y = result.grid.phase_hz, result.grid.amplitude_hz
        picture = image(axes, x, y, result.mi.T * 1000, vmin=0, vmax=top * 1000)
        note = "may be chance"
        if result.peak_p_value <= SIGNIFICANT_P:
            note = "{:g} × {:g} Hz".format(*result.peak_hz)
            if len(y) > 1 and np.nanmin(result.mi) < result.chance_mi:
                axes.contour(x, y, result.mi.T, [result.chance_mi], colors="white", linewidths=0.7)
        axes.text(0.97, 0.02, note, color="white", ha="right", va="bottom", transform=axes.transAxes)
        axes.set_xlabel("Phase (Hz)")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        place = axes.get_subplotspec()
        if axes is row[0] or (place and place.is_first_col()):
            axes.set_ylabel("Amplitude (Hz)")
        else:
            axes.tick_params(labelleft=False)
    if picture:
        colour_bar(picture, row, "MI × 1000")


def grid_axes(grid: Grid) -> tuple[Floats, Floats]:
    """The phase and amplitude frequencies, shaped to broadcast with a comodulogram's arrays."""
    return np.array(grid.phase_hz)[:, None], np.array(grid.amplitude_hz)


def corner_text(axes: Axes, text: str, colour: str = INK) -> None:
    """Writes in the top left corner, under any earlier text."""
    earlier_lines = "\n" * len(axes.texts)
    axes.text(0.03, 1, earlier_lines + text, color=colour, va="top", transform=axes.transAxes)


def nothing(axes: Axes, why: str = "too little\nusable signal") -> None:
    axes.text(0.5, 0.5, why, color=GREY, ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def shade_dark(axes: Axes, is_dark: Bools | None, scale_s: float) -> None:
    """`is_dark` has a value for each second, if the lights' times are known."""
    if is_dark is None:
        return
    for start, stop in zip(*runs_of(is_dark), strict=True):
        if is_dark[start]:
            axes.axvspan(start / scale_s, stop / scale_s, color=SHADE, lw=0, zorder=-1, label="Lights off")


def time_unit(duration_s: float, origin: str = "the first sample") -> tuple[float, str]:
    """The seconds in a fitting unit, and the axis label."""
    scale_s, unit = (3600, "h") if duration_s > 3 * 3600 else (60, "min") if duration_s > 600 else (1, "s")
    return scale_s, f"Time from {origin} ({unit})"


def _ends(centres: ArrayLike) -> tuple[float, float]:
    values = np.asarray(centres, float)
    half = (values[1] - values[0]) / 2 if len(values) > 1 else 0.5
    return values[0] - half, values[-1] + half
