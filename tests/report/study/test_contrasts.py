"""Which contrasts each design gets, on tables of measures that are written by hand."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from rtcfc.report.measures.table import Measurement
from rtcfc.report.study.contrasts import effects
from rtcfc.report.study.findings import findings, remarks
from rtcfc.report.study.pooling import Study
from rtcfc.report.study.writer import compare_study

MI, HFO_MI = "mi:theta_gamma", "mi:theta_hfo"


@pytest.fixture
def design(small, no_page):
    planned, measures = compare_study(small.table, small.out, small.config).study.runs[0]

    def design(*rows):
        """Each row is animals, a measure, its value, and what differs from the usual place.

        Animals differ a little in each value.
        """
        tables = defaultdict(list)
        for animals, measure, value, place in rows:
            place = {"group": "", "condition": "a", "state": "all", "sites": ("CA1",), "seconds": 60} | place
            for animal in animals:
                own = value * (1 + ord(animal) / 1e5)
                each = Measurement("all", place["state"], place["sites"], measure, own, place["seconds"])
                tables[animal, place["group"], place["condition"]].append(
                    replace(each, **place.get("more", {}))
                )
        runs = []
        for line, ((animal, group, condition), table) in enumerate(tables.items()):
            entry = replace(planned.entry, line=line, animal=animal, condition=condition, group=group)
            runs.append(
                (
                    replace(planned, entry=entry, sites={"CA1": "CA1", "V1": "V1"}),
                    replace(measures, table=table),
                )
            )
        runs = [(replace(each, layout=NoUnits), own) for each, own in runs]
        study = Study(runs, *(list(dict.fromkeys(key[at] for key in tables)) for at in (2, 1)))
        return study, effects(study)

    return design


class NoUnits:
    @staticmethod
    def unit(channel):
        return ""


def summary(found):
    return {
        (each.level.cell.measure, *each.names()): (
            len(each.animals),
            round(each.estimates[0], 2),
            round(each.result.p_value, 3),
        )
        for each in found.values()
    }


def test_conditions_and_groups(design):
    _, found = design(("p", MI, 1, {}), ("p", MI, 2, {"condition": "b"}))
    assert np.isnan(summary(found)[MI, "b", "a"][2])
    _, found = design(("pqrs", MI, 1, {}), ("tuvw", MI, 0.5, {"condition": "b"}))
    assert summary(found) == {(MI, "b", "a"): (8, 0.5, 0.029)}
    _, found = design(
        ("pqrs", MI, 1, {"group": "WT"}),
        ("pqrs", MI, 1, {"group": "WT", "condition": "b"}),
        ("tuvw", MI, 1, {"group": "KO"}),
        ("tuvw", MI, 0.5, {"group": "KO", "condition": "b"}),
    )
    assert len(found) == 6
    assert summary(found)[MI, "KO, b", "KO, a"] == (4, 0.5, 0.125)
    assert summary(found)[MI, "KO, b / a", "WT, b / a"] == (8, 0.5, 0.029)


def test_states_pairs_and_sites(design):
    wake, rem = {"state": "active_wake"}, {"state": "rem"}
    _, found = design(
        ("pqrstu", MI, 2, wake),
        ("pqrstu", MI, 3, rem),
        ("pqrstu", HFO_MI, 1, wake),
        ("pqrstu", HFO_MI, 9, rem),
        ("pqrstu", "hfo_share", 0.8, wake),
        ("pqrstu", "hfo_share", 0.2, wake | {"sites": ("V1",)}),
        ("p", HFO_MI, 5, {"state": "nrem", "seconds": 19}),
    )
    assert summary(found) == {
        (MI, "rem", "active_wake"): (6, 1.5, 0.031),
        (HFO_MI, "rem", "active_wake"): (6, 9, 0.031),
        (HFO_MI, HFO_MI, MI): (6, 3, 0.031),
        (HFO_MI, f"{HFO_MI}, rem / active_wake", f"{MI}, rem / active_wake"): (6, 6, 0.031),
        ("hfo_share", "V1", "CA1"): (6, 0.25, 0.031),
    }
    by_family = {each.family: each.p_holm for each in found.values()}
    assert by_family["rem against active_wake: mi"] == 2 / 32
    assert by_family["V1 against CA1: hfo_share"] == 1 / 32


def test_a_longer_recording_is_not_more_sleep_and_no_sleep_at_all_is_an_effect(design):
    rem = {"state": "rem", "sites": (), "seconds": 3600}
    _, found = design(
        ("pqrstu", "minutes", 5, rem),
        ("pqrstu", "minutes", 10, rem | {"condition": "longer", "seconds": 7200}),
        ("pqrstu", "minutes", 0, rem | {"condition": "drug"}),
    )
    longer, drug = found.values()
    assert (longer.estimates[0], longer.result.p_value) == (pytest.approx(1), 1)
    assert (drug.result.p_value, drug.estimates[0]) == (1 / 32, 0)
    assert "some are zero" in remarks(drug, found)[0]


def test_each_arm_is_set_against_sham_and_against_the_other(design):
    measure = f"stimulation:{MI}"
    _, found = design(
        ("pqrstu", measure, 0.5, {"state": "peak"}), ("pqrstu", measure, 1.5, {"state": "trough"})
    )
    assert summary(found) == {
        (measure, "peak", "sham"): (6, 0.5, 0.031),
        (measure, "trough", "sham"): (6, 1.5, 0.031),
        (measure, "trough", "peak"): (6, 3, 0.031),
    }


@pytest.mark.parametrize(("locked", "fast", "is_background"), [(1, 1.7, True), (0.6, 1, False)])
def test_a_finding_says_when_the_background_explains_it_and_when_it_is_no_rhythm(
    locked, fast, is_background, design
):
    drug = {"condition": "drug"}
    study, found = design(
        *(("pqrstu", f"{kind}:theta_gamma", 1, {}) for kind in ("mi", "locked_power", "fast_power")),
        ("pq", MI, 0.35, drug | {"more": {"remark": "not a distinct rhythm"}}),
        ("rstu", MI, 0.35, drug),
        ("pqrstu", "locked_power:theta_gamma", locked, drug),
        ("pqrstu", "fast_power:theta_gamma", fast, drug),
    )
    (line,) = findings(study, found)
    assert f"locked power ×{locked:.2f}, fast power ×{fast:.2f}; not a distinct rhythm in 2 of 6" in line
    assert ("a change in background explains it" in line) == is_background
