"""MI and frequencies against an auxiliary channel, such as running speed (von Nicolai 2014)."""

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.report import drawing
from rtcfc.report.analyses.dependence import Trend, mi_by_level
from rtcfc.report.analyses.fast_peak import fast_peak_of
from rtcfc.report.drawing import label
from rtcfc.report.logs import ALL
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.sections import levels
from rtcfc.report.subject import Subject
from rtcfc.report.survey import Survey
from rtcfc.report.tables import p_text, rows_by_key, shown
from rtcfc.run_folder.recorder import SIGNAL_FOLDER

_TREND_FIELDS = "channel,pair,state,coupling_rho,coupling_p_value,frequency_rho,frequency_p_value"


def add(page: Page, subject: Subject) -> None:
    if (survey := subject.survey) is None:
        return
    scope, name = subject.scope, subject.scope.covariate
    was_filtered = (subject.run.path / SIGNAL_FOLDER).is_dir() and name in scope.layout.neural
    if name is None or was_filtered or name not in survey.signal.recording.info.channel_names:
        page.add("run/covariate", name=name, is_kept=False)
        return
    is_muscle = name == scope.layout.emg
    values = survey.signal.by_second(name, as_size=is_muscle, during=survey.is_sampled)
    states = (ALL, "active_wake") if "active_wake" in scope.states and len(scope.states) > 1 else (ALL,)
    x_label = f"{label(name)}{' rms' if is_muscle else ''} ({label(subject.unit(name))})"
    mi = slow = gamma = None
    if results := _measure(subject, survey, values, states):
        trends = (
            (*each.key, state, *own.coupling_trend, *own.frequency_trend)
            for (each, state), own in results.items()
        )
        tables = (
            page.csv("covariate", "channel,pair,state,seconds,covariate,mi,slow_hz", levels.rows(results)),
            page.csv("covariate_trend", _TREND_FIELDS, trends),
        )
        mi = page.figure("mi_by_covariate", levels.draw(subject, results, x_label), *tables)
        slow = _slow_frequency(page, subject, results, x_label, tables)
        gamma = _gamma_frequency(page, subject, survey, values, states[-1], x_label)
    page.add("run/covariate", name=name, is_kept=True, mi=mi, slow=slow, gamma=gamma, states=states)


def _measure(subject: Subject, survey: Survey, values: Floats, states: tuple[str, ...]) -> levels.ByLevel:
    results: levels.ByLevel = {}
    for each in subject.scope.measured:
        for state in states:
            seconds = survey.seconds(each, state).whole
            if found := mi_by_level(seconds, values.take(seconds.second, mode="clip")):
                results[each, state] = found
        has_both = (each, "active_wake") in results and (each, ALL) in results
        if has_both and "nrem" in subject.scope.states and subject.scope.focus != (ALL,):
            # NREM has no theta, and its spindles would pass for a fast one.
            no_hz = results[each, ALL].slow_hz * np.nan
            results[each, ALL] = results[each, ALL]._replace(
                slow_hz=no_hz, frequency_trend=Trend(np.nan, np.nan)
            )
    return results


def _slow_frequency(
    page: Page, subject: Subject, results: levels.ByLevel, x_label: str, tables: tuple[str, ...]
) -> SavedFigure | None:
    curves = {
        (each.phase_channel, state): found
        for (each, state), found in results.items()
        if each.pair.phase_hz == subject.scope.slow_hz and np.isfinite(found.slow_hz).any()
    }
    if not curves:
        return None
    y_label = f"{subject.slow_name.capitalize()} frequency (Hz)"
    figure, panels = drawing.keyed_panels((channel for channel, _ in curves), label, x_label, y_label)
    for (channel, state), found in curves.items():
        levels.draw_curve(
            panels[channel], found.level, found.slow_hz, found.frequency_trend, subject.state_line(state)
        )
    drawing.legend(figure)
    return page.figure("slow_frequency_by_covariate", figure, *tables)


def _gamma_frequency(
    page: Page, subject: Subject, survey: Survey, values: Floats, state: str, x_label: str
) -> SavedFigure | None:
    results = {}
    for channel in subject.scope.channels:
        rows = survey.fast_spectra(channel, state)
        found = fast_peak_of(rows, values.take(rows["second"], mode="clip"))
        if found and np.isfinite(found.slope):
            results[channel, state] = found
    if not results:
        return None
    figure, panels = drawing.keyed_panels(results, lambda key: label(key[0]), x_label, "Gamma peak (Hz)")
    for key, found in results.items():
        panels[key].plot(found.level, found.peak_hz, "o-", **subject.state_line(state))
        panels[key].margins(y=0.3)
        drawing.corner_text(panels[key], f"slope {shown(found.slope)}, {p_text(found.p_value)}")
    drawing.legend(figure)
    fields = "channel,state,seconds,covariate,peak_hz,slope,p_value"
    return page.figure(
        "gamma_frequency_by_covariate", figure, page.csv("gamma_peak", fields, rows_by_key(results, tuple))
    )
