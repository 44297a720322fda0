"""Spectra before and after a marker, and the time course of band power and of the HFO's frequency."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from rtcfc.arrays import Floats
from rtcfc.palette import SERIES_COLOURS, band_name
from rtcfc.report import drawing
from rtcfc.report.analyses.fast_peak import broad_peak_hz
from rtcfc.report.analyses.spectra import Spectrum, band_power
from rtcfc.report.analyses.trace import decibels, ratio
from rtcfc.report.drawing import label
from rtcfc.report.logs import ALL
from rtcfc.report.measures.from_signal import BANDS_HZ
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.scope import Contrast
from rtcfc.report.sections.spectra import band_powers, carried, draw_spectrum
from rtcfc.report.subject import Subject
from rtcfc.report.survey import SIDES
from rtcfc.report.tables import Column, Row, long_rows, rows_by_key
from rtcfc.report.timeline import MAX_READ_S, SPECTRUM_HZ, Timeline

HFO_PEAK_HZ = (110.0, 190.0)
"""Wider than the HFO's band, since a drug moves its frequency."""
NOTABLE_RATIO = 2
_IS_NEAR_HFO = (SPECTRUM_HZ >= 90) & (SPECTRUM_HZ % 2 == 0)
_SMOOTHED_BINS = 9
"""Gives the resolution of 4 Hz that `broad_peak_hz` expects."""
_BAND_COLOURS = (*SERIES_COLOURS[2:4], *SERIES_COLOURS[:2])
"""Gamma and the HFO get the colours of the default pairs."""
_MIN_POINT_S, _MAX_POINTS = 10, 120
_COLUMNS = tuple(map(Column, ("marker", "state", "channel", "band", "before", "after", "ratio")))

Sides = dict[tuple[Contrast, str], list[Spectrum]]
"""By contrast and channel: the spectrum before, and that after."""


def add(page: Page, subject: Subject) -> None:
    if (survey := subject.survey) is None:
        return
    scope = subject.scope
    sides: Sides = {}
    for contrast in scope.contrasts:
        for channel in scope.channels:
            spectra = [survey.spectra.get((channel, (contrast, side))) for side in SIDES]
            if len(usable := [each for each in spectra if each and each.n_segments]) == len(SIDES):
                sides[contrast, channel] = usable
    if not sides:
        return
    powers = page.table("condition_power", _COLUMNS, _powers(subject, sides))
    rows: list[Row] = []
    for (contrast, channel), (before, after) in sides.items():
        keys = contrast.marker, contrast.state, channel
        rows += long_rows(keys, *carried(subject, channel, before), carried(subject, channel, after)[1])
    spectra_file = page.csv("condition_spectra", "marker,state,channel,frequency_hz,before,after", rows)
    courses = {
        channel: _time_course(subject, channel, survey.spectra_over_time[channel]) for _, channel in sides
    }
    fields = ",".join(["channel,time_s", *(f"{name}_power" for name in BANDS_HZ), "hfo_peak_hz"])
    course_file = page.csv("power_over_time", fields, rows_by_key(courses, tuple))

    for whole in dict.fromkeys(contrast for contrast, _ in sides if contrast.state == ALL):
        own = {channel: spectra for (contrast, channel), spectra in sides.items() if contrast is whole}
        # If the states changed, the finding follows the one that has the most time on both sides.
        in_states = [each for each, _ in sides if each.marker == whole.marker and each.state != ALL]
        did_states_change = bool(whole.state_changes(subject.logs, scope.states))
        trusted = max(in_states, key=_shorter_s) if did_states_change and in_states else whole
        own_rows = (
            row for row in powers.rows if (row["marker"], row["state"]) == (whole.marker, trusted.state)
        )
        notable = [row for row in own_rows if _fold_change(row) >= NOTABLE_RATIO]
        page.add(
            "run/condition_power",
            marker=whole.marker,
            drawn=_draw(page, subject, whole, own, courses, spectra_file, course_file, powers.file),
            notable=sorted(notable, key=_fold_change, reverse=True),
            may_be_states=did_states_change and not in_states,
            has_hfo_peak=any(np.isfinite(course[-1]).any() for course in courses.values()),
            bands_hz=BANDS_HZ,
            hfo_peak_hz=HFO_PEAK_HZ,
        )


def _shorter_s(contrast: Contrast) -> int:
    return int(min(contrast.before.sum(), contrast.after.sum()))


def _fold_change(row: dict[str, Any]) -> float:
    return float(max(row["ratio"], 1 / row["ratio"]))


def _powers(subject: Subject, sides: Sides) -> Iterator[Row]:
    for (contrast, channel), spectra in sides.items():
        for band, before, after in zip(
            BANDS_HZ, *(band_powers(subject, channel, each) for each in spectra), strict=True
        ):
            if before > 0 and after > 0:
                yield contrast.marker, contrast.state, channel, band, before, after, after / before


def _time_course(subject: Subject, channel: str, timeline: Timeline) -> Floats:
    """In rows: the time, the power of each of `BANDS_HZ`, and the HFO's frequency."""
    n_joined = max(math.ceil(_MIN_POINT_S / timeline.step_s), math.ceil(len(timeline.times_s) / _MAX_POINTS))
    firsts = np.arange(0, len(timeline.times_s), n_joined)
    n_usable = np.add.reduceat(np.isfinite(timeline.means[0]), firsts, dtype=int)
    densities = ratio(np.add.reduceat(np.nan_to_num(timeline.means), firsts, axis=1), n_usable).T
    densities[:, ~subject.shows_hz(SPECTRUM_HZ, channel, top_hz=np.inf)] = np.nan
    smooth = ndimage.convolve1d(densities, np.ones(_SMOOTHED_BINS))[:, _IS_NEAR_HFO]
    read_s = n_usable * min(timeline.step_s, MAX_READ_S)
    hz = SPECTRUM_HZ[_IS_NEAR_HFO]
    peaks_hz = [broad_peak_hz(hz, density, HFO_PEAK_HZ, n) for density, n in zip(smooth, read_s, strict=True)]
    times_s = np.add.reduceat(timeline.middles_s, firsts) / np.diff(firsts, append=len(timeline.times_s))
    return np.array(
        [times_s, *(band_power(SPECTRUM_HZ, densities, band) for band in BANDS_HZ.values()), peaks_hz]
    )


def _draw(
    page: Page,
    subject: Subject,
    contrast: Contrast,
    sides: dict[str, list[Spectrum]],
    courses: dict[str, Floats],
    *tables: str,
) -> SavedFigure:
    scale_s, time_label = drawing.time_unit(subject.logs.duration_s, "the marker")
    figure, axes = drawing.grid(len(sides), 3, 1.5)
    for (spectra_axes, power_axes, peak_axes), (channel, spectra) in zip(axes, sides.items(), strict=True):
        for side, spectrum, colour in zip(SIDES, spectra, (drawing.GREY, drawing.INK), strict=True):
            draw_spectrum(spectra_axes, subject, channel, spectrum, color=colour, label=side.capitalize())
        spectra_axes.set_title(label(channel), loc="left")
        times_s, *powers, peaks_hz = courses[channel]
        times = (times_s - contrast.time_s) / scale_s
        for band, power, colour in zip(BANDS_HZ.values(), powers, _BAND_COLOURS, strict=True):
            is_before = np.isfinite(power) & (times < 0)
            if is_before.any():
                level_db = decibels(ratio(power, power[is_before].mean()))
                power_axes.plot(times, level_db, color=colour, label=band_name(band), linewidth=0.8)
        peak_axes.plot(times, peaks_hz, ".", color=drawing.INK)
        if np.isnan(peaks_hz).all():
            drawing.corner_text(peak_axes, "no peak stands out", drawing.GREY)
        power_axes.set_ylabel("Power against before (dB)")
        peak_axes.set(ylabel="HFO frequency (Hz)", ylim=HFO_PEAK_HZ)
        for panel in power_axes, peak_axes:
            panel.axvline(0, color=drawing.GREY, linewidth=0.6)
            panel.set(xlabel=time_label, xlim=(times[0], times[-1]))
    drawing.legend(figure)
    return page.figure(f"power before and after {contrast.marker}", figure, *tables)
