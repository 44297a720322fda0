"""Features in, decisions out: the classifier, and the learning that keeps it fitted to the animal."""

from dataclasses import replace

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.engine.states.classifier import GUESS, Classifier, Decision
from rtcfc.engine.states.gaussians import Gaussians
from rtcfc.engine.states.learning import adapt, learn
from rtcfc.engine.states.signs import EPOCH_S
from rtcfc.events import Fault
from rtcfc.events.state_names import EMG, FEATURES, NREM, UNSCORED

_MEMORY_S = 8 * 3600
_REPLAY_S = 90
"""A new classifier first goes over this much of the past: more than the NREM that REM needs."""
_LEAST_CERTAINTY = 0.1
"""From here on, what might be NREM is tracked as such, so that only those seconds are in doubt."""
_SETTLED = 1.5
"""Half the worth of a complete model."""
_OUTLIER_SDS, _FAR_OUTLIER_SDS = 5, 15
"""This far from every state, a second is a guess; and this far, unknown. Twice the gain gives 6 to 8."""
_FIRST_TOLERANCE_S, _MOST_TOLERANCE_S = 30, 300
"""How long outliers may go on before the model is given up: at first, and once the model has fitted."""
_AFRESH = "Has the gain or an electrode changed, or was a drug given? States are now learnt afresh."
_MUSCLE_IN_BRAIN = "Looks like REM, but muscle shows in the brain signal."


class Scorer:
    """Takes a feature vector every `step_s`. It always learns, but goes by `model` while that fits.

    `warnings` collects what the user should hear.
    """

    def __init__(self, model: Gaussians | None, nrem_before_rem_s: float, step_s: int = 1) -> None:
        self._nrem_before_rem_s, self._step_s = nrem_before_rem_s, step_s
        self._rows = np.empty((_MEMORY_S // step_s, len(FEATURES)))
        self.warnings: list[str] = []
        self.restart(model)

    def restart(self, model: Gaussians | None = None) -> None:
        self.model = model
        self.own: Gaussians | None = None
        """What this run alone has shown."""
        self.classifier = Classifier(model, self._nrem_before_rem_s, self._step_s) if model else None
        if self.classifier and model and model.worth:
            self.classifier.grace_s = 3 * EPOCH_S  # The run may start in REM.
        self._n_rows = 0
        self._refit_in_s = 0
        self._tolerance_s = _FIRST_TOLERANCE_S

    @property
    def has_model(self) -> bool:
        """Whether one was given, or this run has learnt what sleep is like."""
        return bool(self.model or (self.own and self.own.knows_sleep))

    def skip(self, seconds: float) -> None:
        if self.classifier:
            self.classifier.skip(seconds)

    def unlearn(self, seconds: float) -> None:
        """The newest features turn out to have been spoilt."""
        self._n_rows = max(0, self._n_rows - round(seconds / self._step_s))

    def step(self, features: Floats, fault: Fault = Fault.NONE) -> Decision:
        """Score the next features, and learn from them. `fault` is one that leaves slow rhythms readable."""
        known = self.classifier.gaussians if self.classifier else None
        if self.classifier and known:
            # Until much has been seen, an outlier may be a state that is missing.
            is_complete = known.worth > (0 if self.model else _SETTLED)
            distance = known.distances(features).min()
            if distance > (_OUTLIER_SDS if is_complete else _FAR_OUTLIER_SDS):
                return self._step_outlier(self.classifier, features, is_far=distance > _FAR_OUTLIER_SDS)
        self._tolerance_s = min(self._tolerance_s + self._step_s, _MOST_TOLERANCE_S)
        has_lost_emg = known and known.features[EMG] and np.isnan(features[EMG])
        is_partial = fault == Fault.BLANKED or has_lost_emg
        if not (is_partial and known and known.worth):
            self._remember(features)
        assert self.classifier
        return self.classifier.step(features, _MUSCLE_IN_BRAIN if fault == Fault.MUSCLE else "")

    def refit(self) -> None:
        """Fit to all that is remembered, and hand the result to the classifier."""
        if not self._n_rows:
            return
        rows = self._rows[: self._n_rows]
        needs_nrem = self._nrem_before_rem_s > 0
        own, _ = learn(rows, self._step_s, needs_nrem, _LEAST_CERTAINTY)
        if self.own and self.own.worth > _SETTLED and not own.worth:
            own = self.own  # Hours of waking must not make it forget what sleep is like.
        self.own = own
        if self.model and self._is_superseded(self.model, own):
            self.model = None
        fitted = adapt(self.model, rows, self._step_s, needs_nrem) if self.model else own
        if self.classifier and self.classifier.gaussians.states[NREM] == fitted.states[NREM]:
            self.classifier.gaussians = fitted
        else:
            # What has just been recognised as NREM counts towards the REM that may follow it.
            self.classifier = Classifier(fitted, self._nrem_before_rem_s, self._step_s)
            for earlier in rows[-_REPLAY_S // self._step_s : -1]:
                self.classifier.step(earlier)
        # A fit matters less the more has been seen, and less again once that includes waking and sleep.
        divisor, longest_s = (8, 300) if fitted.worth > _SETTLED else (25, 60)
        self._refit_in_s = min(2 * EPOCH_S + len(rows) * self._step_s // divisor, longest_s)

    def _is_superseded(self, model: Gaussians, own: Gaussians) -> bool:
        """Whether this run knows better than the model that it was given. A conflict gets a warning."""
        if not model.knows_sleep:
            return bool(own.states[NREM] and own.certainty > 0.5)
        has_slept = own.knows_sleep and own.seconds[NREM] >= 60
        if has_slept and model.distances(own.mean[NREM])[NREM] > _OUTLIER_SDS:
            self.warnings.append(f"This animal's NREM is unlike that of the model. {_AFRESH}")
            return True
        return bool(own.worth and own.features[EMG] and not model.features[EMG])

    def _remember(self, features: Floats) -> None:
        if self._n_rows == len(self._rows):
            self._n_rows -= self._n_rows // 16
            self._rows[: self._n_rows] = self._rows[-self._n_rows :]
        self._rows[self._n_rows] = features
        self._n_rows += 1
        self._refit_in_s -= self._step_s
        if self._refit_in_s <= 0:
            self.refit()

    def _step_outlier(self, classifier: Classifier, features: Floats, is_far: bool) -> Decision:
        doubt = f"The signal is unlike every state {'of the model' if self.model else 'seen so far'}."
        if is_far:
            self._tolerance_s = min(self._tolerance_s, _FIRST_TOLERANCE_S)
        self._tolerance_s -= self._step_s
        if self._tolerance_s <= 0:
            self.warnings.append(f"{doubt} {_AFRESH}")
            self.restart()
        if is_far:
            classifier.skip(self._step_s)
            return Decision(UNSCORED, None, np.full(len(FEATURES), np.nan), doubt)
        decision = classifier.step(features, doubt)
        return replace(decision, confidence=min(decision.confidence or 0, GUESS), doubt=doubt, is_guess=True)
