"""Draws stretches of raw and filtered signal, for the report and for `rtcfc review`."""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtcfc.arrays import Band, Floats
from rtcfc.events.layout import Layout
from rtcfc.palette import SERIES_COLOURS, band_name
from rtcfc.report import drawing, figure_files
from rtcfc.report.analyses.trace import THETA_HZ, as_trace, margin_s
from rtcfc.report.logs import read_logs
from rtcfc.report.signal import RunSignal
from rtcfc.run_folder import Run
from rtcfc.run_folder.publishing import publish
from rtcfc_streams import InputError

_LANE_IN = 0.36
_LANE_FILL = 0.48
"""The largest swing from the middle of a lane, as a share of the lane's height."""


class Stretch(NamedTuple):
    times_s: Floats
    lanes: dict[str, dict[str, Floats]]
    """By channel, and then "Raw" and the name of each band. NaN where the signal is masked."""


def read_stretch(
    signal: RunSignal, layout: Layout, channels: Sequence[str], start_s: float, stop_s: float
) -> Stretch:
    bands = {channel: _bands(layout, channel) for channel in channels}
    margin = margin_s(layout.rate_hz, [band for own in bands.values() for band in own])
    first_s = math.floor(start_s) - margin
    samples = signal.excerpt(channels, first_s, math.ceil(stop_s) + margin)
    times_s = (round(first_s * layout.rate_hz) + np.arange(len(samples))) / layout.rate_hz
    is_shown = (times_s >= start_s) & (times_s < stop_s)
    lanes = {}
    for channel, raw in zip(channels, samples.T, strict=True):
        trace = as_trace(raw, layout.rate_hz, 0, 0, conditioned=True)
        lanes[channel] = {"Raw": raw[is_shown]}
        for band in bands[channel]:
            lanes[channel][band_name(band)] = np.where(trace.clear(band), trace.analytic(band).real, np.nan)[
                is_shown
            ]
    return Stretch(times_s[is_shown], lanes)


def draw_stretches(layout: Layout, stretches: Sequence[Stretch], titles: Sequence[str]) -> Figure:
    """A row for each channel, and a column for each stretch. A lane has one scale in all columns."""
    channels = stretches[0].lanes
    figure, axes = drawing.grid(
        len(channels), len(stretches), 0.3 + _LANE_IN * max(map(len, channels.values()))
    )
    figure.set_figwidth(figure_files.DOUBLE_WIDTH_IN)
    for row, (channel, lanes) in zip(axes, channels.items(), strict=True):
        for place, name in enumerate(lanes):
            traces = [stretch.lanes[channel][name] for stretch in stretches]
            if name == "Raw":
                traces = [each - np.nanmedian(each) if np.isfinite(each).any() else each for each in traces]
            largest = float(np.nanmax(np.abs(np.concatenate(traces)), initial=0)) or 1
            colour = SERIES_COLOURS[(place - 2) % len(SERIES_COLOURS)] if place > 1 else drawing.INK
            for panel, stretch, trace in zip(row, stretches, traces, strict=True):
                heights = trace * _LANE_FILL / largest - place
                panel.plot(stretch.times_s - stretch.times_s[0], heights, color=colour, linewidth=0.4)
            _draw_scale_bar(row[-1], -place, largest, layout.unit(channel) or "a.u.")
        for panel in row:
            panel.set(ylim=(0.5 - len(lanes), 0.5), yticks=[], xmargin=0)
            panel.spines["left"].set_visible(False)
        row[0].set_yticks(-np.arange(len(lanes)), list(lanes))
        row[0].tick_params(axis="y", length=0)
        row[0].set_ylabel(drawing.label(channel))
    for top, bottom, title in zip(axes[0], axes[-1], titles, strict=True):
        top.set_title(title)
        bottom.set_xlabel("Time (s)")
    return figure


def save_stretch(run: Run, channel: str, start_s: float, stop_s: float) -> Path:
    """Writes one channel's figure into the run's figures folder, and returns the path of the PDF."""
    if run.layout is None or (recording := run.recording()) is None:
        raise InputError("The run's signal is missing.")
    signal = RunSignal(recording, run, read_logs(run))
    stretch = read_stretch(signal, run.layout, [channel], start_s, stop_s)
    name = figure_files.file_stem(f"stretch {start_s:.1f} to {stop_s:.1f} s {channel}")
    folder = run.path / figure_files.FIGURES_FOLDER
    with tempfile.TemporaryDirectory() as scratch, figure_files.style():
        figure = draw_stretches(run.layout, [stretch], [f"From {start_s:.1f} s"])
        figure_files.save_figure(figure, Path(scratch), name)
        folder.mkdir(exist_ok=True)
        publish({folder / draft.name: draft for draft in Path(scratch).iterdir()})
    return folder / f"{name}.pdf"


def _bands(layout: Layout, channel: str) -> list[Band]:
    """The slow bands of the channel's pairs, and then the fast ones."""
    pairs = [pair for pair in layout.pairs if channel in pair.channels]
    return sorted({band for pair in pairs for band in (pair.phase_hz, pair.amplitude_hz)}) or [THETA_HZ]


def _draw_scale_bar(axes: Axes, middle: float, largest: float, unit: str) -> None:
    """Beside the lane, for the greatest round size up to its largest swing."""
    decade = 10 ** math.floor(math.log10(largest))
    size = max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= largest)
    half = size * _LANE_FILL / largest / 2
    beside = axes.get_yaxis_transform()
    axes.plot(
        [1.02, 1.02], [middle - half, middle + half], color=drawing.INK, transform=beside, clip_on=False
    )
    axes.annotate(
        f"{size:g} {drawing.label(unit)}", (1.02, middle), (3, 0), beside, "offset points", va="center"
    )
