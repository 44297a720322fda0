"""Fills compare.html. Its prose is in `templates/study`."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from matplotlib.figure import Figure

from rtcfc.palette import state_name
from rtcfc.report.measures.from_signal import BANDS_HZ
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.study import figures, findings, measuring, statistics
from rtcfc.report.study.contrasts import Effect
from rtcfc.report.study.files import write_files
from rtcfc.report.study.findings import POWERS, Effects, worded
from rtcfc.report.study.pooling import MIN_S, Study
from rtcfc.report.tables import Column, Row, duration, percent
from rtcfc.version import __version__
from rtcfc_streams.text import listed

_MAX_RUN_WARNINGS_AT_TOP = 6
_DOT_FIGURES = {
    "mi": ["mi"],
    "stimulation": ["stimulation"],
    "locked_power": ["locked_power"],
    "preferred_phase": ["preferred_phase"],
    "hfo_share": ["hfo_share"],
    "peaks": ["modulating_hz", "modulated_hz", "peak_hz"],
    "power": ["power"],
    "coherence": ["coherence"],
    "sleep": ["minutes", "bouts", "bout_s", "latency_s"],
}
"""The kinds of measure in each figure."""
_CONTRASTS = [
    Column("measure", "Measure", worded),
    Column("channel", "Channel"),
    Column("state", "State", state_name),
    Column("condition", "Condition"),
    Column("level"),
    Column("against"),
    Column("n_animals", "Animals"),
    Column("estimate", "Effect"),
    Column("low", "From"),
    Column("high", "To"),
    Column("p_value", "p"),
    Column("p_holm", "Holm's p"),
    Column("family"),
    Column("test"),
    *(Column(f"{kind}_ratio", worded(kind)) for kind in POWERS),
    Column("remark", "Remarks"),
]
_ROWS = [
    Column("animal", "Animal"),
    Column("group", "Group"),
    Column("condition", "Condition"),
    Column("path", "Path"),
    Column("channels", "Channels"),
    Column("from_s", "From", duration),
    Column("seconds", "Length", duration),
    Column("untrusted_share", "Untrusted", percent),
    Column("scoring", "States follow"),
    Column("warnings", "Warnings"),
]


def fill(page: Page, study: Study, effects: Effects, warnings: Sequence[str], align: str | None) -> None:
    page.facts = {
        "Animals": str(len(study.group_of)),
        "Runs": str(len({(planned.entry.path, planned.entry.animal) for planned, _ in study.runs})),
        "Conditions": ", ".join([f"{study.conditions[0]} (reference)", *study.conditions[1:]]),
        **({"Groups": ", ".join(study.groups)} if len(study.groups) > 1 else {}),
        "Channels": listed(study.sites),
    }
    of_runs = findings.run_warnings(study)
    page.warnings = [*warnings, *of_runs[:_MAX_RUN_WARNINGS_AT_TOP]]
    if n_more := len(of_runs[_MAX_RUN_WARNINGS_AT_TOP:]):
        page.warnings.append(f"The runs gave {n_more} more warnings. See Runs, below.")
    files = write_files(page, study, effects)
    page.add(
        "study/findings",
        lines=findings.findings(study, effects) + findings.doubts(study),
        count=findings.count_of_tests(effects),
    )
    _add_figures(page, study, effects, files, align)
    _add_contrasts(page, study, effects)
    page.add(
        "study/runs",
        rows=page.table("rows", _ROWS, _rows(study)),
        files=files.values(),
        without_signal=[planned.entry.written_path for planned, each in study.runs if not each.has_signal],
        hidden_sites=[site for site in study.sites if site in study.hidden_sites],
    )
    page.add(
        "study/methods",
        version=__version__,
        pairs={pair.name: pair for planned, _ in study.runs for pair in planned.layout.pairs}.values(),
        scorings=dict.fromkeys(measures.scoring.split(",")[0] for _, measures in study.runs),
        stand_ins=study.runs[0][0].task.stand_ins,
        bands_hz=BANDS_HZ,
        min_s=MIN_S,
        sampled_s=measuring.MAX_SAMPLED_S,
        max_arrangements=statistics.MAX_ARRANGEMENTS,
        results=[each.result for each in effects.values() if each.result.p_value <= 1],
    )


def _add_figures(
    page: Page, study: Study, effects: Effects, files: dict[str, str], align: str | None
) -> None:
    saved: dict[str, list[tuple[SavedFigure, str]]] = defaultdict(list)

    def save(name: str, drawn: Iterable[Figure], table: str, site: str = "") -> None:
        for figure in drawn:
            saved[name].append((page.figure(f"{name} {site}", figure, files[table]), site))

    for name, kinds in _DOT_FIGURES.items():
        along = "site" if name == "hfo_share" and len(study.sites) > 1 else "state"
        save(name, figures.by_animal(study, effects, kinds, along), "measures")
    save("mi_ratios", figures.mi_ratios(study, effects), "measures")
    save("frequencies", figures.frequencies(study), "measures")
    save("time_course", figures.time_course(study, ""), "time_course")
    for site in study.sites[: measuring.MAX_DETAILED_CHANNELS]:
        for draw in figures.time_course, figures.comodulograms, figures.spectra, figures.amplitude_by_phase:
            save(draw.__name__, draw(study, site), draw.__name__, site)
    has_sleep_effect = any(
        each.level.cell.measure == "minutes" and each.result.p_value <= statistics.ALPHA
        for each in effects.values()
    )
    for section in "Coupling", "Power and coherence", "Sleep", "Time course":
        page.add(
            "study/figures", section=section, saved=saved, align=align, has_sleep_effect=has_sleep_effect
        )


def _add_contrasts(page: Page, study: Study, effects: Effects) -> None:
    table = page.table("contrasts", _CONTRASTS, (_contrast_row(each, effects) for each in effects.values()))
    rows_by_title = defaultdict(list)
    for effect, row in zip(effects.values(), table.rows, strict=True):
        if effect.level.cell.site not in study.hidden_sites:
            rows_by_title[" against ".join(effect.names(worded))].append(row)
    page.add(
        "study/contrasts", parts={title: replace(table, rows=rows) for title, rows in rows_by_title.items()}
    )


def _contrast_row(effect: Effect, effects: Effects) -> Row:
    cell = effect.level.cell._replace(**dict.fromkeys(effect.varied, ""))
    return (
        *cell[:4],
        *effect.names(),
        len(effect.animals),
        *effect.estimates,
        effect.result.p_value,
        effect.p_holm,
        effect.family,
        "paired" if effect.is_paired else "between animals",
        *(each and each.estimates[0] for each in findings.power_effects(effect, effects)),
        "; ".join(findings.remarks(effect, effects)),
    )


def _rows(study: Study) -> Iterable[Row]:
    for planned, measures in study.runs:
        entry, window = planned.entry, planned.task.window
        yield (
            *(entry.animal, entry.group, entry.condition, entry.written_path, listed(list(planned.sites))),
            window[0][0] if any(entry.window) else None,
            sum(stop_s - start_s for start_s, stop_s in window),
            measures.untrusted_share,
            measures.scoring,
            " ".join(filter(None, [measures.cut_short, *measures.warnings])),
        )
