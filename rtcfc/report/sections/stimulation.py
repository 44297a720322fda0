"""What the rules delivered, in which states and at which phases. `stimulus_effects` has what that did."""

import numpy as np

from rtcfc.events import STATES
from rtcfc.events.histogram import BIN_CENTRES_DEG, N_BINS
from rtcfc.report import drawing
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.stimuli import Stimuli, bouts_of
from rtcfc.report.subject import Subject
from rtcfc.report.tables import Column, Row, rows_by_key

_MAX_DRAWN_RULES = 8
_SHARE = "{:.1%}".format
_COLUMNS = (
    Column("rule", "Rule"),
    Column("outcome", "Outcome"),
    Column("triggers", "Triggers"),
    Column("with_phase"),
    Column("mean_error_deg", "Mean error (°)"),
    Column("circular_sd_deg", "Circular SD (°)"),
    Column("intended_state"),
    Column("share_in_intended_state", "In the intended state", _SHARE),
    *(Column(f"in_{state}") for state in STATES),
    Column("scoring"),
    Column("share_of_state_covered", "Of that state, covered", _SHARE),
    Column("median_delay_s", "Delay into the bout (s)"),
    Column("held_s", "Held (s)"),
    Column("output_on_s", "Output on (s)"),
)


def add(page: Page, subject: Subject) -> None:
    rows = [_row(subject, each) for each in subject.stimuli]
    tallies = page.table("triggers", _COLUMNS, rows)
    page.add("run/stimulation", tallies=tallies, phases=_draw_phases(page, subject.stimuli))


def _row(subject: Subject, stimuli: Stimuli) -> Row:
    logs, rule = subject.logs, stimuli.rule
    amounts = stimuli.by_second(logs.duration_s)
    # A delayed control is meant to fall outside its state, and an expired trigger fell nowhere.
    is_aimed = rule.after_bout_s is None and stimuli.outcome != "expired"
    states = rule.state if rule.state and is_aimed else ()
    share = covered = delay_s = np.nan
    if states:
        during = logs.during(*states)
        share = amounts[during].sum() / amounts.sum()
        covered = np.minimum(amounts[during], 1).mean() if during.any() else np.nan
        bouts_s = bouts_of(during)
        delays_s = stimuli.first_in(bouts_s) - bouts_s[:, 0]
        delay_s = np.nanmedian(delays_s) if np.isfinite(delays_s).any() else np.nan
    onset_states = logs.states.take(stimuli.starts_s.astype(int), mode="clip")
    held_s = amounts.sum() if stimuli.are_held else np.nan
    counts = rule.name, stimuli.outcome, len(stimuli.starts_s), *_accuracy(stimuli)
    in_states = " or ".join(states), share, *np.bincount(onset_states, minlength=len(STATES))
    times = covered, delay_s, held_s, _output_on_s(subject, stimuli, held_s)
    return *counts, *in_states, logs.scoring_origin, *times


def _accuracy(stimuli: Stimuli) -> tuple[int, float, float]:
    """How many errors of phase are known, and their circular mean and standard deviation in degrees."""
    errors = np.deg2rad(stimuli.achieved_deg - stimuli.targets_deg)
    errors = errors[np.isfinite(errors)]
    if not len(errors):
        return 0, np.nan, np.nan
    mean = np.exp(1j * errors).mean()
    spread = np.sqrt(2 * np.log(1 / np.clip(abs(mean), 1e-12, 1)))
    return len(errors), float(np.angle(mean, deg=True)), float(np.rad2deg(spread))


def _output_on_s(subject: Subject, stimuli: Stimuli, held_s: float) -> float:
    """Known only for the serial output, since any other leaves the pulse to the user's device."""
    serial = subject.run.config.serial_for(stimuli.rule)
    if stimuli.outcome != "sent" or serial is None:
        return np.nan
    if stimuli.rule.hold == "steady":
        return held_s
    if stimuli.rule.hold == "pulsed":
        return held_s * serial.pulse_ms / serial.period_ms
    return len(stimuli.starts_s) * serial.n_pulses * serial.pulse_ms / 1000


def _draw_phases(page: Page, stimuli: list[Stimuli]) -> SavedFigure | None:
    if not (phased := [each for each in stimuli if np.isfinite(each.achieved_deg).any()]):
        return None
    rules = list(dict.fromkeys(each.rule.name for each in phased))[:_MAX_DRAWN_RULES]
    figure, panels = drawing.keyed_panels(rules, drawing.label, "Achieved phase (°)", "Triggers")
    edges_deg = np.linspace(0, 360, N_BINS + 1)
    counts = {}
    for each in phased:
        key = each.rule.name, each.outcome
        counts[key] = np.histogram(each.achieved_deg % 360, edges_deg)[0]
        if axes := panels.get(each.rule.name):
            axes.stairs(counts[key], edges_deg, **drawing.outcome_line(each.outcome))
            for target_deg in each.rule.phases:
                if isinstance(target_deg, float):
                    axes.axvline(target_deg % 360, color=drawing.INK, linestyle=":", label="target")
            axes.set_xticks(range(0, 361, 90))
    drawing.legend(figure)
    rows = rows_by_key(counts, lambda own: (BIN_CENTRES_DEG + 180, own))
    table = page.csv("trigger_phases", "rule,outcome,phase_deg,triggers", rows)
    return page.figure("trigger_phases", figure, table)
