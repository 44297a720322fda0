"""Power spectra and band power in each state (Scheffzük 2011)."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rtcfc.arrays import Floats
from rtcfc.palette import band_name, state_name
from rtcfc.report import drawing
from rtcfc.report.analyses.spectra import Spectrum
from rtcfc.report.analyses.trace import decibels
from rtcfc.report.drawing import label
from rtcfc.report.logs import ALL
from rtcfc.report.measures.from_signal import BANDS_HZ
from rtcfc.report.pages import Page
from rtcfc.report.subject import Subject
from rtcfc.report.tables import Column, Row, long_rows

_COLUMNS = (
    Column("channel", "Channel"),
    Column("state", "State", state_name),
    Column("theta_peak_hz", "Theta peak (Hz)"),
    *(Column(f"{name}_power", band_name(band)) for name, band in BANDS_HZ.items()),
)


def add(page: Page, subject: Subject) -> None:
    if (survey := subject.survey) is None:
        return
    spectra = {
        (channel, state): spectrum
        for channel in subject.scope.channels
        for state in (ALL, *subject.scope.states)
        if (spectrum := survey.spectra.get((channel, state))) and spectrum.n_segments
    }
    drawn = None
    if spectra:
        figure, panels = drawing.keyed_panels(
            (channel for channel, _ in spectra), label, "Frequency (Hz)", ""
        )
        rows: list[Row] = []
        for (channel, state), spectrum in spectra.items():
            rows += long_rows((channel, state), *carried(subject, channel, spectrum))
            if state in subject.drawn_states:
                draw_spectrum(panels[channel], subject, channel, spectrum, **subject.state_line(state))
        drawing.legend(figure)
        drawn = page.figure(
            "spectra", figure, page.csv("spectra", "channel,state,frequency_hz,power_per_hz", rows)
        )
    powers = ((*key, each.peak_hz(), *band_powers(subject, key[0], each)) for key, each in spectra.items())
    page.add("run/spectra", spectra=drawn, powers=page.table("band_power", _COLUMNS, powers))


def carried(subject: Subject, channel: str, spectrum: Spectrum) -> tuple[Floats, Floats]:
    """The frequencies that the channel carries, and the density at each."""
    shows = subject.shows_hz(spectrum.frequencies_hz, channel)
    return spectrum.frequencies_hz[shows], spectrum.density[shows]


def band_powers(subject: Subject, channel: str, spectrum: Spectrum) -> list[float]:
    """For each of `BANDS_HZ`, with NaN above what the channel carries."""
    return [
        spectrum.band_power(band) if subject.shows_hz(band[1], channel) else np.nan
        for band in BANDS_HZ.values()
    ]


def draw_spectrum(axes: Axes, subject: Subject, channel: str, spectrum: Spectrum, **line: Any) -> None:
    hz, density = carried(subject, channel, spectrum)
    axes.plot(hz, decibels(drawing.smoothed(hz, density)), linewidth=0.8, **line)
    axes.set(xlabel="Frequency (Hz)", ylabel=subject.density_label(channel))
    drawing.logarithmic(axes.xaxis)
