"""The triggers, and the phase that they reached."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.events import STATES
from rtcfc.events.histogram import BIN_CENTRES_DEG, N_BINS
from rtcfc.palette import OUTCOME_COLOURS
from rtcfc.report import drawing
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.subject import Subject
from rtcfc.report.tables import Column, Row, rows_by_key

_COLOURS: dict[str, str] = {**OUTCOME_COLOURS}  # type: ignore[dict-item]
_MAX_DRAWN_RULES = 8
_COLUMNS = (
    Column("rule", "Rule"),
    Column("outcome", "Outcome"),
    Column("triggers", "Triggers"),
    Column("with_phase", "With a known phase"),
    Column("mean_error_deg", "Mean error (°)"),
    Column("circular_sd_deg", "Circular SD (°)"),
    Column("intended_state"),
    Column("share_in_intended_state", "In the intended state", "{:.1%}".format),
    *(Column(f"in_{state}") for state in STATES),
    Column("scoring"),
)


@dataclass
class _Tally:
    n: int = 0
    n_aimed: int = 0
    error: complex = 0
    """The sum of the errors' unit vectors."""
    targets_deg: set[float] = field(default_factory=set)
    """Two are enough to tell that the target varied."""
    phases: Floats = field(default_factory=lambda: np.zeros(N_BINS))
    by_state: Counter[str] = field(default_factory=Counter)

    def add(self, row: dict[str, Any], state: str) -> None:
        self.n += 1
        self.by_state[state] += 1
        target_deg, achieved_deg = row.get("target_phase_deg"), row.get("achieved_phase_deg")
        if target_deg is not None and len(self.targets_deg) < 2:
            self.targets_deg.add(target_deg)
        if achieved_deg is not None and np.isfinite(achieved_deg):
            self.phases[int(achieved_deg % 360 / 360 * N_BINS) % N_BINS] += 1
            if target_deg is not None:
                self.n_aimed += 1
                self.error += np.exp(1j * np.deg2rad(achieved_deg - target_deg))

    def accuracy_deg(self) -> tuple[float, float]:
        """The circular mean and standard deviation of achieved minus target."""
        if not self.n_aimed:
            return np.nan, np.nan
        length = np.clip(abs(self.error) / self.n_aimed, 1e-12, 1)
        return float(np.angle(self.error, deg=True)), float(np.rad2deg(np.sqrt(abs(2 * np.log(length)))))


def add(page: Page, subject: Subject) -> None:
    tallies: dict[tuple[str, str], _Tally] = defaultdict(_Tally)
    for row in subject.run.rows("triggers"):
        state = STATES[subject.logs.states.take(int(row["time_s"]), mode="clip")]
        tallies[row.get("rule", ""), row.get("outcome", "")].add(row, state)
    intended = {
        rule.name: rule.state for rule in subject.run.config.rules if rule.state and rule.after_bout_s is None
    }
    rows: list[Row] = []
    for (rule, outcome), tally in sorted(tallies.items()):
        states = intended.get(rule, ())
        share = sum(tally.by_state[state] for state in {*states}) / tally.n if states else np.nan
        counts = rule, outcome, tally.n, tally.n_aimed, *tally.accuracy_deg()
        by_state = (tally.by_state[state] for state in STATES)
        rows.append((*counts, " or ".join(states), share, *by_state, subject.logs.scoring_origin))
    phased = {key: tally for key, tally in tallies.items() if tally.phases.any()}
    phases = _draw_phases(page, phased) if phased else None
    page.add("run/triggers", tallies=page.table("triggers", _COLUMNS, rows), phases=phases)


def _draw_phases(page: Page, tallies: dict[tuple[str, str], _Tally]) -> SavedFigure:
    rules = list(dict.fromkeys(rule for rule, _ in tallies))[:_MAX_DRAWN_RULES]
    figure, panels = drawing.keyed_panels(rules, drawing.label, "Achieved phase (°)", "Triggers")
    for (rule, outcome), tally in tallies.items():
        if axes := panels.get(rule):
            colour, name = _COLOURS.get(outcome, drawing.INK), drawing.label(outcome.replace("_", " "))
            axes.stairs(tally.phases, np.linspace(0, 360, N_BINS + 1), color=colour, label=name)
            if len(tally.targets_deg) == 1:
                axes.axvline(min(tally.targets_deg) % 360, color=drawing.INK, linestyle=":", label="target")
            axes.set_xticks(range(0, 361, 90))
    drawing.legend(figure)
    rows = rows_by_key(tallies, lambda tally: (BIN_CENTRES_DEG + 180, tally.phases))
    table = page.csv("trigger_phases", "rule,outcome,phase_deg,triggers", rows)
    return page.figure("trigger_phases", figure, table)
