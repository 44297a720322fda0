"""Real against sham: the live estimate, the averaged signal, and whole bouts."""

import math
from collections import Counter, defaultdict
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import TypeAdapter, ValidationError
from scipy.signal import resample_poly

from rtcfc.arrays import Floats
from rtcfc.config.rules import Phase, RuleSettings, arm_name
from rtcfc.engine.dsp.spectrum import frequencies, periodogram
from rtcfc.engine.rules.placement import place
from rtcfc.events.effect import StimulusEffect
from rtcfc.palette import SERIES_COLOURS
from rtcfc.report import drawing
from rtcfc.report.analyses.blocks import Pooled
from rtcfc.report.analyses.trace import decibels
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.pooling import pool_by
from rtcfc.report.signal import RunSignal
from rtcfc.report.stimuli import Stimuli, bouts_of
from rtcfc.report.subject import Subject
from rtcfc.report.tables import Column, Row, Table, long_rows, per_thousand

_MAX_DRAWN = 4
"""Rules in the figures of the estimate, and rows in that of the averages."""
_MAX_AVERAGED = 100
"""Stimuli of each kind. Reading more would slow the report of a long run."""
_REACH_S = 1
_SEGMENT_S = 0.25
"""Of the spectrogram: two cycles of theta."""
_AVERAGE_RATE_HZ = 1000
_MAP_COLOURS: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -6, "vmax": 6}
_EFFECT_COLUMNS = (
    *(Column(field, field.capitalize()) for field in ("rule", "arm", "channel", "measure")),
    Column("ratio", "Real / sham"),
    Column("low", "From"),
    Column("high", "To"),
    Column("n_blocks", "Blocks"),
    Column("cycle_share", "Of a cycle, measured", "{:.0%}".format),
    Column("withheld", "Remark"),
)
_BOUT_COLUMNS = (
    *(Column(field, field.capitalize()) for field in ("rule", "pair", "outcome", "bouts")),
    Column("mean_bout_s", "Mean length (s)"),
    Column("sd_bout_s", "SD (s)"),
    Column("seconds", "Measured (s)"),
    Column("corrected_mi", "Corrected MI × 1000", per_thousand),
    Column("slow_power", "Slow power"),
    Column("fast_power", "Fast power"),
)
Arms = dict[str, Stimuli]
"""One rule's stimuli under "sent" and "sham", where it had any."""


def add(page: Page, subject: Subject) -> None:
    arms: dict[RuleSettings, Arms] = defaultdict(dict)
    for each in subject.stimuli:
        if each.outcome in ("sent", "sham"):
            arms[each.rule][each.outcome] = each
    try:
        effects = TypeAdapter(list[StimulusEffect]).validate_python(subject.run.summary("stimulation"))
    except ValidationError:
        effects = []
        page.warnings.append("The effect of the stimuli in summary.json is damaged. See stimulation.csv.")
    rows = [
        (effect.rule, effect.arm, *(getattr(ratio, column.field) for column in _EFFECT_COLUMNS[2:]))
        for effect in effects
        for ratio in effect.ratios
        if ratio.channel in (effect.ratios[0].channel, *subject.scope.channels)
    ]
    table = page.table("stimulus_effect", _EFFECT_COLUMNS, rows)
    estimated = [effect for effect in effects if effect.ratios[0].ratio is not None]
    page.add(
        "run/stimulus_effects",
        effects=effects,
        estimates=table,
        over_time=_draw_over_time(page, subject, estimated),
        by_phase=_draw_by_phase(page, estimated, table),
        averages=subject.survey and _draw_averages(page, subject, subject.survey.signal, arms),
        max_averaged=_MAX_AVERAGED,
        bouts=page.table("stimulated_bouts", _BOUT_COLUMNS, _bout_rows(subject, arms)),
    )


def _draw_over_time(page: Page, subject: Subject, effects: list[StimulusEffect]) -> SavedFigure | None:
    if not effects:
        return None
    series: dict[tuple[str, ...], list[list[float]]] = {
        (each.rule, each.arm, each.ratios[0].channel, each.ratios[0].measure): [] for each in effects
    }
    for row in subject.run.rows("stimulation"):
        if (key := (row["rule"], row["arm"], row["channel"], row["measure"])) in series:
            series[key].append([row[field] for field in ("time_s", "ratio", "low", "high")])
    scale_s, time_label = drawing.time_unit(subject.logs.duration_s)
    figure, panels = _ratio_panels(effects, time_label)
    colours = dict(zip(dict.fromkeys(each.arm for each in effects), cycle(SERIES_COLOURS)))
    rows: list[Row] = []
    for (rule, arm, *names), points in series.items():
        times_s, ratio, low, high = np.array(points, float).reshape(-1, 4).T
        rows += long_rows((rule, arm, *names), times_s, ratio, low, high)
        if axes := panels.get(rule):
            axes.plot(times_s / scale_s, ratio, color=colours[arm], label=arm)
            band = np.fmax(low, 0), np.fmin(high, axes.get_ylim()[1])
            axes.fill_between(
                times_s / scale_s, *band, np.isfinite(ratio), color=colours[arm], alpha=0.25, lw=0
            )
    drawing.legend(figure)
    table = page.csv("effect_over_time", "rule,arm,channel,measure,time_s,ratio,low,high", rows)
    return page.figure("effect_over_time", figure, table)


def _draw_by_phase(page: Page, effects: list[StimulusEffect], table: Table) -> SavedFigure | None:
    phased = [each for each in effects if each.phase_deg is not None]
    n_phases = Counter(each.rule for each in phased)
    if not (phased := [each for each in phased if n_phases[each.rule] > 1]):
        return None
    figure, panels = _ratio_panels(phased, "Target phase (°)")
    for effect in phased:
        if axes := panels.get(effect.rule):
            phase_deg = (effect.phase_deg or 0) % 360
            mi = effect.ratios[0]
            axes.vlines(phase_deg, mi.low or 0, mi.high or axes.get_ylim()[1], color=drawing.INK)
            axes.plot(phase_deg, mi.ratio or 0, "o", color=drawing.INK)
            axes.set(xlim=(-20, 360), xticks=range(0, 361, 90))
    return page.figure("effect_by_phase", figure, table.file)


def _ratio_panels(effects: list[StimulusEffect], x: str) -> tuple[Figure, dict[str, Axes]]:
    """A panel for each rule. Its height suits the last estimates, as early intervals have no top."""
    rules = list(dict.fromkeys(each.rule for each in effects))[:_MAX_DRAWN]
    figure, panels = drawing.keyed_panels(rules, drawing.label, x, "MI, real / sham")
    for rule, axes in panels.items():
        last = [each.ratios[0] for each in effects if each.rule == rule]
        largest = max(1, *(each.ratio or 0 for each in last))
        highest = max(1, *(each.high or math.inf for each in last))
        axes.set_ylim(0, min(1.5 * highest, 3 * largest))
        axes.axhline(1, color=drawing.INK, linestyle=":")
    return figure, panels


def _draw_averages(
    page: Page, subject: Subject, signal: RunSignal, arms: dict[RuleSettings, Arms]
) -> SavedFigure | None:
    # Stimuli at opposite phases would cancel in one average.
    keys = [(rule, phase) for rule in arms if "sent" in arms[rule] for phase in rule.phases][:_MAX_DRAWN]
    if not keys:
        return None
    figure, grid = drawing.grid(len(keys), 3, sharex=True)
    signal_rows: list[Row] = []
    power_rows: list[Row] = []
    for (rule, phase), (trace_axes, *map_axes) in zip(keys, grid, strict=True):
        channel = place(rule, subject.scope.layout, subject.run.config).channel
        name = rule.name if len(rule.phases) == 1 else f"{rule.name}, {arm_name(phase)}"
        trace_axes.set(
            title=drawing.label(name), ylabel=drawing.label(f"{channel} ({subject.unit(channel)})")
        )
        baseline_db, picture = None, None
        # The shams come first, because their power is the baseline of both maps.
        for outcome, axes in ("sham", map_axes[1]), ("sent", map_axes[0]):
            stimuli = arms[rule].get(outcome)
            trials, rate_hz = _trials(signal, channel, _onsets_s(stimuli, phase) if stimuli else np.empty(0))
            axes.set_title(f"{len(trials)} {outcome}")
            if not len(trials):
                axes.set_axis_off()
                continue
            times_s = np.arange(trials.shape[1]) / rate_hz - _REACH_S
            trace_axes.plot(times_s, trials.mean(axis=0), linewidth=0.7, **drawing.outcome_line(outcome))
            middles_s, hz, power = _spectrogram(trials, times_s, rate_hz)
            is_shown = subject.shows_hz(hz, channel)
            hz, power = hz[is_shown], power[:, is_shown]
            if baseline_db is None:
                baseline_db = np.median(decibels(power), axis=0)
            picture = drawing.image(axes, middles_s, hz, (decibels(power) - baseline_db).T, **_MAP_COLOURS)
            axes.set_ylabel("Frequency (Hz)")
            key = rule.name, arm_name(phase), channel, outcome, len(trials)
            signal_rows += long_rows(key, times_s, trials.mean(axis=0))
            power_rows += long_rows(key, middles_s[:, None], hz, power)
        if picture:
            drawing.colour_bar(picture, map_axes, "dB")
    for axes in grid[-1]:
        axes.set(xlabel="Time from the stimulus (s)", xlim=(-_REACH_S, _REACH_S))
    drawing.legend(figure)
    fields = "rule,arm,channel,outcome,stimuli,time_s"
    means = page.csv("stimulus_averages", f"{fields},mean", signal_rows)
    spectra = page.csv("stimulus_spectrograms", f"{fields},frequency_hz,power_per_hz", power_rows)
    return page.figure("stimulus_averages", figure, means, spectra)


def _spectrogram(trials: Floats, times_s: Floats, rate_hz: float) -> tuple[Floats, Floats, Floats]:
    """Its times, its frequencies, and the trials' mean power density, shaped (times, frequencies)."""
    length = round(_SEGMENT_S * rate_hz)
    hop = max(length // 10, 1)
    power = periodogram(sliding_window_view(trials, length, axis=1)[:, ::hop], rate_hz).mean(axis=0)
    return times_s[length // 2 :: hop][: len(power)], frequencies(length, rate_hz), power


def _onsets_s(stimuli: Stimuli, phase: Phase) -> Floats:
    """Those of one arm, thinned evenly to `_MAX_AVERAGED`."""
    if isinstance(phase, float):
        is_own = np.isclose(np.exp(1j * np.deg2rad(stimuli.targets_deg - phase)), 1, atol=1e-3)
    else:
        fixed_deg = [each % 360 for each in stimuli.rule.phases if isinstance(each, float)]
        is_own = ~np.isin(stimuli.targets_deg % 360, fixed_deg)
    onsets_s: Floats = stimuli.starts_s[is_own]
    return onsets_s[:: max(math.ceil(len(onsets_s) / _MAX_AVERAGED), 1)]


def _trials(signal: RunSignal, channel: str, onsets_s: Floats) -> tuple[Floats, float]:
    """The stored signal around each onset that has all of it, shaped (trials, samples), and its rate."""
    rate_hz = signal.recording.info.rate_hz
    step = max(int(rate_hz // _AVERAGE_RATE_HZ), 1)
    reach = round(_REACH_S * rate_hz)
    trials = []
    for onset_s in onsets_s:
        start_s = int(onset_s) - _REACH_S - 1
        samples = signal.unmasked([channel], start_s, start_s + 2 * _REACH_S + 3)[:, 0]
        middle = round(onset_s * rate_hz) - round(start_s * rate_hz)
        trial = samples[middle - reach : middle + reach]
        if np.isfinite(trial).all():
            trials.append(resample_poly(trial - trial.mean(), 1, step))
    return np.array(trials), rate_hz / step


def _bout_rows(subject: Subject, arms: dict[RuleSettings, Arms]) -> list[Row]:
    """Each bout is measured from its first trigger to its end, or for as long as it was held."""
    logs, layout = subject.logs, subject.scope.layout
    rules = [rule for rule in arms if rule.hold or (rule.sham_per == "bout" and rule.sham_fraction)]
    rules = [rule for rule in rules if rule.state and rule.after_bout_s is None]
    labellings, lengths_s = [], {}
    for rule in rules:
        bouts_s = bouts_of(logs.during(*rule.state or ()))
        firsts_s = [each.first_in(bouts_s) for each in arms[rule].values()]
        # Rescoring can join a real bout to a sham one, and that belongs to neither.
        has_one_kind = np.isfinite(firsts_s).sum(axis=0) == 1
        labels = np.full(logs.duration_s, -1)
        for label, (stimuli, first_s) in enumerate(zip(arms[rule].values(), firsts_s, strict=True)):
            is_own = has_one_kind & np.isfinite(first_s)
            lengths_s[rule, label] = np.diff(bouts_s[is_own])[:, 0]
            for start_s, stop_s in zip(first_s[is_own], bouts_s[is_own, 1], strict=True):
                labels[int(np.ceil(start_s)) : int(stop_s)] = label
            if stimuli.are_held:
                labels[(labels == label) & (stimuli.by_second(logs.duration_s) < 1)] = -1
        labellings.append(labels)
    channels = [place(rule, layout, subject.run.config).channel for rule in rules]
    all_pools = pool_by(subject.run, logs, labellings, channels) if rules else []
    rows: list[Row] = []
    for rule, channel, pools in zip(rules, channels, all_pools, strict=True):
        for pair in [each.name for each in layout.pairs if channel in each.channels] or [""]:
            for label, outcome in enumerate(arms[rule]):
                own_s = lengths_s[rule, label]
                pool = pools.get((channel, pair, label), Pooled())
                mean_s = own_s.mean() if len(own_s) else np.nan
                sd_s = own_s.std(ddof=1) if len(own_s) > 1 else np.nan
                coupling = pool.seconds, pool.corrected_mi, pool.slow_power, pool.fast_power
                rows.append((rule.name, pair, outcome, len(own_s), mean_s, sd_s, *coupling))
    return rows
