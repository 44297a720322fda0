"""What the stimuli did: real over sham as a band that narrows over time, and against the phase."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg

from rtcfc.arrays import Floats
from rtcfc.config.rules import RuleSettings, arm_name
from rtcfc.events import Event
from rtcfc.events.effect import KIND_NAMES, Ratio, StimulusEffect
from rtcfc.palette import SERIES_COLOURS, pair_name
from rtcfc.ui.window.controls import picker
from rtcfc.ui.window.panel import Panel, legend, set_ticks
from rtcfc.ui.window.session import Session
from rtcfc.ui.window.style import MUTED, TEXT, Label, font
from rtcfc.ui.window.timeline import TIME_LABEL, Timeline

MAX_POINTS = 2000
"""Of each arm's past. Beyond it, every second point of the older half is dropped."""
_MAX_SENTENCES = 4
"""With more arms, those with the strongest effects get one."""
_LOG_LIMITS = (1, 2, 3, 4)
"""The choices for the end of the ratio's axis, in doublings. A ratio beyond the last is drawn at it."""
_BEYOND = 10.0
"""Where a bound that is not known is drawn: off the axis."""
_WAITING = "Nothing is known yet. The estimate begins once the rule has had a real and a sham block."


class _ArmHistory:
    def __init__(self) -> None:
        self.newest: StimulusEffect | None = None
        self._times_s: list[float] = []
        self._values: list[Floats] = []
        """For each event: its ratios, each with its two bounds."""

    def add(self, effect: StimulusEffect) -> None:
        self.newest = effect
        self._times_s.append(effect.time_s)
        self._values.append(np.array([(r.ratio, r.low, r.high) for r in effect.ratios], np.float32))
        if len(self._times_s) > MAX_POINTS:
            del self._times_s[1 : MAX_POINTS // 2 : 2], self._values[1 : MAX_POINTS // 2 : 2]

    def ratio(self, channel: str, measure: str) -> Ratio | None:
        ratios = self.newest.ratios if self.newest else ()
        return next((each for each in ratios if (each.channel, each.measure) == (channel, measure)), None)

    def series(self, ratio: Ratio | None) -> tuple[Floats, Floats]:
        """Since the estimate last began: times, and the ratio and its bounds in doublings, (3, times)."""
        if not (self.newest and ratio):
            return np.zeros(0), np.zeros((3, 0))
        index = self.newest.ratios.index(ratio)
        logs = np.log2([values[index] for values in self._values])
        first = max(np.flatnonzero(np.isnan(logs[:, 0])), default=-1) + 1
        logs[:, 0] = logs[:, 0].clip(-_LOG_LIMITS[-1], _LOG_LIMITS[-1])
        logs = np.where(np.isnan(logs), [0, -_BEYOND, _BEYOND], logs)
        return np.array(self._times_s[first:]), logs[first:].T


class _MeasurePlots:
    """One row of the panel."""

    def __init__(self, panel: Panel, row: int, kind: str, rule: RuleSettings, *, is_last: bool) -> None:
        self._kind = kind
        self._colours = [SERIES_COLOURS[index % len(SERIES_COLOURS)] for index in range(len(rule.phases))]
        self._names = [_arm_label(arm_name(phase)) for phase in rule.phases]
        self.heading = panel.add_heading(2 * row, colspan=3)
        self._timeline = Timeline(panel, 2 * row + 1, "Real/sham", TIME_LABEL if is_last else "")
        self._plots = [self._timeline.plot]
        self.curves = [self._add_band(colour) for colour in self._colours]
        self.points: list[tuple[float, Any, Any]] = []
        """For each arm: its place on the axis of phase, its dot and its bar."""
        if len(rule.phases) > 1:
            self._add_phase_plot(panel, 2 * row + 1, rule, is_last=is_last)
        for plot in self._plots:
            plot.addItem(pg.InfiniteLine(0, 0, pen=pg.mkPen(TEXT, dash=[4, 4])))

    def draw(self, histories: list[_ArmHistory], channel: str, pair: str) -> None:
        self._timeline.advance()
        newest_logs, key = [], []
        for arm, history in enumerate(histories):
            ratio = history.ratio(channel, f"{self._kind}:{pair}")
            times_s, logs = history.series(ratio)
            for curve, values in zip(self.curves[arm], logs, strict=True):
                curve.setData(times_s, values)
            newest = logs[:, -1:]
            newest_logs += newest.ravel().tolist()
            if self.points:
                place, dot, bar = self.points[arm]
                dot.setData([place] * newest[0].size, newest[0])
                bar.setData([place] * newest[1:].size, newest[1:].ravel())
            key.append((f"{self._names[arm]}: {_in_brief(ratio)}", self._colours[arm]))
        title = KIND_NAMES[self._kind]
        self.heading.say(legend(title[0].upper() + title[1:], key))
        self._fit_axes(newest_logs)

    def _add_band(self, colour: str) -> list[Any]:
        curves = [pg.PlotCurveItem(pen=pen) for pen in (pg.mkPen(colour, width=2), None, None)]
        self._timeline.plot.addItem(pg.FillBetweenItem(curves[1], curves[2], brush=colour + "40"))
        self._timeline.plot.addItem(curves[0])
        return curves

    def _add_phase_plot(self, panel: Panel, row: int, rule: RuleSettings, *, is_last: bool) -> None:
        plot = panel.add_plot(row, 2, bottom="Phase of the stimulus (0° is the peak)" if is_last else "")
        places = [phase % 360 if isinstance(phase, float) else 405.0 for phase in rule.phases]
        plot.setXRange(-45, max(360, max(places) + 45))
        set_ticks(plot.getAxis("bottom"), list(zip(places, self._names, strict=True)))
        for place, colour in zip(places, self._colours, strict=True):
            dot = pg.ScatterPlotItem(size=10, pen=None, brush=colour)
            bar = pg.PlotCurveItem(pen=pg.mkPen(colour, width=2))
            plot.addItem(bar)
            plot.addItem(dot)
            self.points.append((place, dot, bar))
        self._plots.append(plot)
        panel.canvas.ci.layout.setColumnFixedWidth(1, 8)
        for column, share in (0, 2), (2, 1):
            panel.canvas.ci.layout.setColumnStretchFactor(column, share)

    def _fit_axes(self, logs: list[float]) -> None:
        largest = max((abs(each) for each in logs if abs(each) < _BEYOND), default=0)
        limit = next((limit for limit in _LOG_LIMITS if limit > 1.1 * largest), _LOG_LIMITS[-1])
        powers = range(-limit, limit + 1, 1 if limit < 4 else 2)
        ticks = [(power, f"{2**power}" if power >= 0 else f"1/{2**-power}") for power in powers]
        for plot in self._plots:
            plot.setYRange(-limit, limit, padding=0.06)
            set_ticks(plot.getAxis("left"), ticks)


class EffectPanel(Panel):
    interval_s = 0.5

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._rules = [rule for rule in session.config.rules if rule.sham_per == "block"]
        self._histories = {
            rule.name: {arm_name(phase): _ArmHistory() for phase in rule.phases} for rule in self._rules
        }
        self._pairs = [pair.name for pair in session.layout.pairs]
        self.sentences = [Label(n_lines=2) for _ in range(_MAX_SENTENCES)]
        self.remark = Label(colour=MUTED, n_lines=2)
        for index, label in enumerate([*self.sentences, self.remark]):
            self.box.insertWidget(index, label)
        for label in self.sentences:
            label.setFont(font(15, bold=True))
        self.box.setContentsMargins(6, 0, 6, 0)
        self.box.setSpacing(3)
        self.rule = picker(list(self._histories), 20)
        self.pair = picker([pair_name(name) for name in self._pairs], 14)
        if self._rules[0].pair in self._pairs:
            self.pair.setCurrentIndex(self._pairs.index(self._rules[0].pair))
        self.add_controls(("Rule", self.rule), ("Pair", self.pair))

    def note(self, event: Event) -> None:
        if isinstance(event, StimulusEffect):
            self._histories[event.rule][event.arm].add(event)

    def selection(self) -> object:
        return self.rule.currentIndex()

    def build(self) -> None:
        rule = self._rules[self.rule.currentIndex()]
        self.rows = [
            _MeasurePlots(self, row, kind, rule, is_last=row == len(KIND_NAMES) - 1)
            for row, kind in enumerate(KIND_NAMES)
        ]

    def draw(self) -> None:
        histories = list(self._histories[self._rules[self.rule.currentIndex()].name].values())
        channel = self.session.channel
        pair = self._pairs[self.pair.currentIndex()]
        for row in self.rows:
            row.draw(histories, channel, pair)
        found = [
            (history.newest, ratio)
            for history in histories
            if history.newest and (ratio := history.ratio(channel, f"mi:{pair}"))
        ]
        if len(found) > _MAX_SENTENCES:
            found.sort(key=lambda each: -abs(math.log(each[1].ratio or 1)))
        sentences = [effect.sentence(ratio) for effect, ratio in found]
        if not sentences:
            has_begun = any(history.newest for history in histories)
            sentences = [f"This pair's effect is not estimated on {channel}." if has_begun else _WAITING]
        for index, label in enumerate(self.sentences):
            label.say(sentences[index] if index < len(sentences) else "")
            label.setVisible(index < len(sentences))
        self.remark.say(_what_was_measured([ratio for _, ratio in found]))


def _arm_label(arm: str) -> str:
    return arm if arm.isalpha() else f"{arm}°"


def _in_brief(ratio: Ratio | None) -> str:
    if ratio is None or ratio.ratio is None:
        return "no estimate"
    return f"{ratio.ratio:.2f} ({ratio.interval_text})"


def _what_was_measured(ratios: list[Ratio]) -> str:
    shares = [ratio.measured_share for ratio in ratios if ratio.measured_share is not None]
    if not shares:
        return ""
    return (
        f"From {sum(ratio.n_blocks for ratio in ratios):,} blocks. {np.mean(shares):.0%} of their time was "
        f"measured, and {ratios[0].cycle_share:.0%} of each stimulated cycle: nothing is known of what was "
        "blanked. The bands are 95% intervals, and may be watched as they narrow."
    )
