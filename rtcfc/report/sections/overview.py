"""The first figure: states, spectrogram, muscle tone, MI and triggers on one time axis."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from rtcfc.arrays import Floats
from rtcfc.events import STATES
from rtcfc.events.state_names import FEATURES
from rtcfc.report import drawing
from rtcfc.report.analyses.trace import decibels
from rtcfc.report.clock import HOUR_S, Clock
from rtcfc.report.drawing import label
from rtcfc.report.logs import runs_of
from rtcfc.report.pages import Page
from rtcfc.report.stimuli import bouts_of
from rtcfc.report.subject import Subject
from rtcfc.report.tables import long_rows, rows_by_key
from rtcfc.report.timeline import SPECTRUM_HZ, Timeline

_MAX_MARKED = 8
_LANES = ("unknown", "nrem", "rem", "quiet_wake", "active_wake")
_FEATURES = ("delta_db", "theta_delta_db", "emg_db")
_IS_IN_SPECTROGRAM = SPECTRUM_HZ <= 20
_CLOCK_STEPS_S = (60, 300, 600, 900, 1800, *(hours * HOUR_S for hours in (1, 2, 3, 6, 12, 24, 48, 168)))
_MAX_CLOCK_TICKS = 13

Strip = tuple[float, Callable[[Axes], None]]
"""Its height in inches, and what draws it."""


def add(page: Page, subject: Subject) -> None:
    logs, scope = subject.logs, subject.scope
    scale_s, time_label = drawing.time_unit(logs.duration_s)
    starts, stops = runs_of(logs.states)
    bouts = long_rows((), np.array(STATES)[logs.states[starts]], starts, stops - starts, logs.scoring_origin)
    tables = [page.csv("bouts", "state,start_s,duration_s,scoring", bouts)]
    strips: list[Strip] = [(0.9 + 0.18 * len(logs.stand_ins), partial(_draw_hypnogram, subject, scale_s))]

    spectra = subject.survey and subject.survey.spectra_over_time[scope.channels[0]]
    if spectra and spectra.totals.any():
        strips.append((1.0, partial(_draw_spectrogram, scope.channels[0], spectra, scale_s)))
        power = spectra.means[_IS_IN_SPECTROGRAM].T
        rows = long_rows(scope.channels[:1], spectra.times_s[:, None], SPECTRUM_HZ[_IS_IN_SPECTROGRAM], power)
        tables.append(page.csv("spectrogram", "channel,time_s,frequency_hz,power_per_hz", rows))

    features = Timeline(logs.duration_s, len(_FEATURES))
    for row in subject.run.rows("states"):
        for series, key in enumerate(_FEATURES):
            features.add(series, row["time_s"], row.get(key))
    for key, values in zip(_FEATURES, features.means, strict=True):
        if np.isfinite(values).any() and (key == "emg_db" or "spectrogram" not in page.tables):
            name = "EMG" if key == "emg_db" and scope.layout.emg else FEATURES[key].label
            strips.append((0.6, partial(_draw_feature, name, features.times_s / scale_s, values)))
    if features.totals.any():
        rows = long_rows((), features.times_s, *features.means)
        tables.append(page.csv("state_features", ",".join(["time_s", *_FEATURES]), rows))

    mi = Timeline(logs.duration_s, len(scope.measured))
    places = {each.key: place for place, each in enumerate(scope.measured)}
    for row in subject.run.rows("coupling"):
        if (place := places.get((row.get("channel", ""), row.get("pair", "")))) is not None:
            mi.add(place, row["time_s"], row.get("mi"))
    strips += [
        (0.8, partial(_draw_mi, subject, mi, name, scale_s)) for name in scope.channels if scope.on(name)
    ]
    rows = rows_by_key(places, lambda place: (mi.times_s, mi.means[place]))
    tables.append(page.csv("mi_over_time", "channel,pair,time_s,mi", rows))

    if outcomes := sorted({each.outcome for each in subject.stimuli}):
        triggers = Timeline(logs.duration_s, len(outcomes))
        for each in subject.stimuli:
            for start_s in each.starts_s.tolist():
                triggers.add(outcomes.index(each.outcome), start_s, 1)
        strips.append(
            (
                0.25 + 0.14 * len(outcomes),
                partial(_draw_triggers, subject, outcomes, triggers.step_s, scale_s),
            )
        )
        rows = long_rows((), triggers.times_s, triggers.totals, np.array(outcomes)[:, None])
        tables.append(page.csv("triggers_over_time", "time_s,triggers,outcome", rows))

    figure, panels = drawing.strips([height_in for height_in, _ in strips])
    for axes, (_, draw) in zip(panels, strips, strict=True):
        draw(axes)
    _draw_markers(subject, panels, scale_s)
    panels[-1].set(xlabel=time_label, xlim=(0, logs.duration_s / scale_s))
    if subject.clock:
        _draw_clock(subject.clock, panels, logs.duration_s, scale_s)
    drawing.legend(figure)
    page.add("run/overview", overview=page.figure("overview", figure, *tables), step_s=mi.step_s)


def _draw_hypnogram(subject: Subject, scale_s: float, axes: Axes) -> None:
    lanes = [*_LANES, *subject.logs.stand_ins]
    for lane, state in enumerate(lanes):
        during = subject.logs.during(state)
        starts, stops = runs_of(during)
        spans = np.column_stack([starts, stops - starts])[during[starts]] / scale_s
        axes.broken_barh(spans.tolist(), (lane - 0.45, 0.9), color=subject.state_line(state)["color"], lw=0)
    axes.set_yticks(range(len(lanes)), [subject.state_line(state)["label"] for state in lanes])
    axes.set_ylim(-0.6, len(lanes) - 0.4)


def _draw_spectrogram(channel: str, spectra: Timeline, scale_s: float, axes: Axes) -> None:
    level_db = decibels(spectra.means[_IS_IN_SPECTROGRAM])
    hz = SPECTRUM_HZ[_IS_IN_SPECTROGRAM]
    low, high = np.nanpercentile(level_db, [5, 99.5])
    colours = {"cmap": "magma", "vmin": low, "vmax": high, "interpolation": "none"}
    drawing.colour_bar(
        drawing.image(axes, spectra.middles_s / scale_s, hz, level_db, **colours), [axes], "dB"
    )
    axes.set_title(label(channel), loc="left")
    axes.set_ylabel("Frequency (Hz)")


def _draw_feature(name: str, times: Floats, level_db: Floats, axes: Axes) -> None:
    axes.plot(times, level_db, color=drawing.INK, linewidth=0.6)
    axes.set_ylabel(f"{name}\n(dB)")


def _draw_mi(subject: Subject, timeline: Timeline, channel: str, scale_s: float, axes: Axes) -> None:
    means = timeline.means[[each.channel == channel for each in subject.scope.measured]]
    for each, mi in zip(subject.scope.on(channel), means, strict=True):
        axes.plot(timeline.times_s / scale_s, 1000 * mi, linewidth=0.7, **subject.pair_line(each.pair))
    axes.set_title(label(channel), loc="left")
    axes.set(ylabel="MI × 1000", ylim=(0, None))
    if np.isnan(means).all():
        drawing.corner_text(axes, "no full window of usable signal", drawing.GREY)


def _draw_triggers(subject: Subject, outcomes: list[str], step_s: int, scale_s: float, axes: Axes) -> None:
    """A lane for each outcome, filled in each step that had a trigger or a part of a hold."""
    duration_s = subject.logs.duration_s
    lines = list(map(drawing.outcome_line, outcomes))
    for lane, outcome in enumerate(outcomes):
        amounts = np.sum(
            [each.by_second(duration_s) for each in subject.stimuli if each.outcome == outcome], axis=0
        )
        by_step = np.add.reduceat(amounts, np.arange(0, duration_s, step_s))
        starts, stops = bouts_of(by_step > 0).T * step_s / scale_s
        axes.barh(lane, stops - starts, left=starts, color=lines[lane]["color"], linewidth=0)
    axes.set_yticks(range(len(outcomes)), [line["label"] for line in lines])
    axes.set_title("Triggers", loc="left")


def _draw_markers(subject: Subject, panels: list[Axes], scale_s: float) -> None:
    markers = subject.logs.markers.items()
    rare = [(text, time_s) for text, times_s in markers if len(times_s) <= 2 for time_s in times_s]
    for text, time_s in rare if len(rare) <= _MAX_MARKED else []:
        for axes in panels:
            axes.axvline(time_s / scale_s, color=drawing.INK, linestyle=":")
        panels[0].annotate(label(text), (time_s / scale_s, panels[0].get_ylim()[1]), ha="center", va="bottom")


def _draw_clock(clock: Clock, panels: list[Axes], duration_s: int, scale_s: float) -> None:
    fitting_steps_s = (step_s for step_s in _CLOCK_STEPS_S if duration_s < _MAX_CLOCK_TICKS * step_s)
    step_s = next(fitting_steps_s, _CLOCK_STEPS_S[-1])
    ticks_s = np.arange(-clock.start_s % step_s, duration_s + 1, step_s)
    axis = panels[-1].secondary_xaxis("bottom")
    axis.spines["bottom"].set_position(("outward", 26))
    axis.set_xticks(ticks_s / scale_s, list(map(clock.text, ticks_s.tolist())))
    axis.set_xlabel(f"Clock time ({clock.zone})" if clock.zone else "Clock time")
    for axes in panels:
        drawing.shade_dark(axes, clock.is_dark(duration_s), scale_s)
