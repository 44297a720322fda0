"""Comodulograms in each state (Scheffzük 2011)."""

from rtcfc.engine.coupling.comodulogram import GRIDS
from rtcfc.palette import state_name
from rtcfc.report import drawing
from rtcfc.report.analyses.blocks import SIGNIFICANT_P, Blocks
from rtcfc.report.analyses.comodulograms import Comodulogram, judge_blocks
from rtcfc.report.analyses.time_shift import TimeShift, judge_by_time_shift
from rtcfc.report.drawing import label
from rtcfc.report.logs import ALL
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.subject import Subject
from rtcfc.report.tables import Column, Row, long_rows

_SHIFT_FIELDS = "time_shift_threshold,time_shift_z"
_PEAK_FIELDS = f"channel,state,seconds,phase_hz,amplitude_hz,mi,p_value,chance_mi,{_SHIFT_FIELDS}"
_ONE_STATE_SHARE = 0.98
"""Above this, a state's comodulogram would only repeat that of the whole run."""

Maps = dict[tuple[str, str], Comodulogram]
"""By channel and state."""


def add(page: Page, subject: Subject) -> None:
    if (survey := subject.survey) is None:
        return
    scope, seed = subject.scope, subject.run.config.seed
    maps: Maps = {
        (channel, state): found
        for channel in scope.channels
        for state in (ALL, *scope.states)
        if (found := judge_blocks(survey.comodulograms.pop((channel, state)), scope.grid_for(channel), seed))
    }
    shifts = {
        key: judge_by_time_shift(each.mi, each.seconds, survey.shifted_comodulograms.pop(key, Blocks()), seed)
        for key, each in maps.items()
    }
    rows = (
        (
            *key,
            each.seconds,
            *each.peak_hz,
            each.mi[each.peak],
            each.peak_p_value,
            each.chance_mi,
            *(values[each.peak] for values in shifts[key]),
        )
        for key, each in maps.items()
    )
    peaks = page.table("comodulogram_peaks", [*map(Column, _PEAK_FIELDS.split(","))], rows)
    real = sorted((row for row in peaks.rows if row["p_value"] <= SIGNIFICANT_P), key=lambda row: row["mi"])
    strongest = {row["channel"]: row for row in real}
    lowest_hz = scope.grid.phase_hz[0]
    page.add(
        "run/comodulograms",
        maps=_draw(page, subject, maps, _write_cells(page, maps, shifts), peaks.file) if maps else None,
        peaks=[strongest[channel] for channel in scope.channels if channel in strongest],
        is_cut_off=any(
            row["phase_hz"] == lowest_hz > GRIDS["delta"].phase_hz[0] for row in strongest.values()
        ),
    )


def _write_cells(page: Page, maps: Maps, shifts: dict[tuple[str, str], TimeShift]) -> str:
    rows: list[Row] = []
    for key, each in maps.items():
        rows += long_rows(key, *drawing.grid_axes(each.grid), each.mi, each.p_value, *shifts[key])
    return page.csv("comodulogram", f"channel,state,phase_hz,amplitude_hz,mi,p_value,{_SHIFT_FIELDS}", rows)


def _draw(page: Page, subject: Subject, maps: Maps, *files: str) -> SavedFigure:
    channels, states = subject.scope.channels, (ALL, *subject.scope.states)
    if max(subject.logs.during(state).mean() for state in subject.drawn_states) > _ONE_STATE_SHARE:
        figure, panels = drawing.keyed_panels(channels, label, "", "", 2)
        for channel, panel in panels.items():
            drawing.draw_comodulograms([panel], [maps.get((channel, ALL))])
    else:
        figure, axes = drawing.grid(len(channels), len(states), 1.4)
        for row, channel in zip(axes, channels, strict=True):
            drawing.draw_comodulograms(row, [maps.get((channel, state)) for state in states])
            row[0].set_ylabel(f"{label(channel)}\nAmplitude (Hz)")
        for panel, state in zip(axes[0], states, strict=True):
            panel.set_title(label(state_name(state)))
    return page.figure("comodulograms", figure, *files)
