"""Pools each animal's runs, so that from here on the animal is the unit."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.events.state_names import SCORED_STATES
from rtcfc.report.analyses.trace import decibels, ratio
from rtcfc.report.clock import HOUR_S
from rtcfc.report.logs import ALL
from rtcfc.report.measures.table import KINDS, Measurement, kind_name, kind_of
from rtcfc.report.study.measuring import MAX_DETAILED_CHANNELS, Measures
from rtcfc.report.study.planning import Planned

MIN_S = 20
"""An animal with less of a state is left out of that state's tests and figures."""
_LEAST_RATIO = 1e-3
"""Keeps the logarithm of a ratio of zero finite."""


class Cell(NamedTuple):
    """A place in the study's table, in which each animal has at most one value."""

    measure: str
    site: str
    """Empty for a measure of sleep."""
    state: str
    condition: str
    period: str = ALL
    """Or a bin of the time course."""

    @property
    def pair(self) -> str:
        """Or the band."""
        return self.measure.partition(":")[2]


class Value(NamedTuple):
    value: Any
    """A number, or an array for a curve."""
    seconds: float
    bias: float = 0
    remark: str = ""


@dataclass(frozen=True)
class Study:
    runs: Sequence[tuple[Planned, Measures]]
    conditions: Sequence[str]
    """In the order of the table, whether or not their runs could be read. The first is the reference."""
    groups: Sequence[str]
    """Likewise. A study without groups has one with no name."""

    @cached_property
    def group_of(self) -> dict[str, str]:
        return {planned.entry.animal: planned.entry.group for planned, _ in self.runs}

    @cached_property
    def sites(self) -> list[str]:
        return list(dict.fromkeys(site for planned, _ in self.runs for site in planned.sites.values()))

    @cached_property
    def hidden_sites(self) -> set[str]:
        """Those that are in the files, but not on the page."""
        return set(self.sites[MAX_DETAILED_CHANNELS:])

    @cached_property
    def state_sets(self) -> list[tuple[str, ...]]:
        """The states, and each set of stand-ins for them."""
        return [SCORED_STATES, *self.runs[0][0].task.stand_ins.names]

    @cached_property
    def units(self) -> dict[str, set[str]]:
        """By site. There should be one."""
        units = defaultdict(set)
        for planned, _ in self.runs:
            for channel, site in planned.sites.items():
                units[site].add(planned.layout.unit(channel) or "a.u.")
        return dict(units)

    @cached_property
    def table(self) -> dict[Cell, dict[str, Value]]:
        """Each animal's value in each cell, in the order of kinds, sites, measures, states and conditions."""
        parts: dict[Cell, dict[str, list[Measurement]]] = defaultdict(lambda: defaultdict(list))
        for cell, animal, measurement in self._measurements():
            parts[cell][animal].append(measurement)
        orders = [
            list(KINDS),
            [*self.sites, *(cell.site for cell in parts)],
            [cell.measure for cell in parts],
            [ALL, *(name for names in self.state_sets for name in names), *(cell.state for cell in parts)],
            self.conditions,
        ]
        ranks = [{name: rank for rank, name in enumerate(dict.fromkeys(order))} for order in orders]

        def place(cell: Cell) -> list[int]:
            names = kind_name(cell.measure), cell.site, cell.measure, cell.state, cell.condition
            return [rank[name] for rank, name in zip(ranks, names, strict=True)]

        return {
            cell: {animal: _pooled(each) for animal, each in parts[cell].items()}
            for cell in sorted(parts, key=place)
        }

    def cells(self, *kinds: str) -> list[Cell]:
        """Those of these kinds, without the time course."""
        return [cell for cell in self.table if cell.period == ALL and kind_name(cell.measure) in kinds]

    def values(self, cell: Cell, group: str | None = None) -> dict[str, Value]:
        """What is tested and drawn: the animals that have enough time, with totals as hourly rates."""
        is_total = kind_of(cell.measure).scale == "total"
        return {
            animal: each._replace(value=each.value * HOUR_S / each.seconds) if is_total else each
            for animal, each in self.table.get(cell, {}).items()
            if each.seconds >= MIN_S and group in (None, self.group_of[animal])
        }

    def curves(self, cell: Cell, group: str) -> Floats:
        """Shaped (animals, points). Spectra are in decibels."""
        curves = np.array([each.value for each in self.values(cell, group).values()])
        return decibels(curves) if cell.measure == "spectrum" else curves

    def unit(self, cell: Cell) -> str:
        return kind_of(cell.measure).unit.format(unit=" or ".join(sorted(self.units.get(cell.site, ()))))

    @cached_property
    def series(self) -> list[tuple[str, str]]:
        """Each group and condition that has an animal."""
        seen = {(planned.entry.group, planned.entry.condition) for planned, _ in self.runs}
        return [(group, each) for group in self.groups for each in self.conditions if (group, each) in seen]

    def name_of(self, group: str | None, condition: str) -> str:
        """No more than tells it from the others."""
        names = [group if len(self.groups) > 1 else None, condition if len(self.conditions) > 1 else None]
        return ", ".join(dict.fromkeys(filter(None, names))) or condition

    def _measurements(self) -> Iterator[tuple[Cell, str, Measurement]]:
        first_lines: dict[object, int] = {}
        for planned, measures in self.runs:
            entry = planned.entry
            # The sleep of a run that has a row for each of its sites counts once.
            same_time = entry.path, entry.animal, entry.condition, planned.task.window
            has_sleep = first_lines.setdefault(same_time, entry.line) == entry.line
            for each in measures.table:
                if each.state != "unknown" and (each.channels or has_sleep):
                    site = "–".join(sorted(planned.sites[channel] for channel in each.channels))
                    yield (
                        Cell(each.measure, site, each.state, entry.condition, each.period),
                        entry.animal,
                        each,
                    )


def _pooled(parts: Sequence[Measurement]) -> Value:
    """One animal's runs, each weighted by its time, or by its bouts or blocks."""
    values = np.array([part.value for part in parts], float)
    weights = np.array([part.count or max(part.seconds, 1) for part in parts], float)
    weights /= weights.sum()
    match kind_of(parts[0].measure).scale:
        case "total":
            value = values.sum()
        case "angle":
            value = np.angle(weights @ np.exp(1j * np.deg2rad(values)), deg=True) % 360
        case "ratio":
            value = np.exp(weights @ np.log(np.maximum(values, _LEAST_RATIO)))
        case "curve":
            value = ratio(weights @ np.nan_to_num(values), weights @ np.isfinite(values))
        case _:
            value = weights @ values
    bias = float(weights @ [part.bias for part in parts])
    remarks = dict.fromkeys(remark for part in parts for remark in part.remark.split("; ") if remark)
    return Value(value, sum(part.seconds for part in parts), bias, "; ".join(remarks))
