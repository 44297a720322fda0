"""The forward pass of a hidden Markov model, with conditions on REM that no evidence can outvote."""

import math
from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np

from rtcfc.arrays import Bools, Floats
from rtcfc.engine.states import markov
from rtcfc.engine.states.gaussians import Gaussians
from rtcfc.engine.states.signs import MOVEMENT_DB
from rtcfc.events.state_names import ACTIVE, EMG, NREM, QUIET, REM, UNSCORED

_SURE, _SURE_OF_REM = 0.6, 0.7
"""The probability at which a state takes over."""
_WAKE_UNDOES_SLEEP = 3
"""A second awake takes this many from the sleep that REM needs before it."""
_SILENT_AROUSALS = 0.01
"""Waking from NREM shows in the EMG. Without a rise over the last minute's tone, its rate is scaled by this:
else the window that straddles NREM and REM, with neither delta nor theta, passes for quiet waking."""
GUESS, LIKELY = 0.5, 0.7
"""The highest confidence where the evidence cannot decide, and where some of it is lacking."""
WITHOUT_EMG = "With no usable EMG"


@dataclass(frozen=True, eq=False)
class Decision:
    """The state of one step. `doubt` says in plain words what the evidence leaves open."""

    state: int
    confidence: float | None
    evidence: Floats
    """Per feature, the log likelihood ratio of `state` over the runner-up; NaN where it had no say."""
    doubt: str
    is_guess: bool = False


class Classifier:
    """Takes a feature vector every `step_s`. `gaussians` may be replaced between steps."""

    def __init__(self, gaussians: Gaussians, nrem_before_rem_s: float, step_s: float = 1) -> None:
        self.gaussians = gaussians
        self._needed_s = nrem_before_rem_s
        self._step_s = step_s
        self._belief = np.full(REM + 1, 1 / (REM + 1))
        self._usual, self._undisturbed = (markov.transitions(step_s, odds) for odds in (1, _SILENT_AROUSALS))
        self._state = UNSCORED
        self._slept_s = self._sure_of_rem_s = 0.0
        self.grace_s = 0.0
        """For this long outside REM, atonia makes REM a guess although no NREM was seen before it."""
        self._nrem_tones_db: deque[float] = deque(maxlen=round(60 / step_s))

    def skip(self, seconds: float) -> None:
        """Time passed unseen: what is known fades, so a short gap costs little."""
        fading = np.linalg.matrix_power(self._usual, min(round(seconds / self._step_s), 1000))
        self._belief = self._belief @ fading
        self._slept_s = max(0, self._slept_s - seconds)

    def step(self, features: Floats, objection: str = "") -> Decision:
        """An `objection` rules out REM, for the reason given."""
        gaussians = self.gaussians
        tone_db = float(features[EMG])
        logs = gaussians.log_likelihoods(features)
        totals = np.where(gaussians.states, logs.sum(axis=1), -np.inf)
        likeliest = int(totals.argmax())
        objection = objection or self._objection_to_rem(tone_db)
        if objection:
            totals[REM] = -np.inf
        self._update_belief(totals, tone_db)
        self._settle(totals, knows_tone=math.isfinite(tone_db + gaussians.atonia_db))

        state = self._state
        self._count_sleep(tone_db)
        runner_up = likeliest if likeliest != state else int(totals.argsort()[-2])
        measured = np.isfinite(features) & gaussians.features
        evidence = np.where(measured, logs[state] - logs[runner_up], np.nan)
        doubt, max_confidence = self._doubt(measured)
        if likeliest == REM and objection and state != NREM:
            doubt, max_confidence = objection, GUESS
        confidence = min(float(self._belief[state]), max_confidence)
        if state >= NREM and gaussians.states[NREM] and gaussians.certainty < 0.5:
            state = QUIET if state == NREM else ACTIVE  # What is more likely not sleep is called waking.
        return Decision(state, confidence, evidence, doubt, max_confidence <= GUESS)

    def _update_belief(self, totals: Floats, tone_db: float) -> None:
        """The forward step: each state's probability, given everything up to now."""
        is_undisturbed = self._nrem_tones_db and tone_db < median(self._nrem_tones_db) + MOVEMENT_DB
        belief = self._belief @ (self._undisturbed if is_undisturbed else self._usual)
        belief *= markov.weights_of(totals, self._step_s)
        self._belief = belief / belief.sum()

    def _count_sleep(self, tone_db: float) -> None:
        """Keep what the conditions on REM need: how much sleep came just before, and at what tone."""
        is_asleep = self._state == NREM or (self._state == REM and self.grace_s <= 0)
        change_s = self._step_s if is_asleep else -_WAKE_UNDOES_SLEEP * self._step_s
        self._slept_s = min(max(self._slept_s + change_s, 0), 2 * self._needed_s)
        if self._state != REM:
            self.grace_s -= self._step_s
        if self._state == NREM and math.isfinite(tone_db):
            self._nrem_tones_db.append(tone_db)

    def _objection_to_rem(self, tone_db: float) -> str:
        if self._slept_s < self._needed_s and not (self.grace_s > 0 and tone_db <= self.gaussians.atonia_db):
            return "Looks like REM, but no sustained NREM led up to it."
        if tone_db > self.gaussians.atonia_db:
            return "Looks like REM, but muscle tone is higher than in NREM."
        return ""

    def _settle(self, totals: Floats, knows_tone: bool) -> None:
        """Keep the present state until another is sure."""
        belief, state = self._belief, self._state
        awake = ACTIVE if belief[ACTIVE] >= belief[QUIET] else QUIET
        support = belief.copy()
        if state not in (ACTIVE, QUIET):
            support[awake] = belief[ACTIVE] + belief[QUIET]
        best = int(support.argmax())
        self._sure_of_rem_s = self._sure_of_rem_s + self._step_s if belief[REM] >= _SURE_OF_REM else 0
        # A window that straddles NREM and waking has REM's slow theta and weak gamma. Only an EMG can tell.
        is_sure_of_rem = self._sure_of_rem_s > (0 if knows_tone else markov.WINDOW_S)
        is_sure = is_sure_of_rem if best == REM else support[best] >= _SURE
        if is_sure:
            self._state = best
        elif state == UNSCORED or totals[state] == -np.inf:
            self._state = int(np.where(totals > -np.inf, support, -1)[:REM].argmax())

    def _doubt(self, measured: Bools) -> tuple[str, float]:
        """What the inputs leave open, and the highest confidence that this allows."""
        gaussians, state = self.gaussians, self._state
        if state == REM and self._slept_s < self._needed_s and self.grace_s > 0:
            return "Looks like REM, but what led up to it was not seen.", GUESS
        may_be_sleep = state >= NREM or (state == QUIET and not measured[EMG])
        if may_be_sleep and gaussians.states[NREM] and not gaussians.knows_sleep:
            return "Too little of this animal has been seen to tell sleep from lying still.", GUESS
        if state == QUIET and not gaussians.knows_sleep:
            return "Until sleep has been recognised, its start may pass for quiet waking.", LIKELY
        if measured[EMG] or state == NREM or gaussians.tells_rem_from_active(measured):
            return "", 1
        if state == REM or self._slept_s >= self._needed_s:
            return f"{WITHOUT_EMG}, these signals cannot tell REM from active waking.", GUESS
        if state == ACTIVE:
            return f"{WITHOUT_EMG}, theta counts as waking only because no NREM led up to it.", LIKELY
        return "", 1
