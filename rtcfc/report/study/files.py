"""The tables of a study that are only files."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rtcfc.engine.coupling.comodulogram import GRIDS
from rtcfc.events.histogram import BIN_CENTRES_DEG
from rtcfc.events.state_names import SCORED_STATES
from rtcfc.report.analyses.trace import ratio
from rtcfc.report.clock import HOUR_S
from rtcfc.report.logs import ALL
from rtcfc.report.measures.from_signal import SPECTRUM_HZ
from rtcfc.report.measures.table import kind_name, kind_of
from rtcfc.report.pages import Page
from rtcfc.report.study.findings import Effects
from rtcfc.report.study.pooling import Cell, Study
from rtcfc.report.tables import Row, long_rows

_MEASURE_FIELDS = "animal,group,condition,state,channel,measure,value,unit,seconds,remark"
_CURVE_FIELDS = "group,condition,state,channel,n_animals"


def write_files(page: Page, study: Study, effects: Effects) -> dict[str, str]:
    """Returns the file of each table that has rows, by its name."""
    grid = GRIDS[study.runs[0][0].task.grid]
    map_axes = [each.ravel() for each in np.meshgrid(grid.phase_hz, grid.amplitude_hz, indexing="ij")]
    tables = {
        "measures": (_MEASURE_FIELDS, _measures(study, over_time=False)),
        "time_course": (f"{_MEASURE_FIELDS},start_s", _measures(study, over_time=True)),
        "animals": ("animal,condition,state,channel,pair,mi,seconds", _animals(study)),
        "runs": (
            "path,run,animal,condition,group,state,channel,pair,uncorrected_mi,mi,seconds",
            _runs(study),
        ),
        "architecture": (
            "animal,condition,state,seconds,bouts,percent,bouts_per_hour,mean_bout_s",
            _architecture(study),
        ),
        "comodulograms": (
            f"{_CURVE_FIELDS},phase_hz,amplitude_hz,mi",
            _curves(study, "comodulogram", *map_axes),
        ),
        "spectra": (f"{_CURVE_FIELDS},frequency_hz,power_db", _curves(study, "spectrum", SPECTRUM_HZ)),
        "amplitude_by_phase": (
            f"{_CURVE_FIELDS},pair,phase_deg,amplitude",
            _curves(study, "amplitude_by_phase", BIN_CENTRES_DEG),
        ),
    }
    files = {
        name: page.csv(name, fields, rows) for name, (fields, each) in tables.items() if (rows := list(each))
    }
    fields = "state,channel,pair,condition,reference,n_animals,ratio,low,high,p_value"
    return files | {"effects": page.csv("effects", fields, _effects(study, effects))}


def _measures(study: Study, *, over_time: bool) -> Iterator[Row]:
    for cell, values in study.table.items():
        if kind_of(cell.measure).scale != "curve" and over_time == (cell.period != ALL):
            place = cell.condition, cell.state, cell.site, cell.measure
            for animal, (value, seconds, _, remark) in values.items():
                row = (
                    animal,
                    study.group_of[animal],
                    *place,
                    value,
                    study.unit(cell),
                    round(seconds, 2),
                    remark,
                )
                yield (*row, int(cell.period)) if over_time else row


def _animals(study: Study) -> Sequence[Row]:
    rows: list[tuple[Any, ...]] = [
        (animal, cell.condition, cell.state, cell.site, cell.pair, each.value, round(each.seconds, 2))
        for cell in study.cells("mi")
        for animal, each in study.table[cell].items()
    ]
    animals = list(study.group_of)
    return sorted(rows, key=lambda row: (animals.index(row[0]), study.conditions.index(row[1])))


def _runs(study: Study) -> Iterator[Row]:
    for planned, measures in study.runs:
        entry = planned.entry
        run = entry.written_path, str(planned.task.run), entry.animal, entry.condition, entry.group
        for each in measures.table:
            kind, _, pair = each.measure.partition(":")
            if kind == "mi" and each.period == ALL and each.state != "unknown":
                mi = float(np.array(each.value, float))
                yield *run, each.state, *each.channels, pair, mi + each.bias, mi, each.seconds


def _architecture(study: Study) -> Iterator[Row]:
    for animal in study.group_of:
        for condition in study.conditions:
            if animal in study.table.get(Cell("minutes", "", "nrem", condition), {}):
                minutes, bouts = (
                    np.array(
                        [
                            study.table[Cell(kind, "", state, condition)][animal].value
                            for state in SCORED_STATES
                        ]
                    )
                    for kind in ("minutes", "bouts")
                )
                seconds = np.round(60 * minutes)
                if known_s := seconds.sum():
                    rates = 100 * seconds / known_s, HOUR_S * bouts / known_s, ratio(seconds, bouts)
                    yield from long_rows((animal, condition), SCORED_STATES, seconds, bouts, *rates)


def _curves(study: Study, kind: str, *axes: np.ndarray) -> Iterator[Row]:
    for cell in study.cells(kind):
        for group in study.groups:
            if len(curves := study.curves(cell, group)):
                keys = group, cell.condition, cell.state, cell.site, len(curves)
                yield from long_rows((*keys, cell.pair) if cell.pair else keys, *axes, curves.mean(axis=0))


def _effects(study: Study, effects: Effects) -> Iterator[Row]:
    """The contrasts of the MI between conditions and between groups."""
    for effect in effects.values():
        cell = effect.level.cell
        if kind_name(cell.measure) == "mi" and effect.varied in ([], ["condition"]):
            names = effect.names()
            if not effect.level.baseline:
                level, against = (
                    study.name_of(each.group, each.cell.condition) for each in (effect.level, effect.against)
                )
                names = level, against
            yield (
                cell.state,
                cell.site,
                cell.pair,
                *names,
                len(effect.animals),
                *effect.estimates,
                effect.result.p_value,
            )
