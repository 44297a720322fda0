"""Is the coupled fast activity an oscillation? (Tort 2008, Scheffer-Teixeira 2012)"""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from rtcfc.arrays import Floats
from rtcfc.report import drawing
from rtcfc.report.analyses.blocks import SIGNIFICANT_P
from rtcfc.report.analyses.dependence import mi_by_level, mi_by_window
from rtcfc.report.analyses.locked import TroughLocked
from rtcfc.report.drawing import label
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.sections import levels
from rtcfc.report.subject import Subject
from rtcfc.report.survey import Survey
from rtcfc.report.tables import Row, long_rows

MIN_CYCLES = 30
TROUGH_LABELS = "Time from trough (ms)", "Frequency (Hz)"
_TROUGH_FIELDS = (
    "channel,frequency_hz,lag_s,power,evoked,induced,raw_mean,itc,power_p_value,evoked_p_value,itc_p_value"
)


def add(page: Page, subject: Subject) -> None:
    if survey := subject.survey:
        page.add(
            "run/oscillation",
            troughs=_troughs(page, subject, survey),
            peaks=_peaks(page, subject, survey),
            by_power=_by_power(page, subject, survey),
            by_window=_by_window(page, subject, survey),
            min_cycles=MIN_CYCLES,
        )


def enough_troughs(subject: Subject, survey: Survey) -> dict[str, TroughLocked]:
    return {
        channel: locked
        for channel, locked in survey.troughs.items()
        if locked.raw.n >= MIN_CYCLES and subject.shows_hz(locked.frequencies_hz, channel).any()
    }


def around_troughs(
    subject: Subject, locked: TroughLocked, values: Floats, *channels: str
) -> tuple[Floats, Floats, Floats]:
    """The lags in ms, and the frequencies and rows of `values` that these channels carry."""
    shows = subject.shows_hz(locked.frequencies_hz, *channels)
    return 1000 * locked.raw.lags_s, locked.frequencies_hz[shows], values[shows]


def outline_real(axes: Axes, p_values: tuple[Floats, Floats, Floats], colour: str) -> None:
    """Takes the p-values as `around_troughs` gives them."""
    drawing.outline(axes, *p_values[:2], p_values[2] <= SIGNIFICANT_P, colour)


def _troughs(page: Page, subject: Subject, survey: Survey) -> SavedFigure | None:
    if not (troughs := enough_troughs(subject, survey)):
        return None
    titles = [f"{label(channel)}\n{each.raw.n} troughs" for channel, each in troughs.items()]
    figure, panels = drawing.panels(titles, *TROUGH_LABELS, 2)
    contents = [
        around_troughs(subject, each, 100 * (each.power - 1), channel) for channel, each in troughs.items()
    ]
    limit = max(10, *(np.abs(np.nan_to_num(change)).max() for *_, change in contents))
    drawing.maps(panels, contents, "Power change (%)", cmap="RdBu_r", vmin=-limit, vmax=limit)
    for axes, (channel, locked) in zip(panels, troughs.items(), strict=True):
        outline_real(axes, around_troughs(subject, locked, locked.power_p_value, channel), drawing.INK)
        wave = (locked.raw.mean - locked.raw.mean.min()) / (np.ptp(locked.raw.mean) or 1)
        at_foot = axes.get_xaxis_transform()
        axes.plot(1000 * locked.raw.lags_s, 0.02 + 0.14 * wave, color=drawing.INK, transform=at_foot)
    table = page.csv("trough_locked", _TROUGH_FIELDS, _trough_rows(subject, troughs))
    return page.figure("power_around_troughs", figure, table)


def _trough_rows(subject: Subject, troughs: dict[str, TroughLocked]) -> Iterator[Row]:
    for channel, each in troughs.items():
        shows = subject.shows_hz(each.frequencies_hz, channel)
        powers = (values[shows] for values in (each.power, each.evoked, each.induced))
        tests = (
            values[shows] for values in (each.itc, each.power_p_value, each.evoked_p_value, each.itc_p_value)
        )
        yield from long_rows(
            (channel,), each.frequencies_hz[shows, None], each.raw.lags_s, *powers, each.raw.mean, *tests
        )


def _peaks(page: Page, subject: Subject, survey: Survey) -> SavedFigure | None:
    if not (peaks := {each: average for each, average in survey.peaks.items() if average.n >= MIN_CYCLES}):
        return None
    figure, panels = drawing.keyed_panels(peaks, drawing.title, "Time from peak (ms)", "")
    rows: list[Row] = []
    for each, average in peaks.items():
        panels[each].plot(1000 * average.lags_s, average.mean, linewidth=0.7, **subject.pair_line(each.pair))
        panels[each].set_ylabel(f"Mean signal ({label(subject.unit(each.channel))})")
        rows += long_rows((*each.key, average.n), average.lags_s, average.mean)
    return page.figure(
        "peak_locked", figure, page.csv("peak_locked", "channel,pair,peaks,lag_s,raw_mean", rows)
    )


def _by_power(page: Page, subject: Subject, survey: Survey) -> SavedFigure | None:
    results: levels.ByLevel = {}
    for each in subject.scope.measured:
        for state in subject.scope.focus:
            seconds = survey.seconds(each, state).whole
            if found := mi_by_level(seconds, seconds.slow_power_db):
                results[each, state] = found
    if not results:
        return None
    trends = ((*each.key, state, *found.coupling_trend) for (each, state), found in results.items())
    return page.figure(
        "mi_by_power",
        levels.draw(subject, results, f"{subject.slow_name.capitalize()} power (dB)"),
        page.csv("mi_by_power", "channel,pair,state,seconds,power_db,mi,slow_hz", levels.rows(results)),
        page.csv("mi_by_power_trend", "channel,pair,state,rho,p_value", trends),
    )


def _by_window(page: Page, subject: Subject, survey: Survey) -> SavedFigure | None:
    scope, seed = subject.scope, subject.run.config.seed
    results = {each: mi_by_window(survey.seconds(each, *scope.focus), seed=seed) for each in scope.measured}
    if not (results := {each: found for each, found in results.items() if np.isfinite(found.mi).sum() > 1}):
        return None
    figure, panels = drawing.keyed_panels(
        (each.channel for each in results), label, "Window (s)", "MI × 1000"
    )
    rows: list[Row] = []
    for each, found in results.items():
        line = subject.pair_line(each.pair)
        panels[each.channel].plot(found.window_s, 1000 * found.mi, "o-", **line)
        panels[each.channel].plot(found.window_s, 1000 * found.chance_mi, ":", color=line["color"])
        rows += long_rows(each.key, *found)
    for axes in panels.values():
        drawing.logarithmic(axes.xaxis)
        drawing.logarithmic(axes.yaxis)
    drawing.legend(figure)
    return page.figure(
        "mi_by_window", figure, page.csv("mi_by_window", "channel,pair,window_s,mi,chance_mi", rows)
    )
