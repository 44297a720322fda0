"""All the rules of a run, inside the engine: no clock, thread or I/O."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtcfc.arrays import Bools, Floats
from rtcfc.config import Config
from rtcfc.engine.dsp.conditioner import Conditioner
from rtcfc.engine.rules.artefacts import ArtefactWatch
from rtcfc.engine.rules.holding import Hold
from rtcfc.engine.rules.inputs import LevelReader, input_channel
from rtcfc.engine.rules.loopback import MARKER_WAIT_S, LoopbackCheck
from rtcfc.engine.rules.rule import Rule
from rtcfc.events import Alert, Event, Notice, Outcome, Trigger, TriggerResult
from rtcfc.events.layout import Layout
from rtcfc.sampling.blanking import Blanker
from rtcfc_streams import Marker

_DECAY_S = 0.05
"""A stimulus is taken to touch the signal for this long after it is over."""
_HOLD_AHEAD_S = 0.2
_LONGEST_EXAMINED_BLANK_S = 0.1


@dataclass
class _Open:
    trigger: Trigger
    rule: Rule
    hold: Hold | None
    fate: tuple[Outcome, float] | None = None
    """The outcome, and when the stimulus fell."""
    is_withdrawn: bool = False


class RuleBook:
    """Every trigger is a dry run, until a dispatcher sets `is_live` and reports what became of each.

    The methods that take a trigger may be called from another thread.
    """

    def __init__(
        self, layout: Layout, config: Config, conditioner: Conditioner, input_delay_s: float
    ) -> None:
        """`input_delay_s` is how far the decimator looks ahead."""
        self.is_live = False
        self.automatic_lead_s = 0.0
        self._config, self._conditioner = config, conditioner
        self._ids = itertools.count(1)
        self._blanker = Blanker(layout.rate_hz)
        self._rules = {
            rule.name: Rule(rule, layout, config, conditioner, self._blanker, input_delay_s)
            for rule in config.rules
        }
        self._rate_hz, self._input_delay_s = layout.rate_hz, input_delay_s
        self._artefacts = ArtefactWatch(layout, config) if config.rules else None
        self._all_columns = np.ones(len(conditioner.offsets), bool)
        self._readers = {
            layout.channels.index(channel): LevelReader(
                layout.source, channel, config.triggers.input_threshold, layout.rate_hz
            )
            for name in config.input_names
            if (channel := input_channel(name, layout.channels))
        }
        name = config.triggers.loopback_input
        self._loopback = LoopbackCheck(name, config.triggers) if name else None
        self._open: dict[int, _Open] = {}
        self._holding: dict[int, _Open] = {}
        self._n_triggers: Counter[tuple[str, bool]] = Counter()
        self._next_sample = 0
        self._is_interrupted = True

    def set_time_of_day(self, time_s: float, since_midnight_s: float) -> None:
        for rule in self._rules.values():
            rule.watch.gates.midnight_s = time_s - since_midnight_s

    def mark(self, markers: Sequence[Marker]) -> None:
        for marker in markers:
            for rule in self._rules.values():
                rule.watch.gates.mark(marker)
            if self._loopback:
                self._loopback.mark(marker)

    def blank(
        self, samples: Floats, unfiltered: Floats, start_sample: int
    ) -> tuple[Floats, Floats, Bools | None]:
        """Both arrays held level across any stimulus, and which channels were held."""
        if not (self.is_live and self._artefacts):
            return samples, unfiltered, None
        samples = np.array(samples, np.float32)  # both keep it
        self._artefacts.feed(samples, start_sample)
        return self._blanker.apply(samples, unfiltered, start_sample)

    def feed(self, samples: Floats, start_sample: int) -> list[Event]:
        """Take the newest samples, which reach no further than the end of a block."""
        if not self._rules:
            return []
        if self._is_interrupted:
            self._resume(start_sample)
        self._next_sample = start_sample + len(samples)
        for column, reader in self._readers.items():
            self.mark(reader.edges(samples[:, column], start_sample))
        for rule in self._rules.values():
            rule.site.feed(samples, start_sample)
        self._withdraw_doubtful()
        events = [event for rule in self._rules.values() for event in rule.decide_on_phase(start_sample)]
        # In the order of deciding, which is the same however the samples were cut up.
        events.sort(key=lambda event: event.decided_s if isinstance(event, Trigger) else event.time_s)
        return [self._opened(event) for event in events]

    def take_verdict(self) -> None:
        """As soon as the conditioner has judged a block. Else `observe` does it."""
        for rule in self._rules.values():
            rule.take_verdict()

    def find_artefacts(self) -> list[Event]:
        """Once a block, before `observe`, and on any thread."""
        return self._artefacts.examine() if self._artefacts else []

    @property
    def next_decision_s(self) -> float:
        """About how soon a phase rule will decide on a trigger."""
        return min((rule.next_decision_s for rule in self._rules.values()), default=math.inf)

    def observe(self, events: Sequence[Event]) -> list[Event]:
        """Take the events of a block, once the conditioner has judged it."""
        self._unlearn_artefacts()
        news = [
            event for rule in self._rules.values() for event in rule.observe(events, self.automatic_lead_s)
        ]
        self._withdraw_doubtful()
        return [self._opened(event) for event in news] + self._results(is_last_chance=False)

    def interrupt(self) -> list[Event]:
        """The signal breaks off here: nothing that was true is known to be so any longer."""
        results = self._results(is_last_chance=True)
        for waiting in self._open.values():
            waiting.is_withdrawn = True
        for rule in self._rules.values():
            rule.interrupt()
        self._blanker.interrupt()
        self._is_interrupted = True
        return results + self._follow_holds()

    def summary(self) -> list[str]:
        """For each rule, what it has done so far, or why it has done nothing."""
        lines = []
        for name, rule in self._rules.items():
            n_real, n_sham = self._n_triggers[name, False], self._n_triggers[name, True]
            if n_real + n_sham:
                counts = f"{n_real} trigger{'s' * (n_real != 1)} and {n_sham} sham{'s' * (n_sham != 1)}"
                lines.append(f"Rule {name} gave {counts}.")
            else:
                lines.append(f"Rule {name} never fired: {rule.why_never()}.")
        return lines

    def is_withdrawn(self, trigger: Trigger) -> bool:
        """Whether an artefact, a gap, an unknown state or a shut gate has come since the decision."""
        waiting = self._open[trigger.id]
        return waiting.is_withdrawn or bool(waiting.hold and waiting.hold.stop_s is not None)

    def hold_of(self, trigger: Trigger) -> Hold | None:
        return self._open[trigger.id].hold

    def refractory_s(self, trigger: Trigger) -> float:
        return self._rules[trigger.rule].limits.refractory_s

    def expect_stimulus(self, trigger: Trigger, time_s: float) -> None:
        """A stimulus, real or sham, is about to begin at `time_s`, or a hold to end."""
        assert self._artefacts
        blank_s, (columns, cover_s) = (
            self._config.triggers.blank_ms / 1000,
            self._artefacts.cover(trigger.rule),
        )
        # The anti-alias filter spreads an artefact both ways.
        start = math.floor((time_s - self._input_delay_s) * self._rate_hz)
        for length_s, which in (blank_s, self._all_columns), (cover_s * self._config.mask_artefacts, columns):
            stop = math.ceil((time_s + length_s + self._input_delay_s) * self._rate_hz)
            if length_s:
                self._blanker.add(start, stop, which)
            if length_s > _LONGEST_EXAMINED_BLANK_S:
                self._conditioner.judge.skip(which, stop)
        stop_s = (
            time_s + max(blank_s, self._artefacts.reach_s(trigger.rule), self._length_s(trigger)) + _DECAY_S
        )
        self._touch(time_s, stop_s, is_real=True)
        self._conditioner.judge.excuse_stimulus(math.ceil(stop_s * self._rate_hz))

    def report(self, trigger: Trigger, outcome: Outcome, time_s: float) -> None:
        waiting = self._open[trigger.id]
        if outcome == "sent" and self._artefacts:
            self._artefacts.add(trigger.rule, time_s)
        elif outcome == "dry_run" and waiting.rule.settings.stimulates:
            length_s = max(self._config.triggers.blank_ms / 1000, self._length_s(trigger))
            self._touch(time_s, time_s + length_s + _DECAY_S, is_real=False)
        if waiting.hold and outcome == "expired":
            waiting.hold.end(waiting.hold.start_s, "it expired")
        elif waiting.hold:
            waiting.hold.start_s = time_s
        waiting.fate = outcome, time_s

    def end_dry_holds(self, time_s: float) -> None:
        """So that arming in the middle of a bout begins a real one."""
        for waiting in self._holding.copy().values():
            if waiting.hold and waiting.fate and waiting.fate[0] == "dry_run":
                waiting.hold.end(time_s, "the rig was armed")

    def _length_s(self, trigger: Trigger) -> float:
        serial, rule = self._config.serial, self._rules[trigger.rule].settings
        return serial.train_s if serial and rule.may_use_serial and not rule.hold else 0.0

    def _touch(self, start_s: float, stop_s: float, *, is_real: bool) -> None:
        """A dry run makes stimulating rules pause as they would if armed. It holds back no alert."""
        for rule in self._rules.values():
            if is_real or rule.settings.stimulates:
                rule.watch.touches.add(start_s, stop_s)

    def _resume(self, start_sample: int) -> None:
        self._is_interrupted = False
        for rule in self._rules.values():
            rule.watch.restart(start_sample)
        if start_sample > self._next_sample > 0:
            # An input may have fallen in the gap. One that is still high says so again.
            gap_s = self._next_sample / self._rate_hz
            self.mark([Marker(gap_s, f"{name} low") for name in self._config.input_names])
            for reader in self._readers.values():
                reader.is_high = False

    def _unlearn_artefacts(self) -> None:
        while self._artefacts and self._artefacts.spoilt:
            columns, since_s = self._artefacts.spoilt.pop()
            for rule in self._rules.values():
                if columns[rule.site.column]:
                    rule.site.unlearn(since_s)

    def _withdraw_doubtful(self) -> None:
        for waiting in self._open.values():
            if waiting.fate is None and waiting.rule.is_in_doubt:
                waiting.is_withdrawn = True

    def _opened(self, event: Event) -> Event:
        if isinstance(event, Trigger):
            event, rule = replace(event, id=next(self._ids)), self._rules[event.rule]
            self._open[event.id] = _Open(event, rule, rule.hold)
            if rule.hold:
                self._holding[event.id] = self._open[event.id]
            self._n_triggers[event.rule, event.is_sham] += 1
            if not self.is_live:
                self.report(event, "dry_run", event.time_s)
        return event

    def _results(self, *, is_last_chance: bool) -> list[Event]:
        events: list[Event] = []
        for waiting in list(self._open.values()):
            if waiting.fate and (is_last_chance or self._is_ripe(waiting.rule, waiting.fate[1])):
                events += self._close(waiting.trigger, waiting.rule, *waiting.fate)
        return events + self._follow_holds()

    def _is_ripe(self, rule: Rule, time_s: float) -> bool:
        return rule.site.knows_phase_at(time_s) and (not self._loopback or self._has_edges_of(time_s))

    def _has_edges_of(self, time_s: float) -> bool:
        return time_s + MARKER_WAIT_S < self._next_sample / self._rate_hz

    def _follow_holds(self) -> list[Event]:
        events: list[Event] = []
        now_s = self._next_sample / self._rate_hz
        for id, waiting in list(self._holding.items()):
            if not (waiting.fate and (hold := waiting.hold)):
                continue
            outcome, name = waiting.fate[0], waiting.trigger.rule
            if hold.stop_s is None:
                if waiting.rule.settings.stimulates:
                    self._touch(now_s, now_s + _HOLD_AHEAD_S, is_real=outcome != "dry_run")
                continue
            del self._holding[id]
            if outcome != "expired":
                duration_s = round(max(hold.stop_s - hold.start_s, 0), 3)
                message = (
                    f"Rule {name} held for {duration_s:.1f} s ({outcome}), and stopped because {hold.why}."
                )
                details = {
                    "id": id,
                    "rule": name,
                    "start_s": round(hold.start_s, 3),
                    "duration_s": duration_s,
                }
                events.append(Notice(hold.stop_s, "hold", message, details | {"outcome": outcome}))
        return events

    def _close(self, trigger: Trigger, rule: Rule, outcome: Outcome, time_s: float) -> list[Event]:
        del self._open[trigger.id]
        phase_deg = None if outcome == "expired" else rule.site.phase_deg_at(time_s)
        achieved_deg = None if phase_deg is None else round(phase_deg, 2)
        edge_s, news = self._check_edge(rule, time_s) if outcome == "sent" else (None, [])
        target_deg = trigger.target_phase_deg
        result = TriggerResult(
            round(time_s, 6), trigger.id, trigger.rule, target_deg, achieved_deg, outcome, edge_s
        )
        if rule.limits.settle(does_count=outcome in ("sent", "sham") or not self.is_live):
            message = f"Rule {trigger.rule} has reached its max_per_run, and will not fire again."
            news.append(Alert(time_s, "rule_used_up", message, {"rule": trigger.rule}))
        return [result, *news]

    def _check_edge(self, rule: Rule, time_s: float) -> tuple[float | None, list[Event]]:
        """The wire comes from the pin of [serial]. In a gap, an edge could not have been seen."""
        serial, settings = self._config.serial, rule.settings
        is_wired = not serial or (
            settings.may_use_serial and serial.pin_for(settings.pin) == serial.pin_for(None)
        )
        if not (self._loopback and is_wired):
            return None, []
        was_watched = self._has_edges_of(time_s) and time_s > rule.site.began / self._rate_hz
        return self._loopback.check(time_s, was_watched=was_watched)
