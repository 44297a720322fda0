"""An example of the raw and filtered signal in each state, as each of the five papers has."""

import numpy as np
from scipy import stats

from rtcfc.palette import state_name
from rtcfc.report.drawing import label
from rtcfc.report.example_traces import draw_stretches, read_stretch
from rtcfc.report.pages import Page
from rtcfc.report.subject import Subject
from rtcfc.report.survey import Survey
from rtcfc.report.tables import Row, long_rows

_CYCLES_SHOWN = 9
"""Of the slow band's middle frequency, which makes one second of theta."""
_MASKED_DISTANCE = 10.0
"""Far more than any rank is from the median, so a second in which every channel is usable wins."""


def add(page: Page, subject: Subject) -> None:
    if (survey := subject.survey) is None:
        return
    scope = subject.scope
    length_s = max(1, round(_CYCLES_SHOWN / np.mean(scope.slow_hz)))
    starts_s = {state: _typical_start_s(subject, survey, state, length_s) for state in subject.drawn_states}
    stretches = {
        state: read_stretch(survey.signal, scope.layout, scope.channels, start_s, start_s + length_s)
        for state, start_s in starts_s.items()
        if start_s is not None
    }
    drawn = None
    if stretches:
        rows: list[Row] = []
        for state, stretch in stretches.items():
            for channel, lanes in stretch.lanes.items():
                for name, samples in lanes.items():
                    rows += long_rows((channel, state, name), stretch.times_s.round(4).tolist(), samples)
        titles = [f"{label(state_name(state))}, at {starts_s[state]} s" for state in stretches]
        figure = draw_stretches(scope.layout, list(stretches.values()), titles)
        drawn = page.figure("traces", figure, page.csv("traces", "channel,state,band,time_s,value", rows))
    page.add("run/traces", traces=drawn, length_s=length_s)


def _typical_start_s(subject: Subject, survey: Survey, state: str, length_s: int) -> int | None:
    """Of the usable stretch whose slow power and modulation depths rank nearest to the state's medians."""
    usable = [seconds for each in subject.scope.measured if len(seconds := survey.seconds(each, state).whole)]
    if not subject.scope.measured:
        start_s, stop_s = subject.logs.middle_of_longest(length_s, state)
        return start_s if stop_s - start_s == length_s else None
    if not usable:
        return None
    distances = np.full((len(usable), subject.logs.duration_s + length_s), _MASKED_DISTANCE)
    for own, seconds in zip(distances, usable, strict=True):
        ranks = (stats.rankdata([seconds.slow_power_db, np.nan_to_num(seconds.depth)], axis=1) - 0.5) / len(
            seconds
        )
        own[seconds.second] = np.abs(ranks - 0.5).sum(axis=0)
    is_outside = (distances == _MASKED_DISTANCE).all(axis=0)
    totals = np.convolve(np.where(is_outside, np.inf, distances.sum(axis=0)), np.ones(length_s), "valid")
    return int(totals.argmin()) if np.isfinite(totals).any() else None
