"""All the rules of one animal, in the analysis. Reports come in, and permits go out."""

from collections.abc import Sequence
from functools import partial

from rtcfc.config import Config
from rtcfc.engine.dsp.conditioner import Block, BlockVerdict, Conditioner
from rtcfc.engine.effect.estimator import EffectEstimator
from rtcfc.engine.rules.inputs import LevelReader, input_channel
from rtcfc.engine.rules.placement import place
from rtcfc.engine.rules.results import TriggerResults
from rtcfc.engine.rules.rule import Rule
from rtcfc.engine.rules.stimuli import Stimuli
from rtcfc.events import Event
from rtcfc.events.layout import Layout
from rtcfc.trigger.messages import Crossing, Delivery, HoldEnd, Permit, RuleReport
from rtcfc_streams import Marker

_HOLD_AHEAD_S = 0.2
"""A hold that is on now is taken to last at least this much longer."""


class RuleBook:
    """Each block goes through `blank`, then through the conditioner and the meters, then to `observe`."""

    def __init__(self, layout: Layout, config: Config, signal: Conditioner, input_delay_s: float) -> None:
        """`input_delay_s` is how far the decimator looks ahead."""
        self.automatic_lead_s = 0.0
        """How far ahead a phase must be predicted, for the stream and the outputs."""
        self._config = config
        self._rate_hz = layout.rate_hz
        self._rules = {rule.name: Rule(rule, layout, config, signal, input_delay_s) for rule in config.rules}
        self._stimuli = Stimuli(layout, config, input_delay_s) if config.rules else None
        self._results = TriggerResults(self._rules, config, layout.rate_hz)
        self._estimators = self._make_estimators(layout, input_delay_s)
        self._readers = {
            layout.channels.index(channel): LevelReader(
                layout.source, channel, config.triggers.input_threshold, layout.rate_hz
            )
            for name in config.input_names
            if (channel := input_channel(name, layout.channels))
        }
        self._holds: dict[int, Delivery] = {}
        """Those that are on, by the id of their trigger."""
        self._permits: list[Permit] = []
        self._next_sample = 0
        self._is_interrupted = True

    def rehearse(self) -> None:
        """No trigger will be sent, so dry runs are to stand for the real and the sham stimuli of blocks."""
        for estimator in self._estimators:
            estimator.is_rehearsal = True

    def set_time_of_day(self, time_s: float, since_midnight_s: float) -> None:
        for rule in self._rules.values():
            rule.conditions.gates.midnight_s = time_s - since_midnight_s

    def mark(self, markers: Sequence[Marker]) -> None:
        for marker in markers:
            for rule in self._rules.values():
                rule.conditions.gates.mark(marker)
            if self._results.loopback:
                self._results.loopback.mark(marker)

    def take_permits(self) -> list[Permit]:
        """Those of the blocks since the last call, in order."""
        permits, self._permits = self._permits, []
        return permits

    def note(self, report: RuleReport) -> list[Event]:
        """Take a report of the trigger side. One of a stimulus must come before the block that holds it."""
        match report:
            case Delivery():
                return self._note_delivery(report)
            case HoldEnd():
                self._note_hold_end(report)
                return []
            case Crossing():
                return self._rules[report.rule].note_crossing(report.time_s)

    def blank(self, block: Block) -> Block:
        return self._stimuli.blank(block) if self._stimuli else block

    def observe(
        self, raw: Block, block: Block, verdict: BlockVerdict, events: Sequence[Event]
    ) -> list[Event]:
        """Take a block, as it came and as it was blanked, with all that was found in it."""
        if not self._stimuli:
            return []
        if self._is_interrupted:
            self._restart(block.start)
        self._next_sample = block.stop
        for column, reader in self._readers.items():
            self.mark(reader.edges(raw.samples[:, column], raw.start))
        found = self._look_for_artefacts(self._stimuli, raw)
        for name, rule in self._rules.items():
            found += rule.observe(block, verdict, events, self.automatic_lead_s)
            permit, alerts = rule.permit(self._blank_s(self._stimuli, name))
            self._permits.append(permit)
            found += alerts
        for estimator in self._estimators:
            found += estimator.observe(raw, verdict, events)
        now_s = block.stop / self._rate_hz
        for hold in self._holds.values():
            self._leave_out(hold, now_s, _HOLD_AHEAD_S)
        return found + self._results.take()

    def interrupt(self) -> list[Event]:
        """The signal breaks off here, or can no longer be believed."""
        self._is_interrupted = True
        for rule in self._rules.values():
            rule.interrupt()
        if self._stimuli:
            self._stimuli.interrupt()
        return self._results.take(is_last_chance=True)

    def end_holds(self, time_s: float) -> None:
        """At the end of a run. A hold is still open only if the trigger process could not report its end."""
        for hold in list(self._holds.values()):
            self._note_hold_end(HoldEnd(hold, max(time_s, hold.time_s), "the trigger process was lost"))

    def summary(self) -> list[str]:
        """For each rule, what it has done so far, or why it has done nothing."""
        return self._results.summary()

    def _make_estimators(self, layout: Layout, input_delay_s: float) -> list[EffectEstimator]:
        estimators, config = [], self._config
        for name, rule in self._rules.items():
            if rule.blocks and self._stimuli and layout.pairs:
                settings = rule.settings
                channel = place(rule.settings, layout, config).channel
                lengthen = partial(self._stimuli.artefacts.lengthen_cover, name)
                estimators.append(
                    EffectEstimator(settings, rule.blocks, channel, layout, config, input_delay_s, lengthen)
                )
        return estimators

    def _restart(self, next_sample: int) -> None:
        self._is_interrupted = False
        for rule in self._rules.values():
            rule.restart(next_sample)
        if next_sample > self._next_sample > 0:
            # An input may have fallen in the gap. One that is still high says so again.
            gap_s = self._next_sample / self._rate_hz
            self.mark([Marker(gap_s, f"{name} low") for name in self._config.input_names])
            for reader in self._readers.values():
                reader.is_high = False

    def _look_for_artefacts(self, stimuli: Stimuli, raw: Block) -> list[Event]:
        events = stimuli.artefacts.examine(raw.samples, raw.start)
        while stimuli.artefacts.spoilt:
            columns, since_s = stimuli.artefacts.spoilt.pop()
            for rule in self._rules.values():
                if columns[rule.site.column]:
                    rule.site.discard_since(since_s)
        return events

    def _blank_s(self, stimuli: Stimuli, stimulating_rule: str) -> dict[str, float]:
        blank_s: dict[str, float] = {}
        for length_s, columns in stimuli.blanks(stimulating_rule):
            for name, rule in self._rules.items():
                if columns[rule.site.column]:
                    blank_s[name] = max(length_s, blank_s.get(name, 0))
        return blank_s

    def _note_delivery(self, delivery: Delivery) -> list[Event]:
        assert self._stimuli
        trigger = delivery.trigger
        rule = self._rules[trigger.rule]
        self._tell_estimators(delivery, delivery.time_s)
        if delivery.outcome == "sent":
            self._stimuli.artefacts.add(trigger.rule, delivery.time_s)
        if delivery.outcome != "expired":
            self._note_stimulus(delivery, delivery.time_s)
            if trigger.hold_s:
                self._holds[trigger.id] = delivery
        return [trigger, *rule.note_delivery(delivery), *self._results.add(delivery)]

    def _note_hold_end(self, end: HoldEnd) -> None:
        del self._holds[end.start.trigger.id]
        self._rules[end.start.trigger.rule].note_hold_end(end.start, end.time_s, end.why)
        self._note_stimulus(end.start, end.time_s)
        self._tell_estimators(end.start, end.time_s)
        self._results.add_hold(end)

    def _tell_estimators(self, delivery: Delivery, time_s: float) -> None:
        assert self._stimuli
        for estimator in self._estimators:
            estimator.note_stimulus(delivery, time_s, self._stimuli.blanks(delivery.trigger.rule))

    def _note_stimulus(self, delivery: Delivery, time_s: float) -> None:
        assert self._stimuli
        settings = self._rules[delivery.trigger.rule].settings
        if delivery.outcome != "dry_run":
            self._stimuli.add(settings, time_s)
        self._leave_out(delivery, time_s, self._stimuli.length_s(settings))

    def _leave_out(self, delivery: Delivery, time_s: float, length_s: float) -> None:
        """Of the rules' MI. A dry run makes stimulating rules pause as if armed, and holds back no alert."""
        if not self._rules[delivery.trigger.rule].settings.stimulates:
            return
        for rule in self._rules.values():
            if delivery.outcome != "dry_run" or rule.settings.stimulates:
                rule.conditions.stimuli.add(time_s, time_s + length_s)
