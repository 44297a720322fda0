"""The engine's state stage: conditioned signal in; a state each second, its changes and its alerts out."""

import math
from collections.abc import Sequence
from dataclasses import replace

from rtcfc.config.states import StateSettings
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND, edge
from rtcfc.engine.states.bouts import BoutAlerts
from rtcfc.engine.states.classifier import GUESS, LIKELY, WITHOUT_EMG, Decision
from rtcfc.engine.states.model import StateModel
from rtcfc.engine.states.scorer import Scorer
from rtcfc.engine.states.sensing import Sensor, UnreadableError
from rtcfc.events import STATES, Alert, Coupling, Event, Signal, State, StateChange, StateEstimate
from rtcfc.events.layout import Layout
from rtcfc.events.state_names import EMG, FEATURES, REM
from rtcfc.events.states import ModelLearnt


class StateTracker:
    """Scores one animal, and publishes each model that it learns."""

    def __init__(self, layout: Layout, settings: StateSettings, model: StateModel | None = None) -> None:
        self._layout, self._settings = layout, settings
        self._sensor = Sensor(layout, settings, model)
        has_same_tone = all(getattr(model, key, None) == value for key, value in self._sensor.method.items())
        self._is_labelled = bool(model and model.labelled)
        self._columns = {list(FEATURES)[column]: column for column in self._sensor.measured}
        self._scorer = Scorer(model.gaussians(has_same_tone) if model else None, settings.nrem_before_rem_s)
        self._channel: str | None = None
        self._bouts = [
            BoutAlerts("rem", "REM", hold_s=4),
            BoutAlerts("active_wake", "Active waking", hold_s=8),
        ]
        self._state: State = "unknown"
        self._scored_s = self._safe_s = 0
        self._published: object = None

    def process(self, events: Sequence[Event]) -> list[Event]:
        """Takes the engine's `Signal` and `Coupling` events, in order."""
        results: list[Event] = []
        for event in events:
            if isinstance(event, Signal):
                self._sensor.add(event)
                end_sample = event.start_sample + len(event.samples)
                second = round(end_sample / self._layout.rate_hz)
                ends_second = end_sample == edge(second * BLOCKS_PER_SECOND, self._layout.rate_hz)
                if ends_second and second > 0:
                    results += self._each_second(second)
            elif isinstance(event, Coupling) and event.is_logged:
                self._sensor.add_coupling(event)
        return results

    def interrupt(self, time_s: float, reason: str) -> list[Event]:
        """The signal was lost or is invalid, so the state is unknown from now."""
        self._sensor.forget(reason)
        return self._change(time_s, "unknown", None)

    def finish(self) -> list[Event]:
        self._scorer.refit()
        return self._model_if_new(float(self._scored_s))

    def _model_if_new(self, time_s: float) -> list[Event]:
        own, given, classifier = self._scorer.own, self._scorer.model, self._scorer.classifier
        if own is None or classifier is None or own is self._published:
            return []
        self._published = own
        # Starting afresh whenever a run has shown enough keeps mistakes from building up day after day.
        is_own = not given or (own.worth >= given.worth and not self._is_labelled)
        about = {"labelled": self._is_labelled and not is_own, "channel": self._sensor.channel}
        model = StateModel.of(own if is_own else classifier.gaussians, **about, **self._sensor.method)
        return [ModelLearnt(time_s, model.model_dump(mode="json"), own.worth)]

    def _each_second(self, second: int) -> list[Event]:
        estimate = self._estimate(second)
        notices, self._sensor.notices = self._sensor.notices, []
        while self._scorer.warnings:
            notices.append(Alert(estimate.time_s, "state_model", self._scorer.warnings.pop(0)))
        notices += self._model_if_new(estimate.time_s)
        alerts = [alert for bout in self._bouts for alert in bout.update(estimate.time_s, estimate.state)]
        return [
            *notices,
            estimate,
            *self._change(estimate.time_s, estimate.state, estimate.confidence),
            *alerts,
        ]

    def _estimate(self, second: int) -> StateEstimate:
        try:
            features = self._sensor.measure(second, has_model=self._scorer.has_model)
        except UnreadableError as error:
            return StateEstimate(float(second), "unknown", None, dict.fromkeys(self._columns), {}, str(error))
        finally:
            if unsafe_s := self._sensor.unsafe_s:
                # A fault is found late. Take back, once, what was learnt while it went unnoticed.
                self._scorer.unlearn(min(unsafe_s, max(0, self._scored_s - self._safe_s)))
                self._safe_s = second
        if self._channel not in (None, self._sensor.channel):
            self._scorer.restart()
        elif second > self._scored_s + 1:
            self._scorer.skip(second - self._scored_s - 1)
        self._channel, self._scored_s = self._sensor.channel, second
        decision = self._allow_for_lost_emg(self._scorer.step(features, self._sensor.fault))
        values = features.round(3).tolist()
        evidence = decision.evidence.round(2).tolist()
        return StateEstimate(
            float(second),
            STATES[decision.state],
            decision.confidence and round(decision.confidence, 3),
            {name: values[at] if math.isfinite(values[at]) else None for name, at in self._columns.items()},
            {name: evidence[at] for name, at in self._columns.items() if math.isfinite(evidence[at])},
            decision.doubt,
            decision.is_guess,
        )

    def _allow_for_lost_emg(self, decision: Decision) -> Decision:
        is_lost = EMG in self._sensor.measured and math.isnan(decision.evidence[EMG])
        if is_lost and decision.confidence and not decision.is_guess:
            is_rem = decision.state == REM
            confidence = min(decision.confidence, GUESS if is_rem else LIKELY)
            doubt = f"{WITHOUT_EMG}, the state rests on the brain signal alone."
            decision = replace(decision, confidence=confidence, doubt=doubt, is_guess=is_rem)
        is_waived = self._settings.rem_without_emg and decision.doubt.startswith(WITHOUT_EMG)
        return replace(decision, is_guess=False) if is_waived else decision

    def _change(self, time_s: float, state: State, confidence: float | None) -> list[Event]:
        previous, self._state = self._state, state
        return [StateChange(time_s, state, previous, confidence)] if state != previous else []
