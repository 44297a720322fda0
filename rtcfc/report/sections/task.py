"""The events of a task side by side: band power, spectra and comodulograms (Tort 2008, figure 1B-D)."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure, SubFigure

from rtcfc.arrays import Floats
from rtcfc.palette import SERIES_COLOURS, band_name
from rtcfc.report import drawing
from rtcfc.report.analyses.comodulograms import Comodulogram
from rtcfc.report.analyses.event_maps import EventComodulograms
from rtcfc.report.analyses.spectra import band_power
from rtcfc.report.analyses.trace import GAMMA_HZ, HFO_HZ, decibels
from rtcfc.report.analyses.trials import MIN_TRIALS, WINDOW_SPECTRUM_HZ
from rtcfc.report.drawing import label
from rtcfc.report.figure_files import DOUBLE_WIDTH_IN
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.subject import Subject
from rtcfc.report.survey import Survey
from rtcfc.report.tables import Row, long_rows

_BANDS_HZ = ((4.0, 12.0), (30.0, 60.0), GAMMA_HZ, HFO_HZ)
"""Theta, low gamma and high gamma as in Tort 2008, and the HFO."""
_MAPS_IN_A_ROW = 4
_ROW_IN = 1.45

ByEvent = dict[str, Floats]
"""For each marker, the density of each of its trials."""


def draw(
    page: Page,
    subject: Subject,
    survey: Survey,
    maps: dict[tuple[str, str], EventComodulograms],
    tables: list[str],
) -> dict[str, SavedFigure]:
    """A figure for each channel that has two events or more. They stand in the order of their first times."""
    kinds = sorted(subject.scope.events, key=lambda kind: subject.scope.events[kind][0])
    spectra: dict[str, ByEvent] = {}
    for channel in subject.scope.channels:
        trials = {kind: survey.event_spectra[kind, channel] for kind in kinds}
        if (
            len(enough := {kind: np.array(each) for kind, each in trials.items() if len(each) >= MIN_TRIALS})
            > 1
        ):
            spectra[channel] = enough
    if not spectra:
        return {}
    figures = {}
    power_rows = list[Row]()
    spectrum_rows = list[Row]()
    for channel, by_event in spectra.items():
        # The middle window is the event's own.
        own_maps = {
            kind: found.maps[len(found.maps) // 2]
            for kind in by_event
            if (found := maps.get((kind, channel)))
        }
        n_map_rows = -(-len(own_maps) // _MAPS_IN_A_ROW)
        figure = figures[channel] = Figure(
            (DOUBLE_WIDTH_IN, _ROW_IN * (2.6 + n_map_rows)), layout="constrained"
        )
        parts: Any = figure.subfigures(3, height_ratios=[1.3, 1.3, n_map_rows or 0.01])
        power_rows += _draw_power(parts[0], subject, channel, by_event)
        spectrum_rows += _draw_spectra(parts[1], subject, channel, by_event)
        if own_maps:
            _draw_maps(parts[2], own_maps, n_map_rows)
    files = (
        page.csv("task_power", "marker,channel,trials,low_hz,high_hz,power,error", power_rows),
        page.csv("task_spectra", "marker,channel,trials,frequency_hz,power_per_hz,sd", spectrum_rows),
    )
    return {
        channel: page.figure(f"task {channel}", figure, *files, *tables)
        for channel, figure in figures.items()
    }


def _draw_power(part: SubFigure, subject: Subject, channel: str, by_event: ByEvent) -> list[Row]:
    bands = [band for band in _BANDS_HZ if subject.shows_hz(band[1], channel)]
    panels = part.subplots(1, len(bands), squeeze=False)[0]
    rows = list[Row]()
    for axes, band in zip(panels, bands, strict=True):
        for place, (kind, densities) in enumerate(by_event.items()):
            powers = band_power(WINDOW_SPECTRUM_HZ, densities, band)
            mean = powers.mean()
            error = powers.std(ddof=1) / np.sqrt(len(powers))
            axes.bar(place, mean, yerr=error, color=_colour(place), error_kw={"linewidth": 0.7})
            rows.append((kind, channel, len(powers), *band, mean, error))
        axes.set_xticks(range(len(by_event)), list(map(label, by_event)), rotation=90)
        axes.set_title(band_name(band))
    panels[0].set_ylabel(f"Power ({label(subject.unit(channel))}²)")
    return rows


def _draw_spectra(part: SubFigure, subject: Subject, channel: str, by_event: ByEvent) -> list[Row]:
    shows = subject.shows_hz(WINDOW_SPECTRUM_HZ, channel)
    hz = WINDOW_SPECTRUM_HZ[shows]
    rows = list[Row]()
    slow_axes, whole_axes = part.subplots(1, 2)
    for place, (kind, densities) in enumerate(by_event.items()):
        mean = densities[:, shows].mean(axis=0)
        slow_axes.plot(hz[hz <= 20], mean[hz <= 20], color=_colour(place))
        whole_axes.plot(
            hz, decibels(drawing.smoothed(hz, mean)), color=_colour(place), label=label(kind), lw=0.7
        )
        rows += long_rows((kind, channel, len(densities)), hz, mean, densities[:, shows].std(axis=0, ddof=1))
    slow_axes.set(xlabel="Frequency (Hz)", ylabel=f"Power ({label(subject.unit(channel))}²/Hz)")
    whole_axes.set(xlabel="Frequency (Hz)", ylabel=subject.density_label(channel))
    whole_axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=0.2)
    return rows


def _draw_maps(part: SubFigure, maps: dict[str, Comodulogram], n_rows: int) -> None:
    axes = part.subplots(n_rows, -(-len(maps) // n_rows), squeeze=False)
    for spare in axes.flat[len(maps) :]:
        spare.remove()
    drawing.draw_comodulograms(list(axes.flat[: len(maps)]), list(maps.values()))
    for panel, kind in zip(axes.flat, maps, strict=False):
        panel.set_title(label(kind))


def _colour(place: int) -> str:
    return SERIES_COLOURS[place % len(SERIES_COLOURS)]
