"""Each pair's coupling in each state (Scheffzük 2011)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rtcfc.events import STATES
from rtcfc.events.histogram import BIN_CENTRES_DEG
from rtcfc.events.modulation import doubts
from rtcfc.palette import pair_name, state_name
from rtcfc.report import drawing
from rtcfc.report.analyses.blocks import POWERS
from rtcfc.report.analyses.dependence import time_shift_of
from rtcfc.report.analyses.seconds import Seconds
from rtcfc.report.analyses.trace import ratio
from rtcfc.report.drawing import label
from rtcfc.report.logs import ALL
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.scope import Measured
from rtcfc.report.subject import Subject
from rtcfc.report.tables import Column, Row, Table, duration, per_thousand, rows_by_key

_CHANNEL, _PAIR, _STATE = (
    Column("channel", "Channel"),
    Column("pair", "Pair", pair_name),
    Column("state", "State", state_name),
)
_POOLED_COLUMNS = (
    Column("mi", "MI × 1000", per_thousand),
    Column("preferred_phase_deg", "Phase (°)", lambda phase_deg: str(round(phase_deg) % 360)),
    Column("seconds", "Time", duration),
    Column("chance_mi", "Chance", per_thousand),
    Column("p_value", "p"),
    Column("corrected_mi", "Corrected", per_thousand),
    Column("error"),
)
"""Each is a field of `Pooled`."""
_COLUMNS = (
    _CHANNEL,
    Column("phase_channel"),
    _PAIR,
    _STATE,
    *_POOLED_COLUMNS,
    Column("scoring"),
    Column("warnings", "Warnings"),
    *map(Column, (*POWERS, "is_rhythm", "has_slow_peak")),
    Column("doubts", "Remarks"),
)
_CHECK_COLUMNS = (
    _CHANNEL,
    _PAIR,
    _STATE,
    Column("slow_power", "Slow power"),
    Column("fast_power", "Fast power"),
    Column("locked_power", "Locked power"),
    Column("time_shift_threshold", "Time-shift threshold", per_thousand),
    Column("time_shift_z", "z"),
)
_BURSTINESS_COLUMNS = (_CHANNEL, _PAIR, _STATE, Column("envelope_cv", "Burstiness"))

BySecond = dict[tuple[Measured, str], Seconds]


def add(page: Page, subject: Subject) -> None:
    scope, survey = subject.scope, subject.survey
    if not scope.measured:
        return
    states = (ALL, *scope.states)
    keys = {(*each.key, state) for each in scope.measured for state in states}
    pooled = page.table("coupling_by_state", _COLUMNS, _pooled_rows(subject))
    pooled = pooled.where(lambda row: (row["channel"], row["pair"], row["state"]) in keys)
    for row in pooled.rows:
        # The file keeps every phase. On the page, one that may be chance would mislead.
        if (
            np.isfinite(row["p_value"])
            and not subject.pools[row["channel"], row["pair"], row["state"]].is_real
        ):
            row["preferred_phase_deg"] = None
    seconds: BySecond = {
        (each, state): survey.seconds(each, state)
        for each in scope.measured
        if survey and len(survey.seconds(each, ALL))
        for state in states
    }
    burstiness = ((*each.key, state, own.burstiness) for (each, state), own in seconds.items())
    page.add(
        "run/state_coupling",
        pooled=pooled,
        checks=page.table("powers_and_time_shift", _CHECK_COLUMNS, _checks(subject, seconds)),
        strongest=_strongest(subject, pooled),
        bars=_bars(page, subject, pooled.file) if pooled and len(scope.states) > 1 else None,
        by_phase=_amplitude_by_phase(page, subject, seconds) if seconds else None,
        burstiness=page.table("burstiness", _BURSTINESS_COLUMNS, burstiness),
    )


def _pooled_rows(subject: Subject) -> Iterator[Row]:
    """For every channel of the run, not only those in detail."""
    for pair in subject.scope.layout.pairs:
        for channel, phase_channel in zip(pair.channels, pair.phase_channels, strict=True):
            for state in ALL, *STATES, *subject.logs.stand_ins:
                if pooled := subject.pools.get((channel, pair.name, state)):
                    values = (getattr(pooled, column.field) for column in _POOLED_COLUMNS)
                    warnings = " ".join(subject.warnings_during(channel, pair.name, state))
                    rhythm = subject.rhythm(channel, pair, state)
                    yield (
                        channel,
                        phase_channel,
                        pair.name,
                        state,
                        *values,
                        subject.logs.scoring_origin,
                        warnings,
                        *(getattr(pooled, name) for name in POWERS),
                        *rhythm,
                        ", ".join(doubts(*rhythm, pair.phase_hz)),
                    )


def _checks(subject: Subject, seconds: BySecond) -> Iterator[Row]:
    for each in subject.scope.measured:
        for state in ALL, *subject.scope.states:
            pool = subject.pooled(each, state)
            values = [getattr(pool, name) for name in POWERS]
            if (each, state) in seconds:
                values += map(float, time_shift_of(seconds[each, state], pool, subject.run.config.seed))
            else:
                values += [np.nan, np.nan]
            if np.isfinite(values).any():
                yield *each.key, state, *values


def _strongest(subject: Subject, pooled: Table) -> dict[str, dict[str, Any] | None]:
    """For each pair that was tested, the row with the most coupling, or None if all may be chance."""
    strongest = {}
    for pair in dict.fromkeys(row["pair"] for row in pooled.rows if np.isfinite(row["p_value"])):
        real = [
            row
            for row in pooled.rows
            if row["pair"] == pair and subject.pools[row["channel"], pair, row["state"]].is_real
        ]
        in_states = [row for row in real if row["state"] != ALL]
        strongest[pair] = max(in_states or real, key=lambda row: row["corrected_mi"], default=None)
    return strongest


def _bars(page: Page, subject: Subject, table: str) -> SavedFigure:
    scope = subject.scope
    figure, panels = drawing.keyed_panels(
        scope.pairs, lambda pair: label(pair_name(pair.name)), "", "MI × 1000", 1.4
    )
    width = 0.8 / len(scope.states)
    for pair, axes in panels.items():
        measured = [each for each in scope.measured if each.pair is pair]
        for index, state in enumerate(scope.states):
            pools = [subject.pooled(each, state) for each in measured]
            mi, chance = 1000 * np.array([(pool.mi, pool.chance_mi) for pool in pools]).T
            places = np.arange(len(measured)) + (index + 0.5) * width - 0.4
            axes.bar(places, mi, 0.9 * width, **subject.state_line(state))
            axes.hlines(chance, places - width / 2, places + width / 2, drawing.INK, label="Chance")
        drawing.name_columns(axes, [each.channel for each in measured])
    drawing.legend(figure)
    return page.figure("mi_by_state", figure, table)


def _amplitude_by_phase(page: Page, subject: Subject, seconds: BySecond) -> SavedFigure:
    amplitudes = {(*each.key, state): own.pooled().mean_amplitude for (each, state), own in seconds.items()}
    figure, panels = drawing.keyed_panels(
        (each for each, _ in seconds), drawing.title, "Phase (°)", "Amplitude (% of mean)"
    )
    phase_deg = np.r_[BIN_CENTRES_DEG, BIN_CENTRES_DEG + 360, BIN_CENTRES_DEG + 720]
    for each, axes in panels.items():
        for state in subject.drawn_states:
            amplitude = amplitudes[*each.key, state]
            axes.plot(
                phase_deg, np.tile(100 * ratio(amplitude, amplitude.mean()), 3), **subject.state_line(state)
            )
        axes.set(xlim=(0, 720), xticks=range(0, 721, 180))
    drawing.legend(figure)
    rows = rows_by_key(amplitudes, lambda amplitude: (BIN_CENTRES_DEG, amplitude))
    table = page.csv("amplitude_by_phase", "channel,pair,state,phase_deg,amplitude", rows)
    return page.figure("amplitude_by_phase", figure, table)
