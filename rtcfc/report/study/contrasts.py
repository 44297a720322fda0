"""Which contrasts a study's design allows, and the effect in each.

Amounts are tested as logarithms, so their effect is a ratio. A value can be zero or less, and is therefore
raised to a floor that is the same for both sides: what chance adds on the side that has less time, or else
half of the smallest value above zero. That second floor is arbitrary, so it serves only the p value.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.report.analyses.trace import ratio
from rtcfc.report.measures.table import KINDS, kind_name, kind_of
from rtcfc.report.study import statistics
from rtcfc.report.study.pooling import Cell, Study, Value
from rtcfc.report.study.statistics import Result

SHAM = "sham"
FACTORS = ("condition", "state", "measure", "site")
"""The fields of a cell that a contrast can vary. The state's field also holds the arms of a stimulation."""
_KINDS_COMPARED_BETWEEN_PAIRS = ("mi", "preferred_phase", "modulating_hz")
_MOST_FLOORED = 0.5
"""Where more of the values than this are at the floor, their ratio is that of the floors."""


class Side(NamedTuple):
    cell: Cell
    group: str | None = None
    """None is every animal."""
    baseline: Cell | None = None
    """With it, the side is each animal's change from this cell."""

    def with_measure(self, measure: str) -> "Side":
        baseline = self.baseline and self.baseline._replace(measure=measure)
        return Side(self.cell._replace(measure=measure), self.group, baseline)


Contrast = tuple[Side, Side]
"""The level, and what it is set against."""


@dataclass(frozen=True)
class Effect:
    level: Side
    against: Side
    animals: Sequence[str]
    is_paired: bool
    result: Result
    """Of the logarithms, for a ratio."""
    floored_share: float
    ratio_of_means: float | None
    """Only where some values are zero. NaN if it cannot be had."""
    by_animal: dict[str, float]
    """Where paired, each animal's own difference."""
    remarks: Sequence[str]
    """Those of the values, each with the number of animals that it holds for."""
    p_holm: float = math.nan

    @property
    def is_ratio(self) -> bool:
        return _is_ratio(self.level.cell)

    @property
    def estimates(self) -> tuple[float, ...]:
        """The ratio or the difference, and its interval."""
        if self.ratio_of_means is not None:
            return self.ratio_of_means, math.nan, math.nan
        if self.floored_share > _MOST_FLOORED:
            return (math.nan,) * 3
        return tuple(map(math.exp, self.result[:3])) if self.is_ratio else self.result[:3]

    @property
    def varied(self) -> list[str]:
        """The factors that the two sides stand for."""
        others = filter(None, [self.against.cell, self.level.baseline])
        return [factor for other in others for factor in _differing(self.level.cell, other)]

    def names(self, worded: Callable[[str, str], str] = lambda name, factor: name) -> tuple[str, str]:
        """Of the two sides, such as `drug` and `saline`, or `KO, drug / saline` and `WT, drug / saline`."""
        names = []
        for cell, group, baseline in self.level, self.against:
            words = [group] if group else []
            for factor in _differing(self.level.cell, self.against.cell):
                words.append(worded(getattr(cell, factor), factor))
            for factor in _differing(cell, baseline or cell):
                words.append(" / ".join(worded(getattr(each, factor), factor) for each in (cell, baseline)))
            names.append(", ".join(dict.fromkeys(words)))
        return names[0], names[1]

    @property
    def family(self) -> str:
        """Holm's correction takes together the tests of one comparison and one kind of measure."""
        return "{} against {}: {}".format(*self.names(), kind_name(self.level.cell.measure))


def effects(study: Study) -> dict[Contrast, Effect]:
    found: dict[object, Effect] = {}
    for level, against in _contrasts(study):
        if effect := _effect(study, level, against):
            # A group may hold all the animals that can be compared.
            same = level.cell, level.baseline, against.cell, frozenset(effect.animals)
            found.setdefault(same, effect)
    families = defaultdict(list)
    for key, effect in found.items():
        if math.isfinite(effect.result.p_value):
            families[effect.family].append(key)
    for keys in families.values():
        corrected = statistics.holm(np.array([found[key].result.p_value for key in keys]))
        for key, p_holm in zip(keys, corrected.tolist(), strict=True):
            found[key] = replace(found[key], p_holm=p_holm)
    return {(effect.level, effect.against): effect for effect in found.values()}


def _contrasts(study: Study) -> Iterator[Contrast]:
    cells = study.cells(*(name for name, kind in KINDS.items() if kind.scale not in ("verdict", "curve")))
    # Powers in different units cannot be compared.
    cells = [cell for cell in cells if " or " not in study.unit(cell)]
    measures = list(dict.fromkeys(cell.measure for cell in cells))
    arms = (SHAM, *dict.fromkeys(cell.state for cell in study.cells("stimulation")))
    first_group, *other_groups = study.groups
    for cell in cells:
        for group in other_groups:
            yield Side(cell, group), Side(cell, first_group)
        references = list(_references(study, cell, measures, arms))
        other_pairs = [each.measure for factor, each in references if factor == "measure"]
        for factor, reference in references:
            yield Side(cell), Side(reference)
            if factor in ("condition", "state"):
                for group in study.groups if other_groups else ():
                    yield Side(cell, group), Side(reference, group)
                change = Side(cell, None, reference)
                for group in other_groups:
                    yield change._replace(group=group), change._replace(group=first_group)
                for measure in other_pairs if kind_name(cell.measure) == "mi" else ():
                    yield change, change.with_measure(measure)


def _references(
    study: Study, cell: Cell, measures: list[str], arms: Sequence[str]
) -> Iterator[tuple[str, Cell]]:
    """The cells that this one is set against: the first condition, and each earlier state, pair and site."""
    kind = kind_name(cell.measure)
    orders: list[tuple[str, Sequence[str]]] = [("condition", [study.conditions[0], cell.condition])]
    if cell.site:
        orders += [("state", states) for states in ([arms] if kind == "stimulation" else study.state_sets)]
    if kind in _KINDS_COMPARED_BETWEEN_PAIRS:
        orders.append(("measure", [measure for measure in measures if kind_name(measure) == kind]))
    orders.append(("site", [study.sites[0], cell.site] if cell.site in study.hidden_sites else study.sites))
    for factor, order in orders:
        if (own := getattr(cell, factor)) in order:
            for name in order[: order.index(own)]:
                reference = cell._replace(**{factor: name})
                if study.unit(reference) == study.unit(cell):
                    yield factor, reference


def _effect(study: Study, level: Side, against: Side) -> Effect | None:
    """Paired, unless more animals are on one side only."""
    first, second = _values(study, level), _values(study, against)
    shared = [name for name in first if name in second]
    is_paired = 2 * len(shared) >= min(len(first), len(second))
    first, second = (
        {name: side[name] for name in (shared if is_paired else side) if is_paired or name not in shared}
        for side in (first, second)
    )
    if not first:
        return None
    rows = [*first.values(), *second.values()]
    values = np.array([[each.value for each in row] for row in rows])
    biases = np.array([max(each.bias for each in row) for row in rows])
    ratio_of_means = None
    is_floored = np.zeros(values.shape, bool)
    if _is_ratio(level.cell):
        floors = _floors(values, biases, len(first), is_paired, has_baseline=bool(level.baseline))
        is_floored = values <= floors
        if is_floored.any() and not biases.any():
            one, other = (side.mean() for side in np.split(values, [len(first)]))
            ratio_of_means = math.nan if level.baseline else float(ratio(one, other))
        values = np.log(np.maximum(values, floors))
    if is_floored.all() and kind_name(level.cell.measure) != "mi":
        return None

    one, other = np.split(values[:, 0] - values[:, 1] if level.baseline else values[:, 0], [len(first)])
    is_angle = kind_of(level.cell.measure).scale == "angle"
    if is_paired:
        result = (statistics.paired_angles if is_angle else statistics.paired)(one - other)
    else:
        result = (statistics.between_angles if is_angle else statistics.between)(one, other)
    by_animal = dict(zip(shared, (one - other).tolist(), strict=True)) if is_paired else {}
    animals = list(first | second)
    share = float(is_floored.mean())
    remarks = _remarks(first, second)
    return Effect(level, against, animals, is_paired, result, share, ratio_of_means, by_animal, remarks)


def _values(study: Study, side: Side) -> dict[str, list[Value]]:
    """Each animal's value, and then that of its baseline if the side has one."""
    cells = []
    for cell in filter(None, [side.cell, side.baseline]):
        if cell.state == SHAM and kind_name(cell.measure) == "stimulation":
            # A stimulation is measured against its own shams, so those stand at 1.
            cells.append(dict.fromkeys(study.group_of, Value(1, math.inf)))
        else:
            cells.append(study.values(cell, side.group))
    return {name: [each[name] for each in cells] for name in cells[0] if name in cells[-1]}


def _floors(values: Floats, biases: Floats, n_first: int, is_paired: bool, *, has_baseline: bool) -> Floats:
    """For each row of `values`, of which the first `n_first` are one side. What is divided shares a floor."""
    if not has_baseline:
        sides = np.split(biases, [n_first])
        biases = (
            np.tile(np.maximum(*sides), 2) if is_paired else np.full(len(biases), max(map(np.median, sides)))
        )
    return np.where(biases > 0, biases, min(values[values > 0], default=1) / 2)[:, None]


def _remarks(*sides: dict[str, list[Value]]) -> list[str]:
    animals = defaultdict(set)
    for side in sides:
        for name, row in side.items():
            for remark in filter(None, "; ".join(each.remark for each in row).split("; ")):
                animals[remark].add(name)
    return [f"{remark} in {len(names)} of {len(sides[0] | sides[1])}" for remark, names in animals.items()]


def _is_ratio(cell: Cell) -> bool:
    return kind_of(cell.measure).scale not in ("angle", "frequency")


def _differing(cell: Cell, other: Cell) -> list[str]:
    return [factor for factor in FACTORS if getattr(cell, factor) != getattr(other, factor)]
