"""Are HFOs a rhythm of their own, apart from gamma and from ripples? (Scheffer-Teixeira 2012)"""

import numpy as np

from rtcfc.engine.dsp.filters import lowest_rate_hz
from rtcfc.report import drawing
from rtcfc.report.analyses.bursts import BINS, BURST_HZ, Bursts
from rtcfc.report.drawing import LINE_COLOURS, label
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.scope import MIN_STATE_S
from rtcfc.report.subject import Subject
from rtcfc.report.survey import Survey
from rtcfc.report.tables import Column, rows_by_key

_GROUP_NAMES = {"theta": "In theta (active wake, REM)", "other": "Outside theta (quiet wake, NREM)"}
_GROUP_COLOURS = {"theta": LINE_COLOURS["active_wake"], "other": LINE_COLOURS["nrem"]}
_MIN_BURSTS = 5
_COLUMNS = (
    Column("channel", "Channel"),
    Column("when", "When", _GROUP_NAMES.__getitem__),
    Column("seconds"),
    Column("bursts", "Bursts"),
    Column("per_minute", "Per minute"),
    *map(Column, BINS, ("Median frequency (Hz)", "Median length (ms)", "Median peak")),
)


def add(page: Page, subject: Subject) -> None:
    if (survey := subject.survey) is None:
        return
    bursts = {
        (channel, group): found
        for channel in subject.scope.channels
        for group in _GROUP_NAMES
        if (found := survey.bursts.get((channel, group))) and found.seconds >= MIN_STATE_S
    }
    if {group for _, group in bursts} != set(_GROUP_NAMES):
        bursts = {}
    rows = (
        (*key, each.seconds, each.n, each.per_minute, *map(each.median, BINS)) for key, each in bursts.items()
    )
    page.add(
        "run/fast_rhythms",
        lags=_lags(page, survey),
        bursts=page.table("bursts", _COLUMNS, rows),
        frequencies=_frequencies(page, {key: each for key, each in bursts.items() if each.n >= _MIN_BURSTS}),
        lowest_rate_hz=lowest_rate_hz(BURST_HZ),
    )


def _lags(page: Page, survey: Survey) -> SavedFigure | None:
    if not (lags := {key: lag for key, lag in survey.lags.items() if lag.seconds >= MIN_STATE_S}):
        return None
    figure, panels = drawing.keyed_panels(lags, _title, "HFO after gamma (ms)", "Correlation (r)")
    for key, lag in lags.items():
        panels[key].axvline(0, color=drawing.GREY, linewidth=0.6)
        panels[key].plot(1000 * lag.lags_s, lag.correlation, color=drawing.INK)
        panels[key].margins(y=0.15)
        verdict = f"peak at {1000 * lag.lag_s:+.0f} ms" if np.isfinite(lag.lag_s) else "no clear peak"
        drawing.corner_text(panels[key], verdict)
    rows = rows_by_key(lags, lambda lag: (lag.lag_s, lag.lags_s, lag.correlation))
    table = page.csv("envelope_lag", "gamma_channel,hfo_channel,peak_lag_s,lag_s,correlation", rows)
    return page.figure("envelope_lag", figure, table)


def _title(channels: tuple[str, str]) -> str:
    gamma, hfo = map(label, channels)
    return gamma if gamma == hfo else f"Gamma: {gamma}\nHFO: {hfo}"


def _frequencies(page: Page, bursts: dict[tuple[str, str], Bursts]) -> SavedFigure | None:
    if not bursts:
        return None
    channels = (channel for channel, _ in bursts)
    figure, panels = drawing.keyed_panels(channels, label, "Burst frequency (Hz)", "Bursts per hour")
    edges_hz = BINS["frequency_hz"]
    per_hour = {key: 3600 * each.frequency_hz / each.seconds for key, each in bursts.items()}
    for (channel, group), rates in per_hour.items():
        panels[channel].stairs(rates, edges_hz, color=_GROUP_COLOURS[group], label=_GROUP_NAMES[group])
    drawing.legend(figure)
    rows = rows_by_key(per_hour, lambda rates: ((edges_hz[1:] + edges_hz[:-1]) / 2, rates))
    table = page.csv("burst_frequencies", "channel,when,frequency_hz,per_hour", rows)
    return page.figure("burst_frequencies", figure, table)
