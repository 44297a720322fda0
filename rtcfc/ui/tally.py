"""How many triggers each rule has made, and at which phases they fell."""

import cmath
import math
from collections import Counter

import numpy as np

from rtcfc.events import Outcome, TriggerResult
from rtcfc.run_folder.blinding import outcome_names

N_SECTORS = 36


class Angles:
    """The circular mean and standard deviation of any number of angles, in constant memory."""

    def __init__(self) -> None:
        self.n = 0
        self.sectors = np.zeros(N_SECTORS, int)
        self._resultant = 0j

    def add(self, angle_deg: float) -> None:
        self.n += 1
        self.sectors[math.floor(angle_deg * N_SECTORS / 360) % N_SECTORS] += 1
        self._resultant += cmath.rect(1, math.radians(angle_deg))

    @property
    def mean_deg(self) -> float:
        return math.degrees(cmath.phase(self._resultant))

    @property
    def sd_deg(self) -> float:
        length = min(max(abs(self._resultant) / max(self.n, 1), 1e-9), 1)
        return math.degrees(math.sqrt(2 * math.log(1 / length)))


class Tally:
    """One rule's results. Outcomes are not pooled, because only a sent trigger has a real time."""

    def __init__(self, is_blind: bool = False) -> None:
        self.names = outcome_names(is_blind)
        self.counts: Counter[Outcome] = Counter(dict.fromkeys(self.names, 0))
        self.achieved = {outcome: Angles() for outcome in self.names}
        self.errors = {outcome: Angles() for outcome in self.names}

    def add(self, result: TriggerResult) -> None:
        self.counts[result.outcome] += 1
        if result.achieved_phase_deg is not None:
            self.achieved[result.outcome].add(result.achieved_phase_deg)
            if result.target_phase_deg is not None:
                self.errors[result.outcome].add(result.achieved_phase_deg - result.target_phase_deg)

    @property
    def main_outcome(self) -> Outcome:
        """The most real of those that have happened."""
        return next((outcome for outcome, angles in self.achieved.items() if angles.n), "dry_run")

    @property
    def counts_text(self) -> str:
        counts = [f"{count:,} {self.names[outcome]}" for outcome, count in self.counts.items() if count]
        return ", ".join(counts) or "no trigger yet"

    @property
    def phase_text(self) -> str:
        achieved, errors = self.achieved[self.main_outcome], self.errors[self.main_outcome]
        if errors.n:
            return f"{errors.mean_deg:+.0f}° from target, SD {errors.sd_deg:.0f}°"
        return f"mean {achieved.mean_deg % 360:.0f}°, SD {achieved.sd_deg:.0f}°" if achieved.n else ""
