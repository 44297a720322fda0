"""Each pair's MI and powers after a marker, over those before it."""

from collections.abc import Iterator

from rtcfc.palette import pair_name, state_name
from rtcfc.report.analyses.dependence import MIN_SECONDS, pools_to_compare
from rtcfc.report.analyses.powers import ratios_of
from rtcfc.report.pages import Page
from rtcfc.report.ratio_tables import RATIO_COLUMNS, ratio_cells
from rtcfc.report.subject import Subject
from rtcfc.report.survey import SIDES, Survey
from rtcfc.report.tables import Column, Row

_COLUMNS = (
    Column("marker", "Marker"),
    Column("state", "State", state_name),
    Column("channel", "Channel"),
    Column("pair", "Pair", pair_name),
    *RATIO_COLUMNS,
)


def add(page: Page, subject: Subject) -> None:
    if subject.survey and subject.scope.contrasts:
        ratios = page.table("condition_ratios", _COLUMNS, _rows(subject, subject.survey))
        page.add("run/condition_ratios", ratios=ratios)


def _rows(subject: Subject, survey: Survey) -> Iterator[Row]:
    for contrast in subject.scope.contrasts:
        for each in subject.scope.measured:
            before, after = (survey.seconds(each, (contrast, side)) for side in SIDES)
            ratios = ratios_of(*pools_to_compare(after, before))
            if ratios.mi.seconds >= MIN_SECONDS:
                yield contrast.marker, contrast.state, *each.key, *ratio_cells(ratios)
