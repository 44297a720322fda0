"""Each state's time, bouts and MI: over the run, hour by hour, and in the light and dark phases."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rtcfc.events import STATES
from rtcfc.palette import pair_name, state_name
from rtcfc.report import drawing
from rtcfc.report.analyses.blocks import Pooled
from rtcfc.report.clock import HOUR_S, hours_of
from rtcfc.report.logs import Logs, runs_of
from rtcfc.report.measures.from_logs import Pools, measure_sleep, pool_coupling
from rtcfc.report.measures.periods import Labelling, crossed, scored_states
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.subject import Subject
from rtcfc.report.tables import Column, Row, Table, duration, per_thousand, percent

_STATE_COLUMNS = (Column("state", "State", state_name), Column("seconds", "Time", duration))
_BOUT_COLUMNS = (
    *_STATE_COLUMNS,
    Column("share", "Share", percent),
    Column("bouts", "Bouts"),
    Column("median_bout_s", "Median bout", duration),
    Column("longest_bout_s", "Longest bout", duration),
    Column("scoring"),
)
_PERIOD_COLUMNS = (
    *_STATE_COLUMNS,
    Column("bouts", "Bouts"),
    Column("channel", "Channel"),
    Column("pair", "Pair", pair_name),
    Column("mi"),
    Column("corrected_mi", "Corrected MI × 1000", per_thousand),
    Column("chance_mi"),
    Column("p_value", "p"),
    *map(Column, ("mi_seconds", "scoring")),
)
_HOUR_COLUMNS = (*map(Column, ("hour", "start_s", "clock", "zeitgeber_h", "phase")), *_PERIOD_COLUMNS)
_LIGHT_COLUMNS = (Column("phase", "Phase", str.capitalize), *_PERIOD_COLUMNS)
_PHASES = ("light", "dark")


def add(page: Page, subject: Subject) -> None:
    logs, clock = subject.logs, subject.clock
    is_dark = clock.is_dark(logs.duration_s) if clock else None
    labels = hours_of(logs.duration_s, clock)
    hours = (
        Labelling([str(hour) for hour in range(labels[-1] + 1)], labels) if logs.duration_s > HOUR_S else None
    )
    phases = None if is_dark is None else Labelling(_PHASES, is_dark.astype(int))
    divisions = [crossed(periods, scored_states(logs)) for periods in (hours, phases) if periods]
    pools = pool_coupling(subject.run, logs, divisions, subject.scope.channels) if divisions else {}

    by_light = sleep_by_hour = mi_by_hour = None
    if phases:
        by_light = page.table("by_light", _LIGHT_COLUMNS, _rows(subject, phases, pools))
    if hours:
        starts_s = np.flatnonzero(np.diff(labels, prepend=-1)).tolist()
        rows = []
        for hour, *cells in _rows(subject, hours, pools):
            start_s = starts_s[hours.names.index(hour)]
            time, zeitgeber_h = (clock.text(start_s), clock.zeitgeber_h(start_s)) if clock else (None, None)
            phase = phases and _PHASES[phases.labels[start_s]]
            rows.append((hour, start_s, time, zeitgeber_h, phase, *cells))
        by_hour = page.table("by_hour", _HOUR_COLUMNS, rows)
        sleep_by_hour = _sleep_by_hour(page, subject, by_hour, starts_s)
        mi_by_hour = _mi_by_hour(page, subject, by_hour)
    bouts = page.table("states", _BOUT_COLUMNS, _bouts(logs))
    page.add("run/sleep", bouts=bouts, by_light=by_light, sleep_by_hour=sleep_by_hour, mi_by_hour=mi_by_hour)


def _bouts(logs: Logs) -> Iterator[Row]:
    starts, stops = runs_of(logs.states)
    for index, state in enumerate(STATES):
        if len(lengths_s := (stops - starts)[logs.states[starts] == index]):
            total_s = lengths_s.sum()
            typical_s = (np.median(lengths_s), lengths_s.max())
            yield state, total_s, total_s / logs.duration_s, len(lengths_s), *typical_s, logs.scoring_origin


def _rows(subject: Subject, periods: Labelling[str], pools: Pools) -> Iterator[Row]:
    """A period, and then the cells of `_PERIOD_COLUMNS`."""
    measured = subject.scope.measured if subject.scope.states else ()
    measures = measure_sleep(periods, scored_states(subject.logs))
    values: dict[tuple[str, str, str], Any] = {
        (each.period, each.state, each.measure): each.value for each in measures
    }
    for (period, state, measure), minutes in values.items():
        if measure == "minutes" and minutes:
            sleep = period, state, round(60 * minutes), values[period, state, "bouts"]
            for key in [each.key for each in measured] or [("", "")]:
                pool = pools.get((period, state, *key), Pooled())
                coupling = pool.mi, pool.corrected_mi, pool.chance_mi, pool.p_value, pool.seconds
                yield *sleep, *key, *coupling, subject.logs.scoring_origin


def _sleep_by_hour(page: Page, subject: Subject, table: Table, starts_s: list[int]) -> SavedFigure:
    minutes = np.zeros((len(STATES), len(starts_s)))
    for row in table.rows:
        minutes[STATES.index(row["state"]), int(row["hour"])] = row["seconds"] / 60
    edges_h = np.r_[starts_s, subject.logs.duration_s] / HOUR_S
    figure, (axes,) = drawing.strips([1.4])
    for state, own, top in zip(STATES, minutes, minutes.cumsum(axis=0), strict=True):
        if own.any():
            axes.stairs(top, edges_h, baseline=top - own, fill=True, **subject.state_line(state))
    # The bars hide the shading, so it shows in a band above them.
    if subject.clock:
        drawing.shade_dark(axes, subject.clock.is_dark(subject.logs.duration_s), HOUR_S)
    axes.set(xlabel="Time from the first sample (h)", xlim=(0, edges_h[-1]))
    axes.set(ylabel="Time in each hour (min)", ylim=(0, 66), yticks=range(0, 61, 15))
    drawing.legend(figure)
    return page.figure("sleep_by_hour", figure, table.file)


def _mi_by_hour(page: Page, subject: Subject, table: Table) -> SavedFigure | None:
    if not table.has("corrected_mi"):
        return None
    labels = "Time (h)", "Corrected MI × 1000"
    figure, panels = drawing.keyed_panels(subject.scope.measured, drawing.title, *labels)
    for each, axes in panels.items():
        for state in STATES:
            rows = [
                row for row in table.rows if (row["channel"], row["pair"], row["state"]) == (*each.key, state)
            ]
            if rows and state != "unknown":
                times_h, mi = np.transpose([(row["start_s"] / HOUR_S, row["corrected_mi"]) for row in rows])
                axes.plot(times_h, 1000 * mi, ".", **subject.state_line(state))
    drawing.legend(figure)
    return page.figure("mi_by_hour", figure, table.file)
